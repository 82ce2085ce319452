"""What changes over time: smooth paths, and the short-run factor of the error variance."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pytensor.tensor as pt

from pmodels.core.numerics.ops import Engine, KernelOp, scan_by
from pmodels.core.numerics.volatility import Garch
from pmodels.regression import kernels
from qml.compiler import GraphFunction
from qml.settings import no_compiler
from qml.types import Function, Tensor

SPLINE = KernelOp(kernels.spline_forward, (2, 1, 1), (2,), adjoint=kernels.spline_adjoint, wrt=(0,))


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


def clustering(squares: Tensor, observed: Tensor, garch: Garch, engine: Engine = "op") -> Tensor:
    """The GARCH factor for dates 1 to n + 1."""

    def step(square: Tensor, seen: Tensor, factor: Tensor) -> Tensor:
        return garch.step(factor, pt.switch(seen, square, 0), seen)

    first = pt.ones((), dtype="float64")
    return pt.concatenate([first[None], *scan_by(engine, step, [squares, observed], [first])])


@cache
@no_compiler()
def clustering_on_numbers() -> Function:
    """`clustering`, as a function of arrays."""
    (squares, observed), garch = pt.dvectors(2), Garch(*pt.dscalars(2))
    return GraphFunction([squares, observed, *garch], [clustering(squares, observed, garch)]).bind()
