"""The likelihood of MAR and MARST: Student-t shocks, whose Jacobian is one for each date."""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from pmodels.bubbles.process import kernels
from pmodels.bubbles.process.filter import filtered
from pmodels.core.numerics.ops import Engine, KernelOp
from pmodels.core.spec.likelihood import Likelihood, Tensors
from qml.types import Tensor

BARRIER = KernelOp(kernels.barrier, (1, 1, 0), (0,), differentiable=0)


@dataclass(frozen=True)
class MixedLikelihood(Likelihood):
    """The density of e(r+1), ..., e(T-s). It is zero where the filter is not invertible."""

    has_trend: bool
    engine: Engine

    @property
    def is_one_scan(self) -> bool:
        return self.engine == "op"

    def terms(self, data: Tensors, params: Tensors) -> Tensor:
        phi, psi, sigma, nu = (params[name] for name in ("phi", "psi", "sigma", "nu"))
        constant = pt.gammaln((nu + 1) / 2) - pt.gammaln(nu / 2) - pt.log(np.pi * nu) / 2
        if self.has_trend:
            constant += BARRIER(phi, psi, params["beta"])

        def density(shocks: Tensor) -> list[Tensor]:
            square = pt.sqr(shocks[0] / sigma)
            return [constant - pt.log(sigma) - (nu + 1) / 2 * pt.log1p(square / nu)]

        (terms,) = filtered(data, params, self.engine, density)
        return terms[data["rows"] + pt.get_vector_length(psi)]
