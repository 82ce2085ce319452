"""What could have been said at the time: warnings and forecast scores from earlier data alone."""

from __future__ import annotations

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
from scipy.special import stdtr

from pmodels.bubbles import plots
from pmodels.bubbles.estimation.search import NO_TREND, find_optima
from pmodels.bubbles.forecasting.alarm import (
    BubbleWarning,
    check_event,
    few_effective_draws,
    finish,
    warning_table,
)
from pmodels.bubbles.forecasting.samplers import Proposal, affordable, normalise
from pmodels.bubbles.process.dynamics import Process, memory
from pmodels.core.data.frames import Date, describe_date, describe_span
from pmodels.core.data.regressors import Design
from pmodels.core.errors import InputError, check_count, warn
from pmodels.core.evaluation.scoring import diebold_mariano
from pmodels.core.hypotheses.result import TestResult
from pmodels.core.parallel import describe_outcomes, map_tasks
from qml.types import Seed

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CATEGORIES = ("fall", "neither", "rise")
_FEWEST_SCORED = 8


@dataclass(frozen=True, eq=False)
class Vintage:
    """Parameters from an early window, with the series and its net part through a later date."""

    process: Process
    series: pd.Series
    net: np.ndarray

    @classmethod
    def of(cls, params: pd.Series, y: pd.Series, exog: pd.DataFrame | None) -> Self:
        """From an early fit's `params`, and the data through the later date."""
        process = Process.from_labels(params)
        return cls(process, y, process.net(y, Design(y.index, exog).matrix))


Fitter = Callable[[int, int], Vintage]
"""(the rows to estimate on, the rows to return) -> the vintage."""


@dataclass(frozen=True, eq=False)
class Schedule:
    """Runs of rows (first, stop) that share a fit. It has seen the rows up to first - `ahead`."""

    index: pd.Index
    blocks: list[tuple[int, int]]
    ahead: int

    @classmethod
    def of(
        cls, index: pd.Index, start: Date | None, end: Date | None, refit: int, ahead: int
    ) -> Self:
        """From the user's dates. Both are included."""
        refit = check_count("refit", refit, 1)
        try:
            first, stop = map(int, index.slice_locs(start, end))
        except (KeyError, TypeError, ValueError):
            raise InputError(
                f"start and end must be dates like those of the data; got {start!r} and {end!r}."
            ) from None
        first = len(index) // 2 if start is None else first
        if not 0 < first < stop:
            raise InputError(
                f"start must leave earlier dates to fit on, and come before end. The data run from "
                f"{describe_span(index)}."
            )
        return cls(index, [(i, min(i + refit, stop)) for i in range(first, stop, refit)], ahead)

    def run(self, fit: Fitter, n_jobs: int | None) -> tuple[list[Vintage], list[str]]:
        """Each block's vintage, and a sentence on the fits that warned."""
        windows = [(first + 1 - self.ahead, stop) for first, stop in self.blocks]
        outcomes = map_tasks(operator.call, [partial(fit, *x) for x in windows], n_jobs=n_jobs)
        labels = [f"to {describe_date(self.index[known - 1])}" for known, _ in windows]
        warnings = describe_outcomes(outcomes, labels)
        if any(outcome.failed for outcome in outcomes):
            raise InputError(f"{warnings[0]} A later start gives the first fit more dates.")
        return [outcome.value for outcome in outcomes if outcome.value], warnings


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class BrierTest(TestResult):
    """Three-category Brier scores, and the Diebold-Mariano test of their difference.

    A score lies between 0 and 2, and lower is better. A negative statistic favours the model.

    Attributes
    ----------
    scores
        The mean score of the "model" and of the "random walk".
    table
        By date: the `change`, its `outcome`, the model's probabilities of a `fall`, a `rise` and
        `neither`, the scores of the `model` and the `random walk`, and `effective_draws`.
    """

    scores: pd.Series
    table: pd.DataFrame

    def plot(self, *, ax: Axes | None = None) -> Figure:
        """The cumulated difference of the scores, which shows when either model gained."""
        return plots.brier(self.table, ax)

    def _rows(self) -> dict[str, str]:
        scores = {f"Brier score, {name}": f"{score:.3f}" for name, score in self.scores.items()}
        return {"Dates": describe_span(self.table.index)} | scores | super()._rows()


def warning(
    fit: Fitter,
    schedule: Schedule,
    horizon: int,
    size: float | None,
    seed: Seed,
    n_jobs: int | None,
) -> BubbleWarning:
    """The bubble warning of each date from the latest fit on or before it."""
    check_event(horizon, size)
    vintages, warnings = schedule.run(fit, n_jobs)
    streams = np.random.default_rng(seed).spawn(len(vintages))
    tables = [
        warning_table(
            [(v.process, v.process.noncausal(v.net))],
            v.series,
            horizon,
            size,
            rng,
            len(v.series) - (stop - first),
        )
        for v, (first, stop), rng in zip(vintages, schedule.blocks, streams, strict=True)
    ]
    if causal := sum(len(v.process.psi) == 0 for v in vintages):
        warnings.append(
            f"{causal} of {len(vintages)} fits have no leads. On their dates the probability is "
            "the base rate, and there is no test."
        )
    return finish(
        pd.concat(tables), horizon, vintages[0].series.name, real_time=True, warnings=warnings
    )


def brier_test(fit: Fitter, schedule: Schedule, seed: Seed, n_jobs: int | None) -> BrierTest:
    """Appendix C of Mingoli (2024)."""
    n = schedule.blocks[-1][1] - schedule.blocks[0][0]
    if n < _FEWEST_SCORED:
        raise InputError(f"The test needs at least {_FEWEST_SCORED} dates; start to end has {n}.")
    vintages, warnings = schedule.run(fit, n_jobs)
    streams = np.random.default_rng(seed).spawn(len(vintages))
    table = pd.concat(
        _scores(vintage, stop - first, rng)
        for vintage, (first, stop), rng in zip(vintages, schedule.blocks, streams, strict=True)
    )
    warnings += few_effective_draws(table)
    warn(warnings)
    # The weights are 1 - i / k, with k the square root of the number of dates.
    test = diebold_mariano(table["model"], table["random walk"], lags=round(n**0.5) - 1)
    own = {
        "name": "Brier score against a Student-t random walk",
        "notes": ("A negative statistic favours the model.", *warnings),
        "scores": table[["model", "random walk"]].mean().rename("brier"),
    }
    shared = {name: getattr(test, name) for name in TestResult.__dataclass_fields__}
    return BrierTest(**shared | own, table=table)


def _scores(vintage: Vintage, count: int, rng: np.random.Generator) -> pd.DataFrame:
    """The rows of `BrierTest.table` for the last `count` dates of a vintage."""
    y = vintage.series.to_numpy()
    past, changes = np.split(np.diff(y), [-count])
    limits = past.std(ddof=1) * np.array([-1.0, 1.0])
    outcome = (changes[:, None] > limits).sum(axis=1)
    walk = find_optima(past, 0, 0, fixed=NO_TREND)[0].process
    forecast, effective = _next_below(vintage, y[-count - 1 : -1, None] + limits, rng)
    below = {
        "model": forecast,
        "random walk": np.tile(stdtr(walk.nu, (limits - walk.const) / walk.sigma), (count, 1)),
    }
    chances = {name: np.diff(p, prepend=0.0, append=1.0) for name, p in below.items()}
    columns = {"change": changes, "outcome": np.array(_CATEGORIES)[outcome]}
    columns |= dict(zip(_CATEGORIES, chances["model"].T, strict=True))
    columns |= {name: ((p - np.eye(3)[outcome]) ** 2).sum(axis=1) for name, p in chances.items()}
    return pd.DataFrame(columns | {"effective_draws": effective}, vintage.series.index[-count:])


def _next_below(
    vintage: Vintage, levels: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """For the last dates: P(y(t) <= each of its `levels` | the past), and the effective draws."""
    process, count = vintage.process, len(levels)
    u = process.noncausal(vintage.net) / process.sigma
    # y(t) - u(t) is known at t - 1, given the regressors.
    known = vintage.series.to_numpy() - process.sigma * u
    limits = (levels - known[-count:, None]) / process.sigma
    if not (leads := len(process.psi)):
        return stdtr(process.nu, limits), np.full(count, np.inf)
    size = affordable(20_000, 1 + memory(process.psi, process.nu))
    proposal = Proposal(process.psi, process.nu, 1, size, rng)
    below, effective = np.empty_like(limits), np.empty(count)
    for row, t in enumerate(range(len(u) - count, len(u))):
        log_weights, solved = proposal.weigh(u[t - leads : t])
        weights, effective[row] = normalise(log_weights)
        below[row] = weights @ (proposal.next_value(solved)[:, None] <= limits[row])
    return below, effective
