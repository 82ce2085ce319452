"""J, the variance of the score, from units that may be few or may be clusters.

The plain sum of outer products is too small where a unit pulls the estimate towards itself, and it
is noisy, which costs coverage too. Everything here is in whitened coordinates z, with x + basis z.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.special import chdtri, fdtri

from qml.bartlett import bartlett_sum
from qml.errors import listed
from qml.types import CovType
from qml.units import Grouping, totals

_FEWEST = 10  # units beyond the parameters, below which J says next to nothing
_FEW = 50  # units
_PER_PARAMETER = 10  # units for each parameter, below which leverage matters
_THIN = 10  # effective units behind one parameter
_FEW_CLUSTERS = 20
_MOST_LEVERAGE = 0.75
_STEP = 0.1  # of second differences, in standard errors


@dataclass(frozen=True, eq=False)
class Peak:
    """The likelihood about an optimum.

    Attributes
    ----------
    terms
        z -> the terms of the log-likelihood, or None if they have no second derivatives.
    scores
        Each term's gradient in z.
    information
        What J is if the model is true: the likelihood's negative Hessian in z.
    basis, labels
        Each coordinate of x as a row in z, and its name.
    """

    terms: Callable[[np.ndarray], np.ndarray] | None
    scores: np.ndarray
    information: np.ndarray
    basis: np.ndarray
    labels: Sequence[str]


@dataclass
class ScoreVariance:
    """J for "sandwich" and "hac", and what a reader must know about it.

    `doubt` says why the Hessian should stand in for it, if it should.
    """

    matrices: dict[CovType, np.ndarray]
    doubt: str = ""
    remarks: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def score_variance(
    peak: Peak, grouping: Grouping, lags: int | None, small_sample: bool
) -> ScoreVariance:
    """J from the units' scores. Without `small_sample` it is their plain sum of outer products."""
    scores = grouping.totals(peak.scores)
    found = ScoreVariance(_sums(scores, lags))
    if small_sample and scores.shape[1]:
        correct = _for_clusters if grouping.is_clustered else _for_few
        correct(found, peak, grouping, lags)
    if not grouping.is_clustered and is_singular(_with_prior(peak, found.matrices["sandwich"])):
        found.doubt = _too_few(len(scores))
    if scores.shape[1]:
        found.warnings += _rival_warnings(found, peak, grouping)
    return found


def is_singular(matrix: np.ndarray) -> bool:
    """For a matrix in whitened coordinates."""
    return bool(np.linalg.eigvalsh(matrix).min(initial=1.0) <= 1e-9)


def _too_few(count: int) -> str:
    return (
        f"The {count} independent unit(s) are too few or too alike to estimate the variance of "
        "the score"
    )


def _sums(scores: np.ndarray, lags: int | None) -> dict[CovType, np.ndarray]:
    return {"sandwich": scores.T @ scores, "hac": bartlett_sum(scores, lags)}


def _for_clusters(found: ScoreVariance, peak: Peak, grouping: Grouping, _: int | None) -> None:
    """The factor G / (G - 1) (N - 1) / (N - k) of statsmodels' clustered errors."""
    count, n, k = grouping.count, grouping.nobs, peak.scores.shape[1]
    found.matrices["sandwich"] *= count / (count - 1) * (n - 1) / max(n - k, 1)
    effective = np.array([_effective_units(peak, grouping, row) for row in peak.basis])
    thin = effective < min(_THIN / 2, count / 4)
    _lift(found, peak, thin)
    if count < _FEW_CLUSTERS:
        found.warnings.append(
            f"With only {count} clusters the errors are noisy and on average too small. Use "
            "conf_int() and the p-values, which allow for that by Student's t, and not 1.96 errors."
        )
    if thin.any():
        found.warnings.append(
            f"Only a few of the clusters inform {listed(_names(peak, thin))}, so clustering cannot "
            "measure their errors. They are at least the Hessian's, and may still be too small."
        )


def _for_few(found: ScoreVariance, peak: Peak, grouping: Grouping, lags: int | None) -> None:
    """Scores over 1 - leverage (HC3) or its root (HC2), as in MacKinnon and White (1985)."""
    scores = grouping.totals(peak.scores)
    count, k = scores.shape
    if count <= k:
        return
    if count < max(_FEW, _PER_PARAMETER * k):
        plain = found.matrices["sandwich"]
        remaining = 1 - _leverages(peak, grouping, scores)
        found.matrices = _sums(scores / remaining[:, None] ** (1 if count < _FEW else 0.5), lags)
        remark = f"With {count} units for {k} parameter(s), the sandwich is corrected for leverage"
        if count < _FEW:
            found.matrices = {
                kind: _at_least(matrix, peak.information) for kind, matrix in found.matrices.items()
            }
            found.remarks.append(f"{remark}, and is nowhere below the Hessian covariance.")
            if count - k < _FEWEST:
                _judge_fewest(found, peak, plain, count)
            return
        found.remarks.append(f"{remark}.")
    thin = _variances(peak, found.matrices["sandwich"]) < 0.8 * _variances(peak, peak.information)
    thin[thin] = [_effective_units(peak, grouping, row) < _THIN for row in peak.basis[thin]]
    if thin.any():
        _lift(found, peak, thin)
        found.remarks.append(
            f"Only a few units inform {listed(_names(peak, thin))}, so their errors are raised to "
            "the Hessian's."
        )


def _judge_fewest(found: ScoreVariance, peak: Peak, plain: np.ndarray, count: int) -> None:
    """The Hessian is the better estimate, unless the units speak against it."""
    df, expected = count - len(plain), _variances(peak, peak.information)
    chance = chdtri(df, 0.05 / len(plain)) / df
    if (_variances(peak, plain * count / df) > chance * expected).any():
        found.warnings.append(
            f"The data vary more than the model allows, and {count} units measure that poorly, so "
            "the errors may be too small. Give the model that dispersion, or find more units."
        )
    elif df < _FEWEST / 2 or (_variances(peak, found.matrices["sandwich"]) < 1.5 * expected).all():
        found.doubt = _too_few(count)


def _rival_warnings(found: ScoreVariance, peak: Peak, grouping: Grouping) -> list[str]:
    """Where another reading of the model gives errors that are wider beyond chance."""
    warnings = []
    ours = _variances(peak, peak.information if found.doubt else found.matrices["sandwich"])
    for argument, codes in grouping.rivals:
        scores = totals(codes, peak.scores)
        theirs = _variances(peak, scores.T @ scores)
        # A product of two variables has heavy tails, which halves the degrees of freedom.
        df = (len(scores) - 1) / 2, max(grouping.count - 1, _FEWEST) / 2
        wider = theirs > max(1.2**2, fdtri(*df, 1 - 0.005 / len(ours))) * ours
        if wider.any():
            ratio = np.sqrt(np.max(theirs[wider] / ours[wider]))
            warnings.append(
                f"The {grouping.words} were taken as independent, and they do not look so: the "
                f"errors of {listed(_names(peak, wider))} are up to {ratio:.1f} times as large "
                f"with {argument}."
            )
    return warnings


def _with_prior(peak: Peak, matrix: np.ndarray) -> np.ndarray:
    """The covariance that this J gives. The prior has what curvature the likelihood lacks."""
    return matrix + np.eye(len(matrix)) - peak.information


def _variances(peak: Peak, matrix: np.ndarray) -> np.ndarray:
    return np.sum(peak.basis @ _with_prior(peak, matrix) * peak.basis, axis=1)


def _names(peak: Peak, marks: np.ndarray) -> list[str]:
    return list(dict.fromkeys(peak.labels[i] for i in np.flatnonzero(marks).tolist()))


def _curvatures(peak: Peak, grouping: Grouping, direction: np.ndarray) -> np.ndarray:
    """Each unit's share of the curvature along a direction. Even shares if that is unknown."""
    even = np.full(grouping.count, 1 / grouping.count)
    if peak.terms is None or not direction.any():
        return even
    step = _STEP * direction / np.linalg.norm(direction)
    with np.errstate(invalid="ignore"):
        fall = 2 * peak.terms(0 * step) - peak.terms(step) - peak.terms(-step)
    return np.bincount(grouping.codes, fall) / _STEP**2 if np.isfinite(fall).all() else even


def _leverages(peak: Peak, grouping: Grouping, scores: np.ndarray) -> np.ndarray:
    """Each unit's share of the curvature along its own score. In a GLM that is the hat value."""
    if peak.terms is None:
        return np.full(len(scores), min(scores.shape[1] / len(scores), _MOST_LEVERAGE))
    shares = [_curvatures(peak, grouping, score)[i] for i, score in enumerate(scores)]
    return np.clip(shares, 0, _MOST_LEVERAGE)


def _effective_units(peak: Peak, grouping: Grouping, direction: np.ndarray) -> float:
    """The number of equal units that would concentrate the curvature as much."""
    shares = np.abs(_curvatures(peak, grouping, direction))
    return float(shares.sum() ** 2 / (shares @ shares)) if shares.sum() > 1e-6 else 0.0


def _at_least(matrix: np.ndarray, floor: np.ndarray) -> np.ndarray:
    excess, vectors = np.linalg.eigh(matrix - floor)
    return floor + vectors * np.maximum(excess, 0) @ vectors.T


def _lift(found: ScoreVariance, peak: Peak, marks: np.ndarray) -> None:
    """Raise the covariance of the marked coordinates to the Hessian's, and leave the others'."""
    if not marks.any():
        return
    rows = peak.basis / np.linalg.norm(peak.basis, axis=1, keepdims=True)
    own, back = rows[marks], np.linalg.pinv(rows)[:, marks]
    for kind, matrix in found.matrices.items():
        block = own @ matrix @ own.T
        lack = _at_least(block, own @ peak.information @ own.T) - block
        found.matrices[kind] = matrix + back @ lack @ back.T
