"""`scan`, and the rewrite that compiles the ordinary scans of a graph."""

import functools
from collections.abc import Callable, Collection, Sequence
from typing import Any, TypeAlias
from weakref import WeakSet

import pytensor
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.traversal import ancestors, graph_inputs, toposort
from pytensor.scan.op import Scan
from pytensor.tensor.subtensor import IncSubtensor, Subtensor

import qml.native.numba_link  # noqa: F401 (it registers the Ops with PyTensor's Numba back end)
from qml.errors import notify_uncompiled
from qml.native.elementwise import name_of
from qml.native.graphs import descendants, inner_graph, replaced, transformed
from qml.native.lowering import describe, is_small, tensor_rule
from qml.native.ops import run_step, static_shapes
from qml.native.scalar import Unsupported
from qml.native.step import Shapes, Step
from qml.settings import no_compiler
from qml.types import Tensor

Outputs: TypeAlias = Tensor | list[Tensor]
_SHAPE_FREE = ("Elemwise", "DimShuffle", "Shape", "Shape_i", "CheckParameterValue", "All")
_EXPLAINED: WeakSet[Scan] = WeakSet()  # a model's functions all meet the same scans


def scan(
    fn: Callable[..., object],
    sequences: object = None,
    outputs_info: object = None,
    non_sequences: object = None,
    n_steps: Tensor | int | None = None,
    *arguments: object,
    **options: object,
) -> Outputs:
    """`pytensor.scan(..., return_updates=False)`, compiled to machine code with its gradient.

    It takes the same arguments and gives the same outputs, in any `pm.Model`. The step may also
    read the model's variables directly. A NaN in the branch that a switch does not take leaves
    the gradient alone. A step that cannot be compiled runs as an ordinary scan, with one
    `UserWarning` that names the cause.

    Parameters
    ----------
    fn
        The step. It takes an element of each sequence, each state, and the non-sequences.
    sequences
        The arrays to step through, along their first axis.
    outputs_info
        The first value of each state, or None for an output that the next step does not take.
    non_sequences
        What every step takes unchanged.
    n_steps
        The number of steps. By default, the length of the shortest sequence.
    *arguments, **options
        The others of `pytensor.scan`, such as `go_backwards`, `name` and `strict`.

    Returns
    -------
    Tensor or list of Tensor
        Each output of the step, with the steps along its first axis.
    """
    return _scan(fn, True, sequences, outputs_info, non_sequences, n_steps, *arguments, **options)


def closed_scan(
    fn: Callable[..., object], sequences: list[Tensor], states: list[object], *, is_compiled: bool
) -> list[Tensor]:
    """As `scan`, always as a list, and with the choice to stay an ordinary scan."""
    return _scan(fn, is_compiled, sequences, states, None, None, return_list=True)


def _scan(
    fn: Callable[..., object],
    is_compiled: bool,
    sequences: object,
    outputs_info: object,
    non_sequences: object,
    n_steps: Tensor | int | None,
    *arguments: object,
    **options: object,
) -> Outputs:
    returns_updates = options.pop("return_updates", False)
    explicit = non_sequences if isinstance(non_sequences, list | tuple) else [non_sequences]
    count = 0 if non_sequences is None else len(explicit)
    closed_over: dict[Tensor, Tensor] = {}

    def step(*inputs: Tensor) -> object:
        outputs = fn(*inputs)
        listed = list(outputs) if isinstance(outputs, list | tuple) else [outputs]
        if options.get("strict") or not all(isinstance(x, Variable) for x in listed):
            return outputs
        given = inputs[len(inputs) - count :]
        for x in _invariants(listed, inputs[: len(inputs) - count], given):
            if x not in given and x.owner:  # PyTensor would copy its whole ancestry into the step
                closed_over[x] = x.type(name=x.name)
        return replaced(listed, closed_over)

    parts = step, sequences, outputs_info, non_sequences, n_steps, *arguments
    found = pytensor.scan(*parts, **options, return_updates=returns_updates)
    outputs, updates = found if returns_updates else (found, None)
    listed = outputs if isinstance(outputs, list) else [outputs]
    if updates or outputs is None:
        notify_uncompiled("an update of a shared variable")
        return found
    listed = replaced(listed, {blank: x for x, blank in closed_over.items()})
    own = {_scan_behind(x) for x in listed} if is_compiled else set()
    listed = compile_scans(listed, only=own)
    outputs = listed if isinstance(outputs, list) else listed[0]
    return (outputs, updates) if returns_updates else outputs


def compile_scans(
    outputs: Sequence[Tensor], *, only: Collection[Apply | None] | None = None, notify: bool = True
) -> list[Tensor]:
    """The outputs, with each ordinary scan behind them compiled if it can be."""
    paths: dict[Tensor, tuple[int, Tensor]] = {}

    def convert(node: Apply, inputs: list[Tensor]) -> list[Tensor] | None:
        if isinstance(node.op, Subtensor) and inputs[0] in paths:
            depth, path = paths[inputs[0]]
            return [path] if _is_tail(node, depth) else None
        if not isinstance(node.op, Scan) or (only is not None and node not in only):
            return None
        try:
            starts, found = _compiled(node.op, inputs)
        except Unsupported as error:
            if notify and (only is not None or node.op not in _EXPLAINED):
                _EXPLAINED.add(node.op)
                notify_uncompiled(str(error))
            return None
        for i, (start, depth) in enumerate(starts):
            whole = pt.concatenate([start.astype(found[i].dtype), found[i]])
            paths[whole], found[i] = (depth, found[i]), whole
        return found

    return transformed(outputs, convert)


def _scan_behind(output: Tensor) -> Apply | None:
    while output.owner and not isinstance(output.owner.op, Scan) and output.owner.inputs:
        output = output.owner.inputs[0]
    return output.owner


def _is_tail(node: Apply, depth: int) -> bool:
    """Whether the node is `x[depth:]`."""
    (index, *others), bounds = node.op.idx_list, node.inputs[1:]
    is_open = isinstance(index, slice) and index.stop is None and index.step is None and not others
    return is_open and [int(x.data) for x in bounds if isinstance(x, Constant)] == [depth]


def _compiled(op: Scan, inputs: list[Tensor]) -> tuple[list[tuple[Tensor, int]], list[Tensor]]:
    """The first values of each state with their number, and each output's later values."""
    info, n = op.info, inputs[0]
    inner, outputs = inner_graph(op)
    outputs = compile_scans(outputs, notify=False)
    for node in toposort(outputs):
        if (
            any(not isinstance(x.type, pt.TensorType) for x in node.outputs)
            and node.op.default_output
        ):
            raise Unsupported(f"a random draw ({describe(node.op)})")
    for is_present, what in [
        (info.as_while, "a stopping condition (until)"),
        (info.mit_mot_in_slices, "the gradient of another scan"),
        (info.n_untraced_sit_sot, "a state that is not a tensor, or a shared variable's update"),
        (op.truncate_gradient != -1, "truncate_gradient"),
    ]:
        if is_present:
            raise Unsupported(what)

    taps = tuple(map(tuple, (*info.mit_sot_in_slices, *info.sit_sot_in_slices)))
    buffers = [*op.outer_mitsot(inputs), *op.outer_sitsot(inputs)]
    starts = [(_first_values(x, -min(t)), -min(t)) for x, t in zip(buffers, taps, strict=True)]
    varying = inner[: len(inner) - info.n_non_seqs]
    outer = dict(zip(inner[len(varying) :], op.outer_non_seqs(inputs), strict=True))
    sequences = dict(zip(varying, op.outer_seqs(inputs), strict=False))
    states = varying[len(sequences) :]

    lookups = _lookups(outputs, sequences, states, outer)
    blanks = {x: x.type() for x in lookups}
    sequences |= {blanks[x]: whole for x, whole in lookups.items()}
    outputs = replaced(outputs, blanks)
    invariants = _invariants(outputs, [*sequences, *states], outer)
    blanks = {x: x.type() for x in invariants}
    outputs = replaced(outputs, blanks)
    used = set(graph_inputs(outputs))
    sequences = {x: whole for x, whole in sequences.items() if x in used}

    arguments = [*sequences.values(), *(x for x, _ in starts), *replaced(invariants, outer)]
    inner = [*sequences, *states, *blanks.values()]
    _check(inner, outputs, len(taps))
    make = functools.partial(Step, inner, outputs, len(sequences), taps)
    step = make()
    if static_shapes(step, arguments) is None:
        step = make(likely_shapes=_likely_shapes(arguments, len(sequences)))
    if step.likely_shapes is not None:
        step.trace(step.likely_shapes)
    return starts, run_step(step, n, arguments)


def _first_values(buffer: Tensor, depth: int) -> Tensor:
    node = buffer.owner
    if node and isinstance(node.op, IncSubtensor) and node.op.set_instead_of_inc:
        first = node.inputs[1]
        if (
            first.ndim == buffer.ndim
            and node.inputs[0].owner
            and name_of(node.inputs[0].owner.op) == "AllocEmpty"
        ):
            return pt.specify_shape(first, (depth, *buffer.type.shape[1:]))
    return pt.specify_shape(buffer[:depth], (depth, *buffer.type.shape[1:]))


def _check(inputs: Sequence[Tensor], outputs: Sequence[Tensor], states: int) -> None:
    for x in [*inputs, *outputs]:
        if not isinstance(x.type, pt.TensorType) or x.dtype.startswith(("complex", "float16")):
            raise Unsupported(f"a variable of the type {x.type}")
    for node in toposort(outputs):
        if tensor_rule(node.op, node) is None:
            raise Unsupported(describe(node.op))
    # An integer too large for a float becomes NaN, which an integer output could not show.
    for node in toposort([x for x in outputs if "int" in x.dtype]):
        is_product = describe(node.op) in ("Mul", "Pow", "Sqr", "Dot")
        if is_product and "int64" in node.outputs[0].dtype and _may_be_large(node):
            raise Unsupported("a product of 64-bit integers")


def _may_be_large(product: Apply) -> bool:
    """Unless it only switches one integer on and off."""
    return describe(product.op) != "Mul" or sum(x.dtype != "bool" for x in product.inputs) > 1


def _invariants(
    outputs: Sequence[Tensor], varying: Sequence[Tensor], given: Collection[Tensor]
) -> list[Tensor]:
    """What the step must be passed, beside the values that vary.

    Simple operations on those stay in the step, where a switch can guard their gradients.
    """
    moving = descendants(outputs, varying, given)

    def is_passed(x: Tensor) -> bool:
        if x in moving or isinstance(x, Constant):
            return False
        node = x.owner
        if node is None or x in given or tensor_rule(node.op, node) is None:
            return True
        is_model_variable = x.name and name_of(node.op) != "CheckParameterValue"
        is_simple = name_of(node.op) in _SHAPE_FREE or all(map(is_small, [*node.inputs, x]))
        return isinstance(x.type, pt.TensorType) and bool(is_model_variable or not is_simple)

    passed = [x for x in ancestors(outputs, blockers=[*varying, *given]) if is_passed(x)]
    return [x for x in ancestors(outputs, blockers=[*varying, *passed]) if is_passed(x)]


def _lookups(
    outputs: Sequence[Tensor],
    sequences: dict[Tensor, Tensor],
    states: Sequence[Tensor],
    outer: dict[Tensor, Tensor],
) -> dict[Tensor, Tensor]:
    """Each `table[i]` with i made from the sequences, and the whole sequence of its values."""
    dated, carried = descendants(outputs, list(sequences)), descendants(outputs, states)
    found = {}
    for node in toposort(outputs):
        if not isinstance(node.op, Subtensor) or node.outputs[0] in carried:
            continue
        table, *indices = node.inputs
        is_first = not isinstance(node.op.idx_list[0], slice) and indices[0] in dated
        if is_first and table not in dated and not dated.intersection(indices[1:]):
            index = pt.as_tensor(indices[0])
            whole = vectorize_graph(_without_scalars(index), {**sequences, **outer})
            table, *rest = replaced([table, *indices[1:]], outer)
            others = _remaining_index(node.op, rest)
            found[node.outputs[0]] = table[(slice(None), *others)][whole]
    return found


def _without_scalars(index: Tensor) -> Tensor:
    while index.owner and name_of(index.owner.op) in ("TensorFromScalar", "ScalarFromTensor"):
        index = index.owner.inputs[0]
    return index


def _remaining_index(op: Subtensor, values: Sequence[Tensor]) -> tuple[Any, ...]:
    from pytensor.tensor.subtensor import get_idx_list

    return tuple(get_idx_list([None, 0, *values], op.idx_list))[1:]


def _likely_shapes(arguments: Sequence[Tensor], sequences: int) -> Shapes | None:
    """The arguments' shapes at the present values of the model's data and dimensions."""
    from qml.compat import pymc as pm

    shapes = [x.shape[i < sequences :] for i, x in enumerate(arguments)]
    present = {
        x: pt.constant(x.get_value(borrow=True))
        for x in graph_inputs(shapes)
        if isinstance(x, SharedVariable) and isinstance(x.type, pt.TensorType)
    }
    with no_compiler():
        found = pm.pytensorf.constant_fold(replaced(shapes, present), raise_not_constant=False)
    if any(isinstance(x, Variable) for x in found):
        return None
    return tuple(tuple(map(int, shape)) for shape in found)
