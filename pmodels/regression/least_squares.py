"""Least squares: in closed form, by a search in one dimension, and from many starts."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pmodels.regression.kernels import expanding_rss

Errors = Callable[[np.ndarray], np.ndarray]
"""theta -> the residuals."""

# Uneven, so that no point is 0, where the power is a constant.
_EXPONENTS = np.r_[-16, -8, -4, np.arange(-2.125, 4, 0.25), 4.5, 5.5, 7, 10, 16]


@dataclass(frozen=True)
class LinearFit:
    """Ordinary least squares. `orthonormal` is design @ `root`, so (Z'Z)^-1 is root @ root'."""

    coef: np.ndarray
    residuals: np.ndarray
    orthonormal: np.ndarray
    root: np.ndarray

    def spread_over(self, observed: np.ndarray) -> "LinearFit":
        """With a row for each date, and zeros at those that are not `observed`."""
        residuals, orthonormal = np.zeros(len(observed)), np.zeros((len(observed), len(self.root)))
        residuals[observed], orthonormal[observed] = self.residuals, self.orthonormal
        return LinearFit(self.coef, residuals, orthonormal, self.root)


def linear_fit(y: np.ndarray, design: np.ndarray) -> LinearFit:
    """Solve by QR. If the first column is all ones the others are centred, which saves digits."""
    width = design.shape[1]
    shift, level = np.eye(width), 0.0
    if width and (design[:, 0] == 1).all():
        shift[0, 1:], level = -design[:, 1:].mean(axis=0), y.mean()
        design = design + np.r_[0.0, shift[0, 1:]]
    orthonormal, triangle = np.linalg.qr(design)
    root = shift @ np.linalg.inv(triangle)
    projection = (y - level) @ orthonormal
    coef = root @ projection
    coef[:1] += level
    return LinearFit(coef, y - level - orthonormal @ projection, orthonormal, root)


def power_minima(y: np.ndarray, x: np.ndarray) -> list[tuple[float, float, float]]:
    """The local minimisers (a, b, c) of the squares of y - a - b |x|^c, best first.

    Given c the rest is linear, so c is searched alone: on a grid, and then within each dip.
    """
    from scipy.optimize import minimize_scalar

    with np.errstate(divide="ignore"):
        logs = np.log(np.abs(x))
    grid = _EXPONENTS if x.all() else np.r_[1e-3, _EXPONENTS[_EXPONENTS > 0]]
    top, level = logs.max(), y.mean()
    logs, centred = logs - top, y - level

    def line(exponent: float) -> tuple[float, float, float]:
        power = np.exp(exponent * logs)
        mean = power.sum() / len(power)
        power -= mean
        slope = (power @ centred) / (power @ power)
        errors = centred - slope * power
        return errors @ errors, level - slope * mean, slope * np.exp(-exponent * top)

    with np.errstate(all="ignore"):
        powers = np.exp(np.outer(grid, logs))
        powers -= powers.mean(axis=1, keepdims=True)
        explained = (powers @ centred) ** 2 / np.einsum("ij,ij->i", powers, powers)
        padded = np.r_[-1.0, np.nan_to_num(explained, nan=-1.0, posinf=-1.0), -1.0]
        ends = []
        for i in np.flatnonzero((padded[1:-1] > padded[:-2]) & (padded[1:-1] >= padded[2:])):
            bounds = grid[max(i - 1, 0)], grid[min(i + 1, len(grid) - 1)]
            best = minimize_scalar(lambda c: line(c)[0], bounds=bounds, options={"xatol": 1e-9}).x
            ends.append((*line(best), best))
    return [end[1:] for end in sorted(ends)]


def power_curve_minima(y: np.ndarray, x: np.ndarray) -> list[float]:
    """The one or two local minimisers of the squares of y - (x + theta)^2, best first."""
    rough = -x.mean()
    steps, curvature = _quartic_stationary_points(y, x + rough, slice(-1, None))[:2]
    minima = np.unique(rough + steps[curvature >= 0])
    return sorted(minima.tolist(), key=lambda theta: np.sum((y - (x + theta) ** 2) ** 2))


def power_curve_rss(y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The global minimum of those squares over rows 1 to t, for each t, in linear time."""
    # About the full-sample estimate the terms of the quartic are small, so none cancel.
    shifted = x + power_curve_minima(y, x)[0]
    return _quartic_stationary_points(y, shifted, slice(None))[2].min(axis=1)


def _quartic_stationary_points(
    y: np.ndarray, w: np.ndarray, ends: slice
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For Q(d) = sum of (y - (w + d)^2)^2 up to each of `ends`: the roots d of Q', Q''(d), Q(d).

    A complex root is replaced by its real part, with Q'' set to -1.
    """
    e = y - w**2
    terms = [e**2, -4 * e * w, 4 * w**2 - 2 * e, 4 * w, np.ones_like(w)]
    c0, c1, c2, c3, c4 = np.cumsum(terms, axis=1)[:, ends, None]
    companion = np.zeros((len(c0), 3, 3))
    companion[:, 0] = -np.hstack([3 * c3, 2 * c2, c1]) / (4 * c4)
    companion[:, 1, 0] = companion[:, 2, 1] = 1
    roots = np.linalg.eigvals(companion)
    d = roots.real
    curvature = np.where(roots.imag == 0, 2 * c2 + d * (6 * c3 + 12 * c4 * d), -1.0)
    return d, curvature, c0 + d * (c1 + d * (c2 + d * (c3 + d * c4)))


def scattered_minima(
    errors: Errors, first: np.ndarray, free: np.ndarray, count: int
) -> list[np.ndarray]:
    """The distinct ends of descents from `first` and from points about it, best first.

    The other points vary each free element's size a hundredfold, and its sign. They are the same
    on every call.
    """
    rng = np.random.default_rng(0)
    sizes = np.where(first == 0, 1.0, np.abs(first)) * 10 ** rng.uniform(-1, 1, (count, len(first)))
    starts = np.where(free, first + sizes * rng.standard_normal(sizes.shape), first)
    usable = [x for x in [first, *starts[1:]] if np.isfinite(errors(x)).all()]
    ends = [descend(errors, x, free) for x in usable]
    if not ends:
        return []
    # Of equally good ends the earliest wins, so that a symmetric model stays near `first`.
    least = min(rss for rss, _ in ends)
    ends.sort(key=lambda end: end[0] if end[0] > least * (1 + 1e-7) else 0.0)
    kept = ends[:1]
    for end in ends[1:]:
        if end[0] > kept[-1][0] * (1 + 1e-6):
            kept.append(end)
    # An end with e^100 times less likelihood is a plateau, and no rival.
    limit = kept[0][0] * np.exp(200 / len(errors(first)))
    return [theta for rss, theta in kept if rss <= limit]


def descend(
    errors: Errors, theta: np.ndarray, free: np.ndarray, rows: int | None = None
) -> tuple[float, np.ndarray]:
    """Levenberg-Marquardt in the `free` elements, on the first `rows`: the least squares, theta."""
    from scipy.optimize import leastsq

    theta = theta.copy()

    def residuals(x: np.ndarray) -> np.ndarray:
        theta[free] = x
        values = errors(theta)[:rows]
        return np.where(np.abs(values) < 1e100, values, 1e100)  # a step into NaN is refused

    x = theta[free]
    if free.any():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # it returns its best point regardless
            x = leastsq(residuals, x, ftol=1e-10, xtol=1e-10, maxfev=100 * (len(x) + 1))[0]
    final = residuals(x)
    return float(final @ final), theta


def warm_started_rss(errors: Errors, theta: np.ndarray, free: np.ndarray) -> np.ndarray:
    """The least squares over rows 1 to t, for each t, where `theta` is the fit to all rows.

    Each fit starts from that of one row more. It is NaN while the gradient of the regression
    function lacks full rank.
    """
    rows = np.column_stack([_jacobian(errors, theta)[:, free], errors(theta)])
    rss = expanding_rss(np.ascontiguousarray(rows))
    for t in np.flatnonzero(~np.isnan(rss))[::-1]:
        rss[t], theta = descend(errors, theta, free, t + 1)
    return rss


def unit_errors(errors: Errors, theta: np.ndarray) -> np.ndarray:
    """Each element's standard error from one average row of unit variance; NaN if there is none."""
    jacobian = _jacobian(errors, theta)
    norms = np.linalg.norm(jacobian, axis=0)
    known, result = (norms > 0) & (norms < np.inf), np.full(len(theta), np.nan)
    _, values, right = np.linalg.svd(jacobian[:, known] / norms[known], full_matrices=False)
    spread = np.linalg.norm(right.T / values.clip(1e-12), axis=1)
    result[known] = np.where(spread < 1e6, spread, np.nan) * len(jacobian) ** 0.5 / norms[known]
    return result


def _jacobian(errors: Errors, theta: np.ndarray) -> np.ndarray:
    steps = 1e-6 * np.where(theta == 0, 1.0, np.abs(theta))
    with np.errstate(invalid="ignore"):
        differences = [errors(theta + step) - errors(theta - step) for step in np.diag(steps)]
    return np.column_stack(differences) / (2 * steps)
