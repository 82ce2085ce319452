"""Delimited text: its encoding, its separator and its fields."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from itertools import islice, pairwise

from pmodels.core.errors import InputError
from pmodels.core.limits import check_size
from pmodels.reading.dating import is_date_label
from pmodels.reading.grid import Grid, Notes
from pmodels.reading.numbers import is_number
from pmodels.reading.stamps import read_numeric_stamp, read_stamp

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gbk", "cp949", "cp950"]
_SEPARATORS = "\t;|, "  # in order of preference: commas and spaces also occur inside values
_SAMPLE_LINES = 1000


def decode(content: bytes, encoding: str | None) -> tuple[str, str | None]:
    """The text, and the code page if that had to be assumed."""
    declared = encoding or _marked_encoding(content)
    assumed = None
    try:
        text = content.decode(declared or "utf-8")
    except LookupError:
        raise InputError(f'{encoding!r} is no encoding. One is encoding="cp1252".') from None
    except UnicodeError:
        if declared:
            raise InputError(
                f"The text is not valid {declared}. It is cut short, or needs another encoding=."
            ) from None
        assumed = _code_page(content)
        text = content.decode(assumed, errors="replace")
    if re.search(r"[\x00-\x08]", text):
        raise InputError("This is not a CSV, TSV, xls, xlsx, Parquet or Stata file.")
    if re.match(r"\W*(<!doctype|<html|<\?xml|<table)|\s*[\[{]\s*[\[{\"]", text[:200], re.I):
        raise InputError(
            "This is a web page, XML or JSON, and not a table. Download the data again, or save "
            "them as CSV or xlsx."
        )
    return text.replace("\ufeff", "").rstrip("\x1a"), assumed


def split(text: str, separator: str | None, notes: Notes) -> Grid:
    """The fields of `text`."""
    if separator is not None and (len(separator) != 1 or separator in '"\r\n'):
        raise InputError(f'The separator is one character, as in separator=";"; got {separator!r}.')
    if hint := re.match(r'"?sep=([^"\r\n])"?(?=[\r\n])', text):
        separator, text = separator or hint[1], text[hint.end() :]
    text = re.sub(r"\r+\n|\r", "\n", text)
    check_size("The number of lines", text.count("\n"), "rows")
    try:
        if separator is None:
            sample = "".join(islice(io.StringIO(text), _SAMPLE_LINES))
            separator = max(_SEPARATORS, key=lambda each: _score(sample, each))
        check_size("The number of fields", text.count(separator.strip(" ") or "\n"), "table cells")
        rows = list(_fields(text, separator))
    except csv.Error:
        raise InputError(
            "One field runs on for pages. Look for a quotation mark that is never closed."
        ) from None
    if '"' in text:
        _refuse_open_quote(rows, separator)
    if separator == " ":
        notes.add("Fields are taken to be separated by spaces.")
        _indent_names(rows)
    return Grid.from_rows(rows, lengths=[len(row) for row in rows], separator=separator)


def _marked_encoding(content: bytes) -> str | None:
    for mark, name in _MARKS.items():
        if content.startswith(mark):
            return name
    # Without a mark, UTF-16 shows in the zero byte of each ASCII character.
    start = content[:2000]
    for name, high in [("utf-16-le", start[1::2]), ("utf-16-be", start[::2])]:
        if high.count(0) > 0.6 * len(high) and start.count(0) < 0.6 * len(start):
            return name
    return None


def _code_page(content: bytes) -> str:
    """Western European, unless whole words lie outside ASCII. Too little text tells no more."""
    words = re.findall(rb"[\x81-\xff][\x40-\xff]{3,}", content[:200_000])
    if not any(re.search(rb"(?:[\x81-\xff][\x40-\xff]){2}(?<=[\x81-\xff]{2})", w) for w in words):
        return "cp1252"
    from charset_normalizer import from_bytes

    lines = [line for line in content[:200_000].splitlines() if not line.isascii()]
    best = from_bytes(b"\n".join(lines[:50]), cp_isolation=[*_OTHER_SCRIPTS, "cp1252"]).best()
    return best.encoding if best else "cp1252"


def _fields(text: str, separator: str) -> Iterator[list[str]]:
    if separator == " ":
        text = re.sub(r"(?m)^ +| +$", "", text)
    for row in csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True):
        yield [field.strip() for field in row]


def _indent_names(rows: list[list[str]]) -> None:
    """Between spaces, the blank over a column of dates is no field. Put it back."""
    for names, below in pairwise(rows):
        if names and len(below) == len(names) + 1 and not any(map(is_number, names)):
            is_dated = read_stamp(below[0]) or read_numeric_stamp(below[0])
            if is_dated and not is_date_label(names[0]) and not read_stamp(names[0]):
                names.insert(0, "")


def _score(sample: str, separator: str) -> tuple[bool, int]:
    """Whether the separator sets dates apart, and in how many rows it sets a date or number apart.

    Spaces count only where nothing else divides the lines.
    """
    rows = [row for row in _fields(sample, separator) if len(row) > 1]
    dated = sum(any(map(read_stamp, row[:50] + row[-1:])) for row in rows)
    valued = sum(any(is_number(x) or read_stamp(x) for x in row[:50]) for row in rows)
    lines = sample.count("\n")
    if separator == " " and max(map(sample.count, _SEPARATORS[:-1])) > lines / 2:
        return False, -1
    if separator == " " and valued < lines / 2:
        return False, -1
    return dated > valued / 2, round(10 * valued / (lines + 1) + 0.49)


def _refuse_open_quote(rows: list[list[str]], separator: str) -> None:
    for number, row in enumerate(rows, start=1):
        for field in row:
            if "\n" not in field:
                continue
            for line in field.split("\n")[1:]:
                parts = [part.strip(' "') for part in line.split(separator)]
                if len(parts) > 1 and any(map(is_number, parts)) and any(map(read_stamp, parts)):
                    raise InputError(
                        f"A quotation mark in row {number} is not closed, and hides the rows after "
                        "it. Close or remove it."
                    )
