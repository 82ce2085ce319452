"""A model as its constructor's arguments, from which it is copied, saved, sliced and extended."""

import dataclasses
import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Generic

import numpy as np
import pandas as pd
from typing_extensions import TypeVar

from pmodels.core.data.dates import joined
from pmodels.core.data.frames import Data, Dated
from pmodels.core.errors import InputError

ModelT = TypeVar("ModelT", covariant=True, default=object)


@dataclass(frozen=True, eq=False)
class Specification(Generic[ModelT]):
    """`model_class(**arguments)` is the model.

    Attributes
    ----------
    arguments
        The keywords after intake: frames, plain values, priors and the user's functions.
    dated
        The names of those with a row for each date, the response first.
    """

    model_class: type[ModelT]
    arguments: Mapping[str, Any]
    dated: tuple[str, ...] = ("y",)

    def __repr__(self) -> str:
        y = self.y
        size = f"{len(y)} dates" + (f" x {y.shape[1]} series" if y.ndim == 2 else "")
        return f"{self.name}({', '.join([size, *self.changed_options()])})"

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

    def build(self, **changes: object) -> ModelT:
        """The model, with some arguments changed."""
        return self.model_class(**{**self.arguments, **changes})

    def between(self, start: int, stop: int) -> ModelT:
        """The model on some of its rows."""
        return self.build(**{name: x.iloc[start:stop] for name, x in self._frames.items()})

    def joined(self, y: Data, regressors: Mapping[str, object]) -> dict[str, Dated]:
        """The dated arguments with new rows joined on."""
        old, new = self._frames, {self.dated[0]: y, **regressors}
        if unknown := [k for k, value in new.items() if k not in old and value is not None]:
            raise InputError(f"This model has no {unknown[0]}, so it takes no new {unknown[0]}.")
        if absent := [name for name in old if new.get(name) is None]:
            raise InputError(f"The new dates need their regressors too: pass {absent[0]}=.")
        return {name: joined(old[name], new[name], name) for name in old}

    def changed_options(self) -> list[str]:
        """The options that differ from their defaults, as a call would give them."""
        defaults = inspect.signature(self.model_class).parameters
        shown = []
        for name, value in self.arguments.items():
            is_empty = value is None or (isinstance(value, dict) and not value)
            if is_empty or name in self.dated or name.startswith("_"):
                continue
            if name in ("priors", "fixed"):
                shown.append(f"{name} for {', '.join(value)}")
            elif not _same(value, getattr(defaults.get(name), "default", None)):
                shown.append(f"{name}={getattr(value, '__name__', None) or repr(value)}")
        return shown

    def has_likelihood_of(self, other: "Specification") -> bool:
        """Whether the two are equal but for their priors, their engine and how they were chosen."""
        aside = {"priors": None, "engine": None, "_selection": None}
        ours, theirs = ({**each.arguments, **aside} for each in (self, other))
        return self.model_class is other.model_class and _same(ours, theirs)

    @property
    def _frames(self) -> dict[str, Dated]:
        return {self.dated[0]: self.y, **self.regressors}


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
