"""Plots of coefficient paths and of one-step predictions."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from pmodels.core import plots
from pmodels.core.errors import InputError

if TYPE_CHECKING:
    from pmodels.stochastic.paths import CoefficientPaths

MOST_PANELS = 6


def plot_paths(paths: "CoefficientPaths", kind: str, names: Any, level: float) -> Any:
    """A panel for each named coefficient."""
    names, known = [names] if isinstance(names, str) else list(names), list(paths.mean.columns)
    if not names or any(name not in known for name in names):
        raise InputError(f"coefficients must name some of {', '.join(known)}; got {names}.")
    figure, axes = plots.panels(len(names), height=3.0 if len(names) == 1 else 2.0, sharex=True)
    _draw_paths(axes, paths, kind, names, level)
    return figure


def plot_fit(
    y: pd.Series, predictions: pd.DataFrame, paths: "CoefficientPaths", names: Any, level: float
) -> Any:
    """The data with its one-step predictions, above the smoothed paths of `names`."""
    figure, axes = plots.panels(1 + len(names), height=2.6, sharex=True)
    top, dates = axes[0], plots.dates(y.index)
    top.plot(dates, y.to_numpy(), "k", lw=1, label="observed")
    top.plot(dates, predictions["mean"].to_numpy(), "C1", lw=0.8, label="one-step prediction")
    band = predictions["lower"], predictions["upper"]
    plots.band(top, *band, f"{100 * level:g}% interval", color="C1")
    top.set_ylabel(plots.plain(y.name))
    _legend(top)
    plots.label_dates(axes[-1], y.index)
    if names:
        _draw_paths(axes[1:], paths, "smoothed", names, level)
    return figure


def _draw_paths(axes: Any, paths: "CoefficientPaths", kind: str, names: Any, level: float) -> None:
    mean, bands = paths.mean, paths.interval(level)
    for ax, name in zip(axes, names, strict=True):
        ax.plot(plots.dates(mean.index), mean[name].to_numpy(), "C0", lw=1, label=f"{kind} path")
        plots.band(ax, bands["lower", name], bands["upper", name], f"{100 * level:g}% band")
        ax.axhline(mean[name].mean(), color="0.4", ls="--", lw=1, label="its average")
        ax.set_ylabel(f"coefficient of {plots.plain(name)}")
    _legend(axes[0])
    plots.label_dates(axes[-1], mean.index)


def _legend(ax: Any) -> None:
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
