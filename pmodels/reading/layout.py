"""Where the table is: its rows, and what stands above, among and under them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pmodels.core.errors import InputError
from pmodels.reading.dating import Dating, find_dates
from pmodels.reading.grid import Grid, Notes, as_text
from pmodels.reading.numbers import is_missing, is_number


@dataclass(frozen=True, eq=False)
class Layout:
    """The data rows of a grid. `dating` is None for a table without dates."""

    grid: Grid
    rows: np.ndarray
    dating: Dating | None

    @property
    def date_columns(self) -> tuple[int, ...]:
        return self.dating.columns if self.dating else ()


def locate(grid: Grid, date: str | bool | None, date_format: str | None) -> Layout | None:
    """The table in a grid, with dates down a column or else along a row; None if there is none."""
    if date is False:
        rows = [r for r in range(len(grid.cells)) if _is_undated_data(grid, r)]
        return Layout(grid, np.array(rows), None) if rows else None
    name = date if isinstance(date, str) else None
    layouts = []
    for view in (grid, grid.transposed()):
        dating = find_dates(view, name, date_format)
        if dating and (rows := _dated_rows(view, dating)):
            layouts.append(Layout(view, np.array(rows), dating))
            if len(rows) > 2:
                break
    return max(layouts, key=lambda layout: len(layout.rows), default=None)


def check_other_rows(
    layout: Layout, header: Sequence[int], numeric: Sequence[int], notes: Notes
) -> None:
    """Report each row that is neither names nor data. One that may be data is an error."""
    grid, first, last = layout.grid, layout.rows[0], layout.rows[-1]
    others = np.setdiff1d(np.arange(len(grid.cells)), [*layout.rows, *header])
    above = {tuple(row) for row in grid.cells[:first]}
    label = layout.date_columns[0] if layout.dating else numeric[0]
    words, numbers = [], []
    for row in others:
        cells, is_inside = grid.cells[row, numeric], first < row < last
        opening = str(next(grid.filled(row), ""))
        is_repeat = is_inside and tuple(grid.cells[row]) in above
        if not opening:
            if is_inside and not layout.dating:
                numbers.append(row)  # without dates, an empty row may be a missing value
        elif row < min(header, default=-1) or opening.startswith("# ") or is_repeat:
            words.append(row)
        elif any(map(is_number, cells)):
            if is_inside or looks_like_date(as_text(grid.cells[row, label])):
                raise InputError(
                    f"Cell {grid.cell(row, label)} is not a date like the others, but there are "
                    f"numbers beside it. Correct it, or delete {grid.row(row)}."
                )
            numbers.append(row)
        elif is_inside and not any(map(is_missing, cells)):
            raise InputError(
                f"There are words among the numbers, in {grid.cell(row, numeric[0])}. Correct "
                f"them, or delete {grid.row(row)}."
            )
        else:
            words.append(row)
    if words:
        notes.add(f"Left out as titles, units or notes: {grid.rows(words)}.")
    if numbers:
        reason = "for want of a date" if layout.dating else "as empty"
        notes.add(f"Left out {reason}: {grid.rows(numbers)}.", is_warning=True)


def check_lengths(layout: Layout, header: Sequence[int], last: int, notes: Notes) -> None:
    """In delimited text, a row with too many fields has its values under the wrong names.

    `last` is the last column that holds numbers.
    """
    grid = layout.grid
    if not grid.lengths:
        return
    lengths = np.asarray(grid.lengths)[layout.rows]
    usual = int(np.bincount(lengths).argmax())
    width = max((grid.lengths[row] for row in header), default=usual)
    for row in layout.rows[lengths > width]:
        line = grid.separator.join(grid.cells[row])
        has_split_number = grid.lengths[row] > usual and re.search(r",-?\d{1,3},\d{3}\b", line)
        if has_split_number or any(grid.cells[row, width:]):
            raise InputError(
                f"There are {grid.lengths[row]} fields in {grid.row(row)}, but {width} columns. "
                f"Put quotation marks round any value that holds {grid.separator!r}, or name "
                "every column."
            )
    if len(short := layout.rows[lengths <= last]):
        if grid.separator == " ":
            raise InputError(f"A value is absent from {grid.row(short[0])}. Write NA in its place.")
        notes.add(
            f"Too few fields, so that the last values count as missing: {grid.rows(short)}. Is "
            "the file cut short?",
            is_warning=True,
        )


def looks_like_date(text: str) -> bool:
    """Whether text that is no date may be a mistyped one."""
    digits = sum(map(str.isdigit, text))
    return digits > 0 and 2 * digits >= len(text.replace(" ", ""))


def _dated_rows(grid: Grid, dating: Dating) -> list[int]:
    """Rows with a date, but for a date that stands alone in a title or a footnote."""
    values = np.delete(np.arange(grid.cells.shape[1]), dating.columns)
    dated = [row for row, stamp in enumerate(dating.stamps) if stamp]
    valued = (r for r in dated if any(map(is_number, grid.cells[r, values])))
    if (first := next(valued, None)) is None:
        return []
    last = next(r for r in reversed(dated) if any(map(is_number, grid.cells[r, values])))
    while first and (dating.stamps[first - 1] or next(grid.filled(first - 1), None) is None):
        first -= 1
    while last + 1 < len(dating.stamps) and dating.stamps[last + 1]:
        last += 1
    # A marker of a missing value shows a data row, even beyond an empty one.
    return [
        row
        for row in dated
        if first <= row <= last or any(x != "" and is_missing(x) for x in grid.cells[row, values])
    ]


def _is_undated_data(grid: Grid, row: int) -> bool:
    filled = list(grid.filled(row))
    return bool(filled) and (any(map(is_number, filled)) or all(map(is_missing, filled)))
