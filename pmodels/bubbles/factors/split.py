"""What a fitted factor model says about its panel: factors, exposures and bubbles."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Generic

import numpy as np
import pandas as pd
from typing_extensions import TypeVar

from pmodels.bubbles import plots
from pmodels.bubbles.factors.first_stage import FirstStage
from pmodels.bubbles.factors.planning import check_series
from pmodels.bubbles.model import MixedModel
from pmodels.bubbles.results import MixedResult
from pmodels.core.data.frames import like, with_text_names
from pmodels.core.data.specification import ModelT
from pmodels.core.errors import check_choice, listed
from pmodels.core.plots import Size, Target
from pmodels.core.results.base import Result
from pmodels.core.spec.view import ModelView
from pmodels.report.reportable import Reportable
from qml.display import Facts

if TYPE_CHECKING:
    from matplotlib.figure import Figure


PartT = TypeVar(
    "PartT", bound=MixedResult[MixedModel], covariant=True, default=MixedResult[MixedModel]
)


class FactorSplit(Reportable[ModelT], Generic[ModelT, PartT]):
    """The split of a panel into factors and own parts, and the bubbles in each."""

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
        """The factors by date: weighted averages of the series, named f1, f2, ...."""
        return self._stage.components.factors(self._panel)

    @property
    def loadings(self) -> pd.DataFrame:
        """Series by factor, on the scaled data. Each column has mean square one.

        With `loading_lags` it is their sum, and that holds of their squares' sum.
        """
        return self._by_series(self._stage.components.loadings)

    @property
    def idiosyncratic(self) -> pd.DataFrame:
        """Each series' own part: what the factors leave of it."""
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
        """The bubble of each of `bubble_factors`, in the factor's units."""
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
        """One series as the factors' part plus its own, and the bubble within each.

        Parameters
        ----------
        series
            Its name.

        Returns
        -------
        DataFrame
            By date: `observed`, `common`, `own`, `common_bubble` and `own_bubble`. The last is NaN
            unless the series was named in `idiosyncratic=`.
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

    def plot(self, series: str | None = None, *, ax: Target = None, figsize: Size = None) -> Figure:
        """The factors and their bubbles, or the split of one series.

        Parameters
        ----------
        series
            The name of a series to split. By default the factors are drawn.
        ax
            Matplotlib axes: one for each factor, or two for a `series`. By default a new figure.
        figsize
            A new figure's width and height in inches.

        Returns
        -------
        Figure
            The Matplotlib figure.
        """
        if series is not None:
            return plots.decomposition(self.decompose(series), series, ax, figsize)
        titles = {name: self._described(name) for name in self._stage.factors}
        return plots.factors(self.factors, self.bubbles, titles, ax, figsize)

    @property
    def _panel(self) -> pd.DataFrame:
        """The data, with text for any other labels, as the first stage has them."""
        return with_text_names(self._view.y)

    def _by_series(self, table: pd.DataFrame) -> pd.DataFrame:
        """A copy of a table with a row for each series, under the user's labels."""
        return table.loc[self._panel.columns].set_axis(self._view.y.columns)

    def _described(self, name: str) -> str:
        model, share = self[name].model, self._stage.components.variance_share[name]
        kind = "with bubbles" if model.order[1] else "no bubbles"
        return (
            f"{type(model).__name__}{model.order}, {kind}, {share:.0%} of the variance of changes"
        )

    def _facts(self) -> Facts:
        facts = super()._facts()
        found = {name: n for name, n in self._stage.counts.items() if n is not None}
        if counts := [f"{k} {n}" for k, n in found.items() if k != "trends"]:
            facts["Factors by criterion"] = ", ".join(counts)
        if "trends" in found:
            facts["Trends found"] = found["trends"]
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
