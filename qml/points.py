"""Parameters by label, as a user gives and reads them."""

from collections.abc import Mapping, Sequence

import numpy as np

from qml.compat import pymc as pm
from qml.errors import InputError
from qml.graph import FlatModel, initial_point, variable_labels
from qml.inference import is_positive
from qml.screening import shapes_explained
from qml.types import Backend, ByLabel

_FAR = 25.0  # on the log or logit scale


class Points:
    """Translates between labelled natural values and the unconstrained vector x."""

    def __init__(self, model: pm.Model, var_names: Sequence[str] | None, backend: Backend) -> None:
        var_names = [var_names] if isinstance(var_names, str) else var_names
        self._model = model
        self.flat = flat = FlatModel(model, var_names or ())
        valid = [variable.name for variable in model.free_RVs + model.deterministics]
        if unknown := [name for name in flat.names if name not in valid]:
            raise InputError(f"Unknown variable {unknown[0]!r}. The model has: {', '.join(valid)}.")
        self._constrain = flat.function("constrain", backend=backend)
        self._origin = flat.flatten(initial_point(model))
        with shapes_explained("the model"):
            values = self._constrain(self._origin)
        self._shapes = dict(zip(flat.names, map(np.shape, values), strict=True))
        self._members = {n: variable_labels(model, n, shape) for n, shape in self._shapes.items()}
        self.labels = [label for members in self._members.values() for label in members]
        self.position = {label: i for i, label in enumerate(self.labels)}
        self.reported = [x for name in var_names or flat.names for x in self._members[name]]

    def natural(self, x: np.ndarray) -> np.ndarray:
        return np.concatenate([np.ravel(value) for value in self._constrain(x)])

    def positive(self) -> tuple[str, ...]:
        """As in `Fit`, among the free variables. Their ranges are read off the far ends of x."""
        if len(self.flat.names) > len(self.flat.free_names):  # a Deterministic may fail there
            return Points(self._model, None, "numpy").positive()
        with np.errstate(all="ignore"):
            ends = np.sort([self.natural(np.full(self.flat.size, x)) for x in (-_FAR, _FAR)], 0)
        ranges = zip(self.labels, ends.T.round(6), strict=True)
        return tuple(label for label, (lower, upper) in ranges if is_positive(lower, upper))

    def by_label(self, values: ByLabel) -> dict[str, float]:
        """Spread whole variables over their labels."""
        valid = [label for name in self.flat.free_names for label in self._members[name]]
        spread: dict[str, float] = {}
        for key, value in values.items():
            if key not in valid and key not in self.flat.free_names:
                raise InputError(
                    f"Unknown parameter {key!r}. The free ones are: {', '.join(valid)}."
                )
            shape = self._shapes.get(key, ())
            try:
                numbers = np.broadcast_to(np.asarray(value, dtype=float), shape).ravel()
            except (TypeError, ValueError):
                raise InputError(f"{key} needs numbers of shape {shape}; got {value!r}.") from None
            spread.update(zip(self._members.get(key, [key]), numbers, strict=True))
        return spread

    def unconstrain(self, values: Mapping[str, float]) -> np.ndarray:
        """The x that has these values, and PyMC's initial ones elsewhere."""
        if not values:
            return self._origin
        merged = dict(zip(self.labels, self.natural(self._origin), strict=True)) | dict(values)
        arrays = [
            np.reshape([merged[label] for label in self._members[name]], self._shapes[name])
            for name in self.flat.free_names
        ]
        (x,) = self.flat.function("unconstrain")(*arrays)
        if outside := [
            name for name, where in self.flat.slices.items() if np.isnan(x[where]).any()
        ]:
            raise InputError(
                f"The value given for {outside[0]} is outside its range, or not finite."
            )
        return x

    def coordinates(self, labels: Mapping[str, float]) -> np.ndarray:
        """Marks the coordinates of x that belong to `labels`."""
        marks = np.zeros(self.flat.size, dtype=bool)
        for name, where in self.flat.slices.items():
            chosen = np.array([label in labels for label in self._members[name]])
            marks[where] = chosen if len(chosen) == len(marks[where]) else chosen.all()
        return marks
