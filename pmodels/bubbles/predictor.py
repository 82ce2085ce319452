"""MAR and MARST run on numbers."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pmodels.bubbles.estimation.causal import benchmark
from pmodels.bubbles.forecasting.forecast import ForecastMethod, Paths, given_paths, simulate_paths
from pmodels.bubbles.forecasting.pool import Pool, Refit, past_log_ratios, pool_weight
from pmodels.bubbles.process.dynamics import Process
from pmodels.bubbles.process.sample import Sample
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
    sample: Sample
    refit: Refit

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
        """Each set of parameters as a process, with the sample net of its regressors."""
        return [(p, p.net(self.sample)) for p in map(Process.of, draws)]

    def one_step(self, values: Values) -> OneStep:
        ((process, f),), (lags, leads) = self.fits([values]), self.order
        shocks = np.full(len(f), np.nan)
        shocks[lags : len(f) - leads] = process.filter(f)[0]
        scored = np.roll(self.sample.scored(lags + leads), -leads)
        return OneStep(self.sample.spread(shocks, len(self.y), scored), process.sigma, process.nu)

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
        paths = self.paths(request.draws, request.h, count, request.rng, "pivot").after(self.unseen)
        return paths.net + paths.gamma @ design.T

    @property
    def unseen(self) -> int:
        """The number of missing dates that end the data."""
        return len(self.y) - self.sample.rows.stop

    @property
    def ends_bridged(self) -> bool:
        """Whether the last state rests on a value that is missing."""
        return bool(self.sample.run[-1] < sum(self.order))

    def paths(
        self,
        draws: Iterable[Values],
        h: int,
        count: int,
        rng: np.random.Generator,
        method: ForecastMethod,
    ) -> Paths:
        """Futures from the last value that was seen to `h` dates after the data."""
        paths = simulate_paths(self.fits(draws), self.unseen + h, count, rng, method)
        bridged = (
            f"A gap lies within the last {sum(self.order)} dates. The forecast fills it with a "
            "straight line, so its intervals are too narrow."
        )
        return replace(paths, warnings=(*paths.warnings, bridged)) if self.ends_bridged else paths

    def pooled(
        self, paths: Paths, point: Values, exog: np.ndarray, rng: np.random.Generator
    ) -> Paths:
        """`paths`, with the benchmark's share of them. `exog` has the dates after the data."""
        weight, forecasts = self._weight
        ((process, f),), rival = self.fits([point]), benchmark(self.sample, trend=self.has_trend)
        exog = np.vstack([np.tile(self.sample.exog[-1], (self.unseen, 1)), exog])
        values = rival.paths(self.sample, exog, round((1 - weight) * len(paths.net)), rng)
        theirs = given_paths(process, f, values - exog @ process.gamma)
        return paths.pooled(theirs, Pool(weight, forecasts, str(rival.form)), rng)

    @cached_property
    def _weight(self) -> tuple[float, int]:
        order = sum(self.order)
        return pool_weight(past_log_ratios(self.sample, self.refit, order, trend=self.has_trend))
