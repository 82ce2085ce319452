"""The likelihood by the Kalman filter, and the processes' stationary moments.

The deviation u(t) = y(t) - x(t)' beta is a sum of independent stationary ARMA processes, each
multiplied by its own column of z. With s(t) their stacked state, driven by unit shocks,

    u(t) = Z(t)' s(t),    s(t+1) = A s(t) + shock(t+1),    var(shock) = Q,

and Z(t) holds z(t, j) times the factor that gives process j its stationary standard deviation.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt

from pmodels.core.numerics.ops import Engine, KernelOp, scan_by
from pmodels.core.spec.constraints import symmetric
from pmodels.stochastic import kernels
from qml.types import Operand, Tensor

KALMAN = KernelOp(kernels.kalman, inputs=(1, 2, 1, 1, 1, 2, 2), outputs=(1, 1, 2, 3))
STATIONARY_MOMENTS = KernelOp(
    kernels.stationary,
    inputs=(1, 1, 2),
    outputs=(2, 1),
    adjoint=kernels.stationary_adjoint,
    wrt=(0, 1),
    differentiable=2,
)
AUTOCOVARIANCE = KernelOp(
    kernels.autocovariance,
    inputs=(1, 2, 0, 2),
    outputs=(2,),
    adjoint=kernels.autocovariance_adjoint,
    wrt=(0, 1),
)


class Parameters(NamedTuple):
    """Four vectors, of numbers or of tensors. `phi` and `theta` run through the processes."""

    beta: Operand
    phi: Operand
    theta: Operand
    sd: Operand


@dataclass(frozen=True)
class Layout:
    """Where each ARMA(p, q) process lies in the state. The last process is the error."""

    orders: tuple[tuple[int, int], ...]

    @cached_property
    def process(self) -> np.ndarray:
        """The process to which each row belongs."""
        return np.repeat(np.arange(len(self.orders)), [max(p, q + 1) for p, q in self.orders])

    @cached_property
    def heads(self) -> np.ndarray:
        """The row that holds each process itself."""
        return np.searchsorted(self.process, np.arange(len(self.orders)))

    @cached_property
    def links(self) -> np.ndarray:
        """The rows that each row draws on, as `kernels` describes."""
        size = len(self.process)
        after = np.where(np.diff(self.process, append=-1) == 0, np.arange(1, size + 1), size)
        return np.array([self.heads[self.process], after], dtype=float)

    @cached_property
    def select(self) -> np.ndarray:
        """The matrix that picks the processes out of the state."""
        return np.eye(len(self.process))[self.heads]

    @cached_property
    def _placements(self) -> tuple[np.ndarray, np.ndarray]:
        rows = np.eye(len(self.process))
        blocks = list(zip(self.heads, self.orders, strict=True))
        return (
            np.vstack([rows[head : head + p] for head, (p, _) in blocks]),
            np.vstack([rows[head + 1 : head + 1 + q] for head, (_, q) in blocks]),
        )

    def polynomials(self, params: Parameters) -> tuple[Operand, Operand]:
        """The vectors `ar` and `ma` of `kernels`."""
        ar, ma = np.zeros(len(self.process)), self.select.sum(axis=0)
        ar_rows, ma_rows = self._placements
        return (
            params.phi @ ar_rows if len(ar_rows) else ar,
            params.theta @ ma_rows + ma if len(ma_rows) else ma,
        )

    def matrices(self, ar: Operand, ma: Operand) -> tuple[Operand, Operand]:
        """A and Q."""
        head, after = self.links[:, :, None] == np.arange(len(self.process))
        same = self.process[:, None] == self.process
        return ar[:, None] * head + after, ma[:, None] * ma[None, :] * same


def log_densities(
    layout: Layout, params: Parameters, y: Tensor, X: Tensor, z: Tensor, engine: Engine
) -> Tensor:
    """Graph of each observed date's log density given the past, from a stationary start."""
    # An independent process needs no state, which saves most of the work. One state must remain.
    stateful = [j for j, order in enumerate(layout.orders) if any(order)] or [0]
    is_white = ~np.isin(range(len(layout.orders)), stateful)
    reduced = Layout(tuple(layout.orders[j] for j in stateful))
    size, heads, (head, after) = len(reduced.process), reduced.heads, reduced.links.astype(int)
    ar, ma = (pt.specify_shape(x, size) for x in reduced.polynomials(params))
    start, unit = STATIONARY_MOMENTS(ar, ma, reduced.links)
    start, unit = pt.specify_shape(start, (size, size)), pt.specify_shape(unit, size)
    lower = np.tril_indices(size)

    def advance(x: Tensor) -> Tensor:
        """A x, from the two entries in each row of A."""
        return (ar * x[head].T + (after < size) * x[after % size].T).T

    def step(y: Tensor, x: Tensor, z: Tensor, a: Tensor, triangle: Tensor) -> list[Tensor]:
        seen, scaled, P = ~pt.isnan(y), z * params.sd, symmetric(triangle, size)
        Z = scaled[stateful] / pt.sqrt(unit[heads])
        cross = (P[:, heads] * Z).sum(axis=1)
        variance = (cross[heads] * Z).sum() + (is_white * scaled**2).sum()
        error = pt.switch(seen, y, 0) - (x * params.beta).sum() - (Z * a[heads]).sum()
        gain = cross * pt.switch(seen, 1 / variance, 0)
        P = symmetric((P - gain[:, None] * cross)[lower], size)
        P = advance(advance(P).T) + ma[:, None] * ma * (head[:, None] == head)
        density = -(error**2 / variance + pt.log(2 * np.pi * variance)) / 2
        return [density, advance(a + gain * error), P[lower]]

    X = pt.specify_shape(X, (None, pt.get_vector_length(params.beta)))
    sequences = [y, X, pt.specify_shape(z, (None, len(layout.orders)))]
    states = [None, pt.zeros(size, dtype="float64"), start[lower]]
    return scan_by(engine, step, sequences, states)[0][pt.flatnonzero(~pt.isnan(y))]


def autocovariances(layout: Layout, params: Parameters, lags: Tensor) -> Tensor:
    """Graph of c(j, r) = cov(process j at t, process j at t + r), for r below `lags`."""
    ar, ma = layout.polynomials(params)
    start, variance = STATIONARY_MOMENTS(ar, ma, layout.links)
    correlations = AUTOCOVARIANCE(ar, start, lags, layout.links) / variance
    return layout.select @ correlations.T * params.sd[:, None] ** 2
