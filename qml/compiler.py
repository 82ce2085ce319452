"""Turn a graph into a plain function whose data are arguments, so new data compile nothing."""

import threading
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, get_args

import numpy as np
import pytensor
from pytensor.compile import SharedVariable
from pytensor.compile.mode import Mode, get_mode
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.op import HasInnerGraph
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import ancestors, graph_inputs
from pytensor.link.numba.linker import NumbaLinker
from pytensor.scan.op import Scan

import qml.compat  # noqa: F401 (PyMC must register the rewrite below before it is asked for)
from qml.errors import check_choice
from qml.interpreter import interpret
from qml.types import Backend, Tensor

BACKENDS = get_args(Backend)
# Outside its support a density is -inf, where PyMC's graph would otherwise raise.
_SUPPORT_CHECKS = "local_check_parameter_to_ninf_switch"
Function = Callable[..., tuple[np.ndarray, ...]]


@contextmanager
def no_compiler() -> Iterator[None]:
    """Make PyTensor evaluate the small graphs that it meets on the way in Python."""
    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        yield


class GraphFunction:
    """The outputs of a graph as a function of its inputs and of its shared variables.

    The "numpy" back end starts at once. "numba" takes seconds to compile, runs faster and frees
    the GIL. "auto" compiles only graphs with a scan, which Python runs far too slowly.
    """

    def __init__(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], backend: Backend = "auto"
    ) -> None:
        check_choice("backend", backend, BACKENDS)
        self.shared = [x for x in graph_inputs(outputs) if isinstance(x, SharedVariable)]
        arguments = {x: x.type(name=x.name) for x in [*self.shared, *inputs]}
        outputs = clone_replace(list(outputs), arguments)
        has_scan = any(x.owner and isinstance(x.owner.op, Scan) for x in ancestors(outputs))
        use_numba = backend == "numba" or (backend == "auto" and has_scan)
        build = _with_numba if use_numba else _with_numpy
        self._function = build(list(arguments.values()), list(outputs))

    def bind(self, data: Mapping[str, np.ndarray] | None = None) -> Function:
        """Fill in the shared variables: from `data` by name, or else with their own values."""
        values = [
            x.get_value() if data is None else x.type.filter(np.array(data[x.name], order="C"))
            for x in self.shared
        ]
        function = self._function
        return lambda *inputs: function(*values, *inputs)


class _NoGilLinker(NumbaLinker):
    """Lets the sampler's chains run on several cores."""

    def jit_compile(self, function_and_key: tuple[Any, str | None]) -> Function:
        from pytensor.link.numba.dispatch.basic import numba_njit

        function, key = function_and_key
        return numba_njit(function.py_func, final_function=True, cache=key is not None, nogil=True)


def _with_numba(inputs: list[Tensor], outputs: list[Tensor]) -> Function:
    mode = Mode(_NoGilLinker(), get_mode("NUMBA").provided_optimizer).including(_SUPPORT_CHECKS)
    with pytensor.config.change_flags(cxx=""), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Loop fusion failed")  # two loops in place of one
        return pytensor.function(inputs, outputs, mode=mode, on_unused_input="ignore").vm.jit_fn


def _with_numpy(inputs: list[Tensor], outputs: list[Tensor]) -> Function:
    mode = Mode("py", "fast_run").including(_SUPPORT_CHECKS)
    mode = mode.excluding("fusion", "inplace", "BlasOpt", "cxx_only")
    with no_compiler():
        graph = FunctionGraph(inputs, outputs, clone=True)
        mode.optimizer.rewrite(graph)
        function = interpret(graph)
    if not any(isinstance(node.op, HasInnerGraph) for node in graph.apply_nodes):
        return function

    # Inner graphs compile on their first call, and keep their work in storage of their own.
    def guarded(*arguments: np.ndarray) -> tuple[np.ndarray, ...]:
        with _INNER_GRAPH_LOCK, no_compiler():
            return function(*arguments)

    return guarded


_INNER_GRAPH_LOCK = threading.RLock()
