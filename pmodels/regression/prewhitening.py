"""Variances of weighted sums of autocorrelated errors, by way of their innovations.

If u(t) = phi(1) u(t-1) + ... + e(t), then the sum of z(t) u(t) is the sum of z*(t) e(t), where z*
is z filtered backwards by the same autoregression (West 1997). The terms z*(t) e(t) are close to
uncorrelated. Residuals are less persistent than errors, so phi is chosen such that simulated
errors, once fitted, leave residuals as persistent as the sample's.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import ndtri, stdtrit

from pmodels.regression.kernels import autoregress
from pmodels.regression.lags import largest_root

Fitting = Callable[[np.ndarray], np.ndarray]
"""Errors, with a sample in each row -> the residuals that the fit would leave."""

_LARGEST_ROOT = 0.999
_SIMULATED = 30_000  # values in all
_ROUNDS = 5
_MOST_LAGS = 13


@dataclass(frozen=True, eq=False)
class Whitening:
    """An autoregression for the errors behind `residuals`, which are NaN in the gaps.

    Attributes
    ----------
    root
        Times its transpose, the covariance of the estimate `phi`.
    shrinkage
        The variance of the residuals' innovations, over that of the errors'.
    """

    residuals: np.ndarray
    phi: np.ndarray
    root: np.ndarray
    shrinkage: float

    @classmethod
    def of(cls, residuals: np.ndarray, fitting: Fitting, least: int = 1) -> Self:
        """The order is that of BIC, from `least` up. The simulation is the same on every call."""
        n, gaps = len(residuals), np.isnan(residuals)
        if not (order := _order(residuals, least)):
            return cls(residuals, np.zeros(0), np.zeros((0, 0)), 1.0)
        rows = _complete(gaps, order)
        (target,), (inverse,), (variance,) = _autoregressions(residuals[None], rows, order)
        burn, copies = min(n, 500), int(np.clip(_SIMULATED // n, 1, 200))
        noise = np.random.default_rng(0).standard_normal((copies, burn + n))
        phi = _stationary(target)
        for _ in range(_ROUNDS):
            simulated = fitting(np.where(gaps, np.nan, _coloured(noise, phi)[:, burn:]))
            left = sliding_window_view(simulated, order + 1, axis=1)[:, rows] @ [*-phi[::-1], 1]
            shrinkage = np.mean(left**2) / np.mean(noise[:, burn + order :][:, rows] ** 2)
            found = _autoregressions(simulated, rows, order)[0].mean(axis=0)
            phi = _stationary(phi + target - found)
        sizes, axes = np.linalg.eigh(variance * inverse * (1 + 1 / copies))
        return cls(residuals, phi, axes * np.sqrt(sizes.clip(0)), float(shrinkage))

    @property
    def words(self) -> str:
        """For a summary."""
        return f"AR({len(self.phi)}), largest root {largest_root(self.phi):.3f}"

    def scores(self, design: np.ndarray, phi: np.ndarray | None = None) -> np.ndarray:
        """z*(t) e(t), for a `design` with zeros in the gaps."""
        filtered = _coloured(design.T[:, ::-1], self.phi if phi is None else phi)
        return filtered[:, ::-1].T * self._innovations[:, None]

    def doubt(self, design: np.ndarray, variance: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """What the error in phi adds to 1 / df, for each element of `variance(scores)`."""

        def logs(move: np.ndarray) -> np.ndarray:
            with np.errstate(divide="ignore"):
                return np.log(variance(self.scores(design, _stationary(self.phi + move))))

        with np.errstate(invalid="ignore"):
            slopes = np.nan_to_num([logs(move / 2) - logs(-move / 2) for move in self.root.T])
        return np.sum(slopes**2, axis=0) / 2

    @cached_property
    def _innovations(self) -> np.ndarray:
        """A gap is filled with its prediction, so its innovation is zero."""
        filled, seen = self.residuals, ~np.isnan(self.residuals)
        if not seen.all():
            phi = np.array(self.phi, ndmin=3)
            (filled,) = autoregress(np.zeros((1, len(seen))), phi, np.array(filled), seen)
        return np.convolve(filled, [1, *-self.phi])[: len(seen)] / self.shrinkage**0.5


def fitted_autocorrelations(residuals: np.ndarray) -> np.ndarray:
    """At lags 0 to n - 1, those of the residuals' autoregression, with the order of BIC."""
    phi, impulse = np.zeros(0), np.eye(1, len(residuals))
    if order := _order(residuals):
        rows = _complete(np.isnan(residuals), order)
        phi = _stationary(_autoregressions(residuals[None], rows, order)[0][0])
    return all_autocorrelations(_coloured(impulse, phi))[0]


def all_autocorrelations(rows: np.ndarray) -> np.ndarray:
    """Of each row about zero, at lags 0 to n - 1."""
    n = rows.shape[1]
    sums = np.fft.irfft(np.abs(np.fft.rfft(rows, 2 * n)) ** 2)[:, :n]
    return sums / sums[:, :1]


def student_factor(df: np.ndarray) -> np.ndarray:
    """By which a standard error with `df` degrees of freedom must grow for 1.96 of it to cover 95%.

    Imbens and Kolesar (2016) adjust their errors so.
    """
    return stdtrit(df, 0.975) / ndtri(0.975)


def _order(residuals: np.ndarray, least: int = 1) -> int:
    gaps, count = np.isnan(residuals), np.isfinite(residuals).sum()
    most = min(int(count**0.5), count // 5, _MOST_LAGS)
    while most and len(_complete(gaps, most)) < max(count / (1 + most), 4 * most):
        most -= 1
    if not most:
        return 0
    windows = sliding_window_view(residuals, most + 1)[_complete(gaps, most), ::-1]
    last = np.linalg.qr(np.roll(windows, -1, axis=1), mode="r")[:, -1]
    squares = np.cumsum(last[::-1] ** 2)[::-1][1:].clip(1e-300)
    n = len(windows)
    best = 1 + int(np.argmin(n * np.log(squares) + np.log(n) * np.arange(most)))
    return min(max(best, least), most)


def _complete(gaps: np.ndarray, order: int) -> np.ndarray:
    """The first rows of the runs of `order` + 1 dates that have no gap."""
    return np.flatnonzero(~sliding_window_view(gaps, order + 1).any(axis=1))


def _autoregressions(
    samples: np.ndarray, rows: np.ndarray, order: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Least squares in each row of `samples`: phi, (X'X)^-1 and the innovations' variance."""
    windows = sliding_window_view(samples, order + 1, axis=1)[:, rows, ::-1]
    moments = windows.swapaxes(1, 2) @ windows
    inverse = np.linalg.pinv(moments[:, 1:, 1:], hermitian=True)
    phi = np.einsum("bij,bj->bi", inverse, moments[:, 0, 1:])
    return phi, inverse, (moments[:, 0, 0] - (phi * moments[:, 0, 1:]).sum(axis=1)) / len(rows)


def _stationary(phi: np.ndarray) -> np.ndarray:
    shrink = _LARGEST_ROOT / max(largest_root(phi), _LARGEST_ROOT)
    return phi * shrink ** np.arange(1, len(phi) + 1)


def _coloured(rows: np.ndarray, phi: np.ndarray) -> np.ndarray:
    from scipy.signal import lfilter

    return lfilter([1], [1, *-phi], rows, axis=1)
