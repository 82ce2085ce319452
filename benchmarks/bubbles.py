"""The bubble models: how they grow with the data, and a panel of 1,000 series by 1,000 dates."""

import multiprocessing
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

from benchmarks.harness import Row, print_rows, process_memory, scaling
from pmodels import MAR, MARST, BubbleFactorModel, EstimationWarning
from studies.bubbles import mar, simulate_panel


def fit(model: Any, data: Any, **options: Any) -> Callable[[], object]:
    return lambda: model(data, **options).qml()


def panel(series: int, dates: int) -> Any:
    return simulate_panel(np.random.default_rng(0), 2, "with a trend", series, dates)[0]


def large_panel() -> tuple[float, float, float]:
    """CPU seconds of the fit and of a forecast, and the process's peak memory in GB."""
    warnings.simplefilter("ignore", EstimationWarning)
    data, start = panel(1000, 1000), time.process_time()
    result = BubbleFactorModel(data).qml()
    fitted = time.process_time()
    result.forecast(12, seed=0)
    return fitted - start, time.process_time() - fitted, process_memory()


def rows() -> list[Row]:
    rng, found = np.random.default_rng(0), []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EstimationWarning)
        for model, beta in ((MAR, 0.0), (MARST, 0.5)):
            y = mar(0.7, 0.8, 3.0, beta).simulate(20_000, rng)
            found += scaling(model.__name__, fit(model, y[:2000]), fit(model, y))
        small, long, wide = (
            fit(BubbleFactorModel, panel(*size), factors=2)
            for size in ((100, 300), (100, 3000), (1000, 300))
        )
        found += scaling("BubbleFactorModel (dates)", small, long)
        found += scaling("BubbleFactorModel (series)", small, wide)

    # A process of its own, so that the peak is this job's, imports included.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        fitting, forecasting, peak = pool.submit(large_panel).result()
    name = "BubbleFactorModel, 1,000 series by 1,000 dates"
    return [
        *found,
        Row(f"{name}: first fit in a new process", fitting, unit="s"),
        Row(f"{name}: 4,000 paths of 12 steps", forecasting, unit="s"),
        Row(f"{name}: peak memory of both", peak, at_most=2, unit="GB"),
    ]


if __name__ == "__main__":
    print_rows(rows())
