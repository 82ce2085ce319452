"""A kernel fit as an estimate: the coefficients at the last date, and the errors' parameters."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from pmodels.core.data.frames import describe_span
from pmodels.core.errors import InputError
from pmodels.core.inference.estimation import maximize_likelihood
from pmodels.core.spec.parameters import Values
from pmodels.core.spec.problem import Problem
from pmodels.regression.covariance import RegressionCovType, Request, chosen, with_block
from pmodels.regression.estimation import linear_estimate
from pmodels.regression.kernel_fit import KernelFit
from pmodels.regression.least_squares import LinearFit
from qml.display import Facts
from qml.inference import Estimate
from qml.types import CovType

_LAW_ROUNDS = 2


def kernel_estimate(
    plain: KernelFit,
    problem: Problem,
    request: Request,
    under: Callable[[Values], KernelFit] | None,
) -> tuple[Estimate, Facts]:
    """From the unweighted fit. `under` gives the fit for values of Student-t or GARCH errors.

    Those and the paths are estimated in turn. The errors of each take the other as known.
    """
    if np.isnan(plain.residuals).all():
        raise InputError(
            f"With a bandwidth of {plain.bandwidth:.4g} rows, no window identifies the "
            f"{plain.smoother.free.sum()} coefficient(s). Widen it."
        )
    fit, estimate = plain, _at_last_date(plain, problem, request)
    if under:
        for _ in range(_LAW_ROUNDS):
            law = _error_law(fit, problem, request)
            fit = under(problem.table.values(law.params.to_dict()))
        estimate = _joined(_at_last_date(fit, problem, request), law, fit, problem)
    if not fit.varies:
        same = estimate.covariances[estimate.cov_type]
        return chosen(estimate, {request.cov_type: same}, request), {}
    estimate = replace(estimate, warnings=(*_window_warnings(fit), *estimate.warnings))

    # Every other covariance is that of its bands, which the result works out if it is asked for.
    kind, lags, found = request.cov_type, request.shared.hac_lags, estimate.covariances
    matrices: dict[str, np.ndarray] = {"hc0": found.get("sandwich", found["hessian"])}
    if kind not in ("hessian", "opg", "hc0"):
        matrices[kind] = last_covariance(estimate, fit, kind, lags)
    kept: dict[CovType, np.ndarray] = {x: found[x] for x in found if x in ("hessian", "opg")}
    return chosen(replace(estimate, covariances=kept), matrices, request), fit.bands(
        kind, lags
    ).facts


def last_covariance(
    estimate: Estimate, fit: KernelFit, cov_type: RegressionCovType, lags: int | None = None
) -> np.ndarray:
    """The covariance of all parameters, with that of the bands for the last coefficients."""
    kinds = ["hac"] * (cov_type in ("hac", "prewhitened")) + ["sandwich", "hc0"]
    others = next((kind for kind in kinds if kind in estimate.covariances), "hessian")
    return with_block(estimate, fit.bands(cov_type, lags).covariance_at(fit.identified[-1]), others)


def _at_last_date(fit: KernelFit, problem: Problem, request: Request) -> Estimate:
    """The coefficients at the last date that has any, and sigma."""
    (y, design), last = fit.smoother.reduced, fit.identified[-1]
    root, orthonormal, leverage = np.eye(0), np.zeros(design.shape), np.zeros(len(y))
    if fit.varies:
        rows, influence = fit.local.moves_at(last, fit.local.design)
        orthonormal[rows], triangle = np.linalg.qr(influence)
        root, leverage = triangle.T * fit.expansion, fit.local.leverage
    coef, weighted = fit.coef[last, fit.smoother.free], np.nan_to_num(fit.residuals * fit.roots)
    scored = ~np.isnan(fit.residuals)
    sigma = np.linalg.norm(fit.residuals[scored]) / np.linalg.norm(fit.spread[scored])
    linear = LinearFit(coef, weighted, orthonormal, root)
    return linear_estimate(
        problem.table, y, linear, fit.residuals, leverage, request.shared, float(sigma)
    )


def _error_law(fit: KernelFit, problem: Problem, request: Request) -> Estimate:
    """QML for the errors' parameters, on the residuals scaled to the errors' variance."""
    scored, data = ~np.isnan(fit.shocks), problem.data
    changed = {"y": fit.shocks, "observed": 1.0 * scored, "rows": np.flatnonzero(scored)}
    start = problem.starts()[0] | {"sigma": np.nanstd(fit.shocks)}
    data = data | changed | {"design": np.zeros_like(data["design"])}
    held = dict.fromkeys(problem.table.blocks[0].labels, 0.0)
    return maximize_likelihood(
        replace(problem, data=data, starts=lambda: [start]), request.shared, held=held
    )


def _joined(paths: Estimate, law: Estimate, fit: KernelFit, problem: Problem) -> Estimate:
    """The coefficients of `paths` with the other parameters of `law`."""
    k = len(paths.params) - 1
    params = pd.concat([paths.params.iloc[:k], law.params.iloc[k:]])
    values = problem.table.values(params.to_dict()) | {"coef": np.nan_to_num(fit.coef)}
    scored = ~np.isnan(fit.residuals)
    data = problem.data | {"observed": 1.0 * scored, "rows": np.flatnonzero(scored)}
    loglik = float(replace(problem, data=data).terms(values).sum())
    trace = float(fit.local.leverage[scored].sum()) if fit.varies else 0.0
    covariances = {
        kind: block_diag(paths.covariances[kind][:k, :k], matrix[k:, k:])
        for kind, matrix in law.covariances.items()
        if kind in paths.covariances
    }
    return replace(
        law,
        params=params,
        covariances=covariances,
        status=pd.concat([paths.status.iloc[:k], law.status.iloc[k:]]),
        loglik=loglik,
        n_params=law.n_params + round(trace),
        effective_params=law.effective_params + trace,
        optima=pd.DataFrame([[loglik, *params]], columns=["objective", *params.index]),
    )


def _window_warnings(fit: KernelFit) -> list[str]:
    sample, warnings = fit.smoother.sample, []

    def dates(marks: np.ndarray) -> str:
        return f"{marks.sum()} date(s) from {describe_span(sample.y.index[marks])}"

    is_after_burn = np.arange(len(sample.y)) >= sample.burn
    if (unknown := np.isnan(fit.coef).any(axis=1) & is_after_burn).any():
        warnings.append(
            f"The coefficients are NaN at {dates(unknown)}: there the window has too few "
            "rows, or its regressors are collinear. A wider bandwidth may help."
        )
    if (thin := is_after_burn & ~unknown & (fit.local.weight < fit.smoother.free.sum())).any():
        warnings.append(
            f"At {dates(thin)} the whole window weighs less than one row for each "
            "coefficient, so the estimates there rest on a few rows or on distant ones."
        )
    return warnings
