"""Mixed causal-noncausal autoregressions, stationary (MAR) or about a stochastic trend (MARST).

A lead polynomial makes the series build up towards a future shock. With heavy tails, a large shock
is preceded by an explosive rise and followed by a crash: a bubble.
"""

from dataclasses import replace
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd

from pmodels.bubbles.estimation.order import checked_order, checked_sample
from pmodels.bubbles.estimation.parameters import mixed_blocks, starting_values
from pmodels.bubbles.estimation.search import NO_TREND, Optimum, find_optima
from pmodels.bubbles.forecasting import real_time
from pmodels.bubbles.forecasting.alarm import BubbleWarning
from pmodels.bubbles.forecasting.fall import Fall
from pmodels.bubbles.forecasting.track_record import TrackRecord, track_record
from pmodels.bubbles.predictor import MixedPredictor
from pmodels.bubbles.process.charts import mixed_charts
from pmodels.bubbles.process.dynamics import Process
from pmodels.bubbles.process.kernels import is_invertible
from pmodels.bubbles.process.likelihood import MixedLikelihood
from pmodels.bubbles.results import MixedFit, MixedPosterior
from pmodels.core.data.frames import (
    Data,
    Date,
    require_independent,
)
from pmodels.core.data.regressors import Design, regression_data
from pmodels.core.errors import InputError
from pmodels.core.inference.estimation import QMLSettings
from pmodels.core.limits import check_size
from pmodels.core.numerics.ops import Engine
from pmodels.core.regressor_model import RegressorModel
from pmodels.core.spec.charts import Chart
from pmodels.core.spec.parameters import Parameter, Values
from pmodels.core.spec.priors import Priors
from pmodels.report.analysis import collecting
from qml.inference import Estimate
from qml.types import ByLabel, Seed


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
        lags, leads = checked_order(lags, leads)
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
            deviation of the changes over `h` steps before `start`. If the series is a natural log,
            a fall of 10% in the price is `drop=-np.log(0.9)`.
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
        return mixed_blocks(self._sample, self.order, self._has_trend, self._design.names)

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
        return starting_values(self._optima, self._table.blocks)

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


class MAR(MixedModel):
    """A stationary series with bubbles: a mixed causal-noncausal autoregression.

        y(t) = const + gamma' x(t) + z(t),    psi(1/L) phi(L) z(t) = eps(t)

    L is the lag operator. phi(L) = 1 - phi[1] L - ... looks back, so a shock fades after it comes.
    psi(1/L) = 1 - psi[1] / L - ... looks forward, so the series builds up to a shock before it
    comes, and then falls. eps / sigma is Student-t with nu degrees of freedom. For a series with
    a trend, such as a price, use `MARST`.

    Parameters
    ----------
    y
        One series. Where it or a regressor has a gap, the shocks that touch the gap are not scored.
    lags, leads
        The orders of phi and psi, at most 12 together. With no leads there is no bubble.
        `pmodels.bubbles.select_order` chooses them, and says whether the data support leads.
    exog
        Regressors x, with no constant. `X=` is another name for it.
    priors
        Priors by label, such as `{"nu": pm.Gamma.dist(2, 0.5)}`. `model.priors` lists them all.
    fixed
        Values to hold by label, such as `{"nu": 3}`. The labels are `phi[1]`, `psi[1]`, `sigma`,
        `nu`, `const` and `gamma[x]`.
    engine
        "op" runs the compiled filter, and "scan" its slower definition, which gives the same.

    Examples
    --------
    >>> import pmodels
    >>> oil = pmodels.datasets.crude()
    >>> est = pmodels.MAR(oil["brent"] - oil["wti"], lags=1, leads=1).qml()
    >>> evidence = est.direction()  # do the leads beat models that only look back?
    >>> bubble = est.noncausal

    References
    ----------
    Lanne and Saikkonen (2011), Noncausal autoregressions for economic time series.
    """


class MARST(MixedModel):
    """A mixed autoregression with a stochastic trend. Its leads, if any, make bubbles.

        y(t) = mu(t) + gamma' x(t) + z(t),    psi(1/L) phi(L) z(t) = eps(t)
        mu(t+1) = delta + mu(t) + beta eps(t - leads),    mu(1) = const

    L is the lag operator. phi(L) looks back, and psi(1/L) looks forward, so the series builds up
    to a large shock and then falls. eps / sigma is Student-t with nu degrees of freedom. The trend
    mu drifts by delta, and keeps a share beta of each shock for good. It crosses a gap as if the
    series had moved along a straight line. With no lags, no leads and beta = 1, y is a random walk.

    Parameters
    ----------
    y
        One series. Where it or a regressor has a gap, the shocks that touch the gap are not scored.
    lags, leads
        The orders of phi and psi, at most 12 together. With no leads there is no bubble.
        `pmodels.bubbles.select_order` chooses them, and says whether the data support leads.
    exog
        Regressors x, with no constant. `X=` is another name for it.
    priors
        Priors by label, such as `{"nu": pm.Gamma.dist(2, 0.5)}`. `model.priors` lists them all.
    fixed
        Values to hold by label, such as `{"nu": 3}`. The labels are `phi[1]`, `psi[1]`, `sigma`,
        `nu`, `const`, `beta`, `delta` and `gamma[x]`.
    engine
        "op" runs the compiled filter, and "scan" its slower definition, which gives the same.

    Examples
    --------
    >>> import numpy as np
    >>> import pmodels
    >>> brent = np.exp(pmodels.datasets.crude()["brent"] / 10)  # dollars a barrel
    >>> est = pmodels.MARST(brent, lags=1, leads=1).qml()
    >>> evidence = est.direction()  # do the leads beat models that only look back?
    >>> risk = est.forecast(3, pool=True, seed=1).crash_probability(percent=10)

    References
    ----------
    Mingoli (2024), Modeling common bubbles: a mixed causal non-causal dynamic factor model.
    """

    _has_trend = True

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
        super().__init__(y, lags, leads, exog, priors=priors, fixed=fixed, engine=engine)
        table = self._table
        if all(x in table.fixed for x in table.labels if x.startswith(("phi", "psi", "beta"))):
            table.checked(dict.fromkeys(table.labels, 1.0) | table.fixed, "fixed")

    def _estimate(self, settings: QMLSettings) -> Estimate:
        estimate = super()._estimate(settings)
        # const rests on the first few dates, and the fit makes their scores vanish. That shrinks
        # its sandwich error towards zero, so the Hessian's is kept as a floor.
        i = estimate.params.index.get_loc("const")
        covariances = {kind: matrix.copy() for kind, matrix in estimate.covariances.items()}
        for matrix in covariances.values():
            matrix[i, i] = np.maximum(matrix[i, i], estimate.covariances["hessian"][i, i])
        return replace(estimate, covariances=covariances)

    @staticmethod
    def _joint_violation(values: Values) -> str:
        process = Process.of(values)
        if is_invertible(process.phi, process.psi, process.beta):
            return ""
        return f"beta = {process.beta:g} is too large for an invertible filter at this phi and psi"
