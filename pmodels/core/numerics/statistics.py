"""Sample statistics over the first axis. Those of a predictive check skip missing values."""

from collections.abc import Callable

import numpy as np

_LAGS = 10


def autocorrelations(x: np.ndarray, lags: int) -> np.ndarray:
    """At lags 1 to `lags`. A gap keeps its place in time."""
    x = np.nan_to_num(x - np.nanmean(x, axis=0))
    products = [np.einsum("t...,t...->...", x[lag:], x[:-lag]) for lag in range(1, lags + 1)]
    return np.array(products) / (x * x).sum(axis=0)


def root_mean_square(x: np.ndarray) -> np.ndarray:
    """Of complete data, by column."""
    return np.linalg.norm(x, axis=0) / len(x) ** 0.5


def tail_weight(x: np.ndarray) -> np.ndarray:
    """Kurtosis, which is 3 for a normal law."""
    return np.nanmean(np.square(np.square(_standardized(x))), axis=0)


def skew(x: np.ndarray) -> np.ndarray:
    """The third standardised moment."""
    z = _standardized(x)
    return np.nanmean(z * z * z, axis=0)


def autocorrelation(x: np.ndarray) -> np.ndarray:
    """The Box-Pierce statistic: n times the sum of the first ten squared autocorrelations."""
    lags = max(1, min(_LAGS, len(x) // 5))
    return np.isfinite(x).sum(axis=0) * (autocorrelations(x, lags) ** 2).sum(axis=0)


def volatility_clustering(x: np.ndarray) -> np.ndarray:
    """The same for absolute deviations, which heavy tails disturb less than they do squares."""
    return autocorrelation(np.abs(_standardized(x)))


def cusum_of_squares(x: np.ndarray) -> np.ndarray:
    """The largest standardised cumulated sum of squares (Berenguer-Rico and Nielsen 2018)."""
    sums = np.nancumsum(_standardized(x * x), axis=0)
    return np.abs(sums).max(axis=0) / np.sqrt(np.isfinite(x).sum(axis=0))


def _standardized(x: np.ndarray) -> np.ndarray:
    return (x - np.nanmean(x, axis=0)) / np.nanstd(x, axis=0)


STATISTICS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "tail weight": tail_weight,
    "skew": skew,
    "autocorrelation": autocorrelation,
    "volatility clustering": volatility_clustering,
    "CUSUM of squares": cusum_of_squares,
}
