"""The likelihood of MAR and MARST: Student-t shocks, whose Jacobian is one for each date."""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from pmodels.bubbles.process.filter import BARRIER, FILTER, filter_by_scan
from pmodels.core.numerics.ops import Engine
from pmodels.core.spec.likelihood import Likelihood, Tensors
from qml.types import Tensor


@dataclass(frozen=True)
class MixedLikelihood(Likelihood):
    """The density of e(r+1), ..., e(T-s). It is zero where the filter is not invertible."""

    has_trend: bool
    has_exog: bool
    engine: Engine

    def terms(self, data: Tensors, params: Tensors) -> Tensor:
        f = data["y"]
        if self.has_exog:
            f = f - (data["exog"] * params["gamma"]).sum(axis=1)
        phi, psi, sigma, nu = (params[name] for name in ("phi", "psi", "sigma", "nu"))
        beta, delta = (params["beta"], params["delta"]) if self.has_trend else (0.0, 0.0)
        run = FILTER if self.engine == "op" else filter_by_scan
        shocks, _ = run(f, phi, psi, params["const"], beta, delta)

        constant = pt.gammaln((nu + 1) / 2) - pt.gammaln(nu / 2) - pt.log(np.pi * nu) / 2
        terms = constant - pt.log(sigma) - (nu + 1) / 2 * pt.log1p(pt.sqr(shocks / sigma) / nu)
        return terms + BARRIER(phi, psi, beta) if self.has_trend else terms
