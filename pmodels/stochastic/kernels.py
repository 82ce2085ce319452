"""Numba kernels of the filtered moments, and of the stationary ones with their adjoints.

The state stacks one block for each ARMA process, in Harvey's form:

    s(t+1, i) = ar(i) s(t, head(i)) + s(t, after(i)) + ma(i) shock(t+1, block of i)

`links` holds `head`, the first row of a row's block, and `after`, the next row of that block. The
last row of a block is followed by a spare row of zeros, which work arrays carry at their end. So a
step costs the square of the state's size, not its cube.
"""

import numpy as np

from pmodels.core.numerics.ops import kernel

Array = np.ndarray


@kernel
def kalman(
    u: Array, loadings: Array, noise: Array, ar: Array, ma: Array, start: Array, links: Array
) -> tuple[Array, Array, Array, Array]:
    """Mean and variance of u(t) given the past, then those of s(t). NaN in u marks a gap.

    u(t) is loadings(t)' s(t) plus white noise of variance noise(t).
    """
    n, size = loadings.shape
    head, after = _rows(links)
    mean, variance = np.zeros(n), noise.copy()
    states, covs = np.zeros((n + 1, size)), np.zeros((n + 1, size, size))
    state, cov, cross = np.zeros(size + 1), np.zeros((size + 1, size + 1)), np.zeros(size)
    for i in range(size):
        for k in range(size):
            covs[0, i, k] = start[i, k]
    for t in range(n):
        for i in range(size):
            total = 0.0
            for k in range(size):
                total += covs[t, i, k] * loadings[t, k]
            cross[i] = total
            mean[t] += loadings[t, i] * states[t, i]
            variance[t] += loadings[t, i] * total
        precision, surprise = 0.0, 0.0
        if not np.isnan(u[t]):
            precision = 1 / variance[t]
            surprise = (u[t] - mean[t]) * precision
        for i in range(size):
            state[i] = states[t, i] + cross[i] * surprise
            for k in range(size):
                cov[i, k] = covs[t, i, k] - cross[i] * cross[k] * precision
        for i in range(size):
            hi, ai = head[i], after[i]
            states[t + 1, i] = ar[i] * state[hi] + state[ai]
            for k in range(i + 1):
                hk, ak = head[k], after[k]
                value = ar[i] * (ar[k] * cov[hi, hk] + cov[hi, ak]) + ar[k] * cov[ai, hk]
                value += cov[ai, ak] + (ma[i] * ma[k] if hi == hk else 0.0)
                covs[t + 1, i, k] = covs[t + 1, k, i] = value
    return mean, variance, states, covs


@kernel
def stationary(ar: Array, ma: Array, links: Array) -> tuple[Array, Array]:
    """The state's covariance P = A P A' + Q, and for each row the variance of its process."""
    size = len(ar)
    head, after = _rows(links)
    transition, shocks = np.zeros((size, size)), np.zeros((size, size))
    for i in range(size):
        for k in range(size):
            transition[i, k] = ar[i] * (k == head[i]) + (k == after[i])
            shocks[i, k] = ma[i] * ma[k] * (head[i] == head[k])
    cov, variance = _lyapunov(transition, shocks), np.zeros(size)
    for i in range(size):
        variance[i] = cov[head[i], head[i]]
    return cov, variance


@kernel
def stationary_adjoint(
    ar: Array, ma: Array, links: Array, cov: Array, variance: Array, d_cov: Array, d_variance: Array
) -> tuple[Array, Array]:
    """Gradients for ar and ma, through the dual equation S = A' S A + d_cov."""
    size = len(ar)
    head, after = _rows(links)
    transposed, seed = np.zeros((size, size)), np.zeros((size, size))
    for i in range(size):
        seed[head[i], head[i]] += 2 * d_variance[i]
        for k in range(size):
            transposed[k, i] = ar[i] * (k == head[i]) + (k == after[i])
            seed[i, k] += d_cov[i, k] + d_cov[k, i]
    dual = _lyapunov(transposed, seed)
    d_ar, d_ma = np.zeros(size), np.zeros(size)
    for i in range(size):
        for k in range(size):
            if head[i] == head[k]:
                shifted = cov[head[i], after[k]] if after[k] < size else 0.0
                d_ar[i] += dual[i, k] * (ar[k] * variance[i] + shifted)
                d_ma[i] += dual[i, k] * ma[k]
    return d_ar, d_ma


@kernel
def autocovariance(ar: Array, cov: Array, lags: float, links: Array) -> tuple[Array]:
    """Covariance of each row of s(t + r) with its process at t, for r = 0, ..., lags - 1."""
    size = len(ar)
    head, after = _rows(links)
    out = np.zeros((int(lags), size))
    for i in range(size):
        out[0, i] = cov[i, head[i]]
    for r in range(1, len(out)):
        for i in range(size):
            shifted = out[r - 1, after[i]] if after[i] < size else 0.0
            out[r, i] = ar[i] * out[r - 1, head[i]] + shifted
    return (out,)


@kernel
def autocovariance_adjoint(
    ar: Array, cov: Array, lags: float, links: Array, out: Array, d_out: Array
) -> tuple[Array, Array]:
    """Gradients for ar and cov."""
    size = len(ar)
    head, after = _rows(links)
    d_ar, d_cov = np.zeros(size), np.zeros((size, size))
    carried = np.zeros((len(out), size + 1))
    for r in range(len(out) - 1, 0, -1):
        for i in range(size):
            seed = d_out[r, i] + carried[r, i]
            d_ar[i] += seed * out[r - 1, head[i]]
            carried[r - 1, head[i]] += seed * ar[i]
            carried[r - 1, after[i]] += seed
    for i in range(size):
        d_cov[i, head[i]] = d_out[0, i] + carried[0, i]
    return d_ar, d_cov


@kernel
def _rows(links: Array) -> tuple[Array, Array]:
    # Unsigned indices spare every access the test for a negative index.
    head, after = np.empty(links.shape[1], np.uint64), np.empty(links.shape[1], np.uint64)
    for i in range(len(head)):
        head[i], after[i] = links[0, i], links[1, i]
    return head, after


@kernel
def _lyapunov(power: Array, total: Array) -> Array:
    """Sum A^k Q A'^k by doubling, in place. NaN if A has a root on or outside the unit circle."""
    size = len(power)
    left, square = np.zeros((size, size)), np.zeros((size, size))
    for _ in range(56):
        for i in range(size):
            for k in range(size):
                left[i, k], square[i, k] = 0.0, 0.0
                for j in range(size):
                    left[i, k] += power[i, j] * total[j, k]
                    square[i, k] += power[i, j] * power[j, k]
        for i in range(size):
            for k in range(size):
                for j in range(size):
                    total[i, k] += left[i, j] * power[k, j]
        remainder = 0.0
        for i in range(size):
            for k in range(size):
                power[i, k] = square[i, k]
                remainder += square[i, k] ** 2
        if remainder < 1e-20:
            return total
    total.fill(np.nan)
    return total
