"""Persistence that a regression's errors do not allow for."""

from collections.abc import Mapping, Sequence

import numpy as np

from pmodels.core.errors import listed
from pmodels.core.hypotheses.intake import Smoothed
from pmodels.core.numerics.unit_root import dickey_fuller
from pmodels.regression.least_squares import linear_fit
from pmodels.regression.prewhitening import all_autocorrelations, fitted_autocorrelations

Slopes = Mapping[str, np.ndarray]
"""By label, the mean's derivative in each free coefficient at the scored dates."""

# MacKinnon's (2010) asymptotic critical values with a constant, for 1 to 6 integrated variables.
_AT_5 = (-2.86, -3.34, -3.74, -4.10, -4.42, -4.71)
_AT_10 = (-2.57, -3.04, -3.45, -3.81, -4.13, -4.42)
_PERSISTENT = 2 / 3  # below this, a short sample's failure to reject a unit root means nothing
_LEAST_SHARE = 0.6  # of the true variance; 95% intervals then cover 87%
_FEWEST_ROWS = 12
_TOO_SMALL = "The residuals have positive autocorrelation"
_SEASON = 12  # the longest lag that is looked at


def first_autocorrelation(x: np.ndarray) -> float:
    """About zero, so a constant's is nearly one. A gap keeps its place in time."""
    with np.errstate(invalid="ignore"):
        products = (x[1:] * x[:-1])[~np.isnan(x[1:] + x[:-1])]
        return float(np.nan_to_num(products.mean() / np.nanmean(x**2))) if len(products) else 0.0


def is_autocorrelated(residuals: np.ndarray, smoothed: Smoothed | None = None) -> bool:
    """Whether the first lag, the first few together, or any up to a year's is clearly positive.

    Each has a robust t-statistic, net of the negative autocorrelation that any smoothing causes.
    Uncorrelated errors pass one of the three limits in about one sample of two hundred.
    """
    x, lags = np.nan_to_num(residuals), max(min(_SEASON, len(residuals) // 5), 1)
    if not x.any():
        return False
    x = x / np.abs(x).max()
    sums = np.array([x[k:] @ x[:-k] for k in range(1, lags + 1)])
    squares = x**2
    spreads = np.sqrt([squares[k:] @ squares[:-k] for k in range(1, lags + 1)])
    if smoothed:
        sums -= np.nan_to_num(smoothed.autocorrelations(lags)) * squares.sum()
    t = np.divide(sums, spreads, out=np.zeros(lags), where=spreads > 0)
    weights = 0.7 ** np.arange(lags)
    return bool(max(t[0], weights @ t / np.linalg.norm(weights)) > 3 or t.max() > 3.5)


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

    The scores' autocorrelations are the residuals' times those of their weights in the estimate.
    """
    if not slopes or (root := _root(slopes)) is None:
        return []
    weights = root @ root.T @ np.array(list(slopes.values()))
    of_weights = all_autocorrelations(weights / np.abs(weights).max(axis=1, keepdims=True))
    of_errors = fitted_autocorrelations(residuals / np.nanmax(np.abs(residuals)))
    steps = np.arange(1, weights.shape[1])
    terms = of_weights[:, steps] * of_errors[steps]
    counted = 1 + 2 * terms @ (1 - steps / (lags + 1)).clip(0)
    return too_small(list(slopes), counted / (1 + 2 * terms.sum(axis=1)).clip(1e-9), remedy)


def too_small(labels: list[str], shares: np.ndarray, remedy: str) -> list[str]:
    """A warning if the errors have too small a share of any coefficient's true variance."""
    if not (short := shares < _LEAST_SHARE).any():
        return []
    names = listed(np.array(labels)[short])
    return [
        f"{_TOO_SMALL}, so the errors of {names} are too small, by a factor of up to "
        f"{shares[short].min() ** -0.5:.1f}. {remedy}"
    ]


def says_too_small(found: Sequence[str]) -> bool:
    """Whether a fit's warnings hold that of `too_small`."""
    return any(x.startswith(_TOO_SMALL) for x in found)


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
