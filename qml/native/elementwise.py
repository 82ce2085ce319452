"""PyTensor's scalar Ops as scalar expressions, with the rounding of each result's type."""

import math
import operator
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import TypeAlias

import numpy as np
from pytensor.graph.op import Op

from qml.native.derivatives import sign, slope, trigamma
from qml.native.functions import LIBRARY
from qml.native.scalar import (
    FLAGS,
    NAN,
    ONE,
    ZERO,
    Level,
    Scalar,
    Unsupported,
    apply,
    every,
    scalar,
    select,
    truth,
)

Rule: TypeAlias = Callable[..., Scalar]
_LARGEST_INTEGER = 2.0**53


def maximum(a: Scalar, b: Scalar) -> Scalar:
    """NaN if either is. A tie's gradient goes to the first, as in PyTensor."""
    if a.level == Level.CONSTANT and a is not NAN:
        return select(b <= a, a, b)
    return select(apply("ne", b, b), b, select(a < b, b, a))


def minimum(a: Scalar, b: Scalar) -> Scalar:
    """As `maximum`."""
    if a.level == Level.CONSTANT and a is not NAN:
        return select(b >= a, a, b)
    return select(apply("ne", b, b), b, select(b < a, b, a))


def _clip(x: Scalar, low: Scalar, high: Scalar) -> Scalar:
    if low.level == high.level == Level.CONSTANT and low.value <= high.value:
        return minimum(maximum(x, low), high)  # an instruction each
    return select(x < low, low, select(x > high, high, x))


def _power(x: Scalar, exponent: Scalar) -> Scalar:
    p = exponent.value if exponent.level == Level.CONSTANT else math.nan
    if abs(p) != 0.5 and not (p.is_integer() and abs(p) <= 32):
        return apply("pow", x, exponent)
    if p < 0:
        return 1 / _power(x, scalar(-p))
    if p < 1:
        return apply("sqrt", x) if p else ONE
    half = _power(x, scalar(p // 2))
    return half * half * (x if p % 2 else ONE)


def _modulo(a: Scalar, b: Scalar) -> Scalar:
    rest = apply("fmod", a, b)
    return select(rest * sign(b) < 0, rest + b, rest)


def _log1mexp(x: Scalar) -> Scalar:
    near, far = apply("log", -apply("expm1", x)), apply("log1p", -apply("exp", x))
    return select(x < -math.log(2), far, near)


def _polygamma(order: Scalar, x: Scalar) -> Scalar:
    if order.level != Level.CONSTANT or order.value > 3:
        raise Unsupported("polygamma of a variable order, or of one above 3")
    if x.level == Level.CONSTANT:
        from scipy.special import polygamma

        return scalar(polygamma(order.value, x.value))
    value = trigamma(x) if order.value else apply("psi", x)
    for _ in range(int(order.value) - 1):
        value = slope(value, x)
    return value


def _round_away(x: Scalar) -> Scalar:
    whole = apply("trunc", x)
    return apply("stop", select(abs(x - whole) >= 0.5, whole + sign(x), whole))


def _all(*flags: Scalar) -> Scalar:
    return every(map(truth, flags))


def _any(*flags: Scalar) -> Scalar:
    return reduce(partial(apply, "or"), map(truth, flags), ZERO)


_SAME = (*LIBRARY, "neg", "abs", "sqrt", "floor", "ceil", "trunc", "lt", "le", "eq")
_RENAMED = {
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
    "gammaln": "lgamma",
    "gamma": "tgamma",
    "sigmoid": "expit",
    "ndtriexp": "ndtri_exp",
    "roundhalftoeven": "rint",
    "neq": "ne",
}
# By the name of the Op's class, in lower case: their modules differ between PyTensor's versions.
_RULES: dict[str, Rule] = {
    **{name: partial(apply, name) for name in _SAME},
    **{theirs: partial(apply, ours) for theirs, ours in _RENAMED.items()},
    "add": lambda *terms: reduce(operator.add, terms),
    "mul": lambda *factors: reduce(operator.mul, factors),
    "sub": operator.sub,
    "truediv": operator.truediv,
    "intdiv": lambda a, b: apply("rint", (a - _modulo(a, b)) / b),
    "mod": _modulo,
    "pow": _power,
    "sqr": lambda x: x * x,
    "reciprocal": lambda x: 1 / x,
    "sign": sign,
    "gt": operator.gt,
    "ge": operator.ge,
    "isnan": lambda x: apply("ne", x, x),
    "isinf": lambda x: apply("eq", abs(x), math.inf),
    "switch": select,
    "maximum": maximum,
    "minimum": minimum,
    "clip": _clip,
    "second": lambda _, x: x,
    "identity": lambda x: x,
    "cast": lambda x: x,
    "roundhalfawayfromzero": _round_away,
    "exp2": lambda x: apply("pow", 2, x),
    "log2": lambda x: apply("div", apply("log", x), math.log(2)),
    "log10": lambda x: apply("div", apply("log", x), math.log(10)),
    "softplus": lambda x: -apply("log_expit", -x),
    "log1mexp": _log1mexp,
    "xlogx": lambda x: select(x, x * apply("log", x), 0),
    "xlogy0": lambda x, y: select(x, x * apply("log", y), 0),
    "trigamma": trigamma,
    "polygamma": _polygamma,
}
_LOGICAL: dict[str, Rule] = {
    "and": _all,
    "or": _any,
    "xor": lambda a, b: apply("ne", truth(a), truth(b)),
    "invert": lambda x: apply("not", truth(x)),
}


def name_of(op: Op) -> str:
    """The name of a class of PyTensor or PyMC. Anyone else's is qualified, so it has no rule."""
    kind = type(op)
    is_known = kind.__module__.partition(".")[0] in ("pytensor", "pymc")
    return kind.__name__ if is_known else f"{kind.__module__}.{kind.__name__}"


def has_rule(op: Op, dtype: str) -> bool:
    """Whether this scalar Op can be lowered, for a result of that type."""
    name = name_of(op).lower()
    is_logical = name in _LOGICAL and dtype == "bool"
    return is_logical or (name in _RULES and not dtype.startswith(("complex", "float16")))


def rule_for(op: Op, inputs: Sequence[str], dtype: str) -> Rule:
    """The function of scalars that this Op computes from and to these types."""
    if not has_rule(op, dtype):
        raise Unsupported(f"{name_of(op)} on {dtype}" if dtype != "float64" else name_of(op))
    name = name_of(op).lower()
    rule = (_RULES | _LOGICAL)[name]
    if dtype == "float64" or (name in ("switch", "second", "identity") and dtype in inputs[-1:]):
        return rule
    if name == "cast" and inputs[0].startswith("float") and "int" in dtype:
        return lambda x: as_type(apply("trunc", x), dtype, may_grow=True)
    may_grow = name in ("mul", "pow", "sqr") or dtype == "uint64"
    return lambda *args: as_type(rule(*args), dtype, may_grow=may_grow)


def as_type(x: Scalar, dtype: str, *, may_grow: bool = False) -> Scalar:
    """x as that type holds it. An integer too large for a float to hold exactly becomes NaN."""
    if dtype == "float64" or x.op in FLAGS:
        return x
    if dtype == "float32":
        return apply("single", x)
    if dtype == "bool":
        return truth(x)
    limits = np.iinfo(dtype)
    if limits.bits < 64:
        span = 2.0**limits.bits
        return apply("stop", x - span * apply("floor", (x - limits.min) / span))
    if may_grow:
        x = select(
            every([x > max(limits.min - 1, -_LARGEST_INTEGER), x < _LARGEST_INTEGER]), x, NAN
        )
    return apply("stop", x)
