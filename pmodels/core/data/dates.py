"""The spacing of dates: beyond the sample, within it, and where new rows join old ones."""

import numpy as np
import pandas as pd

from pmodels.core.data.calendars import Sessions, calendar_of
from pmodels.core.data.frames import Dated, Dates, are_years, describe_date, ordered_index
from pmodels.core.data.tables import to_pandas
from pmodels.core.errors import InputError, warn

_LONGEST_HOLIDAY = 14  # days


def future_index(index: pd.Index, steps: int) -> pd.Index:
    """The `steps` labels that follow `index`, whether or not it declares a frequency.

    Trading days continue on the days of their working week, because future holidays are unknown.
    """
    try:
        if isinstance(index, pd.DatetimeIndex) and index.freq:
            return pd.date_range(index[-1], periods=steps + 1, freq=index.freq, name=index.name)[1:]
        return calendar_of(index).after(index, steps).rename(index.name)
    except (pd.errors.OutOfBoundsDatetime, OverflowError):
        raise InputError(
            f"{steps} steps after {describe_date(index[-1])} lie beyond pandas' last date."
        ) from None


def forecast_index(index: pd.Index, steps: int, dates: Dates | None = None) -> pd.Index:
    """The first `steps` of the user's `dates` that follow `index`, or else its own next ones."""
    if dates is None:
        return future_index(index, steps)
    table = to_pandas(dates, "dates")
    listed: pd.Series = dates if table is None else table
    if np.ndim(listed) != 1 or not np.size(listed):
        raise InputError(f"dates must list the {steps} date(s) to forecast; got {dates!r}.")
    given = same_kind(ordered_index(pd.Index(listed), "dates"), index, "list of dates")
    later = given[given > index[-1]][:steps].rename(index.name)
    if len(later) < steps:
        raise InputError(
            f"dates has {len(later)} date(s) after the last of the data, "
            f"{describe_date(index[-1])}, but {steps} are needed."
        )
    check_spacing(index, later, "list of dates", knows_holidays=True)
    return later


def span(index: pd.Index, length: int) -> pd.Index:
    """The first `length` labels of `index`, continued if it is too short."""
    extra = length - len(index)
    return index[:length] if extra <= 0 else index.append(future_index(index, extra))


def kind_of(index: pd.Index) -> str:
    """What an index holds, in words. Indexes of one kind can be joined."""
    if isinstance(index, pd.DatetimeIndex):
        return "dates with a time zone" if index.tz else "dates"
    return f"periods ({index.freqstr})" if isinstance(index, pd.PeriodIndex) else "numbers"


def are_row_numbers(index: pd.Index) -> bool:
    """Whether `index` holds numbers that are no years."""
    return kind_of(index) == "numbers" and not are_years(index)


def same_kind(new: pd.Index, index: pd.Index, name: str) -> pd.Index:
    """`new` as labels of the kind of `index`: dates, periods and years convert if safe."""
    converted = _converted(new, index)
    if converted is None or converted.has_duplicates:
        raise InputError(
            f"The new {name} is indexed by {kind_of(new)}, but the fitted data by "
            f"{kind_of(index)}, and they do not match one for one. Give both one kind of index."
        )
    return converted


def check_spacing(
    index: pd.Index, new: pd.Index, name: str, *, knows_holidays: bool = False
) -> None:
    """Refuse `new` dates that are closer together than those of `index`, and warn if they skip."""
    dates = index[index < new[0]][-1:].append(new)
    if len(index) < 3 or len(dates) < 2:
        return
    calendar = calendar_of(index)
    own, steps = np.sort(calendar.steps(index[-2000:])), calendar.steps(dates)
    is_regular = np.mean(np.abs(own - 1) <= calendar.slack) >= 0.8
    # A holiday may shorten one week, but not most of them.
    least = max(1 - calendar.slack, 0.65 * (len(steps) > 1 and np.median(steps) < 0.65))
    too_close = (steps < least) & (steps < own[0])
    if is_regular and too_close.any():
        before, after = map(describe_date, dates[too_close.argmax() :][:2])
        raise InputError(
            f"In the new {name}, {after} follows {before}, which is less than one step of the "
            "fitted data. Give one row for each step, dated as the fitted rows are."
        )
    longest = max(own[-2], 1) + calendar.slack if is_regular else 2 * own[-1]
    if isinstance(calendar, Sessions) and not calendar.week.all():
        # A long sample with no holiday, such as a grid of weekdays, will have none later.
        holiday = 2 if own[-1] > 1 or len(index) < 130 else 0
        day = len(calendar.times)
        longest = min(max(own[-1], holiday * day + 1), 10 * day) if not knows_holidays else 10 * day
        longest = 1 if len(steps) > 2 and np.median(steps) > 2 * np.median(own) else longest
    closed = calendar.is_closed(new)
    if (skips := steps > longest).any():
        at = int(skips.argmax())
        before, after = map(describe_date, dates[at:][:2])
        where = (
            f"starts at {after}, but the data before it end at {before}"
            if dates[at] < new[0]
            else f"skips from {before} to {after}"
        )
        warn(f"The new {name} {where}. The two are treated as consecutive.")
    elif is_regular and closed.sum() > max(1, 0.1 * len(new)) and not knows_holidays:
        warn(
            f"The new {name} has {closed.sum()} dates outside the fitted data's working week, such "
            f"as {describe_date(new[closed][0])}. Each is treated as a step, unless you drop it."
        )


def closed_days(data: Dated) -> np.ndarray:
    """Marks the rows on the days of the week on which every column is always blank."""
    index, blank = data.index, pd.DataFrame(data).isna().all(axis=1).to_numpy()
    is_daily = isinstance(index, pd.PeriodIndex) and index.freqstr in ("D", "B")
    if not (is_daily or isinstance(index, pd.DatetimeIndex)) or blank.all() or not blank.any():
        return np.zeros(len(index), dtype=bool)
    days = pd.DataFrame({"day": index.day_of_week, "blank": blank})
    counts = days.groupby("day")["blank"].agg(["size", "sum"])
    # One Saturday session among many blank ones does not open the other Saturdays.
    is_closed = (counts["sum"] >= 4) & (counts["sum"] >= 0.9 * counts["size"])
    is_open = counts["sum"] < 0.5 * counts["size"]
    return blank & days["day"].isin(counts.index[is_closed]).to_numpy() & is_open.any()


def skipped_dates(index: pd.Index) -> list[str]:
    """A warning, if the index lacks over 2% of its dates. Weekends and holidays do not count."""
    if isinstance(index, pd.DatetimeIndex):
        steps = np.diff(index.tz_localize(None).to_numpy()) / np.timedelta64(1, "D")
    else:
        steps = np.diff(index.asi8 if isinstance(index, pd.PeriodIndex) else index.to_numpy())
    usual = np.median(steps) if len(steps) else 1
    is_daily = getattr(index, "freqstr", "") in ("D", "B") or (
        isinstance(index, pd.DatetimeIndex) and usual < 5
    )
    holes = steps[steps > (_LONGEST_HOLIDAY if is_daily else 1.8 * usual)]
    if (holes / max(usual, is_daily) - 1).sum() <= 0.02 * len(index):
        return []
    before, after = map(describe_date, index[steps.argmax() :][:2])
    return [
        f"The dates have {len(holes)} hole(s), the longest from {before} to {after}, but the model "
        "takes the rows as consecutive. Keep the missing dates as rows of NaN if the model allows "
        "gaps, or shorten the sample."
    ]


def _converted(new: pd.Index, index: pd.Index) -> pd.Index | None:
    if kind_of(new) == kind_of(index):
        return new.tz_convert(index.tz) if kind_of(new) == "dates with a time zone" else new
    if isinstance(new, pd.DatetimeIndex):
        wall = new.tz_localize(None)
        if isinstance(index, pd.PeriodIndex):
            return wall.to_period(index.freq)
        if isinstance(index, pd.DatetimeIndex):  # a time of day needs its zone
            return wall.tz_localize(index.tz) if wall.is_normalized else None
        return wall.year.astype("int64") if are_years(index) else None
    if kind_of(index) == "numbers":
        return _converted(new.to_timestamp(), index)
    if are_years(new) and new.dtype.kind != "f":
        new = pd.PeriodIndex([str(year) for year in new], freq="Y", name=new.name)
    if not isinstance(new, pd.PeriodIndex):
        return None
    if isinstance(index, pd.PeriodIndex):
        return new if new.freq == index.freq else None
    # Each period stands for the one date of the sample's calendar that lies in it.
    dates = span(index, len(index) + 2 * len(new) + 100)
    periods = dates.tz_localize(None).to_period(new.freq)
    if periods.has_duplicates or not new.isin(periods).all():
        return None
    return dates[periods.get_indexer(new)]
