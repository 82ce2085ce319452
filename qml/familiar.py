"""Answers those who type a name from statsmodels, arch or PyMC. `vocabulary.py` has the names.

A keyword or a value that means just what ours does is accepted. Any other, and every attribute,
is refused with our name for it. Type checkers, editors and `hasattr` see only our own names.
"""

import functools
import inspect
import re
from abc import ABCMeta
from collections.abc import Callable, Collection, Mapping
from difflib import get_close_matches
from typing import (
    TYPE_CHECKING,
    Literal,
    ParamSpec,
    TypeVar,
    Unpack,
    get_args,
    get_origin,
    get_type_hints,
)

from qml import vocabulary
from qml.errors import InputError

_P = ParamSpec("_P")
_R = TypeVar("_R")


class KeywordError(InputError, TypeError):
    """A keyword that the call does not take."""


def familiar(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Let `function` take the other libraries' keywords and values, or say what to write instead.

    Its own keywords are its arguments and the keys of any `**options: Unpack[...]`. A function
    with any other `**options` is returned as it is, since every keyword may be its own.
    """
    parameters = inspect.signature(function).parameters.values()
    named = {x.name: x.annotation for x in parameters if x.kind is not x.VAR_KEYWORD}
    rest = next((x.annotation for x in parameters if x.kind is x.VAR_KEYWORD), None)
    if rest is not None and get_origin(rest) is not Unpack and not str(rest).startswith("Unpack["):
        return function
    owner, _, name = function.__qualname__.rpartition(".")
    scope = inspect.unwrap(function).__globals__

    @functools.cache
    def options() -> dict[str, object]:
        unpacked = _evaluated(rest, scope)
        extra = get_type_hints(get_args(unpacked)[0]) if get_origin(unpacked) is Unpack else {}
        return {key: _evaluated(x, scope) for key, x in (named | extra).items()}

    @functools.wraps(function)
    def call(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        title = type(args[0]).__name__ if owner and name == "__init__" else name
        given = {key: key for key in list(named)[: len(args)]}
        if twice := next((key for key in kwargs if key in given), None):
            raise KeywordError(f"{title}() got {twice} twice: by position and by name.")
        for key in kwargs:
            ours = key if key in named else _our_keyword(title, key, options())
            if given.setdefault(ours, key) != key:
                raise KeywordError(f"{title}() got {given[ours]} and {key}, which are one option.")

        def value(key: str, x: object) -> object:
            return _our_value(key, x, options()[key]) if key in vocabulary.VALUES else x

        first = [*map(value, named, args), *args[len(named) :]]
        keywords = {ours: value(ours, kwargs[key]) for ours, key in given.items() if key in kwargs}
        return function(*first, **keywords)  # type: ignore[arg-type]

    return call


class _FamiliarClass(ABCMeta):
    """For what is asked of the class itself, such as `from_formula`."""

    if not TYPE_CHECKING:

        def __getattr__(cls, name: str) -> object:
            raise _missing(cls, cls.__name__, name)


class Familiar(metaclass=_FamiliarClass):
    """Makes a subclass's constructor and public methods `familiar`, and explains what it lacks."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for name, member in list(vars(cls).items()):
            if name.startswith("_") and name != "__init__":
                continue
            if inspect.isfunction(member):
                setattr(cls, name, familiar(member))
            elif isinstance(member, classmethod):
                setattr(cls, name, classmethod(familiar(member.__func__)))

    if not TYPE_CHECKING:  # or else a type checker would pass every typo

        def __getattr__(self, name: str) -> object:
            if name in dir(type(self)):  # a property has failed: let its own error through
                return object.__getattribute__(self, name)
            raise _missing(self, type(self).__name__, name)


def _missing(owner: object, title: str, name: str) -> AttributeError:
    message = f"{title} has no attribute {name!r}."
    if not name.startswith("_"):
        message += f" {_advice(name, vocabulary.ATTRIBUTES, dir(owner), 'It has')}"
    return AttributeError(message, obj=owner)  # with no name=, Python adds no guess of its own


def _our_keyword(title: str, key: str, options: Collection[str]) -> str:
    alike = next((words for words in vocabulary.SAME_KEYWORDS if key in words), (key,))
    for word in alike:
        if word in options:
            return word
    advice = _advice(key, vocabulary.KEYWORDS, options, "It takes")
    raise KeywordError(f"{title}() has no option {key}. {advice}")


def _our_value(key: str, value: object, annotation: object) -> object:
    choices = _choices(annotation)
    if not isinstance(value, str) or value in choices:
        return value
    word = value.lower()
    for ours in (word, vocabulary.SAME_VALUES.get(word)):
        if ours in choices:
            return ours
    if advice := _fitting(word, vocabulary.VALUES[key], choices):
        raise InputError(f"{key} cannot be {value!r}. {advice}")
    return value  # the function's own check lists its choices


def _advice(word: str, table: vocabulary.Table, members: Collection[str], having: str) -> str:
    """That of the table, or else the nearest of the `members`, or else all of them."""
    public = [x for x in members if not x.startswith("_") and x not in ("self", "cls")]
    if advice := _fitting(word, table, public):
        return advice
    if near := get_close_matches(word, public, 1, 0.8):
        return f"Did you mean `{near[0]}`?"
    return f"{having}: {', '.join(public) or 'none'}."


def _fitting(word: str, table: vocabulary.Table, members: Collection[str]) -> str:
    """The first advice on `word` that leads with one of the `members`, or names nothing."""
    sentences = (x for words, advice in table.items() if word in words.split() for x in advice)
    return next((x for x in sentences if needed(x) in (None, *members)), "")


def needed(advice: str) -> str | None:
    """The name that `advice` leads with, which must exist for it to apply."""
    return found[1] if (found := re.search(r'`"?(\w+)', advice)) else None


def _choices(annotation: object) -> list[str]:
    """The values of a `Literal`, or of those in a union."""
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for part in get_args(annotation) for choice in _choices(part)]


def _evaluated(annotation: object, scope: Mapping[str, object]) -> object:
    """An annotation that is text, as an object. None if only a type checker knows its names."""
    try:
        return eval(annotation, dict(scope)) if isinstance(annotation, str) else annotation
    except NameError:
        return None
