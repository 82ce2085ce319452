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
    Direction,
    weigh_direction,
)
from pmodels.bubbles.estimation.search import NO_TREND, find_optima
from pmodels.bubbles.estimation.warnings import (
    direction_warnings,
    fit_warnings,
    glossary,
    largest_root,
    root_limit,
)
from pmodels.bubbles.forecasting.alarm import BubbleWarning, finish, warning_table
from pmodels.bubbles.forecasting.forecast import (
    MOST_SETS,
    BubbleForecast,
    ForecastMethod,
    Paths,
    next_density,
)
from pmodels.bubbles.predictor import MixedPredictor
from pmodels.bubbles.process.dynamics import Process, log_density
from pmodels.core.data.frames import Data, Dates, like
from pmodels.core.data.specification import ModelT
from pmodels.core.errors import InputError, check_choice, warn
from pmodels.core.hypotheses.result import TestResult
from pmodels.core.limits import check_size
from pmodels.core.plots import Size, Target
from pmodels.core.results.fit import QMLResult
from pmodels.core.results.forecast import forecast_basis
from pmodels.core.results.graph_result import GraphResult
from pmodels.core.results.posterior import Posterior
from pmodels.core.spec.problem import Problem
from pmodels.core.spec.view import GraphView
from pmodels.report.exhibits import Exhibits
from pmodels.report.reportable import Reportable
from qml.display import Facts, Summary
from qml.types import Seed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PILED = 0.5  # the sd of log beta, above which its draws reach zero


class MixedResult(GraphResult[ModelT], Reportable[ModelT]):
    """What an estimate and a posterior of MAR or MARST share.

    Each component at date t is computed from the series up to t, with parameters that were
    estimated on the whole sample. A residual at t also uses the next `leads` values. A posterior
    gives the mean of each component over its draws.
    """

    _view: GraphView[ModelT, MixedPredictor]
    _fitted_view: GraphView[ModelT, MixedPredictor]

    @property
    def trend(self) -> pd.Series:
        """The trend mu(t), which has seen the series up to t - 1. In a MAR it is constant."""
        y, sample = self._view.y, self._view.predictor.sample
        mean = np.mean([process.filter(f)[1][:-1] for process, f in self._fits()], axis=0)
        return like(y, sample.spread(mean, len(y), sample.seen)).rename("trend")

    @property
    def noncausal(self) -> pd.Series:
        """The bubble u(t) = phi(L) z(t): the part of the series that builds up to future shocks.

        It is in the series' units, and NaN on each stretch's first `lags` dates. With no leads it
        is just the shock.
        """
        return like(self._view.y, self._noncausal_draws().mean(axis=0)).rename("noncausal")

    @property
    def fundamental(self) -> pd.Series:
        """The series less its bubble, y - u, to which it falls if the bubble bursts."""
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
        """Simulate the series `h` steps ahead, with Student-t shocks, given its last values.

        A posterior shares the paths among 200 of its draws, each with its own last state.

        Parameters
        ----------
        h
            The number of steps.
        draws
            The number of simulated paths.
        seed
            An integer or a NumPy generator, for repeatable results.
        method
            How future shocks are drawn. "pivot" is an importance sampler that stays right inside a
            bubble. "exact" inverts the exact density, for one lead. "lls" is the sampler of Lanne,
            Luoto and Saikkonen (2012), which calls a crash certain inside a large bubble; it warns
            when it goes wrong.
        exog
            The next `h` values of the regressors. `X=` is another name for it.
        pool
            Whether to mix in paths of an ARIMA-GARCH, which has no bubble. The model's share is
            learned from how well each forecast past dates out of sample, and the summary shows it.
            Use it on real prices, which crash less often than the model says.
        dates
            The `h` dates to forecast, if they do not continue the sample's calendar.
        parameter_uncertainty
            Share a QML forecast's paths among 200 draws from the estimate's normal law.

        Returns
        -------
        BubbleForecast
            The paths, with `crash_probability()`, `interval()`, `plot()` and `plot_density()`.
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
        """The exact density of the next observation, for a model with one lead.

        Parameters
        ----------
        values
            The points at which to evaluate it.
        exog
            The next value of the regressors. `X=` is another name for it.

        Returns
        -------
        Series
            The density at each of `values`.
        """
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
        """For each date, the probability that a bubble peaks within `horizon` steps.

        A bubble builds up to a large shock, and peaks when it comes. The parameters have seen the
        whole sample, so this is hindsight. The model's `real_time_warning` uses no later data.

        Parameters
        ----------
        horizon
            The steps within which the bubble peaks.
        size
            The least shock that counts as a bubble, in the series' units. By default the 99.5%
            quantile of the shocks. A negative size asks for a downward bubble.
        seed
            An integer or a NumPy generator, for repeatable results.

        Returns
        -------
        BubbleWarning
            The `probability` by date, with `episodes()` and `plot()`.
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
        """The evidence for this model's leads, against ARIMA models, which look only back.

        The rivals are those of `select_order`. A posterior is judged at its best draw.

        Returns
        -------
        Direction
            The `strength` of the evidence, and the `table` of models behind it.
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
        """Test whether extreme residuals come in runs, as when a lag is mistaken for a lead.

        Parameters
        ----------
        quantile
            Residuals whose absolute value is above this quantile count as extreme.

        Returns
        -------
        TestResult
            A small `pvalue` says that extremes cluster. Changing volatility does that too.
        """
        return extreme_clustering(self.residuals, quantile=quantile)

    def plot(self, *, ax: Target = None, figsize: Size = None) -> Figure:
        """The series with its trend and its value without the bubble, above the bubble.

        Parameters
        ----------
        ax
            Two Matplotlib axes to draw on. By default a new figure.
        figsize
            A new figure's width and height in inches.

        Returns
        -------
        Figure
            The Matplotlib figure.
        """
        y, band = self._view.y, None
        if self.kind != "qml":
            band = pd.DataFrame(
                np.quantile(self._noncausal_draws(), [0.025, 0.975], axis=0).T, y.index
            )
        return plots.components(
            y, self.trend, self.noncausal, band, bool(self._view.predictor.order[1]), ax, figsize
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
        has_leads = self._view.predictor.order[1] > 0
        return Exhibits(
            tables=lambda: {
                "trend": self.trend,
                "noncausal": self.noncausal,
                "fundamental": self.fundamental,
            },
            residual_tests={"extreme_clustering": lambda fit: extreme_clustering(fit.residuals)},
            tests={"direction": self.direction} if has_leads else {},
            forecast_options={"pool": True},
            alarm=(lambda seed: self.bubble_warning(seed=seed)) if has_leads else None,
        )

    def _review(self) -> list[str]:
        predictor, processes = self._view.predictor, [p for p, _ in self._fits(40)]
        nu, fixed = float(self._point["nu"]), self._view.problem.table.fixed
        warnings = fit_warnings(predictor.sample, processes, nu, predictor.has_trend)
        # Leads that the user has fixed are an assumption, and no finding.
        if any(f"psi[{j + 1}]" not in fixed for j in range(predictor.order[1])):
            warnings += direction_warnings(self.direction())
        return warnings


class MixedFit(MixedResult[ModelT], QMLResult[ModelT]):
    """A quasi-maximum likelihood (QML) fit of MAR or MARST. `optima` lists its rival peaks."""

    def _remarks(self) -> list[str]:
        remarks = [glossary(self.params.index), *super()._remarks()]
        if "beta" not in self.boundary or self._point["beta"] >= 1e-3:
            return remarks
        advice = 'With beta at zero the trend is a line. Use fixed={"beta": 0}.'
        if self._is_level():
            advice = 'With beta at zero the trend is a level line. Use MAR, or fixed={"beta": 0}.'
        return [*remarks, advice]

    def _is_level(self) -> bool:
        """Whether a MAR fits as well, with roots that it would not warn of."""
        predictor = self._fitted_view.predictor
        level = find_optima(predictor.sample, *predictor.order, fixed=NO_TREND)[0]
        is_stationary = largest_root(level.process) < root_limit(len(predictor.sample), False)
        return is_stationary and 2 * (self.loglik - level.loglik) < np.log(self.nobs)


class MixedPosterior(MixedResult[ModelT], Posterior[ModelT]):
    """A posterior of MAR or MARST."""

    def summary(self) -> Summary:
        """Means, standard deviations, 95% intervals, diagnostics, and every warning.

        Returns
        -------
        Summary
            It prints as text, and has `to_latex()`, `to_markdown()` and `to_frame()`.
        """
        summary = super().summary()
        return replace(summary, remarks=[glossary(self.params.index), *summary.remarks])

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
