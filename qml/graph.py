"""A PyMC model as functions of one flat vector x of unconstrained parameters."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Literal

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.replace import clone_replace

from qml.compat import drop_repeated_observed
from qml.compat import pymc as pm
from qml.compiler import GraphFunction
from qml.dims import named_like, plain
from qml.errors import InputError
from qml.native.fusion import fuse
from qml.native.graphs import stabilized
from qml.native.scans import compile_scans
from qml.settings import no_compiler
from qml.types import Backend, Function, Tensor

# Transforms under which a parameter reaches the edge of its range as x goes to infinity.
_BOUNDING = ("log", "log_exp_m1", "logodds", "interval", "simplex")
FunctionName = Literal["likelihood", "posterior", "constrain", "unconstrain"]
Change = Callable[[Tensor, Callable[[Tensor], dict[str, Tensor]]], tuple[Tensor, Tensor]]
"""Of coordinates: (u, the named variables as a function of x) -> x, and log |dx / du|."""


class FlatModel:
    """The functions of a model's graph, each built when first asked for.

    `function(name)` returns one of:

    - "likelihood": x -> log-likelihood, its gradient, and its terms by row
    - "posterior": x -> log density of x (prior and Jacobian included), and its gradient
    - "constrain": x -> the value of each variable in `names`
    - "unconstrain": the value of each free variable -> x

    With `compiles_scans`, the model's ordinary scans run as `qml.scan` would.
    """

    def __init__(
        self, model: pm.Model, deterministics: Sequence[str] = (), *, compiles_scans: bool = True
    ) -> None:
        drop_repeated_observed(model)
        self.model, self._compiles_scans = model, compiles_scans
        self.free_names = [variable.name for variable in model.free_RVs]
        self.names = [*self.free_names, *(n for n in deterministics if n not in self.free_names)]
        self._values = [model.rvs_to_values[variable] for variable in model.free_RVs]
        self._shapes = [value.type.shape for value in self._values]
        if any(None in shape for shape in self._shapes):
            point = initial_point(model)
            self._shapes = [point[value.name].shape for value in self._values]

        ends = np.cumsum([0, *(int(np.prod(shape)) for shape in self._shapes)]).tolist()
        self.size = ends[-1]
        self.slices = dict(zip(self.free_names, map(slice, ends, ends[1:]), strict=True))
        self.bounded = np.zeros(self.size, dtype=bool)
        for variable in model.free_RVs:
            transform = getattr(model.rvs_to_transforms[variable], "name", None)
            self.bounded[self.slices[variable.name]] = transform in _BOUNDING
        self._functions: dict[tuple[str, str, Change | None], GraphFunction] = {}
        self._changes: dict[Change, tuple[Tensor, list[Tensor]]] = {}

    def function(
        self,
        name: FunctionName,
        data: Mapping[str, np.ndarray] | None = None,
        backend: Backend = "auto",
        change: Change | None = None,
    ) -> Function:
        """The function called `name`, on the model's own data or on `data`.

        With a `change`, which must be hashable, it takes u in place of x.
        """
        if not self.is_built(name, backend, change):
            with no_compiler():
                inputs, outputs = self._graph(name, change)
            self._functions[name, backend, change] = GraphFunction(
                inputs, outputs, backend, keeps_arrays=True
            )
        return self._functions[name, backend, change].bind(data)

    def likelihood(
        self, terms: Sequence[Tensor], priors: Sequence[Tensor] = (), backend: Backend = "auto"
    ) -> GraphFunction:
        """As "likelihood" but not yet bound, for any `terms` in the value variables.

        The log densities of the variables and Potentials in `priors` add to the first two outputs.
        """
        with no_compiler():
            joined = pt.concatenate([x.ravel() for x in terms])
            total = joined.sum()
            if priors:
                total += self.model.logp(vars=list(priors), jacobian=False)
            graph = self._of_x([total, joined], has_gradient=True)
        return GraphFunction(*graph, backend, keeps_arrays=True)

    def is_built(self, name: FunctionName, backend: Backend, change: Change | None = None) -> bool:
        """Whether `function` would return at once."""
        return (name, backend, change) in self._functions

    def flatten(self, point: Mapping[str, np.ndarray]) -> np.ndarray:
        """x from one of PyMC's points, which are keyed by transformed names."""
        return np.concatenate([np.ravel(point[value.name]) for value in self._values]).astype(float)

    def point(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """The inverse of `flatten`."""
        parts = zip(self._values, self._shapes, self.slices.values(), strict=True)
        return {value.name: x[where].reshape(shape) for value, shape, where in parts}

    def _graph(
        self, name: FunctionName, change: Change | None
    ) -> tuple[list[Tensor], list[Tensor]]:
        if name == "unconstrain":
            return self._unconstrain()
        model = self.model
        if name == "constrain":
            outputs = model.replace_rvs_by_values([model[name] for name in self.names])
        elif name == "posterior":
            outputs = [model.logp(vars=model.free_RVs + model.potentials)]
            if model.observed_RVs:
                outputs[0] += model.logp(vars=model.observed_RVs)
        else:
            terms = self._rows()
            outputs = [terms.sum(), terms]
        return self._of_x(outputs, name != "constrain", change, name == "posterior")

    def _of_x(
        self,
        outputs: list[Tensor],
        has_gradient: bool,
        change: Change | None = None,
        is_density: bool = False,
    ) -> tuple[list[Tensor], list[Tensor]]:
        x = pt.tensor("x", dtype="float64", shape=(self.size,))
        if change is None:
            outputs = self._at(outputs, x)
        else:
            moved, log_jacobian = self._changed(change, x)
            outputs = self._at(outputs, moved)
            if is_density:
                outputs[0] += log_jacobian
        if self._compiles_scans:
            outputs = compile_scans(outputs)
        # Stabilised first, so that the gradient inherits log1p, softplus and their like.
        outputs = fuse(stabilized(outputs), x)
        if has_gradient:
            outputs.insert(1, pt.grad(outputs[0], x, disconnected_inputs="ignore"))
        return [x], outputs

    def _changed(self, change: Change, x: Tensor) -> list[Tensor]:
        """As a compiled block, which is built once and which the slow rewrites do not enter."""
        if change not in self._changes:
            u = x.type()
            self._changes[change] = u, fuse(change(u, self._named), u)
        u, outputs = self._changes[change]
        return clone_replace(outputs, {u: x})

    def _at(self, outputs: list[Tensor], x: Tensor) -> list[Tensor]:
        parts = {}
        for value, shape, where in zip(
            self._values, self._shapes, self.slices.values(), strict=True
        ):
            part = x[where].reshape(shape) if shape else x[where.start]
            parts[value] = named_like(value, part.astype(value.dtype))
        return plain(clone_replace(outputs, parts, rebuild_strict=False))

    def _named(self, x: Tensor) -> dict[str, Tensor]:
        variables = self.model.replace_rvs_by_values([self.model[name] for name in self.names])
        return dict(zip(self.names, self._at(variables, x), strict=True))

    def _rows(self) -> Tensor:
        densities = self.model.logp(vars=self.model.observed_RVs, jacobian=False, sum=False)
        rows = [x.sum(axis=tuple(range(1, x.ndim))) for x in plain(densities)]
        return pt.concatenate([pt.atleast_1d(x) for x in rows])

    def _unconstrain(self) -> tuple[list[Tensor], list[Tensor]]:
        inputs = {variable: variable.type() for variable in self.model.free_RVs}
        parts = []
        for variable, value in inputs.items():
            transform = self.model.rvs_to_transforms[variable]
            part = value if transform is None else transform.forward(value, *variable.owner.inputs)
            parts.append(part)
        parts = plain(clone_replace(parts, inputs))
        return list(inputs.values()), [pt.concatenate([part.ravel() for part in parts])]


def initial_point(model: pm.Model) -> dict[str, np.ndarray]:
    """PyMC's starting point for the model."""
    with no_compiler():
        return model.initial_point(random_seed=0)


def element_labels(name: str, axes: Sequence[Sequence[object]]) -> list[str]:
    """`name[a, b]` for each element in C order, or plain `name` for a scalar."""
    if not axes:
        return [name]
    return [f"{name}[{', '.join(map(str, key))}]" for key in itertools.product(*axes)]


def variable_labels(model: pm.Model, name: str, shape: tuple[int, ...]) -> list[str]:
    """Labels for a variable's elements, from the model's coordinates where it has them."""
    dims = model.named_vars_to_dims.get(name) or [None] * len(shape)
    coords = [model.coords.get(dim) for dim in dims]
    axes = [c or range(n) for c, n in zip(coords, shape, strict=False)]
    if (lengths := tuple(map(len, axes))) != shape:
        raise InputError(
            f"The shapes in this model do not fit: {name} has the shape {shape}, and its dims "
            f"{tuple(dims)} have the lengths {lengths}."
        )
    return element_labels(name, axes)
