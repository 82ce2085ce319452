"""The posterior of a model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Self, TypeVar

import numpy as np
import pandas as pd

from pmodels.core.data.specification import ModelT
from pmodels.core.errors import InputError, check_level, listed, warn
from pmodels.core.inference.arviz_data import likelihood_group, posterior_groups
from pmodels.core.inference.chains import Chains
from pmodels.core.inference.diagnostics import Diagnosis
from pmodels.core.limits import check_size
from pmodels.core.results.arviz_export import all_groups, renamed
from pmodels.core.results.base import PosteriorResult
from pmodels.core.results.checks import CheckMode, PredictiveCheck, Statistics, check
from pmodels.core.results.fitted import Fitted
from pmodels.core.results.graph_result import GraphResult
from pmodels.core.results.record import Record
from pmodels.core.spec.parameters import Values
from pmodels.core.spec.problem import Problem
from pmodels.core.spec.shocks import with_tail_warning
from pmodels.core.spec.view import GraphView
from qml.display import Facts, Summary
from qml.types import Kind, RobustCovType, Seed

if TYPE_CHECKING:
    from qml.compat import InferenceData

DIAGNOSTICS_GLOSSARY = (
    "ess_bulk is the effective sample size: what the draws are worth as independent ones. r_hat "
    "is near 1 if the chains agree."
)
_Same = TypeVar("_Same", bound="Posterior")  # Jedi takes `Self` for the class that names it


class Posterior(GraphResult[ModelT], PosteriorResult[ModelT]):
    """Draws from a model's posterior."""

    def __init__(
        self,
        view: GraphView[ModelT],
        chains: Chains,
        details: Mapping[str, object],
        kind: Kind = "posterior",
        *,
        applied: GraphView[ModelT] | None = None,
        review: bool = False,
    ) -> None:
        """`details` are as in `Record`. `review` adds the diagnosis and the family's warnings."""
        super().__init__(view, applied)
        self._chains, self._details, self._kind = chains, dict(details), kind
        if review:
            found = with_tail_warning(self._review(), view.problem.table, self._point)
            warnings = (*chains.warnings, *self.diagnose().warnings, *found)
            self._chains = replace(chains, warnings=warnings)

    @property
    def kind(self) -> Kind:
        """What this result is: "posterior" or "calibrated"."""
        return self._kind

    @property
    def draws(self) -> pd.DataFrame:
        """A row for each draw, chain after chain, and a column for each label."""
        table = self._problem.table
        return pd.DataFrame(self._flat, columns=table.labels, copy=True)[table.shown]

    @property
    def params(self) -> pd.Series:
        """Posterior means by label, fixed parameters included."""
        return self._exact_where_fixed(self.draws.mean(), self._problem.table.fixed).rename("mean")

    @property
    def std_err(self) -> pd.Series:
        """Posterior standard deviations."""
        zeros = dict.fromkeys(self._problem.table.fixed, 0.0)
        return self._exact_where_fixed(self.draws.std(), zeros).rename("sd")

    @property
    def warnings(self) -> tuple[str, ...]:
        """Every reason to doubt this result."""
        return self._chains.warnings

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Credible intervals, with equal probability in each tail.

        Parameters
        ----------
        level
            The posterior probability of each interval.

        Returns
        -------
        pandas.DataFrame
            A row for each label, under "lower" and "upper".
        """
        return self.draws.quantile(check_level(level)).T.set_axis(["lower", "upper"], axis=1)

    @cached_property
    def idata(self) -> InferenceData:
        """The draws for ArviZ: posterior, sample_stats, log_likelihood and observed_data.

        `to_arviz()` adds the prior and the predictive groups.
        """
        from qml.compat import make_idata

        groups = posterior_groups(self._problem, self._chains)
        return make_idata(groups | likelihood_group(self._problem, self._chains.draws))

    def to_arviz(
        self,
        mode: CheckMode = "one_step",
        *,
        series: str | None = None,
        draws: int | None = None,
        prior_draws: int = 1000,
        rename: Mapping[str, str] | None = None,
        seed: Seed = None,
    ) -> InferenceData:
        """`idata` with prior, log_prior, prior_predictive and posterior_predictive groups too.

        They serve ArviZ's predictive plots, prior against posterior, prior sensitivity, and
        LOO-PIT (each date's place in its predictive law when it is left out of the fit). All
        describe the fitted sample, even after `apply`. Fixed parameters are left out, which
        suits plots; PyMC's own functions should get `idata`.

        Parameters
        ----------
        mode
            "one_step" redraws each date given the observed past, as LOO-PIT needs. A bubble model
            redraws each date's shock, given the dates on both sides. "free_running" simulates
            whole series afresh. Those draws would give a false LOO-PIT, so they come without the
            log_likelihood group. The prior's copies always run free.
        series
            Keep only this series, on the dates at which it is scored. With several series LOO-PIT
            needs that, since the log-likelihood has one term for all the series of a date.
        draws
            Thin each chain to this many, in every group. By default all are kept.
        prior_draws
            The number of draws from the prior.
        rename
            New names for parameters. ArviZ's plots of prior sensitivity keep "alpha" for
            themselves, so a model that has one needs `rename={"alpha": "gain"}` for them.
        seed
            An integer or a NumPy generator, for draws that can be repeated.

        Returns
        -------
        xarray.DataTree or arviz.InferenceData
            A new one, of the kind that the installed ArviZ works on. The data are named "y".
        """
        from qml.compat import make_idata

        given = self._problem, self._fitted_view.predictor, self._chains
        rng = np.random.default_rng(seed)
        return make_idata(
            renamed(all_groups(*given, mode, series, draws, prior_draws, rng), rename)
        )

    @property
    def elpd(self) -> float:
        """The expected log predictive density (ELPD), by leave-one-out. Higher is better."""
        return float(self._pointwise_elpd.sum())

    def diagnose(self) -> Diagnosis:
        """R-hat, effective sample sizes and divergences, in plain words.

        Returns
        -------
        Diagnosis
            Whether the chains agree (R-hat), and how many independent draws they are worth.
        """
        return self._diagnosis

    def ppc(
        self,
        mode: CheckMode | None = None,
        *,
        statistics: Statistics | None = None,
        draws: int = 400,
        seed: Seed = None,
    ) -> PredictiveCheck:
        """A posterior predictive check: would the model produce data like these?

        Parameters
        ----------
        mode
            "one_step" redraws each date given the observed past, and is the default for the
            models that allow it. "free_running" simulates whole series afresh.
        statistics
            Your own, by name. Each takes data shaped like y, and returns a number or one for each
            series.
        draws
            The number of replicates, up to one for each posterior draw.
        seed
            An integer or a NumPy generator, for a check that can be repeated.

        Returns
        -------
        PredictiveCheck
            Its `advice` names the option that mends each failure.
        """
        sets = self._draws(check_size("draws", draws, "draws", 2))
        rng, name = np.random.default_rng(seed), self._view.specification.name
        return check(self._view.predictor, name, sets, mode, statistics or {}, rng)

    def calibrated(
        self: _Same, *, cov_type: RobustCovType = "sandwich", hac_lags: int | None = None
    ) -> _Same:
        """The draws, stretched to the sandwich covariance.

        That needs the mean to be right, but not the shape of the shocks. If volatility clusters,
        the intervals of variances stay too narrow. Several modes are stretched one by one, and keep
        their weights.

        Parameters
        ----------
        cov_type
            "sandwich", or "hac" (heteroskedasticity and autocorrelation consistent), which also
            allows for autocorrelated scores.
        hac_lags
            The lags of the Bartlett weights in "hac". By default they grow with the sample.

        Returns
        -------
        Posterior
            Of the same class, with the `kind` "calibrated".
        """
        from pmodels.core.inference.calibration import calibrate_modes, still_narrow

        if self.kind == "calibrated":
            raise InputError("This posterior is already calibrated.")
        draws, warnings = calibrate_modes(self._problem, self._chains, cov_type, hac_lags)
        warn(warnings)
        chains = replace(self._chains, draws=draws, warnings=(*self.warnings, *warnings))
        details = self._details | {"Calibrated": f"to the {cov_type} covariance"}
        if cov_type == "sandwich" and (narrow := still_narrow(self._problem, self._chains)):
            details["Caution"] = (
                f'scores are autocorrelated; use cov_type="hac" for {listed(narrow)}'
            )
        return type(self)(self._fitted_view, chains, details, "calibrated", applied=self._view)

    def summary(self) -> Summary:
        """Means, standard deviations, 95% intervals, diagnostics, and every warning.

        Returns
        -------
        Summary
        """
        table = pd.concat([self.params, self.std_err, self.conf_int()], axis=1)
        table.columns = ["mean", "sd", "2.5%", "97.5%"]
        diagnosis = self.diagnose()
        table = table.join(diagnosis.table[["ess_bulk", "r_hat"]])
        if (fixed := table.index.isin(self._problem.table.fixed)).any():
            table.loc[fixed, ["sd", "2.5%", "97.5%"]] = np.nan
            table["note"] = np.where(fixed, "fixed", "")
        chains, draws = self._chains.draws.shape[:2]
        facts: Facts = {
            "Observations": self._problem.nobs,
            "Draws": f"{chains} chain(s) of {draws}, {diagnosis.divergences} divergent",
        }
        title = f"{self._view.specification.name}: posterior"
        facts = self._facts() | self._details | facts
        return Summary(title, facts, table, [DIAGNOSTICS_GLOSSARY], warnings=self.warnings)

    @property
    def _problem(self) -> Problem:
        return self._fitted_view.problem

    @property
    def _flat(self) -> np.ndarray:
        return self._chains.draws.reshape(-1, self._chains.draws.shape[-1])

    @cached_property
    def _point(self) -> Values:
        # Between two modes the model fits badly, so this is the mean of the heaviest.
        table, draws = self._problem.table, self._chains.heaviest
        mean = table.unflatten(draws.mean(axis=0))
        # The mean of stationary polynomials need not be stationary. A central draw is.
        if table.violation(mean):
            spread = np.where(draws.std(axis=0) > 0, draws.std(axis=0), 1.0)
            distance = np.square((draws - draws.mean(axis=0)) / spread).sum(axis=1)
            return table.unflatten(draws[distance.argmin()])
        return mean

    def _draws(self, most: int) -> list[Values]:
        rows = np.linspace(0, len(self._flat) - 1, min(most, len(self._flat))).round().astype(int)
        return [self._problem.table.unflatten(row) for row in self._flat[rows]]

    @cached_property
    def _diagnosis(self) -> Diagnosis:
        return Diagnosis(self._chains, self._problem.table.fixed)

    @cached_property
    def _pointwise_elpd(self) -> np.ndarray:
        from qml.compat import pointwise_loo

        check_size("draws x dates", len(self._flat) * self._problem.nobs, "cells")
        elpd, pareto_k = pointwise_loo(self.idata)
        if unreliable := int((pareto_k > 0.7).sum()):
            warn(
                f"{unreliable} of {len(elpd)} dates have a Pareto k above 0.7, so the ELPD "
                f"(expected log predictive density) of {self._fitted_view.model!r} is rough. They "
                "are outliers to this model."
            )
        return elpd

    @staticmethod
    def _exact_where_fixed(summary: pd.Series, exact: Mapping[str, float]) -> pd.Series:
        return summary.mask(summary.index.isin(exact), pd.Series(exact, dtype=float))

    def _applied(self, view: GraphView[ModelT]) -> Self:
        return type(self)(self._fitted_view, self._chains, self._details, self.kind, applied=view)

    def _record(self) -> Record:
        return Record(self.kind, *self._specifications, self._chains, self._details)

    def _as_fitted(self) -> Fitted:
        return replace(
            super()._as_fitted(),
            pointwise_elpd=lambda: self._pointwise_elpd,
            is_richer=bool(self._problem.table.held_by_qml),
        )
