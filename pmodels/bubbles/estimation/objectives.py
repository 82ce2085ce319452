"""The two likelihoods that the compiled optimiser climbs, in coordinates free of bounds.

Both begin with atanh of the partial autocorrelations of two polynomials, log sigma,
sqrt(1/nu - 1/NU_MAX) and the constant, and end with the regressors' weights. In between:

    MARST:        sqrt(beta), delta
    ARMA-GARCH:   sqrt(a), logit(b), lambda

The square roots turn beta = 0, a = 0 and nu = NU_MAX into ordinary optima. `weights` is one over
the number of scored dates where a date is scored, and zero elsewhere.
"""

import math

import numpy as np
from numba.extending import register_jitable

from pmodels.bubbles.process.kernels import is_invertible, marst_adjoint, marst_filter
from pmodels.core.numerics.kernels import (
    partial_autocorrelations,
    polynomials_adjoint,
    polynomials_forward,
)
from pmodels.core.numerics.ops import kernel

NU_MIN, NU_MAX = 0.5, 100.0
LEAST_VARIANCE = 1e-4
"""Of an ARMA's shocks, in typical steps squared. Without it ties leave the likelihood unbounded."""


@kernel
def coefficients_at(coordinates: np.ndarray) -> np.ndarray:
    """The stable polynomial whose partial autocorrelations are tanh of `coordinates`."""
    return polynomials_forward(_partials(coordinates), np.full(1, float(len(coordinates))))[0]


def coordinates_of(coefficients: np.ndarray) -> np.ndarray:
    """The inverse of `coefficients_at`."""
    return np.arctanh(partial_autocorrelations(np.array(coefficients, dtype=float)))


@kernel
def mixed_objective(
    x: np.ndarray, y: np.ndarray, exog: np.ndarray, weights: np.ndarray, r: int, s: int
) -> tuple[float, np.ndarray]:
    """The mean log-likelihood of a MARST, and its gradient. Outside its space it is -inf."""
    k = r + s
    partials, orders = _partials(x[:k]), np.array([float(r), float(s)])
    (both,) = polynomials_forward(partials, orders)
    phi, psi = both[:r], both[r:]
    sigma, nu = math.exp(x[k]), 1.0 / (1.0 / NU_MAX + x[k + 1] ** 2)
    level, beta, delta = x[k + 2], x[k + 3] ** 2, x[k + 4]
    gradient = np.zeros(len(x))
    if nu < NU_MIN or not is_invertible(phi, psi, beta):
        return -np.inf, gradient

    f = y.copy()
    for t in range(len(f)):
        for j in range(exog.shape[1]):
            f[t] -= exog[t, j] * x[k + 5 + j]
    shocks, trend = marst_filter(f, phi, psi, level, beta, delta)
    n, spread = len(shocks), nu * sigma * sigma
    cotangent = np.empty(n)
    logs = shares = 0.0
    for t in range(n):
        total, weight = spread + shocks[t] ** 2, weights[k + t]
        logs += math.log(total / spread) * weight
        shares += shocks[t] ** 2 / total * weight
        cotangent[t] = -(nu + 1.0) * shocks[t] / total * weight
    d_f, d_phi, d_psi, d_level, d_beta, d_delta = marst_adjoint(
        f, phi, psi, level, beta, delta, shocks, trend, cotangent
    )

    for j in range(k):
        gradient[j] = d_phi[j] if j < r else d_psi[j - r]
    _pull_back(partials, orders, both, gradient)
    gradient[k] = (nu + 1.0) * shares - 1.0
    gradient[k + 1] = _tail_slope(x[k + 1], nu, logs, shares)
    gradient[k + 2], gradient[k + 3], gradient[k + 4] = d_level, 2.0 * x[k + 3] * d_beta, d_delta
    for t in range(len(f)):
        for j in range(exog.shape[1]):
            gradient[k + 5 + j] -= d_f[t] * exog[t, j]
    return _log_constant(nu) - x[k] - (nu + 1.0) / 2.0 * logs, gradient


@kernel
def causal_filter(
    x: np.ndarray, y: np.ndarray, exog: np.ndarray, weights: np.ndarray, p: int, q: int
) -> np.ndarray:
    """The rows z, e, 1 / m and v of an ARMA-GARCH. v has one date more than the others.

        z(t) = y(t) - const - gamma' x(t),    phi(L) z(t) = theta(L) e(t)
        e(t) = m(t) sqrt(v(t)) times a Student-t variable,    m(t) = exp(lambda w(t))
        v(t+1) = (1 - b) sigma^2 + a (e(t) / m(t))^2 + b v(t)

    w is the first column of `exog`, and x the others. z stands at z(1) before the sample, and v
    stands still on a date that is not scored.
    """
    k, n = p + q, len(y)
    (both,) = polynomials_forward(_partials(x[:k]), np.array([float(p), float(q)]))
    floor = math.exp(2.0 * x[k]) + LEAST_VARIANCE
    a, b = x[k + 3] ** 2, 1.0 / (1.0 + math.exp(-x[k + 4]))
    state = np.zeros((4, n + 1))
    z, e, shrink, v = state[0], state[1], state[2], state[3]
    v[0] = floor + a / (1.0 - b)
    for t in range(n):
        z[t] = y[t] - x[k + 2]
        for j in range(1, exog.shape[1]):
            z[t] -= exog[t, j] * x[k + 5 + j]
        e[t] = z[t]
        for i in range(p):
            e[t] -= both[i] * z[max(t - 1 - i, 0)]
        for j in range(min(q, t)):
            e[t] += both[p + j] * e[t - 1 - j]
        shrink[t] = math.exp(-x[k + 5] * exog[t, 0]) if x[k + 5] else 1.0
        v[t + 1] = v[t]
        if weights[t]:
            v[t + 1] = (1.0 - b) * floor + a * (e[t] * shrink[t]) ** 2 + b * v[t]
    return state


@kernel
def causal_objective(
    x: np.ndarray, y: np.ndarray, exog: np.ndarray, weights: np.ndarray, p: int, q: int
) -> tuple[float, np.ndarray]:
    """The mean log-likelihood of `causal_filter`'s model, and its gradient."""
    k, n = p + q, len(y)
    partials, orders = _partials(x[:k]), np.array([float(p), float(q)])
    (both,) = polynomials_forward(partials, orders)
    floor, nu = math.exp(2.0 * x[k]) + LEAST_VARIANCE, 1.0 / (1.0 / NU_MAX + x[k + 1] ** 2)
    a, b = x[k + 3] ** 2, 1.0 / (1.0 + math.exp(-x[k + 4]))
    gradient = np.zeros(len(x))
    if nu < NU_MIN or b == 1.0:
        return -np.inf, gradient

    state = causal_filter(x, y, exog, weights, p, q)
    z, e, shrink, v = state[0], state[1], state[2], state[3]
    d_z, d_e = np.zeros(n), np.zeros(n)
    logs = shares = scales = d_v = d_a = d_b = d_floor = 0.0
    for t in range(n - 1, -1, -1):
        weight = weights[t]
        if weight > 0.0:
            r = e[t] * shrink[t]
            total = nu * v[t] + r * r
            logs += weight * math.log(total / (nu * v[t]))
            shares += weight * r * r / total
            scales += weight * (math.log(v[t]) / 2.0 + x[k + 5] * exog[t, 0])
            d_r = r * (2.0 * a * d_v - weight * (nu + 1.0) / total)
            d_a, d_b = d_a + d_v * r * r, d_b + d_v * (v[t] - floor)
            d_floor += d_v * (1.0 - b)
            d_v = b * d_v + weight * ((nu + 1.0) * r * r / total - 1.0) / (2.0 * v[t])
            gradient[k + 5] -= exog[t, 0] * (weight + d_r * r)
            d_e[t] += d_r * shrink[t]
        for j in range(min(q, t)):
            d_e[t - 1 - j] += both[p + j] * d_e[t]
            gradient[p + j] += d_e[t] * e[t - 1 - j]
        d_z[t] += d_e[t]
        for i in range(p):
            d_z[max(t - 1 - i, 0)] -= both[i] * d_e[t]
            gradient[i] -= d_e[t] * z[max(t - 1 - i, 0)]
        gradient[k + 2] -= d_z[t]
        for j in range(1, exog.shape[1]):
            gradient[k + 5 + j] -= d_z[t] * exog[t, j]

    _pull_back(partials, orders, both, gradient)
    gradient[k] = 2.0 * (floor - LEAST_VARIANCE) * (d_floor + d_v)
    gradient[k + 1] = _tail_slope(x[k + 1], nu, logs, shares)
    gradient[k + 3] = 2.0 * x[k + 3] * (d_a + d_v / (1.0 - b))
    gradient[k + 4] = b * (1.0 - b) * (d_b + d_v * a / (1.0 - b) ** 2)
    return _log_constant(nu) - scales - (nu + 1.0) / 2.0 * logs, gradient


@kernel
def _partials(coordinates: np.ndarray) -> np.ndarray:
    partials = np.empty(len(coordinates))
    for m in range(len(coordinates)):
        partials[m] = math.tanh(coordinates[m])
    return partials


@register_jitable(error_model="numpy")
def _pull_back(
    partials: np.ndarray, orders: np.ndarray, both: np.ndarray, gradient: np.ndarray
) -> None:
    """Turn the gradient's first entries from the polynomials' coefficients to the coordinates."""
    (d_partials,) = polynomials_adjoint(partials, orders, both, gradient[: len(partials)])
    for j in range(len(partials)):
        gradient[j] = d_partials[j] * (1.0 - partials[j] * partials[j])


@register_jitable(error_model="numpy")
def _tail_slope(tail: float, nu: float, logs: float, shares: float) -> float:
    # Numba has no digamma; this difference quotient is good to about nine digits.
    d_constant = (_log_constant(nu * 1.0001) - _log_constant(nu * 0.9999)) / (0.0002 * nu)
    return -2.0 * tail * nu * nu * (d_constant - logs / 2.0 + (nu + 1.0) * shares / (2.0 * nu))


@kernel
def _log_constant(nu: float) -> float:
    return math.lgamma((nu + 1.0) / 2.0) - math.lgamma(nu / 2.0) - math.log(math.pi * nu) / 2.0
