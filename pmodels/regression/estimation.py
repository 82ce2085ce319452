"""Estimates that are linear in y, with their errors, in closed form."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from pmodels.core.data.frames import describe_date
from pmodels.core.errors import InputError, check_count
from pmodels.core.inference.estimation import QMLSettings
from pmodels.core.numerics.statistics import root_mean_square
from pmodels.core.spec.table import ParameterTable
from pmodels.regression.covariance import Request, with_own_covariances
from pmodels.regression.least_squares import LinearFit, linear_fit
from pmodels.regression.sample import RegressionSample
from qml.bartlett import newey_west_lags
from qml.covariance import check_hac_lags, covariances
from qml.display import Facts
from qml.inference import Estimate

_HIGH_LEVERAGE = 0.9


def least_squares_estimate(
    table: ParameterTable, sample: RegressionSample, design: np.ndarray, request: Request
) -> tuple[Estimate, Facts]:
    """OLS for the first labels of `table`, one for each column, on the sample's scored rows."""
    held, observed = held_values(table.labels[: design.shape[1]], table.fixed), sample.observed
    fit = restricted_fit(sample.response, design[observed], held).spread_over(observed)
    errors = np.where(observed, fit.residuals, np.nan)
    leverage = np.einsum("ti,ti->t", fit.orthonormal, fit.orthonormal)
    estimate = linear_estimate(table, sample.y.to_numpy(), fit, errors, leverage, request.shared)
    estimate = replace(estimate, warnings=tuple(leverage_warnings(leverage, sample.y.index)))
    return with_own_covariances(estimate, fit, observed, request)


def linear_estimate(
    table: ParameterTable,
    y: np.ndarray,
    fit: LinearFit,
    errors: np.ndarray,
    leverage: np.ndarray,
    settings: QMLSettings,
    sigma: float | None = None,
) -> Estimate:
    """The estimate of coefficients and then sigma.

    Parameters
    ----------
    fit
        Of the free coefficients, which are root @ orthonormal' @ y. It has zeros in the gaps.
    errors, leverage
        For each date: the residual, or NaN if it is not scored, and y's weight in its own fit.
    sigma
        Its estimate, if that is not the residuals' root mean square.
    """
    cov_type, coef = settings.cov_type, fit.coef
    check_count("maxiter", settings.maxiter, 1)
    hac_lags = check_hac_lags(cov_type, settings.hac_lags)
    table.by_label({} if settings.start is None else settings.start, "start")
    labels = table.qml_labels[: table.qml_labels.index("sigma") + 1]
    params = held_values(labels, table.fixed)
    free, scored = np.isnan(params), ~np.isnan(errors)
    n, has_sigma = int(scored.sum()), bool(free[-1])
    plain = residual_sd(errors[scored], y[scored]) if has_sigma else params[-1]
    sigma = sigma if sigma and has_sigma else plain
    if sigma == 0:
        raise InputError("The log-likelihood is not finite at sigma = 0.")
    params[free] = [*coef, sigma][: free.sum()]

    squares = np.where(scored, errors / sigma, 0.0) ** 2
    excess = squares * (sigma / plain) ** 2 - scored
    root = np.zeros((free.sum(), free.sum()))
    root[: len(coef), : len(coef)] = sigma * fit.root
    scores = fit.orthonormal * (fit.residuals / sigma)[:, None]
    if has_sigma:
        root[-1, -1] = sigma / np.sqrt(2 * n)
        scores = np.column_stack([scores, excess / np.sqrt(2 * n)])
    matrices = covariances(root, scores, newey_west_lags(n) if hac_lags is None else hac_lags)
    if cov_type not in matrices:
        raise InputError('The scores are collinear, so cov_type="opg" does not exist here.')
    padded = {kind: np.zeros((len(labels), len(labels))) for kind in matrices}
    for kind, matrix in matrices.items():
        padded[kind][np.ix_(free, free)] = matrix

    loglik = float(-n * np.log(2 * np.pi) / 2 - n * np.log(sigma) - squares.sum() / 2)
    return Estimate(
        params=pd.Series(params, labels, name="estimate"),
        covariances=padded,
        cov_type=cov_type,
        status=pd.Series(np.where(free, "", "fixed").tolist(), labels, name="status"),
        loglik=loglik,
        nobs=n,
        n_params=round(leverage[scored].sum()) + has_sigma,
        effective_params=float(leverage @ squares + has_sigma * (excess @ excess) / (2 * n)),
        converged=True,
        warnings=(),
        optima=pd.DataFrame([[loglik, *params]], columns=["objective", *labels]),
    )


def leverage_warnings(leverage: np.ndarray, index: pd.Index) -> list[str]:
    """A warning if some rows all but determine their own fitted values."""
    if not len(heavy := np.flatnonzero(leverage > _HIGH_LEVERAGE)):
        return []
    return [
        f"{len(heavy)} row(s) have a leverage above {_HIGH_LEVERAGE}, the first at "
        f"{describe_date(index[heavy[0]], index)}. The fit passes almost through them, so "
        'robust errors are too small for the parameters that they determine. cov_type="hc3" '
        "widens them."
    ]


def restricted_fit(y: np.ndarray, design: np.ndarray, held: np.ndarray) -> LinearFit:
    """OLS for the coefficients that are NaN in `held`, given the others."""
    free = np.isnan(held)
    return linear_fit(y - design[:, ~free] @ held[~free], design[:, free])


def held_values(labels: Sequence[str], fixed: Mapping[str, float]) -> np.ndarray:
    """Each label's fixed value, or NaN if it is free."""
    return np.array([fixed.get(label, np.nan) for label in labels])


def residual_sd(errors: np.ndarray, y: np.ndarray) -> float:
    """The root mean square of `errors`. It must be more than the rounding error of y."""
    sd = root_mean_square(errors)
    if sd <= 1e-14 * root_mean_square(y):
        raise InputError(
            "The model fits y exactly, so there is no error to estimate. Is y among the "
            "regressors, or an identity in them?"
        )
    return float(sd)
