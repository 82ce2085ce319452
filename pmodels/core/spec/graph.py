"""The PyMC graph of a model, and the functions that are made from it.

In a template every number is a named shared variable, and functions are cached by structure. So a
second model of the same structure compiles nothing, whatever its data and its priors' numbers.
"""

from collections.abc import Collection, Hashable, Mapping
from functools import cached_property, partial
from typing import Literal

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
from numpy.typing import ArrayLike

from pmodels.core.errors import InputError
from pmodels.core.numerics.draw_op import DrawOp, Replicate
from pmodels.core.spec.likelihood import Likelihood
from pmodels.core.spec.parameters import Parameter, Values, Variable
from pmodels.core.spec.priors import quantile
from pmodels.core.spec.table import ParameterTable
from qml.compat import pymc as pm
from qml.graph import FlatModel
from qml.objective import Objective
from qml.settings import no_compiler
from qml.types import Backend, Function, Tensor

_TEMPLATES: dict[Hashable, FlatModel] = {}
_MOST_TEMPLATES = 128


@no_compiler()
def add_to_model(
    name: str,
    likelihood: Likelihood,
    table: ParameterTable,
    data: Values,
    replicate: Replicate | None = None,
    given: Mapping[str, Tensor | ArrayLike] | None = None,
    unchecked: Collection[str] = (),
    axes: Mapping[str, np.ndarray] | None = None,
) -> Tensor:
    """Add the parameters that are not `given`, and the observed variable, to the open `pm.Model`.

    The observed variable holds the scored rows of y, which `axes` label. Without `replicate` the
    graph is a template for the library's own use: it cannot draw, and truncated priors lack their
    constants. The caller answers for the constraints of the `unchecked` blocks.
    """
    given, is_template = given or {}, replicate is None
    parameters: dict[str, Tensor] = {}
    constrained = []
    # A block that another one scales comes after it.
    for block in sorted(table.blocks, key=lambda b: bool(b.scaled_by(table.variables[b.name]))):
        variables = table.variables[block.name]
        if block.name in given:
            parameters[block.name] = _shaped(block.name, given[block.name], block.shape)
        else:
            parameters[block.name] = _add_block(block, variables, parameters, is_template)
        may_break = block.needs_constraint(variables) or (block.name in given and block.labels)
        if may_break and block.name not in unchecked:
            constrained.append(block)

    shared = {key: shared_array(key, value) for key, value in data.items()}
    names = [block.name for block in table.blocks if block.labels]
    empty = {key: value for key, value in parameters.items() if key not in names}

    @no_compiler()
    def logp(value: Tensor, *inputs: Tensor) -> Tensor:
        tensors = dict(zip(shared, inputs, strict=False))
        values = empty | dict(zip(names, inputs[len(shared) :], strict=True))
        if not is_template:
            tensors["y"] = pt.set_subtensor(tensors["y"][tensors["rows"]], value)
        terms = likelihood.terms(tensors, values)
        for allowed in (block.constraint(values[block.name]) for block in constrained):
            terms = terms if allowed is None else pt.switch(allowed, terms, -np.inf)
        return terms

    def draw(*inputs: Tensor) -> Tensor:
        tensors = dict(zip(shared, inputs, strict=False))
        scored = tensors["y"][tensors["rows"]]
        seed = pm.DiscreteUniform.dist(0, 2**62)
        path = DrawOp(replicate, names, list(empty), scored.ndim)(seed, *inputs[len(shared) : -1])
        return path[tensors["rows"]].reshape(scored.shape, ndim=scored.ndim)

    observed = shared_array(f"{name}_observed", data["y"][data["rows"]])
    inputs = [*shared.values(), *(parameters[key] for key in names)]
    dims = [_add_axis(name, dim, labels) for dim, labels in axes.items()] if axes else None
    return pm.CustomDist(
        name, *inputs, dist=draw, logp=logp, observed=observed, shape=observed.shape, dims=dims
    )


def shared_array(name: str, value: np.ndarray, static: bool = False) -> Tensor:
    """A shared variable whose shape is unknown to the graph, unless `static`."""
    value = np.array(value, order="C")
    return pytensor.shared(value, name=name, shape=value.shape if static else (None,) * value.ndim)


def template(
    likelihood: Likelihood, table: ParameterTable, data: Values, unchecked: tuple[str, ...] = ()
) -> FlatModel:
    """The one that all models of this structure share."""
    arrays = ((name, x.dtype, x.ndim) for name, x in data.items())
    if (key := (likelihood, table.structure, unchecked, *arrays)) not in _TEMPLATES:
        if len(_TEMPLATES) >= _MOST_TEMPLATES:
            del _TEMPLATES[next(iter(_TEMPLATES))]
        with pm.Model(model=None) as model:
            add_to_model("y", likelihood, table, data, unchecked=unchecked)
        names = [block.name for block in table.blocks if block.labels]
        _TEMPLATES[key] = FlatModel(model, names, compiles_scans=False)  # for engine="scan"
    return _TEMPLATES[key]


def template_numbers(table: ParameterTable, data: Values) -> Values:
    """The value of each shared variable of a template."""
    return {**table.numbers, **data, "y_observed": data["y"][data["rows"]]}


class Graph:
    """A cached template, bound to one model's numbers. x is its unconstrained parameter vector."""

    def __init__(
        self, likelihood: Likelihood, table: ParameterTable, data: Values, backend: Backend = "auto"
    ) -> None:
        self.flat, self.table, self.backend = template(likelihood, table, data), table, backend
        self._numbers = template_numbers(table, data)
        self._constrain = self.flat.function("constrain", self._numbers, "numpy")
        self._reported = [self.flat.names.index(b.name) for b in table.blocks if b.labels]

    def objective(
        self, name: Literal["likelihood", "posterior"], free: np.ndarray | None = None
    ) -> Objective:
        """The "likelihood" or the "posterior" as a function of x."""
        function = self.flat.function(name, self._numbers, self.backend)
        every = np.ones(self.flat.size, dtype=bool)
        return Objective(function, self.flat.bounded, every if free is None else free)

    def constrain(self, x: np.ndarray) -> np.ndarray:
        """The value of each label of the table."""
        values = self._constrain(x)
        return np.concatenate([np.ravel(values[i]) for i in self._reported])

    def unconstrain(self, values: Values) -> np.ndarray:
        """The x of these values. It holds NaN if they are outside the parameter space."""
        try:
            parts = self.table.split(values)
        except np.linalg.LinAlgError:
            return np.full(self.flat.size, np.nan)
        return self._unconstrain(*(parts[name] for name in self.flat.free_names))[0]

    def spread_over_prior(self, count: int) -> list[np.ndarray]:
        """Points x that cover the middle 90% of each prior. They hold NaN beyond a range."""
        rng, parts = np.random.default_rng(0), {}
        for variable in self.table.free:
            assert variable.prior is not None
            ranks = rng.random((count, *variable.shape)).argsort(axis=0)
            parts[variable.name] = quantile(variable.prior, 0.05 + 0.9 * ranks / (count - 1))
        rows = ([np.array(parts[name][i]) for name in self.flat.free_names] for i in range(count))
        with np.errstate(all="ignore"):
            return [self._unconstrain(*row)[0] for row in rows]

    def coordinates(self, *blocks: str) -> np.ndarray:
        """Marks the coordinates of x that belong to the named blocks."""
        marks = np.zeros(self.flat.size, dtype=bool)
        for variable in (v for name in blocks for v in self.table.variables.get(name, ())):
            if variable.prior is not None:
                marks[self.flat.slices[variable.name]] = True
        return marks

    @cached_property
    def _unconstrain(self) -> Function:
        return self.flat.function("unconstrain", self._numbers, "numpy")


def _add_axis(variable: str, dim: str, labels: np.ndarray) -> str:
    """`dim` if the open model has it with these labels, or is nested. Else a name of its own.

    So a user's "time" is shared where it fits, and is never taken from them.
    """
    model = pm.modelcontext(None)
    name = model.name_for(dim)
    if name in model.coords:
        is_ours = pd.Index(model.coords[name] or ()).equals(pd.Index(tuple(labels)))
    else:
        is_ours = bool(model.prefix)
    name = name if is_ours else model.name_for(f"{variable}_{dim}")
    if name not in model.coords:
        model.add_coord(name, labels)
    return str(name)


def _add_block(
    block: Parameter, variables: list[Variable], earlier: Mapping[str, Tensor], is_template: bool
) -> Tensor:
    dims = None
    if block.keys and not is_template:
        model = pm.modelcontext(None)
        dims = model.name_for(f"{block.name}_dim")
        model.add_coord(dims, [str(key) for key in block.keys])
    tensors = [
        _add_variable(v, dims if v.name == block.name else None, is_template) for v in variables
    ]
    value = block.assemble(variables, tensors)
    if other := block.scaled_by(variables):
        value = value * (1 - earlier[other])
    if not variables or variables[0].name == block.name:
        return value
    return pm.Deterministic(block.name, value, dims=dims)


def _add_variable(variable: Variable, dims: str | None, is_template: bool) -> Tensor:
    # PyMC's predictive sampler takes a shared variable for changed data, and would redraw whatever
    # depends on it from the prior. So the user's graph holds constants.
    numbers = [
        shared_array(key, value, static=True) if is_template else pt.constant(value)
        for key, value in variable.numbers.items()
    ]
    if variable.prior is None:
        return numbers[0]
    lower, upper = (None if np.isinf(end).all() else np.array(end) for end in variable.bounds)
    transforms = pm.distributions.transforms
    if lower is None and upper is None:
        transform = None
    elif upper is None and np.all(lower == 0):
        transform = transforms.log
    else:
        transform = transforms.Interval(bounds_fn=partial(_constant_bounds, lower, upper))
    family = getattr(pm, variable.prior.family)
    arguments = dict(zip(variable.prior.parameters, numbers, strict=True))
    options = {"shape": variable.shape, "dims": dims, "default_transform": transform}
    if variable.is_truncated and not is_template:
        if family is pm.HalfStudentT:  # PyMC cannot cut it, but can cut the whole law alike
            family = pm.StudentT
        return pm.Truncated(variable.name, family.dist(**arguments), lower, upper, **options)
    return family(variable.name, **arguments, **options)


def _constant_bounds(
    lower: np.ndarray | None, upper: np.ndarray | None, *_: Tensor
) -> tuple[Tensor | None, ...]:
    return tuple(None if end is None else pt.constant(end) for end in (lower, upper))


def _shaped(name: str, value: Tensor | ArrayLike, shape: tuple[int, ...]) -> Tensor:
    """The user's tensor as a block's value."""
    tensor = pt.as_tensor(value).astype("float64")
    if tensor.ndim == 0:
        return pt.broadcast_to(tensor, shape) if shape else tensor
    if tensor.ndim == len(shape) and tensor.type.shape[0] in (None, *shape):
        return pt.specify_shape(tensor, shape)
    raise InputError(
        f"{name} must be a scalar or have the shape {shape}, with one element for each of its "
        f"labels; got the shape {tensor.type.shape}."
    )
