"""The Whittle and two-step estimators of Subba Rao (2009), with errors for shocks of any law.

To first order an estimate is the truth plus one *influence* for each date: the inverse Hessian
times that date's score, from `scores`. The two-step estimator takes the standard deviations from a
first step, whose influence also moves the second step's optimum. The covariance is the
Bartlett sum of the influences.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from pmodels.core.errors import check_count
from pmodels.core.inference.estimation import QMLSettings, qml_starts
from pmodels.core.spec.problem import Problem
from pmodels.stochastic.coefficients import RandomCoefficients
from pmodels.stochastic.likelihood import WhittleLikelihood
from pmodels.stochastic.processes import process_keys, require_separable_variances
from pmodels.stochastic.scores import date_scores
from pmodels.stochastic.smoother import StateSpace
from pmodels.stochastic.whittle import frequency_grid
from qml.bartlett import andrews_lags
from qml.covariance import sandwich
from qml.estimation import estimate_at
from qml.geometry import Geometry, examine
from qml.inference import Estimate
from qml.objective import Objective, differentiate
from qml.optimize import maximize

if TYPE_CHECKING:
    from pmodels.core.spec.graph import Graph

Array = np.ndarray


class FrequencyFit:
    """Both estimators of one model, in the unconstrained coordinates x of its graph."""

    def __init__(
        self, problem: Problem, coefficients: RandomCoefficients, window: int, settings: QMLSettings
    ) -> None:
        self.problem, self.coefficients, self.window = problem.for_qml(), coefficients, window
        self.table, lags = self.problem.table, settings.hac_lags
        self.hac_lags = None if lags is None else check_count("hac_lags", lags)
        self.maxiter = check_count("maxiter", settings.maxiter, 1)
        self.graph = self._graph(window)
        self.objective = self.graph.objective("likelihood")
        self.starts = qml_starts(self.graph, problem.starts(), settings.start)

    def whittle(self) -> Estimate:
        """Every parameter from one objective."""
        result, peak = self._maximize(self.objective, self.starts)
        scores = self._scores(peak.x, peak, self.window)
        return self._with_errors(result, peak.x, peak.basis, scores)

    def two_step(self) -> Estimate:
        """The sds as if all processes were independent over time, then the rest."""
        own, whittle = self.coefficients, self.objective
        require_separable_variances(list(own.orders), own.z[own.observed], self.table.fixed)
        sd, arma = self.graph.coordinates("sd"), self.graph.coordinates("phi", "theta")
        one, first = self._maximize(self._graph(1).objective("likelihood", ~arma), self.starts[:1])
        # Nothing can be learnt of the dynamics of a process that has no variance.
        idle = self._idle_labels(one)
        held = np.isin([x for x in self.table.labels if x not in self.table.fixed], idle)
        starts = np.unique([np.where(arma & ~held, x, first.x) for x in self.starts], axis=0)
        if whittle.value(np.where(held, 0.0, first.x)) > -np.inf:
            starts[:, held] = 0.0
        two, second = self._maximize(replace(whittle, free=~sd & ~held), list(starts))
        x, carried = second.x, first.basis * sd[:, None]
        pull = differentiate(lambda point: whittle.value_and_gradient(point)[1], x, carried)
        directions = np.hstack([carried + second.basis @ second.basis.T @ pull, second.basis])
        scores = np.hstack([self._scores(x, first, 1), self._scores(x, second, self.window)])
        status = two.status.mask(two.status.index.str.startswith("sd["), one.status)
        status[idle] = "unidentified"
        warnings = [*(f"First step. {warning}" for warning in one.warnings), *two.warnings]
        if idle:
            warnings.append(f"Not identified, since their sd is zero: {', '.join(idle)}.")
        converged = one.converged and two.converged
        merged = replace(
            two, status=status, n_params=len(x), converged=converged, warnings=tuple(warnings)
        )
        return self._with_errors(merged, x, directions, scores)

    def _idle_labels(self, first: Estimate) -> list[str]:
        """The free ARMA parameters of the processes whose sd the first step puts at zero."""
        orders = self.coefficients.orders
        keys = process_keys(
            {x: orders[x] for x in orders if first.status[f"sd[{x}]"] == "boundary"}
        )
        labels = [f"{block}[{key}]" for block in ("phi", "theta") for key in keys[block]]
        return [label for label in labels if label not in self.table.fixed]

    def _graph(self, window: int) -> Graph:
        cosines, weights = frequency_grid(window)
        data = self.problem.data | {"cosines": cosines, "weights": weights}
        return replace(
            self.problem, likelihood=WhittleLikelihood(self.coefficients.layout), data=data
        ).graph()

    def _space(self, x: Array) -> tuple[StateSpace, Array]:
        return self.coefficients.space(self.table.unflatten(self.graph.constrain(x)))

    def _maximize(self, objective: Objective, starts: Sequence[Array]) -> tuple[Estimate, Geometry]:
        optima = maximize(objective, starts, self.maxiter)
        peak, table = examine(objective, optima[0]), self.table
        estimate = estimate_at(
            objective,
            optima,
            peak,
            self.graph.constrain,
            table.labels,
            fixed=list(table.fixed),
            cov_type="hessian",
        )
        return estimate, peak

    def _scores(self, x: Array, peak: Geometry, window: int) -> Array:
        """Each date's score at x, along the regular directions of `peak`."""

        def moments(point: Array) -> Array:
            space, u = self._space(point)
            return np.concatenate([-np.nan_to_num(u), space.autocovariances(window).ravel()])

        space, u = self._space(x)
        d_mean, d_autocov = np.split(differentiate(moments, x, peak.basis).T, [len(u)], axis=1)
        d_autocov = d_autocov.reshape(len(d_mean), space.z.shape[1], window)
        scores, observed = date_scores(space, u, d_mean, d_autocov), self.coefficients.observed
        return scores - np.outer(observed, scores.sum(axis=0) / observed.sum())

    def _with_errors(
        self, result: Estimate, x: Array, directions: Array, scores: Array
    ) -> Estimate:
        """Date t moves x by `directions @ scores[t]`. The likelihood reported is the exact one."""

        def exact_terms(point: Array) -> Array:
            space, u = self._space(point)
            return space.filter(u).loglik

        jacobian = differentiate(self.graph.constrain, x, directions)
        jacobian[(result.status == "fixed").to_numpy()] = 0.0
        jacobian[result.status.isin(["boundary", "unidentified"]).to_numpy()] = np.nan
        lags = andrews_lags(scores) if self.hac_lags is None else self.hac_lags
        # Konishi and Kitagawa's (1996) penalty, which is Takeuchi's for a likelihood's own peak.
        penalty = np.sum(scores * differentiate(exact_terms, x, directions))
        return replace(
            result,
            covariances={"sandwich": sandwich(jacobian, scores, lags)},
            cov_type="sandwich",
            loglik=float(exact_terms(x).sum()),
            nobs=int(self.coefficients.observed.sum()),
            effective_params=float(penalty + np.isnan(jacobian).any(axis=1).sum()),
        )
