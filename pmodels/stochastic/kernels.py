"""Numba kernels of the filter on numbers, which serve every layout with one compile.

`system` stacks the vectors ar, ma and shocks of `layout.System`, and a mark on each block's first
row. The GARCH `factors` are given, with one more than there are dates.
"""

import numpy as np

from pmodels.core.numerics.ops import kernel

Array = np.ndarray


@kernel
def kalman(
    u: Array, loadings: Array, gains: Array, factors: Array, system: Array, start: Array
) -> tuple[Array, Array, Array, Array]:
    """Mean and variance of u(t) given the past, then those of s(t). NaN in u marks a gap.

    `gains` is filled in place. A row that is not zero to begin with is used as it stands.
    """
    n, size = loadings.shape
    mean, variance = np.zeros(n), np.zeros(n)
    states, covs = np.zeros((n + 1, size)), np.zeros((n + 1, size, size))
    state, cov, cross = np.zeros(size), start.copy(), np.zeros(size)
    for t in range(n + 1):
        for i in range(size):
            states[t, i] = state[i]
            for k in range(size):
                covs[t, i, k] = cov[i, k]
        if t == n:
            break
        gain, error = gains[t], 0.0
        mean[t], variance[t] = _predict(state, cov, loadings[t], cross)
        if not np.isnan(u[t]):
            error = u[t] - mean[t]
            if not gain.any():
                for i in range(size):
                    gain[i] = cross[i] / variance[t]
        _update(state, cov, cross, gain, error, variance[t], system, factors[t + 1])
    return mean, variance, states, covs


@kernel
def generate(
    y: Array,
    rows: Array,
    beta: Array,
    columns: Array,
    first_lag: int,
    noise: Array,
    factors: Array,
    system: Array,
    first_state: Array,
    first_cov: Array,
) -> None:
    """The filter in reverse: fill each NaN of y, a path in each row, from standardised `noise`.

    y begins with the lags of its first date, which go into `rows` of the design from the column
    `first_lag` on. `columns` has the regressor that multiplies each row of the state.
    """
    n, size = len(rows), len(columns)
    lags = y.shape[1] - n
    loadings, cross, gain = np.zeros(size), np.zeros(size), np.zeros(size)
    for path in range(len(y)):
        state, cov = first_state.copy(), first_cov.copy()
        for t in range(n):
            for lag in range(lags):
                rows[t, first_lag + lag] = y[path, lags + t - 1 - lag]
            for i in range(size):
                loadings[i] = rows[t, columns[i]] * system[1, i]
            mean, variance = _predict(state, cov, loadings, cross)
            for j in range(len(beta)):
                mean += rows[t, j] * beta[j]
            if np.isnan(y[path, lags + t]):
                y[path, lags + t] = mean + np.sqrt(max(variance, 0.0)) * noise[path, t]
            for i in range(size):
                gain[i] = cross[i] / variance if variance > 0 else 0.0
            error = y[path, lags + t] - mean
            _update(state, cov, cross, gain, error, variance, system, factors[path, t + 1])


@kernel
def accumulate(transition: Array, states: Array) -> Array:
    """Turn shocks into states, in place."""
    for t in range(1, len(states)):
        for i in range(len(transition)):
            for k in range(len(transition)):
                states[t, i] += transition[i, k] * states[t - 1, k]
    return states


@kernel
def look_back(
    transition: Array, loadings: Array, gains: Array, innovations: Array, precision: Array
) -> tuple[Array, Array]:
    """The smoother's r(t) = Z v / F + L' r(t+1) and N(t) = Z Z' / F + L' N(t+1) L."""
    n, size = loadings.shape
    score, information = np.zeros((n + 1, size)), np.zeros((n + 1, size, size))
    step, carried = np.zeros((size, size)), np.zeros((size, size))
    for t in range(n - 1, -1, -1):
        for i in range(size):
            gain = 0.0
            for k in range(size):
                gain += transition[i, k] * gains[t, k]
            for k in range(size):
                step[i, k] = transition[i, k] - gain * loadings[t, k]
        for i in range(size):
            score[t, i] = loadings[t, i] * innovations[t] * precision[t]
            for k in range(size):
                score[t, i] += step[k, i] * score[t + 1, k]
                carried[i, k] = 0.0
                for j in range(size):
                    carried[i, k] += information[t + 1, i, j] * step[j, k]
        for i in range(size):
            for k in range(size):
                information[t, i, k] = loadings[t, i] * loadings[t, k] * precision[t]
                for j in range(size):
                    information[t, i, k] += step[j, i] * carried[j, k]
    return score[:n], information[:n]


@kernel
def _predict(state: Array, cov: Array, loadings: Array, cross: Array) -> tuple[float, float]:
    """The mean and the variance of u. Its covariance with the state goes into `cross`."""
    mean, variance = 0.0, 0.0
    for i in range(len(state)):
        total = 0.0
        for k in range(len(state)):
            total += cov[i, k] * loadings[k]
        cross[i] = total
        mean += loadings[i] * state[i]
        variance += loadings[i] * total
    return mean, variance


@kernel
def _update(
    state: Array,
    cov: Array,
    cross: Array,
    gain: Array,
    error: float,
    variance: float,
    system: Array,
    factor: float,
) -> None:
    """Take in the error with any gain, and move the state's moments to the next date, in place."""
    size = len(state)
    for i in range(size):
        state[i] += gain[i] * error
        for k in range(i + 1):
            cov[i, k] -= gain[i] * cross[k] + (cross[i] - variance * gain[i]) * gain[k]
            cov[k, i] = cov[i, k]
    _advance(state, system)
    for i in range(size):
        _advance(cov[i], system)
    for i in range(size):
        _advance(cov[:, i], system)
        cov[i, i] += system[2, i] * factor


@kernel
def _advance(x: Array, system: Array) -> None:
    total = 0.0
    for i in range(len(x) - 1, -1, -1):
        total += system[0, i] * x[i]
        if system[3, i]:
            x[i], total = total, 0.0
        else:
            x[i] = x[i - 1]
