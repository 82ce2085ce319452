"""Walks over PyTensor graphs that leave every untouched variable as it is.

PyMC knows a model's variables by identity, so they must not be copied.
"""

from collections.abc import Callable, Collection, Mapping, Sequence

from pytensor.graph.basic import Apply
from pytensor.graph.op import HasInnerGraph
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.graph.traversal import toposort

from qml.types import Tensor


def transformed(
    outputs: Sequence[Tensor],
    convert: Callable[[Apply, list[Tensor]], Sequence[Tensor] | None],
    changes: Mapping[Tensor, Tensor] | None = None,
) -> list[Tensor]:
    """The outputs, rebuilt. `convert(node, its new inputs)` may give other outputs for a node."""
    new = dict(changes or {})
    for node in toposort(outputs, blockers=list(new)):
        inputs = [new.get(x, x) for x in node.inputs]
        results = convert(node, inputs)
        if results is None and inputs != list(node.inputs):
            results = node.clone_with_new_inputs(inputs, strict=False).outputs
        for old, result in zip(node.outputs, results or (), strict=False):
            new.setdefault(old, result)
    return [new.get(x, x) for x in outputs]


def replaced(outputs: Sequence[Tensor], changes: Mapping[Tensor, Tensor]) -> list[Tensor]:
    """The outputs, with some variables replaced."""
    return transformed(outputs, lambda *_: None, changes)


def descendants(
    outputs: Sequence[Tensor], sources: Collection[Tensor], blockers: Collection[Tensor] = ()
) -> set[Tensor]:
    """The sources, and whatever lies between them and the outputs."""
    found = set(sources)
    for node in toposort(outputs, blockers=[*sources, *blockers]):
        if found.intersection(node.inputs):
            found.update(node.outputs)
    return found


def inner_graph(op: HasInnerGraph) -> tuple[list[Tensor], list[Tensor]]:
    """A copy of the Op's own inputs and outputs, which PyTensor 3 keeps frozen."""
    inputs = {x: x.type() for x in op.inner_inputs}

    def copy(node: Apply, arguments: list[Tensor]) -> list[Tensor]:
        return Apply(node.op, arguments, [x.type(name=x.name) for x in node.outputs]).outputs

    return list(inputs.values()), transformed(op.inner_outputs, copy, inputs)


def stabilized(outputs: Sequence[Tensor]) -> list[Tensor]:
    """With log1p, softplus and their like. It rewrites the graph in place."""
    # PyTensor 2 would rewrite 0 / x for ever, in terms of its own shape.
    stages, endless = ("canonicalize", "stabilize"), ("local_zero_div",)
    return rewrite_graph(list(outputs), include=stages, exclude=endless, clone=False)
