"""The local power of the CUSUM-of-squares test."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pmodels.core.errors import InputError, check_count
from qml.familiar import familiar
from qml.types import Seed

_STEPS = 500
_BATCH = 1000
# A Brownian maximum over m steps falls short of the supremum by -zeta(1/2) / sqrt(2 pi m).
_GRID_SHORTFALL = 0.5826 / _STEPS**0.5


@familiar
def cusq_local_power(
    drift: ArrayLike,
    *,
    fitted: Callable[[np.ndarray], np.ndarray] = np.positive,
    omitted: Callable[[np.ndarray], np.ndarray] = np.square,
    correlation: float = 1.0,
    phi: float = 2**0.5,
    size: float = 0.05,
    draws: int = 10_000,
    seed: Seed = None,
) -> pd.Series:
    """Simulate how often the CUSUM-of-squares test detects an omitted term, in a large sample.

    The fitted model is y = theta g(x) + e, and the data have the further term
    lambda h(z) / (n^(1/4) h(sqrt n)), where x and z are random walks with unit steps. Then, by
    Berenguer-Rico and Nielsen (2018), the statistic CUSQ has the limit

        CUSQ -> sup_u |B(u) + lambda^2 (L(u) - u L(1)) / phi|,

    where B is a standard Brownian bridge, taken as independent of the regressors, and L(u)
    integrates the squared residual of h(W_z) on g(W_x) up to u.

    Parameters
    ----------
    drift
        One or more values of lambda, the size of the omitted term.
    fitted, omitted
        The homogeneous functions g and h, on arrays. By default a line is fitted to a parabola.
    correlation
        Between the steps of x and z. At 1 the error is one of functional form: z is x.
    phi
        The standard deviation of e^2. The default is that of standard normal errors.
    size, draws
        The test's size, and the number of simulated paths.
    seed
        Makes the simulation repeatable.

    Returns
    -------
    Series
        The probability of rejection, indexed by lambda.
    """
    from scipy import stats

    drifts = np.atleast_1d(np.asarray(drift, dtype=float))
    if drifts.ndim != 1 or not np.isfinite(drifts).all():
        raise InputError(f"drift must be a finite number or a list of them; got {drift!r}.")
    if not -1 <= correlation <= 1:
        raise InputError(f"correlation must lie between -1 and 1; got {correlation!r}.")
    if not phi > 0:
        raise InputError(f"phi must be positive; got {phi!r}.")
    if not 0 < size < 1:
        raise InputError(f"size must lie between 0 and 1, such as 0.05; got {size!r}.")
    draws = check_count("draws", draws, 1)

    rng = np.random.default_rng(seed)
    critical = stats.kstwobign.isf(size) - _GRID_SHORTFALL
    rejections = np.zeros(len(drifts))
    for done in range(0, draws, _BATCH):
        steps = rng.normal(scale=_STEPS**-0.5, size=(3, min(_BATCH, draws - done), _STEPS))
        x, other = steps[1:].cumsum(axis=-1)
        g, h = fitted(x), omitted(correlation * x + (1 - correlation**2) ** 0.5 * other)
        if not (np.isfinite(g).all() and np.isfinite(h).all()):
            raise InputError("fitted and omitted must be finite on the whole line. Use abs(x).")
        slope = (g * h).sum(axis=1, keepdims=True) / (g * g).sum(axis=1, keepdims=True)
        noise, signal = _bridge(steps[0]), _bridge((h - slope * g) ** 2 / _STEPS) / phi
        for i, value in enumerate(drifts):
            rejections[i] += np.sum(np.abs(noise + value**2 * signal).max(axis=1) > critical)
    return pd.Series(rejections / draws, index=pd.Index(drifts, name="lambda"), name="power")


def _bridge(steps: np.ndarray) -> np.ndarray:
    return (steps - steps.mean(axis=1, keepdims=True)).cumsum(axis=1)
