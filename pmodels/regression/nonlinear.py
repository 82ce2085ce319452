"""Non-linear least squares, in the setting of Berenguer-Rico and Nielsen (2018)."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from pmodels.core.data.frames import describe_date, require_independent
from pmodels.core.data.regressors import regression_data
from pmodels.core.errors import InputError, check_choice
from pmodels.core.limits import check_size
from pmodels.core.numerics.statistics import root_mean_square
from pmodels.core.spec.parameters import Parameter, Values
from pmodels.core.spec.priors import Prior
from pmodels.regression import curves, least_squares
from pmodels.regression.estimation import (
    held_values,
    least_squares_estimate,
    leverage_notes,
)
from pmodels.regression.kernels import expanding_rss
from pmodels.regression.likelihood import CurveLikelihood
from pmodels.regression.model import PRIOR_WIDTH, Regression
from qml.inference import Estimate

# For each model of the paper: its parameters, and the number of its regressors.
_READY_MADE = {
    "separable": (("const", "slope"), 1),
    "threshold": (("const", "below", "above"), 2),
    "power": (("const", "slope", "exponent"), 1),
    "power_curve": (("theta",), 1),
}
_RESERVED = ("sigma", "shock", "scale_step", "y", "rows", "design", "observed", "y_observed")
_MOST_OPTIMA = 4


class NonlinearRegression(Regression):
    """y(t) = g(x(t), theta) + sigma e(t), by least squares or with normal errors.

    Parameters
    ----------
    y, X
        On the same dates. A row with a missing value is skipped and keeps its place in time.
    func
        `func(X, theta)` in PyTensor operations, which returns a value for each row. X is a matrix
        and theta a vector, and both take names: `theta["a"] * X["x"] ** theta["b"]`. Or the name of
        a ready-made model: see `separable`, `threshold`, `power` and `power_curve`.
    start
        Each parameter's starting value, a number or a list, by name. The names are the labels.
    n_starts
        How many starts the search tries: `start`, and others scattered about it.
    transform
        The function g of the separable model.
    priors, fixed
        By label. `sigma` is the errors' standard deviation.
    """

    def __init__(
        self,
        y: Any,
        X: Any,
        func: Callable[[Any, Any], Any] | str,
        start: Mapping[str, Any] | None = None,
        *,
        n_starts: int = 20,
        transform: Callable[[Any], Any] | None = None,
        priors: Mapping[str, Any] | None = None,
        fixed: Mapping[str, Any] | None = None,
    ) -> None:
        y, X = regression_data(y, X, intercept=False, allow_missing=True, independent=False)
        if X is None:
            raise InputError("A non-linear regression needs regressors: pass X.")
        if (transform is not None) != (func == "separable"):
            raise InputError('transform goes with func="separable", and with nothing else.')
        self._kind = None if callable(func) else func
        if callable(func):
            function, self._start = func, _checked_start(start)
        else:
            function, self._start = _ready_made(func, transform, X, start)
        self._curve = curves.Curve.trace(function, list(X.columns), self._start)
        self._arguments = {
            "y": y,
            "X": X,
            "func": func,
            "start": self._start if callable(func) else None,
            "n_starts": check_size("n_starts", n_starts, "parameters", 1),
            "transform": transform,
        }
        self._first = np.hstack(list(self._start.values()))
        self._require_data(len(self._first))
        self._check_function()
        super().__init__(priors=priors, fixed=fixed, **self._arguments)

    @classmethod
    def separable(cls, y: Any, x: Any, transform: Callable[[Any], Any], **options: Any) -> Self:
        """const + slope g(x), for g = `transform`. `fixed={"const": 0}` gives the paper's (4.3)."""
        return cls(y, x, "separable", transform=transform, **options)

    @classmethod
    def threshold(cls, y: Any, x: Any, v: Any, **options: Any) -> Self:
        """const + below x 1(v <= 0) + above x 1(v > 0). For a threshold c, pass v - c.

        New regressors have the two columns "x" and "v".
        """
        for name, given in {"x": x, "v": v}.items():
            y, column = regression_data(y, given, intercept=False, allow_missing=True, name=name)
            if column is None or column.shape[1] != 1:
                raise InputError(f"{name} must be one series.")
        return cls(y, {"x": np.ravel(x), "v": np.ravel(v)}, "threshold", **options)

    @classmethod
    def power(cls, y: Any, x: Any, **options: Any) -> Self:
        """const + slope |x|^exponent. The search starts from exponents between -16 and 16."""
        return cls(y, x, "power", **options)

    @classmethod
    def power_curve(cls, y: Any, x: Any, **options: Any) -> Self:
        """(x + theta)^2. Both minimisers of its quartic criterion are found in closed form."""
        return cls(y, x, "power_curve", **options)

    def _check_function(self) -> None:
        if self._kind in ("power", "power_curve"):
            x = self._complete[:, 0]
            if len(np.unique(np.abs(x) if self._kind == "power" else x)) < max(len(self._first), 2):
                raise InputError("x takes too few different values to identify the model.")
        if self._kind == "threshold" and len(np.unique(self._complete[:, 1] <= 0)) < 2:
            raise InputError("v stays on one side of zero. For a threshold c, pass v - c.")
        try:
            mean = self._curve_at(self._first, self._complete)
        except (ValueError, IndexError, AssertionError) as error:
            raise InputError(f"func cannot be evaluated on X: {error}") from error
        if mean.shape != self._response.shape:
            raise InputError(f"func returns {len(mean)} values for {len(self._response)} rows.")
        if not np.isfinite(mean).all():
            date = describe_date(self._y.index[self._observed][np.isfinite(mean).argmin()])
            raise InputError(f"func is not finite at {date}. Check X there, and the start.")
        if self._is_linear:
            require_independent(pd.DataFrame(self._basis, columns=list(self._start)).iloc[:, 1:])

    @property
    def _is_linear(self) -> bool:
        return self._kind in ("separable", "threshold")

    @cached_property
    def _basis(self) -> np.ndarray:
        """The regressors of a model that is linear in its parameters."""
        design = self._data["design"]
        columns = [self._curve_at(unit, design) for unit in np.eye(len(self._first))]
        return np.where(self._observed[:, None], np.column_stack(columns), np.nan)

    def _values(self, theta: np.ndarray) -> Values:
        pieces = np.split(theta, np.cumsum([np.size(x) for x in self._start.values()])[:-1])
        pairs = zip(self._start.items(), pieces, strict=True)
        return {name: piece.reshape(np.shape(value)) for (name, value), piece in pairs}

    def _theta(self, values: Values) -> np.ndarray:
        return np.hstack([values[name] for name in self._start])

    def _curve_at(self, theta: np.ndarray, design: np.ndarray) -> np.ndarray:
        return self._likelihood().evaluate("mean", {"design": design}, self._values(theta))[0]

    def _errors(self, theta: np.ndarray) -> np.ndarray:
        return self._response - self._curve_at(theta, self._complete)

    @cached_property
    def _complete(self) -> np.ndarray:
        return self._design[self._observed]

    @cached_property
    def _minima(self) -> list[np.ndarray]:
        """The local minimisers with nothing fixed, best first."""
        y, x = self._response, self._complete[:, 0]
        if self._is_linear:
            return [least_squares.linear_fit(y, self._basis[self._observed]).coef]
        if self._kind == "power":
            return [np.array(end) for end in least_squares.power_minima(y, x)]
        if self._kind == "power_curve":
            return [np.array([end]) for end in least_squares.power_curve_minima(y, x)]
        return self._search(self._first, np.ones(len(self._first), dtype=bool))

    def _search(self, first: np.ndarray, free: np.ndarray) -> list[np.ndarray]:
        return least_squares.scattered_minima(
            self._errors, first, free, self._arguments["n_starts"]
        )

    @cached_property
    def _held(self) -> np.ndarray:
        return held_values(self._table.labels[: len(self._first)], self._table.fixed)

    def _blocks(self) -> list[Parameter]:
        """Units are unknown, so each prior is one that a sixth of an observation would give."""
        best = self._minima[0]
        sd = root_mean_square(self._errors(best))
        width = least_squares.unit_errors(self._errors, best) * PRIOR_WIDTH * sd
        width = np.where((width > 0) & (width < np.inf), width, 10 * np.maximum(np.abs(best), 1))
        centres, widths = self._values(best), self._values(width)
        blocks = [
            Parameter(name, Prior("Normal", mu=x, sigma=widths[name]), _keys(x))
            for name, x in centres.items()
        ]
        return [*blocks, *self._error_blocks(sd)]

    def _likelihood(self) -> CurveLikelihood:
        return CurveLikelihood(curve=self._curve)

    def _starts(self) -> list[Values]:
        minima, free = self._minima, np.isnan(self._held)
        if not free.all():
            firsts = [np.where(free, x, self._held) for x in (self._first, minima[0])]
            minima = [end for first in firsts for end in self._search(first, free)[:2]] or firsts
        return [self._values(x) | self._error_start(self._errors(x)) for x in minima[:_MOST_OPTIMA]]

    def _estimate(self, **options: Any) -> Estimate:
        if self._is_linear:
            return least_squares_estimate(self._table, self._y, self._basis, **options)
        estimate = super()._estimate(**options)
        theta, free = estimate.params.to_numpy()[:-1], np.isnan(self._held)
        leverage = least_squares.leverages(self._errors, theta, free)
        notes = leverage_notes(leverage, self._y.index[self._observed])
        return replace(estimate, notes=(*estimate.notes, *notes))

    def _mean(self, values: Values) -> np.ndarray:
        return self._curve_at(self._theta(values), self._data["design"])

    def _expanding_rss(self, values: Values) -> np.ndarray:
        theta, free = self._theta(values), np.isnan(self._held)
        if self._is_linear or not free.any():
            basis = self._basis[self._observed][:, free] if free.any() else self._complete[:, :0]
            return expanding_rss(
                np.ascontiguousarray(np.column_stack([basis, self._errors(theta)]))
            )
        if self._kind == "power_curve":
            return least_squares.power_curve_rss(self._response, self._complete[:, 0])
        return least_squares.warm_started_rss(self._errors, theta, free)

    def _outside_cusq_theory(self, values: Values, recursive: bool) -> str | None:
        if self._kind is None:
            return (
                "Berenguer-Rico and Nielsen (2018) need a func that is twice differentiable in "
                "theta, a consistent estimate and regressors that are not explosive. None of that "
                "has been checked for your function."
            )
        if self._kind == "power":
            return "For the power model the paper shows this test's size by simulation only."
        if recursive and self._kind != "threshold":
            case = "a g that is not homogeneous" if self._is_linear else "a random-walk regressor"
            return f"The paper's theory of the recursive test does not cover {case}."
        return None

    def _simulate(
        self, values: Values, n: int, rng: np.random.Generator, X: Any = None
    ) -> np.ndarray:
        design = self._simulation_design(X, n)
        mean = np.where(np.isnan(design).any(axis=1), np.nan, 0.0)
        mean += self._curve_at(self._theta(values), design)
        return mean + self._new_errors(values, n, rng)

    def _forecast(
        self,
        draws: Sequence[Values],
        h: int,
        paths: int,
        rng: np.random.Generator,
        resample: bool,
        X: Any = None,
    ) -> np.ndarray:
        design = self._future_design(X, h)
        means = [self._curve_at(self._theta(values), design) for values in draws]
        if not (finite := np.isfinite(means).all(axis=0)).all():
            raise InputError(f"func is not finite at step {finite.argmin() + 1} of the new X.")
        errors = [self._future_errors(values, h, paths, rng, resample) for values in draws]
        return np.repeat(means, paths, axis=0) + np.concatenate(errors)


def _keys(value: np.ndarray) -> range | None:
    return range(len(value)) if value.ndim else None


def _checked_start(start: Any) -> dict[str, Any]:
    if not hasattr(start, "items") or not len(start):
        raise InputError('start must name the parameters, such as start={"a": 1.0, "b": 0.5}.')
    checked = {}
    for name, value in start.items():
        if not (isinstance(name, str) and name.isidentifier()) or name in _RESERVED:
            raise InputError(
                f"{name!r} cannot name a parameter. Use letters, digits and underscores, and none "
                f"of {', '.join(_RESERVED)}."
            )
        try:
            numbers = np.asarray(value, dtype=float)
        except (TypeError, ValueError):
            numbers = np.array(np.nan)
        if numbers.ndim > 1 or not numbers.size or not np.isfinite(numbers).all():
            raise InputError(f"The start of {name} must be a number or a list; got {value!r}.")
        checked[name] = numbers.tolist()
    return checked


def _ready_made(
    kind: str, transform: Any, X: pd.DataFrame, start: Any
) -> tuple[Callable[[Any, Any], Any], dict[str, Any]]:
    check_choice("func, if it is not a function,", kind, _READY_MADE)
    names, width = _READY_MADE[kind]
    if X.shape[1] != width:
        raise InputError(f"The {kind} model takes {width} regressor(s); X has {X.shape[1]}.")
    if start is not None:
        raise InputError(f"The {kind} model finds its own starts. Leave start out.")
    function = curves.separable(transform) if kind == "separable" else getattr(curves, kind)
    return function, dict.fromkeys(names, 1.0)
