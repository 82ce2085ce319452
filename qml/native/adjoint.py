"""The gradient of a loop: what the forward pass must keep, and the loop that runs backwards."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from qml.native.derivatives import Cotangent, dependents, pull_back
from qml.native.functions import LIBRARY
from qml.native.program import Cell, Program, State, balanced, final, load, new_state, total
from qml.native.scalar import ONE, ZERO, Level, Scalar, in_order, substitute

Seeds = list[tuple[Scalar, Cotangent]]


@dataclass(frozen=True)
class Tape:
    """The states and the costly values at each date, in an array of `rows n + padding` numbers.

    A state that only delays another shares that one's row, which is padded in front.
    """

    cells: Mapping[Scalar, Cell]
    writes: Sequence[tuple[Cell, Scalar]]
    rows: int
    padding: int

    @classmethod
    def of(cls, states: Sequence[State], outputs: Sequence[Scalar], array: int) -> "Tape":
        """The tape of this loop, as the array with that number."""
        delays = {state.next: state for state in states if state.next.op == "state"}
        nodes = in_order([*(state.next for state in states), *outputs], lambda x: x.varies)
        calls = [node for node in nodes if node.varies and node.op in LIBRARY]
        chains = [[state] for state in states if state.next.op != "state"]
        for chain in chains:
            while chain[-1].now in delays:
                chain.append(delays[chain[-1].now])
        chained = {state.now for chain in chains for state in chain}
        rows = [(chain[0].now, chain[1:]) for chain in chains]
        rows += [(x, []) for x in [*(s.now for s in states if s.now not in chained), *calls]]
        cells, writes, padding = {}, [], 0
        for row, (head, delayed) in enumerate(rows):
            padding += len(delayed)
            cells[head] = Cell(array, padding, 1, row)
            writes.append((cells[head], head))
            for lag, state in enumerate(delayed, 1):
                cells[state.now] = Cell(array, padding - lag, 1, row)
                writes.append((Cell(array, padding - lag, 0, row), state.initial))
        return cls(cells, writes, len(rows), padding)


def adjoint(
    states: Sequence[State],
    cotangents: Sequence[tuple[Scalar, Cell]],
    gradients: Sequence[tuple[Scalar, Cell]],
    tape: Tape,
) -> Program:
    """From a cell with the cotangent of each output, to one with the gradient of each input."""
    seeds = [(x, Cotangent.unless_zero(load(cell))) for x, cell in cotangents]
    dated = [seed for seed, (_, cell) in zip(seeds, cotangents, strict=True) if cell.stride]
    seeds = [seed for seed, (_, cell) in zip(seeds, cotangents, strict=True) if not cell.stride]
    roots = [*(x for x, _ in cotangents), *(x for s in states for x in (s.initial, s.next))]
    active = dependents(roots, {*(x for x, _ in gradients), *(state.now for state in states)})
    carried = _carried(states, dated, active)
    ends = _within_a_date([*dated, *((s.next, carried[s.now]) for s in states)], active)

    recalled = {node: load(cell) for node, cell in tape.cells.items()}
    direct = [_resolved(ends, state.now) for state in states]
    nexts = min(
        (substitute(form, recalled) for form in [direct, *_linear(states, dated, carried, active)]),
        key=_cost,
    )
    backward = [State(carried[s.now].value, ZERO, x) for s, x in zip(states, nexts, strict=True)]
    others = [x for x in ends if x.op != "state"]
    backward, values = balanced(
        backward, substitute((ends[x].resolved() for x in others), recalled)
    )
    found = dict(zip(others, values, strict=True))

    seeds += [(x, Cotangent.unless_zero(total(found[x]))) for x in others if not x.varies]
    seeds += [(s.initial, Cotangent.unless_zero(final(carried[s.now].value))) for s in states]
    found |= {x: end.resolved() for x, end in pull_back(seeds, active).items()}
    return Program(
        [(cell, found.get(x, ZERO)) for x, cell in gradients], backward, is_backward=True
    )


def _within_a_date(seeds: Seeds, active: set[Scalar]) -> dict[Scalar, Cotangent]:
    return pull_back(seeds, active, lambda x: x.varies)


def _resolved(ends: Mapping[Scalar, Cotangent], x: Scalar) -> Scalar:
    return ends[x].resolved() if x in ends else ZERO


def _carried(states: Sequence[State], seeds: Seeds, active: set[Scalar]) -> dict[Scalar, Cotangent]:
    """The cotangent of each state's next value, by its `now`.

    If the step reads a state only inside branches, a zero may mean that none was taken.
    """
    carried = {state.now: Cotangent(new_state("cotangent", i)) for i, state in enumerate(states)}
    nexts = {state.next for state in states}
    plain = [(x, Cotangent(seed.value)) for x, seed in seeds if x not in nexts]
    while True:
        ends = _within_a_date([*plain, *((s.next, carried[s.now]) for s in states)], active)
        branched = [
            now
            for now, cotangent in carried.items()
            if not cotangent.conditions and (now not in ends or ends[now].conditions)
        ]
        if not branched:
            return carried
        carried |= {now: Cotangent.unless_zero(carried[now].value) for now in branched}


def _linear(
    states: Sequence[State], seeds: Seeds, carried: Mapping[Scalar, Cotangent], active: set[Scalar]
) -> list[list[Scalar]]:
    """The backward recursion as d(t) = c(t) + J(t)' d(t + 1), unless J would cost too much.

    c and J wait for no other date, so they are computed for many dates at once.
    """
    budget = 4 * len(in_order((state.next for state in states), lambda x: x.varies))
    ends = _within_a_date(seeds, active)
    sums = {state.now: _resolved(ends, state.now) for state in states}
    for state in states:
        budget -= len(in_order([state.next], lambda x: x.varies))
        if budget < 0:
            return []
        weight = carried[state.now]
        for now, slope in _within_a_date([(state.next, Cotangent(ONE))], active).items():
            if now in sums:
                sums[now] += weight._replace(value=weight.value * slope.resolved()).resolved()
    return [list(sums.values())]


def _cost(nexts: Sequence[Scalar]) -> float:
    """An operation on many dates at once costs about a quarter of one in the recursion."""
    nodes = in_order(nexts, lambda x: x.varies)
    return sum(1 if x.level == Level.STATE else 0.25 for x in nodes if x.varies and x.args)
