"""The GARCH(1, 1) factor that every family composes. It has mean one, and multiplies a variance.

    g(1) = 1,    g(t + 1) = 1 + shock (x(t)^2 - 1) + (1 - shock) decay (g(t) - 1)

x(t) is the innovation over its unconditional standard deviation. Bollerslev's (1986) coefficients
are `shock` and (1 - shock) `decay`, so the process is stationary for any two values in (0, 1).
"""

from collections.abc import Mapping
from typing import Literal, NamedTuple, Self

import numpy as np

from pmodels.core.numerics.ops import kernel
from qml.types import Operand

Volatility = Literal["constant", "garch"]


class Garch(NamedTuple):
    """The two parameters, as tensors or as numbers, for one series or for each of several."""

    shock: Operand
    decay: Operand

    @classmethod
    def among(cls, params: Mapping[str, Operand]) -> Self | None:
        """Those in a model's parameters, or None if its volatility is constant."""
        return cls(params["shock"], params["decay"]) if "shock" in params else None

    def step(self, factor: Operand, square: Operand, is_seen: Operand = True) -> Operand:
        """g(t + 1) from g(t) and a finite x(t)^2. Where x(t) is not seen, g(t) stands in."""
        memory = (1 - self.shock) * self.decay
        # Multiplied out, so that a date waits for one product only.
        carried = memory + self.shock * (1 - is_seen)
        return 1 - self.shock - memory + self.shock * is_seen * square + carried * factor

    def cluster(self, noise: np.ndarray, first: float = 1.0) -> np.ndarray:
        """x from independent noise of unit variance, with a path in each row, from g = `first`."""
        return noise * np.sqrt(self.factors(noise, first)[:, :-1])

    def factors(self, noise: np.ndarray, first: float = 1.0) -> np.ndarray:
        """The g behind `cluster`, for one date more than the noise has."""
        shock, decay = (np.full(len(noise), x, dtype=float) for x in self)
        return _factors(np.ascontiguousarray(noise), float(first), shock, (1 - shock) * decay)


@kernel
def _factors(noise: np.ndarray, first: float, shock: np.ndarray, memory: np.ndarray) -> np.ndarray:
    g = np.full((len(noise), noise.shape[1] + 1), first)
    for i in range(len(noise)):
        for t in range(noise.shape[1]):
            g[i, t + 1] = (
                1 + shock[i] * (g[i, t] * noise[i, t] ** 2 - 1) + memory[i] * (g[i, t] - 1)
            )
    return g
