"""The variables of `pymc.dims`, whose axes have names, as the plain tensors that all else takes."""

from collections.abc import Sequence

import pytensor.tensor as pt
from pytensor.graph.replace import clone_replace
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.graph.traversal import ancestors

from qml.types import Tensor


def axis_names(x: Tensor) -> tuple[str, ...] | None:
    """None for a plain tensor."""
    return getattr(x.type, "dims", None)


def named_like(like: Tensor, tensor: Tensor) -> Tensor:
    """The tensor, with the names of the axes of `like` if that has any."""
    if (names := axis_names(like)) is None:
        return tensor
    from pytensor.xtensor import as_xtensor  # PyTensor 2 warns on this import

    return as_xtensor(pt.as_tensor(tensor), dims=names)


def plain(outputs: Sequence[Tensor]) -> list[Tensor]:
    """The same values by plain operations on the same inputs."""
    if all(axis_names(x) is None for x in ancestors(outputs)):
        return list(outputs)
    tensors = [x if axis_names(x) is None else x.values for x in outputs]
    return rewrite_graph(clone_replace(tensors), include=("lower_xtensor",), clone=False)
