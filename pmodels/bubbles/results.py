"""The results of MAR and MARST: components, forecasts and bubble warnings."""

from typing import Any

import numpy as np
import pandas as pd

from pmodels.bubbles import plots
from pmodels.bubbles.estimation.clustering import extreme_clustering
from pmodels.bubbles.estimation.optimizer import NU_MIN
from pmodels.bubbles.forecasting.alarm import BubbleWarning, finish, warning_table
from pmodels.bubbles.forecasting.forecast import (
    MOST_SETS,
    BubbleForecast,
    Paths,
    next_density,
    simulate_paths,
)
from pmodels.bubbles.process.dynamics import Process, inverse_roots, log_density
from pmodels.core.data.dates import forecast_index
from pmodels.core.errors import InputError, warn
from pmodels.core.limits import check_size
from pmodels.core.results.base import QMLResult, Result
from pmodels.core.results.posterior import Posterior
from pmodels.stattests.result import TestResult

_WEAK_TAILS = 10.0  # the likelihood ratio of Student-t to Gaussian shocks, below which to warn


class MixedResult(Result):
    """What a QML estimate and a posterior of MAR or MARST share.

    Each component at date t is computed from the series up to t, with parameters that were
    estimated on the whole sample. A residual at t also uses the next `leads` values. A posterior
    gives the mean of each component over its draws.
    """

    @property
    def trend(self) -> pd.Series:
        """mu(t), which has seen the series up to t - 1. In a MAR it is constant."""
        paths = [process.filter(f)[1][:-1] for process, f in self._fits()]
        return self._model._like_y(np.mean(paths, axis=0)).rename("trend")

    @property
    def noncausal(self) -> pd.Series:
        """The bubble, u(t) = phi(L) z(t). It is NaN on the first `lags` dates.

        With no leads it is just the shock.
        """
        return self._model._like_y(self._noncausal_draws().mean(axis=0)).rename("noncausal")

    @property
    def fundamental(self) -> pd.Series:
        """The pseudo-fundamental value y - u, to which the series falls if its bubble bursts."""
        return (self._model._y - self.noncausal).rename("fundamental")

    def forecast(  # type: ignore[override]
        self,
        h: int,
        *,
        draws: int = 4000,
        seed: Any = None,
        method: str = "pivot",
        exog: Any = None,
    ) -> BubbleForecast:
        """Simulate `draws` paths of `h` steps, with Student-t shocks, given the last values.

        A posterior shares the paths among 200 of its draws, each with its own last state.

        Parameters
        ----------
        method
            "pivot" is an importance sampler that stays right inside a bubble. "exact" inverts the
            exact density, for one lead. "lls" is the sampler of Lanne, Luoto and Saikkonen (2012),
            which calls a crash certain inside a large bubble; it warns when it goes wrong.
        exog
            The next `h` values of the regressors.
        """
        h, draws = check_size("h", h, "horizon", 1), check_size("draws", draws, "draws", 1)
        check_size("draws x h", draws * h, "cells")
        y, design = self._model._y, self._model._future_design(exog, h)
        paths = self._paths(h, draws, np.random.default_rng(seed), method)
        warn(paths.notes)
        index = forecast_index(y.index, h, exog)
        return BubbleForecast(paths.net + paths.gamma @ design.T, index, y, paths)

    def predictive_density(self, values: Any, *, exog: Any = None) -> pd.Series:
        """The exact density of the next observation at each of `values`, for one lead."""
        if (leads := self._model.order[1]) != 1:
            raise InputError(
                f"The exact density is for one lead, and the model has {leads}. Use "
                "forecast(1).plot_density()."
            )
        grid = pd.Index(np.ravel(values), name=self._model._y.name)
        if grid.dtype.kind not in "iuf" or not np.isfinite(grid).all():
            raise InputError("values must be finite numbers.")
        x = self._model._future_design(exog, 1)[0]
        heights = [next_density(p, f, grid.to_numpy() - x @ p.gamma) for p, f in self._fits(50)]
        return pd.Series(np.mean(heights, axis=0), grid, name="density")

    def bubble_warning(
        self, horizon: int = 3, size: float | None = None, *, seed: Any = None
    ) -> BubbleWarning:
        """For each date, the probability and the test of a bubble that peaks within `horizon`.

        A bubble of `size` is a shock at least that large, in the series' units: by default the
        99.5% quantile of the shocks. A negative size asks for a downward bubble.

        The parameters have seen the whole sample, so this is hindsight. The model's
        `real_time_warning` uses no later data.
        """
        fits = [(process, process.noncausal(f)) for process, f in self._fits(20)]
        y, notes = self._model._y, []
        if not self._model.order[1]:
            notes.append("The model has no leads, so the probability is the base rate throughout.")
        table = warning_table(fits, y, horizon, size, np.random.default_rng(seed))
        return finish(table, horizon, y.name, real_time=False, notes=notes)

    def extreme_clustering(self, quantile: float = 0.9) -> TestResult:
        """Test whether extreme residuals come in runs, as when a root is on the wrong side."""
        return extreme_clustering(self.residuals, quantile=quantile)

    def plot(self) -> Any:
        """The series with its trend and pseudo-fundamental value, above the noncausal component."""
        y, band = self._model._y, None
        if self._is_posterior:
            band = pd.DataFrame(
                np.quantile(self._noncausal_draws(), [0.025, 0.975], axis=0).T, y.index
            )
        return plots.components(y, self.trend, self.noncausal, band, bool(self._model.order[1]))

    def _fits(self, most: int = MOST_SETS) -> list[tuple[Process, np.ndarray]]:
        """Sets of parameters, each with the series net of its regressors."""
        return [(p, self._model._net(p)) for p in map(Process.of, self._draws(most))]

    def _noncausal_draws(self) -> np.ndarray:
        return np.array([process.noncausal(f) for process, f in self._fits()])

    def _paths(self, h: int, draws: int, rng: np.random.Generator, method: str) -> Paths:
        fits = self._fits(min(draws, MOST_SETS))
        return simulate_paths(fits, h, draws, rng, method, self._forecast_basis)

    def _doubts(self) -> list[str]:
        model, fits, notes = self._model, self._fits(40), []
        y = model._data["y"]
        # With a share q of zero shocks, the likelihood grows without bound if nu < q / (1 - q).
        if (ties := np.mean(np.diff(y) == 0)) > NU_MIN / (1 + NU_MIN):
            notes.append(
                f"{ties:.0%} of the series' changes are zero, which Student-t shocks cannot "
                "describe: the likelihood grows without bound as sigma shrinks. Use coarser dates."
            )
        if not sum(model.order):
            return notes
        ratio = np.median([_tail_evidence(*fit) for fit in fits])
        if ratio < _WEAK_TAILS:
            notes.append(
                f"The shocks are too near Gaussian to tell the direction of time (nu = "
                f"{self._point['nu']:.3g}; the likelihood ratio against Gaussian shocks is "
                f"{max(ratio, 0):.1f}). Lags and leads may be swapped, and any bubble spurious."
            )
        roots = [np.abs(np.r_[inverse_roots(p.phi), inverse_roots(p.psi)]).max() for p, _ in fits]
        if (root := np.median(roots)) > 1 - (5 if model._integrated else 10) / len(y):
            remedy = (
                "The cycle cannot be told from the trend."
                if model._integrated
                else "If the series is not stationary, use MARST."
            )
            notes.append(f"A root is {root:.3f}, too near one for {len(y)} dates. {remedy}")
        return notes


class MixedFit(MixedResult, QMLResult):
    """A QML fit of MAR or MARST. `optima` lists the rival allocations of the roots."""

    def _doubts(self) -> list[str]:
        notes, edge = super()._doubts(), self._model._optima[-1]
        holds_all = self._estimate.n_params == len(self.params)
        if holds_all and not edge.converged and (gap := edge.loglik - self.loglik) > 2:
            notes.append(
                f"The log-likelihood is {gap:.1f} higher at an edge of the parameter space (beta = "
                f"{edge.process.beta:.3g}, nu = {edge.process.nu:.3g}), where it has no regular "
                "maximum. This is the best regular one; the order may be wrong."
            )
        return notes

    def _remarks(self) -> list[str]:
        is_line = "beta" in self.boundary and self._point["beta"] < 1e-3
        advice = 'With beta at zero the trend is a line. Use MAR, or fixed={"beta": 0}.'
        return super()._remarks() + [advice] * bool(is_line)


class MixedPosterior(MixedResult, Posterior):
    """A posterior of MAR or MARST."""


def _tail_evidence(process: Process, f: np.ndarray) -> float:
    shocks = process.filter(f)[0]
    gaussian = -len(shocks) / 2 * (np.log(2 * np.pi * shocks.var() + 1e-300) + 1)
    return 2 * (log_density(shocks, process.nu, process.sigma).sum() - gaussian)
