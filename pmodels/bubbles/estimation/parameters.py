"""The parameters of MAR and MARST: their ranges, default priors and starting values."""

from collections.abc import Sequence

import numpy as np

from pmodels.bubbles.estimation.objectives import NU_MAX, NU_MIN
from pmodels.bubbles.estimation.search import Optimum, typical_step
from pmodels.bubbles.process.sample import Sample
from pmodels.core.spec.constraints import Stationary
from pmodels.core.spec.parameters import Parameter, Values
from pmodels.core.spec.priors import Prior

_MOST_STARTS = 5


def mixed_blocks(
    sample: Sample, orders: tuple[int, int], has_trend: bool, names: list[str]
) -> list[Parameter]:
    """With priors scaled to the data. `names` are those of the regressors."""
    y, x = sample.y, sample.exog
    step, slopes = typical_step(y), 3 * y.std() / x.std(axis=0)
    level = y[0] if has_trend else np.median(y)
    reach = 3 * y.std() + slopes @ np.abs(x.mean(axis=0))
    blocks: list[Parameter] = [
        Stationary(name, Prior("Normal", sigma=1), range(1, order + 1), orders=[order])
        for name, order in zip(("phi", "psi"), orders, strict=True)
    ]
    blocks += [
        Parameter("sigma", Prior("LogNormal", mu=np.log(step), sigma=2), lower=0.0),
        Parameter("nu", Prior("LogNormal", mu=np.log(4), sigma=1), lower=NU_MIN, upper=NU_MAX),
        Parameter("const", Prior("Normal", mu=level, sigma=reach)),
    ]
    if has_trend:
        blocks.append(Parameter("beta", Prior("HalfNormal", sigma=1), lower=0.0))
        blocks.append(Parameter("delta", Prior("Normal", sigma=2 * step)))
    if names:
        blocks.append(Parameter("gamma", Prior("Normal", sigma=slopes), names))
    return blocks


def starting_values(optima: Sequence[Optimum], blocks: Sequence[Parameter]) -> list[Values]:
    """The best few of the search's optima, and regular ones if there are any."""
    regular = [optimum for optimum in optima if optimum.converged] or optima
    starts = []
    for optimum in regular[:_MOST_STARTS]:
        # The graph's coordinates put the ends of each range at infinity.
        process = optimum.process
        inside = {"beta": max(process.beta, 1e-9), "nu": np.clip(process.nu, 0.501, 99.99)}
        numbers = vars(process) | inside
        starts.append({block.name: np.array(numbers[block.name]) for block in blocks})
    return starts
