"""What every plot shares: panels, dated axes, bands, coefficient paths and literal labels."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PATHS = 8


def panels(
    rows: int = 1,
    columns: int = 1,
    *,
    height: float = 3.0,
    sharex: bool = False,
    width_ratios: Sequence[float] | None = None,
) -> tuple[Figure, np.ndarray]:
    """A new figure and its axes, as a flat array."""
    import matplotlib.pyplot as plt

    size = (9.0 if columns < 3 else 3.3 * columns, 0.7 + height * rows)
    figure, axes = plt.subplots(
        rows,
        columns,
        figsize=size,
        layout="constrained",
        squeeze=False,
        sharex=sharex,
        width_ratios=width_ratios,
    )
    for ax in axes.flat:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes.ravel()


def grid(count: int, *, height: float = 2.3) -> tuple[Figure, np.ndarray]:
    """A new figure with `count` axes, three in a row."""
    figure, axes = panels(-(-count // 3), min(count, 3), height=height)
    for ax in axes[count:]:
        ax.remove()
    return figure, axes[:count]


def axes_or_new(ax: Axes | None) -> Axes:
    """The caller's axes, or those of a new figure."""
    return panels(height=3.3)[1][0] if ax is None else ax


def figure_of(ax: Axes) -> Figure:
    """The whole figure that `ax` is on."""
    return cast("Figure", ax.figure.figure)


def plain(text: object) -> str:
    """A wrapped, literal label: `$` starts no formula, and `_` hides no legend entry."""
    label = textwrap.fill(str(text), 34, max_lines=3, placeholder="...").replace("$", r"\$")
    return f" {label}" if label.startswith("_") else label


def dates(index: pd.Index) -> pd.Index:
    """An index as Matplotlib can place it."""
    return index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index


def label_dates(ax: Axes, index: pd.Index) -> None:
    """Name the horizontal axis, and keep its date ticks from running into one another."""
    import matplotlib.dates as mdates

    is_dated = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
    ax.set_xlabel("date" if is_dated else plain(index.name or "row"))
    if is_dated:
        locator = mdates.AutoDateLocator(minticks=3, maxticks=9)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(mdates.ConciseDateFormatter(locator))


def band(
    ax: Axes,
    lower: pd.Series,
    upper: pd.Series,
    label: str | None,
    *,
    color: str = "C0",
    alpha: float = 0.25,
    zorder: float = 1,
) -> None:
    """Shade between two dated series."""
    ax.fill_between(
        dates(lower.index),
        lower.to_numpy(),
        upper.to_numpy(),
        label=label,
        color=color,
        alpha=alpha,
        linewidth=0,
        zorder=zorder,
    )


@dataclass(frozen=True, eq=False)
class BandedPaths:
    """A path for each column of `mean`. `bands` has "lower" and "upper", and then those columns."""

    label: str
    mean: pd.DataFrame
    bands: pd.DataFrame
    level: float


def draw_paths(axes: Sequence[Axes], paths: Sequence[BandedPaths], names: Sequence[str]) -> None:
    """On each of `axes` one coefficient: each set's path and band, and a lone set's average."""
    legend: dict[str, Any] = {}
    for ax, name in zip(axes, names, strict=True):
        for i, each in enumerate(paths):
            if name in each.mean:
                path, color = each.mean[name], f"C{i}"
                band(ax, each.bands["lower", name], each.bands["upper", name], None, color=color)
                (line,) = ax.plot(dates(path.index), path.to_numpy(), color, lw=1.2)
                legend[f"{each.label}, {100 * each.level:g}% band"] = ax.collections[-1], line
        if len(paths) == 1:
            legend["its average"] = ax.axhline(path.mean(), color="0.4", ls="--", lw=1)
        limits = ax.get_ylim()
        ax.axhline(0, color="k", lw=0.5)
        ax.set(ylabel=f"coefficient of {plain(name)}", ylim=limits)
    legend_above(axes[0], legend)


def plot_paths(
    paths: Sequence[BandedPaths], names: Sequence[str] | None = None, spare: int = 0
) -> Figure:
    """A panel for each of `names`, by default the first eight, and `spare` empty ones below."""
    names = names or list(dict.fromkeys(x for each in paths for x in each.mean))[:_MOST_PATHS]
    count = len(names) + spare
    figure, axes = panels(count, height=2.3 if count > 1 else 3.3, sharex=True)
    draw_paths(list(axes[: len(names)]), paths, names)
    label_dates(axes[-1], paths[0].mean.index)
    return figure


def legend_above(ax: Axes, entries: Mapping[str, Any] | None = None) -> None:
    """A legend in one row over `ax`: of the artists in `entries`, or else of its own."""
    chosen = (list(entries.values()), list(entries)) if entries else ()
    ax.legend(*chosen, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)


def log_axis(ax: Axes) -> None:
    """Make the horizontal axis logarithmic, with plain numbers on it."""
    from matplotlib import ticker

    ax.set_xscale("log")
    decades = np.ptp(np.log10(ax.get_xlim()))
    ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 3) if decades < 2.5 else (1,)))
    ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    ax.xaxis.set_minor_formatter(ticker.NullFormatter())
