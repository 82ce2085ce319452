"""The coordinates in which a common trend is sampled."""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from pmodels.core.spec.charts import (
    Chart,
    LogSigns,
    normal_priors,
    regression_coefficients,
    unbounded,
)
from pmodels.core.spec.likelihood import Tensors
from pmodels.core.spec.parameters import Values
from pmodels.core.spec.table import ParameterTable
from pmodels.trend.likelihood import TrendLikelihood
from pmodels.trend.sample import TrendSample
from pmodels.trend.updates import function_of, starts_of
from qml.types import Tensor

_SIGN_SCALE = 0.25  # of the loading that would give a series its variance
_SPANS = 12
_MANY_CYCLES = 100  # dates times (1 - A(1) - ... - A(p)), above which a unit root is out of reach


@dataclass(frozen=True)
class ErrorCorrection(Chart):
    """The intercepts, in standard errors from their estimate given the other parameters.

    The data tell only Pi mu, where Pi = I - A(1) - ... - A(p), so as a root nears one mu spreads
    out to its prior: a funnel. The error-correction form sums the innovations over a span of L
    dates, with changes d over the span and Abar = A(1) + 2 A(2) + ... + p A(p), to about

        S = L Pi (mean y - mu - beta mean f) + Abar (dy - beta df),    df = L omega + G S

    G is the gain of the update made linear. So a dozen steps give each S as a linear function of
    mu, and a regression gives the estimate. Its roughness can cost speed, but never accuracy.
    """

    likelihood: TrendLikelihood
    free: tuple[int, ...]  # within mu
    polynomials: tuple[tuple[int, ...], ...]  # the positions of each scalar autoregression in A
    may_idle = True

    def move(self, u: Tensor, data: Tensors, params: Tensors) -> tuple[Tensor, Tensor]:
        k, r, m = self.likelihood.series, self.likelihood.trends, len(self.free)
        is_held = ~np.isin(np.arange(k - r), self.free)
        system = self.likelihood.system(data, {**params, "mu": params["mu"] * is_held})
        places = np.eye(k)[:, r:][:, list(self.free)]
        places[0] -= self.likelihood.identification == "sums"
        ar = pt.as_tensor(system.ar)
        ar = ar * np.eye(k) if ar.type.shape[2] == 1 else ar
        pi = np.eye(k) - ar.sum(axis=0)
        abar = (ar * np.arange(1.0, self.likelihood.lags + 1)[:, None, None]).sum(axis=0)
        gain, first_gain = (system.gain * x / system.sd**2 for x in self._slopes(params))

        # S = solved (known - by_mu mu - by_f f), for the trend f at the start of the span.
        span, beta = data["span"], system.beta
        by_mu, by_f = span * pt.dot(pi, places), span * pt.dot(pi, beta)
        # The mean f lies halfway through the span, or near its end if the filter is fast.
        by_df = pt.dot(abar, beta)
        speed = (gain * by_f.T).sum() / (r + (gain * by_df.T).sum())
        by_df += (1 - 1 / pt.sqrt(4 + speed**2)) * by_f
        inner = np.eye(r) + pt.dot(gain, by_df)
        moves = gain / inner if r == 1 else pt.linalg.solve(inner, gain)
        solved = np.eye(k) - pt.dot(by_df, moves)
        known = span * pt.dot(data["span means"] - system.mu, pi.T)
        known += pt.dot(data["span changes"], abar.T) - span * pt.dot(by_df, system.omega)

        # f is level + slope mu. The first error has no lags to offset it, and is often an outlier.
        kick = pt.dot(first_gain, abar + pi)
        first_error = data["first row"] - system.mu - pt.dot(beta, system.start)
        level, slope = system.start + pt.dot(kick, first_error), -pt.dot(kick, places)
        keeps, fed = np.eye(r) - pt.dot(moves, by_f), pt.dot(known, moves.T) + span * system.omega
        levels, slopes, leak = [level], [slope], pt.dot(moves, by_mu)
        for j in range(_SPANS - 1):
            levels.append(pt.dot(keeps, levels[-1]) + fed[j])
            slopes.append(pt.dot(keeps, slopes[-1]) - leak)

        # The design of span j is own + shared slopes[j], which is never formed: it would be large.
        whiten, weights = pt.dot(data["whitening"], solved), data["span weights"]
        own, shared = pt.dot(whiten, by_mu), pt.dot(whiten, by_f)
        responses = weights[:, None] * pt.dot(known - pt.dot(pt.stack(levels), by_f.T), whiten.T)
        stacked = pt.stack(slopes)
        weighted = stacked * weights[:, None, None]
        cross = pt.dot(pt.dot(own.T, shared), weighted.sum(axis=0))
        metric = pt.dot(shared.T, shared)
        turned = pt.add(*(metric[:, i, None] * weighted[:, None, i] for i in range(r)), 0.0)
        flat = stacked.reshape((_SPANS * r, m)).T
        gram = weights.sum() * pt.dot(own.T, own) + cross + cross.T
        gram += pt.dot(flat, turned.reshape((_SPANS * r, m)))
        moments = pt.dot(responses.sum(axis=0), own)
        moments += pt.dot(flat, pt.dot(responses, shared).ravel())
        return regression_coefficients(u, gram, moments, data["intercept priors"])

    def is_idle(self, values: np.ndarray, errors: np.ndarray) -> bool:
        pulls = [1 - values[list(positions)].sum() for positions in self.polynomials]
        return bool(min(pulls, default=0) * self.numbers["span"] * _SPANS > _MANY_CYCLES)

    def far_starts(self, start: Values) -> list[Values]:
        """At a unit root, where the cycle takes the trend's place."""
        root, ar = 1 - 1 / (self.numbers["span"] * _SPANS), np.zeros(np.size(start["A"]))
        k = self.likelihood.series
        if self.likelihood.var == "full":
            ar[: k * k : k + 1] = root
        else:
            ar[:: self.likelihood.lags] = root
        return [start | {"A": ar.reshape(np.shape(start["A"])), "alpha": start["alpha"] / 3}]

    def enter(self, x: np.ndarray) -> np.ndarray:
        return np.zeros_like(x)

    def _slopes(self, params: Tensors) -> tuple[Tensor, Tensor]:
        """The update's mean slope under a normal law, by quadrature, and its slope far out."""
        update, z = self.likelihood.update, np.array([3**0.5, 10.0, 20.0])
        shape = {name: params[name] for name in starts_of(update)[0]}
        g = [function_of(update)(pt.as_tensor(x), **shape) for x in (z, -z)]
        odd = (g[0] - g[1]) / 2
        return odd[0] / z[0], (odd[2] - odd[1]) / (z[2] - z[1])


def loading_charts(
    sample: TrendSample, table: ParameterTable, likelihood: TrendLikelihood
) -> list[Chart]:
    """Those that apply to the loadings and intercepts that are free and have unbounded priors."""
    charts: list[Chart] = []
    y, loadings, intercepts = sample.y, unbounded(table, "beta"), unbounded(table, "mu")
    # The gain is alpha sign(beta), so the likelihood jumps where a loading changes sign. The
    # data tell alpha beta better than either, so a loading has a long tail unless it is in logs.
    if loadings and sample.trends == 1 and likelihood.alpha == "common":
        sizes = y.iloc[:, 1:].std().to_numpy() / np.nanstd(sample.anchors)
        sizes = sizes[np.subtract(loadings, table.slices["beta"].start)]
        scales = np.minimum(_SIGN_SCALE * sizes, normal_priors(table, loadings)[1])
        charts.append(LogSigns.of(loadings, scales))
    if intercepts and likelihood.lags:
        numbers = _spans(sample) | {"intercept priors": normal_priors(table, intercepts)}
        free = tuple(i - table.slices["mu"].start for i in intercepts)
        cycle = range(len(table.labels))[table.slices["A"]] if likelihood.var != "full" else ()
        p = likelihood.lags
        polynomials = tuple(tuple(cycle[i : i + p]) for i in range(0, len(cycle), p))
        charts.append(ErrorCorrection(tuple(intercepts), numbers, likelihood, free, polynomials))
    return charts


def _spans(sample: TrendSample) -> Values:
    """The data in spans of equal length, with gaps bridged by straight lines."""
    first = int(sample.start_arrays()["start_row"])
    y = sample.y.iloc[first:].reset_index(drop=True).interpolate(limit_direction="both").to_numpy()
    scored, dates = sample.cells_after_burn()[first:].mean(axis=1), np.arange(len(y))
    edges = np.linspace(0, len(y) - 1, _SPANS + 1)

    def changes(columns: np.ndarray) -> np.ndarray:
        return np.diff([np.interp(edges, dates, column) for column in columns.T]).T

    weights = changes(np.cumsum(scored)[:, None])[:, 0] / edges[1]
    weights[0] *= not sample.burn  # a fast filter's whole response to its start is in the burn
    steps = np.diff(y, axis=0)
    squares = steps.T @ steps / len(steps) * edges[1]
    return {
        "span": np.array(edges[1]),
        "first row": y[0],
        "span means": changes(np.cumsum(y, axis=0)) / edges[1],
        "span changes": changes(y),
        "span weights": weights,
        "whitening": np.linalg.inv(np.linalg.cholesky(squares + 1e-6 * np.diag(np.diag(squares)))),
    }
