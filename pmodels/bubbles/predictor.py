"""MAR and MARST run on numbers."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from pmodels.bubbles.forecasting.forecast import simulate_paths
from pmodels.bubbles.process.dynamics import Process
from pmodels.core.data.frames import Data
from pmodels.core.data.regressors import Design
from pmodels.core.numerics.one_step import OneStep
from pmodels.core.spec.parameters import Values
from pmodels.core.spec.predictor import ForecastRequest, Predictor


@dataclass(frozen=True, eq=False)
class MixedPredictor(Predictor):
    """`order` is (lags, leads)."""

    design: Design
    order: tuple[int, int]
    has_trend: bool

    @property
    def integrated(self) -> bool:
        return self.has_trend

    @property
    def predicts_one_step(self) -> bool:
        return False

    @property
    def remedies(self) -> Mapping[str, str]:
        return {"autocorrelation": "Raise the order, by a lag or a lead."}

    def fits(self, draws: Iterable[Values]) -> list[tuple[Process, np.ndarray]]:
        """Each set of parameters as a process, with the series net of its regressors."""
        return [(p, p.net(self.y, self.design.matrix)) for p in map(Process.of, draws)]

    def one_step(self, values: Values) -> OneStep:
        ((process, f),), (lags, leads) = self.fits([values]), self.order
        shocks = np.full(len(f), np.nan)
        shocks[lags : len(f) - leads] = process.filter(f)[0]
        return OneStep(shocks, process.sigma, process.nu)

    def simulate(
        self, values: Values, n: int, rng: np.random.Generator, regressors: Data | None = None
    ) -> np.ndarray:
        process = Process.of(values)
        return process.simulate(n, rng) + self.design.for_simulation(regressors, n) @ process.gamma

    def forecast(self, request: ForecastRequest) -> np.ndarray:
        """By the pivot sampler. Future shocks depend on the last values, so none is resampled."""
        design, count = (
            self.design.future(request.regressors, request.h),
            len(request.draws) * request.paths,
        )
        paths = simulate_paths(self.fits(request.draws), request.h, count, request.rng, "pivot")
        return paths.net + paths.gamma @ design.T
