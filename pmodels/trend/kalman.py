"""The Kalman filter of one random walk seen through several series: a scan, and an Op.

    y(t) = mu + beta x(t) + e(t),    x(t) = x(t-1) + eta(t),    Var e = Sigma,    Var eta = q

With a and d the mean and variance of x(t-1) given the past, the error v = y(t) - mu - beta a
has the covariance F = base + d beta beta', where base = Sigma + q beta beta'. The kernels invert
only `base`, which stays regular as Sigma nears singularity, and only when the gaps change.
"""

import math

import numpy as np
import pytensor.tensor as pt

from pmodels.core.numerics.ops import Engine, KernelOp, kernel, scan_by
from pmodels.trend.density import masked_precision, whitening
from qml.types import Tensor

DIFFUSE = 1e6
"""The first d, in units of q."""


def kalman_by_scan(
    y: Tensor,
    start: Tensor,
    mu: Tensor,
    beta: Tensor,
    base: Tensor,
    q: Tensor,
    engine: Engine,
    has_gaps: bool,
) -> list[Tensor]:
    """For each date: its log density, and the mean and variance of x(t) given the dates so far."""
    k = base.type.shape[0]

    def step(y: Tensor, a: Tensor, d: Tensor) -> list[Tensor]:
        seen = ~pt.isnan(y) if has_gaps else pt.ones(k, dtype="bool")
        whiten, constant = whitening(base, seen)
        loading, centred = whiten(beta), whiten(pt.switch(seen, y, 0) - mu)
        s, v = (loading**2).sum(), centred - a * loading
        b, g = (loading * centred).sum() - a * s, 1 + d * s
        term = constant - (pt.log(g) + (v**2).sum() - d * b**2 / g) / 2
        return [term, a + (d + q) / g * b, (d + q) / g * (1 - q * s)]

    return scan_by(engine, step, [pt.specify_shape(y, (None, k))], [None, start, DIFFUSE * q])


@kernel
def _prepare(
    base: np.ndarray, beta: np.ndarray, kept: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float, float]:
    """For one pattern of gaps: base^-1, h = base^-1 beta, s = beta' h, and the log constant."""
    precision, log_det, count = masked_precision(base, kept)
    h, s = np.zeros(len(beta)), 0.0
    for i in range(len(beta)):
        for j in range(len(beta)):
            h[i] += precision[i, j] * beta[j]
        s += beta[i] * h[i]
    return precision, h, s, log_det + count * math.log(2 * math.pi)


@kernel
def kalman_forward(
    y: np.ndarray,
    runs: np.ndarray,
    start: float,
    mu: np.ndarray,
    beta: np.ndarray,
    base: np.ndarray,
    q: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As `kalman_by_scan`. `runs` cover every date, and mark the observed cells."""
    n, k = y.shape
    terms, means, variances, v = np.empty(n), np.empty(n), np.empty(n), np.empty(k)
    a, d = start, DIFFUSE * q
    for run in range(len(runs)):
        precision, h, s, constant = _prepare(base, beta, runs[run, 2:])
        for t in range(int(runs[run, 0]), int(runs[run, 1])):
            b, square, g = 0.0, 0.0, 1 + d * s
            for i in range(k):
                v[i] = y[t, i] - mu[i] - beta[i] * a if runs[run, 2 + i] else 0.0
                b += h[i] * v[i]
            for i in range(k):
                for j in range(k):
                    square += v[i] * precision[i, j] * v[j]
            terms[t] = -(constant + math.log(g) + square - d * b * b / g) / 2
            a, d = a + (d + q) / g * b, (d + q) / g * (1 - q * s)
            means[t], variances[t] = a, d
    return terms, means, variances


@kernel
def kalman_adjoint(
    y: np.ndarray,
    runs: np.ndarray,
    start: float,
    mu: np.ndarray,
    beta: np.ndarray,
    base: np.ndarray,
    q: float,
    terms: np.ndarray,
    means: np.ndarray,
    variances: np.ndarray,
    cotangent: np.ndarray,
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray, float]:
    """The gradient in each input from `start` to `q`, given a cotangent on the terms."""
    k = y.shape[1]
    d_mu, d_beta, d_base, v, w = (
        np.zeros(k),
        np.zeros(k),
        np.zeros((k, k)),
        np.empty(k),
        np.empty(k),
    )
    d_a = d_d = d_q = 0.0
    for run in range(len(runs) - 1, -1, -1):
        precision, h, s, _ = _prepare(base, beta, runs[run, 2:])
        total = d_s = 0.0
        for t in range(int(runs[run, 1]) - 1, int(runs[run, 0]) - 1, -1):
            a, d = (means[t - 1], variances[t - 1]) if t else (start, DIFFUSE * q)
            c, b, shrink = cotangent[t], 0.0, 1 / (1 + d * s)
            for i in range(k):
                v[i] = y[t, i] - mu[i] - beta[i] * a if runs[run, 2 + i] else 0.0
                b += h[i] * v[i]
            step = (d + q) * shrink
            d_step = d_a * b + d_d * (1 - q * s)
            d_b = c * d * b * shrink + d_a * step
            d_g = -(c * (1 + d * b * b * shrink) / 2 + d_step * step) * shrink
            d_s += d_g * d - d_d * step * q
            d_q += d_step * shrink - d_d * step * s
            d_d = (c * b * b / 2 + d_step) * shrink + d_g * s
            total += c
            for i in range(k):
                w[i] = 0.0
                for j in range(k):
                    w[i] += precision[i, j] * v[j]
            for i in range(k):
                d_v = d_b * h[i] - c * w[i]
                d_mu[i] -= d_v
                d_beta[i] += d_b * w[i] - d_v * a
                d_a -= d_v * beta[i]
                for j in range(k):
                    d_base[i, j] += (c / 2 * w[i] - d_b * h[i]) * w[j]
        for i in range(k):
            d_beta[i] += 2 * d_s * h[i]
            for j in range(k):
                d_base[i, j] -= total / 2 * precision[i, j] + d_s * h[i] * h[j]
    return d_a, d_mu, d_beta, d_base, d_q + DIFFUSE * d_d


KALMAN = KernelOp(
    kalman_forward, (2, 2, 0, 1, 1, 2, 0), (1, 1, 1), adjoint=kalman_adjoint, wrt=range(2, 7)
)


@kernel
def smooth(means: np.ndarray, variances: np.ndarray, q: float) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of x(t) given all dates (Rauch, Tung and Striebel)."""
    means, variances = means.copy(), variances.copy()
    for t in range(len(means) - 2, -1, -1):
        weight = variances[t] / (variances[t] + q)
        means[t] += weight * (means[t + 1] - means[t])
        variances[t] = weight * q + weight**2 * variances[t + 1]
    return means, variances
