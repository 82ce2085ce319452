"""Residuals from any source, as one series."""

from typing import Protocol, TypeAlias

import pandas as pd

from pmodels.core.data.frames import Data, as_series, require_rows


class HasResid(Protocol):
    """A result of statsmodels or arch."""

    @property
    def resid(self) -> Data: ...


class HasResiduals(Protocol):
    """A result of ours."""

    @property
    def residuals(self) -> Data: ...


Residuals: TypeAlias = Data | HasResid | HasResiduals


def residual_series(source: Residuals, needed: int) -> pd.Series:
    """Read a series, or a fitted result's `resid` or `residuals`. Gaps stay, as NaN."""
    if not isinstance(source, pd.Series | pd.DataFrame):
        source = getattr(source, "resid", getattr(source, "residuals", source))
    series = as_series(source, "residuals", allow_missing=True)
    require_rows(int(series.count()), needed, "for the test's large-sample law to mean anything")
    return series


def skipped_notes(series: pd.Series) -> tuple[str, ...]:
    """A note that counts the missing residuals, if there are any."""
    missing = int(series.isna().sum())
    return (f"Missing residuals skipped: {missing} of {len(series)}.",) if missing else ()
