"""Every use of the private API of PyTensor, Numba and nutpie, each with a public fallback.

The fallbacks give the same numbers. They compile again in each process, or hold the GIL.
"""

import pickle
import sys
import threading
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from types import SimpleNamespace
from typing import Any, Protocol, TypeVar

import numba
import numpy as np
import pytensor
from numba.core.ccallback import CFunc
from numba.core.dispatcher import Dispatcher
from pytensor.compile.mode import Mode
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch import numba_funcify

from qml import store
from qml.types import Function, Tensor

_Compiled = TypeVar("_Compiled", Dispatcher, CFunc)
_MISSING = (AttributeError, ImportError, NotImplementedError, TypeError)


def register_for_numba(
    kind: type[Op], link: Callable[[Any, Apply], tuple[Callable[..., object], str | None]]
) -> None:
    """`link(op, node)` gives a Numba function, and a key of all that its code depends on."""
    numba_funcify.register(kind)(lambda op, node=None, **_: link(op, node)[0])
    with suppress(*_MISSING):
        from pytensor.link.numba.dispatch.basic import numba_funcify_and_cache_key

        numba_funcify_and_cache_key.register(kind)(lambda op, node=None, **_: link(op, node))


def call_python_quietly(kind: type[Op]) -> None:
    """Let a Numba graph call this Op's `perform` with no warning. The fallback is to warn."""
    with suppress(*_MISSING):
        from pytensor.link.numba.dispatch.basic import generate_fallback_impl

        @numba_funcify.register(kind)
        def link(op: Op, node: Apply, **_: object) -> Callable[..., object]:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)
                return generate_fallback_impl(op, node)


def keep_on_disk(function: _Compiled, key: Callable[[], str]) -> _Compiled:
    """Cache a Numba function in `store`, under a key of all that its code depends on.

    Numba's own cache sees changes in the function's file alone, and trusts a damaged file.
    """
    if {"load_overload", "save_overload"} <= set(dir(getattr(function, "_cache", None))):
        function._cache = _Stored(key)
    return function


def c_function(function: Callable[..., None], key: Callable[[], str]) -> CFunc:
    """`function(n, arrays)` as `void f(int64, double **)`, and kept on disk."""
    types = numba.types
    signature = types.void(types.int64, types.CPointer(types.CPointer(types.float64)))
    with suppress(*_MISSING):
        found = CFunc(function, (signature.args, types.void), {}, {"error_model": "numpy"})
        keep_on_disk(found, key).compile()
        return found
    return numba.cfunc(signature, error_model="numpy")(function)


class _Stored:
    """The interface of `numba.core.caching.Cache`."""

    cache_path = None

    def __init__(self, key: Callable[[], str]) -> None:
        self.key = key

    def _entry(self, signature: object, codegen: Any) -> tuple[str, ...]:
        stack = sys.version, numba.__version__, np.__version__, numba.config.BOUNDSCHECK
        return self.key(), repr(signature), repr(stack), repr(codegen.magic_tuple())

    def load_overload(self, signature: object, context: Any) -> object:
        with suppress(*_MISSING):
            from numba.core.compiler import CompileResult

            context.refresh()
            if content := store.read(*self._entry(signature, context.codegen())):
                return CompileResult._rebuild(context, *pickle.loads(content))
        return None

    def save_overload(self, signature: object, result: Any) -> None:
        with suppress(*_MISSING):
            from numba.core.serialize import dumps

            if not result.lifted and not result.library.has_dynamic_globals:
                store.write(dumps(result._reduce()), *self._entry(signature, result.codegen))

    def flush(self) -> None:
        """Nothing goes stale, since a changed function has another key."""


def numba_function(inputs: Sequence[Tensor], outputs: Sequence[Tensor], mode: Mode) -> Function:
    """The graph as a function that threads may share. `mode` must be one of Numba."""
    try:
        return _without_gil(inputs, outputs, mode)
    except _MISSING:
        function = pytensor.function(inputs, outputs, mode=mode, on_unused_input="ignore")
        lock = threading.Lock()

        def in_turn(*arguments: np.ndarray) -> tuple[np.ndarray, ...]:
            with lock:
                return tuple(function(*arguments))

        return in_turn


def _without_gil(inputs: Sequence[Tensor], outputs: Sequence[Tensor], mode: Mode) -> Function:
    from pytensor.link.numba.dispatch.basic import numba_njit
    from pytensor.link.numba.linker import NumbaLinker

    keys: list[str] = []

    class Linker(NumbaLinker):
        def jit_compile(self, converted: tuple[Any, str | None]) -> Dispatcher:
            function, key = converted
            settings = pytensor.__version__, pytensor.config.numba__fastmath
            keys.extend([f"{key} {settings}"] if key else [])
            compiled = numba_njit(function.py_func, final_function=True, nogil=True)
            return keep_on_disk(compiled, lambda: keys[0]) if keys else compiled

    def build() -> Dispatcher:
        linked = Mode(Linker(), mode.provided_optimizer)
        function = pytensor.function(inputs, outputs, mode=linked, on_unused_input="ignore")
        function.vm.jit_fn.compile(
            tuple(numba.typeof(np.empty((0,) * x.ndim, x.dtype)) for x in inputs)
        )
        return function.vm.jit_fn

    try:
        return build()
    except Exception:
        # PyTensor caches each node too, and a damaged file of its own can raise anything.
        with pytensor.config.change_flags(numba__cache=False):
            return build()


class CFunctions(Protocol):
    """The addresses of a density and of a copy, the data that both are passed, and z's length."""

    density: int
    copy: int
    table: np.ndarray
    size: int


def nutpie_model(callback: CFunctions, start: Callable[[int], np.ndarray]) -> object | None:
    """What `nutpie.sample` takes, with the one variable "z", or None if it cannot be made."""
    with suppress(*_MISSING):
        from nutpie.compile_pymc import CompiledPyMCModel

        model = CompiledPyMCModel(
            compiled_logp_func=SimpleNamespace(address=callback.density),
            compiled_expand_func=SimpleNamespace(address=callback.copy),
            initial_point_func=start,
            user_data=callback.table,
            n_expanded=callback.size,
            shape_info=(["z"], [slice(callback.size)], [(callback.size,)]),
            logp_func=callback,
            expand_func=None,
            shared_data={},
            dims={},
            _n_dim=callback.size,
            _shapes={"z": (callback.size,)},
            _coords={},
            **(
                {"shared_var_keys": {}}
                if "shared_var_keys" in CompiledPyMCModel.__annotations__
                else {}
            ),
        )
        model._make_model(None)  # so that a changed nutpie fails here
        return model
    return None
