"""Many fits: one function mapped over tasks, in this process, in worker processes or on a cluster.

A task that raises does not stop the others. Its error, and the warnings of every task, come back
with the values, so that a caller can report them and nothing is dropped.
"""

import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Generic, SupportsIndex, TypeVar

import joblib
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from pmodels.core.errors import EstimationWarning, InputError, listed

Value = TypeVar("Value")
Item = TypeVar("Item")

_CAPTURED = (EstimationWarning, RuntimeWarning)
_SECONDS_BETWEEN_LINES = 15
_EXAMPLES = 3

# Warning filters and PyTensor's compiler belong to the process, so its threads take turns.
_turn = threading.RLock()
_thread = threading.local()


@dataclass(frozen=True)
class Outcome(Generic[Value]):
    """What one task gave: its value or, if it raised, the error in words; and its warnings."""

    value: Value | None
    error: str | None = None
    warnings: tuple[str, ...] = ()

    @property
    def failed(self) -> bool:
        return self.error is not None


def map_tasks(
    function: Callable[[Item], Value],
    tasks: Iterable[Item],
    *,
    n_jobs: int | None = None,
    progress: str | None = None,
) -> list[Outcome[Value]]:
    """The outcome of `function(task)` for each task, in the order of `tasks`.

    `n_jobs` is joblib's: None is one process unless `joblib.parallel_config` says otherwise, and
    -1 is every core. `progress` is the label of the progress display; None shows nothing.
    """
    finished = dict(completed_tasks(function, list(tasks), n_jobs=n_jobs, progress=progress))
    return [finished[position] for position in range(len(finished))]


def completed_tasks(
    function: Callable[[Item], Value],
    tasks: Sequence[Item],
    *,
    n_jobs: int | None = None,
    progress: str | None = None,
) -> Iterator[tuple[int, Outcome[Value]]]:
    """As `map_tasks`, but yield each task's position and outcome as soon as it is done."""
    check_jobs(n_jobs)
    if not tasks or getattr(_thread, "in_task", False):
        # The outer map has the cores and the display already.
        return (_attempt(function, *numbered) for numbered in enumerate(tasks))
    calls = (joblib.delayed(_attempt)(function, *numbered) for numbered in enumerate(tasks))
    _let_workers_be_replaced()
    # Without max_nbytes=None, large arrays would reach the workers read-only.
    pool = joblib.Parallel(n_jobs=n_jobs, return_as="generator_unordered", max_nbytes=None)
    finished = pool(calls)
    return finished if progress is None else _shown(finished, len(tasks), progress)


def check_jobs(n_jobs: object) -> None:
    """Refuse a number of workers that joblib cannot use."""
    whole = isinstance(n_jobs, SupportsIndex) and not isinstance(n_jobs, bool)
    if n_jobs is not None and (not whole or n_jobs == 0):
        raise InputError(f"n_jobs must be a number of workers, or -1 for all; got {n_jobs!r}.")


def describe_outcomes(
    outcomes: Sequence[Outcome[Value]], labels: Iterable[object], what: str = "fits"
) -> list[str]:
    """A sentence for the tasks that failed and one for those that warned, if there are any."""
    labelled = list(zip(labels, outcomes, strict=True))
    groups: dict[str, list[tuple[object, str | None]]] = {
        "failed": [(label, each.error) for label, each in labelled if each.failed],
        "gave a warning": [(label, each.warnings[0]) for label, each in labelled if each.warnings],
    }
    sentences = []
    for verb, cases in groups.items():
        if cases:
            names = listed((label for label, _ in cases), _EXAMPLES)
            sentences.append(
                f"{len(cases)} of {len(outcomes)} {what} {verb} ({names}). The first: {cases[0][1]}"
            )
    return sentences


def _let_workers_be_replaced() -> None:
    """Keep joblib's notice of a replaced worker from being an error, which would hang the map.

    It is issued in the thread that collects the results, and an exception ends that thread.
    """
    errors = (category for action, _, category, *_ in warnings.filters if action == "error")
    if any(issubclass(UserWarning, category) for category in errors):
        warnings.filterwarnings("default", "A worker stopped while", UserWarning, r"joblib\.")


def _attempt(
    function: Callable[[Item], Value], position: int, task: Item
) -> tuple[int, Outcome[Value]]:
    value, error = None, None
    nested = getattr(_thread, "in_task", False)
    with _turn, warnings.catch_warnings(record=True) as caught:
        for category in _CAPTURED:
            warnings.simplefilter("always", category)
        _thread.in_task = True
        try:
            value = function(task)
        except Exception as failure:
            error = f"{type(failure).__name__}: {failure}"
        finally:
            _thread.in_task = nested
    messages = []
    for warning in caught:
        if issubclass(warning.category, _CAPTURED):
            messages.append(str(warning.message))
        else:
            warnings.showwarning(
                warning.message, warning.category, warning.filename, warning.lineno
            )
    return position, Outcome(value, error, tuple(dict.fromkeys(messages)))


def _shown(
    finished: Iterable[tuple[int, Outcome[Value]]], total: int, label: str
) -> Iterator[tuple[int, Outcome[Value]]]:
    """Pass outcomes through, with a bar on a terminal and an occasional line anywhere else."""
    console = Console(stderr=True, force_jupyter=False, markup=False, highlight=False)
    bar = Progress(
        *Progress.get_default_columns()[1:],
        MofNCompleteColumn(),
        "{task.fields[note]}",
        console=console,
        transient=True,
        redirect_stdout=False,
    )
    row = bar.add_task("", total=total, note="")
    failures, last_line = 0, time.monotonic()
    if console.is_terminal:
        console.print(label)
        bar.start()
    try:
        for done, (position, outcome) in enumerate(finished, start=1):
            failures += outcome.failed
            bar.update(row, completed=done, note=f"{failures} failed")
            if not console.is_terminal and time.monotonic() - last_line >= _SECONDS_BETWEEN_LINES:
                console.print(f"{label}: {done} of {total} done, {failures} failed")
                last_line = time.monotonic()
            yield position, outcome
    finally:
        if console.is_terminal:
            bar.stop()
