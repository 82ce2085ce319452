"""Posterior predictive checks: would the model produce data like these?"""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pmodels.core import plots
from pmodels.core.errors import InputError, check_choice
from pmodels.core.numerics.statistics import STATISTICS
from pmodels.core.spec.parameters import Values
from qml.display import Summarized, Summary

if TYPE_CHECKING:
    from pmodels.core.model import Model

Statistics = Mapping[str, Callable[[Any], Any]]
_EXTREME = 0.01
_MOST_PANELS = 24
_MODES = {
    "one_step": "each date is redrawn given the observed past; statistics are of the standardised "
    "prediction errors",
    "free_running": "whole series are simulated afresh; statistics are of the {}",
}


class PredictiveCheck(Summarized):
    """Statistics of the data beside those of replicates, one for each posterior draw."""

    def __init__(
        self, mode: str, words: str, observed: pd.DataFrame, replicated: pd.DataFrame, pit: Any
    ) -> None:
        self._mode, self._words = mode, words
        self._observed, self._replicated, self._pit = observed, replicated, pit

    @property
    def mode(self) -> str:
        """ "one_step" or "free_running"."""
        return self._mode

    @property
    def pvalues(self) -> pd.Series:
        """The probability that a replicate's statistic exceeds the data's. Ties count as half."""
        return ((np.sign(self._replicated - self._observed) + 1) / 2).mean().rename("p_value")

    @property
    def table(self) -> pd.DataFrame:
        """By statistic (and series): the data's value, the replicates' range and the p-value."""
        table = self._replicated.quantile([0.025, 0.5, 0.975]).T
        table.columns = ["replicated 2.5%", "median", "97.5%"]
        table.insert(0, "observed", self._observed.mean())
        table["p_value"] = self.pvalues
        table["extreme"] = (self.pvalues < _EXTREME) | (self.pvalues > 1 - _EXTREME)
        return table

    @property
    def pit(self) -> Any:
        """Each observation's place in its one-step predictive law, averaged over the draws."""
        return self._pit.copy()

    def summary(self) -> Summary:
        """The table, and the statistics that the model fails to reproduce."""
        table = self.table
        failed = table.index[table["extreme"]].get_level_values(0).unique()
        verdict = (
            f"The model does not reproduce: {', '.join(failed)} (p-value within {_EXTREME} of 0 "
            "or 1)." if len(failed) else "The model reproduces every statistic."
        )  # fmt: skip
        table["extreme"] = table["extreme"].map({True: "yes", False: ""})
        facts = {"Mode": self._mode, "Replicates": len(self._replicated)}
        remarks = [f"In this mode {self._words}.", verdict]
        return Summary("Posterior predictive check", facts, table, remarks)

    def plot(self) -> Any:
        """For each statistic, the replicates' histogram against the data's value."""
        table = self.table.iloc[:_MOST_PANELS]
        figure, axes = plots.grid(len(table), height=2.0)
        for ax, (key, row) in zip(axes, table.iterrows(), strict=True):
            values = self._replicated[key].to_numpy()
            values = values[np.isfinite(values)]
            ends = np.array([*np.quantile(values, [0.0, 0.995]), row["observed"]])
            is_wide = ends.min() > 0 and ends.max() > 8 * ends.min()
            bins = (np.geomspace if is_wide else np.linspace)(ends.min(), ends.max(), 41)
            ax.hist(values, bins if np.ptp(ends) else 1, color="C0", alpha=0.6, label="replicates")
            ax.axvline(row["observed"], color="k", lw=2, label="observed")
            if is_wide:
                plots.log_axis(ax)
            name = ", ".join(filter(None, key)) if isinstance(key, tuple) else key
            ax.set(xlabel=plots.plain(name), ylabel="count")
            colour = "C3" if row["extreme"] else "k"
            ax.set_title(f"p = {row['p_value']:.3f}", color=colour, fontsize="medium")
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
        return figure

    def plot_pit(self) -> Any:
        """Histograms of the probability integral transform, which is flat for a true model."""
        frame = pd.DataFrame(self._pit).iloc[:, :_MOST_PANELS]
        figure, axes = plots.grid(frame.shape[1], height=2.8)
        for ax, (name, values) in zip(axes, frame.items(), strict=True):
            bins = int(np.clip(values.count() // 25, 5, 20))
            margin = 1.96 * np.sqrt((bins - 1) / values.count())
            ax.hist(values.dropna(), bins, range=(0, 1), density=True, alpha=0.6, label="observed")
            ax.axhspan(1 - margin, 1 + margin, color="k", alpha=0.15, label="95% band if uniform")
            ax.set(xlabel=f"PIT of {plots.plain(name)}", ylabel="density")
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
        return figure


def check(
    model: "Model",
    draws: Sequence[Values],
    mode: str | None,
    statistics: Statistics,
    rng: np.random.Generator,
) -> PredictiveCheck:
    """Run the check in `mode`, with the user's `statistics` beside the standard ones."""
    mode = mode or ("one_step" if model._predicts_one_step else "free_running")
    check_choice("mode", mode, _MODES)
    if mode == "one_step" and not model._predicts_one_step:
        raise InputError(
            f"{type(model).__name__} has no one-step predictive law in closed form. Use "
            'mode="free_running".'
        )
    if not isinstance(statistics, Mapping) or not all(map(callable, statistics.values())):
        raise InputError('statistics must map names to functions, such as {"max": np.nanmax}.')
    if taken := [name for name in statistics if name in STATISTICS]:
        raise InputError(f"{taken[0]!r} is a standard statistic. Give yours another name.")

    y, pit = model._data["y"], np.zeros(model._y.shape)
    own = _users(model, statistics, y)
    observed, replicated = [], []
    fixed = _standard(model, _stationary(model, y)) if mode == "free_running" else None
    for values in draws:
        step = model._one_step(values)
        pit += step.pit / len(draws)
        if mode == "one_step":
            z = step.redraw(rng)
            copy = y + np.nan_to_num(z * step.scale - step.errors)
        else:
            copy = model._replicate(values, rng)
            z = _stationary(model, copy)
        observed.append((fixed or _standard(model, step.standardized)) | own)
        replicated.append(_standard(model, z) | _users(model, statistics, copy))

    frames = [pd.DataFrame(rows) for rows in (observed, replicated)]
    for frame in frames:
        index = pd.MultiIndex.from_tuples(frame.columns, names=["statistic", "series"])
        frame.columns = index if y.ndim == 2 else index.droplevel("series")
    words = _MODES[mode].format("first differences" if model._integrated else "series itself")
    return PredictiveCheck(mode, words, frames[0], frames[1], model._like_y(pit))


def _stationary(model: "Model", y: np.ndarray) -> np.ndarray:
    return np.diff(y, axis=0) if model._integrated else y


def _standard(model: "Model", z: np.ndarray) -> dict[tuple[str, str], float]:
    series = model._y.columns if z.ndim == 2 else [""]
    z = np.asfortranarray(z)
    return {
        (name, column): value
        for name, statistic in STATISTICS.items()
        for column, value in zip(series, np.atleast_1d(statistic(z)), strict=True)
    }


def _users(model: "Model", statistics: Statistics, y: np.ndarray) -> dict[tuple[str, str], float]:
    values: dict[tuple[str, str], float] = {}
    for name, statistic in statistics.items():
        value = np.asarray(statistic(model._like_y(y.copy())), dtype=float)
        series = model._y.columns if y.ndim == 2 and value.ndim else [""]
        if value.size != len(series) or np.isnan(value).any():
            raise InputError(
                f"The statistic {name!r} must return a number, or one for each series, and skip "
                f"missing values; it returned {value!r}."
            )
        values |= {(name, column): x for column, x in zip(series, value.ravel(), strict=True)}
    return values
