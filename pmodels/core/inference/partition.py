"""Smooth shares of the space, one for each mode of a region, which add up to one everywhere.

The posterior p is then the sum of the parts p r(k). Each part has one mode, so that its chains
cannot stray, and no mass is lost or counted twice, wherever the borders lie.
"""

from collections.abc import Sequence

import numpy as np
from numba import carray

from pmodels.core.inference.modes import Mode, separation
from pmodels.core.numerics.ops import c_kernel, kernel
from qml.native.chain import Workspace
from qml.native.machine import Calls, foreign_code
from qml.objective import Objective
from qml.staging import Staged

_LOG_ODDS = 15.0  # at least, at each mode's centre, for it against any other


def part_of(objective: Objective, mode: Mode, modes: list[Mode]) -> Objective:
    """log p + log r(k), for `mode` among those of `modes` that share its region."""
    rivals = [other for other in modes if other.region == mode.region]
    if len(rivals) == 1:
        return objective
    own, count = rivals.index(mode), len(rivals)
    slopes, offsets = np.zeros((count, count, len(mode.centre))), np.zeros((count, count))
    for i, j in zip(*np.triu_indices(count, 1), strict=True):
        slopes[i, j], offsets[i, j] = _border(objective, rivals[i], rivals[j])
        slopes[j, i], offsets[j, i] = -slopes[i, j], -offsets[i, j]

    def evaluate(u: np.ndarray) -> tuple[np.ndarray, ...]:
        value, gradient = objective.evaluate(u)
        share, steepness = log_share(u, slopes, offsets, own)
        return value + share, gradient + steepness

    def finish(space: Workspace) -> Workspace:
        sizes = np.array([count, own], dtype=float)
        arrays = [*space.inputs, *space.outputs, slopes, offsets, sizes]
        call = foreign_code(c_kernel(_add_share).address), len(mode.centre), arrays
        return space._replace(calls=Calls([*space.calls.calls, call]))

    inner = objective.evaluate
    part = inner.followed_by(evaluate, finish) if isinstance(inner, Staged) else evaluate
    return Objective(part, objective.bounded, objective.free)


def _add_share(size: int, arrays: Sequence[np.ndarray]) -> None:
    """`log_share` as one more call in a density that is wholly machine code."""
    count, own = int(arrays[5][0]), int(arrays[5][1])
    slopes, offsets = carray(arrays[3], (count, count, size)), carray(arrays[4], (count, count))
    share, steepness = log_share(carray(arrays[0], size), slopes, offsets, own)
    arrays[1][0] += share
    for i in range(size):
        arrays[2][i] += steepness[i]


def _border(objective: Objective, a: Mode, b: Mode) -> tuple[np.ndarray, float]:
    """The log odds of a against b, as slope' u + offset. They are even in the valley between."""
    shares = np.linspace(0.1, 0.9, 17)
    heights = [objective.value(b.centre + share * (a.centre - b.centre)) for share in shares]
    share, direction = shares[np.argmin(heights)], separation(a, b)[0]
    slope = direction * _LOG_ODDS / min(share, 1 - share) / (direction @ (a.centre - b.centre))
    return slope, -float(slope @ (b.centre + share * (a.centre - b.centre)))


@kernel
def log_share(
    u: np.ndarray, slopes: np.ndarray, offsets: np.ndarray, own: int
) -> tuple[float, np.ndarray]:
    """log r(own) and its gradient. r(i) is in proportion to the product of sigmoid(odds(i, j))."""
    count, size = len(offsets), len(u)
    logs, gradients, top = np.zeros(count), np.zeros((count, size)), -np.inf
    for i in range(count):
        for j in range(count):
            odds = offsets[i, j]
            for m in range(size):
                odds += slopes[i, j, m] * u[m]
            logs[i] -= max(-odds, 0.0) + np.log1p(np.exp(-abs(odds)))
            against = 1 / (1 + np.exp(odds))
            for m in range(size):
                gradients[i, m] += against * slopes[i, j, m]
        top = max(top, logs[i])
    total, gradient = 0.0, np.zeros(size)
    for i in range(count):
        weight = np.exp(logs[i] - top)
        total += weight
        for m in range(size):
            gradient[m] += weight * (gradients[own, m] - gradients[i, m])
    for m in range(size):
        gradient[m] /= total
    return logs[own] - top - np.log(total), gradient
