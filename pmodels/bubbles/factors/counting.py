"""The number of common factors and of common trends, from the eigenvalues of a panel's changes."""

from collections.abc import Callable
from typing import Literal, get_args

import numpy as np

from qml.bartlett import bartlett_root

CountingRule = Literal["abc", "onatski", "bai-ng-1", "bai-ng-2", "bai-ng-3"]
METHODS = get_args(CountingRule)
_MULTIPLIERS = np.arange(1, 1501) * 0.002


def largest_count(dates: int, series: int) -> int:
    """The most factors that the criteria can weigh: Onatski's needs five more eigenvalues."""
    return min(dates - 1, series) - 5


def factor_counts(changes: np.ndarray, most: int) -> dict[str, int | None]:
    """The count by each of `METHODS`. That of "abc" is None if no interval is stable."""
    dates, n = changes.shape
    root = changes / np.sqrt(dates)
    spectrum = eigenvalues(root)
    fit, smaller = _log_residual_variance(spectrum, most), min(dates, n)
    share = (n + dates) / (n * dates)

    def first_penalty(size: int) -> float:
        return (size + dates) / (size * dates) * np.log(size * dates / (size + dates))

    penalties = first_penalty(n), share * np.log(smaller), np.log(smaller) / smaller
    bai_ng = [int(np.argmin(fit + np.arange(most + 1) * penalty)) for penalty in penalties]
    counts = [_stable_count(root, first_penalty, most), _onatski(spectrum, most), *bai_ng]
    return dict(zip(METHODS, counts, strict=True))


def robust_counts(changes: np.ndarray, most: int) -> dict[str, int | None]:
    """`factor_counts`, or the counts after evening out the series' noise if those are lower.

    The criteria assume noise of one size. Where it differs, the noisiest series pass for factors.
    """
    plain, even = (factor_counts(x, most) for x in (changes, changes / _noise(changes, most)))
    counts = {name: [x[name] for x in (plain, even)] for name in METHODS}
    return {k: min((x for x in both if x is not None), default=None) for k, both in counts.items()}


def _noise(changes: np.ndarray, most: int) -> np.ndarray:
    """Each series' sd about its regression on `most` components, from which it is left out."""
    standard = changes / changes.std(axis=0)
    axes = np.linalg.svd(standard, full_matrices=False)[2][:most].T
    scores, dates = standard @ axes, len(standard)
    moments = standard.T @ scores
    overlap = moments[:, :, None] * axes[:, None]
    gram = scores.T @ scores - overlap - overlap.swapaxes(1, 2)
    gram += dates * axes[:, :, None] * axes[:, None]
    moments -= dates * axes
    explained = np.einsum("ij,ijk,ik->i", moments, np.linalg.pinv(gram, hermitian=True), moments)
    return changes.std(axis=0) * np.sqrt(np.maximum(1 - explained / dates, 1e-12))


def trend_count(changes: np.ndarray, most: int) -> int | None:
    """The number of common trends (Barigozzi, Lippi and Luciani 2021); None if none is stable."""
    dates = len(changes)
    window = int(np.sqrt(dates))

    def penalty(n: int) -> float:
        rate = np.sqrt(window / dates) + 1 / window**2 + 1 / n
        return rate * np.log(min(np.sqrt(dates / window), window**2, n))

    return _stable_count(long_run_root(changes), penalty, most)


def long_run_root(changes: np.ndarray) -> np.ndarray:
    """R such that R'R is the long-run covariance, with a Bartlett window of floor(sqrt T) lags."""
    return bartlett_root(changes, int(np.sqrt(len(changes)))) / np.sqrt(len(changes))


def eigenvalues(root: np.ndarray) -> np.ndarray:
    """The eigenvalues of R'R, largest first. With more series than dates, RR' gives them sooner."""
    rows, n = root.shape
    spectrum = np.linalg.eigvalsh(root.T @ root if n <= rows else root @ root.T)[::-1]
    return np.pad(np.maximum(spectrum, 0.0), (0, n - len(spectrum)))


def _log_residual_variance(spectrum: np.ndarray, most: int) -> np.ndarray:
    left = np.cumsum(spectrum[::-1])[::-1][: most + 1]
    return np.log(np.maximum(left, 1e-12 * left[0]) / len(spectrum))


def _stable_count(root: np.ndarray, penalty: Callable[[int], float], most: int) -> int | None:
    """Alessi, Barigozzi and Capasso (2010): raise the penalty until nested subpanels agree."""
    n = root.shape[1]
    # A fixed shuffle of a canonical order: the count must not depend on the order of the columns.
    order = np.argsort(np.abs(root).max(axis=0))[np.random.default_rng(0).permutation(n)]
    counts = []
    for size in np.unique(np.linspace(int(0.9 * n), n, 10).round().astype(int)):
        spectrum = eigenvalues(root[:, order[:size]])
        costs = np.outer(_MULTIPLIERS * penalty(size), np.arange(most + 1))
        counts.append(np.argmin(_log_residual_variance(spectrum, most) + costs, axis=1))
    agreed = np.where(np.ptp(counts, axis=0) == 0, counts[0], most)
    for run in np.split(np.arange(len(agreed)), np.flatnonzero(np.diff(agreed)) + 1):
        if agreed[run[0]] < most and np.ptp(_MULTIPLIERS[run]) > 0.05:
            return int(agreed[run[0]])
    return None


def _onatski(spectrum: np.ndarray, most: int) -> int:
    """Onatski (2010): the last gap that is wider than the edge of the noise spectrum allows."""
    count = most
    for _ in range(20):
        edge = np.arange(count, count + 5)
        slope = np.polyfit(edge ** (2 / 3), spectrum[edge], 1)[0]
        threshold = max(2 * abs(slope), 1e-10 * spectrum[0])
        wide = np.flatnonzero(-np.diff(spectrum[: most + 1]) >= threshold)
        count, previous = (int(wide[-1]) + 1 if len(wide) else 0), count
        if count == previous:
            break
    return count
