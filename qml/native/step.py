"""One step of a scan, as a PyTensor graph, and the machine code that runs it for given shapes."""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pytensor
from pytensor.compile.ops import ViewOp
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import toposort

from qml.native.adjoint import Tape, adjoint
from qml.native.elementwise import name_of
from qml.native.graphs import stabilized
from qml.native.lowering import MOST_OPERATIONS, check_cost, lower
from qml.native.machine import Code, compile_program
from qml.native.program import Cell, Program, State, balanced, load, new_state
from qml.native.scalar import Level, Scalar, Unsupported, in_order, leaf
from qml.settings import no_compiler
from qml.types import Tensor

Shape = tuple[int, ...]
Shapes = tuple[Shape, ...]
_TOO_LARGE = leaf("too large", None, Level.INVARIANT)


class Layout(NamedTuple):
    """An array's shape: an axis of `rows n + padding` entries, if it has dates, and the `rest`."""

    rest: Shape
    rows: int | None = None
    padding: int = 0

    def shape(self, n: int) -> Shape:
        """For n dates."""
        return self.rest if self.rows is None else (self.rows * n + self.padding, *self.rest)


class Routine(NamedTuple):
    """Code that reads its `inputs` and fills its `results`."""

    code: Code
    inputs: Sequence[Layout]
    results: Sequence[Layout]

    def allocate(self, n: int) -> list[np.ndarray]:
        """Room for the results of n dates."""
        return [np.empty(layout.shape(n)) for layout in self.results]


@dataclass(frozen=True, eq=False)
class Step:
    """Outputs as a function of inputs, to be run once for each date.

    Its arguments are the sequences, then the first values of each state, oldest first, and then
    the invariants. Shapes are theirs, less the dates of a sequence.

    Attributes
    ----------
    inputs
        An element of each sequence, each tap of each state, and the invariants.
    outputs
        The next value of each state, and then the outputs without a state.
    is_loop
        If not, it has only invariants, and runs once.
    likely_shapes
        The arguments' shapes, if they could be foreseen.
    """

    inputs: Sequence[Tensor]
    outputs: Sequence[Tensor]
    sequences: int = 0
    taps: tuple[tuple[int, ...], ...] = ()
    is_loop: bool = True
    likely_shapes: Shapes | None = None
    routines: dict[Hashable, Routine | None] = field(default_factory=dict, init=False, repr=False)
    _traces: dict[Shapes, "Trace"] = field(default_factory=dict, init=False, repr=False)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        parts = self.inputs, self.outputs, self.sequences, self.taps
        return Step, (*parts, self.is_loop, self.likely_shapes)

    @property
    def arguments(self) -> int:
        """How many it takes."""
        return len(self.inputs) - sum(len(taps) - 1 for taps in self.taps)

    def trace(self, shapes: Shapes) -> "Trace":
        """The step on scalars."""
        if shapes not in self._traces:
            self._traces[shapes] = Trace(self, shapes)
        return self._traces[shapes]

    def run(
        self, items: Sequence[np.ndarray], pasts: Sequence[np.ndarray], rest: Sequence[np.ndarray]
    ) -> list[np.ndarray]:
        """The outputs at one date, on arrays of expressions."""
        taps = [past[tap, ...] for past, taps in zip(pasts, self.taps, strict=True) for tap in taps]
        outputs = lower(self._stable, dict(zip(self.inputs, [*items, *taps, *rest], strict=True)))
        if any(x.shape != past.shape[1:] for x, past in zip(outputs, pasts, strict=False)):
            raise Unsupported("a state whose shape changes")
        return outputs

    def reference(self, n: Tensor, arguments: Sequence[Tensor]) -> list[Tensor]:
        """The same in ordinary PyTensor, from and to float64."""

        def once(*values: Tensor) -> list[Tensor]:
            pairs = zip(self.inputs, values, strict=True)
            changes = {x: _conformed(value, x) for x, value in pairs}
            outputs = clone_replace(list(self.outputs), changes, rebuild_strict=False)
            outputs = [x.astype("float64") for x in outputs]
            position = self.sequences
            for i, taps in enumerate(self.taps):
                outputs[i] = _conformed(outputs[i], values[position])
                position += len(taps)
            return outputs

        if not self.is_loop:
            return once(*arguments)
        count = self.sequences + len(self.taps)
        starts = [
            first[0] if taps == (-1,) else {"initial": first, "taps": list(taps)}
            for first, taps in zip(arguments[self.sequences : count], self.taps, strict=True)
        ]
        return pytensor.scan(
            once,
            sequences=list(arguments[: self.sequences]),
            outputs_info=[*starts, *[None] * (len(self.outputs) - len(starts))],
            non_sequences=list(arguments[count:]),
            n_steps=n,
            return_list=True,
            return_updates=False,
        )

    @cached_property
    def _stable(self) -> list[Tensor]:
        """With log1p, softplus and their like, as in an ordinary scan."""
        nodes = toposort(self.outputs)
        # The rewrites drop the Ops that steer a gradient. What is not a loop was rewritten before.
        if not self.is_loop or any(
            isinstance(x.op, ViewOp) and name_of(x.op) != "ViewOp" for x in nodes
        ):
            return list(self.outputs)
        with no_compiler():
            return stabilized(clone_replace(list(self.outputs)))


class Trace:
    """A step on scalars, for arguments of these shapes."""

    def __init__(self, step: Step, shapes: Shapes) -> None:
        self.step, self.shapes = step, shapes
        first, last = step.sequences, step.sequences + len(step.taps)
        self.arguments = [_loads(i, shape, i < first) for i, shape in enumerate(shapes)]
        pasts = [
            _array([new_state(i, j) for j in range(x.size)], x.shape)
            for i, x in enumerate(self.arguments[first:last])
        ]
        if any(len(past) != -min(taps) for past, taps in zip(pasts, step.taps, strict=True)):
            raise Unsupported("a state with too few first values for its taps")
        outputs = step.run(self.arguments[:first], pasts, self.arguments[last:])
        states = [
            State(*parts)
            for past, start, new in zip(pasts, self.arguments[first:last], outputs, strict=False)
            for parts in zip(past.flat, start.flat, [*past[1:].flat, *new.flat], strict=True)
        ]
        scalars = [x for output in outputs for x in output.flat]
        nodes = in_order([*scalars, *(state.initial for state in states)])
        check_cost(MOST_OPERATIONS + 1 if _TOO_LARGE in set(nodes) else len(nodes) * step.is_loop)
        self.states, scalars = balanced(states, scalars)
        ends = np.cumsum([x.size for x in outputs])
        self.outputs = [
            _array(scalars[end - x.size : end], x.shape)
            for x, end in zip(outputs, ends, strict=True)
        ]

    def forward(self, kept: Sequence[int]) -> Routine:
        """The code for the outputs with these numbers. The one after the last is the tape."""
        writes: list[tuple[Cell, Scalar]] = []
        for array, i in enumerate(kept, len(self.shapes)):
            if i == len(self.outputs):
                writes += self._tape(array).writes
            else:
                writes += [
                    (cell, x) for x, cell in _cells(self.outputs[i], array, self.step.is_loop)
                ]
        code = compile_program(Program(writes, self.states), len(self.shapes) + len(kept))
        return Routine(code, self._argument_layouts, [self._output_layouts[i] for i in kept])

    def backward(self, seeded: Sequence[int], kept: Sequence[int]) -> Routine:
        """The code for the gradients of the arguments in `kept`.

        After the arguments it reads the tape, and a cotangent for each output in `seeded`.
        """
        inputs = [*self._argument_layouts, *(self._output_layouts[i] for i in (-1, *seeded))]
        cotangents: list[tuple[Scalar, Cell]] = []
        gradients: list[tuple[Scalar, Cell]] = []
        for array, i in enumerate(seeded, len(self.shapes) + 1):
            cotangents += _cells(self.outputs[i], array, self.step.is_loop)
        for array, i in enumerate(kept, len(inputs)):
            check_cost(self.arguments[i].size)
            gradients += _cells(self.arguments[i], array, i < self.step.sequences)
        program = adjoint(self.states, cotangents, gradients, self._tape(len(self.shapes)))
        code = compile_program(program, len(inputs) + len(kept))
        return Routine(code, inputs, [inputs[i] for i in kept])

    @cached_property
    def _argument_layouts(self) -> list[Layout]:
        count = self.step.sequences
        return [Layout(shape, 1 if i < count else None) for i, shape in enumerate(self.shapes)]

    @cached_property
    def _output_layouts(self) -> list[Layout]:
        tape, rows = self._tape(0), 1 if self.step.is_loop else None
        return [*(Layout(x.shape, rows) for x in self.outputs), Layout((), tape.rows, tape.padding)]

    def _tape(self, array: int) -> Tape:
        return Tape.of(self.states, [x for output in self.outputs for x in output.flat], array)


def _array(scalars: Sequence[Scalar], shape: Shape) -> np.ndarray:
    return np.fromiter(scalars, object, len(scalars)).reshape(shape)


def _loads(array: int, shape: Shape, is_dated: bool) -> np.ndarray:
    size = math.prod(shape)
    if size > MOST_OPERATIONS:  # the step may still ask for its shape
        return np.broadcast_to(np.array(_TOO_LARGE), shape)
    return _array([load(Cell(array, i, size * is_dated)) for i in range(size)], shape)


def _cells(values: np.ndarray, array: int, is_dated: bool) -> Iterator[tuple[Scalar, Cell]]:
    return ((x, Cell(array, i, values.size * is_dated)) for i, x in enumerate(values.flat))


def _conformed(value: Tensor, like: Tensor) -> Tensor:
    return pytensor.tensor.specify_shape(value.astype(like.dtype), like.type.shape)
