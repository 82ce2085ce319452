"""A graph that is run many times on the same data, as by an optimiser or a sampler."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from pytensor.graph.basic import Apply
from pytensor.graph.fg import FunctionGraph

from qml.interpreter import Call, call_of, straight_line
from qml.native.chain import Chain, Workspace
from qml.native.closure import wholly_native
from qml.native.graphs import descendants
from qml.native.ops import NativeOp
from qml.types import Function


class Staged:
    """A function that threads may share: each call borrows an instance with its own arrays."""

    def __init__(
        self,
        make: Callable[[], Function],
        whole: Callable[[], Chain] | None,
        finish: Callable[[Workspace], Workspace] = lambda space: space,
    ) -> None:
        self._make, self._whole, self._finish = make, whole, finish
        self._idle: list[Function] = []  # a pool, since a sampler's threads keep no Python state

    def __call__(self, *arguments: np.ndarray) -> tuple[np.ndarray, ...]:
        try:
            own = self._idle.pop()
        except IndexError:
            own = self._make()
        results = own(*arguments)
        self._idle.append(own)
        return results

    def workspace(self, x: np.ndarray) -> Workspace | None:
        """A new one, if this is a log density with its gradient, and needs no Python."""
        space = self._whole().workspace([x]) if self._whole else None
        return space and self._finish(space)

    def followed_by(self, function: Function, finish: Callable[[Workspace], Workspace]) -> "Staged":
        """`function`, which builds on this one. `finish` does the same to a workspace."""
        return Staged(lambda: function, self._whole, lambda space: finish(self._finish(space)))


def interpret_in_stages(graph: FunctionGraph, count: int) -> Callable[..., Function]:
    """A function of the first `count` inputs, which returns one of the rest, to be called often.

    What depends on the first alone is computed once, and native nodes in a row run as one `Chain`.
    """
    fixed, free = graph.inputs[:count], graph.inputs[count:]
    if closed := len(free) == 1 and _is_density(graph) and wholly_native(graph.outputs, *free):
        graph = FunctionGraph(graph.inputs, closed, clone=False)
    moving, nodes = descendants(graph.outputs, free), graph.toposort()
    late = [node for node in nodes if node.outputs[0] in moving]
    read = [*(x for node in late for x in node.inputs), *graph.outputs]
    known = [x for x in dict.fromkeys(read) if x not in moving]
    early = [call_of(node) for node in nodes if node.outputs[0] not in moving]
    prepare = straight_line(fixed, early, known)

    calls: list[Call] = []
    chains = {}
    for run in _runs(late):
        if not isinstance(run[0].op, NativeOp):
            calls += map(call_of, run)
            continue
        made = [x for node in run for x in node.outputs]
        read = list(dict.fromkeys(x for node in run for x in node.inputs))
        inputs = [x for x in read if x in moving and x not in made]
        outputs = [x for x in made if any(user not in run for user, _ in graph.clients[x])]
        outputs = graph.outputs if closed else outputs
        chains[run[0]] = partial(Chain, run, inputs, outputs)
        calls.append(Call(run[0], inputs, outputs, returns_list=True))
    calls += [Call(_detached, [x], [x]) for x in graph.outputs]
    body = straight_line(free, calls, graph.outputs, [*chains, *known])

    def stage(*data: np.ndarray) -> Function:
        values = dict(zip(known, prepare(*data), strict=True))
        makers = [partial(make, values) for make in chains.values()]
        return Staged(
            lambda: partial(body, *(make() for make in makers), *values.values()),
            makers[0] if closed else None,
        )

    return stage


def _is_density(graph: FunctionGraph) -> bool:
    moving = descendants(graph.outputs, graph.inputs[-1:])
    return [x.ndim for x in graph.outputs if x.owner and x in moving] == [0, 1] and len(
        graph.outputs
    ) == 2


def _runs(nodes: list[Apply]) -> Iterator[list[Apply]]:
    """The nodes in an order that switches seldom between native ones and others."""
    waiting, is_native = {x for node in nodes for x in node.outputs}, True
    while nodes:
        run = []
        for node in nodes:
            if isinstance(node.op, NativeOp) == is_native and waiting.isdisjoint(node.inputs):
                run.append(node)
                waiting.difference_update(node.outputs)
        nodes, is_native = [node for node in nodes if node.outputs[0] in waiting], not is_native
        if run:
            yield run


def _detached(x: np.ndarray) -> np.ndarray:
    return x if getattr(x, "base", None) is None else x.copy()
