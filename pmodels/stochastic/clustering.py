"""Volatility that clusters, and that a regressor may share with the error.

If both grow in turbulent times, squared residuals rise with x^2, as they do under a random
coefficient. But common volatility can be foreseen from earlier dates, and x(t) adds nothing to it.
Every series here is complete: gaps are closed up.
"""

import numpy as np
from scipy.optimize import nnls
from scipy.signal import lfilter

Array = np.ndarray
_MEMORIES = (0.7, 0.9, 0.97)
_CRITICAL = 2.8  # one-sided, so that several correlations together err in about 1% of samples
_SMOOTH = 0.5  # autocorrelation of a regressor above which its past says much of its next square


def clusters(z: Array, x: Array) -> bool:
    """Whether the size of residuals z follows their own recent size, or that of a column of x."""
    sizes = np.abs(np.column_stack([z, _centred(x[:, is_rough(x)])]))
    recent, own = _centred(_recent(sizes, _MEMORIES[1])), _centred(sizes[:, 0])
    bound = _CRITICAL * np.linalg.norm(recent, axis=0) * own.std()
    return bool(np.any(own @ recent > bound))


def is_rough(x: Array) -> Array:
    """Marks the columns that are like returns, and not like levels."""
    x = _centred(x)
    return np.sum(x[1:] * x[:-1], axis=0) < _SMOOTH * np.sum(x**2, axis=0)


def recent_squares(e: Array, x: Array) -> Array:
    """Averages of the earlier squares of e and of the rough columns of x, with several memories."""
    squares = np.column_stack([e, _centred(x[:, is_rough(x)])]) ** 2
    return np.hstack([_recent(squares, memory) for memory in _MEMORIES])


def fitted_variance(squares: Array, drivers: Array) -> Array:
    """E[squares] as a constant plus the `drivers` with weights of zero or more, by Gaussian QML."""
    columns = np.column_stack([np.ones(len(squares)), drivers / drivers.mean(axis=0)])
    variance, floor = np.full(len(squares), squares.mean()), squares.mean() / 100
    for _ in range(6):
        weights = nnls(columns / variance[:, None], squares / variance)[0]
        variance = np.maximum(columns @ weights, floor)
    return variance


def _recent(x: Array, memory: float) -> Array:
    """The exponentially weighted mean of the rows before each, which starts at the overall mean."""
    return x.mean(axis=0) + lfilter([0, 1 - memory], [1, -memory], _centred(x), axis=0)


def _centred(x: Array) -> Array:
    return x - x.mean(axis=0)
