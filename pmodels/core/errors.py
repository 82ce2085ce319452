"""Errors, warnings and option checks. They are those of `qml`, so one filter catches both."""

import inspect
from collections.abc import Callable, Iterable

from qml.errors import (
    EstimationWarning,
    InputError,
    check_choice,
    check_count,
    check_level,
    listed,
    warn,
)

__all__ = [
    "EstimationWarning",
    "InputError",
    "check_choice",
    "check_count",
    "check_keywords",
    "check_level",
    "listed",
    "warn",
]


def check_keywords(method: str, hook: Callable[..., object], given: Iterable[str]) -> None:
    """Refuse keywords of `method` that a family's `hook` does not offer, with a default."""
    parameters = inspect.signature(hook).parameters.values()
    options = [p.name for p in parameters if p.default is not p.empty]
    if unknown := [name for name in given if name not in options]:
        own = f" This model adds {listed(options)}." if options else ""
        raise InputError(f"{method}() has no option {listed(unknown)}.{own}")
