"""Least squares with the robust errors of Giraitis, Kapetanios and Li (2024)."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self, TypedDict, Unpack

import numpy as np

from pmodels.core.data.frames import Data
from pmodels.core.data.regressors import Design, regression_data
from pmodels.core.errors import InputError, check_choice
from pmodels.core.limits import check_size
from pmodels.core.numerics.one_step import Innovations
from pmodels.core.numerics.ops import Engine
from pmodels.core.numerics.volatility import Volatility
from pmodels.core.spec.parameters import Parameter, Values
from pmodels.core.spec.priors import Priors
from pmodels.regression.covariance import Request
from pmodels.regression.estimation import (
    held_values,
    least_squares_estimate,
)
from pmodels.regression.lags import LaggedDesign
from pmodels.regression.likelihood import MOST_SCANNED, LinearLikelihood
from pmodels.regression.linear import Layout, LinearRegression, checked_knots
from pmodels.regression.predictor import LinearPredictor
from pmodels.regression.results import RegressionFit, RegressionPosterior
from qml.display import Facts
from qml.inference import Estimate
from qml.types import ByLabel

_MOST_KNOTS = 50


class LaggedOptions(TypedDict, total=False):
    """The arguments of `RobustRegression` that `adl` passes on."""

    intercept: bool
    burn: int
    innovations: Innovations
    volatility: Volatility | None
    knots: int | None
    clustering: bool
    engine: Engine
    priors: Priors | None
    fixed: ByLabel | None


class AutoregressionOptions(LaggedOptions, total=False):
    """Those that `ar` passes on."""

    X: Data | None
    x_lags: Sequence[int]


class RobustRegression(
    LinearRegression[RegressionFit["RobustRegression"], RegressionPosterior["RobustRegression"]]
):
    """A linear regression whose errors and regressors may change their scale over time.

        y(t) = z(t)' beta + u(t),        u(t) = sigma exp(s(t)) sqrt(g(t)) e(t).

    `qml()`, the quasi-maximum likelihood fit, by default holds s = 0 and g = 1. That is least
    squares, with White's standard errors. The posterior of `sample()` also estimates s, a smooth
    path, and g, a GARCH(1, 1) factor of mean one for volatility that clusters.

    Parameters
    ----------
    y, X
        On the same dates. A row with a missing value is skipped and keeps its place in time.
    intercept
        Whether to add a constant, `beta[const]`. X should not have one.
    lags
        How many lags of y are regressors. Forecasts then feed on their own values.
    x_lags
        The lags at which each column of X enters, where 0 is the same date.
    burn
        The first dates, which are not scored. With the most lags here, all orders score the same.
    innovations
        "normal", or "student_t" with `nu` degrees of freedom. Either has unit variance.
    volatility
        "garch" gives g to `qml()` and to the posterior, and "constant" to neither.
    knots
        The number of spline intervals in s: by default sqrt(n) / 3, and at most 50. 0 drops s.
    clustering
        Whether the posterior has g, if `volatility` is left out.
    engine
        "op" compiles the recursion of g. "scan" leaves it to PyTensor, as a slow reference.
    priors, fixed
        By name or label: `beta[const]`, `beta[x]`, `beta[y.L1]`, `sigma`, `nu`, `shock`, `decay`.

    References
    ----------
    Giraitis, L., Kapetanios, G. and Li, Y. (2024). Regression modelling under general
    heterogeneity. Working paper 983, Queen Mary University of London.

    Examples
    --------
    >>> import pmodels
    >>> returns = 10 * pmodels.datasets.crude().diff().dropna()  # percent
    >>> fit = pmodels.RobustRegression(returns["wti"], returns[["brent"]], lags=1).qml()
    >>> table = fit.summary()
    >>> test = fit.autocorrelation()
    """

    def __init__(
        self,
        y: Data,
        X: Data | None = None,
        intercept: bool = True,
        *,
        lags: int = 0,
        x_lags: Sequence[int] = (0,),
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
        lags = check_size("lags", lags, "lags")
        if not isinstance(x_lags, list | tuple | range | np.ndarray) or not len(x_lags):
            raise InputError(f"x_lags must list the lags of X, such as (0, 1); got {x_lags!r}.")
        x_lags = tuple(sorted({check_size("Each of x_lags", lag, "lags") for lag in x_lags}))
        self._design = Design(y.index, X, intercept)
        self._lagged = LaggedDesign(y, self._design, lags, (0,) if X is None else x_lags)
        sample = self._lagged.sample(burn)
        knots = checked_knots(knots, sample)
        self._lagged.require_full_rank(sample)
        usual = min(round(len(y) ** 0.5 / 3), _MOST_KNOTS)
        layout = _layout or Layout(knots=usual if knots is None else knots, span=len(y))
        data = {"y": y, "X": X, "intercept": intercept, "x_lags": x_lags}
        super().__init__(
            sample,
            layout,
            **data,
            innovations=innovations,
            volatility=volatility,
            knots=knots,
            clustering=clustering,
            engine=engine,
            priors=priors,
            fixed=fixed,
            _layout=_layout,
        )

    @classmethod
    def ar(cls, y: Data, lags: int = 1, **options: Unpack[AutoregressionOptions]) -> Self:
        """The autoregression y(t) = const + sum over j = 1..p of beta(j) y(t - j) + u(t).

        Parameters
        ----------
        y
            The series.
        lags
            The order p.
        **options
            Those of the constructor: `X`, `x_lags`, `intercept`, `burn`, `innovations`,
            `volatility`, `knots`, `clustering`, `engine`, `priors` and `fixed`.

        Returns
        -------
        RobustRegression
        """
        return cls(y, lags=lags, **options)

    @classmethod
    def adl(
        cls,
        y: Data,
        X: Data,
        lags: int = 1,
        *,
        x_lags: int | None = None,
        contemporaneous: bool = False,
        **options: Unpack[LaggedOptions],
    ) -> Self:
        """An autoregressive distributed lag model: y on its own past and on that of X.

        Parameters
        ----------
        y, X
            On the same dates.
        lags
            Lags 1 to this one of y are regressors.
        x_lags
            Lags 1 to this one of each column of X are too. By default, as many as of y.
        contemporaneous
            Whether X at the same date is a regressor as well.
        **options
            Those of the constructor: `intercept`, `burn`, `innovations`,
            `volatility`, `knots`, `clustering`, `engine`, `priors` and `fixed`.

        Returns
        -------
        RobustRegression
        """
        check_choice("contemporaneous", contemporaneous, (True, False))
        first = 0 if contemporaneous else 1
        last = check_size("x_lags", lags if x_lags is None else x_lags, "lags", first)
        return cls(y, X, lags=lags, x_lags=range(first, last + 1), **options)

    def _blocks(self) -> list[Parameter]:
        beta = self._sample.beta_block(self._lagged.keys, self._design.intercept)
        return [beta, *self._scale.blocks(self._sample.ols.residuals)]

    def _starts(self) -> list[Values]:
        ols = self._sample.ols
        return [{"beta": ols.coef, **self._scale.start(ols.residuals)}]

    def _likelihood(self) -> LinearLikelihood:
        width = len(self._lagged.keys)
        is_scanned = width <= MOST_SCANNED and self._scale.is_small
        return replace(super()._likelihood(), width=width if is_scanned else None)

    def _fit(self, request: Request) -> tuple[Estimate, Facts]:
        if not self._scale.law.is_least_squares:
            return self._maximum(request)
        return least_squares_estimate(self._table, self._sample, self._sample.regressors, request)

    def _predictor(self) -> LinearPredictor:
        free = np.isnan(held_values(self._table.blocks[0].labels, self._table.fixed))
        return LinearPredictor(self._y, self._lagged, self._sample, self._scale, free)
