"""Starting values from the data, in the data's units, at which the filter is stable."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pmodels.core.spec.parameters import Parameter, Values
from pmodels.core.spec.shocks import SHOCK_STARTS
from pmodels.trend import updates
from pmodels.trend.blocks import alpha_for
from pmodels.trend.first_stage import FirstStage
from pmodels.trend.likelihood import TrendLikelihood
from pmodels.trend.sample import TrendSample


@dataclass(frozen=True, eq=False)
class Sketch:
    """A rough fit, with an exponentially weighted trend and one autoregressive root."""

    root: float
    covariance: np.ndarray
    drift: np.ndarray


def sketch(
    centred: np.ndarray, beta: np.ndarray, sd: np.ndarray, speed: float, has_lags: bool
) -> Sketch:
    """`centred` is y - mu, and the trend closes the share `speed` of its gap at each date."""
    scaled = centred[np.isfinite(centred).all(axis=1)] / sd
    projection = scaled @ np.linalg.pinv(beta / sd[:, None]).T
    trend = pd.DataFrame(projection).ewm(alpha=speed, adjust=False).mean().to_numpy()
    errors = scaled[1:] - trend[:-1] @ beta.T / sd
    root = 0.0
    if has_lags:
        root = float(np.clip((errors[1:] * errors[:-1]).sum() / (errors**2).sum(), -0.9, 0.95))
        errors = errors[1:] - root * errors[:-1]
    return Sketch(root, _covariance(errors, sd), (projection[-1] - projection[0]) / len(centred))


def data_starts(
    sample: TrendSample, structure: TrendLikelihood, stage: FirstStage, blocks: Sequence[Parameter]
) -> list[Values]:
    """The observation-driven trend with a quick update and with a slow one, for each shape of g.

    A form that can do so also starts from a plain random walk with persistent spreads.
    """
    loadings, mu, beta = sample.loading_start(stage)
    centred, shapes = sample.y.to_numpy() - mu, updates.starts_of(structure.update)
    p, k, starts = structure.lags, len(mu), []
    first_lag = np.eye(1, p)[0]
    if p and structure.var in ("spread", "full"):
        walk, onto = sketch_walk(centred, beta, sample.step_sd)
        roots = np.r_[walk.root * first_lag, np.zeros(p)]
        if structure.var == "full":
            roots = np.kron(first_lag, (walk.root * (np.eye(k) - onto)).ravel())
        starts += [(walk, 1.0, roots, shapes[0])]
    for speed, tried in ((0.6, shapes), (0.15, shapes[:1])):
        rough = sketch(centred, beta, sample.step_sd, speed, p > 0)
        roots = rough.root * first_lag
        roots = np.kron(roots, np.eye(k).ravel()) if structure.var == "full" else np.tile(roots, k)
        starts += [(rough, speed, roots, shape) for shape in tried]

    def values_of(
        rough: Sketch, speed: float, roots: np.ndarray, shape: dict[str, float]
    ) -> Values:
        given = loadings | SHOCK_STARTS | shape
        given |= {
            "alpha": alpha_for(structure, speed, beta, rough.covariance),
            "omega": rough.drift,
            "A": roots,
            "Sigma": rough.covariance[np.tril_indices(k)],
        }
        return {block.name: np.resize(given[block.name], block.shape) for block in blocks}

    return [values_of(*start) for start in starts]


def sketch_walk(centred: np.ndarray, beta: np.ndarray, sd: np.ndarray) -> tuple[Sketch, np.ndarray]:
    """A fit whose common direction is a random walk, and the projection on that direction."""
    scaled = centred[np.isfinite(centred).all(axis=1)] / sd
    weights = np.linalg.pinv(beta / sd[:, None])
    onto = beta / sd[:, None] @ weights
    common = scaled @ onto.T
    spreads = scaled - common
    root = float(np.clip((spreads[1:] * spreads[:-1]).sum() / (spreads**2).sum(), -0.9, 0.98))
    errors = scaled[1:] - common[:-1] - root * spreads[:-1]
    drift = weights @ (scaled[-1] - scaled[0]) / len(centred)
    return Sketch(root, _covariance(errors, sd), drift), onto * np.outer(sd, 1 / sd)


def _covariance(errors: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """Of errors in units of `sd`, kept clear of singularity."""
    covariance = errors.T @ errors / len(errors)
    return (0.98 * covariance + 0.02 * np.diag(np.diag(covariance))) * np.outer(sd, sd)
