"""Native nodes in a row, as one call into machine code, on arrays that are allocated once."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from pytensor.graph.basic import Apply

from qml.native.machine import Calls
from qml.types import Tensor


class Workspace(NamedTuple):
    """`calls` fill the output arrays from the input arrays."""

    calls: Calls
    inputs: list[np.ndarray]
    outputs: list[np.ndarray]


class Chain:
    """The `outputs` of the nodes, from the `inputs` and the values that are `known` beforehand.

    They are returned as views, which the next call overwrites.
    """

    def __init__(
        self,
        nodes: Sequence[Apply],
        inputs: Sequence[Tensor],
        outputs: Sequence[Tensor],
        known: Mapping[Tensor, np.ndarray],
    ) -> None:
        self._nodes, self._inputs, self._outputs, self._known = nodes, inputs, outputs, known
        self._is_count = [any(x is node.inputs[0] for node in nodes) for x in inputs]
        self._sizes: Sequence[object] | None = None

    def __call__(self, *arguments: np.ndarray) -> list[np.ndarray]:
        pairs = zip(arguments, self._is_count, strict=True)
        sizes = [int(x) if is_count else x.shape for x, is_count in pairs]
        if sizes != self._sizes:
            self._space, self._sizes = self.workspace(arguments), sizes
        if self._space is None:
            return self._one_by_one(arguments)
        for buffer, x in zip(self._space.inputs, arguments, strict=True):
            buffer[...] = x
        self._space.calls()
        return self._space.outputs

    def workspace(self, examples: Sequence[np.ndarray]) -> Workspace | None:
        """A new one for inputs like these, unless a node cannot be compiled for them."""
        buffers = [np.array(x, dtype=float, order="C") for x in examples]
        values = {**self._known, **dict(zip(self._inputs, buffers, strict=True))}
        calls = []
        for node in self._nodes:
            n, *arrays = (np.asarray(values[x], dtype=float, order="C") for x in node.inputs)
            if (routine := node.op.routine_for(int(n), arrays)) is None:
                return None
            results = routine.allocate(int(n))
            values.update(zip(node.outputs, results, strict=True))
            calls.append((routine.code, int(n), [*arrays, *results]))
        return Workspace(Calls(calls), buffers, [values[x][...] for x in self._outputs])

    def _one_by_one(self, arguments: Sequence[np.ndarray]) -> list[np.ndarray]:
        values = {**self._known, **dict(zip(self._inputs, arguments, strict=True))}
        for node in self._nodes:
            results = node.op.run(node, *(values[x] for x in node.inputs))
            values.update(zip(node.outputs, results, strict=True))
        return [values[x] for x in self._outputs]
