"""A column of dates: what no single cell settles, such as day against month, is settled here."""

import datetime
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from pmodels.core.errors import InputError
from pmodels.reading.grid import SERIAL_ZERO, Notes
from pmodels.reading.periods import UNSETTLED
from pmodels.reading.stamps import Stamp

Place = Callable[[int], str]
"""Names the cell of the i-th date."""
_YEARS_AHEAD = 10


def date_index(
    stamps: Sequence[Stamp], place: Place, dayfirst: bool | None, epoch: str, notes: Notes
) -> pd.DatetimeIndex:
    """The dates, in the file's order. A week, month, quarter or year stands as its first day."""
    kinds = ["day" if stamp.kind == "either" else stamp.kind for stamp in stamps]
    usual = Counter(kinds).most_common(1)[0][0]
    if usual == UNSETTLED:
        raise InputError(
            f"Cell {place(0)} joins a year and a period, and the other dates do not show how. Give "
            'the form, as with date_format="%Y.%m" or "%y%m" for months, "%Y%q" for quarters, '
            'or "%y%m%d" for days.'
        )
    if odd := [i for i, kind in enumerate(kinds) if kind != usual]:
        raise InputError(
            f"Cell {place(odd[0])} is a {kinds[odd[0]]}, but {place(kinds.index(usual))} is a "
            f"{usual}. Keep the rows of one frequency."
        )
    short = [i for i, stamp in enumerate(stamps) if stamp.year < 100]
    if short:
        latest = datetime.date.today().year + _YEARS_AHEAD
        stamps = [
            s._replace(year=latest - (latest - s.year) % 100) if s.year < 100 else s for s in stamps
        ]
    either = [i for i, stamp in enumerate(stamps) if stamp.kind == "either"]
    if either and dayfirst is None:
        dayfirst = _is_day_first(stamps, either, place, notes)
    index = _moments(stamps, bool(dayfirst), place)

    is_ordered = index.is_monotonic_increasing or index.is_monotonic_decreasing
    if short and not is_ordered:
        raise InputError(
            f"The years have two digits, as in {place(short[0])}, and the dates come out in no "
            'order. Save them with four digits, or give a format such as date_format="%y-%m-%d".'
        )
    if 0 < len(either) < len(stamps) and not is_ordered:
        raise InputError(
            f"Some dates are written like {place(either[0])} and some are not, and they come out "
            "in no order. A spreadsheet may have swapped days and months: export the data again."
        )
    if short:
        notes.add(
            f"The years have two digits, and are read as {index.min().year} to {index.max().year}. "
            "If that is wrong, give date_format=.",
            is_warning=True,
        )
    if usual == "serial":
        index += pd.Timestamp(epoch) - pd.Timestamp(SERIAL_ZERO)
    if usual in ("serial", "Unix time"):
        form = f"serials, or days since {epoch}" if usual == "serial" else usual
        notes.add(f"The dates are read as {form}: {place(0)} is {index[0].date()}.")
    return _zoned(index, stamps, place, notes)


def _moments(stamps: Sequence[Stamp], dayfirst: bool, place: Place) -> pd.DatetimeIndex:
    moments = []
    for i, (kind, year, month, day, seconds, _) in enumerate(stamps):
        if kind == "either" and not dayfirst:
            month, day = day, month
        try:
            if kind == "week":
                moment = datetime.datetime.fromisocalendar(year, day, 1)
            else:
                moment = datetime.datetime(year, month, day)
            moments.append(moment + datetime.timedelta(seconds=seconds) if seconds else moment)
        except ValueError:
            order = f" with the {'day' if dayfirst else 'month'} first" * (kind == "either")
            raise InputError(f"Cell {place(i)} is not a date{order}. Correct it.") from None
    try:
        return pd.DatetimeIndex(moments, name="date")
    except pd.errors.OutOfBoundsDatetime:
        raise InputError("The dates lie outside the years that this pandas can hold.") from None


def _is_day_first(stamps: Sequence[Stamp], either: list[int], place: Place, notes: Notes) -> bool:
    day_first = [i for i in either if stamps[i].day > 12]
    month_first = [i for i in either if stamps[i].month > 12 >= stamps[i].day]
    if day_first and month_first:
        raise InputError(
            f"Cell {place(day_first[0])} has the day first, but {place(month_first[0])} has the "
            "month first. Write all the dates one way."
        )
    differing = [i for i in either if stamps[i].day != stamps[i].month]
    if day_first or month_first or not differing:
        return not month_first
    # The first of each month for over a year is not the first twelve days of each January.
    regular = [order for order in (True, False) if _is_monthly(_moments(stamps, order, place))]
    if len(regular) != 1:
        raise InputError(
            f"Cell {place(differing[0])} may have the day or the month first, and no other date "
            "settles it. Say which with dayfirst=True or dayfirst=False."
        )
    notes.add(
        f"Cell {place(differing[0])} is read with the {'day' if regular[0] else 'month'} first, "
        f"since only then are the dates evenly spaced. Confirm it with dayfirst={regular[0]}.",
        is_warning=True,
    )
    return regular[0]


def _is_monthly(index: pd.DatetimeIndex) -> bool:
    months = np.sort(12 * index.year + index.month)
    steps = set(np.diff(months).tolist())
    return steps in ({1}, {3}, {6}) and months[-1] - months[0] >= 12 and index.day.nunique() == 1


def _zoned(
    index: pd.DatetimeIndex, stamps: Sequence[Stamp], place: Place, notes: Notes
) -> pd.DatetimeIndex:
    """Midnights are calendar dates, wherever they were. Other times with an offset become UTC."""
    offsets = [stamp.offset for stamp in stamps]
    if set(offsets) == {None}:
        return index
    if not any(stamp.seconds for stamp in stamps):
        notes.add("The dates are local midnights; their time zone is left out.")
        return index
    if None in offsets:
        raise InputError(
            f"Cell {place(offsets.index(None))} has no time zone, but other dates do. Add it."
        )
    notes.add("The times are converted to UTC.")
    return (index - pd.to_timedelta(offsets, unit="s")).tz_localize("UTC").rename("date")
