"""The small part of a model's graph, its priors and transforms, as a few compiled blocks.

As ordinary nodes they are hundreds of functions, which Numba would compile one by one.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.traversal import ancestors, toposort

from qml.native.graphs import descendants, replaced
from qml.native.lowering import SMALL, describe, is_small, lower_node
from qml.native.ops import NativeOp, run_step
from qml.native.scalar import Level, Unsupported, leaf
from qml.native.step import Step
from qml.types import Tensor

# The final sum stays outside, where PyTensor sees that each of its terms has the gradient 1.
_ADDITIVE = ("Add", "Sub", "Cast", "Sum", "MakeVector")


def fuse(outputs: Sequence[Tensor], x: Tensor, fewest: int = 4) -> list[Tensor]:
    """The outputs, with a block for the small nodes between x and each run of large ones.

    Fewer nodes than `fewest` stay as they are, since a block would save nothing.
    """
    moving, small = descendants(outputs, [x]), _small_nodes(outputs)
    nodes = [node for node in toposort(outputs) if node.outputs[0] in moving]
    users = defaultdict(list)
    for node in nodes:
        for value in node.inputs:
            users[value].append(node)
    depths, groups = _depths(nodes, small, users), defaultdict(list)
    for node in filter(small.__contains__, nodes):
        groups[depths[node]].append(node)

    changes: dict[Tensor, Tensor] = {}
    for _, nodes in sorted(groups.items()):
        members = set(nodes)
        made = [value for node in nodes for value in node.outputs]
        exported = [v for v in made if v in outputs or not members.issuperset(users[v])]
        if sum(describe(node.op) not in _ADDITIVE for node in nodes) < fewest:
            continue
        # What depends on the data alone is copied into each block that reads it.
        inside = members | {node for node in small if node.outputs[0] not in moving}
        outside = [v for v in ancestors(exported) if v.owner not in inside]
        inputs = [
            v
            for v in ancestors(exported, outside)
            if v.owner not in inside and not isinstance(v, Constant)
        ]
        tensors = [pt.as_tensor(value) for value in inputs]
        blanks = [value.type() for value in tensors]
        inner = replaced(exported, dict(zip(inputs, map(_as_kind_of, inputs, blanks), strict=True)))
        step = Step(blanks, [pt.as_tensor(value) for value in inner], is_loop=False)
        arguments = [
            pt.specify_shape(v, b.type.shape)
            for v, b in zip(replaced(tensors, changes), blanks, strict=True)
        ]
        results = run_step(step, 0, arguments)
        changes |= dict(zip(exported, map(_as_kind_of, exported, results), strict=True))
    return replaced(outputs, changes)


def _depths(
    nodes: Sequence[Apply], small: set[Apply], users: Mapping[Tensor, list[Apply]]
) -> dict[Apply, int]:
    """The runs of large nodes before each. A narrowing cast waits for the block that reads it."""
    depths: dict[Apply, int] = {}
    for node in nodes:
        owners = [value.owner for value in node.inputs if value.owner in depths]
        depths[node] = max((depths[x] + (x not in small) for x in owners), default=0)
    for node in reversed(nodes):
        readers = [user for value in node.outputs for user in users[value]]
        is_float = getattr(node.outputs[0], "dtype", "") == "float64"
        is_cast = describe(node.op) == "Cast"
        if readers and is_cast and not is_float and small.issuperset([node, *readers]):
            depths[node] = min(depths[user] for user in readers)
    return depths


def _as_kind_of(like: Tensor, tensor: Tensor) -> Tensor:
    return tensor if isinstance(like.type, pt.TensorType) else pt.scalar_from_tensor(tensor)


def _small_nodes(outputs: Sequence[Tensor]) -> set[Apply]:
    """Those that can be lowered to a few scalars. A trial finds the shapes that types lack."""
    values: dict[Tensor, np.ndarray] = {}
    small = set()
    for node in toposort(outputs):
        for value in node.inputs:
            if isinstance(value, Constant) and is_small(value):
                values[value] = value.data
            elif value not in values and is_small(value):
                values[value] = _unknown(len(values), getattr(value.type, "shape", ()))
        if isinstance(node.op, NativeOp) or not all(value in values for value in node.inputs):
            continue
        try:
            results = lower_node(node, [values[value] for value in node.inputs])
        except Unsupported:
            continue
        if all(result.size <= SMALL for result in results):
            values |= dict(zip(node.outputs, results, strict=True))
            small.add(node)
    return small


def _unknown(number: int, shape: tuple[int, ...]) -> np.ndarray:
    result = np.empty(shape, dtype=object)
    for index in np.ndindex(shape):
        result[index] = leaf("trial", (number, index), Level.INVARIANT)
    return result
