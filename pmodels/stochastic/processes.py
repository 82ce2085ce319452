"""Which coefficients are random, and whether the data can tell their processes apart."""

from collections.abc import Collection, Container, Mapping, Sequence
from itertools import combinations
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from pmodels.core.errors import InputError
from pmodels.core.limits import LIMITS, check_size

ERROR = "error"
GivenOrder: TypeAlias = int | Sequence[int]
"""0, p or (p, q), as a user writes it."""
GivenProcess: TypeAlias = GivenOrder | Literal["walk"]
GivenOrders: TypeAlias = GivenOrder | Mapping[str, GivenOrder | str] | str | Collection[str]


class Order(NamedTuple):
    """An ARMA(p, q) process, or a random walk."""

    p: int
    q: int = 0
    is_walk: bool = False

    @property
    def size(self) -> int:
        """Its number of states."""
        return max(self.p, self.q + 1)


WALK = Order(0, 0, is_walk=True)


def read_orders(
    stochastic: GivenOrders, errors: GivenOrder, columns: Sequence[str], regressors: Sequence[str]
) -> dict[str, Order]:
    """The order of each process: the random coefficients in column order, then the error.

    `columns` are those of the design; `regressors` leaves out the intercept and the lags of y.
    """
    if ERROR in columns:
        raise InputError(f"X has a column named {ERROR!r}, the label of the error term. Rename it.")
    if isinstance(errors, str) and errors == "walk":
        raise InputError('For a random walk in the error, use stochastic={"const": "walk"}.')
    if isinstance(stochastic, str) and (stochastic != "walk" or stochastic in columns):
        stochastic = [stochastic]
    if isinstance(stochastic, list | tuple | set) and all(isinstance(x, str) for x in stochastic):
        stochastic = dict.fromkeys(stochastic, 1)
    if not isinstance(stochastic, Mapping):
        stochastic = dict.fromkeys(regressors, written_order(_order("stochastic", stochastic)))
    named = {str(name): order for name, order in stochastic.items()}
    for name in named:
        if name not in columns:
            raise InputError(
                f"stochastic names {name!r}, which is not a regressor. Choose from "
                f"{', '.join(map(repr, columns))}; the error's order is set by errors=."
            )
    orders = {x: _order(f"stochastic[{x!r}]", named[x]) for x in columns if x in named}
    return {**orders, ERROR: _order("errors", errors)}


def written_order(order: Order) -> GivenProcess:
    """An order as a user would write it."""
    return "walk" if order.is_walk else (order.p, order.q) if order.q else order.p


def describe_order(order: Order) -> str:
    """A process as a summary names it."""
    p, q, is_walk = order
    if is_walk:
        return "walk"
    if p and q:
        return f"ARMA({p}, {q})"
    return f"AR({p})" if p else f"MA({q})" if q else "independent"


def process_keys(orders: Mapping[str, Order]) -> dict[str, list[str]]:
    """The keys that label the parameters of these processes, by block."""
    return {
        "phi": [f"{name}, {lag + 1}" for name, x in orders.items() for lag in range(x.p)],
        "theta": [f"{name}, {lag + 1}" for name, x in orders.items() for lag in range(x.q)],
        "sd": list(orders),
    }


def require_identified(orders: Mapping[str, Order], z: np.ndarray, fixed: Container[str]) -> None:
    """Refuse processes whose parameters no amount of data could separate.

    `z` holds each process's regressor on the observed dates, and `fixed` the held labels.
    """
    free = [name for name in orders if f"sd[{name}]" not in fixed and orders[name] != WALK]
    columns = dict(zip(orders, z.T, strict=True))
    # With q >= p a spectrum has a constant in its partial fractions: a share of white noise.
    noisy = [name for name in free if orders[name].q >= orders[name].p]
    if clash := dependent({name: columns[name] ** 2 for name in noisy}):
        raise InputError(
            f"{_apart(clash)}: each holds a share of white noise, and {_alike(clash)}, so only a "
            "sum of their variances is identified. Make one coefficient fixed, give one process "
            "more AR than MA terms, or hold one sd with fixed=."
        )
    held = {
        name
        for name, order in orders.items()
        for block, keys in process_keys({name: order}).items()
        if any(f"{block}[{key}]" in fixed for key in keys)
    }
    for pair in combinations([name for name in orders if name not in held], 2):
        if orders[pair[0]] == orders[pair[1]] and dependent({x: columns[x] for x in pair}):
            raise InputError(
                f"{_apart(pair)}: both are {describe_order(orders[pair[0]])} and enter y in the "
                "same way, so swapping their parameters leaves the likelihood unchanged. Give them "
                "different orders, such as an AR(1) intercept with errors=0."
            )


def require_separable_variances(names: Sequence[str], z: np.ndarray, fixed: Container[str]) -> None:
    """Refuse the two-step estimator where its first step, which sees var y(t) alone, would fail."""
    squares = {x: z[:, j] ** 2 for j, x in enumerate(names) if f"sd[{x}]" not in fixed}
    if clash := dependent(squares):
        raise InputError(
            f"{_apart(clash)} in the first step of method='two_step', which uses variances alone: "
            f"{_alike(clash)}. Use method='kalman' or 'whittle', which use the dynamics too."
        )


def dependent(columns: Mapping[str, np.ndarray]) -> list[str]:
    """The names in one exact linear relation among the columns, or none."""
    if not columns:
        return []
    matrix = np.column_stack(list(columns.values()))
    lengths = np.linalg.norm(matrix, axis=0)
    _, values, vectors = np.linalg.svd(matrix / np.where(lengths, lengths, 1), full_matrices=False)
    if values[-1] > 1e-9:
        return []
    return [name for name, weight in zip(columns, vectors[-1], strict=True) if abs(weight) > 1e-6]


def _order(name: str, value: Any) -> Order:
    if isinstance(value, str) and value == "walk":
        return WALK
    if not isinstance(value, tuple | list):
        value = (value, 0)
    try:
        p, q = (check_size(name, count, "lags") for count in value)
    except ValueError:
        given = value[0] if tuple(value[1:]) == (0,) else value
        walk = "" if name == "errors" else ' or "walk"'
        raise InputError(
            f"{name} must be 0 (independent over time), p (AR) or (p, q) (ARMA), in whole numbers "
            f"up to {LIMITS['lags']}{walk}; got {given!r}."
        ) from None
    return Order(p, q)


def _apart(names: Sequence[str]) -> str:
    words = {ERROR: "the error", "const": "the stochastic intercept"}
    first, *others = (words.get(name, f"the coefficient of {name!r}") for name in names)
    return f"{first[0].upper()}{first[1:]} cannot be told from {' and '.join(others)}"


def _alike(names: Sequence[str]) -> str:
    if set(names) == {"const", ERROR}:
        return "both are multiplied by 1"
    return "the squares of their regressors (1 for the error) are collinear"
