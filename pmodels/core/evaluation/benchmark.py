"""The simple forecasters that a backtest sets beside a model. Each series is forecast alone.

random walk:  y(T+h) = y(T) + the sum of h past steps, centred and drawn with replacement
mean:         y(T+h) = a past value, drawn at random
"""

from typing import Literal

import numpy as np

from pmodels.core.numerics.statistics import autocorrelations

Benchmark = Literal["random_walk", "mean"]
DESCRIPTIONS: dict[Benchmark, str] = {
    "random_walk": "a random walk with resampled steps",
    "mean": "the historical mean, with resampled values",
}


def suitable_benchmark(past: np.ndarray) -> Benchmark:
    """The walk if the series' median autocorrelation is above 1/2, where it wins one step ahead."""
    seen = [x[~np.isnan(x)] for x in past.T]
    firsts = [autocorrelations(x, 1)[0] for x in seen if len(x) > 1 and np.ptp(x)]
    return "random_walk" if firsts and np.median(firsts) > 0.5 else "mean"


def benchmark_forecast(
    kind: Benchmark, past: np.ndarray, h: int, draws: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The exact means (step, series) and the paths (draw, step, series). NaN without data."""
    means, paths = np.full((h, past.shape[1]), np.nan), np.full((draws, h, past.shape[1]), np.nan)
    for i, y in enumerate(past.T):
        pool = y if kind == "mean" else np.diff(y)
        if not len(pool := pool[~np.isnan(pool)]):
            continue
        if kind == "mean":
            means[:, i], paths[..., i] = pool.mean(), rng.choice(pool, (draws, h))
            continue
        # A series that ends in a gap walks on from its last value.
        last = np.flatnonzero(~np.isnan(y))[-1]
        steps = rng.choice(pool - pool.mean(), (draws, len(y) - 1 - last + h))
        means[:, i], paths[..., i] = y[last], y[last] + steps.cumsum(axis=1)[:, -h:]
    return means, paths
