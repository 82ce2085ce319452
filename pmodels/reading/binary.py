"""Workbooks, Parquet and Stata files. Their size is checked before their cells are loaded."""

import contextlib
import io
import re
import struct
import warnings
import zipfile
import zlib
from dataclasses import replace
from xml.etree.ElementTree import ParseError

import pandas as pd

from pmodels.core.errors import InputError
from pmodels.core.limits import LIMITS, check_size
from pmodels.reading import xlsx
from pmodels.reading.dating import is_date_label
from pmodels.reading.grid import SERIAL_ZERO, Grid, as_cell

_UNPACKING_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, KeyError, ParseError)
_DAMAGED = "The {} is damaged, cut short or protected by a password. Download or save it again."


def is_workbook(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def is_parquet(content: bytes) -> bool:
    return content.startswith(b"PAR1\x15")


def is_stata(content: bytes) -> bool:
    """Before Stata 13, a file opens with its version, its byte order and its type."""
    return bool(re.match(rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01", content))


def read_sheets(content: bytes, sheet: str | int | None) -> tuple[dict[str, Grid], list[str]]:
    """The sheet asked for, or else each visible one; and the names of all the sheets."""
    import python_calamine as calamine

    try:
        archive = zipfile.ZipFile(io.BytesIO(content)) if content.startswith(b"PK") else None
        if archive:
            xlsx.check_archive(archive)
        epoch = "1904-01-01" if archive and xlsx.starts_1904(archive) else SERIAL_ZERO
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = [x for x in book.sheets_metadata if x.typ == calamine.SheetTypeEnum.WorkSheet]
        names = [each.name for each in sheets]
        wanted = [x.name for x in sheets if x.visible == calamine.SheetVisibleEnum.Visible]
        grids = {}
        for name in wanted if sheet is None else [_sheet_name(names, sheet)]:
            cells = book.get_sheet_by_name(name)
            rows = cells.to_python(skip_empty_area=False) if cells.height else []
            rows = [[as_cell(value) for value in row] for row in rows]  # type: ignore[misc]
            grid = grids[name] = Grid.from_rows(rows, epoch=epoch)  # type: ignore[arg-type]
            for row, column, text in xlsx.broken_cells(archive, name) if archive else ():
                grid.cells[row : row + 1, column : column + 1] = text  # a slice may lie outside
    except (calamine.CalamineError, *_UNPACKING_ERRORS):
        raise InputError(_DAMAGED.format("workbook")) from None
    except BaseException as error:
        # The library is in Rust, and reports some damage as a panic, which is no Exception.
        if type(error).__name__ != "PanicException":
            raise
        raise InputError(_DAMAGED.format("workbook")) from None
    return grids, names


def read_parquet(content: bytes) -> Grid:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        facts = pq.read_metadata(io.BytesIO(content))
        check_size("The number of rows", facts.num_rows, "rows")
        check_size("Rows x columns", facts.num_rows * facts.num_columns, "table cells")
        size = sum(facts.row_group(i).total_byte_size for i in range(facts.num_row_groups))
        check_size("The unpacked file", size, "unpacked bytes")
        frame = pd.read_parquet(io.BytesIO(content))
    except (pa.ArrowException, OSError):
        raise InputError(_DAMAGED.format("Parquet file")) from None
    return _as_grid(frame)


def read_stata(content: bytes) -> Grid:
    """Value labels replace their codes only where dates repeat, since they then name the series."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of old encodings, and of codes without a label
            with pd.read_stata(io.BytesIO(content), iterator=True) as reader:
                names = list(reader.variable_labels())
                most = min(LIMITS["rows"], LIMITS["table cells"] // max(len(names), 1))
                rows = len(reader.read(most + 1, convert_dates=False, convert_categoricals=False))
            if rows > most:
                raise InputError(f"There are more than {most:,} rows, the limit at this width.")
            frame = pd.read_stata(io.BytesIO(content), convert_categoricals=False)
            dates = [x for x in frame if frame[x].dtype.kind == "M" or is_date_label(x)]
            if dates and frame.duplicated(dates).any():
                with contextlib.suppress(ValueError):  # two codes may share a label
                    for name, x in pd.read_stata(io.BytesIO(content)).items():
                        if x.dtype == "category" and not frame[name].dropna().isin([0, 1]).all():
                            frame[name] = x
    except InputError:
        raise
    except StopIteration:
        frame = pd.DataFrame(columns=names)
    except (ValueError, KeyError, IndexError, OverflowError, struct.error):
        raise InputError(_DAMAGED.format("Stata file")) from None
    return replace(_as_grid(frame), epoch="1960-01-01")


def _as_grid(frame: pd.DataFrame) -> Grid:
    """The column names, and the rows under them. A stored index becomes the first column."""
    columns = list(frame.items())
    if not isinstance(frame.index, pd.RangeIndex) or frame.index.name:
        levels = map(frame.index.get_level_values, range(frame.index.nlevels))
        columns = [(level.name or "", level.to_series()) for level in levels] + columns
    rows = []
    for name, values in columns:
        if isinstance(values.dtype, pd.PeriodDtype):
            values = values.dt.to_timestamp()
        label = " ".join(map(str, name)) if isinstance(name, tuple) else str(name)
        rows.append([label.strip(), *map(as_cell, values.astype(object).where(values.notna(), ""))])
    return Grid(Grid.from_rows(rows).cells.T)


def _sheet_name(names: list[str], sheet: str | int) -> str:
    if isinstance(sheet, int) and 0 <= sheet < len(names):
        return names[sheet]
    for name in names:
        if name.strip() == str(sheet).strip():
            return name
    raise InputError(f"No sheet is named {sheet!r}. There are: {', '.join(map(repr, names))}.")
