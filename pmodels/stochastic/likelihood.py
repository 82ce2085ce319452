"""The two objectives as graphs. Both read y, the design "X" and the processes' regressors "z"."""

from dataclasses import dataclass

import pytensor.tensor as pt

from pmodels.core.numerics.ops import Engine
from pmodels.core.spec.likelihood import Likelihood, Tensors
from pmodels.stochastic.filter import Layout, Parameters, log_densities
from pmodels.stochastic.whittle import window_terms
from qml.types import Tensor


@dataclass(frozen=True)
class KalmanLikelihood(Likelihood):
    """The exact Gaussian likelihood, as a product of one-step predictive densities."""

    layout: Layout
    engine: Engine

    @property
    def is_one_scan(self) -> bool:
        return self.engine == "op"

    def terms(self, data: Tensors, params: Tensors) -> Tensor:
        arrays = data["y"], data["X"], data["z"]
        return log_densities(self.layout, Parameters(**params), *arrays, self.engine)


@dataclass(frozen=True)
class WhittleLikelihood(Likelihood):
    """The localised Whittle objective, with a term for each window.

    The window's length comes with the data, as the "cosines" and "weights" of `frequency_grid`, so
    that one graph serves every length.
    """

    layout: Layout

    def terms(self, data: Tensors, params: Tensors) -> Tensor:
        observed, grid = ~pt.isnan(data["y"]), (data["cosines"], data["weights"])
        u = pt.where(observed, data["y"] - data["X"] @ params["beta"], 0.0)
        return window_terms(self.layout, Parameters(**params), u, data["z"], observed, *grid)
