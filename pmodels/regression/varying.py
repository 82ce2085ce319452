"""The regression with time-varying coefficients of Giraitis, Kapetanios and Li (2024)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pmodels.core.data.frames import as_frame, describe_date, describe_span
from pmodels.core.data.regressors import regression_data
from pmodels.core.errors import InputError, check_choice, warn
from pmodels.core.numerics.statistics import root_mean_square
from pmodels.core.spec.parameters import Parameter, Values
from pmodels.core.spec.priors import Prior
from pmodels.core.spec.table import ParameterTable
from pmodels.regression.bandwidth import cross_validate, stated_bandwidth
from pmodels.regression.estimation import held_values, linear_estimate
from pmodels.regression.filter import SPLINE
from pmodels.regression.local import LocalFit, held_out_errors, influence_at, local_fit
from pmodels.regression.model import LinearRegression
from pmodels.regression.results import TimeVaryingFit, TimeVaryingPosterior
from pmodels.regression.window import KERNELS, Window
from qml.inference import Estimate

_MOST_KNOTS = 100


class TimeVaryingRegression(LinearRegression):
    """A linear regression whose coefficients change smoothly over time.

        y(t) = z(t)' beta(t) + u(t),        u(t) = sigma exp(s(t)) sqrt(g(t)) e(t).

    `qml()` is the kernel estimator: least squares at each date t with weights K(|t - j| / H), and
    bands that hold whatever the scale of u does. In the posterior beta(t) and s(t) are splines,
    and g is a GARCH(1, 1) factor. Both give the paths as `coef` and `coef_std_err`; the labels
    `beta[const]` and `beta[x]` are their values at the last date.

    Parameters
    ----------
    y, X
        On the same dates. With no X the model is a changing mean. A row with a missing value
        keeps its place in time.
    bandwidth
        H in rows, a power of the number of rows such as "n^0.6", or "cv" for leave-one-out
        cross-validation. The default is "n^0.5". It also sets the smoothness of the prior.
    kernel
        "gaussian", "flat" or "epanechnikov".
    one_sided
        Give no weight to later rows, so that the estimate at each date was available at that date.
    knots
        The number of spline intervals in the posterior. By default there are two to a window, and
        at most 100.
    clustering, engine
        Whether the posterior has g, and whether its recursion is an "op" or a "scan".
    priors, fixed
        By name or label. A fixed coefficient has that value at every date.
    """

    _qml_class = TimeVaryingFit
    _posterior_class = TimeVaryingPosterior

    def __init__(
        self,
        y: Any,
        X: Any = None,
        bandwidth: float | str | None = None,
        kernel: str = "gaussian",
        intercept: bool = True,
        *,
        one_sided: bool = False,
        knots: int | None = None,
        clustering: bool = True,
        engine: str = "op",
        priors: Mapping[str, Any] | None = None,
        fixed: Mapping[str, Any] | None = None,
        _layout: Mapping[str, Any] | None = None,
    ) -> None:
        y, X = regression_data(y, X, intercept=intercept, allow_missing=True)
        check_choice("kernel", kernel, KERNELS)
        check_choice("one_sided", one_sided, (True, False))
        window = {"bandwidth": bandwidth, "kernel": kernel, "one_sided": one_sided}
        options = {"knots": knots, "clustering": clustering, "engine": engine}
        self._prepare({"y": y, "X": X, "intercept": intercept} | window | options, _layout)
        if knots == 0:
            raise InputError("knots must be at least 1. RobustRegression has fixed coefficients.")
        self._held = self._fixed_coefficients(fixed)
        self._free = np.isnan(self._held)
        super().__init__(priors=priors, fixed=fixed, **self._arguments)

    @property
    def bandwidth(self) -> float:
        """H, in rows."""
        return self._layout["bandwidth"]

    @property
    def cross_validation(self) -> pd.Series:
        """The mean squared leave-one-out error by bandwidth, which "cv" minimises."""
        return self._scores.copy()

    def _fixed_coefficients(self, fixed: Any) -> np.ndarray:
        """The table depends on which coefficients vary, so these are read before it is built."""
        if not hasattr(fixed, "items"):
            return np.full(len(self._keys), np.nan)
        block = self._beta_block()
        own = {key: value for key, value in fixed.items() if key in block.prior_names}
        return held_values(block.labels, ParameterTable([block], fixed=own).fixed)

    @cached_property
    def _problem(self) -> tuple[np.ndarray, np.ndarray]:
        """y less the terms with a fixed coefficient, and the other regressors."""
        known = self._design[:, ~self._free] @ self._held[~self._free]
        return self._y.to_numpy() - known, self._design[:, self._free]

    def _window(self, bandwidth: float) -> Window:
        return Window(self._arguments["kernel"], bandwidth, self._arguments["one_sided"])

    @cached_property
    def _scores(self) -> pd.Series:
        if not self._free.any():
            raise InputError("Every coefficient is fixed, so there is no bandwidth to choose.")
        y, design = self._problem
        return cross_validate(lambda H: held_out_errors(y, design, self._window(H)), len(y))

    def _lay_out(self) -> dict[str, Any]:
        n, stated, knots = len(self._y), self._arguments["bandwidth"], self._arguments["knots"]
        is_validated = isinstance(stated, str) and stated == "cv"
        bandwidth = float(self._scores.idxmin()) if is_validated else stated_bandwidth(stated, n)
        if knots is None:
            knots = round(2 * n / self._window(bandwidth).effective_rows)
            knots = max(min(knots, _MOST_KNOTS, n // 5), 1)
        # The slopes' paths multiply centred regressors, so that no result depends on their origin.
        centre = np.zeros(self._free.sum())
        if self._arguments["intercept"] and self._free[0]:
            centre[1:] = self._problem[1][self._observed, 1:].mean(axis=0)
        return {"knots": knots, "span": n, "bandwidth": bandwidth, "centre": centre.tolist()}

    def _blocks(self) -> list[Parameter]:
        sd, knots = root_mean_square(self._ols.residuals), self._knots
        blocks = [self._beta_block(), *self._error_blocks(sd)]
        if not self._free.any():
            return blocks
        # A random walk with these steps is best estimated by a window as wide as the kernel's.
        spread = self._partial_spread[self._free]
        if any(self._layout["centre"]):
            spread[0] = 1.0
        speed = 4 * (sd or self._response.std()) / self._window(self.bandwidth).effective_rows
        sigma = np.repeat(speed * (knots.span / knots.intervals) ** 0.5 / spread, knots.steps)
        names = np.array(self._keys)[self._free]
        keys = [f"{name}, {k}" for name in names for k in range(1, knots.steps + 1)]
        prior = Prior("Normal", sigma=sigma)
        return [*blocks, Parameter("beta_step", prior, keys, hidden=True, rest=0.0)]

    def _arrays(self) -> Values:
        arrays = super()._arrays()
        centred = arrays["design"][:, self._free] - self._layout["centre"]
        return arrays | {
            "centred": np.array(centred.T, order="C"),
            "zero_end": self._knots.zero_end,
        }

    def _starts(self) -> list[Values]:
        steps = {"beta_step": np.zeros(self._free.sum() * self._knots.steps)}
        return [{"beta": self._ols.coef, **self._error_start(self._ols.residuals), **steps}]

    @cached_property
    def _kernel_fit(self) -> LocalFit:
        """Dates that `apply` added get the one-sided estimate, and the earlier ones keep theirs."""
        (y, design), span, free = self._problem, self._knots.span, self._free
        coef, std_err = np.tile(self._held, (len(y), 1)), np.zeros((len(y), len(free)))
        if not free.any():
            return LocalFit(coef, std_err, y, np.full(len(y), np.inf), np.zeros(len(y)))
        window = self._window(self.bandwidth)
        fit = local_fit(y[:span], design[:span], window)
        if len(y) > span:
            later = local_fit(y, design, replace(window, one_sided=True))
            parts = zip(vars(fit).values(), vars(later).values(), strict=True)
            fit = LocalFit(*(np.concatenate([old, new[span:]]) for old, new in parts))
        coef[:, free], std_err[:, free] = fit.coef, fit.std_err
        return replace(fit, coef=coef, std_err=std_err)

    @cached_property
    def _identified(self) -> np.ndarray:
        """The rows at which the kernel estimate exists."""
        return np.flatnonzero(~np.isnan(self._kernel_fit.coef).any(axis=1))

    @cached_property
    def _fitting_paths(self) -> np.ndarray:
        """The paths behind the residuals. A date that `apply` added is predicted, not fitted."""
        coef, span = self._kernel_fit.coef, self._knots.span
        return np.vstack([coef[:span], pd.DataFrame(coef).ffill().to_numpy()[span - 1 : -1]])

    def _estimate(self, **options: Any) -> Estimate:
        fit, (y, design) = self._kernel_fit, self._problem
        errors = np.full(len(y), np.nan)
        errors[self._identified] = fit.residuals[self._identified]
        if np.isnan(errors).all():
            raise InputError(
                f"With a bandwidth of {self.bandwidth:.4g} rows, no window identifies the "
                f"{design.shape[1]} coefficient(s). Widen it."
            )
        last, influence = self._identified[-1], np.zeros(design.T.shape)
        if self._free.any():
            rows, weights = influence_at(last, self._observed, design, self._window(self.bandwidth))
            influence[:, rows] = weights
        parts: dict[str, Any] = {"errors": errors, "leverage": fit.leverage, "influence": influence}
        parts["scores"] = influence * np.nan_to_num(fit.residuals)
        coef, notes = fit.coef[last, self._free], self._window_notes()
        return linear_estimate(self._table, y, coef, notes=notes, **parts, **options)

    def _window_notes(self) -> list[str]:
        fit, index, notes = self._kernel_fit, self._y.index, []

        def dates(marks: np.ndarray) -> str:
            return f"{marks.sum()} date(s) from {describe_span(index[marks])}"

        if (unknown := np.isnan(fit.coef).any(axis=1)).any():
            notes.append(
                f"The coefficients are NaN at {dates(unknown)}: there the window has too few "
                "rows, or its regressors are collinear. A wider bandwidth may help."
            )
        if (thin := ~unknown & (fit.weight < self._free.sum())).any():
            notes.append(
                f"At {dates(thin)} the whole window weighs less than one row for each "
                "coefficient, so the estimates there rest on a few rows or on distant ones."
            )
        if self._arguments["bandwidth"] == "cv" and self.bandwidth == self._scores.index[0]:
            notes.append(
                "Cross-validation chose the narrowest bandwidth that it tries. Autocorrelated "
                "errors cause that, and they also make the bands too narrow."
            )
        return notes

    def _paths(self, values: Values, rows: np.ndarray) -> np.ndarray:
        """beta(t), with the axes date and coefficient after any leading axes of `values`.

        `values["coef"]`, if it is there, holds a whole path that replaces the splines.
        """
        if "coef" in values:
            return values["coef"][rows]
        beta, knots = values["beta"], self._knots
        paths = np.repeat(beta[..., None, :], len(rows), axis=-2)
        if np.any(steps := values.get("beta_step", 0)):
            steps = np.reshape(steps, (-1, knots.steps))
            (moves,) = SPLINE.run(steps, knots.zero_end, knots.position(rows))
            moves = moves.reshape(*beta.shape[:-1], -1, len(rows)).swapaxes(-1, -2)
            paths[..., self._free] += moves
            paths[..., 0] -= moves @ self._layout["centre"]
        return paths

    def _mean(self, values: Values) -> np.ndarray:
        return np.einsum("ti,ti->t", self._design, self._paths(values, np.arange(len(self._y))))

    def _expanding_rss(self, values: Values) -> np.ndarray:
        raise InputError(
            "The recursive test refits constant coefficients on ever longer samples, so it does "
            "not apply to a kernel fit. Use cusq(), or RobustRegression."
        )

    def _outside_cusq_theory(self, values: Values, recursive: bool) -> str:
        return (
            "The theory of Berenguer-Rico and Nielsen (2018) covers constant coefficients, not a "
            "kernel fit, so read the p-value as a guide."
        )

    def _simulate(
        self, values: Values, n: int, rng: np.random.Generator, X: Any = None, coef: Any = None
    ) -> np.ndarray:
        """`coef` gives the coefficients at each date, in place of `beta` and its steps."""
        if coef is not None:
            values = values | {"coef": self._given_paths(coef, n)}
        mean = np.einsum(
            "ti,ti->t", self._simulation_design(X, n), self._paths(values, np.arange(n))
        )
        return mean + self._new_errors(values, n, rng)

    def _given_paths(self, coef: Any, n: int) -> np.ndarray:
        frame = as_frame(coef, "coef")
        is_named = isinstance(coef, pd.DataFrame | dict)
        if frame.shape != (n, len(self._keys)) or (is_named and set(frame) != set(self._keys)):
            raise InputError(f"coef must have {n} rows and the columns {', '.join(self._keys)}.")
        return (frame[self._keys] if is_named else frame).to_numpy()

    def _forecast(
        self,
        draws: Sequence[Values],
        h: int,
        paths: int,
        rng: np.random.Generator,
        resample: bool,
        X: Any = None,
    ) -> np.ndarray:
        """A kernel forecast holds the last coefficients. A posterior one lets them wander on."""
        design = self._future_design(X, h)
        centred = design[:, self._free] - self._layout["centre"]
        if resample and self._identified[-1] < len(self._y) - 1:
            warn(
                "The forecast uses the last coefficients that could be estimated, which are those "
                f"of {describe_date(self._y.index[self._identified[-1]])}."
            )

        def simulated(values: Values) -> np.ndarray:
            beta = self._kernel_fit.coef[self._identified[-1]] if resample else values["beta"]
            future = design @ beta + self._future_errors(values, h, paths, rng, resample)
            steps = np.reshape(values.get("beta_step", ()), (-1, self._knots.steps))
            for own, x in zip(steps, centred.T, strict=True):
                future += x * self._knots.wander(own, paths, h, rng)
            return future

        return np.concatenate([simulated(values) for values in draws])
