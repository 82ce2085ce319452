"""Least squares in a moving window, with robust errors (Giraitis, Kapetanios and Li 2024).

The normal equations of all dates are solved at once, a stretch of the sample at a time, in
regressors made orthonormal over that stretch. The few dates at which this would lose digits are
solved again, one by one, from their weighted rows.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from pmodels.regression.window import Window

_EMPTY = 1e-100  # a total weight below this is no data
_SINGULAR = 1e-13  # an eigenvalue below this share of the largest is zero
_DIGITS_LOST = 1e5  # beyond this growth of rounding error, a date is solved from its rows


class LocalFit:
    """Estimates by date. They are NaN where the window cannot identify the coefficients.

    A row with a missing value keeps its place in time. Dates from `span` on get the one-sided
    estimate, and the earlier ones do not see them.
    """

    def __init__(
        self, y: np.ndarray, design: np.ndarray, window: Window, span: int | None = None
    ) -> None:
        self.window, self.span = window, len(y) if span is None else span
        self.observed = ~(np.isnan(y) | np.isnan(design).any(axis=1))
        self.design = np.where(self.observed[:, None], design, 0.0)
        self._stretches = [
            *_stretches(y[:span], design[:span], window, 0),
            *_stretches(y, design, replace(window, one_sided=True), self.span),
        ]

    @cached_property
    def coef(self) -> np.ndarray:
        """S(t)^-1 times the sum of b(t, j) z(j) y(j), where S(t) sums b(t, j) z(j) z(j)'."""
        return np.concatenate([x.coef for x in self._stretches])

    @cached_property
    def residuals(self) -> np.ndarray:
        """They exist where the coefficients are NaN too, since the fitted value is unique."""
        return np.concatenate([x.residuals for x in self._stretches])

    @cached_property
    def weight(self) -> np.ndarray:
        """Of the observed rows in each window."""
        return np.concatenate([x.weight for x in self._stretches])

    @cached_property
    def leverage(self) -> np.ndarray:
        """Of each row on its own fitted value."""
        return np.concatenate([x.leverage for x in self._stretches])

    @cached_property
    def shrinkage(self) -> np.ndarray:
        """Each residual's variance, if the errors are uncorrelated and have unit variance."""
        fitted = np.concatenate([x.fitted_variance() for x in self._stretches])
        return 1 - 2 * self.leverage + fitted

    @cached_property
    def own_influence(self) -> np.ndarray:
        """The weight of each row's y in each coefficient at its own date, or else zero."""
        return np.concatenate([x.own_influence() for x in self._stretches])

    def variance(self, squares: np.ndarray) -> np.ndarray:
        """Of each coefficient, if the errors are uncorrelated and have these variances."""
        return np.concatenate([x.variance(squares) for x in self._stretches])

    def variance_from(self, scores: np.ndarray) -> np.ndarray:
        """The same, where uncorrelated `scores` take the place of z(t) u(t)."""
        return np.concatenate([x.variance_from(scores) for x in self._stretches])

    def moves(self, scores: np.ndarray, signs: np.ndarray) -> np.ndarray:
        """For each row of `signs`, the paths' error if the scores were multiplied by it."""
        return np.concatenate([x.moves(scores, signs) for x in self._stretches], axis=1)

    def residuals_of(self, noise: np.ndarray) -> np.ndarray:
        """What the fit would leave of each row of other errors, which have y's gaps."""
        return np.concatenate([x.residuals_of(noise) for x in self._stretches], axis=1)

    def sums(self, values: np.ndarray, power: int) -> np.ndarray:
        """Each column of `values`, summed over each date's window with its weights to `power`."""
        return np.concatenate([x.sums(values[x.rows].T, power).T for x in self._stretches])

    def moves_at(self, date: int, scores: np.ndarray) -> tuple[slice, np.ndarray]:
        """The rows in the window of a date with an estimate, and how far each score moves it."""
        is_added = date >= self.span
        window = replace(self.window, one_sided=True) if is_added else self.window
        rows = window.around(slice(date, date + 1), len(self.design) if is_added else self.span)
        weights = window.weights(date - np.arange(rows.start, rows.stop))[:, None]
        inverse = np.linalg.inv(np.linalg.qr(np.sqrt(weights) * self.design[rows], mode="r"))
        return rows, (weights * scores[rows]) @ inverse @ inverse.T


def held_out_errors(y: np.ndarray, design: np.ndarray, window: Window) -> np.ndarray:
    """Each row's error when it is left out of its own window; NaN if the rest cannot predict it."""
    errors = []
    for stretch in _stretches(y, design, window, 0):
        slack = 1 - stretch.leverage
        errors.append(stretch.residuals / np.where(slack > 1e-6, slack, np.nan))
    return np.concatenate(errors)


def _stretches(
    y: np.ndarray, design: np.ndarray, window: Window, first: int
) -> Iterator["_Stretch"]:
    length = max(int(200 * window.bandwidth), 8192)
    for start in range(first, len(y), length):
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
        sums = self.sums(np.vstack([self.observed, self.z.T * self.y, _products(self.z)]))
        self.weight = sums[0]
        values, vectors = np.linalg.eigh(self._matrices(sums[1 + width :]))
        largest = np.maximum(values[:, -1:], self.weight[:, None] / len(y))
        kept = (values > _SINGULAR * largest) & (self.weight[:, None] > _EMPTY)
        reciprocal = np.divide(1, values, out=np.zeros_like(values), where=kept)
        # A pseudo-inverse: a singular window still has a residual, which its neighbours need.
        self.inverse = np.einsum("tik,tk,tjk->tij", vectors, reciprocal, vectors)
        self.local = np.einsum("tij,jt->ti", self.inverse, sums[1 : 1 + width])
        self.leverage = np.einsum("ti,ti->t", self.z[self.dates], self._reach)

        self.ranks = kept.sum(axis=1)
        self.identified = kept.all(axis=1) & (self._counts() > width)
        self.delicate = largest[:, 0] * reciprocal.max(axis=1) > _DIGITS_LOST
        for t in np.flatnonzero(self.delicate).tolist():
            rows, influence = self._influence(t, int(self.ranks[t]))
            self.local[t] = influence @ self.y[rows]
            own = self.dates.start + t
            self.leverage[t] = self.z[own] @ influence[:, own - rows.start]

    @cached_property
    def residuals(self) -> np.ndarray:
        errors = self.y[self.dates] - np.einsum("ti,ti->t", self.z[self.dates], self.local)
        return np.where(self.observed[self.dates], errors, np.nan)

    def sums(self, values: np.ndarray, power: int = 1) -> np.ndarray:
        """Over each date's window, for series that cover the stretch's rows on their last axis."""
        sums = self.window.sums(values.reshape(-1, values.shape[-1]), power)[:, self.dates]
        return sums.reshape(*values.shape[:-1], -1)

    def residuals_of(self, noise: np.ndarray) -> np.ndarray:
        """The same for whole samples of other errors, which have no level to cost digits."""
        noise = noise[:, self.rows]
        sums = self.sums(self.z.T * np.nan_to_num(noise)[:, None])
        return noise[:, self.dates] - np.einsum("tj,bjt->bt", self._reach, sums)

    def moves(self, scores: np.ndarray, signs: np.ndarray) -> np.ndarray:
        sums = self.sums((scores[self.rows] @ self.basis).T * signs[:, None, self.rows])
        return (self._bread @ sums.T).transpose(2, 0, 1)

    def own_influence(self) -> np.ndarray:
        return self._reach @ self.basis.T * self.identified[:, None]

    def fitted_variance(self) -> np.ndarray:
        meat = self._matrices(self.sums(_products(self.z), 2))
        variance = np.einsum("ti,tij,tj->t", self._reach, meat, self._reach)
        for t in np.flatnonzero(self.delicate).tolist():
            influence = self._influence(t, int(self.ranks[t]))[1]
            variance[t] = np.sum((self.z[self.dates.start + t] @ influence) ** 2)
        return variance

    @property
    def coef(self) -> np.ndarray:
        return np.where(
            self.identified[:, None], (self.overall + self.local) @ self.basis.T, np.nan
        )

    def variance(self, squares: np.ndarray) -> np.ndarray:
        squares = squares[self.rows]
        variance, doubtful = self._sandwiches(_products(self.z) * squares)
        for t in doubtful:
            rows, influence = self._influence(t, len(self.basis))
            variance[t] = (self.basis @ influence) ** 2 @ squares[rows]
        return variance

    def variance_from(self, scores: np.ndarray) -> np.ndarray:
        scores = scores[self.rows] @ self.basis
        variance, doubtful = self._sandwiches(_products(scores))
        for t in doubtful:
            rows, weights = self._weights(t)
            variance[t] = weights**2 @ (scores[rows] @ self._bread[t].T) ** 2
        return variance

    def _sandwiches(self, products: np.ndarray) -> tuple[np.ndarray, list[int]]:
        """Their diagonals, and the dates at which those have lost digits."""
        meat, bread = self._matrices(self.sums(products, 2)), self._bread
        variance = np.einsum("tki,tki->tk", bread @ meat, bread)
        terms = np.einsum("tki,ti->tk", np.abs(bread), np.sqrt(np.einsum("tii->ti", meat).clip(0)))
        cancelled = (terms**2 > _DIGITS_LOST * variance).any(axis=1)
        doubtful = np.flatnonzero(self.identified & (self.delicate | cancelled)).tolist()
        return np.where(self.identified[:, None], variance, np.nan), doubtful

    @property
    def _bread(self) -> np.ndarray:
        return self.basis @ self.inverse

    @cached_property
    def _reach(self) -> np.ndarray:
        """S(t)^-1 z(t)."""
        return np.einsum("tij,tj->ti", self.inverse, self.z[self.dates])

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

    def _weights(self, t: int) -> tuple[slice, np.ndarray]:
        own = self.dates.start + t
        rows = self.window.around(slice(own, own + 1), len(self.y))
        return rows, self.window.weights(own - np.arange(rows.start, rows.stop))

    def _influence(self, t: int, rank: int) -> tuple[slice, np.ndarray]:
        """The rows in the window of one date, and the matrix that maps their y to its estimate."""
        rows, weights = self._weights(t)
        root = np.sqrt(weights) * self.observed[rows]
        left, values, right = np.linalg.svd(root[:, None] * self.z[rows], full_matrices=False)
        return rows, (right[:rank].T / values[:rank]) @ (left[:, :rank].T * root)


def _products(rows: np.ndarray) -> np.ndarray:
    """The lower triangle of each row's outer product, with a series for each entry."""
    first, second = np.tril_indices(rows.shape[1])
    return rows.T[first] * rows.T[second]


def _orthonormaliser(design: np.ndarray) -> np.ndarray:
    """W such that design @ W is orthonormal, but for zero columns where it lacks rank."""
    norms = np.linalg.norm(design, axis=0)
    norms[norms == 0] = 1.0
    _, values, right = np.linalg.svd(np.linalg.qr(design / norms, mode="r"))
    values = np.pad(values, (0, len(norms) - len(values)))
    reciprocal = np.divide(1, values, out=np.zeros_like(values), where=values > 1e-13)
    return right.T * reciprocal / norms[:, None]
