"""Hypothesis tests on residuals. They know of no model, and `pmodels.stattests` publishes them."""
