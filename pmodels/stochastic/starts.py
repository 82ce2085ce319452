"""Starting values by the method of moments.

The likelihood can have several peaks, mostly because a persistent movement may be credited to any
of the processes. So the moment estimate is followed by a start that credits it to all alike, and by
starts that each credit it to one. Random walks start both slow and fast.
"""

import numpy as np
from scipy.optimize import nnls

from pmodels.core.spec.constraints import POLYNOMIALS
from pmodels.stochastic.layout import Layout, Parameters

Array = np.ndarray
_PERSISTENT = 0.9
_DISTINCT = 0.25  # a start nearer than this to an earlier one is not worth trying


def least_squares(y: Array, design: Array) -> tuple[Array, Array]:
    """Coefficients and residuals, which are NaN in gaps."""
    observed = ~np.isnan(y + design.sum(axis=1))
    lengths = np.linalg.norm(design[observed], axis=0)
    beta = np.linalg.lstsq(design[observed] / lengths, y[observed], rcond=1e-15)[0] / lengths
    return beta, y - design @ beta


def moment_starts(layout: Layout, beta: Array, residuals: Array, z: Array) -> list[Parameters]:
    """Starts from least-squares coefficients and residuals (NaN in gaps), the likeliest first."""
    observed = ~np.isnan(residuals)
    squares = z[observed] ** 2
    typical = squares.mean(axis=0)
    shares = nnls(squares / typical, residuals[observed] ** 2)[0]
    # Every process starts with some variance: at zero its gradient would vanish.
    variances = np.maximum(shares, np.nanmean(residuals**2) / (5 * len(shares))) / typical

    spread = np.sqrt(z**2 @ variances)
    e, x = np.nan_to_num(residuals / spread), z * np.sqrt(variances) / spread[:, None]
    x = np.where(observed[:, None], x, 0.0)
    longest = max(x.p for x in layout.orders)
    correlations, pooled = np.ones((longest + 1, len(variances))), np.ones(longest + 1)
    for r in range(1, longest + 1):
        products, target = x[r:] * x[:-r], e[r:] * e[:-r]
        correlations[r] = np.linalg.lstsq(products, target)[0]
        pooled[r] = np.linalg.lstsq(products.sum(axis=1)[:, None], target)[0][0]

    lags = [x.p for x in layout.orders]
    phis = [np.concatenate([_yule_walker(correlations[: p + 1, j]) for j, p in enumerate(lags)])]
    others = []
    if np.count_nonzero(lags) > 1:
        others.append(np.concatenate([_yule_walker(pooled[: p + 1]) for p in lags]))
    if len(lags) > 1:
        firsts = np.cumsum([0, *lags[:-1]])[np.nonzero(lags)]
        others += [_PERSISTENT * np.eye(1, sum(lags), first)[0] for first in firsts]
    for phi in others:
        if all(np.abs(phi - known).max() > _DISTINCT for known in phis):
            phis.append(phi)
    theta = np.zeros(sum(x.q for x in layout.orders))
    is_walk = np.array([x.is_walk for x in layout.orders])
    # Over n dates a walk's variance about its own mean is n / 6 times that of a step.
    speeds = [6 / observed.sum(), 0.3] if is_walk.any() else [1.0]
    sds = [np.sqrt(variances * np.where(is_walk, speed, 1.0)) for speed in speeds]
    return [Parameters(beta, phi, theta, sd) for sd in sds for phi in phis]


def _yule_walker(correlations: Array) -> Array:
    """Levinson's recursion, with each partial autocorrelation kept well inside (-1, 1)."""
    phi, partials = np.zeros(0), np.zeros(0)
    for r in range(1, len(correlations)):
        unexplained = correlations[r] - phi @ correlations[r - 1 : 0 : -1]
        partial = np.clip(unexplained / np.prod(1 - partials**2), -_PERSISTENT, _PERSISTENT)
        partials = np.append(partials, partial)
        (phi,) = POLYNOMIALS.run(partials, np.array([r]))
    return phi
