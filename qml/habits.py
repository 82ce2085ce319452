"""The names that statsmodels, arch and PyMC teach. Each either works here, or is told ours."""

import inspect
from collections.abc import Callable, Collection, Mapping
from functools import wraps
from typing import TYPE_CHECKING, ClassVar, ParamSpec, TypeVar

from qml.errors import InputError

_Arguments = ParamSpec("_Arguments")
_Returned = TypeVar("_Returned")
_Choice = TypeVar("_Choice", bound=str)

KEYWORDS = {
    **dict.fromkeys(("random_seed", "random_state", "rng"), "seed"),
    **dict.fromkeys(("maxeval", "max_iter"), "maxiter"),
    "maxlags": "hac_lags",
    "cov_kwds": 'For {"maxlags": 4}, pass cov_type="hac", hac_lags=4.',
    **dict.fromkeys(("disp", "update_freq"), "Leave it out: the optimiser prints nothing."),
    **dict.fromkeys(
        ("start_params", "starting_values"), "Pass start=, a dict of values by parameter."
    ),
}
"""Their keyword -> ours, where it means the same, or else a sentence."""

RESULT_MEMBERS = {
    **dict.fromkeys(("bse", "std_errors", "stderr", "se"), "Use std_err."),
    **dict.fromkeys(("summary2", "summary_frame"), "Use summary(), or to_frame()."),
    "as_latex": "Use to_latex().",
}

_COV_TYPES = {
    **dict.fromkeys(("hc0", "white"), ("hc0", "sandwich")),
    **dict.fromkeys(("robust", "robust_approx", "robust_oim"), ("sandwich",)),
    **dict.fromkeys(("nonrobust", "classic", "unadjusted", "oim", "approx"), ("hessian",)),
    **dict.fromkeys(("newey_west", "kernel"), ("hac",)),
}
_COV_HINTS = {
    **dict.fromkeys(
        ("hc1", "hc2", "hc3"), 'The errors that allow for heteroskedasticity are "sandwich".'
    ),
    **dict.fromkeys(("cluster", "clustered"), "To cluster, use qml.fit(model, units=labels)."),
}


def cov_type_named(value: object, choices: Collection[_Choice]) -> _Choice:
    """The one of `choices` that `value` means, in our words or in those of statsmodels or arch."""
    word = str(value).lower().replace("-", "_")
    for meant in (word, *_COV_TYPES.get(word, ())):
        for choice in choices:
            if choice == meant:
                return choice
    allowed, hint = ", ".join(map(repr, choices)), _COV_HINTS.get(word, "")
    raise InputError(f"cov_type must be one of {allowed}; got {value!r}. {hint}".rstrip())


def guided(
    own: Mapping[str, str] | None = None,
) -> Callable[[Callable[_Arguments, _Returned]], Callable[_Arguments, _Returned]]:
    """Make a function answer to `KEYWORDS` and to its `own` additions, unless it has the name."""
    table = {**KEYWORDS, **(own or {})}

    def decorate(function: Callable[_Arguments, _Returned]) -> Callable[_Arguments, _Returned]:
        names, title = inspect.signature(function).parameters, f"{function.__name__}()"

        @wraps(function)
        def call(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Returned:
            for theirs in [name for name in kwargs if name in table and name not in names]:
                ours = table[theirs]
                if " " in ours:
                    raise TypeError(f"{title} has no option {theirs}. {ours}")
                if ours in kwargs:
                    raise TypeError(f"{title} got {ours} and {theirs}, which are one option.")
                if ours in names:
                    kwargs[ours] = kwargs.pop(theirs)
            return function(*args, **kwargs)

        return call

    return decorate


class Guided:
    """Answers another library's name for a member with ours.

    `_elsewhere` maps such names to sentences. Those of all the bases count, the nearest first.
    """

    _elsewhere: ClassVar[Mapping[str, str]] = {}

    if not TYPE_CHECKING:  # a type checker would take every name for a member

        def __getattr__(self, name: str) -> object:
            for base in type(self).__mro__:
                if advice := vars(base).get("_elsewhere", {}).get(name):
                    raise AttributeError(f"{type(self).__name__} has no {name}. {advice}")
            return object.__getattribute__(self, name)  # Python's own error, or a property's
