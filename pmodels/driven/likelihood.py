"""The filter and the log density of an observation-driven model, in one scan."""

from dataclasses import dataclass

import pytensor.tensor as pt

from pmodels.core.numerics.ops import scan_by
from pmodels.core.spec.likelihood import Likelihood, Tensors
from pmodels.driven.formula import Formula
from qml.types import Tensor


@dataclass(frozen=True)
class DrivenLikelihood(Likelihood):
    """The formulas are those of `Equations`, and theta joins the `blocks`.

    The data are "X", "seen" (whether a date is observed) and "sample", which `initial` reads.
    """

    initial: Formula
    density: Formula
    advance: Formula
    blocks: tuple[str, ...]
    has_gaps: bool

    @property
    def is_one_scan(self) -> bool:
        return True

    def terms(self, data: Tensors, params: Tensors) -> Tensor:
        return self.paths(data, params)[0][data["rows"]]

    def paths(self, data: Tensors, params: Tensors) -> list[Tensor]:
        """The log density of each date, whether scored or not, and the states to T + 1."""
        theta = pt.concatenate([pt.atleast_1d(params[name]) for name in self.blocks])
        (first,) = self.initial(data["sample"], theta)
        _, regressors, _, observation = (x.type.shape for x in self.density.inputs)

        def step(x: Tensor, y: Tensor, seen: Tensor, state: Tensor) -> list[Tensor]:
            seen = seen if self.has_gaps else pt.ones((), dtype="float64")
            return [*self.density(state, x, theta, y), *self.advance(state, x, theta, y, seen)]

        y = data["y"]
        if self.has_gaps:  # a gap holds a valid number, so that nothing computed from it is NaN
            y = pt.switch(data["seen"], y.T, data["sample"][0][..., None]).T
        sequences = [
            pt.specify_shape(data["X"], (None, *regressors)),
            pt.specify_shape(y, (None, *observation)),
            data["seen"],
        ]
        first = pt.specify_shape(first, self.density.inputs[0].type.shape)
        terms, later = scan_by("op", step, sequences, [None, first])
        return [terms, pt.concatenate([first[None], later])]
