"""Expressions on float64 scalars. Equal ones are one object, and constants fold as they are built.

Integers and booleans are floats too. NumPy arrays of these objects stand for small tensors.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Hashable, Iterable, Mapping
from enum import IntEnum
from functools import reduce
from typing import TypeAlias
from weakref import WeakValueDictionary

import numpy as np

from qml.native.functions import LIBRARY


class Unsupported(Exception):
    """Something that cannot be compiled. The message names it."""


class Level(IntEnum):
    """What a value depends on."""

    CONSTANT = 0
    INVARIANT = 1
    SEQUENCE = 2
    STATE = 3


FLAGS = frozenset({"lt", "le", "eq", "ne", "and", "or", "not"})
_FOLD: dict[str, Callable[..., object]] = {
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "neg", "abs")},
    **{name: getattr(operator, name) for name in ("lt", "le", "eq", "ne")},
    **{name: getattr(np, name) for name in ("sqrt", "floor", "ceil", "trunc", "rint")},
    **{name: getattr(np, f"logical_{name}") for name in ("and", "or", "not")},
    **{name: function.evaluate for name, function in LIBRARY.items()},
    "div": operator.truediv,
    "single": np.float32,  # rounds to that precision
    "stop": operator.pos,  # hides its argument from the gradient
}


class Scalar:
    """`op` applied to `args`. A leaf has no arguments, and its `tag` says which one it is."""

    __slots__ = ("__weakref__", "args", "level", "op", "tag")

    def __init__(self, op: str, args: tuple[Scalar, ...], tag: Hashable, level: Level) -> None:
        self.op, self.args, self.tag, self.level = op, args, tag, level

    @property
    def value(self) -> float:
        """A constant's number."""
        return float.fromhex(str(self.tag))

    @property
    def varies(self) -> bool:
        """Whether it changes from date to date."""
        return self.level >= Level.SEQUENCE

    def __add__(self, other: Number) -> Scalar:
        return apply("add", self, other)

    def __radd__(self, other: Number) -> Scalar:
        return apply("add", other, self)

    def __sub__(self, other: Number) -> Scalar:
        return apply("sub", self, other)

    def __rsub__(self, other: Number) -> Scalar:
        return apply("sub", other, self)

    def __mul__(self, other: Number) -> Scalar:
        return apply("mul", self, other)

    def __rmul__(self, other: Number) -> Scalar:
        return apply("mul", other, self)

    def __truediv__(self, other: Number) -> Scalar:
        other = scalar(other)
        return self * (1 / other) if self.varies and not other.varies else apply("div", self, other)

    def __rtruediv__(self, other: Number) -> Scalar:
        return apply("div", other, self)

    def __neg__(self) -> Scalar:
        return apply("neg", self)

    def __abs__(self) -> Scalar:
        return apply("abs", self)

    def __lt__(self, other: Number) -> Scalar:
        return apply("lt", self, other)

    def __le__(self, other: Number) -> Scalar:
        return apply("le", self, other)

    def __gt__(self, other: Number) -> Scalar:
        return apply("lt", other, self)

    def __ge__(self, other: Number) -> Scalar:
        return apply("le", other, self)

    def __bool__(self) -> bool:
        raise TypeError("A scalar expression has no truth value until it is run.")


Number: TypeAlias = Scalar | float
_KNOWN: WeakValueDictionary[Hashable, Scalar] = WeakValueDictionary()


def _node(op: str, args: tuple[Scalar, ...], tag: Hashable, level: Level) -> Scalar:
    key = op, args, tag
    known = _KNOWN.get(key)
    return _KNOWN.setdefault(key, Scalar(op, args, tag, level)) if known is None else known


def leaf(op: str, tag: Hashable, level: Level) -> Scalar:
    """A value that comes from outside the expression."""
    return _node(op, (), tag, level)


def scalar(x: Number) -> Scalar:
    """x as an expression. NumPy may have wrapped it in an array."""
    x = x.item() if isinstance(x, np.ndarray) else x
    return x if isinstance(x, Scalar) else leaf("constant", float(x).hex(), Level.CONSTANT)


ZERO, ONE, MINUS_ONE, NAN = map(scalar, (0, 1, -1, math.nan))


def apply(op: str, *operands: Number) -> Scalar:
    """An operation of `_FOLD`, or "select"."""
    args = tuple(map(scalar, operands))
    level = max(x.level for x in args)
    if level == Level.CONSTANT and op != "select":
        with np.errstate(all="ignore"):
            return scalar(_FOLD[op](*(np.float64(x.value) for x in args)))  # type: ignore[arg-type]
    simpler = _simplified(op, *args)
    return _node(op, args, None, level) if simpler is None else simpler


def _simplified(op: str, a: Scalar, b: Scalar = NAN, c: Scalar = NAN) -> Scalar | None:
    if op in ("add", "mul", "and", "or") and a.level == Level.CONSTANT:
        a, b = b, a
    match op:
        case "add" | "sub" | "or" if b is ZERO:
            return a
        case "mul" | "div" | "and" if b is ONE:
            return a
        case "mul" | "and" if b is ZERO:
            return ZERO
        case "mul" if b is MINUS_ONE:
            return -a
        case "sub" if a is ZERO:
            return -b
        case "neg" | "not" if a.op == op:
            return a.args[0]
        case "and" | "or" if a is b:
            return a
        case "or" if b is ONE or apply("not", a) is b:
            return ONE
        case "select" if a.level == Level.CONSTANT or b is c:
            return c if a is ZERO else b
        case "select" if a.op == "not":
            return apply("select", a.args[0], c, b)
        case "select" if c is ZERO and a.op == "ne" and a.args == (b, ZERO):
            return b
    return None


def truth(x: Number) -> Scalar:
    """1 where x is not zero, and else 0."""
    x = scalar(x)
    return x if x.op in FLAGS else apply("ne", x, 0)


def select(condition: Number, if_true: Number, if_false: Number) -> Scalar:
    """One of two values."""
    return apply("select", truth(condition), if_true, if_false)


def every(flags: Iterable[Scalar]) -> Scalar:
    """Whether all of the flags hold."""
    return reduce(lambda a, b: apply("and", a, b), flags, ONE)


def in_order(
    roots: Iterable[Scalar], enters: Callable[[Scalar], bool] = lambda _: True
) -> list[Scalar]:
    """The roots and all that they read, arguments first. Only nodes that it `enters` are opened."""
    done: dict[Scalar, None] = {}
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        node, is_ready = stack.pop()
        if node in done:
            continue
        if is_ready or not node.args or not enters(node):
            done[node] = None
        else:
            stack.append((node, True))
            stack.extend((arg, False) for arg in reversed(node.args))
    return list(done)


def substitute(roots: Iterable[Scalar], changes: Mapping[Scalar, Scalar]) -> list[Scalar]:
    """The roots, with some of the values that vary replaced."""
    roots, new = list(roots), dict(changes)
    for node in in_order(roots, lambda x: x.varies and x not in changes):
        if node not in new:
            is_kept = not node.varies or not node.args
            new[node] = node if is_kept else apply(node.op, *(new[x] for x in node.args))
    return [new[root] for root in roots]
