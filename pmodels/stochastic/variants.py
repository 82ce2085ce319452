"""Fixed against random, one coefficient at a time."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from pmodels.core.data.specification import Specification
from pmodels.core.errors import warn
from pmodels.core.model import Model
from pmodels.core.parallel import describe_outcomes, map_tasks
from pmodels.core.spec.shocks import SHOCK_STARTS
from pmodels.stochastic.layout import Parameters
from pmodels.stochastic.predictor import StochasticPredictor
from pmodels.stochastic.processes import (
    ERROR,
    WALK,
    Order,
    describe_order,
    process_keys,
    written_order,
)

_COLUMNS = ["beta", "beta_std_err", "sd", "sd_std_err", "loglik", "aic", "bic", "tic"]


def variant_table(
    specification: Specification,
    predictor: StochasticPredictor,
    options: Mapping[str, object],
    n_jobs: int | None,
) -> pd.DataFrame:
    """Refit with each coefficient fixed, independent and correlated, and the others as they are."""
    variants: list[tuple[str, Order | None]] = []
    orders = predictor.coefficients.orders
    for name in predictor.coefficients.names:
        if name in predictor.design.columns or name in orders:
            own = orders.get(name, Order(0))
            kinds = [None, Order(0), own if own.p + own.q else Order(1), *[own] * own.is_walk]
            variants += [(name, kind) for kind in kinds]
    index = pd.MultiIndex.from_tuples(
        [(name, "fixed" if x is None else describe_order(x)) for name, x in variants],
        names=["coefficient", "process"],
    )
    outcomes = map_tasks(partial(_row, specification, predictor, options), variants, n_jobs=n_jobs)
    table = pd.DataFrame([each.value or {} for each in outcomes], index, _COLUMNS, dtype=float)
    best = table["bic"].groupby(level="coefficient").transform("min")
    table["lowest_bic"] = table["bic"] == best
    table["note"] = [each.error or " ".join(each.warnings) for each in outcomes]
    if any(each.failed for each in outcomes):
        warn(describe_outcomes(outcomes, map(" ".join, index))[0])
    return table


def _row(
    specification: Specification,
    predictor: StochasticPredictor,
    options: Mapping[str, Any],
    variant: tuple[str, Order | None],
) -> dict[str, float]:
    (name, order), orders = variant, predictor.coefficients.orders
    stochastic = {x: own for x, own in orders.items() if x not in (name, ERROR)}
    stochastic |= {} if order is None else {name: order}
    # Values that the user holds stay held, unless this variant has no such parameter.
    before = process_keys({name: orders[name]} if name in orders else {})
    after = process_keys({} if order is None else {name: order})
    gone = {f"{x}[{key}]" for x in before for key in before[x] if key not in after[x]}
    gone |= {f"sd[{name}]"} if orders.get(name) == WALK != order else set()
    fixed = {
        label: value
        for label, value in specification.arguments["fixed"].items()
        if label not in gone
    }
    written = {x: written_order(own) for x, own in stochastic.items()}
    model = cast(Model, specification.build(stochastic=written, fixed=fixed, priors=None))
    fit = model.qml(**options)
    row = {criterion: getattr(fit, criterion) for criterion in ("loglik", "aic", "bic", "tic")}
    if orders.get(name) == WALK != order:
        extra = _first_dates_loglik(predictor, {**orders, name: order}, fit.params)
        row = {key: x + (-extra if key == "loglik" else 2 * extra) for key, x in row.items()}
    for block in ("beta", "sd"):
        if (label := f"{block}[{name}]") in fit.params:
            row |= {block: fit.params[label], f"{block}_std_err": fit.std_err[label]}
    return row


def _first_dates_loglik(
    predictor: StochasticPredictor, orders: Mapping[str, Order | None], params: pd.Series
) -> float:
    """A variant's log-likelihood of the dates that the model itself uses up to start its walks."""
    from scipy import stats

    ours, blocks = predictor.coefficients, params.index.str.partition("[").get_level_values(0)
    theirs = replace(ours, orders={name: x for name, x in orders.items() if x is not None})
    values = {name: params[blocks == name].to_numpy() for name in Parameters._fields}
    values |= {name: np.array(params[name]) for name in SHOCK_STARTS if name in params}
    step = replace(predictor, coefficients=theirs).one_step(values)
    densities = stats.t.logpdf(step.errors, step.nu, scale=step.scale)
    return float(densities[theirs.scored & ~ours.scored].sum())
