"""Scores by date for the frequency-domain objectives, from which their sandwich errors follow.

The windows overlap, so their scores are strongly autocorrelated and make a poor estimate of the
score's variance W. But each score is a linear or quadratic form S in u,
and therefore splits exactly into the revisions E[S | t] - E[S | t - 1] of its Gaussian
prediction. They add up to the score whatever the true law of u. They are uncorrelated if u is
Gaussian and nearly so otherwise, so a short Bartlett sum estimates W, with no cumulants to fit.
"""

import numpy as np

from pmodels.stochastic.smoother import StateSpace
from pmodels.stochastic.whittle import PRODUCTS, frequency_grid
from pmodels.stochastic.window_kernels import pair_weights, revisions

Array = np.ndarray


def date_scores(space: StateSpace, u: Array, d_mean: Array, d_autocov: Array) -> Array:
    """Each date's share (rows) of the objective's derivative along some directions (columns).

    Along direction i, X beta changes at the rate `d_mean[i]`, and c(j, r), over the window's lags,
    at the rate `d_autocov[i]`. NaN in u marks a gap.
    """
    n, m = len(u), d_autocov.shape[2]
    observed = ~np.isnan(u)
    run = space.filter(u)
    u, z, loadings = np.nan_to_num(u), space.z.T * observed, space.loadings * observed[:, None]
    states, gains = run.states.copy(), run.gains @ space.transition.T
    cosines, weights = frequency_grid(m)
    expected = PRODUCTS.run(z, space.autocovariances(m))[0] @ cosines
    occupied = np.convolve(observed, np.ones(m), "valid") > 0
    inverse = np.divide(1, expected, out=np.zeros_like(expected), where=occupied[:, None])

    def band(by_frequency: Array) -> Array:
        """The coefficients of u(s) u(s + r) in half the sum of by_frequency times I."""
        return pair_weights(by_frequency * weights / 2 @ cosines.T)

    precision = band(inverse)
    scores = np.empty((n, len(d_mean)))
    for i, (mean, cov) in enumerate(zip(d_mean * observed, d_autocov, strict=True)):
        linear = np.zeros(n)
        for r in range(m):
            linear[r:] += precision[: n - r, r] * mean[: n - r]
            linear[: n - r] += precision[: n - r, r] * mean[r:]
        quadratic = band(PRODUCTS.run(z, cov)[0] @ cosines * inverse**2)
        slope, curvature = revisions(
            quadratic, linear, u, loadings, space.transition, states, gains
        )
        scores[:, i] = slope * run.innovations + curvature * (run.innovations**2 - run.variance)
    return scores * observed[:, None]
