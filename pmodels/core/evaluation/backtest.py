"""Rolling-origin evaluation: fit on the past, forecast, and score against what followed."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Literal, SupportsIndex, get_args

import numpy as np
import pandas as pd

from pmodels.core.data.frames import Date, describe_date, describe_span
from pmodels.core.data.specification import Specification
from pmodels.core.errors import InputError, check_choice, check_count, check_level, listed, warn
from pmodels.core.evaluation.backtest_result import Backtest
from pmodels.core.evaluation.benchmark import (
    DESCRIPTIONS,
    Benchmark,
    benchmark_forecast,
    suitable_benchmark,
)
from pmodels.core.evaluation.scoring import crps
from pmodels.core.limits import check_size
from pmodels.core.model import Model
from pmodels.core.parallel import describe_outcomes, map_tasks
from pmodels.core.results.base import Result
from qml.display import Facts
from qml.types import Seed

Method = Literal["qml", "sample"]
_FIGURES = ["mean", "lower", "upper", "crps", "log_score"]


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
    select: Callable[..., Model] | None
    forecast_options: Mapping[str, object]

    def first_row(self, end: int) -> int:
        """That of the fit which ends before row `end`."""
        return 0 if self.window is None else max(end - self.window, 0)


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
    select: Callable[..., Model] | None = None,
    benchmark: Benchmark | Literal["auto"] | None = "auto",
    parameter_uncertainty: bool = False,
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
    select
        Chooses the model anew for each fit, as `CommonTrend.auto` does. It gets that fit's rows
        of y, and of any regressors by keyword, and returns a model of them. `model` then only
        supplies the data.
    benchmark
        "random_walk" resamples past steps, and "mean" past values. "auto" takes the walk if, up
        to the first origin, the series' median autocorrelation is above 1/2. None shows neither.
    parameter_uncertainty
        As in `forecast`. The log score, too, is then that of the mixture over the parameters.
    n_jobs
        Worker processes, as in `monte_carlo`. The result does not depend on it.
    """
    if not isinstance(model, Model):
        raise InputError(f"backtest takes a model, not a {type(model).__name__}. Try result.model.")
    check_choice("method", method, get_args(Method))
    check_choice("benchmark", benchmark, ("auto", *get_args(Benchmark), None))
    if select is not None and not callable(select):
        raise InputError(f"select must be a function from data to a model; got {select!r}.")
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
    check_choice("parameter_uncertainty", parameter_uncertainty, (True, False))
    uncertain = {"parameter_uncertainty": True} if parameter_uncertainty else {}
    plan = _Plan(
        specification, h, window, method, dict(options or {}), draws, level, seed, select, uncertain
    )
    tasks = [ends[i : i + refit] for i in range(0, len(ends), check_count("refit", refit, 1))]
    label = "Backtest" if progress else None
    outcomes = map_tasks(partial(_run, plan), tasks, n_jobs=n_jobs, progress=label)
    if all(outcome.failed for outcome in outcomes):
        raise InputError(f"Every fit of the backtest failed. The first: {outcomes[0].error}")
    warnings = describe_outcomes(outcomes, [describe_date(index[task[0] - 1]) for task in tasks])
    warn(warnings)

    y, done = pd.DataFrame(specification.y), [outcome.value for outcome in outcomes]
    blocks = [
        np.full((len(task) * h * y.shape[1], len(_FIGURES)), np.nan) if run is None else run[0]
        for task, run in zip(tasks, done, strict=True)
    ]
    scores = _scores(np.concatenate(blocks), y, ends, h)
    origins = f"{len(ends)}, {describe_span(index[np.array(ends) - 1])}"
    facts: Facts = {
        "Model": repr(model),
        "Origins": origins,
        "Fits": f"{len(tasks)}, by {method}()"
        + ", with the parameters' uncertainty" * parameter_uncertainty,
    }
    if select is not None:
        choices = Counter(run[1] for run in done if run).most_common()
        facts["Model"] = f"chosen for each fit by {getattr(select, '__qualname__', 'select')}"
        facts["Chosen"] = listed((f"{count} x {choice}" for choice, count in choices), 3)
    elif specification.arguments.get("_selection"):
        facts["Caution"] = (
            "the options were chosen with the later data too; to choose them from each fit's own, "
            f"pass select={specification.name}.auto"
        )
    simple = None
    if benchmark is not None:
        past = y.to_numpy()[plan.first_row(ends[0]) : ends[0]]
        kind = suitable_benchmark(past) if benchmark == "auto" else benchmark
        figures = np.concatenate([_run_benchmark(plan, kind, task) for task in tasks])
        figures[scores["mean"].isna().to_numpy()] = np.nan
        facts["Benchmark"] = DESCRIPTIONS[kind]
        own: Facts = {"Model": DESCRIPTIONS[kind], "Origins": origins}
        simple = Backtest(_scores(figures, y, ends, h), own, level, (), ends.step)
    return Backtest(scores, facts, level, warnings, ends.step, simple)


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


def _past_model(plan: _Plan, end: int) -> Model:
    """The model for the fit that ends before row `end`."""
    specification, first = plan.specification, plan.first_row(end)
    if plan.select is None:
        return specification.between(first, end)
    y = specification.y.iloc[first:end]
    regressors = {name: x.iloc[first:end].copy() for name, x in specification.regressors.items()}
    model = plan.select(y.copy(), **regressors)
    if not isinstance(model, Model) or not model.y.equals(y):
        raise InputError("select must return a model of the very data that it is given.")
    return model


def _run(plan: _Plan, ends: range) -> tuple[np.ndarray, str]:
    """One fit: the figures of the origins that share it, and its model in words."""
    past, options = _past_model(plan, ends[0]), plan.options
    if plan.method == "sample":
        options = {"seed": [plan.seed, ends[0], 1], "progress": False, **options}
    fit = getattr(past, plan.method)(**options)
    y, chosen = plan.specification.y, past._specification
    regressors = [
        (name, plan.specification.regressors[name][x.columns])
        for name, x in chosen.regressors.items()
    ]
    predictive = fit._as_fitted().predictive
    has_density = predictive is not None and predictive.predictor.predicts_one_step

    def until(end: int) -> Result:
        new = slice(ends[0], end)
        return fit.apply(y.iloc[new], **{name: x.iloc[new] for name, x in regressors})

    blocks = []
    for end in ends:
        future = {name: x.iloc[end : end + plan.h] for name, x in regressors}
        result = fit if end == ends[0] else until(end)
        forecast = result.forecast(
            plan.h, draws=plan.draws, seed=[plan.seed, end], **future, **plan.forecast_options
        )
        paths = np.atleast_3d(forecast.draws.to_numpy())
        observed = pd.DataFrame(y).to_numpy()[end : end + plan.h]
        log_score = np.full(observed.shape, np.nan)
        if has_density and (later := until(end + 1)._as_fitted().predictive):
            log_score[0] = later.last_log_density(
                np.random.default_rng([plan.seed, end, 3]) if plan.forecast_options else None
            )
        blocks.append(_figures(paths.mean(axis=0), paths, observed, log_score, plan.level))
    return np.concatenate(blocks), f"{chosen.name}({', '.join(chosen.changed_options())})"


def _run_benchmark(plan: _Plan, kind: Benchmark, ends: range) -> np.ndarray:
    """The benchmark's figures at the origins of one fit, from the rows that the model has."""
    y, blocks = pd.DataFrame(plan.specification.y).to_numpy(), []
    for end in ends:
        past, observed = y[plan.first_row(ends[0]) : end], y[end : end + plan.h]
        rng = np.random.default_rng([plan.seed, end, 2])
        means, paths = benchmark_forecast(kind, past, plan.h, plan.draws, rng)
        blocks.append(_figures(means, paths, observed, np.full(means.shape, np.nan), plan.level))
    return np.concatenate(blocks)


def _figures(
    means: np.ndarray, paths: np.ndarray, observed: np.ndarray, log_score: np.ndarray, level: float
) -> np.ndarray:
    """The `_FIGURES` of one origin, with a row for each horizon and series."""
    interval = np.quantile(paths, check_level(level), axis=0)
    return np.reshape([means, *interval, crps(paths, observed), log_score], (len(_FIGURES), -1)).T


def _scores(figures: np.ndarray, y: pd.DataFrame, ends: range, h: int) -> pd.DataFrame:
    """The figures of all origins under their labels, with the outcomes."""
    levels = [y.index[np.array(ends) - 1], range(1, h + 1), y.columns]
    rows = pd.MultiIndex.from_product(levels, names=["origin", "horizon", "series"])
    scores = pd.DataFrame(figures, rows, _FIGURES)
    observed = pd.Series(np.ravel([y.to_numpy()[end : end + h] for end in ends]), rows)
    covered = observed.between(scores["lower"], scores["upper"]).astype(float)
    scores.insert(0, "observed", observed)
    scores.insert(4, "covered", covered.where(scores["crps"].notna()))
    scores.insert(5, "squared_error", (observed - scores["mean"]) ** 2)
    return scores
