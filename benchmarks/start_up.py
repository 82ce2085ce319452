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


def run(script: str, cache: str) -> tuple[float, str]:
    """The seconds that a new process takes, and what it prints."""
    caches = {"NUMBA_CACHE_DIR": cache, "PYTENSOR_FLAGS": f"base_compiledir={cache}"}
    start = time.perf_counter()
    printed = subprocess.check_output([sys.executable, "-c", script], env=os.environ | caches)
    return time.perf_counter() - start, printed.decode()


def rows() -> list[Row]:
    with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as cache:
        cold = run(QML, first)[0], run(POSTERIOR, cache)[0]
        turns = [[run(x, cache)[0] for x in ("import pymc", QML, POSTERIOR)] for _ in range(4)]
        importing, fitted, sampled = map(min, zip(*turns, strict=True))
        alone = float(run(SAMPLING_ALONE, cache)[1])
    pairs = {
        "first QML result, warm disk cache: against `import pymc`": (fitted, importing),
        "first posterior, warm disk cache: against the sampling alone": (sampled, alone),
    }
    return [
        *(
            Row(name, ours / base, at_most=3, detail=f"{duration(ours)} against {duration(base)}")
            for name, (ours, base) in pairs.items()
        ),
        Row("first QML result, empty cache", cold[0], unit="s"),
        Row("first posterior, empty cache", cold[1], unit="s"),
    ]


if __name__ == "__main__":
    print_rows(rows())
