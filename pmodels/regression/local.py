"""The kernel estimator (20) and its robust errors (27) in Giraitis, Kapetanios and Li (2024).

The normal equations of all dates are solved at once, a stretch of the sample at a time, in
regressors made orthonormal over that stretch. The few dates at which this would lose digits are
solved again, one by one, from their weighted rows.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pmodels.regression.window import Window

_EMPTY = 1e-100  # a total weight below this is no data
_SINGULAR = 1e-13  # an eigenvalue below this share of the largest is zero
_DIGITS_LOST = 1e5  # beyond this growth of rounding error, a date is solved from its rows


@dataclass(frozen=True)
class LocalFit:
    """Estimates by date. They are NaN where the window cannot identify the coefficients."""

    coef: np.ndarray
    std_err: np.ndarray
    residuals: np.ndarray  # also where the coefficients are NaN, since the fitted value is unique
    weight: np.ndarray  # of the observed rows in each window, N(t) in (32)
    leverage: np.ndarray  # of each row on its own fitted value


def local_fit(y: np.ndarray, design: np.ndarray, window: Window) -> LocalFit:
    """Estimate beta(t) and its errors. A row with a missing value keeps its place in time."""
    stretches = list(_stretches(y, design, window))
    residuals = np.concatenate([stretch.residuals for stretch in stretches])
    squares = np.nan_to_num(residuals) ** 2
    return LocalFit(
        coef=np.concatenate([stretch.coef for stretch in stretches]),
        std_err=np.concatenate([stretch.std_err(squares) for stretch in stretches]),
        residuals=residuals,
        weight=np.concatenate([stretch.weight for stretch in stretches]),
        leverage=np.concatenate([stretch.leverage for stretch in stretches]),
    )


def residual_maker(
    y: np.ndarray, design: np.ndarray, window: Window
) -> Callable[[np.ndarray], np.ndarray]:
    """The map from any errors with y's gaps to their residuals. Each window is inverted once."""
    stretches = list(_stretches(y, design, window))
    return lambda noise: np.concatenate([stretch.residuals_of(noise) for stretch in stretches])


def held_out_errors(y: np.ndarray, design: np.ndarray, window: Window) -> np.ndarray:
    """Each row's error when it is left out of its own window; NaN if the rest cannot predict it."""
    errors = []
    for stretch in _stretches(y, design, window):
        slack = 1 - stretch.leverage
        errors.append(stretch.residuals / np.where(slack > 1e-6, slack, np.nan))
    return np.concatenate(errors)


def influence_at(
    date: int, observed: np.ndarray, design: np.ndarray, window: Window
) -> tuple[slice, np.ndarray]:
    """The rows in the window of a date that has an estimate, and the map from their y to it."""
    rows = window.around(slice(date, date + 1), len(design))
    root = np.sqrt(window.weights(date - np.arange(rows.start, rows.stop))) * observed[rows]
    weighted = root[:, None] * np.nan_to_num(design[rows])
    orthonormal, triangle = np.linalg.qr(weighted)
    return rows, np.linalg.solve(triangle, orthonormal.T * root)


def _stretches(y: np.ndarray, design: np.ndarray, window: Window) -> Iterator["_Stretch"]:
    length = max(int(200 * window.bandwidth), 8192)
    for start in range(0, len(y), length):
        yield _Stretch(y, design, window, slice(start, min(start + length, len(y))))


class _Stretch:
    """The fit at a range of dates."""

    def __init__(self, y: np.ndarray, design: np.ndarray, window: Window, dates: slice) -> None:
        self.window, self.rows = window, window.around(dates, len(y))
        self.dates = slice(dates.start - self.rows.start, dates.stop - self.rows.start)
        y, design = y[self.rows], design[self.rows]
        self.observed = ~(np.isnan(y) | np.isnan(design).any(axis=1))
        y, design = np.where(self.observed, y, 0.0), np.where(self.observed[:, None], design, 0.0)

        self.basis = _orthonormaliser(design)
        self.z = design @ self.basis
        self.overall = self.z.T @ y
        self.y = y - self.z @ self.overall  # a large level would cost digits

        width = self.z.shape[1]
        sums = window.sums(np.vstack([self.observed, self.z.T * self.y, self._products(1.0)]))
        sums = sums[:, self.dates]
        self.weight = sums[0]
        values, vectors = np.linalg.eigh(self._matrices(sums[1 + width :]))
        largest = np.maximum(values[:, -1:], self.weight[:, None] / len(y))
        kept = (values > _SINGULAR * largest) & (self.weight[:, None] > _EMPTY)
        reciprocal = np.divide(1, values, out=np.zeros_like(values), where=kept)
        # A pseudo-inverse: a singular window still has a residual, which its neighbours need.
        self.inverse = np.einsum("tik,tk,tjk->tij", vectors, reciprocal, vectors)
        self.local = np.einsum("tij,jt->ti", self.inverse, sums[1 : 1 + width])
        self.leverage = np.einsum(
            "ti,tij,tj->t", self.z[self.dates], self.inverse, self.z[self.dates]
        )

        self.identified = kept.all(axis=1) & (self._counts() > width)
        self.delicate = largest[:, 0] * reciprocal.max(axis=1) > _DIGITS_LOST
        for t in np.flatnonzero(self.delicate).tolist():
            rows, influence = self._influence(t, int(kept[t].sum()))
            self.local[t] = influence @ self.y[rows]
            own = self.dates.start + t
            self.leverage[t] = self.z[own] @ influence[:, own - rows.start]

    @cached_property
    def residuals(self) -> np.ndarray:
        errors = self.y[self.dates] - np.einsum("ti,ti->t", self.z[self.dates], self.local)
        return np.where(self.observed[self.dates], errors, np.nan)

    def residuals_of(self, noise: np.ndarray) -> np.ndarray:
        """The same for a whole sample of other errors, which have no level to cost digits."""
        noise = noise[self.rows]
        sums = self.window.sums(self.z.T * np.nan_to_num(noise))[:, self.dates]
        local = np.einsum("tij,jt->ti", self.inverse, sums)
        return noise[self.dates] - np.einsum("ti,ti->t", self.z[self.dates], local)

    @property
    def coef(self) -> np.ndarray:
        return np.where(
            self.identified[:, None], (self.overall + self.local) @ self.basis.T, np.nan
        )

    def std_err(self, squares: np.ndarray) -> np.ndarray:
        """The errors (27), given the whole sample's squared residuals."""
        squares = squares[self.rows]
        meat = self._matrices(self.window.sums(self._products(squares), power=2)[:, self.dates])
        bread = np.einsum("ki,tij->tkj", self.basis, self.inverse)
        variance = np.einsum("tki,tij,tkj->tk", bread, meat, bread)
        terms = np.einsum("tki,ti->tk", np.abs(bread), np.sqrt(np.einsum("tii->ti", meat).clip(0)))
        cancelled = (terms**2 > _DIGITS_LOST * variance).any(axis=1)
        for t in np.flatnonzero(self.identified & (self.delicate | cancelled)).tolist():
            rows, influence = self._influence(t, len(self.basis))
            variance[t] = (self.basis @ influence) ** 2 @ squares[rows]
        return np.sqrt(np.where(self.identified[:, None], variance, np.nan))

    def _products(self, scale: np.ndarray | float) -> np.ndarray:
        """The lower triangle of scale(j) z(j) z(j)', one row for each entry."""
        first, second = np.tril_indices(self.z.shape[1])
        return self.z.T[first] * self.z.T[second] * scale

    def _matrices(self, triangles: np.ndarray) -> np.ndarray:
        width = self.z.shape[1]
        first, second = np.tril_indices(width)
        matrices = np.empty((triangles.shape[1], width, width))
        matrices[:, first, second] = matrices[:, second, first] = triangles.T
        return matrices

    def _counts(self) -> np.ndarray:
        """How many observed rows have weight at each date."""
        seen = np.concatenate([[0], self.observed.cumsum()])
        t = np.arange(self.dates.start, self.dates.stop)
        ahead, behind = (min(k, len(seen)) for k in (self.window.ahead, self.window.behind))
        return seen.take(t + ahead + 1, mode="clip") - seen.take(t - behind, mode="clip")

    def _influence(self, t: int, rank: int) -> tuple[slice, np.ndarray]:
        """The rows in the window of one date, and the matrix that maps their y to its estimate."""
        own = self.dates.start + t
        rows = self.window.around(slice(own, own + 1), len(self.y))
        root = np.sqrt(self.window.weights(own - np.arange(rows.start, rows.stop)))
        root *= self.observed[rows]
        left, values, right = np.linalg.svd(root[:, None] * self.z[rows], full_matrices=False)
        return rows, (right[:rank].T / values[:rank]) @ (left[:, :rank].T * root)


def _orthonormaliser(design: np.ndarray) -> np.ndarray:
    """W such that design @ W is orthonormal, but for zero columns where it lacks rank."""
    norms = np.linalg.norm(design, axis=0)
    norms[norms == 0] = 1.0
    _, values, right = np.linalg.svd(np.linalg.qr(design / norms, mode="r"))
    values = np.pad(values, (0, len(norms) - len(values)))
    reciprocal = np.divide(1, values, out=np.zeros_like(values), where=values > 1e-13)
    return right.T * reciprocal / norms[:, None]
