"""Plots of fitted values and of coefficient paths."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from pmodels.core import plots

_MOST_PANELS = 8


def plot_fit(y: pd.Series, residuals: pd.Series, sd: Any, kind: str) -> Any:
    """y with its fitted values, and the residuals within two of their standard deviations."""
    figure, (top, bottom) = plots.panels(2, height=2.6, sharex=True)
    dates, margin = plots.dates(y.index), pd.Series(2 * sd, y.index)
    top.plot(dates, y.to_numpy(), "0.45", lw=0.8, label="observed")
    top.plot(dates, (y - residuals).to_numpy(), "C0", lw=1.1, label="fitted")
    top.set_ylabel(plots.plain(y.name))
    bottom.plot(dates, residuals.to_numpy(), "maroon", lw=0.6, label="residual")
    plots.band(bottom, -margin, margin, f"two {kind} standard deviations", color="C1", alpha=0.35)
    bottom.set_ylabel("residual")
    plots.label_dates(bottom, y.index)
    figure.legend(loc="outside upper center", ncols=4)
    return figure


def plot_paths(
    results: Sequence[Any], level: float, scale: tuple[pd.Series, pd.DataFrame] | None = None
) -> Any:
    """A panel for each of the first coefficients, with each result's band, and one for `scale`."""
    paths = [result.coef for result in results]
    names = list(dict.fromkeys(name for path in paths for name in path))[:_MOST_PANELS]
    count = len(names) + (scale is not None)
    figure, axes = plots.panels(count, height=2.3 if count > 1 else 3.3, sharex=True)
    handles = {}
    for i, (result, path) in enumerate(zip(results, paths, strict=True)):
        bands, colour = result.coef_interval(level), f"C{i}"
        for ax, name in zip(axes, names, strict=False):
            if name in path:
                plots.band(ax, bands["lower", name], bands["upper", name], None, color=colour)
                (line,) = ax.plot(plots.dates(path.index), path[name].to_numpy(), colour, lw=1.3)
                handles[i] = (ax.collections[-1], line), f"{result._path_name()}, {level:.0%} band"
    for ax, name in zip(axes, names, strict=False):
        limits = ax.get_ylim()
        ax.axhline(0, color="k", lw=0.5)
        ax.set(ylabel=plots.plain(f"beta[{name}]"), ylim=limits)
    if scale is not None:
        plots.band(axes[-1], scale[1]["lower"], scale[1]["upper"], None)
        axes[-1].plot(plots.dates(scale[0].index), scale[0].to_numpy(), "C0", lw=1.3)
        axes[-1].set(ylabel="scale of the errors", ylim=(0, None))
    plots.label_dates(axes[-1], paths[0].index)
    figure.legend(*zip(*handles.values(), strict=True), loc="outside upper center", ncols=3)
    return figure
