"""What a log density has beside its scans and blocks, such as sums over dates, as native nodes."""

from collections.abc import Callable, Sequence

import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.traversal import toposort

from qml.native.elementwise import name_of
from qml.native.foreign import as_foreign
from qml.native.fusion import fuse
from qml.native.graphs import descendants, transformed
from qml.native.lowering import is_small
from qml.native.machine import compile_program
from qml.native.ops import Forward, NativeOp, run_step
from qml.native.program import Cell, Program, total
from qml.native.step import Layout, Routine, Step, Trace
from qml.types import Tensor

_PICKS = ("Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1", "SpecifyShape")


class Total(NativeOp):
    """The sum over dates of a step's one scalar output. It has no gradient."""

    __props__ = ("step",)

    def keeping(self, kept: Sequence[int]) -> "Total":
        return self

    def make_node(self, n: Tensor, *sequences: Tensor) -> Apply:
        return Apply(self, [n, *sequences], [pt.dscalar()])

    def _compile(self, trace: Trace) -> Routine:
        count = self.step.arguments
        program = Program([(Cell(count, 0), total(trace.outputs[0].item()))])
        return Routine(compile_program(program, count + 1), [Layout((), 1)] * count, [Layout(())])

    def _reference(self, n: Tensor, *inputs: Tensor) -> list[Tensor]:
        return [self.step.reference(n, inputs)[0].sum()]


def wholly_native(outputs: Sequence[Tensor], x: Tensor) -> list[Tensor] | None:
    """The outputs, with only native nodes between them and x, if that can be done."""
    for convert in (_as_total, _as_spread, lambda node, _: as_foreign(node)):
        outputs = _converted(outputs, x, convert)
    if not all(is_small(v) for node in _others(outputs, x) for v in [*node.inputs, *node.outputs]):
        return None
    outputs = fuse(outputs, x, fewest=0)
    return None if _others(outputs, x) else outputs


def _converted(
    outputs: Sequence[Tensor], x: Tensor, convert: Callable[[Apply, set[Tensor]], Tensor | None]
) -> list[Tensor]:
    """`convert` gets each node that depends on x, with its new inputs, and all that does."""
    moving = descendants(outputs, [x])

    def rebuild(node: Apply, inputs: list[Tensor]) -> list[Tensor] | None:
        if node.outputs[0] not in moving:
            return None
        if inputs != list(node.inputs):
            node = node.clone_with_new_inputs(inputs, strict=False)
        new = convert(node, moving)
        found = node.outputs if new is None else [new]
        moving.update(found)
        return found

    return transformed(outputs, rebuild)


def _others(outputs: Sequence[Tensor], x: Tensor) -> list[Apply]:
    moving = descendants(outputs, [x])
    return [
        n for n in toposort(outputs) if n.outputs[0] in moving and not isinstance(n.op, NativeOp)
    ]


def _as_total(node: Apply, moving: set[Tensor]) -> Tensor | None:
    """For `terms[rows].sum()`, where a scan gives the terms and the data give any rows."""
    if name_of(node.op) != "Sum" or node.outputs[0].ndim:
        return None
    terms = node.inputs[0]
    picks: list[Apply] = []
    while (
        (pick := terms.owner) and name_of(pick.op) in _PICKS and moving.isdisjoint(pick.inputs[1:])
    ):
        terms, picks = pick.inputs[0], [pick, *picks]
    if not (pick and isinstance(pick.op, Forward) and pick.op.step.is_loop and terms.ndim == 1):
        return None
    n, (count, term) = pick.inputs[0], pt.dscalars(2)
    rows = pt.arange(n)
    for pick in picks:
        rows = pick.op(rows, *pick.inputs[1:])
    step = Step([count, term], [pt.switch(count, count * term, 0)], sequences=2)
    return Total(step, [0])(n, pt.inc_subtensor(pt.zeros(n, dtype="float64")[rows], 1), terms)


def _as_spread(node: Apply, moving: set[Tensor]) -> Tensor | None:
    """For one number at every date, which is the gradient of a sum over dates."""
    if name_of(node.op) != "Alloc" or node.outputs[0].ndim != 1 or is_small(node.outputs[0]):
        return None
    value, n = node.inputs
    if n in moving or not all(value.type.broadcastable):
        return None
    blank = value.type()
    return run_step(Step([blank], [blank.sum()]), n, [value])[0]
