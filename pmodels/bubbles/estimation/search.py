"""The search for the likelihood's optima, from every allocation of roots to lags and leads.

Second moments fix the roots of psi(x) phi(x), but not which of them look forward. Each allocation
has an optimum of its own, and a single start ends at whichever is nearest.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from pmodels.bubbles.estimation.objectives import NU_MAX, coefficients_at, coordinates_of
from pmodels.bubbles.estimation.optimizer import optimize
from pmodels.bubbles.process.dynamics import Process, inverse_roots
from pmodels.bubbles.process.kernels import is_invertible
from pmodels.bubbles.process.sample import Sample

NO_TREND = {"beta": 0.0, "delta": 0.0}
_LARGEST_ROOT = 0.97


@dataclass(frozen=True)
class Optimum:
    """Where one start ended. It has not `converged` if that is an edge of the parameter space."""

    process: Process
    loglik: float
    converged: bool


def find_optima(
    sample: Sample,
    lags: int,
    leads: int,
    *,
    scored: np.ndarray | None = None,
    fixed: Mapping[str, np.ndarray | float] | None = None,
) -> list[Optimum]:
    """The distinct local optima, best first. `fixed` holds whole fields of `Process`.

    If a start that did not converge ended higher than them all, it comes last. `scored` narrows the
    dates that count.
    """
    scored = sample.scored(lags + leads) if scored is None else scored
    surface = _Surface(sample, scored, lags, leads, fixed or {})
    found = [surface.optimize(start) for start in surface.starts()]
    # The best optimum knows the roots better than least squares did.
    best = max(found, key=lambda optimum: optimum.loglik).process
    roots = np.r_[inverse_roots(best.phi), inverse_roots(best.psi)]
    for phi, psi in allocations(roots, leads):
        found.append(surface.optimize(replace(best, phi=phi, psi=psi)))

    distinct: list[Optimum] = []
    found.sort(key=lambda optimum: -optimum.loglik)
    for optimum in found:
        is_new = all(distance(optimum.process, kept.process) > 0.05 for kept in distinct)
        if optimum.converged and is_new:
            distinct.append(optimum)
    if not distinct or found[0].loglik > distinct[0].loglik + 0.01:
        distinct.append(found[0])
    return [surface.in_data_units(optimum) for optimum in distinct]


def distance(one: Process, other: Process) -> float:
    """The largest difference between the lag and lead coefficients of two processes."""
    return float(np.abs(np.r_[one.phi - other.phi, one.psi - other.psi]).max(initial=0.0))


def typical_step(y: np.ndarray) -> float:
    """A scale of the series' changes that a few extreme ones do not move."""
    steps = np.abs(np.diff(y))
    return float(np.median(steps[steps > 0]))


def autoregressive_roots(y: np.ndarray, order: int) -> np.ndarray:
    """The inverse roots of a least-squares autoregression."""
    windows = np.lib.stride_tricks.sliding_window_view(y - y.mean(), order + 1)[:, ::-1]
    return inverse_roots(np.linalg.lstsq(windows[:, 1:], windows[:, 0])[0])


def allocations(roots: np.ndarray, leads: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """(phi, psi) for each way to give `leads` of the inverse roots to the lead polynomial.

    A conjugate pair that is split becomes its real part on both sides.
    """
    roots = roots * (_LARGEST_ROOT / np.maximum(np.abs(roots), _LARGEST_ROOT))
    seen = set()
    for chosen in combinations(range(len(roots)), leads):
        sides = np.delete(roots, chosen), roots[list(chosen)]
        phi, psi = (_polynomial(side) for side in sides)
        key = tuple(np.r_[phi, psi].round(8))
        if key not in seen:
            seen.add(key)
            yield phi, psi


def _polynomial(roots: np.ndarray) -> np.ndarray:
    product = np.ones(1)
    for root in roots:
        product = np.convolve(product, [1.0, -(root if root.conjugate() in roots else root.real)])
    return -product[1:].real


class _Surface:
    """The likelihood of the standardised data, which the optimiser works on."""

    def __init__(
        self, sample: Sample, scored: np.ndarray, lags: int, leads: int, fixed: Mapping[str, Any]
    ) -> None:
        y, exog = sample.y, sample.exog
        self.lags, self.leads, self.count = lags, leads, int(scored.sum())
        self.centre, self.unit = float(np.median(y)), typical_step(y)
        self.exog_unit = np.array([typical_step(column) for column in exog.T])
        # Centring the regressors would change what a fixed constant means.
        self.exog_centre = exog.mean(axis=0) * ("const" not in fixed)
        self.y = (y - self.centre) / self.unit
        self.exog = np.ascontiguousarray((exog - self.exog_centre) / self.exog_unit)
        self.data = self.y, self.exog, scored / self.count, lags, leads

        units = {"sigma": self.unit, "const": self.unit, "delta": self.unit}
        units["gamma"] = self.unit / self.exog_unit
        self.fixed = {
            name: (value - self.centre * (name == "const")) / units.get(name, 1.0)
            for name, value in fixed.items()
        }
        steps = {"phi": [1.0] * lags, "psi": [1.0] * leads, "sigma": [1.0], "nu": [0.5]}
        steps |= {"const": [10 + self.y.std()], "beta": [1.0], "delta": [0.5]}
        steps["gamma"] = [1.0] * exog.shape[1]
        self.scales = np.array([x * (name not in fixed) for name in steps for x in steps[name]])

    def starts(self) -> Iterator[Process]:
        """Every allocation of the roots of the series less a line, less a mean, and differenced."""
        from scipy.ndimage import uniform_filter1d

        n, order = len(self.y), self.lags + self.leads
        if self.fixed.get("beta") == 0:
            gamma = np.linalg.lstsq(self.exog, self.y - self.y.mean())[0]
        else:
            gamma = np.linalg.lstsq(np.diff(self.exog, axis=0), np.diff(self.y))[0]
        f = self.y - self.exog @ self.fixed.get("gamma", gamma)
        slope = self.fixed.get("delta", np.polyfit(np.arange(n), f, 1)[0])
        line = slope * np.arange(n) + np.median(f - slope * np.arange(n))
        guesses = [(autoregressive_roots(f - line, order), line[0], 0.02)]
        if self.fixed.get("beta") != 0:
            smooth = uniform_filter1d(f, 41)
            guesses.append((autoregressive_roots(f - smooth, order), smooth[0], 0.4))
        if order:
            # Differences hide one persistent root, which the trend may or may not account for.
            rest = autoregressive_roots(np.diff(f), order - 1)
            guesses += [(np.r_[0.85, rest], f[0], 0.4), (np.r_[0.4, rest], f[0], 1.0)]
            # The trend's shock can mask a lag's root, so try moderate ones as well.
            guesses.append((np.r_[0.85, np.full(order - 1, 0.3)], f[0], 0.6))
        for roots, const, beta in guesses:
            for phi, psi in allocations(roots, self.leads):
                yield Process(phi, psi, 1.0, 4.0, const, beta, slope, gamma)

    def optimize(self, start: Process) -> Optimum:
        p = replace(start, **self.fixed)
        if "beta" not in self.fixed:
            while not is_invertible(np.array(p.phi), np.array(p.psi), 1.2 * p.beta):
                p = replace(p, beta=0.8 * p.beta)
        tail = np.sqrt(max(1 / p.nu - 1 / NU_MAX, 0.0 if "nu" in self.fixed else 0.01))
        root_beta = np.sqrt(p.beta if "beta" in self.fixed else max(p.beta, 1e-4))
        x = np.r_[coordinates_of(p.phi), coordinates_of(p.psi), np.log(p.sigma), tail, p.const]
        x = np.r_[x, root_beta, p.delta, p.gamma]
        x, value, converged = optimize(x, self.scales, self.data, False)

        k = self.lags + self.leads
        phi, psi = coefficients_at(x[: self.lags]), coefficients_at(x[self.lags : k])
        sigma, nu = np.exp(x[k]), 1 / (1 / NU_MAX + x[k + 1] ** 2)
        process = Process(phi, psi, sigma, nu, x[k + 2], x[k + 3] ** 2, x[k + 4], x[k + 5 :])
        return Optimum(process, self.count * (value - np.log(self.unit)), converged)

    def in_data_units(self, optimum: Optimum) -> Optimum:
        p = optimum.process
        gamma = p.gamma * self.unit / self.exog_unit
        const = self.centre + self.unit * p.const - self.exog_centre @ gamma
        sigma, delta = p.sigma * self.unit, p.delta * self.unit
        process = replace(p, sigma=sigma, const=const, delta=delta, gamma=gamma)
        return replace(optimum, process=process)
