"""Plots of fitted values and of coefficient paths."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pmodels.core import plots

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_fit(y: pd.Series, residuals: pd.Series, sd: np.ndarray | pd.Series, kind: str) -> Figure:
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


def plot_paths_and_scale(paths: plots.BandedPaths, scale: pd.Series, band: pd.DataFrame) -> Figure:
    """The coefficients' panels, above one for the errors' smooth scale."""
    figure = plots.plot_paths([paths], spare=1)
    ax = figure.axes[-1]
    plots.band(ax, band["lower"], band["upper"], None)
    ax.plot(plots.dates(scale.index), scale.to_numpy(), "C0", lw=1.2)
    ax.set(ylabel="scale of the errors", ylim=(0, None))
    return figure
