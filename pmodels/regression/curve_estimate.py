"""Non-linear least squares near its minimum, by the exact Jacobian.

The likelihood's Hessian has the square of the Jacobian's condition number, and differences of it
lose as many digits. So a general search can take an ill-conditioned problem for an unidentified
one. Here the Jacobian is factored by QR, and only the rest of the Hessian is differenced.
"""

from dataclasses import replace

import numpy as np

from pmodels.core.spec.table import ParameterTable
from pmodels.regression.covariance import Request, chosen, with_own_covariances
from pmodels.regression.curve_fit import CurveFit
from pmodels.regression.estimation import leverage_warnings, linear_estimate
from pmodels.regression.least_squares import LinearFit, linear_fit
from qml.display import Facts
from qml.inference import Estimate

_SINGULAR = 1e-7  # of the largest singular value, where the Jacobian's columns have unit length
_CONVERGED = 1e-2  # the longest remaining step, in standard errors
_STEPS = 8


def refined(
    found: Estimate, curve: CurveFit, table: ParameterTable, request: Request
) -> tuple[Estimate, Facts]:
    """The search's estimate with the covariances of least squares, and mended if it has none."""
    sample, size = curve.sample, len(curve.first)
    theta, free = found.params.to_numpy()[:size], (found.status != "fixed").to_numpy()[:size]
    is_regular = found.converged and not (found.status == "unidentified").any()
    if not is_regular and (mended := _mended(curve, table, request, theta, free)):
        found, theta = mended, mended.params.to_numpy()[:size]
    fit = _linearised(curve, theta, free)
    if fit is None:
        fit = _identified_part(curve, theta, free)
    if fit is None:
        lacking: dict[str, np.ndarray] = {request.cov_type: np.full((size + 1, size + 1), np.nan)}
        is_own = request.cov_type != request.shared.cov_type
        return chosen(found, lacking if is_own else {}, request), request.facts(found.nobs)
    fit = fit.spread_over(sample.observed)
    warnings = leverage_warnings(np.square(fit.orthonormal).sum(axis=1), sample.y.index)
    found = replace(found, warnings=(*found.warnings, *warnings))
    return with_own_covariances(found, fit, sample.observed, request)


def _linearised(curve: CurveFit, theta: np.ndarray, free: np.ndarray) -> LinearFit | None:
    """The residuals' regression on the Jacobian, if that has full rank. `coef` is the next step."""
    jacobian, errors = curve.jacobian(theta)[:, free], curve.errors(theta)
    norms = np.linalg.norm(jacobian, axis=0)
    if not (np.isfinite(norms) & (norms > 0)).all():
        return None
    values = np.linalg.svd(jacobian / norms, compute_uv=False)
    if len(values) and values[-1] < _SINGULAR * values[0]:
        return None
    return replace(linear_fit(errors, jacobian), residuals=errors)


def _identified_part(curve: CurveFit, theta: np.ndarray, free: np.ndarray) -> LinearFit | None:
    """The same by a pseudo-inverse, which serves the elements that no flat direction touches."""
    jacobian = curve.jacobian(theta)[:, free]
    if not np.isfinite(jacobian).all():
        return None
    norms = np.linalg.norm(jacobian, axis=0).clip(1e-300)
    left, values, right = np.linalg.svd(jacobian / norms, full_matrices=False)
    kept = values > _SINGULAR * values[0]
    root = right.T * np.divide(1, values, out=np.zeros_like(values), where=kept)
    root = np.where(norms[:, None] > 1e-300, root, 0.0) / norms[:, None]
    return LinearFit(np.zeros(len(root)), curve.errors(theta), left * kept, root)


def _mended(
    curve: CurveFit, table: ParameterTable, request: Request, theta: np.ndarray, free: np.ndarray
) -> Estimate | None:
    """The estimate after Gauss-Newton steps, or None if they end at no regular minimum."""
    if (fit := _linearised(curve, theta, free)) is None:
        return None
    for _ in range(_STEPS):
        moved = theta.copy()
        moved[free] += fit.coef
        there = _linearised(curve, moved, free)
        if there is None or not there.residuals @ there.residuals < fit.residuals @ fit.residuals:
            break
        theta, fit = moved, there
    if np.linalg.norm(fit.residuals @ fit.orthonormal) > _CONVERGED * fit.residuals.std():
        return None
    # In the coordinates of fit.root, the whole Hessian is I less the residuals' curvature term.
    hessian = np.eye(free.sum()) - fit.root.T @ _curvature(curve, theta, free) @ fit.root
    values, vectors = np.linalg.eigh(np.nan_to_num(hessian + hessian.T) / 2)
    if values.min(initial=1.0) < 0.1:
        return None
    turn, observed = vectors / np.sqrt(values), curve.sample.observed
    whole = LinearFit(theta[free], fit.residuals, fit.orthonormal @ turn, fit.root @ turn)
    whole, plain = whole.spread_over(observed), fit.spread_over(observed)
    errors = np.where(observed, whole.residuals, np.nan)
    leverage = np.square(plain.orthonormal).sum(axis=1)
    y = curve.sample.y.to_numpy()
    return linear_estimate(table, y, whole, errors, leverage, request.shared)


def _curvature(curve: CurveFit, theta: np.ndarray, free: np.ndarray) -> np.ndarray:
    """The sum over dates of the residual times the function's second derivatives."""
    errors, steps = curve.errors(theta), 1e-5 * np.where(theta == 0, 1.0, np.abs(theta))
    rows = [
        errors @ (curve.jacobian(theta + step) - curve.jacobian(theta - step)) / (2 * step.sum())
        for step in np.diag(steps)[free]
    ]
    return np.reshape(rows, (free.sum(), len(theta)))[:, free]
