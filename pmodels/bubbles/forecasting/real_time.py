"""What could have been said at the time: warnings and forecast scores from earlier data alone."""

from __future__ import annotations

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Literal, Self, get_args

import numpy as np
import pandas as pd
from scipy.special import stdtr

from pmodels.bubbles import plots
from pmodels.bubbles.estimation.causal import arima_grid, best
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
from pmodels.bubbles.process.sample import Sample
from pmodels.core.data.frames import Date, describe_date, describe_span
from pmodels.core.errors import InputError, check_choice, check_count, warn
from pmodels.core.evaluation.scoring import diebold_mariano
from pmodels.core.hypotheses.result import TestResult
from pmodels.core.parallel import describe_outcomes, map_tasks
from pmodels.core.plots import Size, Target
from qml.types import Seed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BrierRival = Literal["random_walk", "arima"]
_CATEGORIES = ("fall", "neither", "rise")
_FEWEST_SCORED = 8
_READING = (
    "The Brier score is the squared error of the probabilities of a fall, a rise and neither. "
    "Lower is better, and a negative statistic favours the model."
)


@dataclass(frozen=True, eq=False)
class Vintage:
    """Parameters from an early window, with the series through a later date."""

    process: Process
    series: pd.Series
    sample: Sample

    @classmethod
    def of(cls, params: pd.Series, y: pd.Series, exog: pd.DataFrame | None) -> Self:
        """From an early fit's `params`, and the data through the later date."""
        return cls(Process.from_labels(params), y, Sample.of(y, exog))

    @property
    def noncausal(self) -> np.ndarray:
        """u at each date of the series."""
        return self.process.dated_noncausal(self.sample, len(self.series))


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

    A score is the squared error of the probabilities of a fall, a rise and neither. It lies between
    0 and 2, and lower is better. A negative statistic favours the model.

    Attributes
    ----------
    scores
        The mean score of the "model" and of the "random walk", or of the "ARIMA".
    table
        By date: the `change`, its `outcome`, the model's probabilities of a `fall`, a `rise` and
        `neither`, the scores of the `model` and the `random walk`, and `effective_draws`.
    """

    scores: pd.Series
    table: pd.DataFrame

    def plot(self, *, ax: Target = None, figsize: Size = None) -> Figure:
        """The cumulated difference of the scores, which shows when either model gained.

        Parameters
        ----------
        ax
            One Matplotlib axes to draw on. By default a new figure.
        figsize
            A new figure's width and height in inches.

        Returns
        -------
        Figure
            The Matplotlib figure.
        """
        return plots.brier(self.table, self.scores.index[-1], ax, figsize)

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
            [(v.process, v.noncausal)],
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


def brier_test(
    fit: Fitter, schedule: Schedule, seed: Seed, n_jobs: int | None, benchmark: BrierRival
) -> BrierTest:
    """The forecast test of Mingoli (2024): falls, rises and neither, one step ahead."""
    check_choice("benchmark", benchmark, get_args(BrierRival))
    _require_dates(schedule.blocks[-1][1] - schedule.blocks[0][0])
    rival = "ARIMA" if benchmark == "arima" else "random walk"
    vintages, warnings = schedule.run(fit, n_jobs)
    streams = np.random.default_rng(seed).spawn(len(vintages))
    tables = [
        _scores(vintage, stop - first, rival, rng)
        for vintage, (first, stop), rng in zip(vintages, schedule.blocks, streams, strict=True)
    ]
    _require_dates(n := sum(map(len, tables)))
    table = pd.concat(x for x in tables if len(x))
    warnings += few_effective_draws(table)
    warn(warnings)
    # The weights are 1 - i / k, with k the square root of the number of dates.
    test = diebold_mariano(table["model"], table[rival], lags=round(n**0.5) - 1)
    own = {
        "name": f"Brier score against a Student-t {rival}",
        "notes": (_READING, *warnings),
        "scores": table[["model", rival]].mean().rename("brier"),
    }
    shared = {name: getattr(test, name) for name in TestResult.__dataclass_fields__}
    return BrierTest(**shared | own, table=table)


def _require_dates(n: int) -> None:
    if n < _FEWEST_SCORED:
        raise InputError(f"The test needs at least {_FEWEST_SCORED} dates; start to end has {n}.")


def _scores(vintage: Vintage, count: int, rival: str, rng: np.random.Generator) -> pd.DataFrame:
    """The rows of `BrierTest.table` for those of a vintage's last `count` dates that it scores."""
    process, sample = vintage.process, vintage.sample
    known = len(vintage.series) - count - sample.start
    rows = known + np.flatnonzero(sample.scored(len(process.phi) + len(process.psi))[known:])
    early, changes = sample[:known], sample.y[rows] - sample.y[rows - 1]
    past = np.diff(early.y)[early.scored(1)[1:]]
    limits = past.std(ddof=1) * np.array([-1.0, 1.0])
    outcome = (changes[:, None] > limits).sum(axis=1)
    if rival == "ARIMA":
        arima = best(*arima_grid(early, 2))
        errors, scales = (x[rows, None] for x in arima.one_step(sample, sample.scored(1)))
        theirs = stdtr(arima.nu, (limits - changes[:, None] + errors) / scales)
    else:
        walk = find_optima(Sample.of(past), 0, 0, fixed=NO_TREND)[0].process
        theirs = np.tile(stdtr(walk.nu, (limits - walk.const) / walk.sigma), (len(rows), 1))
    ours, effective = _next_below(process, sample, rows, sample.y[rows - 1, None] + limits, rng)
    below = {"model": ours, rival: theirs}
    chances = {name: np.diff(p, prepend=0.0, append=1.0) for name, p in below.items()}
    columns = {"change": changes, "outcome": np.array(_CATEGORIES)[outcome]}
    columns |= dict(zip(_CATEGORIES, chances["model"].T, strict=True))
    columns |= {name: ((p - np.eye(3)[outcome]) ** 2).sum(axis=1) for name, p in chances.items()}
    dates = vintage.series.index[sample.start + rows]
    return pd.DataFrame(columns | {"effective_draws": effective}, dates)


def _next_below(
    process: Process, sample: Sample, rows: np.ndarray, levels: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """At `rows`: P(y(t) <= each of its `levels` | the past), and the effective draws."""
    u = process.noncausal(process.net(sample)) / process.sigma
    # y(t) - u(t) is known at t - 1, given the regressors.
    known = sample.y - process.sigma * u
    limits = (levels - known[rows, None]) / process.sigma
    if not (leads := len(process.psi)):
        return stdtr(process.nu, limits), np.full(len(rows), np.inf)
    size = affordable(20_000, 1 + memory(process.psi, process.nu))
    proposal = Proposal(process.psi, process.nu, 1, size, rng)
    below, effective = np.empty_like(limits), np.empty(len(rows))
    for row, t in enumerate(rows):
        log_weights, solved = proposal.weigh(u[t - leads : t])
        weights, effective[row] = normalise(log_weights)
        below[row] = weights @ (proposal.next_values(solved, 1) <= limits[row])
    return below, effective
