"""What every plot shares: panels, dated axes, bands and literal labels."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd


def panels(
    rows: int = 1, columns: int = 1, *, height: float = 3.0, **options: Any
) -> tuple[Any, np.ndarray]:
    """A new figure and its axes, as a flat array."""
    import matplotlib.pyplot as plt

    size = (9.0 if columns < 3 else 3.3 * columns, 0.7 + height * rows)
    figure, axes = plt.subplots(
        rows, columns, figsize=size, layout="constrained", squeeze=False, **options
    )
    for ax in axes.flat:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes.ravel()


def grid(count: int, *, height: float = 2.3) -> tuple[Any, np.ndarray]:
    """A new figure with `count` axes, three in a row."""
    figure, axes = panels(-(-count // 3), min(count, 3), height=height)
    for ax in axes[count:]:
        ax.remove()
    return figure, axes[:count]


def plain(text: Any) -> str:
    """A wrapped, literal label: `$` starts no formula, and `_` hides no legend entry."""
    label = textwrap.fill(str(text), 34, max_lines=3, placeholder="...").replace("$", r"\$")
    return f" {label}" if label.startswith("_") else label


def dates(index: pd.Index) -> pd.Index:
    """An index as Matplotlib can place it."""
    return index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index


def label_dates(ax: Any, index: pd.Index) -> None:
    """Name the horizontal axis, and keep its date ticks from running into one another."""
    import matplotlib.dates as mdates

    is_dated = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
    ax.set_xlabel("date" if is_dated else plain(index.name or "row"))
    if is_dated:
        locator = mdates.AutoDateLocator(minticks=3, maxticks=9)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(mdates.ConciseDateFormatter(locator))


def band(ax: Any, lower: pd.Series, upper: pd.Series, label: str | None, **style: Any) -> None:
    """Shade between two dated series."""
    style = {"color": "C0", "alpha": 0.25, "linewidth": 0, **style}
    ax.fill_between(dates(lower.index), lower.to_numpy(), upper.to_numpy(), label=label, **style)


def log_axis(ax: Any) -> None:
    """Make the horizontal axis logarithmic, with plain numbers on it."""
    from matplotlib import ticker

    ax.set_xscale("log")
    decades = np.ptp(np.log10(ax.get_xlim()))
    ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 3) if decades < 2.5 else (1,)))
    ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    ax.xaxis.set_minor_formatter(ticker.NullFormatter())
