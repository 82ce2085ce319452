"""Which coefficients of one sample are random, and their state-space form."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pmodels.core.data.frames import describe_date, require_rows, require_variation
from pmodels.core.errors import InputError
from pmodels.core.limits import check_size
from pmodels.core.numerics.statistics import root_mean_square
from pmodels.core.spec.parameters import Values
from pmodels.stochastic.filter import Layout, Parameters
from pmodels.stochastic.processes import Order
from pmodels.stochastic.smoother import StateSpace
from pmodels.stochastic.starts import least_squares


@dataclass(frozen=True, eq=False)
class RandomCoefficients:
    """y, the `design` with a column for each of `names`, and each process's ARMA order."""

    y: pd.Series
    design: np.ndarray
    names: list[str]
    orders: Mapping[str, Order]

    def __post_init__(self) -> None:
        if not self.names:
            raise InputError("The model has no coefficient. Pass X, or intercept=True.")
        require_variation(self.y)
        unknown = np.argwhere(np.isnan(self.design) & self.observed[:, None])
        if len(unknown):
            row, column = unknown[0]
            raise InputError(
                f"Column {self.names[column]!r} of X has a missing value at "
                f"{describe_date(self.y.index[row])}. Fill it in, or make y NaN there too, so "
                "that the date is a gap."
            )
        count = len(self.names) + sum(p + q + 1 for p, q in self.orders.values())
        require_rows(self.observed.sum(), 2 * count + 2, f"for {count} parameters")
        size = len(self.y) * len(self.layout.process) ** 2
        check_size("dates x the square of the number of states", size, "cells")
        y, residuals = self.y.to_numpy()[self.observed], self.least_squares[1][self.observed]
        if root_mean_square(residuals) <= 1e-10 * y.std() + 1e-14 * root_mean_square(y):
            raise InputError(
                f"The regressors give {self.y.name!r} exactly, so nothing is random. Is y, or a "
                "copy of it, among the columns of X?"
            )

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
        """Marks the dates that have a y."""
        return ~np.isnan(self.y.to_numpy())

    @cached_property
    def z(self) -> np.ndarray:
        """The `multipliers` of the sample."""
        return self.multipliers(self.design)

    @cached_property
    def arrays(self) -> Values:
        """The design and z for the graph, with zeros where they are missing."""
        return {"X": np.nan_to_num(self.design), "z": np.nan_to_num(self.z)}

    @cached_property
    def least_squares(self) -> tuple[np.ndarray, np.ndarray]:
        """Coefficients and residuals, as if nothing were random."""
        return least_squares(self.y.to_numpy(), self.design)

    def multipliers(self, design: np.ndarray) -> np.ndarray:
        """z: what multiplies each process, which for the error is 1."""
        return np.column_stack([design[:, self._random_columns], np.ones(len(design))])

    def deviations(self, values: Values) -> np.ndarray:
        """u = y - X beta, with NaN in gaps."""
        return self.y.to_numpy() - self.arrays["X"] @ values["beta"]

    def space(self, values: Values) -> tuple[StateSpace, np.ndarray]:
        """The processes at these parameters, and u."""
        return StateSpace(self.layout, Parameters(**values), self.arrays["z"]), self.deviations(
            values
        )

    def by_coefficient(self, by_process: np.ndarray) -> np.ndarray:
        """Each process in its coefficient's column, without the error. Fixed ones get 0."""
        spread = np.zeros(self.design.shape)
        spread[:, self._random_columns] = by_process[:, :-1]
        return spread

    @cached_property
    def _random_columns(self) -> list[int]:
        return [self.names.index(name) for name in self.random]
