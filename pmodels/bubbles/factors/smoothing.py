"""Forecasts of many idiosyncratic parts at once, by exponential smoothing."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from pmodels.core.numerics.volatility import Garch

_CLEAR_DRIFT = 2.0  # standard errors
_SHOCKS, _DECAYS = (0.0, 0.03, 0.06, 0.1, 0.15, 0.22, 0.3), (0.7, 0.9, 0.97, 0.995)
_CLEAR_CLUSTERING = 3.0  # in log-likelihood


def smoothing_forecast(
    parts: np.ndarray, steps: int, draws: int, rng: np.random.Generator
) -> np.ndarray:
    """Paths (draw, step, series) of idiosyncratic parts that have no model of their own.

    Each follows v(t) = m(t) + e(t), m(t+1) = d + m(t) + alpha e(t), which spans white noise
    (alpha = 0) and the random walk (alpha = 1). alpha is fitted by least squares on a grid. The
    drift d is zero unless it is significant, and each path then draws its own. The scale of
    e follows a GARCH in absolute values. Whole dates of scaled errors are resampled, which keeps
    their tails and their correlation across series.
    """
    times = np.arange(1 - len(parts), 1)[:, None]
    drift, drift_error, last_seen = _drift(parts, times)
    alpha, errors, last_level = _fit(parts - drift * times)

    unit = np.maximum(np.nanmean(np.abs(errors), axis=0), np.finfo(float).tiny)
    garch, scales = _clustering(np.abs(errors) / unit)
    errors = errors / scales[:-1]
    errors -= np.nanmean(errors, axis=0)

    dates, scale = rng.integers(len(errors), size=(draws, steps)), scales[-1]
    paths, level = errors[dates], np.tile(last_level, (draws, 1))
    for i in np.flatnonzero(np.isnan(errors).any(axis=0)):
        seen, gaps = errors[~np.isnan(errors[:, i]), i], np.isnan(paths[..., i])
        paths[gaps, i] = rng.choice(seen, gaps.sum())
        # A series that stopped early has drifted, unobserved, ever since.
        level[:, i] += alpha[i] * scale[i] * rng.choice(seen, (draws, -last_seen[i])).sum(axis=1)
    surprise = drift_error * rng.standard_normal(level.shape)
    for step in range(steps):
        line = drift * (step + 1) + surprise * (step + 1 - last_seen)
        error = scale * paths[:, step]
        paths[:, step], level = line + level + error, level + alpha * error
        scale = np.minimum(garch.step(scale, np.abs(error) / unit), 2 * scales.max(axis=0))
    return paths


def _clustering(sizes: np.ndarray) -> tuple[Garch, np.ndarray]:
    """Each series' recursion for the scale, and its path to the date after the last.

    `sizes` are absolute errors with mean one. The recursion is chosen on a grid by the Laplace
    likelihood, which a few huge errors do not rule, and is constant unless it is clearly better.
    """
    shock, decay = (x.reshape(-1, 1) for x in np.meshgrid(_SHOCKS, _DECAYS))
    scales = _scales(Garch(shock, decay), sizes)
    loss = sum(np.nan_to_num(np.log(g) + x / g) for x, g in zip(sizes, scales, strict=False))
    best = np.argmin(loss + _CLEAR_CLUSTERING * (shock > 0), axis=0)
    garch = Garch(shock[best, 0], decay[best, 0])
    return garch, np.array(list(_scales(garch, sizes)))


def _scales(garch: Garch, sizes: np.ndarray) -> Iterator[np.ndarray]:
    yield (scale := np.ones(sizes.shape[1]) + 0 * garch.shock)
    for size, is_seen in zip(np.nan_to_num(sizes), ~np.isnan(sizes), strict=True):
        yield (scale := garch.step(scale, size, is_seen))


def _drift(parts: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean change and its error, both zero if it is insignificant; and the last time seen."""
    seen, columns = ~np.isnan(parts), np.arange(parts.shape[1])
    first, last = seen.argmax(axis=0), len(parts) - 1 - seen[::-1].argmax(axis=0)
    count = last - first
    drift = (parts[last, columns] - parts[first, columns]) / count
    alpha, errors, _ = _fit(parts - drift * times)
    # The changes, e(t) - (1 - alpha) e(t-1), have a sum of this variance.
    variance = np.nanvar(errors, axis=0) * (1 + (count - 1) * alpha**2 + (1 - alpha) ** 2)
    error = np.sqrt(variance) / count
    is_clear = np.abs(drift) > _CLEAR_DRIFT * error
    return drift * is_clear, error * is_clear, times[last, 0]


def _fit(parts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """alpha, the centred errors and the last level."""
    grid = np.linspace(0, 1.5, 31)[:, None]
    squares = sum(np.nan_to_num(error) ** 2 for error, _ in _smooth(parts, grid))
    alpha = grid[np.argmin(squares, axis=0), 0]
    errors, levels = map(np.array, zip(*_smooth(parts, alpha), strict=True))
    return alpha, errors - np.nanmean(errors, axis=0), levels[-1]


def _smooth(parts: np.ndarray, alpha: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each date's error and the level after it. After a gap the error spans it, and is withheld."""
    first = parts[np.argmax(~np.isnan(parts), axis=0), np.arange(parts.shape[1])]
    memory = np.minimum(alpha, 1.0)
    level = memory * first + (1 - memory) * np.nanmean(parts, axis=0)
    for before, now in pairwise(parts):
        error, resumed = now - level, np.isnan(before)
        level = level + np.where(resumed, memory, alpha) * np.nan_to_num(error)
        yield np.where(resumed, np.nan, error), level
