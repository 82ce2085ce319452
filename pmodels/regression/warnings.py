"""Persistence that a regression's errors do not allow for."""

from collections.abc import Mapping

import numpy as np

from pmodels.core.errors import listed
from pmodels.core.numerics.unit_root import dickey_fuller
from pmodels.regression.least_squares import linear_fit

Slopes = Mapping[str, np.ndarray]
"""By label, the mean's derivative in each free coefficient at the scored dates."""

# MacKinnon's (2010) asymptotic critical values with a constant, for 1 to 6 integrated variables.
_AT_5 = (-2.86, -3.34, -3.74, -4.10, -4.42, -4.71)
_AT_10 = (-2.57, -3.04, -3.45, -3.81, -4.13, -4.42)
_PERSISTENT = 2 / 3  # below this, a short sample's failure to reject a unit root means nothing
_LEAST_SHARE = 0.6  # of the true variance; 95% intervals then cover 87%
_FEWEST_ROWS = 12


def first_autocorrelation(x: np.ndarray) -> float:
    """About zero, so a constant's is nearly one. A gap keeps its place in time."""
    with np.errstate(invalid="ignore"):
        products = (x[1:] * x[:-1])[~np.isnan(x[1:] + x[:-1])]
        return float(np.nan_to_num(products.mean() / np.nanmean(x**2))) if len(products) else 0.0


def is_autocorrelated(residuals: np.ndarray) -> bool:
    """Whether the first autocorrelation is over three robust standard errors above zero."""
    x = residuals / np.nanmax(np.abs(residuals))
    products = np.nan_to_num(x[1:] * x[:-1])
    return bool(products.sum() > 3 * np.linalg.norm(products))


def spurious(residuals: np.ndarray, slopes: Slopes) -> list[str]:
    """A warning if the residuals may have a unit root, by the test of Engle and Granger (1987)."""
    residuals = residuals[~np.isnan(residuals)]
    if not _may_wander(residuals, _AT_5[-1]):
        return []
    wandering = [label for label, x in slopes.items() if _may_wander(x, _AT_5[0])]
    critical = _AT_5[min(len(wandering), 5)] if wandering else _AT_10[0]
    if not _may_wander(residuals, critical):
        return []
    remedy = "Regress changes on changes, or add lags of y and X."
    if not wandering:
        return [
            "The residuals may have a unit root (Dickey-Fuller test), so y has no level to return "
            f"to, and no cov_type gives valid errors. {remedy}"
        ]
    return [
        f"This may be a spurious regression. The regressors of {listed(wandering)} trend or "
        "wander, and the residuals may have a unit root (Engle-Granger test). Unrelated series of "
        f"that kind often seem related, and no cov_type gives valid errors. {remedy}"
    ]


def root_near_one(total: float, residuals: np.ndarray, slopes: Slopes, own: list[str]) -> list[str]:
    """A warning if the lags labelled `own`, whose coefficients sum to `total`, may sum to one.

    The statistic is that of Dickey and Fuller, or with wandering regressors that of an error
    correction model, whose critical values are close to those of a cointegrating residual.
    """
    is_own = np.array([label in own for label in slopes], dtype=float)
    if total < _PERSISTENT or not is_own.any() or (root := _root(slopes)) is None:
        return []
    error = np.nanstd(residuals) * np.linalg.norm(is_own @ root)
    wandering = sum(_may_wander(x, _AT_5[0]) for label, x in slopes.items() if label not in own)
    if (total - 1) / error < _AT_10[min(wandering, 5)]:
        return []
    return [root_warning(total)]


def root_warning(total: float) -> str:
    """The words for lags whose coefficients sum to `total`."""
    return (
        f"The coefficients of the lags of y sum to {total:.3f}, so y may have a unit root or an "
        "explosive one. The estimate is then biased, and the intervals and tests of those lags and "
        "of the constant do not hold. Model the changes of y, or use them only to forecast, with "
        "parameter_uncertainty=True."
    )


def understated(residuals: np.ndarray, slopes: Slopes, lags: int, remedy: str) -> list[str]:
    """A warning if a Bartlett sum over `lags` misses much of some coefficient's variance.

    The scores are taken for an AR(1), whose root is the residuals' times their weights'.
    """
    if not slopes or (root := _root(slopes)) is None:
        return []
    weights = root @ root.T @ np.array(list(slopes.values()))
    rho = first_autocorrelation(residuals)
    roots = np.clip(rho * np.array([first_autocorrelation(x) for x in weights]), -0.99, 0.99)
    steps = np.arange(1, min(lags, len(residuals)) + 1)
    shares = (
        (1 + 2 * roots[:, None] ** steps @ (1 - steps / (lags + 1))) * (1 - roots) / (1 + roots)
    )
    if not (short := shares < _LEAST_SHARE).any():
        return []
    labels = [label for label, is_short in zip(slopes, short, strict=True) if is_short]
    return [
        f"The residuals have an autocorrelation of {rho:.2f}, so the errors of {listed(labels)} "
        f"are too small, by a factor of up to {shares.min() ** -0.5:.1f}. {remedy}"
    ]


def _root(slopes: Slopes) -> np.ndarray | None:
    """R with R R' = (J'J)^-1, unless J is singular."""
    jacobian = np.column_stack(list(slopes.values()))
    try:
        root = linear_fit(np.zeros(len(jacobian)), jacobian).root
    except np.linalg.LinAlgError:
        return None
    return root if np.abs(root).max() < 1e100 else None


def _may_wander(x: np.ndarray, critical: float) -> bool:
    """Whether a unit root cannot be rejected. A trend or a step counts as one."""
    if len(x) < _FEWEST_ROWS or not np.ptp(x) > 0:
        return False
    x = (x - x.mean()) / np.ptp(x)
    if (rho := first_autocorrelation(x)) < _PERSISTENT:
        return False
    if np.ptp(np.diff(x, 2)) < 1e-9 or np.count_nonzero(np.diff(x)) < 3:  # nothing to test
        return True
    try:
        with np.errstate(all="ignore"):
            return not dickey_fuller(x, constant=True)[0] < critical
    except np.linalg.LinAlgError:
        return len(x) * (1 - rho) < critical**2 * 2
