"""Regression whose coefficients are stationary stochastic processes (Subba Rao 2009)."""

from pmodels.stochastic.model import StochasticRegression
from pmodels.stochastic.paths import CoefficientPaths
from pmodels.stochastic.randomness import RandomnessResult
from pmodels.stochastic.results import StochasticPosterior, StochasticQML

__all__ = [
    "CoefficientPaths",
    "RandomnessResult",
    "StochasticPosterior",
    "StochasticQML",
    "StochasticRegression",
]
