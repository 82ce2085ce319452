"""The trend filter, as the scan that defines it and as the Op that runs it.

    e(t) = y(t) - mu - beta f(t)
    u(t) = e(t) - A(1) e(t - 1) - ... - A(p) e(t - p)
    f(t + 1) = omega + f(t) + gain s(u(t)),    s(u)[i] = g(u[i] / sd[i]) / sd[i]

A missing cell has a zero innovation: its e(t) is the VAR's prediction, and it moves no trend.
"""

from collections.abc import Mapping
from typing import NamedTuple

import pytensor
import pytensor.tensor as pt

from pmodels.core.numerics.ops import KernelOp
from pmodels.trend import kernels
from pmodels.trend.updates import BUILT_IN, Update, UpdateName, function_of
from qml.types import Operand, Tensor

FILTER = KernelOp(
    kernels.trend_forward,
    (2, 1, 1, 2, 2, 1, 3, 1, 1, 0),
    (2, 2, 2),
    adjoint=kernels.trend_adjoint,
    wrt=range(1, 9),
)


class System(NamedTuple):
    """The filter's matrices, as tensors or as numbers. `kernels.py` gives their shapes."""

    start: Operand
    mu: Operand
    beta: Operand
    gain: Operand
    omega: Operand
    ar: Operand
    sd: Operand


def filter_by_op(
    y: Tensor, system: System, update: UpdateName, shape: Mapping[str, Tensor]
) -> list[Tensor]:
    """u(t), f(t + 1) and e(t) for each date. `shape` holds the update's parameters."""
    parameters = pt.stack([shape.get("tau", 1.0), shape.get("w", 0.5)])
    innovations, trend, deviations = FILTER(y, *system, parameters, list(BUILT_IN).index(update))
    return [innovations.T, trend[:, 1:].T, deviations[:, -y.shape[0] :].T]


def filter_by_scan(
    y: Tensor, system: System, update: Update, shape: Mapping[str, Tensor], lags: int
) -> list[Tensor]:
    """The same, for any update."""

    def step(
        y_t: Tensor, seen: Tensor, f: Tensor, past: Tensor, *constants: Tensor
    ) -> list[Tensor]:
        mu, beta, gain, omega, ar, sd, *values = constants
        if not lags:
            expected = 0.0
        elif ar.type.shape[2] == 1:
            expected = (ar[:, :, 0] * past).sum(axis=0)
        else:
            expected = (ar * past[:, None, :]).sum(axis=(0, 2))
        u = seen * (y_t - mu - (beta * f).sum(axis=1) - expected)
        s = seen * function_of(update)(u / sd, **dict(zip(shape, values, strict=True))) / sd
        later = pt.set_subtensor(pt.roll(past, 1, axis=0)[0], expected + u) if lags > 1 else None
        past = (expected + u)[None] if later is None else later
        f_next = omega + f + (gain * s).sum(axis=1)
        return [u, pt.specify_shape(f_next, f.type.shape), pt.specify_shape(past, memory)]

    memory = max(lags, 1), pt.get_vector_length(system.mu)
    innovations, trend, pasts = pytensor.scan(
        step,
        sequences=[pt.switch(pt.isnan(y), 0.0, y), 1.0 - pt.isnan(y).astype("float64")],
        outputs_info=[None, system.start, pt.zeros(memory, dtype="float64")],
        non_sequences=[*system[1:], *shape.values()],
        return_updates=False,
    )
    return [innovations, trend, pasts[:, 0]]
