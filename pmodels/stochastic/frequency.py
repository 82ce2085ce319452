"""Estimators 1 and 2 of Subba Rao (2009), with errors that need no Gaussian assumption.

To first order an estimate is the truth plus one *influence* for each date: the inverse Hessian
times that date's score, from `sandwich`. Estimator 2 takes the standard deviations from a first
step, whose influence also moves the second step's optimum (Theorem 5.2). The covariance is the
Bartlett sum of the influences.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pmodels.stochastic.sandwich import automatic_lags, date_scores
from pmodels.stochastic.smoother import StateSpace
from qml.covariance import bartlett_sum
from qml.estimation import Report, estimate
from qml.geometry import Geometry, examine
from qml.inference import Estimate
from qml.objective import Objective, differentiate
from qml.optimize import maximize

Array = np.ndarray


@dataclass(frozen=True)
class FrequencyFit:
    """What both estimators need, in the unconstrained coordinates x.

    Attributes
    ----------
    objective
        The window's length -> the Whittle objective.
    state
        x -> the processes, and u = y - X beta with NaN in gaps.
    """

    objective: Callable[[int], Objective]
    state: Callable[[Array], tuple[StateSpace, Array]]
    report: Report
    labels: Sequence[str]
    fixed: Sequence[str]
    hac_lags: int | None
    maxiter: int

    def whittle(self, starts: Sequence[Array], window: int) -> Estimate:
        """Estimator 1: every parameter from one objective."""
        result, peak = self._maximize(self.objective(window), starts)
        return self._with_errors(result, peak.x, peak.basis, self._scores(peak.x, peak, window))

    def two_step(self, starts: Sequence[Array], window: int, sd: Array, arma: Array) -> Estimate:
        """Estimator 2. `sd` and `arma` mark the coordinates that each belong to one step."""
        independent, whittle = self.objective(1), self.objective(window)
        one, first = self._maximize(replace(independent, free=independent.free & ~arma), starts[:1])
        two, second = self._maximize(
            replace(whittle, free=whittle.free & ~sd), [np.where(arma, x, first.x) for x in starts]
        )
        x, carried = second.x, first.basis * sd[:, None]
        pull = differentiate(lambda point: whittle.value_and_gradient(point)[1], x, carried)
        directions = np.hstack([carried + second.basis @ second.basis.T @ pull, second.basis])
        scores = np.hstack([self._scores(x, first, 1), self._scores(x, second, window)])
        merged = replace(
            two,
            status=two.status.where(~two.status.index.str.startswith("sd["), one.status),
            n_params=int(whittle.free.sum()),
            converged=one.converged and two.converged,
            notes=(*(f"First step. {note}" for note in one.notes), *two.notes),
        )
        return self._with_errors(merged, x, directions, scores)

    def _maximize(self, objective: Objective, starts: Sequence[Array]) -> tuple[Estimate, Geometry]:
        optima = maximize(objective, starts, self.maxiter)
        result = estimate(objective, [o.x for o in optima], self.report, self.labels, fixed=self.fixed, cov_type="hessian", maxiter=self.maxiter)
        return result, examine(objective, optima[0])

    def _scores(self, x: Array, peak: Geometry, window: int) -> Array:
        """Each date's score at x, along the regular directions of `peak`."""

        def moments(point: Array) -> Array:
            space, u = self.state(point)
            return np.concatenate([-np.nan_to_num(u), space.autocovariances(window).ravel()])

        space, u = self.state(x)
        d_mean, d_autocov = np.split(differentiate(moments, x, peak.basis).T, [len(u)], axis=1)
        d_autocov = d_autocov.reshape(len(d_mean), space.z.shape[1], window)
        scores = date_scores(space, u, d_mean, d_autocov)
        return scores - np.outer(~np.isnan(u), scores.sum(axis=0) / np.sum(~np.isnan(u)))

    def _with_errors(self, result: Estimate, x: Array, directions: Array, scores: Array) -> Estimate:
        """Date t moves x by `directions @ scores[t]`. The likelihood reported is the exact one."""

        def exact_terms(point: Array) -> Array:
            space, u = self.state(point)
            return space.filter(u).loglik

        jacobian = differentiate(self.report, x, directions)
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
            nobs=int(np.sum(~np.isnan(self.state(x)[1]))),
            effective_params=float(penalty + np.isnan(jacobian).any(axis=1).sum()),
        )
