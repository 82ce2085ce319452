"""Errors, warnings and option checks. They are those of `qml`, so one filter catches both."""

from collections.abc import Collection, Iterable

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


def check_keywords(method: str, given: Iterable[str], options: Collection[str]) -> None:
    """Refuse keywords of `method` that are not among the `options` which this model adds."""
    known = {*options, "X"} if "exog" in options else options  # `familiar` passes exog on as X
    if unknown := [name for name in given if name not in known]:
        own = f" This model adds {listed(options)}." if options else ""
        raise InputError(f"{method}() has no option {listed(unknown)}.{own}")
