"""The stochastic coefficient regression run on numbers."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pmodels.core.data.frames import Data
from pmodels.core.data.regressors import Design
from pmodels.core.errors import InputError, listed
from pmodels.core.numerics.one_step import OneStep
from pmodels.core.spec.parameters import Values
from pmodels.core.spec.predictor import ForecastRequest, Predictor
from pmodels.stochastic.coefficients import RandomCoefficients
from pmodels.stochastic.filter import Parameters
from pmodels.stochastic.processes import ERROR
from pmodels.stochastic.randomness import RandomnessResult, randomness_test
from pmodels.stochastic.smoother import StateSpace


@dataclass(frozen=True, eq=False)
class StochasticPredictor(Predictor):
    """By the Kalman filter."""

    design: Design
    coefficients: RandomCoefficients

    @property
    def remedies(self) -> Mapping[str, str]:
        p, q = self.coefficients.orders[ERROR]
        order = f"({p + 1}, {q})" if q else p + 1
        remedies = {"autocorrelation": f"Use errors={order} or more."}
        if fixed := [x for x in self.design.columns if x not in self.coefficients.random]:
            random = (
                f"If the variance grows with the size of {listed(fixed)}, add it to stochastic=."
            )
            remedies |= dict.fromkeys(["tail weight", "volatility clustering"], random)
        return remedies

    def one_step(self, values: Values) -> OneStep:
        space, u = self.coefficients.space(values)
        run = space.filter(u)
        return OneStep(
            u - run.mean, np.sqrt(np.where(self.coefficients.observed, run.variance, 1.0))
        )

    def simulate(
        self, values: Values, n: int, rng: np.random.Generator, regressors: Data | None = None
    ) -> np.ndarray:
        design, coefficients = self.design.for_simulation(regressors, n), self.coefficients
        space = StateSpace(
            coefficients.layout, Parameters(**values), coefficients.multipliers(design)
        )
        return design @ values["beta"] + np.sum(space.simulate(n, rng) * space.loadings, axis=1)

    def forecast(self, request: ForecastRequest) -> np.ndarray:
        coefficients, size = self.coefficients, (request.paths, request.h)
        design = self.design.future(request.regressors, request.h)
        z = np.vstack([coefficients.arrays["z"], coefficients.multipliers(design)])
        forecasts = []
        for values in request.draws:
            space = StateSpace(coefficients.layout, Parameters(**values), z)
            run = space.filter(np.r_[coefficients.deviations(values), np.zeros(request.h)])
            if request.resample:
                rows = np.flatnonzero(coefficients.observed)
                past = (run.innovations * np.sqrt(run.precision))[rows]
                shocks = request.rng.choice(past - past.mean(), size)
            else:
                shocks = request.rng.standard_normal(size)
            forecasts.append(design @ values["beta"] + space.extend(run, shocks))
        return np.vstack(forecasts)

    def randomness_test(self, lags: int) -> RandomnessResult:
        """S1 if `lags` is 0, and otherwise S2, for the random columns of X or else for all."""
        X = self.design.X
        if X is None:
            raise InputError("The tests need a regressor: they cannot tell the intercept from e.")
        tested = [name for name in self.coefficients.random if name in X] or self.design.columns
        return randomness_test(self.coefficients.least_squares[1], X[tested], lags)
