"""What a fit of MAR or MARST says in words: its warnings, and the meaning of its parameters."""

from collections.abc import Iterable, Sequence

import numpy as np

from pmodels.bubbles.estimation.direction import STRONG, WEAK_TAILS, Direction, tail_ratio
from pmodels.bubbles.estimation.objectives import NU_MIN
from pmodels.bubbles.process.dynamics import Process, inverse_roots
from pmodels.bubbles.process.sample import Sample

_MEANINGS = {
    "phi": "the lags, by which a shock fades",
    "psi": "the leads, by which a bubble builds up to a future shock",
    "sigma": "the shocks' scale",
    "nu": "their Student-t degrees of freedom (low is heavy-tailed)",
    "const": "the level, or the trend's first value",
    "beta": "the share of a shock that stays in the trend",
    "delta": "the trend's drift",
    "gamma": "the regressors' coefficients",
}


def glossary(labels: Iterable[str]) -> str:
    """What the parameters with these labels mean."""
    names = {label.partition("[")[0] for label in labels}
    return "; ".join(f"{name}: {words}" for name, words in _MEANINGS.items() if name in names) + "."


def fit_warnings(sample: Sample, processes: Sequence[Process], nu: float, trend: bool) -> list[str]:
    """Of ties, light tails and roots near one. `processes` are the estimate, or some draws."""
    order, warnings = len(processes[0].phi) + len(processes[0].psi), []
    y, scored = sample.y, sample.scored(order)
    # With a share q of zero shocks, the likelihood grows without bound if nu < q / (1 - q).
    if (ties := np.mean(np.diff(y)[scored[1:]] == 0)) > NU_MIN / (1 + NU_MIN):
        warnings.append(
            f"{ties:.0%} of the series' changes are zero, which Student-t shocks cannot "
            "describe: the likelihood grows without bound as sigma shrinks. Use coarser dates."
        )
    if not order:
        return warnings
    ratio = np.median([tail_ratio(p, p.shocks(sample, scored)) for p in processes])
    if ratio < WEAK_TAILS:
        warnings.append(
            f"The shocks are too near Gaussian to tell the direction of time (nu = {nu:.3g}; the "
            f"likelihood ratio against Gaussian shocks is {max(ratio, 0):.1f}). Lags and leads may "
            "be swapped, and any bubble spurious."
        )
    root = np.median([largest_root(process) for process in processes])
    if root > root_limit(len(y), trend):
        remedy = (
            "The cycle cannot be told from the trend."
            if trend
            else "If the series is not stationary, use MARST."
        )
        warnings.append(f"A root is {root:.3f}, too near one for {len(y)} dates. {remedy}")
    return warnings


def direction_warnings(direction: Direction) -> list[str]:
    """Say so if the leads do not clearly beat their causal rivals."""
    if direction.margin > STRONG:
        return []
    return [
        "A causal model does as well or better, with past shocks alone, so the leads are no "
        f"evidence of a bubble. {direction.verdict} "
        f"{'Logs suit the series: try np.log(y). ' * (direction.suits == 'logs')}"
        "See direction(), and forecast with pool=True."
    ]


def largest_root(process: Process) -> float:
    """The persistence of the lags or the leads, whichever is higher."""
    return np.abs(np.r_[inverse_roots(process.phi), inverse_roots(process.psi)]).max(initial=0.0)


def root_limit(dates: int, trend: bool) -> float:
    """The largest root that so many dates can tell from one."""
    return 1 - (5 if trend else 10) / dates
