"""Bubble warnings: is the large shock that a bubble builds towards due within h steps?"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, get_args

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from pmodels.bubbles import plots
from pmodels.bubbles.forecasting.samplers import FEWEST_EFFECTIVE, Proposal, affordable, normalise
from pmodels.bubbles.process.dynamics import Process, lead_weights, memory
from pmodels.core.data.frames import describe_date, describe_span
from pmodels.core.errors import InputError, check_choice, warn
from pmodels.core.limits import check_size
from pmodels.core.plots import Size, Target
from qml.display import Summarized, Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FlagRule = Literal["probability", "test"]
_PATHS = 20_000


@dataclass(frozen=True, repr=False, eq=False)
class BubbleWarning(Summarized):
    """For each date, the evidence that a shock of at least `size` comes within `horizon` steps.

    Attributes
    ----------
    table
        By date: `value` (the series), `probability` (of that event, given the series up to the
        date), `base_rate` (its probability given nothing), `pvalue` (of the test whose null is
        that event: a small one rules a bubble out), `size`, and `effective_draws`.
    real_time
        If False, the parameters behind each date were estimated with later data as well.
    warnings
        Every reason to doubt these probabilities.
    """

    table: pd.DataFrame
    horizon: int
    real_time: bool
    name: str
    warnings: tuple[str, ...] = ()

    @property
    def notes(self) -> tuple[str, ...]:
        """Another name for `warnings`."""
        return self.warnings

    @property
    def probability(self) -> pd.Series:
        """The probability of the bubble, by date."""
        return self.table["probability"].copy()

    @property
    def pvalue(self) -> pd.Series:
        """The p-value of the null that the bubble is coming, by date."""
        return self.table["pvalue"].copy()

    def flags(self, by: FlagRule = "probability", threshold: float | None = None) -> pd.Series:
        """Which dates are at risk.

        Parameters
        ----------
        by
            "probability" flags a date whose probability is at least `threshold`. "test" flags one
            on which a bubble cannot be ruled out: its p-value is at least `threshold`.
        threshold
            By default 0.1, or five times the odds of the base rate if that is higher. For "test",
            0.05.

        Returns
        -------
        Series
            True or False by date.
        """
        check_choice("by", by, get_args(FlagRule))
        if threshold is not None and not 0 < threshold < 1:
            raise InputError(f"threshold must lie between 0 and 1; got {threshold!r}.")
        if by == "test":
            return (self.pvalue >= (threshold or 0.05)).rename("at_risk")
        base = self.table["base_rate"]
        limit = threshold or np.maximum(5 * base / (1 + 4 * base), 0.1)
        return (self.probability >= limit).rename("at_risk")

    def episodes(
        self, by: FlagRule = "probability", threshold: float | None = None
    ) -> pd.DataFrame:
        """The runs of dates that are at risk.

        Parameters
        ----------
        by
            "probability" flags a date whose probability is at least `threshold`. "test" flags one
            on which a bubble cannot be ruled out: its p-value is at least `threshold`.
        threshold
            By default 0.1, or five times the odds of the base rate if that is higher. For "test",
            0.05.

        Returns
        -------
        DataFrame
            Each run's `start`, `end` and highest `probability`.
        """
        edges = np.flatnonzero(np.diff(np.r_[0, self.flags(by, threshold), 0]))
        starts, stops, dates = edges[::2], edges[1::2], self.table.index
        highest = [self.probability.iloc[i:j].max() for i, j in zip(starts, stops, strict=True)]
        return pd.DataFrame(
            {"start": dates[starts], "end": dates[stops - 1], "probability": highest}
        )

    def summary(self) -> Summary:
        """The episodes, and every warning.

        Returns
        -------
        Summary
            It prints as text, and has `to_latex()`, `to_markdown()` and `to_frame()`.
        """
        episodes = self.episodes()
        episodes[["start", "end"]] = episodes[["start", "end"]].map(describe_date)
        facts = {
            "Event": self._event,
            "Dates": f"{describe_span(self.table.index)}, {self._basis}",
            "Base rate": f"{self.table['base_rate'].mean():.3f}, with nothing known of the series",
        }
        remark = (
            "A bubble builds up to a large shock, and peaks when it comes. Each row is a run of "
            "dates at risk, with its highest probability."
        )
        table, remark = (episodes, remark) if len(episodes) else (None, "No episode.")
        title = f"Bubble warning for {self.name}"
        return Summary(title, facts, table, [remark], self.warnings, numbers=self.episodes())

    def plot(
        self,
        by: FlagRule = "probability",
        threshold: float | None = None,
        *,
        ax: Target = None,
        figsize: Size = None,
    ) -> Figure:
        """The series with its episodes shaded, above the probability.

        Parameters
        ----------
        by, threshold
            Which dates to shade, as in `flags`.
        ax
            Two Matplotlib axes to draw on. By default a new figure.
        figsize
            A new figure's width and height in inches.

        Returns
        -------
        Figure
            The Matplotlib figure.
        """
        title = f"Risk of {self._event}, {self._basis}"
        return plots.bubble_warning(
            self.table, self.flags(by, threshold), self.name, title, ax, figsize
        )

    @property
    def _event(self) -> str:
        ends = self.table["size"].iloc[[0, -1]]
        size = " to ".join(dict.fromkeys(f"{float(f'{x:.3g}'):,.12g}" for x in ends))
        beyond = "above" if ends.iloc[0] > 0 else "below"
        return f"a shock {beyond} {size} within {self.horizon} step(s)"

    @property
    def _basis(self) -> str:
        return "in real time" if self.real_time else "estimated with later data too"


def check_event(horizon: int, size: float | None) -> None:
    """Refuse a horizon or a size that describes no bubble."""
    check_size("horizon", horizon, "lags", 1)
    is_number = isinstance(size, int | float | np.number) and np.isfinite(size)
    if size is not None and not (is_number and size != 0):
        raise InputError(f"size must be a nonzero number in the series' units; got {size!r}.")


def warning_table(
    fits: Sequence[tuple[Process, np.ndarray]],
    series: pd.Series,
    horizon: int,
    size: float | None,
    rng: np.random.Generator,
    first: int = 0,
) -> pd.DataFrame:
    """The rows of `BubbleWarning.table` from position `first` on.

    Each of `fits` is one set of parameters with its noncausal component. They are averaged.
    """
    check_event(horizon, size)
    if size is None:
        size = float(np.median([p.sigma * stdtrit(p.nu, 0.995) for p, _ in fits]))
    process = fits[0][0]
    first = max(first, len(process.phi) + max(len(process.psi) - 1, 0))
    paths = max(_PATHS // len(fits), 2000)
    # The shocks are symmetric, so a downward bubble is an upward one in -u.
    columns = np.mean(
        [
            _assess(p, np.sign(size) * u / p.sigma, first, horizon, abs(size) / p.sigma, paths, rng)
            for p, u in fits
        ],
        axis=0,
    )
    names = ["probability", "base_rate", "pvalue", "effective_draws"]
    table = pd.DataFrame(columns, series.index[first:], names)
    table["effective_draws"] *= len(fits)
    table.insert(0, "value", series.to_numpy()[first:])
    table.insert(4, "size", size)
    return table


def finish(
    table: pd.DataFrame, horizon: int, name: str, *, real_time: bool, warnings: Sequence[str] = ()
) -> BubbleWarning:
    """Wrap a table, and warn of `warnings` and of dates where the sampler struggled."""
    warnings = [*warnings, *few_effective_draws(table)]
    warn(warnings)
    return BubbleWarning(table, horizon, real_time, name, tuple(warnings))


def few_effective_draws(table: pd.DataFrame) -> list[str]:
    """A sentence on the dates where the importance sampler struggled, if there are any."""
    poor = table.index[table["effective_draws"] < FEWEST_EFFECTIVE]
    if poor.empty:
        return []
    return [
        f"The probabilities rest on fewer than {FEWEST_EFFECTIVE} effective draws on "
        f"{len(poor)} dates, first on {describe_date(poor[0])}, and change with the seed: the "
        "model finds the series very unlikely there. See the column effective_draws."
    ]


def _assess(
    process: Process,
    u: np.ndarray,
    first: int,
    horizon: int,
    size: float,
    paths: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Probability, base rate, p-value and effective draws by date, with u and size in sigmas."""
    psi, nu, s = process.psi, process.nu, len(process.psi)
    base_rate = 1 - stdtr(nu, size) ** horizon
    rows = np.tile([base_rate, base_rate, np.nan, np.inf], (len(u) - first, 1))
    if s == 0:  # the present says nothing about future shocks, and there is nothing to test
        return rows

    length = horizon + memory(psi, nu)
    paths = affordable(paths, length)
    proposal = Proposal(psi, nu, horizon, paths, rng)
    for row, t in enumerate(range(first, len(u))):
        if np.isnan(recent := u[t - s + 1 : t + 1]).any():  # a gap
            rows[row, [0, 3]] = np.nan
            continue
        log_weights, solved = proposal.weigh(recent)
        weights, rows[row, 3] = normalise(log_weights)
        rows[row, 0] = weights @ (proposal.paths(solved, horizon) >= size).any(axis=1)

    # Under the null eps(t+j) = size, u(t) - c_j size is the sum of the other shocks. The null
    # "for some j within the horizon" is rejected only if each j is.
    c = lead_weights(psi, length + 1)
    terms = c * rng.standard_t(nu, (paths, length + 1))
    total = terms.sum(axis=1)
    counts = [
        np.searchsorted(
            np.sort(total - terms[:, j]), np.copysign(1, c[j]) * (u[first:] - c[j] * size)
        )
        for j in range(1, horizon + 1)
    ]
    rows[:, 2] = np.where(np.isnan(u[first:]), np.nan, np.max(counts, axis=0) / paths)
    return rows
