import functools
import json
import signal
import subprocess
import sys

import joblib
import numpy as np
import pandas as pd
import pytest

from pmodels import RobustRegression
from pmodels.core.errors import EstimationWarning, InputError, warn
from pmodels.montecarlo import monte_carlo

SETTING = None


def sample_mean(n=25):
    def replicate(rng):
        draws = rng.normal(size=n)
        if draws[0] > 1:
            warn("a large first draw")
        return {"mean": draws.mean(), "rejects": abs(draws.mean()) * n**0.5 > 1.96}

    return replicate


def test_the_summary_agrees_with_the_known_law():
    summary = monte_carlo(sample_mean(), 4000, seed=0).summary()
    assert summary.loc["mean", "mc_error"] == pytest.approx(0.2 / 4000**0.5, rel=0.05)
    assert abs(summary.loc["rejects", "mean"] - 0.05) < 4 * summary.loc["rejects", "mc_error"]


def test_each_replication_has_the_documented_stream():
    result = monte_carlo(lambda rng: rng.normal(), 3, seed=7)
    streams = np.random.SeedSequence(7).spawn(3)
    assert list(result["value"]) == [np.random.default_rng(each).normal() for each in streams]


def test_an_unseeded_study_reports_the_seed_that_repeats_it():
    first = monte_carlo(sample_mean(), 5)
    assert first.values.equals(monte_carlo(sample_mean(), 5, seed=first.seed).values)
    assert not first.values.equals(monte_carlo(sample_mean(), 5).values)


def test_worker_processes_give_the_same_results():
    alone, shared = (monte_carlo(sample_mean(), 40, seed=1, n_jobs=jobs) for jobs in (1, 2))
    pd.testing.assert_frame_equal(alone.values, shared.values, check_exact=True)
    assert len(alone.warnings) > 0
    pd.testing.assert_series_equal(alone.warnings, shared.warnings)


def test_a_dask_cluster_gives_the_same_results(tmp_path):
    distributed = pytest.importorskip("distributed")
    alone = monte_carlo(sample_mean(), 40, seed=1)
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        shared = monte_carlo(sample_mean(), 40, seed=1, checkpoint=tmp_path / "study.jsonl")
        workers = monte_carlo(lambda rng: int(distributed.get_worker().name), 40)
    pd.testing.assert_frame_equal(alone.values, shared.values, check_exact=True)
    pd.testing.assert_series_equal(alone.warnings, shared.warnings)
    assert set(workers["value"]) == {0, 1}


def test_failures_are_counted_and_keep_their_rows():
    def replicate(rng):
        if (draw := rng.uniform()) < 0.3:
            raise np.linalg.LinAlgError("singular")
        return pd.Series({"draw": draw})

    expected = np.flatnonzero(monte_carlo(lambda rng: rng.uniform(), 30, seed=2)["value"] < 0.3)
    with pytest.warns(EstimationWarning, match=f"{len(expected)} of 30 replications failed"):
        result = monte_carlo(replicate, 30, seed=2)
    assert result.failures.to_dict() == dict.fromkeys(expected, "LinAlgError: singular")
    assert list(np.flatnonzero(result.values["draw"].isna())) == list(expected)
    assert result.summary().loc["draw", "count"] == 30 - len(expected)
    assert "singular" in repr(result)


def test_a_study_that_returns_nothing_says_so():
    with pytest.warns(EstimationWarning, match="2 of 2 .* must return numbers"):
        result = monte_carlo(lambda rng: None, 2)
    assert "2 failed" in repr(result)


def test_arrays_keep_their_shape():
    result = monte_carlo(lambda rng: {"a": rng.normal(size=(2, 3))}, 4, seed=0)
    assert result["a"].shape == (4, 2, 3)
    assert list(result.values["a[1, 2]"]) == list(result["a"][:, 1, 2])
    with pytest.raises(InputError, match="shape"):
        monte_carlo(lambda rng: np.zeros(rng.integers(1, 9)), 9, seed=0)


KILLED_STUDY = """
import os, signal, sys
from pmodels.montecarlo import monte_carlo

calls = []

def replicate(rng):
    if len(calls) == int(sys.argv[2]):
        os.kill(os.getpid(), signal.SIGKILL)
    calls.append(1)
    return rng.normal()

print(monte_carlo(replicate, 10, seed=3, checkpoint=sys.argv[1])["value"].tolist())
print(len(calls))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_a_killed_study_resumes_with_nothing_lost_or_repeated(tmp_path):
    path = tmp_path / "study.jsonl"
    command = [sys.executable, "-c", KILLED_STUDY, str(path)]
    assert subprocess.run([*command, "6"]).returncode == -signal.SIGKILL
    with path.open("a") as file:
        file.write('{"replication": 6, "val')
    values, calls = map(json.loads, subprocess.check_output([*command, "-1"]).splitlines())
    assert calls == 4
    assert values == list(monte_carlo(lambda rng: rng.normal(), 10, seed=3)["value"])
    numbers = [json.loads(line)["replication"] for line in path.read_text().splitlines()[1:]]
    assert numbers == list(range(10))


def test_a_checkpoint_can_be_extended_or_cut_short(tmp_path):
    path = tmp_path / "new" / "study.jsonl"
    seed = monte_carlo(sample_mean(), 10, checkpoint=path).seed
    whole = monte_carlo(sample_mean(), 30, seed=seed)
    extended = monte_carlo(sample_mean(), 30, checkpoint=path)
    assert extended.values.equals(whole.values)
    assert extended.warnings.equals(whole.warnings)
    assert monte_carlo(sample_mean(), 5, checkpoint=path).values.equals(whole.values[:5])


def test_the_checkpoint_of_another_study_is_refused(tmp_path):
    def shifted(rng, shift):
        return rng.normal() + shift

    pairs = [
        (sample_mean(25), sample_mean(50)),
        (functools.partial(shifted, shift=1), functools.partial(shifted, shift=2)),
        (lambda rng: rng.normal(), lambda rng: rng.uniform()),
    ]
    for number, (first, second) in enumerate(pairs):
        path = tmp_path / f"{number}.jsonl"
        monte_carlo(first, 2, seed=1, checkpoint=path)
        with pytest.raises(InputError, match="another function"):
            monte_carlo(second, 2, seed=1, checkpoint=path)
        with pytest.raises(InputError, match="seed 1, not 2"):
            monte_carlo(first, 2, seed=2, checkpoint=path)


@pytest.mark.parametrize("text", ["date,x\n2020-01-01,1\n", "no line end", "[1]\n"])
def test_a_foreign_file_is_left_untouched(tmp_path, text):
    path = tmp_path / "prices.csv"
    path.write_text(text)
    with pytest.raises(InputError, match="not a checkpoint"):
        monte_carlo(sample_mean(), 2, checkpoint=path)
    assert path.read_text() == text


def autoregression(lags):
    return RobustRegression.ar(np.random.default_rng(0).normal(size=30), lags)


@pytest.mark.parametrize(
    "make",
    [autoregression, lambda x: {"phi": x}, lambda x: pd.Series([x])],
    ids=["model", "dict", "data"],
)
def test_a_checkpoint_notices_a_change_in_a_global_setting(tmp_path, monkeypatch, make):
    def study(value):
        monkeypatch.setitem(globals(), "SETTING", make(value))
        return monte_carlo(lambda rng: SETTING is None, 2, checkpoint=tmp_path / "study.jsonl")

    assert study(1).seed == study(1).seed
    with pytest.raises(InputError, match="other settings"):
        study(2)


def test_too_many_replications_are_refused_at_once():
    with pytest.raises(InputError, match="limit"):
        monte_carlo(sample_mean(), 10**12)
