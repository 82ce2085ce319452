"""Results of the trend models: the Beveridge-Nelson decomposition and its plots."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pmodels.core.data.frames import Dated, like
from pmodels.core.data.specification import ModelT
from pmodels.core.limits import check_size
from pmodels.core.plots import Size, Target
from pmodels.core.results.fit import QMLResult
from pmodels.core.results.graph_result import GraphResult
from pmodels.core.results.posterior import Posterior
from pmodels.core.spec.view import GraphView
from pmodels.report.exhibits import Exhibits
from pmodels.report.page import Picture
from pmodels.report.reportable import Reportable
from pmodels.trend import plots
from pmodels.trend.bands import PATH_DRAWS, cycle_band, normal_band, quantile_band
from pmodels.trend.invertibility import Invertibility
from pmodels.trend.kalman import smooth
from pmodels.trend.kalman_predictor import StateSpacePredictor
from pmodels.trend.predictor import CommonTrendPredictor, TrendPredictor
from pmodels.trend.two_stage import implied_coverage
from pmodels.trend.warnings import bent_by_outlier, trend_warnings
from qml.display import Facts

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LEAST_COVERAGE = 0.78  # of the first stage's 95% intervals, as the likelihood judges it
_MOST_SLOPES = 10**8  # numbers that the check of that coverage may hold in memory
_FEWEST_CYCLES = 40  # T (1 - root), under which neither stage's errors show a bias


class TrendResult(GraphResult[ModelT], Reportable[ModelT]):
    """Each series as its permanent part plus its cycle: y(t) = (mu + beta f(t + 1)) + cycle(t).

    A posterior gives the mean of each part.
    """

    _view: GraphView[ModelT, TrendPredictor]

    @property
    def trend(self) -> Dated:
        """The trend given the data up to each date, f(t + 1). A frame for several trends.

        By default it is in the units of the first series. `permanent` has it in those of each.
        """
        return self._like_trend(self._means[0])

    @property
    def permanent(self) -> pd.DataFrame:
        """The trend in each series' own units, mu + beta f(t + 1).

        It is that series' long-run forecast, less any drift.
        """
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
        """Each series' intercept mu and its slope beta on the trend, the first series' too."""
        _, mu, beta = self._view.predictor.components(self._point)
        names = self._view.y.columns
        columns = (
            ["beta"]
            if beta.shape[1] == 1
            else [f"beta[{x}]" for x in names.tolist()[: beta.shape[1]]]
        )
        return pd.DataFrame(np.column_stack([mu, beta]), names, ["mu", *columns])

    def invertibility(self, *, draws: int = 400) -> Invertibility:
        """Whether the filter forgets where it started, without which the trend means nothing.

        Parameters
        ----------
        draws
            For a posterior, the number of its draws that are judged.

        Returns
        -------
        Invertibility
            It prints the verdicts, for this sample and for any data.
        """
        sets = self._draws(check_size("draws", draws, "draws", 2))
        return Invertibility(map(self._view.predictor.response, sets))

    def plot(
        self, *, series: plots.Series = None, ax: Target = None, figsize: Size = None
    ) -> Figure:
        """Each series in its own units, with the trend in those units: its `permanent` part.

        Parameters
        ----------
        series
            The name of one series, or a list. By default the first 12.
        ax
            Axes for each series, or one to draw them all together. By default a new figure.
        figsize
            A new figure's width and height in inches.

        Returns
        -------
        Figure
            A posterior and `StateSpaceTrend` also show a 95% band.
        """
        panels = plots.Panels.of(self._view.y, series, ax, figsize)
        band = self._permanent_band(list(panels.axes))
        return plots.plot_trend(panels, self._view.y, self.permanent, band)

    def plot_cycle(
        self, *, series: plots.Series = None, ax: Target = None, figsize: Size = None
    ) -> Figure:
        """Each series' `cycle`: how far it stands above or below its trend.

        Parameters
        ----------
        series
            The name of one series, or a list. By default the first 12.
        ax
            Axes for each series, or one to draw them all together. By default a new figure.
        figsize
            A new figure's width and height in inches.

        Returns
        -------
        Figure
            A posterior and `StateSpaceTrend` also show a 95% band.
        """
        panels = plots.Panels.of(self._view.y, series, ax, figsize)
        if (band := self._permanent_band(list(panels.axes))) is not None:
            band = cycle_band(self._view.y[list(panels.axes)], band)
        return plots.plot_cycle(panels, self.cycle, band)

    def plot_update(
        self, *, series: plots.Series = None, ax: Target = None, figsize: Size = None
    ) -> Figure:
        """How far a surprise in each series moves the trend, if the others have none.

        Parameters
        ----------
        series
            The name of one series, or a list. By default the first 12.
        ax
            Axes for each series, or one to draw them all together. By default a new figure.
        figsize
            A new figure's width and height in inches.

        Returns
        -------
        Figure
            A robust update bends away from the dashed line. A posterior shows a 95% band.
        """
        responses = [self._view.predictor.response(values) for values in self._draws(200)]
        panels = plots.Panels.of(self._view.y, series, ax, figsize, stacked=False)
        return plots.plot_update(panels, responses, list(self._view.y))

    def _permanent_band(self, names: list[Hashable], level: float = 0.95) -> pd.DataFrame | None:
        """For these series, if this kind of result has one."""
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
            facts["Chosen"] = (
                f"among {len(rows) - 1} models, by the Bayesian information criterion (BIC); "
                "see model.selection"
            )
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
    """A trend model fitted by quasi-maximum likelihood."""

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
        """A credible band for `trend`.

        Parameters
        ----------
        level
            The probability inside the band at each date.

        Returns
        -------
        DataFrame
            The columns are "lower" and "upper", and under each the trends if there are several.
        """
        paths = (trend for trend, _ in self._paths())
        return quantile_band(level, paths, self._means[0].size, self._like_trend)

    def permanent_interval(self, level: float = 0.95) -> pd.DataFrame:
        """A credible band for each series' `permanent` part.

        Parameters
        ----------
        level
            The probability inside the band at each date.

        Returns
        -------
        DataFrame
            The columns are "lower" and "upper", and under each the series.
        """
        return self._permanent_band(list(self._view.y), level)

    def cycle_interval(self, level: float = 0.95) -> pd.DataFrame:
        """A credible band for each series' `cycle`.

        Parameters
        ----------
        level
            The probability inside the band at each date.

        Returns
        -------
        DataFrame
            The columns are "lower" and "upper", and under each the series.
        """
        return cycle_band(self._view.y, self.permanent_interval(level))

    def _permanent_band(self, names: list[Hashable], level: float = 0.95) -> pd.DataFrame:
        y, columns = self._view.y[names], self._view.y.columns.get_indexer(names)
        paths = (permanent[:, columns] for _, permanent in self._paths())
        return quantile_band(level, paths, y.size, partial(like, y))


class StateSpaceResult(TrendResult[ModelT]):
    """`trend` is the mean of the unobserved walk x(t), given the dates up to t.

    Its bands allow for the uncertainty of x(t) itself.
    """

    _view: GraphView[ModelT, StateSpacePredictor]

    @property
    def smoothed_trend(self) -> pd.Series:
        """The mean of x(t) given the whole sample. It uses later data."""
        means = [mean for mean, _ in self._moments(smoothed=True)]
        return self._like_trend(np.mean(means, axis=0)[:, None])

    def trend_interval(self, level: float = 0.95, *, smoothed: bool = False) -> pd.DataFrame:
        """A band for the unobserved walk x(t).

        For a posterior it is the normal band with the mean and variance over all the draws.

        Parameters
        ----------
        level
            The probability inside the band at each date.
        smoothed
            Whether it is given the whole sample, and not just the dates up to t.

        Returns
        -------
        DataFrame
            The columns are "lower" and "upper".
        """
        return normal_band(level, self._moments(smoothed), self._like_trend)

    def _permanent_band(self, names: list[Hashable], level: float = 0.95) -> pd.DataFrame:
        i = self._view.y.columns.get_indexer(names)
        runs = map(self._view.predictor.run, self._draws(PATH_DRAWS))
        moments = (
            (x.mu[i] + np.outer(x.means, x.beta[i]), np.outer(x.variances, x.beta[i] ** 2))
            for x in runs
        )
        return normal_band(level, moments, partial(like, self._view.y[names]))

    def _moments(self, smoothed: bool) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for values in self._draws(PATH_DRAWS):
            run = self._view.predictor.run(values)
            filtered = run.means, run.variances
            yield smooth(*filtered, float(run.q)) if smoothed else filtered


class StateSpaceFit(StateSpaceResult[ModelT], TrendFit[ModelT]):
    """The state-space trend fitted by quasi-maximum likelihood."""


class StateSpacePosterior(StateSpaceResult[ModelT], TrendPosterior[ModelT]):
    """The posterior of the state-space trend."""
