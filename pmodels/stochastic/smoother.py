"""The state-space form at given parameters: filtering, smoothing and simulation on numbers."""

from typing import NamedTuple

import numpy as np

from pmodels.core.numerics.ops import kernel
from pmodels.stochastic.filter import (
    AUTOCOVARIANCE,
    KALMAN,
    STATIONARY_MOMENTS,
    Layout,
    Parameters,
)

Array = np.ndarray


class Filtered(NamedTuple):
    """One pass of the filter. All but `innovations` and `precision` also hold in gaps."""

    mean: Array
    variance: Array
    innovations: Array  # zero in gaps
    precision: Array  # 1 / variance, and zero in gaps
    states: Array  # E[s(t) | before t], with one row more than there are dates
    covs: Array
    gains: Array  # E[s(t) | up to t] = states(t) + gains(t) innovations(t)

    @property
    def loglik(self) -> Array:
        """Each date's term of the Gaussian log-likelihood, and zero in gaps."""
        seen = self.precision > 0
        constants = np.log(2 * np.pi * self.variance, out=np.zeros(len(seen)), where=seen)
        return -(constants + self.innovations**2 * self.precision) / 2


class StateSpace:
    """The processes behind u(t) = sum_j z(t, j) alpha(t, j). NaN in u marks a gap."""

    def __init__(self, layout: Layout, params: Parameters, z: Array) -> None:
        self.layout, self.z = layout, z
        self.ar, self.ma = layout.polynomials(params)
        self.transition, _ = layout.matrices(self.ar, self.ma)
        self.start, variance = STATIONARY_MOMENTS.run(self.ar, self.ma, layout.links)
        self.readout = params.sd[:, None] * layout.select / np.sqrt(variance)  # state to alpha
        self.loadings = z @ self.readout

    def autocovariances(self, lags: int) -> Array:
        """c(j, r) for r below `lags`."""
        by_row = AUTOCOVARIANCE.run(self.ar, self.start, lags, self.layout.links)[0]
        return self.readout**2 @ by_row.T

    def filter(self, u: Array) -> Filtered:
        """One pass of the Kalman filter, from the stationary distribution."""
        observed = ~np.isnan(u)
        mean, variance, states, covs = KALMAN.run(
            u, self.loadings, np.zeros(len(u)), self.ar, self.ma, self.start, self.layout.links
        )
        precision = np.divide(1, variance, out=np.zeros(len(u)), where=observed)
        gains = np.einsum("tik,tk->ti", covs[:-1], self.loadings * precision[:, None])
        innovations = np.where(observed, u - mean, 0.0)
        return Filtered(mean, variance, innovations, precision, states, covs, gains)

    def moments(self, u: Array, *, smoothed: bool) -> tuple[Array, Array]:
        """Mean and variance of each alpha(t, j), given all of u or given u up to t."""
        run = self.filter(u)
        states, covs = run.states[:-1], run.covs[:-1]
        if smoothed:
            score, information = self._look_back(run)
        else:
            weighted = self.loadings * run.precision[:, None]
            score = weighted * run.innovations[:, None]
            information = weighted[:, :, None] * self.loadings[:, None, :]
        cross = self.readout @ covs
        mean = states @ self.readout.T + np.einsum("tji,ti->tj", cross, score)
        variance = np.sum(cross * (self.readout - cross @ information), axis=2)
        return mean, np.maximum(variance, 0.0)

    def draw(self, u: Array, rng: np.random.Generator, *, smoothed: bool) -> Array:
        """A draw of alpha given u, by the simulation smoother of Durbin and Koopman (2002).

        If `smoothed`, it is a joint draw of the whole path. Otherwise each date is a draw from that
        date's filtered distribution.
        """
        states = self.simulate(len(u), rng)
        unexplained = u - np.sum(states * self.loadings, axis=1)
        return states @ self.readout.T + self.moments(unexplained, smoothed=smoothed)[0]

    def simulate(self, n: int, rng: np.random.Generator) -> Array:
        """The states of n dates, from the stationary distribution."""
        values, vectors = np.linalg.eigh(self.start)  # singular if an AR or MA coefficient is zero
        shocks = rng.standard_normal((n, len(self.readout)))[:, self.layout.process] * self.ma
        shocks[0] = vectors @ (np.sqrt(np.maximum(values, 0)) * rng.standard_normal(len(values)))
        return _accumulate(self.transition, np.ascontiguousarray(shocks))

    def extend(self, run: Filtered, shocks: Array) -> Array:
        """Paths of u over the last dates, which `run` took as observed, from the dates before them.

        `shocks` are their standardised innovations, with a row for each path. The filter's gains do
        not depend on u, so here it runs in reverse: from innovations to data.
        """
        first = len(self.z) - shocks.shape[1]
        paths = shocks * np.sqrt(run.variance[first:])
        states = np.tile(run.states[first], (len(paths), 1))
        for step, t in enumerate(range(first, len(self.z))):
            updated = states + paths[:, step, None] * run.gains[t]
            paths[:, step] += states @ self.loadings[t]
            states = updated @ self.transition.T
        return paths

    def _look_back(self, run: Filtered) -> tuple[Array, Array]:
        return _backward(self.transition, self.loadings, run.gains, run.innovations, run.precision)


@kernel
def _accumulate(transition: Array, states: Array) -> Array:
    """Turn shocks into states, in place."""
    for t in range(1, len(states)):
        for i in range(len(transition)):
            for k in range(len(transition)):
                states[t, i] += transition[i, k] * states[t - 1, k]
    return states


@kernel
def _backward(
    transition: Array, loadings: Array, gains: Array, innovations: Array, precision: Array
) -> tuple[Array, Array]:
    """The smoother's r(t) = Z v / F + L' r(t+1) and N(t) = Z Z' / F + L' N(t+1) L."""
    n, size = loadings.shape
    score, information = np.zeros((n + 1, size)), np.zeros((n + 1, size, size))
    step, carried = np.zeros((size, size)), np.zeros((size, size))
    for t in range(n - 1, -1, -1):
        for i in range(size):
            gain = 0.0
            for k in range(size):
                gain += transition[i, k] * gains[t, k]
            for k in range(size):
                step[i, k] = transition[i, k] - gain * loadings[t, k]
        for i in range(size):
            score[t, i] = loadings[t, i] * innovations[t] * precision[t]
            for k in range(size):
                score[t, i] += step[k, i] * score[t + 1, k]
                carried[i, k] = 0.0
                for j in range(size):
                    carried[i, k] += information[t + 1, i, j] * step[j, k]
        for i in range(size):
            for k in range(size):
                information[t, i, k] = loadings[t, i] * loadings[t, k] * precision[t]
                for j in range(size):
                    information[t, i, k] += step[j, i] * carried[j, k]
    return score[:n], information[:n]
