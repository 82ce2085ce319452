"""From a problem to its draws: find the modes, sample each, and mix them by their weights."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from pmodels.core.errors import InputError
from pmodels.core.inference import nuts
from pmodels.core.inference.chains import Chains
from pmodels.core.inference.density import Density
from pmodels.core.inference.diagnostics import Diagnosis
from pmodels.core.inference.estimation import unconstrained_starts
from pmodels.core.inference.mixture import Mixture
from pmodels.core.inference.modes import Mode, find_modes, laplace_weights, modes_from
from pmodels.core.inference.settings import SamplerSettings
from pmodels.core.limits import LIMITS
from pmodels.core.spec.charts import Chart
from pmodels.core.spec.problem import Problem

_SHORT_RUN = 1500  # iterations below which compiling costs more than it saves
_RIVAL_MASS = 0.01
_FEW_PARAMETERS, _PRIOR_STARTS = 8, 6  # in a small model, blind starts can find more modes
_MOST_DRAWS_PER_ESS = 50


def sample_posterior(
    problem: Problem, settings: SamplerSettings, rng: np.random.Generator
) -> tuple[Chains, dict[str, str]]:
    """The draws, and facts for the summary about how they were made."""
    density, modes, is_complete = _surveyed(problem, settings)
    if settings.sampler == "pymc":
        draw = _by_pymc(problem, density, modes[0], settings, rng)
        chains = _until_enough(draw, settings, density)
        sampled, facts = modes[:1], {}
    else:
        mixture = Mixture(density, modes, settings, rng)
        chains = _until_enough(mixture.draw, settings, density)
        sampled, facts = mixture.considered, mixture.facts()
    warnings = [*chains.warnings, *_unvisited(density, modes, sampled, chains)]
    if not is_complete:
        warnings.append(
            "The data leave the signs of so many loadings open that not every pattern of signs was "
            "searched, and modes may be missing. Give the loadings priors of one sign."
        )
    return replace(chains, warnings=tuple(warnings)), facts


def _surveyed(problem: Problem, settings: SamplerSettings) -> tuple[Density, list[Mode], bool]:
    """The density, with its charts unless its modes need none, and what `find_modes` gives."""
    if not problem.table.free:
        raise InputError("Every parameter is fixed, so there is nothing to sample.")
    graph, charts = problem.graph(), problem.charts()
    own = problem.starts()
    starts = unconstrained_starts(graph, own)
    if settings.adapts and graph.flat.size <= _FEW_PARAMETERS:
        starts += graph.spread_over_prior(_PRIOR_STARTS)
    if all(chart.may_idle for chart in charts):
        plain = sampling_density(problem, settings)
        modes, _ = find_modes(plain, starts)
        real = [x for x, weight in zip(modes, laplace_weights(modes), strict=True) if weight > 1e-9]
        seen = [
            (plain.constrain((), x.centre), plain.standard_errors((), x.centre, x.basis))
            for x in real
        ]
        if all(chart.is_idle(*mode) for chart in charts for mode in seen):
            return plain, modes, True
    far = [x for chart in charts for x in chart.far_starts(own[0]) if settings.adapts]
    starts += unconstrained_starts(graph, [x for x in far if not problem.table.violation(x)])
    density = sampling_density(problem, settings, charts)
    return density, *find_modes(density, starts)


def sampling_density(
    problem: Problem, settings: SamplerSettings, charts: Sequence[Chart] = ()
) -> Density:
    """The posterior on the back end that suits the run. It announces a compile."""
    is_long = settings.chains * (settings.draws + settings.tune) > _SHORT_RUN
    gains_from_numba = (is_long or settings.adapts) and not problem.likelihood.is_one_scan
    backend = "numba" if settings.backend == "auto" and gains_from_numba else settings.backend
    density = Density(problem, "auto" if settings.sampler == "pymc" else backend, charts)
    if settings.progress and backend == "numba" and not density.is_built:
        print("Compiling the model (slow only the first time on a machine)...", file=sys.stderr)
    return density


def _by_pymc(
    problem: Problem,
    density: Density,
    mode: Mode,
    settings: SamplerSettings,
    rng: np.random.Generator,
) -> Callable[[int], Chains]:
    """PyMC runs on the user's graph, which has no charts and no shares."""
    plain, table = Density(problem, "auto"), problem.table
    x = problem.graph().unconstrain(table.unflatten(density.constrain(mode.region, mode.centre)))
    own = modes_from(plain, (), [x], is_required=True)[0]
    start = nuts.scattered(plain.objective(()), own)

    def draw(draws: int) -> Chains:
        options = replace(settings, draws=draws), int(rng.integers(2**31))
        run = nuts.run_pymc(problem.pymc_model(), own, start, *options)
        chains = Chains(plain.constrain((), run.pop("u")), table.labels, run)
        is_short = chains.mode.shape != (settings.chains, draws)
        return chains.interrupted(settings.chains, draws) if is_short else chains

    return draw


def _until_enough(
    draw: Callable[[int], Chains], settings: SamplerSettings, density: Density
) -> Chains:
    """Longer and longer chains, until each parameter has `settings.ess` effective draws."""
    draws, wanted = settings.draws, settings.ess
    if wanted is None:
        return draw(draws)
    room = min(LIMITS["draws"], LIMITS["cells"] // len(density.table.labels) // settings.chains)
    most = min(room, max(_MOST_DRAWS_PER_ESS * wanted // settings.chains, 4 * draws))
    draws = max(draws, min(math.ceil(wanted / settings.chains), most))
    while not (chains := draw(draws)).warnings:
        sizes = Diagnosis(chains, density.table.fixed).table[["ess_bulk", "ess_tail"]]
        if (ess := sizes.fillna(0).min(axis=None)) >= wanted:
            break
        if draws >= most:
            short = (
                f"Sampling stopped at {chains.mode.size} draws, which are worth {ess:.0f} "
                f"independent ones and not the {wanted} that ess asks for."
            )
            return replace(chains, warnings=(short,))
        draws = min(math.ceil(draws * min(1.25 * wanted / max(ess, 1.0), 10)), most)
    return chains


def _unvisited(
    density: Density, modes: list[Mode], sampled: list[Mode], chains: Chains
) -> list[str]:
    """A warning, if real mass is in modes that have no sampler and lie outside the draws."""
    draws, missed = chains.draws.reshape(-1, chains.draws.shape[-1]), []
    for mode, weight in zip(modes, laplace_weights(modes), strict=True):
        if mode not in sampled:
            place = density.constrain(mode.region, mode.centre)
            unseen = np.flatnonzero((place < draws.min(axis=0)) | (place > draws.max(axis=0)))
            if where := [f"{chains.labels[i]} = {place[i]:.3g}" for i in unseen]:
                missed.append((weight, ", ".join(where[:4])))
    if (mass := sum(weight for weight, _ in missed)) <= _RIVAL_MASS:
        return []
    others = "another mode" if len(missed) == 1 else "another mode and some lighter ones"
    return [
        f"The posterior has {others}, with about {mass:.0%} of the mass, which the chains did not "
        f"visit: {missed[0][1]}."
    ]
