"""A posterior as a mixture: a sampler for each mode, and the weights that join their draws."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pmodels.core.inference.adaptation import ModeSampler
from pmodels.core.inference.chains import Chains, mixed, thinned
from pmodels.core.inference.density import Density
from pmodels.core.inference.modes import Mode, laplace_weights
from pmodels.core.inference.partition import part_of
from pmodels.core.inference.settings import SamplerSettings
from pmodels.core.inference.weights import shares
from qml.objective import Objective

_PILOTED_MASS = 2e-4  # by Laplace's approximation, which can be ten times too low
_REAL_MASS = 0.005
_JOINED = 0.005  # the mean share of one mode at the draws of another
_MOST_MODES = 8
# Chains go on up to so many gradients for each draw. An easy posterior takes about ten.
_BUDGET, _BUDGET_WITH_ESS = 70, 600
_LEAST_SHARE, _SPARE = 1 / 3, 0.08  # of the draws, for a mode; its weight may yet change


class Mixture:
    """The modes with real mass, tuned and ready to draw.

    Attributes
    ----------
    considered
        The modes that are sampled, and those that a pilot showed to be too light.
    """

    def __init__(
        self,
        density: Density,
        modes: list[Mode],
        settings: SamplerSettings,
        rng: np.random.Generator,
    ) -> None:
        self._density, self._settings, self._rng = density, settings, rng
        weights = laplace_weights(modes)
        least = _PILOTED_MASS if settings.adapts else _REAL_MASS
        self.considered = modes[: min(max(1, int((weights > least).sum())), _MOST_MODES)]
        self._samplers = [
            ModeSampler(density, self._part(mode, self.considered), mode, settings, rng)
            for mode in self.considered
        ]
        self._weights, self._left_out = laplace_weights(self.considered), 0.0
        self._errors = np.zeros_like(self._weights)
        if settings.adapts:
            for sampler in self._samplers:
                sampler.warm_up()
            self._weigh()
            self._keep_separate_heavy_modes()
            # nutpie's run would mostly be lost here, since such posteriors often diverge.
            for sampler in self._samplers:
                sampler.divides |= len(self._samplers) > 1

    def draw(self, draws: int) -> Chains:
        """Chains of that length, or shorter ones with a warning that says why."""
        failure = next((x.failure for x in self._samplers if x.failure), "")
        while not (failure or self._is_interrupted):
            # A light mode gets more than its share, since it is diagnosed and weighed by itself.
            lengths = np.ceil(draws * np.clip(self._weights + _SPARE, _LEAST_SHARE, 1)).clip(4)
            self._run(lengths.astype(int).tolist(), draws)
            self._weigh()
            if all(x.run["lp"].shape[1] >= w * draws for x, w in self._pairs()):
                break
        chains = self._combined(draws)
        if failure:
            stopped = (
                f"Sampling stopped during tuning: {failure}. These {chains.mode.size} draws are "
                "from a pilot run, and are no posterior. Fix a parameter that the data do not "
                "determine, or give it a tighter prior. adapt=False samples regardless."
            )
            return replace(chains, warnings=(stopped,))
        return chains.interrupted(self._settings.chains, draws) if self._is_interrupted else chains

    def facts(self) -> dict[str, str]:
        """For the summary."""
        facts, is_one = {}, len(self._samplers) == 1
        if not is_one:
            weights = ", ".join(f"{weight:.1%}" for weight in self._weights)
            facts["Modes"] = f"{len(self._samplers)}, with {weights} of the mass"
        if self._left_out >= 5e-4:
            left_out = f"{self._left_out:.1%} in lighter ones may be left out"
            facts["Modes"] = f"{facts.get('Modes', '1')}; {left_out}"
        changes = ["steps divided where they would diverge"] * self._samplers[0].divides
        changes += [
            ("" if is_one else f"in mode {k}, ") + ", ".join(sampler.changes)
            for k, sampler in enumerate(self._samplers)
            if sampler.changes
        ]
        return facts | ({"Adapted": "; ".join(changes)} if changes else {})

    @property
    def _is_interrupted(self) -> bool:
        return any(sampler.is_interrupted for sampler in self._samplers)

    def _run(self, lengths: list[int], draws: int) -> None:
        """Each mode's own length first. Then those that mix badly share what budget is left."""
        for sampler, length in zip(self._samplers, lengths, strict=True):
            if not self._is_interrupted:
                sampler.draw(length)
        budget = draws * (_BUDGET if self._settings.ess is None else _BUDGET_WITH_ESS)
        for (sampler, weight), length in zip(self._pairs(), lengths, strict=True):
            if self._settings.adapts and not self._is_interrupted:
                sampler.prolong(length, weight, budget - sum(x.spent for x in self._samplers))

    def _pairs(self) -> list[tuple[ModeSampler, float]]:
        return list(zip(self._samplers, self._weights, strict=True))

    def _part(self, mode: Mode, modes: list[Mode]) -> Objective:
        return part_of(self._density.objective(mode.region), mode, modes)

    def _weigh(self) -> None:
        if len(self._samplers) == 1:
            self._weights, self._errors = np.ones(1), np.zeros(1)
            return
        if not all(sampler.run for sampler in self._samplers):
            raise KeyboardInterrupt("Sampling was interrupted before each mode had any draws.")
        weights, errors = shares([sampler.log_mass() for sampler in self._samplers])
        order = np.argsort(-weights)
        self._samplers = [self._samplers[k] for k in order]
        self._weights, self._errors = weights[order], errors[order]

    def _keep_separate_heavy_modes(self) -> None:
        """The others lose their shares of the space, so that chains may pass into them."""
        kept: dict[ModeSampler, float] = {}
        for sampler, weight in self._pairs():
            if host := next((x for x in kept if self._are_joined(x, sampler)), None):
                kept[host] += weight
            elif weight > _REAL_MASS:
                kept[sampler] = weight
            else:
                self._left_out += weight
        peaks = [sampler.peak for sampler in kept]
        for sampler in kept:
            sampler.objective = self._part(sampler.peak, peaks)
        self._samplers, self._errors = list(kept), np.zeros(len(kept))
        self._weights = np.array(list(kept.values())) / sum(kept.values())

    def _are_joined(self, heavy: ModeSampler, light: ModeSampler) -> bool:
        """Whether the heavier one's chains press on their border, and so would cross it often."""
        if heavy.peak.region != light.peak.region:
            return False
        whole, draws = self._density.objective(heavy.peak.region), np.concatenate(heavy.run["u"])
        beyond = [np.exp(light.objective.value(u) - whole.value(u)) for u in draws]
        return bool(np.mean(beyond) > _JOINED)

    def _combined(self, draws: int) -> Chains:
        from qml.compat import convergence

        runs, labels = [x.labelled() for x in self._samplers], self._density.table.labels
        if len(runs) == 1:
            columns = thinned(runs[0], min(draws, runs[0]["lp"].shape[1]))
            return Chains(columns.pop("draws"), labels, columns)
        columns = mixed(runs, self._weights, draws, self._rng)
        measures = [convergence(run["draws"]) for run in runs]
        modes = {name: np.array([x[name] for x in measures]) for name in measures[0]}
        modes |= {"weight": self._weights, "weight_error": self._errors}
        modes["mean"] = np.array([run["draws"].mean(axis=(0, 1)) for run in runs])
        return Chains(columns.pop("draws"), labels, columns, modes=modes)
