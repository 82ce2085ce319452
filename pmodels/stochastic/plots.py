"""The plot of one-step predictions."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from pmodels.core import plots

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_fit(
    y: pd.Series,
    predictions: pd.DataFrame,
    paths: plots.BandedPaths,
    names: list[str],
    ax: plots.Target,
    figsize: plots.Size,
) -> Figure:
    """The data with its one-step predictions, above the paths of `names`."""
    figure, axes = plots.panels(1 + len(names), ax=ax, figsize=figsize, height=2.6, sharex=True)
    top, dates = axes[0], plots.dates(y.index)
    top.plot(dates, y.to_numpy(), "k", lw=1, label="observed")
    top.plot(dates, predictions["mean"].to_numpy(), "C1", lw=0.8, label="one-step prediction")
    band = predictions["lower"], predictions["upper"]
    plots.band(top, *band, f"{100 * paths.level:g}% interval", color="C1")
    top.set_ylabel(plots.plain(y.name))
    plots.legend_above(top)
    for each in axes[-1:] if ax is None else axes:  # the caller's need not be stacked
        plots.label_dates(each, y.index)
    if names:
        plots.draw_paths(list(axes[1:]), [paths], names)
    return figure
