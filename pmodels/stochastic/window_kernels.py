"""Numba kernels of the frequency-domain estimators.

A *band* is an array whose entry (s, r) belongs to the pair of dates (s, s + r). Windows of m dates
start at t = 0, ..., T - m, and a pair lies in window t if t <= s and s + r < t + m.
"""

import numpy as np

from pmodels.core.numerics.ops import kernel

Array = np.ndarray


@kernel
def window_products(series: Array, weights: Array) -> tuple[Array]:
    """Entry (t, r): the sum of weights(j, r) series(j, s) series(j, s + r) over j and window t."""
    count, n = series.shape
    m = weights.shape[1]
    out = np.zeros((n - m + 1, m))
    for t in range(n - m + 1):
        row = out[t]
        for j in range(count):
            x, w = series[j], weights[j]
            # A fresh sum every m windows keeps the rounding error of a wild stretch local.
            if t % m == 0:
                for s in range(m):
                    ahead = x[t + s : t + m]
                    for r in range(m - s):
                        row[r] += w[r] * ahead[0] * ahead[r]
            else:
                old, new = x[t - 1 : t + m - 1], x[t : t + m][::-1]
                for r in range(m):
                    row[r] += w[r] * (new[0] * new[r] - old[0] * old[r])
        if t % m:
            previous = out[t - 1]
            for r in range(m):
                row[r] += previous[r]
    return (out,)


@kernel
def window_products_adjoint(
    series: Array, weights: Array, out: Array, d_out: Array
) -> tuple[Array, Array]:
    """Gradients for series and weights."""
    count, n = series.shape
    m = weights.shape[1]
    band = pair_weights(d_out)
    d_series, d_weights = np.zeros((count, n)), np.zeros((count, m))
    for j in range(count):
        w, d_w = weights[j], d_weights[j]
        for s in range(n):
            ahead, d_ahead, seed = series[j, s : s + m], d_series[j, s : s + m], band[s]
            first, total = ahead[0], 0.0
            for r in range(len(ahead)):
                d_w[r] += seed[r] * first * ahead[r]
                d_ahead[r] += seed[r] * w[r] * first
            for r in range(len(ahead)):
                total += seed[r] * w[r] * ahead[r]
            d_ahead[0] += total
    return d_series, d_weights


@kernel
def pair_weights(by_window: Array) -> Array:
    """The band whose entry (s, r) sums by_window(t, r) over the windows t that hold that pair."""
    windows, m = by_window.shape
    band, running = np.zeros((windows + m - 1, m)), np.zeros(m)
    for s in range(len(band)):
        if s < windows:
            for r in range(m):
                running[r] += by_window[s, r]
        for r in range(max(m - s, 0), min(m, windows + m - s)):
            running[r] -= by_window[s + r - m, r]
        for r in range(min(m, len(band) - s)):
            band[s, r] = running[r]
    return band


@kernel
def revisions(
    band: Array,
    linear: Array,
    u: Array,
    loadings: Array,
    transition: Array,
    states: Array,
    gains: Array,
) -> tuple[Array, Array]:
    """How each date revises the expectation of S = sum band(s, r) u(s) u(s + r) + linear' u.

    With v(t) the Kalman innovation and F(t) its variance,

        E[S | t] - E[S | t - 1] = slope(t) v(t) + curvature(t) (v(t)^2 - F(t)).

    The terms of S that involve dates after t have the expectation g' a + a' M a plus a constant,
    where a is the predicted state of t + 1, so g and M follow a backward recursion. `u` and
    `loadings` are zero in gaps, and `gains` carry v(t) into the predicted state.
    """
    n, size = loadings.shape
    m = band.shape[1]
    slope, curvature = np.zeros(n), np.zeros(n)
    g, reach, work = np.zeros(size), np.zeros(size), np.zeros(size)
    form, carried = np.zeros((size, size)), np.zeros((size, size))
    for t in range(n - 1, -1, -1):
        # reach' a is the expectation of what multiplies u(t) among later dates; past, of the rest.
        reach.fill(0.0)
        for r in range(min(m, n - t) - 1, 0, -1):
            for i in range(size):
                work[i] = band[t, r] * loadings[t + r, i]
                for k in range(size):
                    work[i] += transition[k, i] * reach[k]
            reach, work = work, reach
        past, fit = linear[t], 0.0
        for r in range(1, min(m, t + 1)):
            past += band[t - r, r] * u[t - r]
        for i in range(size):
            fit += loadings[t, i] * states[t, i]
            g[i] -= u[t] * reach[i]

        slope[t], curvature[t] = past + 2 * band[t, 0] * fit, band[t, 0]
        for i in range(size):
            drift, pull = 0.0, 0.0
            for k in range(size):
                drift += transition[i, k] * states[t, k]
                pull += form[i, k] * gains[t, k]
            slope[t] += (reach[i] + 2 * pull) * drift + (reach[i] * fit + g[i]) * gains[t, i]
            curvature[t] += (reach[i] + pull) * gains[t, i]

        for i in range(size):
            work[i] = past * loadings[t, i]
            for k in range(size):
                work[i] += transition[k, i] * g[k]
                carried[i, k] = loadings[t, k] * reach[i] / 2
                for j in range(size):
                    carried[i, k] += form[i, j] * transition[j, k] / 2
        g, work = work, g
        for i in range(size):
            for k in range(size):
                form[i, k] = band[t, 0] * loadings[t, i] * loadings[t, k]
                for j in range(size):
                    form[i, k] += transition[j, i] * carried[j, k]
                    form[i, k] += transition[j, k] * carried[j, i]
    return slope, curvature
