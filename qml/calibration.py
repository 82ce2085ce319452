"""Rescale posterior draws to the sandwich covariance, which holds under misspecification."""

from collections.abc import Callable
from functools import partial
from typing import get_args

import numpy as np
import xarray as xr

from qml.bartlett import bartlett_sum
from qml.compat import InferenceData, make_idata
from qml.compat import pymc as pm
from qml.covariance import check_hac_lags
from qml.errors import InputError, check_choice, warn
from qml.graph import FlatModel
from qml.objective import Objective
from qml.optimize import optimize
from qml.types import Backend, RobustCovType

_YARDSTICK_DRAWS = 200


def calibrate(
    model: pm.Model,
    idata: InferenceData,
    *,
    cov_type: RobustCovType = "sandwich",
    hac_lags: int | None = None,
    backend: Backend = "auto",
) -> InferenceData:
    """Posterior draws of a PyMC model, stretched about their mean to the sandwich covariance.

    In unconstrained space, let H be the likelihood's curvature at the posterior mode, P the
    prior's, and J the variance of the score. The draws' covariance, about (H + P)^-1, becomes
    about (H + P)^-1 (J + P) (H + P)^-1. That is the sandwich if the prior is weak, and it leaves
    the posterior as it is if the model is true (J = H).

    Parameters
    ----------
    idata
        Draws of every free variable, as `pm.sample` returns them. It is not changed.
    cov_type
        "sandwich", or "hac" (with `hac_lags` lags) if the scores are autocorrelated.

    Returns
    -------
    An object of the same kind, with the one group "posterior". Deterministics are recomputed.
    """
    check_choice("cov_type", cov_type, get_args(RobustCovType))
    hac_lags = check_hac_lags(cov_type, hac_lags)
    posterior = idata["posterior"]
    kept = [v.name for v in getattr(model, "deterministics", ()) if v.name in posterior]
    flat = FlatModel(model, kept)
    if absent := [name for name in flat.free_names if name not in posterior]:
        raise InputError(f"idata has no draws of {', '.join(absent)}. Is it this model's?")
    originals = {name: posterior[name].transpose("chain", "draw", ...) for name in flat.names}
    arrays = [originals[name].to_numpy() for name in flat.free_names]
    unconstrain, constrain = (
        flat.function(n, backend=backend) for n in ("unconstrain", "constrain")
    )
    indices = np.ndindex(arrays[0].shape[:2])
    draws = np.array([unconstrain(*(np.asarray(a[i]) for a in arrays))[0] for i in indices])

    free = np.ones(flat.size, dtype=bool)
    likelihood, density = (
        Objective(flat.function(name, backend=backend), flat.bounded, free)
        for name in ("likelihood", "posterior")
    )
    lags = hac_lags if cov_type == "hac" else 0
    stretched, widest = stretch(draws, likelihood, density, partial(bartlett_sum, lags=lags))
    stretched, warnings = pull_back(draws, stretched, density.value, widest)
    warn(warnings)
    columns = zip(*map(constrain, stretched), strict=True)
    variables = {
        name: original.copy(data=np.reshape(column, original.shape))
        for (name, original), column in zip(originals.items(), columns, strict=True)
    }
    return make_idata({"posterior": xr.Dataset(variables)})


def stretch(
    draws: np.ndarray,
    likelihood: Objective,
    posterior: Objective,
    score_variance: Callable[[np.ndarray], np.ndarray],
    *,
    least: float = 0.0,
) -> tuple[np.ndarray, float]:
    """Apply the map of `calibrate` to the free coordinates of unconstrained `draws`.

    `score_variance` turns the observations' scores into J. No direction's standard deviation is
    multiplied by less than `least`. The largest multiplier is returned after the draws.
    """
    if not np.isfinite(draws).all():
        raise InputError("Some draws are not finite, or lie on the edge of their range.")
    free = posterior.free
    centre = draws.mean(axis=0)
    mode = optimize(
        Objective(posterior.evaluate, posterior.bounded, np.ones_like(free)), centre, 1000
    ).x
    basis = posterior.whitening(mode)
    precision = posterior.derivatives(mode, basis)[0]
    hessian, scores = likelihood.derivatives(mode, basis)
    if len(scores) <= free.sum():
        raise InputError(
            f"{len(scores)} observation(s) are too few to estimate the variance of "
            f"{free.sum()} scores, so there is no sandwich to calibrate to."
        )
    regular = basis.shape[1] == free.sum() and np.isfinite(precision + hessian).all()
    if not regular or np.linalg.eigvalsh(precision).min() <= 0:
        raise InputError("The posterior has no regular mode, so it cannot be calibrated.")

    whiten = np.linalg.inv(np.linalg.cholesky(precision)).T
    excess = score_variance(scores - scores.mean(axis=0)) - hessian
    variances, vectors = np.linalg.eigh(np.eye(len(excess)) + whiten.T @ excess @ whiten)
    axes = basis[free] @ whiten @ vectors
    factors = np.sqrt(np.maximum(variances, least**2))
    stretched = draws.copy()
    coordinates = np.linalg.solve(axes, (draws - centre)[:, free].T)
    stretched[:, free] = centre[free] + (axes * factors @ coordinates).T
    return stretched, float(factors.max())


def pull_back(
    draws: np.ndarray,
    stretched: np.ndarray,
    log_density: Callable[[np.ndarray], float],
    widest: float,
) -> tuple[np.ndarray, list[str]]:
    """Move each stretched draw that went over a cliff back along its way. Also returns warnings.

    If the log-density were quadratic, a stretch by `widest` would multiply its fall from the mode
    by at most `widest` squared. Twice that fall marks a constraint, or a filter that explodes.
    """
    usual = [log_density(x) for x in draws[:: max(1, len(draws) // _YARDSTICK_DRAWS)]]
    fall = np.ptp(usual) + draws.shape[1]  # in many dimensions no draw is near the mode
    floor = max(usual) - 2 * max(widest, 1.0) ** 2 * fall
    kept, pulled = np.empty_like(draws), 0
    for i, (origin, target) in enumerate(zip(draws, stretched, strict=True)):
        for share in (1.0, 0.75, 0.5, 0.25, 0.0):
            kept[i] = origin + share * (target - origin)
            if log_density(kept[i]) > floor:
                break
        pulled += share < 1
    warning = (
        f"{pulled} of {len(draws)} stretched draws went where the model is undefined or unstable "
        "and were pulled back, so the calibrated intervals are too narrow on that side."
    )
    return kept, [warning] if pulled > 0.01 * len(draws) else []
