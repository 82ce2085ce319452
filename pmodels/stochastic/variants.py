"""Fixed against random, one coefficient at a time, as in Table 5 of Subba Rao (2009)."""

from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from pmodels.core.errors import warn
from pmodels.core.parallel import describe_troubles, map_tasks
from pmodels.stochastic.processes import Order, describe_order, process_keys

if TYPE_CHECKING:
    from pmodels.stochastic.model import StochasticRegression

_COLUMNS = ["beta", "beta_std_err", "sd", "sd_std_err", "loglik", "aic", "bic", "tic"]


def variant_table(
    model: "StochasticRegression", options: dict[str, Any], n_jobs: int | None
) -> pd.DataFrame:
    """Refit with each coefficient fixed, independent and correlated, and the others as they are."""
    variants: list[tuple[str, Order | None]] = []
    for name in model._names:
        if name in model._regressors or name in model._random:
            own = model._orders.get(name, (0, 0))
            variants += [(name, None), (name, (0, 0)), (name, own if any(own) else (1, 0))]
    index = pd.MultiIndex.from_tuples(
        [(name, "fixed" if x is None else describe_order(x)) for name, x in variants],
        names=["coefficient", "process"],
    )
    outcomes = map_tasks(partial(_row, model, options), variants, n_jobs=n_jobs)
    table = pd.DataFrame([each.value or {} for each in outcomes], index, _COLUMNS, dtype=float)
    best = table["bic"].groupby(level="coefficient").transform("min")
    table["lowest_bic"] = table["bic"] == best
    table["note"] = [each.error or " ".join(each.warnings) for each in outcomes]
    if any(each.failed for each in outcomes):
        warn(describe_troubles(outcomes, map(" ".join, index))[0])
    return table


def _row(
    model: "StochasticRegression", options: dict[str, Any], variant: tuple[str, Order | None]
) -> dict[str, float]:
    name, order = variant
    stochastic = {x: model._orders[x] for x in model._random if x != name}
    stochastic |= {} if order is None else {name: order}
    # Values that the user holds stay held, unless this variant has no such parameter.
    before = process_keys({name: model._orders[name]} if name in model._random else {})
    after = process_keys({} if order is None else {name: order})
    gone = {f"{x}[{key}]" for x in before for key in before[x] if key not in after[x]}
    fixed = {label: value for label, value in model._table.fixed.items() if label not in gone}
    fit = model._replace(stochastic=stochastic, fixed=fixed, priors=None).qml(**options)
    row = {criterion: getattr(fit, criterion) for criterion in ("loglik", "aic", "bic", "tic")}
    for block in ("beta",) if order is None else ("beta", "sd"):
        label = f"{block}[{name}]"
        row |= {block: fit.params[label], f"{block}_std_err": fit.std_err[label]}
    return row
