"""The regressors of a model with lags of y and X."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pmodels.core.data.regressors import CONSTANT, Design, regression_data
from pmodels.core.limits import check_size
from pmodels.regression.sample import RegressionSample


@dataclass(frozen=True, eq=False)
class LaggedDesign:
    """The constant, `lags` lags of y, and each column of X at each of `x_lags`."""

    y: pd.Series
    design: Design
    lags: int
    x_lags: tuple[int, ...] = (0,)

    @cached_property
    def keys(self) -> list[str]:
        """The names of the coefficients."""
        own = [f"{self.y.name}.L{lag}" for lag in range(1, self.lags + 1)]
        lagged = [f"{x}.L{lag}" if lag else x for x in self.design.columns for lag in self.x_lags]
        return [CONSTANT] * self.design.intercept + own + lagged

    @property
    def labels(self) -> list[Hashable]:
        """The same for the columns of a table, with the user's own labels where there is no lag."""
        own = dict(zip(self.design.names, self.design.labels, strict=True))
        return [own.get(key, key) for key in self.keys]

    @property
    def own(self) -> slice:
        """Where the lags of y stand among them."""
        first = int(self.design.intercept)
        return slice(first, first + self.lags)

    @property
    def reach(self) -> int:
        """The longest lag."""
        return max(self.lags, *self.x_lags)

    def sample(self, burn: int) -> RegressionSample:
        """y with these regressors, of which the first `burn` rows are not scored."""
        return RegressionSample(self.y, self.regressors(), check_size("burn", burn, "rows"))

    def require_full_rank(self, sample: RegressionSample) -> None:
        """Refuse lags that repeat a regressor, or one that only the burnt rows identify."""
        if self.reach or sample.burn:
            intercept = self.design.intercept
            columns = pd.DataFrame(sample.regressors, self.y.index, self.keys)
            y, X = self.y.where(sample.observed), columns.iloc[:, int(intercept) :]
            regression_data(y, X, intercept=intercept, allow_missing=True)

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


def largest_root(phi: np.ndarray) -> float:
    """Of the autoregression with these coefficients. It is below one if that is stationary."""
    return float(_largest_roots(phi[None])[0])


def stable_draws(estimate: np.ndarray, draws: np.ndarray, own: slice) -> np.ndarray:
    """Draws of coefficients, each pulled towards the estimate until its lags do not explode.

    This follows Kilian (1998). An estimate that is explosive itself limits nothing.
    """
    if own.start == own.stop or largest_root(estimate[own]) >= 1:
        return draws
    moves, rows = draws - estimate, np.arange(len(draws))
    while len(rows := rows[_largest_roots(estimate[own] + moves[rows, own]) > 1]):
        moves[rows] *= 0.95
    return estimate + moves


def _largest_roots(phi: np.ndarray) -> np.ndarray:
    companions = np.tile(np.eye(phi.shape[1], k=-1), (len(phi), 1, 1))
    companions[:, :1] = phi[:, None]
    return np.abs(np.linalg.eigvals(companions)).max(axis=1, initial=0)


def _lagged(x: np.ndarray, lag: int) -> np.ndarray:
    return np.r_[np.full(lag, np.nan), x][: len(x)]
