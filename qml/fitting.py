"""`fit`: quasi-maximum likelihood for a PyMC model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from qml.compat import pymc as pm
from qml.errors import InputError, check_count, warn
from qml.estimation import estimate
from qml.graph import FlatModel, initial_point, variable_labels
from qml.inference import Fit
from qml.objective import Objective
from qml.optimize import optimize
from qml.types import Backend, ByLabel, CovType, Seed


def fit(
    model: pm.Model,
    *,
    priors: bool = False,
    fixed: ByLabel | None = None,
    start: ByLabel | Sequence[ByLabel] | None = None,
    starts: int = 4,
    var_names: Sequence[str] | None = None,
    cov_type: CovType = "sandwich",
    hac_lags: int | None = None,
    maxiter: int = 1000,
    backend: Backend = "auto",
    seed: Seed = 0,
) -> Fit:
    """Maximise the log-likelihood of a PyMC model's observed variables.

    Priors supply only each parameter's range and starting point, and no Jacobian enters. With H
    the negative Hessian and J the sum of the scores' outer products, the default covariance is
    H^-1 J H^-1, carried to the natural scale by the delta method. Each row (first axis) of an
    observed variable counts as one observation.

    Parameters
    ----------
    priors
        Add the log prior and any Potentials, which gives the ordinary MAP.
    fixed
        Values to hold, by variable name or by label, such as `{"sigma": 1, "beta[0]": 0}`.
    start
        Starting values in the same form, or a list of them. PyMC's initial point fills the rest.
    starts
        The least number of starts. Random ones make up the count.
    var_names
        The variables to report, Deterministics included. By default, the free variables.
    cov_type
        "sandwich", "hessian", "opg" (outer product) or "hac" (Bartlett, with `hac_lags` lags).
    maxiter
        The most iterations for each start.
    backend
        "numpy" starts at once and "numba" runs faster; "auto" compiles only graphs with a scan.
    seed
        Seeds the random starts.
    """
    points = _Points(model, var_names, backend)
    flat = points.flat
    held = points.by_label({} if fixed is None else fixed)
    given = [start] if isinstance(start, Mapping | pd.Series) else [{}] if start is None else start
    origins = [points.unconstrain({**points.by_label(values), **held}) for values in given]
    evaluate = flat.function("mode" if priors else "likelihood", backend=backend)
    objective = Objective(evaluate, flat.bounded, ~points.coordinates(held))
    if start is not None and any(objective.value(x) == -np.inf for x in origins):
        raise InputError("The log-likelihood or its gradient is not finite at the given start.")

    extra = check_count("starts", starts, 1) - len(origins)
    origins += _random_starts(
        objective, origins[0], extra, check_count("maxiter", maxiter, 1), seed
    )

    def report(x: np.ndarray) -> np.ndarray:
        values = points.natural(x)
        for label, value in held.items():
            if not np.isclose(values[points.position[label]], value, rtol=1e-8, atol=1e-12):
                raise InputError(
                    f"Cannot fix {label}: its transform ties it to other parameters. "
                    "Write the constant into the model instead."
                )
        return values[points.reported]

    labels = [points.labels[i] for i in points.reported]
    result = estimate(
        objective,
        origins,
        report,
        labels,
        fixed=[label for label in held if label in labels],
        cov_type=cov_type,
        hac_lags=hac_lags,
        maxiter=maxiter,
    )
    if model.potentials and not priors:
        names = ", ".join(potential.name for potential in model.potentials)
        warning = (
            f"Potentials count as priors and were left out: {names}. priors=True includes them."
        )
        result = replace(result, warnings=(*result.warnings, warning))
    warn(result.warnings)
    return Fit(result)


class _Points:
    """Translates between labelled natural values and the unconstrained vector x."""

    def __init__(self, model: pm.Model, var_names: Sequence[str] | None, backend: Backend) -> None:
        var_names = [var_names] if isinstance(var_names, str) else var_names
        self.flat = flat = FlatModel(model, var_names or ())
        valid = [variable.name for variable in model.free_RVs + model.deterministics]
        if unknown := [name for name in flat.names if name not in valid]:
            raise InputError(f"Unknown variable {unknown[0]!r}. The model has: {', '.join(valid)}.")
        self._constrain = flat.function("constrain", backend=backend)
        self._origin = flat.flatten(initial_point(model))
        self._shapes = dict(
            zip(flat.names, map(np.shape, self._constrain(self._origin)), strict=True)
        )
        self._members = {n: variable_labels(model, n, shape) for n, shape in self._shapes.items()}
        self.labels = [label for members in self._members.values() for label in members]
        self.position = {label: i for i, label in enumerate(self.labels)}
        self.reported = [
            self.position[label]
            for name in var_names or flat.names
            for label in self._members[name]
        ]

    def natural(self, x: np.ndarray) -> np.ndarray:
        return np.concatenate([np.ravel(value) for value in self._constrain(x)])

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


def _random_starts(
    objective: Objective, origin: np.ndarray, count: int, maxiter: int, seed: Seed
) -> list[np.ndarray]:
    """Starts scattered about a first optimum, on the scale of its size and of the way to it."""
    if count < 1:
        return []
    free = objective.free
    centre, spread = origin.copy(), np.ones(len(origin))
    if objective.value(origin) > -np.inf:
        end = optimize(objective, origin, maxiter).x
        errors = np.abs(np.diag(objective.curvature(end)))[free]
        errors = np.divide(3.0, np.sqrt(errors), out=np.zeros_like(errors), where=errors > 0)
        spread[free] = np.maximum(np.abs(end[free] - origin[free]), errors)
        centre[free] += (end[free] - origin[free]) / 2
    spread = np.where(objective.bounded, 1.0, spread) * free
    starts = []
    for noise in np.random.default_rng(seed).standard_normal((count, len(origin))):
        shrinking = (centre + spread * noise / 2**halving for halving in range(10))
        starts.append(next((x for x in shrinking if objective.value(x) > -np.inf), origin))
    return starts
