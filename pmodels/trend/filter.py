"""The trend filter.

    e(t) = y(t) - mu - beta f(t)
    u(t) = e(t) - A(1) e(t - 1) - ... - A(p) e(t - p)
    f(t + 1) = omega + f(t) + gain s(u(t)),    s(u)[i] = g(u[i] / sd[i]) / sd[i]

A missing cell has a zero innovation: its e(t) is the VAR's prediction, and it moves no trend.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt

from pmodels.core.numerics.ops import Engine, scan_by
from pmodels.trend.updates import Update, function_of
from qml.types import Operand, Tensor


class System(NamedTuple):
    """The filter's matrices, as tensors or as numbers.

    For k series, r trends and p lags, beta is (k, r) and gain is (r, k). ar is (p, k, k), or
    (p, k, 1) if it is diagonal.
    """

    start: Operand
    mu: Operand
    beta: Operand
    gain: Operand
    omega: Operand
    ar: Operand
    sd: Operand


def run_filter(
    y: Tensor,
    system: System,
    update: Update,
    shape: Mapping[str, Tensor],
    engine: Engine,
    *,
    has_gaps: bool = True,
    measure: Callable[..., Tensor] = lambda u: u,
    marks: Sequence[Tensor] = (),
) -> list[Tensor]:
    """u(t), f(t + 1) and e(t) for each date. `shape` holds the update's parameters.

    In place of u(t) it can give `measure` of it and of a row of any `marks`, in the same pass.
    """
    start, mu, beta, gain, omega, ar, sd = map(pt.as_tensor, system)
    lags, k, width = ar.type.shape

    def step(y: Tensor, *rest: Tensor) -> list[Tensor]:
        *marks, f, past = rest
        expected = (ar * (past[:lags, :, None] if width == 1 else past[:lags, None])).sum((0, 2))
        seen = ~pt.isnan(y) if has_gaps else np.True_
        u = seen * (pt.switch(seen, y, 0) - mu - expected - (beta * f).sum(axis=1))
        s = seen * function_of(update)(u / sd, **shape) / sd
        later = pt.concatenate([(expected + u)[None], past[:-1]])
        return [measure(u, *marks), omega + f + (gain * s).sum(axis=1), later]

    # Two rows at least, since PyTensor mistakes a state of length one for a scalar.
    states = [None, start, pt.zeros((max(lags, 2), k), dtype="float64")]
    measured, trend, pasts = scan_by(engine, step, [pt.specify_shape(y, (None, k)), *marks], states)
    return [measured, trend, pasts[:, 0]]
