"""Probabilistic time-series models, by quasi-maximum likelihood (QML) and with full posteriors.

The names in `__all__`, here and in each public subpackage, are the public API.
"""

from importlib import import_module

from pmodels._version import __version__ as __version__

import_module("qml")  # before PyTensor, which it may have to find a cache folder for

# Each name is loaded on first use, because importing PyMC takes seconds. Editors and type
# checkers read __init__.pyi, which lists the same names.
_NAMES = {
    "bubbles": ("BubbleFactorModel", "MAR", "MARST"),
    "core.evaluation.backtest": ("backtest",),
    "core.evaluation.comparison": ("compare",),
    "core.evaluation.table": ("table",),
    "core.errors": ("EstimationWarning", "InputError"),
    "core.spec.priors": ("Prior",),
    "driven": ("ObservationDriven", "ScoreDriven"),
    "loading": ("load",),
    "montecarlo": ("monte_carlo",),
    "reading": ("join_tables", "read_table"),
    "regression": ("NonlinearRegression", "RobustRegression", "TimeVaryingRegression"),
    "stochastic": ("StochasticRegression",),
    "trend": ("CommonTrend", "StateSpaceTrend"),
}
_SUBPACKAGES = ("bubbles", "datasets", "regression", "stattests", "stochastic", "trend")
_HOMES = {name: home for home, names in _NAMES.items() for name in names}
__all__ = [*_HOMES, *_SUBPACKAGES]


def __getattr__(name: str) -> object:
    if name in _SUBPACKAGES:
        return import_module(f"pmodels.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'pmodels' has no attribute {name!r}")
    return getattr(import_module(f"pmodels.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
