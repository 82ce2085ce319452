"""A PyTensor graph of small tensors, run on arrays of scalar expressions.

A value is an array of `Scalar` objects or, while it is known, an ordinary array of numbers.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial, reduce, singledispatch

import numpy as np
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.op import Op
from pytensor.graph.traversal import toposort
from pytensor.scalar import ScalarOp, ScalarType
from pytensor.tensor.elemwise import CAReduce, Elemwise
from pytensor.tensor.type import TensorType

from qml.native import linalg
from qml.native.derivatives import sign
from qml.native.elementwise import has_rule, maximum, name_of, rule_for
from qml.native.scalar import (
    NAN,
    ONE,
    ZERO,
    Level,
    Unsupported,
    apply,
    every,
    scalar,
    select,
    truth,
)
from qml.types import Tensor

MOST_OPERATIONS = 30_000
"""In one step. Code grows with them, and this many take some seconds to compile."""
SMALL = 256
"""The most elements of a tensor that is lowered without need."""
Rule = Callable[..., object]


def lower(outputs: Sequence[Tensor], inputs: Mapping[Tensor, np.ndarray]) -> list[np.ndarray]:
    """The outputs as arrays of expressions, given such arrays for the inputs."""
    values = dict(inputs)
    for node in toposort(outputs, blockers=inputs):
        arguments = [x.data if isinstance(x, Constant) else values[x] for x in node.inputs]
        values.update(zip(node.outputs, lower_node(node, arguments), strict=True))
    return [expressions(x.data if isinstance(x, Constant) else values[x]) for x in outputs]


def lower_node(node: Apply, arguments: Sequence[np.ndarray]) -> list[np.ndarray]:
    """The outputs of one node."""
    rule = tensor_rule(node.op, node)
    if rule is None:
        raise Unsupported(describe(node.op))
    results = rule(*arguments)
    return [np.asarray(x) for x in results] if isinstance(results, list) else [np.asarray(results)]


def describe(op: Op) -> str:
    """What a user would call this Op."""
    inner = getattr(op, "scalar_op", None) or getattr(op, "core_op", op)
    return str(inner) if name_of(inner) == "FromFunctionOp" else type(inner).__name__


def is_small(variable: Tensor) -> bool:
    """Whether the graph knows it to be a few numbers."""
    if isinstance(variable.type, TensorType):
        shape = variable.type.shape
        return None not in shape and math.prod(shape) <= SMALL and "complex" not in variable.dtype
    return isinstance(variable, Constant) or isinstance(variable.type, ScalarType)


def check_cost(operations: int) -> None:
    """Refuse code that would take too long to compile."""
    if operations > MOST_OPERATIONS:
        raise Unsupported(f"a step of more than {MOST_OPERATIONS:,} scalar operations")


def expressions(value: np.ndarray) -> np.ndarray:
    """The value as an array of expressions."""
    value = np.asarray(value)
    check_cost(value.size)
    return value if value.dtype == object else _map(scalar, value)


def numbers(value: np.ndarray, what: str = "an index or a shape") -> np.ndarray:
    """The value as integers, which it must be known to be."""
    if not isinstance(value, np.ndarray) or value.dtype != object:
        return value
    if not _is_known(value):
        raise Unsupported(f"{what} that is known only at run time")
    return np.array([x.value for x in value.flat], dtype="int64").reshape(value.shape)


def _is_known(value: np.ndarray) -> bool:
    is_traced = isinstance(value, np.ndarray) and value.dtype == object
    return not is_traced or all(x.level == Level.CONSTANT for x in value.flat)


def _map(function: Rule, *arrays: np.ndarray) -> np.ndarray:
    shape = np.broadcast_shapes(*(x.shape for x in arrays))
    check_cost(math.prod(shape))
    result = np.empty(math.prod(shape), dtype=object)
    result[:] = list(map(function, *(np.broadcast_to(x, shape).flat for x in arrays)))
    return result.reshape(shape)


@singledispatch
def tensor_rule(op: Op, node: Apply) -> Rule | None:
    """The function from a node's input arrays to its output or list of outputs, if there is one."""
    name = name_of(op)
    if name in _INDEXING:
        return partial(_index, node, _INDEXING[name])
    if name in _ON_SHAPES:
        return partial(_on_shapes, node)
    if name == "Blockwise":
        core = tensor_rule(op.core_op, node)
        is_plain = name_of(op.core_op) in _RULES or isinstance(op.core_op, OpFromGraph)
        return partial(_blockwise, op, core) if core and is_plain else None
    if name == "CheckParameterValue" and not op.can_be_replaced_by_ninf:
        return None
    if name in _RULES:
        return lambda *arguments: _RULES[name](
            op, *(x if x is None else expressions(x) for x in arguments)
        )
    return None


@tensor_rule.register(Elemwise)
@tensor_rule.register(ScalarOp)
def _elementwise(op: Elemwise | ScalarOp, node: Apply) -> Rule | None:
    op, dtype = getattr(op, "scalar_op", op), node.outputs[0].dtype
    if not has_rule(op, dtype):
        return None
    rule = rule_for(op, [x.dtype for x in node.inputs], dtype)
    return lambda *arguments: _map(rule, *map(expressions, arguments))


@tensor_rule.register(CAReduce)
def _reduction(op: CAReduce, node: Apply) -> Rule | None:
    dtype = node.outputs[0].dtype
    if not has_rule(op.scalar_op, dtype):
        return None
    combine = rule_for(op.scalar_op, [dtype, dtype], dtype)
    start = {"Add": [ZERO], "Mul": [ONE], "AND": [ONE], "OR": [ZERO]}.get(name_of(op.scalar_op), [])
    return lambda x: _along(lambda row: reduce(combine, [*start, *row]), expressions(x), op.axis)


@tensor_rule.register(OpFromGraph)
def _inline(op: OpFromGraph, node: Apply) -> Rule | None:
    if (rule := tensor_rule.dispatch(object)(op, node)) is not None:
        return rule
    # A user's own gradient may differ from the true one on purpose.
    overrides = (getattr(op, f"{x}_overrides", None) for x in ("lop", "grad", "pullback"))
    if (type(op) is OpFromGraph and any(overrides)) or not all(
        isinstance(x.type, TensorType | ScalarType) for x in node.inputs
    ):
        return None
    if any(tensor_rule(inner.op, inner) is None for inner in op.fgraph.apply_nodes):
        return None
    return lambda *values: lower(op.inner_outputs, dict(zip(op.inner_inputs, values, strict=True)))


def _along(function: Rule, x: np.ndarray, axes: Iterable[int] | None) -> np.ndarray:
    """`function` of the list of elements along `axes`, which are dropped."""
    axes = list(range(x.ndim) if axes is None else axes)
    x = np.moveaxis(x, axes, range(x.ndim - len(axes), x.ndim))
    result = np.empty(x.shape[: x.ndim - len(axes)], dtype=object)
    for index in np.ndindex(result.shape):
        result[index] = function(list(x[(*index, ...)].flat))
    return result


# Ops that only move data, or add to it, run their own `perform`. So many inputs are data.
_INDEXING = {
    **dict.fromkeys(("Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1"), 1),
    **dict.fromkeys(("IncSubtensor", "AdvancedIncSubtensor", "AdvancedIncSubtensor1"), 2),
    **dict.fromkeys(("ExtractDiag", "Repeat", "Reshape", "Split", "JoinDims", "SplitDims"), 1),
}
_ON_SHAPES = ("Shape", "Shape_i", "MakeSlice", "Nonzero")


def _perform(node: Apply, arguments: Sequence[object]) -> list[np.ndarray]:
    storage: list[list] = [[None] for _ in node.outputs]
    try:
        node.op.perform(node, list(arguments), storage)
    except (AssertionError, IndexError, ValueError) as error:
        raise Unsupported(f"{describe(node.op)}, which fails on these shapes") from error
    return [cell[0] for cell in storage]


def _typed(variable: Tensor, value: np.ndarray) -> object:
    """A known value in the form that `perform` expects of this variable."""
    value = numbers(value)
    if isinstance(variable.type, TensorType | ScalarType):
        value = np.asarray(value, dtype=variable.type.dtype)
    return value if isinstance(variable.type, TensorType) else np.asarray(value)[()]


def _on_shapes(node: Apply, *arguments: np.ndarray) -> list[np.ndarray]:
    if name_of(node.op).startswith("Shape"):
        return _perform(node, arguments)
    if any(getattr(x.type, "dtype", "").startswith("float") for x in node.inputs):
        raise Unsupported(f"{describe(node.op)} on floats")
    return _perform(node, list(map(_typed, node.inputs, arguments)))


def _index(node: Apply, count: int, *arguments: np.ndarray) -> list[np.ndarray]:
    data, indices = [expressions(x).copy() for x in arguments[:count]], list(arguments[count:])
    unknown = [i for i, index in enumerate(indices) if not _is_known(index)]
    if not unknown:
        found = _perform(node, [*data, *map(_typed, node.inputs[count:], indices)])
        return [_map(scalar, np.asarray(x)) for x in found]
    # One scalar index that varies: try each value that it may take. Any other gives NaN.
    index, variable = indices[unknown[0]], node.inputs[count + unknown[0]]
    is_slice = any(
        isinstance(x, slice) and x != slice(None) for x in getattr(node.op, "idx_list", ())
    )
    if (
        index.size != 1
        or is_slice
        or variable.dtype == "bool"
        or "Subtensor" not in name_of(node.op)
    ):
        raise Unsupported(f"{describe(node.op)} with indices that are known only at run time")
    longest, result = max(data[0].shape), np.array(NAN)
    check_cost(4 * longest * data[0].size)
    for position in range(-longest, longest):
        indices[unknown[0]] = np.full(index.shape, position)
        try:
            (part,) = _index(node, count, *data, *indices)
        except Unsupported as error:
            if isinstance(error.__cause__, IndexError):
                continue
            raise
        result = _map(
            partial(select, apply("eq", index.item(), position)), np.asarray(part), result
        )
    return [result]


def _blockwise(op: Op, core: Rule, *arguments: np.ndarray) -> list[np.ndarray]:
    arrays = list(map(expressions, arguments))
    ranks = [x.ndim - len(signature) for x, signature in zip(arrays, op.inputs_sig, strict=True)]
    batch = np.broadcast_shapes(*(x.shape[:rank] for x, rank in zip(arrays, ranks, strict=True)))
    if 0 in batch:
        raise Unsupported(f"{describe(op)} on an empty batch")
    arrays = [np.broadcast_to(x, batch + x.shape[r:]) for x, r in zip(arrays, ranks, strict=True)]
    results = [core(*(x[(*index, ...)] for x in arrays)) for index in np.ndindex(batch)]
    parts = zip(*(x if isinstance(x, list) else [x] for x in results), strict=True)
    return [np.stack(list(map(np.asarray, x))).reshape(batch + np.shape(x[0])) for x in parts]


def _shuffle(op: Op, x: np.ndarray) -> np.ndarray:
    x = x.transpose((*op.shuffle, *op.drop)).reshape([x.shape[axis] for axis in op.shuffle])
    return np.expand_dims(x, tuple(op.augment))


def _join(op: Op, *arguments: np.ndarray) -> np.ndarray:
    if (axis := getattr(op, "axis", None)) is not None:
        return np.concatenate(arguments, axis)
    return np.concatenate(arguments[1:], int(numbers(arguments[0])))


def _range(op: Op, *bounds: np.ndarray) -> np.ndarray:
    if not all(map(_is_known, bounds)):
        raise Unsupported("ARange with bounds that are known only at run time")
    return np.arange(*(x.item().value for x in bounds)).astype(op.dtype)


def _specify_shape(op: Op, x: np.ndarray, *sizes: np.ndarray) -> np.ndarray:
    if any(size is not None and numbers(size) != n for size, n in zip(sizes, x.shape, strict=True)):
        raise Unsupported("SpecifyShape, which fails on these shapes")
    return x


def _assert(op: Op, x: np.ndarray, *conditions: np.ndarray) -> np.ndarray:
    if every(truth(condition.item()) for condition in conditions) is not ONE:
        raise Unsupported("an assertion (CheckAndRaise) that can fail at run time")
    return x


def _in_support(op: Op, density: np.ndarray, *conditions: np.ndarray) -> np.ndarray:
    holds = every(truth(condition.item()) for condition in conditions)
    return _map(lambda x: select(holds, x, -math.inf), density)


def _if_else(op: Op, condition: np.ndarray, *branches: np.ndarray) -> list[np.ndarray]:
    pairs = list(zip(branches[: op.n_outs], branches[op.n_outs :], strict=True))
    if any(a.shape != b.shape for a, b in pairs):
        raise Unsupported("IfElse with branches of different shapes")
    return [_map(partial(select, condition.item()), a, b) for a, b in pairs]


def _dot(op: Op, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    check_cost(a.size * math.prod(b.shape[1:]))
    if a.shape[-1] != b.shape[0]:
        raise Unsupported("Dot, which fails on these shapes")
    return linalg.dot(a, b)


def _square(matrix: np.ndarray, *right: np.ndarray) -> np.ndarray:
    check_cost(matrix.size * len(matrix) // 3)
    if any(n != len(matrix) for n in [matrix.shape[1], *map(len, right)]):
        raise Unsupported("a factorisation or a solve that fails on these shapes")
    return matrix


def _cholesky(op: Op, matrix: np.ndarray) -> np.ndarray:
    return linalg.cholesky(_square(matrix)) if op.lower else linalg.cholesky(_square(matrix).T).T


def _cholesky_solve(op: Op, factor: np.ndarray, b: np.ndarray) -> np.ndarray:
    lower = _square(factor, b) if op.lower else _square(factor, b).T
    half = linalg.solve_triangular(lower, b, True, False)
    return linalg.solve_triangular(lower.T, half, False, False)


def _solve(op: Op, matrix: np.ndarray, b: np.ndarray) -> np.ndarray:
    if op.assume_a[:3] in ("sym", "pos", "her"):
        read = np.tri(len(matrix), dtype=bool)
        matrix = np.where(read if op.lower else read.T, _square(matrix), matrix.T)
    elif op.assume_a[:3] != "gen":
        raise Unsupported(f"Solve with assume_a={op.assume_a!r}")
    return linalg.solve(_square(matrix, b), b)


def _determinant(op: Op, matrix: np.ndarray) -> object:
    rows, parity = linalg.eliminate(_square(matrix))
    return math.prod(rows.diagonal(), start=parity)


def _log_determinant(op: Op, matrix: np.ndarray) -> list[object]:
    rows, parity = linalg.eliminate(_square(matrix))
    logs = (apply("log", abs(x)) for x in rows.diagonal())
    return [math.prod(map(sign, rows.diagonal()), start=parity), sum(logs, ZERO)]


def _log_softmax(op: Op, x: np.ndarray) -> np.ndarray:
    axes = tuple(range(x.ndim)) if op.axis is None else tuple(np.atleast_1d(op.axis) % x.ndim)
    top = _along(lambda row: apply("stop", reduce(maximum, row)), x, axes)
    x = x - np.expand_dims(top, axes)
    total = _along(lambda row: apply("log", sum(apply("exp", x) for x in row)), x, axes)
    return x - np.expand_dims(total, axes)


def _argmax(op: Op, x: np.ndarray) -> np.ndarray:
    def position(row: list) -> object:
        top, found = reduce(maximum, row), ZERO
        for i, x in reversed(list(enumerate(row))):
            found = select(apply("or", apply("eq", x, top), apply("ne", x, x)), i, found)
        return found

    return _along(position, x, op.axis)


def _accumulate(op: Op, x: np.ndarray) -> np.ndarray:
    return (np.cumsum if op.mode == "add" else np.cumprod)(x, axis=op.axis)


def _softmax_gradient(op: Op, cotangent: np.ndarray, softmax: np.ndarray) -> np.ndarray:
    return (cotangent - (cotangent * softmax).sum(axis=op.axis, keepdims=True)) * softmax


def _stack(op: Op, *items: np.ndarray) -> np.ndarray:
    return np.array([x.item() for x in items], dtype=object)


def _unchanged(op: Op, x: np.ndarray) -> np.ndarray:
    return x


def _without_gradient(op: Op, x: np.ndarray) -> np.ndarray:
    return _map(partial(apply, "stop"), x)


def _sizes(shape: Sequence[np.ndarray]) -> list[int]:
    return [int(numbers(n)) for n in shape]


_RULES: dict[str, Rule] = {
    "ScalarFromTensor": _unchanged,
    "TensorFromScalar": _unchanged,
    "ViewOp": _unchanged,
    "DeepCopyOp": _unchanged,
    "SpecifyAssumptions": _unchanged,
    "ZeroGrad": _without_gradient,
    "DisconnectedGrad": _without_gradient,
    "Assert": _assert,
    "CheckAndRaise": _assert,
    "CheckParameterValue": _in_support,
    "DimShuffle": _shuffle,
    "Join": _join,
    "MakeVector": _stack,
    "Alloc": lambda op, x, *shape: np.broadcast_to(x, _sizes(shape)),
    "AllocEmpty": lambda op, *shape: np.broadcast_to(np.array(NAN), _sizes(shape)),
    "ARange": _range,
    "Eye": lambda op, n, m, k: np.eye(int(numbers(n)), int(numbers(m)), int(numbers(k))),
    "SpecifyShape": _specify_shape,
    "IfElse": _if_else,
    "CumOp": _accumulate,
    "Argmax": _argmax,
    "LogSoftmax": _log_softmax,
    "Softmax": lambda op, x: _map(partial(apply, "exp"), _log_softmax(op, x)),
    "SoftmaxGrad": _softmax_gradient,
    "Dot": _dot,
    "Cholesky": _cholesky,
    "CholeskySolve": _cholesky_solve,
    "SolveTriangular": lambda op, a, b: linalg.solve_triangular(
        _square(a, b), b, op.lower, op.unit_diagonal
    ),
    "Solve": _solve,
    "MatrixInverse": lambda op, a: linalg.solve(_square(a), linalg.identity(len(a))),
    "Det": _determinant,
    "SLogDet": _log_determinant,
}
