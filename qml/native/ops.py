"""The Op that runs a step at every date, and the Op that runs its gradient."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile import optdb
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.op import Op
from pytensor.graph.replace import clone_replace
from pytensor.graph.rewriting.basic import in2out, node_rewriter, out2in
from pytensor.tensor.exceptions import ShapeError
from pytensor.tensor.shape import Shape_i

from qml.errors import notify_uncompiled
from qml.native.lowering import Rule, check_cost, expressions, numbers, tensor_rule
from qml.native.machine import Calls
from qml.native.scalar import Unsupported
from qml.native.step import Routine, Shapes, Step, Trace
from qml.settings import no_compiler
from qml.types import Tensor


class NativeOp(Op, ABC):
    """Its inputs are the number of dates, the step's arguments and any more, all in float64.

    Code is compiled for the arguments' shapes when they are first met. `kept` numbers the outputs
    that the graph uses, and the others are not computed.
    """

    def __init__(self, step: Step, kept: Sequence[int]) -> None:
        self.step, self.kept = step, tuple(kept)

    @abstractmethod
    def keeping(self, kept: Sequence[int]) -> "NativeOp":
        """The same Op with these outputs."""

    @abstractmethod
    def _compile(self, trace: Trace) -> Routine: ...

    @abstractmethod
    def _reference(self, n: Tensor, *inputs: Tensor) -> list[Tensor]: ...

    def routine(self, shapes: Shapes) -> Routine | None:
        """The code for arguments of these shapes, or None, with a notice, if there can be none."""
        key = self, shapes
        if key not in self.step.routines:
            try:
                self.step.routines[key] = self._compile(self.step.trace(shapes))
            except Unsupported as error:
                self.step.routines[key] = None
                if self.step.is_loop and sum(x is None for x in self.step.routines.values()) == 1:
                    notify_uncompiled(str(error))
        return self.step.routines[key]

    def reference(self, inputs: Sequence[Tensor]) -> list[Tensor]:
        """The outputs in ordinary PyTensor."""
        # On stand-ins, so that a gradient does not run from one input through another.
        blanks = [x.type() for x in inputs]
        changes = dict(zip(blanks, inputs, strict=True))
        return clone_replace(self._reference(*blanks), changes)

    def routine_for(self, n: int, inputs: Sequence[np.ndarray]) -> Routine | None:
        """The same for these arrays. It checks their shapes, as machine code does not."""
        shapes, count = [x.shape for x in inputs], self.step.sequences
        cores = (*(shape[1:] for shape in shapes[:count]), *shapes[count : self.step.arguments])
        routine = self.routine(cores)
        if routine and (n < 0 or shapes != [layout.shape(n) for layout in routine.inputs]):
            raise ValueError(f"A scan of {n} steps cannot take arrays of the shapes {shapes}.")
        return routine

    def run(self, node: Apply, n: np.ndarray, *inputs: np.ndarray) -> list[np.ndarray]:
        """The outputs on numbers."""
        arrays = [np.asarray(x, dtype=float, order="C") for x in inputs]
        if (routine := self.routine_for(int(n), arrays)) is None:
            return _ordinary(self, tuple(x.type for x in node.inputs))(np.int64(n), *arrays)
        results = routine.allocate(int(n))
        Calls([(routine.code, int(n), arrays + results)])()
        return results

    def perform(
        self, node: Apply, inputs: Sequence[np.ndarray], storage: list[list[object]]
    ) -> None:
        for cell, value in zip(storage, self.run(node, *inputs), strict=True):
            cell[0] = value

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[i > 0] * len(node.outputs) for i in range(len(node.inputs))]

    def do_constant_folding(self, fgraph: FunctionGraph, node: Apply) -> bool:
        return False  # it would compile the outputs that no one uses


class Forward(NativeOp):
    """The step's outputs at each date, and after them the tape that `Backward` reads."""

    __props__ = ("step", "kept")

    def __str__(self) -> str:
        return "CompiledScan" if self.step.is_loop else "CompiledBlock"

    def keeping(self, kept: Sequence[int]) -> "Forward":
        return Forward(self.step, kept)

    def make_node(self, n: Tensor, *arguments: Tensor) -> Apply:
        n = pt.as_tensor(n).astype("int64")
        tensors = [pt.as_tensor(x).astype("float64") for x in arguments]
        dates = (int(n.data) if isinstance(n, Constant) else None,) * self.step.is_loop
        shapes = [dates + x.type.shape for x in self.step.outputs]
        if (known := static_shapes(self.step, tensors)) is not None:
            shapes = [dates + x.shape for x in self.step.trace(known).outputs]
        shapes.append((None,))
        return Apply(
            self, [n, *tensors], [pt.tensor(dtype="float64", shape=shapes[i]) for i in self.kept]
        )

    def infer_shape(self, *arguments: object) -> list[tuple[object, ...]]:
        node: Apply = arguments[-2]  # PyTensor 2 passes the graph first
        shapes = [x.type.shape for x in node.outputs]
        if any(None in shape[self.step.is_loop :] for shape in shapes):
            raise ShapeError
        for position, i in enumerate(self.kept):
            if i == len(self.step.outputs):
                shapes[position] = (Shape_i(0)(node.outputs[position]),)
            elif self.step.is_loop:
                shapes[position] = (node.inputs[0], *shapes[position][1:])
        return shapes

    def pullback(
        self, inputs: list[Tensor], outputs: list[Tensor], cotangents: list[Tensor]
    ) -> list[Tensor]:
        tape = len(self.step.outputs)
        seeds = {
            i: x
            for i, x in zip(self.kept, cotangents, strict=True)
            if i != tape and not isinstance(x.type, DisconnectedType)
        }
        recorded = outputs[-1] if tape in self.kept else self.keeping([tape])(*inputs)
        backward = Backward(self.step, range(self.step.arguments), tuple(seeds))
        return [
            DisconnectedType()(),
            *backward(*inputs, recorded, *seeds.values(), return_list=True),
        ]

    L_op = pullback  # its name before PyTensor 3

    def _compile(self, trace: Trace) -> Routine:
        return trace.forward(self.kept)

    def _reference(self, n: Tensor, *inputs: Tensor) -> list[Tensor]:
        outputs = [*self.step.reference(n, inputs), pt.zeros(0, dtype="float64")]
        return [outputs[i] for i in self.kept]


class Backward(NativeOp):
    """The gradients of the step's arguments, from them, the tape and the `seeded` cotangents."""

    __props__ = ("step", "kept", "seeded")

    def __init__(self, step: Step, kept: Sequence[int], seeded: tuple[int, ...]) -> None:
        super().__init__(step, kept)
        self.seeded = seeded

    def __str__(self) -> str:
        return "CompiledScanGradient" if self.step.is_loop else "CompiledBlockGradient"

    def keeping(self, kept: Sequence[int]) -> "Backward":
        return Backward(self.step, kept, self.seeded)

    def make_node(self, n: Tensor, *inputs: Tensor) -> Apply:
        tensors = [pt.as_tensor(x).astype("float64") for x in inputs]
        return Apply(self, [n, *tensors], [tensors[i].type() for i in self.kept])

    def infer_shape(self, *arguments: Sequence[object]) -> list[object]:
        return [arguments[-1][1 + i] for i in self.kept]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        pattern = super().connection_pattern(node)
        pattern[1 + self.step.arguments] = pattern[0]  # the tape only repeats the arguments
        return pattern

    def pullback(
        self, inputs: list[Tensor], outputs: list[Tensor], cotangents: list[Tensor]
    ) -> list[Tensor]:
        """Higher derivatives run as ordinary scans."""
        blanks = [x.type() for x in inputs]
        found = _pulled_back(self._reference(*blanks), cotangents, blanks[1:])
        found = clone_replace(found, dict(zip(blanks, inputs, strict=True)))
        found[self.step.arguments] = DisconnectedType()()
        return [DisconnectedType()(), *found]

    L_op = pullback

    def _compile(self, trace: Trace) -> Routine:
        return trace.backward(self.seeded, self.kept)

    def _reference(self, n: Tensor, *inputs: Tensor) -> list[Tensor]:
        count = self.step.arguments
        outputs = self.step.reference(n, inputs[:count])
        wanted = [inputs[i] for i in self.kept]
        return _pulled_back([outputs[i] for i in self.seeded], inputs[count + 1 :], wanted)


def run_step(step: Step, n: Tensor | int, arguments: Sequence[Tensor]) -> list[Tensor]:
    """The step's outputs, in their own types."""
    outputs = Forward(step, range(len(step.outputs) + 1))(n, *arguments, return_list=True)
    return [x.astype(like.dtype) for x, like in zip(outputs, step.outputs, strict=False)]


def static_shapes(step: Step, arguments: Sequence[Tensor]) -> Shapes | None:
    """The arguments' shapes, if their types have them."""
    shapes = tuple(x.type.shape[i < step.sequences :] for i, x in enumerate(arguments))
    return None if any(None in shape for shape in shapes) else shapes


def _pulled_back(
    outputs: Sequence[Tensor], cotangents: Sequence[Tensor], inputs: Sequence[Tensor]
) -> list[Tensor]:
    known: dict[Tensor, Tensor] = {}
    for x, cotangent in zip(outputs, cotangents, strict=True):
        if not isinstance(cotangent.type, DisconnectedType):
            known[x.copy()] = pt.specify_shape(cotangent, x.type.shape)
    found = pt.grad(None, list(inputs), known_grads=known, disconnected_inputs="ignore")
    return [
        pt.specify_shape(x.astype("float64"), like.type.shape)
        for x, like in zip(found, inputs, strict=True)
    ]


@lru_cache(maxsize=64)
def _ordinary(op: NativeOp, types: tuple[pt.TensorType, ...]) -> Callable[..., list[np.ndarray]]:
    inputs = [kind() for kind in types]
    with no_compiler():
        outputs = op.reference(inputs)
    return pytensor.function(inputs, outputs, on_unused_input="ignore")


@tensor_rule.register(Forward)
def _unrolled(op: Forward, node: Apply) -> Rule:
    """A short scan within a step."""
    step = op.step
    first, last = step.sequences, step.sequences + len(step.taps)

    def rule(n: np.ndarray, *values: np.ndarray) -> list[np.ndarray]:
        dates, arrays = int(numbers(n, "a number of steps")), list(map(expressions, values))
        if not step.is_loop or dates < 1 or any(len(x) != dates for x in arrays[:first]):
            raise Unsupported("an inner scan with no steps, or with sequences of other lengths")
        pasts, rows = arrays[first:last], []
        for t in range(dates):
            rows.append(step.run([x[t, ...] for x in arrays[:first]], pasts, arrays[last:]))
            pasts = [
                np.concatenate([x[1:], new[None]]) for x, new in zip(pasts, rows[-1], strict=False)
            ]
            check_cost(10 * dates * sum(x.size for x in rows[-1]))
        outputs = [*map(np.stack, zip(*rows, strict=True)), np.empty(0)]
        return [outputs[i] for i in op.kept]

    return rule


@node_rewriter([NativeOp])
def _drop_unused_outputs(fgraph: FunctionGraph, node: Apply) -> dict[Tensor, Tensor] | None:
    used = {i: x for i, x in zip(node.op.kept, node.outputs, strict=True) if fgraph.clients[x]}
    if len(used) in (0, len(node.outputs)):
        return None
    pruned = Apply(node.op.keeping(list(used)), node.inputs, [x.type() for x in used.values()])
    return dict(zip(used.values(), pruned.outputs, strict=True))


@node_rewriter([NativeOp])
def _as_ordinary_scan(fgraph: FunctionGraph, node: Apply) -> list[Tensor]:
    outputs = node.op.reference(node.inputs)
    return [
        pt.specify_shape(x, old.type.shape) for x, old in zip(outputs, node.outputs, strict=True)
    ]


optdb.register(
    "qml_as_ordinary_scan", in2out(_as_ordinary_scan), "jax", "pytorch", "mlx", position=-1
)
optdb.register(
    "qml_drop_unused_outputs",
    out2in(_drop_unused_outputs),
    *("fast_run", "fast_compile", "minimum_compile"),
    position=48.9,
)
