"""The trend, the cycles and the update function."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pmodels.core import plots
from pmodels.core.data.frames import Dated
from pmodels.trend.invertibility import Response
from pmodels.trend.updates import value_and_slope

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_SERIES = 6


def plot_trend(
    y: pd.DataFrame, trend: Dated, loadings: pd.DataFrame, band: pd.DataFrame | None
) -> Figure:
    """One trend among all the standardised series, or each of several with its own anchor."""
    trends = pd.DataFrame(trend)
    figure, axes = plots.panels(trends.shape[1], height=4.2 / trends.shape[1] ** 0.6, sharex=True)
    dates = plots.dates(y.index)
    for ax, (name, path) in zip(axes, trends.items(), strict=True):
        data = (y - loadings["mu"]) / loadings["beta"] if trend.ndim == 1 else y[[name]]
        for i, (series, values) in enumerate(data.items()):
            named = data.shape[1] <= _MOST_SERIES
            label = plots.plain(series) if named else "series" if i == 0 else None
            colour = f"C{i}" if named else "0.7"
            ax.plot(dates, values.to_numpy(), color=colour, lw=0.7, alpha=0.7, label=label)
        if band is not None:
            ends = [band[end] if trend.ndim == 1 else band[end][name] for end in ("lower", "upper")]
            plots.band(ax, ends[0], ends[1], "95% band", color="k", zorder=2)
        ax.plot(dates, path.to_numpy(), "k", lw=1.3, label="trend")
        ax.set_ylabel("(y - mu) / beta" if trend.ndim == 1 else plots.plain(name))
        ax.legend(fontsize="small")
    plots.label_dates(axes[-1], y.index)
    return figure


def plot_cycle(cycle: pd.DataFrame, band: pd.DataFrame | None) -> Figure:
    """A panel for each series."""
    cycle = cycle.iloc[:, :_MOST_SERIES]
    figure, axes = plots.panels(cycle.shape[1], height=1.9, sharex=True)
    for ax, (name, values) in zip(axes, cycle.items(), strict=True):
        ax.axhline(0, color="k", lw=0.6)
        ax.plot(plots.dates(cycle.index), values.to_numpy(), lw=0.7, label="cycle")
        if band is not None:
            plots.band(ax, band["lower"][name], band["upper"][name], "95% band", alpha=0.35)
        ax.set_ylabel(plots.plain(name))
    plots.label_dates(axes[-1], cycle.index)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure


def plot_update(responses: Sequence[Response], names: Sequence[str]) -> Figure:
    """alpha s(u) against u for each series, with a band if there are several sets of parameters."""
    names, trends = names[:_MOST_SERIES], len(responses[0].system.start)
    figure, axes = plots.grid(len(names), height=3.0)
    for i, (ax, name) in enumerate(zip(axes, names, strict=True)):
        u = np.linspace(-6, 6, 241) * np.mean([each.system.sd[i] for each in responses])
        for a in range(trends):
            moves = np.array([_move(each, u, i, a) for each in responses])
            low, middle, high = np.quantile(moves, [0.025, 0.5, 0.975], axis=0)
            ax.plot(
                u,
                middle,
                f"C{a}",
                label=f"{plots.plain(names[a])} trend" if trends > 1 else "update",
            )
            if len(responses) > 1:
                ax.fill_between(u, low, high, color=f"C{a}", alpha=0.25, lw=0, label="95% band")
            tangent = u * (middle[121] - middle[119]) / (u[121] - u[119])
            ax.plot(u, tangent, f"C{a}--", lw=0.8, label="its slope at zero")
        ax.set(xlabel=f"innovation of {plots.plain(name)}", ylabel="move of the trend")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure


def _move(response: Response, u: np.ndarray, series: int, trend: int) -> np.ndarray:
    gain, sd = response.system.gain[trend, series], response.system.sd[series]
    return gain * value_and_slope(response.update, u / sd, response.values)[0] / sd
