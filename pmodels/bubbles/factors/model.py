"""The factor model of common bubbles (Mingoli 2024), estimated in two stages.

    y(t) = centre + exposure f(t) + v(t)

The factors f are principal components of the panel's changes. Each factor, and on request each
idiosyncratic part v, is then a `MARST` or a `MAR` of its own: a "part" of the model.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from pmodels.bubbles.estimation.order import OrderSelection, check_search, choose, rows_needed
from pmodels.bubbles.factors import parts
from pmodels.bubbles.factors.first_stage import FirstStage, check_panel, estimate_first_stage
from pmodels.bubbles.factors.inference import FactorFit, FactorPosterior
from pmodels.bubbles.factors.parts import Plan
from pmodels.bubbles.factors.smoothing import smoothing_forecast
from pmodels.bubbles.forecasting import real_time
from pmodels.bubbles.forecasting.alarm import BubbleWarning
from pmodels.bubbles.model import MAR, MARST, MixedModel
from pmodels.bubbles.process.dynamics import Process
from pmodels.core.data.dates import span
from pmodels.core.data.frames import require_rows
from pmodels.core.data.specification import Specified
from pmodels.core.errors import InputError, check_choice, check_count
from pmodels.core.limits import check_size
from pmodels.core.model import ENGINES
from pmodels.core.results.prior_predictive import PriorPredictive
from pmodels.core.spec.priors import as_prior

_Order = tuple[int, int]


class BubbleFactorModel(Specified):
    """A panel driven by a few factors, any of which may have bubbles.

    Parameters
    ----------
    panel
        Levels or log levels, with a column for each series. A series with gaps or a late start
        does not enter the factors, but gets its exposures by regression, and a forecast.
    factors
        Their number, or the criterion that counts them: "onatski" (the default), "abc" (Alessi,
        Barigozzi and Capasso), or "bai-ng-1" to "bai-ng-3". They are named f1, f2, ....
    trends
        How many factors have a stochastic trend, or their names. Those are `MARST` and the others
        `MAR`. A number takes the most persistent factors. By default it is estimated, and any
        other factor joins them unless a Dickey-Fuller test rejects its unit root at 1%.
    order
        (lags, leads) for every part, or for some by name. The rest are chosen by `select_order`,
        with `max_order` and `total`. A part with no leads is causal, and has no bubble.
    factor_lags
        The lags of the other factors that enter each factor as regressors.
    idiosyncratic
        The series whose own parts get a `MARST` too, or True for all.
    scale
        Whether to give each series' changes unit variance first.
    priors, fixed
        By a part's own labels for every part that has them ("nu"), or with the part's name for
        one ("nu[f1]", "psi[f1, 1]"). They do not affect the choice of orders.
    """

    _dated = ("panel",)
    _qml_class = FactorFit
    _posterior_class = FactorPosterior
    _predicts_one_step = False

    def __init__(
        self,
        panel: Any,
        factors: int | str | None = None,
        *,
        trends: int | Sequence[str] | None = None,
        order: _Order | Mapping[str, _Order] | None = None,
        factor_lags: int = 0,
        idiosyncratic: bool | str | Sequence[str] = False,
        scale: bool = True,
        max_factors: int = 8,
        max_order: int = 5,
        total: int | str = "gaussian",
        priors: Mapping[str, Any] | None = None,
        fixed: Mapping[str, Any] | None = None,
        engine: str = "op",
    ) -> None:
        panel = check_panel(panel, factors)
        check_choice("scale", scale, (True, False))
        check_choice("engine", engine, ENGINES)
        max_order, total = check_search(max_order, total)
        factor_lags = check_size("factor_lags", factor_lags, "lags")
        require_rows(len(panel), rows_needed(0) + factor_lags, "to model the factors")
        for name, given in (("priors", priors), ("fixed", fixed)):
            if not hasattr({} if given is None else given, "items"):
                raise InputError(f"{name} must map labels to values; got {type(given).__name__}.")
        self._arguments = {
            "panel": panel,
            "factors": factors,
            "trends": parts.names_or_count("trends", trends),
            "order": parts.check_orders(order),
            "factor_lags": factor_lags,
            "idiosyncratic": parts.check_series(idiosyncratic, panel.columns),
            "scale": scale,
            "max_factors": check_count("max_factors", max_factors, 1),
            "max_order": max_order,
            "total": total,
            "priors": {key: as_prior(key, prior) for key, prior in (priors or {}).items()},
            "fixed": {} if fixed is None else dict(fixed),
            "engine": engine,
        }
        if isinstance(order, Mapping):
            known = [*self._stage.factors.columns, *self._own_names]
            if unknown := [name for name in order if name not in known]:
                raise InputError(f"order names {unknown[0]!r}. The parts are: {', '.join(known)}.")
        if self._arguments["priors"] or self._arguments["fixed"]:
            self._parts

    @property
    def factors(self) -> pd.DataFrame:
        """The estimated factors. Their loadings have seen the whole sample."""
        return self._stage.factors.copy()

    @property
    def counts(self) -> pd.Series:
        """The number of factors by each criterion, and of "trends". Missing if none is stable."""
        return pd.Series(self._stage.counts, dtype="Int64", name="count")

    @property
    def orders(self) -> dict[str, OrderSelection]:
        """The order selection of each part whose order was not given."""
        return dict(self._selections)

    @property
    def parts(self) -> dict[str, MixedModel]:
        """The model of each factor and of each requested idiosyncratic part, by name."""
        return dict(self._parts)

    @property
    def priors(self) -> pd.DataFrame:
        """The priors, under the names by which `priors=` overrides them."""
        return parts.stacked({name: model.priors for name, model in self._parts.items()})

    @cached_property
    def pymc_model(self) -> Any:
        """The `pm.Model` of the second stage. A part's variables are named like "f1::sigma"."""
        from qml.compat import pymc as pm

        with pm.Model(model=None) as joint:
            for name, model in self._parts.items():
                with pm.Model(name.replace("::", ":").strip(":")):
                    model.likelihood()
        return joint

    def qml(self, *, n_jobs: int | None = None, **options: Any) -> FactorFit:
        """Fit each part by QML, on `n_jobs` workers. `options` are those of `MARST.qml`.

        Standard errors take the factors as known.
        """
        start = options.pop("start", None) or {}
        starts = parts.shared_out("start", start, self._choose(n_jobs))
        jobs = {
            name: partial(model.qml, start=starts[name] or None, **options)
            for name, model in self._parts.items()
        }
        return FactorFit._finish(self, parts.run(jobs, n_jobs))

    def sample(
        self, draws: int = 1000, *, seed: Any = None, n_jobs: int | None = None, **options: Any
    ) -> FactorPosterior:
        """Sample each part, on `n_jobs` workers. `options` are those of `MARST.sample`.

        The posterior is conditional on the estimated factors, loadings and orders.
        """
        models = self._choose(n_jobs)
        streams = np.random.default_rng(seed).spawn(len(models))
        jobs = {
            name: partial(model.sample, draws, seed=rng, **options)
            for (name, model), rng in zip(models.items(), streams, strict=True)
        }
        return FactorPosterior._finish(self, parts.run(jobs, n_jobs))

    def prior_predictive(self, draws: int = 200, *, seed: Any = None) -> PriorPredictive:
        """Each part drawn from its prior, and the panel that follows. The rest is as observed."""
        check_size("draws x data", check_size("draws", draws, "draws", 1) * self._y.size, "cells")
        rng, stage = np.random.default_rng(seed), self._stage
        drawn = {name: m.prior_predictive(draws, seed=rng) for name, m in self._parts.items()}
        observed = pd.concat([stage.factors, stage.own], axis=1)
        paths = np.tile(observed.to_numpy(), (draws, 1, 1))
        for name, prior in drawn.items():
            rows = observed.index.get_indexer(self._parts[name]._y.index)
            paths[:, rows, list(observed.columns).index(name)] = prior._paths
        factors, own = np.split(paths, [stage.factors.shape[1]], axis=2)
        params = parts.stacked({name: prior.params.T for name, prior in drawn.items()}).T
        return PriorPredictive(params, stage.components.panel(factors, own), self._y)

    def simulate(
        self, params: Mapping[str, Any], n: int | None = None, *, seed: Any = None
    ) -> pd.DataFrame:
        """A panel of `n` dates with `params` and the estimated loadings.

        Idiosyncratic parts with no model of their own are resampled, as in a forecast.
        """
        n = len(self._y) if n is None else check_size("n", n, "rows", 1)
        check_size("n x series", n * self._y.shape[1], "cells")
        rng, stage, net, gamma = np.random.default_rng(seed), self._stage, {}, {}
        for name, given in parts.shared_out("params", params, self._parts).items():
            table = self._parts[name]._table
            values = table.values(table.by_label(given, f"params for {name}"))
            if problem := table.violation(values):
                raise InputError(f"In params for {name}, {problem}.")
            process = Process.of(values)
            net[name], gamma[name] = process.simulate(n, rng)[None], process.gamma[None]
        before = stage.factors.iloc[: self._arguments["factor_lags"]]
        factors = parts.with_feedback(net, gamma, before)
        own = smoothing_forecast(stage.own.to_numpy(), n, 1, rng)
        for name in set(net) - set(stage.factors):
            own[..., self._y.columns.get_loc(name)] = net[name]
        panel = stage.components.panel(factors, own)[0]
        return pd.DataFrame(panel, span(self._y.index, n), self._y.columns)

    def real_time_warning(
        self,
        horizon: int = 3,
        size: float | None = None,
        *,
        factor: str = "f1",
        start: Any = None,
        refit: int = 12,
        seed: Any = None,
        n_jobs: int | None = None,
    ) -> BubbleWarning:
        """`MARST.real_time_warning` for one factor.

        Each refit also estimates the loadings, the number of trends and the order anew, unless
        they were given. The series that enter and the number of factors are the whole sample's.
        """
        schedule = real_time.Schedule.of(self._y.index, start, None, refit, ahead=0)
        return real_time.warning(self._fitter(factor), schedule, horizon, size, seed, n_jobs)

    def brier_test(
        self,
        start: Any = None,
        end: Any = None,
        *,
        factor: str = "f1",
        refit: int = 12,
        seed: Any = None,
        n_jobs: int | None = None,
    ) -> real_time.BrierTest:
        """`MARST.brier_test` for one factor, with refits as in `real_time_warning`."""
        schedule = real_time.Schedule.of(self._y.index, start, end, refit, ahead=1)
        return real_time.brier_test(self._fitter(factor), schedule, seed, n_jobs)

    @cached_property
    def _stage(self) -> FirstStage:
        names = ("factors", "trends", "scale", "max_factors")
        stage = estimate_first_stage(self._y, *(self._arguments[name] for name in names))
        if clash := [name for name in self._own_names if name in stage.factors]:
            raise InputError(f"The series {clash[0]!r} has the name of a factor. Rename it.")
        return stage

    @property
    def _own_names(self) -> list[str]:
        asked = self._arguments["idiosyncratic"]
        return list(self._y.columns) if asked is True else asked or []

    @cached_property
    def _plans(self) -> dict[str, Plan]:
        """The data and any given order of each part. An own part that is too short has none."""
        order, stage = self._arguments["order"], self._stage
        shortest = rows_needed(self._arguments["max_order"])
        data = parts.part_data(
            stage.factors, stage.own[self._own_names], self._arguments["factor_lags"]
        )
        return {
            name: Plan(
                y,
                exog,
                trend=name in stage.trends or name not in stage.factors,
                order=order.get(name) if isinstance(order, dict) else order,
            )
            for name, (y, exog) in data.items()
            if len(y) >= shortest or name in stage.factors
        }

    @cached_property
    def _selections(self) -> dict[str, OrderSelection]:
        return self._select(None)

    def _select(self, n_jobs: int | None) -> dict[str, OrderSelection]:
        search = self._arguments["max_order"], self._arguments["total"]
        jobs = {
            name: partial(choose, plan.y, plan.exog, *search, trend=plan.trend)
            for name, plan in self._plans.items()
            if plan.order is None
        }
        return parts.run(jobs, n_jobs)

    def _choose(self, n_jobs: int | None) -> dict[str, MixedModel]:
        """The parts, with their orders chosen on `n_jobs` workers if that is still to do."""
        if "_selections" not in vars(self):
            self._selections = self._select(n_jobs)
        return self._parts

    @cached_property
    def _parts(self) -> dict[str, MixedModel]:
        models: dict[str, MixedModel] = {}
        for name, plan in self._plans.items():
            order = plan.order or self._selections[name].order
            kind = MARST if plan.trend else MAR
            models[name] = kind(plan.y, *order, plan.exog, engine=self._arguments["engine"])
        if not (self._arguments["priors"] or self._arguments["fixed"]):
            return models
        priors, fixed = (
            parts.shared_out(k, self._arguments[k], models) for k in ("priors", "fixed")
        )
        return {
            name: m._replace(priors=priors[name], fixed=fixed[name]) for name, m in models.items()
        }

    def _scored_data(self) -> pd.DataFrame:
        return pd.DataFrame({name: model._scored_data() for name, model in self._parts.items()})

    def _fitter(self, factor: str) -> real_time.Fitter:
        check_choice("factor", factor, self._stage.factors.columns)
        return partial(self._vintage, factor)

    def _vintage(self, factor: str, known: int, until: int) -> real_time.Vintage:
        stage, order = self._stage, self._arguments["order"]
        panel = self._y[stage.components.complete]
        order = {factor: order[factor]} if isinstance(order, dict) and factor in order else order
        early = self._replace(
            panel=panel.iloc[:known],
            factors=stage.factors.shape[1],
            order=None if isinstance(order, dict) and factor not in order else order,
            idiosyncratic=False,
            priors=None,
            fixed=None,
        )
        # Only this factor needs an order and a fit.
        early._plans = {factor: early._plans[factor]}
        model = early._parts[factor]
        held = parts.labels_of(factor, self._arguments["fixed"], model)
        later = early._stage.components.factors(panel.iloc[:until])
        y, exog = parts.part_data(later, later[[]], self._arguments["factor_lags"])[factor]
        return real_time.Vintage.of(model._replace(fixed=held), model._replace(y=y, exog=exog))
