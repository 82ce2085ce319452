"""Covariances of the estimate, from scores in coordinates where the negative Hessian is I."""

import numpy as np

from qml.errors import InputError, check_count

COV_TYPES = ("sandwich", "hessian", "opg", "hac")
AUTOCORRELATED = 1.5  # the ratio of a HAC error to a sandwich error that is worth a remark


def check_hac_lags(cov_type: str, hac_lags: int | None) -> int | None:
    """Return the lags, refusing any that the errors would not use."""
    if hac_lags is None:
        return None
    if cov_type != "hac":
        raise InputError(f'hac_lags= needs cov_type="hac"; the errors are now {cov_type!r}.')
    return check_count("hac_lags", hac_lags)


def whitened_covariances(scores: np.ndarray, lags: int | None) -> dict[str, np.ndarray]:
    """H^-1 J H^-1, H^-1, J^-1 and H^-1 J_hac H^-1, where H = I and J sums the scores' squares.

    Those that need J are left out if there are too few observations to estimate it.
    """
    outer = scores.T @ scores
    covariances = {"hessian": np.eye(len(outer))}
    if len(scores) > len(outer) and np.linalg.eigvalsh(outer).min(initial=1.0) > 1e-9:
        covariances["sandwich"] = outer
        covariances["opg"] = np.linalg.inv(outer)
        covariances["hac"] = bartlett_sum(scores, lags)
    return covariances


def bartlett_sum(scores: np.ndarray, lags: int | None = None) -> np.ndarray:
    """G_0 + sum over j = 1..L of (1 - j / (L + 1)) (G_j + G_j'), with G_j = sum of s_t s_(t-j)'.

    L defaults to `newey_west_lags`.
    """
    lags = newey_west_lags(len(scores)) if lags is None else lags
    total = scores.T @ scores
    for lag in range(1, min(lags, len(scores) - 1) + 1):
        products = scores[lag:].T @ scores[:-lag]
        total += (1 - lag / (lags + 1)) * (products + products.T)
    return total


def newey_west_lags(n: int) -> int:
    """floor(4 (n / 100)^(2/9)), the rule of Newey and West (1994)."""
    return int(4 * (n / 100) ** (2 / 9))
