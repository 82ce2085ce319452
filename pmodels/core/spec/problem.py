"""All that inference sees of a model."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from pmodels.core.data.frames import Dated
from pmodels.core.spec.likelihood import Likelihood
from pmodels.core.spec.parameters import Values
from pmodels.core.spec.table import ParameterTable
from qml.types import Backend

if TYPE_CHECKING:
    import pymc as pm

    from pmodels.core.spec.charts import Chart
    from pmodels.core.spec.graph import Graph


@dataclass(frozen=True, eq=False)
class Problem:
    """A likelihood with its data and its parameters.

    Attributes
    ----------
    y
        The modelled data, for their labels.
    data
        The arrays that the likelihood reads: "y", "rows" (the scored dates) and the model's own.
    starts, pymc_model
        Called only when they are needed, since a search or a graph takes time.
    slow_blocks
        Blocks that do not converge at the rate sqrt(T), which are calibrated apart.
    charts
        The coordinates in which to sample, in the order in which they apply.
    """

    y: Dated
    data: Values
    table: ParameterTable
    likelihood: Likelihood
    starts: Callable[[], list[Values]]
    pymc_model: Callable[[], pm.Model]
    slow_blocks: tuple[str, ...] = ()
    charts: Callable[[], list[Chart]] = list

    @property
    def nobs(self) -> int:
        """The number of scored dates."""
        return len(self.data["rows"])

    @property
    def axes(self) -> dict[str, np.ndarray]:
        """The labels of the scored data for PyMC and ArviZ: "time" and, for a frame, "series".

        So that NetCDF can hold them, periods stand for their starts, and zoned times are in UTC.
        """
        index = self.y.index[self.data["rows"]]
        if isinstance(index, pd.PeriodIndex):
            index = index.to_timestamp()
        if isinstance(index, pd.DatetimeIndex) and index.tz:
            index = index.tz_convert(None)
        series = {"series": np.array(list(self.y.columns))} if self.y.ndim == 2 else {}
        return {"time": index.to_numpy()} | series

    def terms(self, values: Values) -> np.ndarray:
        """The log density of each scored date."""
        return self.likelihood.evaluate("terms", self.data, values)[0]

    def graph(self, backend: Backend = "auto") -> Graph:
        """The objectives as functions of the unconstrained parameters."""
        from pmodels.core.spec.graph import Graph

        return Graph(self.likelihood, self.table, self.data, backend)

    def for_qml(self, held: Mapping[str, float] | None = None) -> Self:
        """With the values that QML holds, and none of the user's priors, which may cut a range."""
        fixed = {**(held or {}), **self.table.fixed, **self.table.held_by_qml}
        blocks = [
            x if x.qml_lower is None or x.name in fixed else replace(x, lower=x.qml_lower)
            for x in self.table.blocks
        ]
        return replace(self, table=ParameterTable(blocks, fixed=fixed))
