"""The rate at which a filter forgets an error in its state."""

from functools import lru_cache

import numpy as np
import pytensor.tensor as pt

from pmodels.core.numerics.ops import scan_by
from qml.compiler import GraphFunction
from qml.settings import no_compiler
from qml.types import Function, Tensor


def lyapunov_exponent(tops: np.ndarray) -> float:
    """The mean log growth of a vector under companion matrices with these top rows, (T, r, m)."""
    (growth,) = _growth(*tops.shape[1:])(tops)
    return -np.inf if (growth == 0).any() else float(np.log(growth).mean())


@lru_cache(maxsize=32)
@no_compiler()
def _growth(rows: int, size: int) -> Function:
    def step(top: Tensor, x: Tensor) -> list[Tensor]:
        moved = pt.concatenate([(top * x).sum(axis=1), x[: size - rows]])
        norm = pt.abs(moved).max()
        return [moved / norm, norm]

    tops = pt.tensor("tops", dtype="float64", shape=(None, rows, size))
    norms = scan_by("op", step, [tops], [pt.ones(size, dtype="float64"), None])[1]
    return GraphFunction([tops], [norms]).bind()
