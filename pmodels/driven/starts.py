"""Starts for a model of which nothing is known but its priors and its data."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from pmodels.core.spec.parameters import Parameter, Values
from pmodels.core.spec.priors import quantile, support

_DRAWS = 12


def from_priors(blocks: Sequence[Parameter]) -> Iterator[Values]:
    """The priors' medians, and then points that spread over the middle 90% of each prior."""
    rng, columns = np.random.default_rng(0), {}
    for block in blocks:
        spread = 0.05 + 0.9 * (rng.random((_DRAWS, *block.shape)).argsort(axis=0) + 0.5) / _DRAWS
        columns[block.name] = quantile(block.prior, np.insert(spread, 0, 0.5, axis=0))
    return ({name: column[i] for name, column in columns.items()} for i in range(1 + _DRAWS))


def from_data(blocks: Sequence[Parameter], start: Values, y: np.ndarray) -> Iterator[Values]:
    """`start` with real parameters at the data's level, and positive ones at their scale."""
    mean, sd = y.mean(), y.std(axis=0).mean()
    for level in (0.0, mean):
        for scale in (sd, sd**2 / 20):
            yield {b.name: _placed(b, start[b.name], level, scale) for b in blocks}


def best_of(
    starts: Sequence[Values], height: Callable[[Values], float], count: int
) -> list[Values]:
    """The `count` highest."""
    heights = np.nan_to_num([height(values) for values in starts], nan=-np.inf, posinf=-np.inf)
    return [starts[i] for i in np.argsort(-heights, kind="stable")[:count]]


def _placed(block: Parameter, value: np.ndarray, level: float, scale: float) -> np.ndarray:
    lower, upper = support(block.prior)
    is_real, is_positive = np.isinf(lower) & np.isinf(upper), np.equal(lower, 0) & np.isinf(upper)
    return np.where(is_real, level, np.where(is_positive & (scale > 0), scale, value))
