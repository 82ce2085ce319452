"""The regressions: the kernel fit against its dense formula, and growth with the data."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import Row, peak_memory, print_rows, scaling, speed_up
from pmodels import NonlinearRegression, RobustRegression, TimeVaryingRegression
from studies.heterogeneity import sp500_returns
from studies.regression_designs import garch


def dense_mean(y: np.ndarray, bandwidth: float) -> tuple[np.ndarray, np.ndarray]:
    """(20) and (27) for a changing mean, from the n-by-n matrix of weights."""
    time = np.arange(len(y)) / bandwidth
    weights = np.exp(-0.5 * np.subtract.outer(time, time) ** 2)
    total = weights.sum(axis=1)
    mean = weights @ y / total
    return mean, np.sqrt(weights**2 @ (y - mean) ** 2) / total


def kernel_fit(y: Any, X: Any = None, bandwidth: str = "n^0.5") -> tuple[Any, Any]:
    est = TimeVaryingRegression(y, X, bandwidth).qml()
    return est.coef, est.coef_std_err


def against_dense() -> list[Row]:
    if folder := os.environ.get("PMODELS_DATA"):
        name, y = "S&P 500", sp500_returns(Path(folder))
    else:
        name, y = "simulated", garch(np.random.default_rng(0), 7558)
    model = TimeVaryingRegression(y, bandwidth="n^0.6")

    def fit() -> tuple[Any, Any]:
        model._kernel_fit = replace(model._kernel_fit)  # a model would reuse its last fit
        est = model.qml(cov_type="hc0")
        return est.coef, est.coef_std_err

    dense = partial(dense_mean, np.asarray(y), model.bandwidth)
    np.testing.assert_allclose(np.squeeze(fit()), dense(), rtol=1e-8)
    measure = f"kernel fit with the paper's bands, 7,558 {name} returns, against the dense formula"
    whole = partial(kernel_fit, y, bandwidth="n^0.6")
    return [
        speed_up(measure, fit, dense, at_least=50),
        speed_up(
            "the same with the default bands, and the checks of the model's constructor",
            whole,
            dense,
        ),
    ]


def data(n: int) -> tuple[np.ndarray, np.ndarray]:
    X = np.random.default_rng(0).normal(size=(n, 4))
    return 1 + np.exp(X[:, 1] / 2) + X[:, 2] + X[:, 0], X[:, 1:]


def growth(X: Any, theta: Any) -> Any:
    return theta["a"] + np.exp(theta["b"] * X[:, 0]) + theta["c"] * X[:, 1]


def nonlinear(y: np.ndarray, X: np.ndarray) -> NonlinearRegression:
    return NonlinearRegression(y, X, growth, {"a": 0.0, "b": 1.0, "c": 0.0})


def gradient(model: Any) -> Callable[[], object]:
    """One step of the sampler: the compiled log posterior and its gradient."""
    graph = model._problem().graph(backend="numba")
    return partial(graph.objective("posterior").evaluate, graph.unconstrain(model._starts()[0]))


def rows() -> list[Row]:
    million = peak_memory(partial(kernel_fit, *data(1_000_000)), warm_up=False) / 1e9
    measure = "kernel fit, a million rows and 3 regressors: memory"
    measured = [*against_dense(), Row(measure, million, at_most=2, unit="GB")]

    jobs: dict[str, Callable[..., object]] = {
        "RobustRegression, QML": lambda y, X: RobustRegression(y, X).qml(),
        "RobustRegression, QML and recursive CUSQ": (
            lambda y, X: RobustRegression(y, X).qml().cusq(recursive=True)
        ),
        "TimeVaryingRegression, kernel fit": kernel_fit,
        "NonlinearRegression, QML": lambda y, X: nonlinear(y, X).qml(),
    }
    sizes = data(2_000), data(20_000)
    for name, job in jobs.items():
        measured += scaling(name, *(partial(job, *size) for size in sizes))
    models: dict[str, Callable[..., Any]] = {
        "RobustRegression": RobustRegression,
        "TimeVaryingRegression": TimeVaryingRegression,
        "NonlinearRegression": nonlinear,
    }
    for name, build in models.items():
        measured += scaling(f"{name}, gradient", *(gradient(build(*size)) for size in sizes))
    return measured


if __name__ == "__main__":
    print_rows(rows())
