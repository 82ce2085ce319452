"""Predictive checks: would the model produce data like these?"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pmodels.core import plots
from pmodels.core.data.frames import Dated, like
from pmodels.core.errors import InputError, check_choice
from pmodels.core.numerics.statistics import STATISTICS
from pmodels.core.results.advice import advise
from pmodels.core.results.layout import add_legend
from pmodels.core.spec.parameters import Values
from pmodels.core.spec.predictor import Predictor
from qml.display import Summarized, Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CheckMode = Literal["one_step", "free_running"]
Statistics = Mapping[str, Callable[..., ArrayLike]]
_EXTREME = 0.01
_MOST_PANELS = 24
_SHRUNK_BY_FITTING = ["autocorrelation", "volatility clustering", "CUSUM of squares"]
_GLOSSARY = (
    "p_value is the share of replicates above the data. The CUSUM (cumulative sum) of squares is "
    "large if the variance shifts."
)
_MODES = {
    "one_step": "each date is redrawn given the observed past; statistics are of the standardised "
    "prediction errors",
    "free_running": "whole series are simulated afresh; statistics are of the {}",
}


@dataclass(frozen=True, eq=False)
class Replicates:
    """Each draw's statistics, of the data and of its replicate. `words` describe the `mode`.

    If `at_estimate`, every draw is the QML estimate. `remedies` are the predictor's.
    """

    mode: CheckMode
    words: str
    observed: pd.DataFrame
    replicated: pd.DataFrame
    pit: Dated
    remedies: Mapping[str, str]
    at_estimate: bool


class PredictiveCheck(Summarized):
    """Statistics of the data beside those of replicates from a posterior or an estimate."""

    def __init__(self, replicates: Replicates) -> None:
        self._replicates = replicates

    @property
    def mode(self) -> CheckMode:
        """Either "one_step" or "free_running"."""
        return self._replicates.mode

    @property
    def pvalues(self) -> pd.Series:
        """The probability that a replicate's statistic exceeds the data's. Ties count as half."""
        return (
            ((np.sign(self._replicates.replicated - self._replicates.observed) + 1) / 2)
            .mean()
            .rename("p_value")
        )

    @property
    def table(self) -> pd.DataFrame:
        """By statistic (and series): the data's value, the replicates' range and the p-value."""
        table = self._replicates.replicated.quantile([0.025, 0.5, 0.975]).T
        table.columns = ["replicated 2.5%", "median", "97.5%"]
        table.insert(0, "observed", self._replicates.observed.mean())
        table["p_value"] = self.pvalues
        table["extreme"] = (self.pvalues < self._limit) | (self.pvalues > 1 - self._limit)
        if self._replicates.at_estimate and self.mode == "one_step":
            is_shrunk = table.index.get_level_values("statistic").isin(_SHRUNK_BY_FITTING)
            table["extreme"] &= ~is_shrunk | (self.pvalues < 0.5)
        return table

    @property
    def advice(self) -> tuple[str, ...]:
        """For each standard statistic that fails, what that means and the option that mends it."""
        failed = self.pvalues[self.table["extreme"]]
        return advise(failed, self._replicates.remedies, self._replicates.pit.to_numpy())

    @property
    def pit(self) -> Dated:
        """The probability integral transform (PIT): each observation's place in its one-step law.

        It is averaged over the draws, and is uniform between 0 and 1 if the model is true.
        """
        return self._replicates.pit.copy()

    def summary(self) -> Summary:
        """The table, the statistics that the model fails to reproduce, and the advice.

        Returns
        -------
        Summary
        """
        table = self.table
        failed = table.index[table["extreme"]].get_level_values(0).unique()
        verdict = "The model reproduces every statistic."
        if len(failed):
            rule = f"p-value within {self._limit:.2g} of 0 or 1"
            verdict = f"The model does not reproduce: {', '.join(failed)} ({rule})."
        table["extreme"] = table["extreme"].map({True: "yes", False: ""})
        facts = {"Mode": self._replicates.mode, "Replicates": len(self._replicates.replicated)}
        title, remarks = "Posterior predictive check", [f"In this mode {self._replicates.words}."]
        remarks.append(_GLOSSARY)
        if self._replicates.at_estimate:
            title = "Predictive check at the QML estimate"
            remarks.append(
                "The parameters are held at their quasi-maximum likelihood (QML) estimates, so "
                "this check is on the lenient side."
            )
        return Summary(title, facts, table, [*remarks, verdict, *self.advice])

    def plot(self, *, ax: plots.Target = None, figsize: plots.Size = None) -> Figure:
        """For each statistic, the replicates' histogram against the data's value.

        Parameters
        ----------
        ax
            Matplotlib axes to draw on, one for each row of `table`, up to 24. The standard
            statistics take five for each series.
        figsize
            The width and height of a new figure, in inches.

        Returns
        -------
        matplotlib.figure.Figure
        """
        table = self.table.iloc[:_MOST_PANELS]
        figure, axes = plots.grid(len(table), ax=ax, figsize=figsize, height=2.0)
        for panel, (key, row) in zip(axes, table.iterrows(), strict=True):
            values = self._replicates.replicated[key].to_numpy()
            values = values[np.isfinite(values)]
            ends = np.array([*np.quantile(values, [0.0, 0.995]), row["observed"]])
            is_wide = ends.min() > 0 and ends.max() > 8 * ends.min()
            bins = (np.geomspace if is_wide else np.linspace)(ends.min(), ends.max(), 41)
            panel.hist(values, bins if np.ptp(ends) else 1, alpha=0.6, label="replicates")
            panel.axvline(row["observed"], color="k", lw=2, label="observed")
            if is_wide:
                plots.log_axis(panel)
            name = ", ".join(filter(None, key)) if isinstance(key, tuple) else key
            label = f"{plots.plain(name)}\np = {row['p_value']:.3f}"
            panel.set_xlabel(label, color="C3" if row["extreme"] else "k")
            panel.set_ylabel("count")
        add_legend(axes, is_own_figure=ax is None)
        return figure

    def plot_pit(self, *, ax: plots.Target = None, figsize: plots.Size = None) -> Figure:
        """Histograms of the probability integral transform (`pit`), flat for a true model.

        A hump says that the predictions are too wide, and a U that they are too narrow.

        Parameters
        ----------
        ax
            Matplotlib axes to draw on, one for each series, up to 24.
        figsize
            The width and height of a new figure, in inches.

        Returns
        -------
        matplotlib.figure.Figure
        """
        frame = pd.DataFrame(self._replicates.pit).iloc[:, :_MOST_PANELS]
        figure, axes = plots.grid(frame.shape[1], ax=ax, figsize=figsize, height=2.8)
        for panel, (name, values) in zip(axes, frame.items(), strict=True):
            seen = values.dropna()
            bins = int(np.clip(len(seen) // 25, 5, 20))
            margin = 1.96 * np.sqrt((bins - 1) / len(seen))
            panel.hist(seen, bins, range=(0, 1), density=True, alpha=0.6, label="observed")
            band = "95% band if the model is true"
            panel.axhspan(1 - margin, 1 + margin, color="k", alpha=0.15, lw=0, label=band)
            panel.set(xlabel="predicted probability of a lower value", ylabel="density")
            panel.set_title(plots.plain(name), fontsize="medium")
        add_legend(axes, is_own_figure=ax is None)
        return figure

    @property
    def _limit(self) -> float:
        """An estimate's series share the limit, or chance alone would fail a model of several."""
        series = self._replicates.pit.size // len(self._replicates.pit)
        return _EXTREME / series if self._replicates.at_estimate else _EXTREME


def check(
    predictor: Predictor,
    model_name: str,
    draws: Sequence[Values],
    mode: CheckMode | None,
    statistics: Statistics,
    rng: np.random.Generator,
    *,
    at_estimate: bool = False,
) -> PredictiveCheck:
    """Run the check in `mode`, with the user's `statistics` beside the standard ones."""
    mode = mode or ("one_step" if predictor.predicts_one_step else "free_running")
    check_choice("mode", mode, _MODES)
    if mode == "one_step" and not predictor.predicts_one_step:
        raise InputError(
            f'{model_name} has no one-step predictive law in closed form. Use mode="free_running".'
        )
    if not isinstance(statistics, Mapping) or not all(map(callable, statistics.values())):
        raise InputError('statistics must map names to functions, such as {"max": np.nanmax}.')
    if taken := [name for name in statistics if name in STATISTICS]:
        raise InputError(f"{taken[0]!r} is a standard statistic. Give yours another name.")

    labelled = predictor.y
    y, pit = np.array(labelled, order="C"), np.zeros(labelled.shape)
    own = _users(labelled, statistics, y)
    observed, replicated = [], []
    fixed = _standard(labelled, _stationary(predictor, y)) if mode == "free_running" else None
    copies = predictor.replicates(draws, rng)
    for i, values in enumerate(draws):
        if not (at_estimate and i):
            step = predictor.one_step(values)
            places, standard = step.pit, fixed or _standard(labelled, step.standardized)
        pit += places / len(draws)
        if mode == "one_step":
            z, copy = step.redraw(y, rng)
        else:
            copy = next(copies)
            z = _stationary(predictor, copy)
        observed.append(standard | own)
        replicated.append(_standard(labelled, z) | _users(labelled, statistics, copy))

    frames = [pd.DataFrame(rows) for rows in (observed, replicated)]
    for frame in frames:
        index = pd.MultiIndex.from_tuples(frame.columns, names=["statistic", "series"])
        frame.columns = index if y.ndim == 2 else index.droplevel("series")
    words = _MODES[mode].format("first differences" if predictor.integrated else "series itself")
    remedies = predictor.qml_remedies if at_estimate else predictor.remedies
    return PredictiveCheck(
        Replicates(mode, words, frames[0], frames[1], like(labelled, pit), remedies, at_estimate)
    )


def side_by_side(checks: Mapping[str, PredictiveCheck], words: str) -> PredictiveCheck:
    """Checks of one series each, alike in mode and remedies, as one check of them all."""
    each = {name: x._replicates for name, x in checks.items()}

    def joined(frames: Iterable[pd.DataFrame]) -> pd.DataFrame:
        return pd.concat(frames, axis=1, keys=list(each), names=["series"]).swaplevel(axis=1)

    observed = joined(x.observed for x in each.values())
    replicated = joined(x.replicated for x in each.values())
    pit = pd.DataFrame({name: x.pit for name, x in each.items()})
    first = next(iter(each.values()))
    return PredictiveCheck(
        replace(first, words=words, observed=observed, replicated=replicated, pit=pit)
    )


def _stationary(predictor: Predictor, y: np.ndarray) -> np.ndarray:
    return np.diff(y, axis=0) if predictor.integrated else y


def _standard(labelled: Dated, z: np.ndarray) -> dict[tuple[str, str], float]:
    series = labelled.columns if z.ndim == 2 else [""]
    z = np.asfortranarray(z)
    return {
        (name, column): value
        for name, statistic in STATISTICS.items()
        for column, value in zip(series, np.atleast_1d(statistic(z)), strict=True)
    }


def _users(labelled: Dated, statistics: Statistics, y: np.ndarray) -> dict[tuple[str, str], float]:
    values: dict[tuple[str, str], float] = {}
    for name, statistic in statistics.items():
        value = np.asarray(statistic(like(labelled, y.copy())), dtype=float)
        series = labelled.columns if y.ndim == 2 and value.ndim else [""]
        if value.size != len(series) or np.isnan(value).any():
            raise InputError(
                f"The statistic {name!r} must return a number, or one for each series, and skip "
                f"missing values; it returned {value!r}."
            )
        values |= {(name, column): x for column, x in zip(series, value.ravel(), strict=True)}
    return values
