"""The evidence that a series looks forward: a model with leads against the best causal ones."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from pmodels.bubbles.estimation.causal import rivals
from pmodels.bubbles.estimation.search import NO_TREND, find_optima
from pmodels.bubbles.process.dynamics import Process, log_density
from pmodels.bubbles.process.sample import Sample
from qml.display import Summarized, Summary

STRONG = 6.0
"""The margin in BIC that leads need. Kass and Raftery (1995) call it strong."""
WEAK_TAILS = 10.0
"""The likelihood ratio of Student-t to Gaussian shocks, below which time has no direction."""
_VERY_STRONG = 10.0
TERMS = (
    "BIC is the Bayesian information criterion, and lower is better. nu is the degrees of freedom "
    "of the Student-t shocks."
)

Units = Literal["logs", "levels", "either"]
Row = tuple[float, int, float]  # a model's log-likelihood, number of parameters and nu


@dataclass(frozen=True, repr=False, eq=False)
class Direction(Summarized):
    """A model with leads beside causal rivals, which look only back and have no bubble.

    All explain the same dates, and are ranked by the Bayesian information criterion (BIC).

    Attributes
    ----------
    model, rival
        The names of the model with leads and of the best causal one.
    margin
        The rival's BIC less the model's. It is positive where the leads do better.
    tail_ratio
        The model's likelihood ratio of Student-t to Gaussian shocks.
    suits
        "logs" or "levels" if the best model of that kind wins by over 10 in BIC, and otherwise
        "either". "levels" is the series as it was given, and the answer if it is not positive.
    table
        By model: the log-likelihood, with the Jacobian of any logs, the parameters, BIC and nu.
    """

    model: str
    rival: str
    margin: float
    tail_ratio: float
    suits: Units
    table: pd.DataFrame

    @property
    def is_noncausal(self) -> bool:
        """Whether the leads win by over 6 in BIC, with shocks that are clearly not Gaussian."""
        return self.margin > STRONG and self.tail_ratio >= WEAK_TAILS

    @property
    def strength(self) -> Literal["none", "weak", "strong", "very strong"]:
        """That of the evidence for leads. Only the last two are beyond chance."""
        if self.is_noncausal:
            return "very strong" if self.margin > _VERY_STRONG else "strong"
        return "weak" if self.margin > 0 and self.tail_ratio >= WEAK_TAILS else "none"

    @property
    def verdict(self) -> str:
        """The comparison in a sentence."""
        if self.margin <= 0:
            return f"The causal {self.rival} beats {self.model} by {-self.margin:.1f} in BIC."
        words = f"{self.model} beats the causal {self.rival} by"
        if self.tail_ratio < WEAK_TAILS:
            return f"{words} {self.margin:.1f} in BIC, but its shocks are too near Gaussian."
        return f"{words}{' only' * (not self.is_noncausal)} {self.margin:.1f} in BIC."

    def summary(self) -> Summary:
        """The verdict, and every model behind it.

        Returns
        -------
        Summary
            It prints as text, and has `to_latex()`, `to_markdown()` and `to_frame()`.
        """
        facts = {"Evidence for leads": self.strength, "Logs or levels": self.suits}
        reading = (
            "A causal model depends on past shocks alone, and has no bubble. Leads must win by "
            f"over {STRONG:g}. Under GARCH or scale by level, the shocks' scale follows past "
            f"shocks or the last value. {TERMS}"
        )
        return Summary("The direction of time", facts, self.table, [self.verdict, reading])


def weigh_direction(
    sample: Sample,
    scored: np.ndarray,
    process: Process,
    size: int,
    *,
    trend: bool,
    first: int = 0,
    causal: Mapping[str, Row] | None = None,
) -> Direction:
    """`process` has leads and `size` free parameters. Its filter starts at row `first`.

    `causal` are further rivals, by name.
    """
    order, name = (len(process.phi), len(process.psi)), "MARST" if trend else "MAR"
    shocks = process.shocks(sample[first:], scored[first:])
    loglik = log_density(shocks, process.nu, process.sigma).sum()
    fits = rivals(sample, scored, trend=trend)
    others = {str(fit.form): (fit.loglik, fit.size, fit.nu) for fit in fits} | dict(causal or {})
    model = f"{name}{order}"
    rows = {model: (loglik, size, process.nu)} | others

    logs = [str(fit.form) for fit in fits if fit.form.logs]
    if logs:
        logged, held = replace(sample, y=np.log(sample.y)), {} if trend else NO_TREND
        found = find_optima(logged[first:], *order, scored=scored[first:], fixed=held)[0]
        count = sum(order) + 3 + 2 * trend + sample.exog.shape[1]
        logs.append(f"{model} of the logs")
        rows[logs[-1]] = found.loglik - logged.y[scored].sum(), count, found.process.nu
    table = pd.DataFrame(list(rows.values()), list(rows), ["loglik", "parameters", "nu"])
    table.insert(2, "bic", -2 * table["loglik"] + table["parameters"] * np.log(len(shocks)))

    bic = table["bic"]
    suits: Units = "levels"
    if logs:
        # A scale that follows the level is the levels' imitation of logs.
        imitations = [str(fit.form) for fit in fits if fit.form.follows_level]
        gain = bic.drop([*logs, *imitations]).min() - bic[logs].min()
        suits = "either" if abs(gain) <= _VERY_STRONG else "logs" if gain > 0 else "levels"
    rival = bic[list(others)].idxmin()
    margin, ratio = float(bic[rival] - bic[model]), tail_ratio(process, shocks)
    return Direction(model, rival, margin, ratio, suits, table.sort_values("bic"))


def tail_ratio(process: Process, shocks: np.ndarray) -> float:
    """The likelihood ratio of the process's Student-t law to a Gaussian one."""
    gaussian = -len(shocks) / 2 * (np.log(2 * np.pi * shocks.var() + 1e-300) + 1)
    return float(2 * (log_density(shocks, process.nu, process.sigma).sum() - gaussian))
