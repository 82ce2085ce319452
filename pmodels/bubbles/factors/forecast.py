"""The forecast of a whole panel."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from pmodels.bubbles.forecasting.forecast import BubbleForecast
from pmodels.core.results.forecast import Forecast
from qml.display import Summary


class PanelForecast(Forecast):
    """Paths of every series. `parts` holds the forecast of each factor and modelled own part."""

    def __init__(
        self,
        paths: np.ndarray,
        index: pd.Index,
        history: pd.DataFrame,
        basis: str,
        forecasts: Mapping[str, BubbleForecast],
        bubbles: Sequence[str],
    ) -> None:
        """`bubbles` names the parts that have leads."""
        super().__init__(paths, index, history, basis)
        self._bubbles = bubbles
        self.parts = dict(forecasts)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Every reason to doubt a part's forecast."""
        return tuple(f"{name}: {text}" for name, x in self.parts.items() for text in x.warnings)

    def summary(self) -> Summary:
        """The mean and the 95% interval of each series at each date."""
        summary = super().summary()
        pools = {name: x.pool for name, x in self.parts.items() if x.pool}
        facts = {
            f"{name} pooled with": f"{x.benchmark}; the model's weight is {x.weight:.2f}"
            for name, x in pools.items()
        }
        return replace(summary, facts={**summary.facts, **facts}, warnings=self.warnings)

    def crash_probability(self, fraction: float = 0.5) -> pd.DataFrame:
        """By date, the probability that each bubble has lost `fraction` of its present size.

        It is NaN, with a warning, for a part that is within two sigma of having no bubble.
        """
        columns = {name: self.parts[name].crash_probability(fraction) for name in self._bubbles}
        return pd.DataFrame(columns, self._index)
