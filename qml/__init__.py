"""Quasi-maximum likelihood for any PyMC model."""
