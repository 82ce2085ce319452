"""The QML estimate of a model."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from pmodels.core.data.specification import ModelT
from pmodels.core.limits import check_size
from pmodels.core.results.checks import CheckMode, PredictiveCheck, Statistics, check
from pmodels.core.results.fitted import Fitted
from pmodels.core.results.graph_result import GraphResult
from pmodels.core.results.record import Record
from pmodels.core.results.uncertainty import parameter_draws
from pmodels.core.spec.constraints import Covariance
from pmodels.core.spec.parameters import Parameter, Values
from pmodels.core.spec.shocks import with_tail_warning
from pmodels.core.spec.view import GraphView
from qml.display import Facts
from qml.inference import Estimate, Fit, is_positive
from qml.types import Seed

_UNCERTAIN_DRAWS = 200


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
        estimate = replace(estimate, positive=tuple(_positive(view.problem.table.blocks)))
        Fit.__init__(self, estimate)
        GraphResult.__init__(self, view, applied)
        self._details, self._estimator = dict(details), dict(estimator)
        if review:
            found = with_tail_warning(self._review(), view.problem.table, self._point)
            self._estimate = replace(estimate, warnings=(*estimate.warnings, *found))

    def ppc(
        self,
        mode: CheckMode | None = None,
        *,
        statistics: Statistics | None = None,
        draws: int = 400,
        seed: Seed = None,
    ) -> PredictiveCheck:
        """A predictive check, with the parameters held at their estimates.

        Parameters
        ----------
        mode
            "one_step" redraws each date given the observed past, and is the default for the
            models that allow it. "free_running" simulates whole series afresh.
        statistics
            Your own, by name. Each takes data shaped like y, and returns a number or one for each
            series.
        draws
            The number of replicates.
        seed
            A number or a NumPy Generator, to make the check repeatable.

        Returns
        -------
        PredictiveCheck
            Its `table` has each statistic's p-value, and `advice` says what mends a failure.
        """
        sets = [self._point] * check_size("draws", draws, "draws", 2)
        rng, name = np.random.default_rng(seed), self._view.specification.name
        return check(
            self._view.predictor, name, sets, mode, statistics or {}, rng, at_estimate=True
        )

    @cached_property
    def _point(self) -> Values:
        return self._view.problem.table.values(self.params.to_dict())

    def _draws(self, most: int) -> list[Values]:
        return [self._point]

    def _uncertain_draws(self, most: int, rng: np.random.Generator) -> list[Values]:
        problem, count = self._fitted_view.problem, min(most, _UNCERTAIN_DRAWS)
        return parameter_draws(self._point, self.cov, problem, self._view.predictor, count, rng)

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


def _positive(blocks: Sequence[Parameter]) -> Iterator[str]:
    """As in `Fit`."""
    for block in blocks:
        if isinstance(block, Covariance):
            yield from np.array(block.labels)[np.equal(*np.tril_indices(len(block.sd)))].tolist()
        elif is_positive(block.lower, block.upper):
            yield from block.labels
