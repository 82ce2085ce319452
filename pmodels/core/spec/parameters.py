"""A model's parameter table: blocks of labelled numbers, each with its range and its prior.

A block's value is a scalar or one flat vector. The PyMC graph draws it through one or more
`Variable`s, which the block assembles into that value.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property

import numpy as np

from pmodels.core.errors import InputError
from pmodels.core.spec.priors import Prior, select, support
from qml.types import Tensor

Values = dict[str, np.ndarray]
"""Each block's value, by its name."""
Bound = float | tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Variable:
    """One variable of the graph: `prior` cut to (`lower`, `upper`), or else the constant `value`.

    `positions` are the elements of the block that it fills. `shape` is () or (n,).
    """

    name: str
    shape: tuple[int, ...]
    prior: Prior | None = None
    lower: float = -np.inf
    upper: float = np.inf
    positions: tuple[int, ...] = ()
    value: np.ndarray | None = None

    @property
    def bounds(self) -> tuple[Bound, Bound]:
        """The ends of its range: floats, or tuples where they differ between elements."""
        assert self.prior is not None
        lower, upper = support(self.prior)
        ends = np.maximum(lower, self.lower), np.minimum(upper, self.upper)
        if not np.all(ends[0] < ends[1]):
            raise InputError(
                f"The prior {self.prior} puts no mass on the range of {self.name}, "
                f"({self.lower:g}, {self.upper:g})."
            )
        low, high = (float(e.flat[0]) if (e == e.flat[0]).all() else tuple(e) for e in ends)
        return low, high

    @property
    def is_truncated(self) -> bool:
        """Whether the range cuts off part of the prior."""
        assert self.prior is not None
        lower, upper = support(self.prior)
        return bool(np.any(lower < self.lower) or np.any(upper > self.upper))

    @property
    def structure(self) -> tuple[Hashable, ...]:
        """All that the graph depends on. The numbers reach it as data."""
        law = None if self.prior is None else (self.prior.family, self.bounds)
        return self.name, self.shape, self.positions, law

    @property
    def numbers(self) -> Values:
        """The constant or the prior's parameters, under the names that the graph gives them."""
        if self.prior is None:
            return {self.name: np.asarray(self.value)}
        return {f"{self.name}.{key}": value for key, value in self.prior.parameters.items()}


@dataclass(frozen=True, eq=False)
class Parameter:
    """A scalar or, with `keys`, a vector whose elements have independent priors.

    Parameters
    ----------
    keys
        The elements, labelled `name[key]`. There may be none.
    lower, upper
        The open range. It is part of the graph, so it should not depend on the data.
    hidden
        Leave it out of the tables. A posterior still has it in `idata`.
    qml_value
        The value at which QML holds it, and leaves it out: a parameter of the posterior alone.
    qml_lower
        Where QML's search ends, if the likelihood can rise along a ridge all the way to `lower`.
    """

    name: str
    prior: Prior
    keys: Sequence[object] | None = None
    _: KW_ONLY
    lower: float = -np.inf
    upper: float = np.inf
    hidden: bool = False
    qml_value: float | None = None
    qml_lower: float | None = None

    @cached_property
    def labels(self) -> list[str]:
        """A label for each element."""
        return [self.name] if self.keys is None else [f"{self.name}[{key}]" for key in self.keys]

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of its value."""
        return () if self.keys is None else (len(self.keys),)

    @property
    def geometry(self) -> tuple[Hashable, ...]:
        """Whatever else the graph depends on, beside its shape and its variables."""
        return ()

    @property
    def prior_names(self) -> list[str]:
        """The keys of `priors=` that apply to it."""
        return list(dict.fromkeys([self.name, *self.labels])) if self.labels else []

    def variables(self, priors: Mapping[str, Prior], fixed: Mapping[str, float]) -> list[Variable]:
        """The variables that it needs, given the user's priors and fixed values."""
        size, ends = len(self.labels), (self.lower, self.upper)
        held = [i for i, label in enumerate(self.labels) if label in fixed]
        own = [i for i, x in enumerate(self.labels) if x in priors and x != self.name]
        others = sorted(set(range(size)) - {*held, *own})
        variables = []
        if others:
            prior = select(priors.get(self.name, self.prior), others if self.shape else 0, size)
            name = self.name if len(others) == size else f"{self.name}_free"
            shape = (len(others),) if self.shape else ()
            variables.append(Variable(name, shape, prior, *ends, tuple(others)))
        for i in sorted(set(own) - set(held)):
            prior = select(priors[self.labels[i]], 0, 1)
            variables.append(Variable(f"{self.name}_{i}", (), prior, *ends, (i,)))
        if held:
            value = np.array([fixed[self.labels[i]] for i in held])
            name = f"{self.name}_fixed"
            variables.append(Variable(name, value.shape, positions=tuple(held), value=value))
        return variables

    def assemble(self, variables: Sequence[Variable], tensors: Sequence[Tensor]) -> Tensor:
        """Its value in the graph, from the tensors of its variables."""
        import pytensor.tensor as pt

        if not tensors:
            return pt.zeros(0, dtype="float64")
        if len(tensors) == 1 and variables[0].shape == self.shape:
            return tensors[0]
        order = np.argsort([i for variable in variables for i in variable.positions])
        return pt.concatenate([pt.atleast_1d(x) for x in tensors])[order if self.shape else 0]

    def split(self, variables: Sequence[Variable], value: np.ndarray) -> list[np.ndarray]:
        """The numbers that `assemble` would turn into `value`."""
        return [np.ravel(value)[list(v.positions)].reshape(v.shape) for v in variables]

    def scaled_by(self, variables: Sequence[Variable]) -> str | None:
        """The block b, if this one's value is what `assemble` gives times 1 - b."""
        return None

    def constraint(self, value: Tensor) -> Tensor | None:
        """A tensor that says whether `value` meets a joint constraint, or None if there is none."""
        return None

    def needs_constraint(self, variables: Sequence[Variable]) -> bool:
        """Whether its variables can break that constraint."""
        return False

    def violation(self, value: np.ndarray) -> str:
        """Why `value` is not allowed, or "". The range's ends are allowed: estimates reach them."""
        for label, number in zip(self.labels, np.ravel(value), strict=True):
            if violation := self.out_of_range(label, number):
                return violation
        return ""

    def out_of_range(self, label: str, number: float) -> str:
        """Why `number` cannot be the element `label`, or ""."""
        if np.isfinite(number) and self.lower <= number <= self.upper:
            return ""
        return f"{label} = {number:g} is outside its range, ({self.lower:g}, {self.upper:g})"

    def describe(
        self, variables: Sequence[Variable], remark: str = ""
    ) -> list[tuple[str, str, str]]:
        """Rows of the table of priors: the name to override, the prior, and a remark on it."""
        rows = []
        for variable in variables:
            labels = [self.labels[i] for i in variable.positions]
            if variable.prior is None:
                values = zip(labels, np.ravel(variable.numbers[variable.name]), strict=True)
                rows += [(label, f"fixed at {value:.6g}", "") for label, value in values]
                continue
            name = labels[0] if self.shape and not variable.shape else self.name
            cut = f"cut to ({self.lower:g}, {self.upper:g})" if variable.is_truncated else ""
            rows.append((name, repr(variable.prior), remark or cut))
        return rows
