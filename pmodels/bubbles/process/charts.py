"""The coordinates in which MAR and MARST are sampled."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
import pytensor.tensor as pt
from numpy.polynomial.polynomial import polyval
from scipy.ndimage import maximum_filter1d

from pmodels.bubbles.process import kernels
from pmodels.bubbles.process.filter import filtered, shock_polynomial
from pmodels.core.numerics.ops import KernelOp
from pmodels.core.spec.charts import Chart, normal_priors, regression_coefficients, unbounded
from pmodels.core.spec.likelihood import Tensors
from pmodels.core.spec.parameters import Values
from pmodels.core.spec.table import ParameterTable
from qml.types import Tensor

CRITICAL = KernelOp(kernels.critical_cosine, (1, 1), (0,), differentiable=0)
_SHARPNESS = 8.0


@dataclass(frozen=True)
class Invertible(Chart):
    """log beta, where beta ranges over (0, b), and the filter stops being invertible at b.

        beta = exp(u) (1 + (exp(u) / b)^N)^(-1 / N)

    So u is log beta until beta nears b, which depends on phi and psi.
    """

    def move(self, u: Tensor, data: Tensors, params: Tensors) -> tuple[Tensor, Tensor]:
        inverse = pt.maximum(inverse_edge(params["phi"], params["psi"]), 1e-100)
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
        size = len(self.names) + 1
        pairs = [(i, j) for i in range(1, size) for j in range(i + 1)]

        def products(shocks: Tensor, weight: Tensor) -> list[Tensor]:
            return [weight * shocks[i] * shocks[j] for i, j in pairs]

        found = filtered(data, params, "op", products, [data["shock weights"]], self.names)
        sums = {pair: x.sum() for pair, x in zip(pairs, found, strict=True)}
        rows = [[sums[max(i, j), min(i, j)] for j in range(size)] for i in range(1, size)]
        gram, moments = pt.stacklists([x[1:] for x in rows]), -pt.stack([x[0] for x in rows])
        return regression_coefficients(u, gram, moments, data["level priors"])

    def enter(self, x: np.ndarray) -> np.ndarray:
        return np.zeros_like(x)


def mixed_charts(
    table: ParameterTable, y: np.ndarray, scored: np.ndarray, order: int, starts: list[Values]
) -> list[Chart]:
    """Those that apply, given the priors and fixed values. `order` is lags + leads.

    `scored` marks the dates that reveal a shock.
    """
    charts: list[Chart] = []
    bounds = [x.bounds for x in table.variables.get("beta", ()) if x.prior is not None]
    # A filter can turn invertible again at a far larger beta. A mode there needs the plain one.
    if bounds == [(0.0, np.inf)] and all(_is_below_edge(values) for values in starts):
        charts.append(Invertible((table.slices["beta"].start,), {}))
    if names := tuple(name for name in ("const", "delta") if unbounded(table, name)):
        elements = tuple(table.slices[name].start for name in names)
        # A shock counts for less if the series moves much in the dates that it spans.
        changes = np.abs(np.diff(y, prepend=y[0]))
        largest = maximum_filter1d(changes, order + 1, origin=order // 2)
        weights = 2 * scored / (largest**2 + 4 * min(float(x["sigma"]) for x in starts) ** 2)
        numbers = {"shock weights": weights, "level priors": normal_priors(table, elements)}
        charts.append(Levels(elements, numbers, names))
    return charts


def inverse_edge(phi: Tensor, psi: Tensor) -> Tensor:
    """1 / b, for the least beta = b > 0 at which the filter stops being invertible.

    There 1 - x + b x a(x) has a root x = exp(i w). With c = cos w, and Chebyshev's polynomials of
    the third and fourth kinds, c is -1 or a root of sum a_j V_j(c), and 1 / b = sum a_j W_j(c) / 2.
    """
    a = shock_polynomial(phi, psi)
    size = pt.get_vector_length(a)
    v, w = ((a[:, None] * x).sum(axis=0) for x in _chebyshev(size))
    c = CRITICAL(v, w)

    def at(coefficients: Tensor, x: Tensor) -> Tensor:
        return reduce(lambda total, i: total * x + coefficients[i], range(size)[::-1], 0 * x)

    # One step of Newton's completes the root, and gives it its gradient.
    slope = at((v[:, None] * np.eye(size, k=-1) * np.arange(size)[:, None]).sum(axis=0), c)
    return at(w, c - (c > -1) * at(v, c) / pt.switch(c > -1, slope, 1))


def _chebyshev(size: int) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients of each V_j, and of each W_j / 2. W_j(c) is (-1)^j V_j(-c)."""
    third = np.eye(size)
    for j in range(1, size):
        third[j] = 2 * np.roll(third[j - 1], 1) - third[max(j - 2, 0)]
    return third, third * (-1.0) ** np.add.outer(range(size), range(size)) / 2


def _is_below_edge(values: Values) -> bool:
    a = kernels.shock_polynomial(values["phi"], values["psi"])
    v, w = (a @ x for x in _chebyshev(len(a)))
    return bool(values["beta"] * polyval(CRITICAL.run(v, w)[0], w) < 1 + 1e-6)
