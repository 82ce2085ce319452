"""The results of the regressions."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd

from pmodels.core import plots
from pmodels.core.data.specification import ModelT
from pmodels.core.errors import InputError, check_choice, check_level, listed
from pmodels.core.hypotheses.correlation import AutocorrelationResult, autocorrelation
from pmodels.core.hypotheses.cusum import CusqResult, cusq, recursive_cusq
from pmodels.core.hypotheses.intake import Residuals
from pmodels.core.numerics.volatility import Garch
from pmodels.core.results.fit import QMLResult
from pmodels.core.results.graph_result import GraphResult
from pmodels.core.results.posterior import Posterior
from pmodels.core.spec.parameters import Values
from pmodels.core.spec.view import GraphView
from pmodels.regression import warnings
from pmodels.regression.covariance import OWN_COV_TYPES, RegressionCovType
from pmodels.regression.garch_cusq import rescaled
from pmodels.regression.lags import largest_root
from pmodels.regression.plots import plot_fit
from pmodels.regression.predictor import RegressionPredictor
from pmodels.regression.uncertainty import small_sample_draws
from pmodels.report.reportable import Reportable
from qml.bartlett import newey_west_lags
from qml.covariance import COV_TYPES
from qml.display import Summary
from qml.types import CovType

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CELLS = 4_000_000  # the most numbers that are held at once while paths are summarised
_SMALL_SAMPLE = 1.1  # the ratio of an HC3 error to White's that is worth a remark
_SHORT = 30  # a sample this many times the series' memory leaves its forecasts 3% too narrow
AUTOCORRELATED = (
    "The residuals are autocorrelated (robust test, p < 0.01), which these errors do not allow "
    "for. Model the dynamics with lags=, or use {}."
)


class RegressionResult(GraphResult[ModelT], Reportable[ModelT]):
    """What a regression's estimate and posterior share."""

    _view: GraphView[ModelT, RegressionPredictor]
    _fitted_view: GraphView[ModelT, RegressionPredictor]

    @property
    def fitted(self) -> pd.Series:
        """The regression function at each date that has a residual."""
        return self._view.y - self.residuals

    @property
    def volatility(self) -> pd.Series:
        """Each error's standard deviation given the past, at the estimate or posterior mean."""
        scale, factor = self._view.predictor.scale.filtered(
            self._point, self._view.predictor.shocks(self._point)
        )
        return pd.Series(scale * np.sqrt(factor[:-1]), self._view.y.index, name="volatility")

    def autocorrelation(self, lags: int | None = None) -> AutocorrelationResult:
        """Test the residuals for autocorrelation, with and without allowing for a changing scale.

        Parameters
        ----------
        lags
            The largest lag. By default 10, or a fifth of a shorter sample.

        Returns
        -------
        AutocorrelationResult
            `pvalue` is that of the robust test of all lags, and `table` has each lag.
        """
        return autocorrelation(self._tested(standardized=False), lags=lags)

    def plot(self, *, ax: plots.Target = None, figsize: plots.Size = None) -> Figure:
        """Draw the data with the fitted values, and the residuals with their volatility.

        Parameters
        ----------
        ax
            Two Matplotlib axes to draw on. By default there is a new figure.
        figsize
            A new figure's width and height in inches.

        Returns
        -------
        Figure
        """
        return plot_fit(self._view.y, self.residuals, self.volatility, ax, figsize)

    def _tested(self, standardized: bool) -> Residuals:
        """The residuals as a test should see them, perhaps over their volatility."""
        return self.residuals / (self._one_step().scale if standardized else 1.0)

    def _persistence_warnings(self, lags: int | None, remedy: str) -> list[str]:
        """For errors that are a Bartlett sum over `lags`, or None if they are prewhitened."""
        predictor = self._view.predictor
        errors = predictor.errors(self._point)
        if not warnings.is_autocorrelated(errors):
            return []
        slopes = predictor.slopes(self._point)
        found = warnings.spurious(errors, slopes)
        if found:
            remedy = f"{remedy} Other errors help only if the residuals have no unit root."
        if lags is not None:
            found += warnings.understated(errors, slopes, lags, remedy)
        return found


class RegressionFit(RegressionResult[ModelT], QMLResult[ModelT]):
    """A regression's estimate. `std_err` is robust to heterogeneity unless you chose otherwise."""

    _view: GraphView[ModelT, RegressionPredictor]
    _fitted_view: GraphView[ModelT, RegressionPredictor]

    def covariance(self, cov_type: RegressionCovType) -> pd.DataFrame:
        """The covariance of `params` of any kind, with no refit.

        Parameters
        ----------
        cov_type
            Any that `qml()` takes. "prewhitened" needs a fit that asked for it.

        Returns
        -------
        DataFrame
        """
        check_choice("cov_type", cov_type, (*COV_TYPES, *OWN_COV_TYPES))
        kind, labels = cast(CovType, cov_type), self._estimate.params.index
        if kind in COV_TYPES:
            return super().covariance(kind)
        if kind not in self._estimate.covariances:
            raise InputError(f"This fit has no {kind} covariance. Use qml(cov_type={kind!r}).")
        return pd.DataFrame(self._estimate.covariances[kind], labels, labels, copy=True)

    @property
    def standard_std_err(self) -> pd.Series:
        """The errors that assume a constant variance, which is estimated with the divisor n."""
        cov = self.covariance("hessian")
        return pd.Series(np.sqrt(np.diag(cov)), cov.index, name="standard_std_err")

    def cusq(
        self, series: str | None = None, *, recursive: bool = False, lags: int | None = None
    ) -> CusqResult:
        """Test for a changing variance or a wrong form, by the cumulated sum (CUSUM) of squares.

        Parameters
        ----------
        series
            The name of y, or None. It is there to match the models of several series.
        recursive
            Refit on the data up to each date, and cumulate those fits' squared residuals.
        lags
            The largest lag of the autocorrelation test that is reported beside it.

        Returns
        -------
        CusqResult
            With `statistic`, `pvalue`, the `path` by date, and `plot()`.
        """
        check_choice("recursive", recursive, (True, False))
        check_choice("series", series, (None, self._view.y.name))
        caveat = self._view.predictor.outside_cusq_theory(self._point, recursive)
        is_plain = self._view.predictor.scale.law.is_least_squares
        if recursive and not is_plain:
            raise InputError("The recursive test is for least squares. Use cusq().")
        if not is_plain:
            caveat = (
                "The test's theory covers least squares, not Student-t or GARCH errors, so read "
                "the p-value as a guide. The residuals are divided by any fitted volatility."
            )
        if self._is_applied and recursive:
            raise InputError("The recursive test needs a fit to the whole sample: refit the model.")
        if self._is_applied:
            caveat = "The estimates come from another sample, so read the p-value as a guide."
        if not recursive:
            test = cusq(self._tested(standardized=not is_plain), lags=lags, caveat=caveat)
            scale = self._view.predictor.scale
            is_fitted = scale.law.garch == "all" and self._estimate.status["shock"] == ""
            if is_fitted and not self._is_applied and (garch := Garch.among(self._point)):
                return rescaled(test, garch, scale.nu(self._point))
            return test
        rss = self._view.predictor.expanding_rss(self._point)
        return recursive_cusq(self.residuals, rss, lags=lags, caveat=caveat)

    def summary(self) -> Summary:
        """Estimates with their robust errors, the standard ones beside them, and every warning.

        Returns
        -------
        Summary
        """
        summary = super().summary()
        assert summary.table is not None
        table, remarks = summary.table.copy(), []
        is_plain = self._view.predictor.scale.law.is_least_squares
        if is_plain and self.cov_type not in ("hessian", "gauss_newton"):
            table.insert(2, "standard", self.standard_std_err.where(table["std_err"].notna()))
            remarks.append('"standard" is the standard error if the variance were constant.')
        return replace(summary, table=table, remarks=[*remarks, *summary.remarks])

    def _review(self) -> list[str]:
        predictor = self._view.predictor
        usual = newey_west_lags(self.nobs) if self.cov_type == "hac" else 0
        lags = cast(int, self._estimator.get("hac_lags", usual))
        remedy = f"Use {self._robust_option}, or model the dynamics with lags=."
        is_whitened = "prewhitened" in self._estimate.covariances
        found = self._persistence_warnings(None if is_whitened else lags, remedy)
        if not predictor.lagged.lags:
            return found
        own = [f"beta[{key}]" for key in predictor.lagged.keys[predictor.lagged.own]]
        errors, slopes = predictor.errors(self._point), predictor.slopes(self._point)
        return found + warnings.root_near_one(self.params[own].sum(), errors, slopes, own)

    def _remarks(self) -> list[str]:
        remarks = super()._remarks()
        covariances = cast(dict[str, np.ndarray], self._estimate.covariances)
        if warnings.says_too_small(self.warnings):  # its remedy stands alone
            remarks = []
        elif self.cov_type not in ("hac", "prewhitened") and self._is_autocorrelated():
            remarks = [AUTOCORRELATED.format(self._robust_option)]
        elif self.cov_type in ("sandwich", "hc0") and "hc3" in covariances:
            wider = np.diag(covariances["hc3"]) > _SMALL_SAMPLE**2 * np.diag(covariances["hc0"])
            if wider.any():
                remarks.append(
                    f"Few rows determine {listed(self.params.index[wider])}, whose errors are over "
                    'a tenth too small. Use qml(cov_type="hc3").'
                )
        if self._view.predictor.lagged.lags and self.nobs < _SHORT * self._memory():
            remarks.append(
                "The sample is short for so persistent a series, so far forecasts need "
                "parameter_uncertainty=True."
            )
        return remarks

    @property
    def _robust_option(self) -> str:
        if self._view.predictor.scale.law.is_least_squares:
            return 'qml(cov_type="prewhitened")'
        return 'qml(cov_type="hac") with more hac_lags'

    def _memory(self) -> float:
        """The number of dates over which a shock dies down."""
        root = largest_root(self._point["beta"][self._view.predictor.lagged.own])
        return 1 / max(1 - root, 1e-9)

    def _uncertain_draws(self, most: int, rng: np.random.Generator) -> list[Values]:
        draws = super()._uncertain_draws(most, rng)
        fitted = self._fitted_view.predictor
        return small_sample_draws(fitted, self._point, draws, rng)

    def _is_autocorrelated(self) -> bool:
        try:
            return self.autocorrelation().pvalue < 0.01
        except InputError:  # too few residuals to tell
            return False


class RegressionPosterior(RegressionResult[ModelT], Posterior[ModelT]):
    """The posterior of a regression."""

    _cusq_caveat = (
        "The residuals are divided by the posterior's own scale, which the test's theory does not "
        "cover. ppc() has this statistic too."
    )

    @property
    def scale(self) -> pd.Series:
        """The posterior mean of the errors' smooth scale, sigma exp(s(t))."""
        means = [x.mean(axis=0) for x in self._by_dates(self._view.predictor.scale.smooth)]
        return pd.Series(np.concatenate(means), self._view.y.index, name="scale")

    def scale_interval(self, level: float = 0.95) -> pd.DataFrame:
        """Credible intervals for `scale`, for each date on its own.

        Parameters
        ----------
        level
            The probability inside each.

        Returns
        -------
        DataFrame
            A row for each date, with "lower" and "upper".
        """
        ends = self._quantiles(self._view.predictor.scale.smooth, level)
        return pd.DataFrame(ends.T, self._view.y.index, ["lower", "upper"])

    def _review(self) -> list[str]:
        return self._persistence_warnings(0, "Model the dynamics with lags=.")

    def _by_dates(self, path: Callable[[Values, np.ndarray], np.ndarray]) -> Iterator[np.ndarray]:
        """A path under every draw, a stretch of dates at a time."""
        values, n = self._problem.table.unflatten(self._flat), len(self._view.y)
        length = max(_CELLS // len(self._flat) // max(len(self._view.predictor.lagged.keys), 1), 1)
        for start in range(0, n, length):
            yield path(values, np.arange(start, min(start + length, n)))

    def _quantiles(self, path: Callable[..., np.ndarray], level: float) -> np.ndarray:
        ends = check_level(level)
        return np.concatenate([np.quantile(x, ends, axis=0) for x in self._by_dates(path)], axis=1)
