"""Regression whose coefficients are stationary stochastic processes (Subba Rao 2009)."""
