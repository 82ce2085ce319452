"""The factor model of common bubbles (Mingoli 2024), estimated in two stages.

    y(t) = centre + exposure f(t) + v(t)

The factors f are principal components of the panel's changes. Each factor, and on request each
idiosyncratic part v, is then a `MARST` or a `MAR` of its own: a "part" of the model.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar, Self, Unpack, cast, get_args

import numpy as np
import pandas as pd

from pmodels.bubbles.estimation.order import (
    OrderSelection,
    Rule,
    Total,
    check_search,
)
from pmodels.bubbles.factors import parts, simulation
from pmodels.bubbles.factors.counting import CountingRule
from pmodels.bubbles.factors.first_stage import FirstStage
from pmodels.bubbles.factors.fit import FactorFit
from pmodels.bubbles.factors.planning import (
    Order,
    Plan,
    Planner,
    check_orders,
    check_series,
    checked_panel,
    names_or_count,
    tables_of,
)
from pmodels.bubbles.factors.posterior import FactorPosterior
from pmodels.bubbles.factors.warnings import factor_warnings
from pmodels.bubbles.forecasting import real_time
from pmodels.bubbles.forecasting.alarm import BubbleWarning
from pmodels.bubbles.model import MixedModel
from pmodels.bubbles.process.dynamics import Process
from pmodels.core.data.dates import span
from pmodels.core.data.frames import Data, Date
from pmodels.core.data.regressors import sample_data
from pmodels.core.errors import InputError, check_choice, check_count, warn
from pmodels.core.inference.estimation import QMLOptions
from pmodels.core.inference.settings import SampleOptions
from pmodels.core.limits import check_size
from pmodels.core.model import Model, restore
from pmodels.core.numerics.ops import Engine
from pmodels.core.results.base import Result
from pmodels.core.results.prior_predictive import PriorPredictive
from pmodels.core.results.record import Parts, Record
from pmodels.core.spec.priors import Priors, as_prior
from pmodels.core.spec.table import as_mapping
from pmodels.core.spec.view import ModelView
from qml.types import ByLabel, Seed

if TYPE_CHECKING:
    import pymc as pm


class BubbleFactorModel(
    Model[FactorFit["BubbleFactorModel"], FactorPosterior["BubbleFactorModel"]]
):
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
        `MAR`. A number takes the most persistent factors. By default each factor is tested.
    order
        (lags, leads) for every part, or for some by name. The rest are chosen by `select_order`,
        with `max_order` and `total`. A part with no leads is causal, and has no bubble.
    factor_lags
        The lags of the other factors that enter each factor as regressors.
    loading_lags
        The lags of the factors that the series load on too, so that a bubble may reach some of
        them late. A counted number of factors is then the fewest that do the static ones' work.
    idiosyncratic
        The series whose own parts get a `MARST` too, or True for all.
    scale
        Whether to give each series' changes unit variance first.
    rule
        That of `select_order`. Under "bic" and "paper", the counts of factors and of trends also
        are the plain published criteria, which tend to find too many.
    priors, fixed
        By a part's own labels for every part that has them ("nu"), or with the part's name for
        one ("nu[f1]", "psi[f1, 1]"). They do not affect the choice of orders.
    """

    _dated = ("panel",)
    _unsaved: ClassVar[Mapping[str, object]] = {"rule": "bic"}

    def __init__(
        self,
        panel: Data,
        factors: int | CountingRule | None = None,
        *,
        trends: int | Sequence[str] | None = None,
        order: Order | Mapping[str, Order] | None = None,
        factor_lags: int = 0,
        loading_lags: int = 0,
        idiosyncratic: bool | str | Sequence[str] = False,
        scale: bool = True,
        max_factors: int = 8,
        max_order: int = 5,
        total: Total = "gaussian",
        rule: Rule = "evidence",
        priors: Priors | None = None,
        fixed: ByLabel | None = None,
        engine: Engine = "op",
    ) -> None:
        factor_lags = check_size("factor_lags", factor_lags, "lags")
        labelled = sample_data(panel)[0]
        frame = checked_panel(labelled, factors, factor_lags)
        check_choice("scale", scale, (True, False))
        check_choice("engine", engine, get_args(Engine))
        max_order, total = check_search(max_order, total, rule)
        given = as_mapping({} if priors is None else priors, "priors")
        self._priors = {key: as_prior(key, prior) for key, prior in given.items()}
        self._fixed = as_mapping({} if fixed is None else fixed, "fixed")
        asked = check_series(idiosyncratic, frame.columns)
        self._planner = planner = Planner(
            factors,
            names_or_count("trends", trends),
            check_orders(order),
            factor_lags,
            check_size("loading_lags", loading_lags, "lags"),
            list(frame.columns) if asked is True else asked or [],
            scale,
            check_count("max_factors", max_factors, 1),
            max_order,
            total,
            rule,
            engine,
        )
        super().__init__(
            panel=labelled,
            factors=factors,
            trends=planner.trends,
            order=planner.order,
            factor_lags=factor_lags,
            loading_lags=planner.loading_lags,
            idiosyncratic=asked,
            scale=scale,
            max_factors=planner.max_factors,
            max_order=max_order,
            total=total,
            rule=rule,
            priors=self._priors,
            fixed=self._fixed,
            engine=engine,
        )
        if isinstance(order, Mapping):
            known = [*self._stage.factors.columns, *planner.own]
            if unknown := [name for name in order if name not in known]:
                raise InputError(f"order names {unknown[0]!r}. The parts are: {', '.join(known)}.")
        if self._priors or self._fixed:
            self._parts  # noqa: B018 (building them checks the labels)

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
    def pymc_model(self) -> pm.Model:
        """The `pm.Model` of the second stage. A part's variables are named like "f1::sigma"."""
        from qml.compat import new_model, pymc

        with new_model() as joint:
            for name, model in self._parts.items():
                with pymc.Model(name.replace("::", ":").strip(":")):
                    model.likelihood()
        return joint

    def qml(
        self, *, n_jobs: int | None = None, **options: Unpack[QMLOptions]
    ) -> FactorFit[BubbleFactorModel]:
        """Fit each part by QML, on `n_jobs` workers. `options` are those of `MARST.qml`.

        Standard errors take the factors as known.
        """
        start, models = options.pop("start", None), self._choose(n_jobs)
        starts = parts.shared_out(
            "start", as_mapping({} if start is None else start, "start"), tables_of(models)
        )
        jobs = {}
        for name, model in models.items():
            own: QMLOptions = {**options, "start": starts[name] or None}
            jobs[name] = partial(model.qml, **own)
        results = parts.run(jobs, n_jobs)
        return FactorFit(*self._context(), results, self._reviewed(results))

    def sample(
        self,
        draws: int = 1000,
        *,
        seed: Seed = None,
        n_jobs: int | None = None,
        **options: Unpack[SampleOptions],
    ) -> FactorPosterior[BubbleFactorModel]:
        """Sample each part, on `n_jobs` workers. `options` are those of `MARST.sample`.

        The posterior is conditional on the estimated factors, loadings and orders.
        """
        models = self._choose(n_jobs)
        streams = np.random.default_rng(seed).spawn(len(models))
        jobs = {
            name: partial(model.sample, draws, seed=rng, **options)
            for (name, model), rng in zip(models.items(), streams, strict=True)
        }
        results = parts.run(jobs, n_jobs)
        return FactorPosterior(*self._context(), results, self._reviewed(results))

    def prior_predictive(self, draws: int = 200, *, seed: Seed = None) -> PriorPredictive:
        """Each part drawn from its prior, and the panel that follows. The rest is as observed."""
        check_size("draws x data", check_size("draws", draws, "draws", 1) * self._y.size, "cells")
        rng, stage = np.random.default_rng(seed), self._stage
        drawn = {name: m.prior_predictive(draws, seed=rng) for name, m in self._parts.items()}
        paths = {name: prior.draws.to_numpy() for name, prior in drawn.items()}
        panels = simulation.with_parts(stage, paths, {k: x.y.index for k, x in self._plans.items()})
        params = parts.stacked({name: prior.params.T for name, prior in drawn.items()}).T
        return PriorPredictive(params, panels, self.y)

    def simulate(self, params: ByLabel, n: int | None = None, *, seed: Seed = None) -> pd.DataFrame:
        """A panel of `n` dates with `params` and the estimated loadings.

        Idiosyncratic parts with no model of their own are resampled, as in a forecast.
        """
        n, tables = self._simulated_rows(n), tables_of(self._parts)
        check_size("n x series", n * self._y.shape[1], "cells")
        shares = parts.shared_out("params", as_mapping(params, "params"), tables)
        processes = {
            name: Process.of(tables[name].checked(given, f"params for {name}"))
            for name, given in shares.items()
        }
        lags, rng = self._planner.factor_lags, np.random.default_rng(seed)
        panel = simulation.simulate(self._stage, processes, lags, n, rng)
        return pd.DataFrame(panel, span(self._y.index, n), self.y.columns)

    def real_time_warning(
        self,
        horizon: int = 3,
        size: float | None = None,
        *,
        factor: str = "f1",
        start: Date | None = None,
        refit: int = 12,
        seed: Seed = None,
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
        start: Date | None = None,
        end: Date | None = None,
        *,
        factor: str = "f1",
        refit: int = 12,
        seed: Seed = None,
        n_jobs: int | None = None,
        benchmark: real_time.BrierRival = "random_walk",
    ) -> real_time.BrierTest:
        """`MARST.brier_test` for one factor, with refits as in `real_time_warning`."""
        schedule = real_time.Schedule.of(self._y.index, start, end, refit, ahead=1)
        return real_time.brier_test(self._fitter(factor), schedule, seed, n_jobs, benchmark)

    @cached_property
    def _stage(self) -> FirstStage:
        return self._planner.first_stage(self._y)

    @cached_property
    def _plans(self) -> dict[str, Plan]:
        return self._planner.plans(self._stage)

    @cached_property
    def _selections(self) -> dict[str, OrderSelection]:
        return self._planner.select(self._plans, None)

    def _choose(self, n_jobs: int | None) -> dict[str, MixedModel]:
        """The parts, with their orders chosen on `n_jobs` workers if that is still to do."""
        if "_selections" not in vars(self):
            self._selections = self._planner.select(self._plans, n_jobs)
        return self._parts

    @cached_property
    def _parts(self) -> dict[str, MixedModel]:
        return self._planner.models(self._plans, self._selections, self._priors, self._fixed)

    def _view(self) -> ModelView[Self]:
        return ModelView(
            model=self,
            specification=self._specification,
            extend=lambda y, regressors: self._extended(y, regressors)._view(),
            rebuild=self._view,
        )

    def _context(self) -> tuple[ModelView[Self], FirstStage, int]:
        """What every result of this model is built with."""
        return self._view(), self._stage, self._planner.factor_lags

    def _reviewed(self, results: Mapping[str, Result[MixedModel]]) -> tuple[str, ...]:
        """The warnings of both stages, which are issued here."""
        warnings = factor_warnings(self._planner, self._stage, self._selections, results)
        warn(warnings)
        return warnings

    def _restore(
        self, record: Record, applied: Self | None
    ) -> FactorFit[BubbleFactorModel] | FactorPosterior[BubbleFactorModel]:
        saved = cast(Parts, record.content)
        results: dict[str, Any] = {name: restore(part) for name, part in saved.records.items()}
        result = FactorFit if record.kind == "qml" else FactorPosterior
        return result(
            *self._context(), results, saved.warnings, applied._view() if applied else None
        )

    def _fitter(self, factor: str) -> real_time.Fitter:
        check_choice("factor", factor, self._stage.factors.columns)
        planner = replace(self._planner, factors=self._stage.factors.shape[1], own=[])
        panel = self._y[self._stage.components.complete]
        return partial(planner.vintage, panel, self._fixed, factor)
