"""The score-driven recursion, as the functions of an observation-driven model."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import pytensor.tensor as pt
from scipy.special import logit

from pmodels.core.spec.likelihood import Tensors
from pmodels.driven.equations import Functions
from pmodels.driven.families import Form, Range
from qml.compat import pymc as pm
from qml.types import Tensor

Scaling = Literal["unit", "square_root", "inverse_fisher"]
POWERS: dict[Scaling, float] = {"unit": 0, "square_root": 0.5, "inverse_fisher": 1}


class Link(NamedTuple):
    """From a parameter to f on numbers, and back on tensors."""

    forward: Callable[[float], float]
    inverse: Callable[[Tensor], Tensor]


LINKS: dict[Range, Link] = {
    "real": Link(float, lambda f: f),
    "positive": Link(np.log, pt.exp),
    "unit": Link(logit, pt.sigmoid),
}


@dataclass(frozen=True, eq=False)
class Dynamics:
    """The state is a dict with the f of each varying parameter.

    Attributes
    ----------
    walks
        The varying parameters with a unit root.
    slopes
        For each element of the block "slope", its parameter and its column of x.
    """

    family: str
    form: Form
    varying: Sequence[str]
    walks: Sequence[str]
    slopes: Sequence[tuple[str, int]]
    scaling: Scaling

    @property
    def reverting(self) -> list[str]:
        """The varying parameters that return to a mean."""
        return [name for name in self.varying if name not in self.walks]

    @property
    def constants(self) -> dict[str, str]:
        """The label of each constant parameter. A law's `alpha` must give way to the score's."""
        fixed = [name for name in self.form if name not in self.varying]
        return {name: "shape" if name == "alpha" else name for name in fixed}

    def functions(self) -> Functions:
        """For `trace`."""
        return Functions(self._law, self._update, self._initial, self._drifted, self._shown)

    def scores(self, f: Tensors, y: Tensor, p: Tensors, x: Tensor | None = None) -> Tensors:
        """The derivative of the log density in each f."""
        f = {name: value.copy() for name, value in f.items()}
        law = self._law(f, p, x)
        density = pm.logp(law, y if law.dtype.startswith("float") else y.astype(law.dtype))
        return dict(zip(f, pt.grad(density, list(f.values())), strict=True))

    def _shown(self, f: Tensors, p: Tensors, x: Tensor | None = None) -> dict[str, Tensor]:
        shifted = dict(f)
        if x is not None:
            for i, (name, column) in enumerate(self.slopes):
                shifted[name] = shifted[name] + p["slope"][i] * x[column]
        return {name: LINKS[self.form[name].range].inverse(shifted[name]) for name in self.varying}

    def _parameters(self, f: Tensors, p: Tensors, x: Tensor | None) -> dict[str, Tensor]:
        return self._shown(f, p, x) | {name: p[label] for name, label in self.constants.items()}

    def _law(self, f: Tensors, p: Tensors, x: Tensor | None = None) -> Tensor:
        return getattr(pm, self.family).dist(**self._parameters(f, p, x))

    def _initial(self, y: Tensor, p: Tensors) -> Mapping[str, Tensor]:
        means = {x: p["omega"][i] / (1 - p["phi"][i]) for i, x in enumerate(self.reverting)}
        return means | {name: p["start"][i] for i, name in enumerate(self.walks)}

    def _drifted(self, f: Tensors, p: Tensors) -> dict[str, Tensor]:
        """The next f if the score is zero, which is its expectation."""
        pulled = {x: p["omega"][i] + p["phi"][i] * f[x] for i, x in enumerate(self.reverting)}
        return dict(f) | pulled

    def _update(self, f: Tensors, y: Tensor, p: Tensors, x: Tensor | None = None) -> Tensors:
        later, scores = self._drifted(f, p), self.scores(f, y, p, x)
        for i, name in enumerate(self.varying):
            score, information = scores[name], self.form[name].information
            if information and (power := POWERS[self.scaling]):
                score = score / information(**self._parameters(f, p, x)) ** power
            later[name] = later[name] + p["alpha"][i] * score
        return later
