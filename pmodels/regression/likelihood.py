"""The Gaussian likelihood of y(t) = mean(t) + sigma exp(s(t)) sqrt(g(t)) e(t).

s is a spline and g a GARCH(1, 1) factor. Each is in the graph only if its parameters are.
"""

import math
from dataclasses import dataclass

import pytensor.tensor as pt

from pmodels.core.numerics.ops import Engine
from pmodels.core.numerics.volatility import Garch
from pmodels.core.spec.likelihood import Likelihood, Tensors
from pmodels.regression.curves import Curve
from pmodels.regression.filter import SPLINE, clustering
from qml.types import Tensor


@dataclass(frozen=True, kw_only=True)
class LinearLikelihood(Likelihood):
    """The mean is z(t)' beta, plus a spline in each coefficient that varies."""

    engine: Engine = "op"

    def mean(self, data: Tensors, params: Tensors) -> Tensor:
        """The regression function at every date. A kernel fit gives whole paths, as "coef"."""
        mean = (data["design"] * params.get("coef", params["beta"])).sum(axis=1)
        if "beta_step" in params:
            steps = params["beta_step"].reshape((-1, data["zero_end"].shape[0]))
            paths = SPLINE(steps, data["zero_end"], data["position"])
            mean += (paths * data["centred"]).sum(axis=0)
        return mean

    def terms(self, data: Tensors, params: Tensors) -> Tensor:
        log_scale = pt.log(params["sigma"])
        if "scale_step" in params:
            log_scale += SPLINE(params["scale_step"][None], data["zero_mean"], data["position"])[0]
        errors = pt.switch(data["observed"], data["y"] - self.mean(data, params), 0.0)
        squares = pt.square(errors * pt.exp(-log_scale))
        if garch := Garch.among(params):
            variance = clustering(squares, data["observed"], garch, self.engine)[:-1]
            squares, log_scale = squares / variance, log_scale + pt.log(variance) / 2
        return (-(math.log(2 * math.pi) + squares) / 2 - log_scale)[data["rows"]]


@dataclass(frozen=True, kw_only=True)
class CurveLikelihood(LinearLikelihood):
    """The mean is g(x(t), theta)."""

    curve: Curve

    def mean(self, data: Tensors, params: Tensors) -> Tensor:
        return self.curve.at(data["design"], params)
