"""Numba kernels of the trend filter. `filter.py` has the scan that they must equal.

Shapes, for k series, r trends and p lags: y (T, k), beta (k, r), gain (r, k), and ar (p, k, k), or
(p, k, 1) if it is diagonal. `kind` is 0, 1 or 2 for the linear, spline and mixture updates, and
`shape` holds their parameters, tau and w. Paths and their cotangents have the dates last.
"""

import math
from typing import Any

import numba
import numba.extending
import numpy as np

from pmodels.core.numerics.kernels import BLOCK, dot
from pmodels.core.numerics.ops import kernel, sized, summed

INNER_KNOT, OUTER_KNOT = 0.6744897501960817, 2.0537489106318225  # normal quantiles: 75%, 98%
SPAN = OUTER_KNOT - INNER_KNOT
BEND = 3 / (SPAN * OUTER_KNOT)
INNER, OUTER = BEND / (6 * INNER_KNOT), BEND / 6 * (1 / INNER_KNOT + 1 / SPAN)
CENTRE, TAIL = BEND * INNER_KNOT / 6, 1 / SPAN + BEND * SPAN / 6

UNROLLED_LAGS = 2  # for one trend and a diagonal VAR of two or three series
_MU, _BETA, _INVERSE, _SCALED_BETA, _SCALED_GAIN, _LAG = range(6)  # the columns of `_constants`
_VALUE, _SLOPE, _IN_SCALE, _IN_TAU, _IN_W = range(5)  # the rows of `_tabulate`

_inlined = numba.njit(inline="always", error_model="numpy")


@numba.extending.intrinsic
def _clip(_: object, z: numba.types.Type, bound: numba.types.Type) -> object:
    """z held within the bound, in two instructions. Numba's min, max and `if` make branches."""

    def emit(
        context: object, builder: Any, signature: object, arguments: tuple[object, ...]
    ) -> object:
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
    """The innovations u(t), the trend f(t) to T + 1, and the deviations e(t) after some zeros."""
    inputs, (k, r) = (y, start, mu, beta, gain, omega, ar, sd, shape, kind), beta.shape
    if r == 1 and ar.shape[2] == 1 and k == 2:
        return _forward(inputs, 2, 1, 1, UNROLLED_LAGS)
    if r == 1 and ar.shape[2] == 1 and k == 3:
        return _forward(inputs, 3, 1, 1, UNROLLED_LAGS)
    return _forward(inputs, k, r, ar.shape[2], 0)


@sized
def _forward(inputs: Any, k: int, r: int, width: int, unrolled: int) -> tuple[np.ndarray, ...]:
    y, start, mu, beta, gain, omega, ar, sd, shape, kind = inputs
    n, p, tau, w = len(y), max(len(ar), unrolled), shape[0], shape[1]
    odds = (1 - w) / w * math.sqrt(tau)
    innovations, trend, deviations = np.empty((k, n)), np.empty((r, n + 1)), np.empty((k, p + n))
    constants, scores = _constants(mu, beta, gain, ar, sd), np.empty(k)
    for a in range(r):
        trend[a, 0] = start[a]
    for i in range(k):
        for j in range(p):
            deviations[i, j] = 0.0
    first, drift = start[0], omega[0]  # the first trend stays in a register
    for t in range(n):
        moved = first + drift
        for i in range(k):
            expected = 0.0
            if p > unrolled:
                for j in range(unrolled, p):
                    for m in range(width):
                        past = deviations[i if width == 1 else m, np.uint64(p + t - 1 - j)]
                        expected += ar[j, i, m] * past
            for j in range(unrolled - 1, -1, -1):
                expected += constants[i, _LAG + j] * deviations[i, np.uint64(p + t - 1 - j)]
            if math.isnan(y[t, i]):
                deviations[i, np.uint64(p + t)], innovations[i, t], scores[i] = expected, 0.0, 0.0
                continue
            known = y[t, i] - constants[i, _MU]
            for a in range(1, r):
                known -= beta[i, a] * trend[a, t]
            z = (known - expected) * constants[i, _INVERSE] - constants[i, _SCALED_BETA] * first
            g = _update(z, kind, tau, w, odds)[0]
            moved += constants[i, _SCALED_GAIN] * g
            deviation = known - constants[i, _BETA] * first
            deviations[i, np.uint64(p + t)], innovations[i, t] = deviation, deviation - expected
            if r > 1:
                scores[i] = g * constants[i, _INVERSE]
        trend[0, t + 1] = first = moved
        for a in range(1, r):
            trend[a, t + 1] = omega[a] + trend[a, t]
            for i in range(k):
                trend[a, t + 1] += gain[a, i] * scores[i]
    return innovations, trend, deviations


@sized
def _constants(
    mu: np.ndarray, beta: np.ndarray, gain: np.ndarray, ar: np.ndarray, sd: np.ndarray
) -> np.ndarray:
    """What the recursions read at each date, in one table, which frees registers."""
    table = np.empty((len(mu), _LAG + UNROLLED_LAGS))
    for i in range(len(mu)):
        table[i, _MU], table[i, _BETA], table[i, _INVERSE] = mu[i], beta[i, 0], 1 / sd[i]
        table[i, _SCALED_BETA], table[i, _SCALED_GAIN] = beta[i, 0] / sd[i], gain[0, i] / sd[i]
        for j in range(UNROLLED_LAGS):
            table[i, _LAG + j] = ar[j, i, 0] if j < len(ar) else 0.0
    return table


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
    """The gradient in each input from `start` to `shape`, given a cotangent on the innovations.

    Only the states' cotangents need a recursion. Each parameter's gradient is then a sum over
    dates, which the processor does four terms at a time. Dates go in blocks, last first, so that
    the working arrays stay in the cache however long the sample.
    """
    n, (p, k, width), r = len(y), ar.shape, len(start)
    d_start, d_mu, d_omega, d_sd = np.zeros(r), np.zeros(k), np.zeros(r), np.zeros(k)
    d_beta, d_gain = np.zeros((k, r)), np.zeros((r, k))
    d_ar, d_shape = np.zeros((p, k, width)), np.zeros(2)
    reach, zeros = max(p, UNROLLED_LAGS), deviations.shape[1] - n
    d_trend, d_deviations = np.empty((r, BLOCK)), np.empty((k, BLOCK))
    d_innovations, updates = np.zeros((k, BLOCK + reach)), np.empty((k, 5, BLOCK))
    constants, ones = _constants(mu, beta, gain, ar, sd), np.ones(BLOCK)
    inputs = (y, beta, gain, ar, constants, updates, cotangent)
    states = (d_start, d_trend, d_deviations, d_innovations)
    for stop in range(n, 0, -BLOCK):
        size = min(stop, BLOCK)
        begin = stop - size
        for i in range(k):
            _tabulate(updates[i], innovations[i, begin:stop], sd[i], kind, shape)
            for j in range(reach - 1, -1, -1):  # the later block's first dates
                d_innovations[i, size + j] = d_innovations[i, j]
        if r == 1 and width == 1 and k == 2:
            _backward(inputs, states, begin, size, 2, 1, 1, UNROLLED_LAGS)
        elif r == 1 and width == 1 and k == 3:
            _backward(inputs, states, begin, size, 3, 1, 1, UNROLLED_LAGS)
        else:
            _backward(inputs, states, begin, size, k, r, width, 0)
        for a in range(r):
            d_omega[a] += dot(d_trend[a, :size], ones)
        for i in range(k):
            d_mu[i] -= dot(d_deviations[i, :size], ones)
            for a in range(r):
                d_beta[i, a] -= dot(d_deviations[i, :size], trend[a, begin:])
                weights, scale = d_trend[a, :size], gain[a, i] / sd[i]
                d_gain[a, i] += dot(weights, updates[i, _VALUE]) / sd[i]
                d_sd[i] -= scale * dot(weights, updates[i, _IN_SCALE]) / sd[i]
                for m in range(int(kind)):  # the spline has tau, and the mixture has w too
                    d_shape[m] += scale * dot(weights, updates[i, _IN_TAU + m])
            for j in range(p):
                for m in range(width):
                    past = deviations[i if width == 1 else m, zeros + begin - 1 - j :]
                    d_ar[j, i, m] -= dot(d_innovations[i, :size], past)
    return d_start, d_mu, d_beta, d_gain, d_omega, d_ar, d_sd, d_shape


@sized
def _backward(
    inputs: tuple[np.ndarray, ...],
    states: tuple[np.ndarray, ...],
    begin: int,
    size: int,
    k: int,
    r: int,
    width: int,
    unrolled: int,
) -> None:
    """Fill in a block's cotangents of f(t + 1), the observed e(t) and u(t), and step `d_now` back.

    u(t)'s is minus that of e(t)'s prediction, which at a missing cell is e(t) itself.
    """
    y, beta, gain, ar, constants, updates, cotangent = inputs
    d_now, d_trend, d_deviations, d_innovations = states
    p, d_first = len(ar), d_now[0]
    for step in range(size):
        t, date, d_next = np.uint64(size - 1 - step), np.uint64(begin + size - 1 - step), d_first
        for a in range(r):
            d_trend[a, t] = d_now[a] if a else d_next
        for i in range(k):
            passed = 0.0  # by e(t) to the innovations of later dates
            if p > unrolled:
                for j in range(unrolled, p):
                    for m in range(width):
                        row, column = (i, 0) if width == 1 else (m, i)
                        later = d_innovations[row, np.uint64(size - step + j)]
                        passed += ar[j, row, column] * later
            for j in range(unrolled - 1, -1, -1):
                passed += constants[i, _LAG + j] * d_innovations[i, np.uint64(size - step + j)]
            if math.isnan(y[date, i]):
                d_deviations[i, t], d_innovations[i, t] = 0.0, passed
                continue
            d_u, slope = cotangent[i, date], updates[i, _SLOPE, t]
            for a in range(1, r):
                d_u += gain[a, i] * constants[i, _INVERSE] * slope * d_trend[a, t]
            d_u += constants[i, _SCALED_GAIN] * slope * d_next
            d_deviation = d_u - passed
            d_deviations[i, t], d_innovations[i, t] = d_deviation, d_u
            d_first -= constants[i, _BETA] * d_deviation
            for a in range(1, r):
                d_now[a] -= beta[i, a] * d_deviation
    d_now[0] = d_first


@summed
def _tabulate(table: np.ndarray, u: np.ndarray, sd: float, kind: float, shape: np.ndarray) -> None:
    """Fill in g(z), g'(z) / sd, g(z) + z g'(z), and g's derivatives in tau and w, at z = u / sd."""
    tau, w, inverse = shape[0], shape[1], 1 / sd
    odds, flat = (1 - w) / w * math.sqrt(tau), table.reshape(-1)
    for t in range(min(len(u), BLOCK)):
        z = u[t] * inverse
        g, g_z, g_tau, g_w = _update(z, kind, tau, w, odds)
        flat[_VALUE * BLOCK + t], flat[_SLOPE * BLOCK + t] = g, g_z * inverse
        flat[_IN_SCALE * BLOCK + t] = g + z * g_z
        flat[_IN_TAU * BLOCK + t], flat[_IN_W * BLOCK + t] = g_tau, g_w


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
