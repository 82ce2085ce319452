"""The cumulated sum of squares tests of Berenguer-Rico and Nielsen (2018)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from pmodels.core import plots
from pmodels.core.data.frames import Data, describe_date
from pmodels.core.errors import InputError
from pmodels.core.hypotheses.correlation import AutocorrelationResult, autocorrelation
from pmodels.core.hypotheses.intake import (
    Residuals,
    Smoothed,
    residual_series,
    skipped_notes,
    smoothing_of,
)
from pmodels.core.hypotheses.result import TestResult, format_pvalue
from pmodels.core.numerics.statistics import autocorrelations
from qml.familiar import familiar

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FINITE_SAMPLE = "5% (finite sample)"
_FEWEST_ROWS = 5
_CLUSTERS = 1.645
_STANDARDISED = (
    "The residuals are divided by their fitted volatility. If that moves, it absorbs part of any "
    "shift, and the test rejects too seldom."
)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class CusqResult(TestResult):
    """A test by the cumulated sum (CUSUM) of squares.

    `critical_values` also has the key "5% (finite sample)".

    Attributes
    ----------
    path
        The standardised cumulated sum by date. The statistic is its largest absolute value.
    date
        Where that is reached: an estimate of when the variance changed, if it did.
    autocorrelation
        The test of zero autocorrelation in the same residuals, which this one takes for granted.
        None if no two residuals are close enough in time.
    """

    path: pd.Series
    date: pd.Timestamp | pd.Period | float
    autocorrelation: AutocorrelationResult | None

    def plot(self, *, ax: plots.Target = None, figsize: plots.Size = None) -> Figure:
        """Draw the path between its 5% bands. The test rejects if the path leaves them.

        The path rises while the residuals are larger than usual, and falls while they are smaller.

        Parameters
        ----------
        ax
            One Matplotlib axes to draw on. By default there is a new figure.
        figsize
            A new figure's width and height in inches.

        Returns
        -------
        Figure
        """
        panel, index = plots.axes_or_new(ax, figsize), self.path.index
        dates = plots.dates(index)
        panel.plot(dates, self.path.to_numpy())
        for size, style, label in [
            ("5%", "--", "5% band"),
            (_FINITE_SAMPLE, ":", "in finite samples"),
        ]:
            band = self.critical_values[size]
            panel.axhline(band, color="C3", linestyle=style, label=label)
            panel.axhline(-band, color="C3", linestyle=style)
        panel.axhline(0, color="k", linewidth=0.5)
        peak = index.get_loc(self.date)
        label = f"maximum, {describe_date(self.date, self.path.index)}"
        panel.plot(dates[[peak]], self.path.iloc[[peak]].to_numpy(), "ko", label=label)
        panel.set(title=self._title(), ylabel="cumulated excess of\nsquared residuals")
        plots.label_dates(panel, index)
        low, high = panel.get_ylim()
        panel.set_ylim(low, high + 0.18 * (high - low))  # room for the legend
        panel.legend(fontsize="small", loc="upper center", ncols=3, frameon=False, handlelength=1.2)
        return plots.figure_of(panel)

    def _rows(self) -> dict[str, str]:
        rows = super()._rows() | {"Maximum at": describe_date(self.date, self.path.index)}
        if (test := self.autocorrelation) is not None:
            rows["Autocorrelation"] = (
                f"robust Q({len(test.table)}) = {test.statistic:.3f}, "
                f"p {format_pvalue(test.pvalue)}"
            )
        return rows


@runtime_checkable
class _OwnResult(Protocol):
    """A result of ours, which knows how its residuals should be standardised."""

    def cusq(self, *, lags: int | None = None) -> CusqResult: ...


@runtime_checkable
class _ArchResult(Protocol):
    @property
    def std_resid(self) -> Data: ...


@familiar
def cusq(residuals: Residuals, *, lags: int | None = None, caveat: str | None = None) -> CusqResult:
    """Test a model's specification by the cumulated sum (CUSUM) of its squared residuals.

        CUSQ = max_t |sum_{s<=t} e(s)^2 - (t/n) sum_{s<=n} e(s)^2| / (phi sqrt(n)),

    where phi is the standard deviation of the e(s)^2. If the model is correct, with errors that
    the past does not predict and whose variance is constant, it tends to the supremum of a
    Brownian bridge, whether the regressors are stationary or not. So a rejection points to a
    changing variance or a wrong functional form.

    Parameters
    ----------
    residuals
        A series or array, or a fitted result that has `resid` or `residuals`. Missing values are
        skipped, and the others keep their dates. A result of this library gives its own `cusq()`,
        and one of arch is tested on its standardised residuals.
    lags
        The largest lag of the autocorrelation test reported beside it.
    caveat
        A sentence to show with the result, for a model outside the test's theory.

    Returns
    -------
    CusqResult
        With `statistic`, `pvalue`, the `path` by date, and `plot()`.

    References
    ----------
    Berenguer-Rico, V. and Nielsen, B. (2018). Cumulated sum of squares statistics for non-linear
    and non-stationary regressions.
    """
    if not isinstance(residuals, pd.Series | pd.DataFrame):
        if isinstance(residuals, _OwnResult):
            test = residuals.cusq(lags=lags)
            return replace(test, notes=(caveat, *test.notes)) if caveat else test
        if isinstance(residuals, _ArchResult):
            residuals, caveat = residuals.std_resid, caveat or _STANDARDISED
    series = residual_series(residuals, _FEWEST_ROWS)
    n = series.count()
    finite_sample = 1.358 - 0.670 / n**0.5 - 0.886 / n
    source = smoothing_of(residuals) or series
    return _test("CUSUM of squares test", source, None, finite_sample, lags, caveat)


def recursive_cusq(
    residuals: pd.Series, rss: np.ndarray, *, lags: int | None = None, caveat: str | None = None
) -> CusqResult:
    """The test with the model refitted up to each date, for models to call.

    `rss` has one entry for each residual that is not missing: the residual sum of squares of the
    model fitted to the data up to that date, or NaN while those data cannot identify it.
    """
    series = residual_series(residuals, _FEWEST_ROWS)
    n = series.count()
    finite_sample = 1.358 * (1 - 0.68 / n**0.5 + 3.13 / n - 33.9 / n**1.5 + 93.9 / n**2)
    return _test("Recursive CUSUM of squares test", series, rss, finite_sample, lags, caveat)


def cusq_path(squares: np.ndarray, rss: np.ndarray | None = None) -> np.ndarray:
    """The standardised sums of squared residuals, or with `rss` those of the recursive test."""
    n, mean = len(squares), squares.mean()
    excess = squares - mean
    tied_down = excess.cumsum() if rss is None else rss - mean * np.arange(1, n + 1)
    return tied_down / np.sqrt(excess @ excess)


def _clustering(squares: np.ndarray, split: int) -> float:
    """A standard normal statistic, large if big residuals follow each other.

    It weighs the autocorrelations of their exponential scores as GARCH would have them. The two
    parts are ranked apart, so that one shift of the variance does not count.
    """
    from scipy import stats

    parts = [x for x in np.split(squares, [split]) if len(x)]
    scores = np.concatenate([-np.log1p(-stats.rankdata(x) / (len(x) + 1)) for x in parts])
    if not np.ptp(scores):
        return 0.0
    weights = 0.85 ** np.arange(min(20, len(squares) // 4))
    found = autocorrelations(scores, len(weights))
    return float(len(squares) ** 0.5 * (weights @ found) / np.linalg.norm(weights))


def _test(
    name: str,
    source: pd.Series | Smoothed,
    rss: np.ndarray | None,
    finite_sample: float,
    lags: int | None,
    caveat: str | None,
) -> CusqResult:
    from scipy import stats

    series = source.residuals if isinstance(source, Smoothed) else source
    present = series.dropna()
    n = len(present)
    unit = present.abs().max() or 1.0  # fourth powers follow
    squares = (present.to_numpy() / unit) ** 2
    if squares.std() <= 1e-12:
        raise InputError(
            "The residuals all have the same size, so their squares have no variance to "
            "standardise by. Does the model fit exactly?"
        )
    values = cusq_path(squares, None if rss is None else rss / unit / unit)
    path = pd.Series(values, index=present.index, name="cusq")

    notes = ((caveat,) if caveat else ()) + skipped_notes(series)
    if abs(present.mean()) > present.std() * max(0.5, 4 / n**0.5):
        notes += (
            "The mean is far from zero, and the test does not remove it. If these are not a "
            "model's residuals, subtract their mean first.",
        )
    try:
        correlation = autocorrelation(source, lags=lags)
    except InputError as error:
        if lags is not None:
            raise
        correlation = None
        notes += (f"Autocorrelation was not tested. {error}",)
    if correlation is not None and correlation.pvalue < 0.05:
        notes += (
            "The residuals are autocorrelated, which is a misspecification in itself and can make "
            "this test reject. Model the dynamics first.",
        )
    if (z := _clustering(squares, int(np.nanargmax(np.abs(cusq_path(squares)))) + 1)) > _CLUSTERS:
        notes += (
            f"Volatility clusters (z = {z:.1f}, on either side of the maximum), and this test "
            "rejects for that alone, whether or not the mean is right. Refit with "
            'volatility="garch", or test residuals that are standardised by their volatility.',
        )
    result = CusqResult.from_distribution(
        path.abs().max(),
        stats.kstwobign(),
        name=name,
        null="the model is correct, with errors of constant variance",
        nobs=n,
        notes=notes,
        path=path.reindex(series.index),
        date=path.abs().idxmax(),
        autocorrelation=correlation,
    )
    result.critical_values[_FINITE_SAMPLE] = float(finite_sample)
    return result
