"""Rolling-origin evaluation: fit on the past, forecast, and score against what followed."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Literal, SupportsIndex, get_args

import numpy as np
import pandas as pd

from pmodels.core import plots
from pmodels.core.data.frames import Date, describe_date, describe_span
from pmodels.core.data.specification import Specification
from pmodels.core.errors import InputError, check_choice, check_count, check_level, warn
from pmodels.core.evaluation.scoring import crps, diebold_mariano
from pmodels.core.hypotheses.result import TestResult
from pmodels.core.limits import check_size
from pmodels.core.model import Model
from pmodels.core.parallel import describe_outcomes, map_tasks
from pmodels.core.results.base import Result
from qml.bartlett import newey_west_lags
from qml.display import Facts, Summarized, Summary
from qml.types import Seed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Score = Literal["crps", "squared_error", "log_score"]
Method = Literal["qml", "sample"]


class Backtest(Summarized):
    """The scores of forecasts that were each made with the data up to their origin."""

    def __init__(
        self, scores: pd.DataFrame, facts: Facts, level: float, warnings: Sequence[str]
    ) -> None:
        self._scores, self._facts, self._level, self.warnings = (
            scores,
            facts,
            level,
            tuple(warnings),
        )

    @property
    def scores(self) -> pd.DataFrame:
        """A row for each origin, horizon and series.

        The columns are `observed`, `mean`, `lower`, `upper`, `covered`, `squared_error`, `crps`
        (lower is better) and `log_score` (higher is better). The log score is that of all the
        series together at horizon 1, for the models that have a one-step density.
        """
        return self._scores.copy()

    @property
    def table(self) -> pd.DataFrame:
        """By horizon and series: the count, RMSE, mean CRPS, coverage and mean log score."""
        groups = self._scores.groupby(["horizon", "series"], sort=False)
        columns = {
            "count": groups["crps"].count(),
            "rmse": np.sqrt(groups["squared_error"].mean()),
            "crps": groups["crps"].mean(),
            "coverage": groups["covered"].mean(),
            "log_score": groups["log_score"].mean(),
        }
        return pd.DataFrame(columns).dropna(axis=1, how="all")

    def diebold_mariano(
        self,
        other: Backtest,
        *,
        horizon: int = 1,
        score: Score = "crps",
        series: str | None = None,
        lags: int | None = None,
    ) -> TestResult:
        """Test this forecaster against `other`. The statistic is negative if this one is better.

        `score` is "crps", "squared_error" or "log_score", averaged over the series unless one is
        named. By default the variance takes horizon - 1 lags beyond the Newey-West rule.
        """
        check_choice("score", score, get_args(Score))
        if not isinstance(other, Backtest) or not self._scores["observed"].equals(
            other.scores["observed"]
        ):
            raise InputError("The two backtests must have the same origins, horizons and data.")
        index = self._scores.index
        check_choice("horizon", horizon, index.unique("horizon").tolist())
        chosen = index.get_level_values("horizon") == horizon
        if series is not None:
            check_choice("series", series, index.unique("series"))
            chosen &= index.get_level_values("series") == series
        sign = -1 if score == "log_score" else 1
        a, b = (sign * x.scores.loc[chosen, score].groupby("origin").mean() for x in (self, other))
        if lags is None:
            lags = horizon - 1 + newey_west_lags(len(a))
        return diebold_mariano(a, b, lags=lags)

    def summary(self) -> Summary:
        """The table, and every warning."""
        remark = f"Coverage is that of the {self._level:.0%} intervals. A lower CRPS is better."
        return Summary("Backtest", self._facts, self.table, [remark], self.warnings)

    def plot(self, *, horizon: int | None = None) -> Figure:
        """The forecasts at one horizon (by default the longest) against the outcomes."""
        horizons = self._scores.index.unique("horizon").tolist()
        horizon = max(horizons) if horizon is None else horizon
        check_choice("horizon", horizon, horizons)
        groups = list(self._scores.xs(horizon, level="horizon").groupby("series", sort=False))[:6]
        figure, axes = plots.panels(len(groups), height=2.4, sharex=True)
        for ax, (name, rows) in zip(axes, groups, strict=True):
            rows = rows.droplevel("series")
            dates = plots.dates(rows.index)
            plots.band(ax, rows["lower"], rows["upper"], f"{self._level:.0%} interval")
            ax.plot(dates, rows["mean"].to_numpy(), "C0", lw=1, label="forecast")
            ax.plot(
                dates, rows["observed"].to_numpy(), "k.", ms=3, label=f"outcome, {horizon} ahead"
            )
            ax.set_ylabel(plots.plain(name))
        plots.label_dates(axes[-1], rows.index)
        axes[-1].set_xlabel("origin of the forecast")
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
        return figure


@dataclass(frozen=True)
class _Plan:
    specification: Specification[Model]
    h: int
    window: int | None
    method: Method
    options: Mapping[str, object]
    draws: int
    level: float
    seed: int


def backtest(
    model: Model,
    h: int = 1,
    *,
    start: Date | None = None,
    step: int = 1,
    refit: int = 10,
    window: int | None = None,
    method: Method = "qml",
    options: Mapping[str, object] | None = None,
    draws: int = 1000,
    level: float = 0.95,
    seed: Seed = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> Backtest:
    """Forecast 1 to `h` steps from many origins, each time with only the data up to the origin.

    A model with regressors is given their realised values, so its forecasts are conditional.

    Parameters
    ----------
    start
        The first origin: a date, or the number of rows in the first fit. By default 3/4 of them.
    step
        Rows between origins.
    refit
        Origins for each fit. Between fits the estimates are applied to the new rows.
    window
        The rows in each fit. By default the sample grows.
    method, options
        "qml" or "sample", and the keywords to call it with.
    n_jobs
        Worker processes, as in `monte_carlo`. The result does not depend on it.
    """
    if not isinstance(model, Model):
        raise InputError(f"backtest takes a model, not a {type(model).__name__}. Try result.model.")
    check_choice("method", method, get_args(Method))
    check_level(level)
    specification = model._specification
    index, h = specification.y.index, check_size("h", h, "horizon", 1)
    ends = range(_first_end(index, start), len(index) - h + 1, check_count("step", step, 1))
    if not ends:
        raise InputError(
            f"No origin is followed by {h} more row(s): the first fit would take {ends.start} rows "
            f"of {len(index)}. Give an earlier start. A number there counts rows, and is no year."
        )
    window = None if window is None else check_count("window", window, 1)
    seed = int(np.random.default_rng(seed).integers(2**63))
    draws = check_size("draws", draws, "draws", 2)
    plan = _Plan(specification, h, window, method, dict(options or {}), draws, level, seed)
    tasks = [ends[i : i + refit] for i in range(0, len(ends), check_count("refit", refit, 1))]
    label = "Backtest" if progress else None
    outcomes = map_tasks(partial(_run, plan), tasks, n_jobs=n_jobs, progress=label)
    if all(outcome.failed for outcome in outcomes):
        raise InputError(f"Every fit of the backtest failed. The first: {outcomes[0].error}")
    warnings = describe_outcomes(outcomes, [describe_date(index[task[0] - 1]) for task in tasks])
    warn(warnings)

    y = pd.DataFrame(specification.y)
    levels = [index[np.array(ends) - 1], range(1, h + 1), y.columns]
    rows = pd.MultiIndex.from_product(levels, names=["origin", "horizon", "series"])
    blocks = [
        np.full((len(task) * h * y.shape[1], 5), np.nan) if outcome.value is None else outcome.value
        for task, outcome in zip(tasks, outcomes, strict=True)
    ]
    scores = pd.DataFrame(
        np.concatenate(blocks), rows, ["mean", "lower", "upper", "crps", "log_score"]
    )
    observed = pd.Series(np.ravel([y.to_numpy()[end : end + h] for end in ends]), rows)
    covered = observed.between(scores["lower"], scores["upper"]).astype(float)
    scores.insert(0, "observed", observed)
    scores.insert(4, "covered", covered.where(scores["crps"].notna()))
    scores.insert(5, "squared_error", (observed - scores["mean"]) ** 2)
    origins = f"{len(ends)}, {describe_span(levels[0])}"
    facts: Facts = {
        "Model": repr(model),
        "Origins": origins,
        "Fits": f"{len(tasks)}, by {method}()",
    }
    return Backtest(scores, facts, level, warnings)


def _first_end(index: pd.Index, start: Date | None) -> int:
    if start is None:
        return 3 * len(index) // 4
    if isinstance(start, SupportsIndex):
        return check_count("start", start, 1)
    try:
        if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
            return int(index.slice_locs(start=start)[0]) + 1
    except (KeyError, TypeError, ValueError):
        pass
    raise InputError(f"start must be a number of rows or, for dated data, a date; got {start!r}.")


def _run(plan: _Plan, ends: range) -> np.ndarray:
    """One fit, and the scores of the origins that share it."""
    first = 0 if plan.window is None else max(ends[0] - plan.window, 0)
    past, options = plan.specification.between(first, ends[0]), plan.options
    if plan.method == "sample":
        options = {"seed": [plan.seed, ends[0], 1], "progress": False, **options}
    fit = getattr(past, plan.method)(**options)
    y, regressors = plan.specification.y, plan.specification.regressors.items()
    predictive = fit._as_fitted().predictive
    has_density = predictive is not None and predictive.predictor.predicts_one_step

    def until(end: int) -> Result:
        new = slice(ends[0], end)
        return fit.apply(y.iloc[new], **{name: x.iloc[new] for name, x in regressors})

    blocks = []
    for end in ends:
        future = {name: x.iloc[end : end + plan.h] for name, x in regressors}
        result = fit if end == ends[0] else until(end)
        forecast = result.forecast(plan.h, draws=plan.draws, seed=[plan.seed, end], **future)
        paths = np.atleast_3d(forecast.draws.to_numpy())
        observed = pd.DataFrame(y).to_numpy()[end : end + plan.h]
        log_score = np.full(observed.shape, np.nan)
        if has_density and (later := until(end + 1)._as_fitted().predictive):
            log_score[0] = later.last_log_density()
        interval = np.quantile(paths, check_level(plan.level), axis=0)
        figures = [paths.mean(axis=0), *interval, crps(paths, observed), log_score]
        blocks.append(np.reshape(figures, (5, -1)).T)
    return np.concatenate(blocks)
