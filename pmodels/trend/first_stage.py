"""The first stage: loadings and intercepts, by regression on the series that anchor the trend.

    y(t) = m + B x(t) + v(t)

x holds the first r series, or the mean of all of them under the "sums" identification. Errors are
those of Appendix D of Blasques, van Brummelen, Gorgi and Koopman (2024): Omega (X'X)^-1, for the
prewhitened long-run covariance Omega of v.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from pmodels.core.data.frames import require_rows
from pmodels.core.numerics.long_run import long_run_sum
from pmodels.core.numerics.triangle import triangle_of
from qml.bartlett import bartlett_sum, lagged_sum

FirstStageMethod = Literal["dols", "ols", "fmols", "lad", "fmlad"]
METHODS: dict[FirstStageMethod, str] = {
    "dols": "dynamic OLS",
    "ols": "OLS",
    "fmols": "fully modified OLS",
    "lad": "least absolute deviations",
    "fmlad": "fully modified least absolute deviations",
}


@dataclass(frozen=True, eq=False)
class FirstStage:
    """`coefficients` has a row (m, B) for each series; `covariance` is that of the rows in turn."""

    coefficients: np.ndarray
    covariance: np.ndarray
    leads_lags: int | None


def first_stage(
    y: np.ndarray,
    x: np.ndarray,
    known: np.ndarray,
    method: FirstStageMethod,
    leads_lags: int | None,
    drift: bool,
) -> FirstStage:
    """Estimate the coefficients that are NaN in `known`, from the complete dates."""
    rows = np.flatnonzero(np.isfinite(y).all(axis=1) & np.isfinite(x).all(axis=1))
    changes = np.diff(_bridged(x), axis=0, prepend=np.nan)
    changes -= np.nanmean(changes, axis=0) if drift else 0.0
    levels = np.column_stack([np.ones(len(x)), x])
    rows = rows[rows > 0] if method in ("fmols", "fmlad") else rows
    controls = np.empty((len(rows), 0))
    if method == "dols":
        if leads_lags is None:
            leads_lags = _choose_leads_lags(y, levels, changes, rows)
        rows, controls = _leads_and_lags(changes, rows, leads_lags)
    needed = levels.shape[1] + controls.shape[1] + y.shape[1] + 5
    require_rows(len(rows), needed, "for the first stage, which uses the complete dates")

    y, levels = y[rows] - levels[rows] @ np.nan_to_num(known).T, levels[rows]
    free = np.isnan(known)
    # A row of `solvers[i]` turns series i's target into one of its coefficients.
    solvers = np.zeros((*free.shape, len(rows)))
    estimates, residuals = np.zeros(free.shape), y.copy()
    for pattern in np.unique(free[free.any(axis=1)], axis=0):
        group, count = np.flatnonzero((free == pattern).all(axis=1)), pattern.sum()
        design = np.column_stack([levels[:, pattern], controls])
        inverse = np.linalg.inv(triangle_of(design))
        orthogonal = design @ inverse
        solvers[np.ix_(group, pattern)] = inverse[:count] @ orthogonal.T
        fit = inverse @ (orthogonal.T @ y[:, group])
        # One step of refinement wins back the digits that a large level costs.
        fit += inverse @ (orthogonal.T @ (y[:, group] - design @ fit))
        if method in ("lad", "fmlad"):
            fit += inverse @ _least_absolute(y[:, group] - design @ fit, orthogonal)
        estimates[np.ix_(group, pattern)] = fit[:count].T
        residuals[:, group] -= design @ fit

    if method in ("lad", "fmlad"):
        # To first order, LAD is least squares on these. So Phillips (1995) modifies it likewise.
        residuals = np.sign(residuals) / (2 * _density_at_zero(residuals))
    if method in ("fmols", "fmlad"):
        shift, residuals = _fully_modify(residuals, changes[rows], solvers)
        estimates += shift
    long_run = long_run_sum(residuals - residuals.mean(axis=0)) / len(rows)
    flat = solvers.reshape(-1, len(rows))
    covariance = np.kron(long_run, np.ones((free.shape[1],) * 2)) * (flat @ flat.T)
    coefficients = np.where(free, estimates, known)
    return FirstStage(coefficients, covariance, leads_lags if method == "dols" else None)


def dynamic_residuals(
    y: np.ndarray, x: np.ndarray, leads_lags: int | None
) -> tuple[np.ndarray, np.ndarray, int]:
    """Dynamic OLS of one series: the rows that it uses, their residuals, and its leads and lags."""
    rows = np.flatnonzero(np.isfinite(y) & np.isfinite(x).all(axis=1))
    y, x = y - y[rows].mean(), (x - x[rows].mean(axis=0)) / x[rows].std(axis=0)
    changes = np.diff(_bridged(x), axis=0, prepend=np.nan)
    levels = np.column_stack([np.ones(len(x)), x])
    if leads_lags is None:
        leads_lags = _choose_leads_lags(y[:, None], levels, changes, rows)
    rows, controls = _leads_and_lags(changes, rows, leads_lags)
    design = np.column_stack([levels[rows], controls])
    require_rows(len(rows), design.shape[1] + 10, "for dynamic OLS, which uses the complete dates")
    return rows, y[rows] - design @ np.linalg.lstsq(design, y[rows])[0], leads_lags


def _bridged(x: np.ndarray) -> np.ndarray:
    """Gaps closed by straight lines. Only the leads and lags of the changes use these values."""
    dates = np.arange(len(x))
    return np.column_stack([np.interp(dates, dates[~np.isnan(c)], c[~np.isnan(c)]) for c in x.T])


def _leads_and_lags(
    changes: np.ndarray, rows: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The usable rows, and the changes at offsets 0, -1, 1, ..., -count, count."""
    rows = rows[(rows > count) & (rows < len(changes) - count)]
    offsets = sorted(range(-count, count + 1), key=abs)
    return rows, changes[rows[:, None] + offsets].reshape(
        len(rows), len(offsets) * changes.shape[1]
    )


def _choose_leads_lags(
    y: np.ndarray, levels: np.ndarray, changes: np.ndarray, rows: np.ndarray
) -> int:
    """By AIC on a common sample, up to 8 (T / 100)^(1/4) and at most 30.

    Too few leave a bias and too many cost little, so BIC's thrift is of no use here.
    """
    r, m = changes.shape[1], y.shape[1]
    most = max(0, min(int(8 * (len(rows) / 100) ** 0.25), (len(rows) - m - 10) // (8 * r), 30))
    rows, controls = _leads_and_lags(changes, rows, most)
    if len(rows) <= 1 + r + controls.shape[1] + m:
        return 0
    # Below row j, the last columns of R hold what the first j regressors leave unexplained.
    unexplained = triangle_of(levels[rows], controls, y[rows])[:, -m:]
    widths = 1 + r * (2 * np.arange(most + 1) + 2)
    fits = [np.linalg.slogdet(unexplained[j:].T @ unexplained[j:])[1] for j in widths]
    return int(np.argmin(len(rows) * np.array(fits) + 2 * m * widths))


def _fully_modify(
    residuals: np.ndarray, changes: np.ndarray, solvers: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The change to OLS that Phillips and Hansen (1990) make, and the modified residuals."""
    from arch.covariance.kernel import Bartlett

    m, joint = residuals.shape[1], np.column_stack([residuals, changes])
    bandwidth = Bartlett(joint / joint.std(axis=0), center=False).opt_bandwidth
    long_run = bartlett_sum(joint, bandwidth)
    one_sided = joint.T @ joint + lagged_sum(joint, bandwidth)
    projection = np.linalg.solve(long_run[m:, m:], long_run[m:, :m]).T
    bias = one_sided[:m, m:] - projection @ one_sided[m:, m:]
    predicted = changes @ projection.T
    shift = np.einsum("ijt,ti->ij", solvers, predicted)
    shift += np.einsum("ijt,iat,ia->ij", solvers, solvers[:, 1:], bias)
    return -shift, residuals - predicted


def _least_absolute(residuals: np.ndarray, orthogonal: np.ndarray) -> np.ndarray:
    """Median regressions of least-squares residuals on orthonormal columns, a column for each."""
    from statsmodels.regression.quantile_regression import QuantReg

    # QuantReg's tolerances are absolute, so it gets everything in unit scale.
    root, scale = np.sqrt(len(residuals)), residuals.std(axis=0)
    fits = [
        QuantReg(v, root * orthogonal).fit(max_iter=20_000).params for v in (residuals / scale).T
    ]
    return root * scale * np.transpose(fits)


def _density_at_zero(residuals: np.ndarray) -> np.ndarray:
    """By a Gaussian kernel with Silverman's bandwidth."""
    spread = np.subtract(*np.quantile(residuals, [0.75, 0.25], axis=0)) / 1.34
    width = 0.9 * np.minimum(residuals.std(axis=0), spread) * len(residuals) ** -0.2
    return np.exp(-0.5 * (residuals / width) ** 2).mean(axis=0) / (width * np.sqrt(2 * np.pi))
