"""Which column holds the dates."""

import functools
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pmodels.core.errors import InputError
from pmodels.reading.grid import Cell, Grid, as_text, letters
from pmodels.reading.numbers import is_number
from pmodels.reading.periods import read_periods, typed
from pmodels.reading.stamps import (
    MONTHS,
    Stamp,
    read_formatted_stamp,
    read_numeric_stamp,
    read_stamp,
)

_DATE_WORDS = (
    "dates?|datetime|time|timestamp|period|day|week|month|quarter|year|yyyymm(dd)?|datum|zeit|"
    "monat|jahr|fecha|mes|año|data|mois|année|période|дата|日期|日付"
)
_DATE_LABEL = re.compile(
    rf"#? ?((observation|obs|trade|trading|effective|time|ref)[ _.]?)?({_DATE_WORDS})( ?\(.*\))?",
    re.IGNORECASE,
)
_PARTS = {
    "year": "year|yr|jahr",
    "month": "month|monat",
    "quarter": "quarter|qtr",
    "day": "day|tag",
    "period": "period",
}
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d(:\d\d(\.\d+)?)?( ?[AaPp][Mm])?")
_TWO_NUMBERS = re.compile(r"\d{4,6}|\d{1,6}[-.,:/_ ]\d+")
_TOP = 200  # rows in which a header is looked for
Reader = Callable[[int], Stamp | None]
"""The date in a row."""


@dataclass(frozen=True)
class Dating:
    """The columns that give the date, and each row's date if it has one."""

    columns: tuple[int, ...]
    stamps: Sequence[Stamp | None]
    is_inferred: bool = False
    """Whether only the run of the column shows what its periods are."""


def is_date_label(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(_DATE_LABEL.fullmatch(cell))


def find_dates(grid: Grid, date: str | None, date_format: str | None) -> Dating | None:
    """The column that `date` names, or else the one that holds the dates of the numbers."""
    cells = grid.cells
    if not cells.size:
        return None
    if date is None and date_format is None and (parts := _from_parts(grid)):
        return parts
    spaced = np.linspace(0, len(cells) - 1, 100).astype(int)
    sample = [r for r in np.union1d(spaced, range(min(len(cells), 40))) if _has_number(cells[r])]
    scores = {}
    for column in range(cells.shape[1]) if date is None else _named(grid, date):
        for form, reader in _readers(grid, column, sample, date, date_format).items():
            found = [r for r in sample if reader(r)]
            if not found or 2 * len(found) < sum(found[0] <= r <= found[-1] for r in sample):
                continue
            is_labelled = any(map(is_date_label, cells[: found[0], column][-_TOP:]))
            is_plain = form != "written" and not read_stamp(cells[found[0], column])
            if is_plain and not (date or is_labelled or _counts_time(grid, column, found, reader)):
                continue
            distinct = len({reader(r) for r in found})
            is_whole = 2 * len(found) >= len(sample)
            rank = (is_whole, distinct > 1, not is_plain, is_labelled, distinct, -column)
            scores[column, form, reader] = rank
            if form == "periods":
                break
    if not scores:
        return None
    column, form, reader = max(scores, key=scores.__getitem__)
    stamps = [reader(row) for row in range(len(cells))]
    return _with_times(grid, Dating((column,), stamps, is_inferred=form == "periods"))


def _readers(
    grid: Grid, column: int, sample: list[int], date: str | None, date_format: str | None
) -> dict[str, Reader]:
    """The ways in which a column may hold dates."""
    cells = grid.cells[:, column]
    if date_format is not None:
        has_decimals = re.fullmatch(r"(%\w)+\.(%\w)+", date_format)
        texts = functools.cache(lambda: typed(cells.tolist()))

        def formatted(row: int) -> Stamp | None:
            stamp = read_formatted_stamp(date_format, cells[row])
            is_number_cell = has_decimals and is_number(cells[row])
            return read_formatted_stamp(date_format, texts()[row]) if is_number_cell else stamp

        return {"written": formatted}
    readers: dict[str, Reader] = {
        "written": lambda row: read_stamp(cells[row]),
        "number": lambda row: read_numeric_stamp(cells[row]),
    }
    is_first = not any(grid.cells[sample[len(sample) // 2 :], :column].flat)
    may_be_dates = date or is_first or any(map(is_date_label, cells[:_TOP]))
    is_short = 2 * sum(bool(_TWO_NUMBERS.fullmatch(as_text(x))) for x in cells[sample]) > len(
        sample
    )
    if may_be_dates and is_short and (periods := read_periods(cells.tolist())):
        return {"periods": periods.__getitem__} | readers
    return readers


def _has_number(row: np.ndarray) -> bool:
    return any(map(is_number, row))


def _named(grid: Grid, date: str) -> list[int]:
    top = grid.cells[:_TOP].T
    wanted = date.strip().lower()
    named = [c for c, cells in enumerate(top) if any(as_text(x).lower() == wanted for x in cells)]
    return named[:1] or [c for c in range(len(top)) if letters(c) == date]


def _counts_time(grid: Grid, column: int, rows: list[int], reader: Reader) -> bool:
    """Whether plain numbers with no telling name are dates: they come first, and run in order."""
    if len(rows) < 3 or any(cell != "" for cell in grid.cells[rows, :column].flat):
        return False
    stamps: list[Stamp] = []
    for row in range(rows[0], rows[-1] + 1)[:_TOP]:
        if stamp := reader(row):
            stamps.append(stamp)
        elif len(stamps) > 2 and any(grid.filled(row)):
            break  # another table may follow
    if len({stamp.kind for stamp in stamps}) > 1 or any(stamp.seconds for stamp in stamps):
        return False
    if stamps[0].kind == "year":
        steps = set(np.diff([stamp.year for stamp in stamps]).tolist())
        return steps in ({1}, {-1}) and not _numbers_rows(grid, column, rows[0], stamps[0].year)
    is_ordered = stamps in (sorted(set(stamps)), sorted(set(stamps), reverse=True))
    if stamps[0].kind in ("month", "day"):
        return is_ordered and all(1 <= s.month <= 12 and 1 <= s.day <= 31 for s in stamps)
    if stamps[0].kind not in ("serial", "Unix time"):
        return is_ordered
    return is_ordered and (rows[0] == 0 or grid.cells[rows[0] - 1, column] == "")


def _numbers_rows(grid: Grid, column: int, row: int, number: int) -> bool:
    """Whether `number`, which passes for a year, is a count of the rows from the top."""
    first = row - number + 1
    return first >= 0 and as_text(grid.cells[first, column]) == "1"


def _with_times(grid: Grid, dating: Dating) -> Dating:
    """The dates of a column, with the times of day if the next column holds them."""
    (column,), stamps = dating.columns, dating.stamps
    dated = [row for row, stamp in enumerate(stamps) if stamp]
    if column + 1 < grid.cells.shape[1] and len({stamps[row] for row in dated}) < len(dated):
        times = grid.cells[:, column + 1]
        if all(_TIME_OF_DAY.fullmatch(str(times[row])) for row in dated):
            pairs = zip(grid.cells[:, column], times, strict=True)
            return Dating((column, column + 1), [read_stamp(f"{as_text(d)} {t}") for d, t in pairs])
    return dating


def _from_parts(grid: Grid) -> Dating | None:
    """Dates from a column of years beside one of months (and of days), quarters or periods."""
    for row in grid.cells[:_TOP]:
        names = [cell.lower() if isinstance(cell, str) else "" for cell in row]
        where = {
            part: column
            for part, pattern in _PARTS.items()
            for column, name in enumerate(names)
            if name in pattern.split("|")
        }
        if "year" in where and {"month", "quarter", "period"} & set(where):
            break
    else:
        return None
    if any(read_stamp(cell) for cell in grid.cells[len(grid.cells) // 2]):
        return None
    if not {"month", "quarter"} & set(where):
        columns = where["year"], where["period"]
        texts = [":".join(map(as_text, pair)) for pair in grid.cells[:, columns]]
        periods = read_periods(texts)
        found = periods or [read_stamp(text.replace(":", " ")) for text in texts]
        return Dating(columns, found, is_inferred=bool(periods)) if any(found) else None
    where.pop("period", None)
    kind = "quarter" if "month" not in where else "day" if "day" in where else "month"
    stamps: list[Stamp | None] = []
    for row in grid.cells:
        text = {key: as_text(row[i]).lower().removesuffix(".0") for key, i in where.items()}
        within = text.get("month", text.get("quarter", ""))
        numbers = [text["year"], str(MONTHS.get(within, within.lstrip("qm"))), text.get("day", "1")]
        if all(x.isdecimal() and len(x) <= 4 for x in numbers):
            year, month, day = map(int, numbers)
            stamps.append(Stamp(kind, year, 3 * month - 2 if kind == "quarter" else month, day))
        else:
            stamps.append(None)
    return Dating(tuple(where.values()), stamps) if any(stamps) else None


def refuse_side_by_side(
    grid: Grid, rows: np.ndarray, dates: int, numeric: Sequence[int], kept: Sequence[int]
) -> None:
    """Refuse kept numbers that stand after other dates of their own, as in a second table."""
    own = grid.cells[rows, dates]
    for column in sorted(set(range(max(kept))) - {dates, *numeric}):
        is_apart = any(min(dates, column) < each < max(dates, column) for each in numeric)
        if not is_apart or not any(column < each and not column < dates < each for each in kept):
            continue
        pairs = zip(rows, own, grid.cells[rows, column], strict=True)
        if differing := [
            row for row, ours, theirs in pairs if ours != theirs and read_stamp(theirs)
        ]:
            raise InputError(
                f"There are two tables side by side: the date in {grid.cell(differing[0], column)} "
                f"is not that in {grid.cell(differing[0], dates)}. Read each on its own, as with "
                f'date="{letters(column)}" and columns=.'
            )
