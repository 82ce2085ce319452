"""A regression function on one sample: its least squares, and the model run on numbers."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from pmodels.core.data.frames import describe_date, require_independent
from pmodels.core.errors import InputError
from pmodels.core.spec.parameters import Values
from pmodels.core.spec.predictor import ForecastRequest
from pmodels.regression import least_squares
from pmodels.regression.kernels import expanding_rss
from pmodels.regression.likelihood import CurveLikelihood
from pmodels.regression.predictor import Equation, RegressionPredictor
from pmodels.regression.sample import RegressionSample

ReadyMade = Literal["separable", "threshold", "power", "power_curve"]


@dataclass(frozen=True, eq=False)
class CurveFit:
    """theta is the parameters of `start`, end to end. `kind` is None for the user's function.

    Any lags of y come first among the regressors, and their coefficients last in theta.
    """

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
    def lags(self) -> int:
        """Of y."""
        return self.likelihood.lags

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
        y, lags, every = self.sample.response, self.lags, np.ones(len(self.first), dtype=bool)
        if self.is_linear:
            return [least_squares.linear_fit(y, self.basis[self.sample.observed]).coef]
        if self.kind is None:
            return self.search(self.first, every)
        search = (
            least_squares.power_minima if self.kind == "power" else least_squares.power_curve_minima
        )
        found = [np.r_[end, np.zeros(lags)] for end in search(y, self.complete[:, lags])]
        if not lags:
            return found
        ends = [end for first in found[:2] for end in self.search(first, every)]
        return sorted(ends, key=lambda end: np.sum(self.errors(end) ** 2))

    def jacobian(self, theta: np.ndarray) -> np.ndarray:
        """The function's exact derivatives at the scored dates, a column for each element."""
        data, values = {"design": self.complete}, self.values(theta)
        data["zeros"] = np.zeros(len(self.complete))
        columns = (
            self.likelihood.evaluate("slope", data | {"direction": unit}, values)[0]
            for unit in np.eye(len(theta))
        )
        return np.column_stack(list(columns))

    @property
    def is_row_by_row(self) -> bool:
        """Whether each row's value depends on that row alone, to judge by a few."""
        theta, rows = self.minima[0], np.linspace(0, len(self.complete) - 1, 5).astype(int)
        try:
            alone = np.hstack([self.at(theta, self.complete[[row]]) for row in rows])
        except (ValueError, IndexError, AssertionError):
            return False
        together = self.at(theta, self.complete)[rows]
        return alone.shape == together.shape and np.allclose(alone, together, 1e-10, 0)

    def search(self, first: np.ndarray, free: np.ndarray) -> list[np.ndarray]:
        """The local minimisers in the `free` elements, from `first` and from points about it."""
        return least_squares.scattered_minima(self.errors, first, free, self.n_starts)

    def check(self) -> None:
        """Refuse a function that these data cannot evaluate or identify."""
        if self.kind in ("power", "power_curve"):
            x, needed = self.complete[:, self.lags], max(len(self.first) - self.lags, 2)
            if len(np.unique(np.abs(x) if self.kind == "power" else x)) < needed:
                raise InputError("x takes too few different values to identify the model.")
        if self.kind == "threshold" and len(np.unique(self.complete[:, -1] <= 0)) < 2:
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
            index = self.sample.y.index
            date = describe_date(index[self.sample.observed][np.isfinite(mean).argmin()], index)
            raise InputError(f"func is not finite at {date}. Check X there, and the start.")
        if self.is_linear:
            names = [*self.likelihood.curve.names, *(f"lag {j + 1}" for j in range(self.lags))]
            require_independent(pd.DataFrame(self.basis, columns=names).iloc[:, 1:])


@dataclass(frozen=True, eq=False)
class CurvePredictor(RegressionPredictor):
    """`free` marks the elements of theta that are not fixed, and `labels` names them all."""

    curve: CurveFit
    free: np.ndarray
    labels: list[str]

    def mean(self, values: Values) -> np.ndarray:
        return self.curve.at(self.curve.theta(values), self.curve.filled)

    def equation(self, values: Values, regressors: np.ndarray) -> Equation:
        phi = values["beta"] if self.lagged.lags else np.zeros(0)
        return Equation(self.curve.at(self.curve.theta(values), regressors), phi)

    def slopes(self, values: Values) -> dict[str, np.ndarray]:
        jacobian = self.curve.jacobian(self.curve.theta(values))
        return {self.labels[j]: jacobian[:, j] for j in np.flatnonzero(self.free)}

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
        if self.curve.kind == "power_curve" and not self.lagged.lags:
            return least_squares.power_curve_rss(self.sample.response, self.curve.complete[:, 0])
        return least_squares.warm_started_rss(self.curve.errors, theta, free)

    def outside_cusq_theory(self, values: Values, recursive: bool) -> str | None:
        if self.curve.kind is None:
            return (
                "The test's theory needs a func that is twice differentiable in "
                "theta, a consistent estimate and regressors that are not explosive. None of that "
                "has been checked for your function."
            )
        if self.curve.kind == "power":
            return "For the power model this test's size is known from simulation only."
        if recursive and self.curve.kind != "threshold":
            case = (
                "a transform other than a power of x"
                if self.curve.is_linear
                else "a random-walk regressor"
            )
            return f"The theory of the recursive test does not cover {case}."
        return super().outside_cusq_theory(values, recursive)

    def _future_equation(
        self, values: Values, regressors: np.ndarray, request: ForecastRequest
    ) -> Equation:
        equation = self.equation(values, regressors)
        if not (finite := np.isfinite(equation.drive[-request.h :])).all():
            raise InputError(f"func is not finite at step {finite.argmin() + 1} of the new X.")
        return equation
