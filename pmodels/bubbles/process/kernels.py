"""Numba kernels of the MARST filter: its forward pass, its adjoint, and its root conditions."""

import numpy as np

from pmodels.core.numerics.kernels import partial_autocorrelations
from pmodels.core.numerics.ops import kernel


@kernel
def shock_polynomial(phi: np.ndarray, psi: np.ndarray) -> np.ndarray:
    """The coefficients of a(x) = x^s psi(1/x) phi(x), from x^0 up."""
    r, s = len(phi), len(psi)
    a = np.zeros(r + s + 1)
    for i in range(r + 1):
        for j in range(s + 1):
            a[s + i - j] += (-phi[i - 1] if i else 1.0) * (-psi[j - 1] if j else 1.0)
    return a


@kernel
def is_stable(coefficients: np.ndarray) -> bool:
    """Whether all roots of 1 - c_1 x - ... - c_k x^k lie outside the unit circle."""
    return bool((np.abs(partial_autocorrelations(coefficients)) < 1.0).all())


@kernel
def is_invertible(phi: np.ndarray, psi: np.ndarray, beta: float) -> bool:
    """Whether no root of 1 - x + beta x a(x) lies inside the unit circle."""
    c = shock_polynomial(phi, psi)
    # At beta = 0 one root is exactly 1, which is harmless: the slack lets it pass.
    slack = 1.0
    for i in range(len(c)):
        slack *= 1.0 - 1e-9
        c[i] = ((i == 0) - beta * c[i]) * slack
    return is_stable(c)


@kernel
def barrier(phi: np.ndarray, psi: np.ndarray, beta: float) -> tuple[float]:
    """Zero where the filter is invertible, and minus infinity elsewhere."""
    return (0.0 if is_invertible(phi, psi, beta) else -np.inf,)


@kernel
def marst_filter(
    f: np.ndarray, phi: np.ndarray, psi: np.ndarray, level: float, beta: float, delta: float
) -> tuple[np.ndarray, np.ndarray]:
    """The shocks e(r+1), ..., e(T-s) and the trend mu(1), ..., mu(T+1)."""
    a = shock_polynomial(phi, psi)
    k = len(a) - 1
    shocks, trend = np.empty(len(f) - k), np.empty(len(f) + 1)
    trend[0] = level
    for t in range(len(f)):
        shock = 0.0
        if t >= k:
            for i in range(k + 1):
                shock += a[i] * (f[t - i] - trend[t - i])
            shocks[t - k] = shock
        trend[t + 1] = delta + trend[t] + beta * shock
    return shocks, trend


@kernel
def marst_adjoint(
    f: np.ndarray,
    phi: np.ndarray,
    psi: np.ndarray,
    level: float,
    beta: float,
    delta: float,
    shocks: np.ndarray,
    trend: np.ndarray,
    cotangent: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float, float, float]:
    """Pull a cotangent on the shocks back to every input of `marst_filter`."""
    a = shock_polynomial(phi, psi)
    r, s = len(phi), len(psi)
    k = r + s
    d_f, d_a = np.zeros(len(f)), np.zeros(k + 1)
    d_trend = d_beta = d_delta = 0.0
    for t in range(len(f) - 1, -1, -1):
        d_delta += d_trend
        if t >= k:
            d_beta += d_trend * shocks[t - k]
            d_shock = cotangent[t - k] + beta * d_trend
            for i in range(k + 1):
                d_a[i] += d_shock * (f[t - i] - trend[t - i])
                d_f[t - i] += d_shock * a[i]
        d_trend -= d_f[t]

    d_phi, d_psi = np.zeros(r), np.zeros(s)
    for i in range(r + 1):
        for j in range(s + 1):
            if i:
                d_phi[i - 1] -= d_a[s + i - j] * (-psi[j - 1] if j else 1.0)
            if j:
                d_psi[j - 1] -= d_a[s + i - j] * (-phi[i - 1] if i else 1.0)
    return d_f, d_phi, d_psi, d_trend, d_beta, d_delta
