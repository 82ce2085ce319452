"""The search for a posterior's modes, across the regions that jumps of the likelihood divide."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from pmodels.core.inference.density import Density, Region
from pmodels.core.spec.charts import FAR_FROM_ZERO
from qml.objective import Objective
from qml.optimize import maximize

_MOST_REGIONS = 64
_SEARCH_BUDGET = 200_000  # regions times the square of the number of parameters
_WORTH_A_LOOK = 12.0  # in log mass below the heaviest mode
_SAME = 1.0  # the separation below which two optima are one mode


@dataclass(frozen=True, eq=False)
class Mode:
    """centre + basis z is about the posterior there, if z is standard normal.

    `log_mass` is by Laplace's approximation, up to a constant that all modes share.
    """

    region: Region
    centre: np.ndarray
    basis: np.ndarray
    log_mass: float


def find_modes(density: Density, starts: list[np.ndarray]) -> tuple[list[Mode], bool]:
    """The modes that `starts` (as x) and changes of sign lead to, heaviest first.

    Also whether the search was complete, and not cut short by the number of regions.
    """
    entered = [density.enter(x) for x in starts]
    modes: list[Mode] = []
    seen = list(dict.fromkeys(region for region, _ in entered))
    for region in seen:
        points = [u for own, u in entered if own == region]
        modes += modes_from(density, region, points, is_required=not modes and region == seen[-1])
    waiting = list(modes)
    while waiting:
        mode = max(waiting, key=lambda x: x.log_mass)
        waiting.remove(mode)
        if mode.log_mass < max(x.log_mass for x in modes) - _WORTH_A_LOOK:
            break
        for region, u in _across_zero(density, mode):
            if region not in seen:
                if len(seen) >= np.clip(_SEARCH_BUDGET / len(u) ** 2, 4, _MOST_REGIONS):
                    return distinct(modes), False
                seen.append(region)
                found = modes_from(density, region, [u])
                modes, waiting = modes + found, waiting + found
    return distinct(modes), True


def modes_from(
    density: Density, region: Region, points: list[np.ndarray], *, is_required: bool = False
) -> list[Mode]:
    """Those that an optimiser reaches. If no point has a density, that is an error or none."""
    objective = density.objective(region)
    if not is_required and all(objective.value(u) == -np.inf for u in points):
        return []
    optima = maximize(objective, points, 1000)
    return [_laplace(objective, region, x.x) for x in optima if x.value > optima[0].value - 30]


def distinct(modes: list[Mode]) -> list[Mode]:
    """Heaviest first, without those that lie within the bulk of a heavier one."""
    kept: list[Mode] = []
    for mode in sorted(modes, key=lambda x: -x.log_mass):
        if all(x.region != mode.region or separation(x, mode)[1] > _SAME for x in kept):
            kept.append(mode)
    return kept


def laplace_weights(modes: list[Mode]) -> np.ndarray:
    """Each mode's share of the mass, roughly."""
    return softmax([mode.log_mass for mode in modes])


def separation(a: Mode, b: Mode) -> tuple[np.ndarray, float]:
    """Fisher's direction from b to a, and their distance along it over the sum of their sds."""
    # In a's coordinates, so that the units of the data cannot spoil the solve.
    inverse = np.linalg.inv(a.basis)
    other, gap = inverse @ b.basis, inverse @ (a.centre - b.centre)
    direction = np.linalg.lstsq(np.eye(len(gap)) + other @ other.T, gap, rcond=None)[0]
    spread = np.linalg.norm(direction) + np.linalg.norm(direction @ other)
    return direction @ inverse, float(direction @ gap / spread) if spread else 0.0


def refitted(mode: Mode, draws: np.ndarray, gradients: np.ndarray) -> Mode:
    """With the mean of the draws, and the metric M that solves M Var(gradient) M = Var(draw).

    For a normal posterior that is its covariance, whichever draws they are, and for any other it
    is the nearest in Fisher divergence. In directions that the draws leave open, the old one stays.
    """
    centre, size = draws.mean(axis=0), draws.shape[1]
    z = np.linalg.solve(mode.basis, (draws - centre).T)
    slopes = ((gradients - gradients.mean(axis=0)) @ mode.basis).T
    spread, steepness = (x @ x.T + 1e-2 * np.eye(size) for x in (z, slopes))
    root, inverse_root = _power(steepness, 0.5), _power(steepness, -0.5)
    metric = inverse_root @ _power(root @ spread @ root, 0.5) @ inverse_root
    values, vectors = np.linalg.eigh(metric)
    if not (np.isfinite(values).all() and values.min() > 0):
        return mode
    return replace(mode, centre=centre, basis=mode.basis @ vectors * np.sqrt(values))


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.maximum(values, 1e-15 * values[-1]) ** exponent @ vectors.T


def _laplace(objective: Objective, region: Region, u: np.ndarray) -> Mode:
    basis = objective.whitening(u)
    basis = basis if basis.shape[1] == len(basis) else np.eye(len(basis))
    return Mode(region, u, basis, objective.value(u) + np.linalg.slogdet(basis)[1])


def _across_zero(density: Density, mode: Mode) -> list[tuple[Region, np.ndarray]]:
    """For each signed parameter that is not far from zero, a start on its other side."""
    if not density.signed:
        return []
    values = density.constrain(mode.region, mode.centre)
    errors, starts = density.standard_errors(mode.region, mode.centre, mode.basis), []
    for place, (i, element) in enumerate(zip(density.signed, density.signed_elements, strict=True)):
        sign = mode.region[place]
        if abs(values[element]) < FAR_FROM_ZERO * errors[element]:
            region = (*mode.region[:place], -sign, *mode.region[place + 1 :])
            starts.append((region, np.where(np.arange(len(mode.centre)) == i, 0.0, mode.centre)))
    return starts
