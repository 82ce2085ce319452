"""Numba kernels of the Kalman filter and of the stationary moments, each with its adjoint.

The state stacks one block for each ARMA process, in Harvey's form:

    s(t+1, i) = ar(i) s(t, head(i)) + s(t, after(i)) + ma(i) shock(t+1, block of i)

`links` holds `head`, the first row of a row's block, and `after`, the next row of that block. The
last row of a block is followed by a spare row of zeros, which work arrays carry at their end. So a
step costs the square of the state's size, not its cube.
"""

import numpy as np

from pmodels.core.numerics.ops import kernel

Array = np.ndarray
_TAU = 2 * np.pi


@kernel
def log_densities(
    beta: Array,
    ar: Array,
    ma: Array,
    sd: Array,
    y: Array,
    X: Array,
    z: Array,
    links: Array,
    heads: Array,
) -> tuple[Array, ...]:
    """Each observed date's Gaussian log density given the past, then what the adjoint needs.

    `heads` gives each process's row of the state, or -1 for one that is independent over time and
    only adds to the variance of y. NaN in y marks a gap.
    """
    n = len(y)
    start, unit = stationary(ar, ma, links)
    u, noise, loadings = y.copy(), np.zeros(n), np.zeros((n, len(ar)))
    for j in range(len(beta)):
        for t in range(n):
            u[t] -= X[t, j] * beta[j]
    for j in range(len(sd)):
        i = int(heads[j])
        factor = sd[j] if i < 0 else sd[j] / np.sqrt(unit[i])
        for t in range(n):
            if i < 0:
                noise[t] += (factor * z[t, j]) ** 2
            else:
                loadings[t, i] = factor * z[t, j]
    mean, variance, states, covs = kalman(u, loadings, noise, ar, ma, start, links)
    terms, count = np.zeros(n), 0
    for t in range(n):
        if not np.isnan(u[t]):
            terms[count] = -((u[t] - mean[t]) ** 2 / variance[t] + np.log(_TAU * variance[t])) / 2
            count += 1
    return terms[:count], u, loadings, unit, mean, variance, states, covs


@kernel
def log_densities_adjoint(
    beta: Array,
    ar: Array,
    ma: Array,
    sd: Array,
    y: Array,
    X: Array,
    z: Array,
    links: Array,
    heads: Array,
    terms: Array,
    u: Array,
    loadings: Array,
    unit: Array,
    mean: Array,
    variance: Array,
    states: Array,
    covs: Array,
    d_terms: Array,
) -> tuple[Array, Array, Array, Array, Array]:
    """Gradients for beta, ar, ma, sd and y. `d_x` is the cotangent of x."""
    n, count = len(y), 0
    d_mean, d_variance = np.zeros(n), np.zeros(n)
    for t in range(n):
        if not np.isnan(u[t]):
            precision = 1 / variance[t]
            surprise = (u[t] - mean[t]) * precision
            d_mean[t] = d_terms[count] * surprise
            d_variance[t] = d_terms[count] * (surprise**2 - precision) / 2
            count += 1
    d_u, d_loadings, d_noise, d_ar, d_ma, d_start = _kalman_adjoint(
        u, loadings, ar, ma, links, mean, variance, states, covs, d_mean, d_variance
    )
    d_beta, d_sd, d_unit = np.zeros(len(beta)), np.zeros(len(sd)), np.zeros(len(ar))
    for t in range(n):
        d_u[t] -= d_mean[t]
        for j in range(len(beta)):
            d_beta[j] -= d_u[t] * X[t, j]
    for j in range(len(sd)):
        i, total = int(heads[j]), 0.0
        for t in range(n):
            total += z[t, j] * (d_noise[t] * z[t, j] if i < 0 else d_loadings[t, i])
        d_sd[j] = 2 * sd[j] * total if i < 0 else total / np.sqrt(unit[i])
        if i >= 0:
            d_unit[i] = -d_sd[j] * sd[j] / (2 * unit[i])
    more_ar, more_ma = stationary_adjoint(ar, ma, links, covs[0], unit, d_start, d_unit)
    for i in range(len(ar)):
        d_ar[i] += more_ar[i]
        d_ma[i] += more_ma[i]
    return d_beta, d_ar, d_ma, d_sd, d_u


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
def _kalman_adjoint(
    u: Array,
    loadings: Array,
    ar: Array,
    ma: Array,
    links: Array,
    mean: Array,
    variance: Array,
    states: Array,
    covs: Array,
    d_mean: Array,
    d_variance: Array,
) -> tuple[Array, ...]:
    """Gradients for u, loadings, noise, ar, ma and start."""
    n, size = loadings.shape
    head, after = _rows(links)
    d_u, d_loadings, d_noise = np.zeros(n), np.zeros((n, size)), np.zeros(n)
    d_ar, d_ma = np.zeros(size), np.zeros(size)
    d_next, d_next_cov = np.zeros(size), np.zeros((size, size))
    state, cov, cross = np.zeros(size + 1), np.zeros((size + 1, size + 1)), np.zeros(size)
    d_state, d_cov, d_cross = np.zeros(size + 1), np.zeros((size + 1, size + 1)), np.zeros(size)
    for t in range(n - 1, -1, -1):
        precision, surprise = 0.0, 0.0
        if not np.isnan(u[t]):
            precision = 1 / variance[t]
            surprise = (u[t] - mean[t]) * precision
        for i in range(size):
            total = 0.0
            for k in range(size):
                total += covs[t, i, k] * loadings[t, k]
            cross[i] = total
        for i in range(size):
            state[i], d_state[i] = states[t, i] + cross[i] * surprise, 0.0
            for k in range(size):
                cov[i, k], d_cov[i, k] = covs[t, i, k] - cross[i] * cross[k] * precision, 0.0

        # Back through the transition. d_next_cov is symmetric, hence the factors of two.
        for i in range(size):
            hi, ai = head[i], after[i]
            d_ar[i] += d_next[i] * state[hi]
            d_state[hi] += d_next[i] * ar[i]
            d_state[ai] += d_next[i]
            for k in range(size):
                hk, ak, seed = head[k], after[k], d_next_cov[i, k]
                d_ar[i] += 2 * seed * (ar[k] * cov[hi, hk] + cov[hi, ak])
                d_ma[i] += 2 * seed * ma[k] if hi == hk else 0.0
                d_cov[hi, hk] += seed * ar[i] * ar[k]
                d_cov[hi, ak] += seed * ar[i]
                d_cov[ai, hk] += seed * ar[k]
                d_cov[ai, ak] += seed

        # Back through the update.
        d_error, d_var = 0.0, d_variance[t]
        for i in range(size):
            total = 0.0
            for k in range(size):
                total += d_cov[i, k] * cross[k] * precision
            d_cross[i] = d_state[i] * surprise - 2 * total
            d_error += d_state[i] * cross[i] * precision
            d_var += (total - d_state[i] * surprise) * cross[i] * precision
        d_u[t], d_noise[t], d_fit = d_error, d_var, d_mean[t] - d_error
        for i in range(size):
            d_cross[i] += d_var * loadings[t, i]
        for i in range(size):
            d_next[i] = d_state[i] + d_fit * loadings[t, i]
            total = d_fit * states[t, i] + d_var * cross[i]
            for k in range(size):
                total += covs[t, i, k] * d_cross[k]
                outer = d_cross[i] * loadings[t, k] + d_cross[k] * loadings[t, i]
                d_next_cov[i, k] = (d_cov[i, k] + d_cov[k, i] + outer) / 2
            d_loadings[t, i] = total
    return d_u, d_loadings, d_noise, d_ar, d_ma, d_next_cov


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
