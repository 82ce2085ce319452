"""A grid of trend models, fitted on the same observations."""

from collections.abc import Iterable
from typing import Any, Unpack, cast

import pandas as pd

from pmodels.core.data.frames import Data
from pmodels.core.data.regressors import sample_data
from pmodels.core.errors import InputError, warn
from pmodels.core.parallel import describe_outcomes, map_tasks
from pmodels.core.spec.table import ParameterTable, as_mapping
from pmodels.trend.criteria import CriteriaTable
from pmodels.trend.model import CommonTrend
from pmodels.trend.options import TrendOptions
from pmodels.trend.state_space import StateSpaceTrend
from pmodels.trend.updates import Update

_Trend = CommonTrend | StateSpaceTrend
_SHARED_OPTIONS = ("first_stage", "burn", "intercept", "identification", "leads_lags")


def grid(
    y: Data,
    lags: Iterable[int] = (0, 1, 2),
    updates: Update | Iterable[Update] = ("linear", "spline", "mixture"),
    *,
    n_jobs: int | None = None,
    **options: Unpack[TrendOptions],
) -> pd.DataFrame:
    """Fit `CommonTrend` for each update and number of lags, on the same dates, and compare them.

    With one trend, two stages, no drift and no gaps, `StateSpaceTrend` is the first row.

    Parameters
    ----------
    y
        Dates in rows, and two or more series in columns.
    lags
        The orders of the cycle to try.
    updates
        The updates to try: "linear", "spline", "mixture", or functions of your own.
    n_jobs
        The number of processes, or -1 for one on each core. By default one.
    **options
        Arguments of `CommonTrend` for every model: `var`, `common_lags`, `alpha`, `drift`,
        `intercept`, `innovations`, `volatility`, `trends`, `first_stage`, `leads_lags`, `burn`,
        `initial`, `identification`, `settle`, `priors`, `fixed` and `engine`.

    Returns
    -------
    DataFrame
        A row for each (update, lags). It has `loglik`; `aic`, `bic` and `tic`, which are Akaike's,
        the Bayesian and Takeuchi's information criteria, and are better when lower; `converged`;
        the estimates other than mu, beta and Sigma; and in `note` the fit's warnings or its error.
    """
    lags = list(lags)
    updates = [updates] if isinstance(updates, str) or callable(updates) else list(updates)
    if not lags or not updates:
        raise InputError("The grid needs at least one number of lags and one update.")
    options = {"settle": max(*lags, 1), **options}
    given = options.pop("fixed", None)
    fixed = as_mapping({} if given is None else given, "fixed")
    models: dict[tuple[str, int], _Trend] = {}
    for p in lags:
        for update in updates:
            models[getattr(update, "__name__", str(update)), p] = CommonTrend(
                y, update, p, **options
            )
    if (
        options.get("trends", 1) == 1
        and not options.get("drift")
        and options.get("first_stage") != "joint"
        and not sample_data(y)[0].isna().any(axis=None)
    ):
        shared: dict[str, Any] = {k: x for k, x in options.items() if k in _SHARED_OPTIONS}
        models = {("state space", 0): StateSpaceTrend(y, **shared), **models}
    views = [model._view() for model in models.values()]
    if not all(view.observations().equals(views[-1].observations()) for view in views):
        raise InputError(
            'With gaps and var="full" or "spread", lags=0 scores other cells. Leave it out.'
        )
    held = [{k: x for k, x in fixed.items() if _has(view.problem.table, k)} for view in views]
    if unknown := [key for key in fixed if not any(key in own for own in held)]:
        raise InputError(f"fixed names {unknown[0]!r}, which no model of the grid has.")

    tasks = [
        cast(_Trend, view.specification.build(fixed=own))
        for view, own in zip(views, held, strict=True)
    ]
    outcomes = map_tasks(_row, tasks, n_jobs=n_jobs)
    warn(describe_outcomes(outcomes, [f"{update}, {p} lags" for update, p in models]))
    index = pd.MultiIndex.from_tuples(models, names=["update", "lags"])
    table = CriteriaTable([outcome.value or {"converged": False} for outcome in outcomes], index)
    return table.assign(note=[each.error or " ".join(each.warnings) for each in outcomes])


def _has(table: ParameterTable, key: str) -> bool:
    return key in table.labels or key in table.slices


def _row(model: _Trend) -> dict[str, float]:
    fit = model.qml()
    criteria = {name: getattr(fit, name) for name in ("loglik", "aic", "bic", "tic", "converged")}
    hidden = ("beta[", "mu[", "Sigma[")
    return criteria | {k: value for k, value in fit.params.items() if not k.startswith(hidden)}
