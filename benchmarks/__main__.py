"""Every benchmark in one run: `python -m benchmarks`, or name some of them."""

import platform
import sys
from importlib import import_module
from importlib.metadata import version

from benchmarks.harness import print_rows

NAMES = ("trend", "garch", "driven", "stan", "start_up", "stochastic", "regression", "bubbles")

if __name__ == "__main__":
    stack = ", ".join(f"{name} {version(name)}" for name in ("pymc", "pytensor", "nutpie"))
    print(f"Python {platform.python_version()}, {stack}")
    for name in sys.argv[1:] or NAMES:
        print(f"\n## {name}\n", flush=True)
        print_rows(import_module(f"benchmarks.{name}").rows())
