"""From the options of a factor model to its parts: their data, their orders and their models."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial

import pandas as pd
from numpy.typing import ArrayLike

from pmodels.bubbles.estimation.order import (
    OrderSelection,
    Rule,
    Total,
    checked_order,
    choose,
    rows_needed,
)
from pmodels.bubbles.factors import parts
from pmodels.bubbles.factors.counting import CountingRule
from pmodels.bubbles.factors.first_stage import FirstStage, check_panel, estimate_first_stage
from pmodels.bubbles.forecasting.real_time import Vintage
from pmodels.bubbles.model import MAR, MARST, MixedModel
from pmodels.core.data.frames import Data, require_rows
from pmodels.core.errors import InputError, check_count, listed
from pmodels.core.numerics.ops import Engine
from pmodels.core.spec.priors import Priors
from pmodels.core.spec.table import ParameterTable
from qml.types import ByLabel

Order = tuple[int, int]


@dataclass(frozen=True, eq=False)
class Plan:
    """One part before its order is chosen. `order` is None unless the user gave it."""

    y: pd.Series
    exog: pd.DataFrame | None
    trend: bool
    order: tuple[int, int] | None


@dataclass(frozen=True, eq=False)
class Planner:
    """The options of `BubbleFactorModel`, checked. `own` names the series with a part each."""

    factors: int | CountingRule | None
    trends: int | list[str] | None
    order: Order | dict[str, Order] | None
    factor_lags: int
    loading_lags: int
    own: list[str]
    scale: bool
    max_factors: int
    max_order: int
    total: Total
    rule: Rule
    engine: Engine

    def first_stage(self, panel: pd.DataFrame) -> FirstStage:
        """The factors of a checked panel."""
        needed = rows_needed(self.loading_lags) * bool(self.loading_lags)
        require_rows(panel.diff().count().min(), needed, f"changes, for {self.loading_lags} lag(s)")
        options = self.factors, self.trends, self.scale, self.max_factors, self.loading_lags
        stage = estimate_first_stage(panel, *options, is_robust=self.rule == "evidence")
        if clash := [name for name in self.own if name in stage.factors]:
            raise InputError(f"The series {clash[0]!r} has the name of a factor. Rename it.")
        return stage

    def plans(self, stage: FirstStage) -> dict[str, Plan]:
        """The data and any given order of each part. An own part that is too short has none."""
        data = parts.part_data(stage.factors, stage.own[self.own], self.factor_lags)
        return {
            name: Plan(
                y,
                exog,
                trend=name in stage.trends or name not in stage.factors,
                order=self.order.get(name) if isinstance(self.order, dict) else self.order,
            )
            for name, (y, exog) in data.items()
            if len(y) >= rows_needed(self.max_order) or name in stage.factors
        }

    def select(self, plans: Mapping[str, Plan], n_jobs: int | None) -> dict[str, OrderSelection]:
        """The orders that were not given."""
        jobs = {
            name: partial(
                choose, plan.y, plan.exog, self.max_order, self.total, self.rule, trend=plan.trend
            )
            for name, plan in plans.items()
            if plan.order is None
        }
        return parts.run(jobs, n_jobs)

    def models(
        self,
        plans: Mapping[str, Plan],
        selections: Mapping[str, OrderSelection],
        priors: Priors,
        fixed: Mapping[str, ArrayLike],
    ) -> dict[str, MixedModel]:
        """Every part, with its share of the user's `priors` and `fixed`."""
        build = {name: partial(self._model, x, selections.get(name)) for name, x in plans.items()}
        models = {name: model() for name, model in build.items()}
        if not (priors or fixed):
            return models
        own_priors = parts.shared_out("priors", priors, tables_of(models))
        own_fixed = parts.shared_out("fixed", fixed, tables_of(models))
        return {name: model(own_priors[name], own_fixed[name]) for name, model in build.items()}

    def vintage(
        self,
        panel: pd.DataFrame,
        fixed: Mapping[str, ArrayLike],
        factor: str,
        known: int,
        until: int,
    ) -> Vintage:
        """Both stages on the first `known` rows, for one factor, which then runs to `until`."""
        stage = self.first_stage(checked_panel(panel.iloc[:known], self.factors, self.factor_lags))
        plan = self.plans(stage)[factor]
        build = partial(self._model, plan, self.select({factor: plan}, None).get(factor))
        held = parts.labels_of(factor, fixed, tables_of({factor: build()})[factor])
        later = stage.components.factors(panel.iloc[:until])
        y, exog = parts.part_data(later, later[[]], self.factor_lags)[factor]
        return Vintage.of(build(fixed=held).qml().params, y, exog)

    def _model(
        self,
        plan: Plan,
        selection: OrderSelection | None,
        priors: Priors | None = None,
        fixed: ByLabel | None = None,
    ) -> MixedModel:
        order = selection.order if selection else plan.order
        assert order is not None
        model = MARST if plan.trend else MAR
        return model(plan.y, *order, plan.exog, priors=priors, fixed=fixed, engine=self.engine)


def tables_of(models: Mapping[str, MixedModel]) -> dict[str, ParameterTable]:
    """Each part's parameters, by which the user's labels are shared out."""
    return {name: model._table for name, model in models.items()}


def checked_panel(data: Data, factors: int | CountingRule | None, factor_lags: int) -> pd.DataFrame:
    """The panel as a frame, if its factors can be estimated and modelled."""
    panel = check_panel(data, factors)
    require_rows(len(panel), rows_needed(0) + factor_lags, "to model the factors")
    return panel


def check_orders(order: Order | Mapping[str, Order] | None) -> Order | dict[str, Order] | None:
    """None, (lags, leads), or a dict of such pairs."""
    if isinstance(order, Mapping):
        return {str(name): _pair(pair) for name, pair in order.items() if pair is not None}
    return None if order is None else _pair(order)


def names_or_count(what: str, given: object) -> int | list[str] | None:
    """None, a whole number, or a list of names."""
    if isinstance(given, str):
        return [given]
    if isinstance(given, Iterable):
        return list(dict.fromkeys(map(str, given)))
    return None if given is None else check_count(what, given)


def check_series(given: object, columns: pd.Index) -> bool | list[str]:
    """The `idiosyncratic` option: a truth value, or names of series."""
    names = given if isinstance(given, bool) else names_or_count("idiosyncratic", given)
    if not isinstance(names, bool | list):
        raise InputError(f"idiosyncratic must be True, False or names of series; got {given!r}.")
    for name in names if isinstance(names, list) else []:
        if name not in columns:
            raise InputError(f"No series is named {name!r}. There are: {listed(columns, 20)}.")
    return names


def _pair(order: object) -> Order:
    if not isinstance(order, tuple | list) or len(order) != 2:
        raise InputError(f"order must be (lags, leads), or such pairs by name; got {order!r}.")
    return checked_order(*order)
