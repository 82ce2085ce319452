"""The Op by which an observed variable draws: it calls the model's own simulator."""

from collections.abc import Callable, Sequence

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from qml.internals import call_python_quietly
from qml.types import Tensor

Replicate = Callable[[dict[str, np.ndarray], np.random.Generator], np.ndarray]


class DrawOp(Op):
    """(seed, the value of each block in `names`) -> a replicate of y, of rank `ndim`."""

    def __init__(
        self, replicate: Replicate | None, names: Sequence[str], empty: Sequence[str], ndim: int
    ) -> None:
        self.replicate, self.names, self.empty, self.ndim = replicate, names, empty, ndim

    def make_node(self, *inputs: Tensor) -> Apply:
        output = pt.tensor(dtype="float64", shape=(None,) * self.ndim)
        return Apply(self, [pt.as_tensor(value) for value in inputs], [output])

    def perform(
        self, node: Apply, inputs: Sequence[np.ndarray], storage: list[list[object]]
    ) -> None:
        values = dict.fromkeys(self.empty, np.zeros(0))
        values |= dict(zip(self.names, map(np.asarray, inputs[1:]), strict=True))
        assert self.replicate is not None, "a template cannot draw"
        path = self.replicate(values, np.random.default_rng(int(inputs[0])))
        storage[0][0] = np.ascontiguousarray(path, dtype=float)


call_python_quietly(DrawOp)  # one call into Python for each whole path costs nothing
