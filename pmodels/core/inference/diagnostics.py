"""Whether a sampler's draws can be trusted, in plain words."""

from collections.abc import Container

import numpy as np
import pandas as pd

from pmodels.core.inference.sampling import Chains
from qml.display import Summarized, Summary

_HIGHEST_R_HAT = 1.01
_LOWEST_ESS = 400
_DEEPEST_TREE = 10


class Diagnosis(Summarized):
    """R-hat, effective sample sizes and divergences, with what to do about each."""

    def __init__(self, chains: Chains, fixed: Container[str] = ()) -> None:
        from qml.compat import convergence

        free = [i for i, label in enumerate(chains.labels) if label not in fixed]
        self._shape, self._statistics = chains.draws.shape[:2], chains.statistics
        measures = convergence(chains.draws[..., free])
        self._table = pd.DataFrame(measures, [chains.labels[i] for i in free])

    @property
    def table(self) -> pd.DataFrame:
        """`r_hat`, `ess_bulk` and `ess_tail` for each parameter that was sampled."""
        return self._table.copy()

    @property
    def divergences(self) -> int:
        """The number of divergent transitions after tuning."""
        return int(self._statistics["diverging"].sum())

    @property
    def ok(self) -> bool:
        """Whether there are no `warnings`."""
        return not self.warnings

    @property
    def problems(self) -> list[str]:
        """Another name for `warnings`, as a list."""
        return list(self.warnings)

    @property
    def warnings(self) -> tuple[str, ...]:
        """A sentence for each thing that is wrong."""
        table, total, found = self._table, int(np.prod(self._shape)), []
        r_hat = table["r_hat"].fillna(np.inf)
        if r_hat.max() >= _HIGHEST_R_HAT:
            found.append(
                f"The chains disagree: R-hat is {r_hat.max():.3f} for {r_hat.idxmax()}, and should "
                f"be under {_HIGHEST_R_HAT}. Draw and tune longer, and look for a second mode."
            )
        ess = table[["ess_bulk", "ess_tail"]].min(axis=1).fillna(0)
        if ess.min() < _LOWEST_ESS:
            found.append(
                f"The {total} draws of {ess.idxmin()} are worth only {ess.min():.0f} independent "
                f"ones, and reliable intervals need {_LOWEST_ESS}. Take more draws."
            )
        if self.divergences:
            found.append(
                f"{self.divergences} of {total} transitions diverged, so part of the posterior may "
                "be missed. Raise target_accept, or give tighter priors."
            )
        if (deep := (self._statistics["tree_depth"] >= _DEEPEST_TREE).mean()) > 0.05:
            found.append(
                f"{deep:.0%} of the trajectories were cut at the greatest length, which is slow "
                "and suggests that some parameters are barely identified."
            )
        return tuple(found)

    def summary(self) -> Summary:
        """The worst of each measure, the table, and a verdict."""
        facts = {
            "Draws": f"{self._shape[0]} chain(s) of {self._shape[1]}",
            "Highest R-hat": f"{self._table['r_hat'].max():.3f}",
            "Lowest bulk ESS": f"{self._table['ess_bulk'].min():.0f}",
            "Divergences": self.divergences,
        }
        fine = "The chains agree, the draws are numerous enough, and no transition diverged."
        remarks = [fine] if self.ok else []
        return Summary("Sampling diagnostics", facts, rounded(self._table), remarks, self.warnings)


def rounded(table: pd.DataFrame) -> pd.DataFrame:
    """Diagnostics as text, with no more digits than they deserve."""
    formats = {"r_hat": "{:.3f}", "ess_bulk": "{:.0f}", "ess_tail": "{:.0f}"}
    return table.apply(lambda column: column.map(formats[column.name].format))
