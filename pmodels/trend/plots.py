"""Each series with its trend, its cycle, and the trend's response to it."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias, cast

import numpy as np
import pandas as pd

from pmodels.core import plots
from pmodels.core.errors import InputError, listed
from pmodels.trend.invertibility import Response
from pmodels.trend.updates import value_and_slope

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Series: TypeAlias = Hashable | Sequence[Hashable] | None
"""One column of y, several, or None for the first ones."""
_MOST_SERIES = 12
_MOST_STACKED = 5  # more panels stand three in a row
_DATA, _TREND = "#16324f", "#f28e2b"


@dataclass(frozen=True, eq=False)
class Panels:
    """The axes of each series. They are all one if the caller gave only one."""

    figure: Figure
    axes: dict[Hashable, Axes]
    is_shared: bool

    @classmethod
    def of(
        cls,
        y: pd.DataFrame,
        series: Series,
        ax: plots.Target,
        figsize: plots.Size,
        stacked: bool = True,
    ) -> Panels:
        """For the chosen series: one above another if `stacked` and they are few."""
        names = _chosen(y, series)
        is_shared = len(names) > 1 and ax is not None and np.size(np.array(ax, dtype=object)) == 1
        count = 1 if is_shared else len(names)
        if stacked and count <= _MOST_STACKED:
            height = 3.4 / count**0.5
            figure, axes = plots.panels(count, ax=ax, figsize=figsize, height=height, sharex=True)
        else:
            height = 2.0 if stacked else 2.8
            figure, axes = plots.grid(count, ax=ax, figsize=figsize, height=height)
        if ax is None and series is None and count < y.shape[1]:
            figure.suptitle(f"The first {count} of {y.shape[1]} series")
        return cls(figure, {name: axes[i % count] for i, name in enumerate(names)}, is_shared)

    def label(self, index: pd.Index, shared_label: str, key: dict[str, object]) -> None:
        """Name the dated axes, and put the key above the first."""
        axes = list(self.axes.values())
        is_grid = len(axes) > _MOST_STACKED and not self.is_shared
        for name, ax in self.axes.items():
            ax.set_ylabel(shared_label if self.is_shared else plots.plain(name))
            plots.label_dates(ax, index)
            if is_grid:
                _fewer_dates(ax)
            if ax not in axes[-3 if is_grid else -1 :]:
                ax.set_xlabel("")
        plots.legend_above(axes[1 if is_grid else 0], key)


def plot_trend(
    panels: Panels, y: pd.DataFrame, permanent: pd.DataFrame, band: pd.DataFrame | None
) -> Figure:
    """Each series in its own units, with its permanent part."""
    from matplotlib.lines import Line2D

    key: dict[str, object] = {}
    for i, (name, ax) in enumerate(panels.axes.items()):
        thin, thick = (f"C{i}", f"C{i}") if panels.is_shared else (_DATA, _TREND)
        # The thin line would vanish under the thick one, unless it is far the rougher of the two.
        is_rough = y[name].dropna().diff().std() > 3 * permanent[name].diff().std()
        is_covering = is_rough and y[name].count() > 300
        label = plots.plain(name) if panels.is_shared else "observed"
        key[label] = _draw(ax, y[name], thin, alpha=0.45 if is_covering else 1)
        (trend,) = ax.plot(
            plots.dates(y.index),
            permanent[name].to_numpy(),
            color=thick,
            lw=2.6,
            alpha=0.45 if panels.is_shared else 0.9,
            zorder=4 if is_covering else 2,
        )
        if band is not None:
            plots.band(ax, band["lower", name], band["upper", name], None, color=thick, alpha=0.3)
    key["trend"] = Line2D([], [], color="0.7", lw=2.6) if panels.is_shared else trend
    if band is not None:
        key["95% band"] = ax.collections[-1]
    panels.label(y.index, "level", key)
    return panels.figure


def plot_cycle(panels: Panels, cycle: pd.DataFrame, band: pd.DataFrame | None) -> Figure:
    """Each series' distance from its permanent part."""
    key: dict[str, object] = {}
    for i, (name, ax) in enumerate(panels.axes.items()):
        line, shade = (f"C{i}", f"C{i}") if panels.is_shared else (_DATA, _TREND)
        ax.axhline(0, color="0.5", lw=0.6)
        label = plots.plain(name) if panels.is_shared else "cycle: observed less trend"
        key[label] = _draw(ax, cycle[name], line)
        if band is not None:
            plots.band(ax, band["lower", name], band["upper", name], None, color=shade, alpha=0.4)
    if band is not None:
        key["95% band"] = ax.collections[-1]
    panels.label(cycle.index, "cycle: observed less trend", key)
    return panels.figure


def plot_update(panels: Panels, responses: Sequence[Response], names: list[Hashable]) -> Figure:
    """The trend's move against each series' surprise, with a band for a posterior."""
    trends, key = len(responses[0].system.start), dict[str, object]()
    for place, (name, ax) in enumerate(panels.axes.items()):
        i = names.index(name)
        u = np.linspace(-6, 6, 241) * np.mean([each.system.sd[i] for each in responses])
        for a in range(trends):
            colour = f"C{a + trends * place * panels.is_shared}"
            words = [str(name)] * panels.is_shared + [f"trend of {names[a]}"] * (trends > 1)
            moves = np.array([_move(each, u, i, a) for each in responses])
            low, middle, high = np.quantile(moves, [0.025, 0.5, 0.975], axis=0)
            (key[plots.plain(" on ".join(words) or "response")],) = ax.plot(u, middle, color=colour)
            if len(responses) > 1:
                key["95% band"] = ax.fill_between(u, low, high, color=colour, alpha=0.25, lw=0)
            if responses[0].update != "linear":
                tangent = u * (middle[121] - middle[119]) / (u[121] - u[119])
                (key["if it were linear"],) = ax.plot(u, tangent, "--", color=colour, lw=0.8)
        surprise = "surprise" if panels.is_shared else f"surprise in {plots.plain(name)}"
        ax.set(xlabel=surprise, ylabel="move of the trend")
    axes = list(panels.axes.values())
    plots.legend_above(axes[1 if len(axes) > 2 else 0], key)
    return panels.figure


def _chosen(y: pd.DataFrame, series: Series) -> list[Hashable]:
    """The columns to draw."""
    if series is None:
        return list(y.columns[:_MOST_SERIES])
    labels = {str(label): label for label in y.columns}
    is_many = isinstance(series, Iterable) and not isinstance(series, str)
    given = cast(Iterable[Hashable], series) if is_many and str(series) not in labels else [series]
    names = list(dict.fromkeys(map(str, given)))
    if not names or not set(names) <= set(labels):
        raise InputError(f"series must name some of {listed(list(labels), 60)}; got {series!r}.")
    return [labels[name] for name in names]


def _draw(ax: Axes, values: pd.Series, colour: str, alpha: float = 1) -> object:
    """A thin line. A value between two gaps has no line, so it gets a dot."""
    is_lone = (values.notna() & values.shift().isna() & values.shift(-1).isna()).to_numpy()
    (line,) = ax.plot(plots.dates(values.index), values.to_numpy(), color=colour, lw=0.8, zorder=3)
    line.set(alpha=alpha)
    if is_lone.any():
        line.set(marker=".", markersize=3, markevery=list(is_lone))
    return line


def _fewer_dates(ax: Axes) -> None:
    """Ticks that fit under a narrow panel."""
    from matplotlib.dates import AutoDateLocator

    if isinstance(locator := ax.xaxis.get_major_locator(), AutoDateLocator):
        locator.minticks, locator.maxticks = 2, dict.fromkeys(locator.maxticks, 6)


def _move(response: Response, u: np.ndarray, series: int, trend: int) -> np.ndarray:
    gain, sd = response.system.gain[trend, series], response.system.sd[series]
    return gain * value_and_slope(response.update, u / sd, response.values)[0] / sd
