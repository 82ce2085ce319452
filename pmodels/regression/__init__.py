"""Regressions under general heterogeneity: fixed, time-varying and non-linear."""
