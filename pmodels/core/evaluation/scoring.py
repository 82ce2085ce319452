"""Scores of probabilistic forecasts, and the test that compares two forecasters."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from pmodels.core.errors import InputError, check_count
from pmodels.core.hypotheses.result import TestResult
from qml.bartlett import bartlett_sum


def crps(paths: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """E|X - y| - E|X - X'| / 2 over the first axis of `paths`, without small-sample bias."""
    n = len(paths)
    weights = (2 * np.arange(1, n + 1) - n - 1) / (n * (n - 1))
    errors = np.sort(paths, axis=0) - observed
    return np.abs(errors).mean(axis=0) - np.tensordot(weights, errors, 1)


def diebold_mariano(loss_a: ArrayLike, loss_b: ArrayLike, *, lags: int | None = None) -> TestResult:
    """Test that two forecasters have the same expected loss. The statistic is negative if a wins.

    The variance of the mean difference has Bartlett weights on `lags` lags, and the p-value is
    two-sided. Dates on which either loss is missing are left out.
    """
    differences = np.asarray(loss_a, dtype=float) - np.asarray(loss_b, dtype=float)
    differences = differences[~np.isnan(differences)]
    if len(differences) < 3 or not np.isfinite(differences).all():
        raise InputError("The Diebold-Mariano test needs three or more pairs of finite losses.")
    if np.ptp(differences) == 0:
        raise InputError("The two losses differ by a constant, so the test has no variance.")
    lags = None if lags is None else check_count("lags", lags)
    variance = bartlett_sum((differences - differences.mean())[:, None], lags).item()
    statistic = float(differences.sum() / np.sqrt(variance))
    winner = "first" if statistic < 0 else "second"
    return TestResult(
        name="Diebold-Mariano test",
        null="the two forecasts have the same expected loss",
        statistic=statistic,
        pvalue=float(2 * stats.norm.sf(abs(statistic))),
        critical_values={f"{s}%": float(stats.norm.isf(s / 200)) for s in (10, 5, 1)},
        nobs=len(differences),
        notes=(
            f"The {winner} has the lower mean loss, by {abs(differences.mean()):.4g}. The critical "
            "values are for the statistic's size, of either sign.",
        ),
    )
