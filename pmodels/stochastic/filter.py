"""The likelihood by the Kalman filter, as one scan.

The deviation u(t) = y(t) - x(t)' beta is a sum of independent processes, each multiplied by its own
column of z. With s(t) their stacked state, as `layout` describes it,

    u(t) = Z(t)' s(t),    s(t + 1) = A s(t) + shock(t + 1).

The prediction error v(t) has the variance F(t), and v(t) / sqrt(F(t)) is normal or Student-t. Under
GARCH the variance of every shock of date t is multiplied by g(t), which g(t) v(t)^2 / F(t) drives.
So the past fixes the law of y(t), and the filter is the model.
"""

import numpy as np
import pytensor.tensor as pt

from pmodels.core.numerics.ops import Engine, scan_by
from pmodels.core.numerics.shock_law import unit_log_density
from pmodels.core.numerics.volatility import Garch
from pmodels.core.spec.constraints import symmetric
from pmodels.core.spec.likelihood import Tensors
from pmodels.stochastic.layout import Layout, Parameters, System
from qml.types import Tensor


def kalman_scan(layout: Layout, data: Tensors, params: Tensors, engine: Engine) -> list[Tensor]:
    """Each date's log density, which means nothing unless it is "seen", and any g(t + 1).

    `data` are y and the `arrays` of `RandomCoefficients`.
    """
    # An independent process needs no state, which saves most of the work. One state must remain.
    count, garch = len(layout.orders), Garch.among(params)
    stateful = [j for j, order in enumerate(layout.orders) if any(order)] or [0]
    white = [j for j in range(count) if j not in stateful]
    reduced = Layout(tuple(layout.orders[j] for j in stateful))
    rows = np.flatnonzero(np.isin(layout.process, stateful))
    size, lower = len(rows), np.tril_indices(len(rows))
    whole = layout.system(Parameters.among(params))
    system = System(*(pt.specify_shape(pt.as_tensor(x)[rows], size) for x in whole))
    beta, variances = params["beta"], pt.specify_shape(params["sd"], count) ** 2
    has_beta = pt.get_vector_length(beta) > 0

    def step(y: Tensor, x: Tensor, z: Tensor, seen: Tensor, *others: Tensor) -> list[Tensor]:
        first_gain = others[0] if len(layout.walks) else None
        a, triangle, *factor = others[first_gain is not None :]
        P, g = symmetric(triangle, size), factor[0] if garch else 1
        Z = z[layout.process[rows]] * system.ma
        cross = (P * Z).sum(axis=1)
        F = sum((g * variances[j] * z[j] ** 2 for j in white), (cross * Z).sum())
        v = pt.switch(pt.isnan(y), 0, y) - (Z * a).sum()
        if has_beta:
            v -= (x * beta).sum()
        precision = pt.switch(seen, 1 / F, 0)
        gain, square = cross * precision, v**2 * precision
        if first_gain is not None:
            gain = pt.inc_subtensor(gain[reduced.heads[reduced.walks]], first_gain)
            P -= (cross - F * gain)[:, None] * gain  # zero for the usual gain
        P = symmetric((P - gain[:, None] * cross)[lower], size)
        P = reduced.advance(system.ar, reduced.advance(system.ar, P).T)
        later = [garch.step(g, g * square, seen)] if garch else []
        shocks = system.shocks[reduced.heads] * (later[0] if garch else 1)
        P = pt.inc_subtensor(P[reduced.heads, reduced.heads], shocks)
        density = unit_log_density(square, params.get("nu")) - pt.log(pt.switch(seen, F, 1)) / 2
        return [density, reduced.advance(system.ar, a + gain * v), P[lower], *later]

    sequences = [
        data["y"],
        pt.specify_shape(data["X"], (None, pt.get_vector_length(beta))) if has_beta else data["y"],
        pt.specify_shape(data["z"], (None, count)),
        data["seen"],
    ]
    if len(layout.walks):
        sequences.append(pt.specify_shape(data["first gains"], (None, len(layout.walks))))
    states = [None, pt.zeros(size, dtype="float64"), reduced.start(system)[lower]]
    states += [pt.ones((), dtype="float64")] * bool(garch)
    densities, _, _, *factors = scan_by(engine, step, sequences, states)
    return [densities, *factors]


def autocovariances(layout: Layout, params: Parameters, lags: Tensor) -> Tensor:
    """Graph of c(j, r) = cov(process j at t, process j at t + r), for r below `lags`."""
    size = len(layout.process)
    system = System(*(pt.specify_shape(x, size) for x in layout.system(params)))

    def step(_: Tensor, cross: Tensor) -> list[Tensor]:
        return [
            (layout.members * (system.ma * cross)).sum(axis=1),
            layout.advance(system.ar, cross),
        ]

    first = (layout.start(system) * system.ma).sum(axis=1)
    return scan_by("op", step, [pt.zeros((lags,), dtype="float64")], [None, first])[0].T
