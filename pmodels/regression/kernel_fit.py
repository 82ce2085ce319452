"""The kernel estimate of one model: its bandwidth's scores, its paths, and their residuals."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from pmodels.core.errors import InputError
from pmodels.core.spec.parameters import Values
from pmodels.regression.bands import Bands, residual_spread
from pmodels.regression.bandwidth import cross_validate
from pmodels.regression.covariance import EXACT, RegressionCovType
from pmodels.regression.local import LocalFit, held_out_errors
from pmodels.regression.sample import RegressionSample
from pmodels.regression.scale import ErrorScale
from pmodels.regression.window import KernelName, Window

_ROUNDS = 6  # of reweighting; each leaves at most 0.4 of the distance to the fixed point


@dataclass(frozen=True, eq=False)
class KernelSmoother:
    """Local least squares on `sample`, for the coefficients that are NaN in `held`."""

    sample: RegressionSample
    held: np.ndarray
    kernel: KernelName
    one_sided: bool

    @cached_property
    def free(self) -> np.ndarray:
        """Marks the coefficients that vary."""
        return np.isnan(self.held)

    @cached_property
    def reduced(self) -> tuple[np.ndarray, np.ndarray]:
        """y less the terms with a fixed coefficient, and the other regressors."""
        design, free = self.sample.regressors, self.free
        y = np.where(self.sample.observed, self.sample.y.to_numpy(), np.nan)
        return y - design[:, ~free] @ self.held[~free], design[:, free]

    def window(self, bandwidth: float) -> Window:
        """The weights at that bandwidth."""
        return Window(self.kernel, bandwidth, self.one_sided)

    @cached_property
    def cross_validation(self) -> pd.Series:
        """The mean squared leave-one-out error by bandwidth."""
        if not self.free.any():
            raise InputError("Every coefficient is fixed, so there is no bandwidth to choose.")
        y, design = self.reduced
        return cross_validate(lambda H: held_out_errors(y, design, self.window(H)), len(y))


@dataclass(frozen=True, eq=False)
class KernelFit:
    """The paths at one bandwidth. Rows after the first `span` are those that `apply` added.

    Attributes
    ----------
    roots
        Of the rows' own weights, which multiply the kernel's.
    expansion
        As in `Bands`.
    """

    smoother: KernelSmoother
    bandwidth: float
    span: int
    roots: np.ndarray | float = 1.0
    expansion: float = 1.0
    _kept: dict[object, Bands] = field(default_factory=dict, init=False)

    def reweighted(self, scale: ErrorScale, values: Values) -> Self:
        """The local likelihood's peak under Student-t or GARCH errors with these parameters.

        A row weighs (nu + 1) / (nu - 2 + e^2) / g. The rounds are fixed in number, so that rows
        which `apply` adds change no earlier weight.
        """
        fit, nu = self, scale.nu(values)
        for _ in range(_ROUNDS):
            sd, factor = scale.filtered(values, fit.shocks)
            squares = np.nan_to_num(fit.shocks / sd) ** 2 / factor[:-1]
            weights = (1 + 1 / nu) / (1 + (squares - 2) / nu) / factor[:-1]
            fit = replace(self, roots=np.sqrt(weights), expansion=(1 + 3 / nu) / (1 + 1 / nu))
        return fit

    @cached_property
    def varies(self) -> bool:
        """Whether any coefficient is free. If none is, there is no `local`."""
        return bool(self.smoother.free.any())

    @cached_property
    def local(self) -> LocalFit:
        """Dates that `apply` added get the one-sided estimate, and the earlier ones keep theirs."""
        return LocalFit(*self._weighted, self.smoother.window(self.bandwidth), self.span)

    @cached_property
    def coef(self) -> np.ndarray:
        """The paths of all coefficients."""
        coef = np.tile(self.smoother.held, (len(self.smoother.sample.y), 1))
        if self.varies:
            coef[:, self.smoother.free] = self.local.coef
        return coef

    @cached_property
    def identified(self) -> np.ndarray:
        """The rows at which the kernel estimate exists."""
        return np.flatnonzero(~np.isnan(self.coef).any(axis=1))

    @cached_property
    def fitting_paths(self) -> np.ndarray:
        """The paths behind the residuals. A date that `apply` added is predicted, not fitted."""
        coef, span = self.coef, self.span
        if span == len(coef):
            return coef
        return np.vstack([coef[:span], pd.DataFrame(coef).ffill().to_numpy()[span - 1 : -1]])

    @cached_property
    def residuals(self) -> np.ndarray:
        """y less the fit of `fitting_paths`."""
        y, design = self.smoother.reduced
        return y - np.einsum("ti,ti->t", design, self.fitting_paths[:, self.smoother.free])

    @cached_property
    def spread(self) -> np.ndarray:
        """Each residual's standard deviation over its error's. A prediction's exceeds one."""
        if not self.varies:
            return np.ones(len(self.residuals))
        spread = np.nan_to_num(residual_spread(self.local), nan=1.0)
        if self.span < len(spread):
            excess = np.nan_to_num(_prediction_excess(self.local)[self.span :])
            spread[self.span :] = np.sqrt(1 + self._lag_factor * excess)
        return spread

    @cached_property
    def shocks(self) -> np.ndarray:
        """The residuals, scaled to the variance of the errors."""
        return self.residuals / self.spread

    def bands(self, cov_type: RegressionCovType, lags: int | None = None) -> Bands:
        """The errors of the free coefficients."""
        bands = Bands(self.local, cov_type, lags, self.expansion)
        return self._kept.setdefault((cov_type, lags), bands)

    def residuals_of(self, noise: np.ndarray) -> np.ndarray:
        """What the fit would leave of these errors. Those after `span` were never fitted."""
        if not self.varies:
            return noise
        left = self.local.residuals_of(np.atleast_2d(noise * self.roots)) / self.roots
        is_fitted = np.arange(len(self.spread)) < self.span
        return np.where(is_fitted, left.reshape(noise.shape), noise * self.spread)

    @cached_property
    def forecast_root(self) -> np.ndarray:
        """R such that R'R is the mean squared error of the last free coefficients."""
        if not self.varies:
            return np.zeros((0, 0))
        moves = self.local.moves_at(self.identified[-1], self.local.design)[1]
        variance = np.nanmean((self.shocks * self.roots) ** 2) * self._lag_factor
        return np.linalg.qr(moves, mode="r") * variance**0.5 * self.expansion

    @property
    def _weighted(self) -> tuple[np.ndarray, np.ndarray]:
        y, design = self.smoother.reduced
        return y * self.roots, (design.T * self.roots).T

    @cached_property
    def _lag_factor(self) -> float:
        """The last coefficients' mean squared error over their variance, at least one.

        They lag behind a moving path. The sample's own one-step prediction errors show how much.
        """
        (y, design), span = self._weighted, self.span
        real_time = LocalFit(y[:span], design[:span], replace(self.local.window, one_sided=True))
        excess = _prediction_excess(real_time)
        predicted = (real_time.residuals / residual_spread(real_time)) ** 2 * (1 + excess)
        squares = (self.local.residuals / residual_spread(self.local))[:span] ** 2
        # Each date counts by its precision, since the first predictions are wild.
        found, expected = np.array([predicted - squares, excess * squares]) / (1 + excess) ** 2
        usable = ~np.isnan(found) & ~np.isnan(real_time.coef[:, 0])
        total = expected[usable].sum()
        return max(float(found[usable].sum() / total) / self.expansion**2, 1.0) if total else 1.0


def _prediction_excess(local: LocalFit) -> np.ndarray:
    """The variance of each row's prediction from the rest of its window, over its error's."""
    slack = np.where(local.leverage < 1 - EXACT**0.5, 1 - local.leverage, np.nan)
    return (local.shrinkage / slack**2 - 1).clip(0)
