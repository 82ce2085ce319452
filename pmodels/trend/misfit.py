"""Measures of dynamics that a fit has missed. All allow for changing volatility."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from pmodels.core.numerics.one_step import OneStep
from qml.bartlett import bartlett_sum

SHOWN_DRIFT = 3.0
"""A series whose `mean_step` is larger shows a drift."""
_LAGS = 3
_LONGEST_HORIZON = 200


class Predictability(NamedTuple):
    """The share of the residuals' variance that their lags explain beyond chance, and a p-value."""

    share: float
    pvalue: float


class VarianceRatio(NamedTuple):
    """Var(f(t + q) - f(t)) / (q Var(f(t + 1) - f(t))), and its log in standard errors."""

    horizon: int
    ratio: float
    z: float


def predictability(step: OneStep) -> Predictability:
    """A portmanteau test on whitened residuals w, within series and across them.

    It sums (sum of w(t)[i] w(t - l)[j])^2 / sum of (w(t)[i] w(t - l)[j])^2 over i, j and l.
    """
    assert step.correlation is not None
    z = step.standardized
    n = np.isfinite(z).all(axis=1).sum()
    white = np.linalg.solve(np.linalg.cholesky(step.correlation), (z - np.nanmean(z, axis=0)).T)
    white = np.nan_to_num(white)
    squares = white**2
    sums, variances = (
        np.array([x[:, lag:] @ x[:, :-lag].T for lag in range(1, _LAGS + 1)])
        for x in (white, squares)
    )
    statistic = (sums**2 / np.where(variances > 0, variances, np.inf)).sum()
    share = (statistic - sums.size) / (n * len(white))
    return Predictability(float(share), float(chdtrc(sums.size, statistic)))


def variance_ratio(trend: np.ndarray) -> VarianceRatio:
    """Of one trend over a fortieth of its length, with the errors of Lo and MacKinlay (1988)."""
    steps = np.diff(trend) - np.diff(trend).mean()
    horizon = int(np.clip(len(steps) // 40, 4, _LONGEST_HORIZON))
    if len(steps) <= horizon or not steps.any():
        return VarianceRatio(horizon, 1.0, 0.0)
    steps /= np.linalg.norm(steps)
    lags, squares = np.arange(1, horizon), steps**2
    weights = 2 * (1 - lags / horizon)
    ratio = 1 + weights @ [steps[lag:] @ steps[:-lag] for lag in lags]
    variance = weights**2 @ [squares[lag:] @ squares[:-lag] for lag in lags]
    return VarianceRatio(horizon, float(ratio), float(np.log(ratio) / np.sqrt(variance)))


def mean_step(paths: np.ndarray) -> np.ndarray:
    """The size of each column's mean change, in standard errors that allow for autocorrelation."""
    steps = np.diff(paths, axis=0)
    errors = np.sqrt(np.diag(bartlett_sum(steps - steps.mean(axis=0))))
    return np.abs(steps.sum(axis=0)) / np.where(errors > 0, errors, np.inf)
