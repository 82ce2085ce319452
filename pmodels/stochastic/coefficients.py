"""Which coefficients of one sample are random, and their state-space form."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pmodels.core.data.frames import (
    describe_date,
    require_independent,
    require_rows,
    require_variation,
)
from pmodels.core.data.regressors import Design
from pmodels.core.errors import InputError
from pmodels.core.limits import check_size
from pmodels.core.numerics.statistics import root_mean_square
from pmodels.core.spec.parameters import Values
from pmodels.stochastic.diffuse import DiffuseStart, diffuse_start
from pmodels.stochastic.layout import Layout, Parameters
from pmodels.stochastic.likelihood import KalmanLikelihood
from pmodels.stochastic.processes import WALK, Order
from pmodels.stochastic.smoother import StateSpace
from pmodels.stochastic.starts import least_squares


def coefficient_names(y: pd.Series, regressors: Design, lags: int) -> list[str]:
    """The constant, the lags of y, and the columns of X."""
    first, own = int(regressors.intercept), [f"{y.name}.L{lag + 1}" for lag in range(lags)]
    if taken := [name for name in own if name in regressors.columns]:
        raise InputError(f"{taken[0]!r} names a lag of y. Drop or rename that column of X.")
    return [*regressors.names[:first], *own, *regressors.columns]


@dataclass(frozen=True, eq=False)
class RandomCoefficients:
    """y, its regressors, how many of its own lags join them, and each process's order.

    The first `burn` dates are filtered, but not scored.
    """

    y: pd.Series
    regressors: Design
    lags: int
    orders: Mapping[str, Order]
    burn: int = 0

    def __post_init__(self) -> None:
        check_size("rows x regressors", len(self.y) * len(self.names), "cells")
        if not self.names:
            raise InputError("The model has no coefficient. Pass X, or intercept=True.")
        require_variation(self.y)
        unknown = np.argwhere(np.isnan(self.design) & self.observed[:, None])
        if len(unknown):
            row, column = unknown[0]
            raise InputError(
                f"Column {self.names[column]!r} of X has a missing value at "
                f"{describe_date(self.y.index[row], self.y.index)}. Fill it in, or make y "
                "NaN there too, so that the date is a gap."
            )
        count = len(self.names) + sum(x.p + x.q + 1 for x in self.orders.values())
        require_rows(self.observed[self.burn :].sum(), 2 * count + 2, f"for {count} parameters")
        if self.lags:
            first = int(self.regressors.intercept)
            columns = pd.DataFrame(self.design, columns=self.names).iloc[self.observed, first:]
            require_independent(columns, centre=bool(first))
        size = len(self.y) * len(self.layout.process) ** 2
        check_size("dates x the square of the number of states", size, "cells")
        y, residuals = self.y.to_numpy()[self.observed], self.least_squares[1][self.observed]
        if root_mean_square(residuals) <= 1e-10 * y.std() + 1e-14 * root_mean_square(y):
            raise InputError(
                f"The regressors give {self.y.name!r} exactly, so nothing is random. Is y, or a "
                "copy of it, among the columns of X?"
            )

    @cached_property
    def names(self) -> list[str]:
        """Those of the coefficients."""
        return coefficient_names(self.y, self.regressors, self.lags)

    @cached_property
    def labels(self) -> list[Hashable]:
        """The same, with the columns of X as the user labelled them."""
        given = dict(zip(self.regressors.names, self.regressors.labels, strict=True))
        return [given.get(name, name) for name in self.names]

    @cached_property
    def design(self) -> np.ndarray:
        """A column for each of `names`, with NaN where it is missing."""
        return self.with_lags(self.regressors.matrix, self.y.to_numpy())

    @cached_property
    def layout(self) -> Layout:
        """Where each process lies in the state."""
        return Layout(tuple(self.orders.values()))

    @cached_property
    def random(self) -> list[str]:
        """The coefficients that have a process."""
        return list(self.orders)[:-1]

    @cached_property
    def observed(self) -> np.ndarray:
        """Marks the dates that have a y and all its lags, from the first that has all of X."""
        has_begun = np.logical_or.accumulate(~np.isnan(self.regressors.matrix).any(axis=1))
        return has_begun & (self.y.notna().rolling(self.lags + 1).min().to_numpy() == 1)

    @cached_property
    def predicted(self) -> np.ndarray:
        """Marks those of them that do not go to start a walk."""
        return self.observed & ~self.diffuse.gains.any(axis=1) if self.diffuse else self.observed

    @cached_property
    def scored(self) -> np.ndarray:
        """Marks those of them that come after the first `burn`."""
        return self.predicted & (np.arange(len(self.y)) >= self.burn)

    @cached_property
    def has_mean(self) -> np.ndarray:
        """Marks the coefficients that have a beta, which a walk has not."""
        return np.array([self.orders.get(name) != WALK for name in self.names])

    @cached_property
    def columns(self) -> list[int]:
        """Each process's column of the design. The error's is a column of ones after the last."""
        return [*map(self.names.index, self.random), len(self.names)]

    @cached_property
    def z(self) -> np.ndarray:
        """What multiplies each process, which for the error is 1."""
        return np.column_stack([self.design, np.ones(len(self.y))])[:, self.columns]

    @cached_property
    def diffuse(self) -> DiffuseStart | None:
        """The start of the walks, if there are any."""
        z = np.nan_to_num(self.z[:, self.layout.walks])
        return diffuse_start(z, self.observed) if z.size else None

    @cached_property
    def arrays(self) -> Values:
        """What the graph reads beside y, with zeros for missing regressors."""
        arrays = {"X": self.design[:, self.has_mean], "z": self.z, "seen": 1.0 * self.predicted}
        arrays |= {"first gains": self.diffuse.gains} if self.diffuse else {}
        return {name: np.ascontiguousarray(np.nan_to_num(x)) for name, x in arrays.items()}

    @cached_property
    def least_squares(self) -> tuple[np.ndarray, np.ndarray]:
        """Coefficients and residuals, as if nothing were random."""
        return least_squares(self.y.to_numpy(), self.design)

    def with_lags(self, matrix: np.ndarray, y: np.ndarray) -> np.ndarray:
        """A design from a `matrix` of the constant and X, and the y of the same dates."""
        first = int(self.regressors.intercept)
        lagged = [np.r_[np.full(lag + 1, np.nan), y][: len(y)] for lag in range(self.lags)]
        return np.column_stack([matrix[:, :first], *lagged, matrix[:, first:]])

    def means(self, values: Values) -> np.ndarray:
        """beta for every coefficient, with 0 for a walk."""
        means = np.zeros(len(self.names))
        means[self.has_mean] = values["beta"]
        return means

    def space(self, values: Values) -> tuple[StateSpace, np.ndarray]:
        """The processes at these parameters, and u = y - X beta, with NaN in gaps."""
        y, factors = self.y.to_numpy(), None
        if "shock" in values:
            data = {"y": y, **self.arrays}
            (later,) = KalmanLikelihood(self.layout, "op").evaluate("factors", data, values)
            factors = np.r_[1.0, later]
        params, z = Parameters.among(values), self.arrays["z"]
        u = np.where(self.observed, y - self.arrays["X"] @ params.beta, np.nan)
        return StateSpace(self.layout, params, z, factors, self.diffuse), u

    def by_coefficient(self, by_process: np.ndarray) -> np.ndarray:
        """Each process in its coefficient's column, without the error. Fixed ones get 0."""
        spread = np.zeros(self.design.shape)
        spread[:, self.columns[:-1]] = by_process[:, :-1]
        return spread
