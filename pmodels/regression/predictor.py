"""A regression run on numbers. Each of the three supplies its mean, in the sample and beyond it."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pmodels.core.data.regressors import Design
from pmodels.core.numerics.one_step import OneStep
from pmodels.core.spec.parameters import Values
from pmodels.core.spec.predictor import ForecastRequest, Predictor
from pmodels.regression.sample import RegressionSample
from pmodels.regression.scale import ErrorScale


@dataclass(frozen=True, eq=False)
class RegressionPredictor(Predictor):
    """y(t) = mean(t) + u(t)."""

    design: Design
    sample: RegressionSample
    scale: ErrorScale

    @abstractmethod
    def mean(self, values: Values) -> np.ndarray:
        """The regression function at each date of the sample."""

    @abstractmethod
    def expanding_rss(self, values: Values) -> np.ndarray:
        """For each scored date, the least sum of squares over the dates up to it."""

    @abstractmethod
    def outside_cusq_theory(self, values: Values, recursive: bool) -> str | None:
        """Why Berenguer-Rico and Nielsen (2018) do not cover this least-squares fit, if so."""

    def errors(self, values: Values) -> np.ndarray:
        """u at the scored dates, and NaN at the others."""
        return np.where(self.sample.observed, self.y.to_numpy() - self.mean(values), np.nan)

    def one_step(self, values: Values) -> OneStep:
        errors = self.errors(values)
        scale, variance = self.scale.filtered(values, errors)
        return OneStep(errors, scale * np.sqrt(variance[:-1]))

    def replicate(self, values: Values, rng: np.random.Generator) -> np.ndarray:
        path = self.mean(values) + self.scale.simulate(values, len(self.y), rng)
        return np.where(self.sample.observed, path, self.y.to_numpy())

    def _future_errors(self, values: Values, request: ForecastRequest) -> np.ndarray:
        return self.scale.continued(values, self.errors(values), request)


@dataclass(frozen=True, eq=False)
class LinearPredictor(RegressionPredictor):
    """A regression whose posterior can let the errors' scale change, which QML holds constant."""

    @property
    def remedies(self) -> Mapping[str, str]:
        remedies = {"autocorrelation": self._more_dynamics}
        if not self.scale.clustering:
            remedies["volatility clustering"] = "Use clustering=True."
        if not self.scale.knots.intervals:
            remedies["CUSUM of squares"] = "Leave out knots=0."
        return remedies

    @property
    def qml_remedies(self) -> Mapping[str, str]:
        parts = {"volatility clustering": "a GARCH factor", "CUSUM of squares": "a moving scale"}
        return {**self.remedies} | {
            name: f"Use sample(), whose errors have {part}. {self.remedies.get(name, '')}".strip()
            for name, part in parts.items()
        }

    @property
    @abstractmethod
    def _more_dynamics(self) -> str:
        """The remedy for autocorrelated errors."""
