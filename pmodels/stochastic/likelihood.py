"""The two objectives as graphs. Both read y, the design "X" and the processes' regressors "z"."""

from dataclasses import dataclass

import pytensor.tensor as pt

from pmodels.core.numerics.ops import Engine
from pmodels.core.spec.likelihood import Likelihood, Tensors
from pmodels.stochastic.filter import kalman_scan
from pmodels.stochastic.layout import Layout, Parameters
from pmodels.stochastic.whittle import window_terms
from qml.types import Tensor


@dataclass(frozen=True)
class KalmanLikelihood(Likelihood):
    """The product of one-step predictive densities. `nu`, `shock` and `decay` count if given."""

    layout: Layout
    engine: Engine

    @property
    def is_one_scan(self) -> bool:
        return self.engine == "op"

    def terms(self, data: Tensors, params: Tensors) -> Tensor:
        return kalman_scan(self.layout, data, params, self.engine)[0][data["rows"]]

    def factors(self, data: Tensors, params: Tensors) -> Tensor:
        """The GARCH factor g(t + 1) for each date t."""
        return kalman_scan(self.layout, data, params, self.engine)[1]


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
