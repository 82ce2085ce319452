"""The parameter table with the user's priors and fixed values applied."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pmodels.core.errors import InputError, listed
from pmodels.core.limits import check_size
from pmodels.core.spec.parameters import Parameter, Values
from pmodels.core.spec.priors import Prior
from qml.types import ByLabel


class ParameterTable:
    """Translates between labels, blocks' values and the graph's variables."""

    def __init__(
        self,
        blocks: Sequence[Parameter],
        priors: Mapping[str, Prior] | None = None,
        fixed: ByLabel | None = None,
        joint_violation: Callable[[Values], str] = lambda values: "",
    ) -> None:
        """`joint_violation` says why values break a constraint that ties several blocks."""
        self._joint_violation = joint_violation
        self.blocks = list(blocks)
        self.labels = [label for block in blocks for label in block.labels]
        self.shown = [label for block in blocks if not block.hidden for label in block.labels]
        self.held_by_qml = {
            x: b.qml_value for b in blocks if b.qml_value is not None for x in b.labels
        }
        self.qml_labels = [label for label in self.labels if label not in self.held_by_qml]
        self.prior_names = [name for block in blocks for name in block.prior_names]
        check_size("The number of parameters", len(self.labels), "parameters")
        if repeated := [x for x, n in Counter(self.labels).items() if n > 1]:
            raise InputError(f"Two parameters are labelled {repeated[0]!r}. Rename a column.")
        ends = np.cumsum([0, *(len(block.labels) for block in blocks)]).tolist()
        self.slices = {b.name: slice(*ends[i : i + 2]) for i, b in enumerate(blocks)}

        self.fixed = self.by_label({} if fixed is None else fixed, "fixed")
        self.priors = dict(priors or {})
        self._check_priors()
        self.variables = {b.name: b.variables(self.priors, self.fixed) for b in blocks}
        for block in blocks:
            if all(label in self.fixed for label in block.labels):
                _refuse(block.violation(self._value(block, self.fixed)), "fixed")
        every = [variable for group in self.variables.values() for variable in group]
        self.free = [variable for variable in every if variable.prior is not None]
        self.numbers = {key: x for variable in every for key, x in variable.numbers.items()}
        self.structure = tuple(
            (b.name, b.shape, b.geometry, *(v.structure for v in self.variables[b.name]))
            for b in blocks
        )

    def by_label(self, given: ByLabel, what: str) -> dict[str, float]:
        """Check values given by label or by block, and spread them over labels."""
        owners = {key: b for b in self.blocks for key in (b.name, *b.labels) if b.labels}
        spread: dict[str, float] = {}
        for key, value in as_mapping(given, what).items():
            if key not in owners:
                raise InputError(
                    f"{what} names {key!r}, which is not a parameter. The parameters are: "
                    f"{listed(self.labels, 60)}."
                )
            labels = owners[key].labels if key == owners[key].name else [key]
            try:
                numbers = np.broadcast_to(np.asarray(value, dtype=float), len(labels))
            except (TypeError, ValueError):
                raise InputError(
                    f"In {what}, {key} needs {len(labels)} number(s); got {value!r}."
                ) from None
            for label, number in zip(labels, numbers.tolist(), strict=True):
                _refuse(owners[key].out_of_range(label, number), what)
                spread[label] = number
        return spread

    def values(self, labelled: Mapping[str, float]) -> Values:
        """Each block's value. Fixed values and `held_by_qml` stand in for absent labels."""
        known = {**self.held_by_qml, **self.fixed, **labelled}
        if absent := [label for label in self.labels if label not in known]:
            raise InputError(f"No value is given for {listed(absent, 60)}.")
        return {block.name: self._value(block, known) for block in self.blocks}

    def checked(self, given: ByLabel, what: str) -> Values:
        """Each block's value from the user's, which must be a point of the parameter space."""
        values = self.values(self.by_label(given, what))
        _refuse(self.violation(values), what)
        return values

    def violation(self, values: Values) -> str:
        """Why `values` lie outside the parameter space, or ""."""
        own = next(filter(None, (b.violation(values[b.name]) for b in self.blocks)), "")
        return own or self._joint_violation(values)

    def flatten(self, values: Values) -> np.ndarray:
        """One number for each label."""
        return np.concatenate([np.ravel(values[block.name]) for block in self.blocks])

    def unflatten(self, numbers: np.ndarray) -> Values:
        """The inverse of `flatten`. Any leading axes are kept."""
        return {
            b.name: numbers[..., self.slices[b.name]].reshape(numbers.shape[:-1] + b.shape)
            for b in self.blocks
        }

    def split(self, values: Values) -> Values:
        """The value of each free variable of the graph."""
        parts: Values = {}
        for block in self.blocks:
            variables = self.variables[block.name]
            value, other = np.asarray(values[block.name], dtype=float), block.scaled_by(variables)
            arrays = block.split(variables, value / (1 - values[other]) if other else value)
            parts |= {variable.name: x for variable, x in zip(variables, arrays, strict=True)}
        return {variable.name: parts[variable.name] for variable in self.free}

    def describe(self) -> pd.DataFrame:
        """The priors, under the names that override them."""
        rows = [row for block in self.blocks for row in block.describe(self.variables[block.name])]
        frame = pd.DataFrame(rows, columns=["name", "prior", "remark"]).set_index("name")
        frame.insert(1, "source", ["user" if self._is_users(x) else "default" for x in frame.index])
        return frame

    def _is_users(self, name: str) -> bool:
        return name in self.priors or name in self.fixed

    def _check_priors(self) -> None:
        valid = self.prior_names
        for name, prior in self.priors.items():
            if name not in valid:
                raise InputError(f"Unknown prior name {name!r}. Valid names: {listed(valid, 60)}.")
            block = next(block for block in self.blocks if name in block.prior_names)
            if name in self.fixed or all(label in self.fixed for label in block.labels):
                raise InputError(f"{name} has a prior and is also fixed. Keep one of the two.")
            if prior.family == "LKJ" and not name.endswith("_correlation"):
                raise InputError(f"An LKJ prior is for a correlation matrix, not for {name}.")

    @staticmethod
    def _value(block: Parameter, labelled: Mapping[str, float]) -> np.ndarray:
        return np.array([labelled[x] for x in block.labels], dtype=float).reshape(block.shape)


def as_mapping(given: object, what: str) -> dict[str, Any]:
    """The user's dict or Series by label. `what` names the argument."""
    if not isinstance(given, Mapping | pd.Series | pd.DataFrame):
        raise InputError(f"{what} must map labels to values; got {type(given).__name__}.")
    return dict(given.items())


def _refuse(violation: str, what: str) -> None:
    if violation:
        raise InputError(f"In {what}, {violation}.")
