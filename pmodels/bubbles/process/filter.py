"""The MARST filter as a scan.

With k = r + s and a(x) = x^s psi(1/x) phi(x):

    g(t)    = f(t) - mu(t)
    e(t-s)  = a_0 g(t) + ... + a_k g(t-k)      (zero while t <= k)
    mu(t+1) = delta + mu(t) + beta e(t-s)
"""

from collections.abc import Callable, Sequence

import numpy as np
import pytensor.tensor as pt

from pmodels.core.numerics.ops import Engine, scan_by
from pmodels.core.spec.likelihood import Tensors
from qml.types import Tensor


def shock_polynomial(phi: Tensor, psi: Tensor) -> Tensor:
    """The coefficients of a(x), from x^0 up. The graph must know the lengths of phi and psi."""
    r, s = pt.get_vector_length(phi), pt.get_vector_length(psi)
    lag, lead = pt.concatenate([np.ones(1), -phi]), pt.concatenate([np.ones(1), -psi])
    powers = s + np.arange(r + 1)[:, None] - np.arange(s + 1)
    return pt.stack([(lag[:, None] * lead * (powers == i)).sum() for i in range(r + s + 1)])


def filtered(
    data: Tensors,
    params: Tensors,
    engine: Engine,
    emit: Callable[..., list[Tensor]],
    sequences: Sequence[Tensor] = (),
    responses: Sequence[str] = (),
) -> list[Tensor]:
    """What `emit(shocks, *elements of the sequences)` gives at each date t.

    `shocks` starts with e(t-s). The filter is linear in "const" and "delta". Each one that is
    named in `responses` is taken to be zero, and adds to `shocks` the derivative of e in it.
    data["age"] counts the dates since the series' first value, where the filter starts.
    """
    a, zero = shock_polynomial(params["phi"], params["psi"]), pt.constant(0.0, dtype="float64")
    order, columns = pt.get_vector_length(a) - 1, np.array(["y", *responses])
    level, drift = (
        (columns == name)
        + (columns == "y") * (zero if name in responses else params.get(name, zero))
        for name in ("const", "delta")
    )
    y, gamma = data["y"], params.get("gamma")
    exog = [] if gamma is None else [pt.specify_shape(data["exog"], (None, *gamma.type.shape))]

    def step(y: Tensor, age: Tensor, *rest: Tensor) -> list[Tensor]:
        *elements, mu, gaps = rest
        f = y if gamma is None else y - (elements.pop(0) * gamma).sum()
        # One gap more than needed is kept: scan mistakes a state of length one for a scalar.
        gaps = pt.concatenate([((columns == "y") * f - mu)[None], gaps[:-1]])
        shocks = (age >= order) * (a[:, None] * gaps[:-1]).sum(axis=0)
        outputs = emit(shocks, *elements)
        return [(age >= 0) * drift + mu + params.get("beta", zero) * shocks, gaps, *outputs]

    inputs = [y, data["age"], *exog, *sequences]
    count = len(emit(level, *(x[0] for x in sequences)))
    states = [level, pt.zeros((order + 2, len(columns)), dtype="float64"), *[None] * count]
    return scan_by(engine, step, inputs, states)[2:]
