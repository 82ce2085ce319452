"""The time-varying regression run on numbers."""

from dataclasses import dataclass, field

import numpy as np

from pmodels.core.data.frames import describe_date
from pmodels.core.errors import InputError, warn
from pmodels.core.numerics.one_step import OneStep
from pmodels.core.spec.parameters import Values
from pmodels.core.spec.predictor import ForecastRequest
from pmodels.regression.filter import SPLINE
from pmodels.regression.kernel_fit import KernelFit
from pmodels.regression.lags import stable_draws
from pmodels.regression.predictor import Equation, LinearPredictor


@dataclass(frozen=True, eq=False, kw_only=True)
class KernelStep(OneStep):
    """A kernel fit's residuals. Smoothing correlates them, so their replicates are smoothed too."""

    fit: KernelFit

    def redraw(self, y: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        z, copy = super().redraw(y, rng)
        return self.fit.residuals_of(z * self.scale / self.fit.spread) / self.scale, copy


@dataclass(frozen=True, eq=False)
class VaryingPredictor(LinearPredictor):
    """The paths of the slopes multiply regressors less their `centre`.

    `kernel_fit` is the unweighted one. Values that hold "coef" are those of a kernel estimate.
    """

    kernel_fit: KernelFit
    centre: list[float]
    _fits: dict[tuple[float, ...], KernelFit] = field(default_factory=dict, init=False)

    def fit_under(self, values: Values) -> KernelFit:
        """The kernel estimate, given the errors' parameters among these values."""
        if self.scale.law.is_least_squares or not self.kernel_fit.varies:
            return self.kernel_fit
        key = tuple(float(values.get(name, 0)) for name in ("sigma", "nu", "shock", "decay"))
        if key not in self._fits:
            self._fits[key] = self.kernel_fit.reweighted(self.scale, values)
        return self._fits[key]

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
            paths[..., self.free] += moves
            paths[..., 0] -= moves @ self.centre
        return paths

    def equation(self, values: Values, regressors: np.ndarray) -> Equation:
        return self._along(self.paths(values, np.arange(len(regressors))), regressors)

    def one_step(self, values: Values) -> OneStep:
        if "coef" not in values:
            return super().one_step(values)
        fit = self.fit_under(values)
        step = self.scale.one_step(values, fit.shocks)
        return KernelStep(self.errors(values), step.scale * fit.spread, step.nu, fit=fit)

    def expanding_rss(self, values: Values) -> np.ndarray:
        raise InputError(
            "The recursive test refits constant coefficients on ever longer samples, so it does "
            "not apply to a kernel fit. Use cusq(), or RobustRegression."
        )

    def outside_cusq_theory(self, values: Values, recursive: bool) -> str:
        return (
            "The test's theory covers constant coefficients, not a kernel fit, "
            "so read the p-value as a guide."
        )

    def shocks(self, values: Values) -> np.ndarray:
        return self.fit_under(values).shocks if "coef" in values else self.errors(values)

    def _future_equation(
        self, values: Values, regressors: np.ndarray, request: ForecastRequest
    ) -> Equation:
        """A kernel forecast draws the last coefficients and holds them. A posterior's wander on."""
        if "coef" in values:
            return self._along(self._last_coefficients(values, request)[:, None], regressors)
        knots, h = self.scale.knots, request.h
        paths = np.tile(values["beta"], (request.paths, len(regressors), 1))
        steps = np.reshape(values.get("beta_step", ()), (-1, knots.steps))
        for own, j, centre in zip(steps, np.flatnonzero(self.free), self.centre, strict=True):
            moves = knots.wander(own, request.paths, h, request.rng)
            paths[:, -h:, j] += moves
            paths[:, -h:, 0] -= moves * centre
        return self._along(paths, regressors)

    def _last_coefficients(self, values: Values, request: ForecastRequest) -> np.ndarray:
        """A draw for each path, in opposite pairs."""
        fit, paths = self.fit_under(values), request.paths
        if (last := fit.identified[-1]) < len(self.y) - 1:
            warn(
                "The forecast uses the last coefficients that could be estimated, which are "
                f"those of {describe_date(self.y.index[last], self.y.index)}."
            )
        half = request.rng.standard_normal((-(-paths // 2), len(fit.forecast_root)))
        beta = np.tile(fit.coef[last], (paths, 1))
        beta[:, self.free] += np.vstack([half, -half])[:paths] @ fit.forecast_root
        return stable_draws(fit.coef[last], beta, self.lagged.own)

    def _along(self, paths: np.ndarray, regressors: np.ndarray) -> Equation:
        drive = np.einsum("...i,...i->...", paths, regressors)
        return Equation(drive, paths[..., self.lagged.own])
