"""An observation-driven model run on numbers. All paths of a simulation move together."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pmodels.core.data.frames import Data
from pmodels.core.data.regressors import Design
from pmodels.core.errors import InputError
from pmodels.core.limits import check_size
from pmodels.core.numerics.lyapunov import lyapunov_exponent
from pmodels.core.numerics.one_step import OneStep
from pmodels.core.spec.parameters import Values
from pmodels.core.spec.predictor import ForecastRequest, Predictor
from pmodels.driven.equations import Equations
from pmodels.driven.law import Rows
from pmodels.driven.likelihood import DrivenLikelihood

_STREAM = 1996  # any seed that a simulation of the data is unlikely to share


@dataclass(frozen=True, eq=False, kw_only=True)
class QuantileStep(OneStep):
    """Quantile residuals, which are standard normal whatever the law is."""

    last: float
    replicate: Callable[[np.random.Generator], tuple[np.ndarray, np.ndarray]]

    def last_log_density(self) -> float:
        return self.last

    def redraw(self, y: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        return self.replicate(rng)


@dataclass(frozen=True, eq=False)
class DrivenPredictor(Predictor):
    """`data` are the arrays that `likelihood` reads, and `options` its model's remedies."""

    design: Design
    equations: Equations
    likelihood: DrivenLikelihood
    data: Values
    options: Mapping[str, str]

    @property
    def remedies(self) -> Mapping[str, str]:
        return self.options

    def filter(self, values: Values) -> tuple[np.ndarray, np.ndarray]:
        """The log density of each date, NaN in the gaps, and the states to T + 1."""
        terms, states = self.likelihood.evaluate("paths", self.data, values)
        return np.where(self._seen, terms, np.nan), states

    def rows(self, values: Values, states: np.ndarray) -> Rows:
        """What the law of each date depends on."""
        theta = self._theta(values)
        return Rows(states[: len(self.y)], self.data["X"], np.tile(theta, (len(self.y), 1)))

    def shown(self, values: Values) -> np.ndarray:
        """The paths that results show, as each date's law has them."""
        paths = self.equations.shown.by_row(*self.rows(values, self.filter(values)[1]))[0]
        return np.where(np.isnan(self.design.matrix).any(axis=1)[:, None], np.nan, paths)

    def lyapunov(self, values: Values) -> float:
        """The mean log growth, at each date of the sample, of an error in the state."""
        rows, y = self.rows(values, self.filter(values)[1]), self.data["y"].copy()
        y[~self._seen] = self.data["sample"][0]
        return lyapunov_exponent(self.equations.advance.jacobian_by_row(*rows, y, self._seen))

    def one_step(self, values: Values) -> OneStep:
        (terms, states), law, y = self.filter(values), self.equations.law, self.data["y"]
        rows = Rows(*(x[self._seen] for x in self.rows(values, states)))

        def dated(scored: np.ndarray) -> np.ndarray:
            whole = np.full(y.shape, np.nan)
            whole[self._seen] = scored
            return whole

        def replicate(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
            copy = law.draw(rows, rng)
            return dated(law.residuals(rows, copy, rng)), dated(copy)

        # A fixed stream, so that a result always shows the same residuals for its counts.
        z = law.residuals(rows, y[self._seen], np.random.default_rng(_STREAM))
        return QuantileStep(dated(z), 1.0, last=float(terms[-1]), replicate=replicate)

    def simulate(
        self, values: Values, n: int, rng: np.random.Generator, regressors: Data | None = None
    ) -> np.ndarray:
        X = self.design.for_simulation(regressors, n)
        seen = ~np.isnan(X).any(axis=1)
        path = self._run([values], 0, 1, X, seen, rng)[0]
        if not np.isfinite(path[seen]).all():
            raise InputError(
                "The simulation explodes at these parameters, or leaves the law's range."
            )
        return path

    def replicate(self, values: Values, rng: np.random.Generator) -> np.ndarray:
        return next(self.replicates([values], rng))

    def replicates(self, draws: Sequence[Values], rng: np.random.Generator) -> Iterator[np.ndarray]:
        yield from self._run(draws, 0, 1, self.data["X"], self._seen, rng)

    def forecast(self, request: ForecastRequest) -> np.ndarray:
        X, seen = self.design.future(request.regressors, request.h), np.ones(request.h, dtype=bool)
        paths = self._run(request.draws, -1, request.paths, X, seen, request.rng)
        if lost := int((~np.isfinite(paths)).reshape(len(paths), -1).any(axis=1).sum()):
            raise InputError(
                f"{lost} of {len(paths)} paths explode or leave the law's range within "
                f"{request.h} steps. Forecast fewer steps, or bound the update."
            )
        return paths

    @property
    def _seen(self) -> np.ndarray:
        return self.data["seen"] > 0

    def _theta(self, values: Values) -> np.ndarray:
        return np.concatenate([np.ravel(values[name]) for name in self.likelihood.blocks])

    def _run(
        self,
        draws: Sequence[Values],
        origin: int,
        each: int,
        X: np.ndarray,
        seen: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """`each` paths for each draw, from its filtered state at `origin`, over the dates of X."""
        count, series = len(draws) * each, self.data["y"].shape[1:]
        check_size("paths x dates", count * len(X) * int(np.prod(series)), "cells")
        state = np.repeat([self.filter(values)[1][origin].copy() for values in draws], each, axis=0)
        theta = np.repeat([self._theta(values) for values in draws], each, axis=0)
        paths = np.full((len(X), count, *series), np.nan)
        for y, x, is_seen in zip(paths, X, seen, strict=True):
            rows = Rows(state, np.tile(x, (count, 1)), theta)
            if is_seen:
                y[:] = self.equations.law.draw(rows, rng)
            (state,) = self.equations.advance.by_row(*rows, y, np.full(count, is_seen))
        return paths.swapaxes(0, 1)
