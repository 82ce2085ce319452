"""Regression whose coefficients are stationary stochastic processes (Subba Rao 2009)."""

from pmodels.stochastic.model import StochasticRegression

__all__ = ["StochasticRegression"]
