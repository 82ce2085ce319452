"""A compiled quasi-Newton optimiser, for the searches over many starts and many models.

SciPy's optimisers spend ten times the cost of these likelihoods on each step, and their line
searches give up at the edge of invertibility.
"""

import numpy as np
from numba.extending import register_jitable

from pmodels.bubbles.estimation.objectives import causal_objective, mixed_objective
from pmodels.core.numerics.ops import kernel

Arguments = tuple[np.ndarray, np.ndarray, np.ndarray, int, int]
"""Those of an objective, after the point."""


@register_jitable(error_model="numpy")
def _objective(x: np.ndarray, data: Arguments, is_causal: bool) -> tuple[float, np.ndarray]:
    # Numba cannot keep a function on disk if it takes another as an argument.
    return causal_objective(x, *data) if is_causal else mixed_objective(x, *data)


@kernel
def optimize(
    start: np.ndarray, scales: np.ndarray, data: Arguments, is_causal: bool
) -> tuple[np.ndarray, float, bool]:
    """BFGS with backtracking: the point reached, its value, and whether it is level there.

    `scales` holds a typical step for each coordinate, and zero for one that is held fixed.
    """
    size = len(start)
    x = start.copy()
    value, gradient = _objective(x, data, is_causal)
    inverse, step, mapped = np.zeros((size, size)), np.zeros(size), np.zeros(size)
    for i in range(size):
        inverse[i, i] = scales[i] ** 2
    # A rival is only compared, so it needs fewer digits than an estimate does.
    least_rise = 1e-6 if is_causal else 1e-12
    for _ in range(400):
        rise = longest = 0.0
        for i in range(size):
            step[i] = 0.0
            for j in range(size):
                step[i] += inverse[i, j] * gradient[j]
            rise += step[i] * gradient[i]
            if scales[i] > 0.0:
                longest = max(longest, abs(step[i]) / scales[i])
        if rise < least_rise:
            return x, value, value > -np.inf

        # Short steps keep it on the hill where it began.
        length, trial = min(1.0, 0.5 / longest), x.copy()
        while True:
            for i in range(size):
                trial[i] = x[i] + length * step[i]
            new_value, new_gradient = _objective(trial, data, is_causal)
            if new_value >= value + 1e-4 * length * rise:
                break
            length *= 0.3
            if not length * longest > 1e-10:
                return x, value, rise < 1e-8

        curvature = weight = 0.0
        for i in range(size):
            mapped[i] = 0.0
            for j in range(size):
                mapped[i] += inverse[i, j] * (gradient[j] - new_gradient[j])
            curvature += length * step[i] * (gradient[i] - new_gradient[i])
            weight += mapped[i] * (gradient[i] - new_gradient[i])
        if curvature > 1e-16:
            for i in range(size):
                for j in range(size):
                    outer = (1.0 + weight / curvature) * length * step[i] * step[j]
                    cross = step[i] * mapped[j] + mapped[i] * step[j]
                    inverse[i, j] += length * (outer - cross) / curvature
        x, value, gradient = trial, new_value, new_gradient
    return x, value, False
