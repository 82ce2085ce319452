"""What changes over time: smooth paths, and the short-run factor of the error variance."""

from dataclasses import dataclass

import numpy as np
import pytensor
import pytensor.tensor as pt

from pmodels.core.numerics.ops import Engine, KernelOp
from pmodels.regression import kernels
from qml.types import Tensor

SPLINE = KernelOp(kernels.spline_forward, (2, 1, 1), (2,), adjoint=kernels.spline_adjoint, wrt=(0,))
CLUSTERING = KernelOp(
    kernels.clustering_forward,
    (1, 1, 0, 0),
    (1,),
    adjoint=kernels.clustering_adjoint,
    wrt=(0, 2, 3),
)


@dataclass(frozen=True)
class Knots:
    """Cubic splines on `intervals` equal parts of the first `span` rows, and flat after them.

    A spline is given by the steps between its coefficients, and by an anchor that sets its level.
    """

    intervals: int
    span: int

    @property
    def steps(self) -> int:
        """How many steps one spline has."""
        return self.intervals + 2

    @property
    def zero_mean(self) -> np.ndarray:
        """The anchor under which the coefficients average zero."""
        return np.arange(self.steps, 0, -1) / (self.steps + 1)

    @property
    def zero_end(self) -> np.ndarray:
        """The anchor under which the spline ends at zero."""
        return np.r_[np.ones(self.intervals), 5 / 6, 1 / 6]

    def position(self, rows: np.ndarray) -> np.ndarray:
        """The place of each row, in intervals."""
        return np.minimum(rows / (self.span - 1), 1.0) * self.intervals

    def wander(self, steps: np.ndarray, paths: int, h: int, rng: np.random.Generator) -> np.ndarray:
        """Random walks over h more rows, which move as fast as a spline with these steps did."""
        sd = np.sqrt(np.mean(steps**2) * self.intervals / self.span)
        return rng.normal(0, sd, (paths, h)).cumsum(axis=1)


def clustering(
    squares: Tensor, observed: Tensor, shock: Tensor, memory: Tensor, engine: Engine = "op"
) -> Tensor:
    """A GARCH(1, 1) variance with mean one, for dates 1 to n + 1:

        g(1) = 1,    g(t + 1) = 1 + shock (x(t)^2 - 1) + memory (g(t) - 1).

    Where x(t) is not observed, its expected square g(t) stands in.
    """
    if engine != "scan":
        return CLUSTERING(squares, observed, shock, memory)

    def step(
        square: Tensor, seen: Tensor, variance: Tensor, shock: Tensor, memory: Tensor
    ) -> Tensor:
        return 1 + shock * (pt.switch(seen, square, variance) - 1) + memory * (variance - 1)

    later = pytensor.scan(
        step,
        sequences=[squares, observed],
        outputs_info=pt.ones((), dtype="float64"),
        non_sequences=[shock, memory],
        return_updates=False,
    )
    return pt.concatenate([pt.ones(1), later])
