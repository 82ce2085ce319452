"""Random tables in every storage, and formulas with their columns written out by hand."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa

ROWS, FITTED, APPLIED = 72, 60, 68
_MONTHS = pd.date_range("2010-01-01", periods=ROWS, freq="MS")
_SESSIONS = pd.DatetimeIndex(list(pd.bdate_range("2021-01-04", periods=ROWS + 3))).delete(
    [9, 63, 70]
)
INDEXES = {
    "months": _MONTHS,
    "sessions": _SESSIONS,
    "zoned": _SESSIONS.tz_localize("Asia/Tokyo"),
    "quarters": pd.period_range("1990Q1", periods=ROWS, freq="Q"),
    "text": _MONTHS.strftime("%Y-%m-%d"),
    "dates": pd.Index(_MONTHS.date),
    "arrow": _MONTHS.astype("timestamp[s][pyarrow]"),
    "years": pd.Index(np.arange(1950, 1950 + ROWS, dtype="int16")),
    "rows": pd.RangeIndex(ROWS),
}
STORAGE = {
    "x": ["float64", "object", "Float64", "double[pyarrow]", "decimal"],
    "k": ["int32", "int64", "uint32", "Int32", "int32[pyarrow]", "object", "float64"],
    "m": ["int8", "Int64", "object", "category"],
    "g": ["object", "string", "category", "large_string[pyarrow]"],
    "b": ["bool", "boolean", "object", "int8"],
}


def _mean(x, n):
    return x[:n].mean()


RESPONSES = {
    "p": lambda d, n: d.p,
    "np.log(p)": lambda d, n: np.log(d.p),
    "I(100 * np.log(p).diff())": lambda d, n: 100 * np.log(d.p).diff(),
    "I(p / k)": lambda d, n: d.p / d.k,
    "center(p)": lambda d, n: d.p - _mean(d.p, n),
}
TERMS = {
    "x": lambda d, n: [d.x],
    "I(k**4 / 1e20)": lambda d, n: [d.k**4 / 1e20],
    "scale(np.exp(x))": lambda d, n: [
        (np.exp(d.x) - _mean(np.exp(d.x), n)) / np.exp(d.x)[:n].std()
    ],
    "I((x - x.mean()) ** 2)": lambda d, n: [(d.x - _mean(d.x, n)) ** 2],
    "I(k / np.max(k))": lambda d, n: [d.k / d.k[:n].max()],
    "np.arange(len(x))": lambda d, n: [np.arange(len(d))],
    "np.cumsum(x)": lambda d, n: [d.x.cumsum()],
    "lag(x, 2)": lambda d, n: [d.x.shift(2)],
    "I(k.rolling(3).mean())": lambda d, n: [d.k.rolling(3).mean()],
    "g": lambda d, n: [d.g == "q", d.g == "r"],
    "C(m)": lambda d, n: [d.m == 2],
    "b": lambda d, n: [d.b],
}
LOOKING_AHEAD = ["lag(x, -1)", "I(x.rank())", "I(x.rolling(3, center=True).mean())", "np.sort(x)"]


def pick(rng, options):
    return list(options)[rng.integers(len(options))]


def table(rng):
    """As floats and text, on row numbers."""
    walk = 0.02 * rng.standard_t(5, ROWS).cumsum()
    prices = {name: np.exp(4 + walk + 0.02 * rng.standard_t(5, ROWS)) for name in "puvw"}
    return pd.DataFrame(
        {
            **prices,
            "x": rng.normal(size=ROWS),
            "k": rng.integers(20_000, 120_000, ROWS).astype(float),
            "m": rng.integers(1, 3, ROWS),
            "g": np.array(list("rqp" * ROWS))[:ROWS],
            "b": rng.random(ROWS) < 0.5,
        }
    )


def stored(frame, rng):
    """The same values in random types."""
    frame = frame.copy()
    for name in frame.columns.intersection(list(STORAGE)):
        kind = pick(rng, STORAGE[name])
        column = frame[name].astype("int64") if name == "k" else frame[name]
        frame[name] = (
            column.map(lambda x: Decimal(str(x))) if kind == "decimal" else column.astype(kind)
        )
    return frame


def in_library(frame, rng):
    """In pandas, or in another library that can hold its index."""
    library = pick(rng, ["pandas", "pandas", "polars", "arrow", "xarray"])
    plain = frame.apply(lambda x: x.astype(float) if isinstance(x.iloc[0], Decimal) else x)
    if library == "xarray" and isinstance(frame.index, pd.DatetimeIndex) and not frame.index.tz:
        return plain.apply(lambda x: np.array(x.tolist())).rename_axis("time").to_xarray()
    has_dates = not isinstance(frame.index, pd.PeriodIndex) and frame.index.dtype.kind != "i"
    if library in ("pandas", "xarray") or not (has_dates or isinstance(frame.index, pd.RangeIndex)):
        return frame
    columns = plain.reset_index(names="date", drop=not has_dates)
    arrow = pa.Table.from_pandas(columns, preserve_index=False).replace_schema_metadata()
    return arrow if library == "arrow" else pl.from_arrow(arrow)


def by_hand(d, response, terms, n):
    """y and X on the whole table, with the statistics of its first n rows."""
    X = np.column_stack([column for term in terms for column in TERMS[term](d, n)]).astype(float)
    X[np.isnan(X).any(axis=1)] = np.nan
    return RESPONSES[response](d, n).to_numpy(), X
