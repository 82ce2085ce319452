"""Draws from the prior, and the data that they imply."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from pmodels.core import plots
from pmodels.core.data.frames import Dated, with_text_names
from pmodels.core.inference.prior import prior_draws
from pmodels.core.results.forecast import path_array
from pmodels.core.results.layout import Chosen, chosen_series
from pmodels.core.spec.predictor import Predictor
from pmodels.core.spec.problem import Problem
from qml.display import Summarized, Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN = {"calm": 0.1, "typical": 0.5, "wild": 0.9}  # by the share of copies that move less
_EXPLOSIVE = 100.0  # the growth in a copy's changes, from its first tenth to its last


class PriorPredictive(Summarized):
    """Parameters from the prior, each set with a simulated copy of the sample."""

    def __init__(self, params: pd.DataFrame, paths: np.ndarray, y: Dated) -> None:
        self._params, self._paths, self._y = params, paths, y

    @property
    def params(self) -> pd.DataFrame:
        """A row for each draw, and a column for each label."""
        return self._params.copy()

    @property
    def draws(self) -> xr.DataArray:
        """The simulated data, with dimensions `draw`, `time` and, if multivariate, `series`."""
        return path_array(self._paths, self._y.index, self._y, "prior_predictive")

    def summary(self) -> Summary:
        """The quantiles of each parameter's prior.

        Returns
        -------
        Summary
        """
        table = self._params.quantile([0.025, 0.5, 0.975]).T
        table.columns = ["2.5%", "median", "97.5%"]
        return Summary("Prior predictive", {"Draws": len(self._params)}, table)

    def plot(
        self, *, series: Chosen = None, ax: plots.Target = None, figsize: plots.Size = None
    ) -> Figure:
        """The data beside a calm, a typical and a wild copy from the prior, each on its own scale.

        Copies are ranked by how much they move from one date to the next, and those shown stand at
        10%, 50% and 90% of the ranking. A prior is suspect if the data are far outside that range.
        Copies that explode are counted, and not ranked.

        Parameters
        ----------
        series
            The name of one or several. By default the first four.
        ax
            Matplotlib axes to draw on, four for each series.
        figsize
            The width and height of a new figure, in inches.

        Returns
        -------
        matplotlib.figure.Figure
        """
        frame = pd.DataFrame(with_text_names(self._y))
        names, dates = chosen_series(frame.columns, series, 4), plots.dates(frame.index)
        figure, axes = plots.panels(len(names), 4, ax=ax, figsize=figsize, height=2.3)
        for (first, *others), name in zip(axes.reshape(-1, 4), names, strict=True):
            y = frame[name].to_numpy()
            copies = np.atleast_3d(self._paths)[..., frame.columns.get_loc(name)]
            ratios = _movement(copies, y)
            order = np.argsort(ratios)[: np.isfinite(ratios).sum()]
            lost = f"\n{1 - len(order) / len(copies):.0%} of the copies explode"
            first.plot(dates, y, "k", lw=0.8)
            first.set_title("the data" + lost * (len(order) < len(copies)), fontsize="medium")
            first.set_ylabel(plots.plain(name))
            for panel, (word, share) in zip(others, _SHOWN.items(), strict=True):
                if len(order):
                    draw = order[round(share * (len(order) - 1))]
                    panel.plot(dates, copies[draw], lw=0.8)
                    times = f"{float(f'{ratios[draw]:.2g}'):g}"
                    title = f"a {word} copy from the prior\nmoves {times} times as much"
                    panel.set_title(title, fontsize="medium")
        for panel in axes:
            plots.label_dates(panel, frame.index)
            panel.tick_params(labelsize="small")
        return figure


def draw_from_prior(
    problem: Problem, predictor: Predictor, draws: int, rng: np.random.Generator
) -> PriorPredictive:
    """Parameters from the prior, and a free-running copy of the sample for each set."""
    table, rows = problem.table, prior_draws(problem, draws, rng)
    paths = np.array([*predictor.replicates([*map(table.unflatten, rows)], rng)])
    params = pd.DataFrame(rows, columns=table.labels)
    return PriorPredictive(params[table.shown], paths, problem.y)


def _movement(copies: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Each copy's mean absolute change, over that of y. It is NaN for one that has exploded."""
    seen = np.isfinite(y) & np.isfinite(copies).any(axis=0)
    if seen.sum() < 2:
        return np.full(len(copies), np.nan)
    with np.errstate(all="ignore"):
        changes = np.abs(np.diff(copies[:, seen])) / np.abs(np.diff(y[seen])).mean()
        tenth = -(-changes.shape[1] // 10)
        first, last = changes[:, :tenth].mean(axis=1), changes[:, -tenth:].mean(axis=1)
        return np.where(last < _EXPLOSIVE * np.maximum(first, 1), changes.mean(axis=1), np.nan)
