"""The model: y(t) = sum over j of (beta(j) + alpha(t, j)) x(t, j) + e(t)."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pmodels.core.data.frames import describe_date, require_rows, require_variation
from pmodels.core.data.regressors import WithFormula, regression_data
from pmodels.core.errors import InputError, check_choice
from pmodels.core.limits import check_size
from pmodels.core.model import Model
from pmodels.core.numerics.one_step import OneStep
from pmodels.core.numerics.statistics import root_mean_square
from pmodels.core.spec.constraints import Stationary
from pmodels.core.spec.parameters import Parameter, Values
from pmodels.core.spec.priors import Prior
from pmodels.stochastic.filter import Layout, Parameters
from pmodels.stochastic.frequency import FrequencyFit
from pmodels.stochastic.likelihood import KalmanLikelihood
from pmodels.stochastic.processes import (
    ERROR,
    process_keys,
    read_orders,
    require_identified,
    written_order,
)
from pmodels.stochastic.randomness import RandomnessResult, randomness_test
from pmodels.stochastic.results import StochasticFit, StochasticPosterior
from pmodels.stochastic.smoother import StateSpace
from pmodels.stochastic.starts import least_squares, moment_starts
from pmodels.stochastic.variants import variant_table
from pmodels.stochastic.whittle import choose_window

METHODS = ("kalman", "whittle", "two_step")


class StochasticRegression(WithFormula, Model):
    """A regression whose coefficients may be stationary stochastic processes (Subba Rao 2009).

        y(t) = sum over j of (beta(j) + alpha(t, j)) x(t, j) + e(t)

    Each alpha(., j) is zero or a stationary ARMA process with mean zero, and so is the error e. The
    processes are independent of one another and of X. The parameters are `beta[x]`, `phi[x, lag]`,
    `theta[x, lag]` and the stationary standard deviations `sd[x]`, with "error" as one more x.

    Parameters
    ----------
    y
        The response. NaN marks a gap.
    X
        The regressors, without a constant. They may be missing only where y is.
    stochastic
        The order of each random coefficient, by name ("const" for the intercept): 0 is independent
        over time, p is AR(p), and (p, q) is ARMA(p, q). Coefficients that it leaves out are fixed.
        A list of names makes each AR(1). One order applies to every column of X.
    errors
        The order of the error.
    engine
        "op" runs the Kalman filter as a compiled kernel, and "scan" as the scan that defines it.
    """

    _qml_class = StochasticFit
    _posterior_class = StochasticPosterior

    def __init__(
        self,
        y: Any,
        X: Any,
        stochastic: Any = 1,
        errors: Any = 0,
        intercept: bool = True,
        *,
        priors: Mapping[str, Any] | None = None,
        fixed: Mapping[str, Any] | None = None,
        engine: str = "op",
    ) -> None:
        y, X = regression_data(y, X, intercept=intercept, allow_missing=True)
        self._arguments = {"y": y, "X": X, "intercept": intercept}
        self._regressors = [] if X is None else list(X.columns)
        self._orders = read_orders(stochastic, errors, self._names, self._regressors)
        self._layout = Layout(tuple(self._orders.values()))
        self._random = list(self._orders)[:-1]
        self._random_columns = [self._names.index(name) for name in self._random]
        self._observed = ~np.isnan(y.to_numpy())
        self._check_data()
        super().__init__(
            y=y,
            X=X,
            stochastic={name: written_order(self._orders[name]) for name in self._random},
            errors=written_order(self._orders[ERROR]),
            intercept=intercept,
            engine=engine,
            priors=priors,
            fixed=fixed,
        )
        require_identified(self._orders, self._z[self._observed], self._table.fixed)

    def qml(
        self,
        method: str = "kalman",
        *,
        window: int | None = None,
        start: Mapping[str, Any] | None = None,
        cov_type: str = "sandwich",
        hac_lags: int | None = None,
        maxiter: int = 1000,
    ) -> StochasticFit:
        """Estimate by a Gaussian objective, with errors that do not assume Gaussian shocks.

        Parameters
        ----------
        method
            "kalman" maximises the exact likelihood. "whittle" (the paper's Estimator 1) fits local
            periodograms. "two_step" (Estimator 2) first takes the standard deviations from the
            variance of y, and then the rest from the periodograms.
        window
            The number of dates m in each periodogram. The default follows the paper's Remark 5.3,
            and is at least 10 ("whittle") or 20 ("two_step").
        start
            Values by label, for one more start beside those that come from the data.
        cov_type
            "sandwich". For "kalman" also "hessian", "opg" or "hac".
        hac_lags
            The lags of the Bartlett sum in "hac", and in the frequency-domain sandwich.
        maxiter
            The most iterations for each start.
        """
        details = self._method(method, window)
        if method == "kalman":
            options = {"cov_type": cov_type, "hac_lags": hac_lags, "maxiter": maxiter}
            return StochasticFit._finish(self, self._estimate(start=start, **options), details)
        if cov_type != "sandwich":
            raise InputError(
                f"method={method!r} maximises no likelihood, so only cov_type='sandwich' is valid "
                f"for it; got {cov_type!r}. That sandwich allows for autocorrelation already."
            )
        if len(self._table.fixed) == len(self._table.labels):
            return StochasticFit._finish(self, self._estimate(), details)
        fit = FrequencyFit(self, details["Window"], start, hac_lags, maxiter)
        estimate = fit.whittle() if method == "whittle" else fit.two_step()
        return StochasticFit._finish(self, estimate, details)

    def randomness_test(self) -> RandomnessResult:
        """The paper's S1: are the coefficients fixed (the null) or random? It needs no fit.

        It tests the columns of X that are in `stochastic`, or all if none is.
        """
        return randomness_test(self._least_squares[1], self._tested(), 0)

    def correlation_test(self, lags: int = 1) -> RandomnessResult:
        """The paper's S2: are the coefficients independent over time (the null) or correlated?

        With several `lags` it is a portmanteau test. The error may be autocorrelated.
        """
        lags = check_size("lags", lags, "lags", 1)
        return randomness_test(self._least_squares[1], self._tested(), lags)

    def fixed_or_random(
        self, method: str = "kalman", *, window: int | None = None, n_jobs: int | None = None
    ) -> pd.DataFrame:
        """Fits with each coefficient fixed, independent and correlated, as in the paper's Table 5.

        Each row changes one coefficient and keeps the others as they are in this model. The
        criteria come from the exact Gaussian likelihood. `note` holds each fit's warnings.
        """
        options = {"method": method, "window": self._method(method, window).get("Window")}
        return variant_table(self, options, n_jobs)

    def _blocks(self) -> list[Parameter]:
        y, design = self._y.to_numpy()[self._observed], self._design[self._observed]
        if self._arguments["intercept"]:
            slopes = 5 * y.std() / design[:, 1:].std(axis=0)
            level = np.hypot(5 * y.std(), np.linalg.norm(slopes * design[:, 1:].mean(axis=0)))
            beta = Prior("Normal", mu=np.r_[y.mean(), 0 * slopes], sigma=np.r_[level, slopes])
        else:
            beta = Prior("Normal", sigma=5 * root_mean_square(y) / root_mean_square(design))
        spread = root_mean_square(self._least_squares[1][self._observed]) / root_mean_square(
            self._z[self._observed]
        )
        keys, (p, q) = process_keys(self._orders), zip(*self._orders.values(), strict=True)
        unit = Prior("Normal", sigma=1.0)
        return [
            Parameter("beta", beta, self._names),
            Stationary("phi", unit, keys["phi"], orders=[n for n in p if n]),
            Stationary("theta", unit, keys["theta"], orders=[n for n in q if n], sign=-1),
            Parameter("sd", Prior("HalfNormal", sigma=2.5 * spread), keys["sd"], lower=0.0),
        ]

    def _likelihood(self) -> KalmanLikelihood:
        return KalmanLikelihood(self._layout, self._arguments["engine"])

    def _arrays(self) -> Values:
        return {"X": np.nan_to_num(self._design), "z": np.nan_to_num(self._z)}

    def _scored_rows(self) -> np.ndarray:
        return np.flatnonzero(self._observed)

    def _starts(self) -> list[Values]:
        starts = moment_starts(self._layout, *self._least_squares, self._data["z"])
        return [start._asdict() for start in starts]

    def _one_step(self, values: Values) -> OneStep:
        space, u = self._space(values)
        run = space.filter(u)
        return OneStep(u - run.mean, np.sqrt(np.where(self._observed, run.variance, 1.0)))

    def _simulate(
        self, values: Values, n: int, rng: np.random.Generator, X: Any = None
    ) -> np.ndarray:
        design = self._simulation_design(X, n)
        space = StateSpace(self._layout, Parameters(**values), self._multipliers(design))
        return design @ values["beta"] + np.sum(space.simulate(n, rng) * space.loadings, axis=1)

    def _forecast(
        self,
        draws: Sequence[Values],
        h: int,
        paths: int,
        rng: np.random.Generator,
        resample: bool,
        X: Any = None,
    ) -> np.ndarray:
        design = self._future_design(X, h)
        z = np.vstack([self._data["z"], self._multipliers(design)])
        forecasts = []
        for values in draws:
            space = StateSpace(self._layout, Parameters(**values), z)
            run = space.filter(np.r_[self._deviations(values), np.zeros(h)])
            if resample:
                past = (run.innovations * np.sqrt(run.precision))[self._data["rows"]]
                shocks = rng.choice(past - past.mean(), (paths, h))
            else:
                shocks = rng.standard_normal((paths, h))
            forecasts.append(design @ values["beta"] + space.extend(run, shocks))
        return np.vstack(forecasts)

    def _space(self, values: Values) -> tuple[StateSpace, np.ndarray]:
        """The processes at these parameters, and u."""
        space = StateSpace(self._layout, Parameters(**values), self._data["z"])
        return space, self._deviations(values)

    def _deviations(self, values: Values) -> np.ndarray:
        """u = y - X beta, with NaN in gaps."""
        return self._data["y"] - self._data["X"] @ values["beta"]

    def _multipliers(self, design: np.ndarray) -> np.ndarray:
        """z: what multiplies each process, which for the error is 1."""
        return np.column_stack([design[:, self._random_columns], np.ones(len(design))])

    @cached_property
    def _z(self) -> np.ndarray:
        return self._multipliers(self._design)

    @cached_property
    def _least_squares(self) -> tuple[np.ndarray, np.ndarray]:
        return least_squares(self._y.to_numpy(), self._design)

    def _method(self, method: str, window: int | None) -> dict[str, Any]:
        """The checked method and window, as the summary shows them."""
        check_choice("method", method, METHODS)
        if method != "kalman":
            return {
                "Method": method,
                "Window": choose_window(self._layout, self._z, method, window),
            }
        if window is not None:
            raise InputError("window= is for method='whittle' or 'two_step'. Choose one of them.")
        return {"Method": method}

    def _tested(self) -> pd.DataFrame:
        if self._X is None:
            raise InputError("The tests need a regressor: they cannot tell the intercept from e.")
        return self._X[
            [name for name in self._random if name in self._regressors] or self._regressors
        ]

    def _check_data(self) -> None:
        if not self._names:
            raise InputError("The model has no coefficient. Pass X, or intercept=True.")
        require_variation(self._y)
        unknown = np.argwhere(np.isnan(self._design) & self._observed[:, None])
        if len(unknown):
            row, column = unknown[0]
            raise InputError(
                f"Column {self._names[column]!r} of X has a missing value at "
                f"{describe_date(self._y.index[row])}. Fill it in, or make y NaN there too, so "
                "that the date is a gap."
            )
        count = len(self._names) + sum(p + q + 1 for p, q in self._orders.values())
        require_rows(self._observed.sum(), 2 * count + 2, f"for {count} parameters")
        size = len(self._y) * len(self._layout.process) ** 2
        check_size("dates x the square of the number of states", size, "cells")
        y, residuals = self._y.to_numpy()[self._observed], self._least_squares[1][self._observed]
        if root_mean_square(residuals) <= 1e-10 * y.std() + 1e-14 * root_mean_square(y):
            raise InputError(
                f"The regressors give {self._y.name!r} exactly, so nothing is random. Is y, or a "
                "copy of it, among the columns of X?"
            )
