"""The spacing of dates: beyond the sample, within it, and where new rows join old ones."""

import warnings
from collections.abc import Hashable

import numpy as np
import pandas as pd

from pmodels.core.data.frames import Data, Dated, Dates, as_frame, describe_date
from pmodels.core.errors import InputError, warn

_LONGEST_HOLIDAY = 14  # days


def future_index(index: pd.Index, steps: int) -> pd.Index:
    """The `steps` labels that follow `index`, whether or not it declares a frequency.

    Trading days continue on weekdays, because future holidays are unknown.
    """
    if isinstance(index, pd.PeriodIndex):
        step = int(np.median(np.diff(index.asi8))) if len(index) > 1 else 1
        ordinals = index.asi8[-1] + step * np.arange(1, steps + 1)
        return pd.PeriodIndex.from_ordinals(ordinals, freq=index.freq, name=index.name)
    if not isinstance(index, pd.DatetimeIndex):
        gaps = np.sort(np.diff(index)) if len(index) > 1 else [1]
        later = index[-1] + gaps[(len(gaps) - 1) // 2] * np.arange(1, steps + 1)
        return pd.Index(later, name=index.name)
    frequency = index.freq or _declared_by_dates(index) or _usual_step(index)
    last = index[-1]
    try:
        dates = pd.date_range(last, periods=steps + 2, freq=frequency, name=index.name)
        if isinstance(dates.freq, pd.offsets.BMonthEnd | pd.offsets.MonthEnd):
            # A month that ended on a holiday is over, although its usual last day is still ahead.
            return dates[(dates.month != last.month) | (dates.year != last.year)][:steps]
        if isinstance(dates.freq, pd.offsets.Week):
            return dates[dates > last + pd.Timedelta(days=3)][:steps]
        return dates[dates > last][:steps]
    except (pd.errors.OutOfBoundsDatetime, OverflowError):
        raise InputError(
            f"{steps} steps after {describe_date(last)} lie beyond pandas' last date."
        ) from None


def forecast_index(
    index: pd.Index, steps: int, regressors: Data | None = None, dates: Dates | None = None
) -> pd.Index:
    """The dates of the future regressors if they follow `index`, and otherwise its next ones."""
    if dates is not None:
        regressors = as_frame(pd.Series(0.0, pd.Index(dates)), "dates")
    if isinstance(regressors, pd.Series | pd.DataFrame) and len(regressors) >= steps:
        is_alike = kind_of(regressors.index) == kind_of(index) != "numbers"
        if is_alike and regressors.index[0] > index[-1]:
            _warn_of_skip(index, regressors.index[0], "table of regressors")
            return regressors.index[:steps]
    return future_index(index, steps)


def span(index: pd.Index, length: int) -> pd.Index:
    """The first `length` labels of `index`, continued if it is too short."""
    extra = length - len(index)
    return index[:length] if extra <= 0 else index.append(future_index(index, extra))


def joined(old: Dated, new: Data, name: str) -> Dated:
    """The rows of `old` before the first date of `new`, and then `new`. Undated rows follow on."""
    frame = old.to_frame() if isinstance(old, pd.Series) else old
    added = as_frame(new, name, allow_missing=True)
    is_labelled = isinstance(new, pd.DataFrame | dict) and frame.shape[1] > 1
    if is_labelled or set(frame.columns) <= set(added.columns):
        if absent := [column for column in frame.columns if column not in added.columns]:
            raise InputError(f"The new {name} lacks the column {absent[0]!r}.")
        added = added[list(frame.columns)]
    elif added.shape[1] != frame.shape[1]:
        raise InputError(f"The new {name} has {added.shape[1]} columns, not {frame.shape[1]}.")
    if isinstance(old, pd.Series) and isinstance(new, pd.Series):
        _warn_of_other_name(str(old.name), new.name, name)
    added.columns = frame.columns
    if not isinstance(new, pd.Series | pd.DataFrame):
        added.index = future_index(frame.index, len(added))
    if kind_of(added.index) != kind_of(frame.index):
        raise InputError(
            f"The new {name} is indexed by {kind_of(added.index)}, but the fitted data by "
            f"{kind_of(frame.index)}. Give both the same kind of index."
        )
    if getattr(added.index, "tz", None):
        added.index = added.index.tz_convert(frame.index.tz)
    kept = frame[frame.index < added.index[0]]
    _warn_of_skip(kept.index, added.index[0], name)
    whole = pd.concat([kept, added]).rename_axis(frame.index.name)
    return whole.iloc[:, 0].rename(old.name) if isinstance(old, pd.Series) else whole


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


def _declared_by_dates(index: pd.DatetimeIndex) -> str | pd.DateOffset | None:
    with warnings.catch_warnings():
        # pandas 4 will return an offset in place of its name, and either will do.
        warnings.filterwarnings("ignore", "A future version of pandas will return a BaseOffset")
        return pd.infer_freq(index[-500:]) if len(index) > 2 else None


def _usual_step(index: pd.DatetimeIndex) -> str | pd.DateOffset | pd.Timedelta:
    recent = index[-500:].tz_localize(None)
    step = (recent[1:] - recent[:-1]).median() if len(index) > 1 else pd.Timedelta(days=1)
    days, weekdays_only = step / pd.Timedelta(days=1), (recent.day_of_week < 5).all()
    if days == 1:
        return "B" if weekdays_only else "D"
    if days == 7:
        return pd.offsets.Week(weekday=int(pd.Series(recent.day_of_week).mode()[0]))
    months = round(days / 30.44)
    if not months or abs(days - 30.44 * months) > 4:
        return step
    if (recent.day >= 24).all():
        return f"{months}ME" if recent.is_month_end.all() else f"{months}BME"
    if (recent.day <= 5).all() and recent.day.nunique() > 1:
        return f"{months}BMS"
    return pd.DateOffset(months=months)


def kind_of(index: pd.Index) -> str:
    """What an index holds, in words. Indexes of one kind can be joined."""
    if isinstance(index, pd.DatetimeIndex):
        return "dates with a time zone" if index.tz else "dates"
    return f"periods ({index.freqstr})" if isinstance(index, pd.PeriodIndex) else "numbers"


def _warn_of_skip(index: pd.Index, first: pd.Timestamp | pd.Period | float, name: str) -> None:
    if len(index) < 3:
        return
    is_usual = isinstance(index, pd.DatetimeIndex) and first - index[-1] <= index.diff().max()
    if not is_usual and first > future_index(index, 1)[0]:
        warn(
            f"The new {name} starts at {describe_date(first)}, but the data before it end at "
            f"{describe_date(index[-1])}. The two are treated as consecutive."
        )


def _warn_of_other_name(old: str, new: Hashable, role: str) -> None:
    # A formula's response, such as np.log(price), has its column's name inside its own.
    if new is not None and old != role and str(new) not in old:
        warn(f"The new {role} is named {new!r}, but it is taken to continue {old!r}.")
