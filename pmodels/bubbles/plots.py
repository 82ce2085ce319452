"""The plots of the bubble models. Each returns its figure."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pmodels.core import plots
from pmodels.core.data.frames import describe_date

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def components(
    y: pd.Series,
    trend: pd.Series,
    noncausal: pd.Series,
    band: pd.DataFrame | None,
    has_leads: bool,
    ax: plots.Target,
    figsize: plots.Size,
) -> Figure:
    """The series and what it would fall back to, above the difference between the two."""
    figure, (top, bottom) = plots.panels(2, ax=ax, figsize=figsize, height=2.6, sharex=True)
    _line(top, y, "observed", color="k", zorder=3)
    name = "bubble" if has_leads else "shock"
    _line(top, y - noncausal, f"without the {name}", color="C0")
    _line(top, trend, "trend", color="C1", linestyle="--")
    top.set_ylabel(plots.plain(y.name))
    bottom.axhline(0, color="0.7", linewidth=0.6)
    _line(bottom, noncausal, name, color="C3")
    if band is not None:
        plots.band(bottom, band[0], band[1], "95% band", color="C3")
    bottom.set_ylabel(name)
    return _finished(figure, [top, bottom], y.index, ax)


def density(
    values: np.ndarray,
    burst: np.ndarray | None,
    history: pd.Series,
    date: object,
    ax: plots.Target,
    figsize: plots.Size,
) -> Figure:
    """A histogram of forecast draws. `burst` marks those on which the bubble has halved."""
    figure, (panel,) = plots.panels(ax=ax, figsize=figsize, height=3.3)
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
        panel.stairs(top, bins, baseline=floor, fill=True, color=colour, alpha=0.7, label=label)
        floor = top
    origin, date = (describe_date(x, history.index) for x in (history.index[-1], date))
    panel.axvline(last, color="k", label=f"value at {origin}")
    panel.set(xlabel=f"{plots.plain(history.name)} at {date}", ylabel="density")
    _legend(figure, [panel], ax)
    return figure


def bubble_warning(
    table: pd.DataFrame,
    flags: pd.Series,
    name: str,
    title: str,
    ax: plots.Target,
    figsize: plots.Size,
) -> Figure:
    """The series with the flagged dates shaded, above the probability and its base rate."""
    figure, (top, bottom) = plots.panels(2, ax=ax, figsize=figsize, height=2.4, sharex=True)
    _line(top, table["value"], "observed", color="k")
    _line(bottom, table["probability"], "probability", color="C3")
    _line(bottom, table["base_rate"], "base rate", color="0.5", linestyle="--")
    dates = plots.dates(table.index)
    half = (dates[-1] - dates[0]) / max(2 * len(dates) - 2, 1)
    edges = np.flatnonzero(np.diff(np.r_[0, flags, 0]))
    for i, (first, stop) in enumerate(edges.reshape(-1, 2)):
        for panel in (top, bottom):
            label = "at risk" if i == 0 and panel is top else None
            span = dates[first] - half, dates[stop - 1] + half
            panel.axvspan(*span, color="C1", alpha=0.3, linewidth=0, label=label)
    top.set_ylabel(plots.plain(name))
    top.set_title(title, fontsize="medium")
    bottom.set(ylabel="probability", ylim=(0, None))
    return _finished(figure, [top, bottom], table.index, ax)


def brier(table: pd.DataFrame, rival: str, ax: plots.Target, figsize: plots.Size) -> Figure:
    """The running advantage of the model over its rival."""
    ax = plots.axes_or_new(ax, figsize)
    ax.axhline(0, color="0.7", linewidth=0.6)
    gain = (table[rival] - table["model"]).cumsum()
    _line(ax, gain, "rises where the model forecast better")
    ax.set_ylabel(f"Brier score gained\non the {rival}")
    plots.label_dates(ax, table.index)
    ax.legend()
    return plots.figure_of(ax)


def reliability(
    bins: pd.DataFrame, scores: pd.Series, event: str, ax: plots.Target, figsize: plots.Size
) -> Figure:
    """What happened against what each forecaster said. A marker's area is its bin's origins."""
    figure, (panel,) = plots.panels(ax=ax, figsize=figsize, height=4.2)
    panel.plot([0, 1], [0, 1], color="0.6", linewidth=0.8, linestyle="--", label="right on average")
    for (name, score), colour in zip(scores.items(), ("C3", "C0", "k"), strict=True):
        own, label = bins.loc[name], f"{name} (Brier {score:.3f})"
        panel.plot(own["said"], own["happened"], color=colour, linewidth=1, label=label)
        areas = 8 + 400 * own["origins"] / own["origins"].sum()
        panel.scatter(own["said"], own["happened"], areas, color=colour, alpha=0.5, linewidth=0)
    panel.set(xlabel="probability given", ylabel="share that happened")
    panel.set_title(f"{event.capitalize()}, out of sample", fontsize="medium")
    panel.legend(title="marker area: forecasts in the bin")
    return figure


def factors(
    levels: pd.DataFrame,
    bubbles: pd.DataFrame,
    titles: dict[str, str],
    ax: plots.Target,
    figsize: plots.Size,
) -> Figure:
    """Each factor, with its bubble shaded if it has one."""
    figure, axes = plots.panels(levels.shape[1], ax=ax, figsize=figsize, height=2.2, sharex=True)
    for panel, (name, factor) in zip(axes, levels.items(), strict=True):
        _line(panel, factor, "factor", color="k", zorder=3)
        if name in bubbles:
            fundamental = factor - bubbles[name]
            _line(panel, fundamental, "without the bubble", color="C0")
            plots.band(panel, fundamental, factor, "bubble", color="C3")
        panel.set_ylabel(name)
        panel.set_title(titles[name], fontsize="medium")
    return _finished(figure, list(axes), levels.index, ax)


def decomposition(parts: pd.DataFrame, name: str, ax: plots.Target, figsize: plots.Size) -> Figure:
    """A series with its common and own parts, above their bubbles."""
    figure, (top, bottom) = plots.panels(2, ax=ax, figsize=figsize, height=2.6, sharex=True)
    _line(top, parts["observed"], "observed", color="k", zorder=3)
    _line(top, parts["common"], "part from the factors", color="C0")
    _line(top, parts["own"], "own part", color="C2")
    bottom.axhline(0, color="0.7", linewidth=0.6)
    _line(bottom, parts["common_bubble"], "common bubble", color="C3")
    if parts["own_bubble"].notna().any():
        _line(bottom, parts["own_bubble"], "own bubble", color="C1")
    top.set_ylabel(plots.plain(name))
    bottom.set_ylabel("bubble")
    return _finished(figure, [top, bottom], parts.index, ax)


def _line(ax: Axes, series: pd.Series, label: str, **style: Any) -> None:
    ax.plot(plots.dates(series.index), series.to_numpy(), label=label, linewidth=1, **style)


def _finished(figure: Figure, axes: Sequence[Axes], index: pd.Index, given: plots.Target) -> Figure:
    """Add dates and legends. A new figure's panels share their dates, and the caller's may not."""
    for panel in axes[-1:] if given is None else axes:
        plots.label_dates(panel, index)
    _legend(figure, axes, given)
    return figure


def _legend(figure: Figure, axes: Sequence[Axes], given: plots.Target) -> None:
    """One above a new figure, or one inside each of the caller's axes."""
    if given is not None:
        for panel in axes:
            panel.legend(fontsize="small")
        return
    entries: dict[str, Any] = {}
    for panel in axes:
        handles, labels = panel.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    figure.legend(entries.values(), entries, loc="outside upper center", ncols=len(entries))
