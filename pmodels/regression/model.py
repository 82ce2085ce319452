"""What the three regressions share: the errors' law, and the mean of the two linear ones."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from pmodels.core.data.frames import require_rows
from pmodels.core.data.regressors import WithFormula, WithRegressors
from pmodels.core.errors import InputError, check_choice
from pmodels.core.limits import check_size
from pmodels.core.model import Model
from pmodels.core.numerics.one_step import OneStep
from pmodels.core.numerics.statistics import root_mean_square
from pmodels.core.results.base import QMLResult
from pmodels.core.spec.parameters import Parameter, Values
from pmodels.core.spec.priors import Prior
from pmodels.regression.estimation import residual_sd
from pmodels.regression.filter import CLUSTERING, SPLINE, Knots
from pmodels.regression.kernels import cluster
from pmodels.regression.least_squares import LinearFit, linear_fit
from pmodels.regression.likelihood import LinearLikelihood
from pmodels.regression.results import RegressionFit, RegressionPosterior

PRIOR_WIDTH = 2.5  # of a coefficient's prior, in units that each model states


class Regression(WithRegressors, Model):
    """y(t) = mean(t) + u(t). A subclass supplies the mean, in the sample and beyond it."""

    _qml_class: ClassVar[type[QMLResult]] = RegressionFit
    _posterior_class = RegressionPosterior

    def _mean(self, values: Values) -> np.ndarray:
        """The regression function at each date of the sample."""
        raise NotImplementedError

    def _expanding_rss(self, values: Values) -> np.ndarray:
        """For each scored date, the least sum of squares over the dates up to it."""
        raise NotImplementedError

    def _outside_cusq_theory(self, values: Values, recursive: bool) -> str | None:
        """Why Berenguer-Rico and Nielsen (2018) do not cover this least-squares fit, if so."""
        return None

    @cached_property
    def _regressors(self) -> np.ndarray:
        """All that the mean depends on, with NaN where it is missing."""
        return self._design

    @cached_property
    def _observed(self) -> np.ndarray:
        return ~(np.isnan(self._y.to_numpy()) | np.isnan(self._regressors).any(axis=1))

    @cached_property
    def _response(self) -> np.ndarray:
        """y at the scored dates."""
        return self._y.to_numpy()[self._observed]

    @cached_property
    def _knots(self) -> Knots:
        return Knots(0, len(self._y))

    def _require_data(self, coefficients: int) -> None:
        reason = f"{coefficients} coefficient(s) and their errors"
        require_rows(len(self._response), coefficients + 2, reason)
        if not np.ptp(self._response):
            raise InputError(f"{self._y.name!r} is constant, so there is nothing to explain.")

    def _data_doubts(self) -> list[str]:
        is_dynamic = self._arguments.get("lags") or any(self._arguments.get("x_lags", ()))
        return super()._data_doubts() if is_dynamic else []

    def _scored_rows(self) -> np.ndarray:
        return np.flatnonzero(self._observed)

    def _arrays(self) -> Values:
        # An incomplete row borrows a complete one, so that no NaN reaches a gradient.
        stand_in = self._regressors[self._observed.argmax()]
        design = np.where(self._observed[:, None], self._regressors, stand_in)
        arrays = {"design": design, "observed": self._observed.astype(float)}
        if self._knots.intervals:
            position = self._knots.position(np.arange(len(design)))
            arrays |= {"position": position, "zero_mean": self._knots.zero_mean}
        return arrays

    def _error_blocks(self, sd: float) -> list[Parameter]:
        """sigma, and the parameters of a changing scale, which QML leaves at rest."""
        sd = sd or float(self._response.std())
        blocks = [Parameter("sigma", Prior("LogNormal", mu=np.log(sd), sigma=1.5), lower=0.0)]
        if self._arguments.get("clustering"):
            share: dict[str, Any] = {"lower": 0.0, "upper": 1.0, "rest": 0.0}
            blocks.append(Parameter("shock", Prior("Beta", alpha=1.5, beta=6), **share))
            blocks.append(Parameter("decay", Prior("Beta", alpha=2, beta=1.5), **share))
        if self._knots.intervals:
            prior = Prior("Normal", sigma=1.5 / self._knots.intervals**0.5)
            keys = range(1, self._knots.steps + 1)
            blocks.append(Parameter("scale_step", prior, keys, hidden=True, rest=0.0))
        return blocks

    def _error_start(self, errors: np.ndarray) -> Values:
        sigma, steps = residual_sd(errors, self._response), np.zeros(self._knots.steps)
        start = {"sigma": sigma, "shock": 0.1, "decay": 0.6, "scale_step": steps}
        return {name: np.asarray(x) for name, x in start.items() if name in self._table.slices}

    def _smooth_scale(self, values: Values, rows: np.ndarray) -> np.ndarray:
        """sigma exp(s(t)) at these rows. Leading axes of `values` are kept."""
        sigma, steps = np.asarray(values["sigma"])[..., None], values.get("scale_step", 0)
        if not np.any(steps):
            return sigma * np.ones(len(rows))
        knots = self._knots
        (paths,) = SPLINE.run(np.atleast_2d(steps), knots.zero_mean, knots.position(rows))
        return sigma * np.exp(paths.reshape(*sigma.shape[:-1], -1))

    def _filtered(self, values: Values) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The errors, their smooth scale, and g for one date more."""
        errors = np.where(self._observed, self._y.to_numpy() - self._mean(values), np.nan)
        scale = self._smooth_scale(values, np.arange(len(errors)))
        if not values.get("shock"):
            return errors, scale, np.ones(len(errors) + 1)
        squares = np.nan_to_num(errors / scale) ** 2
        return errors, scale, CLUSTERING.run(squares, self._observed, *_garch(values))[0]

    def _one_step(self, values: Values) -> OneStep:
        errors, scale, variance = self._filtered(values)
        return OneStep(errors, scale * np.sqrt(variance[:-1]))

    def _new_errors(self, values: Values, n: int, rng: np.random.Generator) -> np.ndarray:
        """u(1), ..., u(n) from the model."""
        noise = _clustered(rng.standard_normal((1, n)), 1.0, values)[0]
        return noise * self._smooth_scale(values, np.arange(n))

    def _future_errors(
        self, values: Values, h: int, paths: int, rng: np.random.Generator, resample: bool
    ) -> np.ndarray:
        """Paths of u over the h dates after the sample."""
        errors, scale, variance = self._filtered(values)
        if resample:
            errors = errors[~np.isnan(errors)]
            return rng.choice(errors - errors.mean(), (paths, h))
        noise = scale[-1] * _clustered(rng.standard_normal((paths, h)), variance[-1], values)
        if "scale_step" in values:
            noise *= np.exp(self._knots.wander(values["scale_step"], paths, h, rng))
        return noise

    def _replicate(self, values: Values, rng: np.random.Generator) -> np.ndarray:
        path = self._mean(values) + self._new_errors(values, len(self._y), rng)
        return np.where(self._observed, path, self._y.to_numpy())


class LinearRegression(WithFormula, Regression):
    """The mean is linear in `_regressors`, and the posterior lets the errors' scale change.

    `apply` must not move what a fit was laid out on, such as its knots. So the longer model gets
    the argument `_layout`, with those choices as plain numbers.
    """

    def _prepare(self, arguments: dict[str, Any], layout: Mapping[str, Any] | None) -> None:
        """Check the arguments that both linear models take, and keep all of them."""
        check_choice("clustering", arguments["clustering"], (True, False))
        if arguments["knots"] is not None:
            arguments["knots"] = check_size("knots", arguments["knots"], "parameters")
        self._arguments = arguments | ({"_layout": dict(layout)} if layout else {})
        if not self._keys:
            raise InputError("The model has no regressor. Pass X, or keep intercept=True.")
        self._require_data(len(self._keys))
        if (arguments["knots"] or 0) > len(self._y) / 2:
            raise InputError(f"knots must be at most half of the {len(self._y)} rows.")

    @cached_property
    def _keys(self) -> list[str]:
        """The names of the coefficients."""
        return self._names

    @cached_property
    def _layout(self) -> dict[str, Any]:
        return self._arguments.get("_layout") or self._lay_out()

    def _lay_out(self) -> dict[str, Any]:
        """At least "knots" and "span"."""
        raise NotImplementedError

    @cached_property
    def _knots(self) -> Knots:
        return Knots(self._layout["knots"], self._layout["span"])

    @cached_property
    def _ols(self) -> LinearFit:
        return linear_fit(self._response, self._regressors[self._observed])

    @cached_property
    def _partial_spread(self) -> np.ndarray:
        """The root mean square of each regressor, once the others are projected out."""
        return 1 / np.linalg.norm(self._ols.root, axis=1) / len(self._response) ** 0.5

    def _beta_block(self) -> Parameter:
        """No least-squares slope can exceed the spread of y over its regressor's partial spread."""
        y, centre = self._response, np.zeros(len(self._keys))
        centre[0] = y.mean() if self._arguments["intercept"] else 0.0
        sd = PRIOR_WIDTH * root_mean_square(y - centre[0]) / self._partial_spread
        return Parameter("beta", Prior("Normal", mu=centre, sigma=sd), self._keys)

    def _likelihood(self) -> LinearLikelihood:
        return LinearLikelihood(engine=self._arguments["engine"])

    def _extended(self, y: Any, **others: Any) -> Self:
        if "_layout" not in self._arguments:
            return self._replace(_layout=self._layout)._extended(y, **others)
        return super()._extended(y, **others)

    def _changed_options(self) -> list[str]:
        return [text for text in super()._changed_options() if not text.startswith("_")]


def _garch(values: Values) -> tuple[float, float]:
    shock = float(values["shock"])
    return shock, (1 - shock) * float(values["decay"])


def _clustered(noise: np.ndarray, first: float, values: Values) -> np.ndarray:
    return cluster(noise, first, *_garch(values)) if values.get("shock") else noise
