"""Data intake: whatever the user passes becomes a private, numeric, ordered frame."""

import datetime
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pmodels.core.errors import InputError

Dated: TypeAlias = pd.Series | pd.DataFrame
"""Data after intake: one series or several, with a row for each date."""
Data: TypeAlias = pd.Series | pd.DataFrame | Mapping[str, ArrayLike] | ArrayLike
"""What a user may pass for them."""
Date: TypeAlias = str | int | datetime.date | np.datetime64 | pd.Period
Dates: TypeAlias = pd.Index | Sequence[Date] | ArrayLike


def as_frame(data: Data, name: str = "y", *, allow_missing: bool = False) -> pd.DataFrame:
    """Copy `data` into a float frame with text column names and a strictly increasing index.

    Unnamed columns are called `name` (one column) or `name1`, `name2`, ... (several).
    """
    frame = _labelled(data, name)
    if frame.size == 0:
        raise InputError(f"{name} is empty: it has {len(frame)} rows and {frame.shape[1]} columns.")
    if frame.columns.has_duplicates:
        repeated = frame.columns[frame.columns.duplicated()][0]
        raise InputError(f"{name} has two columns named {repeated!r}. Rename or drop one.")
    index, values = _ordered_index(frame.index, name), frame.to_numpy()
    if values.dtype != float:
        frame.index = index
        values = np.column_stack([_numeric(frame[column], name) for column in frame])
    frame = pd.DataFrame(values, index, frame.columns, copy=True)

    _refuse_cells(frame, np.isinf(values), "an infinite value", "Was it the log of zero?")
    if not allow_missing:
        remedy = "This model needs complete data: fill the gap or shorten the sample."
        _refuse_cells(frame, np.isnan(values), "a missing value", remedy)
    return frame


def as_series(data: Data, name: str = "y", *, allow_missing: bool = False) -> pd.Series:
    """As `as_frame`, for exactly one series."""
    frame = as_frame(data, name, allow_missing=allow_missing)
    if frame.shape[1] != 1:
        raise InputError(f"{name} must be one series; got {frame.shape[1]} columns. Select one.")
    return frame[frame.columns[0]]


def like(y: Dated, values: np.ndarray, index: pd.Index | None = None) -> Dated:
    """`values` under the names of y, and under its dates unless `index` is given."""
    index = y.index if index is None else index
    if y.ndim == 1:
        return pd.Series(values, index, name=y.name)
    return pd.DataFrame(values, index, y.columns)


def require_rows(rows: int, needed: int, reason: str) -> None:
    """Refuse a sample that is too short. `reason` says what the rows are needed for."""
    if rows < needed:
        raise InputError(
            f"Too few rows: {rows} are usable and at least {needed} are needed ({reason}). "
            "Use more data or a smaller model."
        )


def require_variation(data: Dated) -> None:
    """Refuse empty and constant columns."""
    columns = [data.name] if isinstance(data, pd.Series) else data.columns
    for column, values in zip(columns, np.atleast_2d(data.to_numpy().T), strict=True):
        if np.isnan(values).all():
            raise InputError(f"Column {column!r} has no values at all. Drop it.")
        if (highest := np.nanmax(values)) == np.nanmin(values):
            raise InputError(f"Column {column!r} is constant ({highest:g}). Drop it.")


def require_independent(frame: pd.DataFrame, *, centre: bool = True) -> None:
    """Refuse a column that the earlier columns (and a constant, if `centre`) give exactly."""
    values = frame.to_numpy()
    values = values[~np.isnan(values).any(axis=1)]
    if len(values) <= values.shape[1] + 1:
        return
    magnitude = np.linalg.norm(values, axis=0)
    if centre:
        values = values - values.mean(axis=0)
    spread = np.linalg.norm(values, axis=0)
    triangle = np.linalg.qr(values, mode="r")
    # The second term is the rounding error of a column with a large level.
    dependent = np.abs(np.diag(triangle)) <= 1e-10 * spread + 1e-14 * magnitude
    if not dependent.any():
        return
    last = int(dependent.argmax())
    weights = np.linalg.solve(triangle[:last, :last], triangle[:last, last])
    sources = frame.columns[:last][np.abs(weights) * spread[:last] > 1e-6 * spread[last]]
    if sources.empty:
        raise InputError(f"Column {frame.columns[last]!r} is constant on the complete rows.")
    raise InputError(
        f"Column {frame.columns[last]!r} duplicates, or is collinear with, "
        f"{', '.join(map(repr, sources))}: it is an exact linear function of them. Drop one."
    )


def describe_date(label: object) -> str:
    """An index label as a message shows it."""
    if isinstance(label, pd.Timestamp):
        return str(label.date()) if label == label.normalize() else str(label)
    return str(label) if isinstance(label, pd.Period) else f"row {label}"


def describe_span(index: pd.Index) -> str:
    """The first and the last label, as a message shows them."""
    return f"{describe_date(index[0])} to {describe_date(index[-1])}"


def _labelled(data: Any, name: str) -> pd.DataFrame:
    if isinstance(data, pd.Series):
        data = data.to_frame(name if data.name is None else data.name)
    if isinstance(data, pd.DataFrame):
        return data.set_axis([str(column) for column in data.columns], axis=1)
    try:
        if isinstance(data, dict):
            return _labelled(pd.DataFrame(data), name)
        array = np.ma.filled(data.astype(float), np.nan) if np.ma.isMA(data) else np.asarray(data)
    except ValueError as error:
        raise InputError(f"{name} is not a rectangular table: {error}") from None
    if array.dtype.names and array.ndim == 1:
        return _labelled(pd.DataFrame(array), name)
    if array.ndim not in (1, 2):
        raise InputError(
            f"{name} must be a Series, a DataFrame or an array with dates in rows; got "
            f"{type(data).__name__} with {array.ndim} dimensions."
        )
    width = array.shape[1] if array.ndim == 2 else 1
    names = [name] if width == 1 else [f"{name}{i + 1}" for i in range(width)]
    return pd.DataFrame(array, columns=names)


def _ordered_index(index: pd.Index, name: str) -> pd.Index:
    if index.inferred_type in ("date", "datetime"):
        index = pd.DatetimeIndex(index)
    elif index.inferred_type == "string":
        try:
            index = pd.DatetimeIndex(pd.to_datetime(index, format="ISO8601"))
        except ValueError:
            raise InputError(
                f"The index of {name} is text ({index[0]!r}, ...) that is not in year-month-day "
                "form. Convert it with pandas.to_datetime, or drop it with reset_index."
            ) from None
    if not (isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) or index.dtype.kind in "iuf"):
        raise InputError(
            f"The index of {name} must hold dates, periods or numbers; got {index.inferred_type}."
        )
    if index.hasnans:
        raise InputError(
            f"{name} has a missing date in row {index.isna().argmax()}. Drop that row."
        )
    if index.has_duplicates:
        date = describe_date(index[index.duplicated()][0])
        raise InputError(f"{name} has a repeated date, {date}. Keep one row for each date.")
    if not index.is_monotonic_increasing:
        row = int(np.argmax(index[1:] < index[:-1]))
        raise InputError(
            f"The dates of {name} are not sorted: {describe_date(index[row + 1])} follows "
            f"{describe_date(index[row])}. Call sort_index() first."
        )
    return index


def _numeric(column: pd.Series, name: str) -> np.ndarray:
    present = column.dropna()
    if column.dtype.kind in "mM" or (len(present) and isinstance(present.iloc[0], datetime.date)):
        raise InputError(
            f"Column {column.name!r} of {name} holds dates. Make it the index with set_index."
        )
    if column.dtype.kind == "c":
        raise InputError(f"Column {column.name!r} of {name} holds complex numbers.")
    if column.dtype.kind in "biuf":
        return column.to_numpy(dtype=float, na_value=np.nan)
    numbers = pd.to_numeric(column.astype(object), errors="coerce")
    text = column[numbers.isna() & column.notna()]
    if len(text):
        raise InputError(
            f"Column {column.name!r} of {name} holds text, {text.iloc[0]!r}, at "
            f"{describe_date(text.index[0])}. Correct the cell or drop the column."
        )
    return numbers.to_numpy(dtype=float, na_value=np.nan)


def _refuse_cells(frame: pd.DataFrame, bad: np.ndarray, what: str, remedy: str) -> None:
    if bad.any():
        row, column = np.argwhere(bad)[0]
        others = f", and there are {bad.sum() - 1} more" if bad.sum() > 1 else ""
        raise InputError(
            f"Column {frame.columns[column]!r} has {what} at {describe_date(frame.index[row])}"
            f"{others}. {remedy}"
        )
