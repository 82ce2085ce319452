"""The law of a regression's errors, u(t) = sigma exp(s(t)) sqrt(g(t)) e(t)."""

from dataclasses import dataclass
from typing import Literal, Self, get_args

import numpy as np

from pmodels.core.errors import InputError, check_choice
from pmodels.core.numerics.one_step import Innovations, OneStep, standard_noise
from pmodels.core.numerics.statistics import root_mean_square
from pmodels.core.numerics.volatility import Garch, Volatility
from pmodels.core.spec.parameters import Parameter, Values
from pmodels.core.spec.predictor import ForecastRequest
from pmodels.core.spec.priors import Prior
from pmodels.core.spec.shocks import SHOCK_STARTS, garch_blocks, tail_block
from pmodels.regression.estimation import residual_sd
from pmodels.regression.filter import SPLINE, Knots, clustering_on_numbers
from pmodels.regression.pegs import refuse_pegs
from pmodels.regression.sample import RegressionSample

_MOST_CELLS = 150_000
WIDENING = "widening of the shocks"  # no parameter can have this name


@dataclass(frozen=True)
class ErrorLaw:
    """The law of e, and which fits have g: "all" of them, the "posterior" alone, or "none"."""

    innovations: Innovations = "normal"
    garch: Literal["none", "posterior", "all"] = "none"

    @classmethod
    def of(
        cls, innovations: Innovations, volatility: Volatility | None, clustering: bool = True
    ) -> Self:
        """From the user's options. `clustering` decides only if `volatility` is left out."""
        check_choice("innovations", innovations, get_args(Innovations))
        check_choice("clustering", clustering, (True, False))
        if volatility is None:
            return cls(innovations, "posterior" if clustering else "none")
        check_choice("volatility", volatility, get_args(Volatility))
        if volatility == "garch" and not clustering:
            raise InputError('volatility="garch" contradicts clustering=False. Leave that out.')
        return cls(innovations, "all" if volatility == "garch" else "none")

    @property
    def has_tails(self) -> bool:
        """Whether e is Student-t."""
        return self.innovations == "student_t"

    @property
    def is_least_squares(self) -> bool:
        """Whether QML has normal errors of constant variance."""
        return not self.has_tails and self.garch != "all"


@dataclass(frozen=True, eq=False)
class ErrorScale:
    """s is a spline on `knots`, which QML holds at zero."""

    sample: RegressionSample
    knots: Knots
    law: ErrorLaw

    def blocks(self, residuals: np.ndarray) -> list[Parameter]:
        """sigma, with a prior about the size of `residuals`, and the parameters of e, g and s."""
        sd = root_mean_square(residuals) or self.sample.response.std()
        blocks = [Parameter("sigma", Prior("LogNormal", mu=np.log(sd), sigma=1.5), lower=0.0)]
        if self.law.has_tails:
            blocks.append(tail_block())
        if self.law.garch != "none":
            blocks += garch_blocks(qml_value=None if self.law.garch == "all" else 0.0)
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
        arrays = {"position": position, "zero_mean": self.knots.zero_mean}
        if self.is_small:
            (basis,) = SPLINE.run(np.eye(self.knots.steps), self.knots.zero_mean, position)
            arrays["scale_basis"] = np.array(basis.T, order="C")
        return arrays

    @property
    def is_small(self) -> bool:
        """Whether a matrix gives s about as fast as the spline's own kernel does."""
        return not self.knots.intervals or self.knots.steps * len(self.sample.y) <= _MOST_CELLS

    def start(self, errors: np.ndarray) -> Values:
        """Starting values, from the residuals of a first fit. A peg has no peak to start for."""
        start = {"sigma": residual_sd(errors, self.sample.response)}
        if self.law != ErrorLaw() or self.knots.intervals:
            refuse_pegs(self.sample, self.law.has_tails)
        if self.law.has_tails:
            start["nu"] = SHOCK_STARTS["nu"]
        if self.law.garch != "none":
            start |= {name: SHOCK_STARTS[name] for name in Garch._fields}
        steps = {"scale_step": np.zeros(self.knots.steps)} if self.knots.intervals else {}
        return {name: np.asarray(value) for name, value in start.items()} | steps

    def nu(self, values: Values) -> float:
        """The degrees of freedom of e, which are infinite if it is normal."""
        return float(values["nu"]) if self.law.has_tails else np.inf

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
        return scale, clustering_on_numbers()(squares, 1.0 - np.isnan(errors), *_garch(values))[0]

    def one_step(self, values: Values, errors: np.ndarray) -> OneStep:
        """The sample's `errors` with their law given the past."""
        (scale, variance), nu = self.filtered(values, errors), self.nu(values)
        return OneStep(errors, scale * np.sqrt(variance[:-1] * (1 - 2 / nu)), nu)

    def simulate(self, values: Values, n: int, rng: np.random.Generator) -> np.ndarray:
        """u(1), ..., u(n) from the model."""
        noise = _clustered(self._noise(values, (1, n), rng), 1.0, values)[0]
        return noise * self.smooth(values, np.arange(n))

    def continued(self, values: Values, errors: np.ndarray, request: ForecastRequest) -> np.ndarray:
        """Paths of u over the dates after the sample's `errors`.

        Resampled shocks are multiplied by any `WIDENING` among the values.
        """
        h, paths, rng = request.h, request.paths, request.rng
        scale, variance = self.filtered(values, errors)
        if request.resample:
            pool = (errors / np.sqrt(variance[:-1]))[~np.isnan(errors)]
            noise = rng.choice(pool - pool.mean(), (paths, h))
            if not values.get("shock"):
                return noise * values.get(WIDENING, 1.0)
            return scale[-1] * _clustered(noise / scale[-1], variance[-1], values)
        noise = scale[-1] * _clustered(self._noise(values, (paths, h), rng), variance[-1], values)
        if "scale_step" in values:
            noise *= np.exp(self.knots.wander(values["scale_step"], paths, h, rng))
        return noise

    def _noise(
        self, values: Values, shape: tuple[int, int], rng: np.random.Generator
    ) -> np.ndarray:
        nu = self.nu(values)
        return standard_noise(shape, nu, rng) * np.sqrt(1 - 2 / nu)


def _garch(values: Values) -> Garch:
    return Garch(float(values["shock"]), float(values["decay"]))


def _clustered(noise: np.ndarray, first: float, values: Values) -> np.ndarray:
    return _garch(values).cluster(noise, first) if values.get("shock") else noise
