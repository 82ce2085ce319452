"""The time-varying regression run on numbers."""

from dataclasses import dataclass

import numpy as np

from pmodels.core.data.frames import Data, describe_date
from pmodels.core.errors import InputError, warn
from pmodels.core.numerics.one_step import OneStep
from pmodels.core.spec.parameters import Values
from pmodels.core.spec.predictor import ForecastRequest
from pmodels.regression.filter import SPLINE
from pmodels.regression.kernel_fit import KernelFit
from pmodels.regression.predictor import LinearPredictor


@dataclass(frozen=True, eq=False, kw_only=True)
class KernelStep(OneStep):
    """A kernel fit's residuals. Smoothing correlates them, so their replicates are smoothed too."""

    fit: KernelFit

    def redraw(self, y: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        z, copy = super().redraw(y, rng)
        return self.fit.residuals_of(z), copy


@dataclass(frozen=True, eq=False)
class VaryingPredictor(LinearPredictor):
    """The paths of the slopes multiply regressors less their `centre`."""

    kernel_fit: KernelFit
    centre: list[float]

    @property
    def _free(self) -> np.ndarray:
        return self.kernel_fit.smoother.free

    @property
    def _more_dynamics(self) -> str:
        return "Add a further lag of y to the regressors."

    def paths(self, values: Values, rows: np.ndarray) -> np.ndarray:
        """beta(t), with the axes date and coefficient after any leading axes of `values`.

        `values["coef"]`, if it is there, holds a whole path that replaces the splines.
        """
        if "coef" in values:
            return values["coef"][rows]
        beta, knots = values["beta"], self.scale.knots
        paths = np.repeat(beta[..., None, :], len(rows), axis=-2)
        if np.any(steps := values.get("beta_step", 0)):
            steps = np.reshape(steps, (-1, knots.steps))
            (moves,) = SPLINE.run(steps, knots.zero_end, knots.position(rows))
            moves = moves.reshape(*beta.shape[:-1], -1, len(rows)).swapaxes(-1, -2)
            paths[..., self._free] += moves
            paths[..., 0] -= moves @ self.centre
        return paths

    def mean(self, values: Values) -> np.ndarray:
        return np.einsum("ti,ti->t", self.design.matrix, self.paths(values, np.arange(len(self.y))))

    def one_step(self, values: Values) -> OneStep:
        step = super().one_step(values)
        return (
            KernelStep(step.errors, step.scale, fit=self.kernel_fit) if "coef" in values else step
        )

    def expanding_rss(self, values: Values) -> np.ndarray:
        raise InputError(
            "The recursive test refits constant coefficients on ever longer samples, so it does "
            "not apply to a kernel fit. Use cusq(), or RobustRegression."
        )

    def outside_cusq_theory(self, values: Values, recursive: bool) -> str:
        return (
            "The theory of Berenguer-Rico and Nielsen (2018) covers constant coefficients, not a "
            "kernel fit, so read the p-value as a guide."
        )

    def simulate(
        self, values: Values, n: int, rng: np.random.Generator, regressors: Data | None = None
    ) -> np.ndarray:
        design = self.design.for_simulation(regressors, n)
        mean = np.einsum("ti,ti->t", design, self.paths(values, np.arange(n)))
        return mean + self.scale.simulate(values, n, rng)

    def forecast(self, request: ForecastRequest) -> np.ndarray:
        """A kernel forecast holds the last coefficients. A posterior one lets them wander on."""
        design, knots = self.design.future(request.regressors, request.h), self.scale.knots
        centred, beta = design[:, self._free] - self.centre, None
        if request.resample:
            last = self.kernel_fit.identified[-1]
            beta = self.kernel_fit.local.coef[last]
            if last < len(self.y) - 1:
                warn(
                    "The forecast uses the last coefficients that could be estimated, which are "
                    f"those of {describe_date(self.y.index[last])}."
                )

        def simulated(values: Values) -> np.ndarray:
            mean = design @ (values["beta"] if beta is None else beta)
            future = mean + self._future_errors(values, request)
            steps = np.reshape(values.get("beta_step", ()), (-1, knots.steps))
            for own, x in zip(steps, centred.T, strict=True):
                future += x * knots.wander(own, request.paths, request.h, request.rng)
            return future

        return np.concatenate([simulated(values) for values in request.draws])
