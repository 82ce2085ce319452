"""The observation-driven common trend."""

from typing import get_args

import numpy as np

from pmodels.core.data.frames import Data, as_frame
from pmodels.core.errors import check_choice, check_count
from pmodels.core.limits import check_size
from pmodels.core.numerics.one_step import Innovations
from pmodels.core.numerics.ops import Engine
from pmodels.core.spec.constraints import Stationary
from pmodels.core.spec.parameters import Parameter, Values
from pmodels.core.spec.priors import Prior, Priors
from pmodels.trend import updates
from pmodels.trend.base import TrendModel
from pmodels.trend.density import runs_of
from pmodels.trend.first_stage import FirstStageMethod
from pmodels.trend.likelihood import AlphaForm, Gaps, TrendLikelihood, VarForm
from pmodels.trend.predictor import CommonTrendPredictor
from pmodels.trend.results import TrendFit, TrendPosterior
from pmodels.trend.sample import Identification, TrendSample
from pmodels.trend.starts import sketch
from qml.types import ByLabel

_TYPICAL_SPEED = 0.2  # the share of a common shock that the prior expects to be permanent


class CommonTrend(TrendModel[TrendFit["CommonTrend"], TrendPosterior["CommonTrend"]]):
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

    def __init__(
        self,
        y: Data,
        update: updates.Update = "spline",
        lags: int = 0,
        var: VarForm = "scalar",
        alpha: AlphaForm = "common",
        drift: bool = False,
        intercept: bool = True,
        innovations: Innovations = "normal",
        first_stage: FirstStageMethod = "dols",
        burn: int = 20,
        trends: int = 1,
        *,
        identification: Identification = "first",
        leads_lags: int | None = None,
        settle: int | None = None,
        priors: Priors | None = None,
        fixed: ByLabel | None = None,
        engine: Engine = "op",
    ) -> None:
        updates.check_update(update)
        check_choice("var", var, get_args(VarForm))
        check_choice("alpha", alpha, get_args(AlphaForm))
        check_choice("drift", drift, (True, False))
        check_choice("innovations", innovations, get_args(Innovations))
        lags, trends = check_size("lags", lags, "lags"), check_count("trends", trends, 1)
        settle = None if settle is None else check_count("settle", settle)
        frame = as_frame(y, allow_missing=True)
        sample = TrendSample(
            frame, trends, identification, intercept, drift, first_stage, leads_lags, burn
        )
        settled = max(lags, 1) if settle is None else settle
        scored = _settled_cells(sample, settled, var == "full" and lags > 0)
        gaps: Gaps = "dates" if frame.isna().any(axis=None) else "none"
        gaps = gaps if (scored == scored[:, :1]).all() else "cells"
        self._structure = TrendLikelihood(
            frame.shape[1], trends, identification, engine, update, lags, var, alpha, gaps
        )
        self._innovations = innovations
        super().__init__(
            sample,
            scored,
            update=update,
            lags=lags,
            var=var,
            alpha=alpha,
            drift=drift,
            intercept=intercept,
            innovations=innovations,
            first_stage=first_stage,
            burn=burn,
            trends=trends,
            identification=identification,
            leads_lags=leads_lags,
            settle=settle,
            priors=priors,
            fixed=fixed,
            engine=engine,
        )

    def _blocks(self) -> list[Parameter]:
        structure, r = self._structure, self._sample.trends
        trend_sd = np.nanstd(self._sample.anchors, axis=0)
        trend_keys = list(self._y.columns[:r]) if r > 1 else None
        beta = np.outer(self._y.std(), 1 / trend_sd)
        if structure.alpha == "common":
            centre = np.log(self._alpha_for(_TYPICAL_SPEED, beta, self._sample.step_sd**2))
            alpha = Parameter(
                "alpha", Prior("LogNormal", mu=centre, sigma=1.5), trend_keys, lower=0
            )
        else:
            width = (self._sample.step_sd[:, None] ** 2 / beta).ravel()
            alpha = Parameter("alpha", Prior("Normal", sigma=width), self._sample.keys(self._y))
        blocks = [alpha, *updates.blocks_of(structure.update)]
        if self._sample.drift:
            width = (self._sample.step_sd[:, None] / beta).mean(axis=0) + 4 * trend_sd / len(
                self._y
            )
            blocks.append(Parameter("omega", Prior("Normal", sigma=width.squeeze()), trend_keys))
        blocks += [*self._cycle_blocks(), *self._sample.long_run_blocks()]
        if self._innovations == "student_t":
            blocks.append(Parameter("nu", Prior("Pareto", alpha=1, m=2), lower=2, upper=1000))
        return blocks

    def _cycle_blocks(self) -> list[Parameter]:
        p, var, names = self._structure.lags, self._structure.var, list(self._y)
        lags, k = range(1, p + 1), len(names)
        if not p:
            return []
        if var == "full":
            check_size("The number of parameters", p * k * k, "parameters")
            keys = [f"{lag}, {row}, {column}" for lag in lags for row in names for column in names]
            # Own lags may be large, others less so, and both shrink with the lag.
            widths = np.where(np.eye(k), 0.7, 0.7 / k) * np.outer(
                self._sample.step_sd, 1 / self._sample.step_sd
            )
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
        if self._structure.alpha == "series":
            return speed * np.linalg.solve(beta.T @ weighted, beta.T).T.ravel()
        if self._sample.trends == 1:
            return speed / np.abs(weighted).sum()
        return speed / self._sample.trends / (beta * weighted).sum(axis=0)

    def _likelihood(self) -> TrendLikelihood:
        return self._structure

    def _predictor(self) -> CommonTrendPredictor:
        return CommonTrendPredictor(
            self._y, self._sample, self._scored_cells, self._data, self._structure
        )

    def _starts(self) -> list[Values]:
        loadings, mu, beta = self._sample.loading_start(self._first_stage)
        p, k, starts = self._structure.lags, len(mu), []
        shapes = updates.starts_of(self._structure.update)
        for speed, tried in ((0.6, shapes), (0.15, shapes[:1])):
            rough = sketch(self._data["y"] - mu, beta, self._sample.step_sd, speed, p > 0)
            roots = rough.root * np.eye(1, p)[0]
            forms = {
                "scalar": roots,
                "diagonal": np.tile(roots, k),
                "full": np.kron(roots, np.eye(k).ravel()),
            }
            values = loadings | {
                "alpha": self._alpha_for(speed, beta, np.diag(rough.covariance)),
                "omega": rough.drift,
                "A": forms[self._structure.var],
                "Sigma": rough.covariance[np.tril_indices(k)],
                "nu": np.array(8.0),
            }
            starts += [values | shape for shape in tried]
        blocks = self._table.blocks
        return [{b.name: np.reshape(x[b.name], b.shape) for b in blocks} for x in starts]

    def _arrays(self) -> Values:
        runs = runs_of(self._scored_cells)
        return self._sample.start_arrays() | {
            "scored cells": self._scored_cells.astype(float),
            "runs": runs[runs[:, 2:].any(axis=1)],
        }


def _settled_cells(sample: TrendSample, settle: int, is_coupled: bool) -> np.ndarray:
    """After a gap the filter lacks the lags that it needs, and after a long one it is stale."""
    scored = sample.cells_after_burn()
    edges = np.diff(sample.y.isna().to_numpy().astype(int), axis=0, prepend=0, append=0).T
    for (i, first), (_, end) in zip(np.argwhere(edges > 0), np.argwhere(edges < 0), strict=True):
        stale = min(end - first - 1, sample.burn)
        scored[end : end + settle + stale, slice(None) if is_coupled else i] = False
    return scored
