"""Factors that reach some series late: the dynamic loadings of Mingoli (2024).

    x(t) = lambda_0 f(t) + ... + lambda_p f(t-p) + v(t)

The static principal components of the changes x span f and its lags. f is the combination of
them whose present and past explain the most of x. It uses no date but its own.
"""

import numpy as np

_RANDOM_STARTS = 8


def lagged(x: np.ndarray, lags: int) -> np.ndarray:
    """The columns of x at lag 0, then at lag 1 and so on. The first `lags` rows drop out."""
    return np.hstack([x[lags - lag : len(x) - lag] for lag in range(lags + 1)])


def leading_weights(changes: np.ndarray, count: int, static: int, lags: int) -> np.ndarray:
    """The weights, series by factor, from at least `static` principal components.

    The factors' changes are uncorrelated, and in the order of what they explain.
    """
    left, singular, axes = np.linalg.svd(changes, full_matrices=False)
    rank = int((singular > 1e-8 * singular[0]).sum())
    size = min(max(static, count * (lags + 1)), rank)
    design = lagged(left[:, :size], lags)
    moments = design.T @ changes[lags:] / np.linalg.norm(changes[lags:])
    gram, cross = design.T @ design, moments @ moments.T

    from scipy.optimize import minimize

    def loss(w: np.ndarray) -> tuple[float, np.ndarray]:
        a = np.kron(np.eye(lags + 1), w.reshape(size, count))
        inverse = np.linalg.pinv(a.T @ gram @ a, hermitian=True)
        explained = a.T @ cross @ a @ inverse
        slope = 2 * (cross @ a - gram @ a @ explained.T) @ inverse
        blocks = slope.reshape(lags + 1, size, lags + 1, count)
        return -np.trace(explained), -np.einsum("lilj->ij", blocks).ravel()

    # The signs of principal components are arbitrary, so the starts come from the dates' side.
    noise = np.random.default_rng(0).normal(size=(_RANDOM_STARTS, len(left), count))
    starts = [np.eye(size, count), *(left[:, :size].T @ noise)]
    fits = [minimize(loss, w.ravel(), jac=True, method="L-BFGS-B", tol=1e-12) for w in starts]
    basis = np.linalg.qr(min(fits, key=lambda fit: fit.fun).x.reshape(size, count))[0]
    slopes = np.linalg.lstsq(lagged(left[:, :size] @ basis, lags), changes[lags:])[0]
    effects = np.hstack(np.split(slopes, lags + 1))
    rotation = np.linalg.svd(effects, full_matrices=False)[0]
    return axes[:size].T / singular[:size] @ basis @ rotation


def dynamic_count(changes: np.ndarray, static: int, lags: int) -> int:
    """The fewest factors that, with their lags, do the work of `static` principal components.

    They may fall short by half of what the weakest of those explains.
    """
    recent = changes[lags:]
    spectrum = np.linalg.svd(recent, compute_uv=False) ** 2
    for count in range(-(-static // (lags + 1)), static):
        design = lagged(changes @ leading_weights(changes, count, static, lags), lags)
        explained = np.sum((design @ np.linalg.lstsq(design, recent)[0]) ** 2)
        if explained >= spectrum[:static].sum() - spectrum[static - 1] / 2:
            return count
    return static
