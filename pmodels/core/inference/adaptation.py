"""The sampling of one mode: a pilot, the run itself, and what to change if either goes badly."""

from __future__ import annotations

import math
import sys
from dataclasses import replace
from functools import cached_property

import numpy as np

from pmodels.core.inference import nuts
from pmodels.core.inference.chains import DEEPEST_TREE, Columns, thinned
from pmodels.core.inference.density import Density
from pmodels.core.inference.diagnostics import HIGHEST_R_HAT, LOWEST_ESS
from pmodels.core.inference.modes import Mode, refitted
from pmodels.core.inference.settings import SamplerSettings
from pmodels.core.inference.weights import log_mass
from qml.objective import Objective
from qml.staging import Staged

_ACCEPTANCES = (0.95, 0.99, 0.998)
_PILOT_DEPTHS = (6, 7, 8, DEEPEST_TREE)
_MOST_THINNING = 12
# Gradients for each draw that was asked for, over all runs: compiled ones, and those from Python.
_BUDGET, _PYTHON_BUDGET = 600, 120
_HOPELESS_CUT, _HOPELESS_DIVERGENT = 0.2, 0.02
_RARE = 0.005  # a share of divergences that one smaller step is expected to cure
_METRIC_DRAWS = 600


class ModeSampler:
    """NUTS on one part of a posterior. It keeps its latest run, and a record of what it changed.

    Attributes
    ----------
    peak, mode
        As the search found it, and with the centre and the metric that the draws have shown.
    run
        The draws "u", the same by label ("draws", once `draw` has run), and the statistics.
    failure
        Why it gave up during tuning, or "".
    """

    def __init__(
        self,
        density: Density,
        objective: Objective,
        mode: Mode,
        settings: SamplerSettings,
        rng: np.random.Generator,
    ) -> None:
        self.objective, self.peak, self.mode = objective, mode, mode
        self.run: Columns = {}
        self.failure, self.is_interrupted = "", False
        self._density, self._settings, self._rng = density, settings, rng
        self._acceptance, self._pilots, self._thinning = settings.target_accept, 0, 1
        self._drawn = 0  # the draws for which `run` was made

    @property
    def changes(self) -> list[str]:
        """What was done beyond the settings, in words."""
        done = {
            f"metric refitted in {self._pilots} pilot runs": self._pilots > 1,
            f"target_accept raised to {self._acceptance}": (
                self._acceptance > self._settings.target_accept
            ),
            f"run {self._thinning} times as long and thinned": self._thinning > 1,
        }
        return [words for words, is_done in done.items() if is_done]

    def warm_up(self) -> None:
        """Short runs, each with the metric that the last one shows, until one goes well.

        The first trajectories are cut short, so that a bad metric costs little.
        """
        tune = max(self._settings.tune // 5, 50)
        pilot = replace(self._settings, tune=tune, draws=3 * tune // 2, progress=False)
        for depth in _PILOT_DEPTHS:
            self._sample(pilot, depth)
            if self.is_interrupted:
                raise KeyboardInterrupt("Sampling was interrupted during tuning.")
            self._pilots += 1
            cut, divergent = (self.run["tree_depth"] >= depth).mean(), self.run["diverging"].mean()
            can_slow = bool(divergent) and self._slow_down(most=_ACCEPTANCES[1])
            if cut < 0.2 and (divergent <= _RARE or not can_slow):
                break
        if divergent > _HOPELESS_DIVERGENT:
            self.failure = (
                f"{divergent:.0%} of the transitions still diverged at target_accept="
                f"{self._acceptance}, so the density has a wall or a narrow neck"
            )
        elif cut > _HOPELESS_CUT:
            self.failure = (
                f"{cut:.0%} of the trajectories still had the greatest length with a refitted "
                "metric, so the density has a jump or a curved ridge"
            )

    def draw(self, draws: int, weight: float = 1.0) -> None:
        """A run that can supply `draws` draws a chain to a posterior of which it holds `weight`.

        It is repeated with a smaller step while it diverges, and for longer while it mixes badly.
        """
        if draws <= self._drawn:
            return
        settings, spent, self._drawn = self._settings, 0.0, draws
        tune = max(3 * settings.tune // 10, 100) if self._pilots else settings.tune
        while True:
            self._sample(replace(settings, draws=draws * self._thinning, tune=tune))
            if self.is_interrupted or not settings.adapts:
                return
            cost = self.run["n_steps"].mean() * self._thinning
            spent += cost
            affordable = (self._budget - spent) / cost
            if divergent := self.run["diverging"].mean():
                most = _ACCEPTANCES[1] if divergent > _RARE else 1.0  # the last step cures few
                if affordable < 2 or not self._slow_down(most):
                    return  # a longer run would only diverge more often
                self._announce(f"transitions diverged, with target_accept={self._acceptance}")
                continue
            wanted = math.ceil(self._thinning * self._shortfall(draws, weight))
            thinning = min(wanted, _MOST_THINNING, int(self._thinning * affordable))
            if thinning <= self._thinning:
                return
            if thinning >= 4 * self._thinning and self._acceptance > settings.target_accept:
                self._slow_down(most=_ACCEPTANCES[1])  # a far longer run meets rarer divergences
            self._thinning = thinning
            self._announce(f"the chains mixed slowly, {thinning} times as long")

    @cached_property
    def _budget(self) -> int:
        whole = self._density.objective(self.peak.region).evaluate
        is_compiled = isinstance(whole, Staged) and whole.workspace(self.peak.centre)
        return _BUDGET if is_compiled else _PYTHON_BUDGET

    def labelled(self) -> Columns:
        """The statistics of the latest run, and its "draws" by label."""
        if "draws" not in self.run:
            self.run["draws"] = self._density.constrain(self.mode.region, self.run["u"])
        return {name: x for name, x in self.run.items() if name != "u"}

    def log_mass(self) -> tuple[float, float]:
        """That of its part of the posterior, and the standard error."""
        return log_mass(self.objective, self.mode, self.run["u"], self.run["lp"], self._rng)

    def _sample(self, settings: SamplerSettings, depth: int = DEEPEST_TREE) -> None:
        start = self._refit() if self.run else nuts.scattered(self.objective, self.mode)
        settings = replace(settings, target_accept=self._acceptance)
        seed = int(self._rng.integers(2**31))
        try:
            run = nuts.run_nutpie(self.objective, self.mode, start, settings, seed, depth)
        except KeyboardInterrupt:
            if not self.run:
                raise
            self.is_interrupted = True
            return
        self.is_interrupted = run["lp"].shape != (settings.chains, settings.draws)
        if not (self.is_interrupted and self.run and run["lp"].size < self.run["lp"].size):
            self.run = run

    def _refit(self) -> nuts.Start:
        u = self.run["u"].reshape(-1, len(self.mode.centre))
        u = u[:: max(1, len(u) // max(_METRIC_DRAWS, 4 * u.shape[1]))]
        gradients = np.array([self.objective.value_and_gradient(x)[1] for x in u])
        self.mode = refitted(self.mode, u, gradients)
        return nuts.among(u, self.mode)

    def _slow_down(self, most: float = 1.0) -> bool:
        higher = [x for x in _ACCEPTANCES if self._acceptance < x <= most]
        self._acceptance = min(higher, default=self._acceptance)
        return bool(higher)

    def _shortfall(self, draws: int, weight: float) -> float:
        """How many times longer the run should be to pass with room to spare, or 1."""
        from qml.compat import convergence

        table, run = self._density.table, self.labelled()
        free = [i for i, label in enumerate(table.labels) if label not in table.fixed]
        measures = convergence((thinned(run, draws) if weight == 1 else run)["draws"][..., free])
        ess = np.nan_to_num(np.minimum(measures["ess_bulk"], measures["ess_tail"])).min()
        r_hat = np.nan_to_num(measures["r_hat"], nan=np.inf).max()
        if r_hat < HIGHEST_R_HAT and ess >= weight * LOWEST_ESS:
            return 1.0
        return float(np.clip(2.5 * LOWEST_ESS / max(ess, 1.0), 2, 6))

    def _announce(self, reason: str) -> None:
        if self._settings.progress:
            print(f"Sampling again because {reason}...", file=sys.stderr)
