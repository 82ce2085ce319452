"""`read_table`: from a file to its grid of cells, to the table in that grid, to a frame."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from pmodels.core.data.frames import describe_date
from pmodels.core.errors import InputError, check_choice, check_count, warn
from pmodels.core.limits import LIMITS, check_size
from pmodels.reading import binary, text
from pmodels.reading.dates import date_index
from pmodels.reading.dating import refuse_side_by_side
from pmodels.reading.grid import Grid, Notes, letters
from pmodels.reading.header import distinct_names, name_columns
from pmodels.reading.layout import Layout, check_lengths, check_other_rows, locate
from pmodels.reading.numbers import Column, decimal_mark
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
) -> pd.DataFrame:
    """Read a CSV, TSV, xls, xlsx or Parquet file into a frame of floats, indexed by rising dates.

    Most files need no option. Where one is ambiguous, the error names the option that settles it.
    `frame.attrs["notes"]` says what was left out or assumed; whatever may concern the data
    themselves is also a warning.

    Parameters
    ----------
    sheet
        A workbook's sheet, by name or by position from 0.
    columns
        The names of the columns to keep, in this order.
    date
        The name or letter of the column of dates. False reads a table that has none.
    dayfirst
        Whether 01/02/2020 is the first of February.
    date_format
        A `strptime` format, for dates in an unusual form.
    decimal
        The decimal mark, "." or ",".
    missing
        More markers of a missing value, such as "n.d." or -999.
    header
        The row that holds the names, counted from 1 as a spreadsheet shows it. 0 is none.
    separator, encoding
        Of a text file.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must name a file; got {type(path).__name__}.")
    check_choice("dayfirst", dayfirst, (None, True, False))
    check_choice("decimal", decimal, (None, ".", ","))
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
        else:
            decoded, code_page = text.decode(content, encoding)
            layout = _located(text.split(decoded, separator, notes), date, date_format)
        wanted = None if columns is None else _texts(columns)
        frame = _numbers(layout, wanted, header, decimal, _texts(missing), notes)
        frame = _dated(frame, layout, dayfirst, notes)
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
        raise InputError("There are no rows of numbers. If there should be, give separator=.")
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


def _numbers(
    layout: Layout,
    wanted: list[str] | None,
    header: int | None,
    decimal: str | None,
    missing: list[str],
    notes: Notes,
) -> pd.DataFrame:
    """The numeric columns by name, in the file's order of rows."""
    grid = layout.grid
    others = [c for c in range(grid.cells.shape[1]) if c not in layout.date_columns]
    every = {c: Column(grid, layout.rows, c, missing) for c in others}
    numeric = [c for c in others if every[c].is_numeric]
    if not numeric:
        raise InputError("No column holds numbers.")
    labels, header_rows = name_columns(layout, numeric, header)
    check_lengths(layout, header_rows, numeric[-1], notes)
    if header_rows:
        numeric = [c for c in numeric if labels[c] or not _is_counter(layout, c)] or numeric
    names = distinct_names(labels, numeric, notes)
    kept = numeric if wanted is None else _chosen(wanted, names, labels, every)
    check_size("The number of columns", len(kept), "series")
    check_other_rows(layout, header_rows, kept, notes)
    if wanted is None:
        _note_columns(grid, labels, [every[c] for c in others if c not in kept], notes)
    if layout.dating:
        refuse_side_by_side(grid, layout.rows, layout.date_columns[0], numeric, kept)
    if grid.is_transposed:
        notes.add("The dates run along a row, so each row is read as a series.")

    marks = {mark for c in numeric for mark in every[c].marks}
    if grid.separator == "," and not marks:
        marks = {"." for c in numeric for cell in every[c].ambiguous if "." in cell}
    first_date = grid.cells[layout.rows[0], layout.date_columns[0]] if layout.dating else ""
    dotted = isinstance(first_date, str) and first_date.count(".") == 2
    values = {}
    for column in kept:
        name = names.get(column, labels[column])
        mark = decimal or decimal_mark(every[column], name, marks, grid.separator, dotted, notes)
        values[name] = every[column].values(name, mark, notes)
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


def _chosen(
    wanted: list[str], names: dict[int, str], labels: list[str], every: dict[int, Column]
) -> list[int]:
    known = {labels[c]: c for c in every if labels[c]} | {name: c for c, name in names.items()}
    repeated = {labels[c] for c in names} - set(names.values())
    kept = []
    for name in wanted:
        alike = [c for key, c in known.items() if key.lower() == name.lower()]
        if name in repeated or (name not in known and len(alike) != 1):
            choices = listed([repr(each) for each in names.values()], 80)
            raise UnknownColumnError(f"No column is named {name!r}. There are: {choices}.", name)
        kept.append(known.get(name, alike[0]))
    if not kept or len(set(kept)) < len(kept):
        raise InputError("columns= must name at least one column, and none twice.")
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


def _dated(
    frame: pd.DataFrame, layout: Layout, dayfirst: bool | None, notes: Notes
) -> pd.DataFrame:
    """The frame under its dates, oldest first and each once."""
    if not layout.dating:
        return frame
    grid, rows, column = layout.grid, layout.rows, layout.date_columns[0]

    def place(i: int) -> str:
        return grid.cell(rows[i], column)

    stamps = [stamp for row in rows if (stamp := layout.dating.stamps[row])]
    frame.index = index = date_index(stamps, place, dayfirst, grid.starts_1904, notes)
    if index.has_duplicates:
        repeats = index.duplicated()
        copies = frame.set_axis(range(frame.shape[1]), axis=1).reset_index().duplicated()
        if len(clashes := np.flatnonzero(repeats & ~copies.to_numpy())):
            later = clashes[0]
            raise InputError(
                f"The date {describe_date(index[later])} stands twice with different values, in "
                f"{place(int(np.argmax(index == index[later])))} and {place(later)}. Keep one row "
                f"for each date and one column for each series, or check that {letters(column)} "
                "is the right column for date=."
            )
        notes.add(f"Left out as exact repeats: {grid.rows(rows[repeats])}.", is_warning=True)
        frame, index = frame[~repeats], index[~repeats]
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
