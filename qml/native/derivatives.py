"""Reverse-mode differentiation of scalar expressions.

A cotangent carries the conditions under which it counts. They are applied only after the branch's
own factors, so a NaN in a branch that is not taken is dropped, not multiplied by zero.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from functools import reduce
from typing import NamedTuple

from scipy.special import bernoulli

from qml.native.scalar import (
    FLAGS,
    ONE,
    ZERO,
    Number,
    Scalar,
    Unsupported,
    apply,
    every,
    in_order,
    select,
    truth,
)

_FLAT = FLAGS | {"floor", "ceil", "trunc", "rint", "stop"}
_BELL = 2 / math.sqrt(math.pi)


class Cotangent(NamedTuple):
    """`value` where all of `conditions` hold, and zero elsewhere."""

    value: Scalar
    conditions: tuple[Scalar, ...] = ()

    @classmethod
    def unless_zero(cls, value: Scalar) -> "Cotangent":
        """One from outside, where a zero may stand for a branch that was not taken."""
        return cls(value, (truth(value),))

    def resolved(self) -> Scalar:
        """The cotangent as one expression."""
        return select(every(self.conditions), self.value, 0)


def sign(x: Scalar) -> Scalar:
    """-1, 0 or 1, and NaN for NaN."""
    return select(x > 0, 1, select(x < 0, -1, apply("stop", x)))


def trigamma(x: Scalar) -> Scalar:
    """By reflection to x > 0, twelve steps of the recurrence, and the asymptotic series."""
    positive = select(x < 0, 1 - x, x)
    inverse, series = 1 / (positive + 12), ZERO
    for number in bernoulli(14)[:1:-2]:
        series = (series + number) * inverse * inverse
    value = inverse * (1 + inverse / 2 + series)
    for step in range(12):
        value += 1 / ((positive + step) * (positive + step))
    sine = apply("sin", math.pi * x)
    return select(x < 0, math.pi**2 / (sine * sine) - value, value)


def _exp(x: Scalar) -> Scalar:
    return apply("exp", x)


def _log(x: Scalar) -> Scalar:
    return apply("log", x)


def _root(x: Scalar) -> Scalar:
    return apply("sqrt", x)


def _gamma_density(a: Scalar, x: Scalar) -> Scalar:
    return _exp(select(apply("eq", a, 1), 0, (a - 1) * _log(x)) - x - apply("lgamma", a))


def _beta_density(a: Scalar, b: Scalar, x: Scalar) -> Scalar:
    constant = apply("lgamma", a + b) - apply("lgamma", a) - apply("lgamma", b)
    return _exp((a - 1) * _log(x) + (b - 1) * apply("log1p", -x) + constant)


def _neighbours(name: str, order: Scalar, x: Scalar, weight: int = 1) -> Scalar:
    return (apply(name, order - 1, x) + weight * apply(name, order + 1, x)) / 2


# For each argument: (the result, *the arguments) -> the partial derivative. None if there is none.
_PARTIALS: dict[str, list[Callable[..., Number] | None]] = {
    "add": [lambda *_: 1, lambda *_: 1],
    "sub": [lambda *_: 1, lambda *_: -1],
    "mul": [lambda y, a, b: b, lambda y, a, b: a],
    "div": [lambda y, a, b: 1 / b, lambda y, a, b: -(y * (1 / b))],
    "neg": [lambda *_: -1],
    "single": [lambda *_: 1],
    "abs": [lambda y, x: sign(x)],
    "sqrt": [lambda y, x: 0.5 / y],
    "exp": [lambda y, x: y],
    "expm1": [lambda y, x: _exp(x)],
    "log": [lambda y, x: 1 / x],
    "log1p": [lambda y, x: 1 / (1 + x)],
    "pow": [
        lambda y, a, b: select(b, b * apply("pow", a, b - 1), 0),
        lambda y, a, b: select(a, y * _log(a), 0),
    ],
    "fmod": [lambda *_: 1, lambda y, a, b: -apply("rint", (a - y) / b)],
    "sin": [lambda y, x: apply("cos", x)],
    "cos": [lambda y, x: -apply("sin", x)],
    "tan": [lambda y, x: 1 + y * y],
    "sinh": [lambda y, x: apply("cosh", x)],
    "cosh": [lambda y, x: apply("sinh", x)],
    "tanh": [lambda y, x: 1 - y * y],
    "asin": [lambda y, x: 1 / _root(1 - x * x)],
    "acos": [lambda y, x: -1 / _root(1 - x * x)],
    "atan": [lambda y, x: 1 / (1 + x * x)],
    "atan2": [lambda y, a, b: b / (a * a + b * b), lambda y, a, b: -a / (a * a + b * b)],
    "asinh": [lambda y, x: 1 / _root(x * x + 1)],
    "acosh": [lambda y, x: 1 / _root(x * x - 1)],
    "atanh": [lambda y, x: 1 / (1 - x * x)],
    "erf": [lambda y, x: _BELL * _exp(-x * x)],
    "erfc": [lambda y, x: -_BELL * _exp(-x * x)],
    "erfcx": [lambda y, x: 2 * x * y - _BELL],
    "erfinv": [lambda y, x: _exp(y * y) / _BELL],
    "erfcinv": [lambda y, x: -_exp(y * y) / _BELL],
    "ndtri_exp": [lambda y, x: math.sqrt(2 * math.pi) * _exp(x + y * y / 2)],
    "lgamma": [lambda y, x: apply("psi", x)],
    "tgamma": [lambda y, x: y * apply("psi", x)],
    "psi": [lambda y, x: trigamma(x)],
    "expit": [lambda y, x: y * apply("expit", -x)],
    "log_expit": [lambda y, x: apply("expit", -x)],
    "owens_t": [
        lambda y, h, a: (
            -_exp(-h * h / 2) * apply("erf", a * h / math.sqrt(2)) / math.sqrt(8 * math.pi)
        ),
        lambda y, h, a: _exp(-h * h * (1 + a * a) / 2) / (2 * math.pi * (1 + a * a)),
    ],
    "i0": [lambda y, x: apply("i1", x)],
    "i1": [lambda y, x: _neighbours("iv", ONE, x)],
    "i0e": [lambda y, x: apply("i1e", x) - sign(x) * y],
    "i1e": [lambda y, x: _neighbours("ive", ONE, x) - sign(x) * y],
    "j0": [lambda y, x: -apply("j1", x)],
    "j1": [lambda y, x: _neighbours("jv", ONE, x, -1)],
    "jv": [None, lambda y, v, x: _neighbours("jv", v, x, -1)],
    "iv": [None, lambda y, v, x: _neighbours("iv", v, x)],
    "ive": [None, lambda y, v, x: _neighbours("ive", v, x) - sign(x) * y],
    "kve": [None, lambda y, v, x: y - _neighbours("kve", v, x)],
    "gammainc": [None, lambda y, a, x: _gamma_density(a, x)],
    "gammaincc": [None, lambda y, a, x: -_gamma_density(a, x)],
    "betainc": [None, None, lambda y, a, b, x: _beta_density(a, b, x)],
    "gammaincinv": [None, lambda y, a, q: 1 / _gamma_density(a, y)],
    "gammainccinv": [None, lambda y, a, q: -1 / _gamma_density(a, y)],
    "betaincinv": [None, None, lambda y, a, b, q: 1 / _beta_density(a, b, y)],
    "hyp2f1": [
        *[None] * 3,
        lambda y, a, b, c, x: a * b / c * apply("hyp2f1", a + 1, b + 1, c + 1, x),
    ],
}


def dependents(roots: Iterable[Scalar], leaves: Collection[Scalar]) -> set[Scalar]:
    """The nodes under `roots` that have a derivative in any of `leaves`."""
    found = set(leaves)
    for node in in_order(roots, lambda x: x not in leaves):
        if node.op not in _FLAT and any(arg in found for arg in node.args):
            found.add(node)
    return found


def pull_back(
    seeds: Iterable[tuple[Scalar, Cotangent]],
    active: Collection[Scalar],
    enters: Callable[[Scalar], bool] = lambda _: True,
) -> dict[Scalar, Cotangent]:
    """The cotangent of each `active` node at which the walk ends: a leaf, or one not entered."""
    received, ends = defaultdict(list), {}
    for node, cotangent in seeds:
        received[node].append(cotangent)
    for node in reversed(in_order(received, lambda x: x in active and enters(x))):
        if node not in active or node not in received:
            continue
        value, conditions = total = _merged(received[node])
        if not node.args or not enters(node):
            ends[node] = total
        elif node.op == "select":
            flag, *branches = node.args
            for branch, taken in zip(branches, (flag, apply("not", flag)), strict=True):
                received[branch].append(Cotangent(value, (*dict.fromkeys((*conditions, taken)),)))
        else:
            for i, (arg, partial) in enumerate(zip(node.args, _PARTIALS[node.op], strict=True)):
                if arg not in active:
                    continue
                if partial is None:
                    raise Unsupported(f"the derivative of {node.op} in its argument {i + 1}")
                received[arg].append(Cotangent(value * partial(node, *node.args), conditions))
    return ends


def slope(y: Scalar, x: Scalar) -> Scalar:
    """dy / dx."""
    ends = pull_back([(y, Cotangent(ONE))], dependents([y], {x}), lambda node: node is not x)
    return ends[x].resolved()


def _merged(parts: list[Cotangent]) -> Cotangent:
    """Their sum, which counts wherever any of them does."""
    common = tuple(c for c in parts[0].conditions if all(c in x.conditions for x in parts))
    sums: dict[Scalar, Scalar] = {}
    for value, conditions in parts:
        own = every(c for c in conditions if c not in common)
        sums[own] = sums.get(own, ZERO) + value
    either = reduce(lambda a, b: apply("or", a, b), sums)
    value = sum((select(own, x, 0) for own, x in sums.items()), ZERO)
    return Cotangent(value, common if either is ONE else (*common, either))
