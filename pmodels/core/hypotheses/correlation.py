"""Standard and heterogeneity-robust tests of zero autocorrelation."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pmodels.core import plots
from pmodels.core.errors import InputError, check_count, check_level
from pmodels.core.hypotheses.intake import Residuals, residual_series, skipped_notes, smoothing_of
from pmodels.core.hypotheses.result import TestResult, format_pvalue
from qml.familiar import familiar

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class AutocorrelationResult(TestResult):
    """The robust cumulative test over all lags, with every other test in `table`.

    Attributes
    ----------
    table
        One row for each lag: `autocorrelation`; the standard `std_err`, `t` and `t_pvalue`; the
        Ljung-Box `q` and `q_pvalue` over lags 1 to this one; and those five again with the prefix
        `robust_`.
    """

    table: pd.DataFrame

    def plot(
        self, *, level: float = 0.95, ax: plots.Target = None, figsize: plots.Size = None
    ) -> Figure:
        """Draw the autocorrelations with their bands, and the joint tests of the lags so far.

        Parameters
        ----------
        level
            The bands' coverage. The tests' size is one minus this.
        ax
            Two Matplotlib axes, or one for the autocorrelations alone. By default, a new figure.
        figsize
            A new figure's width and height in inches.

        Returns
        -------
        Figure
        """
        from matplotlib.ticker import MaxNLocator
        from scipy import stats

        width = stats.norm.ppf(check_level(level)[1])
        table, lags = self.table, self.table.index
        count = 1 if ax is not None and np.array(ax, dtype=object).size == 1 else 2
        figure, panels = plots.panels(1, count, ax=ax, figsize=figsize, height=3.3)
        if count == 2:
            tested = table["autocorrelation"].notna().cumsum()
            critical = stats.chi2.ppf(level, tested)
            panels[1].plot(lags, table["q"], "o--", color="0.4", label="Ljung-Box")
            panels[1].plot(lags, table["robust_q"], "o-", color="C3", label="robust")
            panels[1].plot(lags, critical, "k:", label=f"{100 * (1 - level):g}% critical value")
            panels[1].set(title="Joint tests of the lags so far", ylabel="statistic")
        panels[0].bar(lags, table["autocorrelation"], width=0.4)
        for column, name, colour, style in [
            ("std_err", "standard", "0.4", "--"),
            ("robust_std_err", "robust", "C3", "-"),
        ]:
            band = width * table[column]
            label = f"{name} {100 * level:g}% band"
            panels[0].plot(lags, band, color=colour, linestyle=style, marker="_", label=label)
            panels[0].plot(lags, -band, color=colour, linestyle=style, marker="_")
        panels[0].axhline(0, color="k", linewidth=0.5)
        panels[0].set(title="Each lag alone", ylabel="autocorrelation")
        for panel in panels:
            panel.set_xlabel("lag")
            panel.xaxis.set_major_locator(MaxNLocator(integer=True))
            low, high = panel.get_ylim()
            panel.set_ylim(low, high + 0.2 * (high - low))  # room for the legend
            panel.legend(
                fontsize="small", loc="upper left", ncols=3, frameon=False, columnspacing=1
            )
        return figure

    def _rows(self) -> dict[str, str]:
        last = self.table.iloc[-1]
        rows = super()._rows()
        rows["Ljung-Box"] = f"{last['q']:.4f}, p {format_pvalue(last['q_pvalue'])}"
        for name, column in [("robust", "robust_t_pvalue"), ("standard", "t_pvalue")]:
            significant = self.table.index[self.table[column] < 0.05]
            rows[f"Lags rejected at 5%, {name}"] = ", ".join(map(str, significant)) or "none"
        return rows


@familiar
def autocorrelation(
    residuals: Residuals, *, lags: int | None = None, threshold: float = 2.576
) -> AutocorrelationResult:
    """Test for zero autocorrelation, by lag and cumulatively, with and without robustness.

    With e(t, k) the product of the centred series at t and t - k, the robust statistics of Dalla,
    Giraitis and Phillips are

        t(k) = sum_t e(t, k) / sqrt(sum_t e(t, k)^2),        Q(m) = t' R^-1 t,

    where R is the correlation matrix of the e(., k). They keep their normal and chi-squared laws
    when the scale changes over time. The standard ones, sqrt(n) rho(k) and Ljung-Box, do not.

    Parameters
    ----------
    residuals
        A series or array, or a fitted result that has `resid` or `residuals`. A missing value keeps
        its place in time: the pairs that contain it are left out. A kernel fit is tested net of the
        autocorrelation that its smoothing causes.
    lags
        The largest lag. By default 10, or a fifth of a shorter sample.
    threshold
        An entry of R is set to zero unless its own t-statistic exceeds this.

    Returns
    -------
    AutocorrelationResult
        `statistic` and `pvalue` are those of Q over all lags, and `table` has each lag.
    """
    from scipy import stats

    series = residual_series(residuals, needed=5)
    present = series.notna().to_numpy()
    nobs = int(present.sum())
    lags = min(10, nobs // 5) if lags is None else check_count("lags", lags, 1)
    if lags > nobs - 2:
        raise InputError(f"lags must be at most {nobs - 2} with {nobs} residuals; got {lags}.")
    if not threshold >= 0:
        raise InputError(f"threshold must be zero or more; got {threshold!r}.")
    if series.max() == series.min():
        raise InputError("The residuals are constant, so they have no autocorrelation to test.")

    centred = np.where(present, series - series.mean(), 0.0)
    centred /= np.abs(centred).max()  # eighth powers follow
    products = _lag_products(centred, lags)
    lag = np.arange(1, lags + 1)
    usable = np.count_nonzero(products, axis=0) > 0
    if not usable.any():
        raise InputError(f"No two residuals lie within {lags} rows of each other. Raise lags.")
    pairs = np.where(usable, [np.sum(present[k:] & present[:-k]) for k in lag], np.nan)
    spread = np.where(usable, np.linalg.norm(products, axis=0), np.nan)

    if smoothing := smoothing_of(residuals):
        expected = smoothing.autocorrelations(lags) * (centred @ centred)
        products -= (products != 0) * np.nan_to_num(expected / pairs)

    # Without gaps there are n - k pairs, and these are the textbook formulas.
    per_product = (nobs - lag) / pairs / (centred @ centred)
    rho = products.sum(axis=0) * per_product
    std_err = np.sqrt((nobs - lag) / pairs / nobs)
    ljung_box = np.nancumsum((rho / std_err) ** 2 * (nobs + 2) / (nobs - lag))
    robust_q, notes = _robust_portmanteau(products, usable, threshold)

    degrees = usable.cumsum()
    columns = {"autocorrelation": rho}
    for prefix, error, q in [("", std_err, ljung_box), ("robust_", spread * per_product, robust_q)]:
        columns[f"{prefix}std_err"] = error
        columns[f"{prefix}t"] = rho / error
        columns[f"{prefix}t_pvalue"] = 2 * stats.norm.sf(np.abs(rho / error))
        columns[f"{prefix}q"] = q
        columns[f"{prefix}q_pvalue"] = stats.chi2.sf(q, degrees)
    if not usable.all():
        notes += (f"Lags left out for want of pairs: {', '.join(map(str, lag[~usable]))}.",)
    return AutocorrelationResult.from_distribution(
        robust_q[-1],
        stats.chi2(degrees[-1]),
        name="Robust test of zero autocorrelation",
        null=f"no autocorrelation up to lag {lags}" + ", net of the smoothing" * bool(smoothing),
        nobs=nobs,
        notes=skipped_notes(series) + notes,
        table=pd.DataFrame(columns, index=pd.Index(lag, name="lag")),
    )


def _lag_products(centred: np.ndarray, lags: int) -> np.ndarray:
    """e(t, k) in row t and column k - 1, and zero before t = k."""
    products = np.zeros((len(centred), lags), order="F")
    for k in range(1, lags + 1):
        products[k:, k - 1] = centred[k:] * centred[:-k]
    return products


def _robust_portmanteau(
    products: np.ndarray, usable: np.ndarray, threshold: float
) -> tuple[np.ndarray, tuple[str, ...]]:
    """Q(m) for each m, and a note if the thresholded matrix could not be used."""
    products = products[:, usable]
    lag = np.flatnonzero(usable) + 1
    squares, cross = products**2, products.T @ products
    totals = np.diag(cross)
    t = products.sum(axis=0) / np.sqrt(totals)

    # Entry (j, k) is normalised over the dates on which both lags exist.
    shared = np.maximum(totals - squares[: lag[-1]].cumsum(axis=0)[lag - 1], 0)
    significant = np.abs(cross) > threshold * np.sqrt(squares.T @ squares)
    matrix = np.zeros_like(cross)
    np.divide(cross, np.sqrt(shared * shared.T), out=matrix, where=significant)
    np.fill_diagonal(matrix, 1.0)

    q = np.zeros(len(lag) + 1)
    notes: tuple[str, ...] = ()
    for m in range(1, len(lag) + 1):
        block = matrix[:m, :m]
        if np.linalg.eigvalsh(block)[0] < 1e-8:
            block = cross[:m, :m] / np.sqrt(np.outer(totals[:m], totals[:m]))
            notes = notes or (
                f"From lag {lag[m - 1]} the thresholded matrix is not positive definite, so the "
                "robust cumulative test uses the whole correlation matrix.",
            )
        q[m] = t[:m] @ np.linalg.lstsq(block, t[:m])[0]
    return q[usable.cumsum()], notes
