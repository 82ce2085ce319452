"""Results of a stochastic coefficient regression."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property, partial
from typing import TYPE_CHECKING, get_args

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pmodels.core.data.specification import ModelT
from pmodels.core.errors import check_choice, check_level
from pmodels.core.limits import check_size
from pmodels.core.plots import BandedPaths
from pmodels.core.results.fit import QMLResult
from pmodels.core.results.graph_result import GraphResult
from pmodels.core.results.posterior import Posterior
from pmodels.core.spec.parameters import Values
from pmodels.core.spec.view import GraphView
from pmodels.report.exhibits import Exhibits
from pmodels.report.reportable import Reportable
from pmodels.stochastic.coefficients import RandomCoefficients
from pmodels.stochastic.paths import CoefficientPaths, PathKind, path_moments
from pmodels.stochastic.plots import plot_fit
from pmodels.stochastic.predictor import StochasticPredictor
from pmodels.stochastic.processes import process_keys
from pmodels.stochastic.variants import variant_table
from qml.objective import differentiate
from qml.types import Seed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Moments = tuple[np.ndarray, np.ndarray]
_MOST_PANELS = 6
_MIXED_DRAWS = 1000
_LEAST_GAIN = 4.0  # log-likelihood that a process can gain by chance, once its ARMA terms are free
_LEAST_REVERSIONS = 5  # T (1 - root) below which an estimated root is far from normal


class StochasticResult(GraphResult[ModelT], Reportable[ModelT]):
    """What the estimate and the posterior share."""

    _view: GraphView[ModelT, StochasticPredictor]
    _fitted_view: GraphView[ModelT, StochasticPredictor]

    @property
    def coef(self) -> pd.DataFrame:
        """The smoothed path of each coefficient."""
        return self._smoothed.mean

    @property
    def coef_std_err(self) -> pd.DataFrame:
        """The standard errors of `coef`."""
        return self._smoothed.std_err

    def coef_interval(self, level: float = 0.95) -> pd.DataFrame:
        """Pointwise bands for `coef`, under "lower" and "upper" and then by coefficient."""
        return self._smoothed.interval(level)

    def paths(
        self, kind: PathKind = "smoothed", *, draws: int = 1000, seed: Seed = None
    ) -> CoefficientPaths:
        """The "smoothed" or "filtered" coefficients, with bands and `draws` simulated paths."""
        check_choice("kind", kind, get_args(PathKind))
        draws = check_size("draws", draws, "draws", 2)
        moments = self._averaged(lambda values: path_moments(self._coefficients, values, kind))
        return CoefficientPaths(self._coefficients, kind, self._draws(draws), moments, draws, seed)

    def predictions(self, level: float = 0.95) -> pd.DataFrame:
        """Each y(t) given earlier y and x(t): its mean, standard error and normal interval.

        Gaps are predicted too. After `apply`, the new dates are predicted out of sample.
        """

        def moments(values: Values) -> Moments:
            space, u = self._coefficients.space(values)
            run = space.filter(u)
            mean = self._coefficients.design @ values["beta"] + run.mean
            return mean, np.where(np.isnan(mean), np.nan, run.variance)

        width = ndtri(check_level(level)[1])
        mean, variance = self._averaged(moments)
        table = pd.DataFrame({"mean": mean, "std_err": np.sqrt(variance)}, self._view.y.index)
        margin = width * table["std_err"]
        return table.assign(lower=mean - margin, upper=mean + margin)

    def fixed_or_random(self, *, n_jobs: int | None = None) -> pd.DataFrame:
        """The model's `fixed_or_random` table, by this result's method (Kalman for a posterior)."""
        fitted = self._fitted_view
        return variant_table(
            fitted.specification, fitted.predictor, self._record().estimator, n_jobs
        )

    def plot(self, *, level: float = 0.95) -> Figure:
        """The data with its one-step predictions, and the first six random coefficients."""
        paths = BandedPaths("smoothed path", self.coef, self.coef_interval(level), level)
        names = self._coefficients.random[:_MOST_PANELS]
        return plot_fit(self._view.y, self.predictions(level), paths, names)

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
    """A Kalman, Whittle or two-step estimate.

    Whatever the method, `loglik` is the exact Gaussian log-likelihood at the estimate.
    """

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

    def _review(self) -> list[str]:
        status, warnings = self._estimate.status.to_dict(), []
        params = self._estimate.params.to_dict()
        for j, (name, order) in enumerate(self._coefficients.orders.items()):
            keys = process_keys({name: order})
            phi, theta = ([f"{x}[{key}]" for key in keys[x]] for x in ("phi", "theta"))
            if all(status[label] in ("fixed", "unidentified") for label in phi + theta):
                continue
            if status[f"sd[{name}]"] == "" and self._loglik_without(j) > self.loglik - _LEAST_GAIN:
                warnings.append(
                    f"The data hardly tell sd[{name}] from zero. If it is zero, the ARMA terms of "
                    f"{name!r} mean nothing, whatever their standard errors. See fixed_or_random()."
                )
            elif phi:
                roots = np.roots([1, *(-params[label] for label in phi)])
                root, n = roots[np.abs(roots - 1).argmin()], len(self._view.y)
                if n * abs(root - 1) < _LEAST_REVERSIONS:
                    warnings.append(
                        f"The process of {name!r} is close to a unit root ({abs(root):.4f}) for a "
                        f"sample of {n} dates. It hardly returns to its mean, so that mean and its "
                        "sd are weakly determined, and normal intervals for them are too short."
                    )
        return warnings

    def _loglik_without(self, process: int) -> float:
        """The log-likelihood with one sd at zero and nothing refitted. It may be NaN."""
        sd = np.where(np.arange(len(self._point["sd"])) == process, 0.0, self._point["sd"])
        space, u = self._coefficients.space(self._point | {"sd": sd})
        with np.errstate(all="ignore"):
            return float(space.filter(u).loglik.sum())


class StochasticPosterior(StochasticResult[ModelT], Posterior[ModelT]):
    """The posterior under the Gaussian likelihood, with the coefficient paths integrated out."""

    def _averaged(self, moments: Callable[[Values], Moments]) -> Moments:
        """By the law of total variance, over evenly thinned draws."""
        sets, centre = self._draws(_MIXED_DRAWS), moments(self._point)[0]
        shift, square = np.zeros((2, *centre.shape))
        for mean, variance in map(moments, sets):
            shift += (mean - centre) / len(sets)
            square += (variance + (mean - centre) ** 2) / len(sets)
        return centre + shift, np.maximum(square - shift**2, 0.0)
