"""A linear regression with lags of y and X: its regressors, and the model run on numbers."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from pmodels.core.data.frames import Data, describe_date
from pmodels.core.data.regressors import CONSTANT, Design
from pmodels.core.errors import InputError, warn
from pmodels.core.limits import check_size
from pmodels.core.spec.parameters import Values
from pmodels.core.spec.predictor import ForecastRequest
from pmodels.regression.kernels import autoregress, expanding_rss
from pmodels.regression.predictor import LinearPredictor


@dataclass(frozen=True, eq=False)
class LaggedDesign:
    """The constant, `lags` lags of y, and each column of X at each of `x_lags`."""

    y: pd.Series
    design: Design
    lags: int
    x_lags: tuple[int, ...]

    @cached_property
    def keys(self) -> list[str]:
        """The names of the coefficients."""
        own = [f"{self.y.name}.L{lag}" for lag in range(1, self.lags + 1)]
        lagged = [f"{x}.L{lag}" if lag else x for x in self.design.columns for lag in self.x_lags]
        return [CONSTANT] * self.design.intercept + own + lagged

    @property
    def own(self) -> slice:
        """Where the lags of y stand among them."""
        first = int(self.design.intercept)
        return slice(first, first + self.lags)

    def regressors(self) -> np.ndarray:
        """A column for each key, with NaN where a lag is missing."""
        check_size("rows x regressors", len(self.y) * len(self.keys), "cells")
        matrix, y = self.exogenous(self.design.matrix), self.y.to_numpy()
        for lag in range(1, self.lags + 1):
            matrix[:, self.own.start + lag - 1] = _lagged(y, lag)
        return matrix

    def exogenous(self, matrix: np.ndarray) -> np.ndarray:
        """The same from a `matrix` of the constant and X, with zeros for the lags of y."""
        first = self.own.start
        lagged = [_lagged(x, lag) for x in matrix.T[first:] for lag in self.x_lags]
        return np.column_stack([matrix[:, :first], np.zeros((len(matrix), self.lags)), *lagged])


@dataclass(frozen=True, eq=False)
class LaggedPredictor(LinearPredictor):
    """`free` marks the coefficients that are not fixed."""

    lagged: LaggedDesign
    free: np.ndarray

    @property
    def _more_dynamics(self) -> str:
        return f"Use lags={self.lagged.lags + 1} or more."

    def mean(self, values: Values) -> np.ndarray:
        return self.sample.regressors @ values["beta"]

    def expanding_rss(self, values: Values) -> np.ndarray:
        rows = np.column_stack([self.sample.regressors[:, self.free], self.errors(values)])
        return expanding_rss(np.ascontiguousarray(rows[self.sample.observed]))

    def outside_cusq_theory(self, values: Values, recursive: bool) -> str | None:
        root = np.abs(np.roots([1, *-values["beta"][self.lagged.own]])).max(initial=0)
        if root <= 1 + 5 / len(self.sample.response):  # a unit root's estimate stays below this
            return None
        return (
            f"The fitted autoregression is explosive, with a root of {root:.3f}, which the theory "
            "of Berenguer-Rico and Nielsen (2018) rules out."
        )

    def replicate(self, values: Values, rng: np.random.Generator) -> np.ndarray:
        drive = self.lagged.exogenous(self.design.matrix) @ values["beta"]
        drive = drive + self.scale.simulate(values, len(drive), rng)
        return self._run(values, drive[None], self.y.to_numpy(), ~self.sample.observed)[0]

    def simulate(
        self, values: Values, n: int, rng: np.random.Generator, regressors: Data | None = None
    ) -> np.ndarray:
        """With lags, the first dates are the sample's first values.

        A date that lacks a regressor is NaN. Later ones go on as if it had been at its mean.
        """
        exogenous = self.lagged.exogenous(self.design.for_simulation(regressors, n))
        is_first = np.arange(n) < max(self.lagged.lags, *self.lagged.x_lags)
        gaps = np.isnan(exogenous)
        filled = np.where(
            gaps, self.sample.regressors[self.sample.observed].mean(axis=0), exogenous
        )
        drive = filled @ values["beta"] + self.scale.simulate(values, n, rng)
        given = np.resize(self.y.dropna().to_numpy(), n)
        path = self._run(values, drive[None], given, is_first)[0]
        return np.where(gaps.any(axis=1) & ~is_first, np.nan, path)

    def forecast(self, request: ForecastRequest) -> np.ndarray:
        """If the last values of y are missing, the paths start before them."""
        n, lags, start = len(self.y), self.lagged.lags, self._last_complete_state()
        h = request.h
        needed = max(h - self.lagged.x_lags[0], 0)  # later values of X reach no forecast
        future = np.ones((h, self.design.matrix.shape[1]))
        if needed:
            future[:needed] = self.design.future(request.regressors, needed)
        exogenous = self.lagged.exogenous(np.vstack([self.design.matrix, future]))[start - lags :]
        given = np.r_[self.y.to_numpy(), np.full(h, np.nan)][start - lags :]
        is_given = ~np.isnan(given)
        if np.isnan(exogenous[~is_given]).any():
            raise InputError("The forecast needs values of X that are missing near the end.")
        if is_given[lags:].any():
            warn(
                f"y is missing at {describe_date(self.y.index[start])}, among its last {lags} "
                "lags. The forecast simulates it from earlier dates alone."
            )

        def simulated(values: Values) -> np.ndarray:
            drive = np.tile(exogenous @ values["beta"], (request.paths, 1))
            drive[:, lags:] += self._future_errors(values, replace(request, h=n - start + h))
            return self._run(values, drive, given, is_given)[:, -h:]

        return np.concatenate([simulated(values) for values in request.draws])

    def _last_complete_state(self) -> int:
        """The last row, perhaps the one after the sample, whose lags of y are all observed."""
        gaps = np.r_[0, self.y.isna().to_numpy().cumsum()]
        ends = (
            np.flatnonzero(gaps[self.lagged.lags :] == gaps[: len(gaps) - self.lagged.lags])
            + self.lagged.lags
        )
        return int(ends[-1])

    def _run(
        self, values: Values, drive: np.ndarray, given: np.ndarray, is_given: np.ndarray
    ) -> np.ndarray:
        if not self.lagged.lags:
            return np.where(is_given, given, drive)
        return autoregress(
            drive, np.array(values["beta"][self.lagged.own]), np.array(given), is_given
        )


def _lagged(x: np.ndarray, lag: int) -> np.ndarray:
    return np.r_[np.full(lag, np.nan), x][: len(x)]
