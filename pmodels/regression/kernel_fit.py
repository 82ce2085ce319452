"""The kernel estimate of one model: its bandwidth's scores, its paths, and its last date."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from pmodels.core.data.frames import describe_span
from pmodels.core.errors import InputError
from pmodels.core.inference.estimation import QMLSettings
from pmodels.core.spec.table import ParameterTable
from pmodels.regression.bandwidth import cross_validate
from pmodels.regression.estimation import linear_estimate
from pmodels.regression.least_squares import LinearFit
from pmodels.regression.local import (
    LocalFit,
    held_out_errors,
    influence_at,
    local_fit,
    residual_maker,
)
from pmodels.regression.sample import RegressionSample
from pmodels.regression.window import KernelName, Window
from qml.inference import Estimate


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
        return self.sample.y.to_numpy() - design[:, ~free] @ self.held[~free], design[:, free]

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
    """The paths at one bandwidth. Rows after the first `span` are those that `apply` added."""

    smoother: KernelSmoother
    bandwidth: float
    span: int

    @cached_property
    def local(self) -> LocalFit:
        """Dates that `apply` added get the one-sided estimate, and the earlier ones keep theirs."""
        (y, design), span, free = self.smoother.reduced, self.span, self.smoother.free
        coef, std_err = np.tile(self.smoother.held, (len(y), 1)), np.zeros((len(y), len(free)))
        if not free.any():
            return LocalFit(coef, std_err, y, np.full(len(y), np.inf), np.zeros(len(y)))
        window = self.smoother.window(self.bandwidth)
        fit = local_fit(y[:span], design[:span], window)
        if len(y) > span:
            later = local_fit(y, design, replace(window, one_sided=True))
            parts = zip(vars(fit).values(), vars(later).values(), strict=True)
            fit = LocalFit(*(np.concatenate([old, new[span:]]) for old, new in parts))
        coef[:, free], std_err[:, free] = fit.coef, fit.std_err
        return replace(fit, coef=coef, std_err=std_err)

    @cached_property
    def identified(self) -> np.ndarray:
        """The rows at which the kernel estimate exists."""
        return np.flatnonzero(~np.isnan(self.local.coef).any(axis=1))

    @cached_property
    def fitting_paths(self) -> np.ndarray:
        """The paths behind the residuals. A date that `apply` added is predicted, not fitted."""
        coef, span = self.local.coef, self.span
        return np.vstack([coef[:span], pd.DataFrame(coef).ffill().to_numpy()[span - 1 : -1]])

    def residuals_of(self, noise: np.ndarray) -> np.ndarray:
        """What the fit would leave of these errors. Those after `span` were never fitted."""
        if not self.smoother.free.any():
            return noise
        return np.r_[self._residual_maker(noise[: self.span]), noise[self.span :]]

    def estimate(self, table: ParameterTable, settings: QMLSettings) -> Estimate:
        """The coefficients at the last date that has any, and sigma."""
        fit, (y, design) = self.local, self.smoother.reduced
        errors = np.full(len(y), np.nan)
        errors[self.identified] = fit.residuals[self.identified]
        if np.isnan(errors).all():
            raise InputError(
                f"With a bandwidth of {self.bandwidth:.4g} rows, no window identifies the "
                f"{design.shape[1]} coefficient(s). Widen it."
            )
        last, free = self.identified[-1], self.smoother.free
        root, orthonormal = np.eye(0), np.zeros(design.shape)
        if free.any():
            window, observed = self.smoother.window(self.bandwidth), self.smoother.sample.observed
            rows, influence = influence_at(last, observed, design, window)
            orthonormal[rows], triangle = np.linalg.qr(influence.T)
            root = triangle.T
        linear = LinearFit(fit.coef[last, free], np.nan_to_num(fit.residuals), orthonormal, root)
        estimate = linear_estimate(table, y, linear, errors, fit.leverage, settings)
        return replace(estimate, warnings=tuple(self._window_warnings()))

    @cached_property
    def _residual_maker(self) -> Callable[[np.ndarray], np.ndarray]:
        y, design = (x[: self.span] for x in self.smoother.reduced)
        return residual_maker(y, design, self.smoother.window(self.bandwidth))

    def _window_warnings(self) -> list[str]:
        fit, index, warnings = self.local, self.smoother.sample.y.index, []

        def dates(marks: np.ndarray) -> str:
            return f"{marks.sum()} date(s) from {describe_span(index[marks])}"

        if (unknown := np.isnan(fit.coef).any(axis=1)).any():
            warnings.append(
                f"The coefficients are NaN at {dates(unknown)}: there the window has too few "
                "rows, or its regressors are collinear. A wider bandwidth may help."
            )
        if (thin := ~unknown & (fit.weight < self.smoother.free.sum())).any():
            warnings.append(
                f"At {dates(thin)} the whole window weighs less than one row for each "
                "coefficient, so the estimates there rest on a few rows or on distant ones."
            )
        return warnings
