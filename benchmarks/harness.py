"""What the benchmarks share. Each module has `rows() -> list[Row]` and prints them when run."""

import gc
import math
import resource
import time
import tracemalloc
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from studies.common import markdown_table


@dataclass(frozen=True)
class Row:
    """One measured figure, with the bound that it should keep, if it has one."""

    measure: str
    figure: float
    at_least: float | None = None
    at_most: float | None = None
    unit: str = "times"
    detail: str = ""

    @property
    def target(self) -> str:
        bounds = {"at least": self.at_least, "at most": self.at_most}
        return ", ".join(f"{word} {bound:g}" for word, bound in bounds.items() if bound is not None)

    @property
    def met(self) -> bool:
        return (self.at_least is None or self.figure >= self.at_least) and (
            self.at_most is None or self.figure <= self.at_most
        )


def best_time(call: Callable[[], object], *, repeats: int = 5, warm_up: bool = True) -> float:
    """CPU seconds of one call: the best of `repeats` loops, each of at least 20 ms."""
    if warm_up:
        call()
    loops = 1
    while (first := _seconds(call, loops)) < 0.02:
        loops *= 4
    return min([first, *(_seconds(call, loops) for _ in range(repeats - 1))]) / loops


def peak_memory(call: Callable[[], object], *, warm_up: bool = True) -> int:
    """The most bytes that one call holds at once, as `tracemalloc` sees Python, NumPy and Numba."""
    if warm_up:
        call()
    gc.collect()
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def process_memory() -> float:
    """This process's peak resident memory in GB."""
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, ru_maxrss would include the parent's peak
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def speed_up(
    measure: str,
    ours: Callable[[], object],
    theirs: Callable[[], object],
    *,
    at_least: float | None = None,
    repeats: int = 5,
) -> Row:
    """How many times faster `ours` is than `theirs`. They take turns, since machines drift."""
    turns = [
        [best_time(f, repeats=1, warm_up=not i) for f in (ours, theirs)] for i in range(repeats)
    ]
    fast, slow = map(min, zip(*turns, strict=True))
    detail = f"{duration(fast)} against {duration(slow)}"
    return Row(measure, slow / fast, at_least=at_least, detail=detail)


def scaling(
    model: str, small: Callable[[], object], large: Callable[[], object], *, repeats: int = 3
) -> list[Row]:
    """The growth of time and of memory, where `large` works on ten times the data of `small`."""
    short, long = (best_time(call, repeats=repeats) for call in (small, large))
    light, heavy = (peak_memory(call, warm_up=False) for call in (small, large))
    times = f"{duration(long)} against {duration(short)}"
    sizes = f"{heavy / 1e6:.2f} MB against {light / 1e6:.2f} MB"
    return [
        Row(f"{model}, ten times the data: time", long / short, at_most=13, detail=times),
        Row(f"{model}, ten times the data: memory", heavy / light, at_most=13, detail=sizes),
    ]


def duration(seconds: float) -> str:
    """A time to three digits, in seconds or milliseconds."""
    return f"{_rounded(seconds)} s" if seconds >= 1 else f"{_rounded(1e3 * seconds)} ms"


def print_rows(rows: Iterable[Row]) -> None:
    """Print the rows as a Markdown table."""
    body = [
        [
            row.measure,
            f"{_rounded(row.figure)} {row.unit}",
            row.target,
            ("yes" if row.met else "no") if row.target else "",
            row.detail,
        ]
        for row in rows
    ]
    print(markdown_table(["measure", "figure", "target", "met", "detail"], body))


def _rounded(number: float) -> str:
    decimals = 2 - math.floor(math.log10(abs(number))) if number and math.isfinite(number) else 0
    return f"{number:,.{max(decimals, 0)}f}"


def _seconds(call: Callable[[], object], loops: int) -> float:
    start = time.process_time()
    for _ in range(loops):
        call()
    return time.process_time() - start
