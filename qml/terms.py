"""The terms of a model's log-likelihood, with the layout that each variable gives them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.graph.basic import Apply
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.traversal import graph_inputs

from qml.addends import Evaluate, repeated, split
from qml.compat import pymc as pm
from qml.dims import axis_names, plain
from qml.errors import InputError
from qml.interpreter import interpret
from qml.native.elementwise import name_of
from qml.native.graphs import transformed
from qml.native.scans import compile_scans
from qml.screening import shapes_explained
from qml.settings import no_compiler
from qml.types import Tensor

_SHORTEST = 20  # a shorter vector may be one observation, and has no sandwich if it is not


@dataclass(frozen=True, eq=False)
class Part:
    """The terms that one observed variable, or one Potential, adds to the log-likelihood.

    Attributes
    ----------
    dims
        The name of each axis of `terms`, or None.
    layout
        "rows" if the terms are as PyMC gives them, "dates" if a sum over dates was undone, and
        "whole" if it could not be.
    hidden
        For "whole", the number of observations in each term, or 0 if that is unknown.
    lumped, is_ordered
        As in `Split`.
    """

    name: str
    terms: Tensor
    shape: tuple[int, ...]
    dims: tuple[str | None, ...]
    layout: Literal["rows", "dates", "whole"] = "rows"
    is_potential: bool = False
    is_discrete: bool = False
    hidden: int = 1
    lumped: int = 0
    is_ordered: bool = True

    @property
    def size(self) -> int:
        """The number of terms."""
        return int(np.prod(self.shape))


@no_compiler()
def find_parts(
    model: pm.Model, potentials: Sequence[Tensor], point: Mapping[str, np.ndarray]
) -> list[Part]:
    """The parts of the observed variables and of `potentials`, with their shapes at `point`."""
    evaluate = partial(_evaluate, {x: point[x.name] for x in model.value_vars})
    parts = []
    for variable in [*model.observed_RVs, *potentials]:
        with shapes_explained(repr(variable.name)):
            (density,) = model.logp(vars=[variable], jacobian=False, sum=False)
            build = _potential if variable in potentials else _observed
            parts.append(build(model, variable, density, evaluate))
    if not sum(part.size for part in parts):
        raise InputError("The observed data are empty.")
    return [part for part in parts if part.size]


def is_series(variable: Tensor) -> bool:
    """Whether it has one of the distributions in `pymc.distributions.timeseries`."""
    return type(variable.owner.op).__module__.endswith(".timeseries")


def _may_be_series(variable: Tensor) -> bool:
    """A user's own distribution, or a multivariate normal, whose Cholesky factor splits it."""
    kinds = type(variable.owner.op).__mro__
    if any(word in kind.__name__ for kind in kinds for word in ("Custom", "MvNormal")):
        return True
    return kinds[0].__module__.partition(".")[0] not in ("pymc", "pytensor")


def _observed(model: pm.Model, variable: Tensor, density: Tensor, evaluate: Evaluate) -> Part:
    name, value = variable.name, model.rvs_to_values[variable]
    dims = axis_names(variable) or model.named_vars_to_dims.get(name) or ()
    if (names := axis_names(density)) is not None:
        dims = tuple(sorted(dims, key=lambda dim: dim not in names))
        density, value = density.transpose(*dims[: len(names)]), value.transpose(*dims)
    density, value = plain([density, value])
    shape, data = (np.shape(x) for x in evaluate([density, value]))
    if np.prod(shape) > np.prod(data):
        raise InputError(
            f"The shapes in {name!r} do not fit: its data have the shape {data}, and its "
            f"parameters broadcast them to {shape}, so each value would count several times. "
            "Give both the same shape, as by .ravel() on a column."
        )
    if np.prod(shape) == 1 < np.prod(data):  # a CustomDist pads its parameters, and so its sum
        density, shape = density[(0,) * len(shape)] if shape else density, ()
    is_discrete = not variable.dtype.startswith("float")
    part = Part(name, density, shape, _dims(shape, data, dims), is_discrete=is_discrete)
    size = int(np.prod(data)) // max(part.size, 1)
    if size < 2:
        return part
    is_divisible = is_series(variable) or _may_be_series(variable)
    if not is_series(variable) and (size <= part.size or (is_discrete and not is_divisible)):
        return part  # many short vectors, or counts that share a total
    is_divisible &= is_series(variable) or size >= _SHORTEST
    found = split(density, size, model.value_vars, evaluate) if is_divisible else None
    if found is None:
        return replace(part, layout="whole", hidden=size if shape else data[0])
    return replace(
        part,
        terms=found.terms,
        shape=found.shape,
        dims=_dims(found.shape, data, dims),
        layout="dates" if len(found.shape) == len(shape) + 1 else "rows",
        lumped=found.lumped,
        is_ordered=found.is_ordered or is_series(variable),
    )


def _potential(model: pm.Model, variable: Tensor, density: Tensor, evaluate: Evaluate) -> Part:
    dims = axis_names(density) or model.named_vars_to_dims.get(variable.name) or ()
    (density,) = plain([density])
    shape = np.shape(evaluate([density])[0])
    part = Part(variable.name, density, shape, _dims(shape, shape, dims), is_potential=True)
    if part.size != 1:
        return part
    density = density[(0,) * len(shape)] if shape else density
    part = replace(part, terms=density, shape=(), dims=())
    arguments = model.value_vars, evaluate
    found = repeated(density, *arguments) or split(density, None, *arguments)
    if found is None:
        return replace(part, layout="whole", hidden=0)
    return replace(
        part,
        terms=found.terms,
        shape=found.shape,
        dims=(None,) * len(found.shape),
        lumped=found.lumped,
        is_ordered=found.is_ordered,
    )


def _dims(
    shape: tuple[int, ...], data: tuple[int, ...], dims: Sequence[str | None]
) -> tuple[str | None, ...]:
    """The data's name for each axis of the terms, where their lengths show which it is."""
    names = [*dims, *[None] * len(data)]
    places = (
        i if data[i : i + 1] == (n,) else data.index(n) if data.count(n) == 1 else -1
        for i, n in enumerate(shape)
    )
    return tuple(names[i] if i >= 0 else None for i in places)


def _evaluate(point: Mapping[Tensor, np.ndarray], outputs: Sequence[Tensor]) -> list[np.ndarray]:
    """Once, with no rewrites, which would hide arrays that do not fit, and no range checks."""

    def unchecked(node: Apply, inputs: list[Tensor]) -> list[Tensor] | None:
        return inputs[:1] if name_of(node.op) == "CheckParameterValue" else None

    outputs = compile_scans(
        transformed([pt.as_tensor(x) for x in outputs], unchecked), notify=False
    )
    shared = {x: x.get_value() for x in graph_inputs(outputs) if isinstance(x, SharedVariable)}
    given = {**point, **shared}
    run = interpret(FunctionGraph(list(given), outputs, clone=True))
    return list(
        map(
            np.asarray,
            run(*(np.asarray(x, key.dtype) if key in point else x for key, x in given.items())),
        )
    )
