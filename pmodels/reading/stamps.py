"""The date in one cell, as far as that cell alone can tell."""

import datetime
import re
import unicodedata
from typing import NamedTuple

from pmodels.reading.grid import SERIAL_ZERO, Cell, as_text

# English, German, French, Spanish, Italian, Portuguese and Dutch. Three letters or more match.
_MONTH_NAMES = (
    "january januar jänner janvier enero gennaio janeiro januari",
    "february februar février febrero febbraio fevereiro februari",
    "march märz mrz mars marzo março maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre diciembre dicembre dezembro",
)
MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, start=1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
_YEAR, _SHORT = r"(?P<y>[12]\d{3})", r"'?(?P<y>[12]\d{3}|\d\d)"
_NAME, _DAY = r"(?P<m>[^\W\d_]{3,10})\.?", r"(?P<d>\d\d?)(?:st|nd|rd|th)?"
_FORMS = [
    (kind, re.compile(pattern))
    for kind, pattern in [
        ("day", rf"{_YEAR}(?P<s>[-/.]) ?(?P<m>\d\d?)(?P=s) ?(?P<d>\d\d?)\.?"),
        ("either", rf"(?P<d>\d\d?)(?P<s>[-/.]) ?(?P<m>\d\d?)(?P=s) ?{_SHORT}"),
        ("day", rf"{_DAY}\.?[-/ ]?{_NAME},?[-/ ]?{_SHORT}"),
        ("day", rf"{_NAME}[-/ ]{_DAY}(?:, ?|[-/ ]){_SHORT}"),
        ("day", rf"{_YEAR}[-/ ]{_NAME}[-/ ]{_DAY}"),
        ("day", rf"{_YEAR}[年년] ?(?P<m>\d\d?)[月월] ?(?P<d>\d\d?)[日일]"),
        ("month", rf"{_YEAR}(?:[-/]|[-: ]?m|年)(?P<m>\d\d?)月?"),
        ("month", rf"(?P<m>\d\d?)[-/]{_YEAR}"),
        ("month", rf"{_NAME},?[-/ ]?{_SHORT}"),
        ("month", rf"{_YEAR}[-/ ]?{_NAME}"),
        ("quarter", rf"{_YEAR}[-/:. ]?q0?(?P<m>[1-4])"),
        ("quarter", rf"q(?P<m>[1-4])[-/ ]?{_SHORT}"),
        ("quarter", rf"(?P<m>[1-4])q[-/ ]?{_SHORT}"),
        ("week", rf"{_YEAR}[- ]?w(?P<d>\d\d)"),
        ("year", rf"{_YEAR} \[yr\d{{4}}\]"),
    ]
]
_CLOCK = re.compile(
    r"(?:t|,? )(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)? ?(z|utc|gmt|[-+]\d\d(?::?\d\d)?)?$"
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_SERIAL_ZERO = datetime.datetime.fromisoformat(SERIAL_ZERO)


class Stamp(NamedTuple):
    """The parts of a date. Of the kind "either", `day` and `month` may be the other way round."""

    kind: str
    year: int
    month: int = 1
    day: int = 1
    seconds: float = 0.0
    offset: float | None = None
    """Seconds ahead of UTC, if the cell says."""


def read_stamp(cell: Cell) -> Stamp | None:
    """The date in a cell that cannot be taken for a number."""
    if isinstance(cell, datetime.datetime):
        return _of_moment("day", cell)
    if not isinstance(cell, str) or not 4 <= len(cell) <= 48:
        return None
    text = _WEEKDAY.sub("", " ".join(unicodedata.normalize("NFKC", cell).lower().split()))
    seconds, offset = 0.0, None
    if ":" in text and (clock := _CLOCK.search(text)):
        hour, minute, second = int(clock[1]), int(clock[2]), float(clock[3] or 0)
        if hour > (12 if clock[4] else 24) or minute > 59 or second >= 61:
            return None
        hour = hour % 12 + 12 * (clock[4] == "pm") if clock[4] else hour
        seconds, offset = 3600 * hour + 60 * minute + second, _offset(clock[5])
        text = text[: clock.start()]
    for kind, pattern in _FORMS:
        if match := pattern.fullmatch(text):
            parts = match.groupdict()
            name = parts.get("m", "1")
            month = int(name) if name.isdecimal() else MONTHS.get(name)
            if month is not None:
                month = 3 * month - 2 if kind == "quarter" else month
                return Stamp(kind, int(parts["y"]), month, int(parts.get("d", 1)), seconds, offset)
    return None


def read_numeric_stamp(cell: Cell) -> Stamp | None:
    """The date in a plain number: 2020, 202001, 20200131, a spreadsheet serial or Unix time."""
    text = as_text(cell)
    if not re.fullmatch(r"\d{4,13}([.,]\d+)?", text, re.ASCII):
        return None
    value = float(text.replace(",", "."))
    whole = int(value)
    if 3000 <= value < 80_000:
        moment = _SERIAL_ZERO + datetime.timedelta(seconds=round(value * 86400))
        return _of_moment("serial", moment)
    if value != whole:
        return None
    if 1000 <= whole < 3000:
        return Stamp("year", whole)
    if 1000_01 <= whole < 3000_00:
        return Stamp("month", *divmod(whole, 100))
    if 1000_01_01 <= whole < 3000_00_00:
        return Stamp("day", whole // 10_000, whole // 100 % 100, whole % 100)
    if 3e8 <= whole < 4e9 or 3e11 <= whole < 4e12:
        elapsed = datetime.timedelta(seconds=whole if whole < 4e9 else whole / 1000)
        return _of_moment("Unix time", datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC) + elapsed)
    return None


def read_formatted_stamp(date_format: str, cell: Cell) -> Stamp | None:
    """The date in a cell, by the user's `strptime` format, in which %q is a quarter."""
    if isinstance(cell, datetime.datetime):
        return _of_moment("day", cell)
    try:
        moment = datetime.datetime.strptime(as_text(cell), date_format.replace("%q", "%m"))
    except (ValueError, re.error):
        return None
    if "%q" in date_format:
        return Stamp("quarter", moment.year, 3 * moment.month - 2)
    return _of_moment("day", moment)


def _of_moment(kind: str, moment: datetime.datetime) -> Stamp:
    seconds = 3600 * moment.hour + 60 * moment.minute + moment.second + moment.microsecond / 1e6
    ahead = moment.utcoffset()
    offset = None if ahead is None else ahead.total_seconds()
    return Stamp(kind, moment.year, moment.month, moment.day, seconds, offset)


def _offset(zone: str | None) -> float | None:
    if zone is None or zone.isalpha():
        return None if zone is None else 0.0
    digits = zone[1:].replace(":", "")
    return int(zone[0] + "1") * (3600 * int(digits[:2]) + 60 * int(digits[2:] or 0))
