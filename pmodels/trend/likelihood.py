"""From the labelled parameters of a trend model to its matrices and its log density."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pytensor.tensor as pt

from pmodels.core.numerics.ops import Engine
from pmodels.core.spec.constraints import symmetric
from pmodels.core.spec.likelihood import Likelihood, Tensors
from pmodels.trend.density import DENSITY
from pmodels.trend.filter import System, filter_by_op, filter_by_scan
from pmodels.trend.kalman import KALMAN, kalman_by_scan
from pmodels.trend.sample import Identification
from pmodels.trend.updates import Update, starts_of
from qml.types import Tensor

VarForm = Literal["scalar", "diagonal", "full"]
AlphaForm = Literal["common", "series"]


@dataclass(frozen=True)
class LoadedLikelihood(Likelihood):
    """What both trend models share: normalised loadings, and where the trend starts."""

    series: int
    trends: int
    identification: Identification
    engine: Engine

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

    def terms(self, data: Tensors, params: Tensors) -> Tensor:
        covariance = symmetric(params["Sigma"], self.series)
        innovations = self.paths(data, params)[0]
        return DENSITY(innovations.T, data["runs"], covariance, params.get("nu", np.inf))

    def paths(self, data: Tensors, params: Tensors) -> list[Tensor]:
        """u(t), f(t + 1), e(t), and then the `System`."""
        system = self.system(data, params)
        shape = {name: params[name] for name in starts_of(self.update)[0]}
        if self.engine == "op" and isinstance(self.update, str):
            return [*filter_by_op(data["y"], system, self.update, shape), *system]
        return [*filter_by_scan(data["y"], system, self.update, shape, self.lags), *system]

    def system(self, data: Tensors, params: Tensors) -> System:
        """The filter's matrices."""
        k, r = self.series, self.trends
        mu, beta = self.loadings(params)
        start, omega = self.start(data, mu, beta), pt.zeros(r, dtype="float64")
        if "omega" in params:
            omega = params["omega"].reshape((r,))
            start -= data["start_row"] * omega
        sd = pt.sqrt(params["Sigma"][np.cumsum(np.arange(1, k + 1)) - 1])
        return System(
            start, mu, beta, self._gain(params["alpha"], beta), omega, self._ar(params), sd
        )

    def _gain(self, alpha: Tensor, beta: Tensor) -> Tensor:
        if self.alpha == "series":
            return alpha.reshape((self.series, self.trends)).T
        return alpha * pt.sign(beta.T) if self.trends == 1 else alpha[:, None] * beta.T

    def _ar(self, params: Tensors) -> Tensor:
        k, p = self.series, self.lags
        if not p:
            return pt.zeros((0, k, 1), dtype="float64")
        positions: dict[VarForm, np.ndarray | slice] = {
            "scalar": np.repeat(np.arange(p), k),
            "diagonal": np.arange(k * p).reshape(k, p).T.ravel(),
            "full": slice(None),
        }
        return params["A"][positions[self.var]].reshape((p, k, k if self.var == "full" else 1))


@dataclass(frozen=True)
class StateSpaceLikelihood(LoadedLikelihood):
    """The prediction-error decomposition."""

    def terms(self, data: Tensors, params: Tensors) -> Tensor:
        return self.paths(data, params)[0][data["rows"]]

    def paths(self, data: Tensors, params: Tensors) -> list[Tensor]:
        """The filter's three outputs, and then its inputs from `start` to `q`."""
        mu, beta = self.loadings(params)
        start, beta, q = self.start(data, mu, beta)[0], beta[:, 0], params["state_variance"]
        base = symmetric(params["Sigma"], self.series) + q * pt.outer(beta, beta)
        inputs = [start, mu, beta, base, q]
        if self.engine == "scan":
            return [*kalman_by_scan(data["y"], *inputs), *inputs]
        return [*KALMAN(data["y"], data["runs"], *inputs), *inputs]
