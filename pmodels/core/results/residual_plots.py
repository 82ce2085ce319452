"""The diagnostic plot of standardised residuals."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pmodels.core import plots
from pmodels.core.data.frames import Dated
from pmodels.core.numerics.one_step import OneStep
from pmodels.core.numerics.statistics import autocorrelations
from pmodels.core.results.layout import Chosen, chosen_series

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_residuals(
    step: OneStep, y: Dated, series: Chosen, ax: plots.Target, figsize: plots.Size
) -> Figure:
    """A row for each series: the path, a quantile-quantile plot and a correlogram."""
    frame = pd.DataFrame(step.standardized, y.index, pd.DataFrame(y).columns)
    frame = frame[chosen_series(frame.columns, series)]
    figure, axes = plots.panels(
        frame.shape[1], 3, ax=ax, figsize=figsize, height=2.3, width_ratios=(3, 2, 2)
    )
    law = "normal" if np.isinf(step.nu) else "Student-t"
    for (path, quantiles, lags), (name, z) in zip(axes.reshape(-1, 3), frame.items(), strict=True):
        path.plot(plots.dates(z.index), z.to_numpy(), lw=0.6)
        path.set_ylabel(f"{plots.plain(name)}\nstandardised residual")
        plots.label_dates(path, z.index)

        ordered = np.sort(z.dropna())
        expected = step.quantile((np.arange(len(ordered)) + 0.5) / len(ordered))
        quantiles.plot(expected, ordered, ".", ms=3, label="residuals")
        quantiles.plot(expected[[0, -1]], expected[[0, -1]], "k", lw=0.8, label="model")
        quantiles.set(xlabel=f"{law} quantile", ylabel="observed quantile")

        count = max(1, min(20, len(ordered) // 4))
        steps, margin = np.arange(1, count + 1), 1.96 / np.sqrt(len(ordered))
        lags.axhspan(-margin, margin, color="0.88", label="95% band if independent")
        for shift, power, label in [(-0.2, 1, "residuals"), (0.2, 2, "squares")]:
            heights = autocorrelations(z.to_numpy() ** power, count)
            lags.bar(steps + shift, heights, 0.4, label=label)
        lags.set(xlabel="lag", ylabel="autocorrelation", xticks=steps[steps % 5 == 0])
    axes[1].legend(fontsize="small")
    axes[2].margins(y=0.4)
    axes[2].legend(fontsize="x-small", loc="upper right")
    return figure
