"""A bubble model pooled with a causal benchmark, by a weight that it has to earn out of sample.

    pool(t) = w model(t) + (1 - w) benchmark(t)

are one-step predictive densities, each from a fit to earlier dates (Geweke and Amisano 2011). The
weight is the mean of w given the product of pool(t), under a Beta(1, 3) prior.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from pmodels.bubbles.estimation.causal import benchmark, moving
from pmodels.bubbles.estimation.order import rows_needed
from pmodels.bubbles.forecasting.samplers import Proposal
from pmodels.bubbles.process.dynamics import Process, log_density
from pmodels.bubbles.process.sample import Sample

Refit = Callable[[int], Process]
"""The model's estimate from so many of the sample's first rows."""

_GRID = (np.arange(200) + 0.5) / 200
_LOG_PRIOR = 2 * np.log1p(-_GRID)
_FIRST_FIT, _GROWTH = 60, 1.25
_LONGEST_RECORD = 1000
_PATHS = 1000


@dataclass(frozen=True)
class Pool:
    """The model's `weight`, the number of past `forecasts` behind it, and the `benchmark`."""

    weight: float
    forecasts: int
    benchmark: str


def pool_weight(log_ratios: np.ndarray) -> tuple[float, int]:
    """The weight that the latest dates give, and how many of them have a ratio."""
    ratios = log_ratios[-_LONGEST_RECORD:]
    ratios = ratios[np.isfinite(ratios), None]
    score = _LOG_PRIOR + np.logaddexp(np.log(_GRID) + ratios, np.log1p(-_GRID)).sum(axis=0)
    return float(np.average(_GRID, weights=np.exp(score - score.max()))), len(ratios)


def past_log_ratios(
    sample: Sample, refit: Refit, order: int, *, trend: bool, origin: int | None = None
) -> np.ndarray:
    """log(model(t) / benchmark(t)) at the value that came, or NaN on a date with none.

    A value that repeats the last has none either: a density cannot score it.

    Both are fitted again whenever the sample has grown by a quarter, so no ratio changes when
    later rows are added. Dates that no weight from row `origin` on would use are left out.
    """
    ratios, scored = np.full(len(sample), np.nan), sample.scored(order) & moving(sample)
    earliest = (len(sample) if origin is None else origin) - _LONGEST_RECORD
    for known, stop in _windows(len(sample)):
        if stop <= earliest or not can_fit(sample[:known], order):
            continue
        later, rival = sample[:stop], benchmark(sample[:known], trend=trend)
        ours = log_predictive(refit(known), later, known, np.random.default_rng(known))
        with np.errstate(invalid="ignore", divide="ignore"):  # a series in logs may reach zero
            theirs = rival.terms(later, moving(later))[known:]
        ratios[known:stop] = np.where(scored[known:stop], ours - theirs, np.nan)
    return ratios


def can_fit(sample: Sample, order: int) -> bool:
    """Whether an early part of the sample is long enough, and moves enough."""
    moves = np.diff(sample.y)[sample.scored(order)[1:]]
    is_long = np.count_nonzero(moves) >= rows_needed(order + sample.exog.shape[1]) - order
    return bool(is_long and np.ptp(moves) > 0 and np.ptp(sample.exog, axis=0).all())


def log_predictive(
    process: Process, sample: Sample, first: int, rng: np.random.Generator
) -> np.ndarray:
    """The log density of each date from row `first` on, given the dates before it.

    It is the density of the shock that the date reveals, times the ratio of the stationary
    densities of the last `leads` values of u, after the date and before it.
    """
    f, leads = process.net(sample), len(process.psi)
    shocks = process.filter(f)[0][first - len(process.phi) - leads :]
    terms = log_density(shocks, process.nu, process.sigma)
    if not leads:
        return terms
    u = process.noncausal(f) / process.sigma
    proposal = Proposal(process.psi, process.nu, 1, _PATHS, rng)
    weights = [proposal.weigh(u[t - leads : t])[0] for t in range(first, len(u) + 1)]
    return terms + np.diff(np.logaddexp.reduce(weights, axis=1))


def _windows(rows: int) -> Iterator[tuple[int, int]]:
    known = _FIRST_FIT
    while known < rows:
        yield known, min(int(_GROWTH * known), rows)
        known = int(_GROWTH * known)
