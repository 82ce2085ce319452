"""Fixed against random, one coefficient at a time, as in Table 5 of Subba Rao (2009)."""

from collections.abc import Mapping
from functools import partial
from typing import Any, cast

import pandas as pd

from pmodels.core.data.specification import Specification
from pmodels.core.errors import warn
from pmodels.core.model import Model
from pmodels.core.parallel import describe_outcomes, map_tasks
from pmodels.stochastic.predictor import StochasticPredictor
from pmodels.stochastic.processes import ERROR, Order, describe_order, process_keys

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
    for name in predictor.design.names:
        if name in predictor.design.columns or name in orders:
            own = orders.get(name, (0, 0))
            variants += [(name, None), (name, (0, 0)), (name, own if any(own) else (1, 0))]
    index = pd.MultiIndex.from_tuples(
        [(name, "fixed" if x is None else describe_order(x)) for name, x in variants],
        names=["coefficient", "process"],
    )
    outcomes = map_tasks(partial(_row, specification, orders, options), variants, n_jobs=n_jobs)
    table = pd.DataFrame([each.value or {} for each in outcomes], index, _COLUMNS, dtype=float)
    best = table["bic"].groupby(level="coefficient").transform("min")
    table["lowest_bic"] = table["bic"] == best
    table["note"] = [each.error or " ".join(each.warnings) for each in outcomes]
    if any(each.failed for each in outcomes):
        warn(describe_outcomes(outcomes, map(" ".join, index))[0])
    return table


def _row(
    specification: Specification,
    orders: Mapping[str, Order],
    options: Mapping[str, Any],
    variant: tuple[str, Order | None],
) -> dict[str, float]:
    name, order = variant
    stochastic = {x: own for x, own in orders.items() if x not in (name, ERROR)}
    stochastic |= {} if order is None else {name: order}
    # Values that the user holds stay held, unless this variant has no such parameter.
    before = process_keys({name: orders[name]} if name in orders else {})
    after = process_keys({} if order is None else {name: order})
    gone = {f"{x}[{key}]" for x in before for key in before[x] if key not in after[x]}
    fixed = {
        label: value
        for label, value in specification.arguments["fixed"].items()
        if label not in gone
    }
    model = cast(Model, specification.build(stochastic=stochastic, fixed=fixed, priors=None))
    fit = model.qml(**options)
    row = {criterion: getattr(fit, criterion) for criterion in ("loglik", "aic", "bic", "tic")}
    for block in ("beta",) if order is None else ("beta", "sd"):
        label = f"{block}[{name}]"
        row |= {block: fit.params[label], f"{block}_std_err": fit.std_err[label]}
    return row
