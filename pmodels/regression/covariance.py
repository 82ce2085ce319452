"""The covariances that least squares has beside those of any QML fit."""

from dataclasses import dataclass, replace
from typing import Literal, cast, get_args

import numpy as np

from pmodels.core.errors import InputError, check_choice
from pmodels.core.inference.estimation import QMLSettings
from pmodels.core.numerics.long_run import long_run_sum
from pmodels.regression.least_squares import LinearFit
from pmodels.regression.prewhitening import Whitening, student_factor
from qml.bartlett import bartlett_sum, newey_west_lags
from qml.covariance import COV_TYPES, check_hac_lags
from qml.display import Facts
from qml.inference import Estimate
from qml.types import CovType

LeastSquaresCovType = Literal["hc0", "hc3", "gauss_newton", "prewhitened"]
RegressionCovType = CovType | LeastSquaresCovType
OWN_COV_TYPES: tuple[LeastSquaresCovType, ...] = get_args(LeastSquaresCovType)
EXACT = 1e-8  # a residual with less of its error's variance than this says nothing about it


@dataclass(frozen=True)
class Request:
    """The options of a regression's `qml()`. `shared` holds those that any model understands."""

    cov_type: RegressionCovType
    shared: QMLSettings

    def __post_init__(self) -> None:
        check_choice("cov_type", self.cov_type, (*COV_TYPES, *OWN_COV_TYPES))
        check_hac_lags(cast(CovType, self.cov_type), self.shared.hac_lags)

    def require_shared(self) -> None:
        """Refuse a covariance of least squares, for a fit that is none."""
        if self.cov_type in OWN_COV_TYPES:
            raise InputError(
                f"cov_type={self.cov_type!r} is for least squares. With Student-t or GARCH errors "
                f"use one of {', '.join(map(repr, COV_TYPES))}."
            )

    def facts(self, nobs: int) -> Facts:
        """The summary's line on a Bartlett sum."""
        lags = newey_west_lags(nobs) if self.shared.hac_lags is None else self.shared.hac_lags
        return {"HAC lags": lags} if self.cov_type == "hac" else {}


def with_own_covariances(
    estimate: Estimate, fit: LinearFit, observed: np.ndarray, request: Request
) -> tuple[Estimate, Facts]:
    """Add them, given the fit of the free coefficients, linearised and with zeros in the gaps."""
    n, width = int(observed.sum()), len(fit.root)
    influence, variance = fit.orthonormal @ fit.root.T, fit.residuals @ fit.residuals / (n - width)
    slack = 1 - np.einsum("ti,ti->t", fit.orthonormal, fit.orthonormal)
    held_out = np.where(slack > EXACT, fit.residuals / slack.clip(EXACT), variance**0.5)
    found = {
        "hc0": (bartlett_sum(influence * fit.residuals[:, None], 0), "sandwich"),
        "hc3": (bartlett_sum(influence * held_out[:, None], 0), "sandwich"),
        "gauss_newton": (variance * fit.root @ fit.root.T, "hessian"),
    }
    matrices = {kind: with_block(estimate, *pair) for kind, pair in found.items()}
    facts = request.facts(n)
    if request.cov_type == "prewhitened":
        block, facts = _prewhitened(fit, influence, observed)
        matrices["prewhitened"] = with_block(estimate, block, "sandwich")
        matrices["prewhitened"][-1, -1] *= persistence_of_squares(fit.residuals[observed])
    return chosen(estimate, matrices, request), facts


def with_block(estimate: Estimate, block: np.ndarray, others: str) -> np.ndarray:
    """`block` for the first free parameters, and the covariance of the kind `others` after them."""
    covariances = estimate.covariances
    matrix = covariances.get(cast(CovType, others), covariances["hessian"]).copy()
    own = np.flatnonzero(estimate.status != "fixed")[: len(block)]
    matrix[own], matrix[:, own] = 0.0, 0.0
    matrix[np.ix_(own, own)] = block
    lacking = np.isnan(np.diag(covariances["hessian"]))
    matrix[lacking], matrix[:, lacking] = np.nan, np.nan
    return matrix


def chosen(estimate: Estimate, matrices: dict[str, np.ndarray], request: Request) -> Estimate:
    """The estimate with these covariances too, under the requested one if it is among them."""
    kind = request.cov_type if request.cov_type in matrices else estimate.cov_type
    added = cast(dict[CovType, np.ndarray], matrices)
    return replace(
        estimate, covariances={**estimate.covariances, **added}, cov_type=cast(CovType, kind)
    )


def persistence_of_squares(residuals: np.ndarray) -> float:
    """The long-run variance of the squares over their variance, which widens sigma's error."""
    excess = (residuals / np.abs(residuals).max()) ** 2
    excess -= excess.mean()
    if excess.std() < 1e-12:
        return 1.0
    return float(long_run_sum(excess[:, None])[0, 0] / (excess @ excess))


def _prewhitened(
    fit: LinearFit, influence: np.ndarray, observed: np.ndarray
) -> tuple[np.ndarray, Facts]:
    """A Bartlett sum takes up what the autoregression leaves, and its noise widens the errors."""
    basis, lags = fit.orthonormal, newey_west_lags(int(observed.sum()))
    whitening = Whitening.of(
        np.where(observed, fit.residuals, np.nan),
        lambda errors: errors - np.nan_to_num(errors) @ basis @ basis.T,
    )
    scores = whitening.scores(influence)
    # Satterthwaite's degrees of freedom, from the share of each date.
    shares = scores**2 / np.sum(scores**2, axis=0).clip(1e-300)
    noise = np.sum(shares**2, axis=0) / 3
    for lag in range(1, lags + 1):
        noise += 2 * (1 - lag / (lags + 1)) ** 2 * np.sum(shares[lag:] * shares[:-lag], axis=0)
    noise += whitening.doubt(influence, lambda x: np.sum(x**2, axis=0))
    factor = student_factor(1 / noise.clip(1e-9, 0.5))
    facts: Facts = {"Prewhitened by": whitening.words, "HAC lags": lags}
    return bartlett_sum(scores * factor, lags), facts
