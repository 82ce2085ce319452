"""Name the cause of an irregular optimum: separation, a step, or a support that moves."""

import numpy as np

from qml.errors import listed
from qml.geometry import Geometry
from qml.inference import Estimate
from qml.likelihood import Likelihood
from qml.optimize import probe

_CERTAIN = -1e-6  # the log probability of an outcome that is predicted perfectly


def causes(problem: Likelihood, geometry: Geometry, result: Estimate) -> list[str]:
    """A warning for each one found. With any of them the optimiser has not converged."""
    return [*_separation(problem, geometry, result), *_jumps(problem, geometry)]


def _jumps(problem: Likelihood, geometry: Geometry) -> list[str]:
    objective, x = problem.objective, geometry.x
    value, gradient = objective.value_and_gradient(x)
    steps, edges = [], []
    for i in sorted({*geometry.boundary, *np.flatnonzero(geometry.flat.any(axis=1)).tolist()}):
        size = 1.0 if objective.bounded[i] else max(abs(x[i]), 1.0)
        if gradient[i]:
            if probe(objective, x, i, [1e-3 * size * np.sign(gradient[i])])[0] == -np.inf:
                edges.append(i)
            continue
        moves = np.outer([-2, -0.5, -0.1, 0.1, 0.5, 2], size * np.eye(1, len(x), i)[0])
        around = [objective.value_and_gradient(x + move) for move in moves]
        if all(not slope[i] for _, slope in around) and any(
            1e-3 < abs(height - value) < np.inf for height, _ in around
        ):
            steps.append(i)
    labels, warnings = problem.coordinate_labels(x), []
    if steps:
        warnings.append(
            f"The likelihood is a step function of {listed(labels[i] for i in steps)}, as at a "
            "switch point, so no gradient leads to its maximum. Fit a grid of values with fixed= "
            "and keep the highest, or smooth the step with a sigmoid."
        )
    if edges:
        warnings.append(
            f"The likelihood rises along {listed(labels[i] for i in edges)} up to where it is "
            "undefined, as when the data's range depends on a parameter. Such an estimate is not "
            "normal, and has no standard error."
        )
    return warnings


def _separation(problem: Likelihood, geometry: Geometry, result: Estimate) -> list[str]:
    """Whether some direction without a peak leads away from outcomes that are certain."""
    x = geometry.x
    is_discrete = np.concatenate(
        [np.full(part.size, part.is_discrete or part.is_potential) for part in problem.parts]
    )
    here = problem.terms(x)
    certain = is_discrete & (here > _CERTAIN) & (here <= 0)
    if not certain.any():
        return []
    undone = np.zeros_like(certain)
    for direction in geometry.flat.T:
        step = direction / np.max(np.abs(direction) / np.maximum(np.abs(x), 1.0))
        for move in (-2, -1, 1, 2):
            undone |= certain & (problem.terms(x + move * step) < -1e-2)
    if not undone.any():
        return []
    count = int(certain.sum()) if certain[is_discrete].all() else int(undone.sum())
    names = result.status.index[result.status == "unidentified"]
    return [
        f"{'Complete' if count == is_discrete.sum() else 'Quasi-complete'} separation: {count} of "
        f"the {is_discrete.sum()} outcomes are predicted perfectly, so the likelihood rises for "
        f"ever along {listed(names)}, and no estimate of them exists. Drop the regressor that "
        'separates, or let the priors hold it: priors=True, cov_type="hessian".'
    ]
