"""The QML estimate of a model."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Self

from pmodels.core.data.specification import ModelT
from pmodels.core.results.fitted import Fitted
from pmodels.core.results.graph_result import GraphResult
from pmodels.core.results.record import Record
from pmodels.core.spec.parameters import Values
from pmodels.core.spec.view import GraphView
from qml.display import Facts
from qml.inference import Estimate, Fit


class QMLResult(Fit, GraphResult[ModelT]):
    """A quasi-maximum likelihood fit of a model."""

    def __init__(
        self,
        view: GraphView[ModelT],
        estimate: Estimate,
        details: Mapping[str, object],
        estimator: Mapping[str, object],
        *,
        applied: GraphView[ModelT] | None = None,
        review: bool = False,
    ) -> None:
        """`details` and `estimator` are as in `Record`. `review` adds the family's warnings."""
        Fit.__init__(self, estimate)
        GraphResult.__init__(self, view, applied)
        self._details, self._estimator = dict(details), dict(estimator)
        if review:
            self._estimate = replace(estimate, warnings=(*estimate.warnings, *self._review()))

    @cached_property
    def _point(self) -> Values:
        return self._view.problem.table.values(self.params.to_dict())

    def _draws(self, most: int) -> list[Values]:
        return [self._point]

    def _applied(self, view: GraphView[ModelT]) -> Self:
        numbers = self._estimate, self._details, self._estimator
        return type(self)(self._fitted_view, *numbers, applied=view)

    def _heading(self) -> tuple[str, Facts]:
        title = f"{self._view.specification.name}: quasi-maximum likelihood"
        return title, self._facts() | self._details

    def _record(self) -> Record:
        return Record("qml", *self._specifications, self._estimate, self._details, self._estimator)

    def _as_fitted(self) -> Fitted:
        return replace(super()._as_fitted(), status=self._estimate.status)
