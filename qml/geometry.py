"""The shape of the objective at an optimum: which directions are regular, and is it a maximum?"""

from dataclasses import dataclass, field

import numpy as np

from qml.objective import Objective
from qml.optimize import FAR_MOVES, Optimum, is_flat, probe

_WEAK = 1e-4  # eigenvalues of the Hessian's correlation form below this are examined one by one
_CONVERGED = 1e-2  # the longest remaining Newton step, in standard errors


@dataclass(frozen=True)
class Geometry:
    """An optimum, split into regular directions and the rest.

    Attributes
    ----------
    basis
        Columns that span the regular directions, with the negative Hessian the identity in them.
    scores
        Each observation's score in that basis.
    boundary
        The coordinates that ran to an edge.
    flat
        Columns along which the objective has no regular peak.
    scale
        The scale of each coordinate, for judging what a flat direction touches.
    failure
        Why this is not a maximum, or "" if it is one.
    kinked
        The coordinates in which the objective has kinks, so that its curvature is an average.
    """

    x: np.ndarray
    basis: np.ndarray
    scores: np.ndarray
    boundary: list[int]
    flat: np.ndarray
    scale: np.ndarray
    failure: str
    kinked: list[int] = field(default_factory=list)


def examine(objective: Objective, optimum: Optimum) -> Geometry:
    """Classify the directions at `optimum`, and finish with a Newton step."""
    x, value = optimum.x, optimum.value
    curvature = np.diag(objective.curvature(x))
    scale = np.abs(np.where(curvature != 0, curvature, 1.0)) ** -0.5
    axes = np.diag(scale)

    regular: list[int] = []
    boundary: list[int] = []
    flat: list[int] = []
    for i in np.flatnonzero(objective.free).tolist():
        if objective.bounded[i] and scale[i] > 0.5 and is_flat(objective, x, value, i):
            values = probe(objective, x, i, FAR_MOVES)
            matters = np.ptp(np.append(values[values > -np.inf], value)) > 1e-3
            (boundary if matters else flat).append(i)
        elif curvature[i] and (
            objective.bounded[i] or _is_quadratic(objective, x, value, axes[i], curvature[i] > 0)
        ):
            regular.append(i)
        else:
            flat.append(i)
    scale[flat] = np.maximum(scale[flat], np.abs(x[flat]))
    scale = np.where(objective.bounded, np.minimum(scale, 1.0), scale)
    flat_axes = np.diag(scale)[:, flat]

    basis, scores, ridges, failure = _whiten(objective, x, value, axes[:, regular])
    gradient = objective.value_and_gradient(x)[1]
    step = gradient @ basis
    distance = np.linalg.norm([*step, *(gradient @ axes[:, flat])])
    if distance > _CONVERGED:
        cause = "it ran out of iterations (raise maxiter)" if optimum.exhausted else "it stalled"
        way = f"{distance:.2g} standard errors" if distance < 100 else "far"
        failure = f"{cause}, {way} short of where the gradient vanishes"
    elif not failure and objective.value(x + basis @ step) > value - 1e-9:
        x = x + basis @ step
    return Geometry(x, basis, scores, boundary, np.hstack([flat_axes, ridges]), scale, failure)


def _whiten(
    objective: Objective, x: np.ndarray, value: float, axes: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, str]:
    """The basis and scores of the regular directions, the other directions, and any failure."""
    hessian, scores = objective.derivatives(x, axes)
    if not (np.isfinite(hessian).all() and np.isfinite(scores).all()):
        failure = "it stopped at the edge of the region where the likelihood is defined"
        return axes[:, :0], scores[:, :0], axes, failure

    eigenvalues, vectors = np.linalg.eigh(hessian)
    directions = axes @ vectors
    keep = np.array(
        [
            size > _WEAK or (size > 0 and _is_quadratic(objective, x, value, direction / size**0.5))
            for size, direction in zip(eigenvalues, directions.T, strict=True)
        ],
        dtype=bool,
    )
    rotation = vectors[:, keep] / np.sqrt(eigenvalues[keep])
    basis, scores = axes @ rotation, scores @ rotation
    if (eigenvalues[keep] < _WEAK).any():
        # Nearly collinear coordinates lose digits; differences along the whitened axes do not.
        hessian, refined = objective.derivatives(x, basis)
        if np.isfinite(refined).all() and np.linalg.norm(hessian - np.eye(len(hessian)), 2) < 0.9:
            rotation = np.linalg.inv(np.linalg.cholesky(hessian)).T
            basis, scores = basis @ rotation, refined @ rotation
    saddle = (eigenvalues < -_WEAK).any()
    return basis, scores, directions[:, ~keep], "it stopped at a saddle point" if saddle else ""


def _is_quadratic(
    objective: Objective, x: np.ndarray, value: float, direction: np.ndarray, peak: bool = True
) -> bool:
    """Whether a tenth of a standard error each way costs (or gains) what a quadratic would."""
    drop = value - (objective.value(x + direction / 10) + objective.value(x - direction / 10)) / 2
    return 0.5 < drop / (0.005 if peak else -0.005) < 2
