"""Numbers as people write them, and the decimal mark that a file uses."""

import math
import re
import unicodedata
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from pmodels.core.errors import InputError
from pmodels.reading.grid import Cell, Grid, Notes, as_text
from pmodels.reading.xlsx import UNCALCULATED

MISSING = frozenset(
    ["", ".", "..", "...", "\u2026", "-", "--", "---", "\u2013", "\u2014", ":", "na", "n/a", "n.a.",
     "nan", "null", "none", "nd", "<na>", "#n/a", "#na", "#n/a n/a", "#nv", "#n/d"]
)  # fmt: skip
_SHEET_ERRORS = frozenset(
    ["#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!", "#spill!", "#calc!",
     UNCALCULATED.lower()]
)  # fmt: skip
_PLAIN = re.compile(r"-?\d+(\.\d+)?", re.ASCII)
_CURRENCY = "[A-Z]{0,2}[$€£¥₹₩₽]"
_WRITTEN = re.compile(
    rf"(?P<sign>[-+]?) ?(?P<before>{_CURRENCY})? ?(?P<inner>[-+]?)"
    r"(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?\.?)(?P<power>[eE][-+]?\d+)?(?P<trailing>-?)"
    rf"(?P<after> ?%| ?{_CURRENCY}| [A-Za-z][A-Za-z/]{{0,9}})?",
    re.ASCII,
)
_DIGITS = {
    mark: re.compile(
        rf"(\d*|[1-9]\d{{0,2}}([{group}' ])(\d{{2,3}}\2)*\d{{3}})({re.escape(mark)}\d*)?"
    )
    for mark, group in [(".", ","), (",", ".")]
}
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})
_EITHER = 'Say which with decimal="." or decimal=",".'


class Number(NamedTuple):
    """A cell's value under a decimal point and under a decimal comma. None is no valid reading."""

    point: float | None
    comma: float | None
    unit: str = ""


def read_number(cell: Cell) -> Number | None:
    """The readings of a cell, or None if it is no number."""
    if not isinstance(cell, str):
        return Number(cell, cell) if isinstance(cell, float) else None
    if len(cell) > 64:
        return None
    if plain := _PLAIN.fullmatch(cell):
        if not plain[1] or len(plain[1]) != 4:
            return Number(float(cell), None if plain[1] else float(cell))
    elif re.search("[\u00b2\u00b3\u00b9\u2070-\u2079]", cell):
        return None  # a footnote mark, which normalising would turn into a digit
    text = unicodedata.normalize("NFKC", cell).translate(_TYPOGRAPHY)
    text, bracketed = re.subn(rf"^({_CURRENCY})? ?\((.*)\)$", r"\1\2", text)
    if not (parts := _WRITTEN.fullmatch(text)):
        return None
    signs = parts["sign"] + parts["inner"] + parts["trailing"] + "-" * bracketed
    readings: list[float | None] = []
    for mark, pattern in _DIGITS.items():
        value = math.inf
        if len(signs) < 2 and pattern.fullmatch(parts["digits"]):
            digits = re.sub(rf"[^\d{mark}]", "", parts["digits"]).replace(",", ".")
            value = float(signs + digits + (parts["power"] or ""))
        readings.append(value if math.isfinite(value) else None)
    if readings == [None, None]:
        return None
    point, comma = readings
    if parts["power"] and None not in readings:  # nobody groups the digits before an exponent
        point, comma = (None, comma) if "," in text else (point, None if "." in text else comma)
    return Number(point, comma, (parts["before"] or "") + (parts["after"] or "").strip())


def is_number(cell: Cell) -> bool:
    return read_number(cell) is not None


def is_missing(cell: Cell, markers: Collection[str] = MISSING) -> bool:
    return isinstance(cell, str) and (cell.lower() in markers or cell.lower() in _SHEET_ERRORS)


class Column:
    """The data cells of one column, sorted into numbers, missing values and words."""

    def __init__(self, grid: Grid, rows: np.ndarray, index: int, missing: Sequence[str]) -> None:
        self.index, self._grid, self._rows = index, grid, rows
        self._cells = grid.cells[rows, index].tolist()
        markers = MISSING | {marker.lower() for marker in missing}
        codes = {number.point for number in map(read_number, missing) if number} - {None}
        self._numbers: dict[Cell, Number] = {}
        self._words: list[Cell] = []
        for cell in dict.fromkeys(self._cells):
            if is_missing(cell, markers):
                continue
            if (number := read_number(cell)) is None:
                self._words.append(cell)
            elif (number.comma if number.point is None else number.point) not in codes:
                self._numbers[cell] = number

    @property
    def is_empty(self) -> bool:
        return not self._numbers and not self._words

    @property
    def is_numeric(self) -> bool:
        """False for flags and remarks, even if a few of them are numbers."""
        if len(self._numbers) >= len(self._words):
            return bool(self._numbers)
        return 2 * sum(cell in self._numbers for cell in self._cells) >= sum(
            map(set(self._words).__contains__, self._cells)
        )

    @property
    def marks(self) -> dict[str, Cell]:
        """Each decimal mark that some cell requires, with the first such cell."""
        marks: dict[str, Cell] = {}
        for cell, number in self._numbers.items():
            if number.point is None or number.comma is None:
                marks.setdefault("," if number.point is None else ".", cell)
        return marks

    @property
    def ambiguous(self) -> list[str]:
        """The cells whose value depends on the decimal mark, such as 1,234."""
        numbers = self._numbers.items()
        return [str(x) for x, n in numbers if n.point != n.comma and None not in (n.point, n.comma)]

    @property
    def has_hundreds(self) -> bool:
        """Whether a whole number such as 987 is there, beside which 1.002 may be a thousand."""
        return any(re.fullmatch(r"-?\d{3}", x) for x in self._numbers if isinstance(x, str))

    def place(self, cell: Cell) -> str:
        return self._grid.cell(self._rows[self._cells.index(cell)], self.index)

    def values(self, name: str, mark: str, notes: Notes) -> np.ndarray:
        """The numbers under a decimal mark. Any cell that is not one is an error."""
        if self._words:
            word = self._words[0]
            raise InputError(
                f"Cell {self.place(word)} in the column {name!r} is not a number. Correct it, "
                f"declare it with missing={as_text(word)[:40]!r}, or choose others with columns=."
            )
        found = {x: n.point if mark == "." else n.comma for x, n in self._numbers.items()}
        for cell, value in found.items():
            if value is None:
                raise InputError(
                    f"Cell {self.place(cell)} in the column {name!r} is not a number with the "
                    f"decimal mark {mark!r}. Correct it, or change decimal=."
                )
        self._check_units(name, notes)
        errors = [x for x in self._cells if isinstance(x, str) and x.lower() in _SHEET_ERRORS]
        if errors:
            notes.add(
                f"{len(errors)} spreadsheet error(s) in {name!r} are read as missing, the first in "
                f"{self.place(errors[0])}.",
                is_warning=True,
            )
        return np.array([found.get(cell, np.nan) for cell in self._cells], dtype=float)

    def _check_units(self, name: str, notes: Notes) -> None:
        units: dict[str, Cell] = {}
        for cell, number in self._numbers.items():
            units.setdefault(number.unit, cell)
        named = [unit for unit in units if unit]
        # Spreadsheets often put the currency sign on the first row alone.
        if len(units) > 1 and not (len(named) == 1 and re.fullmatch(_CURRENCY, named[0])):
            odd, usual = (
                self.place(units[named[-1]]),
                self.place(next(cell for unit, cell in units.items() if unit != named[-1])),
            )
            raise InputError(
                f"Cell {odd} in the column {name!r} has another unit or flag than {usual}. Correct "
                "it, or choose others with columns=."
            )
        if named:
            notes.add(f"The unit {named[0]!r} is dropped from {name!r}; the values are as written.")


def decimal_mark(
    column: Column, name: str, marks: Collection[str], separator: str, dotted: bool, notes: Notes
) -> str:
    """The decimal mark of a column: its own cells settle it, or else the file's other `marks`.

    `dotted` says that dates are written as in countries where a point separates thousands.
    """
    own = column.marks
    if len(own) == 2:
        raise InputError(
            f"The column {name!r} has a decimal point in {column.place(own['.'])} and a decimal "
            f"comma in {column.place(own[','])}. Correct one of them."
        )
    if own or not (ambiguous := column.ambiguous):
        return next(iter(own), ".")
    if len(marks) == 1:
        return next(iter(marks))
    commas = [cell for cell in ambiguous if "," in cell]
    place = column.place((commas or ambiguous)[0])
    is_suspect = separator != "," and (dotted or column.has_hundreds)
    if commas or marks or is_suspect:
        sign = "comma" if commas else "point"
        raise InputError(
            f"In cell {place} the {sign} may mark decimals or thousands, and no other cell "
            f"settles it. {_EITHER}"
        )
    if separator == ";":
        notes.add(
            f"The point in {place} is read as a decimal point. If it marks thousands, use "
            'decimal=",".',
            is_warning=True,
        )
    return "."
