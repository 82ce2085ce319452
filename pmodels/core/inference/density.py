"""The posterior as the sampler sees it: a smooth density of u in each region."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pytensor.tensor as pt

from pmodels.core.spec.charts import Chart, Signs
from pmodels.core.spec.parameters import Values
from pmodels.core.spec.problem import Problem
from qml.objective import STEP, Objective
from qml.types import Backend, Tensor

if TYPE_CHECKING:
    from qml.graph import FunctionName

Region = tuple[float, ...]
"""The sign of each parameter at whose zero the likelihood jumps. Most models have none."""


class Density:
    """A problem's posterior in the coordinates of its `charts`, or in x if there are none.

    Attributes
    ----------
    signed, signed_elements
        The coordinates whose signs make the region, and their positions among the labels.
    """

    def __init__(self, problem: Problem, backend: Backend, charts: Sequence[Chart] = ()) -> None:
        from pmodels.core.spec.graph import template, template_numbers

        charts = tuple(charts)
        self.table, self._backend, self._charts = problem.table, backend, charts
        covered = tuple(dict.fromkeys(name for chart in charts for name in chart.covers))
        self._flat = template(problem.likelihood, self.table, problem.data, covered)
        own = {name: x for chart in charts for name, x in chart.numbers.items()}
        self._numbers = template_numbers(self.table, problem.data) | own
        self._places = tuple(map(self._coordinates, charts))
        empty = tuple(block.name for block in self.table.blocks if not block.labels)
        self._change = _Change(charts, self._places, empty, problem.data) if charts else None
        signs = [chart for chart in charts if isinstance(chart, Signs)]
        self.signed = [i for chart in signs for i in self._coordinates(chart)]
        self.signed_elements = [i for chart in signs for i in chart.elements]

    @property
    def is_built(self) -> bool:
        """Whether `objective` would return at once."""
        return self._flat.is_built("posterior", self._backend, self._change)

    def objective(self, region: Region) -> Objective:
        """The log density of u. Its integrals over the regions add up to the evidence."""
        function = self._function("posterior", region, self._backend)
        return Objective(function, self._flat.bounded, np.ones(self._flat.size, dtype=bool))

    def constrain(self, region: Region, u: np.ndarray) -> np.ndarray:
        """The value of each label, in place of the last axis."""
        function = self._function("constrain", region, "numpy")
        shown = [self._flat.names.index(b.name) for b in self.table.blocks if b.labels]
        rows = map(function, u.reshape(-1, u.shape[-1]))
        values = [np.concatenate([row[i] for i in shown], axis=None) for row in rows]
        return np.reshape(values, (*u.shape[:-1], -1))

    def standard_errors(self, region: Region, u: np.ndarray, basis: np.ndarray) -> np.ndarray:
        """Of each label, by the delta method, if u + basis z has standard normal z."""
        slopes = self.constrain(region, u + STEP * basis.T) - self.constrain(region, u)
        return np.linalg.norm(slopes, axis=0) / STEP

    def enter(self, x: np.ndarray) -> tuple[Region, np.ndarray]:
        """The region of a start, and a u near it."""
        # A start outside a prior's support moves to the middle of it.
        u = np.where(np.isfinite(x), x, 0.0)
        for chart, places in zip(self._charts, self._places, strict=True):
            u[list(places)] = chart.enter(u[list(places)])
        return tuple(np.where(u[self.signed] < 0, -1.0, 1.0).tolist()), u

    def _function(
        self, name: FunctionName, region: Region, backend: Backend
    ) -> Callable[..., tuple[np.ndarray, ...]]:
        numbers = self._numbers | {"signs": np.array(region)}
        return self._flat.function(name, numbers, backend, self._change)

    def _coordinates(self, chart: Chart) -> tuple[int, ...]:
        places = {
            self.table.slices[name].start + position: self._flat.slices[variable.name].start + i
            for name, variables in self.table.variables.items()
            for variable in variables
            if variable.prior is not None
            for i, position in enumerate(variable.positions)
        }
        return tuple(places[element] for element in chart.elements)


@dataclass(frozen=True)
class _Change:
    """The charts in turn. Equal ones share their compiled functions."""

    charts: tuple[Chart, ...]
    places: tuple[tuple[int, ...], ...]
    empty_blocks: tuple[str, ...]
    data: Values = field(compare=False)

    def __call__(
        self, u: Tensor, named: Callable[[Tensor], dict[str, Tensor]]
    ) -> tuple[Tensor, Tensor]:
        from pmodels.core.spec.graph import shared_array

        data = {name: shared_array(name, x) for name, x in self.data.items()}
        empty = {name: pt.zeros(0, dtype="float64") for name in self.empty_blocks}
        x, total = u, pt.constant(0.0, dtype="float64")
        for chart, places in zip(self.charts, map(np.array, self.places), strict=True):
            own = {
                name: shared_array(name, v, name not in chart.dated)
                for name, v in chart.numbers.items()
            }
            moved, log_jacobian = chart.move(u[places], data | own, empty | named(x))
            x, total = pt.set_subtensor(x[places], moved), total + log_jacobian
        return x, total
