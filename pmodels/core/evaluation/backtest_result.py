"""The scores of a backtest, as tables, a test and a plot."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal, get_args

import numpy as np
import pandas as pd

from pmodels.core import plots
from pmodels.core.errors import InputError, check_choice
from pmodels.core.evaluation.scoring import diebold_mariano
from pmodels.core.hypotheses.result import TestResult
from qml.display import Facts, Summarized, Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Score = Literal["crps", "squared_error", "log_score"]


class Backtest(Summarized):
    """The scores of forecasts that were each made with the data up to their origin."""

    def __init__(
        self,
        scores: pd.DataFrame,
        facts: Facts,
        level: float,
        warnings: Sequence[str],
        step: int = 1,
        benchmark: Backtest | None = None,
    ) -> None:
        self._scores, self._facts, self._level = scores, facts, level
        self._step, self._benchmark, self.warnings = step, benchmark, tuple(warnings)

    @property
    def benchmark(self) -> Backtest | None:
        """The simple forecaster's own backtest, scored wherever the model is."""
        return self._benchmark

    @property
    def scores(self) -> pd.DataFrame:
        """A row for each origin, horizon and series.

        The columns are `observed`, `mean`, `lower`, `upper`, `covered`, `squared_error`, `crps`
        (the continuous ranked probability score; lower is better) and `log_score` (higher is
        better). The log score is that of all the series together at horizon 1, for the models that
        have a one-step density. Last come `benchmark_squared_error` and `benchmark_crps`.
        """
        if self._benchmark is None:
            return self._scores.copy()
        theirs = self._benchmark.scores[["squared_error", "crps"]]
        return self._scores.join(theirs.add_prefix("benchmark_"))

    @property
    def table(self) -> pd.DataFrame:
        """By horizon and series: the count, the root mean squared error, and the other mean scores.

        Then come `benchmark_rmse`, `benchmark_crps` and `benchmark_coverage`.
        """
        groups = self._scores.groupby(["horizon", "series"], sort=False)
        columns = {
            "count": groups["crps"].count(),
            "rmse": np.sqrt(groups["squared_error"].mean()),
            "crps": groups["crps"].mean(),
            "coverage": groups["covered"].mean(),
            "log_score": groups["log_score"].mean(),
        }
        if self._benchmark is not None:
            theirs = self._benchmark.table.filter(["rmse", "crps", "coverage"])
            columns |= dict(theirs.add_prefix("benchmark_").items())
        return pd.DataFrame(columns).dropna(axis=1, how="all")

    def diebold_mariano(
        self,
        other: Backtest | None = None,
        *,
        horizon: int = 1,
        score: Score = "crps",
        series: str | None = None,
        lags: int | None = None,
    ) -> TestResult:
        """Test this forecaster against `other`. The statistic is negative if this one is better.

        It is refused if the origins span less than four times the horizon.

        Parameters
        ----------
        other
            By default, the benchmark.
        horizon
            The steps ahead at which to compare them.
        score
            "crps", "squared_error" or "log_score", as in `scores`.
        series
            The one to compare. By default the scores are averaged over the series.
        lags
            Bartlett lags, for the textbook test with a normal p-value. That rejects too often
            with few origins, which the default allows for.

        Returns
        -------
        TestResult
            With `statistic` and a two-sided `pvalue`.
        """
        check_choice("score", score, get_args(Score))
        if other is None and (other := self._benchmark) is None:
            raise InputError("This backtest has no benchmark. Pass another backtest.")
        if not isinstance(other, Backtest) or not self._scores["observed"].equals(
            other.scores["observed"]
        ):
            raise InputError("The two backtests must have the same origins, horizons and data.")
        index = self._scores.index
        check_choice("horizon", horizon, index.unique("horizon").tolist())
        chosen = index.get_level_values("horizon") == horizon
        if series is not None:
            check_choice("series", series, index.unique("series"))
            chosen &= index.get_level_values("series") == series
        sign = -1 if score == "log_score" else 1
        a, b = (sign * x.scores.loc[chosen, score].groupby("origin").mean() for x in (self, other))
        if score == "log_score" and (a.isna().all() or b.isna().all()):
            raise InputError(
                "Only models with a one-step density have a log score, and only at horizon 1. A "
                'benchmark has none. Use score="crps".'
            )
        return diebold_mariano(a, b, lags=lags, overlap=-(-horizon // self._step))

    def summary(self) -> Summary:
        """The table, and every warning.

        Returns
        -------
        Summary
            It prints as text or HTML, and has `to_latex`, `to_markdown` and `to_frame`.
        """
        remarks = [
            f"Coverage is that of the {self._level:.0%} intervals. RMSE is the root mean squared "
            "error. CRPS, the continuous ranked probability score, is the error of the whole "
            "forecast distribution. A lower CRPS is better."
        ]
        table = self.table
        if "benchmark_crps" in table:
            wins = (table["crps"] < table["benchmark_crps"]).sum()
            remarks.append(
                f"The model's CRPS is below the benchmark's in {wins} of {len(table)} row(s). "
                "diebold_mariano() tests the difference."
            )
        return Summary("Backtest", self._facts, table, remarks, self.warnings)

    def plot(
        self, *, horizon: int | None = None, ax: plots.Target = None, figsize: plots.Size = None
    ) -> Figure:
        """The forecasts at one horizon against the outcomes, with those that fell outside marked.

        Parameters
        ----------
        horizon
            The steps ahead. By default, the longest.
        ax
            Matplotlib axes to draw on: one for each of the first six series.
        figsize
            The width and height of a new figure, in inches.

        Returns
        -------
        Figure
            The one that was drawn on.
        """
        horizons = self._scores.index.unique("horizon").tolist()
        horizon = max(horizons) if horizon is None else horizon
        check_choice("horizon", horizon, horizons)
        groups = list(self._scores.xs(horizon, level="horizon").groupby("series", sort=False))[:6]
        height = 2.4 if len(groups) > 1 else 3.3
        figure, axes = plots.panels(len(groups), ax=ax, figsize=figsize, height=height, sharex=True)
        for panel, (name, rows) in zip(axes, groups, strict=True):
            rows = rows.droplevel("series")
            dates, missed = plots.dates(rows.index), rows["covered"] == 0
            plots.band(panel, rows["lower"], rows["upper"], f"{self._level:.0%} interval")
            panel.plot(dates, rows["mean"].to_numpy(), "C0", lw=1, label="forecast")
            inside, outside = (rows["observed"].mask(x).to_numpy() for x in (missed, ~missed))
            panel.plot(dates, inside, "k.", ms=3, label=f"outcome, {horizon} ahead")
            panel.plot(dates, outside, "C3.", ms=6, label="outcome outside the interval")
            panel.set_ylabel(plots.plain(name))
        plots.label_dates(axes[-1], rows.index)
        axes[-1].set_xlabel("origin of the forecast")
        if ax is None:
            handles = axes[0].get_legend_handles_labels()
            figure.legend(*handles, loc="outside upper center", ncols=4)
        else:
            axes[0].legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, fontsize="small")
        return figure
