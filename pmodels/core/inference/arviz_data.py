"""A posterior in the container that ArviZ and PyMC work on."""

import numpy as np
import pandas as pd
import xarray as xr

from pmodels.core.errors import warn
from pmodels.core.inference.chains import Chains
from pmodels.core.limits import LIMITS
from pmodels.core.spec.problem import Problem
from qml.compat import InferenceData, make_idata


def build_idata(problem: Problem, chains: Chains) -> InferenceData:
    """The same groups under every sampler.

    "posterior" has each block under its name, and also the graph's own free variables, without
    which `pm.sample_posterior_predictive` would draw them from the prior.
    """
    table, shape, sample = problem.table, chains.draws.shape[:2], ("chain", "draw")
    coords = {name: np.arange(size) for name, size in zip(sample, shape, strict=True)}
    sets = [table.unflatten(row) for row in chains.draws.reshape(-1, len(table.labels))]

    posterior = xr.Dataset(coords=coords)
    for block, draws in zip(table.blocks, table.unflatten(chains.draws).values(), strict=True):
        if any(label not in table.fixed for label in block.labels):
            keys = {f"{block.name}_dim": list(map(str, block.keys))} if block.keys else {}
            posterior[block.name] = xr.DataArray(draws.copy(), coords | keys, [*sample, *keys])
    parts = [table.split(values) for values in sets]
    for variable in table.free:
        if variable.name not in posterior:
            draws = np.reshape([part[variable.name] for part in parts], shape + variable.shape)
            posterior[variable.name] = ((*sample, f"{variable.name}_dim_0")[: draws.ndim], draws)

    scored = problem.y.iloc[problem.data["rows"]]
    axes = {"time": _plain_dates(scored.index)}
    series = {"series": list(scored.columns)} if scored.ndim == 2 else {}
    statistics = {name: (sample, values) for name, values in chains.statistics.items()}
    groups = {
        "posterior": posterior,
        "sample_stats": xr.Dataset(statistics, coords),
        "observed_data": xr.Dataset({"y": ([*axes, *series], scored.to_numpy())}, axes | series),
    }
    if len(sets) * len(scored) > LIMITS["cells"]:
        warn("idata has no log_likelihood group, which would take more than 2 GB.")
        return make_idata(groups)
    terms = np.empty((len(sets), len(scored)))
    for row, values in zip(terms, sets, strict=True):
        row[:] = problem.terms(values)
    pointwise = {"y": ((*sample, "time"), terms.reshape(*shape, -1))}
    return make_idata(groups | {"log_likelihood": xr.Dataset(pointwise, coords | axes)})


def _plain_dates(index: pd.Index) -> np.ndarray:
    """Dates that NetCDF can hold: periods by their start, and zoned times in UTC."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    return (index.tz_convert(None) if getattr(index, "tz", None) else index).to_numpy()
