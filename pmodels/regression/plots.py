"""Plots of fitted values and of coefficient paths."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pmodels.core import plots

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PATHS = 8


def plot_fit(
    y: pd.Series, residuals: pd.Series, sd: pd.Series, ax: plots.Target, figsize: plots.Size
) -> Figure:
    """y with its fitted values, and the residuals within two of their standard deviations."""
    figure, (top, bottom) = plots.panels(2, ax=ax, figsize=figsize, height=2.6, sharex=True)
    dates = plots.dates(y.index)
    top.plot(dates, y.to_numpy(), "0.45", lw=0.8, label="observed")
    top.plot(dates, (y - residuals).to_numpy(), "C0", lw=1.1, label="fitted")
    top.set_ylabel(plots.plain(y.name))
    bottom.plot(dates, residuals.to_numpy(), "maroon", lw=0.6, label="residual")
    plots.band(bottom, -2 * sd, 2 * sd, "two standard deviations", color="C1", alpha=0.35)
    bottom.set_ylabel("residual")
    for panel in (top, bottom):
        plots.legend_above(panel)
    for panel in [bottom] if ax is None else [top, bottom]:
        plots.label_dates(panel, y.index)
    return figure


def plot_paths_and_scale(
    paths: plots.BandedPaths,
    scale: pd.Series,
    band: pd.DataFrame,
    ax: plots.Target,
    figsize: plots.Size,
) -> Figure:
    """The coefficients' panels, above one for the errors' smooth scale."""
    names = list(paths.mean)[:_MOST_PATHS]
    figure = plots.plot_paths([paths], names, spare=1, ax=ax, figsize=figsize)
    panel = np.array(figure.axes if ax is None else ax, dtype=object).ravel()[len(names)]
    plots.band(panel, band["lower"], band["upper"], None)
    panel.plot(plots.dates(scale.index), scale.to_numpy(), "C0", lw=1.2)
    panel.set(ylabel="scale of the errors", ylim=(0, None))
    return figure
