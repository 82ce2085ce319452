"""The law of a regression's errors, u(t) = sigma exp(s(t)) sqrt(g(t)) e(t)."""

from dataclasses import dataclass

import numpy as np

from pmodels.core.numerics.statistics import root_mean_square
from pmodels.core.numerics.volatility import Garch
from pmodels.core.spec.parameters import Parameter, Values
from pmodels.core.spec.predictor import ForecastRequest
from pmodels.core.spec.priors import Prior
from pmodels.core.spec.shocks import garch_blocks
from pmodels.regression.estimation import residual_sd
from pmodels.regression.filter import SPLINE, Knots, clustering_on_numbers
from pmodels.regression.sample import RegressionSample


@dataclass(frozen=True, eq=False)
class ErrorScale:
    """s is a spline on `knots`, and g a GARCH(1, 1) factor if `clustering`. QML has neither."""

    sample: RegressionSample
    knots: Knots
    clustering: bool = False

    def blocks(self, residuals: np.ndarray) -> list[Parameter]:
        """sigma, with a prior about the size of `residuals`, and the parameters of s and g."""
        sd = root_mean_square(residuals) or self.sample.response.std()
        blocks = [Parameter("sigma", Prior("LogNormal", mu=np.log(sd), sigma=1.5), lower=0.0)]
        if self.clustering:
            blocks += garch_blocks(qml_value=0.0)
        if self.knots.intervals:
            prior = Prior("Normal", sigma=1.5 / self.knots.intervals**0.5)
            keys = range(1, self.knots.steps + 1)
            blocks.append(Parameter("scale_step", prior, keys, hidden=True, qml_value=0.0))
        return blocks

    def arrays(self) -> Values:
        """What the graph needs for s."""
        if not self.knots.intervals:
            return {}
        position = self.knots.position(np.arange(len(self.sample.y)))
        return {"position": position, "zero_mean": self.knots.zero_mean}

    def start(self, errors: np.ndarray) -> Values:
        """Starting values, from the residuals of a first fit."""
        start = {"sigma": np.asarray(residual_sd(errors, self.sample.response))}
        if self.clustering:
            start |= {"shock": np.asarray(0.1), "decay": np.asarray(0.6)}
        return start | ({"scale_step": np.zeros(self.knots.steps)} if self.knots.intervals else {})

    def smooth(self, values: Values, rows: np.ndarray) -> np.ndarray:
        """sigma exp(s(t)) at these rows. Leading axes of `values` are kept."""
        sigma, steps = np.asarray(values["sigma"])[..., None], values.get("scale_step", 0)
        if not np.any(steps):
            return sigma * np.ones(len(rows))
        knots = self.knots
        (paths,) = SPLINE.run(np.atleast_2d(steps), knots.zero_mean, knots.position(rows))
        return sigma * np.exp(paths.reshape(*sigma.shape[:-1], -1))

    def filtered(self, values: Values, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The smooth scale of the sample's `errors`, and g for one date more."""
        scale = self.smooth(values, np.arange(len(errors)))
        if not values.get("shock"):
            return scale, np.ones(len(errors) + 1)
        squares = np.nan_to_num(errors / scale) ** 2
        return scale, clustering_on_numbers()(squares, self.sample.observed, *_garch(values))[0]

    def simulate(self, values: Values, n: int, rng: np.random.Generator) -> np.ndarray:
        """u(1), ..., u(n) from the model."""
        noise = _clustered(rng.standard_normal((1, n)), 1.0, values)[0]
        return noise * self.smooth(values, np.arange(n))

    def continued(self, values: Values, errors: np.ndarray, request: ForecastRequest) -> np.ndarray:
        """Paths of u over the dates after the sample's `errors`."""
        h, paths, rng = request.h, request.paths, request.rng
        if request.resample:
            errors = errors[~np.isnan(errors)]
            return rng.choice(errors - errors.mean(), (paths, h))
        scale, variance = self.filtered(values, errors)
        noise = scale[-1] * _clustered(rng.standard_normal((paths, h)), variance[-1], values)
        if "scale_step" in values:
            noise *= np.exp(self.knots.wander(values["scale_step"], paths, h, rng))
        return noise


def _garch(values: Values) -> Garch:
    return Garch(float(values["shock"]), float(values["decay"]))


def _clustered(noise: np.ndarray, first: float, values: Values) -> np.ndarray:
    return _garch(values).cluster(noise, first) if values.get("shock") else noise
