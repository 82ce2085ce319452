"""The Bartlett estimate of the variance of a sum of autocorrelated rows, and its number of lags.

S = G(0) + sum over j = 1..L of (1 - j / (L + 1)) (G(j) + G(j)'),    G(j) = sum of x(t) x(t-j)'
"""

import math

import numpy as np


def bartlett_sum(x: np.ndarray, lags: float | None = None) -> np.ndarray:
    """S, for L = `lags`. The default is `newey_west_lags`."""
    lagged = lagged_sum(x, newey_west_lags(len(x)) if lags is None else lags)
    return x.T @ x + (lagged + lagged.T)


def lagged_sum(x: np.ndarray, lags: float) -> np.ndarray:
    """One side of S: the weighted sum of G(1), G(2), ... while the weight is positive.

    L need not be whole.
    """
    total = np.zeros((x.shape[1], x.shape[1]))
    for lag in range(1, min(math.ceil(lags), len(x) - 1) + 1):
        total += (1 - lag / (lags + 1)) * (x[lag:].T @ x[:-lag])
    return total


def bartlett_root(x: np.ndarray, lags: int) -> np.ndarray:
    """R with R'R = S, for whoever needs S's eigenvalues or each date's share of it.

    Its rows are the sums of L + 1 consecutive rows of x, partial ones too, over sqrt(L + 1).
    """
    width = lags + 1
    totals = np.pad(x, ((width, lags), (0, 0))).cumsum(axis=0)
    return (totals[width:] - totals[:-width]) / np.sqrt(width)


def newey_west_lags(n: int) -> int:
    """floor(4 (n / 100)^(2/9)), the rule of Newey and West (1994)."""
    return int(4 * (n / 100) ** (2 / 9))


def andrews_lags(x: np.ndarray) -> int:
    """Lags for a Bartlett sum of the columns, by the AR(1) rule of Andrews (1991)."""
    squares = np.sum(x**2, axis=0)
    if not squares.any():
        return 0
    rho = np.sum(x[1:] * x[:-1], axis=0)[squares > 0] / squares[squares > 0]
    rho = np.clip(rho, -0.97, 0.97)
    alpha = np.average((2 * rho / (1 - rho**2)) ** 2, weights=(1 - rho) ** -4.0)
    return min(int(1.1447 * (alpha * len(x)) ** (1 / 3)), len(x) // 4)
