"""Forecasts of MAR and MARST: paths of the noncausal component, and the series that follows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from pmodels.bubbles import plots
from pmodels.bubbles.forecasting.exact import OneLead
from pmodels.bubbles.forecasting.samplers import FEWEST_EFFECTIVE, sample_future
from pmodels.bubbles.process.dynamics import LONGEST_MEMORY, Process, memory
from pmodels.core.errors import InputError, check_choice, check_count
from pmodels.core.results.forecast import Forecast
from qml.display import Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_SETS = 200
"""Posterior draws behind a forecast. Each needs an importance sampler of its own."""

ForecastMethod = Literal["pivot", "exact", "lls"]
_METHODS: dict[ForecastMethod, str] = {
    "pivot": "pivot sampler",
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
    """

    net: np.ndarray
    gamma: np.ndarray
    remaining: np.ndarray | None
    size: float | None
    sampler: str | None
    warnings: tuple[str, ...]


class BubbleForecast(Forecast):
    """A predictive distribution that may have two peaks: the bubble goes on, or it bursts."""

    def __init__(
        self, values: np.ndarray, index: pd.Index, history: pd.Series, paths: Paths, basis: str
    ) -> None:
        super().__init__(values, index, history, ", ".join(filter(None, [basis, paths.sampler])))
        self._remaining, self._size, self.warnings = paths.remaining, paths.size, paths.warnings

    def crash_probability(self, fraction: float = 0.5, *, drop: float | None = None) -> pd.Series:
        """By date, the probability that a crash has happened on or before it.

        A crash is the noncausal component losing `fraction` of its present size. That means
        little unless it is now several sigma from zero: `summary()` says how far it is. If `drop`
        is given, a crash is the series standing that much below its last value.
        """
        if drop is not None:
            if not (np.isfinite(drop) and drop > 0):
                raise InputError(f"drop must be positive, in the series' units; got {drop!r}.")
            crashed = self._paths <= self._history.iloc[-1] - drop
        elif self._remaining is None:
            raise InputError("A model with no leads has no bubble to burst. Pass drop= for a fall.")
        elif not 0 < fraction <= 1:
            raise InputError(f"fraction must lie between 0 and 1, such as 0.5; got {fraction!r}.")
        else:
            crashed = self._remaining <= 1 - fraction
        by_then = np.logical_or.accumulate(crashed, axis=1)
        return pd.Series(by_then.mean(axis=0), self._index, name="crash_probability")

    def plot_density(self, step: int = 1) -> Figure:
        """The predictive density `step` dates ahead, whose two peaks a fan chart would hide."""
        if check_count("step", step, 1) > len(self._index):
            raise InputError(f"step is {step}, but the forecast has {len(self._index)} steps.")
        burst = None if self._remaining is None else (self._remaining[:, :step] <= 0.5).any(axis=1)
        return plots.density(self._paths[:, step - 1], burst, self._history, self._index[step - 1])

    def summary(self) -> Summary:
        """The median, the 95% interval and the crash probability at each date."""
        summary = super().summary()
        assert summary.table is not None
        # Between two peaks, or with nu below one, the mean says little.
        summary.table.insert(1, "median", self.quantile(0.5))
        if self._size is None:
            return replace(summary, warnings=self.warnings)
        summary.table["crash"] = self.crash_probability()
        facts = {**summary.facts, "Noncausal component": f"{self._size:.1f} sigma at the last date"}
        remark = "crash is the probability that the noncausal component has halved by that date."
        remark += " It is negative now, so a crash would be a rise." * (self._size < 0)
        return replace(summary, facts=facts, remarks=[remark], warnings=self.warnings)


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


def next_density(process: Process, f: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The exact density of f(T+1) at `values`, for one lead."""
    # f(T+1) is u(T+1) plus a part that is known at T.
    known, sigma = process.extend(f, np.zeros((1, 1))).item(), process.sigma
    chain = OneLead(process.psi[0], process.nu)
    return chain.density((values - known) / sigma, process.noncausal(f)[-1] / sigma) / sigma
