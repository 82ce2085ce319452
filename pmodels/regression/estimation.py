"""Estimates that are linear in y, with their errors, in closed form."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pmodels.core.data.frames import describe_date
from pmodels.core.errors import InputError, check_choice, check_count
from pmodels.core.numerics.statistics import root_mean_square
from pmodels.core.spec.table import ParameterTable
from pmodels.regression.least_squares import LinearFit, linear_fit
from qml.covariance import COV_TYPES, bartlett_sum, check_hac_lags, newey_west_lags
from qml.inference import Estimate

_HIGH_LEVERAGE = 0.9


def least_squares_estimate(
    table: ParameterTable, y: pd.Series, design: np.ndarray, **options: Any
) -> Estimate:
    """OLS for the first labels of `table`, one for each column. Incomplete rows are skipped.

    Its sandwich is (15) in Giraitis, Kapetanios and Li (2024), and its Hessian form is (17).
    """
    held = held_values(table.labels[: design.shape[1]], table.fixed)
    free, response = np.isnan(held), y.to_numpy()
    observed = ~(np.isnan(response) | np.isnan(design).any(axis=1))
    fit = restricted_fit(response[observed], design[observed], held)
    errors, influence = np.full(len(y), np.nan), np.zeros((free.sum(), len(y)))
    errors[observed], influence[:, observed] = fit.residuals, fit.root @ fit.orthonormal.T
    leverage = np.zeros(len(y))
    leverage[observed] = np.einsum("ti,ti->t", fit.orthonormal, fit.orthonormal)

    notes = leverage_notes(leverage, y.index)
    parts: dict[str, Any] = {"errors": errors, "leverage": leverage, "influence": influence}
    scores = influence * np.nan_to_num(errors)
    return linear_estimate(
        table, response, fit.coef, scores=scores, notes=notes, **parts, **options
    )


def linear_estimate(
    table: ParameterTable,
    y: np.ndarray,
    coef: np.ndarray,
    *,
    errors: np.ndarray,
    leverage: np.ndarray,
    influence: np.ndarray,
    scores: np.ndarray,
    notes: Sequence[str],
    start: Mapping[str, Any] | None,
    cov_type: str,
    hac_lags: int | None,
    maxiter: int,
) -> Estimate:
    """The estimate of coefficients and then sigma. The last four options are those of `qml()`.

    Parameters
    ----------
    coef, influence, scores
        A row for each free coefficient: its value, influence @ y, and influence times residual.
    errors, leverage
        For each date: the residual, or NaN if it is not scored, and y's weight in its own fit.
    """
    check_choice("cov_type", cov_type, COV_TYPES)
    check_count("maxiter", maxiter, 1)
    hac_lags = check_hac_lags(cov_type, hac_lags)
    table.by_label({} if start is None else start, "start")
    labels = [label for block in table.blocks if block.rest is None for label in block.labels]
    params = held_values(labels, table.fixed)
    free, scored = np.isnan(params), ~np.isnan(errors)
    n, has_sigma = int(scored.sum()), bool(free[-1])
    sigma = residual_sd(errors[scored], y[scored]) if has_sigma else params[-1]
    if sigma == 0:
        raise InputError("The log-likelihood is not finite at sigma = 0.")
    params[free] = [*coef, sigma][: free.sum()]

    squares = np.where(scored, errors / sigma, 0.0) ** 2
    excess = squares - scored
    hessian = np.zeros((free.sum(), free.sum()))
    hessian[: len(coef), : len(coef)] = sigma**2 * influence @ influence.T
    if has_sigma:
        hessian[-1, -1] = sigma**2 / (2 * n)
        scores = np.vstack([scores, excess * sigma / (2 * n)])
    lags = newey_west_lags(n) if hac_lags is None else hac_lags
    matrices = {"hessian": hessian, "sandwich": scores @ scores.T}
    matrices["hac"] = bartlett_sum(scores.T, lags)
    if (opg := _outer_product_form(hessian, scores)) is not None:
        matrices["opg"] = opg
    elif cov_type == "opg":
        raise InputError('The scores are collinear, so cov_type="opg" does not exist here.')
    covariances = {kind: np.zeros((len(labels), len(labels))) for kind in matrices}
    for kind, matrix in matrices.items():
        covariances[kind][np.ix_(free, free)] = matrix

    loglik = float(-n * np.log(2 * np.pi) / 2 - n * np.log(sigma) - squares.sum() / 2)
    return Estimate(
        params=pd.Series(params, labels, name="estimate"),
        covariances=covariances,
        cov_type=cov_type,
        status=pd.Series(np.where(free, "", "fixed").tolist(), labels, name="status"),
        loglik=loglik,
        nobs=n,
        n_params=round(leverage[scored].sum()) + has_sigma,
        effective_params=float(leverage @ squares + has_sigma * (excess @ excess) / (2 * n)),
        converged=True,
        notes=tuple(notes),
        optima=pd.DataFrame([[loglik, *params]], columns=["objective", *labels]),
    )


def leverage_notes(leverage: np.ndarray, index: pd.Index) -> list[str]:
    """A doubt if some rows all but determine their own fitted values."""
    if not len(heavy := np.flatnonzero(leverage > _HIGH_LEVERAGE)):
        return []
    return [
        f"{len(heavy)} row(s) have a leverage above {_HIGH_LEVERAGE}, the first at "
        f"{describe_date(index[heavy[0]])}. The fit passes almost through them, so robust errors "
        "are too small for the parameters that they determine."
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
    return sd


def _outer_product_form(hessian: np.ndarray, scores: np.ndarray) -> np.ndarray | None:
    """J^-1, from H^-1 and from scores that are already multiplied by it."""
    scale = np.sqrt(np.diag(hessian))
    values, vectors = np.linalg.eigh(hessian / np.outer(scale, scale))
    if values.min(initial=1.0) < 1e-14:
        return None
    white = (vectors / np.sqrt(values)).T @ (scores / scale[:, None])
    outer, root = white @ white.T, scale[:, None] * vectors * np.sqrt(values)
    if np.linalg.eigvalsh(outer).min(initial=1.0) < 1e-9:
        return None
    return root @ np.linalg.solve(outer, root.T)
