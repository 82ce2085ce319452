"""Volatility clustering: the short-run factor of the error variance, as a scan and as an Op."""

from typing import Any

import pytensor
import pytensor.tensor as pt

from pmodels.core.ops import KernelOp
from pmodels.regression.kernels import clustering_adjoint, clustering_forward

CLUSTERING = KernelOp(
    clustering_forward, (1, 1, 0, 0), (1,), adjoint=clustering_adjoint, wrt=(0, 2, 3)
)


def clustering(squares: Any, observed: Any, shock: Any, memory: Any, engine: str = "op") -> Any:
    """A GARCH(1, 1) variance with mean one, for dates 1 to n + 1:

        g(1) = 1,    g(t + 1) = 1 + shock (x(t)^2 - 1) + memory (g(t) - 1).

    Where x(t) is not observed, its expected square g(t) stands in.
    """
    if engine != "scan":
        return CLUSTERING(squares, observed, shock, memory)

    def step(square: Any, seen: Any, variance: Any, shock: Any, memory: Any) -> Any:
        return 1 + shock * (pt.switch(seen, square, variance) - 1) + memory * (variance - 1)

    later = pytensor.scan(
        step,
        sequences=[squares, observed],
        outputs_info=pt.ones((), dtype="float64"),
        non_sequences=[shock, memory],
        return_updates=False,
    )
    return pt.concatenate([pt.ones(1), later])
