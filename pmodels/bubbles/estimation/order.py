"""The choice of lags and leads: first their sum, from second moments, and then the split."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from pmodels.bubbles.estimation.local_level import local_level_loglik
from pmodels.bubbles.estimation.search import NO_TREND, find_optima
from pmodels.core.data.frames import Data, require_rows, require_variation
from pmodels.core.data.regressors import regression_data
from pmodels.core.errors import InputError, check_choice, check_count, warn
from qml.display import Summarized, Summary

Total: TypeAlias = int | Literal["gaussian", "all"]
MOST_ORDER = 12
_WIDEST_SEARCH = 8
_CLOSE, _DECISIVE = 2.0, 10.0  # differences in BIC


@dataclass(frozen=True, repr=False, eq=False)
class OrderSelection(Summarized):
    """The chosen order, and the tables behind it.

    Attributes
    ----------
    lags, leads
        The choice.
    table
        By (lags, leads): the Student-t log-likelihood, AIC, BIC and nu, on `nobs` residuals each.
    totals
        By total order: the BIC of the Gaussian first step. It is empty if that step was skipped.
    """

    lags: int
    leads: int
    table: pd.DataFrame
    totals: pd.Series
    nobs: int
    trend: bool
    warnings: tuple[str, ...] = ()

    @property
    def order(self) -> tuple[int, int]:
        """(lags, leads)."""
        return self.lags, self.leads

    def summary(self) -> Summary:
        """The choice and the table of candidates."""
        facts = {
            "Chosen": f"{'MARST' if self.trend else 'MAR'}({self.lags}, {self.leads})",
            "Residuals": self.nobs,
        }
        if len(self.totals):
            excess = self.totals - self.totals.min()
            listed = ", ".join(f"{total}: +{bic:.1f}" for total, bic in excess.items())
            facts["Gaussian BIC by total order"] = listed
        remarks = []
        if len(self.totals):
            verdict = "one is" if sum(self.order) > self.totals.idxmin() else "none is"
            remarks.append(
                f"The Gaussian step allows a total order of {self.totals.idxmin()}. Of the longer "
                f"orders, {verdict} better by over {_DECISIVE:g} in BIC."
            )
        return Summary("Order selection", facts, self.table, remarks, warnings=self.warnings)


def select_order(
    y: Data,
    max_order: int = 5,
    *,
    exog: Data | None = None,
    trend: bool = True,
    total: Total = "gaussian",
) -> OrderSelection:
    """Choose the lags and leads of a `MARST` or, if not `trend`, of a `MAR`.

    The candidate with the lowest Student-t BIC wins. (0, 0) is always one: without it half of all
    random walks pass for noncausal. Each fit explains the dates after the first `max_order`.

    Parameters
    ----------
    total
        "gaussian" takes the k with the lowest BIC in a Gaussian local level plus AR(k), as Mingoli
        (2024) does, or with no trend in an AR(k), as the longest total order, unless a longer
        one is better by over 10. "all" skips that step. A number fits only that total's splits.
    """
    series, regressors = regression_data(y, exog, intercept=True, name="exog")
    selection = choose(series, regressors, *check_search(max_order, total), trend=trend)
    warn(selection.warnings)
    return selection


def check_search(max_order: int, total: Total) -> tuple[int, Total]:
    """Refuse a search that cannot be run. A `total` that is given raises `max_order` to it."""
    max_order = check_count("max_order", max_order)
    if isinstance(total, str):
        check_choice("total", total, ("gaussian", "all"))
    else:
        total = check_count("total", total)
        max_order = max(max_order, total)
    if max_order > _WIDEST_SEARCH:
        raise InputError(f"Orders up to {_WIDEST_SEARCH} can be searched; got {max_order}.")
    return max_order, total


def rows_needed(coefficients: int) -> int:
    """The shortest sample on which a Student-t likelihood with so many coefficients is bounded."""
    return 20 + 4 * coefficients


def choose(
    series: pd.Series, exog: pd.DataFrame | None, max_order: int, total: Total, *, trend: bool
) -> OrderSelection:
    """`select_order` on checked arguments. It leaves the warnings to its caller."""
    y = series.to_numpy()
    x = np.empty((len(y), 0)) if exog is None else exog.to_numpy()
    require_rows(len(y), rows_needed(max_order + x.shape[1]), f"for orders up to {max_order}")
    require_variation(series.iloc[max_order:])
    if np.ptp(np.diff(y[max_order:])) <= 1e-14 * np.abs(y).max():
        raise InputError(f"Column {series.name!r} is a straight line, so it has no shocks.")

    every = range(max_order + 1)
    table = _candidates(
        y, x, every if isinstance(total, str) else sorted({0, total}), max_order, trend
    )
    ranked, totals, warnings = _ranked(table), pd.Series(name="bic", dtype=float), []
    if total == "gaussian":
        bics = [_gaussian_bic(y[max_order - k :], x[max_order - k :], k, trend) for k in every]
        totals = pd.Series(bics, name="bic").rename_axis("total")
        # A local level needs extra lags to mimic a trend that shares the cycle's shocks, and it
        # misses roots that second moments do not show. So its order is a bound, and a soft one.
        within = ranked[[sum(order) <= totals.idxmin() for order in ranked.index]]
        if within.min() - ranked.min() <= _DECISIVE:
            ranked = within
    lags, leads = map(int, ranked.index[0])
    rivals = ranked[(ranked.index.get_level_values("leads") > 0) != (leads > 0)]
    if len(rivals) and (gap := rivals.iloc[0] - ranked.iloc[0]) < _CLOSE:
        warnings.append(
            f"The order {lags, leads} beats {tuple(map(int, rivals.index[0]))} by only {gap:.1f} "
            "in BIC, so the data do not say whether the series is noncausal."
        )
    return OrderSelection(lags, leads, table, totals, len(y) - max_order, trend, tuple(warnings))


def _gaussian_bic(y: np.ndarray, x: np.ndarray, order: int, trend: bool) -> float:
    """Up to a constant that the orders share."""
    design = np.column_stack([x, np.arange(len(y)) if trend else np.ones(len(y))])
    y = y - design @ np.linalg.lstsq(np.diff(design, int(trend), 0), np.diff(y, int(trend)))[0]
    n = len(y) - order - trend
    if trend:
        return -2 * local_level_loglik(y, order) + order * np.log(n)
    windows = np.lib.stride_tricks.sliding_window_view(y, order + 1)
    windows = windows - windows.mean(axis=0)
    errors = windows[:, -1] - windows[:, :-1] @ np.linalg.lstsq(windows[:, :-1], windows[:, -1])[0]
    return n * np.log(errors.var()) + order * np.log(n)


def _candidates(
    y: np.ndarray, x: np.ndarray, totals: Iterable[int], max_order: int, trend: bool
) -> pd.DataFrame:
    rows, n = {}, len(y) - max_order
    for k in totals:
        size, first = k + 3 + 2 * trend + x.shape[1], max_order - k
        for leads in range(k + 1):
            best = find_optima(
                y[first:], k - leads, leads, exog=x[first:], fixed={} if trend else NO_TREND
            )[0]
            criteria = -2 * best.loglik + size * np.array([2, np.log(n)])
            rows[k - leads, leads] = best.loglik, *criteria, best.process.nu, best.converged
    index = pd.MultiIndex.from_tuples(rows, names=["lags", "leads"])
    return pd.DataFrame(list(rows.values()), index, ["loglik", "aic", "bic", "nu", "converged"])


def _ranked(table: pd.DataFrame) -> pd.Series:
    """The BICs from the lowest up. A fit that ended at an edge is no estimate, if others are."""
    return table["bic"][table["converged"] | ~table["converged"].any()].sort_values()
