"""Maximisation from several starts, in coordinates whitened by the local curvature."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from qml.errors import InputError
from qml.objective import Objective

_GRADIENT_TOLERANCE = 1e-5  # in standard errors
SAME_VALUE = 1e-3  # in log-likelihood
# Far from the optimum the curvature misleads, so each round trusts it further than the last.
_EIGENVALUE_FLOORS = (1e-3, 1e-8, *[1e-12] * 8)
FAR_MOVES = (*range(-40, 0, 2), *range(2, 42, 2))
"""Moves of a bounded coordinate that reach across the whole range of its transform."""


@dataclass(frozen=True)
class Optimum:
    """Where the optimiser ended. `exhausted` says that it ran out of iterations."""

    x: np.ndarray
    value: float
    exhausted: bool


def maximize(objective: Objective, starts: Sequence[np.ndarray], maxiter: int) -> list[Optimum]:
    """The distinct optima reached from `starts`, best first."""
    usable = [x for x in starts if objective.value(x) > -np.inf]
    if not usable:
        raise InputError(
            "The log-likelihood or its gradient is not finite at any starting point. Check that "
            "the data lie in the model's support, that fixed values are valid, or give a start."
        )
    ends: list[Optimum] = []
    for x in usable:
        ends.append(optimize(objective, x, maxiter, ends))
    ends.sort(key=lambda end: -end.value)
    optima = ends[:1]
    for end in ends[1:]:
        if not end.exhausted and not any(_same(objective, end, other) for other in optima):
            optima.append(end)
    return optima


def optimize(
    objective: Objective, x: np.ndarray, maxiter: int, known: Sequence[Optimum] = ()
) -> Optimum:
    """L-BFGS, restarted with fresh curvature until it gains nothing or meets a `known` optimum."""
    value = objective.value(x)
    for number, floor in enumerate(_EIGENVALUE_FLOORS):
        basis = objective.whitening(x, floor)
        if basis.size == 0:
            break
        x, iterations = _lbfgs(objective, x, basis, maxiter)
        maxiter -= iterations
        previous, value = value, objective.value(x)
        if maxiter <= 0:
            return Optimum(x, value, exhausted=True)
        here = Optimum(x, value, exhausted=False)
        for end in known:
            if not end.exhausted and abs(value - end.value) < 1e-7 and _same(objective, here, end):
                return end
        if number and value - previous < 1e-7:
            better = _escape(objective, x, value)
            if better is None:
                break
            x = better
    return Optimum(x, objective.value(x), exhausted=False)


def probe(objective: Objective, x: np.ndarray, i: int, distances: Sequence[float]) -> np.ndarray:
    """The objective's values with coordinate i moved by each of `distances`."""
    unit = np.eye(1, len(x), i)[0]
    return np.array([objective.value(x + distance * unit) for distance in distances])


def is_flat(objective: Objective, x: np.ndarray, value: float, i: int) -> bool:
    """Whether bounded coordinate i can move far one way at no cost."""
    return bool(probe(objective, x, i, (2, -2)).max() > value - 1e-4)


def _same(objective: Objective, left: Optimum, right: Optimum) -> bool:
    """Whether two optima are equally high, with no valley between them."""
    if abs(left.value - right.value) > SAME_VALUE:
        return False
    return objective.value((left.x + right.x) / 2) > min(left.value, right.value) - SAME_VALUE


def _escape(objective: Objective, x: np.ndarray, value: float) -> np.ndarray | None:
    """A better point, if x is stuck in a transform's tail, where every gradient vanishes."""
    for i in np.flatnonzero(objective.free & objective.bounded).tolist():
        if probe(objective, x, i, (2,))[0] < value - 1.0 or not is_flat(objective, x, value, i):
            continue
        values = probe(objective, x, i, FAR_MOVES)
        if values.max() > value + 1e-4:
            return x + FAR_MOVES[values.argmax()] * np.eye(1, len(x), i)[0]
    return None


def _lbfgs(
    objective: Objective, origin: np.ndarray, basis: np.ndarray, maxiter: int
) -> tuple[np.ndarray, int]:
    baseline = objective.value(origin)
    best_loss, best_z = 0.0, np.zeros(basis.shape[1])

    def loss(z: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal best_loss, best_z
        value, gradient = objective.value_and_gradient(origin + basis @ z)
        excess = baseline - value
        if excess <= best_loss:
            best_loss, best_z = excess, z.copy()
        if excess < 1e6:
            return excess, -gradient @ basis
        # The line search cannot interpolate an infinite or huge loss. Show it a steep bowl.
        away = z - best_z
        return 1.0 + 10 * float(away @ away), 20 * away

    options = {"maxiter": maxiter, "gtol": _GRADIENT_TOLERANCE, "ftol": 1e-13, "maxcor": 30}
    outcome = minimize(loss, best_z, jac=True, method="L-BFGS-B", options=options)
    return origin + basis @ best_z, outcome.nit
