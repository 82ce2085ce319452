"""The long-run variance of a persistent series."""

import numpy as np

from qml.bartlett import bartlett_sum

_LARGEST_ROOT = 0.97


def long_run_sum(x: np.ndarray) -> np.ndarray:
    """The variance of the sum of the rows of x, after Andrews and Monahan (1992).

    A VAR(1), x(t) = B x(t-1) + e(t), takes out most of the persistence; the Bartlett estimate S for
    e is then recoloured as (I - B)^-1 S (I - B)^-T. B's singular values are capped at 0.97, in
    coordinates where x has unit covariance, so that units play no part.
    """
    variances, vectors = np.linalg.eigh(np.atleast_2d(np.corrcoef(x, rowvar=False)))
    keep = variances > 1e-12
    root = x.std(axis=0)[:, None] * vectors[:, keep] * np.sqrt(variances[keep])
    white = (x / x.std(axis=0)) @ vectors[:, keep] / np.sqrt(variances[keep])

    left, singular, right = np.linalg.svd(np.linalg.lstsq(white[:-1], white[1:])[0].T)
    matrix = left * np.minimum(singular, _LARGEST_ROOT) @ right
    recolour = root @ np.linalg.inv(np.eye(len(matrix)) - matrix)
    return recolour @ bartlett_sum(white[1:] - white[:-1] @ matrix.T) @ recolour.T
