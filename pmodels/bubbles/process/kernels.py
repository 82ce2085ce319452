"""Numba kernels of the MARST filter: its forward pass, its adjoint, and its root conditions."""

import numpy as np
from numba.extending import register_jitable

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


@kernel
def critical_cosine(v: np.ndarray, w: np.ndarray) -> tuple[float]:
    """Of -1 and the roots of the polynomial v in (-1, 1), the one at which w is greatest."""
    best = -1.0
    for c in _roots_within_one(v):
        if _derivative(w, 0, c) > _derivative(w, 0, best):
            best = c
    return (best,)


@register_jitable(error_model="numpy")
def _derivative(coefficients: np.ndarray, order: int, x: float) -> float:
    """That of a polynomial, at x."""
    total = 0.0
    for i in range(len(coefficients) - 1, order - 1, -1):
        term = coefficients[i]
        for m in range(order):
            term *= i - m
        total = total * x + term
    return total


@register_jitable(error_model="numpy")
def _roots_within_one(coefficients: np.ndarray) -> np.ndarray:
    """Its changes of sign in (-1, 1), to 2e-9. Each derivative's roots bracket the next's."""
    roots, count = np.empty(len(coefficients)), 0
    for order in range(len(coefficients) - 2, -1, -1):
        roots[count], start, found = 1.0, -1.0, 0
        for i in range(count + 1):
            low, high, start = start, roots[i], roots[i]
            rises = _derivative(coefficients, order, low) < 0
            if rises != (_derivative(coefficients, order, high) < 0):
                for _ in range(30):
                    middle = (low + high) / 2
                    if (_derivative(coefficients, order, middle) < 0) == rises:
                        low = middle
                    else:
                        high = middle
                roots[found] = low
                found += 1
        count = found
    return roots[:count]
