"""The factor model before it is fitted: its factors, its parts, and what needs no fit of them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pmodels.bubbles.estimation.order import (
    OrderSelection,
)
from pmodels.bubbles.factors import parts, simulation
from pmodels.bubbles.factors.first_stage import FirstStage
from pmodels.bubbles.factors.planning import (
    Order,
    Plan,
    Planner,
    tables_of,
)
from pmodels.bubbles.forecasting import real_time
from pmodels.bubbles.forecasting.alarm import BubbleWarning
from pmodels.bubbles.model import MixedModel
from pmodels.bubbles.process.dynamics import Process
from pmodels.core.data.dates import span
from pmodels.core.data.frames import Date
from pmodels.core.errors import check_choice
from pmodels.core.limits import check_size
from pmodels.core.model import FitT, Model, PosteriorT
from pmodels.core.results.prior_predictive import PriorPredictive
from pmodels.core.spec.priors import Priors
from pmodels.core.spec.table import as_mapping
from qml.types import ByLabel, Seed

if TYPE_CHECKING:
    import pymc as pm


class FactorStructure(Model[FitT, PosteriorT]):
    """The factors of `BubbleFactorModel` and the model of each, found on first use."""

    _planner: Planner
    _priors: Priors
    _fixed: Mapping[str, ArrayLike]
    _orders: dict[str, Order]
    """Those of the parts, once they are known."""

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
        """The model of each factor and of each own part in `idiosyncratic=`, by name."""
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

    def prior_predictive(self, draws: int = 200, *, seed: Seed = None) -> PriorPredictive:
        """Draw each part from its prior, and build the panel. The rest is as observed.

        Parameters
        ----------
        draws
            The number of simulated panels.
        seed
            An integer or a NumPy generator, for repeatable results.

        Returns
        -------
        PriorPredictive
            The parameters drawn, and a panel for each.
        """
        check_size("draws x data", check_size("draws", draws, "draws", 1) * self._y.size, "cells")
        rng, stage = np.random.default_rng(seed), self._stage
        drawn = {name: m.prior_predictive(draws, seed=rng) for name, m in self._parts.items()}
        paths = {name: prior.draws.to_numpy() for name, prior in drawn.items()}
        panels = simulation.with_parts(stage, paths, {k: x.y.index for k, x in self._plans.items()})
        params = parts.stacked({name: prior.params.T for name, prior in drawn.items()}).T
        return PriorPredictive(params, panels, self.y)

    def simulate(self, params: ByLabel, n: int | None = None, *, seed: Seed = None) -> pd.DataFrame:
        """Simulate a panel with the estimated loadings.

        Own parts with no model are resampled, as in a forecast.

        Parameters
        ----------
        params
            A value for each parameter by label, such as a result's `params`.
        n
            The number of dates. By default the sample's.
        seed
            An integer or a NumPy generator, for repeatable results.

        Returns
        -------
        DataFrame
            A column for each series.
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
        """The probability of a coming bubble in one factor, from what was known on each date.

        Each refit also estimates the loadings, the number of trends and the order anew, unless
        they were given. The series that enter and the number of factors are the whole sample's.

        Parameters
        ----------
        horizon
            The steps within which the bubble peaks.
        size
            The least shock that counts as a bubble, in the factor's units. By default the 99.5%
            quantile of the shocks. A negative size asks for a downward bubble.
        factor
            The name of the factor.
        start
            The first date to assess. By default the middle of the sample.
        refit
            The dates between fits.
        seed
            An integer or a NumPy generator, for repeatable results.
        n_jobs
            Worker processes for the fits. The result does not depend on it.

        Returns
        -------
        BubbleWarning
            The `probability` by date, with `episodes()` and `plot()`.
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
        """Score one factor's one-step forecasts out of sample against a simple benchmark's.

        The score is that of `MARST.brier_test`, and the refits are as in `real_time_warning`.

        Parameters
        ----------
        start, end
            The first and the last date to forecast. By default the sample's second half.
        factor
            The name of the factor.
        refit
            The dates between fits.
        seed
            An integer or a NumPy generator, for repeatable results.
        n_jobs
            Worker processes for the fits. The result does not depend on it.
        benchmark
            "random_walk", with drift and Student-t steps, or "arima" for the choice of
            `select_arima` at each refit.

        Returns
        -------
        BrierTest
            Both `scores`, and the Diebold-Mariano test. A negative statistic favours the model.
        """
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
        return self._select(None)

    def _select(self, n_jobs: int | None) -> dict[str, OrderSelection]:
        selections = self._planner.select(self._plans, n_jobs)
        self._orders = {name: x.order for name, x in selections.items()}
        return selections

    def _choose(self, n_jobs: int | None) -> dict[str, MixedModel]:
        """The parts, with their orders chosen on `n_jobs` workers if that is still to do."""
        if "_selections" not in vars(self):
            self._selections = self._select(n_jobs)
        return self._parts

    @cached_property
    def _parts(self) -> dict[str, MixedModel]:
        return self._planner.models(self._plans, self._selections, self._priors, self._fixed)

    def _fitter(self, factor: str) -> real_time.Fitter:
        check_choice("factor", factor, self._stage.factors.columns)
        planner = replace(self._planner, factors=self._stage.factors.shape[1], own=[])
        panel = self._y[self._stage.components.complete]
        return partial(planner.vintage, panel, self._fixed, factor)
