"""A computation on arrays in memory: scalar expressions, and at most one loop over n dates."""

import heapq
import itertools
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, cast

from qml.native.functions import LIBRARY
from qml.native.scalar import Level, Scalar, apply, in_order, leaf


class Cell(NamedTuple):
    """At date t, element `offset + stride t + rows n` of the array with this number."""

    array: int
    offset: int
    stride: int = 0
    rows: int = 0


class State(NamedTuple):
    """A value that starts as `initial`, and at each date passes from `now` to `next`."""

    now: Scalar
    initial: Scalar
    next: Scalar


@dataclass(frozen=True)
class Program:
    """Each of `writes` is made at every date if its cell has a stride, and else at the end."""

    writes: Sequence[tuple[Cell, Scalar]]
    states: Sequence[State] = ()
    is_backward: bool = False


def load(cell: Cell) -> Scalar:
    """What the cell holds."""
    return leaf("load", cell, Level.SEQUENCE if cell.stride else Level.INVARIANT)


def new_state(*name: object) -> Scalar:
    """The `now` of a state."""
    return leaf("state", name, Level.STATE)


def total(x: Scalar) -> Scalar:
    """The sum of x over the dates. It is known only after the loop."""
    if x.op == "neg":
        return -total(x.args[0])
    return leaf("total", x, Level.INVARIANT)


def final(now: Scalar) -> Scalar:
    """A state's value after the loop."""
    return leaf("final", now, Level.INVARIANT)


def subject(x: Scalar) -> Scalar:
    """The argument of `total` or `final`."""
    return cast(Scalar, x.tag)


def balanced(
    states: Sequence[State], outputs: Sequence[Scalar]
) -> tuple[list[State], list[Scalar]]:
    """The same values, with each sum and product taken in the order in which its terms are ready.

    Invariant terms then combine before the loop, and a date waits less for the one before it.
    """
    roots = [*(state.next for state in states), *outputs]
    nodes = [node for node in in_order(roots, lambda x: x.varies) if node.varies]
    users = Counter(itertools.chain(roots, *(node.args for node in nodes)))
    first = _times(nodes, {})
    times = {state.now: first.get(state.next, 0) for state in states}
    inner = {
        arg
        for node in nodes
        for arg in node.args
        if arg.varies and users[arg] == 1 and _FAMILY.get(arg.op, 0) == _FAMILY.get(node.op)
    }
    new: dict[Scalar, Scalar] = {}
    for node in (node for node in nodes if node.args and node not in inner):
        if node.op in _FAMILY:
            terms = [(sign, new.get(x, x)) for sign, x in _terms(node, inner)]
            new[node] = _combined(node.op == "mul", terms, times)
        else:
            new[node] = _timed(apply(node.op, *(new.get(x, x) for x in node.args)), times)
    changed = [state._replace(next=new.get(state.next, state.next)) for state in states]
    return changed, [new.get(x, x) for x in outputs]


_FAMILY = {"add": "sum", "sub": "sum", "neg": "sum", "mul": "product"}
_CYCLES = {**dict.fromkeys(LIBRARY, 40), "div": 13, "sqrt": 20, "select": 2, "neg": 0, "abs": 1}


def _time(x: Scalar, times: dict[Scalar, int]) -> int:
    return times.get(x, 0) if x.level == Level.STATE else x.level - Level.STATE


def _timed(x: Scalar, times: dict[Scalar, int]) -> Scalar:
    if x.args and x.level == Level.STATE:
        times[x] = max(_time(arg, times) for arg in x.args) + _CYCLES.get(x.op, 3)
    return x


def _times(nodes: Iterable[Scalar], times: dict[Scalar, int]) -> dict[Scalar, int]:
    """About how many cycles after the states each node is ready."""
    for node in nodes:
        _timed(node, times)
    return times


def _terms(root: Scalar, inner: set[Scalar]) -> list[tuple[int, Scalar]]:
    terms, stack = [], [(1, root)]
    while stack:
        sign, node = stack.pop()
        if node is root or node in inner:
            last = -sign if node.op in ("sub", "neg") else sign
            stack += [(last, node.args[-1]), *((sign, x) for x in node.args[:-1])]
        else:
            terms.append((sign, node))
    return terms


def _combined(
    is_product: bool, terms: list[tuple[int, Scalar]], times: dict[Scalar, int]
) -> Scalar:
    heap = sorted((_time(x, times), i, sign, x) for i, (sign, x) in enumerate(terms))
    while len(heap) > 1:
        (_, i, sign, a), (_, _, other, b) = heapq.heappop(heap), heapq.heappop(heap)
        if is_product or sign == other:
            x = a * b if is_product else a + b
        else:
            sign, x = 1, a - b if sign > 0 else b - a
        heapq.heappush(heap, (_time(_timed(x, times), times), i, sign, x))
    _, _, sign, x = heap[0]
    return x if sign > 0 else _timed(-x, times)
