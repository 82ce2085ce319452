"""Data intake: whatever the user passes becomes a private, numeric, ordered frame."""

import datetime
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pmodels.core.data.tables import as_dates, holds_dates, to_pandas, unnamed_columns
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
    return with_text_names(as_labelled(data, name, allow_missing=allow_missing))


def as_labelled(data: Data, name: str = "y", *, allow_missing: bool = False) -> pd.DataFrame:
    """As `as_frame`, but labels that are numbers or tuples stay as they are."""
    frame = as_table(data, name)
    if frame.size == 0:
        raise InputError(f"{name} is empty: it has {len(frame)} rows and {frame.shape[1]} columns.")
    labels, frame = _plain_labels(frame.columns), with_text_names(frame)
    require_distinct(frame.columns, name)
    if (frame.dtypes == np.float64).all():
        values = frame.to_numpy()
    else:
        values = np.column_stack([as_numbers(frame[column], name) for column in frame])
    frame = pd.DataFrame(values, frame.index, labels, copy=True)
    _refuse_cells(frame, np.isinf(values), "an infinite value", "Was it the log of zero?")
    if not allow_missing:
        require_complete(frame)
    return frame


def as_table(data: Data, name: str) -> pd.DataFrame:
    """`data` as a frame with a strictly increasing index. Its columns are not looked at."""
    table = to_pandas(data, name)
    if table is None:
        table = _from_array(data, name)
    elif isinstance(table, pd.Series):
        label = unnamed_columns(name, 1)[0] if table.name is None else table.name
        table = table.to_frame().set_axis([label], axis=1)
    return table.set_axis(ordered_index(table.index, name)) if len(table) else table


def as_series(data: Data, name: str = "y", *, allow_missing: bool = False) -> pd.Series:
    """As `as_frame`, for exactly one series."""
    return only_column(as_frame(data, name, allow_missing=allow_missing), name)


def only_column(frame: pd.DataFrame, name: str) -> pd.Series:
    """The one series of `frame`."""
    if frame.shape[1] != 1:
        raise InputError(f"{name} must be one series; got {frame.shape[1]} columns. Select one.")
    return frame.iloc[:, 0].rename(label_list(frame.columns)[0])


def with_text_names(data: Dated) -> Dated:
    """`data` under the names by which parameters and messages know its series."""
    if isinstance(data, pd.Series):
        return data if isinstance(data.name, str) else data.rename(str(data.name))
    if data.columns.inferred_type == "string":
        return data
    return data.set_axis([str(column) for column in label_list(data.columns)], axis=1)


def label_list(columns: pd.Index) -> list[Hashable]:
    """The labels, with Python's own numbers in them, so that equal ones print alike."""

    def plain(label: object) -> object:
        if isinstance(label, tuple):
            return tuple(map(plain, label))
        return label.item() if isinstance(label, np.number) else label

    return [plain(label) for label in columns]


def flat_labels(y: Dated) -> pd.Index:
    """The labels of the series on one level, even if they are tuples."""
    return pd.Index([y.name] if y.ndim == 1 else label_list(y.columns), tupleize_cols=False)


def require_distinct(columns: pd.Index, name: str) -> None:
    """Refuse a repeated column name."""
    if columns.has_duplicates:
        repeated = columns[columns.duplicated()][0]
        raise InputError(f"{name} has two columns named {repeated!r}. Rename or drop one.")


def require_complete(frame: pd.DataFrame) -> None:
    """Refuse a missing value."""
    remedy = "This model needs complete data: fill the gap or shorten the sample."
    _refuse_cells(frame, np.isnan(frame.to_numpy()), "a missing value", remedy)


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


def describe_date(label: object, index: pd.Index | None = None) -> str:
    """A label as a message shows it. Only its `index` can tell a year from a row's number."""
    if isinstance(label, pd.Timestamp):
        return str(label.date()) if label == label.normalize() else str(label)
    is_date = isinstance(label, pd.Period) or (index is not None and are_years(index))
    return str(label) if is_date else f"row {label}"


def describe_span(index: pd.Index) -> str:
    """The first and the last label, as a message shows them."""
    return f"{describe_date(index[0], index)} to {describe_date(index[-1], index)}"


def are_years(index: pd.Index) -> bool:
    """Whether `index` holds numbers that read as years, and not as the rows of a table."""
    return index.dtype.kind in "iuf" and index[0] >= 1500 and index[-1] <= 2200


def _from_array(data: Any, name: str) -> pd.DataFrame:
    try:
        array = np.ma.filled(data.astype(float), np.nan) if np.ma.isMA(data) else np.asarray(data)
    except ValueError as error:
        raise InputError(f"{name} is not a rectangular table: {error}") from None
    if array.ndim not in (1, 2):
        raise InputError(
            f"{name} must be a Series, a DataFrame or an array with dates in rows; got "
            f"{type(data).__name__} with {array.ndim} dimensions."
        )
    width = array.shape[1] if array.ndim == 2 else 1
    return pd.DataFrame(array, columns=unnamed_columns(name, width))


def _plain_labels(columns: pd.Index) -> pd.Index:
    """Text, numbers, or tuples of those, all of which a file can hold. Any other becomes text."""
    labels = label_list(columns)
    if all(isinstance(label, str | int | float) for label in labels):
        return pd.Index(labels)
    tuples = [label for label in labels if isinstance(label, tuple)]
    are_alike = len(tuples) == len(labels) and len(set(map(len, tuples))) == 1
    if are_alike and all(isinstance(x, str | int | float) for label in tuples for x in label):
        return pd.MultiIndex.from_tuples(
            labels, names=list(columns.names) if columns.nlevels > 1 else None
        )
    return pd.Index([str(label) for label in labels])


def ordered_index(index: pd.Index, name: str) -> pd.Index:
    """`index` as dates, periods or numbers, which must rise."""
    index = as_dates(index, name)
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


def as_numbers(column: pd.Series, name: str) -> np.ndarray:
    """A column of the table `name` as floats, however it is stored."""
    if column.dtype.kind == "m" or holds_dates(column, as_text=False):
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
            f"Column {frame.columns.tolist()[column]!r} has {what} at "
            f"{describe_date(frame.index[row])}{others}. {remedy}"
        )
