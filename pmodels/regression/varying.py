"""The regression with time-varying coefficients of Giraitis, Kapetanios and Li (2024)."""

from dataclasses import replace
from typing import Unpack

import numpy as np
import pandas as pd

from pmodels.core.data.frames import Data, as_frame, like
from pmodels.core.data.regressors import Design, NewRegressors, regression_data
from pmodels.core.errors import InputError, check_choice
from pmodels.core.limits import check_size
from pmodels.core.numerics.one_step import Innovations
from pmodels.core.numerics.ops import Engine
from pmodels.core.numerics.statistics import root_mean_square
from pmodels.core.numerics.volatility import Volatility
from pmodels.core.spec.parameters import Parameter, Values
from pmodels.core.spec.priors import Prior, Priors
from pmodels.core.spec.table import ParameterTable, as_mapping
from pmodels.regression.bandwidth import stated_bandwidth
from pmodels.regression.covariance import Request
from pmodels.regression.estimation import held_values
from pmodels.regression.kernel_estimate import kernel_estimate
from pmodels.regression.kernel_fit import KernelFit, KernelSmoother
from pmodels.regression.lags import LaggedDesign
from pmodels.regression.linear import Layout, LinearRegression, checked_knots
from pmodels.regression.varying_predictor import VaryingPredictor
from pmodels.regression.varying_results import TimeVaryingFit, TimeVaryingPosterior
from pmodels.regression.window import KERNELS, KernelName
from qml.display import Facts
from qml.inference import Estimate
from qml.types import ByLabel, Seed

_MOST_KNOTS = 100


class TimeVaryingRegression(
    LinearRegression[
        TimeVaryingFit["TimeVaryingRegression"], TimeVaryingPosterior["TimeVaryingRegression"]
    ]
):
    """A linear regression whose coefficients change smoothly over time.

        y(t) = z(t)' beta(t) + u(t),        u(t) = sigma exp(s(t)) sqrt(g(t)) e(t).

    `qml()` is the kernel estimator: least squares at each date t, where row j has the weight
    K(|t - j| / H). Its bands allow the scale of u to change, and with `cov_type="hac"` allow u to
    be autocorrelated. In the posterior of `sample()`, beta(t) and s(t) are splines, and g is a
    GARCH(1, 1) factor for volatility that clusters. Both give the paths as `coef` and
    `coef_std_err`; the labels `beta[const]` and `beta[x]` are their values at the last date.

    Parameters
    ----------
    y, X
        On the same dates. With no X the model is a changing mean. A row with a missing value
        keeps its place in time.
    bandwidth
        H in rows, a power of the number of rows such as "n^0.6", or "cv" for leave-one-out
        cross-validation. The default is "n^0.5". It also sets the smoothness of the prior.
    kernel
        K: "gaussian", whose standard deviation is H, or "flat" or "epanechnikov", which end at H.
    intercept
        Whether to add a constant, which also has a path. X should not have one.
    one_sided
        Give no weight to later rows, so that the estimate at each date was available at that date.
    lags, burn
        How many lags of y are regressors, with paths of their own, and how many first dates are
        not scored.
    innovations, volatility
        "student_t" gives e heavy tails. "garch" gives g to `qml()` too, and "constant" takes it
        from the posterior. The kernel's weights are then multiplied by those that the law implies.
    knots
        The number of spline intervals in the posterior. By default there are two to a window, and
        at most 100.
    clustering, engine
        Whether the posterior has g if `volatility` is left out, and whether its recursion is an
        "op" or a "scan".
    priors, fixed
        By name or label. A fixed coefficient has that value at every date.

    References
    ----------
    Giraitis, L., Kapetanios, G. and Li, Y. (2024). Regression modelling under general
    heterogeneity. Working paper 983, Queen Mary University of London.

    Examples
    --------
    >>> import pmodels
    >>> returns = 10 * pmodels.datasets.crude().diff().dropna()  # percent
    >>> fit = pmodels.TimeVaryingRegression(returns["wti"], returns[["brent"]]).qml()
    >>> paths, bands = fit.coef, fit.coef_interval()
    >>> test = fit.constancy_test("brent")
    """

    def __init__(
        self,
        y: Data,
        X: Data | None = None,
        bandwidth: float | str | None = None,
        kernel: KernelName = "gaussian",
        intercept: bool = True,
        *,
        one_sided: bool = False,
        lags: int = 0,
        burn: int = 0,
        innovations: Innovations = "normal",
        volatility: Volatility | None = None,
        knots: int | None = None,
        clustering: bool = True,
        engine: Engine = "op",
        priors: Priors | None = None,
        fixed: ByLabel | None = None,
        _layout: Layout | None = None,
    ) -> None:
        y, X = regression_data(y, X, intercept=intercept, allow_missing=True)
        check_choice("kernel", kernel, KERNELS)
        check_choice("one_sided", one_sided, (True, False))
        self._design = Design(y.index, X, intercept)
        self._lagged = LaggedDesign(y, self._design, check_size("lags", lags, "lags"))
        sample = self._lagged.sample(burn)
        knots = checked_knots(knots, sample)
        self._lagged.require_full_rank(sample)
        if knots == 0:
            raise InputError("knots must be at least 1. RobustRegression has fixed coefficients.")
        self._beta = sample.beta_block(self._lagged.keys, intercept)
        self._is_validated = isinstance(bandwidth, str) and bandwidth == "cv"
        self._smoother = KernelSmoother(sample, _held(self._beta, fixed), kernel, one_sided)
        layout = _layout or self._lay_out(bandwidth, knots)
        self._kernel_fit = KernelFit(self._smoother, layout["bandwidth"], layout["span"])
        data = {"y": y, "X": X, "intercept": intercept}
        window = {"bandwidth": bandwidth, "kernel": kernel, "one_sided": one_sided}
        super().__init__(
            sample,
            layout,
            **data,
            **window,
            innovations=innovations,
            volatility=volatility,
            knots=knots,
            clustering=clustering,
            engine=engine,
            priors=priors,
            fixed=fixed,
            _layout=_layout,
        )

    @property
    def bandwidth(self) -> float:
        """The bandwidth H, in rows."""
        return self._kernel_fit.bandwidth

    @property
    def cross_validation(self) -> pd.Series:
        """The mean squared leave-one-out error by bandwidth, which "cv" minimises."""
        return self._smoother.cross_validation.copy()

    def simulate(
        self,
        params: ByLabel,
        n: int | None = None,
        *,
        seed: Seed = None,
        coef: Data | None = None,
        **options: Unpack[NewRegressors],
    ) -> pd.Series:
        """A new series from the model.

        Parameters
        ----------
        params
            The parameters' values by label, such as a fit's `params`.
        n
            The number of dates. By default, the sample's.
        seed
            Makes the draw repeatable.
        coef
            The coefficients at each date, such as a fit's `coef`, in place of `beta` and its steps.
        **options
            `X`, the regressors at those dates. By default, the sample's.

        Returns
        -------
        Series
        """
        index, X = self._simulated_span(n, options.get("X"))
        n, values = len(index), self._table.checked(params, "params")
        if coef is not None:
            values["coef"] = _given_paths(coef, n, self._lagged.keys)
        path = self._predictor().simulate(values, n, np.random.default_rng(seed), X)
        return like(self._specification.y, path, index)

    def _lay_out(self, stated: float | str | None, knots: int | None) -> Layout:
        smoother, n = self._smoother, len(self._design.index)
        bandwidth = (
            float(smoother.cross_validation.idxmin())
            if self._is_validated
            else stated_bandwidth(stated, n)
        )
        if knots is None:
            knots = round(2 * n / smoother.window(bandwidth).effective_rows)
            knots = max(min(knots, _MOST_KNOTS, n // 5), 1)
        # The slopes' paths multiply centred regressors, so that no result depends on their origin.
        centre = np.zeros(smoother.free.sum())
        if self._design.intercept and smoother.free[0]:
            centre[1:] = smoother.reduced[1][smoother.sample.observed, 1:].mean(axis=0)
        return Layout(knots=knots, span=n, bandwidth=bandwidth, centre=centre.tolist())

    def _blocks(self) -> list[Parameter]:
        sd, knots = root_mean_square(self._sample.ols.residuals), self._scale.knots
        blocks = [self._beta, *self._scale.blocks(self._sample.ols.residuals)]
        if not self._smoother.free.any():
            return blocks
        # A random walk with these steps is best estimated by a window as wide as the kernel's.
        spread = self._sample.partial_spread[self._smoother.free]
        if any(self._layout["centre"]):
            spread[0] = 1.0
        speed = (
            4
            * (sd or self._sample.response.std())
            / self._smoother.window(self.bandwidth).effective_rows
        )
        sigma = np.repeat(speed * (knots.span / knots.intervals) ** 0.5 / spread, knots.steps)
        names = np.array(self._lagged.keys)[self._smoother.free]
        keys = [f"{name}, {k}" for name in names for k in range(1, knots.steps + 1)]
        prior = Prior("Normal", sigma=sigma)
        return [*blocks, Parameter("beta_step", prior, keys, hidden=True, qml_value=0.0)]

    def _arrays(self) -> Values:
        arrays = super()._arrays()
        centred = arrays["design"][:, self._smoother.free] - self._layout["centre"]
        return arrays | {
            "centred": np.array(centred.T, order="C"),
            "zero_end": self._scale.knots.zero_end,
        }

    def _starts(self) -> list[Values]:
        steps = {"beta_step": np.zeros(self._smoother.free.sum() * self._scale.knots.steps)}
        return [
            {
                "beta": self._sample.ols.coef,
                **self._scale.start(self._sample.ols.residuals),
                **steps,
            }
        ]

    def _fit(self, request: Request) -> tuple[Estimate, Facts]:
        under = None if self._scale.law.is_least_squares else self._predictor().fit_under
        estimate, facts = kernel_estimate(self._kernel_fit, self._problem(), request, under)
        if not self._is_validated or self.bandwidth != self._smoother.cross_validation.index[0]:
            return estimate, facts
        narrowest = (
            "Cross-validation chose the narrowest bandwidth that it tries. Autocorrelated errors "
            "cause that, and they also make the bands too narrow."
        )
        return replace(estimate, warnings=(*estimate.warnings, narrowest)), facts

    def _predictor(self) -> VaryingPredictor:
        parts = self._lagged, self._sample, self._scale, self._smoother.free
        return VaryingPredictor(self._y, *parts, self._kernel_fit, self._layout["centre"])


def _held(beta: Parameter, fixed: ByLabel | None) -> np.ndarray:
    """The table depends on which coefficients vary, so the fixed ones are read before it."""
    given = as_mapping({} if fixed is None else fixed, "fixed")
    own = {key: value for key, value in given.items() if key in beta.prior_names}
    return held_values(beta.labels, ParameterTable([beta], fixed=own).fixed)


def _given_paths(coef: Data, n: int, names: list[str]) -> np.ndarray:
    frame, is_named = as_frame(coef, "coef"), isinstance(coef, pd.DataFrame | dict)
    frame = frame.rename(columns=str)
    if frame.shape != (n, len(names)) or (is_named and set(frame) != set(names)):
        raise InputError(f"coef must have {n} rows and the columns {', '.join(names)}.")
    return (frame[names] if is_named else frame).to_numpy()
