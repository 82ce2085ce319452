"""One run of NUTS, by nutpie or by PyMC. It gives the draws "u" and the sampler's statistics."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING
from warnings import catch_warnings, simplefilter

import numpy as np

from pmodels.core.inference.chains import DEEPEST_TREE, Columns, largest_rectangle
from pmodels.core.inference.modes import Mode
from pmodels.core.inference.settings import SamplerSettings
from qml.objective import Objective

if TYPE_CHECKING:
    import pymc as pm

Start = Callable[[int], np.ndarray]
"""A chain's first z, from a seed."""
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


def scattered(objective: Objective, mode: Mode) -> Start:
    """Starts that lie wider than the posterior, as far as its density allows."""
    lowest = objective.value(mode.centre) - 5 * len(mode.centre) - 10

    def start(seed: int) -> np.ndarray:
        z = np.random.default_rng(seed).standard_normal(len(mode.centre))
        widths = (1.5 / 2**halving for halving in range(30))
        return z * next(
            (w for w in widths if objective.value(mode.centre + mode.basis @ z * w) > lowest), 0
        )

    return start


def among(draws: np.ndarray, mode: Mode) -> Start:
    """Starts at earlier draws."""
    return lambda seed: np.linalg.solve(
        mode.basis, np.random.default_rng(seed).choice(draws) - mode.centre
    )


def run_nutpie(
    objective: Objective,
    mode: Mode,
    start: Start,
    settings: SamplerSettings,
    seed: int,
    depth: int = DEEPEST_TREE,
) -> Columns:
    """In the coordinates z of the mode. A trajectory has under 2^depth steps."""
    import nutpie
    import pyarrow

    from qml.nutpie_model import whitened_model

    trace = nutpie.sample(
        whitened_model(objective.evaluate, mode.centre, mode.basis, start, settings.threads),
        draws=settings.draws,
        tune=settings.tune,
        chains=settings.chains,
        cores=settings.cores,
        seed=seed,
        target_accept=settings.target_accept,
        maxdepth=depth,
        progress_bar=settings.progress,
        return_raw_trace=True,
    )
    chains = []
    for draws, statistics in zip(*trace.get_arrow_trace(), strict=True):
        if draws.num_rows > settings.tune:
            z = pyarrow.array(draws.column("z")).flatten().to_numpy().reshape(draws.num_rows, -1)
            columns = {"u": mode.centre + z @ mode.basis.T}
            for ours, theirs in _STATISTICS.items():
                columns[ours] = pyarrow.array(statistics.column(theirs)).to_numpy(False)
            chains.append({name: values[settings.tune :] for name, values in columns.items()})
    return largest_rectangle(chains)


def run_pymc(
    model: pm.Model, mode: Mode, start: Start, settings: SamplerSettings, seed: int
) -> Columns:
    """On the user's own graph, so `mode` must be in its coordinates x."""
    from qml.compat import group, pymc
    from qml.graph import FlatModel

    flat = FlatModel(model)
    starts = [mode.centre + mode.basis @ start(seed + chain) for chain in range(settings.chains)]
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
                initial_point=flat.point(mode.centre),
                compile_kwargs={"mode": mode_name},
            ),
            initvals=initvals,
            random_seed=seed,
            progressbar=settings.progress,
            compute_convergence_checks=False,
            idata_kwargs={"include_transformed": True},
        )
    posterior, statistics = group(trace, "posterior"), group(trace, "sample_stats")
    parts = [posterior[name].to_numpy() for name in flat.point(mode.centre)]
    x = np.concatenate([part.reshape(*part.shape[:2], -1) for part in parts], axis=2)
    return {"u": x} | {name: statistics[name].to_numpy() for name in _STATISTICS}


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
