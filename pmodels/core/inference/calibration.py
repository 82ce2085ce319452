"""A model's posterior draws, stretched to the sandwich covariance."""

from collections.abc import Callable
from functools import partial
from typing import get_args

import numpy as np

from pmodels.core.errors import InputError, check_choice
from pmodels.core.inference.chains import Chains
from pmodels.core.numerics.long_run import long_run_sum
from pmodels.core.spec.problem import Problem
from qml.bartlett import bartlett_sum
from qml.calibration import pull_back, stretch
from qml.covariance import AUTOCORRELATED, check_hac_lags
from qml.types import RobustCovType

_COV_TYPES: tuple[RobustCovType, ...] = get_args(RobustCovType)
_FEW_DRAWS = 100


def calibrate_modes(
    problem: Problem, chains: Chains, cov_type: RobustCovType, hac_lags: int | None
) -> tuple[np.ndarray, list[str]]:
    """`calibrate_draws` within each mode. A lighter one that is not regular stays as it is."""
    draws, warnings = chains.draws.copy(), []
    for mode in np.unique(chains.mode):
        own = chains.mode == mode
        try:
            draws[own], found = calibrate_draws(problem, draws[own], cov_type, hac_lags)
        except InputError:
            if mode == chains.mode.min():
                raise
            found = [f"Mode {mode}, with {own.mean():.1%} of the draws, could not be calibrated."]
        warnings += found
    return draws, warnings


def calibrate_draws(
    problem: Problem, draws: np.ndarray, cov_type: RobustCovType, hac_lags: int | None
) -> tuple[np.ndarray, list[str]]:
    """The stretched draws, and any warnings about them.

    Slow blocks, such as cointegrating loadings, are asymptotically independent of the others and
    have persistent scores. So they are stretched apart, by a long-run variance, and never narrowed.
    """
    check_choice("cov_type", cov_type, _COV_TYPES)
    lags = check_hac_lags(cov_type, hac_lags)
    table, graph = problem.table, problem.graph()
    rows = draws.reshape(-1, draws.shape[-1])
    x = np.array([graph.unconstrain(table.unflatten(row)) for row in rows])
    slow = graph.coordinates(*problem.slow_blocks)
    regular: Callable[[np.ndarray], np.ndarray] = partial(
        bartlett_sum, lags=lags if cov_type == "hac" else 0
    )

    stretched, widest = x.copy(), 1.0
    for free, variance, least in ((~slow, regular, 0.0), (slow, long_run_sum, 1.0)):
        if free.any():
            objectives = graph.objective("likelihood", free), graph.objective("posterior", free)
            moved, factor = stretch(x, *objectives, variance, least=least)
            stretched[:, free], widest = moved[:, free], max(widest, factor)

    posterior = graph.objective("posterior")

    def log_density(point: np.ndarray) -> float:
        is_outside = table.violation(table.unflatten(graph.constrain(point)))
        return -np.inf if is_outside else posterior.value(point)

    kept, warnings = pull_back(x, stretched, log_density, widest)
    natural = np.array([graph.constrain(point) for point in kept])
    if not np.isfinite(natural).all():
        raise InputError(
            "The stretched draws are not finite, so this posterior cannot be calibrated."
        )
    return natural.reshape(draws.shape), warnings


def still_narrow(problem: Problem, chains: Chains) -> list[str]:
    """The labels that a HAC calibration would widen much more than the sandwich does."""
    few = chains.heaviest[:: max(1, len(chains.heaviest) // _FEW_DRAWS)]
    plain, hac = (calibrate_draws(problem, few, x, None)[0].std(axis=0) for x in _COV_TYPES)
    table = problem.table
    wider = [x for x, a, b in zip(table.labels, plain, hac, strict=True) if b > AUTOCORRELATED * a]
    return [x for x in wider if x in table.shown and x not in table.fixed]
