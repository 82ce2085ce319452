"""Importance samplers for the future shocks, given the last s values of the noncausal component.

Everything here is in units of sigma. The observed u(T-s+1), ..., u(T) tie the last s shocks e to
the future shocks E by e = d - K E, so E has a density proportional to p(E) p(d - K E).

Lanne, Luoto and Saikkonen (2012) draw E from p. Inside a bubble they then never draw the one huge
future shock that would explain it, and call a crash certain. The pivot sampler also proposes
paths on which some e_i is drawn from p and some E_j is solved for, which finds that shock.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pmodels.bubbles.process.dynamics import lead_filter, lead_weights, log_density, memory

FEWEST_EFFECTIVE = 100
_KEPT_SHARE = 0.3
_BATCH_CELLS = 2_000_000
_MOST_BATCHES = 20


class Proposal:
    """Proposed paths of future shocks. One set serves any number of dates."""

    def __init__(
        self,
        psi: np.ndarray,
        nu: float,
        steps: int,
        size: int,
        rng: np.random.Generator,
        *,
        pivot: bool = True,
    ) -> None:
        s, length = len(psi), steps + memory(psi, nu)
        self.psi, self.nu = psi, nu
        self._ahead: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self.shocks = rng.standard_t(nu, (size, length))
        # Row i of K: the part of psi(1/L) u(T-s+1+i) that lies after T, in terms of E.
        weights = np.r_[np.zeros(s), lead_weights(psi, length)]
        future_u = np.array([weights[s - m : s - m + length] for m in range(s)])
        self.tie = np.array([psi[s - 1 - i :] @ future_u[: i + 1] for i in range(s)])

        chance = np.abs(self.tie) ** min(nu, 2.0)
        self.kept_share = _KEPT_SHARE if pivot and chance.any() else 1.0
        # Pivots too rare ever to be drawn are dropped: solving for them could overflow.
        chance[chance < 1e-12 * chance.max()] = 0.0
        chance *= (1 - self.kept_share) / (chance.sum() or 1.0)
        counts = rng.multinomial(size, np.r_[chance.ravel(), self.kept_share])
        self.row, self.column = np.divmod(np.repeat(np.arange(chance.size), counts[:-1]), length)
        self.pivoted = np.arange(len(self.row))
        self.pivot_shock = self.shocks[self.pivoted, self.column]
        self.shocks[self.pivoted, self.column] = 0.0
        self.implied = self.shocks @ self.tie.T

        # The sum over j of P_ij |K_ij| / p(E_j), but for the term of each path's own pivot.
        gain = chance * np.abs(self.tie)
        reciprocal = np.exp(-log_density(self.shocks, nu))
        reciprocal[self.pivoted, self.column] = 0.0
        with np.errstate(divide="ignore"):
            self.log_others = np.log(reciprocal @ gain.T)
            self.log_gain = np.log(gain[:, self.column].T)

    def weigh(self, recent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Given u(T-s+1), ..., u(T): each path's log weight, and each pivot's solution."""
        s = len(self.psi)
        known = np.array([recent[i] - self.psi[: s - 1 - i] @ recent[i + 1 :] for i in range(s)])
        past = known - self.implied
        solved = (past[self.pivoted, self.row] - self.pivot_shock) / self.tie[self.row, self.column]
        past[: len(solved)] -= solved[:, None] * self.tie.T[self.column]

        log_past = log_density(past, self.nu)
        log_sums = self.log_others.copy()
        own = self.log_gain - log_density(solved, self.nu)[:, None]
        log_sums[: len(solved)] = np.logaddexp(log_sums[: len(solved)], own)
        log_mixture = np.logaddexp.reduce(
            log_past + log_sums, axis=1, initial=np.log(self.kept_share)
        )
        return log_past.sum(axis=1) - log_mixture, solved

    def paths(self, solved: np.ndarray, steps: int | None = None) -> np.ndarray:
        """The first `steps` future shocks of every path, with the pivots filled in."""
        shocks = self.shocks[:, :steps].copy()
        inside = self.column < shocks.shape[1]
        shocks[self.pivoted[inside], self.column[inside]] = solved[inside]
        return shocks

    def next_values(self, solved: np.ndarray, steps: int) -> np.ndarray:
        """u(T+1), ..., u(T+steps) on every path."""
        if steps not in self._ahead:
            length = self.shocks.shape[1]
            c = np.r_[np.zeros(steps), lead_weights(self.psi, length)]
            weights = np.column_stack([c[steps - j :][:length] for j in range(steps)])
            self._ahead[steps] = self.shocks @ weights, weights[self.column]
        unpivoted, response = self._ahead[steps]
        values = unpivoted.copy()
        values[self.pivoted] += solved[:, None] * response
        return values


@dataclass(frozen=True)
class Future:
    """Draws of u(T+1), ..., with the sampler's effective size and its log density of the past u."""

    draws: np.ndarray
    effective_size: float
    log_evidence: float


def sample_future(
    psi: np.ndarray,
    nu: float,
    recent: np.ndarray,
    steps: int,
    draws: int,
    rng: np.random.Generator,
    *,
    pivot: bool = True,
) -> Future:
    """Draw u(T+1), ..., u(T+steps), proposing until the effective size is twice `draws`."""
    if len(psi) == 0:
        return Future(rng.standard_t(nu, (draws, steps)), np.inf, 0.0)
    wanted = max(2 * draws, FEWEST_EFFECTIVE)
    paths, log_weights = [], np.empty(0)
    for size in _batches(5 * wanted, steps + memory(psi, nu)):
        proposal = Proposal(psi, nu, steps, size, rng, pivot=pivot)
        log_weight, solved = proposal.weigh(recent)
        paths.append(lead_filter(psi, proposal.paths(solved))[:, :steps].copy())
        log_weights = np.r_[log_weights, log_weight]
        weights, effective_size = normalise(log_weights)
        if effective_size >= wanted:
            break
    # Systematic resampling adds less noise than independent draws would.
    positions = (np.arange(draws) + rng.random()) / draws
    chosen = np.searchsorted(np.cumsum(weights)[:-1], positions)
    log_evidence = np.logaddexp.reduce(log_weights) - np.log(len(weights))
    return Future(np.vstack(paths)[rng.permutation(chosen)], effective_size, log_evidence)


def normalise(log_weights: np.ndarray) -> tuple[np.ndarray, float]:
    """Weights that sum to one, and their effective sample size."""
    weights = np.exp(log_weights - log_weights.max())
    weights /= weights.sum()
    return weights, float(1 / (weights @ weights))


def affordable(size: int, length: int) -> int:
    """The number of paths, at most `size`, that one proposal may hold in memory."""
    return min(size, 4 * _BATCH_CELLS // length)


def _batches(size: int, length: int) -> Iterator[int]:
    for _ in range(_MOST_BATCHES):
        yield min(size, max(_BATCH_CELLS // length, 1))
