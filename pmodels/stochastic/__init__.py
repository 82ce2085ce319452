"""Regression whose coefficients fluctuate about a mean, or wander (Subba Rao 2009)."""

from pmodels.stochastic.model import StochasticRegression

__all__ = ["StochasticRegression"]
