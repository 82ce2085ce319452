"""Whether a sampler's draws can be trusted, in plain words."""

from collections.abc import Container, Mapping

import numpy as np
import pandas as pd

from pmodels.core.inference.chains import DEEPEST_TREE, Chains, Columns
from pmodels.core.inference.settings import FEWEST_TO_ADAPT
from qml.display import Summarized, Summary

HIGHEST_R_HAT = 1.01
LOWEST_ESS = 400
_TERMS = (
    f"r_hat compares the chains, and should be under {HIGHEST_R_HAT}. ess_bulk and ess_tail are "
    "effective sample sizes: how many independent draws these are worth, for means and for tails."
)
_SIZES = ("ess_bulk", "ess_tail")
_LARGEST_WEIGHT_ERROR = 0.025  # that of an even chance from LOWEST_ESS draws


class Diagnosis(Summarized):
    """R-hat, effective sample sizes and divergences, with what to do about each.

    With several modes, each is judged on its own run too: R-hat is the worst of them, and a mode
    must have its weight's share of the effective draws.
    """

    def __init__(
        self,
        chains: Chains,
        fixed: Container[str] = (),
        parts: Mapping[str, "Diagnosis"] | None = None,
    ) -> None:
        """`parts` are the diagnoses of independent parts, whose draws lie side by side."""
        from qml.compat import convergence

        free = [i for i, label in enumerate(chains.labels) if label not in fixed]
        labels, draws = [chains.labels[i] for i in free], chains.draws[..., free]
        self._shape, self._statistics = draws.shape[:2], chains.statistics
        measures = convergence(draws)
        modes = {name: x[:, free] if x.ndim == 2 else x for name, x in chains.modes.items()} or {
            **{name: x[None] for name, x in measures.items()},
            **{"weight": np.ones(1), "weight_error": np.zeros(1)},
            "mean": draws.mean(axis=(0, 1))[None],
        }
        weights = np.maximum(modes["weight"], 1e-9)[:, None]
        within = {name: (modes[name] / weights).min(axis=0) for name in _SIZES}
        within["r_hat"] = modes["r_hat"].max(axis=0)
        self._modes = _by_mode(modes, labels)
        if parts:
            within = {x: np.concatenate([part.table[x] for part in parts.values()]) for x in within}
            self._modes = pd.concat({name: x.modes for name, x in parts.items()}, names=["part"])
        worst = {name: np.minimum(measures[name], within[name]) for name in _SIZES}
        r_hat = np.maximum(measures["r_hat"], within["r_hat"])
        self._table = pd.DataFrame({"r_hat": r_hat, **worst}, labels)

    @property
    def table(self) -> pd.DataFrame:
        """`r_hat`, `ess_bulk` and `ess_tail` for each parameter that was sampled."""
        return self._table.copy()

    @property
    def modes(self) -> pd.DataFrame:
        """A row for each mode: `weight`, `weight_error`, its worst `r_hat` and `ess`, its means."""
        return self._modes.copy()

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
        if r_hat.max() >= HIGHEST_R_HAT:
            found.append(
                f"The chains disagree: R-hat is {r_hat.max():.3f} for {r_hat.idxmax()}, and should "
                f"be under {HIGHEST_R_HAT}. Ask for ess={LOWEST_ESS}, so that sampling goes on. "
                "If you did, it has reached its limit, which grows with draws."
            )
        ess = table[["ess_bulk", "ess_tail"]].min(axis=1).fillna(0)
        if ess.min() < LOWEST_ESS:
            found.append(
                f"The {total} draws of {ess.idxmin()} are worth only {ess.min():.0f} independent "
                f"ones, and reliable intervals need {LOWEST_ESS}. Take more draws, or "
                f"ask for ess={LOWEST_ESS}."
            )
        if self.divergences:
            remedy = (
                f"Take {FEWEST_TO_ADAPT} draws or more in all, so that the sampler adapts."
                if total < FEWEST_TO_ADAPT
                else "Raise target_accept, or give tighter priors."
            )
            found.append(
                f"{self.divergences} of {total} transitions diverged, so part of the posterior may "
                f"be missed. {remedy}"
            )
        if (error := self._modes.iloc[:, 1].max()) > _LARGEST_WEIGHT_ERROR:
            found.append(
                f"The weights of the modes are known only to within {error:.1%}. Take more draws."
            )
        if (deep := (self._statistics["tree_depth"] >= DEEPEST_TREE).mean()) > 0.05:
            found.append(
                f"{deep:.0%} of the trajectories were cut at the greatest length, which is slow "
                "and suggests that some parameters are barely identified."
            )
        return tuple(found)

    def summary(self) -> Summary:
        """The worst of each measure, the table, and a verdict.

        Returns
        -------
        Summary
        """
        facts = {
            "Draws": f"{self._shape[0]} chain(s) of {self._shape[1]}",
            "Highest R-hat": f"{self._table['r_hat'].max():.3f}",
            "Fewest effective draws": f"{self._table[list(_SIZES)].min(axis=None):.0f}",
            "Divergences": self.divergences,
        }
        if (weights := self._modes.iloc[:, 0]).min() < 1:
            facts["Weights of the modes"] = ", ".join(f"{x:.1%}" for x in weights[weights < 1])
        fine = "The chains agree, the draws are numerous enough, and no transition diverged."
        remarks = [_TERMS, *[fine] * self.ok]
        return Summary("Sampling diagnostics", facts, self._table, remarks, self.warnings)


def _by_mode(modes: Columns, labels: list[str]) -> pd.DataFrame:
    columns = {name: modes[name] for name in ("weight", "weight_error")}
    columns["r_hat"] = modes["r_hat"].max(axis=1)
    columns["ess"] = np.minimum(*(modes[name] for name in _SIZES)).min(axis=1)
    means = pd.DataFrame(modes["mean"], columns=labels)
    return pd.concat([pd.DataFrame(columns), means], axis=1).rename_axis("mode")
