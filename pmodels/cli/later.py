"""Files that arrive after the sample: new rows, and future regressors.

The library matches their names and dates. It knows nothing of --log, --diff and --scale, so their
units are settled here.
"""

import contextlib
from argparse import Namespace
from pathlib import Path

import pandas as pd

from pmodels.cli.data import given, read_file, transformed
from pmodels.core.data.dates import closed_days
from pmodels.core.errors import InputError, warn
from pmodels.reading import join_tables, read_table
from pmodels.reading.columns import UnknownColumnError

_REVISION = 0.25  # the usual change to a fitted value, in standard deviations, that is no new unit
_FAR = 6  # standard deviations beyond the sample's range
_REMEDY = (
    "Give it in the fitted units, or give the raw table with some of the sample's dates and the "
    "fit's --log, --diff and --scale."
)


def read_later(args: Namespace, path: Path, fitted: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """The table in `path`, in the units of `fitted`, which is the sample of its columns."""
    fitted = fitted.rename(columns=str)
    if isinstance(fitted.index, pd.PeriodIndex):
        fitted = fitted.to_timestamp()
    table = _read(args, path, list(fitted.columns))
    notes += [note for note in table.attrs["notes"] if note not in notes]
    if not set(fitted.columns) <= set(table.columns):
        return table  # a formula's raw columns, or else the library names the one that is absent
    table = table[~closed_days(table)]
    has_steps = bool(args.log or args.diff or args.scale is not None or given(args, "resample"))
    if args.command == "forecast":  # here those options are for this file alone
        table = _prepared(table, fitted, args, notes)
    elif has_steps and _overlaps(table, fitted):
        with contextlib.suppress(InputError):
            prepared = _prepared(table.loc[args.start :], fitted, args, [])
            is_raw = _agrees(prepared, fitted)
            if is_raw or (is_raw is None and not _agrees(table, fitted)):
                notes.append(f"{path.name} holds raw values, and goes through the same steps.")
                table = prepared
    if _agrees(table, fitted) is False:
        raise InputError(f"{path.name} differs from the sample on the dates of both. {_REMEDY}")
    _warn_if_far(table, fitted, path)
    return table


def _read(args: Namespace, path: Path, names: list[str]) -> pd.DataFrame:
    """Beside data files, the options for reading are theirs, and serve here only where needed."""

    def read(columns: list[str] | None) -> pd.DataFrame:
        if args.command == "forecast" or path in args.files:
            return read_file(args, path, columns)
        try:
            return read_table(path, columns=columns, **given(args, "missing", "sentinels"))
        except InputError as error:
            with contextlib.suppress(InputError):
                return read_file(args, path, columns)
            raise error from None

    try:
        return read(names).set_axis(names, axis=1)
    except UnknownColumnError:
        return read(None)


def _prepared(
    table: pd.DataFrame, fitted: pd.DataFrame, args: Namespace, notes: list[str]
) -> pd.DataFrame:
    if given(args, "resample"):
        table = join_tables(table, **given(args, "resample", "aggregate"))
        table = table[~closed_days(table)]
    if table.index.dtype.kind == fitted.index.dtype.kind == "M":
        days = fitted.index.day_of_week
        if days.nunique() > 3 and (fitted.index[1:] - fitted.index[:-1]).median().days <= 1:
            table = table[table.index.day_of_week.isin(days)]  # changes span the same weekends
    if args.drop_missing:
        table = table.dropna()
    chosen = {part.lower() for name in args.transform or () for part in (name, *name.split(","))}
    names = [name for name in table.columns if name.lower() in chosen or not chosen]
    return transformed(table, names, args, notes)


def _overlaps(table: pd.DataFrame, fitted: pd.DataFrame) -> bool:
    if not (table.index.dtype.kind == fitted.index.dtype.kind == "M" and len(table)):
        return False
    return (table.index.tz is None) == (fitted.index.tz is None) and bool(
        table.index[0] <= fitted.index[-1]
    )


def _agrees(table: pd.DataFrame, fitted: pd.DataFrame) -> bool | None:
    """Whether the two are alike on the dates that they share. None if there are none."""
    if not _overlaps(table, fitted):
        return None
    changes = (table.reindex(fitted.index)[fitted.columns] - fitted).abs().median().dropna()
    return (
        bool((changes <= _REVISION * fitted[changes.index].std()).all()) if len(changes) else None
    )


def _warn_if_far(table: pd.DataFrame, fitted: pd.DataFrame, path: Path) -> None:
    if _agrees(table, fitted):
        return
    for name, values in fitted.items():
        first, margin = table[name].dropna().head(3).median(), _FAR * values.std()
        if first < values.min() - margin or first > values.max() + margin:
            warn(
                f"In {path.name}, {name!r} starts near {first:.4g}, but it was fitted on values "
                f"from {values.min():.4g} to {values.max():.4g}. {_REMEDY}"
            )
