"""Non-linear least squares, in the setting of Berenguer-Rico and Nielsen (2018)."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Self, TypedDict, Unpack

import numpy as np
import pandas as pd

from pmodels.core.data.frames import Data
from pmodels.core.data.regressors import Design, regression_data
from pmodels.core.errors import InputError, check_choice
from pmodels.core.inference.estimation import QMLSettings, maximize_likelihood
from pmodels.core.limits import check_size
from pmodels.core.numerics.one_step import Innovations
from pmodels.core.numerics.statistics import root_mean_square
from pmodels.core.numerics.volatility import Volatility
from pmodels.core.spec.charts import Chart
from pmodels.core.spec.parameters import Parameter, Values
from pmodels.core.spec.priors import Prior, Priors
from pmodels.regression import curves, least_squares
from pmodels.regression.base import Regression
from pmodels.regression.charts import curve_charts
from pmodels.regression.covariance import Request
from pmodels.regression.curve_estimate import refined
from pmodels.regression.curve_fit import CurveFit, CurvePredictor, ReadyMade
from pmodels.regression.curves import CurveFunction, Transform
from pmodels.regression.estimation import held_values, least_squares_estimate
from pmodels.regression.filter import Knots
from pmodels.regression.lags import LaggedDesign
from pmodels.regression.likelihood import MOST_SCANNED, CurveLikelihood
from pmodels.regression.results import RegressionFit, RegressionPosterior
from pmodels.regression.sample import PRIOR_WIDTH
from pmodels.regression.scale import ErrorLaw, ErrorScale
from qml.display import Facts
from qml.inference import Estimate
from qml.types import ByLabel

# For each ready-made model: its parameters, and the number of its regressors.
_READY_MADE: dict[ReadyMade, tuple[tuple[str, ...], int]] = {
    "separable": (("const", "slope"), 1),
    "threshold": (("const", "below", "above"), 2),
    "power": (("const", "slope", "exponent"), 1),
    "power_curve": (("theta",), 1),
}
_RESERVED = ("sigma", "shock", "scale_step", "y", "rows", "design", "observed", "y_observed")
_MOST_OPTIMA = 4


class CurveOptions(TypedDict, total=False):
    """The arguments of `NonlinearRegression` that a ready-made model takes."""

    lags: int
    burn: int
    innovations: Innovations
    volatility: Volatility
    n_starts: int
    priors: Priors | None
    fixed: ByLabel | None


class NonlinearRegression(
    Regression[RegressionFit["NonlinearRegression"], RegressionPosterior["NonlinearRegression"]]
):
    """A regression on any function, by default by least squares or with normal errors.

        y(t) = g(x(t), theta) + beta(1) y(t - 1) + ... + beta(p) y(t - p) + u(t).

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
    lags, burn
        p, for the labels `beta[y.L1]`, ..., and how many first dates are not scored.
    innovations, volatility
        "student_t" gives u heavy tails (`nu`), and "garch" a GARCH(1, 1) factor of mean one in
        its variance (`shock`, `decay`).
    n_starts
        How many starts the search tries: `start`, and others scattered about it.
    transform
        The function g of the separable model.
    priors, fixed
        By label. `sigma` is the errors' standard deviation.

    References
    ----------
    Berenguer-Rico, V. and Nielsen, B. (2018). Cumulated sum of squares statistics for non-linear
    and non-stationary regressions.

    Examples
    --------
    >>> import numpy as np, pytensor.tensor as pt, pmodels
    >>> x = np.linspace(0, 5, 100)
    >>> y = 2 * np.exp(-0.7 * x) + np.random.default_rng(0).normal(0, 0.1, 100)
    >>> def decline(X, theta):
    ...     return theta["level"] * pt.exp(-theta["rate"] * X["x"])
    >>> fit = pmodels.NonlinearRegression(y, x, decline, start={"level": 1, "rate": 1}).qml()
    """

    def __init__(
        self,
        y: Data,
        X: Data,
        func: CurveFunction | ReadyMade,
        start: ByLabel | None = None,
        *,
        lags: int = 0,
        burn: int = 0,
        innovations: Innovations = "normal",
        volatility: Volatility = "constant",
        n_starts: int = 20,
        transform: Transform | None = None,
        priors: Priors | None = None,
        fixed: ByLabel | None = None,
    ) -> None:
        y, X = regression_data(y, X, intercept=False, allow_missing=True, independent=False)
        if X is None:
            raise InputError("A non-linear regression needs regressors: pass X.")
        if (transform is not None) != (func == "separable"):
            raise InputError('transform goes with func="separable", and with nothing else.')
        if callable(func):
            function, first = func, _checked_start(start)
        else:
            function, first = _ready_made(func, transform, X, start)
        lags, law = (
            check_size("lags", lags, "lags"),
            ErrorLaw.of(innovations, volatility, volatility == "garch"),
        )
        _require_unused(first, lags, law)
        curve = curves.Curve.trace(function, [str(x) for x in X.columns], first)
        likelihood = CurveLikelihood(curve=curve, lags=lags, innovations=innovations)
        n_starts = check_size("n_starts", n_starts, "parameters", 1)
        self._design = Design(y.index, X)
        self._lagged = LaggedDesign(y, self._design, lags)
        self._sample = self._lagged.sample(burn)
        self._scale = ErrorScale(self._sample, Knots(0, len(y)), law)
        kind, every = None if callable(func) else func, first | {"beta": [0.0] * lags}
        self._curve = CurveFit(self._sample, likelihood, every if lags else first, kind, n_starts)
        self._sample.require_rows_for(len(self._curve.first))
        self._curve.check()
        super().__init__(
            y=y,
            X=X,
            func=func,
            start=None if kind else first,
            lags=lags,
            burn=self._sample.burn,
            innovations=innovations,
            volatility=volatility,
            n_starts=n_starts,
            transform=transform,
            priors=priors,
            fixed=fixed,
        )

    @classmethod
    def separable(
        cls, y: Data, x: Data, transform: Transform, **options: Unpack[CurveOptions]
    ) -> Self:
        """The model const + slope g(x), for a known function g.

        Parameters
        ----------
        y, x
            Two series on the same dates.
        transform
            g, in PyTensor operations, such as `pytensor.tensor.log` or `lambda x: x**2`.
        **options
            Those of the constructor: `lags`, `burn`, `innovations`, `volatility`, `n_starts`,
            `priors` and `fixed`. `fixed={"const": 0}` drops the constant.

        Returns
        -------
        NonlinearRegression
        """
        return cls(y, x, "separable", transform=transform, **options)

    @classmethod
    def threshold(cls, y: Data, x: Data, v: Data, **options: Unpack[CurveOptions]) -> Self:
        """The model const + below x 1(v <= 0) + above x 1(v > 0), whose slope switches with v.

        Parameters
        ----------
        y, x
            Two series on the same dates.
        v
            The series that sets the regime. The threshold is not estimated: for one at c, pass
            v - c. New regressors, as for a forecast, have the two columns "x" and "v".
        **options
            Those of the constructor: `lags`, `burn`, `innovations`, `volatility`, `n_starts`,
            `priors` and `fixed`.

        Returns
        -------
        NonlinearRegression
        """
        columns = {}
        for name, given in {"x": x, "v": v}.items():
            y, column = regression_data(y, given, intercept=False, allow_missing=True, name=name)
            if column is None or column.shape[1] != 1:
                raise InputError(f"{name} must be one series.")
            columns[name] = column.to_numpy().ravel()
        return cls(y, columns, "threshold", **options)

    @classmethod
    def power(cls, y: Data, x: Data, **options: Unpack[CurveOptions]) -> Self:
        """The model const + slope |x|^exponent. The search tries exponents from -16 to 16.

        Parameters
        ----------
        y, x
            Two series on the same dates.
        **options
            Those of the constructor: `lags`, `burn`, `innovations`, `volatility`, `n_starts`,
            `priors` and `fixed`.

        Returns
        -------
        NonlinearRegression
        """
        return cls(y, x, "power", **options)

    @classmethod
    def power_curve(cls, y: Data, x: Data, **options: Unpack[CurveOptions]) -> Self:
        """The model (x + theta)^2. Both minima of its sum of squares are found in closed form.

        Parameters
        ----------
        y, x
            Two series on the same dates.
        **options
            Those of the constructor: `lags`, `burn`, `innovations`, `volatility`, `n_starts`,
            `priors` and `fixed`.

        Returns
        -------
        NonlinearRegression
        """
        return cls(y, x, "power_curve", **options)

    @cached_property
    def _held(self) -> np.ndarray:
        return held_values(self._table.labels[: len(self._curve.first)], self._table.fixed)

    def _blocks(self) -> list[Parameter]:
        """Units are unknown, so each prior is one that a sixth of an observation would give."""
        curve, best = self._curve, self._curve.minima[0]
        sd = float(root_mean_square(curve.errors(best)))
        width = least_squares.unit_errors(curve.errors, best) * PRIOR_WIDTH * sd
        width = np.where((width > 0) & (width < np.inf), width, 10 * np.maximum(np.abs(best), 1))
        centres, widths = curve.values(best), curve.values(width)
        own = {"beta": self._lagged.keys[: curve.lags]} if curve.lags else {}
        blocks = [
            Parameter(name, Prior("Normal", mu=x, sigma=widths[name]), own.get(name, _keys(x)))
            for name, x in centres.items()
        ]
        return [*blocks, *self._scale.blocks(curve.errors(best))]

    def _likelihood(self) -> CurveLikelihood:
        return self._sampled_likelihood

    @cached_property
    def _sampled_likelihood(self) -> CurveLikelihood:
        """One scan, if the function allows that."""
        curve, width = self._curve, len(self._lagged.keys)
        is_scanned = width <= MOST_SCANNED and curve.likelihood.curve.is_compilable
        return replace(
            curve.likelihood, width=width if is_scanned and curve.is_row_by_row else None
        )

    def _charts(self) -> list[Chart]:
        return curve_charts(self._curve, self._table, self._likelihood())

    def _starts(self) -> list[Values]:
        curve, minima, free = self._curve, self._curve.minima, np.isnan(self._held)
        if not free.all():
            firsts = [np.where(free, x, self._held) for x in (curve.first, minima[0])]
            minima = [end for first in firsts for end in curve.search(first, free)[:2]] or firsts
        return [curve.values(x) | self._scale.start(curve.errors(x)) for x in minima[:_MOST_OPTIMA]]

    def _estimate(self, settings: QMLSettings) -> Estimate:
        # A search is too short to repay the compile of a scan.
        problem = replace(self._problem(), likelihood=self._curve.likelihood)
        return maximize_likelihood(problem, settings)

    def _fit(self, request: Request) -> tuple[Estimate, Facts]:
        if not self._scale.law.is_least_squares:
            return self._maximum(request)
        if self._curve.is_linear:
            return least_squares_estimate(self._table, self._sample, self._curve.basis, request)
        return refined(self._estimate(request.shared), self._curve, self._table, request)

    def _predictor(self) -> CurvePredictor:
        parts = self._lagged, self._sample, self._scale, self._curve
        return CurvePredictor(self._y, *parts, np.isnan(self._held), self._table.labels)


def _require_unused(start: Mapping[str, object], lags: int, law: ErrorLaw) -> None:
    """Refuse a parameter whose name belongs to an option that is in use."""
    taken = {
        "beta": lags and "lags",
        "nu": law.has_tails and 'innovations="student_t"',
        "decay": law.garch == "all" and 'volatility="garch"',
    }
    for name in start:
        if option := taken.get(name):
            raise InputError(f"{option} uses the name {name}. Rename your parameter.")


def _keys(value: np.ndarray) -> range | None:
    return range(len(value)) if value.ndim else None


def _checked_start(start: ByLabel | None) -> dict[str, float | list[float]]:
    if not isinstance(start, Mapping | pd.Series) or not len(start):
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
    kind: ReadyMade, transform: Transform | None, X: pd.DataFrame, start: ByLabel | None
) -> tuple[CurveFunction, dict[str, float | list[float]]]:
    check_choice("func, if it is not a function,", kind, _READY_MADE)
    names, width = _READY_MADE[kind]
    if X.shape[1] != width:
        raise InputError(f"The {kind} model takes {width} regressor(s); X has {X.shape[1]}.")
    if start is not None:
        raise InputError(f"The {kind} model finds its own starts. Leave start out.")
    function = curves.separable(transform) if transform else getattr(curves, kind)
    return function, dict.fromkeys(names, 1.0)
