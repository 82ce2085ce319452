"""Several tables in one sheet: one under another, or rows of several frequencies together."""

import re
from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pmodels.core.errors import InputError, listed
from pmodels.reading.grid import Grid, Notes, as_text
from pmodels.reading.layout import Layout, looks_like_date
from pmodels.reading.numbers import is_missing, is_number
from pmodels.reading.stamps import Stamp, read_numeric_stamp, read_stamp

_FREQUENCIES = {"year": "annual", "quarter": "quarterly", "month": "monthly", "week": "weekly"}
Dates = dict[int, Stamp | None]
"""The date of each data row."""


@dataclass(frozen=True)
class _Table:
    """`start` is the first row above the data that belongs to no earlier table."""

    start: int
    stop: int
    title: str
    frequency: str
    without: list[int]

    def __str__(self) -> str:
        title = repr(self.title if len(self.title) <= 60 else f"{self.title[:57]}...")
        name = title if self.title else f"from row {self.start + 1}"
        return f"{name} ({self.frequency})" if self.frequency else name


def choose_table(layout: Layout, wanted: str | int | None, notes: Notes) -> Grid | None:
    """The rows of the table that is `wanted`, or None if the sheet has only that one."""
    tables = _tables(layout)
    chosen = tables if wanted is None else _matching(tables, wanted)
    if len(chosen) != 1:
        choices = listed([f"{number}: {table}" for number, table in enumerate(tables)], 30)
        cause = f"{len(chosen) or 'No'} tables match {wanted!r}."
        raise InputError(
            f"{'There are several tables.' if wanted is None else cause} Choose one by its number "
            f"or by words of its title, as with table=0. They are {choices}."
        )
    if len(tables) == 1:
        return None
    (table,) = chosen
    notes.add(f"Read table {tables.index(table)}, {table}, and left out {len(tables) - 1} more.")
    return layout.grid.part(table.start, table.stop, table.without)


def _matching(tables: list[_Table], wanted: str | int) -> list[_Table]:
    def words(text: str) -> list[str]:
        return re.findall(r"\w+", text.lower())

    if str(wanted).isdecimal() and int(wanted) < len(tables):
        return [tables[int(wanted)]]
    if isinstance(wanted, int):
        return []
    if periodic := [table for table in tables if [table.frequency] == words(wanted)]:
        return periodic
    exact = [table for table in tables if words(table.title) == words(wanted)]
    return exact or [x for x in tables if {*words(wanted)} <= {*words(x.title), x.frequency}]


def _tables(layout: Layout) -> list[_Table]:
    grid = layout.grid
    if grid.is_transposed:
        return [_Table(0, 0, "", "", [])]
    dates = _dates(layout)
    blocks, tables, start = _blocks(layout, dates), [], 0
    for block in blocks:
        stop = len(grid.cells) if block is blocks[-1] else block[-1] + 1
        title, groups = _title(grid, start, block[0]), defaultdict(list)
        for row in block:
            groups[_frequency(dates[row])].append(row)
        if min(map(len, groups.values())) < 2:  # one odd date is a mistake, and is named later
            groups = defaultdict(list, {"": block})
        for frequency, rows in groups.items():
            tables.append(_Table(start, stop, title, frequency, sorted({*block} - {*rows})))
        start = stop
    return tables


def _frequency(stamp: Stamp | None) -> str:
    return _FREQUENCIES.get(stamp.kind, "") if stamp else ""


def _dates(layout: Layout) -> Dates:
    """The rows of the layout, and any others with numbers beside dates of another form."""
    cells, dating = layout.grid.cells, layout.dating
    dates = {int(row): dating.stamps[row] if dating else None for row in layout.rows}
    if dating is None or len(dating.columns) > 1:
        return dates
    others: Dates = {}
    for row in np.setdiff1d(np.arange(len(cells)), layout.rows).tolist():
        cell = cells[row, dating.columns[0]]
        stamp = read_stamp(cell) or read_numeric_stamp(cell)
        if stamp and any(map(is_number, np.delete(cells[row], dating.columns))):
            others[row] = stamp
    return dict(sorted((dates | others).items())) if len(others) > 1 else dates


def _blocks(layout: Layout, dates: Dates) -> list[list[int]]:
    """The data rows of each table. Under a page's repeated header, the same table goes on."""
    grid, rows = layout.grid, list(dates)

    def between(first: int, last: int) -> list[int]:
        """Rows of text, which a mistyped date beside its numbers is not."""
        openings = {row: next(grid.filled(row), None) for row in range(first + 1, last)}
        return [
            row
            for row, cell in openings.items()
            if cell is not None
            and not (looks_like_date(as_text(cell)) and any(map(is_number, grid.cells[row])))
        ]

    cuts = [i + 1 for i, (a, b) in enumerate(pairwise(rows)) if b > a + 1 and between(a, b)]
    runs = [rows[a:b] for a, b in pairwise([0, *cuts, len(rows)])]
    blocks, seen = [runs[0]], _contents(grid, runs[0], dates) if cuts else {}
    above = {tuple(row) for row in grid.cells[: rows[0]]}
    numeric = [c for c, x in enumerate(grid.cells[rows[0]]) if is_number(x) or is_missing(x)]
    numeric = [c for c in numeric if c not in layout.date_columns and any(grid.cells[rows, c])]
    start = 0
    for run in runs[1:]:
        last, contents = blocks[-1][-1], _contents(grid, run, dates)
        gap = between(last, run[0])
        fresh = [r for r in gap if tuple(grid.cells[r]) not in above]
        headers = [r for r in gap if _has_names(grid, r, numeric)]
        if layout.dating:
            differs = any(seen.get(key, values) != values for key, values in contents.items())
            differs |= _frequency(dates[last]) != _frequency(dates[run[0]])
            titles = _subject(grid, start, blocks[-1][0]), _subject(grid, last + 1, run[0])
            differs |= bool(headers) and not (titles[0] <= titles[1] or titles[1] <= titles[0])
        else:
            differs = bool(headers and fresh)
        if differs or {*headers} & {*fresh}:
            blocks.append(run)
            start = last + 1
            seen, above = contents, {tuple(grid.cells[row]) for row in gap}
        else:
            blocks[-1] += run
            seen |= contents
    return blocks


def _has_names(grid: Grid, row: int, numeric: list[int]) -> bool:
    cells = grid.cells[row, numeric]
    is_comment = as_text(grid.cells[row, 0]).startswith("# ")
    return not (is_comment or any(map(is_number, cells)) or all(map(is_missing, cells)))


def _contents(grid: Grid, rows: list[int], dates: Dates) -> dict[object, object]:
    """The cells of each row, under its date and its words: in a long table those name a series."""
    words = [c for c, x in enumerate(grid.cells[rows[0]]) if not (is_number(x) or is_missing(x))]
    return {(dates[row], *grid.cells[row, words]): tuple(grid.cells[row]) for row in rows}


def _subject(grid: Grid, start: int, first: int) -> set[str]:
    """The words of a title that do not change from page to page."""
    words = re.findall(r"[^\W\d]{3,}", _title(grid, start, first).lower())
    return {*words} - {"page", "cont", "continued"}


def _title(grid: Grid, start: int, first: int) -> str:
    """The paragraph above the names, which are the rows that reach as far as the data."""
    width = max(c for c, cell in enumerate(grid.cells[first]) if cell != "")
    lines: list[str] = []
    for row in range(first - 1, start - 1, -1):
        is_names = row == first - 1 if grid.separator == " " else grid.cells[row, width] != ""
        if line := grid.line(row):
            lines += [line] * bool(lines or not is_names)
        elif lines:
            break
    return " ".join(reversed(lines))
