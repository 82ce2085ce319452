"""Turn a graph into a plain function whose data are arguments, so new data compile nothing."""

import threading
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import get_args

import numpy as np
import pytensor
from pytensor.compile import SharedVariable
from pytensor.compile.mode import Mode, get_mode
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.op import HasInnerGraph
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import ancestors, graph_inputs
from pytensor.scan.op import Scan

import qml.compat  # noqa: F401 (PyMC must register the rewrite below before it is asked for)
from qml.errors import check_choice
from qml.internals import numba_function
from qml.interpreter import interpret
from qml.settings import no_compiler
from qml.staging import interpret_in_stages
from qml.types import Backend, Function, Tensor

BACKENDS = get_args(Backend)
# Outside its support a density is -inf, where PyMC's graph would otherwise raise.
_SUPPORT_CHECKS = "local_check_parameter_to_ninf_switch"


class GraphFunction:
    """The outputs of a graph as a function of its inputs and of its shared variables.

    The "numpy" back end starts at once. "numba" takes seconds to compile, runs faster and frees
    the GIL. "auto" compiles only graphs with a scan, which Python runs far too slowly.
    With `keeps_arrays`, a bound function holds on to its working memory between calls.
    """

    def __init__(
        self,
        inputs: Sequence[Tensor],
        outputs: Sequence[Tensor],
        backend: Backend = "auto",
        *,
        keeps_arrays: bool = False,
    ) -> None:
        check_choice("backend", backend, BACKENDS)
        self.shared = [x for x in graph_inputs(outputs) if isinstance(x, SharedVariable)]
        arguments = {x: x.type(name=x.name) for x in [*self.shared, *inputs]}
        outputs = clone_replace(list(outputs), arguments)
        has_scan = any(x.owner and isinstance(x.owner.op, Scan) for x in ancestors(outputs))
        use_numba = backend == "numba" or (backend == "auto" and has_scan)
        inputs = list(arguments.values())
        if use_numba:
            self._stage = _in_one_stage(_with_numba(inputs, outputs))
        else:
            self._stage = _with_numpy(inputs, outputs, len(self.shared) if keeps_arrays else None)

    def bind(self, data: Mapping[str, np.ndarray] | None = None) -> Function:
        """Fill in the shared variables: from `data` by name, or else with their own values."""
        values = [
            x.get_value() if data is None else x.type.filter(np.array(data[x.name], order="C"))
            for x in self.shared
        ]
        return self._stage(*values)


def _in_one_stage(function: Function) -> Callable[..., Function]:
    return lambda *data: partial(function, *data)


def _with_numba(inputs: list[Tensor], outputs: Sequence[Tensor]) -> Function:
    settings = pytensor.config.change_flags(cxx="", floatX="float64")
    with settings, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Loop fusion failed")  # two loops in place of one
        return numba_function(inputs, outputs, get_mode("NUMBA").including(_SUPPORT_CHECKS))


def _with_numpy(
    inputs: list[Tensor], outputs: Sequence[Tensor], fixed: int | None
) -> Callable[..., Function]:
    mode = Mode("py", "fast_run").including(_SUPPORT_CHECKS)
    mode = mode.excluding("fusion", "inplace", "BlasOpt", "cxx_only")
    with no_compiler():
        graph = FunctionGraph(inputs, outputs, clone=True)
        mode.optimizer.rewrite(graph)
        if not any(isinstance(node.op, HasInnerGraph) for node in graph.apply_nodes):
            return (
                interpret_in_stages(graph, fixed)
                if fixed is not None
                else _in_one_stage(interpret(graph))
            )
        function = interpret(graph)

    # Inner graphs compile on their first call, and keep their work in storage of their own.
    def guarded(*arguments: np.ndarray) -> tuple[np.ndarray, ...]:
        with _INNER_GRAPH_LOCK, no_compiler():
            return function(*arguments)

    return _in_one_stage(guarded)


_INNER_GRAPH_LOCK = threading.RLock()
