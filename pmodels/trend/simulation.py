"""The model run forwards: many paths at once, each with its own parameters and last state."""

from collections.abc import Callable

import numpy as np

from pmodels.core.numerics.ops import kernel
from pmodels.core.numerics.volatility import Garch
from pmodels.trend.filter import System


def dense(ar: np.ndarray) -> np.ndarray:
    """VAR matrices as (..., p, k, k), also if they are held as diagonals."""
    return ar * np.eye(ar.shape[-2]) if ar.shape[-1] == 1 else ar


@kernel
def autoregress(shocks: np.ndarray, ar: np.ndarray) -> np.ndarray:
    """e(t) = A(1) e(t - 1) + ... + A(p) e(t - p) + u(t) from zeros, for ar of shape (p, k, k)."""
    path = shocks.copy()
    for t in range(len(path)):
        for j in range(min(len(ar), t)):
            for i in range(path.shape[1]):
                for m in range(path.shape[1]):
                    path[t, i] += ar[j, i, m] * path[t - 1 - j, m]
    return path


def continue_paths(
    system: System,
    past: np.ndarray,
    score: Callable[[np.ndarray], np.ndarray],
    shocks: np.ndarray,
    covariance: np.ndarray,
    ragged: np.ndarray,
    garch: Garch | None,
    factor: np.ndarray,
) -> np.ndarray:
    """y for each step of `shocks`, which has the axes step, set of parameters, path and series.

    `system`, `covariance` and `past` (the last p deviations, newest first) have a leading axis for
    the sets, and `system.start` is the trend at the first step. The first steps are the dates of
    `ragged`, the end of the sample after its last complete date. There the observed cells stay as
    they are and the others are drawn given them, so a gap widens the forecast as it should.

    `shocks` and `score` are at the unconditional scale, and `factor` is the first GARCH factor.
    """
    f, paths = system.start[:, None], np.empty_like(shocks)
    lagged = list(past.transpose(1, 0, 2)[:, :, None])
    for t, u in enumerate(shocks):
        level = system.mu[:, None] + f @ system.beta.mT
        expected = np.zeros_like(u)
        for ar, deviation in zip(system.ar.swapaxes(0, 1), lagged, strict=True):
            expected += deviation * ar.mT if ar.shape[-1] == 1 else deviation @ ar.mT
        scale = np.sqrt(factor)
        if t < len(ragged) and (seen := np.isfinite(ragged[t])).any():
            regression = np.linalg.solve(covariance[:, seen][..., seen], covariance[:, seen])
            u = u + ((ragged[t] - level - expected) / scale - u)[..., seen] @ regression
        moves, u = (scale * score(u)) @ system.gain.mT, scale * u
        if garch:
            factor = garch.step(factor, (u / system.sd[:, None]) ** 2)
        paths[t] = level + expected + u
        lagged = [expected + u, *lagged][: len(lagged)]
        f = f + system.omega[:, None] + moves
    return paths
