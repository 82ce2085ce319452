"""The raw columns of a formula, in one form whatever they were stored as."""

from collections.abc import Mapping, Sized
from dataclasses import dataclass
from typing import Literal, Self, cast

import numpy as np
import pandas as pd

from pmodels.core.data.dates import kind_of
from pmodels.core.data.frames import as_numbers, ordered_index
from pmodels.core.data.tables import holds_dates
from pmodels.core.errors import InputError

Kind = Literal["number", "whole", "truth", "date", "text"]
_NUMERIC = ("number", "whole", "truth")
_KINDS: dict[str, Kind] = {
    "integer": "whole",
    "integer-na": "whole",
    "boolean": "truth",
    **dict.fromkeys(("floating", "decimal", "mixed-integer-float", "empty", "complex"), "number"),
}


@dataclass(frozen=True, eq=False)
class ColumnTypes:
    """The kind of each column and, for a category, the order that its levels were given.

    Numbers of every kind are held as floats, so that no arithmetic overflows.
    """

    kinds: Mapping[str, Kind]
    levels: Mapping[str, list[object]]

    @classmethod
    def of(cls, table: pd.DataFrame) -> Self:
        """Those of the table that a model is fitted to."""
        kinds: dict[str, Kind] = {}
        levels = {}
        for name, column in table.items():
            if isinstance(column.dtype, pd.CategoricalDtype):
                kinds[name] = "text"
                levels[name] = [_plain(level) for level in column.cat.categories.tolist()]
            elif holds_dates(column, as_text=False) and column.dtype.name[:6] != "period":
                kinds[name] = "date"
            else:
                values = column.dropna().astype(object)
                kinds[name] = _KINDS.get(pd.api.types.infer_dtype(values), "text")
        return cls(kinds, levels)

    def conform(self, table: pd.DataFrame, name: str) -> pd.DataFrame:
        """A copy of `table`, which the user calls `name`, in the form of these types."""
        columns = {key: self._conform(column, name) for key, column in table.items()}
        return pd.DataFrame(columns, table.index)

    def for_formula(self, table: pd.DataFrame) -> pd.DataFrame:
        """`table` with its categories in order. A level that it lacks makes no column."""
        ordered = {}
        for name, levels in self.levels.items():
            present = list(table[name].dropna().unique())
            known = [level for level in levels if level in present]
            order = known + [level for level in present if level not in known]
            ordered[name] = pd.Categorical(table[name], order, ordered=True)
        return table.assign(**ordered)

    def _conform(self, column: pd.Series, name: str) -> pd.Series:
        kind = self.kinds[column.name]
        if kind in _NUMERIC:
            return pd.Series(as_numbers(column, name), column.index, copy=True)
        cells = column.astype(object).where(column.notna(), np.nan)
        if kind == "text":
            return pd.Series([_plain(cell) for cell in cells], column.index, dtype=object)
        try:
            return pd.Series(pd.to_datetime(cells.tolist(), format="ISO8601"), column.index)
        except (TypeError, ValueError):
            raise InputError(f"Column {column.name!r} of {name} must hold dates.") from None


def whole(column: pd.Series) -> pd.Series:
    """Whole numbers as integers again, to name the levels of a category or to index with."""
    present = column.dropna()
    if (present % 1).any():
        return column
    integers = present.astype("int64")
    return (
        integers if len(present) == len(column) else integers.astype(object).reindex(column.index)
    )


def truth(column: pd.Series) -> pd.Series:
    """Truth values as such again."""
    return (column != 0).astype("boolean").mask(column.isna()) if column.hasnans else column != 0


def is_column_of(outside: pd.Series, column: pd.Series) -> bool:
    """Whether the caller's series `outside` is where `column` came from."""
    return outside.reindex(column.index).astype(column.dtype, errors="ignore").equals(column)


def as_outside(value: object, index: pd.Index) -> pd.Series | pd.DataFrame | None:
    """A copy of a variable of the caller's, if it has a row for most dates of `index`."""
    if isinstance(value, pd.Series | pd.DataFrame):
        try:
            own = ordered_index(value.index, "data")
        except InputError:
            return None
        if kind_of(own) == kind_of(index) and index.isin(own).mean() >= 0.5:
            return value.set_axis(own).copy()
        is_aligned = len(value) == len(index) and kind_of(own) == "numbers"
        return value.set_axis(index).copy() if is_aligned else None
    is_column = isinstance(value, list | pd.Index) or (
        isinstance(value, np.ndarray) and value.ndim == 1
    )
    if (
        is_column
        and not isinstance(value, pd.DatetimeIndex)
        and len(cast(Sized, value)) == len(index)
    ):
        return pd.Series(value, index, copy=True)
    return None


def by_column(table: pd.DataFrame) -> tuple[pd.Index, dict[str, pd.Index]]:
    """`table` in parts that a file can hold, whatever its columns' types."""
    return table.index, {name: pd.Index(column) for name, column in table.items()}


def from_columns(index: pd.Index, columns: Mapping[str, pd.Index]) -> pd.DataFrame:
    """The inverse of `by_column`."""
    plain = {k: x if x.dtype.kind in "fbM" else x.astype(object) for k, x in columns.items()}
    return pd.DataFrame({k: pd.Series(x, index, x.dtype) for k, x in plain.items()}, index)


def _plain(cell: object) -> object:
    """A level as a file can hold it. Intervals, periods and the like become their text."""
    cell = cell.item() if isinstance(cell, np.generic) else cell
    return cell if isinstance(cell, str | int | float) else str(cell)
