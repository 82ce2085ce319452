"""The results of the factor model: forecasts, checks and storage, through those of its parts."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from pmodels.bubbles.factors import parts
from pmodels.bubbles.factors.forecast import PanelForecast
from pmodels.bubbles.factors.smoothing import smoothing_forecast
from pmodels.bubbles.factors.split import FactorSplit, PartT
from pmodels.bubbles.forecasting.alarm import BubbleWarning
from pmodels.bubbles.forecasting.forecast import BubbleForecast, ForecastMethod
from pmodels.bubbles.model import MixedModel
from pmodels.core.data.dates import forecast_index
from pmodels.core.data.frames import Data, Dates, as_frame, describe_date, with_text_names
from pmodels.core.data.specification import ModelT
from pmodels.core.errors import InputError, warn
from pmodels.core.hypotheses.cusum import CusqResult
from pmodels.core.limits import check_size
from pmodels.core.plots import Size, Target
from pmodels.core.results.checks import CheckMode, PredictiveCheck, Statistics, side_by_side
from pmodels.core.results.fitted import Fitted
from pmodels.core.results.forecast import forecast_basis
from pmodels.core.results.record import Parts, Record
from pmodels.core.spec.view import ModelView
from pmodels.report.exhibits import Exhibits
from qml.types import Seed

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class FactorResult(FactorSplit[ModelT, PartT]):
    """A fitted factor model. `result["f1"]` is the result of that part.

    Loadings and parameters have seen the whole sample, so every path here is hindsight. The
    model's `real_time_warning` and `brier_test` use no later data.
    """

    def forecast(
        self,
        h: int,
        *,
        draws: int = 4000,
        seed: Seed = None,
        method: ForecastMethod = "pivot",
        pool: bool = False,
        dates: Dates | None = None,
        parameter_uncertainty: bool = False,
    ) -> PanelForecast:
        """Simulate every series `h` steps ahead.

        Own parts with no model are exponentially smoothed, with whole dates of errors resampled.
        So are those whose fitted run stops before the panel does.

        Parameters
        ----------
        h
            The number of steps.
        draws
            The number of simulated paths.
        seed
            An integer or a NumPy generator, for repeatable results.
        method
            How each part's future shocks are drawn: "pivot", an importance sampler, "exact" for
            one lead, or "lls" (Lanne, Luoto and Saikkonen 2012), which fails in a large bubble.
        pool
            Whether to mix each part's paths with an ARIMA-GARCH's, by their past accuracy. Use it
            on real prices, which crash less often than the model says.
        dates
            The `h` dates to forecast, if they do not continue the sample's calendar.
        parameter_uncertainty
            Share a QML forecast's paths among 200 draws from the estimate's normal law.

        Returns
        -------
        PanelForecast
            The paths of every series, with `crash_probability()`, and each part's in `parts`.
        """
        h, draws = check_size("h", h, "horizon", 1), check_size("draws", draws, "draws", 1)
        panel, factors, rng = self._view.y, self.factors, np.random.default_rng(seed)
        check_size("draws x h x series", draws * h * panel.shape[1], "cells")
        current = {k: x for k, x in self._results.items() if x.model.y.index[-1] == panel.index[-1]}
        options = draws, rng, method, pool, parameter_uncertainty
        paths = {
            name: x._paths(_held_regressors(x.model, h), *options) for name, x in current.items()
        }

        net, gamma = ({k: getattr(x, key) for k, x in paths.items()} for key in ("net", "gamma"))
        before = factors.iloc[len(factors) - self._lags :]
        common = parts.with_feedback(net, gamma, before)
        own = smoothing_forecast(self.idiosyncratic.to_numpy(), h, draws, rng)
        for name in set(net) - set(factors):
            own[..., self._panel.columns.get_loc(name)] = net[name]
        values = net | dict(zip(factors, np.moveaxis(common, 2, 0), strict=True))
        index = forecast_index(panel.index, h, dates=dates)
        bases = {
            name: forecast_basis(x.kind, x.warnings, parameter_uncertainty)
            for name, x in current.items()
        }
        forecasts = {
            k: BubbleForecast(values[k], index, current[k].model.y, paths[k], bases[k]) for k in net
        }
        bubbles = [name for name, x in paths.items() if x.remaining is not None]
        whole = self._stage.components.panel(common, own, factors)
        forecast = PanelForecast(whole, index, panel, bases["f1"], forecasts, bubbles)
        warn(forecast.warnings)
        return forecast

    def bubble_warning(
        self,
        horizon: int = 3,
        size: float | None = None,
        *,
        factor: str | None = None,
        seed: Seed = None,
    ) -> BubbleWarning:
        """For each date, the probability that a part's bubble peaks within `horizon` steps.

        Parameters
        ----------
        horizon
            The steps within which the bubble peaks.
        size
            The least shock that counts as a bubble, in the part's units. By default the 99.5%
            quantile of the shocks. A negative size asks for a downward bubble.
        factor
            The name of the part. By default the first of `bubble_factors`.
        seed
            An integer or a NumPy generator, for repeatable results.

        Returns
        -------
        BubbleWarning
            The `probability` by date, with `episodes()` and `plot()`.
        """
        name = factor or next(iter(self.bubble_factors), "f1")
        return self[name].bubble_warning(horizon, size, seed=seed)

    def apply(self, new_data: Data) -> Self:
        """The same loadings and estimates on a longer panel, with no refit.

        Parameters
        ----------
        new_data
            New rows of every series. They replace any old ones from their own first date on.

        Returns
        -------
        Self
            A result whose paths and forecasts reach the new dates.
        """
        view, components = self._view.extend(new_data, {}), self._stage.components
        panel = with_text_names(view.y)
        as_frame(panel[components.complete], "panel")  # a gap would leave no factors
        factors = components.factors(panel)
        modelled = [name for name in self._results if name not in factors]
        own, results = (panel - components.common(factors))[modelled], {}
        for name, (y, exog) in parts.part_data(factors, own, self._lags).items():
            if y.index[0] != self[name].model.y.index[0]:
                raise InputError(
                    f"Column {name!r} has a gap before {describe_date(y.index[0])}, and its own "
                    "model cannot continue across it. Fill the gap, or fit again."
                )
            results[name] = self[name].apply(y, exog=exog)
        return self._with(results, self.warnings, view)

    def plot_diagnostics(
        self, series: str = "f1", *, ax: Target = None, figsize: Size = None
    ) -> Figure:
        """One part's standardised residuals, their quantiles and their autocorrelations.

        Parameters
        ----------
        series
            The name of the part: a factor, or a series in `idiosyncratic=`.
        ax
            Three Matplotlib axes to draw on. By default a new figure.
        figsize
            A new figure's width and height in inches.

        Returns
        -------
        Figure
            The Matplotlib figure.
        """
        return self[series].plot_diagnostics(ax=ax, figsize=figsize)

    def ppc(
        self,
        mode: CheckMode | None = None,
        *,
        statistics: Statistics | None = None,
        draws: int = 400,
        seed: Seed = None,
    ) -> PredictiveCheck:
        """A predictive check of each part: would its model produce data like these?

        Parameters
        ----------
        mode
            Only "free_running", the default, which simulates whole series afresh.
        statistics
            Your own, by name. Each takes a part's series, and returns a number.
        draws
            The number of simulated series, by default 400.
        seed
            An integer or a NumPy generator, for repeatable results.

        Returns
        -------
        PredictiveCheck
            Each statistic of each part, beside its simulated range.
        """
        rng = np.random.default_rng(seed)
        checks = {
            name: result.ppc(mode, statistics=statistics, draws=draws, seed=rng)
            for name, result in self._results.items()
        }
        words = "each part is simulated afresh; statistics are of its changes if it has a trend"
        return side_by_side(checks, words)

    def cusq(self, series: str | None = "f1", *, lags: int | None = None) -> CusqResult:
        """Test whether one part's residuals keep their variance, by their cumulated squares.

        Parameters
        ----------
        series
            The name of the part: a factor, or a series in `idiosyncratic=`.
        lags
            Those of the autocorrelation test that is reported beside it.

        Returns
        -------
        CusqResult
            A small `pvalue` says that the variance changes.
        """
        return self[series or "f1"].cusq(lags=lags)

    def _with(
        self, results: Mapping[str, PartT], warnings: tuple[str, ...], view: ModelView[ModelT]
    ) -> Self:
        return type(self)(self._fitted_view, self._stage, self._lags, results, warnings, view)

    @property
    def _part_records(self) -> dict[str, Record]:
        return {name: result._record() for name, result in self._results.items()}

    def _record(self) -> Record:
        return Record(self.kind, *self._specifications, Parts(self._part_records, self.warnings))

    @property
    def _fitted_parts(self) -> dict[str, Fitted]:
        return {name: result._as_fitted() for name, result in self._results.items()}

    def _as_fitted(self) -> Fitted:
        def observations() -> pd.DataFrame:
            return pd.DataFrame({name: x.observations() for name, x in self._fitted_parts.items()})

        return Fitted(self._fitted_view, observations)

    def _exhibits(self) -> Exhibits:
        return Exhibits(
            tables=lambda: {
                "loadings": self.loadings,
                "factors": self.factors,
                "common_bubble": self.common_bubble,
            },
            forecast_options={"pool": True},
            alarm=(lambda seed: self.bubble_warning(seed=seed)) if self.bubble_factors else None,
        )


def _held_regressors(part: MixedModel, h: int) -> np.ndarray:
    """The last row, `h` times. A part's paths are net of them, and the feedback comes after."""
    return np.empty((h, 0)) if part.X is None else np.tile(part.X.iloc[-1], (h, 1))
