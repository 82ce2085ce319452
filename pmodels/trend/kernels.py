"""Numba kernels of the trend filter. `filter.py` has the scan that they must equal.

Shapes, for k series, r trends and p lags: y (T, k), beta (k, r), gain (r, k), and ar (p, k, k), or
(p, k, 1) if it is diagonal. `kind` is 0, 1 or 2 for the linear, spline and mixture updates, and
`shape` holds their parameters, tau and w.
"""

import math

import numba
import numpy as np

from pmodels.core.ops import kernel

INNER_KNOT, OUTER_KNOT = 0.6744897501960817, 2.0537489106318225  # normal quantiles: 75%, 98%
SPAN = OUTER_KNOT - INNER_KNOT
BEND = 3 / (SPAN * OUTER_KNOT)

_inlined = numba.njit(inline="always", error_model="numpy")


@_inlined
def _spline(z: float, tau: float) -> tuple[float, float, float, float]:
    # In truncated powers, since a branch on the data would be mispredicted half of the time.
    size = min(abs(z), OUTER_KNOT)
    beyond = max(size - INNER_KNOT, 0.0)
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
    (n, k), r, (p, _, width) = y.shape, len(start), ar.shape
    innovations, trend, deviations = np.empty((n, k)), np.empty((n, r)), np.empty((n, k))
    tau, w = shape[0], shape[1]
    odds = (1 - w) / w * math.sqrt(tau)
    f, inverse = np.empty(r), np.empty(k)
    for a in range(r):
        f[a] = start[a]
    for i in range(k):
        inverse[i] = 1 / sd[i]
    for t in range(n):
        for a in range(r):
            trend[t, a] = f[a] + omega[a]
        for i in range(k):
            expected = 0.0
            for j in range(min(p, t)):
                if width == 1:
                    expected += ar[j, i, 0] * deviations[t - 1 - j, i]
                else:
                    for m in range(k):
                        expected += ar[j, i, m] * deviations[t - 1 - j, m]
            if math.isnan(y[t, i]):
                deviations[t, i], innovations[t, i] = expected, 0.0
                continue
            deviation = y[t, i] - mu[i]
            for a in range(r):
                deviation -= beta[i, a] * f[a]
            deviations[t, i], innovations[t, i] = deviation, deviation - expected
            score = _update((deviation - expected) * inverse[i], kind, tau, w, odds)[0] * inverse[i]
            for a in range(r):
                trend[t, a] += gain[a, i] * score
        for a in range(r):
            f[a] = trend[t, a]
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
    (n, k), r, (p, _, width) = y.shape, len(start), ar.shape
    d_mu, d_beta, d_gain = np.zeros(k), np.zeros((k, r)), np.zeros((r, k))
    d_omega, d_ar, d_sd, d_shape = np.zeros(r), np.zeros((p, k, width)), np.zeros(k), np.zeros(2)
    d_now, d_next, d_deviations = np.zeros(r), np.zeros(r), np.zeros((n, k))
    tau, w = shape[0], shape[1]
    odds, d_tau, d_w = (1 - w) / w * math.sqrt(tau), 0.0, 0.0
    inverse = np.empty(k)
    for i in range(k):
        inverse[i] = 1 / sd[i]
    for t in range(n - 1, -1, -1):
        for a in range(r):
            d_next[a] = d_now[a]
            d_omega[a] += d_now[a]
        for i in range(k):
            d_expected = d_deviations[t, i]
            if not math.isnan(y[t, i]):
                z = innovations[t, i] * inverse[i]
                g, g_z, g_tau, g_w = _update(z, kind, tau, w, odds)
                d_g = 0.0
                for a in range(r):
                    d_g += gain[a, i] * inverse[i] * d_next[a]
                    d_gain[a, i] += d_next[a] * g * inverse[i]
                d_sd[i] -= d_g * (g_z * z + g) * inverse[i]
                d_tau += d_g * g_tau
                d_w += d_g * g_w
                d_expected = -(cotangent[t, i] + d_g * g_z * inverse[i])
                d_deviation = d_deviations[t, i] - d_expected
                d_mu[i] -= d_deviation
                for a in range(r):
                    d_beta[i, a] -= d_deviation * (trend[t - 1, a] if t else start[a])
                    d_now[a] -= d_deviation * beta[i, a]
            for j in range(min(p, t)):
                if width == 1:
                    d_ar[j, i, 0] += d_expected * deviations[t - 1 - j, i]
                    d_deviations[t - 1 - j, i] += d_expected * ar[j, i, 0]
                else:
                    for m in range(k):
                        d_ar[j, i, m] += d_expected * deviations[t - 1 - j, m]
                        d_deviations[t - 1 - j, m] += d_expected * ar[j, i, m]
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
