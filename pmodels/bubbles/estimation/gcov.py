"""The generalised covariance (GCov) estimator of a stationary MAR (Gourieroux and Jasiak 2017)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pmodels.bubbles.estimation.objectives import coefficients_at, coordinates_of
from pmodels.bubbles.estimation.search import allocations, autoregressive_roots
from pmodels.bubbles.process.dynamics import Process, inverse_roots
from pmodels.core.data.frames import Data, as_series, require_rows, require_variation
from pmodels.core.errors import InputError, check_count, warn
from pmodels.core.hypotheses.result import TestResult
from qml.familiar import familiar

_Transforms = Sequence[Callable[[np.ndarray], np.ndarray]]
_DEFAULT_TRANSFORMS = (np.positive, np.square)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class GCovResult(TestResult):
    """Generalised covariance estimates, and the test that they leave no autocorrelation."""

    params: pd.Series
    std_err: pd.Series
    residuals: pd.Series

    def _rows(self) -> dict[str, str]:
        rows = {k: f"{v:.4f} ({self.std_err[k]:.4f})" for k, v in self.params.items()}
        return rows | super()._rows()


@familiar
def gcov(
    y: Data,
    lags: int = 1,
    leads: int = 1,
    *,
    max_lag: int = 3,
    transforms: _Transforms | None = None,
) -> GCovResult:
    """Estimate a stationary MAR(lags, leads) with no assumption on the law of its shocks.

    The generalised covariance (GCov) estimator makes the residuals and their squares as serially
    uncorrelated as it can. It minimises the sum over h = 1, ..., `max_lag` of
    trace(G_h inv(G_0) G_h' inv(G_0)), where G_h is the autocovariance of the stacked `transforms`.

    Parameters
    ----------
    y
        One stationary series, with no gaps.
    lags, leads
        The orders, as in `MAR`.
    max_lag
        The number of autocovariances.
    transforms
        Two or more functions of the residuals e, which come with mean zero and mean absolute
        value one. The defaults are e and e^2.

    Returns
    -------
    GCovResult
        `params`, `std_err` and `residuals`. A small `pvalue` rejects the model.

    References
    ----------
    Gourieroux and Jasiak (2017), Noncausal vector autoregressive process: representation,
    identification and semi-parametric estimation.
    """
    from scipy.optimize import approx_fprime, least_squares
    from scipy.stats import chi2

    series = as_series(y)
    order = check_count("lags", lags) + check_count("leads", leads)
    functions = _DEFAULT_TRANSFORMS if transforms is None else tuple(transforms)
    freedom = check_count("max_lag", max_lag, 1) * len(functions) ** 2 - order
    if order == 0:
        raise InputError("gcov has nothing to estimate: give at least one lag or lead.")
    if len(functions) < 2 or freedom < 1:
        raise InputError(
            "gcov needs at least two transforms, and more autocovariances than coefficients. "
            "Add a transform or raise max_lag."
        )
    require_rows(len(series), 30 + 5 * (order + max_lag), "to estimate the autocovariances")
    require_variation(series)
    values = series.to_numpy() - series.mean()

    def shocks(theta: np.ndarray) -> np.ndarray:
        e = Process(theta[:lags], theta[lags:], 1.0, 1.0).filter(values)[0]
        return e - e.mean()

    def moments(theta: np.ndarray) -> np.ndarray:
        return _whitened_autocovariances(shocks(theta), functions, max_lag)

    def coefficients(x: np.ndarray) -> np.ndarray:
        return np.r_[coefficients_at(x[:lags].copy()), coefficients_at(x[lags:].copy())]

    fits = [
        least_squares(
            lambda x: moments(coefficients(x)), np.r_[coordinates_of(phi), coordinates_of(psi)]
        )
        for phi, psi in allocations(autoregressive_roots(values, order), leads)
    ]
    best, n = min(fits, key=lambda fit: fit.cost), len(values) - order
    theta = coefficients(best.x)
    slopes = approx_fprime(theta, moments, 1e-7)

    warnings = [] if best.success else ["The criterion was not minimised. Try a smaller order."]
    if np.abs(np.r_[inverse_roots(theta[:lags]), inverse_roots(theta[lags:])]).max() > 1 - 10 / n:
        warnings.append(
            "A root is close to one. Either the series is not stationary (use MARST), or the "
            "criterion is too flat to place the root (use MAR, whose likelihood is sharper)."
        )
    for fit in fits:
        rival, gap = coefficients(fit.x), 2 * n * (fit.cost - best.cost)
        if gap < 4 and np.abs(rival - theta).max() > 0.05:
            warnings.append(
                f"The coefficients {rival.round(3).tolist()} fit almost as well (statistic higher "
                f"by {gap:.1f}), so the direction of time is uncertain."
            )
            break
    warn(warnings)
    labels = [f"phi[{i + 1}]" for i in range(lags)] + [f"psi[{i + 1}]" for i in range(leads)]
    tested = "residuals and their squares" if transforms is None else "transformed residuals"
    dates = series.index[lags : len(series) - leads]
    return GCovResult.from_distribution(
        2 * n * best.cost,
        chi2(freedom),
        name=f"Generalised covariance (GCov) estimate of MAR({lags}, {leads})",
        null=f"the {tested} are serially uncorrelated",
        nobs=n,
        notes=tuple(warnings),
        params=pd.Series(theta, labels),
        std_err=pd.Series(np.sqrt(np.diag(np.linalg.inv(slopes.T @ slopes)) / n), labels),
        residuals=pd.Series(shocks(theta), dates, name=series.name),
    )


def _whitened_autocovariances(e: np.ndarray, functions: _Transforms, max_lag: int) -> np.ndarray:
    """A vector whose squared length is the GCov criterion."""
    stack = np.column_stack([function(e / np.abs(e).mean()) for function in functions])
    if not np.isfinite(stack).all():
        raise InputError("A transform gave a value that is not finite. Residuals have both signs.")
    stack = stack - stack.mean(axis=0)
    variances, axes = np.linalg.eigh(stack.T @ stack)
    if variances[0] <= 1e-14 * variances[-1]:
        raise InputError("The transforms of the residuals are collinear. Drop one.")
    white = stack @ (axes / np.sqrt(variances)) @ axes.T
    return np.concatenate([(white[h:].T @ white[:-h]).ravel() for h in range(1, max_lag + 1)])
