"""The log density of each date's scored cells, normal or Student-t, with its adjoint."""

import math
from typing import Any

import numpy as np

from pmodels.core.kernels import cholesky, dot
from pmodels.core.ops import KernelOp, kernel, sized


@kernel
def masked_precision(covariance: np.ndarray, kept: np.ndarray) -> tuple[np.ndarray, float, int]:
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


@sized
def _solved(precision: np.ndarray, errors: np.ndarray, t: int, i: int, k: int) -> float:
    """Entry i of the precision times the errors of date t."""
    product = 0.0
    for j in range(k):
        product += precision[i, j] * errors[t, j]
    return product


@kernel
def density_forward(
    errors: np.ndarray, runs: np.ndarray, covariance: np.ndarray, nu: float
) -> tuple[np.ndarray]:
    """One term for each date of `runs`. A Student-t law is scaled to have this covariance.

    A row of `runs` is (first date, last date + 1, a mark for each series): dates that score the
    same cells, and so share a precision matrix.
    """
    k, inputs = errors.shape[1], (errors, runs, covariance, nu)
    return _forward(inputs, 2) if k == 2 else _forward(inputs, 3) if k == 3 else _forward(inputs, k)


@sized
def _forward(inputs: Any, k: int) -> tuple[np.ndarray]:
    (errors, runs, covariance, nu), size = inputs, 0
    for run in range(len(runs)):
        size += int(runs[run, 1] - runs[run, 0])
    terms, row = np.empty(size), 0
    for run in range(len(runs)):
        precision, log_det, count = masked_precision(covariance, runs[run, 2:])
        constant = -0.5 * (log_det + count * math.log(2 * math.pi))
        if nu < math.inf:
            constant += math.lgamma((nu + count) / 2) - math.lgamma(nu / 2)
            constant -= count / 2 * math.log((nu - 2) / 2)
        for t in range(np.uint64(runs[run, 0]), np.uint64(runs[run, 1])):
            square = 0.0
            for i in range(k):
                square += _solved(precision, errors, t, i, k) * errors[t, i]
            if nu < math.inf:
                square = (nu + count) * math.log1p(square / (nu - 2))
            terms[row] = constant - square / 2
            row += 1
    return (terms,)


@kernel
def density_adjoint(
    errors: np.ndarray,
    runs: np.ndarray,
    covariance: np.ndarray,
    nu: float,
    terms: np.ndarray,
    cotangent: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, float]:
    """The gradient in the errors, the covariance and nu."""
    k, inputs = errors.shape[1], (errors, runs, covariance, nu, cotangent)
    return _adjoint(inputs, 2) if k == 2 else _adjoint(inputs, 3) if k == 3 else _adjoint(inputs, k)


@sized
def _adjoint(inputs: Any, k: int) -> tuple[np.ndarray, np.ndarray, float]:
    errors, runs, covariance, nu, cotangent = inputs
    n = len(errors)
    d_errors, d_covariance, d_nu = np.zeros((n, k)), np.zeros((k, k)), 0.0
    solved, weighted, row = np.empty((k, n)), np.empty((k, n)), 0
    for run in range(len(runs)):
        precision, _, count = masked_precision(covariance, runs[run, 2:])
        first, size = np.uint64(runs[run, 0]), np.uint64(runs[run, 1] - runs[run, 0])
        total = 0.0
        for step in range(size):
            t, weight = first + step, cotangent[np.uint64(row) + step]
            total += weight
            if nu < math.inf:
                square = 0.0
                for i in range(k):
                    square += _solved(precision, errors, t, i, k) * errors[t, i]
                robust = (nu + count) / (nu - 2 + square)
                d_nu += weight * (robust * square / (nu - 2) - math.log1p(square / (nu - 2))) / 2
                weight *= robust
            for i in range(k):
                product = _solved(precision, errors, t, i, k)
                solved[i, step], weighted[i, step] = product, weight * product
                d_errors[t, i] = -weight * product
        row += int(size)
        for i in range(k):
            for j in range(i + 1):
                moment = dot(weighted[i, :size], solved[j, :size]) - total * precision[i, j]
                d_covariance[j, i] = d_covariance[i, j] = d_covariance[i, j] + moment / 2
        if nu < math.inf:
            d_nu += total * (_digamma((nu + count) / 2) - _digamma(nu / 2) - count / (nu - 2)) / 2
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


DENSITY = KernelOp(density_forward, (2, 2, 2, 0), (1,), adjoint=density_adjoint, wrt=(0, 2, 3))


def runs_of(marks: np.ndarray) -> np.ndarray:
    """The runs of equal rows in a boolean array, in the form that the kernels take."""
    starts = np.flatnonzero(np.r_[True, (marks[1:] != marks[:-1]).any(axis=1)])
    return np.column_stack([starts, np.r_[starts[1:], len(marks)], marks[starts]]).astype(float)
