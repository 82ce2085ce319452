import os
import subprocess
import sys
import time
import warnings

import joblib
import numpy as np
import pytest

from pmodels.core import parallel
from pmodels.core.errors import InputError, warn
from pmodels.core.parallel import Outcome, describe_outcomes, map_tasks


@pytest.mark.parametrize("backend", ["sequential", "threading", "loky"])
def test_values_errors_and_warnings_stay_with_their_task(backend):
    def task(number):
        time.sleep(0.02 * (number == 0))
        if number % 2:
            warn(f"odd {number}")
        return 6 // (number - 3)

    with joblib.parallel_config(backend=backend):
        outcomes = map_tasks(task, range(5), n_jobs=2)
    assert [outcome.value for outcome in outcomes] == [-2, -3, -6, None, 6]
    assert [outcome.warnings for outcome in outcomes] == [(), ("odd 1",), (), ("odd 3",), ()]
    assert [outcome.failed for outcome in outcomes] == [False, False, False, True, False]
    assert outcomes[3].error.startswith("ZeroDivisionError")


def test_workers_are_reused_so_that_each_compiles_once():
    runs = [map_tasks(lambda _: os.getpid(), range(20), n_jobs=2) for _ in range(2)]
    workers = {outcome.value for outcomes in runs for outcome in outcomes}
    assert len(workers) <= 2
    assert os.getpid() not in workers


GROWING_WORKERS = """
import os, sys, time, warnings
from pmodels.core.parallel import map_tasks

def grow(number):
    if hasattr(sys, "ballast"):
        sys.ballast = b"x" * 350_000_000
        time.sleep(1.1)  # joblib looks at a worker's memory once a second
    else:
        sys.ballast = None
    return number, os.getpid()

warnings.simplefilter("error", UserWarning)
numbers, workers = zip(*(outcome.value for outcome in map_tasks(grow, range(6), n_jobs=2)))
print(numbers, len(set(workers)) > 2)
"""


def test_a_replaced_worker_loses_nothing_when_warnings_are_errors():
    command = [sys.executable, "-c", GROWING_WORKERS]
    run = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True)
    assert run.stdout == "(0, 1, 2, 3, 4, 5) True\n"


def test_a_map_inside_a_task_runs_in_that_task():
    def outer(_):
        return {inner.value for inner in map_tasks(lambda _: os.getpid(), range(3), n_jobs=2)}

    assert map_tasks(outer, [0])[0].value == {os.getpid()}


def test_numerical_warnings_are_kept_and_others_pass_through():
    def task(_):
        warnings.warn("old", FutureWarning, stacklevel=1)
        return np.log(0.0)

    with pytest.warns(FutureWarning, match="old"):
        (outcome,) = map_tasks(task, [0])
    assert outcome.warnings == ("divide by zero encountered in log",)


def test_an_interrupt_is_not_a_failed_task():
    def task(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        map_tasks(task, [0])


def test_progress_goes_to_standard_error(capsys, monkeypatch):
    monkeypatch.setattr(parallel, "_SECONDS_BETWEEN_LINES", 0)
    map_tasks(lambda number: 1 / number, [0, 1], progress="fits [a]")
    printed = capsys.readouterr()
    assert printed.out == ""
    assert "fits [a]: 2 of 2 done, 1 failed" in printed.err


def test_troubles_are_counted_and_named():
    outcomes = [Outcome(1), Outcome(None, "ValueError: no"), Outcome(2, None, ("doubt",))]
    assert describe_outcomes(outcomes, "abc") == [
        "1 of 3 fits failed (b). The first: ValueError: no",
        "1 of 3 fits gave a warning (c). The first: doubt",
    ]
    assert describe_outcomes(outcomes[:1], "a") == []


@pytest.mark.parametrize("n_jobs", [0, 1.5, "2", True])
def test_bad_numbers_of_workers_are_refused(n_jobs):
    with pytest.raises(InputError, match="n_jobs"):
        map_tasks(abs, [1], n_jobs=n_jobs)
