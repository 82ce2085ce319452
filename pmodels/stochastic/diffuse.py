"""The exact diffuse start of random walks, which depends on the regressors alone."""

from typing import NamedTuple

import numpy as np

from pmodels.core.numerics.statistics import root_mean_square

_NEGLIGIBLE = 1e-10


class DiffuseStart(NamedTuple):
    """Each walk uses up one observation, which tells where it is and so has no density.

    Attributes
    ----------
    gains
        By date and walk, the filter's gain on those dates, and zero on all others.
    is_blind
        Marks the dates on which y has no prediction yet.
    is_unknown
        By date and walk, whether the data up to that date leave the walk's level open.
    """

    gains: np.ndarray
    is_blind: np.ndarray
    is_unknown: np.ndarray


def diffuse_start(z: np.ndarray, observed: np.ndarray) -> DiffuseStart:
    """For the walks whose regressors are the columns of z, which is finite."""
    scale = root_mean_square(z[observed])
    start = DiffuseStart(np.zeros(z.shape), np.zeros(len(z), bool), np.zeros(z.shape, bool))
    basis = np.eye(z.shape[1])  # of the levels that are still open
    for t, row in enumerate(z / scale):
        if not basis.size:
            break
        reach = row @ basis
        start.is_blind[t] = reach @ reach > _NEGLIGIBLE
        if start.is_blind[t] and observed[t]:
            start.gains[t] = basis @ reach / (reach @ reach) / scale
            basis = basis @ np.linalg.svd(reach[None])[2][1:].T
        start.is_unknown[t] = np.sum(basis**2, axis=1) > _NEGLIGIBLE
    return start
