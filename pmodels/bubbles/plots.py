"""The plots of the bubble models. Each returns its figure."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pmodels.core import plots
from pmodels.core.data.frames import describe_date

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def components(
    y: pd.Series, trend: pd.Series, noncausal: pd.Series, band: pd.DataFrame | None, has_leads: bool
) -> Figure:
    """The series and what it would fall back to, above the difference between the two."""
    figure, (top, bottom) = plots.panels(2, height=2.6, sharex=True)
    _line(top, y, "observed", color="k", zorder=3)
    _line(top, y - noncausal, "pseudo-fundamental value", color="C0")
    _line(top, trend, "trend", color="C1", linestyle="--")
    top.set_ylabel(plots.plain(y.name))
    name = "noncausal component" if has_leads else "shock"
    bottom.axhline(0, color="0.7", linewidth=0.6)
    _line(bottom, noncausal, name, color="C3")
    if band is not None:
        plots.band(bottom, band[0], band[1], "95% band", color="C3")
    bottom.set_ylabel(name)
    return _finished(figure, bottom, y.index)


def density(
    values: np.ndarray, burst: np.ndarray | None, history: pd.Series, date: object
) -> Figure:
    """A histogram of forecast draws. `burst` marks those on which the bubble has halved."""
    figure, (ax,) = plots.panels(height=3.3)
    last = history.iloc[-1]
    low, high = np.quantile(values, [0.01, 0.99])
    margin = 0.1 * (high - low) or 1.0
    bins = np.linspace(min(low, last) - margin, max(high, last) + margin, 81)
    groups = {"forecast": values}
    if burst is not None:
        groups = {
            f"the bubble lasts ({1 - burst.mean():.0%})": values[~burst],
            f"it has halved ({burst.mean():.0%})": values[burst],
        }
    floor = np.zeros(len(bins) - 1)
    for (label, draws), colour in zip(groups.items(), ("C0", "C3"), strict=False):
        top = floor + np.histogram(draws, bins)[0] / (len(values) * np.diff(bins))
        ax.stairs(top, bins, baseline=floor, fill=True, color=colour, alpha=0.7, label=label)
        floor = top
    ax.axvline(last, color="k", label=f"value at {describe_date(history.index[-1])}")
    ax.set(xlabel=f"{plots.plain(history.name)} at {describe_date(date)}", ylabel="density")
    figure.legend(loc="outside upper center", ncols=3)
    return figure


def bubble_warning(table: pd.DataFrame, flags: pd.Series, name: str, title: str) -> Figure:
    """The series with the flagged dates shaded, above the probability and its base rate."""
    figure, (top, bottom) = plots.panels(2, height=2.4, sharex=True)
    _line(top, table["value"], "observed", color="k")
    _line(bottom, table["probability"], "probability", color="C3")
    _line(bottom, table["base_rate"], "base rate", color="0.5", linestyle="--")
    dates = plots.dates(table.index)
    half = (dates[-1] - dates[0]) / max(2 * len(dates) - 2, 1)
    edges = np.flatnonzero(np.diff(np.r_[0, flags, 0]))
    for i, (first, stop) in enumerate(edges.reshape(-1, 2)):
        for ax in (top, bottom):
            label = "at risk" if i == 0 and ax is top else None
            span = dates[first] - half, dates[stop - 1] + half
            ax.axvspan(*span, color="C1", alpha=0.3, linewidth=0, label=label)
    top.set_ylabel(plots.plain(name))
    top.set_title(title, fontsize="medium")
    bottom.set(ylabel="probability", ylim=(0, None))
    return _finished(figure, bottom, table.index)


def brier(table: pd.DataFrame, rival: str, ax: Axes | None) -> Figure:
    """The running advantage of the model over its rival."""
    ax = plots.panels()[1][0] if ax is None else ax
    ax.axhline(0, color="0.7", linewidth=0.6)
    gain = (table[rival] - table["model"]).cumsum()
    _line(ax, gain, f"{rival} less model: it rises where the model is better")
    ax.set_ylabel("cumulated Brier score")
    plots.label_dates(ax, table.index)
    ax.legend()
    return plots.figure_of(ax)


def reliability(bins: pd.DataFrame, scores: pd.Series, event: str, ax: Axes | None) -> Figure:
    """What happened against what each forecaster said. A marker's area is its bin's origins."""
    ax = plots.panels(height=4.2)[1][0] if ax is None else ax
    ax.plot([0, 1], [0, 1], color="0.6", linewidth=0.8, linestyle="--", label="as said")
    for (name, score), colour in zip(scores.items(), ("C3", "C0", "k"), strict=True):
        own, label = bins.loc[name], f"{name} (Brier {score:.3f})"
        ax.plot(own["said"], own["happened"], color=colour, linewidth=1, label=label)
        areas = 8 + 400 * own["origins"] / own["origins"].sum()
        ax.scatter(own["said"], own["happened"], areas, color=colour, alpha=0.5, linewidth=0)
    ax.set(xlabel="probability given", ylabel="share that happened")
    ax.set_title(f"{event.capitalize()}, out of sample", fontsize="medium")
    ax.legend(title="marker area: origins in the bin")
    return plots.figure_of(ax)


def factors(levels: pd.DataFrame, bubbles: pd.DataFrame, titles: dict[str, str]) -> Figure:
    """Each factor, with its pseudo-fundamental value if it has a bubble."""
    figure, axes = plots.panels(levels.shape[1], height=2.2, sharex=True)
    for ax, (name, factor) in zip(axes, levels.items(), strict=True):
        _line(ax, factor, "factor", color="k", zorder=3)
        if name in bubbles:
            fundamental = factor - bubbles[name]
            _line(ax, fundamental, "pseudo-fundamental value", color="C0")
            plots.band(ax, fundamental, factor, "bubble", color="C3")
        ax.set_ylabel(name)
        ax.set_title(titles[name], fontsize="medium")
    return _finished(figure, axes[-1], levels.index)


def decomposition(parts: pd.DataFrame, name: str) -> Figure:
    """A series with its common and own parts, above their bubbles."""
    figure, (top, bottom) = plots.panels(2, height=2.6, sharex=True)
    _line(top, parts["observed"], "observed", color="k", zorder=3)
    _line(top, parts["common"], "common part", color="C0")
    _line(top, parts["own"], "own part", color="C2")
    bottom.axhline(0, color="0.7", linewidth=0.6)
    _line(bottom, parts["common_bubble"], "common bubble", color="C3")
    if parts["own_bubble"].notna().any():
        _line(bottom, parts["own_bubble"], "own bubble", color="C1")
    top.set_ylabel(plots.plain(name))
    bottom.set_ylabel("bubble")
    return _finished(figure, bottom, parts.index)


def _line(ax: Axes, series: pd.Series, label: str, **style: Any) -> None:
    ax.plot(plots.dates(series.index), series.to_numpy(), label=label, linewidth=1, **style)


def _finished(figure: Figure, lowest: Axes, index: pd.Index) -> Figure:
    """Date the lowest axes, and gather one legend."""
    plots.label_dates(lowest, index)
    entries: dict[str, Any] = {}
    for ax in figure.axes:
        handles, labels = ax.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    figure.legend(entries.values(), entries, loc="outside upper center", ncols=len(entries))
    return figure
