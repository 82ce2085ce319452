"""The order in which a program runs, and where its values wait in between.

Only what feeds the next date must run date by date. The rest runs on vectors of dates, before or
after that recursion. Dates go in blocks, so that what passes between these stages stays in cache.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from qml.native.functions import LIBRARY
from qml.native.program import Program, State, subject
from qml.native.scalar import Level, Scalar, in_order

LANES = 4
"""Dates in a vector. It is the same on every machine, and so is the order of every sum."""
_BLOCKS = (24, 40, 72)  # odd multiples of a cache line, so that rows do not collide
_CACHE = 4096  # numbers
_LONGEST_STAGE = 100  # nodes; a longer one runs out of registers, and is slower to compile

Kind = Literal["once", "vector", "calls", "recursion"]


@dataclass(frozen=True, eq=False)
class Stage:
    """Nodes that one function computes. A "total" among them adds to its running sums."""

    kind: Kind
    nodes: Sequence[Scalar]


class Schedule:
    """A program as stages, which pass values through one scratch array.

    Attributes
    ----------
    before, within, after
        The stages before the loop, in each block, and after the loop.
    rows
        Where a value that is read outside its own stage has a number for each date of the block.
    slots
        Where an invariant has its number, a state its latest one, and a total its running sums.
    """

    def __init__(self, program: Program) -> None:
        self.program = program
        self.dated = [(cell, x) for cell, x in program.writes if cell.stride]
        self.undated = [(cell, x) for cell, x in program.writes if not cell.stride]
        late = in_order(x for _, x in self.undated)
        self.totals = [x for x in late if x.op == "total"]
        self.finals = [x for x in late if x.op == "final"]
        roots = [*(x for _, x in self.dated), *map(subject, [*self.totals, *self.finals])]
        self.states = _live(program.states, roots)
        ends = [x for state in self.states for x in (state.now, state.initial, state.next)]
        nodes = [x for x in in_order([*roots, *ends]) if x.level != Level.CONSTANT]
        self.loads = [x for x in nodes if x.op == "load" and x.varies]
        early = dict.fromkeys(x for x in nodes if not x.varies)
        late = [x for x in late if x not in early and (x.args or x.op == "load")]
        self.before, self.after = list(_cut("once", list(early))), list(_cut("once", late))
        self.within = list(self._loop_stages([x for x in nodes if x.varies and x.op != "load"]))
        self._allocate()

    def _loop_stages(self, nodes: list[Scalar]) -> Iterator[Stage]:
        feeding = set(in_order((s.next for s in self.states), lambda x: x.level == Level.STATE))
        feeding |= {state.now for state in self.states}
        yield from _by_depth([x for x in nodes if x.level == Level.SEQUENCE], ())
        if self.states:
            yield Stage("recursion", [x for x in nodes if x.level == Level.STATE and x in feeding])
        yield from _by_depth(
            [x for x in nodes if x.level == Level.STATE and x not in feeding], self.totals
        )

    def _allocate(self) -> None:
        stages = [*self.before, *self.within, *self.after]
        home = {node: stage for stage in stages for node in stage.nodes}
        shared = [x for _, x in self.program.writes] + [state.initial for state in self.states]
        for stage in stages:
            reads = [x for node in stage.nodes for x in _reads(node)]
            reads += [state.next for state in self.states if stage.kind == "recursion"]
            shared += [x for x in reads if home.get(x) is not stage]
        shared = [x for x in dict.fromkeys([*self.loads, *shared]) if x.level != Level.CONSTANT]
        rows = [x for x in shared if x.varies]
        self.block = max(n for n in _BLOCKS if n * len(rows) <= _CACHE or n == _BLOCKS[0])
        self.rows = {x: i * self.block for i, x in enumerate(rows)}
        end = len(rows) * self.block
        self.sums = {x: end + i * LANES for i, x in enumerate(self.totals)}
        singles = [
            *(x for x in shared if not x.varies),
            *self.totals,
            *(s.now for s in self.states),
        ]
        end += len(self.totals) * LANES
        self.slots = {x: end + i for i, x in enumerate(dict.fromkeys(singles))}
        self.size = end + len(self.slots)
        self.slots |= {x: self.slots[subject(x)] for x in self.finals}


def _reads(node: Scalar) -> Sequence[Scalar]:
    return [subject(node)] if node.op == "total" else node.args


def _live(states: Sequence[State], roots: list[Scalar]) -> list[State]:
    """The states that the roots depend on, at any lag."""
    nexts = {state.now: state.next for state in states}
    seen: set[Scalar] = set()

    def is_new(x: Scalar) -> bool:
        return x.level == Level.STATE and x not in seen

    while roots:
        new = list(filter(is_new, in_order(roots, is_new)))
        seen.update(new)
        roots = [nexts[x] for x in new if x.op == "state"]
    return [state for state in states if state.now in seen]


def _by_depth(nodes: list[Scalar], totals: Sequence[Scalar]) -> Iterator[Stage]:
    """Arithmetic on vectors, in turns with calls to functions, which take one date at a time."""
    depths: dict[Scalar, int] = {}
    for node in nodes:
        depth = max((depths.get(x, 0) for x in node.args), default=0)
        depths[node] = depth + (depth % 2 != (node.op in LIBRARY))
    sums = defaultdict(list)
    for each in totals:
        sums[subject(each)].append(each)
    groups = defaultdict(list)
    for node, depth in depths.items():
        groups[depth].append(node)
        groups[depth + depth % 2] += sums.pop(node, [])
    groups[0] += [each for rest in sums.values() for each in rest]
    for depth in sorted(groups):
        yield from _cut("calls" if depth % 2 else "vector", groups[depth])


def _cut(kind: Kind, nodes: list[Scalar]) -> Iterator[Stage]:
    for start in range(0, len(nodes), _LONGEST_STAGE):
        yield Stage(kind, nodes[start : start + _LONGEST_STAGE])
