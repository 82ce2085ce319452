"""Tests of fixed against random, and independent against correlated, coefficients.

With c(j, r) the autocovariance of coefficient j and c(r) that of the error,

    E[u(t) u(t - r)] = c(r) + sum_j c(j, r) x(t, j) x(t - r, j).

Section 4 of Subba Rao (2009) tests c(j, r) = 0 by the sample covariance of the two products: S1 at
r = 0 and S2 at r = 1. That covariance is a mean of the terms

    g(t) = (x(t) x(t - r) - its mean) (e(t) e(t - r) - its mean),

for least-squares residuals e, so its variance is the long-run variance of g over T. For several
regressors and lags the terms form a vector, and the statistic is the quadratic form of its sum.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pmodels.core.data.frames import require_rows
from pmodels.core.errors import InputError
from pmodels.core.hypotheses.result import TestResult, format_pvalue
from qml.bartlett import andrews_lags, bartlett_root

if TYPE_CHECKING:
    from scipy.stats.distributions import rv_frozen

_ROWS_PER_MOMENT = 10
_EXTRA_WIDTH = 8


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class RandomnessResult(TestResult):
    """The joint test of all the coefficients, with a test of each one in `table`.

    Attributes
    ----------
    table
        One row for each coefficient. `s` is the paper's S1 or S2. `estimate` is the implied
        variance (S1) or first autocovariance (S2) of the coefficient. `statistic` and `pvalue`
        test that coefficient, whatever the others do.
    """

    table: pd.DataFrame

    def _rows(self) -> dict[str, str]:
        alone = {
            f"{name} alone": f"{row['statistic']:.4f}, p {format_pvalue(row['pvalue'])}"
            for name, row in self.table.iterrows()
        }
        return super()._rows() | (alone if len(alone) > 1 else {})


def randomness_test(residuals: np.ndarray, x: pd.DataFrame, lags: int) -> RandomnessResult:
    """S1 if `lags` is 0, and otherwise S2 over lags 1 to `lags`. NaN marks a gap."""
    nobs = int(np.sum(~np.isnan(residuals)))
    needed = _ROWS_PER_MOMENT * x.shape[1] * max(lags, 1)
    require_rows(nobs, needed, f"{_ROWS_PER_MOMENT} for each coefficient and lag that is tested")
    tested = range(1, lags + 1) if lags else [0]
    products = [_Products(residuals, x.to_numpy(), lag) for lag in tested]
    everyone = list(range(x.shape[1]))

    def test(columns: Sequence[int]) -> tuple[float, rv_frozen]:
        terms = np.hstack([lag.terms(columns) for lag in products])
        if not terms.any():
            raise InputError(
                f"The coefficient of {x.columns[columns[0]]!r} cannot be tested: its regressor's "
                f"{'lagged products' if lags else 'squares'} are constant, or collinear with those "
                "of the others. Leave it out of stochastic=."
            )
        return _quadratic_form(terms, lags)

    table = products[0].describe().set_axis(pd.Index(x.columns, name="coefficient"))
    alone = [test([j]) for j in everyone]
    joint = test(everyone) if len(everyone) > 1 else alone[0]
    table["statistic"] = [statistic for statistic, _ in alone]
    table["pvalue"] = [law.sf(statistic) for statistic, law in alone]

    notes = [f"Gaps skipped: {len(x) - nobs} of {len(x)} dates."] * (nobs < len(x))
    falling = table.index[(table["estimate"] < 0) & (table["pvalue"] < 0.05)]
    if not lags and len(falling):
        notes.append(
            f"The residual variance falls with the square of {', '.join(falling)}. That is "
            "heteroskedasticity, but not of the kind that a random coefficient causes."
        )
    name, null = "S1 test of fixed against random coefficients", "fixed"
    if lags:
        name = "S2 test of independent against correlated coefficients"
        null = f"uncorrelated up to lag {lags}"
    return RandomnessResult.from_distribution(
        *joint,
        name=name,
        null=f"{null}: {', '.join(x.columns)}",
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
