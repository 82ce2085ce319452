"""A user's model as `fit` and `calibrate` both need it: its terms, their units, and its flaws."""

from collections.abc import Sequence

import numpy as np

from qml.errors import InputError, listed
from qml.graph import FlatModel, variable_labels
from qml.latent import declared, disguised, incidental
from qml.objective import Objective
from qml.score_variance import Peak, ScoreVariance, score_variance
from qml.screening import gradient_explained, may_hold_data, shapes_explained
from qml.terms import find_parts
from qml.types import Backend, Tensor, Units
from qml.units import group_terms

_LUMP = 1.0  # one observation moves the estimate by less than this many standard errors


class Likelihood:
    """The log-likelihood of the observed variables and of the `marked` Potentials.

    x is a point at which it can be computed, and `free` marks the coordinates that are not held.
    With `priors`, the objective has the log prior too. Random effects and latent states are
    refused, with `remedy`, unless each has many observations; then they are in `latent`.
    """

    def __init__(
        self,
        flat: FlatModel,
        marked: Sequence[Tensor],
        units: Units | None,
        x: np.ndarray,
        free: np.ndarray,
        *,
        remedy: str,
        priors: bool = False,
        backend: Backend = "auto",
    ) -> None:
        model, self._flat = flat.model, flat
        self.parts = find_parts(model, marked, flat.point(x))
        self.grouping = group_terms(model, self.parts, units)
        self.unmarked = [x for x in model.potentials if x not in marked]
        observations = max(self.grouping.nobs, sum(part.size for part in self.parts))

        held = [name for name, where in flat.slices.items() if not free[where].any()]
        self.latent = declared(flat, marked, held)
        if not (self.latent and self.latent.is_scarce(observations)):
            added = [*model.free_RVs, *self.unmarked] if priors else []
            with shapes_explained("the model"), gradient_explained():
                self._function = flat.likelihood([x.terms for x in self.parts], added, backend)
                self.objective = Objective(self._function.bind(), flat.bounded, free)
                self.objective.value(x)
            self.latent = self.latent or disguised(flat, marked, self.terms, x, free)
        if self.latent and (
            self.latent.is_scarce(observations)
            or self.latent.is_thin(flat, self.terms, x, observations)
        ):
            raise InputError(f"{self.latent}. {remedy}")

    def reread(self) -> None:
        """Take the present values of the model's `pm.Data`, whose shapes must be as they were."""
        self.objective = Objective(self._function.bind(), self._flat.bounded, self.objective.free)

    def terms(self, x: np.ndarray) -> np.ndarray:
        """Those of all the parts, in a row. NaN where they cannot be computed."""
        try:
            return self.objective.evaluate(x)[2]
        except np.linalg.LinAlgError:
            return np.full(len(self.grouping.codes), np.nan)

    def incidental(self, x: np.ndarray) -> list[str]:
        """The variables that have an element for every few observations."""
        return incidental(self._flat, self.terms, x, self.objective.free)

    def suspect_potentials(self) -> list[str]:
        """A warning if Potentials that count as priors look like data."""
        names = [x.name for x in self.unmarked if may_hold_data(self._flat.model, x)]
        warning = (
            f"Potentials count as priors, but {listed(names)} may hold data, and then the errors "
            f"and the log-likelihood are wrong. If so, pass likelihood={names}; if not, "
            "likelihood=[]."
        )
        return [warning] if names else []

    def score_variance(
        self,
        x: np.ndarray,
        basis: np.ndarray,
        scores: np.ndarray,
        information: np.ndarray,
        *,
        lags: int | None,
        small_sample: bool,
        is_smooth: bool,
    ) -> ScoreVariance:
        """J in the coordinates z of x + basis z, as in `Peak`. No matrices if it is unknown."""
        if names := self._unsplit(scores):
            return ScoreVariance(
                {},
                f"The log density of {listed(names)} is one number that could not be split into "
                "observations (a logp or Potential should return a term for each)",
            )
        rows = np.flatnonzero(basis.any(axis=1))
        labels = np.array(self.coordinate_labels(x))[rows].tolist()
        terms = (lambda z: self.terms(x + basis @ z)) if is_smooth else None
        peak = Peak(terms, scores, information, basis[rows], labels)
        return score_variance(peak, self.grouping, lags, small_sample)

    def coordinate_labels(self, x: np.ndarray) -> list[str]:
        """An element's own label, or its variable's name if a transform changes their number."""
        flat = self._flat
        labels: list[str] = []
        values = flat.function("constrain")(x)
        for (name, where), value in zip(flat.slices.items(), values, strict=False):
            own, size = variable_labels(flat.model, name, np.shape(value)), len(x[where])
            labels += own if len(own) == size else [name] * size
        return labels

    def _unsplit(self, scores: np.ndarray) -> list[str]:
        ends = np.cumsum([part.size for part in self.parts])[:-1]
        names = []
        for part, own in zip(self.parts, np.split(scores, ends), strict=True):
            sizes = np.linalg.norm(own, axis=1).reshape(part.shape or (1,))
            if (part.layout == "whole" and not part.shape) or (
                sizes[..., : part.lumped] > _LUMP
            ).any():
                names.append(part.name)
        return names
