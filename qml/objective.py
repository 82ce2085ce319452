"""The function to maximise, and its derivatives by differences of the exact gradient."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

STEP = 1e-3
"""The differencing step, in standard errors, so that no result depends on the units."""
_REMEMBERED = 256


@dataclass(frozen=True)
class Objective:
    """A log-likelihood in unconstrained coordinates x.

    Attributes
    ----------
    evaluate
        x -> the value, its gradient and, if it is a likelihood, its terms by observation.
    bounded
        Marks the coordinates (logs, logits) whose infinities are the edges of a parameter's range.
    free
        Marks the coordinates to maximise over. The others stay where they start.
    """

    evaluate: Callable[[np.ndarray], tuple[np.ndarray, ...]]
    bounded: np.ndarray
    free: np.ndarray
    _last: dict[bytes, tuple[float, np.ndarray]] = field(default_factory=dict, init=False)
    _peak: dict[bytes, tuple[float, np.ndarray]] = field(default_factory=dict, init=False)

    def value_and_gradient(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """The value is -inf wherever it or the gradient is undefined."""
        # Each stage of the optimiser starts by asking for the point where the last one ended.
        key = x.tobytes()
        if (answer := self._last.get(key)) is None:
            if len(self._last) >= _REMEMBERED:
                self._last.clear()
            answer = self._last[key] = self._value_and_gradient(x)
        return answer[0], answer[1].copy()

    def _value_and_gradient(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        try:
            value, gradient = self.evaluate(x)[:2]
        except np.linalg.LinAlgError:
            return -np.inf, np.zeros_like(x)
        gradient = np.where(self.free, gradient, 0.0)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return -np.inf, np.zeros_like(x)
        return float(value), gradient

    def value(self, x: np.ndarray) -> float:
        """The value alone."""
        return self.value_and_gradient(x)[0]

    def curvature(self, x: np.ndarray) -> np.ndarray:
        """A rough negative Hessian, with each step found by trial. Held coordinates give zeros."""
        # The one at the highest point is kept, since the optimum's is asked for again.
        if (key := x.tobytes()) in self._peak:
            return self._peak[key][1].copy()
        value, gradient = self.value_and_gradient(x)
        matrix = np.zeros((len(x), len(x)))
        for i in np.flatnonzero(self.free).tolist():
            matrix[:, i] = self._curvature_column(x, gradient, i)
        matrix = (matrix + matrix.T) / 2
        if all(value > height for height, _ in self._peak.values()):
            self._peak.clear()
            self._peak[key] = value, matrix.copy()
        return matrix

    def _curvature_column(self, x: np.ndarray, gradient: np.ndarray, i: int) -> np.ndarray:
        column = np.zeros_like(x)
        step = 1e-4 if self.bounded[i] else 1e-5 * max(abs(x[i]), 1.0)
        for _ in range(8):
            moved = x.copy()
            moved[i] += step
            value, moved_gradient = self.value_and_gradient(moved)
            if value == -np.inf or moved[i] == x[i]:
                step /= -100
                continue
            column = (gradient - moved_gradient) / (moved[i] - x[i])
            ideal = STEP / np.sqrt(abs(column[i])) if column[i] else 1e3 * abs(step)
            ideal = min(ideal, 1e-2) if self.bounded[i] else ideal
            if ideal / 30 < abs(step) < ideal * 30:
                break
            step = np.copysign(np.clip(ideal, abs(step) / 1e6, abs(step) * 1e6), step)
        return column

    def whitening(self, x: np.ndarray, floor: float = 1e-12) -> np.ndarray:
        """Columns B such that x + B z has about unit curvature in z.

        `floor` is the least eigenvalue allowed in the curvature's correlation form. No bounded
        coordinate gets a scale above 1, which keeps steps out of the flat tails of its transform.
        """
        curvature = self.curvature(x)
        diagonal = np.abs(np.diag(curvature)) + self.bounded
        keep = np.flatnonzero(self.free & (diagonal > 0))
        scale = diagonal[keep] ** -0.5
        matrix = (curvature + np.diag(self.bounded))[np.ix_(keep, keep)] * np.outer(scale, scale)
        eigenvalues, vectors = np.linalg.eigh(matrix)
        basis = np.zeros((len(x), len(keep)))
        basis[keep] = scale[:, None] * vectors / np.sqrt(np.maximum(np.abs(eigenvalues), floor))
        return basis

    def derivatives(self, x: np.ndarray, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The negative Hessian, and each observation's score, in the coordinates of x + basis z."""

        def stacked(point: np.ndarray) -> np.ndarray:
            _, gradient, *terms = self.evaluate(point)
            return np.concatenate([np.where(self.free, gradient, 0.0), *terms])

        slopes = differentiate(stacked, x, basis)
        hessian = -basis.T @ slopes[: len(x)]
        return (hessian + hessian.T) / 2, slopes[len(x) :]


def differentiate(
    function: Callable[[np.ndarray], np.ndarray], x: np.ndarray, basis: np.ndarray
) -> np.ndarray:
    """Central differences of a vector function along each column of `basis`."""
    slopes = np.empty((len(function(x)), basis.shape[1]))
    with np.errstate(invalid="ignore"):
        for j, step in enumerate(STEP * basis.T):
            slopes[:, j] = (function(x + step) - function(x - step)) / (2 * STEP)
    return slopes
