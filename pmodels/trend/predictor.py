"""The observation-driven trend run on numbers, and what either trend model gives its results."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from pmodels.core.data.frames import Data
from pmodels.core.limits import check_size
from pmodels.core.numerics.one_step import Innovations, OneStep, standard_noise
from pmodels.core.spec.constraints import symmetric
from pmodels.core.spec.parameters import Values
from pmodels.core.spec.predictor import ForecastRequest, Predictor
from pmodels.trend import updates
from pmodels.trend.filter import System
from pmodels.trend.invertibility import Response, largest_root
from pmodels.trend.likelihood import LoadedLikelihood, TrendLikelihood
from pmodels.trend.sample import TrendSample
from pmodels.trend.simulation import autoregress, continue_paths, dense

_UNIT_ROOT = 25  # T (1 - root), a little beyond its 1% Dickey-Fuller critical value
_WEAK_PULL = 0.35  # 1 - root, beyond which no sample is too short to tell cycle from trend
_AUTO = "CommonTrend.auto(y)"


@dataclass(frozen=True, eq=False)
class TrendPredictor(Predictor):
    """A trend model on its sample. `data` are the arrays that `likelihood` reads."""

    sample: TrendSample
    scored_cells: np.ndarray
    data: Values
    likelihood: LoadedLikelihood

    @property
    def integrated(self) -> bool:
        return True

    @property
    def remedies(self) -> Mapping[str, str]:
        heavy = f'Use CommonTrend with innovations="student_t" and volatility="garch", or {_AUTO}.'
        mended = ["tail weight", "volatility clustering", "CUSUM of squares"]
        return dict.fromkeys(mended, heavy) | {"autocorrelation": self.cycle_remedy}

    @property
    def cycle_remedy(self) -> str:
        """What to do if the residuals or the trend's steps can be predicted."""
        return f"Use {_AUTO}, which gives the cycle the lags that it needs."

    @property
    def trend_remedy(self) -> str:
        """What to do if the cycle takes the trend's place."""
        return self.cycle_remedy

    @abstractmethod
    def components(self, values: Values) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The trend f(t + 1) as (T, r), mu and beta."""

    @abstractmethod
    def response(self, values: Values) -> Response:
        """How the filter responds to shocks."""

    def cycle_is_a_trend(self, values: Values) -> bool:
        """Whether the cycle has a unit root along beta, as far as T dates can tell."""
        return False

    def volatility(self, values: Values) -> np.ndarray:
        """The standard deviation of each prediction error, given the dates before it."""
        return np.broadcast_to(self.one_step(values).scale, self.y.shape)


class FilterRun(NamedTuple):
    """u(t), f(t + 1) and e(t) for T dates, the GARCH factors for T + 1, and the matrices."""

    innovations: np.ndarray
    trend: np.ndarray
    deviations: np.ndarray
    factors: np.ndarray
    system: System

    @property
    def sd(self) -> np.ndarray:
        """The standard deviation of each u(t), given the dates before it."""
        return self.system.sd * np.sqrt(self.factors[:-1])


@dataclass(frozen=True, eq=False)
class CommonTrendPredictor(TrendPredictor):
    """The filter of `CommonTrend`.

    Attributes
    ----------
    refit
        (data, a start, whether the loadings are estimated jointly, whether to search widely) ->
        the permanent parts by QML on those data.
    """

    likelihood: TrendLikelihood
    innovations: Innovations
    refit: Callable[[pd.DataFrame, Values, bool, bool], np.ndarray]

    @property
    def remedies(self) -> Mapping[str, str]:
        remedies = {"autocorrelation": self.cycle_remedy}
        absent = []
        if self.innovations == "normal":
            absent.append('innovations="student_t"')
            remedies["skew"] = f"Use {absent[-1]}, under which a few outliers are no surprise."
        if self.likelihood.volatility == "constant":
            absent.append('volatility="garch"')
            remedies["volatility clustering"] = remedies["CUSUM of squares"] = f"Use {absent[-1]}."
        if absent:
            remedies["tail weight"] = f"Use {' and '.join(absent)}."
        return remedies

    @property
    def cycle_remedy(self) -> str:
        lags, var = self.likelihood.lags, self.likelihood.var
        if not lags:
            return f'Add lags, as with lags=1 and var="spread", or let {_AUTO} choose.'
        if var in ("scalar", "diagonal"):
            return (
                f'With var="{var}" the common level has the persistence of the spreads: use '
                f'var="spread", perhaps with more lags, or let {_AUTO} choose.'
            )
        return f"Try lags={lags + 1}" + (' or var="full".' if var == "spread" else ".")

    @property
    def trend_remedy(self) -> str:
        if self.likelihood.var in ("scalar", "diagonal"):
            return self.cycle_remedy
        return 'Keep the cycle out of the common level, by var="spread" with common_lags=0.'

    def filter(self, values: Values) -> FilterRun:
        """One pass over the sample."""
        outputs, size = self.likelihood.evaluate("paths", self.data, values), len(System._fields)
        u, trend, deviations, *later = outputs[size:]
        factors = np.broadcast_to(1.0, (len(u) + 1, u.shape[1]))
        if later:
            factors = np.vstack([factors[:1], *later])
        return FilterRun(u, trend, deviations, factors, System(*outputs[:size]))

    def system(self, values: Values) -> System:
        """The filter's matrices."""
        return System(*self.likelihood.evaluate("system", self.data, values))

    def cycle_is_a_trend(self, values: Values) -> bool:
        # The pull back to the trend is the least size of (I - A(1) - ... - A(p)) beta x over that
        # of beta x, in the metric of inv(Sigma).
        system, k = self.system(values), self.y.shape[1]
        factor = np.linalg.cholesky(symmetric(values["Sigma"], k))
        pulled = system.beta - dense(system.ar).sum(axis=0) @ system.beta
        plain, pulled = (np.linalg.solve(factor, x) for x in (system.beta, pulled))
        pull = np.linalg.norm(pulled @ np.linalg.inv(np.linalg.qr(plain)[1]), -2)
        margin = min(_UNIT_ROOT / len(self.y), _WEAK_PULL)
        # A full VAR's unit root need not lie exactly along beta, once beta has lost its meaning.
        if self.likelihood.var == "full" and margin <= pull < _WEAK_PULL:
            return largest_root(system.ar) > 1 - margin
        return bool(pull < margin)

    def components(self, values: Values) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        run = self.filter(values)
        return run.trend, run.system.mu, run.system.beta

    def response(self, values: Values) -> Response:
        run = self.filter(values)
        is_idle = np.isnan(self.data["y"])
        if self.likelihood.fills_gaps:
            is_idle = is_idle.all(axis=1, keepdims=True)
        z = np.where(is_idle, np.nan, run.innovations / run.sd)
        return Response(self.likelihood.update, values, run.system, z)

    def volatility(self, values: Values) -> np.ndarray:
        return self.filter(values).sd

    def one_step(self, values: Values) -> OneStep:
        run, nu = self.filter(values), float(values.get("nu", np.inf))
        sd = run.system.sd
        return OneStep(
            errors=np.where(self.scored_cells, run.innovations, np.nan),
            scale=(run.sd if self.likelihood.garch(values) else sd) * np.sqrt(1 - 2 / nu),
            nu=nu,
            correlation=symmetric(values["Sigma"], len(sd)) / np.outer(sd, sd),
        )

    def _shocks(
        self, values: Values, size: tuple[int, ...], rng: np.random.Generator
    ) -> np.ndarray:
        k, nu = self.y.shape[1], float(values.get("nu", np.inf))
        return standard_noise((*size, k), nu, rng, symmetric(values["Sigma"], k) * (1 - 2 / nu))

    def _score(self, u: np.ndarray, sd: np.ndarray, values: Values) -> np.ndarray:
        return updates.value_and_slope(self.likelihood.update, u / sd, values)[0] / sd

    def _resampled(
        self,
        u: np.ndarray,
        sd: np.ndarray,
        values: Values,
        size: tuple[int, ...],
        rng: np.random.Generator,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Shocks from the sample's u, and the mean of s(u). In the model both have mean zero."""
        pool = u[self.scored_cells.all(axis=1)]
        pool = pool - pool.mean(axis=0)
        return rng.choice(pool, size), self._score(pool, sd, values).mean(axis=0)

    def simulate(
        self, values: Values, n: int, rng: np.random.Generator, regressors: Data | None = None
    ) -> np.ndarray:
        system = self.system(values)
        u = self._shocks(values, (n,), rng)
        s = self._score(u, system.sd, values)
        if garch := self.likelihood.garch(values):
            scale = system.sd * garch.cluster((u / system.sd).T).T / u
            u, s = scale * u, scale * s
        moves = system.omega + s @ system.gain.T
        trend = system.start + np.cumsum(moves, axis=0) - moves
        return system.mu + trend @ system.beta.T + autoregress(u, np.array(dense(system.ar)))

    def forecast(self, request: ForecastRequest) -> np.ndarray:
        draws, h, paths, rng = request.draws, request.h, request.paths, request.rng
        y, p = self.data["y"], self.likelihood.lags
        end = np.flatnonzero(np.isfinite(y).all(axis=1))[-1] + 1
        size, k = (len(y) - end + h, paths), y.shape[1]
        check_size("draws x (h + dates in the last gap)", len(draws) * size[0] * paths * k, "cells")
        systems, pasts, factors, pools = [], np.zeros((len(draws), p, k)), [], []
        for values, past in zip(draws, pasts, strict=True):
            run = self.filter(values)
            systems.append(run.system._replace(start=run.trend[end - 1].copy()))
            past[:end] = run.deviations[:end][::-1][:p]
            factors.append(run.factors[end].copy())
            if request.resample:
                pools.append(
                    self._resampled(
                        run.innovations / np.sqrt(run.factors[:-1]),
                        run.system.sd,
                        values,
                        size,
                        rng,
                    )
                )
        system = System(*map(np.array, zip(*systems, strict=True)))
        stacked = {
            name: np.reshape([x[name] for x in draws], (len(draws), 1, -1)) for name in draws[0]
        }
        offset = np.zeros(k)
        if request.resample:
            shocks = np.stack([pool[0] for pool in pools], axis=1)
            offset = np.array([pool[1] for pool in pools])[:, None]
        else:
            shocks = np.stack([self._shocks(values, size, rng) for values in draws], axis=1)
        futures = continue_paths(
            system,
            pasts,
            lambda u: self._score(u, system.sd[:, None], stacked) - offset,
            shocks,
            np.array([symmetric(values["Sigma"], k) for values in draws]),
            y[end:],
            self.likelihood.garch(stacked),
            np.array(factors)[:, None],
        )
        return futures[-h:].reshape(h, -1, k).swapaxes(0, 1)
