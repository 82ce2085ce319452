"""The sampling of one mode: a pilot, the run itself, and what to change if either goes badly."""

from __future__ import annotations

import sys
from dataclasses import replace

import numpy as np

from pmodels.core.inference import nuts
from pmodels.core.inference.chains import DEEPEST_TREE, Columns, joined, thinned
from pmodels.core.inference.density import Density
from pmodels.core.inference.diagnostics import HIGHEST_R_HAT, LOWEST_ESS
from pmodels.core.inference.modes import Mode, refitted
from pmodels.core.inference.orbits import HALVINGS
from pmodels.core.inference.settings import SamplerSettings
from pmodels.core.inference.walnuts import Walnuts
from pmodels.core.inference.weights import log_mass
from qml.objective import Objective

_PILOT_DEPTHS = (6, 7, 8, DEEPEST_TREE)
_HOPELESS_CUT, _HOPELESS_DIVERGENT = 0.2, 0.02
_METRIC_DRAWS = 600
_ROOM = 1.25  # for effective draws, since mixing the modes changes their count a little


class ModeSampler:
    """NUTS on one part of a posterior. It keeps its run, and a record of what it changed.

    nutpie goes first. Walnuts takes over if transitions diverge, or to make the chains longer.

    Attributes
    ----------
    peak, mode
        As the search found it, and with the centre and the metric that the draws have shown.
    run
        The draws "u", the same by label ("draws", once `draw` has run), and the statistics.
    failure
        Why it gave up during tuning, or "".
    divides
        Whether the next run is by Walnuts.
    spent
        The gradients that a chain has taken since the pilots.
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
        self.failure, self.is_interrupted, self.divides = "", False, False
        self._density, self._settings, self._rng = density, settings, rng
        self._pilots, self._thinning = 0, 1.0
        self._is_pilot, self.spent = True, 0.0
        self._walnuts: Walnuts | None = None

    @property
    def changes(self) -> list[str]:
        """What was done beyond the settings, in words."""
        done = {
            f"metric refitted in {self._pilots} pilot runs": self._pilots > 1,
            f"run {self._thinning:.2g} times as long and thinned": self._thinning > 1,
        }
        return [words for words, is_done in done.items() if is_done]

    def warm_up(self) -> None:
        """Short runs, each with the metric that the last one shows, until one goes well.

        The first trajectories are cut short, so that a bad metric costs little.
        """
        tune = max(self._settings.tune // 5, 50)
        pilot = replace(self._settings, tune=tune, draws=3 * tune // 2, progress=False)
        for depth in _PILOT_DEPTHS:
            self._start(pilot, depth)
            if self.is_interrupted:
                raise KeyboardInterrupt("Sampling was interrupted during tuning.")
            self._pilots += 1
            cut, divergent = (self.run["tree_depth"] >= depth).mean(), self.run["diverging"].mean()
            could_divide, self.divides = not self.divides, self.divides or bool(divergent)
            if cut < _HOPELESS_CUT and (divergent <= _HOPELESS_DIVERGENT or not could_divide):
                break
        if divergent > _HOPELESS_DIVERGENT:
            self.failure = (
                f"{divergent:.0%} of the transitions still diverged with steps divided by up to "
                f"{2**HALVINGS}, so the density has a wall or is very rough"
            )
        elif cut > _HOPELESS_CUT:
            self.failure = (
                f"{cut:.0%} of the trajectories still had the greatest length with a refitted "
                "metric, so the density has a jump or a curved ridge"
            )

    def draw(self, draws: int) -> None:
        """Make the run that long at least. If it diverges, it starts again with divided steps."""
        settings = self._settings
        if not settings.adapts:
            if self._length < draws:
                self._start(replace(settings, draws=draws))
            return
        if self._is_pilot:
            self._is_pilot, self.spent = False, 0.0
            settings = replace(settings, draws=draws, tune=max(3 * settings.tune // 10, 100))
            self._start(settings)
            if self.run["diverging"].any() and not (self.divides or self.is_interrupted):
                self._announce("Transitions diverged. Sampling again, with steps that divide")
                self.divides = True
                self._start(settings)
        elif self._length < draws:
            self._extend(draws - self._length)

    def prolong(self, draws: int, weight: float, gradients: float) -> None:
        """Go on while it mixes too badly to supply that `weight` of `draws` draws a chain.

        It stops before a chain has taken so many more `gradients`.
        """
        budget = self.spent + gradients
        while not self.is_interrupted:
            affordable = (budget - self.spent) / self.run["n_steps"].mean()
            if affordable < self._length / 5 or not (wanted := self._shortfall(draws, weight)):
                return
            if self._thinning == 1:
                self._announce("Drawing more, until the chains agree")
            self._extend(int(min(wanted * self._length, affordable)))
            self._thinning = self._length / draws

    @property
    def _length(self) -> int:
        return self.run["lp"].shape[1] if self.run else 0

    def labelled(self) -> Columns:
        """The statistics of the latest run, and its "draws" by label."""
        if "draws" not in self.run:
            self.run["draws"] = self._density.constrain(self.mode.region, self.run["u"])
        return {name: x for name, x in self.run.items() if name != "u"}

    def log_mass(self) -> tuple[float, float]:
        """That of its part of the posterior, and the standard error."""
        return log_mass(self.objective, self.mode, self.run["u"], self.run["lp"], self._rng)

    def _start(self, settings: SamplerSettings, depth: int = DEEPEST_TREE) -> None:
        """A new run, which takes the place of the last one unless it is cut shorter than that."""
        try:
            if self.divides:
                run = self._retuned(depth).draw(settings.draws, settings.progress)
            else:
                start = self._refit() if self.run else nuts.scattered(self.objective, self.mode)
                seed = int(self._rng.integers(2**31))
                run = nuts.run_nutpie(self.objective, self.mode, start, settings, seed, depth)
        except KeyboardInterrupt:
            if not self.run:
                raise
            self.is_interrupted = True
            return
        self.is_interrupted = run["lp"].shape != (settings.chains, settings.draws)
        self.spent += run["n_steps"].sum(axis=1).mean()
        if not (self.is_interrupted and self.run and run["lp"].size < self.run["lp"].size):
            self.run = run

    def _extend(self, draws: int) -> None:
        try:
            more = (self._walnuts or self._retuned()).draw(draws, self._settings.progress)
        except KeyboardInterrupt:
            self.is_interrupted = True
            return
        self.is_interrupted = more["lp"].shape[1] < draws
        self.spent += more["n_steps"].sum(axis=1).mean()
        if "draws" in self.run:
            more["draws"] = self._density.constrain(self.mode.region, more["u"])
        self.run = joined([self.run, more])

    def _retuned(self, depth: int = DEEPEST_TREE) -> Walnuts:
        """Chains that go on from the run's last draws, with the metric that it shows."""
        self._refit()
        places = self.run["u"][:, -1]
        self._walnuts = Walnuts(self.objective, self.mode, places, self._settings, self._rng, depth)
        self.spent += self._walnuts.tune()
        return self._walnuts

    def _refit(self) -> nuts.Start:
        u = self.run["u"].reshape(-1, len(self.mode.centre))
        u = u[:: max(1, len(u) // max(_METRIC_DRAWS, 4 * u.shape[1]))]
        gradients = np.array([self.objective.value_and_gradient(x)[1] for x in u])
        self.mode = refitted(self.mode, u, gradients)
        return nuts.among(u, self.mode)

    def _shortfall(self, draws: int, weight: float) -> float:
        """By what share of its length the run should grow to pass, or 0."""
        from qml.compat import convergence

        table, run = self._density.table, self.labelled()
        free = [i for i, label in enumerate(table.labels) if label not in table.fixed]
        measures = convergence((thinned(run, draws) if weight == 1 else run)["draws"][..., free])
        ess = np.nan_to_num(np.minimum(measures["ess_bulk"], measures["ess_tail"])).min()
        r_hat = np.nan_to_num(measures["r_hat"], nan=np.inf).max()
        needed = weight * min(_ROOM * LOWEST_ESS, self._settings.ess or np.inf)
        if round(r_hat, 3) < HIGHEST_R_HAT and ess >= needed:  # as printed, too
            return 0.0
        return float(np.clip(1.6 * needed / max(ess, 1.0) - 1, 0.5, 3))

    def _announce(self, words: str) -> None:
        if self._settings.progress:
            print(f"{words}...", file=sys.stderr)
