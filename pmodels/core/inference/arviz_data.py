"""A posterior as the groups that ArviZ and PyMC work on."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from pmodels.core.errors import warn
from pmodels.core.inference.chains import Chains
from pmodels.core.inference.prior import log_prior
from pmodels.core.limits import LIMITS
from pmodels.core.spec.problem import Problem
from pmodels.core.spec.table import ParameterTable

Groups = dict[str, xr.Dataset]
_SAMPLE = ("chain", "draw")


def posterior_groups(problem: Problem, chains: Chains) -> Groups:
    """The posterior, the sampler's statistics and the data: the same under every sampler."""
    posterior, axes = parameter_group(problem.table, chains.draws), problem.axes
    scored = problem.data["y"][problem.data["rows"]]
    return {
        "posterior": posterior,
        "sample_stats": _statistics(chains),
        "observed_data": xr.Dataset({"y": (list(axes), scored)}, axes),
    }


def likelihood_group(problem: Problem, draws: np.ndarray) -> Groups:
    """The log density of each scored date under each draw, unless that is too large to hold."""
    rows = draws.reshape(-1, draws.shape[-1])
    if len(rows) * problem.nobs > LIMITS["cells"]:
        warn("idata has no log_likelihood group, which would take more than 2 GB.")
        return {}
    terms = np.empty((len(rows), problem.nobs))
    for own, row in zip(terms, rows, strict=True):
        own[:] = problem.terms(problem.table.unflatten(row))
    pointwise = {"y": ((*_SAMPLE, "time"), terms.reshape(*draws.shape[:2], -1))}
    coords = _numbered(draws) | {"time": problem.axes["time"]}
    return {"log_likelihood": xr.Dataset(pointwise, coords)}


def parameter_group(table: ParameterTable, draws: np.ndarray) -> xr.Dataset:
    """Draws with the axes chain, draw and label, as each block under its name.

    It also has the graph's own free variables, without which `pm.sample_posterior_predictive`
    would draw them from the prior.
    """
    coords = _numbered(draws)
    group = xr.Dataset(coords=coords)
    for block, values in zip(table.blocks, table.unflatten(draws).values(), strict=True):
        if any(label not in table.fixed for label in block.labels):
            keys = {f"{block.name}_dim": list(map(str, block.keys))} if block.keys else {}
            group[block.name] = xr.DataArray(values.copy(), coords | keys, [*_SAMPLE, *keys])
    parts = [table.split(table.unflatten(row)) for row in draws.reshape(-1, draws.shape[-1])]
    for variable in table.free:
        if variable.name not in group:
            shape = draws.shape[:2] + variable.shape
            axis = {f"{variable.name}_dim_0": np.arange(size) for size in variable.shape}
            values = np.reshape([part[variable.name] for part in parts], shape)
            group[variable.name] = xr.DataArray(values, coords | axis, [*_SAMPLE, *axis])
    return group


def without_fixed(table: ParameterTable, group: xr.Dataset) -> xr.Dataset:
    """A `parameter_group` less the fixed elements of vectors, which have no density to plot."""
    free = {
        f"{block.name}_dim": [label not in table.fixed for label in block.labels]
        for block in table.blocks
    }
    return group.isel({dim: marks for dim, marks in free.items() if dim in group.dims})


def log_prior_group(problem: Problem, posterior: xr.Dataset) -> xr.Dataset:
    """The log prior of each of the graph's free variables, at these draws."""
    free = posterior[[variable.name for variable in problem.table.free]]
    return free.copy(data=log_prior(problem, {str(k): x.to_numpy() for k, x in free.items()}))


def predictive_group(problem: Problem, copies: np.ndarray) -> xr.Dataset:
    """Copies of the scored data, after the axes chain and draw."""
    axes = problem.axes
    return xr.Dataset({"y": ((*_SAMPLE, *axes), copies)}, _numbered(copies) | axes)


def side_by_side(parts: Mapping[str, Groups], chains: Chains) -> Groups:
    """The groups of independent parts, joined and named like "f1::sigma". `chains` are joint."""

    def prefixed(part: str, group: xr.Dataset) -> xr.Dataset:
        own = {*group.variables, *group.dims} - set(_SAMPLE)
        return group.rename({key: f"{part}::{key}" for key in own})

    shared = [key for key in next(iter(parts.values())) if all(key in x for x in parts.values())]
    return {
        key: _statistics(chains)
        if key == "sample_stats"
        else xr.merge([prefixed(part, x[key]) for part, x in parts.items()], join="inner")
        for key in shared
    }


def _statistics(chains: Chains) -> xr.Dataset:
    columns = {name: (_SAMPLE, values) for name, values in chains.statistics.items()}
    return xr.Dataset(columns, _numbered(chains.draws))


def _numbered(draws: np.ndarray) -> dict[str, np.ndarray]:
    return {name: np.arange(size) for name, size in zip(_SAMPLE, draws.shape, strict=False)}
