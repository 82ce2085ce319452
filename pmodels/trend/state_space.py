"""The Gaussian state-space benchmark of Chang, Miller and Park (2009)."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from scipy.special import ndtri

from pmodels.core.errors import check_level
from pmodels.core.numerics.one_step import OneStep, standard_noise
from pmodels.core.spec.constraints import symmetric
from pmodels.core.spec.likelihood import Tensors
from pmodels.core.spec.parameters import Parameter, Values
from pmodels.core.spec.priors import Prior
from pmodels.trend.base import TrendModel
from pmodels.trend.density import runs_of
from pmodels.trend.filter import System
from pmodels.trend.invertibility import Response
from pmodels.trend.kalman import DIFFUSE, KALMAN, kalman_by_scan, smooth
from pmodels.trend.likelihood import LoadedLikelihood
from pmodels.trend.results import PATH_DRAWS, TrendFit, TrendPosterior, TrendResult
from pmodels.trend.starts import sketch


@dataclass(frozen=True)
class StateSpaceLikelihood(LoadedLikelihood):
    """The prediction-error decomposition."""

    def terms(self, data: Tensors, params: Tensors) -> Any:
        return self.paths(data, params)[0][data["rows"]]

    def paths(self, data: Tensors, params: Tensors) -> list[Any]:
        """The filter's three outputs, and then its inputs from `start` to `q`."""
        mu, beta = self.loadings(params)
        start, beta, q = self.start(data, mu, beta)[0], beta[:, 0], params["state_variance"]
        base = symmetric(params["Sigma"], self.series) + q * pt.outer(beta, beta)
        inputs = [start, mu, beta, base, q]
        if self.engine == "scan":
            return [*kalman_by_scan(data["y"], *inputs), *inputs]
        return [*KALMAN(data["y"], data["runs"], *inputs), *inputs]


class StateSpaceResult(TrendResult):
    """`trend` is the filtered mean of x(t). Its band allows for the state's own uncertainty."""

    @property
    def smoothed_trend(self) -> pd.Series:
        """The mean of x(t) given the whole sample. It uses later data."""
        means = [mean for mean, _ in self._moments(smoothed=True)]
        return self._like_trend(np.mean(means, axis=0)[:, None])

    def trend_interval(self, level: float = 0.95, *, smoothed: bool = False) -> pd.DataFrame:
        """A pointwise band for x(t), given the dates up to t or, if `smoothed`, all of them.

        For a posterior it is the normal band with the mean and variance of the mixture.
        """
        return self._band(level, self._moments(smoothed), self._like_trend)

    def _trend_band(self) -> pd.DataFrame:
        return self.trend_interval()

    def _moments(self, smoothed: bool) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for values in self._draws(PATH_DRAWS):
            _, means, variances, *_, q = self._model._evaluate("paths", values)
            yield smooth(means, variances, float(q)) if smoothed else (means, variances)

    @staticmethod
    def _band(level: float, moments: Any, dated: Any) -> pd.DataFrame:
        quantile = ndtri(check_level(level)[1])
        means, variances = (np.atleast_3d(x) for x in zip(*moments, strict=True))
        centre = means.mean(axis=0)
        margin = quantile * np.sqrt(means.var(axis=0) + variances.mean(axis=0))
        return pd.concat({"lower": dated(centre - margin), "upper": dated(centre + margin)}, axis=1)


class StateSpaceFit(StateSpaceResult, TrendFit):
    """The state-space trend fitted by QML."""


class StateSpacePosterior(StateSpaceResult, TrendPosterior):
    """The posterior of the state-space trend."""

    def permanent_interval(self, level: float = 0.95) -> pd.DataFrame:
        """A pointwise band for mu + beta x(t), given the dates up to t."""
        runs = (self._model._evaluate("paths", values) for values in self._draws(PATH_DRAWS))
        moments = (
            (mu + np.outer(means, beta), np.outer(variances, beta**2))
            for _, means, variances, _, mu, beta, *_ in runs
        )
        return self._band(level, moments, self._model._like_y)


class StateSpaceTrend(TrendModel):
    """A common random walk with Gaussian noise, by the Kalman filter.

        y(t) = mu + beta x(t) + e(t),    e(t) ~ N(0, Sigma)
        x(t) = x(t-1) + eta(t),          eta(t) ~ N(0, state_variance)

    This is the model of Chang, Miller and Park (2009), identified as `CommonTrend` is, and its
    arguments mean what they do there. Missing values are handled exactly.
    """

    _qml_class = StateSpaceFit
    _posterior_class = StateSpacePosterior

    def __init__(
        self,
        y: Any,
        first_stage: str = "dols",
        burn: int = 20,
        *,
        intercept: bool = True,
        identification: str = "first",
        leads_lags: int | None = None,
        priors: Mapping[str, Any] | None = None,
        fixed: Mapping[str, Any] | None = None,
        engine: str = "op",
    ) -> None:
        super().__init__(
            y,
            first_stage=first_stage,
            burn=burn,
            intercept=intercept,
            identification=identification,
            leads_lags=leads_lags,
            priors=priors,
            fixed=fixed,
            engine=engine,
        )

    def _blocks(self) -> list[Parameter]:
        step = np.mean(self._step_sd / self._y.std()) * np.nanstd(self._anchors)
        prior = Prior("LogNormal", mu=np.log(step**2 / 2), sigma=2)
        return [Parameter("state_variance", prior, lower=0), *self._long_run_blocks(self._step_sd)]

    def _likelihood(self) -> StateSpaceLikelihood:
        identification, engine = self._arguments["identification"], self._arguments["engine"]
        return StateSpaceLikelihood(self._y.shape[1], 1, identification, engine)

    def _arrays(self) -> Values:
        return super()._arrays() | {"runs": runs_of(self._y.notna().to_numpy())}

    def _starts(self) -> list[Values]:
        loadings, mu, beta = self._loading_start()
        speed = 0.6
        errors = sketch(self._data["y"] - mu, beta, self._step_sd, speed, False).covariance
        # In the steady state the predicted variance is speed / (beta' F^-1 beta).
        predicted = speed / (beta.T @ np.linalg.solve(errors, beta)).item()
        noise = (errors - predicted * beta @ beta.T)[np.tril_indices(len(mu))]
        values = loadings | {"state_variance": np.array(speed * predicted), "Sigma": noise}
        return [{block.name: values[block.name] for block in self._table.blocks}]

    def _components(self, values: Values) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        _, means, _, _, mu, beta, *_ = self._evaluate("paths", values)
        return means[:, None], mu, beta[:, None]

    def _one_step(self, values: Values) -> OneStep:
        _, means, variances, start, mu, beta, base, q = self._evaluate("paths", values)
        errors = self._data["y"] - mu - np.outer(np.r_[start, means[:-1]], beta)
        scale = np.sqrt(np.diag(base) + np.outer(np.r_[DIFFUSE * q, variances[:-1]], beta**2))
        covariance = _steady_state(beta, base, q)[1]
        sd = np.sqrt(np.diag(covariance))
        errors = np.where(self._scored_cells, errors, np.nan)
        return OneStep(errors, scale, correlation=covariance / np.outer(sd, sd))

    def _response(self, values: Values) -> Response:
        """In its steady state the filter is a linear observation-driven one."""
        start, mu, beta, base, q = self._evaluate("paths", values)[3:]
        _, covariance, gain = _steady_state(beta, base, q)
        sd, no_lags = np.sqrt(np.diag(covariance)), np.zeros((0, len(mu), 1))
        system = System(start[None], mu, beta[:, None], (gain * sd**2)[None], 0.0, no_lags, sd)
        return Response("linear", {}, system, np.zeros((1, len(mu))))

    def _simulate(self, values: Values, n: int, rng: np.random.Generator) -> np.ndarray:
        start, mu, beta, _, q = self._evaluate("paths", values)[3:]
        state = start + np.sqrt(q) * np.r_[0.0, rng.standard_normal(n - 1).cumsum()]
        noise = standard_noise((n, len(mu)), np.inf, rng, symmetric(values["Sigma"], len(mu)))
        return mu + np.outer(state, beta) + noise

    def _forecast(
        self, draws: Sequence[Values], h: int, paths: int, rng: np.random.Generator, resample: bool
    ) -> np.ndarray:
        futures = []
        for values in draws:
            _, means, variances, _, mu, beta, base, q = self._evaluate("paths", values)
            steady, covariance, gain = _steady_state(beta, base, q)
            if resample:
                pool = self._one_step(values).errors[self._scored_cells.all(axis=1)]
                errors = rng.choice(pool - pool.mean(axis=0), (paths, h))
            else:
                errors = standard_noise((paths, h, len(mu)), np.inf, rng, covariance)
            # The errors carry the steady state's uncertainty. A gap at the end adds to it.
            last = rng.normal(means[-1], np.sqrt(max(variances[-1] - steady, 0.0)), (paths, 1))
            state = last + np.cumsum(errors @ gain, axis=1) - errors @ gain
            futures.append(mu + state[..., None] * beta + errors)
        return np.concatenate(futures)


def _steady_state(beta: np.ndarray, base: np.ndarray, q: float) -> tuple[float, Any, np.ndarray]:
    """The limits of the filtered variance, of the errors' covariance and of the Kalman gain."""
    s = beta @ np.linalg.solve(base, beta)
    predicted = (q + np.sqrt(q * q + 4 * q * max(1 - q * s, 0.0) / s)) / 2
    covariance = base + (predicted - q) * np.outer(beta, beta)
    return predicted - q, covariance, predicted * np.linalg.solve(covariance, beta)
