"""Speed and memory of `StochasticRegression`: `python -m benchmarks.stochastic`.

The row against pymc-extras needs PMODELS_EXTRAS_PYTHON, the interpreter of an environment that has
that package. Each peer must give our log-likelihood, or the benchmark stops.
"""

import json
import multiprocessing
import os
import subprocess
import sys
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import (
    Row,
    best_time,
    duration,
    print_rows,
    process_memory,
    scaling,
    speed_up,
)
from benchmarks.stochastic_statsmodels import StatsmodelsRegression
from pmodels import EstimationWarning, StochasticRegression
from pmodels.datasets import tbill_inflation
from studies.stochastic_designs import MODELS

NAME = "stochastic regression"
POINT = {"beta": [1.0, 0.6], "phi": [0.95], "sd": [0.4, 0.5]}


def gradient(y: np.ndarray, x: np.ndarray, engine: str) -> Callable[[], Any]:
    """One compiled call of the log-likelihood with its gradient, at POINT."""
    graph = StochasticRegression(y, x, engine=engine)._problem().graph()
    point = graph.unconstrain(graph.table.values(graph.table.by_label(POINT, "POINT")))
    return partial(graph.objective("likelihood").evaluate, point)


def against_extras(y: np.ndarray, x: np.ndarray, ours: Callable[[], Any]) -> list[Row]:
    python = os.environ.get("PMODELS_EXTRAS_PYTHON")
    if not python:
        print("Skipping pymc-extras: PMODELS_EXTRAS_PYTHON is not set.", file=sys.stderr)
        return []
    request = json.dumps([y.tolist(), x.tolist(), np.concatenate(list(POINT.values())).tolist()])
    command = [python, "-m", "benchmarks.stochastic_extras"]
    options = {"cwd": Path(__file__).parents[1], "stdout": subprocess.PIPE, "text": True}
    answer = subprocess.run(command, input=request, check=True, **options).stdout
    value, slopes, slow = json.loads(answer.splitlines()[-1])
    # Only beta is on the same scale in both.
    np.testing.assert_allclose([value, *slopes[:2]], [ours()[0], *ours()[1][:2]], rtol=1e-6)
    fast = best_time(ours)
    detail = f"{duration(fast)} against {duration(slow)}"
    return [Row(f"{NAME}, gradient, against pymc-extras", slow / fast, 20, detail=detail)]


def against_statsmodels(data: str, y: np.ndarray, x: np.ndarray) -> Row:
    """From arrays to an estimate with sandwich errors, on both sides."""

    def ours() -> float:
        return StochasticRegression(y, x).qml().loglik

    def theirs() -> float:
        return StatsmodelsRegression(y, x).fit(disp=False, cov_type="robust_approx").llf

    np.testing.assert_allclose(ours(), theirs(), atol=1e-3)
    return speed_up(f"{NAME}, Kalman QML on {data}, against statsmodels", ours, theirs, at_least=5)


def fit(method: str, n: int, window: int | None) -> Callable[[], Any]:
    model = MODELS[1].model(*MODELS[1].draw(np.random.default_rng(0), n))
    return partial(model.qml, method, window=window)


def largest_fit() -> float:
    """The peak resident memory, in GB, of a process that fits T = 20,000 with m = 200."""
    assert fit("two_step", 20_000, 200)().converged
    return process_memory()


def rows() -> list[Row]:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        memory = pool.apply(largest_fit)
    y, x = tbill_inflation().to_numpy().T
    by_op, by_scan = gradient(y, x, "op"), gradient(y, x, "scan")
    np.testing.assert_allclose(by_op()[1], by_scan()[1], rtol=1e-8)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EstimationWarning)  # the T-bill root is near one
        measured = [
            speed_up(f"{NAME}, gradient, against the scan", by_op, by_scan, at_least=30),
            *against_extras(y, x, by_op),
            against_statsmodels("the T-bill data", y, x),
            against_statsmodels("Model 1, T=500", *MODELS[1].draw(np.random.default_rng(0))),
            Row(f"{NAME}, two-step, T=20,000, m=200: process memory", memory, None, 2, "GB"),
        ]
    for method, window in [("kalman", None), ("whittle", 10), ("two_step", 20)]:
        small, large = (fit(method, n, window) for n in (1000, 10_000))
        measured += scaling(f"{NAME}, {method}", small, large)
    return measured


if __name__ == "__main__":
    print_rows(rows())
