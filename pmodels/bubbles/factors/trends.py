"""Whether a factor has a stochastic trend of its own.

An estimated factor also holds an average of the series' own parts. If those wander then so does
it, a little, whatever the true factor does. A trend has to exceed that leak.
"""

import numpy as np

from pmodels.bubbles.estimation.search import NO_TREND, find_optima
from pmodels.bubbles.factors.counting import long_run_root
from pmodels.bubbles.process.sample import Sample
from pmodels.core.numerics.unit_root import dickey_fuller, unit_root_pvalue

_WAVES = 8
_MEAN_MARGIN, _SINGLE_MARGIN = 2.2, 9.0  # the waves' squares, over what the leak gives
_NEGLIGIBLE, _CLEAR = 0.005, 0.15  # long-run variances, over that of the factor's changes
_ORDERS = (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)


def has_trend(factor: np.ndarray, own: np.ndarray, weights: np.ndarray) -> bool:
    """`weights` make the factor of the series, whose `own` parts are in the same units.

    It has none if its slowest waves are no larger than the leak allows. A persistent stationary
    factor fails that, so it may instead reject a unit root and fit a MAR as well as a MARST.
    """
    changes, own_changes = np.diff(factor), np.diff(own, axis=0)
    leak = weights**2 @ np.square(long_run_root(own_changes)).sum(axis=0)
    n = len(changes)
    waves = np.sin(np.pi * np.outer(np.arange(1, _WAVES + 1), np.arange(1, n + 1) / (n + 1)))
    slow, expected = 2 * (waves @ changes) ** 2 / n, leak + _NEGLIGIBLE * changes.var()
    # A drift shows in the slowest wave alone.
    is_level = slow[0] < _SINGLE_MARGIN * expected
    if is_level and slow.mean() < min(_MEAN_MARGIN * expected, _CLEAR * changes.var()):
        return False
    return may_have_unit_root(factor) or _aic(factor, trend=True) < _aic(factor, trend=False)


def may_have_unit_root(factor: np.ndarray) -> bool:
    """Whether a Dickey-Fuller test fails to reject at 1%."""
    statistic, _ = dickey_fuller(factor, min(12, len(factor) // 10), constant=True)
    return unit_root_pvalue(statistic) > 0.01


def _aic(factor: np.ndarray, *, trend: bool) -> float:
    """That of the best short order, up to a constant."""
    sample, values = Sample.of(factor), []
    for order in _ORDERS:
        best = find_optima(sample[2 - sum(order) :], *order, fixed={} if trend else NO_TREND)[0]
        values.append(2 * (sum(order) + 2 * trend - best.loglik))
    return min(values)
