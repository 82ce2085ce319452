"""The trend filter.

    e(t) = y(t) - mu - beta f(t)
    u(t) = e(t) - A(1) e(t - 1) - ... - A(p) e(t - p)
    f(t + 1) = omega + f(t) + gain s(t),    s(t)[i] = v g(u(t)[i] / (v sd[i])) / sd[i]

v is the root of series i's GARCH factor at t, or one. So the update judges an outlier by the
current scale, while the share of an ordinary shock that is permanent stays the same.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt

from pmodels.core.numerics.ops import Engine, scan_by
from pmodels.core.numerics.volatility import Garch
from pmodels.trend.density import expected_given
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


@dataclass(frozen=True, eq=False)
class Filter:
    """The recursion, ready to run on y.

    Attributes
    ----------
    shape
        The update's parameters.
    garch, settled
        The volatility, if it moves, and marks for the cells whose innovations move it.
    correlation
        If it is given, a missing cell's innovation is its expectation given the date's other
        cells. Otherwise it is zero.
    """

    system: System
    update: Update
    shape: Mapping[str, Tensor]
    engine: Engine
    has_gaps: bool
    garch: Garch | None = None
    settled: Tensor | None = None
    correlation: Tensor | None = None

    def run(
        self,
        y: Tensor,
        measure: Callable[..., Tensor] = lambda u, factor: u,
        marks: Sequence[Tensor] = (),
    ) -> list[Tensor]:
        """u(t), f(t + 1), e(t) and any GARCH factors at t + 1, for each date.

        In place of u(t) it can give `measure` of it, of its GARCH factors (or None) and of a row
        of any `marks`, in the same pass.
        """
        start, mu, beta, gain, omega, ar, sd = map(pt.as_tensor, self.system)
        (lags, k, width), garch = ar.type.shape, self.garch

        def step(y: Tensor, *rest: Tensor) -> list[Tensor]:
            own, (f, past, *factors) = rest[: len(sequences) - 1], rest[len(sequences) - 1 :]
            factor = factors[0] if garch else None
            scale = sd if factor is None else sd * pt.sqrt(factor)
            lagged = past[:lags, :, None] if width == 1 else past[:lags, None]
            expected = (ar * lagged).sum((0, 2))
            seen = ~pt.isnan(y) if self.has_gaps else np.True_
            u = seen * (pt.switch(seen, y, 0) - mu - expected - (beta * f).sum(axis=1))
            if self.has_gaps and self.correlation is not None:
                u, seen = scale * expected_given(self.correlation, u / scale, seen), np.True_
            s = seen * function_of(self.update)(u / scale, **self.shape) / sd
            if factor is not None:
                s *= pt.sqrt(factor)
            later = pt.concatenate([(expected + u)[None], past[:-1]])
            moved = [garch.step(factor, (u / sd) ** 2, own[-1])] if garch else []
            trend = omega + f + (gain * s).sum(axis=1)
            return [measure(u, factor, *own[: len(marks)]), trend, later, *moved]

        sequences = [
            pt.specify_shape(x, (None, k)) for x in (y, *marks, self.settled) if x is not None
        ]
        # Two rows at least, since PyTensor mistakes a state of length one for a scalar.
        states = [None, start, pt.zeros((max(lags, 2), k), dtype="float64")]
        states += [pt.ones(k, dtype="float64")] if garch else []
        measured, trend, pasts, *factors = scan_by(self.engine, step, sequences, states)
        return [measured, trend, pasts[:, 0], *factors]
