"""The observation-driven common trend."""

from typing import get_args

import numpy as np

from pmodels.core.data.frames import Data, as_frame
from pmodels.core.errors import InputError, check_choice, check_count
from pmodels.core.limits import check_size
from pmodels.core.numerics.one_step import Innovations
from pmodels.core.numerics.ops import Engine
from pmodels.core.numerics.volatility import Volatility
from pmodels.core.spec.parameters import Parameter, Values
from pmodels.core.spec.priors import Priors
from pmodels.core.spec.shocks import garch_blocks, tail_block
from pmodels.trend import updates
from pmodels.trend.base import TrendModel
from pmodels.trend.blocks import cycle_block, drift_block, update_block
from pmodels.trend.density import runs_of
from pmodels.trend.first_stage import FirstStageMethod
from pmodels.trend.likelihood import AlphaForm, Gaps, TrendLikelihood, VarForm
from pmodels.trend.predictor import CommonTrendPredictor
from pmodels.trend.results import TrendFit, TrendPosterior
from pmodels.trend.sample import Identification, TrendSample
from pmodels.trend.starts import data_starts
from qml.types import ByLabel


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
        volatility: Volatility = "constant",
        common_lags: int | None = None,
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
        check_choice("volatility", volatility, get_args(Volatility))
        self._common_lags = _checked_common_lags(common_lags, lags, var)
        settle = None if settle is None else check_count("settle", settle)
        frame = as_frame(y, allow_missing=True)
        sample = TrendSample(
            frame, trends, identification, intercept, drift, first_stage, leads_lags, burn
        )
        settled = max(lags, 1) if settle is None else settle
        is_coupled = var in ("spread", "full") and lags > 0
        self._settled = _settled_cells(sample, settled, is_coupled)
        scored = self._settled & sample.cells_after_burn()
        gaps: Gaps = "dates" if frame.isna().any(axis=None) else "none"
        gaps = gaps if (scored == scored[:, :1]).all() else "cells"
        self._structure = TrendLikelihood(
            frame.shape[1], trends, identification, engine, update, lags, var, alpha, gaps
        )
        self._innovations, self._volatility = innovations, volatility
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
            volatility=volatility,
            common_lags=common_lags,
            identification=identification,
            leads_lags=leads_lags,
            settle=settle,
            priors=priors,
            fixed=fixed,
            engine=engine,
        )

    def _blocks(self) -> list[Parameter]:
        sample, structure = self._sample, self._structure
        blocks = [update_block(sample, structure), *updates.blocks_of(structure.update)]
        blocks += [drift_block(sample)] if sample.drift else []
        blocks += [cycle_block(sample, structure, self._common_lags)] if structure.lags else []
        blocks += sample.long_run_blocks()
        blocks += [tail_block()] if self._innovations == "student_t" else []
        return blocks + (garch_blocks(list(self._y)) if self._volatility == "garch" else [])

    def _likelihood(self) -> TrendLikelihood:
        return self._structure

    def _predictor(self) -> CommonTrendPredictor:
        return CommonTrendPredictor(
            self._y, self._sample, self._scored_cells, self._data, self._structure
        )

    def _starts(self) -> list[Values]:
        return data_starts(self._sample, self._structure, self._first_stage, self._table.blocks)

    def _arrays(self) -> Values:
        runs, arrays = runs_of(self._scored_cells), self._sample.start_arrays()
        if self._volatility == "garch":
            # The first innovations hold the whole cycle, which says nothing of the volatility.
            settled = self._settled.astype(float)
            settled[: int(arrays["start_row"]) + max(self._structure.lags, 1)] = 0
            arrays["settled cells"] = settled
        return arrays | {
            "scored cells": self._scored_cells.astype(float),
            "runs": runs[runs[:, 2:].any(axis=1)],
        }


def _checked_common_lags(common_lags: int | None, lags: int, var: VarForm) -> int:
    if common_lags is None:
        return lags
    if var != "spread":
        raise InputError('common_lags needs var="spread".')
    if check_count("common_lags", common_lags) > lags:
        raise InputError(f"common_lags can be at most lags, which is {lags}; got {common_lags}.")
    return int(common_lags)


def _settled_cells(sample: TrendSample, settle: int, is_coupled: bool) -> np.ndarray:
    """After a gap the filter lacks the lags that it needs, and after a long one it is stale."""
    scored = sample.y.notna().to_numpy().copy()
    edges = np.diff(sample.y.isna().to_numpy().astype(int), axis=0, prepend=0, append=0).T
    for (i, first), (_, end) in zip(np.argwhere(edges > 0), np.argwhere(edges < 0), strict=True):
        stale = min(end - first - 1, sample.burn)
        scored[end : end + settle + stale, slice(None) if is_coupled else i] = False
    return scored
