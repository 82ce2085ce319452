"""What every plot shares: panels, dated axes, bands, coefficient paths and literal labels."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias, cast

import numpy as np
import pandas as pd

from pmodels.core.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Target: TypeAlias = "Axes | Sequence[Axes] | np.ndarray | None"
"""The caller's axes, one for each panel, or None for a new figure."""
Size: TypeAlias = tuple[float, float] | None
"""A new figure's width and height in inches."""
_MOST_PATHS = 8


def panels(
    rows: int = 1,
    columns: int = 1,
    *,
    ax: Target = None,
    figsize: Size = None,
    height: float = 3.0,
    sharex: bool = False,
    width_ratios: Sequence[float] | None = None,
) -> tuple[Figure, np.ndarray]:
    """A figure and its axes, as a flat array: the caller's, or else new ones."""
    if ax is not None:
        return _given(ax, figsize, rows * columns)
    import matplotlib.pyplot as plt

    size = (9.0 if columns < 3 else 3.3 * columns, 0.7 + height * rows)
    figure, axes = plt.subplots(
        rows,
        columns,
        figsize=size if figsize is None else _checked_size(figsize),
        layout="constrained",
        squeeze=False,
        sharex=sharex,
        width_ratios=width_ratios,
    )
    for each in axes.flat:
        each.spines[["top", "right"]].set_visible(False)
    return figure, axes.ravel()


def grid(
    count: int, *, ax: Target = None, figsize: Size = None, height: float = 2.3
) -> tuple[Figure, np.ndarray]:
    """A figure with `count` axes: the caller's, or else new ones, three in a row."""
    if ax is not None:
        return _given(ax, figsize, count)
    figure, axes = panels(-(-count // 3), min(count, 3), figsize=figsize, height=height)
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


def axes_or_new(ax: Target, figsize: Size = None) -> Axes:
    """The caller's one axes, or those of a new figure."""
    return panels(ax=ax, figsize=figsize, height=3.3)[1][0]


def _given(ax: Target, figsize: Size, count: int) -> tuple[Figure, np.ndarray]:
    """The first `count` of the caller's axes. Spare ones stay as they are."""
    from matplotlib.axes import Axes

    if figsize is not None:
        raise InputError("Give ax or figsize, and not both: ax already has its figure.")
    axes = np.array(ax, dtype=object).ravel()
    if strangers := [type(each).__name__ for each in axes if not isinstance(each, Axes)]:
        raise InputError(f"ax must be Matplotlib axes, or a list of them, and not {strangers[0]}.")
    if len(axes) < count:
        raise InputError(
            f"This plot has {count} panels, and ax has {len(axes)}. "
            f'Use figure, ax = plt.subplots({count}, layout="constrained").'
        )
    return figure_of(axes[0]), axes[:count]


def _checked_size(figsize: object) -> tuple[float, float]:
    sides = np.asarray(figsize)
    if sides.shape != (2,) or sides.dtype.kind not in "iuf" or not (sides > 0).all():
        raise InputError(f"figsize must be a width and a height in inches, and not {figsize!r}.")
    return float(sides[0]), float(sides[1])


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
    if getattr(ax, "freq", None):  # pandas has drawn here: it counts periods, with its own ticks
        ax.autoscale(axis="x")
    elif is_dated:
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
        label = "intercept" if name == "const" else f"coefficient of {plain(name)}"
        ax.set(ylabel=label, ylim=limits)
    legend_above(axes[0], legend)


def plot_paths(
    paths: Sequence[BandedPaths],
    names: Sequence[str] | None = None,
    spare: int = 0,
    *,
    ax: Target = None,
    figsize: Size = None,
) -> Figure:
    """A panel for each of `names`, by default the first eight, and `spare` empty ones below."""
    names = names or list(dict.fromkeys(x for each in paths for x in each.mean))[:_MOST_PATHS]
    count = len(names) + spare
    height = 2.3 if count > 1 else 3.3
    figure, axes = panels(count, ax=ax, figsize=figsize, height=height, sharex=True)
    draw_paths(list(axes[: len(names)]), paths, names)
    for each in axes[-1:] if ax is None else axes:  # only new axes share their dates
        label_dates(each, paths[0].mean.index)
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
