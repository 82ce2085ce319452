"""`read_table`: from a file to its grid of cells, to the table in that grid, to a frame."""

import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from pmodels.core.data.frames import describe_date
from pmodels.core.errors import InputError, check_choice, check_count, warn
from pmodels.core.limits import LIMITS, check_size
from pmodels.reading import binary, text
from pmodels.reading.columns import read_series
from pmodels.reading.dates import date_index
from pmodels.reading.dating import Dating
from pmodels.reading.grid import Grid, Notes, as_text, letters
from pmodels.reading.layout import Layout, locate
from pmodels.reading.sentinels import declared_codes, without_codes
from pmodels.reading.stacked import choose_table
from qml.errors import listed


def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | int | None = None,
    columns: str | Sequence[str] | None = None,
    date: str | bool | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    decimal: Literal[".", ","] | None = None,
    missing: str | float | Iterable[str | float] = (),
    header: int | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    table: str | int | None = None,
    by: str | Sequence[str] | None = None,
    sentinels: bool = True,
) -> pd.DataFrame:
    """Read a CSV, TSV, xls, xlsx, Parquet or Stata file into a frame of floats, by rising dates.

    Most files need no option. Where one is ambiguous, the error names the option that settles it.
    `frame.attrs["notes"]` says what was left out or assumed; whatever may concern the data
    themselves is also a warning.

    Parameters
    ----------
    path
        The file. Its content decides the format, and its extension plays no part.
    sheet
        A workbook's sheet, by name or by position from 0.
    columns
        The names of the columns to keep, in this order.
    date
        The name or letter of the column of dates. False reads a table that has none.
    dayfirst
        Whether 01/02/2020 is the first of February.
    date_format
        A `strptime` format, for dates in an unusual form. %q is a quarter.
    decimal
        The decimal mark, "." or ",".
    missing
        More markers of a missing value, such as "n.d." or -999.
    header
        The row that holds the names, counted from 1 as a spreadsheet shows it. 0 is none.
    separator, encoding
        Of a text file.
    table
        One of several tables in a sheet, by words of its title or by position from 0.
    by
        In a long table, the columns that tell the series apart. Columns of text are found
        without it.
    sentinels
        Whether a code such as -99.99 is read as missing where the file declares it, or where it
        is unlike the rest of its column.

    Returns
    -------
    DataFrame
        A column for each series, and an index named "date".
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must name a file; got {type(path).__name__}.")
    check_choice("dayfirst", dayfirst, (None, True, False))
    check_choice("decimal", decimal, (None, ".", ","))
    check_choice("sentinels", sentinels, (True, False))
    if not isinstance(table, str | None):
        table = check_count("table", table)
    header = None if header is None else check_count("header", header)
    texts = {"date_format": date_format, "separator": separator, "encoding": encoding}
    for name, value in (texts | {"date": None if isinstance(date, bool) else date}).items():
        if not isinstance(value, str | None):
            raise InputError(f"{name} must be text; got {value!r}.")

    path, notes, code_page = Path(path).expanduser(), Notes(), None
    content = _content(path)
    try:
        if binary.is_workbook(content):
            layout = _choose_sheet(*binary.read_sheets(content, sheet), date, date_format, notes)
        elif sheet is not None:
            raise InputError("This is not a workbook, so leave out sheet=.")
        elif binary.is_parquet(content):
            layout = _located(binary.read_parquet(content), date, date_format)
        elif binary.is_stata(content):
            layout = _located(binary.read_stata(content), date, date_format)
        else:
            decoded, code_page = text.decode(content, encoding)
            layout = _located(text.split(decoded, separator, notes), date, date_format)
        codes = declared_codes(layout)
        if part := choose_table(layout, table, notes):
            layout = _located(part, date, date_format)
        wanted, keys = (None if names is None else _texts(names) for names in (columns, by))
        frame, rows = read_series(layout, wanted, keys, header, decimal, _texts(missing), notes)
        frame = _dated(frame, rows, dayfirst, notes, is_long=rows is not layout)
        if sentinels:
            frame = without_codes(frame, codes, notes)
    except InputError as error:
        error.args = (f"{path.name}: {error}",)
        raise error from None
    if code_page:
        foreign = [name for name in frame.columns if not name.isascii()]
        effect = f" If {foreign[0]!r} is misspelt, give encoding=." if foreign else ""
        notes.add(
            f"The text is not Unicode, and is read as {code_page}.{effect}", is_warning=bool(effect)
        )
    frame.attrs["notes"] = [f"{path.name}: {note}" for note in notes.every]
    warn(f"{path.name}: {note}" for note in notes.warnings)
    return frame


def _texts(given: Any) -> list[str]:
    several = given if pd.api.types.is_list_like(given) else [given]
    return [" ".join(str(each).split()) for each in several]


def _content(path: Path) -> bytes:
    if str(path).startswith(("http:", "https:")):
        raise InputError(f"{path} is an address. Download the file, and give its path.")
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file in it.")
        check_size(f"The size of {path.name}", path.stat().st_size, "bytes")
        with path.open("rb") as file:
            content = file.read(LIMITS["bytes"] + 1)  # a pipe does not know its size
    except FileNotFoundError:
        raise InputError(f"There is no file at {path}.") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    check_size(f"The size of {path.name}", len(content), "bytes")
    if not content.strip():
        raise InputError(f"{path} is empty. Download or export it again.")
    return content


def _located(grid: Grid, date: str | bool | None, date_format: str | None) -> Layout:
    if layout := locate(grid, date, date_format):
        return layout
    if not locate(grid, False, None):
        lines = [line for row in range(len(grid.cells)) if (line := grid.line(row))]
        if grid.separator and any(re.search(r"\d\D+\d", line) for line in lines[1:][-3:]):
            raise InputError("There are no rows of numbers. If there should be, give separator=.")
        held = "only names or text" if lines else "nothing"
        raise InputError(f"There are no rows of numbers: it holds {held}. Export the data again.")
    if isinstance(date, str):
        raise InputError(
            f"No column {date!r} holds dates in a known form. Check date=, or give a format such "
            'as date_format="%Y.%m".'
        )
    if date_format is not None:
        raise InputError(f"No column holds dates in the form {date_format!r}. Check date_format=.")
    raise InputError(
        "No column of dates was found beside the numbers. Name it with date=, give its form with "
        "date_format=, or read the rows in order with date=False."
    )


def _choose_sheet(
    grids: dict[str, Grid],
    names: list[str],
    date: str | bool | None,
    date_format: str | None,
    notes: Notes,
) -> Layout:
    found = {name: locate(grid, date, date_format) for name, grid in grids.items()}
    layouts = {name: layout for name, layout in found.items() if layout}
    # A sheet of notes may well have one or two dates beside a number.
    layouts = {name: each for name, each in layouts.items() if len(each.rows) > 2} or layouts
    if len(layouts) > 1:
        raise InputError(
            f"Several sheets hold data: {listed([repr(name) for name in layouts], 30)}. Choose "
            f'one, as with sheet="{next(iter(layouts))}".'
        )
    if not layouts:
        grids = grids or {"": Grid.from_rows([])}
        return _located(max(grids.values(), key=lambda grid: grid.cells.size), date, date_format)
    ((chosen, layout),) = layouts.items()
    if others := [repr(name) for name in names if name != chosen]:
        notes.add(f"Read the sheet {chosen!r}, and left out {listed(others)}.")
    return layout


def _dated(
    frame: pd.DataFrame, layout: Layout, dayfirst: bool | None, notes: Notes, is_long: bool
) -> pd.DataFrame:
    """The frame under its dates, oldest first and each once."""
    if not layout.dating:
        return frame
    grid, rows, column = layout.grid, layout.rows, layout.date_columns[0]

    def place(i: int) -> str:
        return grid.cell(rows[i], column)

    stamps = [stamp for row in rows if (stamp := layout.dating.stamps[row])]
    frame.index = index = date_index(stamps, place, dayfirst, grid.epoch, notes)
    _note_periods(layout.dating, stamps[0].kind, as_text(grid.cells[rows[0], column]), index, notes)
    if index.has_duplicates:
        repeats = index.duplicated()
        copies = frame.set_axis(range(frame.shape[1]), axis=1).reset_index().duplicated()
        if len(clashes := np.flatnonzero(repeats & ~copies.to_numpy())):
            later = clashes[0]
            raise InputError(
                f"The date {describe_date(index[later])} stands twice with different values, in "
                f"{place(int(np.argmax(index == index[later])))} and {place(later)}. Keep one row "
                "for each date, or name the columns that tell the series apart with by=, or check "
                f"that {letters(column)} is the right column for date=."
            )
        notes.add(f"Left out as exact repeats: {grid.rows(rows[repeats])}.", is_warning=True)
        frame, index = frame[~repeats], index[~repeats]
    if is_long:
        return frame.sort_index()
    if len(index) > 1 and index.is_monotonic_decreasing:
        notes.add("The newest date came first; the rows are reversed.")
    elif not index.is_monotonic_increasing:
        steps = np.sign(np.diff(index.asi8))
        odd = int(np.argmax(steps != (1 if steps.sum() >= 0 else -1)))
        notes.add(
            f"The rows are sorted, since they were out of order: {describe_date(index[odd + 1])} "
            f"follows {describe_date(index[odd])}.",
            is_warning=True,
        )
    return frame.sort_index()


def _note_periods(
    dating: Dating, kind: str, first: str, index: pd.DatetimeIndex, notes: Notes
) -> None:
    """Say how dates like `first` were read. 01 to 04 in each year may be quarters or months."""
    is_padded = bool(re.fullmatch(r"0\d\D?\d{4}|\d{4}\D?0\d", first))
    if dating.is_inferred:
        notes.add(
            f"The dates are read as {kind}s: {first} starts on {index[0].date()}. If that is "
            "wrong, give date_format=.",
            is_warning=kind in ("half-year", "week") or (kind == "quarter" and is_padded),
        )
    elif (
        is_padded
        and kind == "month"
        and index.month.max() == 4
        and index.month.nunique() == 4 < index.nunique()
    ):
        notes.add(
            f"Dates like {first} are read as months, though none is later than April. If they are "
            'quarters, give a format such as date_format="%Y-%q".',
            is_warning=True,
        )
