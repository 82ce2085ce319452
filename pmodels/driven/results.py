"""Results of the observation-driven and score-driven models."""

from __future__ import annotations

from abc import abstractmethod
from functools import cached_property
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pmodels.core import plots
from pmodels.core.data.specification import ModelT
from pmodels.core.errors import InputError, check_level
from pmodels.core.limits import check_size
from pmodels.core.results.fit import QMLResult
from pmodels.core.results.graph_result import GraphResult
from pmodels.core.results.posterior import Posterior
from pmodels.core.spec.parameters import Values
from pmodels.core.spec.view import GraphView
from pmodels.driven.predictor import DrivenPredictor
from pmodels.report.exhibits import Exhibits
from pmodels.report.reportable import Reportable
from qml.display import Facts

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_BAND_DRAWS = 400
_BAND_CELLS = 50_000_000  # beyond which a band takes fewer draws
_MOST_PANELS = 6


class DrivenResult(GraphResult[ModelT], Reportable[ModelT]):
    """What the estimate and the posterior share.

    Their `residuals` are quantile residuals: y's probability under its law, as a normal quantile.
    """

    _view: GraphView[ModelT, DrivenPredictor]
    _fitted_view: GraphView[ModelT, DrivenPredictor]

    @property
    def states(self) -> pd.DataFrame:
        """The state of each date, given the dates before it, at the estimate or posterior mean.

        A score-driven model gives its varying parameters themselves, and not their logs or logits.
        """
        return self._frame(self._view.predictor.shown(self._point))

    def state_interval(self, level: float = 0.95) -> pd.DataFrame:
        """Bands for `states`, which show the uncertainty of the parameters.

        Given the parameters, the data fix the state.

        Parameters
        ----------
        level
            The probability inside the band at each date.

        Returns
        -------
        DataFrame
            The columns are "lower" and "upper", and under each the states.
        """
        ends, predictor, size = check_level(level), self._view.predictor, self.states.size
        sets = self._plausible(int(np.clip(_BAND_CELLS // size, 40, _BAND_DRAWS)))
        check_size("draws x dates x states", len(sets) * size, "cells")
        paths = np.array([predictor.shown(values) for values in sets])
        is_finite = np.isfinite(paths).sum(axis=(1, 2)) == self.states.count().sum()
        if not is_finite.any():
            raise InputError(
                "The filter explodes at the parameters near these, so it has no bands."
            )
        lower, upper = map(self._frame, np.quantile(paths[is_finite], ends, axis=0))
        return pd.concat({"lower": lower, "upper": upper}, axis=1)

    @cached_property
    def lyapunov(self) -> float:
        """The mean log growth of an error in the state. Below 0, the filter forgets its start."""
        return self._fitted_view.predictor.lyapunov(self._point)

    def plot(
        self, *, level: float = 0.95, ax: plots.Target = None, figsize: plots.Size = None
    ) -> Figure:
        """The data, above the first six `states` with their bands.

        Parameters
        ----------
        level
            The probability inside the band at each date.
        ax
            Axes for the data and for each state, or one to draw only the states, together. By
            default a new figure.
        figsize
            A new figure's width and height in inches.

        Returns
        -------
        Figure
            The one that was drawn on.
        """
        states, bands = self.states.iloc[:, :_MOST_PANELS], self.state_interval(level)
        is_alone = ax is not None and np.size(np.array(ax, dtype=object)) == 1
        count, dates = 1 if is_alone else 1 + states.shape[1], plots.dates(states.index)
        figure, axes = plots.panels(count, ax=ax, figsize=figsize, height=2.2, sharex=True)
        if not is_alone:
            _draw_data(axes[0], pd.DataFrame(self._view.y).iloc[:, :_MOST_PANELS])
        key: dict[str, object] = {}
        for i, (name, path) in enumerate(states.items()):
            panel, colour = (axes[0], f"C{i}") if is_alone else (axes[1 + i], "C0")
            plots.band(panel, bands["lower", name], bands["upper", name], None, color=colour)
            label = plots.plain(name) if is_alone else "given the earlier dates"
            (key[label],) = panel.plot(dates, path.to_numpy(), colour, lw=0.9)
            panel.set_ylabel("state" if is_alone else plots.plain(name))
        key[f"{100 * level:g}% band"] = panel.collections[-1]
        plots.legend_above(axes[0 if is_alone else 1], key)
        plots.label_dates(axes[-1], states.index)
        return figure

    @abstractmethod
    def _plausible(self, most: int) -> list[Values]:
        """Sets of parameters that spread as their uncertainty does."""

    def _frame(self, paths: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(paths, self._view.y.index, self._view.predictor.equations.names)

    def _facts(self) -> Facts:
        meaning = "below 0, the filter forgets its start"
        return super()._facts() | {"Lyapunov exponent": f"{self.lyapunov:.4g} ({meaning})"}

    def _review(self) -> list[str]:
        # An error in the first state must shrink at least e-fold over the sample.
        if self.lyapunov * len(self._fitted_view.y) < -1:
            return []
        return [
            "The filter does not forget its start: the mean log growth of an error in the state, "
            f"its Lyapunov exponent, is {self.lyapunov:.3g} and should be well below 0. The states "
            "and errors then depend on the first state. "
            "Hold the weight of the old state lower, with fixed=."
        ]

    def _fingerprint(self) -> np.ndarray:
        terms, states = self._view.predictor.filter(self._point)
        return np.r_[terms, states[-1]]

    def _exhibits(self) -> Exhibits:
        return Exhibits(tables=lambda: {"states": self.states})


class DrivenFit(DrivenResult[ModelT], QMLResult[ModelT]):
    """An observation-driven model fitted by quasi-maximum likelihood. It forecasts by its law."""

    def _plausible(self, most: int) -> list[Values]:
        table, sd = self._view.problem.table, self.std_err.fillna(0).to_numpy()
        scale = np.where(sd > 0, sd, 1.0)
        correlation = self.cov.fillna(0).to_numpy() / np.outer(scale, scale)
        noise = np.random.default_rng(0).multivariate_normal(
            0 * sd, correlation, 20 * most, method="eigh"
        )
        sets = map(table.unflatten, self.params.to_numpy() + sd * noise)
        return list(islice((x for x in sets if not table.violation(x)), most)) or [self._point]


class DrivenPosterior(DrivenResult[ModelT], Posterior[ModelT]):
    """The posterior of an observation-driven model."""

    def _plausible(self, most: int) -> list[Values]:
        return self._draws(most)


def _draw_data(ax: Axes, y: pd.DataFrame) -> None:
    for name, values in y.items():
        colour = "k" if y.shape[1] == 1 else None
        ax.plot(plots.dates(y.index), values.to_numpy(), c=colour, lw=0.6, label=plots.plain(name))
    ax.set_ylabel(plots.plain(y.columns[0]) if y.shape[1] == 1 else "observed")
    if y.shape[1] > 1:
        plots.legend_above(ax)
