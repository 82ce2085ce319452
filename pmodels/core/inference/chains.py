"""Draws as a posterior keeps them, and how the runs in several modes become one set."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

Columns = dict[str, np.ndarray]
DEEPEST_TREE = 10


@dataclass(frozen=True, eq=False)
class Chains:
    """Draws with the axes chain, draw and label, the sampler's statistics, and its warnings.

    If the draws come from several modes, the statistic "mode" says from which, and `modes` has a
    row for each: its "weight", the "weight_error", and by label the measures of its own whole run.
    """

    draws: np.ndarray
    labels: list[str]
    statistics: Columns
    warnings: tuple[str, ...] = ()
    modes: Columns = field(default_factory=dict)

    @property
    def mode(self) -> np.ndarray:
        """The mode of each draw, counted from the heaviest."""
        return self.statistics.get("mode", np.zeros(self.draws.shape[:2], dtype=int))

    @property
    def heaviest(self) -> np.ndarray:
        """The draws of the heaviest mode, in rows."""
        return self.draws[self.mode == self.mode.min()]

    def interrupted(self, chains: int, draws: int) -> "Chains":
        """With a warning that they fall short of so many."""
        kept = "{} chain(s) of {} draws are kept".format(*self.mode.shape)
        warning = f"Sampling was interrupted. {kept}, out of {chains} of {draws}."
        return replace(self, warnings=(warning,))


def joined(runs: Sequence[Columns]) -> Columns:
    """The same chains' runs, one after another."""
    return {name: np.concatenate([run[name] for run in runs], axis=1) for name in runs[0]}


def thinned(columns: Columns, count: int) -> Columns:
    """`count` evenly spaced draws of each chain. Each has the divergences up to the next."""
    kept = np.arange(count) * columns["diverging"].shape[1] // max(count, 1)
    diverging = np.logical_or.reduceat(columns["diverging"], kept, axis=1)
    return {name: x[:, kept] for name, x in columns.items()} | {"diverging": diverging}


def mixed(
    runs: Sequence[Columns], weights: np.ndarray, draws: int, rng: np.random.Generator
) -> Columns:
    """Chains that visit each run in proportion to its weight, at random times.

    They have `draws` draws, or as many as the runs can supply with no draw used twice.
    """
    chains = min(len(run["diverging"]) for run in runs)
    lengths = np.array([run["diverging"].shape[1] for run in runs])
    draws = int(min(draws, (lengths / np.maximum(weights, 1e-9)).min()))
    # Systematic sampling: each count is its expectation, rounded up or down.
    offsets = (rng.permutation(chains) + rng.random()) / chains
    edges = np.cumsum(weights)[:-1] * draws
    rows = []
    for chain, offset in enumerate(offsets):
        mode = rng.permutation(np.searchsorted(edges, np.arange(draws) + offset))
        parts = [
            thinned({name: x[chain, None] for name, x in run.items()}, int((mode == k).sum()))
            for k, run in enumerate(runs)
        ]
        order = np.argsort(np.argsort(mode, kind="stable"))
        row = {name: np.concatenate([part[name][0] for part in parts])[order] for name in runs[0]}
        rows.append(row | {"mode": mode})
    return {name: np.stack([row[name] for row in rows]) for name in rows[0]}


def largest_rectangle(chains: list[Columns]) -> Columns:
    """The chains of equal length that keep the most draws. Lengths differ after an interrupt."""
    lengths = [len(chain["u"]) for chain in chains]
    length = max(lengths, key=lambda n: n * sum(other >= n for other in lengths), default=0)
    if length < 4:
        raise KeyboardInterrupt("Sampling was interrupted during tuning, so there are no draws.")
    kept = [chain for chain in chains if len(chain["u"]) >= length]
    return {name: np.stack([chain[name][:length] for chain in kept]) for name in kept[0]}
