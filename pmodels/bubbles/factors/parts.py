"""The parts of a factor model: their data, their labels, and the feedback between factors."""

import operator
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pmodels.core.errors import InputError, check_count, listed
from pmodels.core.parallel import describe_troubles, map_tasks

_Data = tuple[pd.Series, pd.DataFrame | None]


@dataclass(frozen=True, eq=False)
class Plan:
    """One part before its order is chosen. `order` is None unless the user gave it."""

    y: pd.Series
    exog: pd.DataFrame | None
    trend: bool
    order: tuple[int, int] | None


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


def stacked(tables: Mapping[str, Any]) -> Any:
    """The parts' tables by label, one under the other."""
    return pd.concat(
        [x.set_axis([qualified(k, label) for label in x.index]) for k, x in tables.items()]
    )


def labels_of(part: str, given: Mapping[str, Any], model: Any) -> dict[str, Any]:
    """The entries of `given` that apply to one part, under its own labels. Named ones prevail."""
    own = _keys(model)
    general = {key: given[key] for key in own if key in given}
    return general | {key: given[name] for key in own if (name := qualified(part, key)) in given}


def shared_out(what: str, given: Any, models: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """`labels_of` for every part, refusing an entry that applies to none."""
    if not hasattr(given, "items"):
        raise InputError(f"{what} must map labels to values; got {type(given).__name__}.")
    valid = {x for part, m in models.items() for k in _keys(m) for x in (k, qualified(part, k))}
    if unknown := [key for key, _ in given.items() if key not in valid]:
        labels = [qualified(part, x) for part, m in models.items() for x in m._table.labels]
        raise InputError(
            f"{what} names {unknown[0]!r}, which is not a parameter. Valid names: "
            f"{listed(labels, 40)}."
        )
    return {part: labels_of(part, given, model) for part, model in models.items()}


def check_orders(order: Any) -> Any:
    """None, (lags, leads), or a dict of such pairs."""
    if isinstance(order, Mapping):
        return {str(name): check_orders(pair) for name, pair in order.items()}
    if order is None:
        return None
    if not isinstance(order, tuple | list) or len(order) != 2:
        raise InputError(f"order must be (lags, leads), or such pairs by name; got {order!r}.")
    return check_count("lags", order[0]), check_count("leads", order[1])


def names_or_count(what: str, given: Any) -> int | list[str] | None:
    """None, a whole number, or a list of names."""
    if isinstance(given, str):
        return [given]
    if isinstance(given, Iterable):
        return list(dict.fromkeys(map(str, given)))
    return None if given is None else check_count(what, given)


def check_series(given: Any, columns: pd.Index) -> bool | list[str]:
    """The `idiosyncratic` option: a truth value, or names of series."""
    names = given if isinstance(given, bool) else names_or_count("idiosyncratic", given)
    if not isinstance(names, bool | list):
        raise InputError(f"idiosyncratic must be True, False or names of series; got {given!r}.")
    for name in names if isinstance(names, list) else []:
        if name not in columns:
            raise InputError(f"No series is named {name!r}. There are: {listed(columns, 20)}.")
    return names


def run(jobs: Mapping[str, Callable[[], Any]], n_jobs: int | None) -> dict[str, Any]:
    """Each part's job, on `n_jobs` workers. One that fails stops the fit."""
    label = "Parts" if len(jobs) > 20 else None
    outcomes = map_tasks(operator.call, jobs.values(), n_jobs=n_jobs, progress=label)
    if any(outcome.failed for outcome in outcomes):
        raise InputError(describe_troubles(outcomes, jobs, "parts")[0])
    return {name: outcome.value for name, outcome in zip(jobs, outcomes, strict=True)}


def _keys(model: Any) -> list[str]:
    return [name for block in model._table.blocks for name in block.prior_names]
