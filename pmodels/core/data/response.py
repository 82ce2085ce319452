"""Whether a bare new y is raw, or has been through the left side of the formula already."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pmodels.core.data.formula import LEFT, Formula
from pmodels.core.data.rows import Rows, are_equal
from pmodels.core.errors import InputError, warn

_DECISIVE = 9.0  # a log-likelihood ratio


def read_response(
    formula: Formula, response: pd.Series, new: Rows, beside: pd.DataFrame | None
) -> tuple[pd.DataFrame, pd.Series | None]:
    """The raw columns that the user's y brings, and the `response` itself if it brings that.

    `beside` is the table of regressors. With no sign that it is raw, a bare y is the response.
    """
    label, left, frame = str(response.name), formula.reads[LEFT], new.frame
    if left == [label]:
        return new.take(left), None
    if new.has([label]):
        return frame, new.numbers([label])[label]
    if frame.shape[1] > 1 and new.is_named:
        return new.take(formula.needs(LEFT)), None
    values = replace(new, is_named=False).numbers([label])[label]
    table = frame if beside is None and not new.is_series else beside
    if table is None:
        return frame[[]], values
    for name in left:
        is_column = name in table.columns and are_equal(table[name].loc[values.index], values).all()
        if is_column and _raw_evidence(values, formula.table[name], response) > -_DECISIVE:
            return values.to_frame(name), None
    return frame[[]], values


def _raw_evidence(new: pd.Series, raw: pd.Series, response: pd.Series) -> float:
    """The log odds, by its scale alone, that `new` continues `raw` and not `response`."""
    values = new.dropna().to_numpy()
    values = values[values != 0]  # zero is the same in any unit
    if not len(values) or raw.dtype.kind != "f":
        return 0.0
    odds = _log_density(values, raw) - _log_density(values, response)
    return float(odds.sum()) if abs(odds.mean()) > 1 else 0.0


def object_if_raw(new: pd.Series, raws: pd.DataFrame, response: pd.Series) -> None:
    """`new` is about to continue `response`. Say so if it looks like one of `raws` instead."""
    for name, raw in raws.items():
        if _raw_evidence(new, raw, response) < _DECISIVE:
            continue
        message = (
            f"The new y is taken to be {response.name}, but its scale is that of {name!r}. Pass "
            "the whole table, apply(table), for the formula to transform it; or, if it is "
            f"transformed already, name it {response.name!r}."
        )
        # Values that carry on from the last raw one are no outliers of the response.
        past, first = raw.dropna(), new.dropna().iloc[0]
        if abs(first - past.iloc[-1]) <= 6 * past.diff().std():
            raise InputError(message)
        warn(message)
        return


def _log_density(values: np.ndarray, sample: pd.Series) -> np.ndarray:
    """Under a normal law twice as wide as `sample`, to leave room for a trend."""
    sd = 2 * sample.std() or 1.0
    return -(((values - sample.mean()) / sd) ** 2) / 2 - np.log(sd)
