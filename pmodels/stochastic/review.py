"""What the optimiser cannot see in an estimate: weak processes, unit roots and a false model."""

import json
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from pmodels.core.data.regressors import CONSTANT
from pmodels.core.errors import listed
from pmodels.core.spec.parameters import Values
from pmodels.core.spec.problem import Problem
from pmodels.stochastic.clustering import clusters, fitted_variance, is_rough, recent_squares
from pmodels.stochastic.predictor import StochasticPredictor
from pmodels.stochastic.processes import ERROR, Order, process_keys, written_order
from pmodels.stochastic.whittle import Method
from qml.inference import Estimate
from qml.optimize import Optimum, optimize

_CLEAR = 12.0  # sd / std_err beyond which no refit is needed to tell it from zero
_NOTHING = 30.0  # the fall in log sd that stands for zero
_ITERATIONS = 100
_LEAST_REVERSIONS = 11  # T (1 - root), which a true unit root exceeds in about one sample of eight
_MOST_LOSS, _MOST_LOSS_A_DATE = 30.0, 0.05  # of log-likelihood, by a frequency-domain estimate


class Review:
    """Of one estimate of a problem."""

    def __init__(
        self, problem: Problem, predictor: StochasticPredictor, estimate: Estimate, method: Method
    ) -> None:
        self._problem, self._predictor, self._estimate = problem.for_qml(), predictor, estimate
        self._own, self._method = predictor.coefficients, method
        self._params, self._status = estimate.params.to_dict(), estimate.status.to_dict()
        self._values = problem.table.values(self._params)

    def result(self) -> Estimate:
        """The estimate with its warnings, and with wider errors for any sd that may be zero."""
        estimate, warnings = self._estimate, []
        if not self._problem.table.free:
            return estimate
        widening = np.ones(len(self._params))
        for name, order in self._own.orders.items():
            label, keys = f"sd[{name}]", process_keys({name: order})
            phi, theta = ([f"{x}[{key}]" for key in keys[x]] for x in ("phi", "theta"))
            free = [x for x in phi + theta if self._status[x] not in ("fixed", "unidentified")]
            ratio = self._likelihood_ratio(name, _chance_gain(order, len(free)))
            if ratio is not None:
                widening[list(self._params).index(label)] = max(self._wald_ratio(label) / ratio, 1)
            if free and ratio is not None:
                warnings.append(
                    f"The data hardly tell {label} from zero. If it is zero, {listed(free)} "
                    "can be anything, whatever the standard errors say. See fixed_or_random()."
                )
            elif free:
                warnings += self._persistent_process(name, phi)
        warnings += [*self._persistent_lags(), *self._poor_fit(), *self._common_volatility()]
        scale = np.outer(widening, widening)
        return replace(
            estimate,
            covariances={kind: cov * scale for kind, cov in estimate.covariances.items()},
            warnings=(*estimate.warnings, *warnings),
        )

    def _wald_ratio(self, label: str) -> float:
        at, cov = list(self._params).index(label), self._estimate.covariances
        return self._params[label] / np.sqrt(max(cov[self._estimate.cov_type][at, at], 1e-300))

    def _likelihood_ratio(self, name: str, chance: float) -> float | None:
        """None if the likelihood tells this sd from zero at 5%, and otherwise its test as a z.

        The likelihood is quadratic in the variance, so near zero sd / std_err is twice too large,
        and free ARMA terms make it larger still.
        """
        label = f"sd[{name}]"
        if self._status[label] or len(self._own.orders) == 1 or self._wald_ratio(label) > _CLEAR:
            return None
        if self._peak is None:
            return None
        gain = _gain(self._problem, self._peak, label)
        if gain > chance and (weighted := self._with_shared_volatility(name)):
            with np.errstate(all="ignore"):
                peak = optimize(weighted.graph().objective("likelihood"), self._peak.x, _ITERATIONS)
            gain = _gain(weighted, peak, label)
        return None if gain > chance else float(ndtri(0.975) * np.sqrt(max(gain, 1e-4) / chance))

    def _with_shared_volatility(self, name: str) -> Problem | None:
        """Under GARCH, the problem whose error also follows the recent size of this regressor.

        Past errors tell only part of a volatility that the regressor shares, and the rest would
        count for a random coefficient.
        """
        own = self._own
        x = own.z[own.scored][:, [list(own.orders).index(name)]]
        if self._predictor.volatility != "garch" or not is_rough(x).any():
            return None
        errors, z = (
            self._predictor.one_step(self._values).errors[own.scored],
            own.arrays["z"].copy(),
        )
        variance = fitted_variance(errors**2, recent_squares(errors, x))
        z[own.scored, -1] = np.sqrt(variance / variance.mean())
        return replace(self._problem, data=self._problem.data | {"z": z})

    @cached_property
    def _peak(self) -> Optimum | None:
        """That of the exact likelihood, from the estimate. None if that lies on an edge."""
        graph = self._problem.graph()
        with np.errstate(all="ignore"):
            objective, x = graph.objective("likelihood"), graph.unconstrain(self._values)
            x = np.where(objective.bounded, np.clip(x, -600, 600), x)
            if self._method == "kalman":
                peak = Optimum(x, objective.value(x), exhausted=False)
                return peak if peak.value > -np.inf else None
            starts = [x, graph.unconstrain(self._problem.starts()[0])]
            ends = [
                optimize(objective, x, _ITERATIONS) for x in starts if objective.value(x) > -np.inf
            ]
        return max(ends, key=lambda end: end.value, default=None)

    def _persistent_process(self, name: str, phi: list[str]) -> list[str]:
        if not (root := self._root_near_one(phi)):
            return []
        remedy = f"Let it be a random walk, with {self._with_walk(name)}."
        if name == ERROR:
            remedy = "Model the differences of y and X."
            if self._own.regressors.intercept and CONSTANT not in self._own.orders:
                remedy += f" Or let the level wander, with {self._with_walk(CONSTANT)}."
        return [
            f"The process of {name!r} is close to a unit root ({root:.4f}) for a sample of "
            f"{len(self._own.y)} dates. It hardly returns to its mean, so that mean and its sd are "
            f"weakly determined, and normal intervals for them are too short. {remedy}"
        ]

    def _with_walk(self, name: str) -> str:
        """The argument that makes this coefficient a walk, and keeps the other random ones."""
        orders = {x: written_order(self._own.orders[x]) for x in self._own.random}
        return f"stochastic={json.dumps(orders | {name: 'walk'}, ensure_ascii=False)}"

    def _persistent_lags(self) -> list[str]:
        first = int(self._own.regressors.intercept)
        labels = [f"beta[{x}]" for x in self._own.names[first : first + self._own.lags]]
        statuses = {self._status.get(label) for label in labels}
        if None in statuses or statuses <= {"fixed"} or not (root := self._root_near_one(labels)):
            return []
        return [
            f"The lags of y are close to a unit root ({root:.4f}) for a sample of "
            f"{len(self._own.y)} dates, so normal intervals for their coefficients and for the "
            "intercept are too short. Model the differences of y."
        ]

    def _root_near_one(self, labels: list[str]) -> float | None:
        distances = {abs(x - 1): abs(x) for x in np.roots([1, *(-self._params[x] for x in labels)])}
        nearest = min(distances, default=np.inf)
        return distances[nearest] if len(self._own.y) * nearest < _LEAST_REVERSIONS else None

    def _poor_fit(self) -> list[str]:
        if self._method == "kalman" or self._peak is None:
            return []
        loss = self._peak.value - self._estimate.loglik
        if loss < max(_MOST_LOSS, _MOST_LOSS_A_DATE * self._estimate.nobs):
            return []
        is_starved = self._values["sd"][-1] < self._best_values["sd"][-1] / 2
        cause = (
            "A window shows only the average size of the regressors, so volatility that they share "
            "with the error goes to the coefficients, and too little is left for sd[error]."
            if self._method == "whittle" and is_starved and self._is_clustered
            else "Either the model is false, or this method is too imprecise here."
        )
        return [
            f"This estimate is {loss:.4g} below the Kalman estimate in log-likelihood, so its "
            f'predictions and paths fit the data badly. {cause} Use method="kalman".'
        ]

    def _common_volatility(self) -> list[str]:
        sds = [f"sd[{name}]" for name in self._own.random]
        sds = [label for label in sds if not self._status[label]]
        if self._predictor.volatility == "garch" or not sds or not self._is_clustered:
            return []
        return [
            "The volatility of the prediction errors clusters. A constant coefficient then looks "
            f"random, above all if its regressor shares that volatility, so do not yet believe "
            f'{listed(sds)}. Use volatility="garch".'
        ]

    @cached_property
    def _best_values(self) -> Values:
        """At the exact likelihood's peak, since a poor estimate distorts the prediction errors."""
        if self._method == "kalman" or self._peak is None:
            return self._values
        return self._problem.table.unflatten(self._problem.graph().constrain(self._peak.x))

    @cached_property
    def _is_clustered(self) -> bool:
        own, z = self._own, self._predictor.one_step(self._best_values).standardized
        return clusters(z[own.scored], own.z[own.scored, :-1])


def _gain(problem: Problem, peak: Optimum, label: str) -> float:
    """The log-likelihood that is lost with this sd at zero and all else refitted."""
    table = problem.table
    is_own = np.array([x == label for x in table.labels if x not in table.fixed])
    rest, x = problem.graph().objective("likelihood", ~is_own), peak.x - _NOTHING * is_own
    with np.errstate(all="ignore"):
        if rest.value(x) == -np.inf:
            return np.inf
        return peak.value - optimize(rest, x, _ITERATIONS).value


def _chance_gain(order: Order, terms: int) -> float:
    """The log-likelihood that a process with no variance gains in about one sample of twenty."""
    if order.is_walk:
        return 1.0
    # Two AR terms can put a sharp peak at whichever frequency the noise favours.
    return 1.35 + 0.9 * terms + 2.5 * (min(order.p, terms) > 1)
