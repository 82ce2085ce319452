"""NUTS on a model's graph, in coordinates that the curvature at the mode makes round."""

from __future__ import annotations

import logging
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal, TypedDict, get_args
from warnings import catch_warnings, simplefilter

import numpy as np

from pmodels.core.errors import InputError, check_choice, check_count
from pmodels.core.inference.estimation import unconstrained_starts
from pmodels.core.limits import check_size
from pmodels.core.spec.problem import Problem
from qml.objective import Objective
from qml.optimize import maximize
from qml.types import Backend

if TYPE_CHECKING:
    import pymc as pm

    from pmodels.core.spec.graph import Graph

Sampler = Literal["nutpie", "pymc"]
_SHORT_RUN = 1500  # iterations below which compiling costs more than it saves
_RIVAL_MASS = 0.01
# Each statistic's name in ArviZ and PyMC, and in nutpie.
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "lp": "logp",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "tree_depth": "depth",
    "acceptance_rate": "mean_tree_accept",
}
Run = tuple[np.ndarray, dict[str, np.ndarray]]


@dataclass(frozen=True)
class SamplerSettings:
    """The options of `Model.sample`."""

    draws: int
    chains: int
    tune: int
    target_accept: float
    cores: int | None
    sampler: Sampler
    backend: Backend
    progress: bool

    def __post_init__(self) -> None:
        check_size("draws", self.draws, "draws", 4)
        check_size("chains", self.chains, "chains", 1)
        check_size("tune", self.tune, "draws", 10)
        if self.cores is not None:
            check_count("cores", self.cores, 1)
        check_choice("sampler", self.sampler, get_args(Sampler))
        check_choice("backend", self.backend, get_args(Backend))
        if not 0 < self.target_accept < 1:
            raise InputError(f"target_accept must lie in (0, 1); got {self.target_accept!r}.")


class SampleOptions(TypedDict, total=False):
    """The same as keywords, for a model that passes them on to its parts."""

    chains: int
    tune: int
    target_accept: float
    cores: int | None
    sampler: Sampler
    backend: Backend
    progress: bool


@dataclass(frozen=True, eq=False)
class Chains:
    """Draws with the axes chain, draw and label, the sampler's statistics, and its warnings."""

    draws: np.ndarray
    labels: list[str]
    statistics: dict[str, np.ndarray]
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Mode:
    """A place to start from: x + basis z is about the posterior there if z is standard normal."""

    x: np.ndarray
    basis: np.ndarray
    mass: float = 1.0


def sample_posterior(
    problem: Problem, settings: SamplerSettings, rng: np.random.Generator
) -> Chains:
    """Sample about the heaviest mode, and warn if another one holds real mass."""
    graph = sampling_graph(problem, settings)
    modes = find_modes(graph.objective("posterior"), unconstrained_starts(graph, problem.starts()))
    chains = run_chains(problem, graph, modes[0], settings, rng)
    warnings = list(chains.warnings)
    draws = chains.draws.reshape(-1, chains.draws.shape[-1])
    for mode in modes[1:]:
        place = graph.constrain(mode.x)
        unseen = (place < draws.min(axis=0)) | (place > draws.max(axis=0))
        if mode.mass > _RIVAL_MASS and unseen.any():
            where = [f"{graph.table.labels[i]} = {place[i]:.3g}" for i in np.flatnonzero(unseen)]
            warnings.append(
                f"The posterior has another mode, with about {mode.mass:.0%} of the mass, which "
                f"the chains did not visit: {', '.join(where[:4])}."
            )
    return replace(chains, warnings=tuple(warnings))


def sampling_graph(problem: Problem, settings: SamplerSettings) -> Graph:
    """The model's graph on the back end that suits the run. It announces a compile."""
    if not problem.table.free:
        raise InputError("Every parameter is fixed, so there is nothing to sample.")
    is_long = settings.chains * (settings.draws + settings.tune) > _SHORT_RUN
    gains_from_numba = is_long and not problem.likelihood.is_one_scan
    backend = "numba" if settings.backend == "auto" and gains_from_numba else settings.backend
    graph = problem.graph("auto" if settings.sampler == "pymc" else backend)
    if settings.progress and backend == "numba" and not graph.flat.is_built("posterior", backend):
        print("Compiling the model (slow only the first time on a machine)...", file=sys.stderr)
    return graph


def find_modes(posterior: Objective, starts: list[np.ndarray]) -> list[Mode]:
    """The modes that `starts` lead to, heaviest first, with masses by Laplace's approximation."""
    # A start outside a prior's support moves to the middle of it.
    optima = maximize(posterior, [np.where(np.isfinite(x), x, 0.0) for x in starts], 1000)
    optima = [end for end in optima if end.value > optima[0].value - 30]
    bases = [posterior.whitening(end.x) for end in optima]
    bases = [basis if basis.shape[1] == len(basis) else np.eye(len(basis)) for basis in bases]
    logs = np.array([np.linalg.slogdet(basis)[1] for basis in bases]) + [e.value for e in optima]
    masses = np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()
    return [Mode(optima[i].x, bases[i], masses[i]) for i in np.argsort(-masses)]


def run_chains(
    problem: Problem, graph: Graph, mode: Mode, settings: SamplerSettings, rng: np.random.Generator
) -> Chains:
    """Run NUTS from points scattered about `mode`."""
    posterior = graph.objective("posterior")

    def scatter(seed: int) -> np.ndarray:
        z = np.random.default_rng(seed).standard_normal(len(mode.x))
        lowest = posterior.value(mode.x) - 5 * len(z) - 10
        widths = (1.5 / 2**halving for halving in range(30))
        return z * next(
            (w for w in widths if posterior.value(mode.x + mode.basis @ z * w) > lowest), 0
        )

    seed = int(rng.integers(2**31))
    if settings.sampler == "pymc":
        x, statistics = _run_pymc(problem.pymc_model(), mode, scatter, settings, seed)
    else:
        x, statistics = _run_nutpie(posterior, mode, scatter, settings, seed)
    warnings = []
    if x.shape[:2] != (settings.chains, settings.draws):
        warnings.append(
            f"Sampling was interrupted. {x.shape[0]} chain(s) of {x.shape[1]} draws are kept, out "
            f"of {settings.chains} of {settings.draws}."
        )
    draws = np.apply_along_axis(graph.constrain, -1, x)
    return Chains(draws, graph.table.labels, statistics, tuple(warnings))


def _run_nutpie(
    posterior: Objective,
    mode: Mode,
    scatter: Callable[[int], np.ndarray],
    settings: SamplerSettings,
    seed: int,
) -> Run:
    import nutpie
    import pyarrow

    from qml.nutpie_model import whitened_model

    threads = min(settings.chains, settings.cores or os.cpu_count() or 1)
    compiled = whitened_model(posterior.evaluate, mode.x, mode.basis, scatter, threads)
    trace = nutpie.sample(
        compiled,
        draws=settings.draws,
        tune=settings.tune,
        chains=settings.chains,
        cores=settings.cores,
        seed=seed,
        target_accept=settings.target_accept,
        progress_bar=settings.progress,
        return_raw_trace=True,
    )
    chains = []
    for draws, statistics in zip(*trace.get_arrow_trace(), strict=True):
        if draws.num_rows > settings.tune:
            z = pyarrow.array(draws.column("z")).flatten().to_numpy().reshape(-1, len(mode.x))
            columns = {"x": mode.x + z @ mode.basis.T}
            for ours, theirs in _STATISTICS.items():
                columns[ours] = pyarrow.array(statistics.column(theirs)).to_numpy(False)
            chains.append({name: values[settings.tune :] for name, values in columns.items()})
    kept = largest_rectangle(chains)
    return kept.pop("x"), kept


def largest_rectangle(chains: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """The chains of equal length that keep the most draws. Lengths differ after an interrupt."""
    lengths = [len(chain["x"]) for chain in chains]
    length = max(lengths, key=lambda n: n * sum(other >= n for other in lengths), default=0)
    if length < 4:
        raise KeyboardInterrupt("Sampling was interrupted during tuning, so there are no draws.")
    kept = [chain for chain in chains if len(chain["x"]) >= length]
    return {name: np.stack([chain[name][:length] for chain in kept]) for name in kept[0]}


def _run_pymc(
    model: pm.Model,
    mode: Mode,
    scatter: Callable[[int], np.ndarray],
    settings: SamplerSettings,
    seed: int,
) -> Run:
    from qml.compat import group, pymc
    from qml.graph import FlatModel

    flat = FlatModel(model)
    starts = [mode.x + mode.basis @ scatter(seed + chain) for chain in range(settings.chains)]
    constrain = flat.function("constrain", backend="numpy")
    initvals = [dict(zip(flat.names, map(np.array, constrain(x)), strict=True)) for x in starts]
    mode_name = "FAST_COMPILE" if settings.backend == "numpy" else "NUMBA"
    with model, _quiet_pymc():
        trace = pymc.sample(
            settings.draws,
            tune=settings.tune,
            chains=settings.chains,
            cores=settings.cores,
            step=pymc.NUTS(
                model.free_RVs,
                scaling=mode.basis @ mode.basis.T,
                is_cov=True,
                target_accept=settings.target_accept,
                initial_point=flat.point(mode.x),
                compile_kwargs={"mode": mode_name},
            ),
            initvals=initvals,
            random_seed=seed,
            progressbar=settings.progress,
            compute_convergence_checks=False,
            idata_kwargs={"include_transformed": True},
        )
    posterior, statistics = group(trace, "posterior"), group(trace, "sample_stats")
    parts = [posterior[name].to_numpy() for name in flat.point(mode.x)]
    x = np.concatenate([part.reshape(*part.shape[:2], -1) for part in parts], axis=2)
    return x, {name: statistics[name].to_numpy() for name in _STATISTICS}


@contextmanager
def _quiet_pymc() -> Iterator[None]:
    """`diagnose()` speaks for every sampler, and PyMC's small helper graphs need no compiler."""
    from qml.settings import no_compiler

    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with no_compiler(), catch_warnings():
            simplefilter("ignore", RuntimeWarning)
            yield
    finally:
        logger.setLevel(level)
