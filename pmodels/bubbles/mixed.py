"""What MAR and MARST share: their data, parameters, search and out-of-sample records."""

from dataclasses import replace
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd

from pmodels.bubbles.estimation.objectives import NU_MAX, NU_MIN
from pmodels.bubbles.estimation.order import MOST_ORDER, checked_sample
from pmodels.bubbles.estimation.search import NO_TREND, Optimum, find_optima, typical_step
from pmodels.bubbles.forecasting import real_time
from pmodels.bubbles.forecasting.alarm import BubbleWarning
from pmodels.bubbles.forecasting.fall import Fall
from pmodels.bubbles.forecasting.track_record import TrackRecord, track_record
from pmodels.bubbles.predictor import MixedPredictor
from pmodels.bubbles.process.charts import mixed_charts
from pmodels.bubbles.process.dynamics import Process
from pmodels.bubbles.process.likelihood import MixedLikelihood
from pmodels.bubbles.results import MixedFit, MixedPosterior
from pmodels.core.data.frames import (
    Data,
    Date,
    require_independent,
)
from pmodels.core.data.regressors import Design, regression_data
from pmodels.core.errors import InputError, check_count
from pmodels.core.inference.estimation import QMLSettings
from pmodels.core.limits import check_size
from pmodels.core.numerics.ops import Engine
from pmodels.core.regressor_model import RegressorModel
from pmodels.core.spec.charts import Chart
from pmodels.core.spec.constraints import Stationary
from pmodels.core.spec.parameters import Parameter, Values
from pmodels.core.spec.priors import Prior, Priors
from pmodels.report.analysis import collecting
from qml.inference import Estimate
from qml.types import ByLabel, Seed

_MOST_STARTS = 5


class MixedModel(RegressorModel[MixedFit["MixedModel"], MixedPosterior["MixedModel"]]):
    """What MAR and MARST share. They differ in whether the trend moves."""

    _dated = ("y", "exog")
    _has_trend: ClassVar[bool] = False

    def __init__(
        self,
        y: Data,
        lags: int = 1,
        leads: int = 1,
        exog: Data | None = None,
        *,
        priors: Priors | None = None,
        fixed: ByLabel | None = None,
        engine: Engine = "op",
    ) -> None:
        y, exog = regression_data(y, exog, intercept=False, allow_missing=True, name="exog")
        lags, leads = check_count("lags", lags), check_count("leads", leads)
        if lags + leads > MOST_ORDER:
            raise InputError(
                f"lags + leads is {lags + leads}, above the limit of {MOST_ORDER}: every "
                "split of the dynamics into lags and leads is tried, and each term doubles them."
            )
        columns = pd.concat([exog, y], axis=1)
        if columns.columns.has_duplicates:
            raise InputError(f"y and a regressor are both named {y.name!r}. Rename one.")
        self._sample = checked_sample(
            y, exog, lags + leads, f"for {lags} lag(s) and {leads} lead(s)"
        )
        require_independent(columns)
        self._design, self._order, self._engine = (
            Design(y.index, exog, keyword="exog"),
            (lags, leads),
            engine,
        )
        structure = {"lags": lags, "leads": leads, "exog": exog, "engine": engine}
        super().__init__(y=y, **structure, priors=priors, fixed=fixed)

    @property
    def order(self) -> tuple[int, int]:
        """(lags, leads)."""
        return self._order

    def real_time_warning(
        self,
        horizon: int = 3,
        size: float | None = None,
        *,
        start: Date | None = None,
        refit: int = 12,
        seed: Seed = None,
        n_jobs: int | None = None,
    ) -> BubbleWarning:
        """The probability of a coming bubble at each date, from what was known on that date.

        It is a result's `bubble_warning` without hindsight: the model is fitted by
        quasi-maximum likelihood to the data so far. The order is this model's throughout.

        Parameters
        ----------
        horizon
            The steps within which the bubble peaks.
        size
            The least shock that counts as a bubble, in the series' units. By default the 99.5%
            quantile of the shocks. A negative size asks for a downward bubble.
        start
            The first date to assess. By default the middle of the sample.
        refit
            The dates between fits.
        seed
            An integer or a NumPy generator, for repeatable results.
        n_jobs
            Worker processes for the fits. The result does not depend on it.

        Returns
        -------
        BubbleWarning
            The `probability` by date, with `episodes()` and `plot()`.
        """
        schedule = real_time.Schedule.of(self._y.index, start, None, refit, ahead=0)
        return real_time.warning(self._vintage, schedule, horizon, size, seed, n_jobs)

    def brier_test(
        self,
        start: Date | None = None,
        end: Date | None = None,
        *,
        refit: int = 12,
        seed: Seed = None,
        n_jobs: int | None = None,
        benchmark: real_time.BrierRival = "random_walk",
    ) -> real_time.BrierTest:
        """Score one-step forecasts out of sample against those of a simple benchmark.

        Each change is a fall, a rise or neither, by one standard deviation of the changes in the
        estimation window. The Brier score is the squared error of the three probabilities. Both
        models are fitted to earlier data alone, and regressors are taken as known.

        Parameters
        ----------
        start, end
            The first and the last date to forecast. By default the sample's second half.
        refit
            The dates between fits.
        seed
            An integer or a NumPy generator, for repeatable results.
        n_jobs
            Worker processes for the fits. The result does not depend on it.
        benchmark
            "random_walk", with drift and Student-t steps, or "arima" for the choice of
            `select_arima` at each refit.

        Returns
        -------
        BrierTest
            Both `scores`, and the Diebold-Mariano test. A negative statistic favours the model.
        """
        schedule = real_time.Schedule.of(self._y.index, start, end, refit, ahead=1)
        return real_time.brier_test(self._vintage, schedule, seed, n_jobs, benchmark)

    def track_record(
        self,
        h: int = 3,
        *,
        drop: float | None = None,
        percent: float | None = None,
        start: Date | None = None,
        end: Date | None = None,
        refit: int = 12,
        seed: Seed = None,
    ) -> TrackRecord:
        """The probability of a fall within `h` steps, from each past date, against what happened.

        It is given by this model, by an ARIMA-GARCH benchmark and by their pool, each from earlier
        data alone. The order is this model's throughout, and regressors are taken as known.

        Parameters
        ----------
        h
            The steps within which the fall must come.
        drop, percent
            The size of the fall, in the series' units or in percent. By default it is one standard
            deviation of the changes over `h` steps before `start`.
        start, end
            The first and the last date to forecast from. By default the sample's second half.
        refit
            The dates between fits.
        seed
            An integer or a NumPy generator, for repeatable results.

        Returns
        -------
        TrackRecord
            The probabilities by date in `table`, their `scores`, and `plot()`.
        """
        h, rng = check_size("h", h, "lags", 1), np.random.default_rng(seed)
        schedule = real_time.Schedule.of(self._y.index, start, end, refit, ahead=0)
        if drop is None and percent is None:
            drop = self._y.iloc[: schedule.blocks[0][0] + 1].diff(h).std()
            if not drop > 0:
                raise InputError(f"Too few changes over {h} steps come before start. Give drop=.")
        model, fall = (self._sample, self._refit, sum(self.order)), Fall(drop, percent)
        return track_record(*model, schedule, fall, h, rng, trend=self._has_trend)

    def _blocks(self) -> list[Parameter]:
        y, x = self._sample.y, self._sample.exog
        step, slopes = typical_step(y), 3 * y.std() / x.std(axis=0)
        level = y[0] if self._has_trend else np.median(y)
        reach = 3 * y.std() + slopes @ np.abs(x.mean(axis=0))
        blocks: list[Parameter] = [
            Stationary(name, Prior("Normal", sigma=1), range(1, order + 1), orders=[order])
            for name, order in zip(("phi", "psi"), self.order, strict=True)
        ]
        blocks += [
            Parameter("sigma", Prior("LogNormal", mu=np.log(step), sigma=2), lower=0.0),
            Parameter("nu", Prior("LogNormal", mu=np.log(4), sigma=1), lower=NU_MIN, upper=NU_MAX),
            Parameter("const", Prior("Normal", mu=level, sigma=reach)),
        ]
        if self._has_trend:
            blocks.append(Parameter("beta", Prior("HalfNormal", sigma=1), lower=0.0))
            blocks.append(Parameter("delta", Prior("Normal", sigma=2 * step)))
        if self._design.names:
            blocks.append(Parameter("gamma", Prior("Normal", sigma=slopes), self._design.names))
        return blocks

    def _likelihood(self) -> MixedLikelihood:
        return MixedLikelihood(self._has_trend, self._engine)

    def _arrays(self) -> Values:
        sample, size = self._sample, len(self._y)
        ends = sample.start, size - sample.rows.stop
        arrays = {"y": np.pad(sample.y, ends, "edge"), "age": np.arange(0.0, size) - sample.start}
        return arrays | (
            {"exog": np.pad(sample.exog, (ends, (0, 0)))} if self._design.names else {}
        )

    def _charts(self) -> list[Chart]:
        scored = np.isin(np.arange(len(self._y)), self._scored_rows() + self.order[1])
        own = mixed_charts(self._table, self._data["y"], scored, sum(self.order), self._starts())
        return [*super()._charts(), *own]

    def _scored_rows(self) -> np.ndarray:
        revealing = np.flatnonzero(self._sample.scored(sum(self.order)))
        return self._sample.start + revealing - self.order[1]

    def _observations(self) -> pd.Series:
        # However the order is split, the shocks map one to one onto the values after the first k.
        return self._y.iloc[self._scored_rows() + self.order[1]]

    @cached_property
    def _held(self) -> dict[str, np.ndarray | float]:
        """The search can hold whole blocks; `qml()` and `sample()` hold the rest."""
        fixed = self._table.fixed
        held: dict[str, np.ndarray | float] = {} if self._has_trend else dict(NO_TREND)
        for block in self._table.blocks:
            if block.labels and all(label in fixed for label in block.labels):
                held[block.name] = np.reshape([fixed[x] for x in block.labels], block.shape)[()]
        return held

    @cached_property
    def _optima(self) -> list[Optimum]:
        return find_optima(self._sample, *self.order, fixed=self._held)

    def _refit(self, rows: int) -> Process:
        """The estimate from the sample's first rows: by the search alone, if that can hold all."""
        if all(label.partition("[")[0] in self._held for label in self._table.fixed):
            return find_optima(self._sample[:rows], *self.order, fixed=self._held)[0].process
        with collecting([]):
            shorter = self._specification.between(0, self._sample.start + rows)
            return Process.from_labels(shorter.qml().params)

    def _starts(self) -> list[Values]:
        regular = [optimum for optimum in self._optima if optimum.converged] or self._optima
        starts = []
        for optimum in regular[:_MOST_STARTS]:
            # The graph's coordinates put the ends of each range at infinity.
            process = optimum.process
            inside = {"beta": max(process.beta, 1e-9), "nu": np.clip(process.nu, 0.501, 99.99)}
            numbers = vars(process) | inside
            starts.append(
                {block.name: np.array(numbers[block.name]) for block in self._table.blocks}
            )
        return starts

    def _estimate(self, settings: QMLSettings) -> Estimate:
        estimate, edge = super()._estimate(settings), self._optima[-1]
        is_all_free, gap = estimate.n_params == len(estimate.params), edge.loglik - estimate.loglik
        if not is_all_free or edge.converged or gap <= 2:
            return estimate
        higher = (
            f"The log-likelihood is {gap:.1f} higher at an edge of the parameter space (beta = "
            f"{edge.process.beta:.3g}, nu = {edge.process.nu:.3g}), where it has no regular "
            "maximum. This is the best regular one; the order may be wrong."
        )
        return replace(estimate, warnings=(*estimate.warnings, higher))

    def _predictor(self) -> MixedPredictor:
        return MixedPredictor(
            self._y, self._design, self.order, self._has_trend, self._sample, self._refit
        )

    def _vintage(self, known: int, until: int) -> real_time.Vintage:
        params, exog = self._specification.between(0, known).qml().params, self._design.X
        return real_time.Vintage.of(
            params, self._y.iloc[:until], None if exog is None else exog.iloc[:until]
        )
