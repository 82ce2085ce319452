"""The state-space form at given parameters: filtering, smoothing and simulation on numbers."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from pmodels.stochastic import kernels
from pmodels.stochastic.diffuse import DiffuseStart
from pmodels.stochastic.layout import Layout, Parameters

Array = np.ndarray


class Filtered(NamedTuple):
    """One pass of the filter. `mean` and `variance` also hold in gaps."""

    mean: Array
    variance: Array
    innovations: Array  # zero in gaps
    precision: Array  # 1 / variance on the scored dates, and zero on the others
    states: Array  # E[s(t) | before t], with one row more than there are dates
    covs: Array
    gains: Array  # E[s(t) | up to t] = states(t) + gains(t) innovations(t)

    @property
    def loglik(self) -> Array:
        """Each date's term of the Gaussian log-likelihood, and zero where it is not scored."""
        seen = self.precision > 0
        constants = np.log(2 * np.pi * self.variance, out=np.zeros(len(seen)), where=seen)
        return -(constants + self.innovations**2 * self.precision) / 2


class StateSpace:
    """The processes behind u(t) = sum_j z(t, j) alpha(t, j). NaN in u marks a gap.

    `factors` are g(1), ..., g(T + 1). They follow from the past of the sample, so given the sample
    the model is linear. `diffuse` is needed if a process is a walk.
    """

    def __init__(
        self,
        layout: Layout,
        params: Parameters,
        z: Array,
        factors: Array | None = None,
        diffuse: DiffuseStart | None = None,
    ) -> None:
        self.layout, self.z, self._diffuse = layout, z, diffuse
        self.factors = np.ones(len(z) + 1) if factors is None else factors
        with np.errstate(all="ignore"):  # an estimate may lie on the edge
            self._system = system = layout.system(params)
        self.start = np.ascontiguousarray(layout.start(system))
        self.readout = layout.members * system.ma  # state to alpha
        self.loadings = z @ self.readout
        is_head = np.diff(layout.process, prepend=-1)
        self.packed = np.array([system.ar, system.ma, system.shocks, is_head])

    @cached_property
    def transition(self) -> Array:
        """A."""
        return np.array(self.layout.advance(self._system.ar, np.eye(len(self.start))), order="C")

    def autocovariances(self, lags: int) -> Array:
        """c(j, r) for r below `lags`."""
        cross = np.zeros((lags, len(self.start)))
        cross[0] = self.start @ self._system.ma
        return self.readout @ kernels.accumulate(self.transition, cross).T

    def filter(self, u: Array, *, is_diffuse: bool = True) -> Filtered:
        """One pass of the Kalman filter. Unless `is_diffuse`, the walks are zero before date 1."""
        gains, observed = np.zeros(self.loadings.shape), ~np.isnan(u)
        if self._diffuse and is_diffuse:
            gains[:, self.layout.heads[self.layout.walks]] = self._diffuse.gains
        scored = observed & ~gains.any(axis=1)
        mean, variance, states, covs = kernels.kalman(
            np.array(u), self.loadings, gains, self.factors, self.packed, self.start
        )
        precision = np.divide(1, variance, out=np.zeros(len(u)), where=scored)
        innovations = np.where(observed, u - mean, 0.0)
        return Filtered(mean, variance, innovations, precision, states, covs, gains)

    def moments(self, u: Array, *, smoothed: bool) -> tuple[Array, Array]:
        """Mean and variance of each alpha(t, j), given all of u or given u up to t."""
        mean, variance = self._smoothed(u) if smoothed else self._filtered(u)
        return mean, np.maximum(variance, 0.0)

    def draw(self, u: Array, rng: np.random.Generator, *, smoothed: bool) -> Array:
        """A draw of alpha given u, by the simulation smoother of Durbin and Koopman (2002).

        If `smoothed`, it is a joint draw of the whole path. Otherwise each date is a draw from that
        date's filtered distribution.
        """
        values, vectors = np.linalg.eigh(self.start)  # singular if an sd is zero
        sds = np.sqrt(np.maximum(self._system.shocks * self.factors[:-1, None], 0))
        shocks = sds * rng.standard_normal(sds.shape)
        shocks[0] = vectors @ (np.sqrt(np.maximum(values, 0)) * rng.standard_normal(len(values)))
        states = kernels.accumulate(self.transition, shocks)
        unexplained = u - np.sum(states * self.loadings, axis=1)
        return states @ self.readout.T + self.moments(unexplained, smoothed=smoothed)[0]

    def _filtered(self, u: Array) -> tuple[Array, Array]:
        run = self.filter(u)
        gains, cross = run.gains @ self.readout.T, self.readout @ run.covs[:-1]
        mean = run.states[:-1] @ self.readout.T + gains * run.innovations[:, None]
        with_u = np.einsum("tji,ti->tj", cross, self.loadings)
        variance = np.sum(cross * self.readout, axis=2)
        variance += gains * (gains * run.variance[:, None] - 2 * with_u)
        if self._diffuse:
            for moment in (mean, variance):
                moment[:, self.layout.walks] += np.where(self._diffuse.is_unknown, np.nan, 0)
        return mean, variance

    def _smoothed(self, u: Array) -> tuple[Array, Array]:
        """The walks' unknown starts are estimated by generalised least squares."""
        errors, mean, variance = self._smoothed_from_zero(u)
        if not self._diffuse:
            return mean, variance
        columns, effects = [], []
        for j in self.layout.walks:
            column, explained, _ = self._smoothed_from_zero(self.z[:, j] + 0 * u)
            columns.append(column)
            effects.append(np.eye(self.z.shape[1])[j] - explained)
        basis, root = np.linalg.qr(np.transpose(columns))
        spread = np.stack(effects, axis=-1) @ np.linalg.inv(root)
        return mean + spread @ (errors @ basis), variance + np.sum(spread**2, axis=-1)

    def _smoothed_from_zero(self, u: Array) -> tuple[Array, Array, Array]:
        """The standardised innovations, and the two moments."""
        run = self.filter(u, is_diffuse=False)
        score, information = kernels.look_back(
            self.transition, self.loadings, run.gains, run.innovations, run.precision
        )
        cross = self.readout @ run.covs[:-1]
        mean = run.states[:-1] @ self.readout.T + np.einsum("tji,ti->tj", cross, score)
        variance = np.sum(cross * (self.readout - cross @ information), axis=2)
        return run.innovations * np.sqrt(run.precision), mean, variance
