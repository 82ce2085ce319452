"""The model: y(t) = sum over j of (beta(j) + alpha(t, j)) x(t, j) + e(t)."""

from typing import get_args

import numpy as np
import pandas as pd

from pmodels.core.data.frames import Data
from pmodels.core.data.regressors import Design, regression_data
from pmodels.core.errors import InputError, check_choice, check_count
from pmodels.core.inference.estimation import QMLSettings
from pmodels.core.limits import check_size
from pmodels.core.numerics.one_step import Innovations
from pmodels.core.numerics.ops import Engine
from pmodels.core.numerics.statistics import root_mean_square
from pmodels.core.numerics.volatility import Volatility
from pmodels.core.regressor_model import FormulaModel
from pmodels.core.spec.charts import Chart
from pmodels.core.spec.constraints import Stationary
from pmodels.core.spec.parameters import Parameter, Values
from pmodels.core.spec.priors import Prior, Priors, select
from pmodels.core.spec.shocks import SHOCK_STARTS, garch_blocks, tail_block
from pmodels.stochastic.charts import share_charts
from pmodels.stochastic.coefficients import RandomCoefficients, coefficient_names
from pmodels.stochastic.frequency import FrequencyFit
from pmodels.stochastic.likelihood import KalmanLikelihood
from pmodels.stochastic.predictor import StochasticPredictor
from pmodels.stochastic.processes import (
    ERROR,
    GivenOrder,
    GivenOrders,
    process_keys,
    read_orders,
    require_identified,
    written_order,
)
from pmodels.stochastic.randomness import RandomnessResult, Variance
from pmodels.stochastic.results import StochasticFit, StochasticPosterior
from pmodels.stochastic.review import Review
from pmodels.stochastic.starts import moment_starts
from pmodels.stochastic.variants import variant_table
from pmodels.stochastic.whittle import Method, choose_window
from qml.types import ByLabel, CovType


class StochasticRegression(
    FormulaModel[StochasticFit["StochasticRegression"], StochasticPosterior["StochasticRegression"]]
):
    """A regression whose coefficients may fluctuate about a mean, or wander.

        y(t) = sum over j of (beta(j) + alpha(t, j)) x(t, j) + e(t)

    Each alpha(., j) is zero or a stationary autoregressive moving-average (ARMA) process with mean
    zero, and so is the error e. They are independent of one another and of X. The coefficient of x
    has the mean `beta[x]`, the standard deviation `sd[x]`, the AR terms `phi[x, lag]` and the MA
    terms `theta[x, lag]`. The error's labels have "error" for x.

    A coefficient may also be a random walk from an unknown start. It then has no `beta[x]`, and
    `sd[x]` is the standard deviation of one step.

    Parameters
    ----------
    y
        The response. NaN marks a gap.
    X
        The regressors, without a constant. They may be missing only where y is.
    stochastic
        The order of each random coefficient, by name ("const" for the intercept): 0 is independent
        over time, p is AR(p), (p, q) is ARMA(p, q), and "walk" is a random walk. Coefficients that
        it leaves out are fixed. A list of names makes each AR(1). One order, or "walk", applies to
        every column of X.
    errors
        The order of the error: 0, p or (p, q).
    intercept
        Whether to add the regressor "const".
    lags
        How many lags of y are regressors. They are named as "y.L1", and are fixed unless
        `stochastic` names them.
    burn
        How many first dates the likelihood conditions on and does not score, so that models with
        other lags or walks can be compared.
    innovations
        The law of the one-step prediction errors: "normal", or "student_t", which adds the degrees
        of freedom `nu`.
    volatility
        "constant", or "garch" for volatility that clusters: the variances of all shocks share a
        factor of mean one, which rises after a large prediction error (`shock`) and then fades
        (`decay`).
    priors
        Priors that replace the defaults, by block ("sd") or by label ("sd[error]").
    fixed
        Values at which to hold parameters, by block or by label.
    engine
        "op" runs the Kalman filter as compiled code, and "scan" as an ordinary PyTensor scan.

    Examples
    --------
    Does the market beta of value stocks move?

    >>> import pmodels
    >>> from arch.data import frenchdata
    >>> returns = frenchdata.load().loc["1963-07":]
    >>> model = pmodels.StochasticRegression(
    ...     returns["HML"], returns[["Mkt-RF"]], {"Mkt-RF": 1}, errors=1, volatility="garch"
    ... )
    >>> test = model.randomness_test()
    >>> beta = model.qml().coef["Mkt-RF"]

    References
    ----------
    Subba Rao, S. (2009). Statistical inference for stochastic coefficient regression models.
    """

    def __init__(
        self,
        y: Data,
        X: Data | None,
        stochastic: GivenOrders = 1,
        errors: GivenOrder = 0,
        intercept: bool = True,
        *,
        lags: int = 0,
        burn: int = 0,
        innovations: Innovations = "normal",
        volatility: Volatility = "constant",
        priors: Priors | None = None,
        fixed: ByLabel | None = None,
        engine: Engine = "op",
    ) -> None:
        y, X = regression_data(y, X, intercept=intercept, allow_missing=True)
        self._design, self._engine = Design(y.index, X, intercept), engine
        check_choice("innovations", innovations, get_args(Innovations))
        check_choice("volatility", volatility, get_args(Volatility))
        self._innovations, self._volatility = innovations, volatility
        self._shock_blocks = [tail_block()] if innovations == "student_t" else []
        self._shock_blocks += garch_blocks() if volatility == "garch" else []
        lags, burn = check_size("lags", lags, "lags"), check_count("burn", burn)
        names = coefficient_names(y, self._design, lags)
        orders = read_orders(stochastic, errors, names, self._design.columns)
        self._coefficients = own = RandomCoefficients(y, self._design, lags, orders, burn)
        super().__init__(
            y=y,
            X=X,
            stochastic={name: written_order(orders[name]) for name in own.random},
            errors=written_order(orders[ERROR]),
            intercept=intercept,
            lags=lags,
            burn=burn,
            innovations=innovations,
            volatility=volatility,
            engine=engine,
            priors=priors,
            fixed=fixed,
        )
        require_identified(orders, own.z[own.observed], self._table.fixed)

    def qml(
        self,
        method: Method = "kalman",
        *,
        window: int | None = None,
        start: ByLabel | None = None,
        cov_type: CovType = "sandwich",
        hac_lags: int | None = None,
        maxiter: int = 1000,
    ) -> StochasticFit["StochasticRegression"]:
        """Estimate by quasi-maximum likelihood, with errors that do not assume the shocks' law.

        Parameters
        ----------
        method
            "kalman" maximises the exact likelihood, and is the first choice. "whittle" fits the
            periodograms (sample spectra) of moving windows. "two_step" first takes the standard
            deviations from how the variance of y moves with X, and then the rest as "whittle" does.
            Those two take no walk, `lags` or `burn`, nor Student-t innovations or GARCH.
        window
            The number of dates in each periodogram. The default is longer for smoother regressors,
            and at least 10 ("whittle") or 20 ("two_step") if that is at most half of the sample.
        start
            Values by label, for one more start beside those that come from the data.
        cov_type
            "sandwich" holds whatever the shocks' law. "kalman" also takes "hac", which allows for
            autocorrelation as Newey and West do, and "hessian" and "opg" (the outer product of
            gradients), which assume that the whole model is true.
        hac_lags
            How many lags of autocorrelation the errors allow for, under "hac", "whittle" and
            "two_step". By default a rule chooses.
        maxiter
            The most iterations for each start.

        Returns
        -------
        StochasticFit
            The estimates, with each coefficient's path in `coef`.
        """
        window = self._window(method, window)
        settings = QMLSettings(start, cov_type, hac_lags, maxiter)
        if window is None:
            review = Review(self._problem(), self._predictor(), self._estimate(settings), method)
            return self._new_fit(review.result(), {"Method": method}, method=method)
        if cov_type != "sandwich":
            raise InputError(
                f"method={method!r} maximises no likelihood, so only cov_type='sandwich' is valid "
                f"for it; got {cov_type!r}. That sandwich allows for autocorrelation already."
            )
        if len(self._table.fixed) == len(self._table.labels):
            estimate = self._estimate(QMLSettings())
        else:
            fit = FrequencyFit(self._problem(), self._coefficients, window, settings)
            estimate = fit.whittle() if method == "whittle" else fit.two_step()
        details = {"Method": method, "Window": window}
        review = Review(self._problem(), self._predictor(), estimate, method)
        return self._new_fit(review.result(), details, method=method, window=window)

    def randomness_test(self, variance: Variance = "hac") -> RandomnessResult:
        """Test whether the coefficients are fixed (the null hypothesis) or random. It needs no fit.

        A random coefficient makes the squared least-squares residuals grow with the square of its
        regressor, so the test is of their covariance, which Subba Rao (2009) calls S1. It covers
        the regressors that are in `stochastic`, or all of X if none is.

        Parameters
        ----------
        variance
            How that covariance's variance is estimated. "hac" allows for autocorrelated errors, and
            for volatility that clusters. "iid" is for independent errors of one law. "sandwich"
            uses the products of the two squares, and has little power if x has heavy tails.

        Returns
        -------
        RandomnessResult
            The joint test, with a test of each coefficient in `table`.
        """
        check_choice("variance", variance, get_args(Variance))
        return self._predictor().randomness_test(0, variance)

    def correlation_test(self, lags: int = 1) -> RandomnessResult:
        """Test whether the coefficients are independent over time (the null) or correlated.

        A correlated coefficient makes e(t) e(t - r), for least-squares residuals e, grow with
        x(t) x(t - r). The test is of their covariance, which Subba Rao (2009) calls S2. It needs no
        fit, and the error may be autocorrelated.

        Parameters
        ----------
        lags
            The lags r from 1 up to this are tested together.

        Returns
        -------
        RandomnessResult
            The joint test, with a test of each coefficient in `table`.
        """
        lags = check_size("lags", lags, "lags", 1)
        return self._predictor().randomness_test(lags)

    def fixed_or_random(
        self, method: Method = "kalman", *, window: int | None = None, n_jobs: int | None = None
    ) -> pd.DataFrame:
        """Fit the model with each coefficient in turn fixed, independent over time and correlated.

        The other coefficients stay as they are, and every fit scores this model's dates.

        Parameters
        ----------
        method, window
            The estimator, as in `qml`.
        n_jobs
            The number of processes that share the fits; -1 is every core.

        Returns
        -------
        DataFrame
            A row for each coefficient and process: `beta` and `sd` with their standard errors, the
            exact `loglik`, and Akaike's, the Bayesian and Takeuchi's information criteria (`aic`,
            `bic`, `tic`). `lowest_bic` marks the best process, and `note` holds a fit's warnings.
        """
        options = {"method": method, "window": self._window(method, window)}
        return variant_table(self._specification, self._predictor(), options, n_jobs)

    def _blocks(self) -> list[Parameter]:
        own, observed = self._coefficients, self._coefficients.observed
        y, design = self._y.to_numpy()[observed], own.design[observed]
        if self._design.intercept:
            slopes = 5 * y.std() / design[:, 1:].std(axis=0)
            level = np.hypot(5 * y.std(), np.linalg.norm(slopes * design[:, 1:].mean(axis=0)))
            beta = Prior("Normal", mu=np.r_[y.mean(), 0 * slopes], sigma=np.r_[level, slopes])
        else:
            beta = Prior("Normal", sigma=5 * root_mean_square(y) / root_mean_square(design))
        spread = root_mean_square(own.least_squares[1][observed]) / root_mean_square(
            own.z[observed]
        )
        keys, (p, q, _) = process_keys(own.orders), zip(*own.orders.values(), strict=True)
        means = np.flatnonzero(own.has_mean).tolist()
        unit = Prior("Normal", sigma=1.0)
        return [
            Parameter("beta", select(beta, means, len(own.names)), [own.names[j] for j in means]),
            Stationary("phi", unit, keys["phi"], orders=[n for n in p if n]),
            Stationary("theta", unit, keys["theta"], orders=[n for n in q if n], sign=-1),
            Parameter("sd", Prior("HalfNormal", sigma=2.5 * spread), keys["sd"], lower=0.0),
            *self._shock_blocks,
        ]

    def _likelihood(self) -> KalmanLikelihood:
        return KalmanLikelihood(self._coefficients.layout, self._engine)

    def _arrays(self) -> Values:
        return self._coefficients.arrays

    def _scored_rows(self) -> np.ndarray:
        return np.flatnonzero(self._coefficients.scored)

    def _starts(self) -> list[Values]:
        own = self._coefficients
        beta, residuals = own.least_squares
        starts = moment_starts(own.layout, beta[own.has_mean], residuals, self._data["z"])
        shocks = {x.name: np.array(SHOCK_STARTS[x.name]) for x in self._shock_blocks}
        return [start._asdict() | shocks for start in starts]

    def _charts(self) -> list[Chart]:
        own = self._coefficients
        return [*super()._charts(), *share_charts(self._table, own.layout, own.z[own.observed])]

    def _predictor(self) -> StochasticPredictor:
        return StochasticPredictor(
            self._y, self._design, self._coefficients, self._innovations, self._volatility
        )

    def _window(self, method: Method, window: int | None) -> int | None:
        """The window that `method` will use, or None if it needs none."""
        check_choice("method", method, get_args(Method))
        if method != "kalman":
            own = self._coefficients
            if own.diffuse or own.lags or own.burn or self._shock_blocks:
                raise InputError(
                    f"method={method!r} fits the spectrum of a stationary model with outside "
                    "regressors, so it takes no walk, lags=, burn=, innovations= or volatility=. "
                    "Use method='kalman'."
                )
            return choose_window(self._coefficients.layout, self._coefficients.z, method, window)
        if window is not None:
            raise InputError("window= is for method='whittle' or 'two_step'. Choose one of them.")
        return None
