"""A model run on numbers, at given parameters: all that checks and forecasts see of it."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pmodels.core.data.frames import Data, Dated
from pmodels.core.numerics.one_step import OneStep
from pmodels.core.spec.parameters import Values


@dataclass(frozen=True, eq=False)
class ForecastRequest:
    """`paths` paths of `h` steps for each set of parameters in `draws`.

    If `resample`, the shocks come from the residuals and not from the model's law.
    """

    draws: Sequence[Values]
    h: int
    paths: int
    rng: np.random.Generator
    resample: bool = False
    regressors: Data | None = None


@dataclass(frozen=True, eq=False)
class Predictor(ABC):
    """One-step errors, simulations and forecasts for the sample y.

    `regressors` are the user's, for the new dates. They are None for a model that has none.
    """

    y: Dated

    @property
    def integrated(self) -> bool:
        """Whether y has a unit root, so that free-running checks look at its differences."""
        return False

    @property
    def predicts_one_step(self) -> bool:
        """Whether `one_step` gives prediction errors, and not shocks that use later data."""
        return True

    @property
    def remedies(self) -> Mapping[str, str]:
        """By standard statistic, a sentence with the option that mends too large a value of it.

        For skew it must mend either sign. No option that is already in use may be named.
        """
        return {}

    @property
    def qml_remedies(self) -> Mapping[str, str]:
        """The same for a QML fit, which in some families models less than the posterior does."""
        return self.remedies

    @abstractmethod
    def one_step(self, values: Values) -> OneStep:
        """The residuals at these parameters, and their law."""

    @abstractmethod
    def simulate(
        self, values: Values, n: int, rng: np.random.Generator, regressors: Data | None = None
    ) -> np.ndarray:
        """A new series of length n, shaped like y."""

    @abstractmethod
    def forecast(self, request: ForecastRequest) -> np.ndarray:
        """The paths of each set of parameters in turn, with the axes path, step and series."""

    def replicate(self, values: Values, rng: np.random.Generator) -> np.ndarray:
        """A free-running copy of the sample, with the same gaps."""
        return np.where(
            np.isnan(self.y.to_numpy()), np.nan, self.simulate(values, len(self.y), rng)
        )

    def replicates(self, draws: Sequence[Values], rng: np.random.Generator) -> Iterator[np.ndarray]:
        """One for each set of parameters. Nothing is drawn until the first is asked for."""
        return (self.replicate(values, rng) for values in draws)
