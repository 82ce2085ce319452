"""Numba kernels of the trend filter. `filter.py` has the scan that they must equal.

Shapes, for k series, r trends and p lags: y (T, k), beta (k, r), gain (r, k), and ar (p, k, k), or
(p, k, 1) if it is diagonal. `kind` is 0, 1 or 2 for the linear, spline and mixture updates, and
`shape` holds their parameters, tau and w.
"""

import math
from typing import Any

import numba
import numba.extending
import numpy as np

from pmodels.core.kernels import dot
from pmodels.core.ops import kernel, sized, summed

INNER_KNOT, OUTER_KNOT = 0.6744897501960817, 2.0537489106318225  # normal quantiles: 75%, 98%
SPAN = OUTER_KNOT - INNER_KNOT
BEND = 3 / (SPAN * OUTER_KNOT)
INNER, OUTER = BEND / (6 * INNER_KNOT), BEND / 6 * (1 / INNER_KNOT + 1 / SPAN)
CENTRE, TAIL = BEND * INNER_KNOT / 6, 1 / SPAN + BEND * SPAN / 6

_inlined = numba.njit(inline="always", error_model="numpy")


@numba.extending.intrinsic
def _clip(_: Any, z: Any, bound: Any) -> Any:
    """z held within the bound, in two instructions. Numba's min, max and `if` make branches."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value, high = arguments
        low = builder.fneg(high)
        value = builder.select(builder.fcmp_ordered("<", value, high), value, high)
        return builder.select(builder.fcmp_ordered(">", value, low), value, low)

    return numba.float64(numba.float64, numba.float64), emit


@_inlined
def _spline(z: float, tau: float) -> tuple[float, float, float, float]:
    # g = z + (tau - OUTER_KNOT) q, in truncated powers so that no branch depends on the data.
    inside, lift = _clip(z, OUTER_KNOT), tau - OUTER_KNOT
    beyond = inside - _clip(z, INNER_KNOT)
    q = TAIL * (z - inside) + inside * (INNER * inside**2 - CENTRE) - OUTER * beyond**3
    slope = 3 * INNER * inside**2 - 3 * OUTER * beyond**2 - CENTRE
    # Multiplied out, since the next date waits for g.
    g = (1 + lift * TAIL) * z - lift * (TAIL + CENTRE) * inside
    g = g + lift * INNER * inside * inside**2 - lift * OUTER * beyond * beyond**2
    return g, 1 + lift * slope, q, 0.0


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
) -> tuple[np.ndarray, ...]:
    """The innovations u(t), the trend f(t + 1), the deviations e(t) and the slopes s'(u(t))."""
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
    slopes, expected, scores, inverse = np.empty((n, k)), np.empty(k), np.empty(k), np.empty(k)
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
                deviations[t, i] = expected[i]
                innovations[t, i] = scores[i] = slopes[t, i] = 0.0
                continue
            known = y[t, i] - mu[i] - expected[i]
            for a in range(1, r):
                known -= beta[i, a] * (trend[t - 1, a] if t else start[a])
            u = known - beta[i, 0] * first
            z = known * inverse[i] - beta[i, 0] * inverse[i] * first
            g, g_z, _, _ = _update(z, kind, tau, w, odds)
            slopes[t, i] = g_z * inverse[i] ** 2
            moved += gain[0, i] * inverse[i] * g
            deviations[t, i], innovations[t, i], scores[i] = u + expected[i], u, g * inverse[i]
        trend[t, 0] = first = moved
        for a in range(1, r):
            trend[t, a] = omega[a] + (trend[t - 1, a] if t else start[a])
            for i in range(k):
                trend[t, a] += gain[a, i] * scores[i]
    return innovations, trend, deviations, slopes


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
    slopes: np.ndarray,
    cotangent: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """The gradient in each input from `start` to `shape`, given a cotangent on the innovations.

    Only the states' cotangents need a recursion. Each parameter's gradient is then a sum over
    dates, which the processor does four terms at a time.
    """
    inputs, (p, k, width), r = (y, beta, gain, ar, slopes, cotangent), ar.shape, len(start)
    if r == 1 and width == 1 and k == 2:
        states = _backward(inputs, 2, 1, p, 1)
    elif r == 1 and width == 1 and k == 3:
        states = _backward(inputs, 3, 1, p, 1)
    else:
        states = _backward(inputs, k, r, p, width)
    d_start, d_trend, d_deviations, d_expected = states
    d_mu, d_beta, d_gain = np.empty(k), np.empty((k, r)), np.empty((r, k))
    d_omega, d_ar, d_sd, d_shape = np.empty(r), np.empty((p, k, width)), np.zeros(k), np.zeros(2)
    innovations, deviations = _by_series(innovations), _by_series(deviations)
    trend, ones = _by_series(trend), np.ones(len(y))
    for a in range(r):
        d_omega[a] = dot(d_trend[a], ones)
    for i in range(k):
        d_mu[i] = -dot(d_deviations[i], ones)
        for a in range(r):
            d_beta[i, a] = -d_deviations[i, 0] * start[a] - dot(d_deviations[i, 1:], trend[a])
            g, g_scale, g_tau, g_w = _update_sums(d_trend[a], innovations[i], sd[i], kind, shape)
            d_gain[a, i] = g / sd[i]
            d_sd[i] -= gain[a, i] * (g + g_scale) / sd[i] ** 2
            d_shape[0] += gain[a, i] * g_tau / sd[i]
            d_shape[1] += gain[a, i] * g_w / sd[i]
        for j in range(p):
            for m in range(width):
                d_ar[j, i, m] = dot(d_expected[i, j + 1 :], deviations[i if width == 1 else m])
    return d_start, d_mu, d_beta, d_gain, d_omega, d_ar, d_sd, d_shape


@sized
def _backward(inputs: Any, k: int, r: int, p: int, width: int) -> Any:
    """The cotangents of f(1), f(t + 1), the observed e(t) and its prediction. Dates run last."""
    y, beta, gain, ar, slopes, cotangent = inputs
    n = len(y)
    d_trend, d_deviations, d_expected = np.empty((r, n)), np.empty((k, n)), np.empty((k, n))
    d_now, owed = np.zeros(r), np.empty(k)  # owed: to e(t), by the predictions of later dates
    d_first = 0.0
    for step in range(n):
        t, d_next = np.uint64(n - 1 - step), d_first
        for a in range(r):
            d_trend[a, t] = d_now[a] if a else d_next
        for i in range(k):
            owed[i] = 0.0
        for j in range(min(p, step)):
            later = np.uint64(n - step + j)
            for i in range(k):
                for m in range(width):
                    owed[i if width == 1 else m] += ar[j, i, m] * d_expected[i, later]
        for i in range(k):
            if math.isnan(y[t, i]):
                d_deviations[i, t], d_expected[i, t] = 0.0, owed[i]
                continue
            d_u = cotangent[t, i]
            for a in range(1, r):
                d_u += gain[a, i] * slopes[t, i] * d_trend[a, t]
            d_u += gain[0, i] * slopes[t, i] * d_next
            d_deviation = owed[i] + d_u
            d_deviations[i, t], d_expected[i, t] = d_deviation, -d_u
            d_first -= beta[i, 0] * d_deviation
            for a in range(1, r):
                d_now[a] -= beta[i, a] * d_deviation
    d_now[0] = d_first
    return d_now, d_trend, d_deviations, d_expected


@summed
def _update_sums(
    weights: np.ndarray, u: np.ndarray, sd: float, kind: float, shape: np.ndarray
) -> tuple[float, float, float, float]:
    """Weighted sums of g(z), z g'(z), and g's derivatives in tau and w, at z = u / sd."""
    tau, w, inverse = shape[0], shape[1], 1 / sd
    odds = (1 - w) / w * math.sqrt(tau)
    value = scale = in_tau = in_w = 0.0
    for t in range(len(u)):
        z = u[t] * inverse
        g, g_z, g_tau, g_w = _update(z, kind, tau, w, odds)
        value, scale = value + weights[t] * g, scale + weights[t] * g_z * z
        in_tau, in_w = in_tau + weights[t] * g_tau, in_w + weights[t] * g_w
    return value, scale, in_tau, in_w


@summed
def _by_series(path: np.ndarray) -> np.ndarray:
    """The transpose, in C order."""
    n, k = path.shape
    rows = np.empty((k, n))
    for i in range(k):
        for t in range(n):
            rows[i, t] = path[t, i]
    return rows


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
