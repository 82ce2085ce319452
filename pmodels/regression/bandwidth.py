"""The bandwidth H of the kernel estimator: a number, a power of n, or cross-validated."""

import math
import numbers
import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from pmodels.core.errors import InputError

_POWER = re.compile(r"n\s*(?:\^|\*\*)\s*(\d*\.?\d+)")
_FORMS = 'a number of rows, a power of the sample size such as "n^0.6", or "cv"'


def stated_bandwidth(bandwidth: float | str | None, rows: int) -> float:
    """H in rows, from a number or from "n^h". The default is n^0.5."""
    if bandwidth is None:
        return rows**0.5
    if isinstance(bandwidth, str) and (match := _POWER.fullmatch(bandwidth.strip())):
        if not 0 < float(match[1]) <= 1:
            raise InputError(f"The power in bandwidth={bandwidth!r} must lie between 0 and 1.")
        return rows ** float(match[1])
    is_real = isinstance(bandwidth, numbers.Real) and not isinstance(bandwidth, bool)
    if isinstance(bandwidth, str) or not (is_real and math.isfinite(bandwidth) and bandwidth > 0):
        raise InputError(f"bandwidth must be {_FORMS}; got {bandwidth!r}.")
    if bandwidth < 1:
        raise InputError(
            f"bandwidth={bandwidth} is less than one row. For that power of the sample size, "
            f'write bandwidth="n^{bandwidth}".'
        )
    return float(bandwidth)


def cross_validate(held_out: Callable[[float], np.ndarray], rows: int) -> pd.Series:
    """The mean squared held-out error by bandwidth n^h, for h from 0.2 to 1.

    `held_out(H)` gives each row's error. All bandwidths are scored on the same rows: one that a
    narrow window cannot predict counts with its error in the widest.
    """
    widest = held_out(float(rows))
    scored = ~np.isnan(widest)
    if not scored.any():
        raise InputError("Too few complete rows to cross-validate. State the bandwidth.")

    def score(percent: int) -> float:
        errors = held_out(rows ** (percent / 100))
        return float(np.mean(np.where(np.isnan(errors), widest, errors)[scored] ** 2))

    scores = {percent: score(percent) for percent in range(100, 19, -5)}
    best = min(scores, key=scores.__getitem__)
    finer = set(range(max(best - 4, 20), min(best + 5, 100))) - {best}
    scores |= {percent: score(percent) for percent in finer}
    by_bandwidth = {rows ** (percent / 100): scores[percent] for percent in sorted(scores)}
    return pd.Series(by_bandwidth, name="mean squared error").rename_axis("bandwidth")
