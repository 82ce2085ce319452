"""Other libraries' tables and arrays as pandas objects, and any index as dates or numbers."""

import re
import sys
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pmodels.core.errors import InputError

if TYPE_CHECKING:
    import xarray as xr


def to_pandas(data: Any, name: str) -> pd.Series | pd.DataFrame | None:
    """`data` with its names and dates, or None if it is a bare array.

    A table that has no index, as in polars and Arrow, takes its column of dates for one.
    """
    if isinstance(data, pd.Series | pd.DataFrame):
        return data
    if isinstance(data, dict) or (isinstance(data, np.ndarray) and data.dtype.names):
        try:
            return pd.DataFrame(data)
        except ValueError as error:
            raise InputError(f"{name} is not a rectangular table: {error}") from None
    if data is None or isinstance(data, np.ndarray | list | tuple | range | int | float):
        return None
    if (xarray := sys.modules.get("xarray")) and isinstance(
        data, xarray.DataArray | xarray.Dataset
    ):
        return _from_xarray(data, name)
    import narwhals as nw

    table = nw.from_native(data, pass_through=True, allow_series=True)
    table = table.collect() if isinstance(table, nw.LazyFrame) else table
    if isinstance(table, nw.Series):
        return table.to_pandas().rename(table.name or None)
    if not isinstance(table, nw.DataFrame):
        return None
    frame = table.to_pandas()
    for column, values in frame.items():
        # These libraries number the categories as they meet them, which would pick the baseline.
        if isinstance(values.dtype, pd.CategoricalDtype) and not values.cat.ordered:
            frame[column] = values.cat.reorder_categories(values.cat.categories.sort_values())
    return indexed_by_dates(frame)


def is_indexed(data: object, table: pd.Series | pd.DataFrame | None) -> bool:
    """Whether the rows of `data`, of which `to_pandas` made `table`, came with labels."""
    if isinstance(data, dict):
        return any(isinstance(column, pd.Series) for column in data.values())
    return table is not None and (table is data or not counts_from_zero(table.index))


def counts_from_zero(index: pd.Index) -> bool:
    """Whether `index` is pandas' default, which says nothing of where its rows belong."""
    return index.dtype.kind in "iu" and index.equals(pd.RangeIndex(len(index)))


def indexed_by_dates(frame: pd.DataFrame) -> pd.DataFrame:
    """`frame` with its first column of dates as the index, if it has no other."""
    if frame.shape[1] > 1 and len(frame) and counts_from_zero(frame.index):
        dated = [label for label, column in frame.items() if holds_dates(column)]
        if dated and not frame.columns.has_duplicates:
            return frame.set_index(next((x for x in dated if frame[x].is_unique), dated[0]))
    return frame


def holds_dates(column: pd.Series, *, as_text: bool = True) -> bool:
    """Whether `column` has dates or periods or, if `as_text`, text that starts like 2020-03."""
    if column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype):
        return True
    if column.dtype.kind in "biuf" or not len(present := column.dropna()):
        return False
    if isinstance(first := present.iloc[0], str):
        return as_text and bool(re.match(r"\d{4}(-\d\d\b|-?Q[1-4]$)", first))
    return pd.api.types.infer_dtype(present.iloc[:1]) in ("date", "datetime")


def as_dates(index: pd.Index, name: str) -> pd.Index:
    """Dates, periods or plain numbers, however `index` stores them."""
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex | pd.RangeIndex):
        return index
    if not isinstance(index, pd.MultiIndex) and index.dtype not in (np.int64, np.float64):
        index = pd.Index(index.tolist(), name=index.name, tupleize_cols=False)
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) or index.dtype.kind in "iuf":
        return index
    kind = index.dropna().inferred_type
    if kind in ("integer", "floating"):
        return pd.Index(pd.to_numeric(index), name=index.name)
    if kind not in ("date", "datetime", "string"):
        raise InputError(f"The index of {name} must hold dates, periods or numbers; got {kind}.")
    try:
        if kind != "string":
            return pd.DatetimeIndex(index)
        if index.str.fullmatch(r"\d{4}-?Q[1-4]").all():
            return pd.PeriodIndex(index, freq="Q")
        return pd.DatetimeIndex(pd.to_datetime(index, format="ISO8601"))
    except ValueError:
        raise InputError(
            f"The index of {name} is text ({index[0]!r}, ...) that is not in year-month-day "
            "form. Convert it with pandas.to_datetime, or drop it with reset_index."
        ) from None


def _from_xarray(data: "xr.DataArray | xr.Dataset", name: str) -> pd.Series | pd.DataFrame | None:
    import xarray as xr

    dims = list(data.dims)
    if not 1 <= len(dims) <= (1 if isinstance(data, xr.Dataset) else 2):
        raise InputError(
            f"{name} has the dimensions {dims}. It needs one of dates, and an array may have one "
            "of series. Select from the others."
        )
    dated = [x for x in dims if x in data.indexes and holds_dates(data.indexes[x].to_series())]
    named = [x for x in dims if str(x).lower() in ("time", "date", "year", "period")]
    time = [*dated, *named, *dims][0]
    if isinstance(data, xr.Dataset):
        return data.to_dataframe()[list(data.data_vars)]
    table = data.transpose(time, ...).to_pandas()
    if len(dims) == 2 and not any(x in data.indexes for x in dims if x != time):
        if time not in data.indexes:
            return None
        table.columns = unnamed_columns(name, table.shape[1])
    return table


def unnamed_columns(name: str, count: int) -> list[str]:
    """`name` for one column, and `name1`, `name2`, ... for several. Regressors are called x."""
    name = "x" if name in ("X", "exog") else name
    return [name] if count == 1 else [f"{name}{i + 1}" for i in range(count)]
