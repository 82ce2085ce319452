"""A compiled quasi-Newton optimiser for the MARST likelihood, for the search over many starts.

SciPy's optimisers spend ten times the cost of this likelihood on each step, and their line
searches give up at the edge of invertibility. The coordinates are free of bounds:

    atanh of the partial autocorrelations of phi and of psi, log sigma,
    sqrt(1/nu - 1/NU_MAX), const, sqrt(beta), delta, gamma

The square roots turn beta = 0 and nu = NU_MAX into ordinary optima.
"""

import math

import numpy as np

from pmodels.bubbles.process.kernels import is_invertible, marst_adjoint, marst_filter
from pmodels.core.numerics.kernels import (
    partial_autocorrelations,
    polynomials_adjoint,
    polynomials_forward,
)
from pmodels.core.numerics.ops import kernel

NU_MIN, NU_MAX = 0.5, 100.0


@kernel
def coefficients_at(coordinates: np.ndarray) -> np.ndarray:
    """The stable polynomial whose partial autocorrelations are tanh of `coordinates`."""
    return polynomials_forward(_partials(coordinates), np.full(1, float(len(coordinates))))[0]


def coordinates_of(coefficients: np.ndarray) -> np.ndarray:
    """The inverse of `coefficients_at`."""
    return np.arctanh(partial_autocorrelations(np.array(coefficients, dtype=float)))


@kernel
def _partials(coordinates: np.ndarray) -> np.ndarray:
    partials = np.empty(len(coordinates))
    for m in range(len(coordinates)):
        partials[m] = math.tanh(coordinates[m])
    return partials


@kernel
def objective(
    x: np.ndarray, y: np.ndarray, exog: np.ndarray, r: int, s: int
) -> tuple[float, np.ndarray]:
    """The mean log-likelihood and its gradient. It is -inf outside the parameter space."""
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
        total = spread + shocks[t] ** 2
        logs += math.log(total / spread) / n
        shares += shocks[t] ** 2 / total / n
        cotangent[t] = -(nu + 1.0) * shocks[t] / total / n
    d_f, d_phi, d_psi, d_level, d_beta, d_delta = marst_adjoint(
        f, phi, psi, level, beta, delta, shocks, trend, cotangent
    )

    for j in range(k):
        gradient[j] = d_phi[j] if j < r else d_psi[j - r]
    (d_partials,) = polynomials_adjoint(partials, orders, both, gradient[:k])
    for j in range(k):
        gradient[j] = d_partials[j] * (1.0 - partials[j] * partials[j])
    # Numba has no digamma; this difference quotient is good to about nine digits.
    d_constant = (_log_constant(nu * 1.0001) - _log_constant(nu * 0.9999)) / (0.0002 * nu)
    d_nu = d_constant - logs / 2.0 + (nu + 1.0) * shares / (2.0 * nu)
    gradient[k], gradient[k + 1] = (nu + 1.0) * shares - 1.0, -2.0 * x[k + 1] * nu * nu * d_nu
    gradient[k + 2], gradient[k + 3], gradient[k + 4] = d_level, 2.0 * x[k + 3] * d_beta, d_delta
    for t in range(len(f)):
        for j in range(exog.shape[1]):
            gradient[k + 5 + j] -= d_f[t] * exog[t, j]
    return _log_constant(nu) - x[k] - (nu + 1.0) / 2.0 * logs, gradient


@kernel
def _log_constant(nu: float) -> float:
    return math.lgamma((nu + 1.0) / 2.0) - math.lgamma(nu / 2.0) - math.log(math.pi * nu) / 2.0


@kernel
def optimize(
    start: np.ndarray, scales: np.ndarray, y: np.ndarray, exog: np.ndarray, r: int, s: int
) -> tuple[np.ndarray, float, bool]:
    """BFGS with backtracking: the point reached, its value, and whether it is level there.

    `scales` holds a typical step for each coordinate, and zero for one that is held fixed.
    """
    size = len(start)
    x = start.copy()
    value, gradient = objective(x, y, exog, r, s)
    inverse, step, mapped = np.zeros((size, size)), np.zeros(size), np.zeros(size)
    for i in range(size):
        inverse[i, i] = scales[i] ** 2
    for _ in range(400):
        rise = longest = 0.0
        for i in range(size):
            step[i] = 0.0
            for j in range(size):
                step[i] += inverse[i, j] * gradient[j]
            rise += step[i] * gradient[i]
            if scales[i] > 0.0:
                longest = max(longest, abs(step[i]) / scales[i])
        if rise < 1e-12:
            return x, value, value > -np.inf

        # Short steps keep it on the hill where it began.
        length, trial = min(1.0, 0.5 / longest), x.copy()
        while True:
            for i in range(size):
                trial[i] = x[i] + length * step[i]
            new_value, new_gradient = objective(trial, y, exog, r, s)
            if new_value >= value + 1e-4 * length * rise:
                break
            length *= 0.3
            if not length * longest > 1e-10:
                return x, value, rise < 1e-8

        curvature = weight = 0.0
        for i in range(size):
            mapped[i] = 0.0
            for j in range(size):
                mapped[i] += inverse[i, j] * (gradient[j] - new_gradient[j])
            curvature += length * step[i] * (gradient[i] - new_gradient[i])
            weight += mapped[i] * (gradient[i] - new_gradient[i])
        if curvature > 1e-16:
            for i in range(size):
                for j in range(size):
                    outer = (1.0 + weight / curvature) * length * step[i] * step[j]
                    cross = step[i] * mapped[j] + mapped[i] * step[j]
                    inverse[i, j] += length * (outer - cross) / curvature
        x, value, gradient = trial, new_value, new_gradient
    return x, value, False
