"""The parameters of the observation-driven trend, with priors scaled to the data."""

import numpy as np

from pmodels.core.limits import check_size
from pmodels.core.spec.constraints import Stationary
from pmodels.core.spec.parameters import Parameter
from pmodels.core.spec.priors import Prior
from pmodels.trend.likelihood import TrendLikelihood
from pmodels.trend.sample import TrendSample

_TYPICAL_SPEED = 0.2  # the share of a common shock that the prior expects to be permanent


def alpha_for(
    structure: TrendLikelihood, speed: float, beta: np.ndarray, covariance: np.ndarray
) -> np.ndarray:
    """The alpha at which a linear update closes that share of an error in the trend."""
    variances = np.diag(covariance)[:, None]
    weighted = beta / variances
    if structure.alpha == "series":
        return speed * np.linalg.solve(beta.T @ weighted, beta.T).T.ravel()
    if structure.alpha == "precision":
        sd = np.sqrt(variances)
        weighted = np.linalg.solve(covariance / sd / sd.T, beta / sd) / sd
    elif structure.trends == 1:
        return speed / np.abs(weighted).sum()
    return (speed / structure.trends / (beta * weighted).sum(axis=0)).squeeze()


def update_block(sample: TrendSample, structure: TrendLikelihood) -> Parameter:
    """alpha."""
    beta = _rough_loadings(sample)
    if structure.alpha == "series":
        width = (sample.step_sd[:, None] ** 2 / beta).ravel()
        return Parameter("alpha", Prior("Normal", sigma=width), sample.keys(sample.y))
    # Where the spreads have a root of their own, most of a common shock is permanent.
    speed = 1.0 if structure.var == "spread" else _TYPICAL_SPEED
    centre = np.log(alpha_for(structure, speed, beta, np.diag(sample.step_sd**2)))
    return Parameter("alpha", Prior("LogNormal", mu=centre, sigma=1.5), _trends(sample), lower=0)


def drift_block(sample: TrendSample) -> Parameter:
    """omega."""
    steps = (sample.step_sd[:, None] / _rough_loadings(sample)).mean(axis=0)
    width = steps + 4 * np.nanstd(sample.anchors, axis=0) / len(sample.y)
    return Parameter("omega", Prior("Normal", sigma=width.squeeze()), _trends(sample))


def cycle_block(sample: TrendSample, structure: TrendLikelihood, common_lags: int) -> Stationary:
    """A. `common_lags` is the order of the common direction, if the form is "spread"."""
    p, names = structure.lags, list(sample.y)
    lags, k = range(1, p + 1), len(names)
    if structure.var == "full":
        check_size("The number of parameters", p * k * k, "parameters")
        keys = [f"{lag}, {row}, {column}" for lag in lags for row in names for column in names]
        # Own lags may be large, others less so, and both shrink with the lag.
        widths = np.where(np.eye(k), 0.7, 0.7 / k) * np.outer(sample.step_sd, 1 / sample.step_sd)
        prior = Prior("Normal", sigma=np.ravel([widths / lag for lag in lags]))
        return Stationary("A", prior, keys, orders=[p], width=k)
    orders = {
        "scalar": {"": p},
        "diagonal": {f", {name}": p for name in names},
        "spread": {", spread": p} | ({", common": common_lags} if common_lags else {}),
    }[structure.var]
    keys = [f"{lag}{name}" for name, order in orders.items() for lag in range(1, order + 1)]
    # At a unit root the loadings are unidentified, so a flat prior would put a spike there.
    tapered = Prior("Triangular", lower=-1, c=0, upper=1)
    prior = Prior("Normal", sigma=1)
    return Stationary("A", prior, keys, orders=list(orders.values()), partial_prior=tapered)


def _rough_loadings(sample: TrendSample) -> np.ndarray:
    return np.outer(sample.y.std(), 1 / np.nanstd(sample.anchors, axis=0))


def _trends(sample: TrendSample) -> list[str] | None:
    return list(sample.y.columns[: sample.trends]) if sample.trends > 1 else None
