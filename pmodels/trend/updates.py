"""The update functions g, which turn a standardised innovation into a move of the trend."""

import inspect
from collections.abc import Callable, Mapping
from functools import lru_cache
from numbers import Real
from typing import Literal, TypeAlias

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike

from pmodels.core.errors import InputError, check_choice
from pmodels.core.spec.parameters import Parameter
from pmodels.core.spec.priors import Prior
from qml.compiler import GraphFunction
from qml.settings import no_compiler
from qml.types import Function, Tensor

UpdateName = Literal["linear", "spline", "mixture"]
Update: TypeAlias = UpdateName | Callable[..., Tensor]
_RESERVED = ("alpha", "omega", "A", "beta", "mu", "Sigma", "nu", "y", "rows", "runs")
INNER_KNOT, OUTER_KNOT = 0.6744897501960817, 2.0537489106318225  # normal quantiles: 75%, 98%
SPAN = OUTER_KNOT - INNER_KNOT
BEND = 3 / (SPAN * OUTER_KNOT)
INNER, OUTER = BEND / (6 * INNER_KNOT), BEND / 6 * (1 / INNER_KNOT + 1 / SPAN)
CENTRE, TAIL = BEND * INNER_KNOT / 6, 1 / SPAN + BEND * SPAN / 6
MONOTONE_TAU = OUTER_KNOT - 1 / TAIL  # below it the spline's tails slope downwards


def linear(z: Tensor) -> Tensor:
    """g(z) = z."""
    return z


def spline(z: Tensor, tau: Tensor) -> Tensor:
    """The odd natural cubic spline through (0.674, 0.674) and (2.054, tau), linear beyond.

    It is z + (tau - 2.054) q(z), where q is the one through (0.674, 0) and (2.054, 1).
    """
    # In truncated powers, so that no branch depends on the data.
    inside, lift = pt.clip(z, -OUTER_KNOT, OUTER_KNOT), tau - OUTER_KNOT
    beyond = inside - pt.clip(z, -INNER_KNOT, INNER_KNOT)
    lines = (1 + lift * TAIL) * z - lift * (TAIL + CENTRE) * inside
    return lines + lift * INNER * inside**3 - lift * OUTER * beyond**3


def mixture(z: Tensor, tau: Tensor, w: Tensor) -> Tensor:
    """The location score of w N(0, tau v) + (1 - w) N(0, v), with v set for a unit variance."""
    narrow = w * tau + 1 - w
    wide = narrow / tau
    log_odds = pt.log((1 - w) / w) + pt.log(tau) / 2 - z**2 * (narrow - wide) / 2
    return z * (wide + (narrow - wide) * pt.sigmoid(log_odds))


BUILT_IN: dict[UpdateName, Callable[..., Tensor]] = {
    "linear": linear,
    "spline": spline,
    "mixture": mixture,
}
LINEAR_SHAPES: dict[object, dict[str, float]] = {
    "spline": {"tau": OUTER_KNOT},
    "mixture": {"tau": 1.001, "w": 0.5},
}
"""The parameters at which each is linear, or as near to that as it can start."""


def function_of(update: Update) -> Callable[..., Tensor]:
    """g(z, **parameters), in PyTensor operations."""
    return BUILT_IN[update] if isinstance(update, str) else update


def starts_of(update: Update) -> list[dict[str, float]]:
    """Starting values of its parameters. The mixture has several optima, so it has several."""
    if update == "mixture":
        return [{"tau": 3.0, "w": 0.5}, {"tau": 10.0, "w": 0.05}, {"tau": 2.0, "w": 0.85}]
    if isinstance(update, str):
        return [{"tau": 1.7} if update == "spline" else {}]
    return [{p.name: p.default for p in list(inspect.signature(update).parameters.values())[1:]}]


def blocks_of(update: Update) -> list[Parameter]:
    """Its parameters. One of the user's is positive if its default is, and otherwise real."""
    if update == "spline":
        return [Parameter("tau", Prior("LogNormal", mu=np.log(1.6), sigma=0.5), lower=0)]
    if update == "mixture":
        return [
            Parameter("tau", Prior("Pareto", alpha=1, m=1), lower=1),
            # As w nears 0 the update can become a hard cut at one outlier, with no optimum.
            Parameter("w", Prior("Uniform", lower=0.01, upper=0.99), lower=0.01, upper=0.99),
        ]
    return [
        Parameter(name, Prior("LogNormal", mu=np.log(start), sigma=1), lower=0)
        if start > 0
        else Parameter(name, Prior("Normal", mu=start, sigma=max(1, abs(start))))
        for name, start in starts_of(update)[0].items()
    ]


def value_and_slope(
    update: Update, z: np.ndarray, params: Mapping[str, ArrayLike]
) -> tuple[np.ndarray, np.ndarray]:
    """g(z) and g'(z) on numbers. The values in `params` broadcast against z."""
    arrays = [np.broadcast_to(params[name], z.shape).ravel() for name in starts_of(update)[0]]
    value, slope = _interpreted(update)(z.ravel(), *arrays)
    return value.reshape(z.shape), slope.reshape(z.shape)


def check_update(update: Update) -> None:
    """Refuse what is neither a known name nor a usable function."""
    if not callable(update):
        check_choice("update (or a function of your own)", update, BUILT_IN)
        return
    start = starts_of(update)[0]
    for name, value in start.items():
        if name in _RESERVED:
            raise InputError(f"The model already uses the name {name!r}. Rename that argument.")
        if not isinstance(value, Real):
            raise InputError(
                f"The argument {name} of update needs a number as its default, to start from: "
                f"def update(z, {name}=1.0)."
            )
    z = np.array([-3.1, -0.9, 0.0, 0.4, 2.3])
    try:
        together = np.array(value_and_slope(update, z, start))
        alone = np.array(value_and_slope(update, z[:2], start))
    except (AttributeError, NotImplementedError, TypeError, ValueError) as error:
        raise InputError(
            "update must map a tensor z to one of the same shape, in PyTensor operations (such "
            f"as pt.switch, not if). It failed with: {str(error).partition(chr(10))[0]}"
        ) from error
    if not np.isfinite(together).all() or not np.allclose(together[:, :2], alone):
        raise InputError("update must act on each element of z alone, with a finite slope.")


@lru_cache(maxsize=32)
def _interpreted(update: Update) -> Function:
    z = pt.dvector("z")
    params = {name: pt.dvector(name) for name in starts_of(update)[0]}
    with no_compiler():
        value = function_of(update)(z, **params)
        outputs = [value, pt.grad(value.sum(), z)]
    return GraphFunction([z, *params.values()], outputs, "numpy").bind()
