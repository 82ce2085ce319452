"""The Engle-Granger test that a series shares the trend of the anchors."""

import numpy as np
import pandas as pd

from pmodels.core.numerics.triangle import triangle_of

_MOST_VARIABLES = 6  # the extent of MacKinnon's tables
CLEAR_REJECTION = -4.5
"""A statistic below this rejects at 10% for any number of variables in those tables."""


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


def pvalue(statistic: float, trends: int) -> float:
    """MacKinnon's (1994), under the null of no cointegration. Its import takes most of a second."""
    from statsmodels.tsa.adfvalues import mackinnonp

    return float(mackinnonp(statistic, "c", min(1 + trends, _MOST_VARIABLES)))


def dickey_fuller(v: np.ndarray) -> tuple[float, int]:
    """One QR gives every lag's BIC, where statsmodels' fit of each would outlast the QML fit."""
    most = max(0, min(int(12 * (len(v) / 100) ** 0.25), len(v) // 4 - 2, 30))
    n, triangle = _regression(v, most)
    squares = np.cumsum(triangle[::-1, -1] ** 2)[::-1][1:]
    lags = int(np.argmin(n * np.log(squares) + np.log(n) * np.arange(most + 1)))
    n, triangle = _regression(v, lags)
    first = np.linalg.inv(triangle[:-1, :-1])[0]
    error = abs(triangle[-1, -1]) / np.sqrt(n - lags - 1) * np.linalg.norm(first)
    return float(first @ triangle[:-1, -1] / error), lags


def _regression(v: np.ndarray, lags: int) -> tuple[int, np.ndarray]:
    """The number of rows, and R, for the columns v(t-1), dv(t-1), ..., dv(t-lags), dv(t)."""
    windows = np.lib.stride_tricks.sliding_window_view(np.diff(v), lags + 1)[:, ::-1]
    return len(windows), triangle_of(v[lags:-1], windows[:, 1:], windows[:, 0])
