"""Regression functions g(X, theta): the user's, traced once, and the ready-made ones."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.compile import SharedVariable
from pytensor.graph.basic import Constant
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import ancestors, toposort
from pytensor.tensor.variable import TensorVariable

from pmodels.core.errors import InputError
from qml.native.lowering import tensor_rule
from qml.settings import no_compiler
from qml.types import Tensor

CurveFunction = Callable[[Tensor, Tensor], Tensor]
Transform = Callable[[Tensor], Tensor]
_USAGE = (
    "Write it in PyTensor operations (pytensor.tensor.exp, not math.exp; pytensor.tensor.where, "
    'not if), such as lambda X, theta: theta["a"] * X["x"] ** theta["b"].'
)


class _Named(TensorVariable):
    """A tensor whose last axis can also be indexed by name."""

    places: Mapping[str, int | slice]

    def __getitem__(self, key: object) -> Tensor:
        if isinstance(key, str):
            if key not in self.places:
                raise KeyError(f"{self.name} has no {key!r}; it has {', '.join(self.places)}")
            key = (..., self.places[key])
        return super().__getitem__(key)


@dataclass(frozen=True)
class Curve:
    """The graph of a regression function. Two are equal if their operations and constants are.

    So a function that reads a global never gets the compiled graph of that global's old value.
    """

    names: tuple[str, ...]
    signature: tuple[Hashable, ...] = field(repr=False)
    inputs: tuple[Tensor, Tensor] = field(compare=False)
    output: Tensor = field(compare=False)

    @classmethod
    def trace(
        cls, func: CurveFunction, columns: list[str], start: Mapping[str, ArrayLike]
    ) -> "Curve":
        """Call `func` on a symbolic matrix X and a symbolic vector theta, both with names."""
        ends = np.cumsum([0, *map(np.size, start.values())]).tolist()
        X = _Named(pt.TensorType("float64", (None, len(columns))), None, name="X")
        theta = _Named(pt.TensorType("float64", (ends[-1],)), None, name="theta")
        X.places = {name: i for i, name in enumerate(columns)}
        theta.places = {
            name: slice(*ends[i : i + 2]) if np.ndim(value) else ends[i]
            for i, (name, value) in enumerate(start.items())
        }
        try:
            with no_compiler():
                output = pt.as_tensor(func(X, theta)).astype("float64")
        except Exception as error:
            raise InputError(f"func(X, theta) failed: {error!r}. {_USAGE}") from error
        if output.ndim == 2 and output.type.shape[1] == 1:
            output = output[:, 0]
        if output.ndim > 1:
            raise InputError(
                'func must return one value for each row, not a matrix. Take columns as X["x"] '
                "or X[:, 0]."
            )
        if output.type.shape in ((), (1,)):
            output = output + pt.zeros_like(X[:, 0])

        variables = list(ancestors([output]))
        if theta not in variables:
            raise InputError("func does not use theta, so there is nothing to estimate.")
        roots = [x for x in variables if not x.owner and x not in (X, theta)]
        if any(isinstance(x, SharedVariable) or not isinstance(x, Constant) for x in roots):
            raise InputError("func may use only X, theta and numbers, not other variables.")
        order = {variable: i for i, variable in enumerate(variables)}
        signature = tuple(_describe(variable, order) for variable in variables)
        return cls(tuple(start), signature, (X, theta), output)

    @property
    def is_compilable(self) -> bool:
        """Whether a compiled scan has a rule for each of its operations."""
        return all(tensor_rule(node.op, node) for node in toposort([self.output]))

    def at(self, X: Tensor, params: Mapping[str, Tensor]) -> Tensor:
        """The function at the tensor X and at the parameters, given by name."""
        theta = pt.concatenate([pt.atleast_1d(params[name]) for name in self.names])
        pairs = zip(self.inputs, (X, theta), strict=True)
        return clone_replace(self.output, {a: pt.specify_shape(b, a.type.shape) for a, b in pairs})


def _describe(variable: Tensor, order: Mapping[Tensor, int]) -> tuple[Hashable, ...]:
    if variable.owner:
        return variable.owner.op, variable.index, *(order[x] for x in variable.owner.inputs)
    if not isinstance(variable, Constant):
        return variable.type, variable.name
    data = variable.data
    return variable.type, data.tobytes() if isinstance(data, np.ndarray) else repr(data)


def separable(transform: Transform) -> CurveFunction:
    """const + slope g(x)."""
    return lambda X, theta: theta["const"] + theta["slope"] * transform(X[:, 0])


def threshold(X: Tensor, theta: Tensor) -> Tensor:
    """const + below x 1(v <= 0) + above x 1(v > 0), for the columns x and v."""
    return theta["const"] + X[:, 0] * pt.where(X[:, 1] <= 0, theta["below"], theta["above"])


def power(X: Tensor, theta: Tensor) -> Tensor:
    """const + slope |x|^exponent."""
    size, exponent = pt.abs(X[:, 0]), theta["exponent"]
    # The inner switch keeps log(0) out of the gradient.
    raised = pt.exp(exponent * pt.log(pt.where(size > 0, size, 1.0)))
    at_zero = pt.where(exponent > 0, 0.0, np.inf)
    return theta["const"] + theta["slope"] * pt.where(size > 0, raised, at_zero)


def power_curve(X: Tensor, theta: Tensor) -> Tensor:
    """(x + theta)^2."""
    return pt.square(X[:, 0] + theta["theta"])
