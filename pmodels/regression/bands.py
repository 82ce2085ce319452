"""The errors of a kernel fit's paths: pointwise, simultaneous, and against a constant.

Each covariance is S(t)^-1 (sum of b(t, j)^2 s(j) s(j)') S(t)^-1 for some uncorrelated scores s.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.special import ndtr, stdtrit

from pmodels.regression.covariance import EXACT, RegressionCovType
from pmodels.regression.local import LocalFit
from pmodels.regression.prewhitening import Whitening, student_factor
from qml.display import Facts

_CELLS = 1_000_000  # the most numbers in one batch of simulated paths
_FEWEST_DF = 2.0
_LEAST_ORDER = 3  # the paths absorb the errors' slow swings, so BIC finds too short a memory


@dataclass(frozen=True, eq=False)
class Bands:
    """For the free coefficients of `local`.

    Attributes
    ----------
    lags
        Of a Bartlett sum. Without them "hac" is "prewhitened".
    expansion
        What the errors gain because the rows' weights answer to the residuals.
    """

    local: LocalFit
    cov_type: RegressionCovType
    lags: int | None = None
    expansion: float = 1.0

    @cached_property
    def std_err(self) -> np.ndarray:
        """1.96 of them cover 95%."""
        return np.sqrt(self._variance) * self._factor

    @cached_property
    def whitening(self) -> Whitening | None:
        """The errors' autoregression, if these bands use one."""
        if self.cov_type not in ("hac", "prewhitened") or self.lags is not None:
            return None
        spread = residual_spread(self.local)
        return Whitening.of(
            self._errors, lambda u: self.local.residuals_of(u) / spread, _LEAST_ORDER
        )

    @property
    def facts(self) -> Facts:
        """The summary's line on them."""
        if self.whitening:
            return {"Prewhitened by": self.whitening.words}
        return {} if self.lags is None else {"HAC lags": self.lags}

    def covariance_at(self, date: int) -> np.ndarray:
        """Of the coefficients at a date that has any."""
        moves = self.local.moves_at(date, self._scores)[1]
        moves = moves * self.std_err[date] / np.linalg.norm(moves, axis=0).clip(1e-300)
        return moves.T @ moves

    def simultaneous_margin(self, level: float, draws: int, rng: np.random.Generator) -> np.ndarray:
        """Half the width of a band for each coefficient that covers at all dates at once.

        Normal multiples of the scores give the law of the largest error, in units of its standard
        deviation. That is an estimate, so each date takes Student's quantile of the same tail.
        """
        sd = np.sqrt(self.local.variance_from(self._scores))
        scale = np.divide(1, sd, out=np.zeros_like(sd), where=sd > 0)
        batches = (rng.standard_normal(shape) for shape in self._batches(draws))
        peaks = [np.abs(self.local.moves(self._scores, x) * scale).max(axis=1) for x in batches]
        tail = ndtr(-np.quantile(np.concatenate(peaks), level, axis=0))
        return -stdtrit(self._df, tail) * np.sqrt(self._variance) * self.expansion

    def variation(self, draws: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Each path's mean squared distance from its own mean, and `draws` of it if it is constant.

        Dates are weighted by their precision. The draws give the scores random signs.
        """
        local = self.local
        weights = np.nan_to_num(1 / local.variance(1.0 * local.observed)) * local.observed[:, None]
        weights /= weights.sum(axis=0)

        def spread(paths: np.ndarray) -> np.ndarray:
            centre = np.sum(weights * paths, axis=-2, keepdims=True)
            return np.sum(weights * (paths - centre) ** 2, axis=-2)

        null = []
        for shape in self._batches(draws):
            signs = rng.choice([-1.0, 1.0], shape)
            noise = self._noise(signs, weights, rng)
            null.append(spread(local.moves(self._scores, signs)) / noise)
        return spread(np.nan_to_num(local.coef)), np.concatenate(null) * self.expansion**2

    def _noise(
        self, signs: np.ndarray, weights: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """How large each draw's own residuals would make its errors seem, against the sample's.

        Dividing by it carries the uncertainty of the errors' size into the null law.
        """
        if self.whitening or self.lags:
            noise = np.sum(weights * self._doubt, axis=0) + 1 / self.local.observed.sum()
            return rng.lognormal(0, np.sqrt(2 * noise), (len(signs), len(noise)))
        local, spread = self.local, residual_spread(self.local)
        errors = local.residuals / spread
        shares = weights * local.own_influence**2 * local.weight[:, None]
        copies = local.residuals_of(signs * np.nan_to_num(errors)) / spread
        return np.nan_to_num(copies**2) @ shares / (np.nan_to_num(errors**2) @ shares)

    def _batches(self, draws: int) -> Iterator[tuple[int, int]]:
        size = max(_CELLS // self.local.design.size, 1)
        for done in range(0, draws, size):
            yield min(size, draws - done), len(self.local.design)

    @cached_property
    def _errors(self) -> np.ndarray:
        """What stands for each u(t). It is NaN where nothing does."""
        local = self.local
        if self.cov_type == "hc0":
            return local.residuals
        if self.cov_type == "hc3":
            return local.residuals / np.where(
                local.leverage < 1 - EXACT, 1 - local.leverage, np.nan
            )
        errors = local.residuals / residual_spread(local)
        if self.cov_type in ("hessian", "gauss_newton"):
            return np.where(local.observed, np.sqrt(np.nanmean(errors[: local.span] ** 2)), np.nan)
        return errors

    @cached_property
    def _scores(self) -> np.ndarray:
        if self.whitening:
            return self.whitening.scores(self.local.design)
        scores = self.local.design * np.nan_to_num(self._errors)[:, None]
        if not self.lags:
            return scores
        # The outer products of moving sums add up to a Bartlett sum.
        n = len(scores)
        ends = np.arange(n) + 1 + self.lags // 2
        starts, ends = (ends - self.lags - 1).clip(0), ends.clip(max=n)
        totals = np.pad(scores, ((1, 0), (0, 0))).cumsum(axis=0)
        return (totals[ends] - totals[starts]) / np.sqrt(ends - starts)[:, None]

    @cached_property
    def _variance(self) -> np.ndarray:
        local, known = self.local, ~np.isnan(self._errors)
        if self.whitening or self.lags:
            return local.variance_from(self._scores)
        squares = np.nan_to_num(self._errors) ** 2
        variance = local.variance(squares)
        if (exact := local.observed & ~known).any():  # such rows get their window's mean square
            total, count = local.sums(np.column_stack([squares, known]), 1).T
            variance += local.variance(1.0 * exact) * (total / count.clip(1e-300))[:, None]
        return variance

    @cached_property
    def _df(self) -> np.ndarray:
        """Satterthwaite's. A row's influence on nearby dates is taken to be that on its own."""
        local = self.local
        if self.cov_type in ("hessian", "gauss_newton"):
            return np.full(local.coef.shape, np.inf)
        shares = (local.own_influence * local.weight[:, None]) ** 2
        shares /= shares.max(axis=0).clip(1e-300)
        with np.errstate(divide="ignore", invalid="ignore"):
            noise = np.nan_to_num(local.sums(shares**2, 4) / local.sums(shares, 2) ** 2, nan=1.0)
        if self.lags:
            noise += 2 * self.lags / 3 / local.weight[:, None].clip(1)
        return 1 / (noise + self._doubt).clip(1e-9, 1 / _FEWEST_DF)

    @cached_property
    def _doubt(self) -> np.ndarray | float:
        """What the error in any autoregression adds to 1 / df."""
        local = self.local
        return self.whitening.doubt(local.design, local.variance_from) if self.whitening else 0.0

    @cached_property
    def _factor(self) -> np.ndarray | float:
        if self.cov_type in ("hc0", "hc3", "hessian", "gauss_newton"):
            return self.expansion
        return np.interp(1 / self._df, *_student_factors()) * self.expansion


@cache
def _student_factors() -> tuple[np.ndarray, np.ndarray]:
    """On a grid of 1 / df, in which they are smooth. Student's quantile is slow."""
    grid = np.linspace(1e-9, 1 / _FEWEST_DF, 400)
    return grid, student_factor(1 / grid)


def residual_spread(local: LocalFit) -> np.ndarray:
    """Each residual's standard deviation over its error's, or NaN if the fit passes through it."""
    return np.sqrt(np.where(local.shrinkage > EXACT, local.shrinkage, np.nan))
