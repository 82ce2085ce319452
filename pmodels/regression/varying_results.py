"""The results of the regression with time-varying coefficients."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pmodels.core import plots
from pmodels.core.data.frames import describe_date
from pmodels.core.data.specification import ModelT
from pmodels.core.errors import InputError, check_choice, check_level, listed
from pmodels.core.hypotheses.intake import HasSmoothing, Residuals, Smoothed
from pmodels.core.hypotheses.result import SIZES, TestResult
from pmodels.core.limits import check_size
from pmodels.core.results.fitted import Fitted
from pmodels.core.spec.parameters import Values
from pmodels.core.spec.view import GraphView
from pmodels.regression import warnings
from pmodels.regression.bands import Bands
from pmodels.regression.covariance import RegressionCovType
from pmodels.regression.kernel_estimate import last_covariance
from pmodels.regression.kernel_fit import KernelFit
from pmodels.regression.plots import plot_paths_and_scale
from pmodels.regression.results import (
    AUTOCORRELATED,
    RegressionFit,
    RegressionPosterior,
    RegressionResult,
)
from pmodels.regression.varying_predictor import VaryingPredictor
from pmodels.report.exhibits import Exhibits
from qml.display import Facts
from qml.types import Seed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ON_REQUEST = ("sandwich", "hac", "prewhitened", "hc3", "gauss_newton")
_NEAR_ONE = 8  # over a window's rows; a random walk's local root is about half as far from one


class TimeVaryingResult(RegressionResult[ModelT]):
    """Coefficient paths: frames with a row for each date and a column for each coefficient."""

    _view: GraphView[ModelT, VaryingPredictor]
    _fitted_view: GraphView[ModelT, VaryingPredictor]

    @property
    def bandwidth(self) -> float:
        """The bandwidth H, in rows."""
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
    def coef_interval(self, level: float = 0.95, *, simultaneous: bool = False) -> pd.DataFrame:
        """Bands, under "lower" and "upper" and then by coefficient.

        Parameters
        ----------
        level
            The bands' coverage.
        simultaneous
            Cover each coefficient's whole path with that probability, and not each date.

        Returns
        -------
        DataFrame
            A row for each date.
        """

    def _dated(self, values: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(
            values, self._view.y.index, self._view.predictor.lagged.labels, copy=True
        )

    def _banded_paths(self, level: float, simultaneous: bool = False) -> plots.BandedPaths:
        label = f"{'kernel' if self.kind == 'qml' else 'posterior'}, bandwidth {self.bandwidth:.4g}"
        bands = self.coef_interval(level, simultaneous=simultaneous)
        return plots.BandedPaths(label + ", whole path" * simultaneous, self.coef, bands, level)

    def _facts(self) -> Facts:
        fitted = self._fitted_view
        last = fitted.predictor.kernel_fit.identified[-1] if self.kind == "qml" else -1
        window = {"Bandwidth": f"{self.bandwidth:.4g} rows"}
        return (
            super()._facts()
            | window
            | {"beta at": describe_date(fitted.y.index[last], fitted.y.index)}
        )

    def _as_fitted(self) -> Fitted:
        return replace(super()._as_fitted(), coefficient_paths=self._banded_paths)

    def _exhibits(self) -> Exhibits:
        return Exhibits(tables=lambda: {"coef": self.coef, "coef_std_err": self.coef_std_err})


class TimeVaryingFit(TimeVaryingResult[ModelT], RegressionFit[ModelT], HasSmoothing):
    """The kernel estimate. `params` and `cov` describe the last date that has one."""

    _view: GraphView[ModelT, VaryingPredictor]
    _fitted_view: GraphView[ModelT, VaryingPredictor]

    @property
    def coef(self) -> pd.DataFrame:
        """Each coefficient at each date. It is NaN where the window cannot identify it."""
        return self._dated(self._kernel_fit.coef)

    @property
    def coef_std_err(self) -> pd.DataFrame:
        """The standard errors of `coef`, of the kind that `cov_type` names."""
        return self._of_free(self._bands.std_err if self._kernel_fit.varies else 0.0)

    def coef_interval(
        self, level: float = 0.95, *, simultaneous: bool = False, draws: int = 1000, seed: Seed = 0
    ) -> pd.DataFrame:
        """Bands, under "lower" and "upper" and then by coefficient. They ignore smoothing bias.

        Parameters
        ----------
        level
            The coverage.
        simultaneous
            Cover each coefficient's whole path with that probability, and not each date.
        draws, seed
            For the simulation behind a simultaneous band.

        Returns
        -------
        DataFrame
            A row for each date.
        """
        check_choice("simultaneous", simultaneous, (True, False))
        margin = ndtri(check_level(level)[1]) * self.coef_std_err
        if simultaneous and self._kernel_fit.varies:
            draws, rng = check_size("draws", draws, "draws", 100), np.random.default_rng(seed)
            wider = self._of_free(self._bands.simultaneous_margin(level, draws, rng))
            margin = np.maximum(wider, margin)
        return pd.concat({"lower": self.coef - margin, "upper": self.coef + margin}, axis=1)

    def constancy_test(
        self, name: str | None = None, *, draws: int = 999, seed: Seed = 0
    ) -> TestResult:
        """Test that a coefficient is the same at every date, while the others may vary.

            T = sum of w(t) (beta(t) - its weighted mean)^2, over the mean of that under the null.

        w(t) is the estimate's precision. The null law comes from scores with random signs, which
        allows for any heteroskedasticity, and under `cov_type="hac"` for autocorrelation.

        Parameters
        ----------
        name
            A column of `coef`, or its label. By default all are tested at once, by their mean T.
        draws, seed
            For the simulation of the null law.

        Returns
        -------
        TestResult
            A small p-value says that the coefficient changes.
        """
        from scipy import stats

        predictor = self._view.predictor
        names = [x for x, free in zip(predictor.lagged.keys, predictor.free, strict=True) if free]
        tested = [j for j, x in enumerate(names) if name is None or str(name) in (x, f"beta[{x}]")]
        if not tested:
            free = listed(names) or "none, since all are fixed"
            raise InputError(f"{name!r} is no coefficient that may vary. Those are: {free}.")
        draws, rng = check_size("draws", draws, "draws", 19), np.random.default_rng(seed)
        found, null = (x[..., tested] for x in self._bands.variation(draws, rng))
        if (null.mean(axis=0) < 1e-20 * np.nanmean(self._bands.std_err[:, tested] ** 2, 0)).any():
            raise InputError("The window covers the whole sample, so no path can vary. Narrow it.")
        statistic, null = ((x / null.mean(axis=0)).mean(axis=-1) for x in (found, null))
        least = 1 / (1 + draws)
        return TestResult(
            name="Test of constant coefficients",
            null=f"constant over time: {listed(names[j] for j in tested)}",
            statistic=float(statistic),
            pvalue=float(least * (1 + np.sum(null >= statistic))),
            critical_values={key: float(np.quantile(null, 1 - x)) for key, x in SIZES.items()},
            distribution=stats.rv_histogram(np.histogram(null, "auto"), density=False)(),
            nobs=int(predictor.sample.observed.sum()),
            notes=(
                f"With {draws} draws of the null law, the least p-value is {least:.2g}.",
                *self.warnings,
            ),
        )

    def covariance(self, cov_type: RegressionCovType) -> pd.DataFrame:
        """The covariance of `params` of any kind, with no refit.

        Parameters
        ----------
        cov_type
            Any that `qml()` takes.

        Returns
        -------
        DataFrame
        """
        if cov_type in self._estimate.covariances or cov_type not in _ON_REQUEST:
            return super().covariance(cov_type)
        fit = self._fitted_view.predictor.fit_under(self._point)
        if not fit.varies:
            return self.cov
        labels = self.params.index
        return pd.DataFrame(last_covariance(self._estimate, fit, cov_type), labels, labels)

    def plot(
        self,
        *,
        level: float = 0.95,
        simultaneous: bool = False,
        ax: plots.Target = None,
        figsize: plots.Size = None,
    ) -> Figure:
        """Draw the path and band of each coefficient, up to the first eight.

        Parameters
        ----------
        level
            The bands' coverage.
        simultaneous
            Cover each coefficient's whole path with that probability, and not each date.
        ax
            Matplotlib axes, one for each coefficient. By default there is a new figure.
        figsize
            A new figure's width and height in inches.

        Returns
        -------
        Figure
        """
        return plots.plot_paths([self._banded_paths(level, simultaneous)], ax=ax, figsize=figsize)

    @cached_property
    def _point(self) -> Values:
        values = self._view.problem.table.values(self.params.to_dict())
        return values | {"coef": self._view.predictor.fit_under(values).fitting_paths}

    @property
    def _kernel_fit(self) -> KernelFit:
        return self._view.predictor.fit_under(self._point)

    @property
    def _bands(self) -> Bands:
        # A saved fit with no "hc0" is older than the corrections, and its errors are White's.
        kind: RegressionCovType = self.cov_type if "hc0" in self._estimate.covariances else "hc0"
        return self._kernel_fit.bands(kind, cast(int | None, self._estimator.get("hac_lags")))

    @property
    def _smoothed(self) -> Smoothed:
        return self._scaled_by(self._kernel_fit.spread)

    def _scaled_by(self, scale: np.ndarray) -> Smoothed:
        fit, residuals = self._kernel_fit, self.residuals / scale
        return Smoothed(residuals, lambda z: fit.residuals_of(z * scale / fit.spread) / scale)

    def _tested(self, standardized: bool) -> Residuals:
        scale = self._one_step().scale if standardized else self._kernel_fit.spread
        return self._scaled_by(np.asarray(scale))

    def _of_free(self, values: np.ndarray | float) -> pd.DataFrame:
        full = np.zeros(self._kernel_fit.coef.shape)
        full[:, self._view.predictor.free] = values
        return self._dated(full)

    def _uncertain_draws(self, most: int, rng: np.random.Generator) -> list[Values]:
        return [self._point]  # its forecasts and densities always carry the paths' uncertainty

    def _review(self) -> list[str]:
        fit, predictor = self._kernel_fit, self._view.predictor
        if not fit.varies:
            return []
        limit = 1 - _NEAR_ONE / fit.local.window.effective_rows
        total = float(np.nanmedian(fit.coef[:, predictor.lagged.own].sum(axis=1)))
        if total > max(limit, 0.5):
            return [warnings.root_warning(total)]
        if not warnings.is_autocorrelated(fit.shocks, self._smoothed):
            return []
        robust = fit.bands("hac")
        is_persistent = warnings.first_autocorrelation(fit.shocks) > 0.5
        if is_persistent and robust.whitening and robust.whitening.phi.sum() > limit:
            return [
                "The residuals are so persistent that a window cannot tell them from moving "
                "coefficients. The paths may be spurious, and no cov_type gives valid bands. "
                "Regress changes on changes, add lags of y and X, or widen the bandwidth."
            ]
        remedy = (
            'The paths may then seem to move when they do not. Use qml(cov_type="hac"), with no '
            "hac_lags, or model the dynamics with lags=."
        )
        shares = np.nanmedian((self._bands.std_err / robust.std_err.clip(1e-300)) ** 2, axis=0)
        return warnings.too_small(list(predictor.slopes(self._point)), shares, remedy)

    def _remarks(self) -> list[str]:
        remarks = ['The bands are those of "sandwich".'] if self.cov_type == "opg" else []
        is_said = self.cov_type in ("hac", "prewhitened") or warnings.says_too_small(self.warnings)
        if not is_said and self._is_autocorrelated():
            remarks.append(AUTOCORRELATED.format('qml(cov_type="hac")'))
        return remarks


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

    def coef_interval(self, level: float = 0.95, *, simultaneous: bool = False) -> pd.DataFrame:
        """Credible bands, under "lower" and "upper" and then by coefficient.

        Parameters
        ----------
        level
            The bands' coverage.
        simultaneous
            Cover each coefficient's whole path with that probability, and not each date.

        Returns
        -------
        DataFrame
            A row for each date.
        """
        check_choice("simultaneous", simultaneous, (True, False))
        paths = self._view.predictor.paths
        lower, upper = map(self._dated, self._quantiles(paths, level))
        if simultaneous:
            peaks = np.max([_largest_scores(x) for x in self._by_dates(paths)], axis=0)
            margin = np.quantile(peaks, level, axis=0) * self.coef_std_err
            lower, upper = self.coef - margin, self.coef + margin
        return pd.concat({"lower": lower, "upper": upper}, axis=1)

    def plot(
        self,
        *,
        level: float = 0.95,
        simultaneous: bool = False,
        ax: plots.Target = None,
        figsize: plots.Size = None,
    ) -> Figure:
        """Draw the path and band of each coefficient, up to eight, and the errors' smooth scale.

        Parameters
        ----------
        level
            The bands' coverage.
        simultaneous
            Cover each coefficient's whole path with that probability, and not each date.
        ax
            Matplotlib axes, one for each coefficient and one more. By default, a new figure.
        figsize
            A new figure's width and height in inches.

        Returns
        -------
        Figure
        """
        paths = self._banded_paths(level, simultaneous)
        return plot_paths_and_scale(paths, self.scale, self.scale_interval(level), ax, figsize)

    def _review(self) -> list[str]:
        found = super()._review()
        if self._view.predictor.kernel_fit.smoother.one_sided:
            found.append(
                "one_sided applies to qml() alone. The posterior's paths use the whole sample, so "
                "they were not available in real time."
            )
        return found


def _largest_scores(paths: np.ndarray) -> np.ndarray:
    """For each draw and coefficient, the most standard deviations that a date is from the mean."""
    paths = paths - paths[0]
    sd = paths.std(axis=0, ddof=1)
    return (np.abs(paths - paths.mean(axis=0)) / np.where(sd > 0, sd, 1.0)).max(axis=1)
