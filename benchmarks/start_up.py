"""The wait from a new process to the first result on the oil data, in wall-clock time."""

import os
import subprocess
import sys
import tempfile
import time

from benchmarks.harness import Row, duration, print_rows

MODEL = "import pmodels; model = pmodels.CommonTrend(pmodels.datasets.oil_products(), lags=2); "
QML = MODEL + "model.qml()"
POSTERIOR = MODEL + "model.sample(seed=1, progress=False)"
SAMPLING_ALONE = (
    POSTERIOR + "; import time; start = time.perf_counter(); "
    "model.sample(seed=1, progress=False); print(time.perf_counter() - start)"
)
OWN_UPDATE = QML + (
    "; import time, pytensor.tensor as pt; start = time.perf_counter(); "
    "update = lambda z, c=2.0: c * pt.tanh(z / c); "
    "pmodels.CommonTrend(pmodels.datasets.oil_products(), update, lags=2).qml(); "
    "print(time.perf_counter() - start)"
)


def run(script: str, cache: str) -> tuple[float, str]:
    """The seconds that a new process takes, and what it prints."""
    caches = {"NUMBA_CACHE_DIR": cache, "PYTENSOR_FLAGS": f"base_compiledir={cache}"}
    start = time.perf_counter()
    printed = subprocess.check_output([sys.executable, "-c", script], env=os.environ | caches)
    return time.perf_counter() - start, printed.decode()


def with_empty_cache(script: str) -> float:
    with tempfile.TemporaryDirectory() as cache:
        return run(script, cache)[0]


def rows() -> list[Row]:
    with tempfile.TemporaryDirectory() as cache:
        alone, own = (float(run(script, cache)[1]) for script in (SAMPLING_ALONE, OWN_UPDATE))
        turns = [
            [run(x, cache)[0] for x in ("import pymc", QML, POSTERIOR)]
            + [with_empty_cache(x) for x in (QML, POSTERIOR)]
            for _ in range(4)
        ]
    importing, fitted, sampled, cold_fit, cold_sample = map(min, zip(*turns, strict=True))
    triples = {
        "first QML result, warm disk cache: against `import pymc`": (fitted, importing, 3),
        "first posterior, warm disk cache: against the sampling alone": (sampled, alone, 3),
        "first QML result: empty caches against warm ones": (cold_fit, fitted, 2),
        "first posterior: empty caches against warm ones": (cold_sample, sampled, 2),
        "first fit of a user's own update: against the first QML result": (own, fitted, 2),
    }
    return [
        Row(name, ours / base, at_most=most, detail=f"{duration(ours)} against {duration(base)}")
        for name, (ours, base, most) in triples.items()
    ]


if __name__ == "__main__":
    print_rows(rows())
