"""Separation: discrete outcomes that the model predicts perfectly as its coefficients run away."""

import numpy as np

from qml.errors import listed
from qml.geometry import Geometry
from qml.inference import Estimate
from qml.likelihood import Likelihood

_CERTAIN = -1e-6  # the log probability of an outcome that is predicted perfectly


def separation(problem: Likelihood, geometry: Geometry, result: Estimate) -> list[str]:
    """A warning if some direction without a peak leads away from outcomes that are certain."""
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
