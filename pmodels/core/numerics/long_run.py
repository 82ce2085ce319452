"""The long-run variance of a persistent series."""

import numpy as np

from qml.bartlett import bartlett_sum

_LARGEST_ROOT = 0.97
_MOST_LAGS = 40


def long_run_sum(x: np.ndarray) -> np.ndarray:
    """The variance of the sum of the rows of x, after Andrews and Monahan (1992).

    A VAR(1), x(t) = B x(t-1) + e(t), takes out most of the persistence; the Bartlett estimate S for
    e is then recoloured as (I - B)^-1 S (I - B)^-T. B's singular values are capped at 0.97, in
    coordinates where x has unit covariance, so that units play no part.

    Noise over a slow cycle is no AR(1). So a column for which BIC asks for more lags is
    first filtered by an autoregression of its own.
    """
    filters = [_own_filter(column) for column in x.T]
    if (order := max(map(len, filters)) - 1) == 0:
        return _by_one_lag(x)
    parts = [np.convolve(c, f)[order : len(x)] / f.sum() for c, f in zip(x.T, filters, strict=True)]
    return _by_one_lag(np.column_stack(parts)) * len(x) / (len(x) - order)


def _own_filter(x: np.ndarray) -> np.ndarray:
    """1, -phi(1), ..., -phi(p), or only 1 if BIC finds one lag enough. AIC then chooses p."""
    most = min(int(2 * len(x) ** (1 / 3)), len(x) // 10, _MOST_LAGS)
    if most < 2:
        return np.ones(1)
    windows = np.lib.stride_tricks.sliding_window_view(x, most + 1)[:, ::-1]
    triangle, n = np.linalg.qr(np.roll(windows, -1, axis=1), mode="r"), len(windows)
    squares = np.cumsum(triangle[::-1, -1] ** 2)[::-1][1:]
    if not squares[-1] > 1e-20 * (x @ x):
        return np.ones(1)
    bic, aic = (1 + np.argmin(n * np.log(squares) + k * np.arange(most)) for k in (np.log(n), 2))
    if bic == 1:
        return np.ones(1)
    phi = np.linalg.solve(triangle[:aic, :aic], triangle[:aic, -1])
    return np.r_[1, -phi * _LARGEST_ROOT / max(phi.sum(), _LARGEST_ROOT)]


def _by_one_lag(x: np.ndarray) -> np.ndarray:
    variances, vectors = np.linalg.eigh(np.atleast_2d(np.corrcoef(x, rowvar=False)))
    keep = variances > 1e-12
    root = x.std(axis=0)[:, None] * vectors[:, keep] * np.sqrt(variances[keep])
    white = (x / x.std(axis=0)) @ vectors[:, keep] / np.sqrt(variances[keep])

    left, singular, right = np.linalg.svd(np.linalg.lstsq(white[:-1], white[1:])[0].T)
    matrix = left * np.minimum(singular, _LARGEST_ROOT) @ right
    recolour = root @ np.linalg.inv(np.eye(len(matrix)) - matrix)
    return recolour @ bartlett_sum(white[1:] - white[:-1] @ matrix.T) @ recolour.T
