"""The choice of lags and leads: their sum, their split, and whether leads are shown at all."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

import numpy as np
import pandas as pd

from pmodels.bubbles.estimation.direction import TERMS, Direction, weigh_direction
from pmodels.bubbles.estimation.local_level import local_level_loglik
from pmodels.bubbles.estimation.search import NO_TREND, Optimum, find_optima
from pmodels.bubbles.process.sample import Sample
from pmodels.core.data.frames import Data, require_rows, require_variation
from pmodels.core.data.regressors import regression_data
from pmodels.core.errors import InputError, check_choice, check_count, warn
from qml.display import Summarized, Summary
from qml.familiar import familiar

Total: TypeAlias = int | Literal["gaussian", "all"]
Rule = Literal["evidence", "bic", "paper"]
_MOST_ORDER = 12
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
    direction
        The best order with leads against the causal rivals. It is None unless `rule="evidence"`.
    """

    lags: int
    leads: int
    table: pd.DataFrame
    totals: pd.Series
    nobs: int
    trend: bool
    warnings: tuple[str, ...] = ()
    direction: Direction | None = None

    @property
    def order(self) -> tuple[int, int]:
        """(lags, leads)."""
        return self.lags, self.leads

    def summary(self) -> Summary:
        """The choice and the table of candidates.

        Returns
        -------
        Summary
            It prints as text, and has `to_latex()`, `to_markdown()` and `to_frame()`.
        """
        facts = {
            "Chosen": f"{'MARST' if self.trend else 'MAR'}({self.lags}, {self.leads})",
            "Observations": self.nobs,
        }
        if len(self.totals):
            excess = self.totals - self.totals.min()
            listed = ", ".join(f"{total}: +{bic:.1f}" for total, bic in excess.items())
            facts["Gaussian BIC by lags + leads"] = listed
        remarks = []
        if self.direction:
            facts["Evidence for leads"] = self.direction.strength
            facts["Logs or levels"] = self.direction.suits
            remarks.append(self.direction.verdict)
        if len(self.totals) and sum(self.order) > self.totals.idxmin():
            remarks.append(
                f"A Gaussian model needs only {self.totals.idxmin()} lags and leads in all. Of the "
                f"longer orders, one is better by over {_DECISIVE:g} in BIC."
            )
        remarks.append(
            f"Orders are (lags, leads), and one with no leads is causal: it has no bubble. {TERMS}"
        )
        return Summary("Order selection", facts, self.table, remarks, warnings=self.warnings)


@familiar
def select_order(
    y: Data,
    max_order: int = 5,
    *,
    exog: Data | None = None,
    trend: bool = True,
    total: Total = "gaussian",
    rule: Rule = "evidence",
) -> OrderSelection:
    """Choose the lags and leads of a `MARST` or of a `MAR`. No leads means no bubble.

    Candidates are ranked by the Bayesian information criterion (BIC) of their Student-t
    likelihood, and (0, 0) is always one. Each fit explains the dates that follow `max_order`
    complete ones.

    Parameters
    ----------
    y
        One series, which may have gaps.
    max_order
        The largest lags + leads to try, at most 8.
    exog
        Regressors, with no constant. `X=` is another name for it.
    trend
        True chooses for a `MARST`, and False for a `MAR`.
    total
        Which sums of lags and leads may win. "gaussian" first fits a Gaussian random walk plus an
        AR(k), or with no trend an AR(k), as Mingoli (2024) does. The k with the lowest BIC is then
        the largest sum, unless a longer order is better by over 10. "all" skips that step. A
        number fits only the splits of that sum.
    rule
        "evidence" takes leads only if their shocks are clearly not Gaussian, and they beat by over
        6 every order without leads and every ARIMA, in levels or logs, whose scale may cluster or
        follow the level. "bic" has none of those rivals, and "paper" has only the splits of the
        Gaussian k. Both often find bubbles in ordinary prices.

    Returns
    -------
    OrderSelection
        The chosen `order`, the `table` of candidates, and the evidence for leads in `direction`.
    """
    series, regressors = regression_data(y, exog, intercept=True, allow_missing=True, name="exog")
    search = check_search(max_order, total, rule)
    selection = choose(series, regressors, *search, rule, trend=trend)
    warn(selection.warnings)
    return selection


def check_search(max_order: int, total: Total, rule: Rule) -> tuple[int, Total]:
    """Refuse a search that cannot be run. A `total` that is given raises `max_order` to it."""
    max_order = check_count("max_order", max_order)
    check_choice("rule", rule, get_args(Rule))
    if isinstance(total, str):
        check_choice("total", total, ("gaussian", "all"))
    else:
        total = check_count("total", total)
        max_order = max(max_order, total)
    if rule == "paper" and total == "all":
        raise InputError('rule="paper" fits the splits of one total, so total cannot be "all".')
    if max_order > _WIDEST_SEARCH:
        raise InputError(f"Orders up to {_WIDEST_SEARCH} can be searched; got {max_order}.")
    return max_order, total


def rows_needed(coefficients: int) -> int:
    """The shortest sample on which a Student-t likelihood with so many coefficients is bounded."""
    return 20 + 4 * coefficients


def checked_order(lags: object, leads: object) -> tuple[int, int]:
    """(lags, leads), if a model can have them."""
    lags, leads = check_count("lags", lags), check_count("leads", leads)
    if lags + leads > _MOST_ORDER:
        raise InputError(
            f"lags + leads is {lags + leads}, above the limit of {_MOST_ORDER}: every "
            "split of the dynamics into lags and leads is tried, and each term doubles them."
        )
    return lags, leads


def checked_sample(series: pd.Series, exog: pd.DataFrame | None, order: int, why: str) -> Sample:
    """The sample, if it has enough complete stretches for a model of that total `order`."""
    needed = rows_needed(order + (0 if exog is None else exog.shape[1]))
    complete = pd.concat([exog, series], axis=1).dropna()
    require_rows(len(complete), needed, why)
    require_variation(complete)
    sample = Sample.of(series, exog)
    scored = sample.scored(order)
    require_rows(scored.sum() + order, needed, f"{why}, in stretches of over {max(order, 1)} dates")
    if np.ptp(np.diff(sample.y)[scored[1:]]) <= 1e-14 * np.abs(sample.y).max():
        raise InputError(f"Column {series.name!r} is a straight line, so it has no shocks.")
    return sample


def choose(
    series: pd.Series,
    exog: pd.DataFrame | None,
    max_order: int,
    total: Total,
    rule: Rule,
    *,
    trend: bool,
) -> OrderSelection:
    """`select_order` on checked arguments. It leaves the warnings to its caller."""
    sample = checked_sample(series, exog, max_order, f"for orders up to {max_order}")
    scored, every = sample.scored(max_order), range(max_order + 1)
    totals = pd.Series(name="bic", dtype=float)
    if total == "gaussian":
        bics = [_gaussian_bic(sample[max_order - k :], k, trend) for k in every]
        totals = pd.Series(bics, name="bic").rename_axis("total")
        total = int(totals.idxmin()) if rule == "paper" else total
    tried = every if isinstance(total, str) else sorted({0, total})
    optima = dict(_candidates(sample, scored, tried, max_order, trend))
    nobs, shared = int(scored.sum()), 3 + 2 * trend + sample.exog.shape[1]
    table = _table(optima, nobs, shared)

    ranked, direction, warnings = _ranked(table), None, []
    looks_ahead = ranked.index.get_level_values("leads") > 0
    lags, leads = _first(ranked, totals)
    if rule == "evidence" and looks_ahead.any():
        order = _first(ranked[looks_ahead], totals)
        causal = _ranked(table.xs(0, level="leads", drop_level=False))
        rival = _first(causal)
        row = optima[rival].loglik, sum(rival) + shared, optima[rival].process.nu
        direction = weigh_direction(
            sample,
            scored,
            optima[order].process,
            sum(order) + shared,
            trend=trend,
            first=max_order - sum(order),
            causal={f"{'MARST' if trend else 'MAR'}{rival}": row},
        )
        lags, leads = order if direction.is_noncausal else _first(causal, totals)
        warnings = _doubts(direction)
    elif len(rivals := ranked[looks_ahead != (leads > 0)]):
        gap = rivals.iloc[0] - ranked[lags, leads]
        if 0 <= gap < _CLOSE:
            warnings.append(
                f"The order {lags, leads} beats {_first(rivals)} by only {gap:.1f} in BIC, so the "
                "data do not say whether the series is noncausal."
            )
    return OrderSelection(lags, leads, table, totals, nobs, trend, tuple(warnings), direction)


def _doubts(direction: Direction) -> list[str]:
    if direction.strength == "weak":
        return [f"{direction.verdict} That is within chance, so a causal order is chosen."]
    logs = direction.table["bic"].idxmin() == f"{direction.model} of the logs"
    if logs and direction.suits == "logs":
        return ["The leads fit the logs better than the levels. Choose the order on np.log(y)."]
    return []


def _first(ranked: pd.Series, totals: pd.Series | None = None) -> tuple[int, int]:
    """The best order, within the total that the Gaussian step allows if there was one."""
    if totals is not None and len(totals):
        # A local level needs extra lags to mimic a trend that shares the cycle's shocks, and it
        # misses roots that second moments do not show. So its order is a bound, and a soft one.
        within = ranked[[sum(order) <= totals.idxmin() for order in ranked.index]]
        if within.min() - ranked.min() <= _DECISIVE:
            ranked = within
    lags, leads = ranked.index[0]
    return int(lags), int(leads)


def _gaussian_bic(sample: Sample, order: int, trend: bool) -> float:
    """Up to a constant that the orders share. It takes the bridges over any gaps for data."""
    y, x = sample.y, sample.exog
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
    sample: Sample, scored: np.ndarray, totals: Iterable[int], max_order: int, trend: bool
) -> Iterator[tuple[tuple[int, int], Optimum]]:
    for k in totals:
        rows, held = slice(max_order - k, None), {} if trend else NO_TREND
        for leads in range(k + 1):
            found = find_optima(sample[rows], k - leads, leads, scored=scored[rows], fixed=held)
            yield (k - leads, leads), found[0]


def _table(optima: Mapping[tuple[int, int], Optimum], nobs: int, shared: int) -> pd.DataFrame:
    """`shared` counts the parameters beside the lags and leads."""
    rows = []
    for order, best in optima.items():
        criteria = -2 * best.loglik + (sum(order) + shared) * np.array([2, np.log(nobs)])
        rows.append((best.loglik, *criteria, best.process.nu, best.converged))
    index = pd.MultiIndex.from_tuples(optima, names=["lags", "leads"])
    return pd.DataFrame(rows, index, ["loglik", "aic", "bic", "nu", "converged"])


def _ranked(table: pd.DataFrame) -> pd.Series:
    """The BICs from the lowest up. A fit that ended at an edge is no estimate, if others are."""
    return table["bic"][table["converged"] | ~table["converged"].any()].sort_values()
