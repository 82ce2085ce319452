"""PyTensor Ops made from Numba kernels: one forward pass, and one hand-derived adjoint pass."""

import hashlib
import importlib
import inspect
import sys
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Literal

import numba
import numba.core.event
import numpy as np
import pytensor.tensor as pt
from numba.core.ccallback import CFunc
from numba.core.dispatcher import Dispatcher
from numpy.typing import ArrayLike
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from qml.internals import c_function, keep_on_disk, register_for_numba
from qml.interpreter import numpy_function
from qml.native.foreign import foreign_address
from qml.native.lowering import Rule, expressions, tensor_rule
from qml.native.scans import closed_scan
from qml.types import Tensor

Engine = Literal["op", "scan"]
"""How a recursion runs: as compiled code, or as the ordinary scan that defines it."""
Kernel = Callable[..., object]

_SOURCES: dict[str, str] = {}


def scan_by(
    engine: Engine,
    step: Callable[..., object],
    sequences: Sequence[Tensor],
    states: Sequence[object],
) -> list[Tensor]:
    """The step's outputs at each date. It may read any other variable directly."""
    return closed_scan(step, list(sequences), list(states), is_compiled=engine == "op")


def kernel(function: Kernel) -> Dispatcher:
    """Decorator for kernels: kept on disk, free of the GIL, and 1 / 0 is inf, not an error."""
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)(function)
    _source(function)  # as it is now, since an upgrade may replace the file under this process
    return keep_on_disk(compiled, partial(_fingerprint, function))


@cache
def c_kernel(function: Callable[..., None]) -> CFunc:
    """`function(n, arrays)` as a call for a density that is wholly machine code."""
    return c_function(function, partial(_fingerprint, function))


@cache
def _fingerprint(function: Kernel) -> str:
    """Of all that a kernel's code depends on: its file, its callees' files and their constants."""
    parts, seen, waiting = [_qualified_name(function), _source(kernel)], {function}, [function]
    while waiting:
        caller = waiting.pop()
        parts.append(_source(caller))
        codes = [caller.__code__, *filter(inspect.iscode, caller.__code__.co_consts)]
        for name in (name for code in codes for name in code.co_names):
            value = caller.__globals__.get(name)
            value = getattr(value, "py_func", value)
            if isinstance(value, int | float | tuple):
                parts.append(f"{name} = {value!r}")
            elif inspect.isfunction(value) and value not in seen:
                seen.add(value)
                waiting.append(value)
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()


def _source(function: Kernel) -> str:
    path = inspect.getfile(function)
    if path not in _SOURCES:
        _SOURCES[path] = hashlib.sha256(Path(path).read_bytes()).hexdigest()
    return _SOURCES[path]


_source(kernel)  # the options with which kernels are compiled

summed = numba.njit(
    error_model="numpy",
    fastmath={"contract", "reassoc"},
    no_cpython_wrapper=True,
    no_cfunc_wrapper=True,
)
"""Decorator for a kernel's helper whose sums may be taken in any order, and so are vectorised."""


class KernelOp(Op):
    """An Op that runs a module-level `@kernel` function.

    Parameters
    ----------
    forward
        `forward(*inputs)` returns a tuple of new arrays, even if there is only one. Every input is
        float64: a read-only C-ordered array, or a float where its rank is 0.
    inputs, outputs
        The rank of each input and output. An output of rank 0 is returned as a float.
    adjoint
        `adjoint(*inputs, *outputs, *cotangents)` returns a tuple with the gradient for each input
        in `wrt`. It takes a cotangent for each of the first `differentiable` outputs; the other
        outputs are by-products, with no gradient. 0 is for an indicator, whose gradient is zero.
    is_traceable
        The Python form of `forward(values, sizes)` only copies the values and does arithmetic on
        them, so a small one can join the compiled block around it.
    """

    __props__ = ("forward", "ranks_in", "ranks_out", "adjoint", "wrt", "differentiable")

    def __init__(
        self,
        forward: Kernel,
        inputs: Sequence[int],
        outputs: Sequence[int],
        *,
        adjoint: Kernel | None = None,
        wrt: Sequence[int] = (),
        differentiable: int = 1,
        is_traceable: bool = False,
    ) -> None:
        # Kernels are held by name, so that the Op pickles and workers reuse the disk cache.
        self.forward = _qualified_name(forward)
        self.adjoint = None if adjoint is None else _qualified_name(adjoint)
        self.ranks_in, self.ranks_out = tuple(inputs), tuple(outputs)
        self.wrt, self.differentiable = tuple(wrt), differentiable
        self.is_traceable = is_traceable

    def __str__(self) -> str:
        return self.forward.rpartition(".")[2]

    def make_node(self, *inputs: Tensor | ArrayLike) -> Apply:
        tensors = [pt.as_tensor(value).astype("float64") for value in inputs]
        ranks = tuple(tensor.ndim for tensor in tensors)
        if ranks != self.ranks_in:
            raise TypeError(f"{self} takes inputs of ranks {self.ranks_in}; got {ranks}.")
        outputs = [pt.tensor(dtype="float64", shape=(None,) * rank) for rank in self.ranks_out]
        return Apply(self, tensors, outputs)

    def run(self, *inputs: np.ndarray | float) -> tuple[np.ndarray, ...]:
        """Run the forward kernel on numbers, outside any graph."""
        arguments = [
            np.ascontiguousarray(value, dtype=float) if rank else float(value)
            for value, rank in zip(inputs, self.ranks_in, strict=True)
        ]
        return _compiled(self.forward, self.ranks_in)(*arguments)

    def perform(
        self, node: Apply, inputs: Sequence[np.ndarray], storage: list[list[object]]
    ) -> None:
        for cell, value in zip(storage, self.run(*inputs), strict=True):
            cell[0] = np.asarray(value)

    def pullback(
        self, inputs: list[Tensor], outputs: list[Tensor], cotangents: list[Tensor]
    ) -> list[Tensor]:
        if not self.differentiable:
            return [pt.zeros_like(value) for value in inputs]
        gradients = [grad_not_implemented(self, i, value) for i, value in enumerate(inputs)]
        connected = [not isinstance(cotangent.type, DisconnectedType) for cotangent in cotangents]
        if self.adjoint is None or any(connected[self.differentiable :]):
            return gradients
        seeds = [
            cotangents[i] if connected[i] else pt.zeros_like(outputs[i])
            for i in range(self.differentiable)
        ]
        backward = KernelOp(
            _resolve(self.adjoint),
            self.ranks_in + self.ranks_out + self.ranks_out[: self.differentiable],
            [self.ranks_in[i] for i in self.wrt],
        )
        results = backward(*inputs, *outputs, *seeds, return_list=True)
        for i, gradient in zip(self.wrt, results, strict=True):
            gradients[i] = pt.specify_shape(gradient, inputs[i].type.shape)
        return gradients

    L_op = pullback  # its name before PyTensor 3


def _qualified_name(function: Kernel) -> str:
    return f"{function.__module__}.{function.__name__}"


def _resolve(name: str) -> Dispatcher:
    module, _, function = name.rpartition(".")
    return getattr(importlib.import_module(module), function)


class _Announcer(numba.core.event.Listener):
    """Tells the user, once in a process, that a kernel was not in the disk cache."""

    has_spoken = False

    def on_start(self, event: numba.core.event.Event) -> None:
        if not self.has_spoken:
            self.has_spoken = True
            print("Compiling kernels (slow only the first time on a machine)...", file=sys.stderr)

    def on_end(self, event: numba.core.event.Event) -> None:
        pass


_ANNOUNCER = _Announcer()


@cache
def _compiled(name: str, ranks: tuple[int, ...]) -> Dispatcher:
    """The kernel, held to one signature so that writable and read-only inputs share a compile."""
    function = _resolve(name)
    array = numba.types.Array
    types = (array(numba.float64, r, "C", readonly=True) if r else numba.float64 for r in ranks)
    with numba.core.event.install_listener("numba:compile", _ANNOUNCER):
        function.compile(tuple(types))
    function.disable_compile()
    return function


@numpy_function.register(KernelOp)
def _interpret(op: KernelOp, node: Apply) -> Kernel:
    if 0 in op.ranks_out:
        return numpy_function.dispatch(object)(op, node)
    return op.run if len(op.ranks_out) > 1 else lambda *inputs: op.run(*inputs)[0]


def _link(op: KernelOp, node: Apply) -> tuple[Kernel, str]:
    function = _compiled(op.forward, op.ranks_in)
    names = [f"x{i}" for i in range(len(op.ranks_in))]
    arguments = [
        f"np.ascontiguousarray({name})" if rank else f"np.asarray({name}).item()"
        for name, rank in zip(names, op.ranks_in, strict=True)
    ]
    results = [f"out[{i}]" if r else f"np.array(out[{i}])" for i, r in enumerate(op.ranks_out)]
    source = (
        f"def {op}({', '.join(names)}):\n"
        f"    out = function({', '.join(arguments)})\n"
        f"    return {', '.join(results)}\n"
    )
    scope = {"np": np, "function": function}
    exec(source, scope)
    wrapper = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)(scope[str(op)])
    return wrapper, hashlib.sha256(f"{source}{_fingerprint(function.py_func)}".encode()).hexdigest()


register_for_numba(KernelOp, _link)


@tensor_rule.register(KernelOp)
def _lowered(op: KernelOp, node: Apply) -> Rule | None:
    function = _resolve(op.forward).py_func
    if not op.is_traceable:
        return None
    return lambda values, sizes: list(function(expressions(values), sizes))


@foreign_address.register(KernelOp)
def _address(op: KernelOp) -> int | None:
    return _c_function(op.forward, op.ranks_in).address if op.ranks_out == (0,) else None


@cache
def _c_function(name: str, ranks: tuple[int, ...]) -> CFunc:
    function, axes = _compiled(name, ranks), iter(range(sum(ranks)))
    shapes = ["".join(f"int(arrays[0][{next(axes)}]), " for _ in range(rank)) for rank in ranks]
    arguments = [
        f"carray(arrays[{i}], ({shape}))" if shape else f"arrays[{i}][0]"
        for i, shape in enumerate(shapes, 1)
    ]
    source = (
        "def call(n, arrays):\n"
        f"    arrays[{len(ranks) + 1}][0] = function({', '.join(arguments)})[0]\n"
    )
    # Numba would store the globals of a function with no module, and a notebook's do not pickle.
    scope = {"__name__": __name__, "carray": numba.carray, "function": function}
    exec(source, scope)
    return c_function(scope["call"], lambda: source + _fingerprint(function.py_func))
