"""A model as its constructor's arguments, from which it is copied, saved, sliced and extended."""

import dataclasses
import inspect
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, Generic, Self

import numpy as np
import pandas as pd
from typing_extensions import TypeVar

from pmodels.core.data.formula import Formula
from pmodels.core.data.frames import Data, Dated
from pmodels.core.data.regressors import rebuilding
from pmodels.core.data.schema import Schema
from pmodels.core.errors import InputError, listed

ModelT = TypeVar("ModelT", covariant=True, default=object)
_ORDERS = ("lags", "leads", "order", "factors", "stochastic", "errors", "update", "law", "varying")
"""The options that say which model of its class this is. A repr has them at any value."""


@dataclass(frozen=True, eq=False)
class Specification(Generic[ModelT]):
    """`model_class(**arguments)` is the model.

    Attributes
    ----------
    arguments
        The keywords after intake: frames, plain values, priors and the user's functions.
    dated
        The names of those with a row for each date, the response first.
    formula
        What made those, for a model from a formula.
    """

    model_class: type[ModelT]
    arguments: Mapping[str, Any]
    dated: tuple[str, ...] = ("y",)
    formula: Formula | None = None

    def __repr__(self) -> str:
        y = self.y
        size = f"{len(y)} dates" + (f" x {y.shape[1]} series" if y.ndim == 2 else "")
        named = [f"{key}=[{listed(X.columns, 5)}]" for key, X in self.regressors.items()]
        return f"{self.name}({', '.join([size, *named, *self.changed_options(_ORDERS)])})"

    @property
    def name(self) -> str:
        """That of the model's class."""
        return self.model_class.__name__

    @property
    def y(self) -> Dated:
        """The modelled data."""
        return self.arguments[self.dated[0]]

    @property
    def regressors(self) -> dict[str, pd.DataFrame]:
        """The other dated arguments that were given."""
        return {k: self.arguments[k] for k in self.dated[1:] if self.arguments.get(k) is not None}

    @property
    def schema(self) -> Schema:
        """The data, against which later ones are read."""
        keyword = self.dated[-1] if len(self.dated) > 1 else "X"
        return Schema(self.y, self.regressors.get(keyword), keyword, self.formula)

    def build(self, **changes: object) -> ModelT:
        """The model, with some arguments changed and with the columns that any formula made."""
        with rebuilding():
            return self.model_class(**{**self.arguments, **changes})

    def between(self, start: int, stop: int) -> ModelT:
        """The model on some of its rows."""
        return self.on(self.schema.between(start, stop)).build()

    def on(self, schema: Schema) -> Self:
        """With other data."""
        data = {self.dated[0]: schema.y} | dict.fromkeys(self.regressors, schema.X)
        return replace(self, arguments={**self.arguments, **data}, formula=schema.formula)

    def extended(self, y: Data, regressors: Mapping[str, object]) -> Self:
        """With new rows joined on. `regressors` has any under the user's keyword."""
        name, given = next((x for x in regressors.items() if x[1] is not None), ("", None))
        is_spare = self.formula is not None  # a table beside y may tell whether y is raw
        if name and not (self.regressors or is_spare):
            raise InputError(f"This model has no regressors, so it takes no new {name}.")
        return self.on(self.schema.extended(y, given))

    def changed_options(self, always: Collection[str] = ()) -> list[str]:
        """The options that differ from their defaults, and those `always`, as in a call."""
        defaults = inspect.signature(self.model_class).parameters
        shown = []
        for name, value in self.arguments.items():
            if value is None or name in self.dated or name.startswith("_"):
                continue
            if name in ("priors", "fixed"):
                shown += [f"{name} for {listed(value)}"] if value else []
            elif name in always or not _same(value, getattr(defaults.get(name), "default", None)):
                shown.append(f"{name}={getattr(value, '__name__', None) or repr(value)}")
        return shown

    def has_likelihood_of(self, other: "Specification") -> bool:
        """Whether the two are equal but for their priors, their engine and how they were chosen."""
        aside = {"priors": None, "engine": None, "_selection": None}
        ours, theirs = ({**each.arguments, **aside} for each in (self, other))
        return self.model_class is other.model_class and _same(ours, theirs)


def _same(left: Any, right: Any) -> bool:
    if isinstance(left, pd.Series | pd.DataFrame):
        return left.equals(right)
    if dataclasses.is_dataclass(left):
        return type(left) is type(right) and _same(vars(left), vars(right))
    if isinstance(left, Mapping):
        comparable = isinstance(right, Mapping) and set(left) == set(right)
        return comparable and all(_same(value, right[key]) for key, value in left.items())
    if isinstance(left, np.ndarray):
        return np.array_equal(left, right)
    return bool(left == right)
