"""The results of the factor model: its parts' results, and what they say about the panel."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from pmodels.bubbles import plots
from pmodels.bubbles.factors import parts
from pmodels.bubbles.factors.smoothing import smoothing_forecast
from pmodels.bubbles.forecasting.alarm import BubbleWarning
from pmodels.bubbles.forecasting.forecast import BubbleForecast
from pmodels.core.data.dates import future_index
from pmodels.core.data.frames import as_frame, describe_date
from pmodels.core.errors import InputError, check_choice, listed, warn
from pmodels.core.limits import check_size
from pmodels.core.results.base import sample_facts
from pmodels.core.results.forecast import Forecast
from pmodels.core.results.storage import Storable
from qml.display import Summary


class PanelForecast(Forecast):
    """Paths of every series. `parts` holds the forecast of each factor and modelled own part."""

    def __init__(
        self, paths: np.ndarray, history: pd.DataFrame, forecasts: Mapping[str, BubbleForecast]
    ) -> None:
        first = next(iter(forecasts.values()))
        super().__init__(paths, first._index, history, first._method.partition(",")[0])
        self.parts = dict(forecasts)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Every reason to doubt a part's forecast."""
        return tuple(f"{name}: {note}" for name, x in self.parts.items() for note in x.warnings)

    def summary(self) -> Summary:
        """The mean and the 95% interval of each series at each date."""
        return replace(super().summary(), warnings=self.warnings)

    def crash_probability(self, fraction: float = 0.5) -> pd.DataFrame:
        """By date, the probability that each bubble has lost `fraction` of its present size."""
        bubbles = {name: x for name, x in self.parts.items() if x._remaining is not None}
        return pd.DataFrame(
            {name: x.crash_probability(fraction) for name, x in bubbles.items()}, self._index
        )


class FactorResult(Storable):
    """A fitted factor model. `result["f1"]` is the result of that part.

    Loadings and parameters have seen the whole sample, so every path here is hindsight. The
    model's `real_time_warning` and `brier_test` use no later data.
    """

    def __init__(self, model: Any, results: Mapping[str, Any], notes: tuple[str, ...]) -> None:
        self._model = self._fitted = model
        self._results, self._notes = dict(results), notes

    def __getitem__(self, part: str) -> Any:
        check_choice("The part", part, self._results)
        return self._results[part]

    __iter__ = None

    @property
    def model(self) -> Any:
        """The model, with the data that this result describes."""
        return self._model

    @property
    def factors(self) -> pd.DataFrame:
        """The factors."""
        return self._stage.components.factors(self._model._y)

    @property
    def loadings(self) -> pd.DataFrame:
        """Series by factor, on the scaled data. Each column has mean square one."""
        return self._stage.components.loadings.copy()

    @property
    def idiosyncratic(self) -> pd.DataFrame:
        """What the factors leave of each series."""
        return self._model._y - self._stage.components.common(self.factors)

    @property
    def bubble_factors(self) -> list[str]:
        """The factors that have leads."""
        return [name for name in self._stage.factors if self[name].model.order[1]]

    @property
    def exposure(self) -> pd.DataFrame:
        """How far each series moves, in its own units, for a unit of each factor or its bubble."""
        return self._stage.components.exposure

    @property
    def bubbles(self) -> pd.DataFrame:
        """The noncausal component of each of `bubble_factors`."""
        columns = {name: self[name].noncausal for name in self.bubble_factors}
        return pd.DataFrame(columns, self._model._y.index, dtype=float)

    @property
    def common_bubble(self) -> pd.DataFrame:
        """By series, the sum of the factors' bubbles times its exposures."""
        return self.bubbles @ self.exposure[self.bubble_factors].T

    @property
    def own_bubble(self) -> pd.DataFrame:
        """The bubble of each series in `idiosyncratic=`. It is zero if that part is causal."""
        own = {k: x for k, x in self._results.items() if k not in self._stage.factors}
        columns = {k: x.noncausal * bool(x.model.order[1]) + 0.0 for k, x in own.items()}
        return pd.DataFrame(columns, self._model._y.index, dtype=float)

    @property
    def residuals(self) -> pd.DataFrame:
        """The shocks of each part."""
        columns = {name: result.residuals for name, result in self._results.items()}
        return pd.DataFrame(columns, self._model._y.index)

    def decompose(self, series: str) -> pd.DataFrame:
        """One series as `common` plus `own`, and the bubble within each.

        `own_bubble` is NaN unless the series was named in `idiosyncratic=`.
        """
        (name,) = parts.check_series([series], self._model._y.columns)  # type: ignore[misc]
        columns = {
            "observed": self._model._y[name],
            "common": self._stage.components.common(self.factors)[name],
            "own": self.idiosyncratic[name],
            "common_bubble": self.common_bubble[name],
            "own_bubble": self.own_bubble.get(name, np.nan),
        }
        return pd.DataFrame(columns)

    def forecast(
        self, h: int, *, draws: int = 4000, seed: Any = None, method: str = "pivot"
    ) -> PanelForecast:
        """Simulate every series `h` steps ahead. `method` is as for a part.

        Idiosyncratic parts with no model are exponentially smoothed, with whole dates of errors
        resampled. So are those whose fitted run stops before the panel does.
        """
        h, draws = check_size("h", h, "horizon", 1), check_size("draws", draws, "draws", 1)
        panel, factors, rng = self._model._y, self.factors, np.random.default_rng(seed)
        check_size("draws x h x series", draws * h * panel.shape[1], "cells")
        current = {
            k: x for k, x in self._results.items() if x.model._y.index[-1] == panel.index[-1]
        }
        paths = {name: result._paths(h, draws, rng, method) for name, result in current.items()}

        net, gamma = ({k: getattr(x, key) for k, x in paths.items()} for key in ("net", "gamma"))
        before = factors.iloc[len(factors) - self._model._arguments["factor_lags"] :]
        common = parts.with_feedback(net, gamma, before)
        own = smoothing_forecast(self.idiosyncratic.to_numpy(), h, draws, rng)
        for name in set(net) - set(factors):
            own[..., panel.columns.get_loc(name)] = net[name]
        values = net | dict(zip(factors, np.moveaxis(common, 2, 0), strict=True))
        index = future_index(panel.index, h)
        forecasts = {
            k: BubbleForecast(values[k], index, current[k].model._y, paths[k]) for k in net
        }
        forecast = PanelForecast(self._stage.components.panel(common, own), panel, forecasts)
        warn(forecast.warnings)
        return forecast

    def bubble_warning(
        self,
        horizon: int = 3,
        size: float | None = None,
        *,
        factor: str | None = None,
        seed: Any = None,
    ) -> BubbleWarning:
        """A part's `bubble_warning`: by default, that of the first of `bubble_factors`."""
        name = factor or next(iter(self.bubble_factors), "f1")
        return self[name].bubble_warning(horizon, size, seed=seed)

    def apply(self, new_data: Any) -> Self:
        """The same loadings and estimates on a longer panel, with no refit."""
        model = self._model._extended(new_data)
        components = self._stage.components
        as_frame(model._y[components.complete], "panel")  # a gap would leave no factors
        result = copy.copy(self)
        result._model = model
        modelled = [name for name in self._results if name not in self._stage.factors]
        lags = model._arguments["factor_lags"]
        data = parts.part_data(result.factors, result.idiosyncratic[modelled], lags)
        result._results = {}
        for name, (y, exog) in data.items():
            if y.index[0] != self[name].model._y.index[0]:
                raise InputError(
                    f"Column {name!r} has a gap before {describe_date(y.index[0])}, and its own "
                    "model cannot continue across it. Fill the gap, or fit again."
                )
            result._results[name] = self[name].apply(y, exog=exog)
        return result

    def plot(self, series: str | None = None) -> Any:
        """The factors and their bubbles, or the split of one `series`."""
        if series is not None:
            return plots.decomposition(self.decompose(series), series)
        titles = {name: self._described(name) for name in self._stage.factors}
        return plots.factors(self.factors, self.bubbles, titles)

    def plot_diagnostics(self, series: str = "f1") -> Any:
        """The residual plots of one part."""
        return self[series].plot_diagnostics()

    def cusq(self, series: str = "f1", *, lags: int | None = None) -> Any:
        """The CUSUM-of-squares test on the residuals of one part."""
        return self[series].cusq(lags=lags)

    @classmethod
    def _finish(cls, model: Any, results: Mapping[str, Any]) -> Self:
        """A new result, with the doubts of both stages collected and warned of."""
        doubts = {
            name: (*getattr(model._selections.get(name), "warnings", ()), *result.warnings)
            for name, result in results.items()
        }
        factors, notes = model._stage.factors.columns, list(model._stage.notes)
        notes += [f"{name}: {doubt}" for name in factors for doubt in doubts[name]]
        own = [name for name in results if name not in factors]
        if doubtful := [name for name in own if doubts[name]]:
            notes.append(
                f"{len(doubtful)} of {len(own)} idiosyncratic fits are doubtful "
                f"({listed(doubtful)}); see result[name] and model.orders[name]. "
                f"{doubtful[0]}: {doubts[doubtful[0]][0]}"
            )
        if cut := [x for x in own if len(results[x].model._y) < model._y[x].count()]:
            notes.append(
                f"The own parts of {listed(cut)} have gaps, and each is fitted on its "
                "longest unbroken run."
            )
        if short := [name for name in model._own_names if name not in results]:
            notes.append(
                f"The own parts of {listed(short)} have no model: their unbroken runs are "
                "too short."
            )
        notes += _feedback_doubts(results, factors, model._arguments["factor_lags"])
        warn(notes)
        return cls(model, results, tuple(notes))

    @cached_property
    def _stage(self) -> Any:
        return self._fitted._stage

    def _described(self, name: str) -> str:
        model, share = self[name].model, self._stage.components.variance_share[name]
        kind = "with bubbles" if model.order[1] else "causal"
        return f"{type(model).__name__}{model.order}, {kind}, {share:.0%} of the changes' variance"

    def _facts(self) -> dict[str, Any]:
        facts = sample_facts(self._fitted, self._model)
        if counts := [f"{k} {n}" for k, n in self._stage.counts.items() if n is not None]:
            facts["Criteria suggest"] = ", ".join(counts)
        facts |= {name: self._described(name) for name in self._stage.factors}
        if own := [x.model.order[1] > 0 for k, x in self._results.items() if k not in facts]:
            facts["Own parts"] = f"{len(own)} modelled, {sum(own)} with bubbles"
        return facts | {"Conditional on": "the estimated factors, loadings and orders"}

    def _state(self) -> dict[str, Any]:
        applied = self._model is not self._fitted and self._model
        return {
            "model": self._fitted,
            "applied": applied,
            "parts": self._results,
            "notes": self._notes,
        }

    @classmethod
    def _restore(cls, state: Mapping[str, Any]) -> Self:
        result = cls(state["model"], state["parts"], state["notes"])
        result._model = state["applied"] or state["model"]
        return result


def _feedback_doubts(results: Mapping[str, Any], factors: pd.Index, lags: int) -> list[str]:
    if not lags or len(factors) < 2:
        return []
    gamma = {name: results[name]._point["gamma"][None] for name in factors}
    companion = np.eye(lags * len(factors), k=-len(factors))
    companion[: len(factors)] = np.hstack(
        np.moveaxis(parts.feedback(gamma, factors, lags)[0], 2, 0)
    )
    if (radius := np.abs(np.linalg.eigvals(companion)).max()) < 1:
        return []
    return [
        f"The feedback between the factors is explosive (its largest root is {radius:.2f}), and "
        "so are forecasts of more than a few steps. Lower factor_lags."
    ]
