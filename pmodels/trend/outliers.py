"""Single outliers: values that stand far from both of their neighbours."""

from typing import Literal

import numpy as np
import pandas as pd

Initial = Literal["robust", "first"]
_OUTLYING = 6.0  # in robust standard deviations of a series' changes
_NEARBY = 25  # dates
_OPENING = 100  # the rows by which the first one is judged


def step_scale(y: pd.DataFrame) -> np.ndarray:
    """For each series, a standard deviation of its changes that outliers hardly move."""
    changes = (np.abs(np.diff(column.dropna())) for _, column in y.items())
    return np.array([1.4826 * np.median(x[x > 0]) if x.any() else np.inf for x in changes])


def local_scale(y: pd.DataFrame) -> np.ndarray:
    """`step_scale` for each cell, raised where the changes about its date are larger."""
    nearby = y.diff().abs().rolling(_NEARBY, center=True, min_periods=_NEARBY // 2).median()
    return np.fmax(1.4826 * nearby.to_numpy(), step_scale(y))


def spikes(y: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """How far each cell stands out, in units of `local_scale`, and a value to put in its place.

    That value is the median of the cell and its two neighbours or, at the start, of the next three.
    """
    smooth = y.to_numpy().copy()
    for column in smooth.T:
        rows = np.flatnonzero(np.isfinite(column))
        if len(rows) > 3:
            x = column[rows]
            lower, upper = np.minimum(x[:-2], x[2:]), np.maximum(x[:-2], x[2:])
            column[rows[:-1]] = np.r_[np.median(x[1:4]), x[1:-1].clip(lower, upper)]
            # An outlier in the first place is no neighbour by which to judge the second.
            column[rows[1]] = np.median([column[rows[0]], x[1], x[2]])
    return np.nan_to_num(np.abs(y.to_numpy() - smooth) / local_scale(y)), smooth


def without_worst(y: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
    """y with its greatest outliers replaced, and their sizes, with zeros for the other cells."""
    sizes, smooth = spikes(y)
    sizes[sizes < max(_OUTLYING, sizes.max() / 2)] = 0.0
    return y.mask(sizes > 0, smooth), sizes


def robust_first_row(y: pd.DataFrame) -> np.ndarray:
    """The first row, with any outlier in it replaced."""
    sizes, smooth = spikes(y.iloc[:_OPENING])
    return np.where(sizes[0] > _OUTLYING, smooth[0], y.to_numpy()[0])
