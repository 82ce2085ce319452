"""Factorisations and solves on small arrays of scalar expressions."""

import math

import numpy as np

from qml.native.scalar import ONE, ZERO, Scalar, apply, select

_select = np.frompyfunc(select, 3, 1)


def identity(k: int) -> np.ndarray:
    """The identity matrix."""
    return np.where(np.eye(k), np.array(ONE), np.array(ZERO))


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """`np.dot` of vectors and matrices, empty ones too."""
    if not a.shape[-1]:
        return np.full(a.shape[:-1] + b.shape[1:], ZERO)
    return np.asarray(np.dot(a, b))


def cholesky(matrix: np.ndarray) -> np.ndarray:
    """The lower factor, from the lower triangle. It holds NaN unless that is positive definite."""
    factor = np.full(matrix.shape, ZERO)
    for j in range(len(matrix)):
        column = matrix[j:, j] - dot(factor[j:, :j], factor[j, :j])
        root = apply("sqrt", select(column[0] > 0, column[0], math.nan))
        factor[j, j], factor[j + 1 :, j] = root, column[1:] * np.array(1 / root)
    return factor


def solve_triangular(matrix: np.ndarray, b: np.ndarray, lower: bool, unit: bool) -> np.ndarray:
    """By substitution. If `unit`, the diagonal is taken to be ones."""
    if not lower:
        return solve_triangular(matrix[::-1, ::-1], b[::-1], True, unit)[::-1]
    x = b.copy()
    for i in range(len(matrix)):
        scale = np.array(ONE if unit else 1 / matrix[i, i])
        x[i : i + 1] = (b[i : i + 1] - dot(matrix[i : i + 1, :i], x[:i])) * scale
    return x


def solve(matrix: np.ndarray, b: np.ndarray) -> np.ndarray:
    """By Gaussian elimination."""
    k = len(matrix)
    rows, _ = eliminate(np.column_stack([matrix, b]))
    return solve_triangular(rows[:, :k], rows[:, k:], False, False).reshape(b.shape)


def eliminate(rows: np.ndarray) -> tuple[np.ndarray, Scalar]:
    """The rows made upper triangular, with partial pivoting, and the sign of their permutation."""
    rows, parity = rows.copy(), ONE
    for j in range(len(rows)):
        for i in range(j + 1, len(rows)):
            swap = abs(rows[i, j]) > abs(rows[j, j])
            rows[[j, i], j:] = _select(np.array(swap), rows[[i, j], j:], rows[[j, i], j:])
            parity = select(swap, -parity, parity)
        inverse = select(rows[j, j], 1 / rows[j, j], 0)  # a zero pivot leaves nothing to remove
        for i in range(j + 1, len(rows)):
            rows[i, j + 1 :] -= rows[j, j + 1 :] * np.array(rows[i, j] * inverse)
            rows[i, j] = ZERO
    return rows, parity
