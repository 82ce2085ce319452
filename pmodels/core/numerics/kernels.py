"""Numba kernels that families share: stationary polynomials, Cholesky factors and sums."""

import numpy as np
from numba.extending import register_jitable

from pmodels.core.numerics.ops import kernel, summed

BLOCK = 240
"""Dates that a kernel works on at once. Not a power of two, whose rows would collide in cache."""


@kernel
def polynomials_forward(partials: np.ndarray, orders: np.ndarray) -> tuple[np.ndarray]:
    """AR coefficients from partial autocorrelations, for polynomials laid end to end.

    Durbin-Levinson: phi(m, m) = r(m), and phi(m, j) = phi(m-1, j) - r(m) phi(m-1, m-j).
    """
    phi = partials.copy()
    start = 0
    for order in orders:
        for m in range(1, int(order)):
            _reflect(phi, start, m, partials[start + m])
        start += int(order)
    return (phi,)


@kernel
def polynomials_adjoint(
    partials: np.ndarray, orders: np.ndarray, phi: np.ndarray, cotangent: np.ndarray
) -> tuple[np.ndarray]:
    """The adjoint of `polynomials_forward`. Each stage is rebuilt, since undoing it is unstable."""
    gradient = cotangent.copy()
    start = 0
    for order in orders:
        for m in range(int(order) - 1, 0, -1):
            stage = partials.copy()
            for earlier in range(1, m):
                _reflect(stage, start, earlier, partials[start + earlier])
            for j in range(m):
                gradient[start + m] -= gradient[start + j] * stage[start + m - 1 - j]
            _reflect(gradient, start, m, partials[start + m])
        start += int(order)
    return (gradient,)


@kernel
def partial_autocorrelations(coefficients: np.ndarray) -> np.ndarray:
    """The inverse of `polynomials_forward`, for one autoregression.

    It is stationary if and only if they all lie inside (-1, 1), which is the Schur-Cohn test.
    """
    partials = coefficients.copy()
    for m in range(len(partials) - 1, 0, -1):
        _reflect(partials, 0, m, -partials[m])
        for j in range(m):
            partials[j] /= 1 - partials[m] ** 2
    return partials


@register_jitable(error_model="numpy")
def _reflect(x: np.ndarray, start: int, count: int, partial: float) -> None:
    """In place, x[j] -= partial x[count - 1 - j], counting from `start`."""
    for j in range((count + 1) // 2):
        low, high = start + j, start + count - 1 - j
        x[low], x[high] = x[low] - partial * x[high], x[high] - partial * x[low]


@kernel
def is_stationary(coefficients: np.ndarray, orders: np.ndarray, width: float) -> tuple[float]:
    """1 if every (vector) autoregression is stationary, or else 0.

    `coefficients` holds each one's matrices, `width` wide, in C order. A companion matrix is stable
    if and only if some power of it has a norm below one, so it is squared until that shows.
    """
    k, start = int(width), 0
    for order in orders:
        n = int(order) * k
        power = np.zeros((n, n))
        for entry in range(n * k):
            power[entry // k % k, entry // (k * k) * k + entry % k] = coefficients[start + entry]
        for i in range(k, n):
            power[i, i - k] = 1.0
        start += n * k
        norm = 1.0
        for _ in range(40):
            square, norm = np.zeros((n, n)), 0.0
            for i in range(n):
                for j in range(n):
                    for m in range(n):
                        square[i, j] += power[i, m] * power[m, j]
                    norm += square[i, j] ** 2
            power = square
            if not 0.25 <= norm < 1e200:
                break
        if not norm < 0.25:
            return (0.0,)
    return (1.0,)


@kernel
def cholesky(matrix: np.ndarray) -> np.ndarray:
    """The lower Cholesky factor, which holds NaN if the matrix is not positive definite."""
    k = len(matrix)
    factor = np.zeros((k, k))
    for i in range(k):
        for j in range(i + 1):
            total = matrix[i, j]
            for m in range(j):
                total -= factor[i, m] * factor[j, m]
            if i > j:
                factor[i, j] = total / factor[j, j]
            else:
                factor[i, i] = np.sqrt(total) if total > 0 else np.nan
    return factor


@kernel
def is_positive_definite(matrix: np.ndarray) -> tuple[float]:
    """1 if it is, or else 0."""
    return (1.0 if cholesky(matrix)[-1, -1] > 0 else 0.0,)


@summed
def dot(x: np.ndarray, y: np.ndarray) -> float:
    """The sum of x(t) y(t) over the length of x."""
    total = 0.0
    for t in range(len(x)):
        total += x[t] * y[t]
    return total
