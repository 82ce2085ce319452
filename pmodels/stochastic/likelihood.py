"""The two objectives as graphs. Both read y, the design "X" and the processes' regressors "z"."""

import math
from dataclasses import dataclass
from typing import Any

import pytensor.tensor as pt

from pmodels.core.likelihood import Likelihood, Tensors
from pmodels.stochastic.filter import Layout, Parameters, predict
from pmodels.stochastic.whittle import window_terms


@dataclass(frozen=True)
class KalmanLikelihood(Likelihood):
    """The exact Gaussian likelihood, as a product of one-step predictive densities."""

    layout: Layout
    engine: str

    def terms(self, data: Tensors, params: Tensors) -> Any:
        u, observed = _deviations(data, params), data["observed"]
        mean, variance = predict(
            self.layout, Parameters(**params), u, data["z"], observed, self.engine
        )
        errors, variance = (u - mean)[data["rows"]], variance[data["rows"]]
        return -0.5 * (errors**2 / variance + pt.log(variance) + math.log(2 * math.pi))


@dataclass(frozen=True)
class WhittleLikelihood(Likelihood):
    """The localised Whittle objective, with a term for each window.

    The window's length comes with the data, as the "cosines" and "weights" of `frequency_grid`, so
    that one graph serves every length.
    """

    layout: Layout

    def terms(self, data: Tensors, params: Tensors) -> Any:
        series = _deviations(data, params), data["z"], data["observed"]
        grid = data["cosines"], data["weights"]
        return window_terms(self.layout, Parameters(**params), *series, *grid)


def _deviations(data: Tensors, params: Tensors) -> Any:
    """u = y - X beta. It is finite in gaps, where nothing depends on it."""
    return pt.where(data["observed"], data["y"], 0.0) - data["X"] @ params["beta"]
