"""The search for a trend model's optimum, which richer models begin from those that they nest.

A VAR that sets the common direction apart can write one random walk in two ways: as the trend, or
as a cycle with a unit root beside a trend that hardly moves. The two optima are about equally
high, and the second has no meaning. It is set aside, unless the fit would then fall below a model
that it nests.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from pmodels.core.errors import InputError
from pmodels.core.inference.estimation import unconstrained_starts
from pmodels.core.spec.parameters import Parameter, Values
from pmodels.core.spec.table import ParameterTable
from pmodels.core.spec.view import GraphView
from pmodels.trend.predictor import CommonTrendPredictor
from pmodels.trend.simulation import dense
from pmodels.trend.updates import LINEAR_SHAPES
from qml.optimize import SAME_VALUE, Optimum, maximize

if TYPE_CHECKING:
    from pmodels.core.spec.graph import Graph

_SIMPLER_FORMS = {"full": ("spread", "diagonal"), "spread": ("scalar",), "diagonal": ("scalar",)}


@dataclass(frozen=True, eq=False)
class Peak:
    """An optimum of the model of `view`."""

    view: GraphView
    values: Values
    loglik: float
    converged: bool

    @property
    def predictor(self) -> CommonTrendPredictor:
        """The model run on numbers."""
        return cast(CommonTrendPredictor, self.view.predictor)

    def within(self, view: GraphView) -> Values:
        """A start for another model of the same data. If that nests this one, it fits as well."""
        theirs, ours = view.specification.arguments, self.view.specification.arguments
        table, start = view.problem.table, view.problem.starts()[0]
        known = {name: x for name, x in self.values.items() if name not in ("A", "alpha")}
        if ours["update"] == "linear":
            known |= {k: np.array(x) for k, x in LINEAR_SHAPES.get(theirs["update"], {}).items()}
        system = self.predictor.system(self.values)
        if ours["alpha"] == theirs["alpha"]:
            known["alpha"] = self.values["alpha"]
        elif theirs["alpha"] == "series":
            known["alpha"] = system.gain.T.ravel()
        for block in table.blocks:
            if block.name == "A":
                known["A"] = self._cycle_for(block, theirs["var"], theirs["lags"], system.ar)
        return inside(table, start | known)

    def _cycle_for(self, block: Parameter, var: str, lags: int, ar: np.ndarray) -> np.ndarray:
        matrices = np.zeros((lags, ar.shape[1], ar.shape[1]))
        matrices[: len(ar)] = dense(ar)[:lags]
        diagonals = np.diagonal(matrices, axis1=1, axis2=2)
        if var == "full":
            return matrices.ravel()
        if var == "diagonal":
            return diagonals.T.ravel()
        if var == self.view.specification.arguments["var"]:
            table = self.view.problem.table
            by_label = dict(zip(table.labels, table.flatten(self.values), strict=True))
            return np.array([by_label.get(label, 0.0) for label in block.labels])
        return np.resize(diagonals.mean(axis=1), block.shape)


@dataclass(eq=False)
class Search:
    """One model's optima, with the loadings in `held`.

    Attributes
    ----------
    build
        Arguments -> a model's view. With it, the nested models' optima are starts too.
    nested
        The best optimum of each nested model that was fitted, by its options. It is shared.
    set_aside
        How much higher an optimum was that `refine` left out.
    """

    view: GraphView
    held: Mapping[str, float] = field(default_factory=dict)
    build: Callable[[Mapping[str, Any]], GraphView] | None = None
    nested: dict[str, Peak] = field(default_factory=dict)
    set_aside: float | None = None

    def best(self, starts: Sequence[Values]) -> Peak:
        """The highest optimum that counts."""
        problem = self.view.problem.for_qml(self.held)
        if not problem.table.free:
            values = problem.table.values({})
            return Peak(self.view, values, float(problem.terms(values).sum()), True)
        graph = problem.graph()
        points = unconstrained_starts(graph, starts)
        return self._peak(graph, self._optima(graph, points, 1000)[0])

    def refine(self, graph: Graph, starts: list[np.ndarray], maxiter: int) -> list[np.ndarray]:
        """The optima that count, as starts for the estimate."""
        return [end.x for end in self._optima(graph, starts, maxiter)]

    def _optima(self, graph: Graph, starts: list[np.ndarray], maxiter: int) -> list[Optimum]:
        objective = graph.objective("likelihood")
        nested = unconstrained_starts(graph, list(self._nested_starts()))
        optima = maximize(objective, [*starts, *nested], maxiter)
        if self._options["var"] not in ("spread", "full") or len(optima) == 1:
            return optima
        peaks = [self._peak(graph, end) for end in optima]
        proper = [
            end
            for end, peak in zip(optima, peaks, strict=True)
            if not peak.predictor.cycle_is_a_trend(peak.values)
        ]
        floor = max(map(objective.value, nested), default=-np.inf)
        if not proper or proper[0].value < floor - SAME_VALUE:
            return optima
        if proper[0] is not optima[0]:
            self.set_aside = optima[0].value - proper[0].value
        return proper

    def _nested_starts(self) -> Iterator[Values]:
        if self.build is None:
            return
        table = self.view.problem.table
        for changes in self._simplifications():
            options = {**self._options, **changes}
            key = repr([options[x] for x in ("var", "update", "lags")])
            with suppress(InputError):  # a start is only an aid
                if key not in self.nested:
                    fixed = {k: x for k, x in table.fixed.items() if not k.startswith("A[")}
                    view = self.build({**options, "fixed": fixed, "priors": None})
                    search = Search(view, self.held, self.build, self.nested)
                    self.nested[key] = search.best(view.problem.starts())
                yield self.nested[key].within(self.view)

    def _simplifications(self) -> Iterator[dict[str, object]]:
        """The options that give each nested model. A scalar VAR's own starts are enough for it."""
        options = self._options
        if not options["lags"] or options["var"] == "scalar":
            return
        if options["update"] in LINEAR_SHAPES:
            yield {"update": "linear"}
        if options["common_lags"] in (None, options["lags"]):
            for form in _SIMPLER_FORMS[options["var"]]:
                yield {"var": form, "common_lags": None}

    @property
    def _options(self) -> Mapping[str, Any]:
        return self.view.specification.arguments

    def _peak(self, graph: Graph, end: Optimum) -> Peak:
        values = graph.table.unflatten(graph.constrain(end.x))
        return Peak(self.view, values, end.value, not end.exhausted)


def inside(table: ParameterTable, values: Values) -> Values:
    """An estimate on the edge of its range has no unconstrained value, so it moves just within."""
    moved = {}
    for block in table.blocks:
        margin = 1e-9 * np.nan_to_num(block.upper - block.lower, posinf=0)
        lower, upper = np.nextafter([block.lower, block.upper], [np.inf, -np.inf])
        moved[block.name] = np.clip(values[block.name], lower + margin, upper - margin)
    return moved
