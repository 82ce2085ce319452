"""The mass of each mode, by bridge sampling (Meng and Wong 1996)."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, softmax

from pmodels.core.inference.modes import Mode
from qml.objective import Objective

_MOST_PROPOSALS = 2000
_BATCHES = 5  # in each chain, for the variance of a mean


def log_mass(
    objective: Objective, mode: Mode, u: np.ndarray, heights: np.ndarray, rng: np.random.Generator
) -> tuple[float, float]:
    """The log of the density's integral Z, and its standard error.

    `u` are chains of draws, at which the log density is `heights`. A normal law q is fitted to
    their first halves. With w = p / (Z q), Z makes the mean of w / (1 + w) over draws from q equal
    to that of 1 / (1 + w) over the second halves.
    """
    half, size = u.shape[1] // 2, u.shape[2]
    z = np.linalg.solve(mode.basis, (u - mode.centre).reshape(-1, size).T).T.reshape(u.shape)
    early = z[:, :half].reshape(-1, size)
    mean = early.mean(axis=0)
    # Shrunk towards the sampler's metric, since a short run has few draws for each dimension.
    scatter = (early - mean).T @ (early - mean) + size * np.eye(size)
    factor = np.linalg.cholesky(scatter / (len(early) + size))
    constant = np.linalg.slogdet(mode.basis @ factor)[1] + size * np.log(2 * np.pi) / 2

    normals = rng.standard_normal((min(len(early), _MOST_PROPOSALS), size))
    proposals = mode.centre + (mean + normals @ factor.T) @ mode.basis.T
    theirs = np.array([objective.value(x) for x in proposals]) + np.sum(normals**2, axis=1) / 2
    late = (z[:, half:] - mean) @ np.linalg.inv(factor).T
    ours = heights[:, half:] + np.sum(late**2, axis=2) / 2

    def imbalance(log_z: float) -> float:
        return float(expit(theirs - log_z).mean() - expit(log_z - ours).mean())

    low, high = ours.min() - 50, max(ours.max(), theirs.max()) + 50
    if imbalance(low) <= 0:  # no proposal has any density
        return float(np.median(ours) + constant), np.inf
    log_z = brentq(imbalance, low, high)
    proposed, drawn = expit(theirs - log_z), expit(log_z - ours)
    pieces = np.array_split(drawn, min(_BATCHES, drawn.shape[1]), axis=1)
    batches = np.concatenate([piece.mean(axis=1) for piece in pieces])
    variance = proposed.var() / len(proposed) + batches.var(ddof=1) / len(batches)
    return float(log_z + constant), float(np.sqrt(variance) / max(drawn.mean(), 1e-300))


def shares(masses: Sequence[tuple[float, float]]) -> tuple[np.ndarray, np.ndarray]:
    """The weights that log masses with standard errors give, and the weights' standard errors."""
    logs, errors = np.array(masses).T
    weights = softmax(logs)
    slopes = np.diag(weights) - np.outer(weights, weights)
    return weights, np.linalg.norm(slopes * np.minimum(errors, 1e3), axis=1)
