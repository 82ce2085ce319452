"""A Student-t GARCH(1, 1) in plain PyMC, with `qml.scan` against `pytensor.scan`."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from arch.data import sp500

import qml
from benchmarks.harness import Row, print_rows, speed_up
from qml.compat import pymc as pm


def gradient(scan: Callable[..., Any], is_whole: bool) -> Callable[[], Any]:
    """PyMC's own function for the log density with its gradient, compiled by Numba."""
    y = 100 * np.diff(np.log(sp500.load()["Adj Close"].to_numpy()))
    with pm.Model() as model:
        mu, omega = pm.Normal("mu"), pm.HalfNormal("omega", 0.05)
        alpha, beta, nu = pm.Beta("alpha", 1, 9), pm.Beta("beta", 8, 2), pm.Uniform("nu", 2, 20)

        def density(y: Any, variance: Any, mu: Any, nu: Any) -> Any:
            return pm.logp(pm.StudentT.dist(nu, mu=mu, sigma=pt.sqrt(variance * (1 - 2 / nu))), y)

        def step(y: Any, variance: Any, mu: Any, omega: Any, alpha: Any, beta: Any, nu: Any) -> Any:
            later = omega + alpha * (y - mu) ** 2 + beta * variance
            return later, density(y, variance, mu, nu) if is_whole else variance

        _, path = scan(step, pt.constant(y), [y.var(), None], [mu, omega, alpha, beta, nu])
        pm.Potential("y", path if is_whole else density(y, path, mu, nu))
    function = model.compile_fn([model.logp(), model.dlogp()], mode="NUMBA")
    return partial(function, model.initial_point())


def rows() -> list[Row]:
    found = []
    for where, is_whole in {"after": False, "within": True}.items():
        scans = qml.scan, partial(pytensor.scan, return_updates=False)
        ours, theirs = (gradient(scan, is_whole) for scan in scans)
        np.testing.assert_allclose(np.hstack(ours()), np.hstack(theirs()), rtol=1e-8)
        measure = f"GARCH on 5,030 returns, density {where} the scan: faster than pytensor.scan"
        found.append(speed_up(measure, ours, theirs))
    return found


if __name__ == "__main__":
    print_rows(rows())
