"""The processes as one state, at parameters that are numbers or tensors.

An ARMA process is theta(L) w(t), for an autoregression w. Its block of the state holds w(t) and
enough of its lags, so the block's stationary covariance is the Toeplitz matrix of w's
autocovariances, and only its first row has a shock. A random walk is a block of one row.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pytensor.tensor as pt

from pmodels.stochastic.processes import Order
from qml.types import Operand


class Parameters(NamedTuple):
    """Four vectors, of numbers or of tensors. `phi` and `theta` run through the processes."""

    beta: Operand
    phi: Operand
    theta: Operand
    sd: Operand

    @classmethod
    def among(cls, params: Mapping[str, Operand]) -> Self:
        """Those in all of a model's parameters."""
        return cls(*(params[name] for name in cls._fields))


class System(NamedTuple):
    """Vectors with an element for each row of the state.

    A block's process is ma' s(t). Its first row is ar' s(t - 1) plus a shock whose variance is in
    `shocks`, and its other rows shift down. `autocov` are the autocovariances of w.
    """

    ar: Operand
    ma: Operand
    autocov: Operand
    shocks: Operand


@dataclass(frozen=True)
class Layout:
    """Where each process lies in the state. The last process is the error."""

    orders: tuple[Order, ...]

    @cached_property
    def process(self) -> np.ndarray:
        """The process to which each row belongs."""
        return np.repeat(np.arange(len(self.orders)), [x.size for x in self.orders])

    @cached_property
    def heads(self) -> np.ndarray:
        """The first row of each block."""
        return np.searchsorted(self.process, np.arange(len(self.orders)))

    @cached_property
    def walks(self) -> np.ndarray:
        """The processes that are random walks."""
        return np.flatnonzero([x.is_walk for x in self.orders])

    @cached_property
    def members(self) -> np.ndarray:
        """Marks, for each process, the rows of its block."""
        return (self.process == np.arange(len(self.orders))[:, None]).astype(float)

    def system(self, params: Parameters) -> System:
        """The state's law at these parameters."""
        blocks, p, q = [], 0, 0
        for j, order in enumerate(self.orders):
            phi, theta = params.phi[p : p + order.p], params.theta[q : q + order.q]
            blocks.append(_block(order, phi, theta, params.sd[j : j + 1] ** 2))
            p, q = p + order.p, q + order.q
        return System(*map(_join, zip(*blocks, strict=True)))

    def start(self, system: System) -> Operand:
        """The covariance of the first state. A walk's is that of one step."""
        rows, same = np.arange(len(self.process)), self.process[:, None] == self.process
        lags = np.abs(rows[:, None] - rows) * same
        return system.autocov[self.heads[self.process] + lags] * same

    def advance(self, ar: Operand, x: Operand) -> Operand:
        """A x, for the transition matrix A and a vector or a matrix x."""
        rows = []
        for head, order in zip(self.heads.tolist(), self.orders, strict=True):
            own = slice(head, head + order.size)
            rows.append((ar[own] * x[own].T).sum(axis=-1)[None])
            rows += [x[head : own.stop - 1]] * (order.size > 1)
        return _join(rows)


def _block(order: Order, phi: Operand, theta: Operand, variance: Operand) -> System:
    """`variance` has one element: the stationary variance, or that of a walk's step."""
    p, q, size = order.p, order.q, order.size
    if not p + q:
        return System(np.full(1, float(order.is_walk)), np.ones(1), variance, variance)
    # Durbin-Levinson in reverse gives the best predictor from each smaller number of lags.
    predictors, unexplained = [phi], 1.0
    for m in range(p - 1, -1, -1):
        partial, rest = predictors[0][m], predictors[0][:m]
        share = (1 - partial) * (1 + partial)
        unexplained = unexplained * share
        if m:
            predictors.insert(0, (rest + partial * rest[::-1]) / share)
    rho = np.ones(1)
    for lag in range(1, size):
        used = min(lag, p)
        latest = (predictors[used - 1] * rho[::-1][:used]).sum()[None] if p else np.zeros(1)
        rho = _join([rho, latest])

    ma = _join([np.ones(1), *[theta] * (q > 0), np.zeros(size - q - 1)])
    if q:
        toeplitz = rho[np.abs(np.arange(size)[:, None] - np.arange(size))]
        variance = variance / (ma[:, None] * toeplitz * ma).sum()
    ar = _join([*[phi] * (p > 0), np.zeros(size - p)])
    return System(ar, ma, variance * rho, _join([variance * unexplained, np.zeros(size - 1)]))


def _join(parts: Sequence[Operand]) -> Operand:
    """End to end, as an array unless a part is a tensor."""
    if all(isinstance(x, np.ndarray) for x in parts):
        return np.concatenate(parts)
    return pt.concatenate([x for x in parts if not isinstance(x, np.ndarray) or x.size])
