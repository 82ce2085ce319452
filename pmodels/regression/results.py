"""The results of the regressions."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pmodels.core.data.frames import describe_date
from pmodels.core.data.specification import ModelT
from pmodels.core.errors import InputError, check_choice, check_level
from pmodels.core.hypotheses.correlation import AutocorrelationResult, autocorrelation
from pmodels.core.hypotheses.cusum import CusqResult, cusq, recursive_cusq
from pmodels.core.plots import BandedPaths, plot_paths
from pmodels.core.results.fit import QMLResult
from pmodels.core.results.fitted import Fitted
from pmodels.core.results.graph_result import GraphResult
from pmodels.core.results.posterior import Posterior
from pmodels.core.spec.parameters import Values
from pmodels.core.spec.view import GraphView
from pmodels.regression.plots import plot_fit, plot_paths_and_scale
from pmodels.regression.predictor import RegressionPredictor
from pmodels.regression.varying_predictor import VaryingPredictor
from pmodels.report.exhibits import Exhibits
from pmodels.report.reportable import Reportable
from qml.display import Facts, Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CELLS = 4_000_000  # the most numbers that are held at once while paths are summarised


class RegressionResult(GraphResult[ModelT], Reportable[ModelT]):
    """What a regression's estimate and posterior share."""

    _view: GraphView[ModelT, RegressionPredictor]

    @property
    def fitted(self) -> pd.Series:
        """The regression function at each date that has a residual."""
        return self._view.y - self.residuals

    def autocorrelation(self, lags: int | None = None) -> AutocorrelationResult:
        """The standard and the robust tests of zero autocorrelation in the residuals."""
        return autocorrelation(self.residuals, lags=lags)


class RegressionFit(RegressionResult[ModelT], QMLResult[ModelT]):
    """A least-squares fit. `std_err` is robust to heterogeneity unless you chose otherwise."""

    @property
    def standard_std_err(self) -> pd.Series:
        """The errors that assume a constant variance, which is estimated with the divisor n."""
        cov = self.covariance("hessian")
        return pd.Series(np.sqrt(np.diag(cov)), cov.index, name="standard_std_err")

    def cusq(
        self, series: str | None = None, *, recursive: bool = False, lags: int | None = None
    ) -> CusqResult:
        """The CUSUM-of-squares test (2.4) of Berenguer-Rico and Nielsen (2018).

        If `recursive` it is (2.8), where the model is refitted on the data up to each date. `lags`
        is for the autocorrelation test that is reported beside it.
        """
        check_choice("recursive", recursive, (True, False))
        check_choice("series", series, (None, self._view.y.name))
        caveat = self._view.predictor.outside_cusq_theory(self._point, recursive)
        if self._is_applied and recursive:
            raise InputError("The recursive test needs a fit to the whole sample: refit the model.")
        if self._is_applied:
            caveat = "The estimates come from another sample, so read the p-value as a guide."
        if not recursive:
            return cusq(self.residuals, lags=lags, caveat=caveat)
        rss = self._view.predictor.expanding_rss(self._point)
        return recursive_cusq(self.residuals, rss, lags=lags, caveat=caveat)

    def summary(self) -> Summary:
        """Estimates with their robust errors, the standard ones beside them, and every warning."""
        summary = super().summary()
        assert summary.table is not None
        table, remarks = summary.table.copy(), []
        if self.cov_type != "hessian":
            table.insert(2, "standard", self.standard_std_err.where(table["std_err"].notna()))
            remarks.append('"standard" is the standard error if the variance were constant.')
        if self.cov_type != "hac" and self._is_autocorrelated():
            remarks.append(
                "The residuals are autocorrelated (robust test, p < 0.01), which these errors do "
                'not allow for. Model the dynamics, or use qml(cov_type="hac").'
            )
        return replace(summary, table=table, remarks=[*summary.remarks, *remarks])

    def plot(self) -> Figure:
        """The data with the fitted values, and the residuals."""
        return plot_fit(self._view.y, self.residuals, self._point["sigma"], "constant")

    def _is_autocorrelated(self) -> bool:
        try:
            return self.autocorrelation().pvalue < 0.01
        except InputError:  # too few residuals to tell
            return False


class RegressionPosterior(RegressionResult[ModelT], Posterior[ModelT]):
    """The posterior of a regression."""

    _cusq_caveat = (
        "The residuals are divided by the posterior's own scale, which the theory of "
        "Berenguer-Rico and Nielsen (2018) does not cover. ppc() has this statistic too."
    )

    @property
    def scale(self) -> pd.Series:
        """The posterior mean of the errors' smooth scale, sigma exp(s(t))."""
        means = [x.mean(axis=0) for x in self._by_dates(self._view.predictor.scale.smooth)]
        return pd.Series(np.concatenate(means), self._view.y.index, name="scale")

    @property
    def volatility(self) -> pd.Series:
        """Each error's standard deviation given the past, at the posterior mean."""
        scale = self._one_step().scale
        return pd.Series(scale, self._view.y.index, name="volatility")

    def scale_interval(self, level: float = 0.95) -> pd.DataFrame:
        """Pointwise credible intervals for `scale`."""
        ends = self._quantiles(self._view.predictor.scale.smooth, level)
        return pd.DataFrame(ends.T, self._view.y.index, ["lower", "upper"])

    def plot(self) -> Figure:
        """The data with the fitted values, and the residuals with their volatility."""
        return plot_fit(self._view.y, self.residuals, self.volatility, "conditional")

    def _by_dates(self, path: Callable[[Values, np.ndarray], np.ndarray]) -> Iterator[np.ndarray]:
        """A path under every draw, a stretch of dates at a time."""
        values, n = self._problem.table.unflatten(self._flat), len(self._view.y)
        length = max(_CELLS // len(self._flat) // max(len(self._view.predictor.design.names), 1), 1)
        for start in range(0, n, length):
            yield path(values, np.arange(start, min(start + length, n)))

    def _quantiles(self, path: Callable[..., np.ndarray], level: float) -> np.ndarray:
        ends = check_level(level)
        return np.concatenate([np.quantile(x, ends, axis=0) for x in self._by_dates(path)], axis=1)


class TimeVaryingResult(RegressionResult[ModelT]):
    """Coefficient paths: frames with a row for each date and a column for each coefficient."""

    _view: GraphView[ModelT, VaryingPredictor]
    _fitted_view: GraphView[ModelT, VaryingPredictor]

    @property
    def bandwidth(self) -> float:
        """H, in rows."""
        return self._view.predictor.kernel_fit.bandwidth

    @property
    @abstractmethod
    def coef(self) -> pd.DataFrame:
        """Each coefficient at each date."""

    @property
    @abstractmethod
    def coef_std_err(self) -> pd.DataFrame:
        """The errors of `coef`."""

    @abstractmethod
    def coef_interval(self, level: float = 0.95) -> pd.DataFrame:
        """Pointwise bands, under "lower" and "upper" and then by coefficient."""

    def _dated(self, values: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(
            values, self._view.y.index, self._view.predictor.design.names, copy=True
        )

    def _banded_paths(self, level: float) -> BandedPaths:
        label = f"{'kernel' if self.kind == 'qml' else 'posterior'}, H = {self.bandwidth:.4g}"
        return BandedPaths(label, self.coef, self.coef_interval(level), level)

    def _facts(self) -> Facts:
        fitted = self._fitted_view
        last = fitted.predictor.kernel_fit.identified[-1] if self.kind == "qml" else -1
        window = {"Bandwidth": f"{self.bandwidth:.4g} rows"}
        return super()._facts() | window | {"beta at": describe_date(fitted.y.index[last])}

    def _as_fitted(self) -> Fitted:
        return replace(super()._as_fitted(), coefficient_paths=self._banded_paths)

    def _exhibits(self) -> Exhibits:
        return Exhibits(tables=lambda: {"coef": self.coef, "coef_std_err": self.coef_std_err})


class TimeVaryingFit(TimeVaryingResult[ModelT], RegressionFit[ModelT]):
    """The kernel estimate. `params` and `cov` describe the last date that has one."""

    @property
    def coef(self) -> pd.DataFrame:
        """The estimates (20), NaN where the window cannot identify them."""
        return self._dated(self._view.predictor.kernel_fit.local.coef)

    @property
    def coef_std_err(self) -> pd.DataFrame:
        """The robust errors (27), whatever `cov_type` is."""
        return self._dated(self._view.predictor.kernel_fit.local.std_err)

    def coef_interval(self, level: float = 0.95) -> pd.DataFrame:
        """Pointwise bands, under "lower" and "upper" and then by coefficient."""
        margin = ndtri(check_level(level)[1]) * self.coef_std_err
        return pd.concat({"lower": self.coef - margin, "upper": self.coef + margin}, axis=1)

    def plot(self, *, level: float = 0.95) -> Figure:
        """Each coefficient's path and band."""
        return plot_paths([self._banded_paths(level)])

    @cached_property
    def _point(self) -> Values:
        values = self._view.problem.table.values(self.params.to_dict())
        return values | {"coef": self._view.predictor.kernel_fit.fitting_paths}


class TimeVaryingPosterior(TimeVaryingResult[ModelT], RegressionPosterior[ModelT]):
    """The posterior of the paths. `params` has their values at the last date."""

    @property
    def coef(self) -> pd.DataFrame:
        """The posterior means."""
        return self._dated(self._view.predictor.paths(self._point, np.arange(len(self._view.y))))

    @property
    def coef_std_err(self) -> pd.DataFrame:
        """The posterior standard deviations."""
        stretches = self._by_dates(self._view.predictor.paths)
        return self._dated(np.concatenate([(x - x[0]).std(axis=0, ddof=1) for x in stretches]))

    def coef_interval(self, level: float = 0.95) -> pd.DataFrame:
        """Pointwise credible bands, under "lower" and "upper" and then by coefficient."""
        lower, upper = map(self._dated, self._quantiles(self._view.predictor.paths, level))
        return pd.concat({"lower": lower, "upper": upper}, axis=1)

    def plot(self, *, level: float = 0.95) -> Figure:
        """Each coefficient's path and band, and the errors' smooth scale."""
        return plot_paths_and_scale(
            self._banded_paths(level), self.scale, self.scale_interval(level)
        )

    def _review(self) -> list[str]:
        if not self._view.predictor.kernel_fit.smoother.one_sided:
            return []
        return [
            "one_sided applies to qml() alone. The posterior's paths use the whole sample, so "
            "they were not available in real time."
        ]
