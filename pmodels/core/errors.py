"""Errors, warnings and option checks. They are those of `qml`, so one filter catches both."""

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
    "check_level",
    "listed",
    "warn",
]
