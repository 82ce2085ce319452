"""The Gaussian likelihood of a random walk with drift plus an independent AR(k).

With a(L) the autoregression, a(L) (1 - L) y is a moving average, so its covariance is banded.
Working on the band is several times quicker than a general state-space filter, and lets the drift
and the scale be concentrated out, which leaves a small and well-behaved search.
"""

import numpy as np

from pmodels.bubbles.estimation.objectives import coefficients_at, coordinates_of
from pmodels.bubbles.estimation.search import allocations, autoregressive_roots


def local_level_loglik(y: np.ndarray, order: int) -> float:
    """The maximised log-likelihood, given the first `order` + 1 observations."""
    from scipy.optimize import minimize

    changes = np.diff(y)
    unit = changes.std()

    def loss(x: np.ndarray) -> float:
        return -concentrated_loglik(changes / unit, coefficients_at(x[1:].copy()), x[0])

    values = []
    for share, series in ((0.1, y), (0.6, changes)):
        phi, _ = next(allocations(autoregressive_roots(series, order), 0))
        bounds = [(0, 1)] + [(-3, 3)] * order
        values.append(-minimize(loss, np.r_[share, coordinates_of(phi)], bounds=bounds).fun)
    return max(values) - (len(changes) - order) * np.log(unit)


def concentrated_loglik(changes: np.ndarray, phi: np.ndarray, share: float) -> float:
    """The log-likelihood when the random walk has `share` of the two disturbances' variance."""
    from scipy.linalg import cho_solve_banded, cholesky_banded

    a, k = np.r_[1.0, -phi], len(phi)
    band = np.zeros(k + 2)
    band[: k + 1] = share * np.correlate(a, a, "full")[k:]
    band[:2] += (1 - share) * np.array([2.0, -1.0])
    filtered = np.convolve(changes, a, "valid")
    n = len(filtered)
    factor = cholesky_banded(np.repeat(band[:, None], n, axis=1), lower=True)
    columns = np.column_stack([filtered, np.ones(n)])
    gram = columns.T @ cho_solve_banded((factor, True), columns)
    variance = (gram[0, 0] - gram[0, 1] ** 2 / gram[1, 1]) / n
    return -n / 2 * (np.log(2 * np.pi * variance) + 1) - np.log(factor[0]).sum()
