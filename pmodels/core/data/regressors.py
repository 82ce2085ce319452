"""Regressors: their intake beside y, their values at new dates, and formulas."""

import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from pmodels.core.data.dates import kind_of
from pmodels.core.data.frames import as_frame, as_series, describe_date, require_independent
from pmodels.core.data.specification import Specified
from pmodels.core.errors import InputError, check_choice

CONSTANT = "const"


class WithRegressors(Specified):
    """A model that takes regressors."""

    # List this class before `Model` among the bases. `_arguments` holds "y", the regressors (or
    # None) under the second name here, and perhaps "intercept".
    _dated: ClassVar[tuple[str, ...]] = ("y", "X")

    @property
    def X(self) -> pd.DataFrame | None:
        """A copy of the regressors, without the constant."""
        return None if self._X is None else self._X.copy()

    @property
    def _X(self) -> pd.DataFrame | None:
        return self._arguments.get(self._dated[1])

    @cached_property
    def _names(self) -> list[str]:
        """The columns of the design."""
        columns = [] if self._X is None else list(self._X.columns)
        return [CONSTANT, *columns] if self._arguments.get("intercept") else columns

    @cached_property
    def _design(self) -> np.ndarray:
        """The constant and the regressors at each date, with NaN where they are missing."""
        return self._with_constant(np.empty((len(self._y), 0)) if self._X is None else self._X)

    def _future_design(self, new: Any, h: int) -> np.ndarray:
        """The design at the `h` dates after the sample, from the regressors given to `forecast`."""
        if new is None and self._X is not None:
            raise InputError(
                f"A forecast needs the next {h} values of {', '.join(self._X.columns)}: pass "
                f"{self._dated[1]}=."
            )
        design, last = self._new_design(new, h), self._y.index[-1]
        if _is_dated(new) and _is_dated(self._y):
            first = as_frame(pd.Series(0, new.index), self._dated[1]).index[0]
            if _wall_time(first) <= _wall_time(last):
                raise InputError(
                    f"The new {self._dated[1]} starts at {describe_date(first)}, but the data run "
                    f"to {describe_date(last)}. Pass only the dates to forecast."
                )
        return design

    def _simulation_design(self, new: Any, n: int) -> np.ndarray:
        """The design for `n` simulated dates: from `new` if it is given, or else the sample's."""
        if new is not None or self._X is None:
            return self._new_design(new, n)
        if n > len(self._y):
            raise InputError(
                f"The sample has regressors for {len(self._y)} dates, not {n}. Pass {n} rows as "
                f"{self._dated[1]}=."
            )
        return self._design[:n]

    def _new_design(self, new: Any, rows: int) -> np.ndarray:
        name = self._dated[1]
        if self._X is None:
            if new is not None:
                raise InputError(f"This model has no regressors, so it takes no {name}.")
            return self._with_constant(np.empty((rows, 0)))
        new, columns = self._encoded(new), list(self._X.columns)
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

    def _encoded(self, new: Any) -> Any:
        """The user's new regressors as the model's own columns."""
        return new

    def _with_constant(self, columns: Any) -> np.ndarray:
        ones = np.ones((len(columns), int(bool(self._arguments.get("intercept")))))
        return np.ascontiguousarray(np.hstack([ones, np.asarray(columns)]))


class WithFormula(WithRegressors):
    """Adds `from_formula`, for a constructor that starts `(y, X, ..., intercept=)`."""

    _encoding: tuple[Any, Any] | None = None
    """What turns raw columns into regressors. It is code, so it is not saved with a result."""

    @classmethod
    def from_formula(cls, formula: str, data: pd.DataFrame, **options: Any) -> Self:
        """The model of a formula such as `"y ~ x1 + np.log(x2) + C(month)"`, by formulaic.

        `- 1` drops the intercept. A row with a missing value keeps its place in time. `options`
        are those of the constructor. `forecast` and `apply` take new data with the raw columns;
        after `pmodels.load` they need the columns that the formula made.
        """
        from formulaic.utils.context import capture_context

        if "intercept" in options:
            raise InputError('The formula sets the intercept. End it with "- 1" to drop it.')
        y, X, intercept, encoding = _read_formula(formula, data, capture_context(1))
        model = cls(y, X, intercept=intercept, **options)  # type: ignore[call-arg]
        model._encoding = encoding
        return model

    def _encoded(self, new: Any) -> Any:
        if self._encoding is None or self._X is None or new is None:
            return new
        if isinstance(new, dict):
            return self._encoded(pd.DataFrame(new)).to_dict("list")
        if isinstance(new, pd.Series) and new.name is not None:
            new = new.to_frame()
        if not isinstance(new, pd.DataFrame) or set(self._X.columns) <= set(new.columns):
            return new
        return _materialize(new, *self._encoding)[0][self._X.columns]

    def _replace(self, **changes: Any) -> Self:
        model = super()._replace(**changes)
        model._encoding = self._encoding
        return model

    def _extended(self, y: Any, **others: Any) -> Self:
        return super()._extended(y, **{key: self._encoded(x) for key, x in others.items()})


def regression_data(
    y: Any,
    X: Any,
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


def _is_indexed(data: Any) -> bool:
    if isinstance(data, dict):
        return any(map(_is_indexed, data.values()))
    return isinstance(data, pd.Series | pd.DataFrame)


def _is_dated(data: Any) -> bool:
    return isinstance(getattr(data, "index", None), pd.DatetimeIndex | pd.PeriodIndex)


def _wall_time(date: Any) -> pd.Timestamp:
    if isinstance(date, pd.Period):
        return date.end_time
    return date.tz_convert(None) if date.tz else date


def _read_formula(
    formula: str, data: Any, context: Mapping[str, Any] | None
) -> tuple[pd.Series, pd.DataFrame, bool, Any]:
    from formulaic import Formula
    from formulaic.errors import FormulaicError

    if not isinstance(data, pd.DataFrame | dict):
        raise InputError(f"data must be a DataFrame with named columns; got {type(data).__name__}.")
    if not isinstance(formula, str) or formula.count("~") != 1 or formula.strip()[0] == "~":
        raise InputError(f'The formula must have the form "y ~ x1 + x2"; got {formula!r}.')
    data = pd.DataFrame(data)
    try:
        known = {"__formulaic_variables_available__": list(map(str, data.columns))}
        parsed: Any = Formula.from_spec(formula, context=known)
    except (FormulaicError, SyntaxError) as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"Cannot read the formula {formula!r}: {reason}") from None
    if not all(isinstance(side, Formula) for side in (parsed.lhs, parsed.rhs)):
        raise InputError(f'The formula must have the form "y ~ x1 + x2"; got {formula!r}.')
    y = _materialize(data, parsed.lhs, context)[0]
    X, encoding = _materialize(data, parsed.rhs, context)
    if y.shape[1] != 1:
        raise InputError(f"The left of {formula!r} must give one numeric column, not {y.shape[1]}.")
    has_intercept = any(str(term) == "1" for term in parsed.rhs)
    return y.iloc[:, 0], X.iloc[:, int(has_intercept) :], has_intercept, encoding


def _materialize(data: pd.DataFrame, terms: Any, context: Any) -> tuple[pd.DataFrame, Any]:
    """The columns of one side of a formula, NaN in incomplete rows, and what rebuilds them."""
    from formulaic.errors import DataMismatchWarning, FormulaicError

    rows = data.reset_index(drop=True)
    try:
        with warnings.catch_warnings(), np.errstate(divide="ignore"):
            warnings.simplefilter("error", DataMismatchWarning)  # such as an unknown category
            matrix = terms.get_model_matrix(rows, context=context)
    except (FormulaicError, DataMismatchWarning) as error:
        raise InputError(
            f"Cannot evaluate the formula on data with the columns "
            f"{', '.join(map(str, data.columns))}: {str(error).splitlines()[0]}"
        ) from None
    columns = pd.DataFrame(matrix).reindex(rows.index).set_axis(data.index)
    used = {name.partition(".")[0] for name in matrix.model_spec.variables} - set(data.columns)
    return columns, (matrix.model_spec, {name: context[name] for name in used if name in context})
