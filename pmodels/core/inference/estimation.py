"""QML for a model of the collection: its graph, with no priors and with some parameters held."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, TypedDict

import numpy as np
import pandas as pd

from pmodels.core.errors import InputError, check_count
from pmodels.core.spec.parameters import Parameter, Values
from pmodels.core.spec.problem import Problem
from qml.covariance import COV_TYPES
from qml.estimation import estimate
from qml.inference import Estimate
from qml.types import Backend, ByLabel, CovType

if TYPE_CHECKING:
    from pmodels.core.spec.graph import Graph


@dataclass(frozen=True)
class QMLSettings:
    """The options that every `qml()` takes."""

    start: ByLabel | None = None
    cov_type: CovType = "sandwich"
    hac_lags: int | None = None
    maxiter: int = 1000


class QMLOptions(TypedDict, total=False):
    """The same as keywords, for a model that passes them on to its parts."""

    start: ByLabel | None
    cov_type: CovType
    hac_lags: int | None
    maxiter: int


def maximize_likelihood(
    problem: Problem,
    settings: QMLSettings,
    *,
    held: Mapping[str, float] | None = None,
    backend: Backend = "auto",
    refine: Callable[[Graph, list[np.ndarray], int], list[np.ndarray]] | None = None,
) -> Estimate:
    """Maximise over all that is not fixed, `held`, or a parameter of the posterior alone.

    `refine` maps the graph, the starts as x and `maxiter` to better starts.
    """
    problem = problem.for_qml(held)
    table, labels = problem.table, problem.table.qml_labels
    if not table.free:
        table.by_label({} if settings.start is None else settings.start, "start")
        return _at_fixed_values(problem)

    graph = problem.graph(backend)
    shown = np.flatnonzero(np.isin(table.labels, labels))
    starts = qml_starts(graph, problem.starts(), settings.start)
    return estimate(
        graph.objective("likelihood"),
        refine(graph, starts, check_count("maxiter", settings.maxiter, 1)) if refine else starts,
        lambda x: graph.constrain(x)[shown],
        labels,
        fixed=[label for label in labels if label in table.fixed],
        cov_type=settings.cov_type,
        hac_lags=settings.hac_lags,
        maxiter=settings.maxiter,
    )


def qml_starts(graph: Graph, starts: list[Values], start: ByLabel | None) -> list[np.ndarray]:
    """`starts` as x, after the user's if there is one. The first fills in what that leaves out."""
    if start is None:
        return unconstrained_starts(graph, starts)
    table = graph.table
    labelled = dict(zip(table.labels, table.flatten(starts[0]), strict=True))
    own = table.values(labelled | table.by_label(start, "start"))
    points = unconstrained_starts(graph, [own, *starts])
    if graph.objective("likelihood").value(points[0]) == -np.inf:
        raise InputError("The start is on or beyond the edge of the parameter space.")
    return points


def unconstrained_starts(graph: Graph, starts: Sequence[Values]) -> list[np.ndarray]:
    """Each start as x. One that fixed values make invalid is moved until it is valid."""
    points = [graph.unconstrain(values) for values in starts]
    table = graph.table
    for block in table.blocks:
        if block.needs_constraint(table.variables[block.name]):
            free = graph.coordinates(block.name)
            points = [_made_valid(graph, block, free, x) for x in points]
    return points


def with_first_stage(second: Estimate, labels: Sequence[str], covariance: np.ndarray) -> Estimate:
    """Give held parameters the covariance of the earlier stage that estimated them."""
    where = second.params.index.get_indexer(labels)
    covariances = {kind: matrix.copy() for kind, matrix in second.covariances.items()}
    for matrix in covariances.values():
        matrix[np.ix_(where, where)] = covariance
    status = second.status.mask(second.status.index.isin(labels), "first stage")
    return replace(second, covariances=covariances, status=status)


def _made_valid(graph: Graph, block: Parameter, free: np.ndarray, x: np.ndarray) -> np.ndarray:
    rng, where = np.random.default_rng(0), graph.table.slices[block.name]
    # First along the start's own ray, and then at random about it, ever wider.
    factors = [1.0, 0.9, 0.5, 0.0, 2.0, 10.0]
    moves = [(factor, 0.0) for factor in factors] + [(1.0, i / 200) for i in range(1, 600)]
    for factor, noise in moves:
        moved = np.where(free, factor * x + noise * rng.standard_normal(len(x)), x)
        if not block.violation(graph.constrain(moved)[where]):
            return moved
    raise InputError(
        f"No valid {block.name} was found that has the fixed values: "
        f"{block.violation(graph.constrain(x)[where])}."
    )


def _at_fixed_values(problem: Problem) -> Estimate:
    table, labels = problem.table, problem.table.qml_labels
    params = pd.Series(table.fixed, name="estimate")[labels]
    terms = problem.terms(table.values({}))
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
        warnings=(),
        optima=pd.DataFrame([[terms.sum(), *params]], columns=["objective", *labels]),
    )
