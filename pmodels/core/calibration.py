"""A model's posterior draws, stretched to the sandwich covariance."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from pmodels.core.errors import InputError, check_choice, check_count
from pmodels.core.long_run import long_run_sum
from qml.calibration import stretch
from qml.covariance import bartlett_sum

if TYPE_CHECKING:
    from pmodels.core.model import Model


def calibrate_draws(
    model: "Model", draws: np.ndarray, cov_type: str, hac_lags: int | None
) -> tuple[np.ndarray, list[str]]:
    """The stretched draws, and any doubts about them.

    Slow blocks, such as cointegrating loadings, are asymptotically independent of the others and
    have persistent scores. So they are stretched apart, by a long-run variance, and never narrowed.
    """
    check_choice("cov_type", cov_type, ("sandwich", "hac"))
    lags = None if hac_lags is None else check_count("hac_lags", hac_lags)
    table, graph = model._table, model._graph()
    rows = draws.reshape(-1, draws.shape[-1])
    x = np.array([graph.locate(table.unflatten(row)) for row in rows])
    slow = graph.coordinates(*model._slow_blocks())
    regular: Any = partial(bartlett_sum, lags=lags if cov_type == "hac" else 0)

    stretched = x.copy()
    for free, variance, least in ((~slow, regular, 0.0), (slow, long_run_sum, 1.0)):
        if free.any():
            objectives = graph.objective("likelihood", free), graph.objective("posterior", free)
            stretched[:, free] = stretch(x, *objectives, variance, least=least)[:, free]

    # A draw that the stretch carries over a wall goes back along its way until it is inside.
    natural, pulled = np.empty_like(rows), 0
    for i, (origin, target) in enumerate(zip(x, stretched, strict=True)):
        for share in (1.0, 0.75, 0.5, 0.25, 0.0):
            natural[i] = graph.natural(origin + share * (target - origin))
            if not table.violation(table.unflatten(natural[i])):
                break
        pulled += share < 1
    if not np.isfinite(natural).all():
        raise InputError(
            "The stretched draws are not finite, so this posterior cannot be calibrated."
        )
    note = (
        f"{pulled} of {len(rows)} stretched draws left the parameter space and were pulled back, "
        "so the calibrated intervals are too narrow on that side."
    )
    return natural.reshape(draws.shape), [note] if pulled > 0.01 * len(rows) else []
