"""What the studies share: their options, the running of one cell, and tables with errors."""

import argparse
import functools
import re
import zlib
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pmodels.montecarlo import MonteCarloResult, monte_carlo


def study_parser(description: str | None, replications: int) -> argparse.ArgumentParser:
    """A parser with the common options; `replications` is the paper's number."""
    parser = argparse.ArgumentParser(description=description)
    add = parser.add_argument
    add("--replications", type=int, default=replications, help="in each cell (%(default)s)")
    add("--jobs", type=int, default=1, help="worker processes, -1 for all cores (%(default)s)")
    add("--checkpoint", type=Path, metavar="FOLDER", help="keep finished replications, and resume")
    add("--seed", type=int, default=0, help="seed of the whole study (%(default)s)")
    return parser


def run_cell(
    options: argparse.Namespace, cell: str, replicate: Callable[..., Any], /, **design: Any
) -> MonteCarloResult:
    """Run `replicate(rng, **design)`. The cell's name gives it its own seed and checkpoint."""
    code = zlib.crc32(cell.encode())
    file = f"{re.sub(r'[^A-Za-z0-9.]+', '-', cell)}-{code:08x}.jsonl"
    return monte_carlo(
        functools.partial(replicate, **design),
        options.replications,
        seed=options.seed * 2**32 + code,
        n_jobs=options.jobs,
        checkpoint=options.checkpoint and options.checkpoint / file,
        progress=cell,
    )


def mean_and_error(values: ArrayLike) -> tuple[float, float]:
    """A mean, bias or rate with its Monte Carlo error, over the replications that gave a value."""
    kept = _present(values)
    return float(kept.mean()), float(kept.std(ddof=1) / np.sqrt(len(kept)))


def rmse_and_error(errors: ArrayLike) -> tuple[float, float]:
    """The root mean square of `errors`, with its Monte Carlo error by the delta method."""
    square, error = mean_and_error(_present(errors) ** 2)
    return square**0.5, error / (2 * square**0.5) if square else 0.0


def sd_and_error(values: ArrayLike) -> tuple[float, float]:
    """The standard deviation, with a Monte Carlo error that allows for heavy tails."""
    kept = _present(values)
    return rmse_and_error((kept - kept.mean()) * np.sqrt(len(kept) / (len(kept) - 1)))


def with_error(
    figure: tuple[float, float], published: float | None = None, *, digits: int = 3
) -> str:
    """A table cell: "ours (Monte Carlo error)", then " / published" if that is given."""
    ours = f"{figure[0]:.{digits}f} ({figure[1]:.{digits}f})"
    return ours if published is None else f"{ours} / {published:.{digits}f}"


def markdown_table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    """A Markdown table."""
    lines = [header, ["---"] * len(header), *rows]
    cells = [[str(cell).replace("|", "\\|") for cell in line] for line in lines]
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)


def _present(values: ArrayLike) -> np.ndarray:
    array = np.asarray(values, dtype=float)
    return array[~np.isnan(array)]
