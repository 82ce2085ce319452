"""Forecasts of MAR and MARST: paths of the noncausal component, and the series that follows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from pmodels.bubbles import plots
from pmodels.bubbles.forecasting.exact import OneLead
from pmodels.bubbles.forecasting.fall import Fall
from pmodels.bubbles.forecasting.pool import Pool
from pmodels.bubbles.forecasting.samplers import FEWEST_EFFECTIVE, sample_future
from pmodels.bubbles.process.dynamics import LONGEST_MEMORY, Process, memory
from pmodels.core.errors import InputError, check_choice, check_count, warn
from pmodels.core.plots import Size, Target
from pmodels.core.results.forecast import Forecast
from qml.display import Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_SETS = 200
"""Posterior draws behind a forecast. Each needs an importance sampler of its own."""

_LEAST_BUBBLE = 2.0  # in sigmas

ForecastMethod = Literal["pivot", "exact", "lls"]
_METHODS: dict[ForecastMethod, str] = {
    "pivot": "importance sampling",
    "exact": "exact density",
    "lls": "Lanne-Luoto-Saikkonen sampler",
}


@dataclass(frozen=True, eq=False)
class Paths:
    """Simulated futures, one in each row.

    Attributes
    ----------
    net
        The series less its regressors' part, and `gamma` the regressors' weights on that path.
    remaining
        u(T+j) / u(T), and `size` is u(T) / sigma. Both are None for a model with no leads.
    sampler
        Its name, if the paths needed one.
    pool
        How the paths were shared with a benchmark, if they were.
    """

    net: np.ndarray
    gamma: np.ndarray
    remaining: np.ndarray | None
    size: float | None
    sampler: str | None
    warnings: tuple[str, ...]
    pool: Pool | None = None

    def after(self, steps: int) -> Paths:
        """Without the first `steps` dates."""
        remaining = None if self.remaining is None else self.remaining[:, steps:]
        return replace(self, net=self.net[:, steps:], remaining=remaining)

    def pooled(self, other: Paths, pool: Pool, rng: np.random.Generator) -> Paths:
        """With the paths of `other` in the place of as many of these, chosen at random."""
        rows = rng.choice(len(self.net), len(other.net), replace=False)

        def mixed(ours: np.ndarray, theirs: np.ndarray | None) -> np.ndarray:
            both = ours.copy()
            both[rows] = theirs
            return both

        remaining = None if self.remaining is None else mixed(self.remaining, other.remaining)
        net, gamma = mixed(self.net, other.net), mixed(self.gamma, other.gamma)
        return replace(self, net=net, gamma=gamma, remaining=remaining, pool=pool)


class BubbleForecast(Forecast):
    """A predictive distribution that may have two peaks: the bubble goes on, or it bursts.

    Attributes
    ----------
    pool
        After `pool=True`: the model's `weight`, the number of past `forecasts` that it was learned
        from, and the name of the `benchmark`. Otherwise None.
    """

    def __init__(
        self, values: np.ndarray, index: pd.Index, history: pd.Series, paths: Paths, basis: str
    ) -> None:
        super().__init__(values, index, history, ", ".join(filter(None, [basis, paths.sampler])))
        self._remaining, self._size, self.warnings = paths.remaining, paths.size, paths.warnings
        self.pool = paths.pool

    def crash_probability(
        self, fraction: float = 0.5, *, drop: float | None = None, percent: float | None = None
    ) -> pd.Series:
        """The probability that a crash has happened, on or before each date.

        Parameters
        ----------
        fraction
            A crash is the bubble losing this much of its present size. Within two sigma of zero
            there is no bubble to crash: the answer is NaN, with a warning. A negative bubble also
            warns, since it ends in a rise.
        drop, percent
            A crash is instead the series standing so far below its last value, in its own units
            or in percent. These need no bubble. If the series is a natural log, a fall of 10% in
            the price is `drop=-np.log(0.9)`, and not `percent=10`.

        Returns
        -------
        Series
            The probability by date.
        """
        if drop is not None or percent is not None:
            fall, last = Fall(drop, percent), self._history.dropna().iloc[-1]
            by_then = fall.by_then(self._paths, last)
            warn(fall.log_warnings(self._paths, last))
            return pd.Series(by_then.mean(axis=0), self._index, name="crash_probability")
        if self._size is None:
            raise InputError("A model with no leads has no bubble to burst. Pass drop= for a fall.")
        if not 0 < fraction <= 1:
            raise InputError(f"fraction must lie between 0 and 1, such as 0.5; got {fraction!r}.")
        warn(self._caveats())
        burst = self._burst(fraction)
        chance = np.nan if burst is None else burst.mean(axis=0)
        return pd.Series(chance, self._index, name="crash_probability")

    def plot_density(self, step: int = 1, *, ax: Target = None, figsize: Size = None) -> Figure:
        """The forecast's distribution at one date, whose two peaks a fan chart would hide.

        Parameters
        ----------
        step
            How many dates ahead.
        ax
            One Matplotlib axes to draw on. By default a new figure.
        figsize
            A new figure's width and height in inches.

        Returns
        -------
        Figure
            The Matplotlib figure.
        """
        if check_count("step", step, 1) > len(self._index):
            raise InputError(f"step is {step}, but the forecast has {len(self._index)} steps.")
        burst, seen = self._burst(0.5), self._history.dropna()
        burst = None if burst is None else burst[:, step - 1]
        return plots.density(
            self._paths[:, step - 1], burst, seen, self._index[step - 1], ax, figsize
        )

    def summary(self) -> Summary:
        """The median, the 95% interval and the crash probability at each date.

        Returns
        -------
        Summary
            It prints as text, and has `to_latex()`, `to_markdown()` and `to_frame()`.
        """
        summary = super().summary()
        assert summary.table is not None
        # Between two peaks, or with nu below one, the mean says little.
        summary.table.insert(1, "median", self.quantile(0.5))
        facts, remarks = dict(summary.facts), self._caveats()
        if self._size is not None:
            facts["Bubble"] = f"{self._size:.1f} sigma (the shocks' scale) at the last date"
        if self.pool:
            facts["Pooled with"] = self.pool.benchmark
            facts["Model's weight"] = (
                f"{self.pool.weight:.2f}, from {self.pool.forecasts} forecasts out of sample"
            )
        if (burst := self._burst(0.5)) is not None:
            summary.table["crash"] = burst.mean(axis=0)
            remarks.insert(0, "crash is the probability that the bubble has halved by that date.")
            if not self.pool:
                remarks.append(
                    "It assumes the model is true. Real prices crash less often: see pool=True."
                )
        return replace(summary, facts=facts, remarks=remarks, warnings=self.warnings)

    def _burst(self, fraction: float) -> np.ndarray | None:
        """Whether each path has lost so much of the bubble by each date, if there is a bubble."""
        if self._remaining is None or abs(self._size or 0.0) < _LEAST_BUBBLE:
            return None
        return np.logical_or.accumulate(self._remaining <= 1 - fraction, axis=1)

    def _caveats(self) -> list[str]:
        if self._size is None or self._size >= _LEAST_BUBBLE:
            return []
        meaning = "there is no bubble to crash"
        if self._size <= -_LEAST_BUBBLE:
            meaning = "its crash would be a rise"
        return [
            f"The forward-looking part of {self._history.name} is {self._size:.1f} sigma (the "
            f"shocks' scale), so {meaning}. For a fall in the series, give crash_probability "
            "drop= or percent=."
        ]


def simulate_paths(
    fits: Sequence[tuple[Process, np.ndarray]],
    steps: int,
    draws: int,
    rng: np.random.Generator,
    method: ForecastMethod,
) -> Paths:
    """Share `draws` paths among `fits`: sets of parameters, each with its net series."""
    check_choice("method", method, _METHODS)
    leads = len(fits[0][0].psi)
    if method == "exact" and leads > 1:
        raise InputError(f'method="exact" is for one lead, and the model has {leads}. Use "pivot".')

    net, gamma, remaining, sizes, effective, missed = [], [], [], [], 0.0, 0
    for (process, f), share in zip(fits, np.array_split(range(draws), len(fits)), strict=True):
        recent = process.noncausal(f)[len(f) - leads :] / process.sigma
        law = process.psi, process.nu, recent, steps, len(share), rng
        if method == "exact" and leads:
            u = OneLead(process.psi[0], process.nu).sample(recent[0], steps, len(share), rng)
            effective = np.inf
        else:
            future = sample_future(*law, pivot=method != "lls")
            u, effective = future.draws, effective + future.effective_size
            if method == "lls":
                # Its weights look healthy when it fails. Their mean, the density of u(T), does not.
                missed += abs(sample_future(*law).log_evidence - future.log_evidence) > 0.2
        net.append(process.extend(f, process.sigma * u))
        gamma.append(np.tile(process.gamma, (len(share), 1)))
        if leads:
            remaining.append(u / (recent[-1] or np.finfo(float).tiny ** 0.5))
            sizes.append(recent[-1])

    warnings = []
    if effective < FEWEST_EFFECTIVE:
        warnings.append(
            f"The forecast rests on only {effective:.0f} effective draws: the model finds the last "
            "values very unlikely. Do not rely on its probabilities."
        )
    if missed > 0.1 * len(fits):
        warnings.append(
            "The Lanne-Luoto-Saikkonen sampler misjudges the future shocks that would explain the "
            'last values, as it does inside a bubble. Its probabilities are wrong: use "pivot".'
        )
    if np.mean([memory(p.psi, p.nu) == LONGEST_MEMORY for p, _ in fits]) > 0.5:
        warnings.append(
            f"A lead root is so near one that shocks more than {LONGEST_MEMORY} dates ahead "
            "matter, and the forecast leaves them out."
        )
    return Paths(
        np.vstack(net),
        np.vstack(gamma),
        np.vstack(remaining) if leads else None,
        float(np.median(sizes)) if leads else None,
        _METHODS[method] if leads else None,
        tuple(warnings),
    )


def given_paths(process: Process, f: np.ndarray, net: np.ndarray) -> Paths:
    """Paths of the net series that come from elsewhere, with the bubble that `process` sees."""
    remaining = None
    if len(process.psi):
        last = process.noncausal(f)[-1] or np.finfo(float).tiny ** 0.5
        remaining = process.noncausal_ahead(f, net) / last
    return Paths(net, np.tile(process.gamma, (len(net), 1)), remaining, None, None, ())


def next_density(process: Process, f: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The exact density of f(T+1) at `values`, for one lead."""
    # f(T+1) is u(T+1) plus a part that is known at T.
    known, sigma = process.extend(f, np.zeros((1, 1))).item(), process.sigma
    chain = OneLead(process.psi[0], process.nu)
    return chain.density((values - known) / sigma, process.noncausal(f)[-1] / sigma) / sigma
