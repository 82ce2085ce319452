"""Forecasts of many idiosyncratic parts at once, by exponential smoothing."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np


def smoothing_forecast(
    parts: np.ndarray, steps: int, draws: int, rng: np.random.Generator
) -> np.ndarray:
    """Paths (draw, step, series) of idiosyncratic parts that have no model of their own.

    Each follows v(t) = m(t) + e(t), m(t+1) = m(t) + alpha e(t), which spans white noise
    (alpha = 0) and the random walk (alpha = 1). alpha is fitted by least squares on a grid. Whole
    dates of errors are resampled, which keeps their tails and their correlation across series.
    """
    grid = np.linspace(0, 1.5, 31)[:, None]
    squares = sum(np.nan_to_num(error) ** 2 for error, _ in _smooth(parts, grid))
    alpha = grid[np.argmin(squares, axis=0), 0]
    errors, levels = map(np.array, zip(*_smooth(parts, alpha), strict=True))
    errors -= np.nanmean(errors, axis=0)

    dates = rng.integers(len(errors), size=(draws, steps))
    paths, level = errors[dates], np.tile(levels[-1], (draws, 1))
    for i in np.flatnonzero(np.isnan(errors).any(axis=0)):
        seen, gaps = errors[~np.isnan(errors[:, i]), i], np.isnan(paths[..., i])
        paths[gaps, i] = rng.choice(seen, gaps.sum())
        # A series that stopped early has drifted, unobserved, ever since.
        unseen = np.argmax(~np.isnan(parts[::-1, i]))
        level[:, i] += alpha[i] * rng.choice(seen, (draws, unseen)).sum(axis=1)
    for step in range(steps):
        paths[:, step], level = level + paths[:, step], level + alpha * paths[:, step]
    return paths


def _smooth(parts: np.ndarray, alpha: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each date's error and the level after it. After a gap the error spans it, and is withheld."""
    first = parts[np.argmax(~np.isnan(parts), axis=0), np.arange(parts.shape[1])]
    memory = np.minimum(alpha, 1.0)
    level = memory * first + (1 - memory) * np.nanmean(parts, axis=0)
    for before, now in pairwise(parts):
        error, resumed = now - level, np.isnan(before)
        level = level + np.where(resumed, memory, alpha) * np.nan_to_num(error)
        yield np.where(resumed, np.nan, error), level
