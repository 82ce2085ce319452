"""The cells of one sheet, whatever file they came from, and the notes on how they were read."""

import datetime
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, SupportsFloat

import numpy as np

from pmodels.core.limits import check_size
from qml.errors import listed

Cell = str | float | datetime.datetime
"""Trimmed text (empty for a blank), a stored number or a stored date."""
SERIAL_ZERO = "1899-12-30"


@dataclass(frozen=True, eq=False)
class Grid:
    """A rectangle of cells. Messages give places as a spreadsheet shows them, such as B7."""

    cells: np.ndarray
    lengths: Sequence[int] = ()
    """For delimited text, the number of fields in each row."""
    separator: str = ""
    epoch: str = SERIAL_ZERO
    """The day from which this file's serial dates count."""
    is_transposed: bool = False
    offset: int = 0
    """The rows of the file that stand above these."""

    @classmethod
    def from_rows(cls, rows: Sequence[Sequence[Cell]], **facts: Any) -> "Grid":
        width = max(map(len, rows), default=0)
        check_size("Rows x columns", len(rows) * width, "table cells")
        cells = np.full((len(rows), width), "", dtype=object)
        for number, row in enumerate(rows):
            cells[number, : len(row)] = row
        return cls(cells, **facts)

    def transposed(self) -> "Grid":
        return replace(self, cells=self.cells.T, lengths=(), is_transposed=True)

    def part(self, start: int, stop: int, without: Sequence[int] = ()) -> "Grid":
        """Some rows, under their old addresses. Those in `without` are blank."""
        cells = self.cells[start:stop].copy()
        cells[np.array(without, dtype=int) - start] = ""
        return replace(self, cells=cells, lengths=self.lengths[start:stop], offset=start)

    def cell(self, row: int, column: int) -> str:
        """The address of a cell and its content: B7 ('oops')."""
        down, across = (column, row) if self.is_transposed else (row, column)
        return f"{letters(across)}{self.offset + down + 1} ({quoted(self.cells[row, column])})"

    def row(self, row: int) -> str:
        return f"column {letters(row)}" if self.is_transposed else f"row {self.offset + row + 1}"

    def column(self, column: int) -> str:
        return f"row {column + 1}" if self.is_transposed else f"column {letters(column)}"

    def rows(self, rows: Iterable[int]) -> str:
        """Some rows, each with its first words."""
        return listed([f"{self.row(r)} ({quoted(next(self.filled(r), ''))})" for r in rows])

    def line(self, row: int) -> str:
        """A row as one text."""
        return (", " if self.separator == "," else " ").join(map(as_text, self.filled(row)))

    def filled(self, row: int) -> Iterator[Cell]:
        """The cells of a row that are not blank."""
        return (cell for cell in self.cells[row] if cell != "")


@dataclass
class Notes:
    """What was left out or assumed. `warnings` are the notes that may concern the data."""

    every: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def add(self, text: str, *, is_warning: bool = False) -> None:
        self.every.append(text)
        if is_warning:
            self.warnings.append(text)


def as_cell(value: object) -> Cell:
    """A value of a binary file as a cell."""
    if isinstance(value, str):
        return value.strip()
    if value is None or isinstance(value, datetime.datetime):
        return value or ""
    if isinstance(value, datetime.date):
        return datetime.datetime(value.year, value.month, value.day)
    if isinstance(value, bool | np.bool_ | np.ndarray) or not isinstance(value, SupportsFloat):
        return str(value)
    return float(value) if np.isfinite(float(value)) else str(value)


def as_text(cell: Cell) -> str:
    """A cell as it would be typed, on one line."""
    if isinstance(cell, float):
        return f"{cell:.15g}"
    return " ".join(str(cell).removesuffix(" 00:00:00").split())


def quoted(cell: Cell) -> str:
    text = as_text(cell)
    return repr(text if len(text) <= 40 else f"{text[:37]}...")


def letters(column: int) -> str:
    """0 is A, and 26 is AA."""
    return (letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)
