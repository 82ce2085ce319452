"""A C function that gives one number, such as a root or a verdict, as a call among native ones."""

from collections.abc import Sequence
from functools import singledispatch

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from qml.native.lowering import is_small
from qml.native.machine import foreign_code
from qml.native.ops import NativeOp
from qml.native.step import Layout, Routine, Trace
from qml.types import Tensor


@singledispatch
def foreign_address(op: Op) -> int | None:
    """That of `void f(int64, double **arrays)`, if the Op has one such function and one output.

    The arrays are the lengths of all the inputs' axes in a row, each input, and the scalar result.
    """
    return None


class Foreign(NativeOp):
    """The function at an address. It joins a graph whose gradient is already taken."""

    __props__ = ("address",)

    def __init__(self, address: int) -> None:
        self.address = address

    def keeping(self, kept: Sequence[int]) -> "Foreign":
        return self

    def make_node(self, *inputs: Tensor) -> Apply:
        lengths = np.array([n for x in inputs for n in x.type.shape], dtype=float)
        return Apply(self, [pt.constant(0), pt.constant(lengths), *inputs], [pt.dscalar()])

    def routine_for(self, n: int, inputs: Sequence[np.ndarray]) -> Routine:
        return Routine(foreign_code(self.address), [Layout(x.shape) for x in inputs], [Layout(())])

    def _compile(self, trace: Trace) -> Routine:
        raise NotImplementedError("It has no step.")

    def _reference(self, n: Tensor, *inputs: Tensor) -> list[Tensor]:
        raise NotImplementedError("It has no step.")


def as_foreign(node: Apply) -> Tensor | None:
    """The node's output by its C function, if it has one and the inputs' shapes are known."""
    address = foreign_address(node.op) if all(map(is_small, node.inputs)) else None
    return None if address is None else Foreign(address)(*node.inputs)
