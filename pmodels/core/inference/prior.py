"""The prior on numbers: draws from it, and its log density."""

import numpy as np

from pmodels.core.errors import InputError
from pmodels.core.spec.parameters import Values
from pmodels.core.spec.problem import Problem

_MOST_ROUNDS = 200


def prior_draws(problem: Problem, draws: int, rng: np.random.Generator) -> np.ndarray:
    """A row for each draw and a column for each label. Invalid sets are rejected."""
    from qml.compat import pymc as pm
    from qml.settings import no_compiler

    table, model = problem.table, problem.pymc_model()
    variables = [model[block.name] for block in table.blocks if block.labels]
    kept: list[np.ndarray] = []
    for _ in range(_MOST_ROUNDS):
        with no_compiler():
            rows = np.column_stack(pm.draw(variables, max(draws, 50), random_seed=rng))
        kept += [row for row in rows if not table.violation(table.unflatten(row))]
        if len(kept) >= draws:
            return np.array(kept[:draws])
    raise InputError(
        "The priors put almost no mass on valid parameters: "
        f"{table.violation(table.unflatten(rows[0]))}."
    )


def log_prior(problem: Problem, free: Values) -> Values:
    """The log density of each element of each free variable, on its own scale.

    The values may have leading axes. A constraint that ties several elements, such as
    stationarity, would add one constant to the sum, which is left out.
    """
    from qml.compat import pymc as pm
    from qml.compiler import GraphFunction
    from qml.settings import no_compiler

    model = problem.pymc_model()
    with no_compiler():
        terms = [pm.logp(model[name], values) for name, values in free.items()]
    return dict(zip(free, GraphFunction([], terms, "numpy").bind()(), strict=True))
