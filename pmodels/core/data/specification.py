"""Immutable objects that are defined by their constructor's arguments."""

import dataclasses
import inspect
from collections.abc import Mapping
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from pmodels.core.data.dates import joined
from pmodels.core.errors import InputError


class Specified:
    """Copying, pickling, saving, slicing and extending all rebuild from `_arguments`.

    `_arguments` holds the constructor's keywords after intake: frames, plain values, priors and
    the user's functions. `_dated` names those with a row for each date, the response first.
    """

    _arguments: dict[str, Any]
    _dated: ClassVar[tuple[str, ...]] = ("y",)

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_"):
            raise AttributeError(f"Models are immutable. Build a new one to change {name!r}.")
        super().__setattr__(name, value)

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(type(self), **self._arguments), ()

    def __repr__(self) -> str:
        y = self._y
        size = f"{len(y)} dates" + (f" x {y.shape[1]} series" if y.ndim == 2 else "")
        return f"{type(self).__name__}({', '.join([size, *self._changed_options()])})"

    @property
    def y(self) -> Any:
        """A copy of the modelled data."""
        return self._y.copy()

    @property
    def _y(self) -> Any:
        return self._arguments[self._dated[0]]

    def _changed_options(self) -> list[str]:
        """The options that differ from their defaults, as a call would give them."""
        defaults = inspect.signature(type(self)).parameters
        shown = []
        for name, value in self._arguments.items():
            if name in self._dated or value is None or (isinstance(value, dict) and not value):
                continue
            if name in ("priors", "fixed"):
                shown.append(f"{name} for {', '.join(value)}")
            elif not same(value, getattr(defaults.get(name), "default", None)):
                shown.append(f"{name}={getattr(value, '__name__', None) or repr(value)}")
        return shown

    def _replace(self, **changes: Any) -> Self:
        """The same model with other arguments."""
        return type(self)(**{**self._arguments, **changes})

    def _between(self, start: int, stop: int) -> Self:
        """The same model on some of its rows."""
        return self._replace(**{k: v.iloc[start:stop] for k, v in self._dated_arguments().items()})

    def _extended(self, y: Any, **others: Any) -> Self:
        """The same model with new rows joined on."""
        old, new = self._dated_arguments(), {self._dated[0]: y, **others}
        if unknown := [k for k, value in new.items() if k not in old and value is not None]:
            raise InputError(f"This model has no {unknown[0]}, so it takes no new {unknown[0]}.")
        if absent := [name for name in old if new.get(name) is None]:
            raise InputError(f"The new dates need their regressors too: pass {absent[0]}=.")
        return self._replace(**{name: joined(old[name], new[name], name) for name in old})

    def _dated_arguments(self) -> dict[str, Any]:
        return {k: self._arguments[k] for k in self._dated if self._arguments.get(k) is not None}


def same(left: Any, right: Any) -> bool:
    """Whether two arguments, or two models, are equal."""
    if isinstance(left, pd.Series | pd.DataFrame):
        return left.equals(right)
    if isinstance(left, Specified):
        return type(left) is type(right) and same(left._arguments, right._arguments)
    if dataclasses.is_dataclass(left):
        return type(left) is type(right) and same(vars(left), vars(right))
    if isinstance(left, Mapping):
        comparable = isinstance(right, Mapping) and set(left) == set(right)
        return comparable and all(same(value, right[key]) for key, value in left.items())
    if isinstance(left, np.ndarray):
        return np.array_equal(left, right)
    return bool(left == right)
