"""Least squares with the robust errors of Giraitis, Kapetanios and Li (2024)."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from pmodels.core.data.frames import describe_date
from pmodels.core.data.regressors import CONSTANT, regression_data
from pmodels.core.errors import InputError, check_choice, warn
from pmodels.core.limits import check_size
from pmodels.core.numerics.statistics import root_mean_square
from pmodels.core.spec.parameters import Parameter, Values
from pmodels.regression.estimation import (
    held_values,
    least_squares_estimate,
)
from pmodels.regression.kernels import autoregress, expanding_rss
from pmodels.regression.model import LinearRegression
from qml.inference import Estimate

_MOST_KNOTS = 50


class RobustRegression(LinearRegression):
    """A linear regression whose errors and regressors may change their scale over time.

        y(t) = z(t)' beta + u(t),        u(t) = sigma exp(s(t)) sqrt(g(t)) e(t).

    `qml()` holds s = 0 and g = 1. That is least squares, and its sandwich errors are White's. The
    posterior also estimates s, a smooth path, and g, a GARCH(1, 1) factor with mean one.

    Parameters
    ----------
    y, X
        On the same dates. A row with a missing value is skipped and keeps its place in time.
    lags
        How many lags of y are regressors. Forecasts then feed on their own values.
    x_lags
        The lags at which each column of X enters, where 0 is the same date.
    knots
        The number of spline intervals in s: by default sqrt(n) / 3, and at most 50. 0 drops s.
    clustering
        Whether the posterior has g.
    engine
        "op" or "scan", for the recursion of g.
    priors, fixed
        By name or label: `beta[const]`, `beta[x]`, `beta[y.L1]`, `sigma`, `shock`, `decay`.
    """

    def __init__(
        self,
        y: Any,
        X: Any = None,
        intercept: bool = True,
        *,
        lags: int = 0,
        x_lags: Sequence[int] = (0,),
        knots: int | None = None,
        clustering: bool = True,
        engine: str = "op",
        priors: Mapping[str, Any] | None = None,
        fixed: Mapping[str, Any] | None = None,
        _layout: Mapping[str, Any] | None = None,
    ) -> None:
        y, X = regression_data(y, X, intercept=intercept, allow_missing=True)
        lags = check_size("lags", lags, "lags")
        if not isinstance(x_lags, list | tuple | range | np.ndarray) or not len(x_lags):
            raise InputError(f"x_lags must list the lags of X, such as (0, 1); got {x_lags!r}.")
        x_lags = tuple(sorted({check_size("Each of x_lags", lag, "lags") for lag in x_lags}))
        options = {"knots": knots, "clustering": clustering, "engine": engine}
        data = {"y": y, "X": X, "intercept": intercept, "lags": lags, "x_lags": x_lags}
        self._prepare(data | options, _layout)
        if lags or x_lags != (0,):
            lagged = pd.DataFrame(self._regressors, y.index, self._keys).iloc[:, int(intercept) :]
            regression_data(y, lagged, intercept=intercept, allow_missing=True)
        super().__init__(priors=priors, fixed=fixed, **self._arguments)

    @classmethod
    def ar(cls, y: Any, lags: int = 1, **options: Any) -> Self:
        """The AR(p) model y(t) = const + sum over j = 1..p of beta(j) y(t - j) + u(t)."""
        return cls(y, lags=lags, **options)

    @classmethod
    def adl(
        cls,
        y: Any,
        X: Any,
        lags: int = 1,
        *,
        x_lags: int | None = None,
        contemporaneous: bool = False,
        **options: Any,
    ) -> Self:
        """The autoregressive distributed lag model (4.1) of Berenguer-Rico and Nielsen (2018).

        It has lags 1 to `lags` of y and 1 to `x_lags` of X, by default as many, and X at the same
        date if `contemporaneous`.
        """
        check_choice("contemporaneous", contemporaneous, (True, False))
        first = 0 if contemporaneous else 1
        last = check_size("x_lags", lags if x_lags is None else x_lags, "lags", first)
        return cls(y, X, lags=lags, x_lags=range(first, last + 1), **options)

    @cached_property
    def _keys(self) -> list[str]:
        own = [f"{self._y.name}.L{lag}" for lag in range(1, self._lags + 1)]
        columns = [] if self._X is None else self._X.columns
        lagged = [f"{x}.L{lag}" if lag else x for x in columns for lag in self._x_lags]
        return [CONSTANT] * self._arguments["intercept"] + own + lagged

    @cached_property
    def _regressors(self) -> np.ndarray:
        check_size("rows x regressors", len(self._y) * len(self._keys), "cells")
        design, y = self._exogenous(self._design), self._y.to_numpy()
        for lag in range(1, self._lags + 1):
            design[:, self._own.start + lag - 1] = _lagged(y, lag)
        return design

    @property
    def _lags(self) -> int:
        return self._arguments["lags"]

    @property
    def _x_lags(self) -> tuple[int, ...]:
        return (0,) if self._X is None else self._arguments["x_lags"]

    @property
    def _own(self) -> slice:
        """Where the lags of y stand among the coefficients."""
        first = int(self._arguments["intercept"])
        return slice(first, first + self._lags)

    def _exogenous(self, design: np.ndarray) -> np.ndarray:
        """The regressors, from the constant and X, with zeros for the lags of y."""
        first = self._own.start
        lagged = [_lagged(x, lag) for x in design.T[first:] for lag in self._x_lags]
        return np.column_stack([design[:, :first], np.zeros((len(design), self._lags)), *lagged])

    def _lay_out(self) -> dict[str, Any]:
        knots, n = self._arguments["knots"], len(self._y)
        return {"knots": min(round(n**0.5 / 3), _MOST_KNOTS) if knots is None else knots, "span": n}

    def _blocks(self) -> list[Parameter]:
        return [self._beta_block(), *self._error_blocks(root_mean_square(self._ols.residuals))]

    def _starts(self) -> list[Values]:
        return [{"beta": self._ols.coef, **self._error_start(self._ols.residuals)}]

    def _estimate(self, **options: Any) -> Estimate:
        return least_squares_estimate(self._table, self._y, self._regressors, **options)

    def _mean(self, values: Values) -> np.ndarray:
        return self._regressors @ values["beta"]

    def _expanding_rss(self, values: Values) -> np.ndarray:
        free = np.isnan(held_values(self._table.blocks[0].labels, self._table.fixed))
        rows = np.column_stack([self._regressors[:, free], self._one_step(values).errors])
        return expanding_rss(np.ascontiguousarray(rows[self._observed]))

    def _outside_cusq_theory(self, values: Values, recursive: bool) -> str | None:
        root = np.abs(np.roots([1, *-values["beta"][self._own]])).max(initial=0)
        if root <= 1 + 5 / len(self._response):  # a unit root's estimate stays below this
            return None
        return (
            f"The fitted autoregression is explosive, with a root of {root:.3f}, which the theory "
            "of Berenguer-Rico and Nielsen (2018) rules out."
        )

    def _replicate(self, values: Values, rng: np.random.Generator) -> np.ndarray:
        drive = self._exogenous(self._design) @ values["beta"]
        drive = drive + self._new_errors(values, len(drive), rng)
        return self._run(values, drive[None], self._y.to_numpy(), ~self._observed)[0]

    def _simulate(
        self, values: Values, n: int, rng: np.random.Generator, X: Any = None
    ) -> np.ndarray:
        """With lags, the first dates are the sample's first values.

        A date that lacks a regressor is NaN. Later ones go on as if it had been at its mean.
        """
        exogenous = self._exogenous(self._simulation_design(X, n))
        is_first = np.arange(n) < max(self._lags, *self._x_lags)
        gaps = np.isnan(exogenous)
        filled = np.where(gaps, self._regressors[self._observed].mean(axis=0), exogenous)
        drive = filled @ values["beta"] + self._new_errors(values, n, rng)
        given = np.resize(self._y.dropna().to_numpy(), n)
        path = self._run(values, drive[None], given, is_first)[0]
        return np.where(gaps.any(axis=1) & ~is_first, np.nan, path)

    def _forecast(
        self,
        draws: Sequence[Values],
        h: int,
        paths: int,
        rng: np.random.Generator,
        resample: bool,
        X: Any = None,
    ) -> np.ndarray:
        """If the last values of y are missing, the paths start before them."""
        n, lags, start = len(self._y), self._lags, self._last_complete_state()
        needed = max(h - self._x_lags[0], 0)  # later values of X reach no forecast
        future = np.ones((h, self._design.shape[1]))
        if needed:
            future[:needed] = self._future_design(X, needed)
        exogenous = self._exogenous(np.vstack([self._design, future]))[start - lags :]
        given = np.r_[self._y.to_numpy(), np.full(h, np.nan)][start - lags :]
        is_given = ~np.isnan(given)
        if np.isnan(exogenous[~is_given]).any():
            raise InputError("The forecast needs values of X that are missing near the end.")
        if is_given[lags:].any():
            warn(
                f"y is missing at {describe_date(self._y.index[start])}, among its last {lags} "
                "lags. The forecast simulates it from earlier dates alone."
            )

        def simulated(values: Values) -> np.ndarray:
            drive = np.tile(exogenous @ values["beta"], (paths, 1))
            drive[:, lags:] += self._future_errors(values, n - start + h, paths, rng, resample)
            return self._run(values, drive, given, is_given)[:, -h:]

        return np.concatenate([simulated(values) for values in draws])

    def _last_complete_state(self) -> int:
        """The last row, perhaps the one after the sample, whose lags of y are all observed."""
        gaps = np.r_[0, self._y.isna().to_numpy().cumsum()]
        ends = np.flatnonzero(gaps[self._lags :] == gaps[: len(gaps) - self._lags]) + self._lags
        return int(ends[-1])

    def _run(
        self, values: Values, drive: np.ndarray, given: np.ndarray, is_given: np.ndarray
    ) -> np.ndarray:
        if not self._lags:
            return np.where(is_given, given, drive)
        return autoregress(drive, np.array(values["beta"][self._own]), np.array(given), is_given)


def _lagged(x: np.ndarray, lag: int) -> np.ndarray:
    return np.r_[np.full(lag, np.nan), x][: len(x)]
