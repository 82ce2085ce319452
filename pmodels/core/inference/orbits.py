"""One transition of WALNUTS (Bou-Rabee, Carpenter, Kleppe and Liu 2025), with a unit metric.

It is NUTS, but a step whose energy error exceeds a tolerance is taken again as 2, 4, ... smaller
ones. So a narrow neck costs small steps only while a chain is in it. The orbit ends at a step that
would be divided otherwise on the way back, which keeps the posterior exact.

A state is one vector: the position z, the momentum, the gradient, and last the log density.
`density` and `table` are a C function and its last argument, as `qml.native.callback` has them.
"""

import math
from collections.abc import Callable

import numpy as np

from pmodels.core.numerics.ops import kernel

CDensity = Callable[[int, int, int, int, int], int]
STATISTICS = ("diverging", "energy", "lp", "n_steps", "step_size", "tree_depth", "acceptance_rate")
HALVINGS = 8
_TOLERANCE, _DIVERGENT = 1.0, 1000.0  # errors in the energy: of one step, and of an orbit
_JITTER = 0.15  # so that no step size resonates with the posterior


@kernel
def run_chain(
    density: CDensity,
    table: int,
    start: np.ndarray,
    step: float,
    deepest: int,
    seed: int,
    draws: np.ndarray,
    statistics: np.ndarray,
) -> None:
    """Fill the rows of `draws`, and of `statistics` in the order of STATISTICS."""
    np.random.seed(seed)  # noqa: NPY002  (Numba's own generator, one for each thread)
    n = len(start)
    work = np.zeros((6 + deepest, 3 * n + 1))
    state = work[0]
    _copy(start, state)
    _evaluate(density, table, state)
    for row in range(len(draws)):
        for i in range(n):
            state[n + i] = np.random.standard_normal()  # noqa: NPY002
        size = step * (1 + _JITTER * (2 * _uniform() - 1))
        _transition(density, table, work, size, deepest, statistics[row])
        for i in range(n):
            draws[row, i] = state[i]


@kernel
def _transition(
    density: CDensity, table: int, work: np.ndarray, step: float, deepest: int, out: np.ndarray
) -> None:
    """Double the orbit of work[0] until it turns, and put a state drawn from it in its place."""
    state, candidate, ahead, scratch = work[0], work[3], work[4], work[5]
    _copy(state, work[1])  # the orbit's two ends
    _copy(state, work[2])
    first, weight, depth, is_over = _energy(state), 1.0, 0, False
    tally = np.zeros(3)  # gradients, steps, and the steps' chances of acceptance if undivided
    out[0] = 0.0
    while depth < deepest and not is_over:
        is_forward = _uniform() < 0.5
        end, signed, added = work[1 + is_forward], step if is_forward else -step, 0.0
        for leaf in range(1 << depth):
            is_reversible = _advance(density, table, end, ahead, scratch, signed, tally)
            _copy(ahead, end)
            if not _energy(end) - first < _DIVERGENT:
                out[0], is_over = 1.0, True
            if is_over or not is_reversible or _closes_a_turn(work, end, leaf, depth, signed):
                is_over = True
                break
            own = math.exp(min(first - _energy(end), 300.0))
            added += own
            if _uniform() * added <= own:
                _copy(end, candidate)
        if not is_over:
            if _uniform() * weight < added:
                _copy(candidate, state)
            weight, depth = weight + added, depth + 1
            is_over = _has_turned(work[1], work[2], 1.0)
    out[1], out[2], out[3] = _energy(state), state[-1], tally[0]
    out[4], out[5], out[6] = step, depth, tally[2] / tally[1]


@kernel
def _closes_a_turn(work: np.ndarray, end: np.ndarray, leaf: int, depth: int, sign: float) -> bool:
    """Whether a subtree that ends at this leaf has turned. work[5 + k] starts the one of 2^k."""
    for k in range(1, depth + 1):
        place = leaf % (1 << k)
        if place == 0:
            _copy(end, work[5 + k])
        elif place == (1 << k) - 1 and _has_turned(work[5 + k], end, sign):
            return True
    return False


@kernel
def _advance(
    density: CDensity,
    table: int,
    start: np.ndarray,
    end: np.ndarray,
    scratch: np.ndarray,
    step: float,
    tally: np.ndarray,
) -> bool:
    """One step, divided as little as the tolerance allows. Would the way back be divided alike?"""
    halvings = 0
    error = _leap(density, table, start, end, step, halvings, tally)
    tally[1] += 1
    tally[2] += 2 / (1 + math.exp(min(error, 300.0)))
    while error > _TOLERANCE and halvings < HALVINGS:
        halvings += 1
        error = _leap(density, table, start, end, step, halvings, tally)
    if error == np.inf:
        return False
    while halvings > 0:
        halvings -= 1
        if _leap(density, table, end, scratch, -step, halvings, tally) <= _TOLERANCE:
            return False
    return True


@kernel
def _leap(
    density: CDensity,
    table: int,
    start: np.ndarray,
    end: np.ndarray,
    step: float,
    halvings: int,
    tally: np.ndarray,
) -> float:
    """2^halvings leapfrog steps that add up to `step`. It returns the size of the energy error."""
    n, small = len(start) // 3, step / (1 << halvings)
    _copy(start, end)
    for _ in range(1 << halvings):
        for i in range(n):
            end[n + i] += small / 2 * end[2 * n + i]
            end[i] += small * end[n + i]
        tally[0] += 1
        if _evaluate(density, table, end):
            end[-1] = -np.inf
            return np.inf
        for i in range(n):
            end[n + i] += small / 2 * end[2 * n + i]
    return abs(_energy(end) - _energy(start))


@kernel
def _evaluate(density: CDensity, table: int, state: np.ndarray) -> int:
    """Write the gradient and the log density. The result is zero if both are finite."""
    n, address = len(state) // 3, np.int64(state.ctypes.data)
    return density(n, int(address), int(address + 16 * n), int(address + 24 * n), table)


@kernel
def _has_turned(early: np.ndarray, late: np.ndarray, sign: float) -> bool:
    n, at_early, at_late = len(early) // 3, 0.0, 0.0
    for i in range(n):
        at_early += (late[i] - early[i]) * early[n + i]
        at_late += (late[i] - early[i]) * late[n + i]
    return sign * at_early < 0 or sign * at_late < 0


@kernel
def _energy(state: np.ndarray) -> float:
    n, total = len(state) // 3, -state[-1]
    for i in range(n, 2 * n):
        total += state[i] * state[i] / 2
    return total


@kernel
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    """A loop compiles far sooner than an assignment to a slice."""
    for i in range(len(source)):
        target[i] = source[i]


@kernel
def _uniform() -> float:
    return np.random.random()  # noqa: NPY002
