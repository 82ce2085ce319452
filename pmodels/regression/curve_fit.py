"""A regression function on one sample: its least squares, and the model run on numbers."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from pmodels.core.data.frames import Data, describe_date, require_independent
from pmodels.core.errors import InputError
from pmodels.core.spec.parameters import Values
from pmodels.core.spec.predictor import ForecastRequest
from pmodels.regression import least_squares
from pmodels.regression.kernels import expanding_rss
from pmodels.regression.likelihood import CurveLikelihood
from pmodels.regression.predictor import RegressionPredictor
from pmodels.regression.sample import RegressionSample

ReadyMade = Literal["separable", "threshold", "power", "power_curve"]


@dataclass(frozen=True, eq=False)
class CurveFit:
    """theta is the parameters of `start`, end to end. `kind` is None for the user's function."""

    sample: RegressionSample
    likelihood: CurveLikelihood
    start: Mapping[str, float | list[float]]
    kind: ReadyMade | None
    n_starts: int

    @cached_property
    def first(self) -> np.ndarray:
        """`start` as theta."""
        return np.hstack(list(self.start.values()))

    @property
    def is_linear(self) -> bool:
        """Whether the function is linear in theta."""
        return self.kind in ("separable", "threshold")

    @cached_property
    def complete(self) -> np.ndarray:
        """The regressors at the scored dates."""
        return self.sample.regressors[self.sample.observed]

    @cached_property
    def filled(self) -> np.ndarray:
        """The regressors at every date, as the graph has them."""
        return self.sample.arrays()["design"]

    @cached_property
    def basis(self) -> np.ndarray:
        """The regressors of a model that is linear in theta."""
        columns = [self.at(unit, self.filled) for unit in np.eye(len(self.first))]
        return np.where(self.sample.observed[:, None], np.column_stack(columns), np.nan)

    def values(self, theta: np.ndarray) -> Values:
        """theta by block."""
        pieces = np.split(theta, np.cumsum([np.size(x) for x in self.start.values()])[:-1])
        pairs = zip(self.start.items(), pieces, strict=True)
        return {name: piece.reshape(np.shape(value)) for (name, value), piece in pairs}

    def theta(self, values: Values) -> np.ndarray:
        """The inverse of `values`."""
        return np.hstack([values[name] for name in self.start])

    def at(self, theta: np.ndarray, design: np.ndarray) -> np.ndarray:
        """The function at each row of `design`."""
        return self.likelihood.evaluate("mean", {"design": design}, self.values(theta))[0]

    def errors(self, theta: np.ndarray) -> np.ndarray:
        """The residuals of the scored dates."""
        return self.sample.response - self.at(theta, self.complete)

    @cached_property
    def minima(self) -> list[np.ndarray]:
        """The local minimisers with nothing fixed, best first."""
        y, x = self.sample.response, self.complete[:, 0]
        if self.is_linear:
            return [least_squares.linear_fit(y, self.basis[self.sample.observed]).coef]
        if self.kind == "power":
            return [np.array(end) for end in least_squares.power_minima(y, x)]
        if self.kind == "power_curve":
            return [np.array([end]) for end in least_squares.power_curve_minima(y, x)]
        return self.search(self.first, np.ones(len(self.first), dtype=bool))

    def search(self, first: np.ndarray, free: np.ndarray) -> list[np.ndarray]:
        """The local minimisers in the `free` elements, from `first` and from points about it."""
        return least_squares.scattered_minima(self.errors, first, free, self.n_starts)

    def check(self) -> None:
        """Refuse a function that these data cannot evaluate or identify."""
        if self.kind in ("power", "power_curve"):
            x = self.complete[:, 0]
            if len(np.unique(np.abs(x) if self.kind == "power" else x)) < max(len(self.first), 2):
                raise InputError("x takes too few different values to identify the model.")
        if self.kind == "threshold" and len(np.unique(self.complete[:, 1] <= 0)) < 2:
            raise InputError("v stays on one side of zero. For a threshold c, pass v - c.")
        try:
            mean = self.at(self.first, self.complete)
        except (ValueError, IndexError, AssertionError) as error:
            raise InputError(f"func cannot be evaluated on X: {error}") from error
        if mean.shape != self.sample.response.shape:
            raise InputError(
                f"func returns {len(mean)} values for {len(self.sample.response)} rows."
            )
        if not np.isfinite(mean).all():
            date = describe_date(
                self.sample.y.index[self.sample.observed][np.isfinite(mean).argmin()]
            )
            raise InputError(f"func is not finite at {date}. Check X there, and the start.")
        if self.is_linear:
            require_independent(pd.DataFrame(self.basis, columns=list(self.start)).iloc[:, 1:])


@dataclass(frozen=True, eq=False)
class CurvePredictor(RegressionPredictor):
    """`free` marks the elements of theta that are not fixed."""

    curve: CurveFit
    free: np.ndarray

    def mean(self, values: Values) -> np.ndarray:
        return self.curve.at(self.curve.theta(values), self.curve.filled)

    def expanding_rss(self, values: Values) -> np.ndarray:
        theta, free = self.curve.theta(values), self.free
        if self.curve.is_linear or not free.any():
            basis = (
                self.curve.basis[self.sample.observed][:, free]
                if free.any()
                else self.curve.complete[:, :0]
            )
            return expanding_rss(
                np.ascontiguousarray(np.column_stack([basis, self.curve.errors(theta)]))
            )
        if self.curve.kind == "power_curve":
            return least_squares.power_curve_rss(self.sample.response, self.curve.complete[:, 0])
        return least_squares.warm_started_rss(self.curve.errors, theta, free)

    def outside_cusq_theory(self, values: Values, recursive: bool) -> str | None:
        if self.curve.kind is None:
            return (
                "Berenguer-Rico and Nielsen (2018) need a func that is twice differentiable in "
                "theta, a consistent estimate and regressors that are not explosive. None of that "
                "has been checked for your function."
            )
        if self.curve.kind == "power":
            return "For the power model the paper shows this test's size by simulation only."
        if recursive and self.curve.kind != "threshold":
            case = (
                "a g that is not homogeneous" if self.curve.is_linear else "a random-walk regressor"
            )
            return f"The paper's theory of the recursive test does not cover {case}."
        return None

    def simulate(
        self, values: Values, n: int, rng: np.random.Generator, regressors: Data | None = None
    ) -> np.ndarray:
        design = self.design.for_simulation(regressors, n)
        mean = np.where(np.isnan(design).any(axis=1), np.nan, 0.0)
        mean += self.curve.at(self.curve.theta(values), design)
        return mean + self.scale.simulate(values, n, rng)

    def forecast(self, request: ForecastRequest) -> np.ndarray:
        design = self.design.future(request.regressors, request.h)
        means = [self.curve.at(self.curve.theta(values), design) for values in request.draws]
        if not (finite := np.isfinite(means).all(axis=0)).all():
            raise InputError(f"func is not finite at step {finite.argmin() + 1} of the new X.")
        errors = [self._future_errors(values, request) for values in request.draws]
        return np.repeat(means, request.paths, axis=0) + np.concatenate(errors)
