"""Several files or frames as one frame, on common dates."""

import os
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Literal, TypeAlias, TypedDict, Unpack, get_args

import pandas as pd

from pmodels.core.data.frames import Data, as_frame, describe_date
from pmodels.core.errors import InputError, check_choice, listed, warn
from pmodels.core.limits import check_size
from pmodels.reading.binary import is_workbook
from pmodels.reading.table import read_table

_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_FREQUENCIES = {
    **{day: f"W-{day[:3].upper()}" for day in _DAYS},
    **{"day": "D", "week": "W-FRI", "month": "ME", "quarter": "QE", "year": "YE"},
    **{"daily": "D", "weekly": "W-FRI", "monthly": "ME", "quarterly": "QE", "yearly": "YE"},
}


Source: TypeAlias = str | os.PathLike[str] | pd.Series | pd.DataFrame
Aggregate = Literal["last", "first", "mean", "sum"]


class ReadingOptions(TypedDict, total=False):
    """Those of `read_table`."""

    sheet: str | int | None
    columns: str | Sequence[str] | None
    date: str | bool | None
    dayfirst: bool | None
    date_format: str | None
    decimal: Literal[".", ","] | None
    missing: str | float | Iterable[str | float]
    header: int | None
    separator: str | None
    encoding: str | None
    table: str | int | None
    by: str | Sequence[str] | None
    sentinels: bool


def join_tables(
    *sources: Source | Sequence[Source],
    resample: str | None = None,
    aggregate: Aggregate = "last",
    how: Literal["outer", "inner"] = "outer",
    **options: Unpack[ReadingOptions],
) -> pd.DataFrame:
    """Join files, frames or Series by date. No value is carried into another period.

    Parameters
    ----------
    sources
        Paths, frames or Series, or one list of them. A column name that several share gets the
        name of its file in front.
    resample
        "friday" (or another weekday), "day", "month", "quarter", "year", or a pandas frequency.
        With the words, each period is dated by its last day.
    aggregate
        Which of a period's values stands for it: "last", "first", "mean" or "sum".
    how
        "outer" keeps every date; "inner" keeps those on which every column has a value.
    options
        Passed to `read_table` for each path: `sheet`, `columns`, `date`, `dayfirst`, `date_format`,
        `decimal`, `missing`, `header`, `separator`, `encoding`, `table`, `by` and `sentinels`.

    Returns
    -------
    DataFrame
        Floats by rising date. `attrs["notes"]` says what was left out or assumed.
    """
    check_choice("aggregate", aggregate, get_args(Aggregate))
    check_choice("how", how, ("outer", "inner"))
    if len(sources) == 1 and isinstance(sources[0], list | tuple):
        sources = tuple(sources[0])
    if not sources:
        raise InputError("Give at least one file or frame to join.")
    offset = None if resample is None else _offset(resample)
    labels, frames, notes = [], [], []
    for number, source in enumerate(sources, start=1):
        if isinstance(source, str | os.PathLike):
            table, label = _read(Path(source).expanduser(), options), Path(source).stem
        else:
            table, label = source, f"table {number}"
        labels.append(label)
        notes += getattr(table, "attrs", {}).get("notes", [])
        frame = _dated(table, label)
        frames.append(frame if offset is None else _resampled(frame, offset, aggregate, notes))
    if len({frame.index.tz is None for frame in frames}) > 1:
        raise InputError('Only some of the dates have a time zone. Use resample="day".')

    check_size("The number of series", sum(frame.shape[1] for frame in frames), "series")
    joined = pd.concat(_renamed(frames, labels), axis=1, sort=True).rename_axis("date")
    complete = joined.dropna()
    if complete.empty and (len(frames) > 1 or how == "inner"):
        message = (
            "No date has a value in every column. If the tables date their periods differently, "
            'use one frequency, as with resample="month".'
        )
        if how == "inner":
            raise InputError(message)
        warn(message)
    if how == "inner" and len(complete) < len(joined):
        notes.append(f"Left out {len(joined) - len(complete)} date(s) that lack a value.")
        joined = complete
    joined.attrs["notes"] = notes
    return joined


def _read(path: Path, options: ReadingOptions) -> pd.DataFrame:
    """`sheet` is for the workbooks among the files."""
    if "sheet" in options and path.is_file() and os.access(path, os.R_OK):
        with path.open("rb") as file:
            options = options if is_workbook(file.read(8)) else options | {"sheet": None}
    return read_table(path, **options)


def _offset(resample: str) -> pd.DateOffset:
    try:
        return pd.tseries.frequencies.to_offset(
            _FREQUENCIES.get(str(resample).lower().removesuffix("s"), resample)
        )
    except (TypeError, ValueError):
        raise InputError(
            f'{resample!r} is no frequency. Use a weekday, as in resample="friday"; or day, month, '
            "quarter or year; or a pandas frequency."
        ) from None


def _dated(table: Data, label: str) -> pd.DataFrame:
    frame = as_frame(table, label, allow_missing=True)
    if isinstance(frame.index, pd.PeriodIndex):
        frame = frame.to_timestamp()
    if not isinstance(frame.index, pd.DatetimeIndex):
        raise InputError(f"{label} has no dates, so it cannot be joined or resampled.")
    return frame


def _resampled(
    frame: pd.DataFrame, offset: pd.DateOffset, aggregate: Aggregate, notes: list[str]
) -> pd.DataFrame:
    first, last = frame.index[0], frame.index[-1]
    step = (first + 2 * offset) - (first + offset)
    if step <= pd.Timedelta(0):
        raise InputError(f"resample= must step forward in time; got {offset.freqstr!r}.")
    periods = (last - first) // step
    check_size("Periods x columns", periods * frame.shape[1], "table cells")
    if step >= pd.Timedelta(hours=23):
        frame = frame.tz_localize(None)  # days are those of the table's own clock
    groups = frame.resample(offset)
    result = groups.sum(min_count=1) if aggregate == "sum" else groups.agg(aggregate)
    if aggregate == "sum" and (short := _short_periods(groups.count())):
        notes.append(short)
        warn(short)
    elif result.index[-1] > frame.index[-1]:
        notes.append(
            f"The period to {describe_date(result.index[-1])} has values of {frame.columns[0]!r} "
            f"up to {describe_date(last)} only."
        )
    return result


def _short_periods(counts: pd.DataFrame) -> str | None:
    """A warning about the first column whose sums do not all have their usual number of values."""
    for name, column in counts.items():
        count = column[column > 0]
        usual = count.median()
        # Months differ in their trading days by up to a fifth; years do not in their months.
        fewest = usual if (count == usual).mean() > 0.9 else 0.8 * usual
        if len(short := count[count < fewest]):
            return (
                f"The sum of {name!r} is too small in {len(short)} period(s) with fewer than the "
                f"usual {usual:g} values: {listed(map(describe_date, short.index), 4)}. Leave "
                "them out, or take the mean."
            )
    return None


def _renamed(frames: list[pd.DataFrame], labels: list[str]) -> list[pd.DataFrame]:
    counts = Counter(name for frame in frames for name in frame.columns)
    if len(set(labels)) < len(labels):
        labels = [f"{label} {number}" for number, label in enumerate(labels, start=1)]
    return [
        frame.rename(columns={x: f"{label} {x}" for x in frame.columns if counts[x] > 1})
        for frame, label in zip(frames, labels, strict=True)
    ]
