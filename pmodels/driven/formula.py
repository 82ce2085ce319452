"""A traced graph as a value. Equal ones share compiled code, whichever function made them."""

from collections.abc import Hashable, Sequence
from functools import lru_cache

import numpy as np
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import graph_inputs, toposort

from pmodels.core.numerics.ops import scan_by
from qml.compiler import GraphFunction
from qml.native.graphs import replaced, transformed
from qml.settings import no_compiler
from qml.types import Function, Tensor


class Formula:
    """Float outputs as a function of the inputs. Whatever else they read is frozen as it is now."""

    def __init__(self, inputs: Sequence[Tensor], outputs: Sequence[Tensor]) -> None:
        shared = [x for x in graph_inputs(outputs) if isinstance(x, SharedVariable)]
        frozen = {
            x: pt.constant(x.get_value()) for x in shared if isinstance(x.type, pt.TensorType)
        }
        outputs = transformed(replaced(outputs, frozen), _without_raising)
        self.inputs, self.outputs = list(inputs), [x.astype("float64") for x in outputs]
        self._key = _structure(self.inputs, self.outputs)
        self._hash = hash(self._key)

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Formula) and self._key == other._key)

    def __hash__(self) -> int:
        return self._hash

    def __call__(self, *arguments: Tensor) -> list[Tensor]:
        """The outputs for these tensors."""
        pairs = zip(self.inputs, arguments, strict=True)
        return clone_replace(self.outputs, {x: pt.specify_shape(a, x.type.shape) for x, a in pairs})

    def by_row(self, *arrays: np.ndarray) -> tuple[np.ndarray, ...]:
        """The outputs for each row of the arrays, which may be dates or paths."""
        return _mapped(self)(*(np.ascontiguousarray(x, dtype=float) for x in arrays))

    def jacobian_by_row(self, *arrays: np.ndarray) -> np.ndarray:
        """For each row, that of its one output in its first input, which is a vector like it."""
        arrays = tuple(np.ascontiguousarray(x, dtype=float) for x in arrays)
        pull, units = _pulled_back(self), np.eye(arrays[0].shape[1])
        return np.stack([pull(np.tile(x, (len(arrays[0]), 1)), *arrays)[0] for x in units], axis=1)


def shape_of(x: Tensor) -> tuple[int, ...] | None:
    """Its shape, if that follows from the shapes of its inputs."""
    from qml.compat import pymc as pm

    if None not in x.type.shape:
        return x.type.shape
    sizes = pm.pytensorf.constant_fold(tuple(x.shape), raise_not_constant=False)
    return None if any(isinstance(n, pt.TensorVariable) for n in sizes) else tuple(map(int, sizes))


@lru_cache(maxsize=256)
@no_compiler()
def _mapped(formula: Formula) -> Function:
    return GraphFunction(*_over_rows(formula)).bind()


@lru_cache(maxsize=64)
@no_compiler()
def _pulled_back(formula: Formula) -> Function:
    """Through the scan, whose gradient drops a NaN in a branch that is not taken."""
    rows, (output,) = _over_rows(formula)
    weights = output.type()
    slopes = pt.grad(None, rows[0], known_grads={output: weights}, disconnected_inputs="ignore")
    return GraphFunction([weights, *rows], [slopes]).bind()


def _over_rows(formula: Formula) -> tuple[list[Tensor], list[Tensor]]:
    rows = [pt.tensor(dtype="float64", shape=(None, *x.type.shape)) for x in formula.inputs]
    return rows, scan_by("op", formula, rows, [None] * len(formula.outputs))


def _without_raising(node: Apply, inputs: list[Tensor]) -> list[Tensor] | None:
    """Where its parameters are invalid a density is -inf, and anything else is NaN."""
    if type(node.op).__name__ != "CheckParameterValue":
        return None
    invalid = -np.inf if node.op.can_be_replaced_by_ninf else np.nan
    return [pt.switch(pt.all(inputs[1:]), inputs[0], invalid)]


def _structure(inputs: Sequence[Tensor], outputs: Sequence[Tensor]) -> Hashable:
    numbers = {x: i for i, x in enumerate(inputs)}

    def name(x: Tensor) -> Hashable:
        if isinstance(x, Constant):
            return x.type, x.data.tobytes() if isinstance(x.data, np.ndarray) else repr(x.data)
        return numbers.get(x, x)

    lines = []
    for node in toposort(outputs):
        lines.append((node.op, *map(name, node.inputs)))
        numbers |= {x: len(numbers) + i for i, x in enumerate(node.outputs)}
    return tuple(x.type for x in inputs), tuple(lines), tuple(map(name, outputs))
