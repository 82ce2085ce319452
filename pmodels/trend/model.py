"""The observation-driven common trend."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pmodels.core.errors import check_choice, check_count
from pmodels.core.limits import check_size
from pmodels.core.numerics.one_step import OneStep, standard_noise
from pmodels.core.spec.constraints import Stationary, symmetric
from pmodels.core.spec.parameters import Parameter, Values
from pmodels.core.spec.priors import Prior
from pmodels.trend import updates
from pmodels.trend.base import TrendModel
from pmodels.trend.density import runs_of
from pmodels.trend.filter import System
from pmodels.trend.invertibility import Response
from pmodels.trend.kernels import autoregress
from pmodels.trend.likelihood import TrendLikelihood
from pmodels.trend.results import TrendFit, TrendPosterior
from pmodels.trend.simulation import continue_paths, dense
from pmodels.trend.starts import sketch

_TYPICAL_SPEED = 0.2  # the share of a common shock that the prior expects to be permanent


class CommonTrend(TrendModel):
    """Series that share a random-walk trend, which outliers move less than small shocks do.

        y(t) = mu + beta f(t) + e(t)
        e(t) = A(1) e(t-1) + ... + A(p) e(t-p) + u(t),    Var u(t) = Sigma
        f(t+1) = omega + f(t) + alpha' s(u(t)),           s(u)[i] = g(u[i] / sd[i]) / sd[i]

    sd[i] is the square root of Sigma[i, i]. The model is that of Blasques, van Brummelen, Gorgi
    and Koopman (2024).

    Parameters
    ----------
    y
        Dates in rows, and two or more series in columns. It may have missing values.
    update
        g: "linear", "spline", "mixture", or your own `g(z, name=start, ...)` in PyTensor
        operations. Its keywords become parameters, positive if their default is.
    lags, var
        The order p, and the form of each A: "scalar", "diagonal" or "full".
    alpha
        "common" to all series, or one for each ("series").
    drift, intercept
        Whether omega and mu are estimated. Otherwise they are zero.
    innovations
        "normal" or "student_t". Sigma is the covariance in both cases.
    first_stage, leads_lags
        How `qml()` finds beta and mu: "dols" (dynamic OLS), "ols", "fmols" (fully modified OLS) or
        "lad" (least absolute deviations). Dynamic OLS takes `leads_lags`, by default from AIC.
    burn
        The first dates, which start the filter and are not scored.
    trends
        The number r of trends. The first r series anchor one each.
    identification
        "first": the first series has mu = 0 and beta = 1. "sums": mu sums to 0 and beta to the
        number of series.
    settle
        The dates after a gap on which a series is not scored; by default max(lags, 1).
    priors, fixed
        Priors by name, as `model.priors` lists them, and values to hold, by label.
    engine
        "op", or "scan" for the PyTensor scan that defines the filter.
    """

    _qml_class = TrendFit
    _posterior_class = TrendPosterior

    def __init__(
        self,
        y: Any,
        update: updates.Update = "spline",
        lags: int = 0,
        var: str = "scalar",
        alpha: str = "common",
        drift: bool = False,
        intercept: bool = True,
        innovations: str = "normal",
        first_stage: str = "dols",
        burn: int = 20,
        trends: int = 1,
        *,
        identification: str = "first",
        leads_lags: int | None = None,
        settle: int | None = None,
        priors: Mapping[str, Any] | None = None,
        fixed: Mapping[str, Any] | None = None,
        engine: str = "op",
    ) -> None:
        updates.check_update(update)
        check_choice("var", var, ("scalar", "diagonal", "full"))
        check_choice("alpha", alpha, ("common", "series"))
        check_choice("drift", drift, (True, False))
        check_choice("innovations", innovations, ("normal", "student_t"))
        super().__init__(
            y,
            update=update,
            lags=check_size("lags", lags, "lags"),
            var=var,
            alpha=alpha,
            drift=drift,
            intercept=intercept,
            innovations=innovations,
            first_stage=first_stage,
            burn=burn,
            trends=check_count("trends", trends, 1),
            identification=identification,
            leads_lags=leads_lags,
            settle=None if settle is None else check_count("settle", settle),
            priors=priors,
            fixed=fixed,
            engine=engine,
        )

    def _blocks(self) -> list[Parameter]:
        options, r = self._arguments, self._trends
        trend_sd = np.nanstd(self._anchors, axis=0)
        trend_keys = list(self._y.columns[:r]) if r > 1 else None
        beta = np.outer(self._y.std(), 1 / trend_sd)
        if options["alpha"] == "common":
            centre = np.log(self._alpha_for(_TYPICAL_SPEED, beta, self._step_sd**2))
            alpha = Parameter(
                "alpha", Prior("LogNormal", mu=centre, sigma=1.5), trend_keys, lower=0
            )
        else:
            width = (self._step_sd[:, None] ** 2 / beta).ravel()
            alpha = Parameter("alpha", Prior("Normal", sigma=width), self._keys(self._y))
        blocks = [alpha, *updates.blocks_of(options["update"])]
        if options["drift"]:
            width = (self._step_sd[:, None] / beta).mean(axis=0) + 4 * trend_sd / len(self._y)
            blocks.append(Parameter("omega", Prior("Normal", sigma=width.squeeze()), trend_keys))
        blocks += [*self._cycle_blocks(), *self._long_run_blocks(self._step_sd)]
        if options["innovations"] == "student_t":
            blocks.append(Parameter("nu", Prior("Pareto", alpha=1, m=2), lower=2, upper=1000))
        return blocks

    def _cycle_blocks(self) -> list[Parameter]:
        p, var, names = self._arguments["lags"], self._arguments["var"], list(self._y)
        lags, k = range(1, p + 1), len(names)
        if not p:
            return []
        if var == "full":
            check_size("The number of parameters", p * k * k, "parameters")
            keys = [f"{lag}, {row}, {column}" for lag in lags for row in names for column in names]
            # Own lags may be large, others less so, and both shrink with the lag.
            widths = np.where(np.eye(k), 0.7, 0.7 / k) * np.outer(self._step_sd, 1 / self._step_sd)
            prior = Prior("Normal", sigma=np.ravel([widths / lag for lag in lags]))
            return [Stationary("A", prior, keys, orders=[p], width=k)]
        keys = (
            [f"{lag}, {x}" for x in names for lag in lags]
            if var == "diagonal"
            else [*map(str, lags)]
        )
        # At a unit root the loadings are unidentified, so a flat prior would put a spike there.
        tapered, orders = Prior("Triangular", lower=-1, c=0, upper=1), [p] * (len(keys) // p)
        prior = Prior("Normal", sigma=1)
        return [Stationary("A", prior, keys, orders=orders, partial_prior=tapered)]

    def _alpha_for(self, speed: float, beta: np.ndarray, variances: np.ndarray) -> np.ndarray:
        """The alpha at which a linear update closes that share of an error in the trend."""
        weighted = beta / variances[:, None]
        if self._arguments["alpha"] == "series":
            return speed * np.linalg.solve(beta.T @ weighted, beta.T).T.ravel()
        if self._trends == 1:
            return speed / np.abs(weighted).sum()
        return speed / self._trends / (beta * weighted).sum(axis=0)

    def _likelihood(self) -> TrendLikelihood:
        names = ("trends", "identification", "engine", "update", "lags", "var", "alpha")
        return TrendLikelihood(self._y.shape[1], **{name: self._arguments[name] for name in names})

    def _starts(self) -> list[Values]:
        loadings, mu, beta = self._loading_start()
        p, k, starts = self._arguments["lags"], len(mu), []
        shapes = updates.starts_of(self._arguments["update"])
        for speed, tried in ((0.6, shapes), (0.15, shapes[:1])):
            rough = sketch(self._data["y"] - mu, beta, self._step_sd, speed, p > 0)
            roots = rough.root * np.eye(1, p)[0]
            forms = {
                "scalar": roots,
                "diagonal": np.tile(roots, k),
                "full": np.kron(roots, np.eye(k).ravel()),
            }
            values = loadings | {
                "alpha": self._alpha_for(speed, beta, np.diag(rough.covariance)),
                "omega": rough.drift,
                "A": forms[self._arguments["var"]],
                "Sigma": rough.covariance[np.tril_indices(k)],
                "nu": np.array(8.0),
            }
            starts += [values | shape for shape in tried]
        blocks = self._table.blocks
        return [{b.name: np.reshape(x[b.name], b.shape) for b in blocks} for x in starts]

    @cached_property
    def _scored_cells(self) -> np.ndarray:
        """After a gap the filter lacks the lags that it needs, and after a long one it is stale."""
        options, scored = self._arguments, super()._scored_cells.copy()
        settle = max(options["lags"], 1) if options["settle"] is None else options["settle"]
        edges = np.diff(self._y.isna().to_numpy().astype(int), axis=0, prepend=0, append=0).T
        is_coupled = options["var"] == "full" and options["lags"] > 0
        for (i, first), (_, end) in zip(
            np.argwhere(edges > 0), np.argwhere(edges < 0), strict=True
        ):
            stale = min(end - first - 1, options["burn"])
            scored[end : end + settle + stale, slice(None) if is_coupled else i] = False
        return scored

    def _arrays(self) -> Values:
        runs = runs_of(self._scored_cells)
        return super()._arrays() | {"runs": runs[runs[:, 2:].any(axis=1)]}

    def _filter(self, values: Values) -> tuple[np.ndarray, np.ndarray, np.ndarray, System]:
        """u(t), f(t + 1), e(t) and the matrices."""
        innovations, trend, deviations, *system = self._evaluate("paths", values)
        return innovations, trend, deviations, System(*system)

    def _components(self, values: Values) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        _, trend, _, system = self._filter(values)
        return trend, system.mu, system.beta

    def _response(self, values: Values) -> Response:
        u, _, _, system = self._filter(values)
        z = np.where(np.isnan(self._data["y"]), np.nan, u / system.sd)
        return Response(self._arguments["update"], values, system, z)

    def _one_step(self, values: Values) -> OneStep:
        u, _, _, system = self._filter(values)
        nu, covariance = float(values.get("nu", np.inf)), symmetric(values["Sigma"], u.shape[1])
        return OneStep(
            errors=np.where(self._scored_cells, u, np.nan),
            scale=system.sd * np.sqrt(1 - 2 / nu),
            nu=nu,
            correlation=covariance / np.outer(system.sd, system.sd),
        )

    def _shocks(
        self, values: Values, size: tuple[int, ...], rng: np.random.Generator
    ) -> np.ndarray:
        k, nu = self._y.shape[1], float(values.get("nu", np.inf))
        return standard_noise((*size, k), nu, rng, symmetric(values["Sigma"], k) * (1 - 2 / nu))

    def _score(self, u: np.ndarray, sd: np.ndarray, values: Mapping[str, Any]) -> np.ndarray:
        return updates.value_and_slope(self._arguments["update"], u / sd, values)[0] / sd

    def _simulate(self, values: Values, n: int, rng: np.random.Generator) -> np.ndarray:
        system, u = System(*self._evaluate("system", values)), self._shocks(values, (n,), rng)
        moves = system.omega + self._score(u, system.sd, values) @ system.gain.T
        trend = system.start + np.cumsum(moves, axis=0) - moves
        return system.mu + trend @ system.beta.T + autoregress(u, np.array(dense(system.ar)))

    def _forecast(
        self, draws: Sequence[Values], h: int, paths: int, rng: np.random.Generator, resample: bool
    ) -> np.ndarray:
        y, p = self._data["y"], self._arguments["lags"]
        end = np.flatnonzero(np.isfinite(y).all(axis=1))[-1] + 1
        size, k = (len(y) - end + h, paths), y.shape[1]
        check_size("draws x (h + dates in the last gap)", len(draws) * size[0] * paths * k, "cells")
        systems, pasts = [], np.zeros((len(draws), p, k))
        for values, past in zip(draws, pasts, strict=True):
            u, trend, deviations, system = self._filter(values)
            systems.append(system._replace(start=trend[end - 1].copy()))
            past[:end] = deviations[:end][::-1][:p]
        system = System(*map(np.array, zip(*systems, strict=True)))
        stacked = {name: np.array([x[name] for x in draws])[:, None, None] for name in draws[0]}
        offset = np.zeros(k)
        if resample:
            # The model says that u and s(u) have mean zero, so the resampled ones must too.
            pool = u[self._scored_cells.all(axis=1)]
            pool = pool - pool.mean(axis=0)
            offset = self._score(pool, system.sd[0], draws[0]).mean(axis=0)
            shocks = rng.choice(pool, size)[:, None]
        else:
            shocks = np.stack([self._shocks(values, size, rng) for values in draws], axis=1)
        futures = continue_paths(
            system,
            pasts,
            lambda u: self._score(u, system.sd[:, None], stacked) - offset,
            shocks,
            np.array([symmetric(values["Sigma"], k) for values in draws]),
            y[end:],
        )
        return futures[-h:].reshape(h, -1, k).swapaxes(0, 1)
