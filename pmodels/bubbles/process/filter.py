"""The MARST filter in a PyTensor graph: a scan that defines it, and an Op that runs it.

With k = r + s and a(x) = x^s psi(1/x) phi(x):

    g(t)    = f(t) - mu(t)
    e(t-s)  = a_0 g(t) + ... + a_k g(t-k)      (zero while t <= k)
    mu(t+1) = delta + mu(t) + beta e(t-s)
"""

import pytensor
import pytensor.tensor as pt

from pmodels.bubbles.process import kernels
from pmodels.core.numerics.ops import KernelOp
from qml.types import Tensor

FILTER = KernelOp(
    kernels.marst_filter, (1, 1, 1, 0, 0, 0), (1, 1), adjoint=kernels.marst_adjoint, wrt=range(6)
)
BARRIER = KernelOp(kernels.barrier, (1, 1, 0), (0,), differentiable=0)


def filter_by_scan(
    f: Tensor, phi: Tensor, psi: Tensor, level: Tensor, beta: Tensor, delta: Tensor
) -> tuple[Tensor, Tensor]:
    """The shocks e(r+1), ..., e(T-s) and the trend mu(1), ..., mu(T+1), as `FILTER` gives them.

    The lengths of `phi` and `psi` must be known when the graph is built.
    """
    r, s = pt.get_vector_length(phi), pt.get_vector_length(psi)
    lag, lead = pt.concatenate([[1.0], -phi]), pt.concatenate([[1.0], -psi])[::-1]
    a = pt.zeros(r + s + 1)
    for i in range(r + 1):
        a = pt.inc_subtensor(a[i : i + s + 1], lag[i] * lead)

    def step(
        f: Tensor, started: Tensor, mu: Tensor, gaps: Tensor, a: Tensor, beta: Tensor, delta: Tensor
    ) -> tuple[Tensor, ...]:
        # One gap more than needed is kept: scan mistakes a state of length one for a scalar.
        gaps = pt.concatenate([[f - mu], gaps[:-1]])
        shock = started * (a * gaps[:-1]).sum()
        return delta + mu + beta * shock, gaps, shock

    level, beta, delta = (pt.as_tensor(x).astype("float64") for x in (level, beta, delta))
    trend, _, shocks = pytensor.scan(
        step,
        sequences=[f, pt.arange(f.shape[0]) >= r + s],
        outputs_info=[level, pt.zeros(r + s + 2), None],
        non_sequences=[a, beta, delta],
        return_updates=False,
    )
    return shocks[r + s :], pt.concatenate([level[None], trend])
