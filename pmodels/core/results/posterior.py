"""The posterior of a model."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from pmodels.core.errors import InputError, check_level, warn
from pmodels.core.inference.diagnostics import Diagnosis, rounded
from pmodels.core.inference.sampling import Chains
from pmodels.core.limits import check_size
from pmodels.core.results.base import Result
from pmodels.core.results.checks import PredictiveCheck, Statistics, check
from pmodels.core.spec.parameters import Values
from qml.display import Summarized, Summary

if TYPE_CHECKING:
    from pmodels.core.model import Model


class Posterior(Result, Summarized):
    """Draws from a model's posterior."""

    _is_posterior = True

    def __init__(
        self, model: "Model", chains: Chains, details: Mapping[str, Any] | None = None
    ) -> None:
        """`details` are plain facts about the run, which are shown in the summary and saved."""
        self._model = self._fitted = model
        self._chains, self._details = chains, dict(details or {})

    @property
    def draws(self) -> pd.DataFrame:
        """A row for each draw, chain after chain, and a column for each label."""
        table = self._fitted._table
        return pd.DataFrame(self._flat, columns=table.labels, copy=True)[table.shown]

    @property
    def params(self) -> pd.Series:
        """Posterior means by label, fixed parameters included."""
        return self._exact_where_fixed(self.draws.mean(), self._fitted._table.fixed).rename("mean")

    @property
    def std_err(self) -> pd.Series:
        """Posterior standard deviations."""
        zeros = dict.fromkeys(self._fitted._table.fixed, 0.0)
        return self._exact_where_fixed(self.draws.std(), zeros).rename("sd")

    @property
    def warnings(self) -> tuple[str, ...]:
        """Every reason to doubt this result."""
        return self._chains.notes

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Equal-tailed credible intervals."""
        return self.draws.quantile(check_level(level)).T.set_axis(["lower", "upper"], axis=1)

    @cached_property
    def idata(self) -> Any:
        """The draws for ArviZ: posterior, sample_stats, log_likelihood and observed_data."""
        from pmodels.core.inference.arviz_data import build_idata

        return build_idata(self._fitted, self._chains)

    @property
    def elpd(self) -> float:
        """The expected log predictive density, by Pareto-smoothed leave-one-out."""
        return float(self._pointwise_elpd.sum())

    def diagnose(self) -> Diagnosis:
        """R-hat, effective sample sizes and divergences, in plain words."""
        return self._diagnosis

    def ppc(
        self,
        mode: str | None = None,
        *,
        statistics: Statistics | None = None,
        draws: int = 400,
        seed: Any = None,
    ) -> PredictiveCheck:
        """A posterior predictive check.

        Parameters
        ----------
        mode
            "one_step" redraws each date given the observed past, and is the default for the
            models that allow it. "free_running" simulates whole series afresh.
        statistics
            Your own, by name. Each takes data shaped like y, and returns a number or one for each
            series.
        """
        sets = self._draws(check_size("draws", draws, "draws", 2))
        return check(self._model, sets, mode, statistics or {}, np.random.default_rng(seed))

    def calibrated(self, *, cov_type: str = "sandwich", hac_lags: int | None = None) -> Self:
        """The draws, stretched to the sandwich covariance, which holds under misspecification.

        `cov_type="hac"`, with `hac_lags` lags, also allows for autocorrelated scores.
        """
        from pmodels.core.inference.calibration import calibrate_draws, still_narrow

        if "Calibrated" in self._details:
            raise InputError("This posterior is already calibrated.")
        draws, notes = calibrate_draws(self._fitted, self._chains.draws, cov_type, hac_lags)
        warn(notes)
        chains = replace(self._chains, draws=draws, notes=(*self.warnings, *notes))
        details = self._details | {"Calibrated": f"to the {cov_type} covariance"}
        if cov_type == "sandwich" and (narrow := still_narrow(self._fitted, self._chains.draws)):
            details["Caution"] = f'scores are autocorrelated; use cov_type="hac" for {narrow}'
        result = type(self)(self._fitted, chains, details)
        result._model = self._model
        return result

    def summary(self) -> Summary:
        """Means, standard deviations, 95% intervals, diagnostics, and every warning."""
        table = pd.concat([self.params, self.std_err, self.conf_int()], axis=1)
        table.columns = ["mean", "sd", "2.5%", "97.5%"]
        diagnosis = self.diagnose()
        table = table.join(rounded(diagnosis.table[["ess_bulk", "r_hat"]]))
        if (fixed := table.index.isin(self._fitted._table.fixed)).any():
            table.loc[fixed, ["sd", "2.5%", "97.5%"]] = np.nan
            table["note"] = np.where(fixed, "fixed", "")
        chains, draws = self._chains.draws.shape[:2]
        facts = {
            "Observations": len(self._fitted._data["rows"]),
            "Draws": f"{chains} chain(s) of {draws}, {diagnosis.divergences} divergent",
        }
        title = f"{type(self._model).__name__}: posterior"
        return Summary(title, self._facts() | self._details | facts, table, warnings=self.warnings)

    @classmethod
    def _finish(
        cls, model: "Model", chains: Chains, details: Mapping[str, Any] | None = None
    ) -> Self:
        """A new result, with every doubt collected and warned of."""
        result = cls(model, chains, details)
        problems = result.diagnose().problems
        notes = (*model._data_doubts(), *chains.notes, *problems, *result._doubts())
        result._chains = replace(chains, notes=notes)
        warn(notes)
        return result

    @property
    def _flat(self) -> np.ndarray:
        return self._chains.draws.reshape(-1, self._chains.draws.shape[-1])

    @cached_property
    def _point(self) -> Values:
        table = self._fitted._table
        mean = table.unflatten(self._flat.mean(axis=0))
        # The mean of stationary polynomials need not be stationary. A central draw is.
        if table.violation(mean):
            spread = np.where(self._flat.std(axis=0) > 0, self._flat.std(axis=0), 1.0)
            distance = np.square((self._flat - self._flat.mean(axis=0)) / spread).sum(axis=1)
            return table.unflatten(self._flat[distance.argmin()])
        return mean

    def _draws(self, most: int) -> list[Values]:
        rows = np.linspace(0, len(self._flat) - 1, min(most, len(self._flat))).round().astype(int)
        return [self._fitted._table.unflatten(row) for row in self._flat[rows]]

    @cached_property
    def _diagnosis(self) -> Diagnosis:
        table = self._fitted._table
        free = [i for i, label in enumerate(table.labels) if label not in table.fixed]
        labels = [table.labels[i] for i in free]
        return Diagnosis(self._chains.draws[..., free], labels, self._chains.statistics)

    @cached_property
    def _pointwise_elpd(self) -> np.ndarray:
        from qml.compat import pointwise_loo

        check_size("draws x dates", len(self._flat) * len(self._fitted._data["rows"]), "cells")
        elpd, pareto_k = pointwise_loo(self.idata)
        if unreliable := int((pareto_k > 0.7).sum()):
            warn(
                f"{unreliable} of {len(elpd)} dates have a Pareto k above 0.7, so the ELPD of "
                f"{self._fitted!r} is rough. They are outliers to this model."
            )
        return elpd

    @staticmethod
    def _exact_where_fixed(summary: pd.Series, exact: Mapping[str, float]) -> pd.Series:
        return summary.mask(summary.index.isin(exact), pd.Series(exact, dtype=float))

    def _state(self) -> dict[str, Any]:
        labels, chains = self._fitted._table.labels, vars(self._chains)
        own = {"kind": "posterior", "labels": labels, "chains": chains, "details": self._details}
        return super()._state() | own

    @classmethod
    def _restore(cls, state: Mapping[str, Any]) -> Self:
        if state["labels"] != state["model"]._table.labels:
            raise InputError("The saved draws are not those of this model's parameters.")
        result = cls(state["model"], Chains(**state["chains"]), state["details"])
        result._model = state["applied"] or state["model"]
        return result
