"""What every result offers, and what every posterior adds."""

from __future__ import annotations

import os
from abc import abstractmethod
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Generic, Self

import numpy as np
import pandas as pd

from pmodels.core import plots
from pmodels.core.data.frames import Data, Dated, describe_span
from pmodels.core.data.specification import ModelT, Specification
from pmodels.core.hypotheses.cusum import CusqResult
from pmodels.core.inference.diagnostics import Diagnosis
from pmodels.core.results.checks import CheckMode, PredictiveCheck, Statistics
from pmodels.core.results.fitted import Fitted
from pmodels.core.results.forecast import Forecast
from pmodels.core.results.record import Record
from pmodels.core.results.storage import write_record
from pmodels.core.spec.view import ModelView
from qml.display import Facts, Summarized
from qml.types import Kind, RobustCovType, Seed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from qml.compat import InferenceData


class Result(Summarized, Generic[ModelT]):
    """A fitted model, whether by quasi-maximum likelihood (QML) or as a posterior."""

    def __init__(self, fitted: ModelView[ModelT], applied: ModelView[ModelT] | None) -> None:
        """`applied` is the longer model of a result that `apply` made."""
        self._fitted_view, self._view = fitted, applied or fitted

    @property
    def model(self) -> ModelT:
        """The model, with the data that this result describes."""
        return self._view.model

    @property
    @abstractmethod
    def kind(self) -> Kind:
        """What this result is: "qml", "posterior" or "calibrated"."""

    @property
    @abstractmethod
    def params(self) -> pd.Series:
        """The estimates or posterior means by label, fixed parameters included."""

    @property
    @abstractmethod
    def std_err(self) -> pd.Series:
        """Standard errors, or posterior standard deviations."""

    @property
    @abstractmethod
    def warnings(self) -> tuple[str, ...]:
        """Every reason to doubt this result."""

    @property
    @abstractmethod
    def residuals(self) -> Dated:
        """The residuals by date. They are NaN where the likelihood scores nothing."""

    @abstractmethod
    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Intervals for the parameters.

        Parameters
        ----------
        level
            The coverage, which is 1 - alpha.

        Returns
        -------
        DataFrame
            By label, "lower" and "upper".
        """

    @abstractmethod
    def forecast(self, h: int, *, draws: int = 4000, seed: Seed = None) -> Forecast:
        """Simulate paths from the end of the data.

        Parameters
        ----------
        h
            The number of steps.
        draws
            The number of paths.
        seed
            A number or a NumPy Generator, to repeat the draws.

        Returns
        -------
        Forecast
        """

    @abstractmethod
    def apply(self, new_data: Data) -> Self:
        """The same estimates on a longer sample, with no refit.

        Parameters
        ----------
        new_data
            Rows that follow the sample, or replace it from their first date on.

        Returns
        -------
        Result
            A new one of the same class.
        """

    @abstractmethod
    def ppc(
        self,
        mode: CheckMode | None = None,
        *,
        statistics: Statistics | None = None,
        draws: int = 400,
        seed: Seed = None,
    ) -> PredictiveCheck:
        """A predictive check: would the model produce data like these?

        Parameters
        ----------
        mode
            "one_step" redraws each date given the past, and "free_running" whole series.
        statistics
            Your own, by name. Each takes data shaped like y.
        draws
            The number of replicates.
        seed
            A number or a NumPy Generator, to repeat the draws.

        Returns
        -------
        PredictiveCheck
        """

    @abstractmethod
    def cusq(self, series: str | None = None, *, lags: int | None = None) -> CusqResult:
        """The cumulative-sum-of-squares test: does the residuals' variance change over time?

        Parameters
        ----------
        series
            The one to test, if there are several.
        lags
            For the test of autocorrelation that is reported beside it.

        Returns
        -------
        CusqResult
        """

    @abstractmethod
    def plot_diagnostics(self, *, ax: plots.Target = None, figsize: plots.Size = None) -> Figure:
        """Standardised residuals, their quantiles and their autocorrelations.

        Parameters
        ----------
        ax
            Matplotlib axes to draw on, three for each series.
        figsize
            The width and height of a new figure, in inches.

        Returns
        -------
        matplotlib.figure.Figure
        """

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one NetCDF file for `pmodels.load`. If that fails, an older file stays whole.

        Parameters
        ----------
        path
            The file, such as "fit.nc". One that exists is replaced.
        """
        write_record(Path(path), self._record(), self._fingerprint)

    @abstractmethod
    def _record(self) -> Record:
        """What this result is made of."""

    @abstractmethod
    def _as_fitted(self) -> Fitted:
        """What comparisons, backtests and reports may know of it."""

    def _fingerprint(self) -> np.ndarray:
        """Numbers that change if a function of the user's does."""
        predictive = self._as_fitted().predictive
        return np.zeros(0) if predictive is None else predictive.standardized()

    @property
    def _is_applied(self) -> bool:
        return self._view is not self._fitted_view

    @property
    def _specifications(self) -> tuple[Specification, Specification | None]:
        applied = self._view.specification if self._is_applied else None
        return self._fitted_view.specification, applied

    def _facts(self) -> Facts:
        """The first lines of the summary: the model, its sample, and any longer one."""
        fitted = self._fitted_view
        facts: Facts = {"Model": repr(fitted.model), "Sample": describe_span(fitted.y.index)}
        if self._is_applied:
            facts["Applied to"] = describe_span(self._view.y.index)
        return facts


class PosteriorResult(Result[ModelT]):
    """What every posterior has."""

    @property
    @abstractmethod
    def draws(self) -> pd.DataFrame:
        """A row for each draw, chain after chain, and a column for each label."""

    @property
    @abstractmethod
    def idata(self) -> InferenceData:
        """The draws for ArviZ: posterior, sample_stats, log_likelihood and observed_data."""

    @abstractmethod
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
        """`idata` with the prior, the log prior and predictive draws, for ArviZ's plots.

        Parameters
        ----------
        mode
            "one_step" redraws each date given the past, and "free_running" whole series.
        series
            The one to keep, if there are several.
        draws, prior_draws
            How many to take from the posterior, and from the prior.
        rename
            New names for variables.
        seed
            A number or a NumPy Generator, to repeat the draws.

        Returns
        -------
        InferenceData or DataTree
        """

    @property
    @abstractmethod
    def elpd(self) -> float:
        """The expected log predictive density, by Pareto-smoothed leave-one-out."""

    @abstractmethod
    def diagnose(self) -> Diagnosis:
        """R-hat, effective sample sizes and divergences, in plain words.

        Returns
        -------
        Diagnosis
            Its `ok` says whether the draws can be trusted.
        """

    @abstractmethod
    def calibrated(
        self, *, cov_type: RobustCovType = "sandwich", hac_lags: int | None = None
    ) -> Self:
        """The draws, stretched to the sandwich covariance.

        That allows for shocks of another shape than the model's. The mean must still be right.

        Parameters
        ----------
        cov_type
            "sandwich", or "hac" to allow for autocorrelation too.
        hac_lags
            The lags of "hac". By default they follow from the size of the sample.

        Returns
        -------
        PosteriorResult
            A new one, whose `kind` is "calibrated".
        """
