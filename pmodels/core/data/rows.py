"""Rows that arrive after the fit: which columns they hold, and at which dates they belong."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from pmodels.core.data.calendars import calendar_of
from pmodels.core.data.dates import (
    are_row_numbers,
    check_spacing,
    future_index,
    kind_of,
    same_kind,
    span,
)
from pmodels.core.data.frames import (
    Data,
    as_frame,
    as_table,
    describe_date,
    ordered_index,
    require_distinct,
    with_text_names,
)
from pmodels.core.data.tables import (
    counts_from_zero,
    indexed_by_dates,
    is_indexed,
    to_pandas,
    unnamed_columns,
)
from pmodels.core.errors import InputError, warn


@dataclass(frozen=True, eq=False)
class Rows:
    """What the user passed as `name`, with text for column names and the cells as they came.

    `is_named` and `is_indexed` say whether the labels of the columns and rows are the user's.
    """

    frame: pd.DataFrame
    name: str
    is_named: bool = True
    is_indexed: bool = True
    is_series: bool = False

    @classmethod
    def read(cls, data: Data, name: str, index: pd.Index) -> Self:
        """For a model on the dates `index`."""
        table = to_pandas(data, name)
        frame = as_table(data if table is None else table, name)
        if not len(frame):
            raise InputError(f"The new {name} is empty: it has no rows.")
        frame = _by_own_dates(frame, index, name)
        is_named = table is not None and (table.ndim == 2 or table.name is not None)
        is_series = table is None or table.ndim == 1
        return cls(with_text_names(frame), name, is_named, is_indexed(data, table), is_series)

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def is_dated(self) -> bool:
        """Whether the index says where the rows belong."""
        return not counts_from_zero(self.frame.index)

    def has(self, columns: list[str]) -> bool:
        """Whether all of `columns` are there by name."""
        return self.is_named and set(columns) <= set(self.frame.columns)

    def at(self, index: pd.Index) -> Self:
        """The same rows under the dates `index`."""
        return replace(self, frame=self.frame.set_axis(index))

    def named(self, columns: list[str]) -> Self:
        """With the model's `columns` as names, if the rows have none of their own that count."""
        if self.is_named:
            # A model that was fitted to an array gave its one column a name of its own.
            if not self.is_series or self.has(columns) or columns != unnamed_columns(self.name, 1):
                return self
            warn(
                f"The new {self.name} is named {self.frame.columns[0]!r}, but it is taken to "
                f"continue {columns[0]!r}."
            )
        if self.frame.shape[1] != len(columns):
            raise InputError(
                f"The new {self.name} has {self.frame.shape[1]} column(s), but the model has "
                f"{len(columns)}: {', '.join(columns)}."
            )
        return replace(self, frame=self.frame.set_axis(columns, axis=1), is_named=True)

    def take(self, columns: list[str]) -> pd.DataFrame:
        """`columns`, as they came."""
        if absent := [column for column in columns if column not in self.frame.columns]:
            raise InputError(
                f"The new {self.name} lacks the column {absent[0]!r}. It has: "
                f"{', '.join(map(repr, self.frame.columns[:20]))}."
            )
        require_distinct(self.frame.columns[self.frame.columns.isin(columns)], self.name)
        return self.frame[columns]

    def numbers(self, columns: list[str]) -> pd.DataFrame:
        """`columns`, as floats."""
        return as_frame(self.named(columns).take(columns), self.name, allow_missing=True)

    def placed(self, known: pd.DataFrame) -> Self:
        """Under their dates beside the sample `known`. Undated rows follow it, or repeat it."""
        index = known.index
        if self.is_dated:
            return self.at(same_kind(self.frame.index, index, self.name))
        if (repeated := self._repeating(known)) is not None:
            return self.at(repeated)
        if self.is_indexed and kind_of(index) == "numbers" and len(self) > index[-1]:
            warn(
                f"The new {self.name} is numbered from 0 and covers the sample, so it replaces the "
                "sample. To add it after the last row instead, pass its to_numpy()."
            )
            return self
        return self.at(future_index(index, len(self)))

    def ahead(self, known: pd.DataFrame, steps: int, dates: pd.Index | None) -> Self:
        """The rows for a forecast of `steps` from the sample `known`, under their dates.

        They may be fewer than `steps`. The user's `dates`, if there are any, pick them.
        """
        index, frame = known.index, self.frame
        # Row numbers say nothing to a model with dates, nor dates to one with row numbers.
        is_numbered = are_row_numbers(index) and kind_of(frame.index) == "numbers"
        is_comparable = is_numbered or not (are_row_numbers(index) or are_row_numbers(frame.index))
        if kind_of(index) == kind_of(frame.index) == "numbers":
            is_comparable |= frame.index[-1] >= index[0]
        if self.is_dated and is_comparable:
            own = same_kind(frame.index, index, self.name)
            if is_numbered and len(self) == steps and own[-1] <= index[-1]:
                warn(
                    f"The new {self.name} is numbered like rows of the sample, but is taken to "
                    "follow it. If that is meant, pass its to_numpy()."
                )
            else:
                return self.at(own)._after(index, steps, dates)
        elif len(self) > steps:
            if (repeated := self._repeating(known)) is not None:
                later = self.at(repeated)._after(index, steps, None)
                return later if dates is None else later.at(dates[: len(later)])
            if len(self) > len(index):
                warn(
                    f"The new {self.name} has no dates and is longer than the sample. Its first "
                    f"{steps} row(s) are taken to follow it. Pass only the rows to forecast."
                )
        count = min(len(self), steps)
        dates = future_index(index, count) if dates is None else dates[:count]
        return replace(self, frame=frame.iloc[:count].set_axis(dates))

    def _after(self, index: pd.Index, steps: int, dates: pd.Index | None) -> Self:
        later = self.frame[self.frame.index > index[-1]]
        if not len(later):
            raise InputError(
                f"The new {self.name} starts at {describe_date(self.frame.index[0])} and has no "
                f"row after the data, which run to {describe_date(index[-1])}. Add the dates to "
                "forecast."
            )
        if dates is not None:
            return replace(self, frame=later.reindex(dates))
        # A lone session outside the working week counts. A table of every day has none.
        closed = calendar_of(index).is_closed(later.index)
        is_spare = later.isna().all(axis=1).to_numpy() | (closed.sum() > max(1, 0.1 * len(later)))
        later = later[~(closed & is_spare)] if not (closed & is_spare).all() else later
        check_spacing(index, later.index[:steps], "table of regressors")
        return replace(self, frame=later.iloc[:steps].rename_axis(index.name))

    def _repeating(self, known: pd.DataFrame) -> pd.Index | None:
        """The dates of undated rows, if their values show that they begin with the sample."""
        index, frame = known.index, self.frame
        is_numbered = self.is_indexed and kind_of(index) == "numbers" and not self.is_dated
        if is_numbered and _repeats(frame, known):
            return frame.index
        if len(frame) >= len(index) and _repeats(frame.iloc[: len(index)].set_axis(index), known):
            return span(index, len(frame))
        return None


def spliced(old: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """The rows of `old` before the first date of `new`, and then `new`."""
    kept = old[old.index < new.index[0]] if len(new) else old
    whole = pd.concat([kept, new]) if len(kept) and len(new) else (new if len(new) else kept)
    return whole.rename_axis(old.index.name)


def _by_own_dates(frame: pd.DataFrame, index: pd.Index, name: str) -> pd.DataFrame:
    """A table that holds its dates in a column, as after `reset_index`, under those dates."""
    if not counts_from_zero(frame.index) or frame.shape[1] < 2:
        return frame
    if index.name is not None and frame.columns.tolist().count(index.name) == 1:
        dates = pd.Index(frame[index.name])
    else:
        dates = (frame if kind_of(index) == "numbers" else indexed_by_dates(frame)).index
    return frame.set_axis(ordered_index(dates, name))


def _repeats(new: pd.DataFrame, known: pd.DataFrame) -> bool:
    """Whether the rows that share a label agree too well for chance. A few may be revised."""
    rows, new = new.index.intersection(known.index), new.loc[:, ~new.columns.duplicated()]
    shared = [name for name in new.columns if name in known.columns]
    pairings = [(shared, shared)] if shared else []
    if new.shape[1] == 1:  # a formula's response may come raw or transformed, under any name
        pairings += [(list(new.columns), [name]) for name in known.columns]
    for ours, theirs in pairings if len(rows) else []:
        left, right = new.loc[rows, ours], known.loc[rows, theirs]
        agree = np.all([are_equal(left[x], right[z]) for x, z in zip(ours, theirs, strict=True)], 0)
        counts = right[agree].astype(str).value_counts(dropna=False).to_numpy()
        if agree.sum() == len(known) or (agree.mean() >= 0.8 and counts[1:].sum() >= 5):
            return True
    return False


def are_equal(new: pd.Series, old: pd.Series) -> np.ndarray:
    """Marks the cells of `new`, as they came, that are those of `old`."""
    if old.dtype.kind != "f":
        return (new.astype(str) == old.astype(str)).to_numpy() | old.isna().to_numpy()
    numbers = pd.to_numeric(new.astype(object), errors="coerce").to_numpy(float, na_value=np.nan)
    return np.isclose(numbers, old, rtol=1e-6, atol=0, equal_nan=True)
