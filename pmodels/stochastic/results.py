"""Results of a stochastic coefficient regression."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pmodels.core.errors import check_choice, check_level
from pmodels.core.limits import check_size
from pmodels.core.results.base import QMLResult, Result
from pmodels.core.results.posterior import Posterior
from pmodels.core.spec.parameters import Values
from pmodels.stochastic.paths import KINDS, CoefficientPaths, path_moments
from pmodels.stochastic.plots import MOST_PANELS, plot_fit
from pmodels.stochastic.processes import process_keys
from qml.objective import differentiate

Moments = tuple[np.ndarray, np.ndarray]
_MIXED_DRAWS = 1000
_LEAST_GAIN = 4.0  # log-likelihood that a process can gain by chance, once its ARMA terms are free
_LEAST_REVERSIONS = 5  # T (1 - root) below which an estimated root is far from normal


class StochasticResult(Result):
    """What the estimate and the posterior share."""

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
        self, kind: str = "smoothed", *, draws: int = 1000, seed: Any = None
    ) -> CoefficientPaths:
        """The "smoothed" or "filtered" coefficients, with bands and `draws` simulated paths."""
        check_choice("kind", kind, KINDS)
        draws = check_size("draws", draws, "draws", 2)
        moments = self._averaged(lambda values: path_moments(self._model, values, kind))
        return CoefficientPaths(self._model, kind, self._draws(draws), moments, draws, seed)

    def predictions(self, level: float = 0.95) -> pd.DataFrame:
        """Each y(t) given earlier y and x(t): its mean, standard error and normal interval.

        Gaps are predicted too. After `apply`, the new dates are predicted out of sample.
        """

        def moments(values: Values) -> Moments:
            space, u = self._model._space(values)
            run = space.filter(u)
            mean = self._model._design @ values["beta"] + run.mean
            return mean, np.where(np.isnan(mean), np.nan, run.variance)

        width = ndtri(check_level(level)[1])
        mean, variance = self._averaged(moments)
        table = pd.DataFrame({"mean": mean, "std_err": np.sqrt(variance)}, self._model._y.index)
        margin = width * table["std_err"]
        return table.assign(lower=mean - margin, upper=mean + margin)

    def fixed_or_random(self, *, n_jobs: int | None = None) -> pd.DataFrame:
        """The model's `fixed_or_random` table, by this result's method (Kalman for a posterior)."""
        details = self._details  # type: ignore[attr-defined]
        options = {"method": details.get("Method", "kalman"), "window": details.get("Window")}
        return self._fitted.fixed_or_random(**options, n_jobs=n_jobs)

    def plot(self, *, level: float = 0.95) -> Any:
        """The data with its one-step predictions, and the first six random coefficients."""
        names = self._model._random[:MOST_PANELS]
        return plot_fit(self._model._y, self.predictions(level), self._smoothed, names, level)

    @cached_property
    def _smoothed(self) -> CoefficientPaths:
        return self.paths(seed=0)

    def _averaged(self, moments: Callable[[Values], Moments]) -> Moments:
        """A mean and a variance given the parameters, widened by the parameters' uncertainty."""
        raise NotImplementedError


class StochasticFit(StochasticResult, QMLResult):
    """A Kalman, Whittle or two-step estimate.

    Whatever the method, `loglik` is the exact Gaussian log-likelihood at the estimate.
    """

    def _averaged(self, moments: Callable[[Values], Moments]) -> Moments:
        """By the delta method. Parameters that have no standard error are taken as given."""
        table, point = self._model._table, self.params.to_numpy()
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

    def _doubts(self) -> list[str]:
        status, doubts = self._estimate.status.to_dict(), []
        params = self._estimate.params.to_dict()
        for j, (name, order) in enumerate(self._fitted._orders.items()):
            keys = process_keys({name: order})
            phi, theta = ([f"{x}[{key}]" for key in keys[x]] for x in ("phi", "theta"))
            if all(status[label] in ("fixed", "unidentified") for label in phi + theta):
                continue
            if status[f"sd[{name}]"] == "" and self._loglik_without(j) > self.loglik - _LEAST_GAIN:
                doubts.append(
                    f"The data hardly tell sd[{name}] from zero. If it is zero, the ARMA terms of "
                    f"{name!r} mean nothing, whatever their standard errors. See fixed_or_random()."
                )
            elif phi:
                roots = np.roots([1, *(-params[label] for label in phi)])
                root, n = roots[np.abs(roots - 1).argmin()], len(self._fitted._y)
                if n * abs(root - 1) < _LEAST_REVERSIONS:
                    doubts.append(
                        f"The process of {name!r} is close to a unit root ({abs(root):.4f}) for a "
                        f"sample of {n} dates. It hardly returns to its mean, so that mean and its "
                        "sd are weakly determined, and normal intervals for them are too short."
                    )
        return doubts

    def _loglik_without(self, process: int) -> float:
        """The log-likelihood with one sd at zero and nothing refitted. It may be NaN."""
        sd = np.where(np.arange(len(self._point["sd"])) == process, 0.0, self._point["sd"])
        space, u = self._fitted._space(self._point | {"sd": sd})
        with np.errstate(all="ignore"):
            return float(space.filter(u).loglik.sum())


class StochasticPosterior(StochasticResult, Posterior):
    """The posterior under the Gaussian likelihood, with the coefficient paths integrated out."""

    def _averaged(self, moments: Callable[[Values], Moments]) -> Moments:
        """By the law of total variance, over evenly thinned draws."""
        sets, centre = self._draws(_MIXED_DRAWS), moments(self._point)[0]
        shift, square = np.zeros((2, *centre.shape))
        for mean, variance in map(moments, sets):
            shift += (mean - centre) / len(sets)
            square += (variance + (mean - centre) ** 2) / len(sets)
        return centre + shift, np.maximum(square - shift**2, 0.0)
