"""A regression run on numbers. Each of the three supplies its equation, and the rest is shared."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pmodels.core.data.frames import Data, describe_date
from pmodels.core.errors import InputError, warn
from pmodels.core.numerics.one_step import OneStep
from pmodels.core.spec.parameters import Values
from pmodels.core.spec.predictor import ForecastRequest, Predictor
from pmodels.regression.kernels import autoregress, expanding_rss
from pmodels.regression.lags import LaggedDesign, largest_root
from pmodels.regression.sample import RegressionSample
from pmodels.regression.scale import ErrorScale


class Equation(NamedTuple):
    """y(t) = drive(t) + phi(t)' (the lags of y) + u(t). Either may start with an axis of paths."""

    drive: np.ndarray
    phi: np.ndarray

    def run(self, errors: np.ndarray, given: np.ndarray, is_given: np.ndarray) -> np.ndarray:
        """A path for each row of `errors`, which takes the `given` value where one is marked."""
        if not self.phi.shape[-1]:
            return np.where(is_given, given, self.drive + errors)
        phi = np.array(self.phi, ndmin=3, order="C")
        return autoregress(self.drive + errors, phi, np.array(given), is_given)


@dataclass(frozen=True, eq=False)
class RegressionPredictor(Predictor):
    """y(t) = mean(t) + u(t)."""

    lagged: LaggedDesign
    sample: RegressionSample
    scale: ErrorScale

    @abstractmethod
    def equation(self, values: Values, regressors: np.ndarray) -> Equation:
        """At the first dates, with these regressors. With zeros for lags of y it can be run."""

    @abstractmethod
    def slopes(self, values: Values) -> dict[str, np.ndarray]:
        """By label, the mean's derivative in each free coefficient at the scored dates."""

    @abstractmethod
    def expanding_rss(self, values: Values) -> np.ndarray:
        """For each scored date, the least sum of squares over the dates up to it."""

    def outside_cusq_theory(self, values: Values, recursive: bool) -> str | None:
        """Why Berenguer-Rico and Nielsen (2018) do not cover this least-squares fit, if so."""
        root = largest_root(values["beta"][self.lagged.own]) if self.lagged.lags else 0.0
        if root <= 1 + 5 / len(self.sample.response):  # a unit root's estimate stays below this
            return None
        return (
            f"The fitted autoregression is explosive, with a root of {root:.3f}, which the test's "
            "theory rules out."
        )

    @property
    def remedies(self) -> Mapping[str, str]:
        # Lags of y alone do not take up autocorrelated errors where X explains much of y.
        of_x = ", and the same lags of X" * bool(
            self.lagged.lags and len(self.lagged.design.columns)
        )
        remedies = {"autocorrelation": f"Use lags={self.lagged.lags + 1} or more{of_x}."}
        if not self.scale.law.has_tails:
            remedies["tail weight"] = 'Use innovations="student_t".'
        if self.scale.law.garch == "none":
            remedies["volatility clustering"] = 'Use volatility="garch".'
        return remedies

    def mean(self, values: Values) -> np.ndarray:
        """The regression function at each date of the sample."""
        return self.equation(values, self.sample.regressors).drive

    def errors(self, values: Values) -> np.ndarray:
        """u at the scored dates, and NaN at the others."""
        return np.where(self.sample.observed, self.y.to_numpy() - self.mean(values), np.nan)

    def one_step(self, values: Values) -> OneStep:
        return self.scale.one_step(values, self.errors(values))

    def replicate(self, values: Values, rng: np.random.Generator) -> np.ndarray:
        equation = self.equation(values, self.lagged.exogenous(self.lagged.design.matrix))
        errors = self.scale.simulate(values, len(self.y), rng)
        is_given = ~self.sample.observed | np.isnan(equation.drive)
        return equation.run(errors[None], self.y.to_numpy(), is_given)[0]

    def simulate(
        self, values: Values, n: int, rng: np.random.Generator, regressors: Data | None = None
    ) -> np.ndarray:
        """With lags, the first dates are the sample's first values.

        A date that lacks a regressor is NaN. Later ones go on as if it had been at its median.
        """
        exogenous = self.lagged.exogenous(self.lagged.design.for_simulation(regressors, n))
        is_first, gaps = np.arange(n) < self.lagged.reach, np.isnan(exogenous)
        typical = np.median(self.sample.regressors[self.sample.observed], axis=0)
        equation = self.equation(values, np.where(gaps, typical, exogenous))
        errors, given = self.scale.simulate(values, n, rng), np.resize(self.y.dropna(), n)
        path = equation.run(errors[None], given, is_first)[0]
        return np.where(gaps.any(axis=1) & ~is_first, np.nan, path)

    def forecast(self, request: ForecastRequest) -> np.ndarray:
        """If the last values of y are missing, the paths start before them."""
        n, lags, start = len(self.y), self.lagged.lags, self._last_complete_state()
        h, design = request.h, self.lagged.design
        needed = max(h - self.lagged.x_lags[0], 0)  # later values of X reach no forecast
        future = np.ones((h, design.matrix.shape[1]))
        if needed:
            future[:needed] = design.future(request.regressors, needed)
        exogenous = self.lagged.exogenous(np.vstack([design.matrix, future]))[start - lags :]
        given = np.r_[self.y.to_numpy(), np.full(h, np.nan)][start - lags :]
        is_given = ~np.isnan(given)
        if np.isnan(exogenous[~is_given]).any():
            raise InputError("The forecast needs values of X that are missing near the end.")
        if is_given[lags:].any():
            warn(
                f"y is missing at {describe_date(self.y.index[start], self.y.index)}, among its "
                f"last {lags} lags. The forecast simulates it from earlier dates alone."
            )

        def simulated(values: Values) -> np.ndarray:
            errors = np.zeros((request.paths, len(given)))
            longer = replace(request, h=n - start + h)
            errors[:, lags:] = self.scale.continued(values, self.shocks(values), longer)
            equation = self._future_equation(values, exogenous, request)
            return equation.run(errors, given, is_given)[:, -h:]

        return np.concatenate([simulated(values) for values in request.draws])

    def shocks(self, values: Values) -> np.ndarray:
        """What a forecast takes for the sample's u."""
        return self.errors(values)

    def _future_equation(
        self, values: Values, regressors: np.ndarray, request: ForecastRequest
    ) -> Equation:
        """At dates of which the last `request.h` lie beyond the sample."""
        return self.equation(values, regressors)

    def _last_complete_state(self) -> int:
        """The last row, perhaps the one after the sample, whose lags of y are all observed."""
        gaps, lags = np.r_[0, self.y.isna().to_numpy().cumsum()], self.lagged.lags
        return int(np.flatnonzero(gaps[lags:] == gaps[: len(gaps) - lags])[-1]) + lags


@dataclass(frozen=True, eq=False)
class LinearPredictor(RegressionPredictor):
    """A linear regression. `free` marks the coefficients that are not fixed."""

    free: np.ndarray

    @property
    def remedies(self) -> Mapping[str, str]:
        remedies = dict(super().remedies)
        if self.scale.law.garch == "none":
            remedies["volatility clustering"] = 'Use volatility="garch", with clustering=True.'
        if not self.scale.knots.intervals:
            remedies["CUSUM of squares"] = "Leave out knots=0."
        return remedies

    @property
    def qml_remedies(self) -> Mapping[str, str]:
        remedies = dict(self.remedies)
        if self.scale.law.garch == "posterior":
            remedies["volatility clustering"] = 'Use volatility="garch".'
        moving = "Use sample(), whose errors have a moving scale."
        remedies["CUSUM of squares"] = f"{moving} {remedies.get('CUSUM of squares', '')}".strip()
        return remedies

    def equation(self, values: Values, regressors: np.ndarray) -> Equation:
        return Equation(regressors @ values["beta"], values["beta"][self.lagged.own])

    def slopes(self, values: Values) -> dict[str, np.ndarray]:
        columns = zip(self.lagged.keys, self.sample.regressors.T, self.free, strict=True)
        return {f"beta[{key}]": x[self.sample.observed] for key, x, is_free in columns if is_free}

    def expanding_rss(self, values: Values) -> np.ndarray:
        rows = np.column_stack([self.sample.regressors[:, self.free], self.errors(values)])
        return expanding_rss(np.ascontiguousarray(rows[self.sample.observed]))
