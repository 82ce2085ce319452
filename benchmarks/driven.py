"""A user's Student-t GARCH(1, 1) against arch, and its growth to a million dates."""

import warnings

import arch
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from arch.data import sp500

import pmodels
from benchmarks.harness import Row, print_rows, scaling, speed_up


def returns() -> np.ndarray:
    return 100 * np.diff(np.log(sp500.load()["Adj Close"].to_numpy()))


def backcast(y: np.ndarray) -> float:
    """The variance from which arch starts."""
    return np.average((y[:75] - y.mean()) ** 2, weights=0.94 ** np.arange(75))


def student_t_garch(y: np.ndarray) -> pmodels.ObservationDriven:
    first = backcast(y)
    return pmodels.ObservationDriven(
        y,
        law=lambda s, p: pm.StudentT.dist(
            p["nu"], mu=p["mu"], sigma=pt.sqrt(s * (1 - 2 / p["nu"]))
        ),
        update=lambda s, y, p: p["omega"] + p["alpha"] * (y - p["mu"]) ** 2 + p["beta"] * s,
        initial=lambda y, p: p["omega"] + (p["alpha"] + p["beta"]) * first,
        priors={
            "mu": pm.Normal.dist(0, 1),
            "omega": pm.LogNormal.dist(np.log(0.05), 2),
            "alpha": pm.Beta.dist(2, 8),
            "beta": pm.Beta.dist(8, 2),
            "nu": pm.Pareto.dist(1, 2),
        },
    )


def rows() -> list[Row]:
    y = returns()
    model = student_t_garch(y)

    def theirs() -> tuple[float, np.ndarray]:
        fit = arch.arch_model(y, dist="t").fit(disp="off")
        return fit.loglikelihood, fit.std_err

    np.testing.assert_allclose(model.qml().loglik, theirs()[0], atol=1e-3)
    name = "Student-t GARCH on 5,030 returns, QML with errors: faster than arch"
    found = [
        speed_up(name, model.qml, theirs, at_least=2),
        speed_up("the same, with the constructor", lambda: student_t_garch(y).qml(), theirs),
    ]
    long = np.tile(y, 200)[:1_000_000]
    fits = [student_t_garch(data).qml for data in (long[:100_000], long)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pmodels.EstimationWarning)
        return found + scaling("the same, a million dates", *fits, repeats=2)


if __name__ == "__main__":
    print_rows(rows())
