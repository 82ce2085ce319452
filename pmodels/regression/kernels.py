"""Numba kernels: smooth paths, clustered noise, autoregression, recursive least squares."""

import numpy as np

from pmodels.core.numerics.ops import kernel


@kernel
def spline_forward(
    steps: np.ndarray, anchor: np.ndarray, position: np.ndarray
) -> tuple[np.ndarray]:
    """For each row of `steps`, the cubic B-spline whose coefficients are its running sums.

    The first coefficient is -(steps @ anchor). `position` counts knot intervals.
    """
    count = steps.shape[1]
    paths, levels = np.empty((len(steps), len(position))), np.empty(count + 1)
    for i in range(len(steps)):
        levels[0] = 0.0
        for k in range(count):
            levels[0] -= steps[i, k] * anchor[k]
        for k in range(count):
            levels[k + 1] = levels[k] + steps[i, k]
        for t in range(len(position)):
            k, a, b, c, d = _basis(position[t], count - 2)
            paths[i, t] = a * levels[k] + b * levels[k + 1] + c * levels[k + 2] + d * levels[k + 3]
    return (paths,)


@kernel
def spline_adjoint(
    steps: np.ndarray,
    anchor: np.ndarray,
    position: np.ndarray,
    paths: np.ndarray,
    cotangent: np.ndarray,
) -> tuple[np.ndarray]:
    """The gradient for `steps`."""
    count = steps.shape[1]
    d_steps = np.empty(steps.shape)
    for i in range(len(steps)):
        d_levels = np.zeros(count + 1)
        for t in range(len(position)):
            k, a, b, c, d = _basis(position[t], count - 2)
            d_levels[k] += a * cotangent[i, t]
            d_levels[k + 1] += b * cotangent[i, t]
            d_levels[k + 2] += c * cotangent[i, t]
            d_levels[k + 3] += d * cotangent[i, t]
        for k in range(count - 1, -1, -1):
            d_levels[k] += d_levels[k + 1]
        for k in range(count):
            d_steps[i, k] = d_levels[k + 1] - anchor[k] * d_levels[0]
    return (d_steps,)


@kernel
def _basis(position: float, intervals: int) -> tuple[int, float, float, float, float]:
    """The interval that holds `position`, and the four B-splines that are not zero there."""
    k = min(int(position), intervals - 1)
    u, sixth = position - k, 1 / 6
    first, second, last = (1 - u) ** 3 * sixth, 4 * sixth + u * u * (u / 2 - 1), u**3 * sixth
    return k, first, second, 1 - first - second - last, last


@kernel
def autoregress(
    drive: np.ndarray, phi: np.ndarray, given: np.ndarray, is_given: np.ndarray
) -> np.ndarray:
    """y(t) = drive(t) + sum of phi(t, j) y(t - j) in each row, but given(t) where `is_given`.

    phi has the axes row, date and lag; the first two may have length one. Values before the first
    date are zero. An explosive path stops at 1e100, short of overflow.
    """
    y = drive.copy()
    for i in range(len(y)):
        for t in range(y.shape[1]):
            if is_given[t]:
                y[i, t] = given[t]
                continue
            own = phi[min(i, len(phi) - 1), min(t, phi.shape[1] - 1)]
            for j in range(min(len(own), t)):
                y[i, t] += own[j] * y[i, t - 1 - j]
            if abs(y[i, t]) > 1e100:
                y[i, t] = np.copysign(1e100, y[i, t])
    return y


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
