"""The user's functions, traced once and checked. Inside, the state and the parameters are flat."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.type import RandomType

from pmodels.core.errors import InputError, listed
from pmodels.driven.formula import Formula, shape_of
from pmodels.driven.law import Law
from qml.settings import no_compiler
from qml.types import Tensor

State: TypeAlias = Tensor | Mapping[str, Tensor]
Shapes = dict[str, tuple[int, ...]]
_UNNAMED = "state"


class Functions(NamedTuple):
    """As `ObservationDriven` takes them. `shown` maps a state to the paths that results show."""

    law: Callable[..., Tensor]
    update: Callable[..., State]
    initial: Callable[..., State]
    missing: Callable[..., State] | None = None
    shown: Callable[..., State] | None = None


@dataclass(frozen=True, eq=False)
class Equations:
    """The model on flat vectors: the state, the regressors x and the parameters theta.

    Attributes
    ----------
    initial
        (the sample, theta) -> the first state.
    advance
        (state, x, theta, y, whether y is observed) -> the next state.
    shown
        (state, x, theta) -> a value for each of `names`.
    """

    law: Law
    initial: Formula
    advance: Formula
    shown: Formula
    names: Sequence[str]


class _Parameters(dict[str, Tensor]):
    """The `p` of the user's functions."""

    def __missing__(self, name: str) -> Tensor:
        raise InputError(
            f"it reads p[{name!r}], which priors does not declare. "
            f"Valid names: {listed(list(self), 60)}"
        )


@no_compiler()
def trace(
    functions: Functions, parameters: Shapes, series: tuple[int, ...], regressors: int
) -> Equations:
    """For parameters of these shapes, an observation of the shape `series`, and so many x."""
    theta, x = _vector(sum(map(math.prod, parameters.values()))), _vector(regressors)
    y, sample = (pt.tensor(dtype="float64", shape=(*rows, *series)) for rows in ((), (None,)))
    p, keywords = _Parameters(_unpacked(theta, parameters)), {"x": x} if regressors else {}

    with _blamed("initial(y, p)"):
        first = functions.initial(sample, p)
        start, shapes = _packed(first)
    state, seen = _vector(sum(map(math.prod, shapes.values()))), pt.dscalar()
    parts = _unpacked(state, shapes)
    given = parts if isinstance(first, Mapping) else parts[_UNNAMED]
    extra = ", x" * bool(regressors)

    def fresh() -> State:
        return dict(given) if isinstance(given, dict) else given  # a function may write into it

    with _blamed(f"law(state, p{extra})"):
        variable = functions.law(fresh(), p, **keywords)
        law = _checked_law(variable, [state, x, theta], y)
    with _blamed(f"update(state, y, p{extra})"):
        later = _packed(functions.update(fresh(), y, p, **keywords), shapes)[0]
    with _blamed("missing(state, p)"):
        idle = _packed(functions.missing(fresh(), p), shapes)[0] if functions.missing else state
    shown, labelled = _packed(functions.shown(fresh(), p, **keywords) if functions.shown else given)

    graph = set(ancestors([start, later, idle, *variable.owner.inputs]))
    if unread := [name for name, value in p.items() if value not in graph]:
        raise InputError(f"Of the parameters, no function reads {unread[0]!r}. Drop its prior.")
    advance = Formula([state, x, theta, y, seen], [pt.switch(seen, later, idle)])
    names = [
        f"{name}[{', '.join(map(str, index))}]" if index else name
        for name, shape in labelled.items()
        for index in np.ndindex(shape)
    ]
    initial = Formula([sample, theta], [start])
    return Equations(law, initial, advance, Formula([state, x, theta], [shown]), names)


@contextmanager
def _blamed(call: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # the user's code may raise anything
        cause = str(error).strip().partition("\n")[0].rstrip(".")
        if "boolean" in cause or "truth value" in cause:
            cause = "it tests a tensor with if, and, or, min or max. Use pt.switch or pt.maximum"
        elif not isinstance(error, InputError):
            cause = f"{type(error).__name__}: {cause}. Its arguments are PyTensor variables"
        raise InputError(f"{call} cannot be used: {cause}.") from error


def _checked_law(variable: Tensor, inputs: Sequence[Tensor], y: Tensor) -> Law:
    if not isinstance(variable, pt.TensorVariable) or not _is_random(variable):
        raise InputError("it must return a PyMC distribution, such as pm.Normal.dist(0, state)")
    if (shape := shape_of(variable)) != y.type.shape:
        raise InputError(
            f"its distribution has the shape {shape}, and a date of y has {y.type.shape}"
        )
    law = Law(variable, inputs, y)
    if _is_random(law.density.outputs[0]):
        raise InputError("its distribution has random parameters, so it has no density")
    return law


def _is_random(x: Tensor) -> bool:
    return any(isinstance(each.type, RandomType) for each in ancestors([x]))


def _vector(size: int) -> Tensor:
    return pt.tensor(dtype="float64", shape=(size,))


def _packed(state: State, expected: Shapes | None = None) -> tuple[Tensor, Shapes]:
    """The state as one vector, and the shapes of its parts."""
    given = state if isinstance(state, Mapping) else {_UNNAMED: state}
    if not given or any(part is None for part in given.values()):
        raise InputError("it must return the state: a scalar, a vector, or a dict of them")
    parts = {str(name): pt.as_tensor(part).astype("float64") for name, part in given.items()}
    if any(map(_is_random, parts.values())):
        raise InputError("it makes a random draw, but the state must follow from the data")
    shapes = {name: shape for name, x in parts.items() if (shape := shape_of(x)) is not None}
    if len(shapes) < len(parts):
        raise InputError("it gives a state whose shape depends on the data")
    if expected is not None and shapes != expected:
        found, wanted = (x.get(_UNNAMED, x) if len(x) == 1 else x for x in (shapes, expected))
        raise InputError(f"it gives a state of the shape {found}, and initial gives {wanted}")
    flat = [
        parts[name].reshape((math.prod(shape),)) for name, shape in (expected or shapes).items()
    ]
    return pt.concatenate(flat), shapes


def _unpacked(vector: Tensor, shapes: Shapes) -> dict[str, Tensor]:
    parts, start = {}, 0
    for name, shape in shapes.items():
        stop = start + math.prod(shape)
        parts[name] = vector[start:stop].reshape(shape) if shape else vector[start]
        start = stop
    return parts
