"""The coordinates in which MAR and MARST are sampled."""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt
from scipy.ndimage import maximum_filter1d

from pmodels.bubbles.process import kernels
from pmodels.bubbles.process.filter import FILTER
from pmodels.core.numerics.ops import KernelOp
from pmodels.core.spec.charts import Chart, normal_priors, regression_coefficients, unbounded
from pmodels.core.spec.likelihood import Tensors
from pmodels.core.spec.parameters import Values
from pmodels.core.spec.table import ParameterTable
from qml.types import Tensor

EDGE = KernelOp(
    kernels.invertible_edge, (1, 1), (0, 1), adjoint=kernels.invertible_edge_adjoint, wrt=(0, 1)
)
_SHARPNESS = 8.0


@dataclass(frozen=True)
class Invertible(Chart):
    """log beta, where beta ranges over (0, b), and the filter stops being invertible at b.

        beta = exp(u) (1 + (exp(u) / b)^N)^(-1 / N)

    So u is log beta until beta nears b, which depends on phi and psi.
    """

    def move(self, u: Tensor, data: Tensors, params: Tensors) -> tuple[Tensor, Tensor]:
        inverse = pt.maximum(EDGE(params["phi"], params["psi"])[0], 1e-100)
        excess = pt.softplus(_SHARPNESS * (u + pt.log(inverse)))
        return u - excess / _SHARPNESS, -excess.sum()


@dataclass(frozen=True)
class Levels(Chart):
    """const and delta, in standard errors from their estimates given the other parameters.

    The data tell const only times phi(1) psi(1), so as a root nears one it spreads out to its
    prior: a funnel. The shocks are linear in both, so weighted least squares gives the estimates.
    """

    names: tuple[str, ...]
    dated = ("shock weights",)

    def move(self, u: Tensor, data: Tensors, params: Tensors) -> tuple[Tensor, Tensor]:
        f, zero = data["y"], pt.constant(0.0, dtype="float64")
        if "gamma" in params:
            f = f - (data["exog"] * params["gamma"]).sum(axis=1)

        def shocks(f: Tensor, const: Tensor = zero, delta: Tensor = zero) -> Tensor:
            beta = params.get("beta", zero)
            return FILTER(f, params["phi"], params["psi"], const, beta, delta)[0]

        held = {x: params[x] for x in ("const", "delta") if x in params and x not in self.names}
        columns = [-shocks(pt.zeros_like(f), **{name: zero + 1}) for name in self.names]
        response, weights = shocks(f, **held), data["shock weights"]
        gram = pt.stack([pt.stack([(weights * a * b).sum() for b in columns]) for a in columns])
        moments = pt.stack([(weights * column * response).sum() for column in columns])
        return regression_coefficients(u, gram, moments, data["level priors"])

    def enter(self, x: np.ndarray) -> np.ndarray:
        return np.zeros_like(x)


def mixed_charts(
    table: ParameterTable, y: np.ndarray, order: int, starts: list[Values]
) -> list[Chart]:
    """Those that apply, given the priors and fixed values. `order` is lags + leads."""
    charts: list[Chart] = []
    bounds = [x.bounds for x in table.variables.get("beta", ()) if x.prior is not None]
    # A filter can turn invertible again at a far larger beta. A mode there needs the plain one.
    if bounds == [(0.0, np.inf)] and all(_is_below_edge(values) for values in starts):
        charts.append(Invertible((table.slices["beta"].start,), {}))
    if names := tuple(name for name in ("const", "delta") if unbounded(table, name)):
        elements = tuple(table.slices[name].start for name in names)
        # A shock counts for less if the series moves much in the dates that it spans.
        changes = np.abs(np.diff(y, prepend=y[0]))
        largest = maximum_filter1d(changes, order + 1, origin=order // 2)[order:]
        weights = 2 / (largest**2 + 4 * min(float(x["sigma"]) for x in starts) ** 2)
        numbers = {"shock weights": weights, "level priors": normal_priors(table, elements)}
        charts.append(Levels(elements, numbers, names))
    return charts


def _is_below_edge(values: Values) -> bool:
    return bool(values["beta"] * EDGE.run(values["phi"], values["psi"])[0] < 1 + 1e-6)
