"""All that ArviZ can use of a posterior: its prior, its log prior and its predictive draws."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import get_args

import numpy as np
import pandas as pd
import xarray as xr

from pmodels.core.errors import InputError, check_choice, listed
from pmodels.core.inference import arviz_data
from pmodels.core.inference.arviz_data import Groups
from pmodels.core.inference.chains import Chains, thinned
from pmodels.core.inference.prior import prior_draws
from pmodels.core.limits import check_size
from pmodels.core.results.checks import CheckMode
from pmodels.core.results.layout import chosen_series
from pmodels.core.spec.predictor import Predictor
from pmodels.core.spec.problem import Problem
from pmodels.core.spec.table import as_mapping


def all_groups(
    problem: Problem,
    predictor: Predictor,
    chains: Chains,
    mode: CheckMode,
    series: str | None,
    draws: int | None,
    from_prior: int,
    rng: np.random.Generator,
) -> Groups:
    """The arguments are those of `Posterior.to_arviz`."""
    check_choice("mode", mode, get_args(CheckMode))
    if series is not None:
        (series,) = chosen_series(pd.DataFrame(problem.y).columns, str(series))
    chains = at_most(chains, draws)
    count = chains.mode.size + check_size("prior_draws", from_prior, "draws", 4)
    check_size("(chains x draws + prior_draws) x data", count * problem.y.size, "cells")

    table, y = problem.table, problem.data["y"]
    sets = [table.unflatten(row) for row in chains.draws.reshape(chains.mode.size, -1)]
    is_scored = np.isfinite(predictor.one_step(sets[0]).errors)

    def predictive(paths: Iterable[np.ndarray], shape: tuple[int, ...]) -> xr.Dataset:
        copies = np.array([np.where(is_scored, x, np.nan)[problem.data["rows"]] for x in paths])
        return arviz_data.predictive_group(problem, copies.reshape(shape + copies.shape[1:]))

    groups = arviz_data.posterior_groups(problem, chains)
    groups["log_prior"] = arviz_data.log_prior_group(problem, groups["posterior"])
    if mode == "one_step":
        groups |= arviz_data.likelihood_group(problem, chains.draws)
        paths: Iterable[np.ndarray] = (predictor.one_step(x).redraw(y, rng)[1] for x in sets)
    else:
        paths = predictor.replicates(sets, rng)
    groups["posterior_predictive"] = predictive(paths, chains.mode.shape)

    prior = prior_draws(problem, from_prior, rng)
    groups["prior"] = arviz_data.parameter_group(table, prior[None])
    with np.errstate(all="ignore"):  # a wide prior may allow paths that explode
        paths = predictor.replicates([*map(table.unflatten, prior)], rng)
        groups["prior_predictive"] = predictive(paths, (1, from_prior))
    for name in ("prior", "posterior"):
        groups[name] = arviz_data.without_fixed(table, groups[name])
    if series is not None and y.ndim == 2:
        groups = _one_series(groups, series)
    return _counts_as_integers(groups)


def at_most(chains: Chains, draws: int | None) -> Chains:
    """Each chain thinned evenly to so many draws, if it has more."""
    if draws is None or check_size("draws", draws, "draws", 4) >= chains.draws.shape[1]:
        return chains
    kept = thinned({"draws": chains.draws, **chains.statistics}, draws)
    return replace(chains, draws=kept.pop("draws"), statistics=kept)


def renamed(groups: Groups, rename: Mapping[str, str] | None) -> Groups:
    """With the user's names for parameters, in the groups that have parameters."""
    names, valid = as_mapping(rename or {}, "rename"), list(map(str, groups["posterior"]))
    if unknown := [name for name in names if name not in valid]:
        raise InputError(f"rename names {unknown[0]!r}. The parameters are: {listed(valid, 60)}.")
    if len({names.get(name, name) for name in valid}) < len(valid):
        raise InputError("rename would give two parameters one name.")
    return groups | {
        key: groups[key].rename({old: new for old, new in names.items() if old in groups[key]})
        for key in ("posterior", "prior", "log_prior")
    }


def _one_series(groups: Groups, series: str) -> Groups:
    """On the dates that score it, since ArviZ would take a gap for a value below every draw.

    The log-likelihood of any other dates stays as one sum, so that power scaling has the whole.
    """
    groups = {
        k: x.sel(series=series, drop=True) if "series" in x.dims else x for k, x in groups.items()
    }
    is_scored = groups["posterior_predictive"]["y"].notnull().any(["chain", "draw"]).to_numpy()
    own = {name: x.isel(time=is_scored, missing_dims="ignore") for name, x in groups.items()}
    if "log_likelihood" in groups and not is_scored.all():
        others = groups["log_likelihood"]["y"].isel(time=~is_scored)
        own["log_likelihood"]["other_dates"] = others.sum("time")
    return own


def _counts_as_integers(groups: Groups) -> Groups:
    """ArviZ tells a discrete law by the type of its values."""
    data = {name: groups[name] for name in ("observed_data", "posterior_predictive")}
    with np.errstate(invalid="ignore"):
        integers = {name: x.astype("int64") for name, x in data.items()}
    return groups | integers if all(x.equals(data[k]) for k, x in integers.items()) else groups
