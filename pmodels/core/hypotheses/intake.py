"""Residuals from any source, as one series."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np
import pandas as pd

from pmodels.core.data.frames import Data, as_series, require_rows
from pmodels.core.errors import InputError
from pmodels.core.numerics.statistics import autocorrelations
from qml.display import Summarized

_SIMULATED = 20_000  # values in all


class HasResid(Protocol):
    """A result of statsmodels or arch."""

    @property
    def resid(self) -> Data: ...


class HasResiduals(Protocol):
    """A result of ours."""

    @property
    def residuals(self) -> Data: ...


@dataclass(frozen=True, eq=False)
class Smoothed:
    """The residuals of a smoother. `fitting` maps other errors, a sample in each row, to theirs."""

    residuals: pd.Series
    fitting: Callable[[np.ndarray], np.ndarray]

    def autocorrelations(self, lags: int) -> np.ndarray:
        """Those to expect of uncorrelated errors, from the residuals with random signs."""
        values = self.residuals.to_numpy()
        shape = np.clip(_SIMULATED // len(values), 2, 400), len(values)
        errors = values * np.random.default_rng(0).choice([-1.0, 1.0], shape)
        # The errors' own autocorrelations are pure noise, which the difference takes out.
        after, before = (autocorrelations(x.T, lags) for x in (self.fitting(errors), errors))
        return (after - before).mean(axis=1)


class HasSmoothing(ABC):
    """A result whose residuals come from a smoother."""

    @property
    @abstractmethod
    def _smoothed(self) -> Smoothed:
        """Its residuals with equal variances, and how they came about."""


Residuals: TypeAlias = Data | HasResid | HasResiduals


def smoothing_of(source: Residuals) -> Smoothed | None:
    """How these residuals were smoothed, if they were."""
    if isinstance(source, HasSmoothing):
        return source._smoothed
    return source if isinstance(source, Smoothed) else None


def residual_series(source: Residuals, needed: int) -> pd.Series:
    """Read a series, or a fitted result's `resid` or `residuals`. Gaps stay, as NaN."""
    source, start = smoothing_of(source) or source, 0
    if not isinstance(source, pd.Series | pd.DataFrame):
        # The first errors of statsmodels' filters hold the data's level, and are not scored.
        start = max(getattr(source, name, 0) for name in ("loglikelihood_burn", "nobs_diffuse"))
        source = getattr(source, "resid", getattr(source, "residuals", source))
    if isinstance(source, Summarized):
        raise InputError(
            f"This {type(source).__name__} has no residuals. Pass them yourself, as a series: "
            "the data less your model's mean."
        )
    series = as_series(source, "residuals", allow_missing=True)
    series = series.mask(np.arange(len(series)) < start)
    require_rows(int(series.count()), needed, "for the test's large-sample law to mean anything")
    return series


def skipped_notes(series: pd.Series) -> tuple[str, ...]:
    """A note that counts the missing residuals, if there are any."""
    missing = int(series.isna().sum())
    return (f"Missing residuals skipped: {missing} of {len(series)}.",) if missing else ()
