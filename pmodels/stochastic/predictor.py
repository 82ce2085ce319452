"""The stochastic coefficient regression run on numbers."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pmodels.core.data.frames import Data, describe_date
from pmodels.core.data.regressors import Design
from pmodels.core.errors import InputError, listed, warn
from pmodels.core.numerics.one_step import Innovations, OneStep, standard_noise
from pmodels.core.numerics.volatility import Garch, Volatility
from pmodels.core.spec.parameters import Values
from pmodels.core.spec.predictor import ForecastRequest, Predictor
from pmodels.stochastic import kernels
from pmodels.stochastic.coefficients import RandomCoefficients
from pmodels.stochastic.processes import ERROR
from pmodels.stochastic.randomness import RandomnessResult, Variance, randomness_test
from pmodels.stochastic.smoother import StateSpace

Array = np.ndarray


@dataclass(frozen=True, eq=False)
class StochasticPredictor(Predictor):
    """By the Kalman filter."""

    design: Design
    coefficients: RandomCoefficients
    innovations: Innovations
    volatility: Volatility

    @property
    def remedies(self) -> Mapping[str, str]:
        own = self.coefficients
        p, q, _ = own.orders[ERROR]
        order = f"({p + 1}, {q})" if q else p + 1
        remedies = {"autocorrelation": f"Use errors={order} or more, or lags={own.lags + 1}."}
        if self.innovations == "normal":
            remedies["tail weight"] = 'Use innovations="student_t".'
        if self.volatility == "constant":
            remedies |= dict.fromkeys(
                ["volatility clustering", "CUSUM of squares"], 'Use volatility="garch".'
            )
        if fixed := [x for x in self.design.columns if x not in own.random]:
            random = (
                f"If the variance grows with the size of {listed(fixed)}, add it to stochastic=."
            )
            for name in ("tail weight", "volatility clustering"):
                remedies[name] = f"{remedies.get(name, '')} {random}".lstrip()
        return remedies

    def one_step(self, values: Values) -> OneStep:
        space, u = self.coefficients.space(values)
        run, scored, nu = space.filter(u), self.coefficients.scored, _nu(values)
        scale = np.sqrt(np.where(scored, run.variance * (1 - 2 / nu), 1.0))
        return OneStep(np.where(scored, run.innovations, np.nan), scale, nu)

    def simulate(
        self, values: Values, n: int, rng: np.random.Generator, regressors: Data | None = None
    ) -> Array:
        """Lags start at the sample's first values, and walks at their first smoothed ones.

        A date that lacks a regressor is NaN. Later ones go on as if it had been at its mean.
        """
        own, matrix = self.coefficients, self.design.for_simulation(regressors, n)
        space, u = own.space(values)
        state, walks = np.zeros(len(space.start)), own.layout.walks
        if own.diffuse:
            state[own.layout.heads[walks]] = space.moments(u, smoothed=True)[0][0, walks]
        first = own.observed.argmax()
        y = np.r_[self.y.to_numpy()[first - own.lags : first], np.full(n, np.nan)][:n]
        if n <= own.lags:
            return y
        gaps = np.isnan(matrix)
        filled = np.where(gaps, self.design.matrix[own.observed].mean(axis=0), matrix)
        noise = _noise(values, (1, n - own.lags), rng)
        path = self._generate(values, space, y, filled, noise, state, space.start, 1.0)[0]
        return np.where(gaps.any(axis=1) & np.isnan(y), np.nan, path)

    def forecast(self, request: ForecastRequest) -> Array:
        """If lags of the first new date are missing, the paths start before them."""
        own, h, start = self.coefficients, request.h, self._last_date_with_lags()
        y = np.r_[self.y.to_numpy(), np.full(h, np.nan)][start - own.lags :]
        matrix = np.vstack([self.design.matrix, self.design.future(request.regressors, h)])
        matrix, size = matrix[start - own.lags :], (request.paths, len(y) - own.lags)
        if np.isnan(matrix[own.lags :]).any():
            raise InputError("The forecast needs values of X that are missing near the end.")
        if np.isfinite(y[own.lags :]).any():
            warn(
                f"y is missing at {describe_date(self.y.index[start], self.y.index)}, among its "
                f"last {own.lags} lags. The forecast simulates it from earlier dates alone."
            )
        forecasts = []
        for values in request.draws:
            space, u = own.space(values)
            run = space.filter(u)
            if request.resample:
                past = (run.innovations * np.sqrt(run.precision))[own.scored]
                noise = request.rng.choice(past - past.mean(), size)
            else:
                noise = _noise(values, size, request.rng)
            last = run.states[start], run.covs[start], space.factors[start]
            forecasts.append(self._generate(values, space, y, matrix, noise, *last)[:, -h:])
        return np.vstack(forecasts)

    def randomness_test(self, lags: int, variance: Variance = "hac") -> RandomnessResult:
        """S1 if `lags` is 0, and otherwise S2, for the random regressors or else for all of X."""
        own = self.coefficients
        regressors = own.names[int(self.design.intercept) :]
        if not regressors:
            raise InputError(
                "The tests need a regressor: they cannot tell the intercept from the error."
            )
        tested = [x for x in own.random if x in regressors] or self.design.columns or regressors
        x = pd.DataFrame(own.design, columns=own.names)[tested]
        return randomness_test(own.least_squares[1], x, lags, variance, self.volatility == "garch")

    def _last_date_with_lags(self) -> int:
        """The last row, perhaps the one after the sample, whose lags of y are all observed."""
        lags, gaps = self.coefficients.lags, np.r_[0, self.y.isna().to_numpy().cumsum()]
        return int(np.flatnonzero(gaps[lags:] == gaps[: len(gaps) - lags])[-1]) + lags

    def _generate(
        self,
        values: Values,
        space: StateSpace,
        y: Array,
        matrix: Array,
        noise: Array,
        state: Array,
        cov: Array,
        factor: float,
    ) -> Array:
        """A copy of y for each row of `noise`, with its NaNs drawn from the model.

        y and the `matrix` of the constant and X begin with the lags of the first such date. The
        last three arguments are the filter's on that date.
        """
        own, paths = self.coefficients, np.tile(y, (len(noise), 1))
        rows = np.column_stack([own.with_lags(matrix, y), np.ones(len(y))])[own.lags :]
        garch, steady = Garch.among(values), np.ones((len(noise), len(rows) + 1))
        kernels.generate(
            paths,
            np.ascontiguousarray(rows),
            own.means(values),
            np.array(own.columns)[own.layout.process],
            int(self.design.intercept),
            noise,
            garch.factors(noise, factor) if garch else steady,
            space.packed,
            state,
            cov,
        )
        return paths


def _nu(values: Values) -> float:
    return float(values.get("nu", np.inf))


def _noise(values: Values, size: tuple[int, int], rng: np.random.Generator) -> Array:
    """Of unit variance."""
    return standard_noise(size, _nu(values), rng) * np.sqrt(1 - 2 / _nu(values))
