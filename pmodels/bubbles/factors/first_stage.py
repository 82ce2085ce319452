"""From a panel to its factors: the checks, the counts, and which factors have a trend."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pmodels.bubbles.factors.components import Components, principal_components, standard_changes
from pmodels.bubbles.factors.counting import (
    METHODS,
    CountingRule,
    factor_counts,
    largest_count,
    long_run_root,
    robust_counts,
    trend_count,
)
from pmodels.bubbles.factors.lagged import dynamic_count
from pmodels.bubbles.factors.trends import has_trend, may_have_unit_root
from pmodels.core.data.frames import Data, as_frame, describe_date, require_variation
from pmodels.core.errors import InputError, check_choice, check_count, listed
from pmodels.core.limits import check_size

_FEWEST_CHANGES = 20
_LONGEST_DELAY = 3  # that a model with no loading_lags looks for


@dataclass(frozen=True, eq=False)
class FirstStage:
    """The factors, the idiosyncratic parts (`own`), and the names of the factors with `trends`."""

    components: Components
    factors: pd.DataFrame
    own: pd.DataFrame
    counts: dict[str, int | None]
    trends: list[str]
    warnings: list[str]


def check_panel(data: Data, factors: int | CountingRule | None) -> pd.DataFrame:
    """The panel as a frame, if `factors` can be estimated from it."""
    panel = as_frame(data, "panel", allow_missing=True)
    check_size("The number of series", panel.shape[1], "series")
    require_variation(panel)
    changes = panel.diff()
    if len(short := changes.count()[changes.count() < _FEWEST_CHANGES]):
        raise InputError(
            f"Column {short.index[0]!r} has too few rows: {short.iloc[0]} changes between "
            f"consecutive dates, and its exposures need {_FEWEST_CHANGES}. Drop it, or add dates."
        )
    if len(lines := panel.columns[changes.std() <= 1e-14 * panel.abs().max()]):
        raise InputError(f"Column {lines[0]!r} changes by the same amount at every date. Drop it.")

    complete = int(panel.notna().all().sum())
    remedy = "Add series."
    if complete < panel.shape[1]:
        worst = panel.isna().sum(axis=1)
        remedy = (
            f"The most, {worst.max()}, are missing at {describe_date(worst.idxmax())}: shorten the "
            "sample or fill the gaps."
        )
    if factors is None or isinstance(factors, str):
        check_choice("factors", "onatski" if factors is None else factors, METHODS)
        needed, purpose = 7, "Counting the factors"
        remedy += " Or give their number, as with factors=1."
    else:
        needed, purpose = check_count("factors", factors, 1) + 1, f"Estimating {factors} factor(s)"
    if complete < needed:
        raise InputError(
            f"{purpose} needs {needed} series with no gaps, and the panel has {complete}. {remedy}"
        )
    return panel


def estimate_first_stage(
    panel: pd.DataFrame,
    factors: int | CountingRule | None,
    trends: int | list[str] | None,
    scale: bool,
    max_factors: int,
    loading_lags: int,
    is_robust: bool,
) -> FirstStage:
    """The arguments are those of `BubbleFactorModel`. `is_robust` is its rule "evidence"."""
    changes = standard_changes(panel.dropna(axis=1), scale)
    warnings: list[str] = []
    # The criteria weigh the last factor against the noise, so half the spectrum is left to that.
    most = min(max_factors, largest_count(*changes.shape), min(changes.shape) // 2)
    counts: dict[str, int | None] = dict.fromkeys([*METHODS, "trends"])
    if most >= 2:
        counts |= robust_counts(changes, most) if is_robust else factor_counts(changes, most)
        counts["trends"] = None if is_robust else trend_count(changes, most)
    elif factors is None or isinstance(factors, str):
        raise InputError("Counting the factors needs max_factors of at least 2. Or give factors=.")
    static = counts["onatski"] or 0
    if factors is None or isinstance(factors, str):
        static = _counted(counts, factors or "onatski", most, warnings)
        factors = dynamic_count(changes, static, loading_lags) if loading_lags else static
        if is_robust and not loading_lags:
            warnings += _lagged_copies(changes, static)

    components = principal_components(panel, factors, scale, loading_lags, static)
    levels = components.factors(panel)
    if len(gaps := panel.columns.difference(components.complete, sort=False)):
        warnings.append(
            f"{len(gaps)} of {panel.shape[1]} series have gaps or start late ({listed(gaps)}). "
            "They do not enter the factors; their exposures come from the dates that they have."
        )
    own = panel - components.common(levels)
    if is_robust:
        standard = (own / components.unit)[components.complete].to_numpy()
        weights = {name: x.to_numpy() for name, x in components.weights.items()}
        found = [k for k, x in levels.items() if has_trend(x.to_numpy(), standard, weights[k])]
        counts["trends"], trends = len(found), found if trends is None else trends
    elif trends is None:
        # The count can fall short, and a MAR is wrong for a trend while a MARST nests a MAR.
        most = factors if counts["trends"] is None else min(counts["trends"], factors)
        counted = _trending(levels, most)
        trends = [
            name
            for name in levels
            if name in counted or may_have_unit_root(levels[name].to_numpy())
        ]
    return FirstStage(components, levels, own, counts, _trending(levels, trends), warnings)


def _counted(counts: dict[str, int | None], method: str, most: int, warnings: list[str]) -> int:
    count = counts[method]
    if count is None:
        method, count = "onatski", counts["onatski"]
        warnings.append(
            "The Alessi-Barigozzi-Capasso criterion has no stable interval, so the number of "
            "factors is Onatski's."
        )
    if not count:
        warnings.append(
            f"The criterion {method!r} finds no common factor. One is used, and it may be noise."
        )
    elif count == most:
        warnings.append(
            f"The criterion {method!r} chose the most factors that it was allowed, {most}. Compare "
            "`counts`, and give factors= or raise max_factors."
        )
    return count or 1


def _lagged_copies(changes: np.ndarray, static: int) -> list[str]:
    for lags in range(1, _LONGEST_DELAY + 1):
        if static > 1 and (count := dynamic_count(changes, static, lags)) < static:
            return [
                f"The {static} factors are {count} with lags: some series respond late. Use "
                f"loading_lags={lags}, and see the result's delays."
            ]
    return []


def _trending(levels: pd.DataFrame, trends: int | list[str]) -> list[str]:
    """A count takes the factors whose changes keep the most of their variance in the long run."""
    if isinstance(trends, list):
        for name in trends:
            check_choice("Each name in trends", name, levels.columns)
        return trends
    if trends > levels.shape[1]:
        raise InputError(f"trends is {trends}, but there are only {levels.shape[1]} factor(s).")
    persistence = np.square(long_run_root(standard_changes(levels))).sum(axis=0)
    return list(levels.columns[np.sort(np.argsort(-persistence)[:trends])])
