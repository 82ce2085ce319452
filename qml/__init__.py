"""Quasi-maximum likelihood for any PyMC model. The names in `__all__` are the public API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from qml.errors import EstimationWarning, InputError

if TYPE_CHECKING:
    from qml.calibration import calibrate
    from qml.fitting import fit
    from qml.inference import Fit

__all__ = ["EstimationWarning", "Fit", "InputError", "calibrate", "fit"]
_HOMES = {"Fit": "inference", "calibrate": "calibration", "fit": "fitting"}


def __getattr__(name: str) -> Any:
    # Loaded on first use, because importing PyMC takes seconds.
    if name not in _HOMES:
        raise AttributeError(f"module 'qml' has no attribute {name!r}")
    return getattr(import_module(f"qml.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
