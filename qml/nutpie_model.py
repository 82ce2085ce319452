"""A log density as a model for nutpie, in the coordinates z of x = centre + basis z."""

from collections.abc import Callable

import numpy as np

from qml.internals import nutpie_model
from qml.native.callback import Callback
from qml.staging import Staged
from qml.types import Function


def whitened_model(
    evaluate: Function,
    centre: np.ndarray,
    basis: np.ndarray,
    start: Callable[[int], np.ndarray],
    threads: int,
) -> object:
    """Its one variable is "z". `start` gives a chain's first z from a seed."""
    from nutpie.compiled_pyfunc import from_pyfunc  # it loads ArviZ and Matplotlib

    size = len(centre)
    callback = compiled_density(evaluate, centre, basis, threads)
    if callback and (model := nutpie_model(callback, start)):
        return model
    logp = python_density(evaluate, centre, basis)
    return from_pyfunc(
        size,
        lambda: logp,
        lambda *_: lambda z: {"z": z.copy()},
        [np.dtype("float64")],
        [(size,)],
        ["z"],
        make_initial_point_fn=start,
    )


def compiled_density(
    evaluate: Function, centre: np.ndarray, basis: np.ndarray, threads: int
) -> Callback | None:
    """The density of z as C functions for so many threads, unless it needs Python."""
    if not isinstance(evaluate, Staged):
        return None
    spaces = [space for _ in range(threads) if (space := evaluate.workspace(centre))]
    return Callback(spaces, centre, basis) if spaces else None


def python_density(
    evaluate: Function, centre: np.ndarray, basis: np.ndarray
) -> Callable[[np.ndarray], tuple[float, np.ndarray]]:
    """The log density of z and its gradient."""

    def logp(z: np.ndarray) -> tuple[float, np.ndarray]:
        try:
            value, gradient = evaluate(centre + basis.dot(z))
        except np.linalg.LinAlgError:
            return -np.inf, np.zeros(len(z))
        with np.errstate(all="ignore"):
            return float(value), gradient.dot(basis)

    return logp
