"""Tests of fixed against random, and independent against correlated, coefficients.

With c(j, r) the autocovariance of coefficient j and c(r) that of the error,

    E[u(t) u(t - r)] = c(r) + sum_j c(j, r) x(t, j) x(t - r, j).

Subba Rao (2009) tests c(j, r) = 0 by the sample covariance of the two products: S1 at
r = 0 and S2 at r = 1. That covariance is a mean of the terms

    g(t) = (x(t) x(t - r) - its mean) (e(t) e(t - r) - its mean),

for least-squares residuals e, so its variance is the long-run variance of g over T. For several
regressors and lags the terms form a vector, and the statistic is the quadratic form of its sum.

A few large x(t) dominate that estimate of the variance, which then grows with S1 itself and hides
it. So by default S1 takes its variance under the null, where the two factors of g are independent
and each autocovariance of g is the product of theirs.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from pmodels.core.data.frames import require_rows
from pmodels.core.errors import InputError
from pmodels.core.hypotheses.result import TestResult, format_pvalue
from pmodels.core.numerics.statistics import autocorrelations
from pmodels.stochastic.clustering import clusters, fitted_variance, is_rough, recent_squares
from qml.bartlett import andrews_lags, bartlett_root

if TYPE_CHECKING:
    from scipy.stats.distributions import rv_frozen

Variance = Literal["hac", "iid", "sandwich"]
_ROWS_PER_MOMENT = 10
_EXTRA_WIDTH = 8
_QUIET_LAGS = 5


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class RandomnessResult(TestResult):
    """The joint test of all the coefficients, with a test of each one in `table`.

    Attributes
    ----------
    table
        One row for each coefficient. `s` is the covariance that is tested: of the squared residuals
        with the squared regressor (S1), or of their products at lag 1 (S2). `estimate` is the
        coefficient's variance (S1) or first autocovariance (S2) that this implies. `statistic` and
        `pvalue` test that coefficient, whatever the others do. Only those two allow for volatility
        that the regressors share with the error.
    method
        What the test measures, in words.
    """

    table: pd.DataFrame
    method: str

    def _rows(self) -> dict[str, str]:
        alone = {
            f"{name} alone": f"{row['statistic']:.4f}, p {format_pvalue(row['pvalue'])}"
            for name, row in self.table.iterrows()
        }
        return {"Method": self.method} | super()._rows() | (alone if len(alone) > 1 else {})


def randomness_test(
    residuals: np.ndarray,
    x: pd.DataFrame,
    lags: int,
    variance: Variance = "hac",
    has_garch: bool = False,
) -> RandomnessResult:
    """S1 if `lags` is 0, and otherwise S2 over lags 1 to `lags`. NaN marks a gap.

    `variance` and `has_garch` concern S1.
    """
    nobs = int(np.sum(~np.isnan(residuals)))
    needed = _ROWS_PER_MOMENT * x.shape[1] * max(lags, 1)
    require_rows(nobs, needed, f"{_ROWS_PER_MOMENT} for each coefficient and lag that is tested")
    tested = range(1, lags + 1) if lags else [0]
    products = [_Products(residuals, x.to_numpy(), lag) for lag in tested]
    everyone, seen = list(range(x.shape[1])), ~np.isnan(residuals)
    e, regressors = residuals[seen], x.to_numpy()[seen]
    is_clustered = not lags and _shares_volatility(e, regressors)
    is_adjusted = not lags and variance == "hac" and (has_garch or is_clustered)
    recent = recent_squares(e, regressors) if is_adjusted else np.empty((nobs, 0))

    def test(columns: Sequence[int]) -> tuple[float, rv_frozen]:
        terms = np.hstack([lag.terms(columns) for lag in products])
        if not terms.any():
            raise InputError(
                f"The coefficient of {x.columns[columns[0]]!r} cannot be tested: its regressor's "
                f"{'lagged products' if lags else 'squares'} are constant, or collinear with those "
                "of the others. Leave it out of stochastic=."
            )
        if lags or variance == "sandwich":
            return _quadratic_form(terms, lags)
        others = np.hstack([np.delete(regressors, columns, axis=1) ** 2, recent])
        return _under_the_null(e**2, regressors[:, columns] ** 2, others, variance == "iid")

    table = products[0].describe().set_axis(pd.Index(x.columns, name="coefficient"))
    alone = [test([j]) for j in everyone]
    joint = test(everyone) if len(everyone) > 1 else alone[0]
    table["statistic"] = [statistic for statistic, _ in alone]
    table["pvalue"] = [law.sf(statistic) for statistic, law in alone]

    notes = [f"Gaps skipped: {len(x) - nobs} of {len(x)} dates."] * (nobs < len(x))
    if is_adjusted:
        notes.append(
            "Volatility that the regressors share with the error would pass for randomness. So the "
            "statistic is net of what earlier dates foretell of it."
        )
    elif is_clustered:
        notes.append(
            "Volatility clusters, and if the regressors share it this test rejects for that reason "
            'alone. The default, variance="hac", allows for it.'
        )
    falling = table.index[(table["estimate"] < 0) & (table["pvalue"] < 0.05)]
    if not lags and len(falling):
        notes.append(
            f"The residual variance falls with the square of {', '.join(falling)}. That is "
            "heteroskedasticity, but not of the kind that a random coefficient causes."
        )
    name, null = "Test of fixed against random coefficients", "fixed"
    method = "S1: whether the squared residuals move with the squared regressors"
    if lags:
        name = "Test of independent against correlated coefficients"
        null = f"uncorrelated up to lag {lags}"
        method = "S2: whether lagged products of the residuals move with the regressors'"
    subject = "coefficient of {} is" if x.shape[1] == 1 else "coefficients of {} are"
    return RandomnessResult.from_distribution(
        *joint,
        name=name,
        null=f"The {subject.format(', '.join(x.columns))} {null}",
        method=method,
        nobs=nobs,
        notes=tuple(notes),
        table=table,
    )


class _Products:
    """The centred products at one lag, on the dates where both residuals exist."""

    def __init__(self, e: np.ndarray, x: np.ndarray, lag: int) -> None:
        self.n = len(e)
        self.rows = lag + np.flatnonzero(~np.isnan(e[lag:] * e[: self.n - lag]))
        of_e, of_x = e[self.rows] * e[self.rows - lag], x[self.rows] * x[self.rows - lag]
        count = max(len(self.rows), 1)
        lengths = np.linalg.norm(of_x, axis=0)
        self.lengths = np.where(lengths, lengths, 1.0)
        self.of_e = of_e - of_e.sum() / count
        self.of_x = (of_x - of_x.sum(axis=0) / count) / self.lengths

    def describe(self) -> pd.DataFrame:
        slopes = np.linalg.lstsq(self.of_x, self.of_e)[0] / self.lengths
        return pd.DataFrame(
            {"s": self.of_e @ self.of_x * self.lengths / self.n, "estimate": slopes}
        )

    def terms(self, columns: Sequence[int]) -> np.ndarray:
        """g(t) for `columns`, net of the other regressors' products. Zero in gaps."""
        others = _span(np.delete(self.of_x, columns, axis=1))
        of_x = _span(self.of_x[:, columns] - others @ (others.T @ self.of_x[:, columns]))
        terms = np.zeros((self.n, of_x.shape[1]))
        terms[self.rows] = of_x * (self.of_e - others @ (others.T @ self.of_e))[:, None]
        return terms


def _span(columns: np.ndarray) -> np.ndarray:
    """An orthonormal basis for columns of length at most 1, without directions that vanish."""
    basis, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return basis[:, sizes > 1e-9]


def _shares_volatility(e: np.ndarray, x: np.ndarray) -> bool:
    """Whether a regressor is rough, and e clusters beyond what random coefficients explain."""
    return bool(is_rough(x).any()) and clusters(e / np.sqrt(fitted_variance(e**2, x**2)), x)


def _under_the_null(
    squares: np.ndarray, tested: np.ndarray, others: np.ndarray, is_iid: bool
) -> tuple[float, rv_frozen]:
    """The score test that E[squares] does not move with `tested`, though it may with `others`.

    With no others it is S1 over its standard error, squared.
    """
    from scipy import stats

    n, level = len(squares), fitted_variance(squares, others)[:, None]
    known = _span(_unit(np.column_stack([np.ones(n), others]) / level))
    w, r = _unit(tested / level), squares / level[:, 0]
    w, r = _span(w - known @ (known.T @ w)), r - known @ (known.T @ r)
    spread, score = np.eye(w.shape[1]), r @ w / r.std()
    if not is_iid:
        for lag, rho in enumerate(_tapered_autocorrelations(r - w @ (r @ w)), 1):
            products = w[lag:].T @ w[:-lag]
            spread += rho * (products + products.T)
    return score @ np.linalg.solve(spread, score), stats.chi2(len(score))


def _tapered_autocorrelations(x: np.ndarray) -> np.ndarray:
    """With Bartlett weights, over five times as many lags as stand out from noise."""
    n = len(x)
    rho = autocorrelations(x, min(n // 4, 10 * int(n**0.5)))
    is_loud = np.r_[np.abs(rho) > 2 * np.sqrt(np.log10(n) / n), np.zeros(_QUIET_LAGS)]
    loud = int(np.convolve(is_loud, np.ones(_QUIET_LAGS), "valid").argmin())
    width = min(5 * loud + 2, len(rho))
    return rho[:width] * (1 - np.arange(1, width + 1) / (width + 1))


def _unit(columns: np.ndarray) -> np.ndarray:
    return columns / np.linalg.norm(columns, axis=0)


def _quadratic_form(terms: np.ndarray, lags: int) -> tuple[float, rv_frozen]:
    """s' V^-1 s, for s the sum of the terms and V its Bartlett variance, and its null law."""
    from scipy import stats

    width = andrews_lags(terms) + 1
    if lags == 1:
        # Lagged products have a weak but long autocorrelation, which the AR(1) rule misses. The
        # portmanteau is conservative as it is.
        width += min(width, _EXTRA_WIDTH)
    # V is the cross-product of this root, whose column sums are sqrt(width) s.
    root = bartlett_root(terms, width - 1)
    basis = _span(root / np.linalg.norm(root))
    statistic, degrees = np.sum(basis.sum(axis=0) ** 2) / width, basis.shape[1]
    if not lags:
        return statistic, stats.chi2(degrees)
    # A few large terms dominate s and V alike, which narrows the law. Under random signs its
    # variance is 2 (degrees - sum of squared leverages), and a scaled chi-squared matches that.
    overlap = (2 * width**2 + 1) / (3 * width)
    scale = max(1 - overlap * np.sum(np.sum(basis**2, axis=1) ** 2) / degrees, 0.25)
    return statistic, stats.chi2(degrees / scale, scale=scale)
