"""The law of one date's observation: its density, its distribution function and its draws."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.basic import Apply
from pytensor.graph.traversal import toposort
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.random.type import RandomType
from scipy.special import ndtri

from pmodels.core.errors import InputError
from pmodels.driven.formula import Formula, shape_of
from qml.compat import pymc as pm
from qml.native.graphs import inner_graph, replaced, transformed
from qml.settings import no_compiler
from qml.types import Tensor

_RIVALS = 99  # draws among which an observation is ranked, if its law has no distribution function
_SMALLEST = 1e-15  # the tail probability that rounding leaves


class Rows(NamedTuple):
    """What a law depends on, with a row for each date or each path."""

    state: np.ndarray
    x: np.ndarray
    theta: np.ndarray


class _Stage(NamedTuple):
    """One of the elementary draws that a law is made of. `parameters` may read the earlier ones."""

    node: Apply
    parameters: Formula
    shape: tuple[int, ...]


class Law:
    """`variable` is a PyMC distribution in terms of `inputs`, which are as in `Rows`."""

    def __init__(self, variable: Tensor, inputs: Sequence[Tensor], y: Tensor) -> None:
        self._variable, self._inputs, self._y = variable, list(inputs), y
        self.is_discrete = not variable.dtype.startswith("float")
        terms = pm.logp(variable, y.astype(variable.dtype) if self.is_discrete else y)
        self.density = Formula([*inputs, y], [terms.sum()])

    def draw(self, rows: Rows, rng: np.random.Generator) -> np.ndarray:
        """An observation for each row, or NaN where its parameters are invalid."""
        if self._recipe is None:
            return self._draw_one_by_one(rows, rng)
        (stages, last), arrays = self._recipe, list(rows)
        for stage in stages:
            arrays.append(_sample(stage, stage.parameters.by_row(*arrays), rng))
        return arrays[-1] if last is None else last.by_row(*arrays)[0]

    def residuals(self, rows: Rows, y: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Normal quantiles of F(y), by series. A count takes a random place within its step."""
        if self._cumulative is not None:
            below, up_to = np.exp(self._cumulative.by_row(*rows, y))
        else:
            below, up_to = np.zeros(y.shape), np.ones(y.shape)
            for rival in (self.draw(rows, rng) for _ in range(_RIVALS)):
                below, up_to = below + (rival < y), up_to + (rival <= y)
            below, up_to = below / (_RIVALS + 1), up_to / (_RIVALS + 1)
        place = below + rng.random(y.shape) * (up_to - below)
        return ndtri(place.clip(_SMALLEST, 1 - _SMALLEST))

    @cached_property
    @no_compiler()
    def _cumulative(self) -> Formula | None:
        """The log probabilities of less than y, and of y or less."""
        variable, y = _marginals(self._variable), self._y
        with suppress(NotImplementedError):
            ends = [x.astype(variable.dtype) for x in (y - int(self.is_discrete), y)]
            logs = [pm.logcdf(variable, end) for end in ends]
            if logs[0].ndim == y.ndim:
                return Formula([*self._inputs, y], logs)
        return None

    @cached_property
    @no_compiler()
    def _recipe(self) -> tuple[list[_Stage], Formula | None] | None:
        """The draws in turn, and what makes the observation of them, unless the last one is it."""
        (variable,) = transformed([self._variable], _inlined)
        inputs, stages = list(self._inputs), []
        drawn: dict[Tensor, Tensor] = {}
        for node in toposort([variable]):
            if not any(isinstance(x.type, RandomType) for x in node.outputs):
                continue
            shape = shape_of(node.outputs[-1]) if isinstance(node.op, RandomVariable) else None
            if shape is None:
                return None
            parameters = Formula(inputs, replaced(node.op.dist_params(node), drawn))
            stages.append(_Stage(node, parameters, shape))
            inputs.append(pt.tensor(dtype="float64", shape=shape))
            drawn[node.outputs[-1]] = inputs[-1].astype(node.outputs[-1].dtype)
        is_last = variable is stages[-1].node.outputs[-1]
        return stages, None if is_last else Formula(inputs, replaced([variable], drawn))

    @no_compiler()
    def _draw_one_by_one(self, rows: Rows, rng: np.random.Generator) -> np.ndarray:
        """For a law that loops until it accepts, as some truncated ones do."""
        options = {"random_seed": int(rng.integers(2**62)), "on_unused_input": "ignore"}
        function = pm.pytensorf.compile(self._inputs, self._variable, **options)
        return np.array([function(*row) for row in zip(*rows, strict=True)], dtype=float)


def _marginals(variable: Tensor) -> Tensor:
    """A multivariate normal or Student-t law as the laws of its elements."""
    node = variable.owner
    kind = type(node.op).__name__
    if kind not in ("MvNormalRV", "MvStudentTRV"):
        return variable
    *nu, mean, scale = node.op.dist_params(node)
    family = pm.StudentT if nu else pm.Normal
    return family.dist(*nu, mu=mean, sigma=pt.sqrt(pt.diagonal(scale, axis1=-2, axis2=-1)))


def _inlined(node: Apply, inputs: list[Tensor]) -> list[Tensor] | None:
    if not isinstance(node.op, OpFromGraph) or not any(
        isinstance(x.type, RandomType) for x in inputs
    ):
        return None
    inner, outputs = inner_graph(node.op)
    return transformed(outputs, _inlined, dict(zip(inner, inputs, strict=True)))


def _sample(
    stage: _Stage, parameters: Sequence[np.ndarray], rng: np.random.Generator
) -> np.ndarray:
    node, count = stage.node, len(parameters[0])
    kinds = [x.dtype for x in node.op.dist_params(node)]
    drawn = np.full((count, *stage.shape), np.nan)
    batch = stage.shape[: len(stage.shape) - node.op.ndim_supp]
    is_valid = ~np.any([np.isnan(x).reshape(count, -1).any(axis=1) for x in parameters], axis=0)
    waiting = [np.flatnonzero(is_valid)]
    while waiting:  # NumPy refuses all rows if one is invalid, so they are halved to find it
        rows = waiting.pop()
        values = [x[rows].astype(kind) for x, kind in zip(parameters, kinds, strict=True)]
        try:
            with np.errstate(all="ignore"):
                drawn[rows] = node.op.rng_fn(rng, *values, (len(rows), *batch))
        except (ValueError, np.linalg.LinAlgError):
            waiting += np.array_split(rows, 2) if len(rows) > 1 else []
        except NotImplementedError:
            raise InputError(
                "The distribution that law returns cannot be drawn from. Give its pm.CustomDist "
                "dist= or random=."
            ) from None
    return drawn
