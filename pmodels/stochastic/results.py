"""Results of a stochastic coefficient regression."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property, partial
from typing import TYPE_CHECKING, get_args

import numpy as np
import pandas as pd

from pmodels.core import plots
from pmodels.core.data.specification import ModelT
from pmodels.core.errors import check_choice, check_level
from pmodels.core.hypotheses.correlation import AutocorrelationResult, autocorrelation
from pmodels.core.limits import check_size
from pmodels.core.results.fit import QMLResult
from pmodels.core.results.graph_result import GraphResult
from pmodels.core.results.posterior import Posterior
from pmodels.core.spec.parameters import Values
from pmodels.core.spec.view import GraphView
from pmodels.report.exhibits import Exhibits
from pmodels.report.reportable import Reportable
from pmodels.stochastic.coefficients import RandomCoefficients
from pmodels.stochastic.paths import CoefficientPaths, PathKind, banded, path_moments
from pmodels.stochastic.plots import plot_fit
from pmodels.stochastic.predictor import StochasticPredictor
from pmodels.stochastic.variants import variant_table
from qml.objective import differentiate
from qml.types import Seed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Moments = tuple[np.ndarray, np.ndarray]
_MOST_PANELS = 6
_MIXED_DRAWS = 1000


class StochasticResult(GraphResult[ModelT], Reportable[ModelT]):
    """What the estimate and the posterior of a `StochasticRegression` share."""

    _view: GraphView[ModelT, StochasticPredictor]
    _fitted_view: GraphView[ModelT, StochasticPredictor]

    @property
    def coef(self) -> pd.DataFrame:
        """The smoothed path of each coefficient: its value at each date, given all of y."""
        return self._smoothed.mean

    @property
    def coef_std_err(self) -> pd.DataFrame:
        """The standard errors of `coef`."""
        return self._smoothed.std_err

    def coef_interval(self, level: float = 0.95) -> pd.DataFrame:
        """Bands for `coef`, each of which holds for one date.

        Parameters
        ----------
        level
            The probability that a band holds the coefficient.

        Returns
        -------
        DataFrame
            A row for each date. The columns are "lower" and "upper", and then the coefficient.
        """
        return self._smoothed.interval(level)

    @property
    def fitted(self) -> pd.Series:
        """The one-step prediction of y at each date that has a residual."""
        return self._view.y - self.residuals

    def autocorrelation(self, lags: int | None = None) -> AutocorrelationResult:
        """The standard and the robust tests of zero autocorrelation.

        They are of the standardised residuals, since the model gives each its own variance.

        Parameters
        ----------
        lags
            The largest lag. By default 10, or a fifth of a shorter sample.

        Returns
        -------
        AutocorrelationResult
            The test over all lags, with each lag in `table`.
        """
        return autocorrelation(
            pd.Series(self._one_step().standardized, self._view.y.index), lags=lags
        )

    def paths(
        self, kind: PathKind = "smoothed", *, draws: int = 1000, seed: Seed = None
    ) -> CoefficientPaths:
        """The coefficients through time, with their uncertainty.

        Parameters
        ----------
        kind
            "smoothed" paths use all of y. "filtered" ones use y up to their own date.
        draws
            The number of simulated paths. A posterior's bands come from them.
        seed
            For the simulation.

        Returns
        -------
        CoefficientPaths
            With `mean`, `std_err`, `interval()`, `draws` and `plot()`.
        """
        check_choice("kind", kind, get_args(PathKind))
        draws = check_size("draws", draws, "draws", 2)
        moments = self._averaged(lambda values: path_moments(self._coefficients, values, kind))
        return CoefficientPaths(self._coefficients, kind, self._draws(draws), moments, draws, seed)

    def predictions(self, level: float = 0.95) -> pd.DataFrame:
        """The prediction of each y(t) from earlier y and from x(t).

        Gaps are predicted too. After `apply`, the new dates are predicted out of sample. The
        interval is normal or Student-t, as the innovations are.

        Parameters
        ----------
        level
            The probability that an interval holds y(t).

        Returns
        -------
        DataFrame
            `mean`, `std_err`, `lower` and `upper`, by date.
        """

        def moments(values: Values) -> Moments:
            own = self._coefficients
            space, u = own.space(values)
            run = space.filter(u)
            mean = own.design @ own.means(values) + run.mean
            if own.diffuse:
                mean[own.diffuse.is_blind] = np.nan
            return mean, np.where(np.isnan(mean), np.nan, run.variance)

        step = self._one_step()
        width = step.quantile(np.array(check_level(level)))[1] * np.sqrt(1 - 2 / step.nu)
        mean, variance = self._averaged(moments)
        table = pd.DataFrame({"mean": mean, "std_err": np.sqrt(variance)}, self._view.y.index)
        margin = width * table["std_err"]
        return table.assign(lower=mean - margin, upper=mean + margin)

    def fixed_or_random(self, *, n_jobs: int | None = None) -> pd.DataFrame:
        """Refit with each coefficient in turn fixed, independent over time and correlated.

        The fits use this result's method, or "kalman" for a posterior.

        Parameters
        ----------
        n_jobs
            The number of processes that share the fits; -1 is every core.

        Returns
        -------
        DataFrame
            The table of `StochasticRegression.fixed_or_random`.
        """
        fitted = self._fitted_view
        return variant_table(
            fitted.specification, fitted.predictor, self._record().estimator, n_jobs
        )

    def plot(
        self, *, level: float = 0.95, ax: plots.Target = None, figsize: plots.Size = None
    ) -> Figure:
        """Draw the data with its one-step predictions, and the first six random coefficients.

        Parameters
        ----------
        level
            The probability that each band holds its value.
        ax
            Matplotlib axes to draw on: one for the data, and one for each of those coefficients.
            `paths().plot()` draws the coefficients alone.
        figsize
            A new figure's width and height in inches.

        Returns
        -------
        Figure
        """
        paths = banded(self._smoothed, "smoothed path", level)
        names = self._coefficients.random[:_MOST_PANELS]
        return plot_fit(self._view.y, self.predictions(level), paths, names, ax, figsize)

    @property
    def _coefficients(self) -> RandomCoefficients:
        return self._view.predictor.coefficients

    def _exhibits(self) -> Exhibits:
        test = self._view.predictor.randomness_test
        return Exhibits(
            tables=lambda: {"coef": self.coef, "coef_std_err": self.coef_std_err},
            tests={"randomness_test": partial(test, 0), "correlation_test": partial(test, 1)},
        )

    @cached_property
    def _smoothed(self) -> CoefficientPaths:
        return self.paths(seed=0)

    @abstractmethod
    def _averaged(self, moments: Callable[[Values], Moments]) -> Moments:
        """A mean and a variance given the parameters, widened by the parameters' uncertainty."""


class StochasticFit(StochasticResult[ModelT], QMLResult[ModelT]):
    """An estimate of a `StochasticRegression`.

    Whatever the method, `loglik` is the exact log-likelihood at the estimate.
    """

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Confidence intervals for the parameters, from the normal law.

        The upper end for a random walk's sd is normal in its log, and so higher: a low estimate
        of that sd comes with a low standard error.

        Parameters
        ----------
        level
            The probability that an interval holds its parameter.

        Returns
        -------
        DataFrame
            `lower` and `upper`, by label.
        """
        interval = super().conf_int(level)
        for label in (
            f"sd[{x}]" for x, order in self._coefficients.orders.items() if order.is_walk
        ):
            sd, upper = self.params[label], interval.loc[label, "upper"]
            if sd > 0:
                interval.loc[label, "upper"] = max(upper, sd * np.exp(min(upper / sd - 1, 1)))
        return interval

    def _averaged(self, moments: Callable[[Values], Moments]) -> Moments:
        """By the delta method. Parameters that have no standard error are taken as given."""
        table, point = self._view.problem.table, self.params.to_numpy()
        errors = np.nan_to_num(self.std_err.to_numpy())
        units = np.where(errors > 0, errors, 1.0)
        correlation = np.nan_to_num(self.cov.to_numpy()) / np.outer(units, units)
        values, vectors = np.linalg.eigh(correlation)
        axes = errors[:, None] * vectors[:, values > 1e-12] * np.sqrt(values[values > 1e-12])

        def mean_at(numbers: np.ndarray) -> np.ndarray:
            return moments(table.unflatten(numbers))[0].ravel()

        mean, variance = moments(self._point)
        for axis in axes.T:
            slope = differentiate(mean_at, point, axis[:, None])
            variance = variance + slope.reshape(mean.shape) ** 2
        return mean, variance


class StochasticPosterior(StochasticResult[ModelT], Posterior[ModelT]):
    """The posterior under the Kalman likelihood, with the coefficient paths integrated out."""

    def _averaged(self, moments: Callable[[Values], Moments]) -> Moments:
        """By the law of total variance, over evenly thinned draws."""
        sets, centre = self._draws(_MIXED_DRAWS), moments(self._point)[0]
        shift, square = np.zeros((2, *centre.shape))
        for mean, variance in map(moments, sets):
            shift += (mean - centre) / len(sets)
            square += (variance + (mean - centre) ** 2) / len(sets)
        return centre + shift, np.maximum(square - shift**2, 0.0)
