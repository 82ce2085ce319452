"""Numba kernels: the variance recursion with its adjoint, and recursive least squares."""

import numpy as np

from pmodels.core.ops import kernel


@kernel
def clustering_forward(
    squares: np.ndarray, observed: np.ndarray, shock: float, memory: float
) -> tuple[np.ndarray]:
    """g(1), ..., g(n + 1) of `filter.clustering`."""
    variance = np.ones(len(squares) + 1)
    for t in range(len(squares)):
        news = squares[t] if observed[t] else variance[t]
        variance[t + 1] = 1 + shock * (news - 1) + memory * (variance[t] - 1)
    return (variance,)


@kernel
def clustering_adjoint(
    squares: np.ndarray,
    observed: np.ndarray,
    shock: float,
    memory: float,
    variance: np.ndarray,
    cotangent: np.ndarray,
) -> tuple[np.ndarray, float, float]:
    """The gradients for `squares`, `shock` and `memory`."""
    d_squares, d_shock, d_memory = np.zeros(len(squares)), 0.0, 0.0
    carried = cotangent[-1]
    for t in range(len(squares) - 1, -1, -1):
        d_shock += carried * ((squares[t] if observed[t] else variance[t]) - 1)
        d_memory += carried * (variance[t] - 1)
        if observed[t]:
            d_squares[t] = carried * shock
        carried = cotangent[t] + carried * (memory if observed[t] else memory + shock)
    return d_squares, d_shock, d_memory


@kernel
def expanding_rss(rows: np.ndarray) -> np.ndarray:
    """The residual sum of squares of the last column on the others, over rows 1 to t, for each t.

    Each row is rotated into a triangular factor, which costs the same at every t and inverts
    nothing. The result is NaN until the regressors have full rank.
    """
    width = rows.shape[1] - 1
    triangle, norms = np.zeros((width, width + 1)), np.zeros(width)
    rss, total, rank = np.full(len(rows), np.nan), 0.0, 0
    for t in range(len(rows)):
        row = rows[t].copy()
        for k in range(width):
            norms[k] = np.hypot(norms[k], rows[t, k])
            if triangle[k, k] == 0:
                if abs(row[k]) <= 1e-13 * norms[k]:  # rounding error is not a new direction
                    continue
                rank += 1
            radius = np.hypot(triangle[k, k], row[k])
            cos, sin = triangle[k, k] / radius, row[k] / radius
            for j in range(k, width + 1):
                above = triangle[k, j]
                triangle[k, j], row[j] = cos * above + sin * row[j], cos * row[j] - sin * above
        total += row[width] ** 2
        if rank == width:
            rss[t] = total
    return rss
