"""What the estimate and the posterior of a one-graph model share. All of it uses the predictor."""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING, ClassVar, Self, TypeVar, Unpack

import numpy as np
import pandas as pd

from pmodels.core import plots
from pmodels.core.data.frames import Data, Dated, Dates, like, with_text_names
from pmodels.core.data.regressors import NewRegressors
from pmodels.core.data.specification import ModelT
from pmodels.core.errors import check_choice, check_keywords
from pmodels.core.hypotheses.cusum import CusqResult, cusq
from pmodels.core.limits import check_size
from pmodels.core.numerics.one_step import OneStep
from pmodels.core.results.base import Result
from pmodels.core.results.fitted import Fitted, Predictive
from pmodels.core.results.forecast import Forecast, forecast_basis
from pmodels.core.results.layout import Chosen, chosen_series
from pmodels.core.results.residual_plots import plot_residuals
from pmodels.core.spec.parameters import Values
from pmodels.core.spec.predictor import ForecastRequest
from pmodels.core.spec.view import GraphView
from qml.display import Facts
from qml.types import Seed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_Same = TypeVar("_Same", bound="GraphResult")  # Jedi takes `Self` for the class that names it


class GraphResult(Result[ModelT]):
    """The result of a model that is one graph."""

    _view: GraphView[ModelT]
    _fitted_view: GraphView[ModelT]
    _cusq_caveat: ClassVar[str | None] = (
        "The theory of Berenguer-Rico and Nielsen (2018) covers least-squares regression, not "
        "this model, so read the p-value as a guide."
    )

    @property
    def residuals(self) -> Dated:
        """The residuals, dated like y. They are NaN where the likelihood scores nothing.

        A posterior gives those at its mean.
        """
        return like(self._view.y, self._one_step().errors)

    def forecast(
        self,
        h: int,
        *,
        draws: int = 4000,
        seed: Seed = None,
        dates: Dates | None = None,
        parameter_uncertainty: bool = False,
        **options: Unpack[NewRegressors],
    ) -> Forecast:
        """Simulate `draws` paths of `h` steps from the end of the data.

        The forecast of a quasi-maximum likelihood (QML) fit resamples the residuals. In that of a
        posterior each draw continues from its own last state.

        Parameters
        ----------
        h
            The number of steps ahead.
        draws
            The number of paths.
        seed
            An integer or a NumPy generator, for paths that can be repeated.
        dates
            The `h` dates to forecast, such as an exchange's next sessions. By default they are
            those of the regressors, or else they continue the sample's calendar.
        parameter_uncertainty
            Share a QML forecast's paths among 200 draws from the estimate's normal law, cut to
            the parameter space, instead of holding the estimate. A posterior always carries it.
        **options
            `X=` or `exog=`: the regressors at the `h` dates, if the model has any.

        Returns
        -------
        Forecast
            The paths, with their `mean`, `interval()` and `plot()`.
        """
        h, draws = check_size("h", h, "horizon", 1), check_size("draws", draws, "draws", 1)
        check_keywords("forecast", options, self._view.specification.dated[1:])
        y, (index, regressors) = (
            self._view.y,
            self._future(h, dates, options.get("X")),
        )
        check_size("draws x h x series", draws * h * (y.size // len(y)), "cells")
        rng = np.random.default_rng(seed)
        sets = self._forecast_draws(draws, rng, parameter_uncertainty)
        each = -(-draws // len(sets))
        request = ForecastRequest(sets, h, each, rng, self.kind == "qml", regressors)
        paths = self._view.predictor.forecast(request)
        paths = paths[np.linspace(0, len(paths) - 1, draws).round().astype(int)]
        return Forecast(
            paths, index, y, forecast_basis(self.kind, self.warnings, parameter_uncertainty)
        )

    def apply(self: _Same, new_data: Data, **regressors: Unpack[NewRegressors]) -> _Same:
        """The same estimates on a longer sample, with no refit.

        New rows follow the old ones, and replace any from their own first date on. The
        likelihood, criteria and errors remain those of the fit.

        Parameters
        ----------
        new_data
            The new y, or a table that also has the regressors, or a formula's raw columns.
        **regressors
            `X=` or `exog=`, unless `new_data` has them. Their rows are picked by date.

        Returns
        -------
        Result
            Of the same class. Its residuals and forecasts are those of the longer sample.
        """
        return self._applied(self._view.extend(new_data, regressors))

    def cusq(self, series: str | None = None, *, lags: int | None = None) -> CusqResult:
        """The CUSUM (cumulative sum) of squares test: is the residuals' variance constant?

        Parameters
        ----------
        series
            The one to test, if there are several. By default it is the length of the vector of
            standardised residuals, with their correlation taken out.
        lags
            For the autocorrelation test that is reported beside it.

        Returns
        -------
        CusqResult
            A small p-value says that the variance shifts.
        """
        step, y = self._one_step(), self._view.y
        z = pd.DataFrame(with_text_names(like(y, step.standardized)))
        if series is not None or step.correlation is None:
            (name,) = chosen_series(z.columns, None if series is None else str(series), 1)
            return cusq(z[name], lags=lags, caveat=self._cusq_caveat)
        white = z.to_numpy() @ np.linalg.inv(np.linalg.cholesky(step.correlation)).T
        length = np.linalg.norm(white, axis=1) * np.sign(z.sum(axis=1))
        return cusq(length.rename("all series"), lags=lags, caveat=self._cusq_caveat)

    def plot_diagnostics(
        self, series: Chosen = None, *, ax: plots.Target = None, figsize: plots.Size = None
    ) -> Figure:
        """The standardised residuals, their quantiles against the model's, and a correlogram.

        Parameters
        ----------
        series
            The name of one or several. By default the first six.
        ax
            Matplotlib axes to draw on, three for each series.
        figsize
            The width and height of a new figure, in inches.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return plot_residuals(self._one_step(), with_text_names(self._view.y), series, ax, figsize)

    @property
    @abstractmethod
    def _point(self) -> Values:
        """Each block's value at the estimate, or at the posterior mean."""

    @abstractmethod
    def _draws(self, most: int) -> list[Values]:
        """Sets of parameters: the estimate alone, or up to `most` evenly thinned draws."""

    @abstractmethod
    def _applied(self, view: GraphView[ModelT]) -> Self:
        """The same numbers, for the data of `view`."""

    def _uncertain_draws(self, most: int, rng: np.random.Generator) -> list[Values]:
        """Up to `most` sets of parameters that stand for their uncertainty."""
        return self._draws(most)

    def _forecast_draws(
        self, most: int, rng: np.random.Generator, parameter_uncertainty: bool
    ) -> list[Values]:
        """The sets of parameters among which a forecast shares its paths."""
        check_choice("parameter_uncertainty", parameter_uncertainty, (True, False))
        return self._uncertain_draws(most, rng) if parameter_uncertainty else self._draws(most)

    def _future(
        self, h: int, dates: Dates | None, regressors: Data | None
    ) -> tuple[pd.Index, Data | None]:
        """The `h` dates of a forecast, and the user's regressors at them."""
        return self._view.specification.schema.ahead(h, dates, regressors)

    def _facts(self) -> Facts:
        rows = self._fitted_view.problem.data["rows"]
        dates = int(rows[-1] - rows[0]) + 1
        gaps = {"Gaps": f"cost {dates - len(rows)} of {dates} dates"}
        return super()._facts() | (gaps if len(rows) < 0.95 * dates else {})

    def _review(self) -> list[str]:
        """A family's own warnings for a new result. They are issued, shown and saved."""
        return []

    def _one_step(self) -> OneStep:
        return self._view.predictor.one_step(self._point)

    def _as_fitted(self) -> Fitted:
        predictive = Predictive(
            self._view.predictor, self._point, self._draws, self._uncertain_draws
        )
        return Fitted(self._fitted_view, self._fitted_view.observations, predictive)
