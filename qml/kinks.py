"""A likelihood with kinks, such as a Laplace law's in its location.

Its curvature is zero between the kinks and infinite on them, so Newton's methods stall and
differences mislead. BFGS with a weak line search still converges (Lewis and Overton 2013). The
curvature that the errors need is the average over a few standard errors (Powell 1991).
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import nnls

from qml.geometry import Geometry, examine
from qml.objective import Objective, differentiate
from qml.optimize import SAME_VALUE, Optimum

_SUSPECTS = 3  # coordinates that are searched before a likelihood is taken for smooth
_NEAR = 1e-3  # in standard errors: gradients this near the end count as its own
_CONVERGED = 2e-2


def is_suspect(geometry: Geometry) -> bool:
    """Whether the optimum is irregular, or far more sharply curved than its scores explain."""
    if geometry.failure or geometry.flat.size:
        return True
    return bool(np.linalg.eigvalsh(geometry.scores.T @ geometry.scores).min(initial=1.0) < 0.05)


def has_kinks(objective: Objective, x: np.ndarray) -> bool:
    """Searches the coordinates whose curvature agrees least with their scores."""
    scales = _scales(objective, x)
    usable = np.flatnonzero(scales)
    ratios = np.abs(np.diag(objective.curvature(x)))[usable] * scales[usable] ** 2
    order = usable[np.argsort(-np.abs(np.log(np.maximum(ratios, 1e-300))))]
    return any(_is_kinked(objective, x, i, scales[i]) for i in order[:_SUSPECTS])


def maximize_kinked(
    objective: Objective, starts: Sequence[np.ndarray], maxiter: int
) -> tuple[list[Optimum], Geometry] | None:
    """The distinct optima, best first, and the geometry of the best. None if that is smooth."""
    ends = sorted((_climb(objective, x, maxiter) for x in starts), key=lambda end: -end[0].value)
    (best, distance), optima = ends[0], [ends[0][0]]
    for end, short in ends[1:]:
        if short < _CONVERGED and optima[-1].value - end.value > SAME_VALUE:
            optima.append(end)
        elif best.value - end.value < 1e-6:
            distance = min(distance, short)
    scales = _scales(objective, best.x)
    kinked = [
        i for i in np.flatnonzero(scales).tolist() if _is_kinked(objective, best.x, i, scales[i])
    ]
    if not kinked:
        return None
    geometry = _examine(objective, best, kinked, scales)
    if distance > _CONVERGED:
        cause = "it ran out of iterations (raise maxiter)" if best.exhausted else "it stalled"
        geometry = replace(geometry, failure=f"{cause} on a likelihood that has kinks")
    return optima, geometry


def _scores(objective: Objective, x: np.ndarray, axes: np.ndarray) -> np.ndarray:
    try:
        return differentiate(lambda point: objective.evaluate(point)[2], x, axes)
    except np.linalg.LinAlgError:
        return np.full((1, axes.shape[1]), np.nan)


def _scales(objective: Objective, x: np.ndarray) -> np.ndarray:
    """Each coordinate's standard error by its scores alone, or 0 if it has none or is held."""
    scales = np.where(objective.free, 1e-2 * np.maximum(np.abs(x), 1.0), 0.0)
    for _ in range(2):
        active = np.flatnonzero(scales)
        with np.errstate(all="ignore"):
            found = scales[active] / np.linalg.norm(
                _scores(objective, x, np.diag(scales)[:, active]), axis=0
            )
        scales[active] = np.where(np.isfinite(found), found, 0.0)
        scales = np.where(objective.bounded, np.minimum(scales, 1.0), scales)
    return scales


def _is_kinked(objective: Objective, x: np.ndarray, i: int, scale: float) -> bool:
    """Bracket the peak along coordinate i, and halve towards where the slope falls most."""
    unit = scale * np.eye(1, len(x), i)[0]

    def slope(t: float) -> float:
        value, gradient = objective.value_and_gradient(x + t * unit)
        return float(gradient @ unit) if value > -np.inf else np.nan

    low, high = -0.7, 1.1  # uneven, so that no midpoint is x, which may lie on a kink
    for _ in range(3 if objective.bounded[i] and scale == 1 else 16):
        left, right = slope(low), slope(high)
        if not (left <= 0 or right >= 0):
            break
        low, high = low * (8 if left <= 0 else 1), high * (8 if right >= 0 else 1)
    else:
        return False
    # A smooth slope falls in proportion to the width, and so drops below this on the way.
    least, narrow = max(1e-4, 1e-7 * (left - right)), 1e-9 * (high - low)
    while left - right > least:
        middle = (low + high) / 2
        if high - low < min(narrow, 1e-9 * max(abs(x[i]), 1.0) / scale) or middle in (low, high):
            return True
        centre = slope(middle)
        if left - centre > centre - right:
            high, right = middle, centre
        else:
            low, left = middle, centre
    return False


def _whitening(objective: Objective, x: np.ndarray) -> np.ndarray:
    """Columns in which the scores' outer product is about the identity."""
    scales = _scales(objective, x)
    axes = np.diag(scales)[:, scales > 0]
    scores = np.nan_to_num(_scores(objective, x, axes), posinf=0, neginf=0)
    outer = scores.T @ scores + np.diag(objective.bounded[scales > 0] * scales[scales > 0] ** 2)
    sizes, vectors = np.linalg.eigh(outer)
    return axes @ vectors / np.sqrt(np.where(sizes > 1e-10, sizes, 1.0))


def _climb(objective: Objective, x: np.ndarray, maxiter: int) -> tuple[Optimum, float]:
    """BFGS, restarted until it rests. Also the length of the least gradient at the end."""
    best, shortest, rng = x, np.inf, np.random.default_rng(0)
    for attempt in range(12):
        before, basis = objective.value(best), _whitening(objective, best)
        # On a kink the gradient may point nowhere useful, so a restart first steps off it.
        x = best + basis @ rng.normal(0, 0.1, basis.shape[1]) if attempt else best
        x = x if objective.value(x) > -np.inf else best
        x, distance, iterations = _bfgs(objective, x, basis, maxiter)
        maxiter, gain = maxiter - iterations, objective.value(x) - before
        if gain > 1e-7 or (gain > -1e-7 and distance < shortest):
            best, shortest = x, distance
        if maxiter <= 0 or (shortest < _CONVERGED / 4 and gain < 1.0):
            break
    return Optimum(best, objective.value(best), exhausted=maxiter <= 0), shortest


def _bfgs(
    objective: Objective, origin: np.ndarray, basis: np.ndarray, maxiter: int
) -> tuple[np.ndarray, float, int]:
    seen: list[tuple[np.ndarray, np.ndarray]] = []

    def at(z: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = objective.value_and_gradient(origin + basis @ z)
        if value > -np.inf:
            seen.append((z, gradient @ basis))
        return value, gradient @ basis

    z, inverse, iterations = np.zeros(basis.shape[1]), np.eye(basis.shape[1]), 0
    value, gradient = at(z)
    while iterations < maxiter:
        iterations += 1
        direction = inverse @ gradient
        rise, low, high, t = gradient @ direction, 0.0, np.inf, 1.0
        if not rise > 1e-12:
            break
        for _ in range(60):  # until the value has risen and the slope has fallen
            new_value, new_gradient = at(z + t * direction)
            if not new_value > value + 1e-4 * t * rise:
                high = t
            elif new_gradient @ direction > 0.9 * rise:
                low = t
            else:
                break
            t = 2 * t if high == np.inf else (low + high) / 2
        else:
            z = z + low * direction
            break
        step, change = t * direction, gradient - new_gradient
        turn = np.eye(len(z)) - np.outer(step, change) / (step @ change)
        inverse = turn @ inverse @ turn.T + np.outer(step, step) / (step @ change)
        z, value, gradient = z + step, new_value, new_gradient
    near = np.array([g for point, g in seen if np.linalg.norm(point - z) < _NEAR])
    return origin + basis @ z, _least_mixture(near), iterations


def _least_mixture(gradients: np.ndarray) -> float:
    """The length of the shortest weighted average. At a peak, kinked or not, it is zero."""
    if not gradients.size:
        return np.inf
    system = np.vstack([gradients.T, np.ones(len(gradients))])
    weights = nnls(system, np.eye(len(system))[-1], maxiter=100 * max(system.shape))[0]
    return float(np.linalg.norm(weights @ gradients) / weights.sum())


def _examine(
    objective: Objective, optimum: Optimum, kinked: list[int], scales: np.ndarray
) -> Geometry:
    """The smooth coordinates as usual, joined with the average curvature of the others."""
    others = objective.free.copy()
    others[kinked] = False
    smooth = examine(Objective(objective.evaluate, objective.bounded, others), optimum)
    x, scale = smooth.x, np.where(others, smooth.scale, scales)
    axes = np.diag(scales)[:, kinked]
    scores = _scores(objective, x, axes)
    sizes, vectors = np.linalg.eigh(np.nan_to_num(scores.T @ scores))
    steps = axes @ vectors[:, sizes > 1e-10] / np.sqrt(sizes[sizes > 1e-10])
    if (found := _average_curvature(objective, x, steps)) is not None:
        steps, average = found
        columns = np.hstack([smooth.basis, steps])
        hessian, scores = objective.derivatives(x, columns)
        hessian[-len(average) :, -len(average) :] = average
        if np.isfinite(hessian).all() and np.linalg.eigvalsh(hessian).min() > 0:
            rotation = np.linalg.inv(np.linalg.cholesky(hessian)).T
            flat = np.hstack([smooth.flat, axes @ vectors[:, sizes <= 1e-10]])
            basis, scores = columns @ rotation, scores @ rotation
            return replace(
                smooth, basis=basis, scores=scores, flat=flat, scale=scale, kinked=kinked
            )
    return replace(smooth, flat=np.hstack([smooth.flat, axes]), scale=scale, kinked=kinked)


def _average_curvature(
    objective: Objective, x: np.ndarray, steps: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """Columns of one sandwich error, and the fall of the gradient over 2 n^(1/6) of them each way.

    For a median that is the width of Hall and Sheather (1988). None if no such columns exist,
    as when many observations are tied on the kink.
    """
    n = len(objective.evaluate(x)[2])
    width = min(2 * n ** (1 / 6), 0.6 * n**0.5)  # the second keeps a small sample's steps inside it
    for _ in range(20 if steps.size else 0):
        ends = [
            [objective.value_and_gradient(x + sign * width * step) for step in steps.T]
            for sign in (-1, 1)
        ]
        if any(value == -np.inf for side in ends for value, _ in side):
            width /= 2
            continue
        before, after = (np.array([gradient for _, gradient in side]) for side in ends)
        hessian = (before - after) @ steps / (2 * width)
        hessian = (hessian + hessian.T) / 2
        sizes, vectors = np.linalg.eigh(hessian)
        scores = _scores(objective, x, steps)
        least = 1e-3 * np.trace(scores.T @ scores) ** 0.5
        moves = scores @ (vectors / np.maximum(sizes, least) @ vectors.T)
        if not np.isfinite(moves).all():
            break
        variances, vectors = np.linalg.eigh(moves.T @ moves)
        if sizes.min() > least and np.abs(np.log(np.maximum(variances, 1e-300))).max() < 0.7:
            return steps, hessian
        steps = steps @ vectors * np.clip(variances, 1e-2, 1e2) ** 0.4
    return None
