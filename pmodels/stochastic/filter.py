"""The Kalman filter twice over: a scan that defines it, and an Op that runs it.

The deviation u(t) = y(t) - x(t)' beta is a sum of independent stationary ARMA processes, each
multiplied by its own column of z. With s(t) their stacked state, driven by unit shocks,

    u(t) = Z(t)' s(t),    s(t+1) = A s(t) + shock(t+1),    var(shock) = Q,

and Z(t) holds z(t, j) times the factor that gives process j its stationary standard deviation.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pytensor
import pytensor.tensor as pt

from pmodels.core.ops import KernelOp
from pmodels.stochastic import kernels

kalman_op = KernelOp(
    kernels.kalman,
    inputs=(1, 2, 1, 1, 2, 1, 2),
    outputs=(1, 1, 2, 3),
    adjoint=kernels.kalman_adjoint,
    wrt=range(5),
    differentiable=2,
)
stationary_op = KernelOp(
    kernels.stationary,
    inputs=(1, 1, 2),
    outputs=(2, 1),
    adjoint=kernels.stationary_adjoint,
    wrt=(0, 1),
    differentiable=2,
)
autocovariance_op = KernelOp(
    kernels.autocovariance,
    inputs=(1, 2, 0, 2),
    outputs=(2,),
    adjoint=kernels.autocovariance_adjoint,
    wrt=(0, 1),
)


class Parameters(NamedTuple):
    """Four vectors, of numbers or of tensors. `phi` and `theta` run through the processes."""

    beta: Any
    phi: Any
    theta: Any
    sd: Any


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

    def polynomials(self, params: Parameters) -> tuple[Any, Any]:
        """The vectors `ar` and `ma` of `kernels`."""
        ar, ma = np.zeros(len(self.process)), self.select.sum(axis=0)
        ar_rows, ma_rows = self._placements
        return (
            params.phi @ ar_rows if len(ar_rows) else ar,
            params.theta @ ma_rows + ma if len(ma_rows) else ma,
        )

    def matrices(self, ar: Any, ma: Any) -> tuple[Any, Any]:
        """A and Q."""
        head, after = self.links[:, :, None] == np.arange(len(self.process))
        same = self.process[:, None] == self.process
        return ar[:, None] * head + after, ma[:, None] * ma[None, :] * same


def predict(
    layout: Layout, params: Parameters, u: Any, z: Any, observed: Any, engine: str
) -> tuple[Any, Any]:
    """Graphs of the mean and the variance of each u(t) given the past, from a stationary start."""
    ar, ma = map(pt.as_tensor, layout.polynomials(params))
    if engine == "scan":
        return _predict_by_scan(layout, ar, ma, params.sd, u, z, observed)
    start, variance = stationary_op(ar, ma, layout.links)
    loadings = (z * params.sd) @ layout.select / pt.sqrt(variance)
    return tuple(kalman_op(u, loadings, ar, ma, start, observed, layout.links)[:2])


def autocovariances(layout: Layout, params: Parameters, lags: Any) -> Any:
    """Graph of c(j, r) = cov(process j at t, process j at t + r), for r below `lags`."""
    ar, ma = layout.polynomials(params)
    start, variance = stationary_op(ar, ma, layout.links)
    correlations = autocovariance_op(ar, start, lags, layout.links) / variance
    return layout.select @ correlations.T * params.sd[:, None] ** 2


def _predict_by_scan(
    layout: Layout, ar: Any, ma: Any, sd: Any, u: Any, z: Any, observed: Any
) -> tuple[Any, Any]:
    def step(u: Any, Z: Any, observed: Any, a: Any, P: Any, A: Any, Q: Any) -> tuple[Any, ...]:
        mean, variance = Z @ a, Z @ P @ Z
        gain = observed * (P @ Z) / variance
        a, P = a + gain * (u - mean), P - pt.outer(gain, gain) * variance
        return mean, variance, A @ a, A @ P @ A.T + Q

    size = len(layout.process)
    A, Q = layout.matrices(ar, ma)
    start = pt.linalg.solve(np.eye(size**2) - pt.linalg.kron(A, A), Q.ravel()).reshape((size, size))
    loadings = (z * sd / pt.sqrt(pt.diagonal(start)[layout.heads])) @ layout.select
    mean, variance, _, _ = pytensor.scan(
        step,
        sequences=[u, loadings, observed],
        outputs_info=[None, None, pt.zeros(size), start],
        non_sequences=[A, Q],
        return_updates=False,
    )
    return mean, variance
