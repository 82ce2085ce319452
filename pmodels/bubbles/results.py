"""The results of MAR and MARST: components, forecasts and bubble warnings."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pmodels.bubbles import plots
from pmodels.bubbles.estimation.clustering import extreme_clustering
from pmodels.bubbles.estimation.optimizer import NU_MIN
from pmodels.bubbles.forecasting.alarm import BubbleWarning, finish, warning_table
from pmodels.bubbles.forecasting.forecast import (
    MOST_SETS,
    BubbleForecast,
    ForecastMethod,
    Paths,
    next_density,
    simulate_paths,
)
from pmodels.bubbles.predictor import MixedPredictor
from pmodels.bubbles.process.dynamics import Process, inverse_roots, log_density
from pmodels.core.data.dates import forecast_index
from pmodels.core.data.frames import Data, like
from pmodels.core.data.specification import ModelT
from pmodels.core.errors import InputError, warn
from pmodels.core.hypotheses.result import TestResult
from pmodels.core.limits import check_size
from pmodels.core.results.fit import QMLResult
from pmodels.core.results.forecast import forecast_basis
from pmodels.core.results.graph_result import GraphResult
from pmodels.core.results.posterior import Posterior
from pmodels.core.spec.view import GraphView
from pmodels.report.exhibits import Exhibits
from pmodels.report.reportable import Reportable
from qml.types import Seed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WEAK_TAILS = 10.0  # the likelihood ratio of Student-t to Gaussian shocks, below which to warn


class MixedResult(GraphResult[ModelT], Reportable[ModelT]):
    """What a QML estimate and a posterior of MAR or MARST share.

    Each component at date t is computed from the series up to t, with parameters that were
    estimated on the whole sample. A residual at t also uses the next `leads` values. A posterior
    gives the mean of each component over its draws.
    """

    _view: GraphView[ModelT, MixedPredictor]

    @property
    def trend(self) -> pd.Series:
        """mu(t), which has seen the series up to t - 1. In a MAR it is constant."""
        paths = [process.filter(f)[1][:-1] for process, f in self._fits()]
        return like(self._view.y, np.mean(paths, axis=0)).rename("trend")

    @property
    def noncausal(self) -> pd.Series:
        """The bubble, u(t) = phi(L) z(t). It is NaN on the first `lags` dates.

        With no leads it is just the shock.
        """
        return like(self._view.y, self._noncausal_draws().mean(axis=0)).rename("noncausal")

    @property
    def fundamental(self) -> pd.Series:
        """The pseudo-fundamental value y - u, to which the series falls if its bubble bursts."""
        return (self._view.y - self.noncausal).rename("fundamental")

    def forecast(  # type: ignore[override]
        self,
        h: int,
        *,
        draws: int = 4000,
        seed: Seed = None,
        method: ForecastMethod = "pivot",
        exog: Data | None = None,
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
        y, design = self._view.y, self._view.predictor.design.future(exog, h)
        paths = self._paths(h, draws, np.random.default_rng(seed), method)
        warn(paths.warnings)
        index = forecast_index(y.index, h, exog)
        return BubbleForecast(
            paths.net + paths.gamma @ design.T,
            index,
            y,
            paths,
            forecast_basis(self.kind, self.warnings),
        )

    def predictive_density(self, values: ArrayLike, *, exog: Data | None = None) -> pd.Series:
        """The exact density of the next observation at each of `values`, for one lead."""
        if (leads := self._view.predictor.order[1]) != 1:
            raise InputError(
                f"The exact density is for one lead, and the model has {leads}. Use "
                "forecast(1).plot_density()."
            )
        grid = pd.Index(np.ravel(values), name=self._view.y.name)
        if grid.dtype.kind not in "iuf" or not np.isfinite(grid).all():
            raise InputError("values must be finite numbers.")
        x = self._view.predictor.design.future(exog, 1)[0]
        heights = [next_density(p, f, grid.to_numpy() - x @ p.gamma) for p, f in self._fits(50)]
        return pd.Series(np.mean(heights, axis=0), grid, name="density")

    def bubble_warning(
        self, horizon: int = 3, size: float | None = None, *, seed: Seed = None
    ) -> BubbleWarning:
        """For each date, the probability and the test of a bubble that peaks within `horizon`.

        A bubble of `size` is a shock at least that large, in the series' units: by default the
        99.5% quantile of the shocks. A negative size asks for a downward bubble.

        The parameters have seen the whole sample, so this is hindsight. The model's
        `real_time_warning` uses no later data.
        """
        fits = [(process, process.noncausal(f)) for process, f in self._fits(20)]
        y, warnings = self._view.y, []
        if not self._view.predictor.order[1]:
            warnings.append(
                "The model has no leads, so the probability is the base rate throughout."
            )
        table = warning_table(fits, y, horizon, size, np.random.default_rng(seed))
        return finish(table, horizon, y.name, real_time=False, warnings=warnings)

    def extreme_clustering(self, quantile: float = 0.9) -> TestResult:
        """Test whether extreme residuals come in runs, as when a root is on the wrong side."""
        return extreme_clustering(self.residuals, quantile=quantile)

    def plot(self) -> Figure:
        """The series with its trend and pseudo-fundamental value, above the noncausal component."""
        y, band = self._view.y, None
        if self.kind != "qml":
            band = pd.DataFrame(
                np.quantile(self._noncausal_draws(), [0.025, 0.975], axis=0).T, y.index
            )
        return plots.components(
            y, self.trend, self.noncausal, band, bool(self._view.predictor.order[1])
        )

    def _fits(self, most: int = MOST_SETS) -> list[tuple[Process, np.ndarray]]:
        """Sets of parameters, each with the series net of its regressors."""
        return self._view.predictor.fits(self._draws(most))

    def _noncausal_draws(self) -> np.ndarray:
        return np.array([process.noncausal(f) for process, f in self._fits()])

    def _paths(self, h: int, draws: int, rng: np.random.Generator, method: ForecastMethod) -> Paths:
        fits = self._fits(min(draws, MOST_SETS))
        return simulate_paths(fits, h, draws, rng, method)

    def _exhibits(self) -> Exhibits:
        return Exhibits(
            tables=lambda: {
                "trend": self.trend,
                "noncausal": self.noncausal,
                "fundamental": self.fundamental,
            },
            residual_tests={"extreme_clustering": lambda fit: extreme_clustering(fit.residuals)},
            alarm=lambda seed: self.bubble_warning(seed=seed),
        )

    def _review(self) -> list[str]:
        predictor, fits, warnings = self._view.predictor, self._fits(40), []
        y = predictor.y.to_numpy()
        # With a share q of zero shocks, the likelihood grows without bound if nu < q / (1 - q).
        if (ties := np.mean(np.diff(y) == 0)) > NU_MIN / (1 + NU_MIN):
            warnings.append(
                f"{ties:.0%} of the series' changes are zero, which Student-t shocks cannot "
                "describe: the likelihood grows without bound as sigma shrinks. Use coarser dates."
            )
        if not sum(predictor.order):
            return warnings
        ratio = np.median([_tail_evidence(*fit) for fit in fits])
        if ratio < _WEAK_TAILS:
            warnings.append(
                f"The shocks are too near Gaussian to tell the direction of time (nu = "
                f"{self._point['nu']:.3g}; the likelihood ratio against Gaussian shocks is "
                f"{max(ratio, 0):.1f}). Lags and leads may be swapped, and any bubble spurious."
            )
        roots = [np.abs(np.r_[inverse_roots(p.phi), inverse_roots(p.psi)]).max() for p, _ in fits]
        if (root := np.median(roots)) > 1 - (5 if predictor.has_trend else 10) / len(y):
            remedy = (
                "The cycle cannot be told from the trend."
                if predictor.has_trend
                else "If the series is not stationary, use MARST."
            )
            warnings.append(f"A root is {root:.3f}, too near one for {len(y)} dates. {remedy}")
        return warnings


class MixedFit(MixedResult[ModelT], QMLResult[ModelT]):
    """A QML fit of MAR or MARST. `optima` lists the rival allocations of the roots."""

    def _remarks(self) -> list[str]:
        is_line = "beta" in self.boundary and self._point["beta"] < 1e-3
        advice = 'With beta at zero the trend is a line. Use MAR, or fixed={"beta": 0}.'
        return super()._remarks() + [advice] * bool(is_line)


class MixedPosterior(MixedResult[ModelT], Posterior[ModelT]):
    """A posterior of MAR or MARST."""


def _tail_evidence(process: Process, f: np.ndarray) -> float:
    shocks = process.filter(f)[0]
    gaussian = -len(shocks) / 2 * (np.log(2 * np.pi * shocks.var() + 1e-300) + 1)
    return 2 * (log_density(shocks, process.nu, process.sigma).sum() - gaussian)
