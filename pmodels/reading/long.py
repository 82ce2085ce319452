"""Long tables, which have a row for each date and series."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from pmodels.core.errors import InputError, listed
from pmodels.core.limits import check_size
from pmodels.reading.grid import Notes, as_text
from pmodels.reading.layout import Layout

_VALUE = re.compile(r"(obs[ _]?|observation )?value|valeur|wert|valor", re.IGNORECASE)
_REMARK = re.compile(r"flag|status|note|comment|remark|obs_", re.IGNORECASE)


def find_keys(layout: Layout, words: dict[int, str]) -> list[int]:
    """Of the columns of `words`, those that tell the series apart. A wide table has none."""
    if not layout.dating or layout.grid.is_transposed or not words:
        return []
    dates = _date_numbers(layout)
    if dates.is_unique:
        return []
    cells = _texts(layout, [c for c, name in words.items() if not _REMARK.search(name)])

    def count(columns: list[int]) -> int:
        return len(cells[columns].drop_duplicates()) if columns else 1

    # Neither a remark on some rows, nor the date in other words, names a series.
    keys = [
        c for c in cells if cells[c].ne("").all() and cells[c].groupby(dates).nunique().max() > 1
    ]
    series = count(keys)
    for key in reversed(keys.copy()):  # a code and its label say the same
        if count([other for other in keys if other != key]) == series:
            keys.remove(key)
    # Where half of them have one row, these are revisions or transactions, and no series.
    return keys if keys and (cells[keys].value_counts() > 1).mean() > 0.5 else []


def find_values(layout: Layout, keys: list[int], numeric: dict[int, str]) -> list[int]:
    """Beside a column called "value", numbers that describe a series or a date are left out."""
    if not any(map(_VALUE.fullmatch, numeric.values())):
        return list(numeric)
    cells = _texts(layout, [*keys, *numeric])
    groups = [cells.groupby(keys), cells.groupby(_date_numbers(layout))]
    return [
        column
        for column, name in numeric.items()
        if _VALUE.fullmatch(name) or all(each[column].nunique().max() > 1 for each in groups)
    ]


def widen(
    frame: pd.DataFrame, layout: Layout, keys: list[int], notes: Notes
) -> tuple[pd.DataFrame, Layout]:
    """A column for each series of `frame`, and the layout of the first row with each date."""
    texts, dates = _texts(layout, keys), _date_numbers(layout)
    for key in keys:
        names = texts[key].drop_duplicates()
        plain = names.str.normalize("NFKC").str.casefold().str.rstrip(".")
        if len(alike := names[plain.duplicated(keep=False)]):
            notes.add(
                f"{listed(map(repr, alike))} are read as different series. If they are one, spell "
                "them alike.",
                is_warning=True,
            )
    series = texts[keys[0]].str.cat(texts[keys[1:]], sep=" ") if keys[1:] else texts[keys[0]]
    check_size("Dates x series", dates.nunique() * series.nunique() * frame.shape[1], "table cells")
    rows = frame.set_axis(pd.MultiIndex.from_arrays([dates, series]))
    is_copy = rows.set_axis(range(rows.shape[1]), axis=1).reset_index(names=["a", "b"]).duplicated()
    if len(clashes := np.flatnonzero(rows.index.duplicated() & ~is_copy)):
        later, grid = clashes[0], layout.grid
        earlier = np.argmax((dates == dates[later]) & (series == series[later]))
        first, second = (
            grid.cell(layout.rows[i], layout.date_columns[0]) for i in (earlier, later)
        )
        raise InputError(
            f"A date of {series[later]!r} stands twice with different values, in {first} and "
            f"{second}. Keep one, or name all the columns that tell the series apart with by=."
        )
    wide = rows[~is_copy.to_numpy()].unstack()
    wide = wide[[(value, name) for value in frame.columns for name in series.unique()]]
    wide.columns = [name if frame.shape[1] == 1 else f"{value} {name}" for value, name in wide]
    return wide, replace(layout, rows=layout.rows[~dates.duplicated()])


def _texts(layout: Layout, columns: list[int]) -> pd.DataFrame:
    cells = layout.grid.cells[np.ix_(layout.rows, np.array(columns, dtype=int))]
    return pd.DataFrame(cells, columns=columns, dtype=object).map(as_text)


def _date_numbers(layout: Layout) -> pd.Series:
    """Each row's date, numbered in the order of first appearance."""
    assert layout.dating
    numbers: dict[object, int] = {}
    return pd.Series(
        [numbers.setdefault(layout.dating.stamps[r], len(numbers)) for r in layout.rows]
    )
