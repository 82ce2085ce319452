"""Rolling-origin evaluation: fit on the past, forecast, and score against what followed."""

from __future__ import annotations

import inspect
import warnings
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any, Literal, SupportsIndex, cast, get_args

import numpy as np
import pandas as pd

from pmodels.core.data.frames import (
    Date,
    Dated,
    are_years,
    describe_date,
    describe_span,
    flat_labels,
    with_text_names,
)
from pmodels.core.data.regressors import rebuilding
from pmodels.core.data.schema import Schema
from pmodels.core.data.specification import Specification
from pmodels.core.errors import (
    EstimationWarning,
    InputError,
    check_choice,
    check_count,
    check_level,
    listed,
    warn,
)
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
from pmodels.core.results.fitted import Predictive
from qml.display import Facts
from qml.familiar import familiar
from qml.types import Seed

Method = Literal["qml", "sample"]
_FIGURES = ["observed", "mean", "lower", "upper", "crps", "log_score"]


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
    benchmark: Benchmark | None = None

    @property
    def cells(self) -> int:
        """The forecasts from one origin: one for each step and series."""
        return self.h * len(flat_labels(self.specification.y))

    def first_row(self, end: int) -> int:
        """That of the fit which ends before row `end`."""
        return 0 if self.window is None else max(end - self.window, 0)


@familiar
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
    A formula is evaluated anew for each fit, on that fit's rows alone.

    Parameters
    ----------
    model
        A model of all the data, not a fit.
    h
        The longest horizon.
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
    draws
        The simulated paths in each forecast.
    level
        The coverage of the intervals.
    seed
        A number or a NumPy Generator, to make the backtest repeatable.
    n_jobs
        Worker processes, or -1 for all cores. The result does not depend on it.
    progress
        Whether to show progress on standard error.

    Returns
    -------
    Backtest
        Its `table` scores the forecasts beside the benchmark's, and `diebold_mariano()` tests
        the difference.
    """
    if not isinstance(model, Model):
        raise InputError(f"backtest takes a model, not a {type(model).__name__}. Try result.model.")
    check_choice("method", method, get_args(Method))
    check_choice("benchmark", benchmark, ("auto", *get_args(Benchmark), None))
    if select is not None and not callable(select):
        raise InputError(f"select must be a function from data to a model; got {select!r}.")
    check_level(level)
    specification = model._specification
    if (formula := specification.formula) and not formula.is_whole and formula.is_rowwise:
        specification = replace(specification, formula=None)  # its columns hold no later data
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
    if benchmark == "auto":
        past = specification.schema.between(plan.first_row(ends[0]), ends[0]).y
        benchmark = suitable_benchmark(pd.DataFrame(past).to_numpy())
    plan = replace(plan, benchmark=benchmark)
    tasks = [ends[i : i + refit] for i in range(0, len(ends), check_count("refit", refit, 1))]
    label = "Backtest" if progress else None
    outcomes = map_tasks(partial(_run, plan), tasks, n_jobs=n_jobs, progress=label)
    if all(outcome.failed for outcome in outcomes):
        raise InputError(f"Every fit of the backtest failed. The first: {outcomes[0].error}")
    doubts = describe_outcomes(
        outcomes, [describe_date(index[task[0] - 1], index) for task in tasks]
    )
    if errors := [error for outcome in outcomes if outcome.value for error in outcome.value.errors]:
        doubts.append(
            f"{len(errors)} of {len(ends)} origins have no forecast. The first: {errors[0]}"
        )
    warn(doubts)

    y, done = specification.y, [outcome.value for outcome in outcomes]
    blanks = (np.full((len(task), plan.cells, len(_FIGURES)), np.nan) for task in tasks)
    runs = [run or _Run(blank, blank, "", []) for run, blank in zip(done, blanks, strict=True)]
    scores = _scores(np.concatenate([run.figures for run in runs]), y, ends, h)
    origins = f"{len(ends)}, {describe_span(index[np.array(ends) - 1])}"
    facts: Facts = {
        "Model": repr(model),
        "Origins": origins,
        "Fits": f"{len(tasks)}, by {method}()"
        + ", with the parameters' uncertainty" * parameter_uncertainty,
    }
    if specification.regressors:
        facts["Regressors"] = "known in advance: each forecast is given their actual later values"
    if select is not None:
        choices = Counter(run.model for run in done if run).most_common()
        facts["Model"] = f"chosen for each fit by {getattr(select, '__qualname__', 'select')}"
        facts["Chosen"] = listed((f"{count} x {choice}" for choice, count in choices), 3)
    elif specification.arguments.get("_selection"):
        facts["Caution"] = (
            "the options were chosen with the later data too; to choose them from each fit's own, "
            f"pass select={specification.name}.auto"
        )
    simple = None
    if benchmark is not None:
        figures = np.concatenate([run.benchmark for run in runs])
        facts["Benchmark"] = DESCRIPTIONS[benchmark]
        own: Facts = {"Model": DESCRIPTIONS[benchmark], "Origins": origins}
        simple = Backtest(_scores(figures, y, ends, h), own, level, (), ends.step)
    return Backtest(scores, facts, level, doubts, ends.step, simple)


def _first_end(index: pd.Index, start: Date | None) -> int:
    if start is None:
        return 3 * len(index) // 4
    is_year = are_years(index) and str(start).isdigit() and index[0] <= int(str(start)) <= index[-1]
    if is_year and (isinstance(start, str) or int(str(start)) > len(index)):
        return int(index.searchsorted(int(str(start)))) + 1
    if isinstance(start, SupportsIndex):
        return check_count("start", start, 1)
    try:
        if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
            return int(index.slice_locs(start=start)[0]) + 1
    except (KeyError, TypeError, ValueError):
        pass
    raise InputError(f"start must be a number of rows or, for dated data, a date; got {start!r}.")


def _past_model(plan: _Plan, past: Schema) -> Model:
    """The model of one fit. It has the columns that any formula made, and not the formula."""
    specification = plan.specification.on(past)
    if plan.select is None:
        return specification.build()
    regressors = {_keyword(plan.select, k): x.copy() for k, x in specification.regressors.items()}
    with rebuilding():
        model = plan.select(past.y.copy(), **regressors)
    if not isinstance(model, Model) or not model.y.equals(past.y):
        raise InputError("select must return a model of the very data that it is given.")
    return model


def _keyword(select: Callable[..., Model], ours: str) -> str:
    """The name under which `select` takes the regressors."""
    try:
        names = inspect.signature(select).parameters
    except ValueError:  # it is compiled
        return ours
    return next((name for name in (ours, "X", "exog") if name in names), ours)


class _Origins:
    """One fit, and its forecasts from the row `first` on. Each sees only the rows before it."""

    def __init__(self, plan: _Plan, first: int) -> None:
        self._plan, self._first, self._whole = plan, first, plan.specification.schema
        self._past = self._whole.between(plan.first_row(first), first)
        model, options = _past_model(plan, self._past), plan.options
        if plan.method == "sample":
            options = {"seed": [plan.seed, first, 1], "progress": False, **options}
        self._fit: Result = getattr(model, plan.method)(**options)
        self.chosen = model._specification
        self.y = lru_cache(1)(self._y_until)
        self._data, self._result = lru_cache(2)(self._data_until), lru_cache(2)(self._result_until)

    def figures(self, end: int) -> np.ndarray:
        """Those of the origin before row `end`."""
        plan, known = self._plan, self._data(end)
        options: dict[str, Any] = dict(plan.forecast_options)
        if self.chosen.regressors:
            future = self._whole.rows(end, end + plan.h)[1]
            if known.formula is not None:
                future = known.regressors_for(future)
            future = with_text_names(future)
            for name, X in self.chosen.regressors.items():
                options[name] = future[with_text_names(X).columns].to_numpy()
        forecast = self._result(end).forecast(
            plan.h, draws=plan.draws, seed=[plan.seed, end], **options
        )
        paths = np.atleast_3d(forecast.draws.to_numpy())
        log_score = np.full(paths.shape[1:], np.nan)
        predictive = self._fit._as_fitted().predictive
        if predictive is not None and predictive.predictor.predicts_one_step:
            rng = np.random.default_rng([plan.seed, end, 3]) if plan.forecast_options else None
            later = cast(Predictive, self._result(end + 1)._as_fitted().predictive)
            log_score[0] = later.last_log_density(rng)
        return _figures(paths.mean(axis=0), paths, self.y(end)[-plan.h :], log_score, plan.level)

    def _y_until(self, end: int) -> np.ndarray:
        """From the fit's first row to `h` rows after the origin, on the scale that the fit has."""
        stop = end + self._plan.h
        if self._past.formula is None:
            return pd.DataFrame(self._whole.y).to_numpy()[self._plan.first_row(self._first) : stop]
        return self._past.response_with(self._whole.rows(self._first, stop)[0]).to_numpy()

    def _data_until(self, end: int) -> Schema:
        if end == self._first:
            return self._past
        if self._past.formula is None:
            return self._whole.between(self._plan.first_row(self._first), end)
        with warnings.catch_warnings(action="ignore", category=EstimationWarning):
            return self._past.extended(*self._whole.rows(self._first, end))

    def _result_until(self, end: int) -> Result:
        if end == self._first:
            return self._fit
        data, count = self._data(end), end - self._first
        regressors = {} if data.X is None else self._own(data.X.iloc[-count:])
        return self._fit.apply(data.y.iloc[-count:], **regressors)

    def _own(self, X: pd.DataFrame) -> dict[str, Any]:
        """Under the keyword of the fitted model, which `select` may have left with none."""
        return dict.fromkeys(self.chosen.regressors, X)


@dataclass(frozen=True)
class _Run:
    """The figures at the origins of one fit, its model in words, and why any origin failed."""

    figures: np.ndarray
    benchmark: np.ndarray
    model: str
    errors: list[str]


def _run(plan: _Plan, ends: range) -> _Run:
    origins, size = _Origins(plan, ends[0]), (len(ends), plan.cells, len(_FIGURES))
    figures, benchmark, errors = np.full(size, np.nan), np.full(size, np.nan), []
    for i, end in enumerate(ends):
        try:
            figures[i] = origins.figures(end)
        except InputError as error:  # such as a missing regressor, which must not cost the others
            errors.append(error)
            continue
        if plan.benchmark is not None:
            past, observed = np.split(origins.y(end), [-plan.h])
            rng = np.random.default_rng([plan.seed, end, 2])
            means, paths = benchmark_forecast(plan.benchmark, past, plan.h, plan.draws, rng)
            benchmark[i] = _figures(
                means, paths, observed, np.full(means.shape, np.nan), plan.level
            )
    if len(errors) == len(ends):
        raise errors[0]
    chosen = origins.chosen
    return _Run(
        figures,
        benchmark,
        f"{chosen.name}({', '.join(chosen.changed_options())})",
        [*map(str, errors)],
    )


def _figures(
    means: np.ndarray, paths: np.ndarray, observed: np.ndarray, log_score: np.ndarray, level: float
) -> np.ndarray:
    """The `_FIGURES` of one origin, with a row for each horizon and series."""
    interval = np.quantile(paths, check_level(level), axis=0)
    return np.reshape(
        [observed, means, *interval, crps(paths, observed), log_score], (len(_FIGURES), -1)
    ).T


def _scores(figures: np.ndarray, y: Dated, ends: range, h: int) -> pd.DataFrame:
    """The figures of all origins under their labels. One that has none still has its outcome."""
    levels = [y.index[np.array(ends) - 1], range(1, h + 1), flat_labels(y)]
    rows = pd.MultiIndex.from_product(levels, names=["origin", "horizon", "series"])
    scores = pd.DataFrame(figures.reshape(len(rows), -1), rows, _FIGURES)
    outcomes = np.ravel([y.to_numpy()[end : end + h] for end in ends])
    observed = scores.pop("observed").where(scores["mean"].notna(), outcomes)
    covered = observed.between(scores["lower"], scores["upper"]).astype(float)
    scores.insert(0, "observed", observed)
    scores.insert(4, "covered", covered.where(scores["crps"].notna()))
    scores.insert(5, "squared_error", (observed - scores["mean"]) ** 2)
    return scores
