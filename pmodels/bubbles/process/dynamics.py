"""One MARST process, given its parameters: its components, its simulator and its continuation.

    f(t) = mu(t) + z(t),  psi(1/L) phi(L) z(t) = eps(t),  mu(t+1) = delta + mu(t) + beta eps(t-s)

The noncausal component is u = phi(L) z. MAR is the case beta = delta = 0.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import gammaln

from pmodels.bubbles.process.kernels import marst_filter, shock_polynomial
from pmodels.bubbles.process.sample import Sample

LONGEST_MEMORY = 2000


@dataclass(frozen=True, eq=False)
class Process:
    """The parameters of a MARST process. `const` is mu(1); `gamma` weighs the regressors."""

    phi: np.ndarray
    psi: np.ndarray
    sigma: float
    nu: float
    const: float = 0.0
    beta: float = 0.0
    delta: float = 0.0
    gamma: np.ndarray = field(default_factory=lambda: np.empty(0))

    @classmethod
    def of(cls, values: Mapping[str, np.ndarray]) -> Self:
        """From a model's blocks of parameters."""
        fields: dict[str, Any] = {
            name: np.array(x, dtype=float) if np.ndim(x) else float(x) for name, x in values.items()
        }
        return cls(**fields)

    @classmethod
    def from_labels(cls, params: pd.Series) -> Self:
        """From a result's `params`."""
        vectors = {x: params[params.index.str.startswith(f"{x}[")] for x in ("phi", "psi", "gamma")}
        return cls.of(vectors | {label: x for label, x in params.items() if "[" not in label})

    def net(self, sample: Sample) -> np.ndarray:
        """f: the series less its regressors' part."""
        return sample.y - sample.exog @ self.gamma

    def shocks(self, sample: Sample, scored: np.ndarray) -> np.ndarray:
        """The shocks that the `scored` dates reveal."""
        return self.filter(self.net(sample))[0][scored[len(self.phi) + len(self.psi) :]]

    def filter(self, f: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The shocks and the trend mu(1), ..., mu(T+1) of a series net of its regressors."""
        f, phi, psi = (np.array(x, dtype=float) for x in (f, self.phi, self.psi))
        return marst_filter(f, phi, psi, float(self.const), float(self.beta), float(self.delta))

    def noncausal(self, f: np.ndarray) -> np.ndarray:
        """u(t) = phi(L) (f(t) - mu(t)), which is missing on the first r dates."""
        u = np.convolve(f - self.filter(f)[1][:-1], np.r_[1.0, -self.phi])[: len(f)]
        u[: len(self.phi)] = np.nan
        return u

    def dated_noncausal(self, sample: Sample, size: int) -> np.ndarray:
        """u on the `size` rows of the data, and NaN where it would rest on a missing value."""
        return sample.spread(self.noncausal(self.net(sample)), size, sample.run > len(self.phi))

    def extend(self, f: np.ndarray, future: np.ndarray) -> np.ndarray:
        """The paths of f(T+1), ... that follow from paths of u(T+1), ..., one in each row."""
        r, s, (paths, steps) = len(self.phi), len(self.psi), future.shape
        trend = self.filter(f)[1]
        last_z, last_u = (f - trend[:-1])[len(f) - r :], self.noncausal(f)[len(f) - s :]
        z = np.hstack([np.tile(last_z, (paths, 1)), future])
        u = np.hstack([np.tile(last_u, (paths, 1)), future])
        mu = np.full((paths, steps + 1), trend[-1])
        for t in range(steps):
            z[:, r + t] += z[:, t : r + t] @ self.phi[::-1]
            shock = u[:, t] - u[:, t + 1 : t + s + 1] @ self.psi
            mu[:, t + 1] = self.delta + mu[:, t] + self.beta * shock
        return mu[:, :-1] + z[:, r:]

    def noncausal_ahead(self, f: np.ndarray, paths: np.ndarray) -> np.ndarray:
        """The inverse of `extend`: the paths of u that go with any paths of f."""
        from scipy.signal import lfilter

        # f is linear in u, with the same response to each of its dates.
        a, lag = shock_polynomial(self.phi, self.psi), np.r_[1.0, -self.phi]
        feedback = np.r_[1.0, self.beta * a] - np.r_[0.0, 1.0, np.zeros(len(a) - 1)]
        surprise = paths - self.extend(f, np.zeros((1, paths.shape[1])))
        return lfilter(np.convolve(lag, [1.0, -1.0]), feedback, surprise)

    def simulate(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """A path of length n. Both ends are padded, so that z is stationary throughout."""
        from scipy.signal import lfilter

        r, s = len(self.phi), len(self.psi)
        before, after = memory(self.phi, self.nu), memory(self.psi, self.nu)
        shocks = self.sigma * rng.standard_t(self.nu, before + n + after)
        u = lead_filter(self.psi, shocks)
        z = lfilter([1.0], np.r_[1.0, -self.phi], u)[before : before + n]
        # As in the filter, the trend takes no shock on the first r + s dates.
        steps = np.full(n, self.delta, dtype=float)
        steps[r + s :] += self.beta * shocks[before + r :][: max(n - r - s, 0)]
        return self.const + np.cumsum(steps) - steps + z


def log_density(shocks: np.ndarray, nu: float, sigma: float = 1.0) -> np.ndarray:
    """The log density of sigma times a Student-t variable."""
    constant = gammaln((nu + 1) / 2) - gammaln(nu / 2) - np.log(np.pi * nu) / 2 - np.log(sigma)
    return constant - (nu + 1) / 2 * np.log1p((shocks / sigma) ** 2 / nu)


def lead_filter(psi: np.ndarray, shocks: np.ndarray) -> np.ndarray:
    """Solve psi(1/L) u = shocks backwards along the last axis, from zeros after its end."""
    from scipy.signal import lfilter

    return lfilter([1.0], np.r_[1.0, -psi], shocks[..., ::-1])[..., ::-1]


def lead_weights(psi: np.ndarray, n: int) -> np.ndarray:
    """c_0, ..., c_(n-1) in u(t) = sum of c_j eps(t+j)."""
    return lead_filter(psi, np.r_[np.zeros(n - 1), 1.0])[::-1]


def inverse_roots(coefficients: np.ndarray) -> np.ndarray:
    """The reciprocals of the roots of 1 - c_1 x - ... - c_k x^k."""
    return np.roots(np.r_[1.0, -coefficients])


def memory(coefficients: np.ndarray, nu: float) -> int:
    """The number of shocks that carry all but 1e-4 of an autoregression's dispersion."""
    radius = np.abs(inverse_roots(coefficients)).max(initial=0.0)
    if radius == 0:
        return len(coefficients)
    steps = np.log(1e-4) / (min(nu, 2.0) * np.log(min(radius, 1 - 1e-12)))
    return int(min(np.ceil(steps) + 2 * len(coefficients), LONGEST_MEMORY))
