"""Results as plain JSON and numeric arrays, and back. Nothing that is read is ever run.

Every JSON object has one key, its kind, so that no name in the user's data can pass for a kind.
"""

import datetime
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pmodels.core.data.formula import Formula
from pmodels.core.data.specification import Specification
from pmodels.core.errors import InputError
from pmodels.core.results.record import Record, from_entries, to_entries
from pmodels.core.spec.priors import Prior


class Encoder:
    """`encode` returns the JSON, and collects the arrays that it refers to by name."""

    def __init__(self) -> None:
        self.arrays: dict[str, np.ndarray] = {}
        self.has_function = False

    def encode(self, value: object, name: str) -> object:
        """`name` is the nearest key, which names arrays and the user's functions."""
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, float) and not np.isfinite(value):
            return {"float": repr(value)}
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, list):
            return [self.encode(item, name) for item in value]
        kind, content = self._describe(value, name)
        return {kind: content}

    def _describe(self, value: object, name: str) -> tuple[str, object]:
        if isinstance(value, tuple):
            return "tuple", self.encode(list(value), name)
        if isinstance(value, Mapping):
            return "dict", [
                [self.encode(k, name), self.encode(v, str(k))] for k, v in value.items()
            ]
        if isinstance(value, np.ndarray):
            return self._array(value, name)
        if isinstance(value, pd.Index):
            return "index", self._index(value)
        if isinstance(value, pd.Series):
            return "series", self.encode([value.to_numpy(), value.index, value.name], name)
        if isinstance(value, pd.DataFrame):
            return "frame", self.encode([value.to_numpy(), value.index, value.columns], name)
        if isinstance(value, Prior):
            parameters = {key: numbers.tolist() for key, numbers in value.parameters.items()}
            return "prior", self.encode([value.family, parameters], name)
        if isinstance(value, Specification):
            if value.model_class.__module__.partition(".")[0] != "pmodels":
                raise InputError(f"Only pmodels' own models can be saved, not {value.model_class}.")
            formula = [] if value.formula is None else [value.formula.entries()]
            return "model", self.encode([value.name, value.arguments, *formula], name)
        if isinstance(value, Record):
            return "result", self.encode(to_entries(value), name)
        if callable(value):
            self.has_function = True
            return "function", [name, getattr(value, "__name__", type(value).__name__)]
        raise InputError(f"Cannot save {name}, which is a {type(value).__name__}.")

    def _array(self, array: np.ndarray, name: str) -> tuple[str, object]:
        if array.dtype.kind not in "biuf" or array.size == 0:
            dtype = array.dtype.name if array.dtype.kind in "biuf" else "object"
            return "cells", [self.encode(array.ravel().tolist(), name), array.shape, dtype]
        key = f"{re.sub('[^A-Za-z0-9]', '_', name)[:30].strip('_') or 'array'}_{len(self.arrays)}"
        self.arrays[key] = array.astype("int8") if array.dtype == bool else array
        return "array", [key, array.dtype.name]

    def _index(self, index: pd.Index) -> object:
        if isinstance(index, pd.RangeIndex):
            parts = ["range", [index.start, index.stop, index.step]]
        elif isinstance(index, pd.PeriodIndex):
            parts = ["period", [index.asi8, index.freqstr]]
        elif isinstance(index, pd.DatetimeIndex):
            parts = ["datetime", [index.asi8, index.unit, _zone(index), index.freqstr]]
        elif isinstance(index, pd.MultiIndex):
            parts = ["levels", [index.get_level_values(i) for i in range(index.nlevels)]]
        else:
            parts = ["plain", [index.to_numpy()]]
        return self.encode([*parts, index.name], "index")


class Decoder:
    """The inverse of `Encoder`. `functions` are the user's own, by the argument that took them.

    `models` are the only classes that a file may name.
    """

    def __init__(
        self,
        arrays: Mapping[str, np.ndarray],
        functions: Mapping[str, object],
        models: Mapping[str, type],
    ) -> None:
        self.arrays, self.functions, self.models = arrays, functions, models
        self.used: set[str] = set()

    def decode(self, node: object) -> object:
        """The value that `node` describes."""
        if isinstance(node, list):
            return [self.decode(item) for item in node]
        if not isinstance(node, dict):
            return node
        ((kind, content),) = node.items()
        return self._build(kind, self.decode(content))

    def _build(self, kind: str, content: Any) -> object:
        match kind, content:
            case (("float" | "tuple" | "dict"), _):
                return {"float": float, "tuple": tuple, "dict": dict}[kind](content)
            case "array", [key, dtype]:
                return self.arrays[key].astype(dtype)
            case "cells", [cells, shape, dtype]:
                return np.array(cells, dtype=dtype).reshape(shape)
            case "index", [form, parts, name]:
                index = _build_index(form, parts)
                return index if form == "levels" else index.rename(name)
            case "series", [values, index, name]:
                return pd.Series(values, index, name=name)
            case "frame", [values, index, columns]:
                return pd.DataFrame(values, index, columns).infer_objects()
            case "prior", [family, parameters]:
                return Prior(family, **parameters)
            case "model", [name, arguments] if name in self.models:
                return Specification(self.models[name], arguments)
            case "model", [name, arguments, formula] if name in self.models:
                return Specification(
                    self.models[name], arguments, formula=Formula.from_entries(formula)
                )
            case "result", _:
                return from_entries(content)
            case "function", [argument, _]:
                self.used.add(argument)
                return self.functions[argument]
        raise ValueError(f"it holds an unknown entry of the kind {kind!r}")


def require_functions(document: object, given: Mapping[str, object]) -> None:
    """Refuse, naming them all, if encoded JSON holds functions of the user's that are not given."""
    if missing := {key: name for key, name in _functions(document) if key not in given}:
        keywords = (f"{key}={x if x.isidentifier() else '...'}" for key, x in missing.items())
        noun, pronoun = ("functions", "them") if len(missing) > 1 else ("function", "it")
        raise InputError(
            f"The model was built with your own {noun}, {', '.join(missing.values())}, and code is "
            f"never saved. Supply {pronoun} again: pmodels.load(path, {', '.join(keywords)})."
        )


def _functions(node: object) -> Iterator[list[str]]:
    if isinstance(node, dict) and "function" in node:
        yield node["function"]
    elif isinstance(node, dict | list):
        for item in node.values() if isinstance(node, dict) else node:
            yield from _functions(item)


def _zone(index: pd.DatetimeIndex) -> str | None:
    if index.tz is None:
        return None
    named = re.search(r"zoneinfo/([\w/+-]+)", str(index.tz))  # dateutil shows a file's path
    offset = index.tz.utcoffset(None)
    if named or offset is None:
        return named[1] if named else str(index.tz)
    return str(datetime.timezone(offset))


def _build_index(form: str, parts: list[Any]) -> pd.Index:
    if form == "range":
        return pd.RangeIndex(*parts)
    if form == "period":
        return pd.PeriodIndex.from_ordinals(parts[0], freq=parts[1])
    if form == "levels":
        return pd.MultiIndex.from_arrays(parts)
    if form == "plain":
        return pd.Index(parts[0])
    ticks, unit, zone, frequency = parts
    index = pd.DatetimeIndex(ticks.astype(f"datetime64[{unit}]"))
    index = index if zone is None else index.tz_localize("UTC").tz_convert(zone)
    try:
        return pd.DatetimeIndex(index, freq=frequency)
    except ValueError:  # a calendar of the user's own has no name that restores it
        return index
