"""The series of a table: which columns hold them, their names and their numbers."""

import numpy as np
import pandas as pd

from pmodels.core.errors import InputError, listed
from pmodels.core.limits import check_size
from pmodels.reading.dating import refuse_side_by_side
from pmodels.reading.grid import Grid, Notes, letters
from pmodels.reading.header import distinct_names, name_columns
from pmodels.reading.layout import Layout, check_lengths, check_other_rows
from pmodels.reading.long import find_keys, find_values, widen
from pmodels.reading.numbers import Column, decimal_mark

_ROW_LABELS = ("", "rownames", "rowname", "row.names", "...1", "Unnamed: 0")  # from R and pandas


def read_series(
    layout: Layout,
    wanted: list[str] | None,
    by: list[str] | None,
    header: int | None,
    decimal: str | None,
    missing: list[str],
    notes: Notes,
) -> tuple[pd.DataFrame, Layout]:
    """The series by name, and the layout of their rows, which is a new one for a long table."""
    grid = layout.grid
    others = [c for c in range(grid.cells.shape[1]) if c not in layout.date_columns]
    every = {c: Column(grid, layout.rows, c, missing) for c in others}
    numeric = [c for c in others if every[c].is_numeric]
    if not numeric:
        raise InputError("No column holds numbers.")
    labels, header_rows = name_columns(layout, numeric, header)
    check_lengths(layout, header_rows, numeric[-1], notes)
    if header_rows:
        counters = [c for c in numeric if labels[c] in _ROW_LABELS and _is_counter(layout, c)]
        numeric = [c for c in numeric if c not in counters] or numeric
    if grid.separator == " ":  # a long title has more words than the table has columns
        others = [c for c in others if c < max(np.take(grid.lengths, layout.rows))]
    if by is None:
        words = {c: labels[c] for c in others if not (every[c].is_numeric or every[c].is_empty)}
        keys = find_keys(layout, words)
    elif not layout.dating:
        raise InputError("by= needs a table with dates.")
    else:
        keys = _chosen(by, {c: labels[c] or letters(c) for c in others}, {})
    names = distinct_names(labels, [c for c in numeric if c not in keys], notes)
    if not names:
        raise InputError("No column of numbers is left beside those of by=.")
    spare = {labels[c]: c for c in every if labels[c]}
    # In a long table, `wanted` names either columns of the file or series that are yet to be made.
    series = None
    if keys and wanted and not {x.lower() for x in wanted} <= {x.lower() for x in spare}:
        series, wanted = wanted, None
    kept = list(names) if wanted is None else _chosen(wanted, names, spare)
    if keys and wanted is None:
        kept = find_values(layout, keys, {c: labels[c] for c in kept})
    check_size("The number of columns", len(kept), "series")
    check_other_rows(layout, header_rows, kept, notes)
    if wanted is None and not keys:
        _note_columns(grid, labels, [every[c] for c in others if c not in kept], notes)
    if layout.dating and not keys:
        refuse_side_by_side(grid, layout.rows, layout.date_columns[0], numeric, kept)
    if grid.is_transposed:
        notes.add("The dates run along a row, so each row is read as a series.")
    columns = {names.get(c, labels[c]): every[c] for c in kept}
    frame = _values(layout, columns, [every[c] for c in numeric], decimal, notes)
    if not keys:
        return frame, layout

    frame, layout = widen(frame, layout, keys, notes)
    unused = [repr(labels[c]) for c in others if labels[c] and c not in (*kept, *keys)]
    notes.add(
        f"The table is long: {listed([repr(labels[c] or letters(c)) for c in keys])} tell its "
        f"{frame.shape[1]} series apart." + f" Left out: {listed(unused)}." * bool(unused)
    )
    if series:
        frame = frame.iloc[:, _chosen(series, dict(enumerate(frame.columns)), {})]
    check_size("The number of series", frame.shape[1], "series")
    return frame, layout


def _values(
    layout: Layout,
    columns: dict[str, Column],
    numeric: list[Column],
    decimal: str | None,
    notes: Notes,
) -> pd.DataFrame:
    """The numbers of `columns`. All the `numeric` ones are evidence of the decimal mark."""
    grid = layout.grid
    marks = {mark for column in numeric for mark in column.marks}
    if grid.separator == "," and not marks:
        marks = {"." for column in numeric for cell in column.ambiguous if "." in cell}
    first_date = grid.cells[layout.rows[0], layout.date_columns[0]] if layout.dating else ""
    dotted = isinstance(first_date, str) and first_date.count(".") == 2
    values = {}
    for name, column in columns.items():
        mark = decimal or decimal_mark(column, name, marks, grid.separator, dotted, notes)
        values[name] = column.values(name, mark, notes)
    return pd.DataFrame(values)


def _is_counter(layout: Layout, column: int) -> bool:
    """Whether a column merely numbers the rows, as pandas and R do."""
    numbers = pd.to_numeric(pd.Series(layout.grid.cells[layout.rows, column]), errors="coerce")
    return numbers.iloc[0] in (0, 1) and bool((numbers.diff().iloc[1:] == 1).all())


class UnknownColumnError(InputError):
    """The table has no column called `name`."""

    def __init__(self, message: str, name: str = "") -> None:
        super().__init__(message)
        self.name = name


def _chosen(wanted: list[str], names: dict[int, str], labels: dict[str, int]) -> list[int]:
    """The columns by their `names`, or else by the `labels` that the file gives them."""
    known = labels | {name: c for c, name in names.items()}
    repeated = {label for label, c in labels.items() if c in names} - set(names.values())
    kept = []
    for name in wanted:
        alike = [c for key, c in known.items() if key.lower() == name.lower()]
        if name in repeated or (name not in known and len(alike) != 1):
            choices = listed([repr(each) for each in names.values()], 80)
            raise UnknownColumnError(f"No column is named {name!r}. There are: {choices}.", name)
        kept.append(known[name] if name in known else alike[0])
    if not kept or len(set(kept)) < len(kept):
        raise InputError("Name at least one column, and none twice.")
    return kept


def _note_columns(grid: Grid, labels: list[str], dropped: list[Column], notes: Notes) -> None:
    groups: dict[str, list[str]] = {}
    for column in dropped:
        label = labels[column.index]
        if label or not column.is_empty:
            reason = "row numbers" if column.is_numeric else "empty" if column.is_empty else "text"
            name = repr(label) if label else grid.column(column.index)
            groups.setdefault(reason, []).append(name)
    for reason, names in groups.items():
        notes.add(f"Left out as {reason}: {listed(names)}.", is_warning=reason != "row numbers")
