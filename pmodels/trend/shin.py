"""Shin's (1994) test, whose null is that a series shares the trend of the anchors.

    C = sum over t of S(t)^2 / (n^2 omega),        S(t) = v(1) + ... + v(t)

v is the residual of dynamic OLS with a constant, and omega its long-run variance. Given the
anchors, C tends to a weighted sum of chi-squares, and the p-value comes from that law. Its mean
over random walks is the law in Shin's table. It also holds if the anchors drift, however slowly.
"""

import numpy as np
import pandas as pd
from scipy import fft, integrate

from pmodels.core.numerics.triangle import triangle_of
from pmodels.trend.first_stage import dynamic_residuals

_COSINES = 200  # the later ones add a constant, their mean
_MOST_LAGS = 12
_LARGEST_ROOT = 0.97


def shin(y: pd.DataFrame, trends: int, leads_lags: int | None = None) -> pd.DataFrame:
    """The test of each later column against the first `trends`, on the dates that have them all."""
    x, rows = y.to_numpy()[:, :trends], {}
    for name, column in y.iloc[:, trends:].items():
        dates, v, count = dynamic_residuals(column.to_numpy(), x, leads_lags)
        statistic = np.square(v.cumsum()).sum() / (len(v) ** 2 * _long_run_variance(v))
        rows[name] = statistic, shin_pvalue(statistic, x[dates]), count
    columns = ["statistic", "pvalue", "leads_lags"]
    return pd.DataFrame(rows.values(), pd.Index(rows, name="series"), columns)


def shin_pvalue(statistic: float, x: np.ndarray) -> float:
    """P(C > statistic) for white noise that is regressed on a constant and the columns of x."""
    n = len(x)
    # The cosine transform turns the sum of squared partial sums into a weighted sum of squares.
    roots = 1 / (2 * n * np.sin(np.pi * np.arange(1, n) / (2 * n)))
    fitted = fft.dct(np.linalg.qr(x - x.mean(axis=0))[0], axis=0, norm="ortho")[1:] * roots[:, None]
    head = fitted[:_COSINES]
    weights = np.linalg.eigvalsh(np.diag(roots[:_COSINES] ** 2) - head @ head.T)
    rest = np.square(roots).sum() - np.square(fitted).sum() - weights.sum()
    return _chi_squares_exceed(weights / weights.max(), (statistic - rest) / weights.max())


def _long_run_variance(v: np.ndarray) -> float:
    """sigma^2 / (1 - a(1) - ... - a(p))^2, for the autoregression that AIC chooses.

    A kernel misses most of a persistent cycle, and so does AR(1) prewhitening if noise lies over
    it. The sum is capped, or a unit root would raise omega as fast as it does S. The cap is that
    of Sul, Phillips and Choi (2005), 1 - 1 / sqrt(n), but at least 0.97.
    """
    most = min(int(len(v) ** (1 / 3)), _MOST_LAGS)
    windows = np.lib.stride_tricks.sliding_window_view(v, most + 1)[:, ::-1]
    n, triangle = len(windows), triangle_of(windows[:, 1:], windows[:, 0])
    squares = np.cumsum(triangle[::-1, -1] ** 2)[::-1]
    p = 1 + int(np.argmin(n * np.log(squares[1:]) + 2 * np.arange(most)))
    persistence = np.linalg.solve(triangle[:p, :p], triangle[:p, -1]).sum()
    return squares[p] / (n - p) / (1 - min(persistence, max(_LARGEST_ROOT, 1 - n**-0.5))) ** 2


def _chi_squares_exceed(weights: np.ndarray, value: float) -> float:
    """P(sum of weight z^2 > value) by Imhof's (1961) integral, for weights that are at most 1."""
    chernoff = -0.45 * value - np.log1p(-0.9 * weights).sum() / 2
    if chernoff < np.log(1e-6):  # further out, the integrand swings too fast to follow
        return float(np.exp(chernoff))

    def integrand(u: float) -> float:
        angle = (np.arctan(weights * u).sum() - value * u) / 2
        return np.sin(angle) / u * np.exp(-np.log1p((weights * u) ** 2).sum() / 4)

    area = integrate.quad(integrand, 0, np.inf, limit=2000, epsabs=1e-7, full_output=True)[0]
    return float(np.clip(0.5 + area / np.pi, 0, 1))
