"""Numba kernels of the trend filter. `filter.py` has the scan that they must equal.

Shapes, for k series, r trends and p lags: y (T, k), beta (k, r), gain (r, k), and ar (p, k, k), or
(p, k, 1) if it is diagonal. `kind` is 0, 1 or 2 for the linear, spline and mixture updates, and
`shape` holds their parameters, tau and w.
"""

import math
from typing import Any

import numba
import numpy as np

from pmodels.core.ops import kernel, sized

INNER_KNOT, OUTER_KNOT = 0.6744897501960817, 2.0537489106318225  # normal quantiles: 75%, 98%
SPAN = OUTER_KNOT - INNER_KNOT
BEND = 3 / (SPAN * OUTER_KNOT)

_inlined = numba.njit(inline="always", error_model="numpy")


@_inlined
def _spline(z: float, tau: float) -> tuple[float, float, float, float]:
    # In truncated powers, so that no branch depends on the data. min and max would check for NaN.
    size = abs(z) if abs(z) < OUTER_KNOT else OUTER_KNOT
    beyond = size - INNER_KNOT if size > INNER_KNOT else 0.0
    inner, outer = BEND / (6 * INNER_KNOT), BEND / 6 * (1 / INNER_KNOT + 1 / SPAN)
    slope = 3 * (inner * size**2 - outer * beyond**2) - BEND * INNER_KNOT / 6
    q = size * (inner * size**2 - BEND * INNER_KNOT / 6) - outer * beyond**3
    q = (q + (abs(z) - size) * (1 / SPAN + BEND * SPAN / 6)) * math.copysign(1.0, z)
    return z + (tau - OUTER_KNOT) * q, 1 + (tau - OUTER_KNOT) * slope, q, 0.0


@_inlined
def _mixture(z: float, tau: float, w: float, odds: float) -> tuple[float, float, float, float]:
    wide = w + (1 - w) / tau  # the precision of the wide component
    extra = wide * (tau - 1)
    narrow = 1 - 1 / (1 + odds * math.exp(-0.5 * z * z * extra))  # the narrow one's probability
    swing = extra * narrow * (1 - narrow)
    wide_tau, wide_w = -(1 - w) / tau**2, 1 - 1 / tau
    extra_tau, extra_w = w - wide_tau, tau - 1 - wide_w
    return (
        z * (wide + narrow * extra),
        wide + narrow * extra - z * z * extra * swing,
        z * (wide_tau + narrow * extra_tau + swing * 0.5 * (1 / tau - z * z * extra_tau)),
        z * (wide_w + narrow * extra_w - swing * (1 / (w * (1 - w)) + 0.5 * z * z * extra_w)),
    )


@_inlined
def _update(
    z: float, kind: float, tau: float, w: float, odds: float
) -> tuple[float, float, float, float]:
    """g(z), and its derivatives in z, tau and w."""
    if kind == 1:
        return _spline(z, tau)
    if kind == 2:
        return _mixture(z, tau, w, odds)
    return z, 1.0, 0.0, 0.0


@kernel
def trend_forward(
    y: np.ndarray,
    start: np.ndarray,
    mu: np.ndarray,
    beta: np.ndarray,
    gain: np.ndarray,
    omega: np.ndarray,
    ar: np.ndarray,
    sd: np.ndarray,
    shape: np.ndarray,
    kind: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The innovations u(t), the trend f(t + 1) and the deviations e(t)."""
    inputs, (p, k, width), r = (
        (y, start, mu, beta, gain, omega, ar, sd, shape, kind),
        ar.shape,
        len(start),
    )
    if r == 1 and width == 1 and k == 2:
        return _forward(inputs, 2, 1, p, 1)
    if r == 1 and width == 1 and k == 3:
        return _forward(inputs, 3, 1, p, 1)
    return _forward(inputs, k, r, p, width)


@sized
def _forward(inputs: Any, k: int, r: int, p: int, width: int) -> Any:
    y, start, mu, beta, gain, omega, ar, sd, shape, kind = inputs
    n, tau, w = len(y), shape[0], shape[1]
    odds = (1 - w) / w * math.sqrt(tau)
    innovations, trend, deviations = np.empty((n, k)), np.empty((n, r)), np.empty((n, k))
    expected, scores, inverse = np.empty(k), np.empty(k), np.empty(k)
    for i in range(k):
        inverse[i] = 1 / sd[i]
    first = start[0]  # the first trend has a variable of its own, which stays in a register
    for t in range(n):
        for i in range(k):
            expected[i] = 0.0
        for j in range(min(p, t)):
            before = np.uint64(t - 1 - j)
            for i in range(k):
                for m in range(width):
                    expected[i] += ar[j, i, m] * deviations[before, i if width == 1 else m]
        moved = first + omega[0]
        for i in range(k):
            if math.isnan(y[t, i]):
                deviations[t, i], innovations[t, i], scores[i] = expected[i], 0.0, 0.0
                continue
            known = y[t, i] - mu[i] - expected[i]
            for a in range(1, r):
                known -= beta[i, a] * (trend[t - 1, a] if t else start[a])
            u = known - beta[i, 0] * first
            g = _update(u * inverse[i], kind, tau, w, odds)[0]
            moved += gain[0, i] * inverse[i] * g
            deviations[t, i], innovations[t, i], scores[i] = u + expected[i], u, g * inverse[i]
        trend[t, 0] = first = moved
        for a in range(1, r):
            trend[t, a] = omega[a] + (trend[t - 1, a] if t else start[a])
            for i in range(k):
                trend[t, a] += gain[a, i] * scores[i]
    return innovations, trend, deviations


@kernel
def trend_adjoint(
    y: np.ndarray,
    start: np.ndarray,
    mu: np.ndarray,
    beta: np.ndarray,
    gain: np.ndarray,
    omega: np.ndarray,
    ar: np.ndarray,
    sd: np.ndarray,
    shape: np.ndarray,
    kind: float,
    innovations: np.ndarray,
    trend: np.ndarray,
    deviations: np.ndarray,
    cotangent: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """The gradient in each input from `start` to `shape`, given a cotangent on the innovations."""
    inputs, (p, k, width), r = (
        (y, start, mu, beta, gain, omega, ar, sd, shape, kind),
        ar.shape,
        len(start),
    )
    paths = innovations, trend, deviations, cotangent
    if r == 1 and width == 1 and k == 2:
        return _adjoint(inputs, paths, 2, 1, p, 1)
    if r == 1 and width == 1 and k == 3:
        return _adjoint(inputs, paths, 3, 1, p, 1)
    return _adjoint(inputs, paths, k, r, p, width)


@sized
def _adjoint(inputs: Any, paths: Any, k: int, r: int, p: int, width: int) -> Any:
    y, start, _, beta, gain, _, ar, sd, shape, kind = inputs
    innovations, trend, deviations, cotangent = paths
    n, tau, w = len(y), shape[0], shape[1]
    odds, d_tau, d_w = (1 - w) / w * math.sqrt(tau), 0.0, 0.0
    d_mu, d_beta, d_gain = np.zeros(k), np.zeros((k, r)), np.zeros((r, k))
    d_omega, d_ar, d_sd, d_shape = np.zeros(r), np.zeros((p, k, width)), np.zeros(k), np.zeros(2)
    d_now, d_next, d_deviations = np.zeros(r), np.zeros(r), np.zeros((n, k))
    d_expected, inverse = np.empty(k), np.empty(k)
    for i in range(k):
        inverse[i] = 1 / sd[i]
    for step in range(n):
        t, earlier = np.uint64(n - 1 - step), np.uint64(max(n - 2 - step, 0))
        for a in range(r):
            d_next[a] = d_now[a]
            d_omega[a] += d_now[a]
        for i in range(k):
            if math.isnan(y[t, i]):
                d_expected[i] = d_deviations[t, i]
                continue
            z = innovations[t, i] * inverse[i]
            g, g_z, g_tau, g_w = _update(z, kind, tau, w, odds)
            d_g = 0.0
            for a in range(r):
                d_g += gain[a, i] * inverse[i] * d_next[a]
                d_gain[a, i] += d_next[a] * g * inverse[i]
            d_u = cotangent[t, i] + d_g * (g_z * inverse[i])
            d_deviation = d_deviations[t, i] + d_u
            d_tau, d_w, d_expected[i] = d_tau + d_g * g_tau, d_w + d_g * g_w, -d_u
            d_sd[i] -= d_g * (g_z * z + g) * inverse[i]
            d_mu[i] -= d_deviation
            for a in range(r):
                d_beta[i, a] -= d_deviation * (trend[earlier, a] if t else start[a])
                d_now[a] -= d_deviation * beta[i, a]
        for j in range(min(p, n - 1 - step)):
            before = np.uint64(n - 2 - step - j)
            for i in range(k):
                for m in range(width):
                    source = i if width == 1 else m
                    d_ar[j, i, m] += d_expected[i] * deviations[before, source]
                    d_deviations[before, source] += d_expected[i] * ar[j, i, m]
    d_shape[0], d_shape[1] = d_tau, d_w
    return d_now, d_mu, d_beta, d_gain, d_omega, d_ar, d_sd, d_shape


@kernel
def autoregress(shocks: np.ndarray, ar: np.ndarray) -> np.ndarray:
    """e(t) = A(1) e(t - 1) + ... + A(p) e(t - p) + u(t) from zeros, for ar of shape (p, k, k)."""
    path = shocks.copy()
    for t in range(len(path)):
        for j in range(min(len(ar), t)):
            for i in range(path.shape[1]):
                for m in range(path.shape[1]):
                    path[t, i] += ar[j, i, m] * path[t - 1 - j, m]
    return path


@kernel
def lyapunov_exponent(tops: np.ndarray) -> float:
    """The mean log growth of a vector under companion matrices with these top rows, (T, r, m)."""
    n, r, size = tops.shape
    x, moved, total = np.ones(size), np.empty(size), 0.0
    for t in range(n):
        norm = 0.0
        for a in range(size):
            moved[a] = 0.0 if a < r else x[a - r]
            for b in range(size if a < r else 0):
                moved[a] += tops[t, a, b] * x[b]
            norm = max(norm, abs(moved[a]))
        if norm == 0:
            return -math.inf
        for a in range(size):
            x[a] = moved[a] / norm
        total += math.log(norm)
    return total / n
