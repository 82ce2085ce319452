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
        """The quasi-maximum likelihood estimate. With the default errors it is least squares.

        Parameters
        ----------
        start
            Values by label, for one more start beside those that come from the data.
        cov_type
            "sandwich", "hessian", "opg" (outer product) or "hac" (Bartlett, `hac_lags` lags).
            Least squares also has "hc0" (White's), "hc3" (for small samples), "gauss_newton" (the
            textbook s^2 (J'J)^-1) and "prewhitened" (for persistent errors). In a kernel fit it
            also sets the bands: "sandwich" corrects for leverage, "hc0" is the paper's formula,
            and "hac" is "prewhitened" unless `hac_lags` is given.
        maxiter
            The most iterations for each start.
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
