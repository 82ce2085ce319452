"""The parts' posteriors side by side. Given the factors, the parts are independent."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Self, TypedDict, Unpack, cast

import numpy as np
import pandas as pd

from pmodels.bubbles.estimation.warnings import glossary
from pmodels.bubbles.factors.parts import Table, qualified, stacked
from pmodels.bubbles.factors.results import FactorResult
from pmodels.bubbles.model import MixedModel
from pmodels.bubbles.results import MixedPosterior
from pmodels.core.data.specification import ModelT
from pmodels.core.errors import check_choice
from pmodels.core.inference.arviz_data import side_by_side
from pmodels.core.inference.chains import Chains
from pmodels.core.inference.diagnostics import Diagnosis
from pmodels.core.results.arviz_export import at_most, renamed
from pmodels.core.results.base import PosteriorResult
from pmodels.core.results.checks import CheckMode, PredictiveCheck, Statistics
from pmodels.core.results.fitted import Fitted
from pmodels.core.results.posterior import DIAGNOSTICS_GLOSSARY
from qml.display import Summary
from qml.types import Kind, RobustCovType, Seed

if TYPE_CHECKING:
    from qml.compat import InferenceData

# How the parts' statistics of the sampler make those of one draw of them all. The others add up.
_JOINT: dict[str, Callable[..., np.ndarray]] = {
    "diverging": np.any,
    "tree_depth": np.max,
    "step_size": np.min,
    "acceptance_rate": np.mean,
}


class CheckOptions(TypedDict, total=False):
    """Those of `Posterior.ppc`."""

    statistics: Statistics | None
    draws: int


class CalibrationOptions(TypedDict, total=False):
    """Those of `Posterior.calibrated`."""

    cov_type: RobustCovType
    hac_lags: int | None


class FactorPosterior(FactorResult[ModelT, MixedPosterior[MixedModel]], PosteriorResult[ModelT]):
    """The posterior of the factor model's parts, conditional on the estimated factors."""

    @property
    def kind(self) -> Kind:
        """What this result is: "posterior" or "calibrated"."""
        return self["f1"].kind

    @property
    def draws(self) -> pd.DataFrame:
        """A row for each draw, and a column for each label."""
        return self._stacked(lambda part: part.draws.T).T

    @property
    def params(self) -> pd.Series:
        """Posterior means by label."""
        return self._stacked(lambda part: part.params)

    @property
    def std_err(self) -> pd.Series:
        """Posterior standard deviations."""
        return self._stacked(lambda part: part.std_err)

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Equal-tailed credible intervals.

        Parameters
        ----------
        level
            The probability inside each.

        Returns
        -------
        DataFrame
            "lower" and "upper" by label.
        """
        return self._stacked(lambda part: part.conf_int(level))

    @cached_property
    def idata(self) -> InferenceData:
        """The draws for ArviZ, named as in the model's `pymc_model`: "f1::sigma"."""
        from qml.compat import groups, make_idata

        parts = {name: groups(result.idata) for name, result in self._results.items()}
        return make_idata(side_by_side(parts, self._chains))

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

        The data are the parts' series, such as "f1::y", each on its own dates, "f1::time".

        Parameters
        ----------
        mode
            "one_step" redraws each date's shock, given the dates on both sides, as a leave-one-out
            check needs. "free_running" simulates whole series, and drops the log_likelihood group.
        series
            Keep only this part, such as "f1", under plain names: "y", "time" and "sigma".
        draws
            Thin each chain to this many, in every group. By default all are kept.
        prior_draws
            The number of draws from the prior.
        rename
            New names for parameters, such as `{"f1::sigma": "scale"}`.
        seed
            An integer or a NumPy generator, for repeatable results.

        Returns
        -------
        xarray.DataTree or arviz.InferenceData
            A new one, of the kind that the installed ArviZ works on.
        """
        from qml.compat import groups, make_idata

        rng = np.random.default_rng(seed)

        def of(part: str, rename: Mapping[str, str] | None = None) -> InferenceData:
            return self[part].to_arviz(
                mode, draws=draws, prior_draws=prior_draws, rename=rename, seed=rng
            )

        if series is not None:
            check_choice("series", series, list(self._results))
            return of(series, rename)
        parts = {name: groups(of(name)) for name in self._results}
        return make_idata(renamed(side_by_side(parts, at_most(self._chains, draws)), rename))

    @property
    def elpd(self) -> float:
        """The sum of the parts' expected log predictive densities, not the panel's."""
        return float(self._pointwise_elpd().sum())

    def diagnose(self) -> Diagnosis:
        """Whether the sampler can be trusted, over all parts.

        Returns
        -------
        Diagnosis
            R-hat (the chains' agreement), effective sample sizes, divergences and a verdict.
        """
        sampled = self._stacked(lambda part: part.diagnose().table).index
        parts = {name: part.diagnose() for name, part in self._results.items()}
        return Diagnosis(self._chains, set(self._chains.labels) - set(sampled), parts)

    def ppc(
        self, mode: CheckMode | None = None, *, seed: Seed = None, **options: Unpack[CheckOptions]
    ) -> PredictiveCheck:
        """A posterior predictive check of each part: would its model produce data like these?

        Parameters
        ----------
        mode
            Only "free_running", the default, which simulates whole series afresh.
        seed
            An integer or a NumPy generator, for repeatable results.
        **options
            Any of the following.
        statistics
            Your own, by name. Each takes a part's series, and returns a number.
        draws
            The number of simulated series, by default 400.

        Returns
        -------
        PredictiveCheck
            Each statistic of each part, beside its simulated range.
        """
        return super().ppc(mode, seed=seed, **options)

    def calibrated(self, **options: Unpack[CalibrationOptions]) -> Self:
        """Each part's draws, stretched to match its sandwich standard errors.

        Parameters
        ----------
        **options
            Any of the following.
        cov_type
            "sandwich" (the default), or "hac" to allow for autocorrelated scores too.
        hac_lags
            The lags of "hac". By default they grow with the sample.

        Returns
        -------
        Self
            A posterior whose `kind` is "calibrated".
        """
        results = {name: result.calibrated(**options) for name, result in self._results.items()}
        added = [
            f"{name}: {warning}"
            for name, result in results.items()
            for warning in result.warnings[len(self[name].warnings) :]
        ]
        return self._with(results, (*self.warnings, *added), self._view)

    def summary(self) -> Summary:
        """The factors, every part's table, and every warning.

        Returns
        -------
        Summary
            It prints as text, and has `to_latex()`, `to_markdown()` and `to_frame()`.
        """
        table: pd.DataFrame = self._stacked(lambda part: part.summary().table)
        if "note" in table:
            table["note"] = table["note"].fillna("")
        diverging = self._chains.statistics["diverging"]
        facts = self._facts() | dict(self._part_records["f1"].details)
        for key in ("Modes", "Adapted"):
            own = {name: x.details.get(key) for name, x in self._part_records.items()}
            if said := [f"{name}: {words}" for name, words in own.items() if words]:
                facts[key] = ". ".join(said)
        facts["Observations"] = sum(x.observations().size for x in self._fitted_parts.values())
        facts["Draws"] = "{} chain(s) of {}, {} divergent".format(*diverging.shape, diverging.sum())
        remarks = [glossary(table.index), DIAGNOSTICS_GLOSSARY]
        return Summary("BubbleFactorModel: posterior", facts, table, remarks, self.warnings)

    def _stacked(self, table: Callable[[MixedPosterior[MixedModel]], Table]) -> Table:
        return stacked({name: table(result) for name, result in self._results.items()})

    @cached_property
    def _chains(self) -> Chains:
        """The parts' draws as draws of them all, as far as each has any: one may be interrupted."""
        each = {name: cast(Chains, x.content) for name, x in self._part_records.items()}
        common = tuple(map(slice, np.min([x.draws.shape[:2] for x in each.values()], axis=0)))
        statistics = {
            key: _JOINT.get(key, np.sum)([x.statistics[key][common] for x in each.values()], axis=0)
            for key in each["f1"].statistics
            if key != "mode"
        }
        statistics |= {f"{name}::mode": x.mode[common] for name, x in each.items() if x.modes}
        labels = [qualified(name, label) for name, x in each.items() for label in x.labels]
        return Chains(
            np.concatenate([x.draws[common] for x in each.values()], axis=2), labels, statistics
        )

    def _pointwise_elpd(self) -> np.ndarray:
        parts = self._fitted_parts.values()
        return np.concatenate([x.pointwise_elpd() for x in parts if x.pointwise_elpd])

    def _as_fitted(self) -> Fitted:
        return replace(super()._as_fitted(), pointwise_elpd=self._pointwise_elpd)
