"""The Engle-Granger test that a series shares the trend of the anchors."""

from typing import Literal

import numpy as np
import pandas as pd

from pmodels.core.numerics.unit_root import dickey_fuller

CointegrationTest = Literal["engle_granger", "shin"]
CLEAR_REJECTION = -4.5
"""A statistic below this rejects at 10% for any number of variables in MacKinnon's tables."""


def engle_granger(y: pd.DataFrame, trends: int) -> pd.DataFrame:
    """The Dickey-Fuller statistic of each later column's residual from the first `trends` columns.

    The regression has a constant, and leaves out the dates with a gap. Lags are chosen by BIC.
    """
    x, rows = y.to_numpy()[:, :trends], {}
    for name, column in y.iloc[:, trends:].items():
        kept = np.isfinite(column.to_numpy()) & np.isfinite(x).all(axis=1)
        target, design = (a[kept] - a[kept].mean(axis=0) for a in (column.to_numpy(), x))
        rows[name] = dickey_fuller(target - design @ np.linalg.lstsq(design, target)[0])
    return pd.DataFrame(rows.values(), pd.Index(rows, name="series"), ["statistic", "lags"])
