"""Regressors: their intake beside y, and their values at new dates."""

from dataclasses import dataclass
from functools import cached_property
from typing import TypedDict

import numpy as np
import pandas as pd

from pmodels.core.data.dates import kind_of
from pmodels.core.data.formula import Encoding
from pmodels.core.data.frames import Data, as_frame, as_series, describe_date, require_independent
from pmodels.core.errors import InputError, check_choice

CONSTANT = "const"


class NewRegressors(TypedDict, total=False):
    """Regressors at new dates, under the keyword that the model's constructor has for them."""

    X: Data | None
    exog: Data | None


@dataclass(frozen=True, eq=False)
class Design:
    """A model's regressors on the dates of `index`. `keyword` is the argument that takes them."""

    index: pd.Index
    X: pd.DataFrame | None
    intercept: bool = False
    keyword: str = "X"
    encoding: Encoding | None = None

    @cached_property
    def columns(self) -> list[str]:
        """The names of the regressors."""
        return [] if self.X is None else [str(column) for column in self.X.columns]

    @cached_property
    def labels(self) -> pd.Index:
        """`names` as the user gave them, for the columns of a table."""
        own = [] if self.X is None else list(self.X.columns)
        return pd.Index([CONSTANT] * self.intercept + own, tupleize_cols=False)

    @cached_property
    def names(self) -> list[str]:
        """The same, after the constant's."""
        return [CONSTANT, *self.columns] if self.intercept else self.columns

    @cached_property
    def matrix(self) -> np.ndarray:
        """The constant and the regressors at each date, with NaN where they are missing."""
        return self._with_constant(np.empty((len(self.index), 0)) if self.X is None else self.X)

    def future(self, new: Data | None, h: int) -> np.ndarray:
        """The matrix at the `h` dates after the sample, from the regressors given to `forecast`."""
        if new is None and self.X is not None:
            raise InputError(
                f"A forecast needs the next {h} values of {', '.join(self.columns)}: pass "
                f"{self.keyword}=."
            )
        matrix, last = self._new_matrix(new, h), self.index[-1]
        if isinstance(new, pd.Series | pd.DataFrame) and _are_dates(new.index, self.index):
            first = as_frame(pd.Series(0, new.index), self.keyword).index[0]
            if _naive_time(first) <= _naive_time(last):
                raise InputError(
                    f"The new {self.keyword} starts at {describe_date(first)}, but the data run "
                    f"to {describe_date(last)}. Pass only the dates to forecast."
                )
        return matrix

    def for_simulation(self, new: Data | None, n: int) -> np.ndarray:
        """The matrix for `n` simulated dates: from `new` if it is given, or else the sample's."""
        if new is not None or self.X is None:
            return self._new_matrix(new, n)
        if n > len(self.index):
            raise InputError(
                f"The sample has regressors for {len(self.index)} dates, not {n}. Pass {n} rows as "
                f"{self.keyword}=."
            )
        return self.matrix[:n]

    def encoded(self, new: Data | None) -> Data | None:
        """The user's new regressors as the model's own columns."""
        if self.encoding is None or self.X is None or new is None:
            return new
        return self.encoding.encode(new, self.X.columns)

    def _new_matrix(self, new: Data | None, rows: int) -> np.ndarray:
        name, columns = self.keyword, self.columns
        if self.X is None:
            if new is not None:
                raise InputError(f"This model has no regressors, so it takes no {name}.")
            return self._with_constant(np.empty((rows, 0)))
        new = self.encoded(new)
        if isinstance(new, pd.DataFrame | dict):
            by_name = {str(key): new[key] for key in new}
            if absent := [column for column in columns if column not in by_name]:
                raise InputError(f"The new {name} lacks the column {absent[0]!r}.")
            new = {column: by_name[column] for column in columns}
        frame = as_frame(new, name, allow_missing=True)
        if frame.shape[1] != len(columns):
            raise InputError(
                f"The new {name} has {frame.shape[1]} column(s), but the model has "
                f"{len(columns)}: {', '.join(columns)}."
            )
        if len(frame) < rows:
            raise InputError(f"The new {name} has {len(frame)} rows, but {rows} are needed.")
        frame = frame.iloc[:rows].set_axis(columns, axis=1)
        if frame.isna().any(axis=None):
            row, column = np.argwhere(frame.isna().to_numpy())[0]
            raise InputError(
                f"The new {name} has no value of {columns[column]!r} at "
                f"{describe_date(frame.index[row])}. Fill it in."
            )
        return self._with_constant(frame)

    def _with_constant(self, columns: np.ndarray | pd.DataFrame) -> np.ndarray:
        ones = np.ones((len(columns), int(self.intercept)))
        return np.ascontiguousarray(np.hstack([ones, np.asarray(columns)]))


def regression_data(
    y: Data,
    X: Data | None,
    *,
    intercept: bool,
    allow_missing: bool = False,
    independent: bool = True,
    name: str = "X",
) -> tuple[pd.Series, pd.DataFrame | None]:
    """y and the regressors on one index. An array takes the dates of its partner.

    The constant is not among the columns. If `independent`, the columns must have full rank,
    together with the constant, over the rows where nothing is missing.
    """
    check_choice("intercept", intercept, (True, False))
    response = as_series(y, "y", allow_missing=allow_missing)
    if X is None or (isinstance(X, pd.DataFrame) and X.columns.empty):
        return response, None
    frame = as_frame(X, name, allow_missing=allow_missing)
    if not isinstance(X, pd.DataFrame | dict) and getattr(X, "name", None) is None:
        frame.columns = [f"x{column.removeprefix(name)}" for column in frame.columns.tolist()]

    if _is_indexed(y) and _is_indexed(X):
        _require_same_dates(response.index, frame.index, name)
    elif len(frame) != len(response):
        raise InputError(
            f"y has {len(response)} rows and {name} has {len(frame)}. Give both one row for each "
            "date."
        )
    response.index = frame.index = response.index if _is_indexed(y) else frame.index
    gaps = np.isnan(frame.to_numpy())
    if (empty := gaps.all(axis=0)).any():
        raise InputError(
            f"Column {frame.columns[empty][0]!r} of {name} has no values at all. Drop it."
        )
    if independent:
        usable = ~(gaps.any(axis=1) | np.isnan(response.to_numpy()))
        _require_full_rank(frame if usable.all() else frame[usable], intercept, name)
    if intercept and CONSTANT in frame.columns:
        raise InputError(f"{CONSTANT!r} names the intercept. Rename that column of {name}.")
    return response, frame


def _require_full_rank(frame: pd.DataFrame, intercept: bool, name: str) -> None:
    if len(frame) < 2:
        return  # the model says how many rows it needs
    for column, values in zip(frame.columns, frame.to_numpy().T, strict=True):
        if (values == 0).all():
            raise InputError(f"Column {column!r} of {name} is zero on every usable row. Drop it.")
        if intercept and values.min() == values.max():
            raise InputError(
                f"Column {column!r} of {name} is constant, so it is collinear with the intercept. "
                "Drop it, or pass intercept=False."
            )
    require_independent(frame, centre=intercept)


def _require_same_dates(ours: pd.Index, theirs: pd.Index, name: str) -> None:
    kinds = [kind_of(index) for index in (ours, theirs)]
    if kinds[0] != kinds[1]:
        raise InputError(
            f"y and {name} are on different dates: y is indexed by {kinds[0]}, and {name} by "
            f"{kinds[1]}. Give both the same index."
        )
    if ours.equals(theirs):
        return
    if getattr(ours, "tz", None):
        theirs = theirs.tz_convert(ours.tz)
    gaps = [
        f"{len(only)} of {first} are not in {second} (the first is {describe_date(only[0])})"
        for first, second, only in [
            ("y", name, ours[~ours.isin(theirs)]),
            (name, "y", theirs[~theirs.isin(ours)]),
        ]
        if len(only)
    ]
    if gaps:
        raise InputError(
            f"y and {name} are on different dates: {', and '.join(gaps)}. Line them up first, "
            f'with y, {name} = y.align({name}, join="inner", axis=0).'
        )


def _is_indexed(data: object) -> bool:
    if isinstance(data, dict):
        return any(map(_is_indexed, data.values()))
    return isinstance(data, pd.Series | pd.DataFrame)


def _are_dates(*indexes: pd.Index) -> bool:
    return all(isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) for index in indexes)


def _naive_time(date: pd.Timestamp | pd.Period) -> pd.Timestamp:
    if isinstance(date, pd.Period):
        return date.end_time
    return date.tz_convert(None) if date.tz else date
