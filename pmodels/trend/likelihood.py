"""From the labelled parameters of a trend model to its matrices and its log density."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np
import pytensor.tensor as pt

from pmodels.core.numerics.ops import Engine
from pmodels.core.numerics.volatility import Garch, Volatility
from pmodels.core.spec.constraints import symmetric
from pmodels.core.spec.likelihood import Likelihood, Tensors
from pmodels.trend.density import DENSITY, MOST_UNROLLED, log_density, solved
from pmodels.trend.filter import Filter, System
from pmodels.trend.kalman import KALMAN, kalman_by_scan
from pmodels.trend.sample import Identification
from pmodels.trend.updates import Update, starts_of
from qml.types import Operand, Tensor

VarForm = Literal["scalar", "diagonal", "spread", "full"]
AlphaForm = Literal["common", "precision", "series"]
Gaps = Literal["none", "dates", "cells"]
"""What the likelihood must leave out: nothing, whole dates, or single cells."""


@dataclass(frozen=True)
class LoadedLikelihood(Likelihood):
    """What both trend models share: normalised loadings, and where the trend starts."""

    series: int
    trends: int
    identification: Identification
    engine: Engine

    @property
    def is_one_scan(self) -> bool:
        return self.engine == "op" and self.series <= MOST_UNROLLED

    def loadings(self, params: Tensors) -> tuple[Tensor, Tensor]:
        """mu (k,) and beta (k, r), with the normalised rows put back."""
        k, r = self.series, self.trends
        mu, beta = params.get("mu", pt.zeros(k - r, dtype="float64")), params["beta"]
        first_mu, first_beta = np.zeros(r), np.eye(r).ravel()
        if self.identification == "sums":
            first_mu, first_beta = -mu.sum(keepdims=True), k - beta.sum(keepdims=True)
        return pt.concatenate([first_mu, mu]), pt.concatenate([first_beta, beta]).reshape((k, r))

    def start(self, data: Tensors, mu: Tensor, beta: Tensor) -> Tensor:
        """The f(1) that fits r combinations of the first date's cells exactly."""
        weights = pt.specify_shape(data["start_weights"], (self.trends, self.series))
        target = pt.specify_shape(data["start_values"], self.trends) - (weights * mu).sum(axis=1)
        if self.trends == 1:
            return target / (weights[0] * beta[:, 0]).sum()
        return pt.linalg.solve(weights @ beta, target)


@dataclass(frozen=True)
class TrendLikelihood(LoadedLikelihood):
    """The observation-driven trend."""

    update: Update
    lags: int
    var: VarForm
    alpha: AlphaForm
    gaps: Gaps
    volatility: Volatility

    @property
    def fills_gaps(self) -> bool:
        """Whether a missing innovation is its expectation given the others, and not zero.

        These two forms read the series against each other, so to them a zero would be news.
        """
        return self.var == "spread" or self.alpha == "precision"

    def garch(self, params: Mapping[str, Operand]) -> Garch | None:
        """Its parameters, or None if the volatility is constant."""
        return Garch.among(params) if self.volatility == "garch" else None

    def terms(self, data: Tensors, params: Tensors) -> Tensor:
        covariance, nu = symmetric(params["Sigma"], self.series), params.get("nu")
        run, cells = partial(self._filter(data, params).run, data["y"]), data["scored cells"]
        if self.is_one_scan:
            marks = [cells] if self.gaps == "cells" else []
            return run(partial(log_density, covariance, nu), marks)[0][data["rows"]]
        errors, _, _, *later = run(lambda u, factor: u if factor is None else u / pt.sqrt(factor))
        terms = DENSITY(errors.T, data["runs"], covariance, np.inf if nu is None else nu)[0]
        if later:
            logs = (cells[1:] * pt.log(later[0][:-1])).sum(axis=1)
            terms -= pt.concatenate([np.zeros(1), logs])[data["rows"]] / 2
        return terms

    def paths(self, data: Tensors, params: Tensors) -> list[Tensor]:
        """The `System`, and then u(t), f(t + 1), e(t) and any GARCH factors at t + 1."""
        recursion = self._filter(data, params)
        return [*recursion.system, *recursion.run(data["y"])]

    def _filter(self, data: Tensors, params: Tensors) -> Filter:
        system = self.system(data, params)
        correlation = symmetric(params["Sigma"], self.series) / system.sd / system.sd[:, None]
        return Filter(
            system,
            self.update,
            {name: params[name] for name in starts_of(self.update)[0]},
            self.engine,
            self.gaps != "none",
            self.garch(params),
            data.get("settled cells"),
            correlation if self.fills_gaps else None,
        )

    def system(self, data: Tensors, params: Tensors) -> System:
        """The filter's matrices."""
        k, r = self.series, self.trends
        mu, beta = self.loadings(params)
        start, omega = self.start(data, mu, beta), pt.zeros(r, dtype="float64")
        if "omega" in params:
            omega = params["omega"].reshape((r,))
            start -= data["start_row"] * omega
        sd = pt.sqrt(params["Sigma"][np.cumsum(np.arange(1, k + 1)) - 1])
        # beta' inv(Sigma), by the correlations, so that unlike units cost no digits.
        factor = pt.linalg.cholesky(symmetric(params["Sigma"], k) / sd / sd[:, None])
        weights = solved(factor, beta / sd[:, None]).T / sd
        gain = self._gain(params["alpha"], beta, weights * sd**2)
        return System(start, mu, beta, gain, omega, self._ar(params, beta, weights), sd)

    def _gain(self, alpha: Tensor, beta: Tensor, by_precision: Tensor) -> Tensor:
        if self.alpha == "series":
            return alpha.reshape((self.series, self.trends)).T
        if self.alpha == "precision":
            return alpha.reshape((self.trends, 1)) * by_precision
        return alpha * pt.sign(beta.T) if self.trends == 1 else alpha[:, None] * beta.T

    def _ar(self, params: Tensors, beta: Tensor, weights: Tensor) -> Tensor:
        k, p = self.series, self.lags
        if not p:
            return pt.zeros((0, k, 1), dtype="float64")
        if self.var == "spread":
            inner = weights @ beta
            onto = beta @ (weights / inner if self.trends == 1 else pt.linalg.solve(inner, weights))
            padded = pt.concatenate([params["A"], np.zeros(p)])
            spread, common = padded[:p, None, None], padded[p : 2 * p, None, None]
            return pt.specify_shape(spread * (np.eye(k) - onto) + common * onto, (p, k, k))
        positions: dict[VarForm, np.ndarray | slice] = {
            "scalar": np.repeat(np.arange(p), k),
            "diagonal": np.arange(k * p).reshape(k, p).T.ravel(),
            "full": slice(None),
        }
        return params["A"][positions[self.var]].reshape((p, k, k if self.var == "full" else 1))


@dataclass(frozen=True)
class StateSpaceLikelihood(LoadedLikelihood):
    """The prediction-error decomposition."""

    has_gaps: bool

    def terms(self, data: Tensors, params: Tensors) -> Tensor:
        return self.paths(data, params)[0][data["rows"]]

    def paths(self, data: Tensors, params: Tensors) -> list[Tensor]:
        """The filter's three outputs, and then its inputs from `start` to `q`."""
        mu, beta = self.loadings(params)
        start, beta, q = self.start(data, mu, beta)[0], beta[:, 0], params["state_variance"]
        base = symmetric(params["Sigma"], self.series) + q * pt.outer(beta, beta)
        inputs = start, mu, beta, base, q
        if self.engine == "op" and not self.is_one_scan:
            return [*KALMAN(data["y"], data["runs"], *inputs), *inputs]
        return [*kalman_by_scan(data["y"], *inputs, self.engine, self.has_gaps), *inputs]
