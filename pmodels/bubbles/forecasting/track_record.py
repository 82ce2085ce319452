"""Crash probabilities as they would have been given at the time, against what happened."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from pmodels.bubbles import plots
from pmodels.bubbles.estimation.causal import benchmark
from pmodels.bubbles.forecasting.alarm import few_effective_draws
from pmodels.bubbles.forecasting.fall import Fall
from pmodels.bubbles.forecasting.pool import Refit, can_fit, past_log_ratios, pool_weight
from pmodels.bubbles.forecasting.real_time import Schedule
from pmodels.bubbles.forecasting.samplers import Proposal, affordable, normalise
from pmodels.bubbles.process.dynamics import Process, memory
from pmodels.bubbles.process.sample import Sample
from pmodels.core.data.frames import describe_date, describe_span
from pmodels.core.errors import InputError, warn
from pmodels.core.plots import Size, Target
from qml.display import Summarized, Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORECASTERS = ["model", "benchmark", "pool"]
_BINS = (0.0, 0.1, 0.2, 0.3, 0.5, 0.7, 1.0)
_PATHS = 4000


@dataclass(frozen=True, repr=False, eq=False)
class TrackRecord(Summarized):
    """Out-of-sample probabilities of one `event`, from each origin: the date of a forecast.

    Attributes
    ----------
    table
        By origin: the probability by the `model`, the `benchmark` and the `pool`; whether the
        event `happened`; the model's `weight` in the pool; the bubble's `size`, in sigmas; and
        the `effective_draws` behind the model's probability.
    """

    table: pd.DataFrame
    event: str

    @property
    def scores(self) -> pd.DataFrame:
        """By forecaster: the mean probability that it `said`, what `happened`, and the `brier`.

        The Brier score is the mean of (probability - outcome)^2, and lower is better.
        """
        said, happened = self.table[_FORECASTERS], self.table["happened"]
        brier = (said.sub(happened, axis=0) ** 2).mean()
        return pd.DataFrame({"said": said.mean(), "happened": happened.mean(), "brier": brier})

    def reliability(self, bins: Sequence[float] = _BINS) -> pd.DataFrame:
        """What was said against what happened, by forecaster and by bin of probability.

        Parameters
        ----------
        bins
            The bins' edges, rising from 0 to 1.

        Returns
        -------
        DataFrame
            The number of `origins`, the mean probability `said`, and the share that `happened`.
        """
        edges = np.asarray(bins, dtype=float).ravel()
        if len(edges) < 2 or (edges[0], edges[-1]) != (0, 1) or not (np.diff(edges) > 0).all():
            raise InputError(f"bins must be edges that rise from 0 to 1; got {bins!r}.")
        labels, tables = [f"{low:g} to {high:g}" for low, high in pairwise(edges)], {}
        for name in _FORECASTERS:
            cells = pd.cut(self.table[name], edges, labels=labels, include_lowest=True)
            tables[name] = self.table.groupby(cells, observed=True).agg(
                origins=(name, "size"), said=(name, "mean"), happened=("happened", "mean")
            )
        return pd.concat(tables, names=["forecaster", "probability"])

    def in_bubbles(self, size: float = 4.0) -> Self:
        """The record of the origins at which the model saw a bubble.

        Parameters
        ----------
        size
            The least bubble, in multiples of the shocks' scale sigma.

        Returns
        -------
        TrackRecord
            The same record, on those origins alone.
        """
        if not (inside := self.table["size"] > size).any():
            raise InputError(f"The bubble is above {size:g} sigma at no origin.")
        return replace(self, table=self.table[inside], event=f"{self.event}, above {size:g} sigma")

    def summary(self) -> Summary:
        """The scores, and each forecaster's probabilities by bin.

        Returns
        -------
        Summary
            It prints as text, and has `to_latex()`, `to_markdown()` and `to_frame()`.
        """
        table = self.table
        facts = {
            "Event": self.event,
            "Origins": f"{len(table)}, {describe_span(table.index)}",
            "It happened": f"after {table['happened'].sum()} of them",
        }
        facts |= {f"Brier score, {name}": f"{x:.4f}" for name, x in self.scores["brier"].items()}
        facts["Model's weight"] = f"{table['weight'].min():.2f} to {table['weight'].max():.2f}"
        remarks = [
            "An origin is a date from which a forecast was made. The benchmark is an ARIMA-GARCH, "
            "and the pool mixes it with the model. The Brier score is the mean squared error of "
            "the probabilities, and lower is better.",
            "Neighbouring origins share their outcomes, so the cases are fewer than they seem.",
        ]
        return Summary(
            "Track record, out of sample",
            facts,
            self.reliability(),
            remarks,
            few_effective_draws(table),
        )

    def plot(self, *, ax: Target = None, figsize: Size = None) -> Figure:
        """What happened against what was said, by bin. A sound forecaster is on the diagonal.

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
        return plots.reliability(self.reliability(), self.scores["brier"], self.event, ax, figsize)


def track_record(
    sample: Sample,
    refit: Refit,
    order: int,
    schedule: Schedule,
    fall: Fall,
    h: int,
    rng: np.random.Generator,
    *,
    trend: bool,
) -> TrackRecord:
    """Each origin whose last `order` dates and next `h` dates were all seen."""
    blocks = [(first - sample.start, stop - sample.start) for first, stop in schedule.blocks]
    if blocks[0][0] < 0 or not can_fit(sample[: blocks[0][0] + 1], order):
        date = describe_date(schedule.index[schedule.blocks[0][0]])
        raise InputError(f"The data up to {date} are too few to fit on. Give a later start.")
    ratios = past_log_ratios(sample, refit, order, trend=trend, origin=blocks[0][0])
    rows, effective = {}, []
    for first, stop in blocks:
        last = min(stop, len(sample) - h)
        origins = [t for t in range(first, last) if sample.run[t + h] >= h + max(order, 1)]
        if not origins:
            continue
        process, rival = refit(first + 1), benchmark(sample[: first + 1], trend=trend)
        futures = _futures(process, sample, origins, h, rng)
        for t, (paths, weights, size) in zip(origins, futures, strict=True):
            past, ahead = sample[: t + 1], sample[t + 1 : t + 1 + h]
            if rival.form.logs and past.y.min() <= 0:
                rival = benchmark(past, trend=trend)
            falls = fall.by_then(paths + ahead.exog @ process.gamma, past.y[-1])[:, -1]
            rival_falls = fall.by_then(rival.paths(past, ahead.exog, _PATHS, rng), past.y[-1])
            ours, theirs = min(weights @ falls, 1.0), rival_falls[:, -1].mean()
            weight, _ = pool_weight(ratios[: t + 1])
            pooled = weight * ours + (1 - weight) * theirs
            happened = fall.by_then(ahead.y, past.y[-1])[-1]
            rows[sample.start + t] = ours, theirs, pooled, happened, weight, size
            effective.append(1 / (weights @ weights))
    if not rows:
        raise InputError(f"No origin is followed by {h} complete date(s). Give an earlier start.")
    columns = [*_FORECASTERS, "happened", "weight", "size"]
    table = pd.DataFrame(list(rows.values()), schedule.index[list(rows)], columns)
    table["effective_draws"] = effective
    warn(few_effective_draws(table))
    return TrackRecord(table, f"{fall} within {h} step(s)")


def _futures(
    process: Process, sample: Sample, origins: Sequence[int], h: int, rng: np.random.Generator
) -> Iterator[tuple[np.ndarray, np.ndarray, float]]:
    """From each origin: paths of the net series, their weights, and u / sigma."""
    f, leads, sigma = process.net(sample), len(process.psi), process.sigma
    if not leads:
        shocks, equal = sigma * rng.standard_t(process.nu, (_PATHS, h)), np.full(_PATHS, 1 / _PATHS)
        yield from ((process.extend(f[: t + 1], shocks), equal, np.nan) for t in origins)
        return
    u = process.noncausal(f) / sigma
    size = affordable(_PATHS, h + memory(process.psi, process.nu))
    proposal = Proposal(process.psi, process.nu, h, size, rng)
    for t in origins:
        log_weights, solved = proposal.weigh(u[t - leads + 1 : t + 1])
        future = sigma * proposal.next_values(solved, h)
        yield process.extend(f[: t + 1], future), normalise(log_weights)[0], u[t]
