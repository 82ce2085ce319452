"""Results of the trend models: the Beveridge-Nelson decomposition and its plots."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pmodels.core.errors import check_level
from pmodels.core.limits import check_size
from pmodels.core.results.base import QMLResult, Result
from pmodels.core.results.posterior import Posterior
from pmodels.trend import plots
from pmodels.trend.invertibility import Invertibility
from pmodels.trend.warnings import trend_doubts

PATH_DRAWS = 500  # the posterior draws behind a path and its band
_FIRST_STAGE_GAP = 2.5  # standard errors


class TrendResult(Result):
    """y(t) = (mu + beta f(t + 1)) + cycle(t). A posterior gives the mean of each part."""

    @property
    def trend(self) -> Any:
        """At date t the value f(t + 1), which has seen y(t). A frame for several trends."""
        return self._like_trend(self._means[0])

    @property
    def permanent(self) -> pd.DataFrame:
        """mu + beta f(t + 1): each series' long-run forecast, less any drift."""
        return self._model._like_y(self._means[1].copy())

    @property
    def cycle(self) -> pd.DataFrame:
        """y less its permanent part. It is missing where y is."""
        return self._model._y - self._means[1]

    @property
    def loadings(self) -> pd.DataFrame:
        """mu and beta for every series, the normalised ones included."""
        _, mu, beta = self._model._components(self._point)
        names = self._model._y.columns
        columns = ["beta"] if beta.shape[1] == 1 else [f"beta[{x}]" for x in names[: beta.shape[1]]]
        return pd.DataFrame(np.column_stack([mu, beta]), names, ["mu", *columns])

    def invertibility(self, *, draws: int = 400) -> Invertibility:
        """Whether the filter forgets its start; for a posterior, over `draws` of its draws."""
        sets = self._draws(check_size("draws", draws, "draws", 2))
        return Invertibility(map(self._model._response, sets))

    def plot(self) -> Any:
        """The trend among the standardised data, (y - mu) / beta."""
        return plots.plot_trend(self._model._y, self.trend, self.loadings, self._trend_band())

    def plot_cycle(self) -> Any:
        """The cycle of each of the first six series."""
        return plots.plot_cycle(self.cycle, self._cycle_band())

    def plot_update(self) -> Any:
        """How far each series' innovation moves the trend, beside a linear update."""
        responses = [self._model._response(values) for values in self._draws(200)]
        return plots.plot_update(responses, list(self._model._y))

    def _trend_band(self) -> pd.DataFrame | None:
        return None

    def _cycle_band(self) -> pd.DataFrame | None:
        return None

    def _paths(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The trend and the permanent parts, for each set of parameters."""
        for trend, mu, beta in map(self._model._components, self._draws(PATH_DRAWS)):
            yield trend, mu + trend @ beta.T

    @cached_property
    def _means(self) -> tuple[np.ndarray, np.ndarray]:
        count, trend, permanent = 0, np.zeros(1), np.zeros(1)
        for parts in self._paths():
            count, trend, permanent = count + 1, trend + parts[0], permanent + parts[1]
        return trend / count, permanent / count

    def _like_trend(self, array: np.ndarray) -> Any:
        y = self._model._y
        if array.shape[1] == 1:
            return pd.Series(array[:, 0], y.index, name="trend", copy=True)
        return pd.DataFrame(array, y.index, y.columns[: array.shape[1]], copy=True)

    def _facts(self) -> dict[str, Any]:
        burn = self._fitted._arguments["burn"]
        return super()._facts() | ({"Not scored": f"the first {burn} dates (burn)"} if burn else {})

    def _doubts(self) -> list[str]:
        return list(trend_doubts(self._model, self._point))


class TrendFit(TrendResult, QMLResult):
    """A trend model fitted by QML."""

    def _doubts(self) -> list[str]:
        gaps = self._first_stage_gaps()
        if not (gaps > _FIRST_STAGE_GAP).any():
            return super()._doubts()
        return [
            *super()._doubts(),
            f"The first stage looks biased: with the filtered trend as an instrument, "
            f"{gaps.idxmax()} moves by {gaps.max():.1f} standard errors. That happens when the "
            "cycle is large beside the trend. Use qml(joint=True) or sample().",
        ]

    def _first_stage_gaps(self) -> pd.Series:
        """How far each loading is from its instrumental-variable estimate, in standard errors."""
        model = self._model
        labels, r = list(model._loading_labels[:, 1:].ravel()), model._trends
        if (self._estimate.status[labels] != "first stage").any():
            return pd.Series(dtype=float)
        rows = np.flatnonzero(model._scored_cells[1:].all(axis=1)) + 1
        trend, mu, _ = model._components(self._point)
        instrument = trend[rows - 1]
        if model._arguments["intercept"] and not any(
            x.startswith("mu[") for x in model._table.fixed
        ):
            instrument = instrument - instrument.mean(axis=0)
        moments = (
            instrument.T @ model._anchors[rows],
            instrument.T @ (model._data["y"] - mu)[rows, r:],
        )
        slopes = np.linalg.lstsq(*moments)[0].T.ravel()
        return (self.params[labels] - slopes).abs() / self.std_err[labels]


class TrendPosterior(TrendResult, Posterior):
    """The posterior of a trend model."""

    def trend_interval(self, level: float = 0.95) -> pd.DataFrame:
        """A pointwise credible band for the trend, under "lower" and "upper"."""
        return self._interval(0, level, self._like_trend)

    def permanent_interval(self, level: float = 0.95) -> pd.DataFrame:
        """The same for each series' permanent part."""
        return self._interval(1, level, self._model._like_y)

    def cycle_interval(self, level: float = 0.95) -> pd.DataFrame:
        """The same for each series' cycle."""
        y, band = self._model._y, self.permanent_interval(level)
        return pd.concat({"lower": y - band["upper"], "upper": y - band["lower"]}, axis=1)

    def _trend_band(self) -> pd.DataFrame:
        return self.trend_interval()

    def _cycle_band(self) -> pd.DataFrame:
        return self.cycle_interval()

    def _interval(self, part: int, level: float, dated: Any) -> pd.DataFrame:
        probabilities = check_level(level)
        check_size("draws x data", PATH_DRAWS * self._means[part].size, "cells")
        ends = np.quantile([paths[part] for paths in self._paths()], probabilities, axis=0)
        return pd.concat({"lower": dated(ends[0]), "upper": dated(ends[1])}, axis=1)
