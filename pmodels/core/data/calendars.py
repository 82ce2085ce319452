"""The calendar of a sample, read from its dates: which come next, and how far apart two are."""

import datetime
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Literal, TypeVar

import numpy as np
import pandas as pd

_RECENT_DAYS = 130  # markets change their weeks and hours, so older days have no say
_DAY = np.timedelta64(1, "D")
_WEEKDAYS = np.arange(7) < 5
_Step = TypeVar("_Step")


class Calendar(ABC):
    """The dates on which a series is observed."""

    @property
    def slack(self) -> float:
        """How far a step may differ from one and still be the usual step."""
        return 0.45

    @abstractmethod
    def after(self, index: pd.Index, steps: int) -> pd.Index:
        """The `steps` dates that follow the last of `index`."""

    @abstractmethod
    def steps(self, index: pd.Index) -> np.ndarray:
        """The distance from each date to the next, which is 1 if none lies between."""

    def is_closed(self, index: pd.Index) -> np.ndarray:
        """Marks the dates outside the working week."""
        return np.zeros(len(index), dtype=bool)


@dataclass(frozen=True)
class Counted(Calendar):
    """Numbers or periods, `step` apart."""

    step: float

    def after(self, index: pd.Index, steps: int) -> pd.Index:
        later = _numbers(index)[-1] + self.step * np.arange(1, steps + 1)
        if isinstance(index, pd.PeriodIndex):
            return pd.PeriodIndex.from_ordinals(later, freq=index.freq)
        return pd.Index(later)

    def steps(self, index: pd.Index) -> np.ndarray:
        return np.diff(_numbers(index)) / self.step


@dataclass(frozen=True)
class Even(Calendar):
    """Dates `step` apart. Whole weeks fall on one `weekday`, unless a holiday moves them."""

    step: pd.Timedelta
    weekday: int | None = None

    @property
    def slack(self) -> float:
        return 0.45 if self.weekday is None else 4.2 * _DAY / self.step

    def after(self, index: pd.Index, steps: int) -> pd.Index:
        if self.step % _DAY:
            return pd.date_range(index[-1], periods=steps + 1, freq=self.step)[1:]
        last = _wall(index)[-1]
        if self.weekday is not None:
            last += ((self.weekday - last.day_of_week + 3) % 7 - 3) * _DAY
        return _zoned(pd.date_range(last, periods=steps + 1, freq=self.step)[1:], index)

    def steps(self, index: pd.Index) -> np.ndarray:
        return np.asarray((index[1:] - index[:-1]) / self.step)


@dataclass(frozen=True)
class Monthly(Calendar):
    """Every `step` months, on the day that `day` picks in each."""

    step: int
    day: Callable[[np.ndarray], np.ndarray]

    @property
    def slack(self) -> float:
        return 0.01

    def after(self, index: pd.Index, steps: int) -> pd.Index:
        months = self._months(index)[-1] + self.step * np.arange(1, steps + 1)
        last = _wall(index)[-1]
        return _zoned(pd.DatetimeIndex(self.day(months)) + (last - last.normalize()), index)

    def steps(self, index: pd.Index) -> np.ndarray:
        return np.diff(self._months(index)).astype(int) / self.step

    def _months(self, index: pd.Index) -> np.ndarray:
        return _wall(index).to_numpy().astype("datetime64[M]")


@dataclass(frozen=True, eq=False)
class Sessions(Calendar):
    """The days that `week` marks, from Monday, at the same `times` of each."""

    week: np.ndarray
    times: np.ndarray

    def after(self, index: pd.Index, steps: int) -> pd.Index:
        last = _wall(index).to_numpy()[-1]
        day, count = last.astype("datetime64[D]"), steps // len(self.times) + 2
        days = np.busday_offset(day, np.arange(count), "forward", weekmask=self.week)
        dates = np.ravel(days[:, None] + self.times)
        later = dates[dates > last] if len(self.times) > 1 else dates[days > day]
        if isinstance(index, pd.PeriodIndex):
            return pd.DatetimeIndex(later[:steps]).to_period(index.freq)
        return _zoned(pd.DatetimeIndex(later[:steps]), index)

    def steps(self, index: pd.Index) -> np.ndarray:
        dates = _wall(index).to_numpy()
        days = dates.astype("datetime64[D]")
        between = np.busday_count(days[:-1], days[1:], weekmask=self.week)
        if len(self.times) == 1:  # a session outside the week is still a step of its own
            return np.maximum(between, np.diff(days) > 0 * _DAY).astype(float)
        within = np.diff(np.searchsorted(self.times, dates - days))
        steps = between * len(self.times) + within
        return np.where(np.diff(days) > 0 * _DAY, np.maximum(steps, 1), steps).astype(float)

    def is_closed(self, index: pd.Index) -> np.ndarray:
        return ~self.week[index.day_of_week]


def calendar_of(index: pd.Index) -> Calendar:
    """The calendar that the recent dates of `index` keep best."""
    is_daily = isinstance(index, pd.PeriodIndex) and index.freqstr == "D"
    if not (is_daily or isinstance(index, pd.DatetimeIndex)):
        return Counted(_lower_median(np.diff(_numbers(index)), 1))
    dates = _wall(index[-20_000:]).to_numpy()
    gaps = np.diff(dates[-500:])
    usual = _lower_median(gaps, _DAY)
    is_even = bool(len(gaps)) and np.mean(gaps == usual) >= 0.9
    if usual <= 4 * _DAY and not (is_even and usual > _DAY):
        return _sessions(dates, usual) or Even(pd.Timedelta(usual))
    if is_daily:
        return Counted(int(usual // _DAY))
    days, length = dates[-500:].astype("datetime64[D]"), usual / _DAY
    if (months := round(length / 30.44)) and abs(length - 30.44 * months) <= 5:
        own = days.astype("datetime64[M]")
        share, day = max(
            ((np.mean(rule(own) == days), rule) for rule in _day_rules(days)), key=lambda x: x[0]
        )
        if share == 1 or not is_even:
            return Monthly(months, day)
    weekday = int(np.bincount(_weekday(days)).argmax())
    return Even(pd.Timedelta(usual), None if length % 7 else weekday)


def _sessions(dates: np.ndarray, usual: np.timedelta64) -> Sessions | None:
    """None for dates that go round the clock, or that are too few to show a day's hours."""
    every = dates.astype("datetime64[D]")
    days = np.unique(every)[-_RECENT_DAYS:]
    times, counts = np.unique((dates - every)[every >= days[0]], return_counts=True)
    if usual > np.timedelta64(20, "h"):
        return Sessions(_working_week(days), times[[counts.argmax()]])
    times, week = times[counts > len(days) / 2], _working_week(days)
    if len(days) < 3 or len(times) < 2 or (week.all() and len(times) * usual >= _DAY):
        return None
    return Sessions(week, times)


def _working_week(days: np.ndarray) -> np.ndarray:
    seen = np.bincount(_weekday(days), minlength=7)
    chances = np.bincount(_weekday(np.arange(days[0], days[-1] + _DAY)), minlength=7)
    share = seen / np.maximum(chances, 1)
    unmet = _WEEKDAYS | seen[5:].any()  # of days that a short sample has not come to
    return np.where(chances > 0, share >= share.max() / 2, unmet)


def _day_rules(days: np.ndarray) -> Iterator[Callable[[np.ndarray], np.ndarray]]:
    """Ways to pick a day in each month, the plainest first."""
    numbers = (days - days.astype("datetime64[M]")).astype(int) + 1
    usual = int(np.bincount(numbers).argmax())
    for roll in (None, "forward", "backward"):
        for day in dict.fromkeys([31, 1, usual, numbers.min(), numbers.max()]):
            yield partial(_day_of_month, day, roll)
    weekday = np.arange(7) == np.bincount(_weekday(days)).argmax()
    for first in (1, 8, 15, 22):
        yield partial(_day_of_month, first, "forward", week=weekday)
    yield partial(_day_of_month, 31, "backward", week=weekday)


def _day_of_month(
    day: int,
    roll: Literal["forward", "backward"] | None,
    months: np.ndarray,
    week: np.ndarray = _WEEKDAYS,
) -> np.ndarray:
    """That day, or the last of a shorter month. `roll` moves it into `week`, within the month."""
    days = np.minimum(months + (day - 1) * _DAY, months + np.timedelta64(1, "M") - _DAY)
    if roll is None:
        return days
    if roll == "forward":
        return np.busday_offset(days, 0, "modifiedfollowing", weekmask=week)
    return np.busday_offset(days, 0, "modifiedpreceding", weekmask=week)


def _lower_median(values: np.ndarray, default: _Step) -> _Step:
    return np.sort(values)[(len(values) - 1) // 2] if len(values) else default


def _weekday(days: np.ndarray) -> np.ndarray:
    return (days.astype(int) + datetime.date(1970, 1, 1).weekday()) % 7


def _numbers(index: pd.Index) -> np.ndarray:
    return index.asi8 if isinstance(index, pd.PeriodIndex) else index.to_numpy()


def _wall(index: pd.Index) -> pd.DatetimeIndex:
    """The dates as a clock on the wall shows them."""
    return index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index.tz_localize(None)


def _zoned(dates: pd.DatetimeIndex, like: pd.DatetimeIndex) -> pd.DatetimeIndex:
    summer = np.ones(len(dates), dtype=bool)
    return dates.as_unit(like.unit).tz_localize(like.tz, summer, "shift_forward")
