"""Scores of probabilistic forecasts, and the test that compares two forecasters."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, stats

from pmodels.core.errors import InputError, check_count
from pmodels.core.hypotheses.result import SIZES, TestResult
from qml.bartlett import bartlett_sum

_DATES_PER_OVERLAP = 4  # the fewest that leave the variance two degrees of freedom
_NORMAL = (
    "With lags= the p-value is from the normal law, and is too small unless there are many origins "
    "for each lag. Leave it out for a test that holds its size."
)


def crps(paths: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """E|X - y| - E|X - X'| / 2 over the first axis of `paths`, without small-sample bias."""
    n = len(paths)
    weights = (2 * np.arange(1, n + 1) - n - 1) / (n * (n - 1))
    errors = np.sort(paths, axis=0) - observed
    return np.abs(errors).mean(axis=0) - np.tensordot(weights, errors, 1)


def diebold_mariano(
    loss_a: ArrayLike, loss_b: ArrayLike, *, lags: int | None = None, overlap: int = 1
) -> TestResult:
    """Test that two forecasters have the same expected loss. The statistic is negative if a wins.

        t = sqrt(n) mean(d) / sqrt(mean of c(1)^2, ..., c(B)^2),        d = a - b

    c is the cosine transform of d. t is referred to Student's law with B degrees of freedom, which
    allows for the variance's own error (Coroneo and Iacone 2020). The p-value is two-sided. Dates
    on which either loss is missing are left out.

    Parameters
    ----------
    lags
        Take Bartlett weights on that many lags instead, and the normal law.
    overlap
        How many consecutive forecasts share a shock.
    """
    differences = np.asarray(loss_a, dtype=float) - np.asarray(loss_b, dtype=float)
    differences = differences[~np.isnan(differences)]
    if (n := len(differences)) < 3 or not np.isfinite(differences).all():
        raise InputError("The Diebold-Mariano test needs three or more pairs of finite losses.")
    if np.ptp(differences) == 0:
        raise InputError("The two losses differ by a constant, so the test has no variance.")
    if overlap > 1 and n < _DATES_PER_OVERLAP * overlap:
        raise InputError(
            f"At this horizon {overlap} forecasts in a row overlap, so the Diebold-Mariano test "
            f"needs {_DATES_PER_OVERLAP * overlap} origins or more; there are {n}. Start the "
            "backtest earlier, or test a shorter horizon."
        )
    centred = differences - differences.mean()
    if lags is None:
        count = _cosines(centred, overlap)
        variance = n * np.mean(fft.dct(centred, norm="ortho")[1 : count + 1] ** 2)
        law, note = stats.t(count), f"The p-value is from Student's t({count})."
        note += " So little information is a weak basis for either verdict." * (count <= 2)
    else:
        variance = bartlett_sum(centred[:, None], check_count("lags", lags)).item()
        law, note = stats.norm(), _NORMAL
    statistic = float(differences.sum() / np.sqrt(variance))
    winner = "first" if statistic < 0 else "second"
    return TestResult(
        name="Diebold-Mariano test",
        null="the two forecasts have the same expected loss",
        statistic=statistic,
        pvalue=float(2 * law.sf(abs(statistic))),
        critical_values={key: float(law.isf(size / 2)) for key, size in SIZES.items()},
        nobs=n,
        distribution=law,
        two_sided=True,
        notes=(
            f"The {winner} has the lower mean loss, by {abs(differences.mean()):.4g}. The critical "
            "values are for the statistic's size, of either sign.",
            note,
        ),
    )


def _cosines(centred: np.ndarray, overlap: int) -> int:
    """B = 0.4 n^(2/3) (Lazarus, Lewis, Stock and Watson 2018), or fewer where d has a long memory.

    The spectrum must be nearly flat up to the last cosine. An overlap bends it, and so does any
    other persistence, which is measured by how far d's autocorrelation outlasts the overlap.
    """
    n = len(centred)
    products = fft.irfft(np.abs(fft.rfft(centred, 2 * n)) ** 2)[:n]
    memory = max(int(np.argmax(products <= 0)) - (overlap - 1), 1)
    return max(int(min(0.4 * n ** (2 / 3), n / (2 * overlap), n / (6 * memory))), 1)
