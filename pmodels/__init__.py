"""Probabilistic time-series models: a QML estimate and a posterior from one PyMC graph.

The names in `__all__`, here and in each public subpackage, are the public API.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Each name is loaded on first use, because importing PyMC takes seconds.
_NAMES = {
    "bubbles": ("BubbleFactorModel", "MAR", "MARST"),
    "core.evaluation.backtest": ("backtest",),
    "core.evaluation.comparison": ("compare",),
    "core.errors": ("EstimationWarning", "InputError"),
    "core.spec.priors": ("Prior",),
    "core.results.storage": ("load",),
    "montecarlo": ("monte_carlo",),
    "reading": ("join_tables", "read_table"),
    "regression": ("NonlinearRegression", "RobustRegression", "TimeVaryingRegression"),
    "stochastic": ("StochasticRegression",),
    "trend": ("CommonTrend", "StateSpaceTrend"),
}
_SUBPACKAGES = ("bubbles", "datasets", "regression", "stattests", "stochastic", "trend")
_HOMES = {name: home for home, names in _NAMES.items() for name in names}
__all__ = [*_HOMES, *_SUBPACKAGES]


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return import_module(f"pmodels.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'pmodels' has no attribute {name!r}")
    return getattr(import_module(f"pmodels.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
