"""What the three regressions share: their errors' law, and the options of `qml()`."""

from abc import abstractmethod
from typing import cast

import numpy as np

from pmodels.core.graph_model import GraphFitT, GraphPosteriorT
from pmodels.core.inference.estimation import QMLSettings
from pmodels.core.regressor_model import RegressorModel
from pmodels.core.spec.parameters import Values
from pmodels.regression.covariance import OWN_COV_TYPES, RegressionCovType, Request
from pmodels.regression.lags import LaggedDesign
from pmodels.regression.sample import RegressionSample
from pmodels.regression.scale import ErrorScale
from qml.display import Facts
from qml.inference import Estimate
from qml.types import ByLabel, CovType


class Regression(RegressorModel[GraphFitT, GraphPosteriorT]):
    """y(t) is a function of regressors and of its own lags, plus an error."""

    _lagged: LaggedDesign
    _sample: RegressionSample
    _scale: ErrorScale

    def qml(
        self,
        *,
        start: ByLabel | None = None,
        cov_type: RegressionCovType = "sandwich",
        hac_lags: int | None = None,
        maxiter: int = 1000,
    ) -> GraphFitT:
        """The quasi-maximum likelihood (QML) estimate: with the default errors, least squares.

        Parameters
        ----------
        start
            Values by label, for one more start beside those that come from the data.
        cov_type
            The standard errors, and in a kernel fit also the bands. Capitals do not matter.

            - "sandwich" allows for heteroskedasticity. In a kernel fit it also corrects for the
              few rows in a window.
            - "hac" also allows for autocorrelation (Newey-West). In a kernel fit it means
              "prewhitened", unless `hac_lags` is given.
            - "hessian" and "opg" (outer product of gradients) take the whole model to be true.

            Least squares and kernel fits also have these:

            - "hc0" is White's formula, and "hc3" its correction for small samples.
            - "prewhitened" allows for persistent errors, by an autoregression of the residuals.
            - "gauss_newton" is the textbook s^2 (J'J)^-1, which statsmodels calls "nonrobust".
        hac_lags
            The lags of "hac". By default 4 (n / 100)^(2/9), rounded down.
        maxiter
            The most iterations for each start.

        Returns
        -------
        RegressionFit or TimeVaryingFit
            With `params`, `std_err`, `pvalues`, `summary()`, `plot()` and `forecast()`.
        """
        shared = "sandwich" if cov_type in OWN_COV_TYPES else cast(CovType, cov_type)
        request = Request(cov_type, QMLSettings(start, shared, hac_lags, maxiter))
        estimator = {} if hac_lags is None else {"hac_lags": int(hac_lags)}
        estimate, facts = self._fit(request)
        return self._new_fit(estimate, facts, **estimator)

    @abstractmethod
    def _fit(self, request: Request) -> tuple[Estimate, Facts]:
        """The numbers behind `qml()`, and the summary's lines on their errors."""

    def _maximum(self, request: Request) -> tuple[Estimate, Facts]:
        """The same by a search of the likelihood."""
        request.require_shared()
        estimate = self._estimate(request.shared)
        return estimate, request.facts(estimate.nobs)

    def _scored_rows(self) -> np.ndarray:
        return np.flatnonzero(self._sample.observed)

    def _arrays(self) -> Values:
        return self._sample.arrays() | self._scale.arrays()

    def _data_warnings(self) -> list[str]:
        return super()._data_warnings() if self._lagged.reach else []
