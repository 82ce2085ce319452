"""The observation-driven trend run on numbers, and what either trend model gives its results."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from pmodels.core.data.frames import Data
from pmodels.core.limits import check_size
from pmodels.core.numerics.one_step import OneStep, standard_noise
from pmodels.core.spec.constraints import symmetric
from pmodels.core.spec.parameters import Values
from pmodels.core.spec.predictor import ForecastRequest, Predictor
from pmodels.trend import updates
from pmodels.trend.filter import System
from pmodels.trend.invertibility import Response
from pmodels.trend.likelihood import LoadedLikelihood, TrendLikelihood
from pmodels.trend.sample import TrendSample
from pmodels.trend.simulation import autoregress, continue_paths, dense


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

    @abstractmethod
    def components(self, values: Values) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The trend f(t + 1) as (T, r), mu and beta."""

    @abstractmethod
    def response(self, values: Values) -> Response:
        """How the filter responds to shocks."""


@dataclass(frozen=True, eq=False)
class CommonTrendPredictor(TrendPredictor):
    """The filter of `CommonTrend`."""

    likelihood: TrendLikelihood

    def filter(self, values: Values) -> tuple[np.ndarray, np.ndarray, np.ndarray, System]:
        """u(t), f(t + 1), e(t) and the matrices."""
        innovations, trend, deviations, *system = self.likelihood.evaluate(
            "paths", self.data, values
        )
        return innovations, trend, deviations, System(*system)

    def components(self, values: Values) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        _, trend, _, system = self.filter(values)
        return trend, system.mu, system.beta

    def response(self, values: Values) -> Response:
        u, _, _, system = self.filter(values)
        z = np.where(np.isnan(self.data["y"]), np.nan, u / system.sd)
        return Response(self.likelihood.update, values, system, z)

    def one_step(self, values: Values) -> OneStep:
        u, _, _, system = self.filter(values)
        nu, covariance = float(values.get("nu", np.inf)), symmetric(values["Sigma"], u.shape[1])
        return OneStep(
            errors=np.where(self.scored_cells, u, np.nan),
            scale=system.sd * np.sqrt(1 - 2 / nu),
            nu=nu,
            correlation=covariance / np.outer(system.sd, system.sd),
        )

    def _shocks(
        self, values: Values, size: tuple[int, ...], rng: np.random.Generator
    ) -> np.ndarray:
        k, nu = self.y.shape[1], float(values.get("nu", np.inf))
        return standard_noise((*size, k), nu, rng, symmetric(values["Sigma"], k) * (1 - 2 / nu))

    def _score(self, u: np.ndarray, sd: np.ndarray, values: Values) -> np.ndarray:
        return updates.value_and_slope(self.likelihood.update, u / sd, values)[0] / sd

    def simulate(
        self, values: Values, n: int, rng: np.random.Generator, regressors: Data | None = None
    ) -> np.ndarray:
        system, u = (
            System(*self.likelihood.evaluate("system", self.data, values)),
            self._shocks(values, (n,), rng),
        )
        moves = system.omega + self._score(u, system.sd, values) @ system.gain.T
        trend = system.start + np.cumsum(moves, axis=0) - moves
        return system.mu + trend @ system.beta.T + autoregress(u, np.array(dense(system.ar)))

    def forecast(self, request: ForecastRequest) -> np.ndarray:
        draws, h, paths, rng = request.draws, request.h, request.paths, request.rng
        y, p = self.data["y"], self.likelihood.lags
        end = np.flatnonzero(np.isfinite(y).all(axis=1))[-1] + 1
        size, k = (len(y) - end + h, paths), y.shape[1]
        check_size("draws x (h + dates in the last gap)", len(draws) * size[0] * paths * k, "cells")
        systems, pasts = [], np.zeros((len(draws), p, k))
        for values, past in zip(draws, pasts, strict=True):
            u, trend, deviations, system = self.filter(values)
            systems.append(system._replace(start=trend[end - 1].copy()))
            past[:end] = deviations[:end][::-1][:p]
        system = System(*map(np.array, zip(*systems, strict=True)))
        stacked = {name: np.array([x[name] for x in draws])[:, None, None] for name in draws[0]}
        offset = np.zeros(k)
        if request.resample:
            # The model says that u and s(u) have mean zero, so the resampled ones must too.
            pool = u[self.scored_cells.all(axis=1)]
            pool = pool - pool.mean(axis=0)
            offset = self._score(pool, system.sd[0], draws[0]).mean(axis=0)
            shocks = rng.choice(pool, size)[:, None]
        else:
            shocks = np.stack([self._shocks(values, size, rng) for values in draws], axis=1)
        futures = continue_paths(
            system,
            pasts,
            lambda u: self._score(u, system.sd[:, None], stacked) - offset,
            shocks,
            np.array([symmetric(values["Sigma"], k) for values in draws]),
            y[end:],
        )
        return futures[-h:].reshape(h, -1, k).swapaxes(0, 1)
