"""Results of the trend models: the Beveridge-Nelson decomposition and its plots."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pmodels.core.data.frames import Dated, like
from pmodels.core.data.specification import ModelT
from pmodels.core.errors import check_level
from pmodels.core.limits import check_size
from pmodels.core.results.fit import QMLResult
from pmodels.core.results.graph_result import GraphResult
from pmodels.core.results.posterior import Posterior
from pmodels.core.spec.view import GraphView
from pmodels.report.exhibits import Exhibits
from pmodels.report.page import Picture
from pmodels.report.reportable import Reportable
from pmodels.trend import plots
from pmodels.trend.invertibility import Invertibility
from pmodels.trend.kalman import smooth
from pmodels.trend.kalman_predictor import StateSpacePredictor
from pmodels.trend.predictor import CommonTrendPredictor, TrendPredictor
from pmodels.trend.two_stage import implied_coverage
from pmodels.trend.warnings import bent_by_outlier, trend_warnings
from qml.display import Facts

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PATH_DRAWS = 500  # the posterior draws behind a path and its band
_LEAST_COVERAGE = 0.78  # of the first stage's 95% intervals, as the likelihood judges it
_MOST_SLOPES = 10**8  # numbers that the check of that coverage may hold in memory
_FEWEST_CYCLES = 40  # T (1 - root), under which neither stage's errors show a bias


class TrendResult(GraphResult[ModelT], Reportable[ModelT]):
    """y(t) = (mu + beta f(t + 1)) + cycle(t). A posterior gives the mean of each part."""

    _view: GraphView[ModelT, TrendPredictor]

    @property
    def trend(self) -> Dated:
        """At date t the value f(t + 1), which has seen y(t). A frame for several trends."""
        return self._like_trend(self._means[0])

    @property
    def permanent(self) -> pd.DataFrame:
        """mu + beta f(t + 1): each series' long-run forecast, less any drift."""
        return like(self._view.y, self._means[1].copy())

    @property
    def cycle(self) -> pd.DataFrame:
        """y less its permanent part. It is missing where y is."""
        return self._view.y - self._means[1]

    @property
    def volatility(self) -> pd.DataFrame:
        """The standard deviation of each innovation, given the dates before it."""
        draws = self._draws(PATH_DRAWS)
        total = sum(map(self._view.predictor.volatility, draws), np.zeros(1))
        return like(self._view.y, total / len(draws))

    @property
    def loadings(self) -> pd.DataFrame:
        """mu and beta for every series, the normalised ones included."""
        _, mu, beta = self._view.predictor.components(self._point)
        names = self._view.y.columns
        columns = (
            ["beta"]
            if beta.shape[1] == 1
            else [f"beta[{x}]" for x in names.tolist()[: beta.shape[1]]]
        )
        return pd.DataFrame(np.column_stack([mu, beta]), names, ["mu", *columns])

    def invertibility(self, *, draws: int = 400) -> Invertibility:
        """Whether the filter forgets its start; for a posterior, over `draws` of its draws."""
        sets = self._draws(check_size("draws", draws, "draws", 2))
        return Invertibility(map(self._view.predictor.response, sets))

    def plot(self) -> Figure:
        """The trend among the standardised data, (y - mu) / beta."""
        return plots.plot_trend(self._view.y, self.trend, self.loadings, self._trend_band())

    def plot_cycle(self) -> Figure:
        """The cycle of each of the first six series."""
        return plots.plot_cycle(self.cycle, self._cycle_band())

    def plot_update(self) -> Figure:
        """How far each series' innovation moves the trend, beside a linear update."""
        responses = [self._view.predictor.response(values) for values in self._draws(200)]
        return plots.plot_update(responses, list(self._view.y))

    def _trend_band(self) -> pd.DataFrame | None:
        return None

    def _cycle_band(self) -> pd.DataFrame | None:
        return None

    def _paths(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The trend and the permanent parts, for each set of parameters."""
        for trend, mu, beta in map(self._view.predictor.components, self._draws(PATH_DRAWS)):
            yield trend, mu + trend @ beta.T

    @cached_property
    def _means(self) -> tuple[np.ndarray, np.ndarray]:
        count, trend, permanent = 0, np.zeros(1), np.zeros(1)
        for parts in self._paths():
            count, trend, permanent = count + 1, trend + parts[0], permanent + parts[1]
        return trend / count, permanent / count

    def _like_trend(self, array: np.ndarray) -> Dated:
        y = self._view.y
        if array.shape[1] == 1:
            return pd.Series(array[:, 0], y.index, name="trend", copy=True)
        return pd.DataFrame(array, y.index, y.columns[: array.shape[1]], copy=True)

    def _facts(self) -> Facts:
        facts, burn = super()._facts(), self._view.predictor.sample.burn
        if rows := self._view.specification.arguments.get("_selection"):
            facts["Chosen"] = f"by BIC among {len(rows) - 1} models; see model.selection"
            facts["Trends"] = rows[-1]["reason"]
        return facts | ({"Not scored": f"the first {burn} dates (burn)"} if burn else {})

    def _review(self) -> list[str]:
        predictor, outliers = self._view.predictor, list[str]()
        if isinstance(predictor, CommonTrendPredictor):
            estimator = {"is_optimum": self.kind == "qml", "joint": not self._first_stage_labels}
            outliers += bent_by_outlier(predictor, self._point, **estimator)
        return [*outliers, *trend_warnings(predictor, self._point)]

    @property
    def _first_stage_labels(self) -> list[str]:
        return []

    def _tables(self) -> dict[str, Dated]:
        tables = {"trend": self.trend, "cycle": self.cycle, "loadings": self.loadings}
        options = self._view.specification.arguments
        if options.get("volatility") == "garch":
            tables["volatility"] = self.volatility
        if rows := options.get("_selection"):
            tables["selection"] = pd.DataFrame(rows).set_index("step")
        return tables

    def _exhibits(self) -> Exhibits:
        cycles = "The cycles: what is left of each series once the trend is taken out."
        return Exhibits(
            tables=self._tables,
            pictures=[
                Picture(self.plot_cycle, cycles),
                Picture(self.plot_update, "How far a surprise in each series moves the trend."),
            ],
            tests={"invertibility": self.invertibility},
        )


class TrendFit(TrendResult[ModelT], QMLResult[ModelT]):
    """A trend model fitted by QML."""

    @property
    def _first_stage_labels(self) -> list[str]:
        status = self._estimate.status
        return list(status.index[status == "first stage"])

    def _review(self) -> list[str]:
        if not (reason := self._first_stage_doubt()):
            return super()._review()
        return [
            *super()._review(),
            f"The first stage's intervals for the loadings cannot be trusted: {reason}. That "
            "happens when the cycle is large or slow beside the trend. Use qml(joint=True) or "
            "sample().",
        ]

    def _first_stage_doubt(self) -> str:
        predictor, errors = self._view.predictor, self.std_err[self._first_stage_labels]
        if not (slopes := [label for label in errors.index if label.startswith("beta[")]):
            return ""
        root = predictor.response(self._point).largest_root()
        if root > max(1 - _FEWEST_CYCLES / len(self._view.y), 0.8):
            return f"the sample is short for a cycle with a root of {root:.3f}"
        if len(errors) * self._view.y.size > _MOST_SLOPES:
            return ""
        coverage = implied_coverage(predictor, self._view.problem.table, self.params, errors)[
            slopes
        ]
        if coverage.mean() < _LEAST_COVERAGE:
            return (
                f"by the likelihood, the 95% interval for {coverage.idxmin()} holds the truth with "
                f"a probability of {coverage.min():.0%}"
            )
        return ""


class TrendPosterior(TrendResult[ModelT], Posterior[ModelT]):
    """The posterior of a trend model."""

    def trend_interval(self, level: float = 0.95) -> pd.DataFrame:
        """A pointwise credible band for the trend, under "lower" and "upper"."""
        return self._interval(0, level, self._like_trend)

    def permanent_interval(self, level: float = 0.95) -> pd.DataFrame:
        """The same for each series' permanent part."""
        return self._interval(1, level, partial(like, self._view.y))

    def cycle_interval(self, level: float = 0.95) -> pd.DataFrame:
        """The same for each series' cycle."""
        y, band = self._view.y, self.permanent_interval(level)
        return pd.concat({"lower": y - band["upper"], "upper": y - band["lower"]}, axis=1)

    def _trend_band(self) -> pd.DataFrame:
        return self.trend_interval()

    def _cycle_band(self) -> pd.DataFrame:
        return self.cycle_interval()

    def _interval(
        self, part: int, level: float, dated: Callable[[np.ndarray], Dated]
    ) -> pd.DataFrame:
        probabilities = check_level(level)
        check_size("draws x data", PATH_DRAWS * self._means[part].size, "cells")
        ends = np.quantile([paths[part] for paths in self._paths()], probabilities, axis=0)
        return pd.concat({"lower": dated(ends[0]), "upper": dated(ends[1])}, axis=1)


class StateSpaceResult(TrendResult[ModelT]):
    """`trend` is the filtered mean of x(t). Its band allows for the state's own uncertainty."""

    _view: GraphView[ModelT, StateSpacePredictor]

    @property
    def smoothed_trend(self) -> pd.Series:
        """The mean of x(t) given the whole sample. It uses later data."""
        means = [mean for mean, _ in self._moments(smoothed=True)]
        return self._like_trend(np.mean(means, axis=0)[:, None])

    def trend_interval(self, level: float = 0.95, *, smoothed: bool = False) -> pd.DataFrame:
        """A pointwise band for x(t), given the dates up to t or, if `smoothed`, all of them.

        For a posterior it is the normal band with the mean and variance of the mixture.
        """
        return self._band(level, self._moments(smoothed), self._like_trend)

    def _trend_band(self) -> pd.DataFrame:
        return self.trend_interval()

    def _moments(self, smoothed: bool) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for values in self._draws(PATH_DRAWS):
            run = self._view.predictor.run(values)
            filtered = run.means, run.variances
            yield smooth(*filtered, float(run.q)) if smoothed else filtered

    @staticmethod
    def _band(
        level: float,
        moments: Iterable[tuple[np.ndarray, np.ndarray]],
        dated: Callable[[np.ndarray], Dated],
    ) -> pd.DataFrame:
        quantile = ndtri(check_level(level)[1])
        means, variances = (np.atleast_3d(x) for x in zip(*moments, strict=True))
        centre = means.mean(axis=0)
        margin = quantile * np.sqrt(means.var(axis=0) + variances.mean(axis=0))
        return pd.concat({"lower": dated(centre - margin), "upper": dated(centre + margin)}, axis=1)


class StateSpaceFit(StateSpaceResult[ModelT], TrendFit[ModelT]):
    """The state-space trend fitted by QML."""


class StateSpacePosterior(StateSpaceResult[ModelT], TrendPosterior[ModelT]):
    """The posterior of the state-space trend."""

    def permanent_interval(self, level: float = 0.95) -> pd.DataFrame:
        """A pointwise band for mu + beta x(t), given the dates up to t."""
        runs = map(self._view.predictor.run, self._draws(PATH_DRAWS))
        moments = (
            (x.mu + np.outer(x.means, x.beta), np.outer(x.variances, x.beta**2)) for x in runs
        )
        return self._band(level, moments, partial(like, self._view.y))
