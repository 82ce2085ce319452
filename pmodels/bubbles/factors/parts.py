"""The parts of a factor model: their data, their labels, and the feedback between factors."""

import operator
from collections.abc import Callable, Mapping
from typing import cast

import numpy as np
import pandas as pd
from typing_extensions import TypeVar

from pmodels.core.data.frames import Dated
from pmodels.core.errors import InputError, listed
from pmodels.core.parallel import describe_outcomes, map_tasks
from pmodels.core.spec.table import ParameterTable

T = TypeVar("T")
Table = TypeVar("Table", bound=Dated)
_Data = tuple[pd.Series, pd.DataFrame | None]


def part_data(factors: pd.DataFrame, own: pd.DataFrame, lags: int) -> dict[str, _Data]:
    """Each factor with the others' lags, and the longest unbroken run of each own part."""
    data: dict[str, _Data] = {}
    for name in factors:
        columns = {
            f"{other}.L{lag}": factors[other].shift(lag)
            for other in factors.columns.drop(name)
            for lag in range(1, lags + 1)
        }
        exog = pd.DataFrame(columns).iloc[lags:] if columns else None
        data[name] = factors[name].iloc[lags if columns else 0 :], exog
    for name, values in own.items():
        gaps = np.r_[-1, np.flatnonzero(values.isna()), len(values)]
        longest = np.diff(gaps).argmax()
        data[name] = values.iloc[gaps[longest] + 1 : gaps[longest + 1]], None
    return data


def with_feedback(
    net: Mapping[str, np.ndarray], gamma: Mapping[str, np.ndarray], before: pd.DataFrame
) -> np.ndarray:
    """Paths (draw, step, factor) from each factor's own paths and the lags of the others.

    `before` holds the factors on as many earlier dates as there are lags.
    """
    (lags, count), paths = before.shape, np.stack([net[name] for name in before], axis=2)
    paths = np.concatenate([np.tile(before.to_numpy(), (len(paths), 1, 1)), paths], axis=1)
    weights = feedback(gamma, before.columns, lags)
    for t in range(lags, paths.shape[1] if lags and count > 1 else 0):
        paths[:, t] += np.einsum("dijl,dlj->di", weights, paths[:, t - lags : t][:, ::-1])
    return paths[:, lags:]


def feedback(gamma: Mapping[str, np.ndarray], names: pd.Index, lags: int) -> np.ndarray:
    """At [draw, i, j, l], the weight in factor i of factor j lagged l + 1 times."""
    draws, count = len(gamma[names[0]]), len(names)
    others = (gamma[name].reshape(draws, count - 1, lags) for name in names)
    return np.stack([np.insert(x, i, 0.0, axis=1) for i, x in enumerate(others)], axis=1)


def qualified(part: str, label: str) -> str:
    """A part's label in the whole model: `sigma[f1]`, `phi[f1, 1]`."""
    name, _, keys = label.partition("[")
    return f"{name}[{part}, {keys}" if keys else f"{name}[{part}]"


def stacked(tables: Mapping[str, Table]) -> Table:
    """The parts' tables by label, one under the other."""
    return pd.concat(
        [x.set_axis([qualified(k, label) for label in x.index]) for k, x in tables.items()]
    )


def labels_of(part: str, given: Mapping[str, T], table: ParameterTable) -> dict[str, T]:
    """The entries of `given` that apply to one part, under its own labels. Named ones prevail."""
    own = table.prior_names
    general = {key: given[key] for key in own if key in given}
    return general | {key: given[name] for key in own if (name := qualified(part, key)) in given}


def shared_out(
    what: str, given: Mapping[str, T], tables: Mapping[str, ParameterTable]
) -> dict[str, dict[str, T]]:
    """`labels_of` for every part, refusing an entry that applies to none."""
    valid = {
        x for part, t in tables.items() for k in t.prior_names for x in (k, qualified(part, k))
    }
    if unknown := [key for key in given if key not in valid]:
        labels = [qualified(part, x) for part, t in tables.items() for x in t.labels]
        raise InputError(
            f"{what} names {unknown[0]!r}, which is not a parameter. Valid names: "
            f"{listed(labels, 40)}."
        )
    return {part: labels_of(part, given, table) for part, table in tables.items()}


def run(jobs: Mapping[str, Callable[[], T]], n_jobs: int | None) -> dict[str, T]:
    """Each part's job, on `n_jobs` workers. One that fails stops the fit."""
    label = "Parts" if len(jobs) > 20 else None
    outcomes = map_tasks(operator.call, jobs.values(), n_jobs=n_jobs, progress=label)
    if any(outcome.failed for outcome in outcomes):
        raise InputError(describe_outcomes(outcomes, jobs, "parts")[0])
    return {name: cast(T, outcome.value) for name, outcome in zip(jobs, outcomes, strict=True)}
