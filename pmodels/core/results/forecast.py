"""Simulated paths beyond the sample."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from pmodels.core import plots
from pmodels.core.data.frames import Dated, flat_labels, like, with_text_names
from pmodels.core.errors import InputError, check_level
from pmodels.core.results.layout import Chosen, add_legend, chosen_series
from qml.display import Summarized, Summary
from qml.types import Kind

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Forecast(Summarized):
    """A predictive distribution, held as paths.

    Tables are Series for one series and frames for several.
    """

    def __init__(self, paths: np.ndarray, index: pd.Index, history: Dated, method: str) -> None:
        """`paths` has the axes draw, time and, if `history` is a frame, series."""
        self._paths, self._index, self._history, self._method = paths, index, history, method

    @property
    def draws(self) -> xr.DataArray:
        """The paths, with dimensions `draw`, `time` and, if multivariate, `series`."""
        return path_array(self._paths, self._index, self._history, "forecast")

    @property
    def mean(self) -> Dated:
        """The mean of the paths at each date."""
        return like(self._history, self._paths.mean(axis=0), self._index)

    def quantile(self, probability: float) -> Dated:
        """A quantile of the paths at each date.

        Parameters
        ----------
        probability
            Between 0 and 1. The median is 0.5.

        Returns
        -------
        pandas.Series or pandas.DataFrame
            A row for each date, and a column for each series if there are several.
        """
        if not 0 <= probability <= 1:
            raise InputError(f"probability must lie between 0 and 1; got {probability!r}.")
        return like(self._history, np.quantile(self._paths, probability, axis=0), self._index)

    def interval(self, level: float = 0.95) -> pd.DataFrame:
        """Prediction intervals, with equal probability in each tail.

        Parameters
        ----------
        level
            The probability that an interval holds its outcome.

        Returns
        -------
        pandas.DataFrame
            A row for each date, under "lower" and "upper" (and then by series).
        """
        lower, upper = map(self.quantile, check_level(level))
        return pd.concat({"lower": lower, "upper": upper}, axis=1)

    def summary(self) -> Summary:
        """The mean and the 95% interval at each date.

        Returns
        -------
        Summary
        """
        columns = {"mean": self.mean, "2.5%": self.quantile(0.025), "97.5%": self.quantile(0.975)}
        table = pd.concat({key: with_text_names(x) for key, x in columns.items()}, axis=1)
        if self._paths.ndim == 3:
            table = table.swaplevel(axis=1)[list(with_text_names(self._history).columns)]
        facts = {"Steps": len(self._index), "Paths": len(self._paths), "Method": self._method}
        return Summary("Forecast", facts, table)

    def plot(
        self,
        *,
        history: int | None = None,
        series: Chosen = None,
        ax: plots.Target = None,
        figsize: plots.Size = None,
    ) -> Figure:
        """A fan chart: the last data, the median forecast, and its 50, 80 and 95% intervals.

        Parameters
        ----------
        history
            How many observed dates to show. By default four for each step ahead, and at least 40.
        series
            The name of one or several. By default the first six.
        ax
            Matplotlib axes to draw on, one for each series.
        figsize
            The width and height of a new figure, in inches.

        Returns
        -------
        matplotlib.figure.Figure
        """
        past = pd.DataFrame(with_text_names(self._history))
        past = past.iloc[max(len(past) - (history or max(4 * len(self._index), 40)), 0) :]
        names = chosen_series(past.columns, series)
        probabilities = (0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975)
        quantiles = np.atleast_3d(np.quantile(self._paths, probabilities, axis=0))
        height = 2.2 if len(names) > 1 else 3.5
        figure, axes = plots.panels(len(names), ax=ax, figsize=figsize, height=height, sharex=True)
        for panel, name in zip(axes, names, strict=True):
            fan = pd.DataFrame(quantiles[..., past.columns.get_loc(name)].T, self._index)
            if np.isfinite(past[name].iloc[-1]):
                fan = pd.concat(
                    [pd.DataFrame(past[name].iloc[-1], past.index[-1:], fan.columns), fan]
                )
            panel.plot(plots.dates(past.index), past[name].to_numpy(), "k", lw=1, label="observed")
            for i, (level, alpha) in enumerate([(95, 0.15), (80, 0.25), (50, 0.4)]):
                plots.band(panel, fan[i], fan[6 - i], f"{level}% interval", alpha=alpha)
            panel.plot(plots.dates(fan.index), fan[3].to_numpy(), "C0", label="median")
            panel.set_ylabel(plots.plain(name))
            if ax is not None or panel is axes[-1]:
                plots.label_dates(panel, past.index)
        if series is None and len(names) < past.shape[1]:
            title = f"The first {len(names)} of {past.shape[1]} series; series= chooses others"
            axes[0].set_title(title, fontsize="medium")
        add_legend(axes, is_own_figure=ax is None)
        return figure


def forecast_basis(kind: Kind, warnings: Sequence[str], parameter_uncertainty: bool = False) -> str:
    """What the forecast of a result with these warnings rests on, for its summary."""
    basis = "at the QML estimate" if kind == "qml" else "posterior predictive"
    if kind == "qml" and parameter_uncertainty:
        basis = "parameters drawn from the QML estimate's normal law"
    return basis + f" (the fit has {len(warnings)} warning(s))" * bool(warnings)


def path_array(paths: np.ndarray, index: pd.Index, y: Dated, name: str) -> xr.DataArray:
    """A labelled copy of paths that are shaped like y."""
    coords = {"draw": np.arange(len(paths)), "time": index.rename("time")}
    if paths.ndim == 3:
        coords["series"] = flat_labels(y).rename("series")
    return xr.DataArray(paths.copy(), coords, list(coords), name=name)
