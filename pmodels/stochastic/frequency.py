"""Estimators 1 and 2 of Subba Rao (2009), with errors that need no Gaussian assumption.

To first order an estimate is the truth plus one *influence* for each date: the inverse Hessian
times that date's score, from `sandwich`. Estimator 2 takes the standard deviations from a first
step, whose influence also moves the second step's optimum (Theorem 5.2). The covariance is the
Bartlett sum of the influences.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from pmodels.core.errors import InputError, check_count
from pmodels.core.inference.estimation import likelihood_table, locate_starts, with_users_start
from pmodels.stochastic.likelihood import WhittleLikelihood
from pmodels.stochastic.processes import process_keys, require_separable_variances
from pmodels.stochastic.sandwich import automatic_lags, date_scores
from pmodels.stochastic.smoother import StateSpace
from pmodels.stochastic.whittle import frequency_grid
from qml.covariance import bartlett_sum
from qml.estimation import estimate_at
from qml.geometry import Geometry, examine
from qml.inference import Estimate
from qml.objective import Objective, differentiate
from qml.optimize import maximize

if TYPE_CHECKING:
    from pmodels.core.spec.graph import Graph
    from pmodels.stochastic.model import StochasticRegression

Array = np.ndarray


class FrequencyFit:
    """Both estimators of one model, in the unconstrained coordinates x of its graph."""

    def __init__(
        self,
        model: "StochasticRegression",
        window: int,
        start: Mapping[str, Any] | None,
        hac_lags: int | None,
        maxiter: int,
    ) -> None:
        self.model, self.window, self.table = model, window, likelihood_table(model)
        self.hac_lags = None if hac_lags is None else check_count("hac_lags", hac_lags)
        self.maxiter = check_count("maxiter", maxiter, 1)
        self.graph = self._graph(window)
        self.objective = self.graph.objective("likelihood")
        self.starts = locate_starts(
            self.graph, with_users_start(model._starts(), self.table, start)
        )
        if start is not None and self.objective.value(self.starts[0]) == -np.inf:
            raise InputError("The start is on or beyond the edge of the parameter space.")

    def whittle(self) -> Estimate:
        """Estimator 1: every parameter from one objective."""
        result, peak = self._maximize(self.objective, self.starts)
        scores = self._scores(peak.x, peak, self.window)
        return self._with_errors(result, peak.x, peak.basis, scores)

    def two_step(self) -> Estimate:
        """Estimator 2: the sds as if all processes were independent over time, then the rest."""
        model, whittle = self.model, self.objective
        require_separable_variances(
            list(model._orders), model._z[model._observed], self.table.fixed
        )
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
        notes = [*(f"First step. {note}" for note in one.notes), *two.notes]
        if idle:
            notes.append(f"Not identified, since their sd is zero: {', '.join(idle)}.")
        converged = one.converged and two.converged
        merged = replace(
            two, status=status, n_params=len(x), converged=converged, notes=tuple(notes)
        )
        return self._with_errors(merged, x, directions, scores)

    def _idle_labels(self, first: Estimate) -> list[str]:
        """The free ARMA parameters of the processes whose sd the first step puts at zero."""
        orders = self.model._orders
        keys = process_keys(
            {x: orders[x] for x in orders if first.status[f"sd[{x}]"] == "boundary"}
        )
        labels = [f"{block}[{key}]" for block in ("phi", "theta") for key in keys[block]]
        return [label for label in labels if label not in self.table.fixed]

    def _graph(self, window: int) -> "Graph":
        from pmodels.core.spec.graph import Graph

        cosines, weights = frequency_grid(window)
        data = self.model._data | {"cosines": cosines, "weights": weights}
        return Graph(WhittleLikelihood(self.model._layout), self.table, data)

    def _space(self, x: Array) -> tuple[StateSpace, Array]:
        return self.model._space(self.table.unflatten(self.graph.natural(x)))

    def _maximize(self, objective: Objective, starts: Sequence[Array]) -> tuple[Estimate, Geometry]:
        optima = maximize(objective, starts, self.maxiter)
        peak, table = examine(objective, optima[0]), self.table
        options: dict[str, Any] = {"fixed": list(table.fixed), "cov_type": "hessian"}
        return estimate_at(
            objective, optima, peak, self.graph.natural, table.labels, **options
        ), peak

    def _scores(self, x: Array, peak: Geometry, window: int) -> Array:
        """Each date's score at x, along the regular directions of `peak`."""

        def moments(point: Array) -> Array:
            space, u = self._space(point)
            return np.concatenate([-np.nan_to_num(u), space.autocovariances(window).ravel()])

        space, u = self._space(x)
        d_mean, d_autocov = np.split(differentiate(moments, x, peak.basis).T, [len(u)], axis=1)
        d_autocov = d_autocov.reshape(len(d_mean), space.z.shape[1], window)
        scores, observed = date_scores(space, u, d_mean, d_autocov), self.model._observed
        return scores - np.outer(observed, scores.sum(axis=0) / observed.sum())

    def _with_errors(
        self, result: Estimate, x: Array, directions: Array, scores: Array
    ) -> Estimate:
        """Date t moves x by `directions @ scores[t]`. The likelihood reported is the exact one."""

        def exact_terms(point: Array) -> Array:
            space, u = self._space(point)
            return space.filter(u).loglik

        jacobian = differentiate(self.graph.natural, x, directions)
        jacobian[(result.status == "fixed").to_numpy()] = 0.0
        jacobian[result.status.isin(["boundary", "unidentified"]).to_numpy()] = np.nan
        lags = automatic_lags(scores) if self.hac_lags is None else self.hac_lags
        # Konishi and Kitagawa's (1996) penalty, which is Takeuchi's for a likelihood's own peak.
        penalty = np.sum(scores * differentiate(exact_terms, x, directions))
        return replace(
            result,
            covariances={"sandwich": jacobian @ bartlett_sum(scores, lags) @ jacobian.T},
            cov_type="sandwich",
            loglik=float(exact_terms(x).sum()),
            nobs=int(self.model._observed.sum()),
            effective_params=float(penalty + np.isnan(jacobian).any(axis=1).sum()),
        )
