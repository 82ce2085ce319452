"""A series that may have gaps, as the filters read it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd


@dataclass(frozen=True, eq=False)
class Sample:
    """The rows from the first complete one, which is row `start` of the data, to the last.

    Straight lines bridge the gaps in `y` and `exog`, so that a trend can cross them. A shock that
    touches a row which was not `seen` is never scored.
    """

    y: np.ndarray
    exog: np.ndarray
    seen: np.ndarray
    start: int = 0

    @classmethod
    def of(cls, y: pd.Series | np.ndarray, exog: pd.DataFrame | np.ndarray | None = None) -> Self:
        """A row is a gap if y or any regressor is missing."""
        table = np.column_stack([y] if exog is None else [y, exog]).astype(float)
        rows = np.flatnonzero(~np.isnan(table).any(axis=1))
        span = np.arange(rows[0], rows[-1] + 1)
        if len(rows) < len(table):
            table = np.column_stack([np.interp(span, rows, column[rows]) for column in table.T])
        return cls(table[:, 0].copy(), table[:, 1:].copy(), np.isin(span, rows), int(rows[0]))

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, rows: slice) -> Self:
        first = self.start + rows.indices(len(self))[0]
        return type(self)(self.y[rows], self.exog[rows], self.seen[rows], first)

    @property
    def rows(self) -> slice:
        """Its place in the data."""
        return slice(self.start, self.start + len(self))

    @cached_property
    def run(self) -> np.ndarray:
        """At each row, the length of the unbroken stretch that ends there."""
        counts = np.arange(1, len(self) + 1)
        return counts - np.maximum.accumulate(np.where(self.seen, 0, counts))

    def scored(self, order: int) -> np.ndarray:
        """The rows that follow `order` complete ones.

        The first row after a gap is never among them: the bridge has already used it.
        """
        return self.run > np.where(np.arange(len(self)) == 0, order, max(order, 1))

    def spread(self, values: np.ndarray, size: int, known: np.ndarray) -> np.ndarray:
        """`values` on the `size` rows of the data (the last axis), and NaN where not `known`."""
        whole = np.full((*values.shape[:-1], size), np.nan)
        whole[..., self.rows] = np.where(known, values, np.nan)
        return whole
