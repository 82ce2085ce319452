"""From the files on the command line to the frame that is fitted."""

import re
from argparse import Namespace
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pmodels.core.data.dates import closed_days
from pmodels.core.data.frames import describe_date
from pmodels.core.errors import InputError, listed, warn
from pmodels.reading import join_tables, read_table
from pmodels.reading.columns import UnknownColumnError

_READING = (
    "sheet",
    "date",
    "dayfirst",
    "date_format",
    "decimal",
    "missing",
    "header",
    "separator",
    "encoding",
    "table",
    "by",
    "sentinels",
)
_MANY = 0.05  # of the dates; holidays alone cost about 0.035


def given(args: Namespace, *names: str) -> dict[str, Any]:
    """Those of the named options that the user gave."""
    return {name: value for name in names if (value := getattr(args, name, None)) is not None}


def flag(name: str) -> str:
    """An option as the user types it."""
    return f"--{name.replace('_', '-')}"


def read_file(args: Namespace, path: Path, columns: list[str] | None) -> pd.DataFrame:
    """One file, under the options for reading."""
    return read_table(path, columns=columns, **given(args, *_READING))


def load_data(args: Namespace, notes: list[str]) -> pd.DataFrame:
    """The chosen columns, transformed, with any response first. `notes` receives each step."""
    frame = _between(_read(args, notes), args.start, args.end)
    names = pick(frame.columns, args.transform) if args.transform else list(frame.columns)
    frame = _open_days(frame, args, notes)
    if args.drop_missing:
        notes.append(f"Left out {frame.isna().any(axis=1).sum()} date(s) that lack a value.")
        frame = frame.dropna()
    if args.diff:
        _count_lost_changes(frame, names, notes)
    frame = transformed(frame, names, args, notes)
    if frame.first_valid_index() is None:
        raise InputError("No date with a value is left. Check --start, --end and --drop-missing.")
    if len(args.files) > 1 and args.command != "bubbles" and frame.dropna().empty:
        raise InputError(
            "No date is left with a value in every column. If the files differ in frequency, give "
            "them one, as with --resample month."
        )
    frame = frame.loc[frame.first_valid_index() : frame.last_valid_index()]
    frame.attrs = {}
    return frame


def pick(available: Collection[str], names: list[str]) -> list[str]:
    """The columns that `names` mean. Case is free, and "a,b" is two unless one has that name."""
    picked = []
    for name in (" ".join(name.split()) for name in names):
        alike = [x for x in available if x.lower() == name.lower()]
        if name in available or len(alike) == 1:
            picked.append(name if name in available else alike[0])
        elif "," in name:
            picked += pick(available, name.split(","))
        else:
            choices = ", ".join(map(repr, list(available)[:80]))
            raise InputError(f"No column is named {name!r}. There are: {choices}.")
    if len(set(picked)) < len(picked):
        raise InputError(f"A column is named twice in: {', '.join(picked)}.")
    return picked


def _read(args: Namespace, notes: list[str]) -> pd.DataFrame:
    y, x = getattr(args, "y", None), getattr(args, "x", None)
    if x is not None and y is None:
        raise InputError("--x needs --y, the name of the response.")
    if args.aggregate and not args.resample:
        raise InputError("--aggregate needs --resample.")
    is_named = y is not None and (x is not None or args.command in ("bubbles", "score"))
    if is_named and args.columns:
        raise InputError("Choose the columns with --y and --x, or with --columns, but not both.")
    names = [str(y), *(x or [])] if is_named else args.columns

    sources = ", ".join(path.name for path in args.files)
    if len(args.files) == 1:
        frame = _read_chosen(args, names)
    else:
        options = given(args, *_READING, "resample", "aggregate")
        frame = join_tables(args.files, **options)
        frame = frame[pick(frame.columns, names)] if names else frame
    if len(args.files) == 1 and args.resample:
        frame = join_tables(frame, **given(args, "resample", "aggregate"))
    notes += [f"Read {', '.join(frame.columns)} from {sources}.", *frame.attrs["notes"]]
    if args.resample:
        notes.append(
            f"Resampled to {args.resample}, with the aggregate {args.aggregate or 'last'!r}."
        )
    first = pick(frame.columns, [y]) if y else []
    if len(first) > 1:
        raise InputError("--y takes one column.")
    return frame[first + [name for name in frame.columns if name not in first]]


def _read_chosen(args: Namespace, names: list[str] | None) -> pd.DataFrame:
    """Only the chosen columns are read, so that a fault in another does not matter."""
    try:
        return read_file(args, args.files[0], names)
    except UnknownColumnError as error:
        if not names or "," not in error.name:
            raise
        listed = error.name
    return _read_chosen(args, [p for x in names for p in (x.split(",") if x == listed else [x])])


def _between(frame: pd.DataFrame, start: str | None, end: str | None) -> pd.DataFrame:
    for option, text in [("--start", start), ("--end", end)]:
        if text is None:
            continue
        if not isinstance(frame.index, pd.DatetimeIndex):
            raise InputError(f"{option} needs a file with dates.")
        try:
            if not re.match(r"\d{4}($|-|Q)", text):
                raise ValueError(text)
            frame = frame.loc[text:] if option == "--start" else frame.loc[:text]  # type: ignore[misc]
        except (KeyError, TypeError, ValueError):
            raise InputError(f"{option} takes a date such as 2020-03-31; got {text!r}.") from None
    return frame


def _open_days(frame: pd.DataFrame, args: Namespace, notes: list[str]) -> pd.DataFrame:
    """Without the days of the week that are always blank, so that Monday follows Friday."""
    closed = closed_days(frame)
    if args.command not in ("trend", "bubbles"):
        # A regression needs every column, so one market's weekend closes the others too.
        for name in frame.columns:
            wider = closed | closed_days(frame[name].to_frame())
            if wider.any() and frame.index[~wider].day_of_week.nunique() > 3:
                closed = wider
    if closed.any():
        days = listed(f"{day}s" for day in frame.index[closed].day_name().unique())
        notes.append(f"Left out {closed.sum():,} row(s) on {days}, which are always blank.")
    return frame[~closed]


def _count_lost_changes(frame: pd.DataFrame, names: list[str], notes: list[str]) -> None:
    """Say how many values have no change, because a gap stands before them."""
    is_there = frame[names].notna()
    follows_gap = is_there & ~is_there.shift(fill_value=True) & (is_there.cumsum() > 1)
    lost, rows = follows_gap.any(axis=1).sum(), is_there.any(axis=1).sum()
    if lost:
        notes.append(
            f"Gaps cost --diff {lost:,} of the {rows:,} dates with a value ({lost / rows:.0%}), "
            "since a change needs the date before. --drop-missing takes changes across the gaps."
        )
        if lost > _MANY * rows:
            warn(notes[-1])


def transformed(
    frame: pd.DataFrame, names: list[str], args: Namespace, notes: list[str]
) -> pd.DataFrame:
    """The frame with --log, --diff and --scale applied to the columns in `names`."""
    part, steps = frame[names], []
    if args.log:
        if len(bad := np.argwhere(part.to_numpy() <= 0)):
            row, column = bad[0]
            raise InputError(
                f"--log needs positive values, but {names[column]!r} is {part.iat[row, column]:g} "
                f"on {describe_date(part.index[row])}. Leave that out with --start, --end or "
                "--columns, or drop --log."
            )
        part, steps = np.log(part), ["took logs"]
    if args.diff:
        part, steps = part.diff(), [*steps, "took differences"]
    if args.scale is not None:
        part, steps = args.scale * part, [*steps, f"multiplied by {args.scale:g}"]
    if not steps and args.transform:
        raise InputError("--transform needs --log, --diff or --scale.")
    if steps:
        which = ", ".join(names) if args.transform else "every column"
        notes.append(f"For {which}: {', then '.join(steps)}.")
    frame = frame.copy()
    frame[names] = part
    return frame.iloc[int(args.diff) :]
