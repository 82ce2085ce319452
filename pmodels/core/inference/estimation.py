"""QML for a model of the collection: its graph, with no priors and with some parameters held."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pmodels.core.errors import InputError
from pmodels.core.spec.parameters import Values
from pmodels.core.spec.table import ParameterTable
from qml.covariance import COV_TYPES
from qml.estimation import estimate
from qml.inference import Estimate

if TYPE_CHECKING:
    from pmodels.core.model import Model
    from pmodels.core.spec.graph import Graph


def maximize_likelihood(
    model: "Model",
    *,
    held: Mapping[str, float] | None = None,
    start: Mapping[str, Any] | None = None,
    backend: str = "auto",
    **options: Any,
) -> Estimate:
    """Maximise over all that is not fixed, resting or `held`. `options` are those of `qml()`."""
    table = likelihood_table(model, held)
    starts = with_users_start(model._starts(), table, start)
    labels = [x for block in table.blocks if block.rest is None for x in block.labels]
    if not table.free:
        return _at_fixed_values(model, table, labels)

    graph = model._graph(table, backend)
    objective, points = graph.objective("likelihood"), locate_starts(graph, starts)
    if start is not None and objective.value(points[0]) == -np.inf:
        raise InputError("The start is on or beyond the edge of the parameter space.")
    shown = np.flatnonzero(np.isin(table.labels, labels))
    fixed = [label for label in labels if label in table.fixed]
    return estimate(
        objective, points, lambda x: graph.natural(x)[shown], labels, fixed=fixed, **options
    )


def with_users_start(
    starts: list[Values], table: ParameterTable, start: Mapping[str, Any] | None
) -> list[Values]:
    """`starts`, after the user's if there is one. The first of them fills in what it leaves out."""
    if start is None:
        return starts
    labelled = dict(zip(table.labels, table.flatten(starts[0]), strict=True))
    return [table.values(labelled | table.by_label(start, "start")), *starts]


def likelihood_table(model: "Model", held: Mapping[str, float] | None = None) -> ParameterTable:
    """The table that QML works on. It has none of the user's priors, which may narrow a range."""
    blocks = model._table.blocks
    resting = {x: block.rest for block in blocks if block.rest is not None for x in block.labels}
    return ParameterTable(blocks, fixed={**(held or {}), **model._table.fixed, **resting})


def locate_starts(graph: "Graph", starts: Sequence[Values]) -> list[np.ndarray]:
    """Each start as x. One that fixed values make invalid is moved until it is valid."""
    points = [graph.locate(values) for values in starts]
    table = graph.table
    for block in table.blocks:
        if block.needs_wall(table.variables[block.name]):
            free = graph.coordinates(block.name)
            points = [_inside_wall(graph, block, free, x) for x in points]
    return points


def with_first_stage(
    second: Estimate, labels: Sequence[str], covariance: np.ndarray, notes: Sequence[str] = ()
) -> Estimate:
    """Give held parameters the covariance of the earlier stage that estimated them."""
    where = second.params.index.get_indexer(labels)
    covariances = {kind: matrix.copy() for kind, matrix in second.covariances.items()}
    for matrix in covariances.values():
        matrix[np.ix_(where, where)] = covariance
    status = second.status.mask(second.status.index.isin(labels), "first stage")
    return replace(second, covariances=covariances, status=status, notes=(*notes, *second.notes))


def _inside_wall(graph: "Graph", block: Any, free: np.ndarray, x: np.ndarray) -> np.ndarray:
    rng, where = np.random.default_rng(0), graph.table.slices[block.name]
    # First along the start's own ray, and then at random about it, ever wider.
    factors = [1.0, 0.9, 0.5, 0.0, 2.0, 10.0]
    moves = [(factor, 0.0) for factor in factors] + [(1.0, i / 200) for i in range(1, 600)]
    for factor, noise in moves:
        moved = np.where(free, factor * x + noise * rng.standard_normal(len(x)), x)
        if not block.violation(graph.natural(moved)[where]):
            return moved
    raise InputError(
        f"No valid {block.name} was found that has the fixed values: "
        f"{block.violation(graph.natural(x)[where])}."
    )


def _at_fixed_values(model: "Model", table: ParameterTable, labels: list[str]) -> Estimate:
    params = pd.Series(table.fixed, name="estimate")[labels]
    (terms,) = model._evaluate("terms", table.values({}))
    if not np.isfinite(terms).all():
        raise InputError("The log-likelihood is not finite at the fixed values.")
    return Estimate(
        params=params,
        covariances={kind: np.zeros((len(labels), len(labels))) for kind in COV_TYPES},
        cov_type="sandwich",
        status=pd.Series("fixed", labels, name="status"),
        loglik=float(terms.sum()),
        nobs=len(terms),
        n_params=0,
        effective_params=0.0,
        converged=True,
        notes=(),
        optima=pd.DataFrame([[terms.sum(), *params]], columns=["objective", *labels]),
    )
