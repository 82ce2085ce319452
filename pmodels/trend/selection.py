"""A grid of trend models, fitted on the same observations."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from pmodels.core.errors import InputError, warn
from pmodels.core.parallel import describe_troubles, map_tasks
from pmodels.trend.base import TrendModel
from pmodels.trend.model import CommonTrend
from pmodels.trend.state_space import StateSpaceTrend
from pmodels.trend.updates import Update

_SHARED_OPTIONS = ("first_stage", "burn", "intercept", "identification", "leads_lags")


def grid(
    y: Any,
    lags: Iterable[int] = (0, 1, 2),
    updates: Iterable[Update] = ("linear", "spline", "mixture"),
    *,
    n_jobs: int | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Fit `CommonTrend(y, update, lags, **options)` for each pair, and tabulate the criteria.

    The index is (update, lags). The columns are `loglik`, `aic`, `bic`, `tic`, `converged`, the
    second-stage estimates but for Sigma, and `note`: each fit's warnings, or its error. With one
    trend, no drift and no gaps, `StateSpaceTrend` is the first row.
    """
    lags = list(lags)
    updates = [updates] if isinstance(updates, str) or callable(updates) else list(updates)
    if not lags or not updates:
        raise InputError("The grid needs at least one number of lags and one update.")
    options = {"settle": max(*lags, 1), **options}
    fixed = options.pop("fixed", None) or {}
    models: dict[tuple[str, int], TrendModel] = {}
    for p in lags:
        for update in updates:
            models[getattr(update, "__name__", str(update)), p] = CommonTrend(
                y, update, p, **options
            )
    first = next(iter(models.values()))
    if first._trends == 1 and not options.get("drift") and first._y.notna().all(axis=None):
        shared = {name: options[name] for name in _SHARED_OPTIONS if name in options}
        models = {("state space", 0): StateSpaceTrend(y, **shared), **models}
    if not all(model._scored_data().equals(first._scored_data()) for model in models.values()):
        raise InputError('With gaps and var="full", lags=0 scores other cells. Leave it out.')
    if unknown := [key for key in fixed if not any(_has(m, key) for m in models.values())]:
        raise InputError(f"fixed names {unknown[0]!r}, which no model of the grid has.")

    tasks = [
        m._replace(fixed={k: v for k, v in fixed.items() if _has(m, k)}) for m in models.values()
    ]
    outcomes = map_tasks(_row, tasks, n_jobs=n_jobs)
    warn(describe_troubles(outcomes, [f"{update}, {p} lags" for update, p in models]))
    index = pd.MultiIndex.from_tuples(models, names=["update", "lags"])
    table = pd.DataFrame([outcome.value or {"converged": False} for outcome in outcomes], index)
    return table.assign(note=[each.error or " ".join(each.warnings) for each in outcomes])


def _has(model: TrendModel, key: str) -> bool:
    return key in model._table.labels or key in model._table.slices


def _row(model: TrendModel) -> dict[str, Any]:
    fit = model.qml()
    criteria = {name: getattr(fit, name) for name in ("loglik", "aic", "bic", "tic", "converged")}
    hidden = ("beta[", "mu[", "Sigma[")
    return criteria | {k: value for k, value in fit.params.items() if not k.startswith(hidden)}
