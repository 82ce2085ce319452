"""The covariances of an estimate: the sandwich, and the others that its two parts give."""

from typing import get_args

import numpy as np

from qml.bartlett import bartlett_sum
from qml.errors import InputError, check_count
from qml.types import CovType

COV_TYPES: tuple[CovType, ...] = get_args(CovType)
AUTOCORRELATED = 1.5  # the ratio of a HAC error to a sandwich error that is worth a remark


def check_hac_lags(cov_type: CovType, hac_lags: int | None) -> int | None:
    """Return the lags, refusing any that the errors would not use."""
    if hac_lags is None:
        return None
    if cov_type != "hac":
        raise InputError(f'hac_lags= needs cov_type="hac"; the errors are now {cov_type!r}.')
    return check_count("hac_lags", hac_lags)


def sandwich(bread: np.ndarray, scores: np.ndarray, lags: int | None = 0) -> np.ndarray:
    """B J B', where date t moves the estimate by B scores[t], and J is the scores' Bartlett sum."""
    if len(bread) <= scores.shape[1]:  # no dearer, and a small variance keeps its digits
        return bartlett_sum(scores @ bread.T, lags)
    return bread @ bartlett_sum(scores, lags) @ bread.T


def covariances(
    root: np.ndarray, scores: np.ndarray, lags: int | None
) -> dict[CovType, np.ndarray]:
    """H^-1, H^-1 J H^-1, J^-1 and H^-1 J_hac H^-1. J^-1 is left out if J is singular.

    `root` times its transpose is H^-1, and `scores` are the derivatives along its columns.
    """
    found: dict[CovType, np.ndarray] = {
        "hessian": root @ root.T,
        "sandwich": sandwich(root, scores),
    }
    outer = scores.T @ scores
    if len(scores) > len(outer) and np.linalg.eigvalsh(outer).min(initial=1.0) > 1e-9:
        found["opg"] = root @ np.linalg.inv(outer) @ root.T
    return found | {"hac": sandwich(root, scores, lags)}
