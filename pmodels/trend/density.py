"""The log density of each date's scored cells, normal or Student-t.

It is a graph for one date, and a kernel for many series, which factors each pattern once.
"""

import math
from collections.abc import Callable

import numpy as np
import pytensor.tensor as pt

from pmodels.core.numerics.kernels import BLOCK, cholesky, dot
from pmodels.core.numerics.ops import KernelOp, kernel, summed
from qml.types import Tensor

Precision = tuple[np.ndarray, float, int]
MOST_UNROLLED = 16
"""Series for which a density is part of the scan, whose code grows with their cube."""


def whitening(covariance: Tensor, marks: Tensor) -> tuple[Callable[[Tensor], Tensor], Tensor]:
    """For a normal law on the marked cells: the map to white noise, and the log density at 0."""
    # An unmarked cell becomes a unit variance of its own, which leaves the others as they are.
    identity, sd = np.eye(covariance.type.shape[0]), pt.sqrt(pt.diagonal(covariance))
    correlation = covariance / sd / sd[:, None]
    factor = pt.linalg.cholesky(pt.switch(marks[:, None] & marks, correlation, identity))
    constant = (
        -pt.log(pt.diagonal(factor).prod()) - (marks * pt.log(sd * math.sqrt(math.tau))).sum()
    )
    return lambda u: pt.linalg.solve_triangular(factor, marks / sd * u, lower=True), constant


def expected_given(correlation: Tensor, z: Tensor, seen: Tensor) -> Tensor:
    """E(z | its `seen` cells), for z with this correlation and zeros in its other cells."""
    identity = np.eye(correlation.type.shape[0])
    factor = pt.linalg.cholesky(pt.switch(seen[:, None] & seen, correlation, identity))
    return pt.switch(seen, z, (correlation * solved(factor, z)).sum(axis=1))


def solved(factor: Tensor, b: Tensor) -> Tensor:
    """(L L')^-1 b, for the lower triangular `factor` L."""
    half = pt.linalg.solve_triangular(factor, b, lower=True)
    return pt.linalg.solve_triangular(factor.T, half, lower=False)


def log_density(
    covariance: Tensor,
    nu: Tensor | None,
    u: Tensor,
    factors: Tensor | None,
    marks: Tensor | None = None,
) -> Tensor:
    """Of the marked cells of u, or of all. A Student-t law is scaled to have this covariance.

    Any `factors` multiply the variances, and leave the correlations as they are.
    """
    sizes = np.arange(u.type.shape[0] + 1.0)
    marks = pt.ones(len(sizes) - 1, dtype="bool") if marks is None else marks > 0
    whiten, constant = whitening(covariance, marks)
    if factors is not None:
        u = u / pt.sqrt(factors)
        constant -= pt.log(pt.switch(marks, factors, 1).prod()) / 2
    square, count = (whiten(u) ** 2).sum(), marks.sum()
    if nu is None:
        return constant - square / 2
    # For each count, so that no date calls the gamma function.
    tails = pt.gammaln((nu + sizes) / 2) - pt.gammaln(nu / 2) - sizes / 2 * pt.log(nu / 2 - 1)
    constant += (pt.eq(count, sizes) * tails).sum()
    return constant - (nu + count) / 2 * pt.log1p(square / (nu - 2))


@kernel
def masked_precision(covariance: np.ndarray, kept: np.ndarray) -> Precision:
    """Of the `kept` rows and columns: the inverse (padded with zeros), log determinant and size."""
    k, count = len(covariance), 0
    padded = np.zeros((k, k))
    for i in range(k):
        count += kept[i] > 0
        padded[i, i] = 1.0
        for j in range(k):
            if kept[i] > 0 and kept[j] > 0:
                padded[i, j] = covariance[i, j]
    factor, inverse, log_det = cholesky(padded), np.zeros((k, k)), 0.0
    for i in range(k):
        log_det += 2 * math.log(factor[i, i])
        for j in range(i + 1):
            total = 1.0 if i == j and kept[i] > 0 else 0.0
            for m in range(j, i):
                total -= factor[i, m] * inverse[m, j]
            inverse[i, j] = total / factor[i, i]
    for i in range(k):
        for j in range(k):
            padded[i, j] = 0.0
            for m in range(max(i, j), k):
                padded[i, j] += inverse[m, i] * inverse[m, j]
    return padded, log_det, count


@summed
def _precision_of(marks: np.ndarray, covariance: np.ndarray, whole: Precision) -> Precision:
    """`masked_precision`, which is `whole` for the many runs that miss no cell."""
    return whole if dot(marks, marks) == len(marks) else masked_precision(covariance, marks)


@summed
def _solve(
    solved: np.ndarray, precision: np.ndarray, errors: np.ndarray, begin: int, size: int
) -> None:
    """Fill in P u(t), for `size` dates from `begin`."""
    for i in range(len(errors)):
        row = solved[i, begin : begin + size]
        for j in range(len(errors)):
            weight = precision[i, j]
            for t in range(size):
                row[t] += weight * errors[j, np.uint64(begin + t)]


@summed
def _square(
    squares: np.ndarray, solved: np.ndarray, errors: np.ndarray, begin: int, size: int
) -> None:
    """Fill in u(t)' P u(t), for the same dates."""
    for t in range(size):
        squares[t] = 0.0
    for i in range(len(errors)):
        for t in range(size):
            squares[t] += solved[i, np.uint64(begin + t)] * errors[i, np.uint64(begin + t)]


@kernel
def density_forward(
    errors: np.ndarray, runs: np.ndarray, covariance: np.ndarray, nu: float
) -> tuple[np.ndarray, np.ndarray]:
    """One term for each date of `runs`, and P u(t). A Student-t law has this covariance too.

    `errors` is (k, T). A row of `runs` is (first date, last date + 1, a mark for each series):
    dates that score the same cells, and so share a precision matrix.
    """
    scored = 0
    for run in range(len(runs)):
        scored += int(runs[run, 1] - runs[run, 0])
    terms, row = np.empty(scored), 0
    solved, squares = np.zeros(errors.shape), np.empty(BLOCK)
    whole = masked_precision(covariance, np.ones(len(errors)))
    for run in range(len(runs)):
        precision, log_det, count = _precision_of(runs[run, 2:], covariance, whole)
        constant = -0.5 * (log_det + count * math.log(2 * math.pi))
        if nu < math.inf:
            constant += math.lgamma((nu + count) / 2) - math.lgamma(nu / 2)
            constant -= count / 2 * math.log((nu - 2) / 2)
        for begin in range(int(runs[run, 0]), int(runs[run, 1]), BLOCK):
            size = min(BLOCK, int(runs[run, 1]) - begin)
            _solve(solved, precision, errors, begin, size)
            _square(squares, solved, errors, begin, size)
            for t in range(size if nu < math.inf else 0):
                squares[t] = (nu + count) * math.log1p(squares[t] / (nu - 2))
            for t in range(size):
                terms[np.uint64(row + t)] = constant - squares[t] / 2
            row += size
    return terms, solved


@kernel
def density_adjoint(
    errors: np.ndarray,
    runs: np.ndarray,
    covariance: np.ndarray,
    nu: float,
    terms: np.ndarray,
    solved: np.ndarray,
    cotangent: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, float]:
    """The gradient in the errors, the covariance and nu."""
    (k, n), row = errors.shape, 0
    d_errors, d_covariance, d_nu = np.zeros((k, n)), np.zeros((k, k)), 0.0
    squares, weights = np.empty(BLOCK), np.empty(BLOCK)
    ones, whole = np.ones(BLOCK), masked_precision(covariance, np.ones(k))
    for run in range(len(runs)):
        precision, _, count = _precision_of(runs[run, 2:], covariance, whole)
        for begin in range(int(runs[run, 0]), int(runs[run, 1]), BLOCK):
            size = min(BLOCK, int(runs[run, 1]) - begin)
            for t in range(size):
                weights[t] = cotangent[np.uint64(row + t)]
            total, row = dot(weights[:size], ones), row + size
            if nu < math.inf:
                _square(squares, solved, errors, begin, size)
                digammas = _digamma((nu + count) / 2) - _digamma(nu / 2)
                d_nu += total * (digammas - count / (nu - 2)) / 2
                for t in range(size):
                    robust, ratio = (nu + count) / (nu - 2 + squares[t]), squares[t] / (nu - 2)
                    d_nu += weights[t] * (robust * ratio - math.log1p(ratio)) / 2
                    weights[t] *= robust
            for i in range(k):
                d_row = d_errors[i, begin : begin + size]
                for t in range(size):
                    d_row[t] = -weights[t] * solved[i, np.uint64(begin + t)]
                for j in range(i + 1):
                    product = dot(d_row, solved[j, begin:])
                    d_covariance[i, j] -= (product + total * precision[i, j]) / 2
                    d_covariance[j, i] = d_covariance[i, j]
    return d_errors, d_covariance, d_nu


@kernel
def _digamma(x: float) -> float:
    """By its asymptotic series at x + 20, which is exact to rounding. SciPy's cannot be cached."""
    total = 0.0
    for step in range(20):
        total -= 1 / (x + step)
    x += 20
    s = 1 / (x * x)
    return total + math.log(x) - 0.5 / x - s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s / 240)))


DENSITY = KernelOp(density_forward, (2, 2, 2, 0), (1, 2), adjoint=density_adjoint, wrt=(0, 2, 3))


def runs_of(marks: np.ndarray) -> np.ndarray:
    """The runs of equal rows in a boolean array, in the form that the kernels take."""
    starts = np.flatnonzero(np.r_[True, (marks[1:] != marks[:-1]).any(axis=1)])
    return np.column_stack([starts, np.r_[starts[1:], len(marks)], marks[starts]]).astype(float)
