"""The results of the factor model: its parts' results, and what they say about the panel."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Generic, Self

import numpy as np
import pandas as pd
from typing_extensions import TypeVar

from pmodels.bubbles import plots
from pmodels.bubbles.factors import parts
from pmodels.bubbles.factors.first_stage import FirstStage
from pmodels.bubbles.factors.forecast import PanelForecast
from pmodels.bubbles.factors.planning import check_series
from pmodels.bubbles.factors.smoothing import smoothing_forecast
from pmodels.bubbles.forecasting.alarm import BubbleWarning
from pmodels.bubbles.forecasting.forecast import BubbleForecast, ForecastMethod
from pmodels.bubbles.model import MixedModel
from pmodels.bubbles.results import MixedResult
from pmodels.core.data.dates import forecast_index
from pmodels.core.data.frames import Data, Dates, as_frame, describe_date, like, with_text_names
from pmodels.core.data.specification import ModelT
from pmodels.core.errors import InputError, check_choice, listed, warn
from pmodels.core.hypotheses.cusum import CusqResult
from pmodels.core.limits import check_size
from pmodels.core.results.base import Result
from pmodels.core.results.checks import CheckMode, PredictiveCheck, Statistics, side_by_side
from pmodels.core.results.fitted import Fitted
from pmodels.core.results.forecast import forecast_basis
from pmodels.core.results.record import Parts, Record
from pmodels.core.spec.view import ModelView
from pmodels.report.exhibits import Exhibits
from pmodels.report.reportable import Reportable
from qml.display import Facts
from qml.types import Seed

if TYPE_CHECKING:
    from matplotlib.figure import Figure


PartT = TypeVar(
    "PartT", bound=MixedResult[MixedModel], covariant=True, default=MixedResult[MixedModel]
)


class FactorResult(Reportable[ModelT], Generic[ModelT, PartT]):
    """A fitted factor model. `result["f1"]` is the result of that part.

    Loadings and parameters have seen the whole sample, so every path here is hindsight. The
    model's `real_time_warning` and `brier_test` use no later data.
    """

    def __init__(
        self,
        view: ModelView[ModelT],
        stage: FirstStage,
        lags: int,
        results: Mapping[str, PartT],
        warnings: tuple[str, ...],
        applied: ModelView[ModelT] | None = None,
    ) -> None:
        """`lags` is the model's `factor_lags`, and `results` are those of its parts."""
        Result.__init__(self, view, applied)
        self._stage, self._lags = stage, lags
        self._results, self._warnings = dict(results), warnings

    def __getitem__(self, part: str) -> PartT:
        check_choice("The part", part, self._results)
        return self._results[part]

    __iter__ = None

    @property
    def warnings(self) -> tuple[str, ...]:
        """Every reason to doubt this result."""
        return self._warnings

    @property
    def factors(self) -> pd.DataFrame:
        """The factors."""
        return self._stage.components.factors(self._panel)

    @property
    def loadings(self) -> pd.DataFrame:
        """Series by factor, on the scaled data. Each column has mean square one.

        With `loading_lags` it is their sum, and that holds of their squares' sum.
        """
        return self._by_series(self._stage.components.loadings)

    @property
    def idiosyncratic(self) -> pd.DataFrame:
        """What the factors leave of each series."""
        return self._view.y - self._stage.components.common(self.factors).to_numpy()

    @property
    def bubble_factors(self) -> list[str]:
        """The factors that have leads."""
        return [name for name in self._stage.factors if self[name].model.order[1]]

    @property
    def exposure(self) -> pd.DataFrame:
        """How far each series moves, in its own units, for a unit of each factor or its bubble."""
        return self._by_series(self._stage.components.exposure)

    @property
    def exposure_by_lag(self) -> pd.DataFrame:
        """`exposure`, split by factor and by the lag at which it arrives."""
        table = pd.concat(dict(enumerate(self._stage.components.exposures)), axis=1)
        table = self._by_series(table)
        return table.rename_axis(columns=["lag", "factor"]).swaplevel(axis=1)[list(self.factors)]

    @property
    def delays(self) -> pd.DataFrame:
        """Series by factor: the mean lag of the response, which is near 0 for those that lead.

        It weighs each lag by its squared exposure, and is NaN if the series barely responds.
        """
        return self._by_series(self._stage.components.delays(with_text_names(self._fitted_view.y)))

    @property
    def bubbles(self) -> pd.DataFrame:
        """The noncausal component of each of `bubble_factors`."""
        columns = {name: self[name].noncausal for name in self.bubble_factors}
        return pd.DataFrame(columns, self._view.y.index, dtype=float)

    @property
    def common_bubble(self) -> pd.DataFrame:
        """By series, the sum of the factors' bubbles times its exposures."""
        return like(self._view.y, self._stage.components.effect(self.bubbles).to_numpy())

    @property
    def own_bubble(self) -> pd.DataFrame:
        """The bubble of each series in `idiosyncratic=`. It is zero if that part is causal."""
        own = {k: x for k, x in self._results.items() if k not in self._stage.factors}
        columns = {k: x.noncausal * bool(x.model.order[1]) + 0.0 for k, x in own.items()}
        labels = self._view.y.columns[self._panel.columns.get_indexer(list(columns))]
        return pd.DataFrame(columns, self._view.y.index, dtype=float).set_axis(labels, axis=1)

    @property
    def residuals(self) -> pd.DataFrame:
        """The shocks of each part."""
        columns = {name: result.residuals for name, result in self._results.items()}
        return pd.DataFrame(columns, self._view.y.index)

    def decompose(self, series: str) -> pd.DataFrame:
        """One series as `common` plus `own`, and the bubble within each.

        `own_bubble` is NaN unless the series was named in `idiosyncratic=`.
        """
        name = str(series)
        check_series([name], self._panel.columns)
        columns = {
            "observed": self._panel[name],
            "common": self._stage.components.common(self.factors)[name],
            "own": with_text_names(self.idiosyncratic)[name],
            "common_bubble": with_text_names(self.common_bubble)[name],
            "own_bubble": with_text_names(self.own_bubble).get(name, np.nan),
        }
        return pd.DataFrame(columns)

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
        """Simulate every series `h` steps ahead. The options are as for a part.

        Idiosyncratic parts with no model are exponentially smoothed, with whole dates of errors
        resampled. So are those whose fitted run stops before the panel does.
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
        """A part's `bubble_warning`: by default, that of the first of `bubble_factors`."""
        name = factor or next(iter(self.bubble_factors), "f1")
        return self[name].bubble_warning(horizon, size, seed=seed)

    def apply(self, new_data: Data) -> Self:
        """The same loadings and estimates on a longer panel, with no refit."""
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

    def plot(self, series: str | None = None) -> Figure:
        """The factors and their bubbles, or the split of one `series`."""
        if series is not None:
            return plots.decomposition(self.decompose(series), series)
        titles = {name: self._described(name) for name in self._stage.factors}
        return plots.factors(self.factors, self.bubbles, titles)

    def plot_diagnostics(self, series: str = "f1") -> Figure:
        """The residual plots of one part."""
        return self[series].plot_diagnostics()

    def ppc(
        self,
        mode: CheckMode | None = None,
        *,
        statistics: Statistics | None = None,
        draws: int = 400,
        seed: Seed = None,
    ) -> PredictiveCheck:
        """The predictive check of each part, with the options of a part's own."""
        rng = np.random.default_rng(seed)
        checks = {
            name: result.ppc(mode, statistics=statistics, draws=draws, seed=rng)
            for name, result in self._results.items()
        }
        words = "each part is simulated afresh; statistics are of its changes if it has a trend"
        return side_by_side(checks, words)

    def cusq(self, series: str | None = "f1", *, lags: int | None = None) -> CusqResult:
        """The CUSUM-of-squares test on the residuals of one part."""
        return self[series or "f1"].cusq(lags=lags)

    @property
    def _panel(self) -> pd.DataFrame:
        """The data, with text for any other labels, as the first stage has them."""
        return with_text_names(self._view.y)

    def _by_series(self, table: pd.DataFrame) -> pd.DataFrame:
        """A copy of a table with a row for each series, under the user's labels."""
        return table.loc[self._panel.columns].set_axis(self._view.y.columns)

    def _with(
        self, results: Mapping[str, PartT], warnings: tuple[str, ...], view: ModelView[ModelT]
    ) -> Self:
        return type(self)(self._fitted_view, self._stage, self._lags, results, warnings, view)

    def _described(self, name: str) -> str:
        model, share = self[name].model, self._stage.components.variance_share[name]
        kind = "with bubbles" if model.order[1] else "causal"
        return f"{type(model).__name__}{model.order}, {kind}, {share:.0%} of the changes' variance"

    def _facts(self) -> Facts:
        facts = super()._facts()
        if counts := [f"{k} {n}" for k, n in self._stage.counts.items() if n is not None]:
            facts["Criteria suggest"] = ", ".join(counts)
        facts |= {name: self._described(name) for name in self._stage.factors}
        if self._stage.components.lags:
            for name, delay in self.delays.items():
                early, late = (delay.index[x] for x in (delay < 0.5, delay >= 0.5))
                facts[f"{name} reaches at once"] = f"{len(early)}: {listed(early)}"
                facts[f"{name} reaches later"] = f"{len(late)}: {listed(late)}".rstrip(": ")
        if own := [
            x.model.order[1] > 0 for k, x in self._results.items() if k not in self._stage.factors
        ]:
            facts["Own parts"] = f"{len(own)} modelled, {sum(own)} with bubbles"
        return facts | {"Conditional on": "the estimated factors, loadings and orders"}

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
            alarm=lambda seed: self.bubble_warning(seed=seed),
        )


def _held_regressors(part: MixedModel, h: int) -> np.ndarray:
    """The last row, `h` times. A part's paths are net of them, and the feedback comes after."""
    return np.empty((h, 0)) if part.X is None else np.tile(part.X.iloc[-1], (h, 1))
