"""The observation-driven common trend."""

from collections.abc import Mapping
from typing import Literal, Self, Unpack, cast, get_args

import numpy as np
import pandas as pd

from pmodels.core.data.frames import Data
from pmodels.core.data.regressors import sample_data
from pmodels.core.errors import InputError, check_choice, check_count, check_keywords
from pmodels.core.inference.estimation import QMLSettings, maximize_likelihood
from pmodels.core.limits import check_size
from pmodels.core.numerics.one_step import Innovations
from pmodels.core.numerics.ops import Engine
from pmodels.core.numerics.volatility import Garch, Volatility
from pmodels.core.spec.charts import Chart
from pmodels.core.spec.parameters import Parameter, Values
from pmodels.core.spec.priors import Priors
from pmodels.core.spec.shocks import garch_blocks, tail_block
from pmodels.trend import updates
from pmodels.trend.auto import Options, Row, Stepwise, trends_row
from pmodels.trend.base import TrendModel
from pmodels.trend.blocks import cycle_block, drift_block, update_block
from pmodels.trend.charts import loading_charts
from pmodels.trend.criteria import CriteriaTable
from pmodels.trend.density import runs_of
from pmodels.trend.first_stage import METHODS, FirstStageMethod
from pmodels.trend.likelihood import AlphaForm, Gaps, TrendLikelihood, VarForm
from pmodels.trend.options import AutoOptions
from pmodels.trend.outliers import Initial, robust_first_row
from pmodels.trend.predictor import CommonTrendPredictor
from pmodels.trend.results import TrendFit, TrendPosterior
from pmodels.trend.sample import Identification, TrendSample
from pmodels.trend.search import Search, inside
from pmodels.trend.starts import data_starts
from qml.display import Facts
from qml.inference import Estimate
from qml.types import Backend, ByLabel


class CommonTrend(TrendModel[TrendFit["CommonTrend"], TrendPosterior["CommonTrend"]]):
    """Series that share a random-walk trend, whose update can give outliers less weight.

        y(t) = mu + beta f(t) + e(t)
        e(t) = A(1) e(t-1) + ... + A(p) e(t-p) + u(t),    Var u(t) = Sigma
        f(t+1) = omega + f(t) + alpha' s(u(t)),           s(u)[i] = g(u[i] / sd[i]) / sd[i]

    f is the trend, e the cycle, and u the innovation: the surprise in y. sd[i] is the square root
    of Sigma[i, i]. The defaults give the model of the reference, and suit few real prices.
    `CommonTrend.auto(y)` chooses the options that suit your data.

    Parameters
    ----------
    y
        Dates in rows, and two or more series in columns. It may have missing values.
    update
        g: "linear"; "spline" or "mixture", which can give large surprises less weight; or your own
        `g(z, name=start, ...)` in PyTensor operations, whose keywords become parameters, positive
        if their default is.
    lags, var
        The order p of the cycle's vector autoregression, and the form of each A: "scalar",
        "diagonal", "full" or "spread". The last has a persistence a for the spreads between the
        series, and c for their common direction: A = a (I - P) + c P, where P projects on beta in
        the metric of inv(Sigma).
    alpha
        The weight of a surprise: "common" to all series, one for each ("series"), or "precision",
        under which a linear update moves the trend by alpha beta' inv(Sigma) u. The last two do
        not depend on the series' units.
    drift, intercept
        Whether omega and mu are estimated. Otherwise they are zero.
    innovations
        The law of u: "normal" or "student_t". Sigma is the covariance in both cases.
    first_stage, leads_lags
        How `qml()` finds beta and mu: "dols" (dynamic OLS), "ols", "fmols" (fully modified OLS),
        "lad" (least absolute deviations), "fmlad" (its fully modified form), or "joint" with all
        else. Dynamic OLS takes `leads_lags`, by default from Akaike's information criterion.
    burn
        The first dates, which start the filter and are not scored.
    trends
        The number r of trends. The first r series anchor one each.
    volatility
        "constant", or "garch": each series' variance has a GARCH(1, 1) factor of mean one, and the
        correlations stay as in Sigma. g then judges u by the current scale.
    common_lags
        With var="spread", the lags that have a c; by default all of them.
    initial
        The trend starts at the first row. With "robust" an outlier there gives way to the next
        rows' median; "first" takes the row as it is.
    identification
        "first": the first series has mu = 0 and beta = 1. "sums": mu sums to 0 and beta to the
        number of series.
    settle
        The dates after a gap on which a series is not scored; by default max(lags, 1).
    priors, fixed
        Priors by name, as `model.priors` lists them, and values to hold, by label.
    engine
        "op" compiles the filter. "scan" leaves it to PyTensor, which is slower.

    Examples
    --------
    >>> import pmodels
    >>> y = pmodels.datasets.crude()
    >>> fit = pmodels.CommonTrend(y, "linear", lags=1, var="spread").qml(joint=True)
    >>> trend, cycle = fit.trend, fit.cycle

    References
    ----------
    Blasques, van Brummelen, Gorgi and Koopman (2024). Robust multivariate observation-driven
    filtering for a common stochastic trend. Tinbergen Institute Discussion Paper 2024-062/III.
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
        first_stage: FirstStageMethod | Literal["joint"] = "dols",
        burn: int = 20,
        trends: int = 1,
        *,
        volatility: Volatility = "constant",
        common_lags: int | None = None,
        initial: Initial = "robust",
        identification: Identification = "first",
        leads_lags: int | None = None,
        settle: int | None = None,
        priors: Priors | None = None,
        fixed: ByLabel | None = None,
        engine: Engine = "op",
        _selection: list[Row] | None = None,
    ) -> None:
        updates.check_update(update)
        check_choice("var", var, get_args(VarForm))
        check_choice("alpha", alpha, get_args(AlphaForm))
        check_choice("drift", drift, (True, False))
        check_choice("innovations", innovations, get_args(Innovations))
        lags, trends = check_size("lags", lags, "lags"), check_count("trends", trends, 1)
        check_choice("volatility", volatility, get_args(Volatility))
        if volatility == "garch" and {*Garch._fields} & {*updates.starts_of(update)[0]}:
            raise InputError('volatility="garch" uses the names shock and decay. Rename yours.')
        check_choice("initial", initial, get_args(Initial))
        check_choice("first_stage", first_stage, [*METHODS, "joint"])
        method = "dols" if first_stage == "joint" else first_stage
        self._common_lags = _checked_common_lags(common_lags, lags, var)
        settle = None if settle is None else check_count("settle", settle)
        frame = sample_data(y)[0]
        sample = TrendSample(
            frame, trends, identification, intercept, drift, method, leads_lags, burn
        )
        settled = max(lags, 1) if settle is None else settle
        is_coupled = var in ("spread", "full") and lags > 0
        self._settled = _settled_cells(sample, settled, is_coupled)
        scored = self._settled & sample.cells_after_burn()
        gaps: Gaps = "dates" if frame.isna().any(axis=None) else "none"
        gaps = gaps if (scored == scored[:, :1]).all() else "cells"
        self._structure = TrendLikelihood(
            frame.shape[1],
            trends,
            identification,
            engine,
            update,
            lags,
            var,
            alpha,
            gaps,
            volatility,
        )
        self._innovations, self._initial = innovations, initial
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
            initial=initial,
            identification=identification,
            leads_lags=leads_lags,
            settle=settle,
            priors=priors,
            fixed=fixed,
            engine=engine,
            _selection=_selection,
        )

    @classmethod
    def auto(cls, y: Data, *, max_lags: int = 4, **pinned: Unpack[AutoOptions]) -> Self:
        """The model that suits y, with the table behind the choice in its `selection`.

        A stepwise search by the Bayesian information criterion (BIC) chooses the law, the
        volatility, the form and the order of the cycle, the update and the drift. The model
        estimates its loadings jointly, and neither it nor the choice depends on any series' units.

        Parameters
        ----------
        y
            Dates in rows, and two or more series in columns. It may have missing values.
        max_lags
            The highest order of the cycle that is tried.
        **pinned
            Arguments of `CommonTrend`, which the search leaves as they are given. It would choose
            `update`, `lags`, `var`, `common_lags`, `alpha`, `drift`, `innovations` and
            `volatility`. It only passes on `trends`, `intercept`, `first_stage`, `leads_lags`,
            `burn`, `initial`, `identification`, `settle`, `priors`, `fixed` and `engine`.

        Returns
        -------
        CommonTrend
            The chosen model, to fit with `qml()` or `sample()`.
        """
        check_keywords("auto", pinned, [*AutoOptions.__annotations__])
        frame, max_lags = sample_data(y)[0], check_size("max_lags", max_lags, "lags")
        if (common_lags := pinned.get("common_lags")) is not None:
            check_size("common_lags", common_lags, "lags")
            pinned.setdefault("var", "spread")
        shared: Options = {"first_stage": "joint"}
        if frame.isna().any(axis=None):
            shared["settle"] = max(check_size("lags", pinned.get("lags", max_lags), "lags"), 1)
        search = Stepwise(lambda options: cls(frame, **shared | options)._view(), pinned, max_lags)
        options = shared | search.run()
        count = trends_row(cls(frame, **options).count_trends, options.get("trends", 1))
        return cls(frame, **options, _selection=[*search.rows, count])

    @property
    def selection(self) -> pd.DataFrame | None:
        """For a model from `auto`: each change that was tried, and why it was taken or not.

        `bic` is the Bayesian information criterion, and lower is better. The last row has
        Johansen's test for the number of trends. Other models give None.
        """
        rows = self._specification.arguments["_selection"]
        return None if rows is None else CriteriaTable(rows).astype({"parameters": "Int64"})

    def _blocks(self) -> list[Parameter]:
        sample, structure = self._sample, self._structure
        blocks = [update_block(sample, structure), *updates.blocks_of(structure.update)]
        blocks += [drift_block(sample)] if sample.drift else []
        blocks += [cycle_block(sample, structure, self._common_lags)] if structure.lags else []
        blocks += sample.long_run_blocks()
        blocks += [tail_block()] if self._innovations == "student_t" else []
        return blocks + (
            garch_blocks(list(self._y)) if self._structure.volatility == "garch" else []
        )

    def _likelihood(self) -> TrendLikelihood:
        return self._structure

    def _charts(self) -> list[Chart]:
        return [*super()._charts(), *loading_charts(self._sample, self._table, self._structure)]

    def _predictor(self) -> CommonTrendPredictor:
        parts = self._y, self._sample, self._scored_cells, self._data, self._structure
        return CommonTrendPredictor(*parts, self._innovations, self._refit)

    def _maximize(
        self, settings: QMLSettings, held: Mapping[str, float], backend: Backend
    ) -> tuple[Estimate, Facts]:
        search = Search(self._view(), held, lambda arguments: CommonTrend(**arguments)._view())
        refine = search.refine if self._structure.lags and self._structure.var != "scalar" else None
        problem = search.view.problem
        estimate = maximize_likelihood(problem, settings, held=held, backend=backend, refine=refine)
        if search.set_aside is None:
            return estimate, {}
        optimum = f"an optimum {search.set_aside:.2f} higher, whose cycle takes the trend's place"
        return estimate, {"Set aside": optimum}

    def _refit(self, y: pd.DataFrame, start: Values, joint: bool, widely: bool) -> np.ndarray:
        model = cast(CommonTrend, self._specification.build(y=y))
        search = Search(model._view(), {} if joint else model._held_loadings)
        peak = search.best([inside(model._table, start), *(model._starts() if widely else [])])
        trend, mu, beta = peak.predictor.components(peak.values)
        return mu + trend @ beta.T

    def _starts(self) -> list[Values]:
        return data_starts(self._sample, self._structure, self._first_stage, self._table.blocks)

    def _arrays(self) -> Values:
        runs, arrays = runs_of(self._scored_cells), self._sample.start_arrays()
        if self._initial == "robust":
            first = robust_first_row(self._y.iloc[int(arrays["start_row"]) :])
            arrays["start_values"] = arrays["start_weights"] @ np.nan_to_num(first)
        if self._structure.volatility == "garch":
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
