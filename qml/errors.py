"""The one error family and the one warning family."""

import sys
import warnings
from collections.abc import Iterable
from types import FrameType
from typing import SupportsIndex


class InputError(ValueError):
    """Data, an option or a file that cannot be used. The message names the cause and the remedy."""


class EstimationWarning(UserWarning):
    """A result that deserves doubt. The same words stand in the result's summary."""


def warn(messages: str | Iterable[str], category: type[Warning] = EstimationWarning) -> None:
    """Issue each message as a warning that points at the user's own line."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in ("qml", "pmodels"):
        frame, level = frame.f_back, level + 1
    for message in [messages] if isinstance(messages, str) else messages:
        warnings.warn(message, category, stacklevel=level)


def notify_uncompiled(cause: str) -> None:
    """Say that a scan runs the slow way, and why."""
    warn(
        f"This scan cannot be compiled because of {cause}. It runs as an ordinary scan, which "
        "gives the same numbers many times more slowly.",
        UserWarning,
    )


def check_choice(name: str, value: object, choices: Iterable[object]) -> None:
    """Refuse an option that is not one of `choices`."""
    allowed = list(choices)
    if not any(isinstance(value, type(choice)) and value == choice for choice in allowed):
        raise InputError(f"{name} must be one of {', '.join(map(repr, allowed))}; got {value!r}.")


def check_count(name: str, value: object, minimum: int = 0) -> int:
    """Return `value` as an int, refusing anything but a whole number of at least `minimum`."""
    if (
        isinstance(value, bool)
        or not isinstance(value, SupportsIndex)
        or value.__index__() < minimum
    ):
        raise InputError(f"{name} must be a whole number of at least {minimum}; got {value!r}.")
    return int(value.__index__())


def check_level(level: float) -> tuple[float, float]:
    """Return the lower and upper probabilities of an equal-tailed interval."""
    if not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95; got {level!r}.")
    if level < 0.25:  # statsmodels' conf_int takes the size
        warn(
            f"level is the coverage, so this is a {100 * level:g}% interval. For "
            f"{100 * (1 - level):g}%, pass {1 - level:g}."
        )
    return (1 - level) / 2, (1 + level) / 2


def listed(names: Iterable[object], most: int = 8) -> str:
    """The first few names, for a message."""
    words = [str(name) for name in names]
    return ", ".join(words[:most]) + f" and {len(words) - most} more" * (len(words) > most)
