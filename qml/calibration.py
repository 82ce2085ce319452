"""Rescale posterior draws to the sandwich covariance."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import get_args

import numpy as np
import xarray as xr
from scipy.special import ndtri, stdtrit

from qml.compat import InferenceData, make_idata
from qml.compat import pymc as pm
from qml.covariance import check_hac_lags
from qml.errors import InputError, check_choice, listed, warn
from qml.familiar import familiar
from qml.graph import FlatModel, initial_point
from qml.kinks import has_kinks
from qml.likelihood import Likelihood
from qml.objective import Objective
from qml.optimize import optimize
from qml.screening import screen, shapes_explained
from qml.types import Backend, RobustCovType, Units

_YARDSTICK_DRAWS = 200
_NORMAL, _FAR_FROM_NORMAL = 1.5, 3.0  # ratios of the draws' sd to that which the mode implies
_IRREGULAR = "The posterior has no regular mode, so it cannot be calibrated."
_REMEDY = "As it stands the posterior cannot be calibrated; it is right if the model is true."


@familiar
def calibrate(
    model: pm.Model,
    idata: InferenceData,
    *,
    units: Units | None = None,
    likelihood: str | Sequence[str] | None = None,
    cov_type: RobustCovType = "sandwich",
    hac_lags: int | None = None,
    small_sample: bool = True,
    backend: Backend = "auto",
) -> InferenceData:
    """Posterior draws of a PyMC model, stretched about their mean to the sandwich covariance.

    In unconstrained space, let H be the likelihood's curvature at the posterior mode, P the
    prior's, and J the variance of the score. The draws' covariance, about (H + P)^-1, becomes
    about (H + P)^-1 (J + P) (H + P)^-1. That is the sandwich if the prior is weak, and it leaves
    the posterior as it is if the model is true (J = H). Random effects and latent states are
    refused, unless each has many observations and the posterior is close to normal.

    Parameters
    ----------
    model
        The PyMC model that was sampled.
    idata
        Draws of every free variable, as `pm.sample` returns them. It is not changed.
    units, likelihood, hac_lags, small_sample, backend
        As in `fit`. Where the units are too few for a sandwich, the draws stay as they are.
    cov_type
        "sandwich", or "hac" (Newey and West's) if the scores are autocorrelated.

    Returns
    -------
    InferenceData
        Of the same kind as `idata`, with the one group "posterior". Deterministics are recomputed.
    """
    check_choice("cov_type", cov_type, get_args(RobustCovType))
    hac_lags = check_hac_lags(cov_type, hac_lags)
    marked = screen(model, likelihood)
    try:
        posterior = idata["posterior"]
    except (IndexError, KeyError, TypeError):
        raise InputError("idata has no posterior. Pass what pm.sample returns.") from None
    kept = [v.name for v in model.deterministics if v.name in posterior]
    flat = FlatModel(model, kept)
    if absent := [name for name in flat.free_names if name not in posterior]:
        raise InputError(f"idata has no draws of {', '.join(absent)}. Is it this model's?")
    originals = {name: posterior[name].transpose("chain", "draw", ...) for name in flat.names}
    arrays = [originals[name].to_numpy() for name in flat.free_names]
    unconstrain, constrain = (
        flat.function(n, backend=backend) for n in ("unconstrain", "constrain")
    )
    with shapes_explained("the model"):
        shapes = map(np.shape, constrain(flat.flatten(initial_point(model))))
    for (name, original), shape in zip(originals.items(), shapes, strict=True):
        if original.shape[2:] != shape:
            raise InputError(
                f"The draws of {name} have the shape {original.shape[2:]}, and the model's {name} "
                f"has {shape}. Is idata this model's?"
            )
    indices = np.ndindex(arrays[0].shape[:2])
    draws = np.array([unconstrain(*(np.asarray(a[i]) for a in arrays))[0] for i in indices])

    _check_finite(draws)
    free = np.ones(flat.size, dtype=bool)
    problem = Likelihood(flat, marked, units, draws[0], free, remedy=_REMEDY, backend=backend)
    if names := problem.incidental(draws[0]):
        raise InputError(
            f"Each element of {listed(names)} has only a few observations, as random effects do, "
            f"so its score's variance is unknown. They must be integrated out. {_REMEDY}"
        )
    density = Objective(flat.function("posterior", backend=backend), flat.bounded, free)
    lags = hac_lags if cov_type == "hac" else 0
    stretched, warnings = _calibrated(draws, problem, density, lags, small_sample)
    warn([*(problem.suspect_potentials() if likelihood is None else ()), *warnings])
    columns = zip(*map(constrain, stretched), strict=True)
    variables = {
        name: original.copy(data=np.reshape(column, original.shape))
        for (name, original), column in zip(originals.items(), columns, strict=True)
    }
    return make_idata({"posterior": xr.Dataset(variables)})


@dataclass(frozen=True)
class _Mode:
    """The posterior's mode x, and columns `basis` in which its curvature there is the identity.

    `hessian` and `scores` are the likelihood's, in that basis. The scores are not centred.
    `rotation` led to the basis from the axes of a rough curvature.
    """

    x: np.ndarray
    basis: np.ndarray
    hessian: np.ndarray
    scores: np.ndarray
    rotation: np.ndarray
    is_smooth: bool = True


def _calibrated(
    draws: np.ndarray, problem: Likelihood, density: Objective, lags: int | None, small_sample: bool
) -> tuple[np.ndarray, list[str]]:
    grouping = problem.grouping
    if not grouping.is_clustered and all(part.layout != "whole" for part in problem.parts):
        _check_enough(grouping.count, draws.shape[1])
    mode = _find_mode(draws, problem.objective, density)
    spread = _mismatch(draws, mode, density.free) if mode else np.inf
    if problem.latent and spread > _NORMAL:
        raise InputError(f"{problem.latent}. {_REMEDY}")
    if mode is None:
        raise InputError(_IRREGULAR)
    found = problem.score_variance(
        mode.x,
        mode.basis,
        mode.scores - mode.scores.mean(axis=0),
        mode.hessian,
        lags=lags,
        small_sample=small_sample,
        is_smooth=mode.is_smooth,
    )
    if not found.matrices:
        raise InputError(f"{found.doubt}, so there is no sandwich to calibrate to.")
    if found.doubt:
        unchanged = f"{found.doubt}, so the draws are unchanged. They hold if the model is true."
        return draws, [unchanged, *found.warnings]
    variance = found.matrices["sandwich" if lags == 0 else "hac"]
    if grouping.is_clustered and small_sample:  # so that 95% intervals are those of Student's t
        variance = variance * (stdtrit(grouping.count - 1, 0.975) / ndtri(0.975)) ** 2
    stretched, widest = _stretched(draws, mode, density.free, variance, 0.0)
    stretched, warnings = pull_back(draws, stretched, density.value, widest)
    if spread > _FAR_FROM_NORMAL:
        warnings.append(
            f"The draws' spread is {spread:.1f} times off what the curvature at the mode implies, "
            "so the posterior is far from normal, and stretching it is unreliable. Calibrate each "
            "mode by itself, or remove what the data do not identify."
        )
    return stretched, [*warnings, *found.warnings]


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
    _check_finite(draws)
    _check_enough(len(likelihood.evaluate(draws[0])[2]), int(posterior.free.sum()))
    if (mode := _find_mode(draws, likelihood, posterior)) is None:
        raise InputError(_IRREGULAR)
    # A long-run variance chooses its lags column by column, so it gets the curvature's own axes.
    scores = np.linalg.solve(mode.rotation.T, mode.scores.T).T
    variance = mode.rotation.T @ score_variance(scores - scores.mean(axis=0)) @ mode.rotation
    return _stretched(draws, mode, posterior.free, variance, least)


def _check_finite(draws: np.ndarray) -> None:
    if not np.isfinite(draws).all():
        raise InputError("Some draws are not finite, or lie on the edge of their range.")


def _check_enough(count: int, size: int) -> None:
    if count <= size:
        raise InputError(
            f"{count} observation(s) are too few to estimate the variance of {size} scores, so "
            "there is no sandwich to calibrate to."
        )


def _find_mode(draws: np.ndarray, likelihood: Objective, posterior: Objective) -> _Mode | None:
    """None if it is not regular."""
    free, centre = posterior.free, draws.mean(axis=0)
    everything = Objective(posterior.evaluate, posterior.bounded, np.ones_like(free))
    x = optimize(everything, centre, 1000).x
    basis, mode = posterior.whitening(x), None
    precision = posterior.derivatives(x, basis)[0]
    hessian, scores = likelihood.derivatives(x, basis)
    is_finite = basis.shape[1] == free.sum() and np.isfinite(precision + hessian).all()
    if is_finite and np.linalg.eigvalsh(precision).min() > 0:
        whiten = np.linalg.inv(np.linalg.cholesky(precision)).T
        mode = _Mode(x, basis @ whiten, whiten.T @ hessian @ whiten, scores @ whiten, whiten)
    is_odd = mode is None or _mismatch(draws, mode, free) > _NORMAL
    if not (is_odd and len(draws) > 10 * free.sum() and has_kinks(likelihood, x)):
        return mode
    # The draws have averaged the curvature over the kinks, which cancel in the prior's.
    basis = np.zeros((len(x), free.sum()))
    try:
        basis[free] = np.linalg.cholesky(np.atleast_2d(np.cov(draws[:, free].T)))
    except np.linalg.LinAlgError:
        return None
    hessian, scores = likelihood.derivatives(centre, basis)
    prior = posterior.derivatives(centre, basis)[0] - hessian
    identity = np.eye(len(prior))
    return _Mode(centre, basis, identity - prior, scores, identity, is_smooth=False)


def _mismatch(draws: np.ndarray, mode: _Mode, free: np.ndarray) -> float:
    """The largest factor, either way, between the draws' sd and the mode's, beyond chance."""
    size = int(free.sum())
    if len(draws) < 4 * size + 10:
        return 1.0
    whitened = np.linalg.solve(mode.basis[free], draws[:, free].T)
    variances = np.linalg.eigvalsh(np.atleast_2d(np.cov(whitened)))
    chance = np.sqrt(size / len(draws))  # the edges of Marchenko and Pastur's law
    widest, narrowest = np.sqrt(np.maximum(variances[[-1, 0]], 1e-300))
    return float(max(widest / (1 + chance), (1 - chance) / narrowest))


def _stretched(
    draws: np.ndarray, mode: _Mode, free: np.ndarray, variance: np.ndarray, least: float
) -> tuple[np.ndarray, float]:
    centre = draws.mean(axis=0)
    variances, vectors = np.linalg.eigh(np.eye(len(variance)) + variance - mode.hessian)
    axes = mode.basis[free] @ vectors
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
