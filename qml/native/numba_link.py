"""The native Ops within a graph that Numba compiles, as under nutpie and PyMC 6."""

import hashlib
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numba
import numba.extending
import numpy as np
from llvmlite import ir
from pytensor.graph.basic import Apply

from qml.internals import register_for_numba
from qml.native.ops import NativeOp, static_shapes
from qml.native.step import Layout, Routine


def _link(op: NativeOp, node: Apply) -> tuple[Callable[..., object], str | None]:
    """A direct call if the shapes are the foreseen ones, and else a call through Python."""
    static = static_shapes(op.step, node.inputs[1 : 1 + op.step.arguments])
    shapes = op.step.likely_shapes if static is None else static
    routine = None if shapes is None else op.routine(shapes)
    inputs = ", ".join(f"x{i}" for i in range(len(node.inputs) - 1))
    results = ", ".join(f"y{i}" for i in range(len(node.outputs)))
    lines, scope = [f"def native(dates, {inputs}):"], {"np": np, "numba": numba}
    if routine is not None:
        lines += _direct_call(routine, results)
        scope["call"] = _caller(routine.code.symbol)
    is_closed = routine is not None and static is not None
    if is_closed:
        lines.append("    raise ValueError('A scan was given arrays of the wrong shapes.')")
    else:
        types = [numba.types.Array(numba.float64, x.ndim, "C") for x in node.outputs]
        scope |= {"run": partial(_in_python, op, node), "types": numba.types.Tuple(types)}
        lines.append("    with numba.objmode(found=types):")
        lines.append(f"        found = run(dates, {inputs})")
        lines.append(f"    {results}, = found")
        lines.append(f"    return {results}")
    source = "\n".join(lines)
    exec(source, scope)  # generated names and numbers only
    key = hashlib.sha256(f"{source}{routine.code.symbol}".encode()) if routine else None
    function = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)(scope["native"])
    return function, key.hexdigest() if key and is_closed else None


def _in_python(op: NativeOp, node: Apply, *inputs: np.ndarray) -> tuple[np.ndarray, ...]:
    return tuple(np.array(x, order="C") for x in op.run(node, *map(np.asarray, inputs)))


def _direct_call(routine: Routine, results: str) -> list[str]:
    def shape(layout: Layout) -> str:
        first = [] if layout.rows is None else [f"{layout.rows} * n + {layout.padding}"]
        return "(" + "".join(f"{size}, " for size in [*first, *layout.rest]) + ")"

    inputs = [(f"x{i}", x) for i, x in enumerate(routine.inputs) if x != Layout(())]
    checks = "".join(f" and {name}.shape == {shape(x)}" for name, x in inputs)
    arrays = [
        f"np.asarray(x{i})" if x == Layout(()) else f"np.ascontiguousarray(x{i})"
        for i, x in enumerate(routine.inputs)
    ]
    return [
        "    n = np.asarray(dates).item()",
        f"    if n >= 0{checks}:",
        *(f"        y{i} = np.empty({shape(x)})" for i, x in enumerate(routine.results)),
        f"        call(n, ({', '.join(arrays)}, {results}, np.empty({routine.code.scratch})))",
        f"        return {results}",
    ]


@cache
def _caller(symbol: str) -> object:
    """Calls by name, which Numba can cache where it cannot cache an address."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, values: list[Any]) -> None:
        word, count = ir.IntType(64), len(signature.args[1])
        with builder.goto_entry_block():
            table = builder.alloca(word, count)
        for i, kind in enumerate(signature.args[1]):
            array = context.make_array(kind)(context, builder, builder.extract_value(values[1], i))
            builder.store(builder.ptrtoint(array.data, word), builder.gep(table, [word(i)]))
        kind = ir.FunctionType(ir.VoidType(), [word, table.type])
        entry = builder.module.globals.get(symbol) or ir.Function(builder.module, kind, symbol)
        builder.call(entry, [values[0], table])

    @numba.extending.intrinsic
    def call(_: object, n: numba.types.Type, arrays: numba.types.BaseTuple) -> object:
        if all(x.dtype == numba.float64 and (x.layout == "C" or not x.ndim) for x in arrays):
            return numba.void(numba.int64, arrays), generate
        return None

    return call


register_for_numba(NativeOp, _link)
