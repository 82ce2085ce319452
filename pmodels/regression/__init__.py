"""Regressions under general heterogeneity: fixed, time-varying and non-linear."""

from pmodels.regression.nonlinear import NonlinearRegression
from pmodels.regression.robust import RobustRegression
from pmodels.regression.varying import TimeVaryingRegression

__all__ = ["NonlinearRegression", "RobustRegression", "TimeVaryingRegression"]
