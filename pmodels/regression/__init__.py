"""Regressions under general heterogeneity: fixed, time-varying and non-linear."""

from pmodels.regression.nonlinear import NonlinearRegression
from pmodels.regression.results import (
    RegressionPosterior,
    RegressionResult,
    TimeVaryingPosterior,
    TimeVaryingResult,
)
from pmodels.regression.robust import RobustRegression
from pmodels.regression.varying import TimeVaryingRegression

__all__ = [
    "NonlinearRegression",
    "RegressionPosterior",
    "RegressionResult",
    "RobustRegression",
    "TimeVaryingPosterior",
    "TimeVaryingRegression",
    "TimeVaryingResult",
]
