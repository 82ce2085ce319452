"""Regressors: their intake beside y, and their values at new dates."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cached_property
from typing import TypedDict

import numpy as np
import pandas as pd

from pmodels.core.data.dates import closed_days, kind_of
from pmodels.core.data.frames import (
    Data,
    as_labelled,
    describe_date,
    label_list,
    only_column,
    require_complete,
    require_independent,
    with_text_names,
)
from pmodels.core.data.rows import Rows
from pmodels.core.data.tables import is_indexed, to_pandas
from pmodels.core.errors import InputError, check_choice

CONSTANT = "const"
_IS_REBUILDING = ContextVar("is_rebuilding", default=False)


class NewRegressors(TypedDict, total=False):
    """Regressors at new dates, under either keyword. `familiar` passes both on as X."""

    X: Data | None
    exog: Data | None


@dataclass(frozen=True, eq=False)
class Admitted:
    """New regressors that have been read already: the model's own columns, under their dates."""

    frame: pd.DataFrame
    has_gaps: bool = False

    def __array__(self) -> np.ndarray:
        return self.frame.to_numpy()


@dataclass(frozen=True, eq=False)
class Design:
    """A model's regressors on the dates of `index`. `keyword` is the argument that takes them."""

    index: pd.Index
    X: pd.DataFrame | None
    intercept: bool = False
    keyword: str = "X"

    @cached_property
    def columns(self) -> list[str]:
        """The names of the regressors."""
        return [] if self.X is None else list(with_text_names(self.X).columns)

    @cached_property
    def labels(self) -> pd.Index:
        """`names` as the user gave them, for the columns of a table."""
        own = [] if self.X is None else label_list(self.X.columns)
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
        if new is not None and self.X is not None and not isinstance(new, Admitted):
            rows = Rows.read(new, self.keyword, self.index).named(self.columns)
            new = Admitted(rows.ahead(with_text_names(self.X), h, None).numbers(self.columns))
        return self._new_matrix(new, h)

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

    def _new_matrix(self, new: Data | None, rows: int) -> np.ndarray:
        name, columns = self.keyword, self.columns
        if self.X is None:
            if new is not None:
                raise InputError(f"This model has no regressors, so it takes no {name}.")
            return self._with_constant(np.empty((rows, 0)))
        if not isinstance(new, Admitted):
            new = Admitted(Rows.read(new, name, self.index).numbers(columns))
        if len(new.frame) < rows:
            raise InputError(f"The new {name} has {len(new.frame)} rows, but {rows} are needed.")
        frame = new.frame.iloc[:rows]
        if frame.isna().any(axis=None) and not new.has_gaps:
            row, column = np.argwhere(frame.isna().to_numpy())[0]
            raise InputError(
                f"The new {name} has no value of {columns[column]!r} at "
                f"{describe_date(frame.index[row])}. Fill it in."
            )
        return self._with_constant(frame)

    def _with_constant(self, columns: np.ndarray | pd.DataFrame) -> np.ndarray:
        ones = np.ones((len(columns), int(self.intercept)))
        return np.ascontiguousarray(np.hstack([ones, np.asarray(columns)]))


@contextmanager
def rebuilding() -> Iterator[None]:
    """While a model is built from another's data, which must keep every row."""
    token = _IS_REBUILDING.set(True)
    try:
        yield
    finally:
        _IS_REBUILDING.reset(token)


def sample_data(
    y: Data, X: Data | None = None, *, allow_missing: bool = True, name: str = "X"
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The data that a model is fitted to, on one index and with the user's labels.

    An array takes the dates of its partner. Days of the week that are always blank are left out.
    """
    tables = to_pandas(y, "y"), to_pandas(X, name)
    responses, frame = as_labelled(y if tables[0] is None else tables[0], allow_missing=True), None
    if X is not None and not (isinstance(tables[1], pd.DataFrame) and tables[1].columns.empty):
        frame = as_labelled(X if tables[1] is None else tables[1], name, allow_missing=True)
        if is_indexed(y, tables[0]) and is_indexed(X, tables[1]):
            if kind_of(frame.index) == kind_of(responses.index):
                frame = frame[frame.index.isin(responses.index) | ~closed_days(frame)]
            _require_same_dates(responses.index, frame.index, name)
        elif len(frame) != len(responses):
            raise InputError(
                f"y has {len(responses)} rows and {name} has {len(frame)}. Give both one row for "
                "each date."
            )
        responses.index = frame.index = responses.index if is_indexed(y, tables[0]) else frame.index
    if not _IS_REBUILDING.get() and responses.isna().any(axis=None):
        every = responses if frame is None else pd.DataFrame(np.c_[responses, frame], frame.index)
        if (closed := closed_days(every)).any():
            responses, frame = responses[~closed], None if frame is None else frame[~closed]
    for each in (responses, frame) if not allow_missing else ():
        if each is not None:
            require_complete(each)
    return responses, frame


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
    responses, frame = sample_data(y, X, allow_missing=allow_missing, name=name)
    response = only_column(responses, "y")
    if frame is None:
        return response, None
    gaps = np.isnan(frame.to_numpy())
    if (empty := gaps.all(axis=0)).any():
        raise InputError(
            f"Column {frame.columns[empty][0]!r} of {name} has no values at all. Drop it."
        )
    if independent:
        usable = ~(gaps.any(axis=1) | np.isnan(response.to_numpy()))
        _require_full_rank(with_text_names(frame[usable]), intercept, name)
    if intercept and CONSTANT in frame.columns.tolist():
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
