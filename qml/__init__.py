"""Quasi-maximum likelihood for any PyMC model. The names in `__all__` are the public API."""

import logging
from importlib import import_module

from qml.errors import EstimationWarning, InputError
from qml.store import replace_read_only_home as _replace_read_only_home

__all__ = ["EstimationWarning", "Fit", "InputError", "calibrate", "fit", "scan"]
_HOMES = {"Fit": "inference", "calibrate": "calibration", "fit": "fitting", "scan": "native.scans"}

_replace_read_only_home()
# Nothing here is compiled as C, so PyTensor's alarm at a missing compiler is false.
logging.getLogger("pytensor.configdefaults").addFilter(lambda x: "g++ not" not in x.getMessage())


def __getattr__(name: str) -> object:
    # Loaded on first use, because importing PyMC takes seconds. Editors read __init__.pyi.
    if name not in _HOMES:
        raise AttributeError(f"module 'qml' has no attribute {name!r}")
    return getattr(import_module(f"qml.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
