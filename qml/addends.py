"""Undo the sum over dates in a log density, by reading it off the graph.

A series' density is written as sums over its dates and a few scalars, added and scaled. Each
summand is a date's density given its past, so the summands are the terms of the likelihood.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add, mul

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import ancestors

from qml.native.elementwise import name_of
from qml.types import Tensor

Evaluate = Callable[[Sequence[Tensor]], Sequence[np.ndarray]]
_TRANSPARENT = ("Cast", "Identity", "SpecifyShape", "ViewOp")
_DENSE = ("CholeskySolve", "Dot", "Solve")


@dataclass(frozen=True)
class Split:
    """Terms whose further axes sum to the density.

    Attributes
    ----------
    lumped
        How many of the first dates hold a remainder, which may prove to be more than one term.
    is_ordered
        Whether the terms are known to lie in the order of the data.
    """

    terms: Tensor
    shape: tuple[int, ...]
    lumped: int = 0
    is_ordered: bool = True


@dataclass(frozen=True)
class _Addend:
    """The product of `factors` and of `body`, whose axes beyond the density's are summed over."""

    body: Tensor
    factors: tuple[Tensor, ...] = ()

    def scaled(self, *factors: Tensor) -> "_Addend":
        return replace(self, factors=(*self.factors, *factors))

    @property
    def value(self) -> Tensor:
        padded = (pt.shape_padright(x, self.body.ndim - x.ndim) for x in self.factors)
        return reduce(mul, padded, self.body)

    @property
    def is_density(self) -> bool:
        """Whether one of PyMC's distributions made it, which all check their parameters."""
        x = self.body
        while _kind(x) in (*_TRANSPARENT, "Alloc", "DimShuffle"):
            x = x.owner.inputs[0]
        return _kind(x) == "CheckParameterValue"


def split(
    density: Tensor, size: int | None, parameters: Sequence[Tensor], evaluate: Evaluate
) -> Split | None:
    """The terms of `density`, or None if they cannot be told.

    `size` is the number of values behind each of its elements, if that is known. `evaluate`
    computes tensors at one value of the `parameters`.
    """
    reader = _Reader(parameters)
    addends = reader.addends(density)
    factors = [x for addend in addends for x in addend.factors if not _moves(x, parameters)]
    products = [x for x in ancestors([density]) if _kind(x) in _DENSE]
    wanted = [density, *(x.body for x in addends), *factors]
    wanted += [x for product in products for x in (product, *product.owner.inputs)]
    numbers = dict(zip(wanted, map(np.asarray, evaluate(wanted)), strict=True))

    batch = numbers[density].shape
    extents = [numbers[x.body].shape[len(batch) :] for x in addends]
    extent = max(extents, key=np.prod)
    counts = [_counts(x, numbers, parameters) for x in addends]
    if np.prod(extent) < 2 or any(_mixes_dates(x, extent[0], numbers) for x in products):
        return None

    found = _arranged(addends, extents, counts, batch, extent, size, parameters)
    if found is None:
        return None
    total = evaluate([found.terms])[0].reshape(*batch, -1).sum(axis=-1)
    if not np.allclose(total, numbers[density], equal_nan=True):
        return None
    for guard in reader.guards:
        found = replace(found, terms=pt.switch(pt.all(guard), found.terms, -np.inf))
    return found


def repeated(density: Tensor, parameters: Sequence[Tensor], evaluate: Evaluate) -> Split | None:
    """The terms of a whole number times one log probability, as of observations censored alike."""
    sign, x = (-1, density.owner.inputs[0]) if _kind(density) == "Neg" else (1, density)
    factors = x.owner.inputs if _kind(x) == "Mul" else []
    counts = [y for y in factors if not _moves(y, parameters)]
    if len(factors) != 2 or len(counts) != 1:
        return None
    term, count = factors[1 - factors.index(counts[0])], float(evaluate(counts)[0])
    n = int(abs(count))
    if n != abs(count) or not n or "CheckParameterValue" not in map(_kind, ancestors([term])):
        return None
    if any(_kind(y) == "Sum" and _moves(y, parameters) for y in ancestors([term])):
        return None
    return Split(pt.broadcast_to(sign * np.sign(count) * term, (n,)), (n,))


def _arranged(
    addends: Sequence[_Addend],
    extents: Sequence[tuple[int, ...]],
    counts: Sequence[Sequence[float]],
    batch: tuple[int, ...],
    extent: tuple[int, ...],
    size: int | None,
    parameters: Sequence[Tensor],
) -> Split | None:
    """Add what has the longest `extent`, spread n times a scalar evenly, and put the rest first."""
    n, dates = int(np.prod(extent)), len(batch)
    evenly = {x / half for x in (n, extent[0], size or n) for half in (1, 2)}
    shared, constants, rest = [], [], []
    for addend, own, count in zip(addends, extents, counts, strict=True):
        total = addend.value.sum(axis=tuple(range(dates, dates + len(own))))
        share = pt.shape_padright(total / n, len(extent))
        if own == extent:
            shared.append(addend.value)
        elif evenly.intersection(count):
            shared.append(share)
        elif not addend.is_density and not _moves(total, parameters):
            constants.append(share)
        else:
            rest.append((addend, own))
    terms = pt.broadcast_to(reduce(add, shared + constants), (*batch, *extent))
    if not rest:
        return Split(terms, (*batch, *extent))
    if len(extent) > 1:  # a date's several series are one term
        terms = terms.sum(axis=tuple(range(dates + 1, terms.ndim)))

    by_length: dict[int, Tensor] = {}
    for addend, own in rest:
        value = addend.value.sum(axis=tuple(range(dates + 1, dates + len(own))))
        value, length = (value, own[0]) if own else (value[..., None], 1)
        by_length[length] = by_length.get(length, 0) + pt.broadcast_to(value, (*batch, length))
    lengths, first = sorted(by_length), sum(by_length)
    are_densities = all(addend.is_density for addend, _ in rest)
    has_room = (are_densities or first == 1) if size is None else extent[0] + first <= size
    if has_room:
        terms = pt.concatenate([*(by_length[x] for x in lengths), terms], axis=-1)
        shape = (*batch, extent[0] + first)
        return Split(terms, shape, 0 if are_densities else first, is_ordered=first == 1)
    if lengths[0] < 0.9 * extent[0]:
        return None
    for length, value in by_length.items():  # sums that begin a few lags later
        terms = pt.inc_subtensor(terms[..., -length:], value)
    return Split(terms, (*batch, extent[0]))


class _Reader:
    """Reads what adds up to a tensor, wherever all the `guards` hold, which it collects."""

    def __init__(self, parameters: Sequence[Tensor]) -> None:
        self.guards: list[Tensor] = []
        self._parameters = parameters
        self._known: dict[Tensor, list[_Addend]] = {}

    def addends(self, x: Tensor) -> list[_Addend]:
        if x not in self._known:
            self._known[x] = self._read(x)
        return self._known[x]

    def _has_sum(self, x: Tensor) -> bool:
        return any(addend.body.ndim > x.ndim for addend in self.addends(x))

    def _read(self, x: Tensor) -> list[_Addend]:
        kind, inputs = _kind(x), x.owner.inputs if x.owner else []
        if kind == "Add":
            return [a for y in inputs for a in self.addends(y)]
        if kind in ("Neg", "Sub"):
            added = self.addends(inputs[0]) if kind == "Sub" else []
            return added + [a.scaled(pt.constant(-1.0)) for a in self.addends(inputs[-1])]
        if kind == "TrueDiv":
            return [a.scaled(1 / inputs[1].astype("float64")) for a in self.addends(inputs[0])]
        if kind == "Mul":
            moving = [y for y in inputs if _moves(y, self._parameters)]
            index = inputs.index([*filter(self._has_sum, inputs), *moving, *inputs][0])
            others = inputs[:index] + inputs[index + 1 :]
            return [a.scaled(*others) for a in self.addends(inputs[index])]
        if kind in _TRANSPARENT or (kind in ("Alloc", "Sum") and inputs[0].ndim == x.ndim):
            return self.addends(inputs[0])
        if kind == "Sum":
            axes = x.owner.op.axis or tuple(range(inputs[0].ndim))
            return [_Addend(pt.moveaxis(inputs[0], axes, tuple(range(-len(axes), 0))))]
        if (vectors := _inner_product(x)) is not None:
            return [_Addend(vectors[0] * vectors[1])]
        if kind == "CheckParameterValue" and self._has_sum(inputs[0]):
            self.guards += map(pt.as_tensor, inputs[1:])
            return self.addends(inputs[0])
        if kind == "Switch" and any(map(_is_minus_infinity, inputs[1:])):
            is_negated = _is_minus_infinity(inputs[1])
            if self._has_sum(inputs[1 + is_negated]):
                self.guards.append(pt.eq(inputs[0], 0) if is_negated else inputs[0])
                return self.addends(inputs[1 + is_negated])
        is_padding = kind == "DimShuffle" and not inputs[0].ndim
        if is_padding and self._has_sum(inputs[0]):
            inner = self.addends(inputs[0])
            return [replace(a, body=pt.shape_padleft(a.body, x.ndim)) for a in inner]
        # A density that was computed for a batch of one. `split` checks that nothing is lost.
        is_only = kind in ("DimShuffle", "Subtensor") and not x.ndim
        if is_only and self._has_sum(inputs[0]):
            first = (0,) * inputs[0].ndim
            return [
                _Addend(a.body[first], tuple(y[first] if y.ndim else y for y in a.factors))
                for a in self.addends(inputs[0])
            ]
        return [_Addend(x)]


def _inner_product(x: Tensor) -> list[Tensor] | None:
    """The two vectors, if x is their dot product. PyTensor writes it as one of matrices."""
    if x.ndim:
        return None
    while _kind(x) == "DimShuffle":
        x = x.owner.inputs[0]
    return [y.ravel() for y in x.owner.inputs] if _kind(x) == "Dot" else None


def _counts(
    addend: _Addend, numbers: dict[Tensor, np.ndarray], parameters: Sequence[Tensor]
) -> list[float]:
    """The size of each factor that is a plain number, and that of their product."""
    plain = [numbers[x] for x in addend.factors if not _moves(x, parameters)]
    sizes = [abs(float(x.item())) for x in plain if x.size == 1]
    return [*sizes, round(float(np.prod(sizes)), 9)]


def _mixes_dates(product: Tensor, n: int, numbers: dict[Tensor, np.ndarray]) -> bool:
    """Whether it applies an n by n matrix to a vector, as a quadratic form in all dates does."""
    is_square = [numbers[x].shape[-2:] == (n, n) for x in (product, *product.owner.inputs)]
    return not is_square[0] and any(is_square)


def _kind(x: Tensor) -> str:
    if x.owner is None:
        return ""
    op = getattr(x.owner.op, "core_op", x.owner.op)
    return name_of(getattr(op, "scalar_op", op) if name_of(op) == "Elemwise" else op)


def _moves(x: Tensor, parameters: Sequence[Tensor]) -> bool:
    """Whether its value depends on the parameters. A shape does not."""
    shapes = [y for y in ancestors([x]) if _kind(y) in ("Shape", "Shape_i")]
    return not set(parameters).isdisjoint(ancestors([x], blockers=shapes))


def _is_minus_infinity(x: Tensor) -> bool:
    while _kind(x) in ("Cast", "DimShuffle"):
        x = x.owner.inputs[0]
    return isinstance(x, Constant) and bool(np.all(x.data == -np.inf))
