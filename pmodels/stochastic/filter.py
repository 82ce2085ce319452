"""The Kalman filter twice over: a scan that defines it, and an Op that runs it.

The deviation u(t) = y(t) - x(t)' beta is a sum of independent stationary ARMA processes, each
multiplied by its own column of z. With s(t) their stacked state, driven by unit shocks,

    u(t) = Z(t)' s(t),    s(t+1) = A s(t) + shock(t+1),    var(shock) = Q,

and Z(t) holds z(t, j) times the factor that gives process j its stationary standard deviation.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pytensor
import pytensor.tensor as pt

from pmodels.core.numerics.ops import KernelOp
from pmodels.stochastic import kernels
from qml.types import Operand, Tensor

DENSITIES = KernelOp(
    kernels.log_densities,
    inputs=(1, 1, 1, 1, 1, 2, 2, 2, 1),
    outputs=(1, 1, 2, 1, 1, 1, 2, 3),
    adjoint=kernels.log_densities_adjoint,
    wrt=range(5),
)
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


def densities_by_op(layout: Layout, params: Parameters, y: Tensor, X: Tensor, z: Tensor) -> Tensor:
    """Graph of each observed date's log density given the past, from a stationary start."""
    # An independent process needs no state, which saves most of the work. One state must remain.
    stateful = [j for j, order in enumerate(layout.orders) if any(order)] or [0]
    reduced = Layout(tuple(layout.orders[j] for j in stateful))
    heads = np.full(len(layout.orders), -1.0)
    heads[stateful] = reduced.heads
    ar, ma = reduced.polynomials(params)
    return DENSITIES(params.beta, ar, ma, params.sd, y, X, z, reduced.links, heads)[0]


def densities_by_scan(
    layout: Layout, params: Parameters, y: Tensor, X: Tensor, z: Tensor
) -> Tensor:
    """The same graph, step by step."""

    def step(
        u: Tensor, Z: Tensor, observed: Tensor, a: Tensor, P: Tensor, A: Tensor, Q: Tensor
    ) -> tuple[Tensor, ...]:
        error, variance = u - Z @ a, Z @ P @ Z
        gain = observed * (P @ Z) / variance
        a, P = a + gain * error, P - pt.outer(gain, gain) * variance
        density = -(error**2 / variance + pt.log(2 * np.pi * variance)) / 2
        return density, A @ a, A @ P @ A.T + Q

    size, observed = len(layout.process), ~pt.isnan(y)
    A, Q = layout.matrices(*map(pt.as_tensor, layout.polynomials(params)))
    start = pt.linalg.solve(np.eye(size**2) - pt.linalg.kron(A, A), Q.ravel()).reshape((size, size))
    loadings = (z * params.sd / pt.sqrt(pt.diagonal(start)[layout.heads])) @ layout.select
    densities, _, _ = pytensor.scan(
        step,
        sequences=[pt.where(observed, y, 0.0) - X @ params.beta, loadings, 1.0 * observed],
        outputs_info=[None, pt.zeros(size), start],
        non_sequences=[A, Q],
        return_updates=False,
    )
    return densities[observed]


def autocovariances(layout: Layout, params: Parameters, lags: Tensor) -> Tensor:
    """Graph of c(j, r) = cov(process j at t, process j at t + r), for r below `lags`."""
    ar, ma = layout.polynomials(params)
    start, variance = STATIONARY_MOMENTS(ar, ma, layout.links)
    correlations = AUTOCOVARIANCE(ar, start, lags, layout.links) / variance
    return layout.select @ correlations.T * params.sd[:, None] ** 2
