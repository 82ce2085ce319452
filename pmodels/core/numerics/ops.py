"""PyTensor Ops made from Numba kernels: one forward pass, and one hand-derived adjoint pass."""

import hashlib
import importlib
import inspect
import sys
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Literal

import numba
import numba.core.event
import numpy as np
import pytensor.tensor as pt
from numba.core.dispatcher import Dispatcher
from numpy.typing import ArrayLike
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.cache import compile_numba_function_src
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from pmodels._version import __version__
from qml.interpreter import numpy_function
from qml.types import Tensor

Engine = Literal["op", "scan"]
"""How a recursion runs: as its compiled kernel, or as the scan that defines it."""
Kernel = Callable[..., object]

kernel = numba.njit(cache=True, nogil=True, error_model="numpy", no_cfunc_wrapper=True)
"""Decorator for kernels: cached on disk, free of the GIL, and 1 / 0 is inf rather than an error."""

sized = numba.njit(
    forceinline=True,
    error_model="numpy",
    fastmath={"contract"},
    no_cpython_wrapper=True,
    no_cfunc_wrapper=True,
)
"""Decorator for the body of a kernel that takes its sizes as arguments. It is compiled anew into
each call, so a call with constant sizes has its short loops unrolled."""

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
    ) -> None:
        # Kernels are held by name, so that the Op pickles and workers reuse the disk cache.
        self.forward = _qualified_name(forward)
        self.adjoint = None if adjoint is None else _qualified_name(adjoint)
        self.ranks_in, self.ranks_out = tuple(inputs), tuple(outputs)
        self.wrt, self.differentiable = tuple(wrt), differentiable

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


@register_funcify_and_cache_key(KernelOp)
def _funcify(op: KernelOp, **_: object) -> tuple[Kernel, str]:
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
    wrapper = compile_numba_function_src(source, str(op), {"np": np, "function": function})
    # The key covers the kernels' source: PyTensor's disk cache outlives an upgrade of pmodels.
    key = hashlib.sha256(f"{__version__}{source}".encode())
    for path in (inspect.getfile(function.py_func), Path(__file__).with_name("kernels.py")):
        key.update(Path(path).read_bytes())
    return numba_njit(wrapper), key.hexdigest()
