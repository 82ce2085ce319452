"""Run a PyTensor graph as straight-line NumPy calls, with nothing to compile.

An optimiser needs a few hundred evaluations, which cannot repay seconds of compilation.
PyTensor's own Python mode compiles nothing either, but spends several times longer on each node.
"""

import math
import operator
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import partial, reduce, singledispatch
from typing import Any, NamedTuple

import numpy as np
import scipy.special
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.op import Op
from pytensor.tensor.basic import MakeVector
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.math import Sum
from pytensor.tensor.shape import Reshape, SpecifyShape
from pytensor.tensor.subtensor import (
    AdvancedIncSubtensor,
    AdvancedSubtensor,
    Subtensor,
    get_idx_list,
)
from pytensor.tensor.type import TensorType
from pytensor.tensor.variable import TensorConstant

from qml.native.ops import NativeOp
from qml.types import Function

_VARIADIC = {"numpy.add": operator.add, "numpy.multiply": operator.mul}


def interpret(graph: FunctionGraph) -> Function:
    """A function of the graph's inputs that returns the tuple of its outputs."""
    return straight_line(graph.inputs, list(map(call_of, graph.toposort())), graph.outputs)


class Call(NamedTuple):
    """One line of the generated function."""

    function: Hashable  # or what stands for one among the leading arguments
    inputs: Sequence[Variable]
    outputs: Sequence[Variable]
    returns_list: bool = False


def call_of(node: Apply) -> Call:
    """The line that computes this node."""
    return Call(numpy_function(node.op, node), node.inputs, node.outputs, len(node.outputs) > 1)


def straight_line(
    inputs: Sequence[Variable],
    calls: Sequence[Call],
    outputs: Sequence[Variable],
    leading: Sequence[Hashable] = (),
) -> Function:
    """The calls in turn, as a function of the `leading` values and then of the inputs."""
    scope: dict[str, Any] = {"errstate": np.errstate}
    names = {x: f"v{i}" for i, x in enumerate([*leading, *inputs])}

    def name(x: Hashable) -> str:
        if x not in names:
            names[x] = f"v{len(names)}"
            if not isinstance(x, Variable) or isinstance(x, Constant):
                scope[names[x]] = x.data if isinstance(x, Constant) else x
        return names[x]

    def listed(variables: Iterable[Hashable]) -> str:
        return "".join(f"{name(x)}, " for x in variables)

    lines = [f"def run({listed([*leading, *inputs])}):", "  with errstate(all='ignore'):"]
    for function, arguments, results, returns_list in calls:
        targets = listed(results) if returns_list else name(results[0])
        lines.append(f"    {targets} = {name(function)}({listed(arguments)})")
    lines.append(f"    return ({listed(outputs)})")
    # The source holds generated names only, never text from the model.
    exec("\n".join(lines), scope)
    return scope["run"]


@singledispatch
def numpy_function(op: Op, node: Apply) -> Callable[..., object]:
    """The function that computes a node. Any Op works through `perform`; common ones are faster."""
    op.prepare_node(node, None, None, "py")
    is_tensor = [isinstance(variable.type, TensorType) for variable in node.inputs]
    single = len(node.outputs) == 1

    def perform(*inputs: object) -> object:
        storage: list[list[object]] = [[None] for _ in node.outputs]
        arrays = [
            np.asarray(x) if tensor else x for x, tensor in zip(inputs, is_tensor, strict=True)
        ]
        op.perform(node, arrays, storage)
        return storage[0][0] if single else [cell[0] for cell in storage]

    return perform


@numpy_function.register(Elemwise)
def _elementwise(op: Elemwise, node: Apply) -> Callable[..., object]:
    dtype = node.outputs[0].dtype
    kind = type(op.scalar_op).__name__
    if kind == "Second":
        return lambda shape, fill: np.full(np.broadcast(shape, fill).shape, fill, dtype)
    if kind == "Cast":
        return lambda x: np.asarray(x, dtype)
    if kind == "Clip" and dtype == "float64":
        return lambda x, low, high: np.where(x < low, low, np.where(x > high, high, x)).astype(
            dtype, copy=False
        )
    if kind == "Add" and dtype == "float64" and not node.outputs[0].ndim:
        return lambda *terms: np.float64(sum(map(float, terms)))
    function = _ufunc(op.scalar_op, len(node.inputs)) if len(node.outputs) == 1 else None
    # NumPy and PyTensor promote small integers differently; `perform` knows PyTensor's rule.
    with np.errstate(all="ignore"):
        ones = (np.ones(1, x.dtype) for x in node.inputs)
        if function and np.asarray(function(*ones)).dtype == dtype:
            return function
    return numpy_function.dispatch(object)(op, node)


def _ufunc(scalar_op: Op, arity: int) -> Callable[..., object] | None:
    """The NumPy form of a scalar Op. Without one, PyTensor loops over the elements in Python."""
    kind = type(scalar_op).__name__
    if kind == "Softplus":
        return lambda x: np.logaddexp(0.0, x)
    if kind == "Composite":  # small powers become these, even with fusion off
        variables = [TensorType(x.dtype, ())() for x in scalar_op.fgraph.inputs]
        tensors = dict(zip(scalar_op.fgraph.inputs, variables, strict=True))
        for inner in scalar_op.fgraph.toposort():
            arguments = [x.data if isinstance(x, Constant) else tensors[x] for x in inner.inputs]
            results = Elemwise(inner.op)(*arguments, return_list=True)
            tensors.update(zip(inner.outputs, results, strict=True))
        run = interpret(FunctionGraph(variables, [tensors[scalar_op.fgraph.outputs[0]]]))
        return lambda *arrays: run(*arrays)[0]
    name, inputs, outputs = getattr(scalar_op, "nfunc_spec", None) or ("", 0, 0)
    name = name if "." in name else f"numpy.{name}"
    if name in _VARIADIC:
        combine = _VARIADIC[name]
        return combine if arity == 2 else lambda *terms: reduce(combine, terms)
    if (inputs, outputs) != (arity, 1):
        return None
    module, _, function = name.rpartition(".")
    return getattr({"numpy": np, "scipy.special": scipy.special}.get(module), function, None)


@numpy_function.register(DimShuffle)
def _shuffle(op: DimShuffle, node: Apply) -> Callable[..., object]:
    order = (*op.shuffle, *op.drop)
    index = (*(None if axis == "x" else slice(None) for axis in op.new_order), *[0] * len(op.drop))
    return lambda x: np.asarray(x).transpose(order)[index]


@numpy_function.register(Sum)
def _sum(op: Sum, node: Apply) -> Callable[..., object]:
    axis, dtype = op.axis, node.outputs[0].dtype
    return lambda x: np.add.reduce(x, axis=axis, dtype=dtype)


@numpy_function.register(Reshape)
def _reshape(op: Reshape, node: Apply) -> Callable[..., object]:
    return lambda x, shape: np.asarray(x).reshape(shape)


@numpy_function.register(SpecifyShape)
def _specify_shape(op: SpecifyShape, node: Apply) -> Callable[..., object]:
    shape, check = node.outputs[0].type.shape, numpy_function.dispatch(object)(op, node)
    return lambda x, *sizes: x if x.shape == shape else check(x, *sizes)


@numpy_function.register(Subtensor)
def _subtensor(op: Subtensor, node: Apply) -> Callable[..., object]:
    if not all(isinstance(x, Constant) for x in node.inputs[1:]):
        return numpy_function.dispatch(object)(op, node)
    index = get_idx_list([None, *(int(x.data) for x in node.inputs[1:])], op.idx_list)
    return lambda x, *_: np.asarray(x[index])


@numpy_function.register(AdvancedSubtensor)
def _take(op: AdvancedSubtensor, node: Apply) -> Callable[..., object]:
    index = node.inputs[1]
    is_first = not any(isinstance(x, slice) for x in getattr(op, "idx_list", ()))
    if len(node.inputs) == 2 and is_first and getattr(index, "dtype", "") == "int64":
        return lambda x, rows: x.take(rows, 0)
    return numpy_function.dispatch(object)(op, node)


@numpy_function.register(AdvancedIncSubtensor)
def _scatter(op: AdvancedIncSubtensor, node: Apply) -> Callable[..., object]:
    """With constant indices, `bincount` is many times faster than `add.at`."""
    (target, _, *index), shape = node.inputs, node.outputs[0].type.shape
    is_plain = not any(isinstance(x, slice) for x in getattr(op, "idx_list", ()))
    is_known = None not in shape and all(isinstance(x, TensorConstant) for x in index)
    is_sum = not (op.set_instead_of_inc or op.ignore_duplicates) and target.dtype == "float64"
    if not (is_plain and is_known and is_sum):
        return numpy_function.dispatch(object)(op, node)
    places = np.arange(math.prod(shape)).reshape(shape)[tuple(x.data for x in index)]

    def add(x: np.ndarray, y: np.ndarray, *_: np.ndarray) -> np.ndarray:
        terms = y if y.shape == places.shape else np.broadcast_to(y, places.shape)
        return x + np.bincount(places.ravel(), terms.ravel(), x.size).reshape(shape)

    return add


@numpy_function.register(MakeVector)
def _make_vector(op: MakeVector, node: Apply) -> Callable[..., object]:
    return lambda *items: np.array(items, dtype=op.dtype)


@numpy_function.register(NativeOp)
def _native(op: NativeOp, node: Apply) -> Callable[..., object]:
    run = partial(op.run, node)
    return run if len(node.outputs) > 1 else lambda *inputs: run(*inputs)[0]
