"""The results of MAR and MARST: components, forecasts and bubble warnings."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pmodels.bubbles import plots
from pmodels.bubbles.estimation.clustering import extreme_clustering
from pmodels.bubbles.estimation.direction import (
    STRONG,
    WEAK_TAILS,
    Direction,
    tail_ratio,
    weigh_direction,
)
from pmodels.bubbles.estimation.objectives import NU_MIN
from pmodels.bubbles.estimation.search import NO_TREND, find_optima
from pmodels.bubbles.forecasting.alarm import BubbleWarning, finish, warning_table
from pmodels.bubbles.forecasting.forecast import (
    MOST_SETS,
    BubbleForecast,
    ForecastMethod,
    Paths,
    next_density,
)
from pmodels.bubbles.predictor import MixedPredictor
from pmodels.bubbles.process.dynamics import Process, inverse_roots, log_density
from pmodels.core.data.frames import Data, Dates, like
from pmodels.core.data.specification import ModelT
from pmodels.core.errors import InputError, check_choice, warn
from pmodels.core.hypotheses.result import TestResult
from pmodels.core.limits import check_size
from pmodels.core.results.fit import QMLResult
from pmodels.core.results.forecast import forecast_basis
from pmodels.core.results.graph_result import GraphResult
from pmodels.core.results.posterior import Posterior
from pmodels.core.spec.problem import Problem
from pmodels.core.spec.view import GraphView
from pmodels.report.exhibits import Exhibits
from pmodels.report.reportable import Reportable
from qml.display import Facts
from qml.types import Seed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PILED = 0.5  # the sd of log beta, above which its draws reach zero


class MixedResult(GraphResult[ModelT], Reportable[ModelT]):
    """What a QML estimate and a posterior of MAR or MARST share.

    Each component at date t is computed from the series up to t, with parameters that were
    estimated on the whole sample. A residual at t also uses the next `leads` values. A posterior
    gives the mean of each component over its draws.
    """

    _view: GraphView[ModelT, MixedPredictor]
    _fitted_view: GraphView[ModelT, MixedPredictor]

    @property
    def trend(self) -> pd.Series:
        """mu(t), which has seen the series up to t - 1. In a MAR it is constant."""
        y, sample = self._view.y, self._view.predictor.sample
        mean = np.mean([process.filter(f)[1][:-1] for process, f in self._fits()], axis=0)
        return like(y, sample.spread(mean, len(y), sample.seen)).rename("trend")

    @property
    def noncausal(self) -> pd.Series:
        """The bubble, u(t) = phi(L) z(t). It is NaN on each stretch's first `lags` dates.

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
        pool: bool = False,
        dates: Dates | None = None,
        parameter_uncertainty: bool = False,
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
        pool
            Whether to mix in paths of a causal ARIMA-GARCH. The model's share is learned from the
            two's past one-step forecasts, each from a QML fit to earlier dates, and the summary
            shows it. Use it on real prices, which crash less often than the model says.
        dates
            The `h` dates to forecast, if they do not continue the sample's calendar.
        parameter_uncertainty
            Share a QML forecast's paths among 200 draws from the estimate's normal law.
        """
        h, draws = check_size("h", h, "horizon", 1), check_size("draws", draws, "draws", 1)
        check_size("draws x h", draws * h, "cells")
        index, exog = self._future(h, dates, exog)
        design, rng = self._view.predictor.design.future(exog, h), np.random.default_rng(seed)
        paths = self._paths(design, draws, rng, method, pool, parameter_uncertainty)
        warn(paths.warnings)
        basis = forecast_basis(self.kind, self.warnings, parameter_uncertainty)
        return BubbleForecast(paths.net + paths.gamma @ design.T, index, self._view.y, paths, basis)

    def predictive_density(self, values: ArrayLike, *, exog: Data | None = None) -> pd.Series:
        """The exact density of the next observation at each of `values`, for one lead."""
        if (leads := self._view.predictor.order[1]) != 1:
            raise InputError(
                f"The exact density is for one lead, and the model has {leads}. Use "
                "forecast(1).plot_density()."
            )
        if self._view.predictor.unseen or self._view.predictor.ends_bridged:
            raise InputError("The last dates have a gap. Use forecast(1).plot_density().")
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
        y, sample, warnings = self._view.y, self._view.predictor.sample, []
        fits = [(p, p.dated_noncausal(sample, len(y))) for p, _ in self._fits(20)]
        if not self._view.predictor.order[1]:
            warnings.append(
                "The model has no leads, so the probability is the base rate throughout."
            )
        table = warning_table(fits, y, horizon, size, np.random.default_rng(seed))
        return finish(table, horizon, y.name, real_time=False, warnings=warnings)

    def direction(self) -> Direction:
        """The evidence for this model's leads, against causal ARIMA models of the fitted dates.

        The rivals are those of `select_order`. A posterior is judged at its best draw.
        """
        predictor = self._fitted_view.predictor
        if not predictor.order[1]:
            raise InputError("This model has no leads. select_order(y).direction weighs the best.")
        sample, table = predictor.sample, self._fitted_view.problem.table
        scored = sample.scored(sum(predictor.order))
        process = max(
            map(Process.of, [self._point, *self._draws(MOST_SETS)]),
            key=lambda p: log_density(p.shocks(sample, scored), p.nu, p.sigma).sum(),
        )
        size = len(table.labels) - len(table.fixed)
        return weigh_direction(sample, scored, process, size, trend=predictor.has_trend)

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
        sample, size = self._view.predictor.sample, len(self._view.y)
        return np.array([p.dated_noncausal(sample, size) for p, _ in self._fits()])

    def _paths(
        self,
        exog: np.ndarray,
        draws: int,
        rng: np.random.Generator,
        method: ForecastMethod,
        pool: bool,
        parameter_uncertainty: bool,
    ) -> Paths:
        """A step for each row of `exog`, the regressors after the data."""
        check_choice("pool", pool, (True, False))
        predictor = self._view.predictor
        sets = self._forecast_draws(min(draws, MOST_SETS), rng, parameter_uncertainty)
        paths = predictor.paths(sets, len(exog), draws, rng, method)
        if pool:
            paths = predictor.pooled(paths, self._point, exog, rng)
        return paths.after(predictor.unseen)

    def _facts(self) -> Facts:
        predictor, facts = self._fitted_view.predictor, super()._facts()
        if missing := len(predictor.y) - predictor.sample.seen.sum():
            facts["Missing"] = f"{missing} date(s); no shock that touches one is scored"
        return facts

    def _exhibits(self) -> Exhibits:
        return Exhibits(
            tables=lambda: {
                "trend": self.trend,
                "noncausal": self.noncausal,
                "fundamental": self.fundamental,
            },
            residual_tests={"extreme_clustering": lambda fit: extreme_clustering(fit.residuals)},
            tests={"direction": self.direction} if self._view.predictor.order[1] else {},
            forecast_options={"pool": True},
            alarm=lambda seed: self.bubble_warning(seed=seed),
        )

    def _review(self) -> list[str]:
        predictor, fits, warnings = self._view.predictor, self._fits(40), []
        sample = predictor.sample
        y, scored = sample.y, sample.scored(sum(predictor.order))
        # With a share q of zero shocks, the likelihood grows without bound if nu < q / (1 - q).
        if (ties := np.mean(np.diff(y)[scored[1:]] == 0)) > NU_MIN / (1 + NU_MIN):
            warnings.append(
                f"{ties:.0%} of the series' changes are zero, which Student-t shocks cannot "
                "describe: the likelihood grows without bound as sigma shrinks. Use coarser dates."
            )
        if not sum(predictor.order):
            return warnings
        ratio = np.median([tail_ratio(p, p.shocks(sample, scored)) for p, _ in fits])
        if ratio < WEAK_TAILS:
            warnings.append(
                f"The shocks are too near Gaussian to tell the direction of time (nu = "
                f"{self._point['nu']:.3g}; the likelihood ratio against Gaussian shocks is "
                f"{max(ratio, 0):.1f}). Lags and leads may be swapped, and any bubble spurious."
            )
        root = np.median([_largest_root(process) for process, _ in fits])
        if root > _root_limit(len(y), predictor.has_trend):
            remedy = (
                "The cycle cannot be told from the trend."
                if predictor.has_trend
                else "If the series is not stationary, use MARST."
            )
            warnings.append(f"A root is {root:.3f}, too near one for {len(y)} dates. {remedy}")
        # Leads that the user has fixed are an assumption, and no finding.
        fixed = self._view.problem.table.fixed
        is_found = any(f"psi[{j + 1}]" not in fixed for j in range(predictor.order[1]))
        if is_found and (direction := self.direction()).margin <= STRONG:
            warnings.append(
                "A causal model does as well, so the leads are no evidence of a bubble. "
                f"{direction.verdict} {'Logs suit the series. ' * (direction.suits == 'logs')}"
                "See direction(), and forecast with pool=True."
            )
        return warnings


class MixedFit(MixedResult[ModelT], QMLResult[ModelT]):
    """A QML fit of MAR or MARST. `optima` lists the rival allocations of the roots."""

    def _remarks(self) -> list[str]:
        if "beta" not in self.boundary or self._point["beta"] >= 1e-3:
            return super()._remarks()
        advice = 'With beta at zero the trend is a line. Use fixed={"beta": 0}.'
        if self._is_level():
            advice = 'With beta at zero the trend is a level line. Use MAR, or fixed={"beta": 0}.'
        return [*super()._remarks(), advice]

    def _is_level(self) -> bool:
        """Whether a MAR fits as well, with roots that it would not warn of."""
        predictor = self._fitted_view.predictor
        level = find_optima(predictor.sample, *predictor.order, fixed=NO_TREND)[0]
        is_stationary = _largest_root(level.process) < _root_limit(len(predictor.sample), False)
        return is_stationary and 2 * (self.loglik - level.loglik) < np.log(self.nobs)


class MixedPosterior(MixedResult[ModelT], Posterior[ModelT]):
    """A posterior of MAR or MARST."""

    @cached_property
    def _problem(self) -> Problem:
        # Against zero, log beta has a long tail and no sandwich. Calibrated along with the others,
        # it would lend them that tail, so it goes apart and is never narrowed.
        problem = self._fitted_view.problem
        if "beta" in problem.table.labels and "beta" not in problem.table.fixed:
            beta, mode = (
                self._chains.draws[..., problem.table.labels.index("beta")],
                self._chains.mode,
            )
            if any(np.log(beta[mode == m] + 1e-300).std() > _PILED for m in np.unique(mode)):
                return replace(problem, slow_blocks=("beta",))
        return problem


def _largest_root(process: Process) -> float:
    return np.abs(np.r_[inverse_roots(process.phi), inverse_roots(process.psi)]).max(initial=0.0)


def _root_limit(dates: int, has_trend: bool) -> float:
    return 1 - (5 if has_trend else 10) / dates
