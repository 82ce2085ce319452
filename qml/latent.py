"""Find the random effects and latent states among a model's free variables.

Maximising over them gives no estimate of their law, and biases the other parameters where each has
few observations (Neyman and Scott 1948).
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from pytensor.graph.traversal import ancestors, toposort

from qml.errors import listed
from qml.graph import FlatModel
from qml.native.elementwise import name_of
from qml.native.graphs import descendants
from qml.native.ops import NativeOp
from qml.terms import is_series
from qml.types import Tensor

Terms = Callable[[np.ndarray], np.ndarray]
_FEWEST = 3  # elements that can be called a population
_MANY = 20
_ENOUGH = 50  # observations for each element, at which maximising over them does no harm
_INCIDENTAL = 10  # and those below which even fixed effects do
_MOST_SCALES = 60
_PRODUCTS = ("Dot", "Einsum", "Mul", "Scan", "TrueDiv", "XDot")


@dataclass(frozen=True)
class Latent:
    """Variables that are draws from a law in the model, and what shows it."""

    names: tuple[str, ...]
    size: int
    sign: str

    def is_scarce(self, observations: int) -> bool:
        """Whether the elements have too few observations each to pass for parameters."""
        return observations < _INCIDENTAL * self.size

    def is_thin(self, flat: FlatModel, terms: Terms, x: np.ndarray, observations: int) -> bool:
        """The same for effects that each see only their own group, and so need more."""
        is_local = any(_is_local(flat.slices[name], terms, x) for name in self.names)
        return is_local and observations < _ENOUGH * self.size

    def __str__(self) -> str:
        return (
            f"The {self.size} values of {listed(self.names)} are random effects or latent states: "
            f"{self.sign}. They must be integrated out of the likelihood, as by pm.MvNormal, "
            "gp.Marginal or a Kalman filter"
        )


def declared(flat: FlatModel, potentials: Sequence[Tensor], held: Collection[str]) -> Latent | None:
    """Those whose prior is a time series, or has parameters that reach the data only through it."""
    model = flat.model
    free = [x for x in model.free_RVs if x.name not in held]

    def parents(variables: Sequence[Tensor]) -> set[Tensor]:
        inputs = [x for variable in variables for x in variable.owner.inputs] if variables else []
        return set(ancestors(inputs, blockers=model.basic_RVs)).intersection(free)

    direct = parents([*model.observed_RVs, *potentials])
    children = [x for x in free if parents([x]) - direct]
    if (size := _size(flat, children)) >= _FEWEST:
        above = [x.name for x in free if x in parents(children) - direct]
        sign = f"their prior depends on {listed(above)}"
        return Latent(tuple(x.name for x in children), size, sign)
    series = [x for x in free if is_series(x) and _size(flat, [x]) >= _FEWEST]
    if series:
        return Latent(tuple(x.name for x in series), _size(flat, series), "their prior is a series")
    return None


def disguised(
    flat: FlatModel, potentials: Sequence[Tensor], terms: Terms, x: np.ndarray, free: np.ndarray
) -> Latent | None:
    """Those written as a scale times standard draws, or that are about as many as the terms."""
    variables = [v for v in flat.model.free_RVs if free[flat.slices[v.name]].any()]
    count = len(terms(x))
    for variable in sorted(variables, key=lambda v: -_size(flat, [v])):
        size, others = _size(flat, [variable]), [v for v in variables if v is not variable]
        if size < _FEWEST or not others:
            break
        scales = list(_multipliers(flat, potentials, variable, others))
        if scales and _is_offset(flat, variable, scales, terms, x, free):
            sign = f"the data see them only as scaled by {listed(v.name for v in scales)}"
            return Latent((variable.name,), size, sign)
        if size >= max(_MANY, count / 2):
            return Latent((variable.name,), size, f"there are only {count} observations")
    return None


def incidental(flat: FlatModel, terms: Terms, x: np.ndarray, free: np.ndarray) -> list[str]:
    """The long variables whose elements each touch only a few terms, beside common parameters."""
    count, sizes = len(terms(x)), {name: free[where].sum() for name, where in flat.slices.items()}
    return [
        name
        for name, size in sizes.items()
        if _MANY <= size < free.sum()
        and count < _INCIDENTAL * size
        and _is_local(flat.slices[name], terms, x)
    ]


def _is_local(where: slice, terms: Terms, x: np.ndarray) -> bool:
    """Whether an element of this part of x moves only a small share of the terms."""
    moved = x.copy()
    moved[(where.start + where.stop) // 2] += 1e-3
    # A transform that ties the elements together, as a zero sum does, moves all a little.
    with np.errstate(invalid="ignore"):
        change = np.abs(terms(moved) - terms(x))
    return bool(np.mean(change > 0.05 * change.max()) < 0.15)


def _size(flat: FlatModel, variables: Sequence[Tensor]) -> int:
    return sum(flat.slices[x.name].stop - flat.slices[x.name].start for x in variables)


def _multipliers(
    flat: FlatModel, potentials: Sequence[Tensor], variable: Tensor, others: Sequence[Tensor]
) -> Iterator[Tensor]:
    """The `others` that enter a product with the variable, on the way to the data."""
    model = flat.model
    outputs = [*model.observed_RVs, *potentials]
    moved = descendants(outputs, [variable], model.free_RVs)
    factors = []
    for node in toposort(outputs, blockers=model.free_RVs):
        op = getattr(node.op, "core_op", node.op)
        kind = name_of(getattr(op, "scalar_op", op))
        if (kind in _PRODUCTS or isinstance(op, NativeOp)) and moved.intersection(node.inputs):
            factors += [x for x in node.inputs if x not in moved]
    behind = set(ancestors(factors, blockers=model.free_RVs))
    return (x for x in others if x in behind)


def _is_offset(
    flat: FlatModel,
    variable: Tensor,
    scales: Sequence[Tensor],
    terms: Terms,
    x: np.ndarray,
    free: np.ndarray,
) -> bool:
    """Whether a change of the `scales` does to every term what a stretch of the variable does."""
    places = np.arange(len(x))
    small = sorted(scales, key=lambda v: _size(flat, [v]))
    columns = [i for v in small for i in places[flat.slices[v.name]] if free[i]][:_MOST_SCALES]
    noise = np.random.default_rng(0).standard_normal(len(x)) * free
    points = (x + noise * size for size in (0.3, 1e-2, 1e-4))
    point = next((p for p in points if np.isfinite(terms(p)).all()), None)
    if point is None or len(terms(point)) <= len(columns) + 2:
        return False
    stretch = np.where(np.isin(places, places[flat.slices[variable.name]]), point, 0.0)
    steps = 1e-5 * np.array([stretch, *(places == i for i in columns)])
    with np.errstate(all="ignore"):
        slopes = np.column_stack([terms(point + step) - terms(point - step) for step in steps])
        slopes /= np.maximum(np.linalg.norm(slopes, axis=0), 1e-300)
        slopes /= np.maximum(np.linalg.norm(slopes, axis=1, keepdims=True), 1e-6)
    if not np.isfinite(slopes).all() or not slopes[:, 0].any():
        return False
    left = slopes[:, 0] - slopes[:, 1:] @ np.linalg.lstsq(slopes[:, 1:], slopes[:, 0])[0]
    return bool(np.linalg.norm(left) < 1e-4 * np.linalg.norm(slopes[:, 0]))
