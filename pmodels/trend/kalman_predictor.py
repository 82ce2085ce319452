"""The state-space trend run on numbers."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pmodels.core.data.frames import Data
from pmodels.core.numerics.one_step import OneStep, standard_noise
from pmodels.core.spec.constraints import symmetric
from pmodels.core.spec.parameters import Values
from pmodels.core.spec.predictor import ForecastRequest
from pmodels.trend.filter import System
from pmodels.trend.invertibility import Response
from pmodels.trend.kalman import DIFFUSE
from pmodels.trend.predictor import TrendPredictor


class KalmanRun(NamedTuple):
    """The outputs of `StateSpaceLikelihood.paths`. `kalman.py` defines them."""

    terms: np.ndarray
    means: np.ndarray
    variances: np.ndarray
    start: np.ndarray
    mu: np.ndarray
    beta: np.ndarray
    base: np.ndarray
    q: np.ndarray


@dataclass(frozen=True, eq=False)
class StateSpacePredictor(TrendPredictor):
    """The filter of `StateSpaceTrend`."""

    def run(self, values: Values) -> KalmanRun:
        """One pass of the Kalman filter."""
        return KalmanRun(*self.likelihood.evaluate("paths", self.data, values))

    def components(self, values: Values) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        _, means, _, _, mu, beta, *_ = self.run(values)
        return means[:, None], mu, beta[:, None]

    def one_step(self, values: Values) -> OneStep:
        _, means, variances, start, mu, beta, base, q = self.run(values)
        errors = self.data["y"] - mu - np.outer(np.r_[start, means[:-1]], beta)
        scale = np.sqrt(np.diag(base) + np.outer(np.r_[DIFFUSE * q, variances[:-1]], beta**2))
        covariance = _steady_state(beta, base, q)[1]
        sd = np.sqrt(np.diag(covariance))
        errors = np.where(self.scored_cells, errors, np.nan)
        return OneStep(errors, scale, correlation=covariance / np.outer(sd, sd))

    def response(self, values: Values) -> Response:
        """In its steady state the filter is a linear observation-driven one."""
        start, mu, beta, base, q = self.run(values)[3:]
        _, covariance, gain = _steady_state(beta, base, q)
        sd, no_lags = np.sqrt(np.diag(covariance)), np.zeros((0, len(mu), 1))
        system = System(
            start[None], mu, beta[:, None], (gain * sd**2)[None], np.zeros(1), no_lags, sd
        )
        return Response("linear", {}, system, np.zeros((1, len(mu))))

    def simulate(
        self, values: Values, n: int, rng: np.random.Generator, regressors: Data | None = None
    ) -> np.ndarray:
        start, mu, beta, _, q = self.run(values)[3:]
        state = start + np.sqrt(q) * np.r_[0.0, rng.standard_normal(n - 1).cumsum()]
        noise = standard_noise((n, len(mu)), np.inf, rng, symmetric(values["Sigma"], len(mu)))
        return mu + np.outer(state, beta) + noise

    def forecast(self, request: ForecastRequest) -> np.ndarray:
        draws, h, paths, rng = request.draws, request.h, request.paths, request.rng
        futures = []
        for values in draws:
            _, means, variances, _, mu, beta, base, q = self.run(values)
            steady, covariance, gain = _steady_state(beta, base, q)
            if request.resample:
                pool = self.one_step(values).errors[self.scored_cells.all(axis=1)]
                errors = rng.choice(pool - pool.mean(axis=0), (paths, h))
            else:
                errors = standard_noise((paths, h, len(mu)), np.inf, rng, covariance)
            # The errors carry the steady state's uncertainty. A gap at the end adds to it.
            last = rng.normal(means[-1], np.sqrt(max(variances[-1] - steady, 0.0)), (paths, 1))
            state = last + np.cumsum(errors @ gain, axis=1) - errors @ gain
            futures.append(mu + state[..., None] * beta + errors)
        return np.concatenate(futures)


def _steady_state(
    beta: np.ndarray, base: np.ndarray, q: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """The limits of the filtered variance, of the errors' covariance and of the Kalman gain."""
    s = beta @ np.linalg.solve(base, beta)
    predicted = (q + np.sqrt(q * q + 4 * q * max(1 - q * s, 0.0) / s)) / 2
    covariance = base + (predicted - q) * np.outer(beta, beta)
    return predicted - q, covariance, predicted * np.linalg.solve(covariance, beta)
