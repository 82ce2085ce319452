"""The forecast of a whole panel."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from pmodels.bubbles.forecasting.fall import Fall
from pmodels.bubbles.forecasting.forecast import BubbleForecast
from pmodels.core.errors import warn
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
        """The mean and the 95% interval of each series at each date.

        Returns
        -------
        Summary
            It prints as text, and has `to_latex()`, `to_markdown()` and `to_frame()`.
        """
        summary = super().summary()
        pools = {name: x.pool for name, x in self.parts.items() if x.pool}
        facts = {
            f"{name} pooled with": f"{x.benchmark}; the model's weight is {x.weight:.2f}"
            for name, x in pools.items()
        }
        return replace(summary, facts={**summary.facts, **facts}, warnings=self.warnings)

    def crash_probability(
        self, fraction: float = 0.5, *, drop: float | None = None, percent: float | None = None
    ) -> pd.DataFrame:
        """The probability that a crash has happened, on or before each date.

        Parameters
        ----------
        fraction
            A crash is a part's bubble losing this much of its present size. The answer is NaN, with
            a warning, for a part that is within two sigma of having no bubble.
        drop, percent
            A crash is instead a series standing so far below its last value, in its own units or in
            percent. These need no bubble. If the series are natural logs, a fall of 10% in a price
            is `drop=-np.log(0.9)`, and not `percent=10`.

        Returns
        -------
        DataFrame
            A column for each part with leads or, with `drop` or `percent`, for each series.
        """
        if drop is None and percent is None:
            columns = {name: self.parts[name].crash_probability(fraction) for name in self._bubbles}
            return pd.DataFrame(columns, self._index)
        fall, chances, doubts = Fall(drop, percent), [], []
        for i, (name, last) in enumerate(self._history.ffill().iloc[-1].items()):
            chances.append(fall.by_then(self._paths[..., i], last, repr(name)).mean(axis=0))
            doubts += fall.log_warnings(self._paths[..., i], last)
        warn(doubts[:1])
        return pd.DataFrame(np.transpose(chances), self._index, self._history.columns)
