"""Compiled code in new processes: with stale, shared, damaged and missing caches."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytensor.tensor as pt
import pytest

from qml.compiler import GraphFunction

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parent.parent
DRAWS = """
import warnings, pmodels
warnings.simplefilter("ignore", pmodels.EstimationWarning)
model = pmodels.CommonTrend(pmodels.datasets.oil_products()[:300], lags=1)
post = model.sample(20, tune=20, chains=1, seed=1, progress=False)
print(model.qml().loglik, *post.draws.iloc[-1], post.forecast(2, seed=1).mean.iloc[-1, 0])
"""
THROUGH_NUMBA = """
import warnings, pmodels
warnings.simplefilter("ignore", pmodels.EstimationWarning)
model = pmodels.StateSpaceTrend(pmodels.datasets.crude(), fixed={"mu": 0})
post = model.sample(20, tune=20, chains=1, seed=1, backend="numba", progress=False)
print(*post.draws.iloc[-1])
"""
KERNEL = """
import numpy as np, pytensor.tensor as pt
from pmodels.trend.density import DENSITY
from qml.compiler import GraphFunction
covariance = pt.dmatrix()
terms = DENSITY(np.zeros((1, 1)), np.array([[0.0, 1, 1]]), covariance, np.inf)[0]
print(GraphFunction([covariance], [terms[0]], "numba").bind()(np.eye(1))[0])
"""


def start(script, cache, folder=ROOT, flags="", **variables):
    settings = {"PYTENSOR_FLAGS": f"base_compiledir={cache},{flags}" if cache else ""}
    dropped = ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "XDG_CONFIG_HOME")
    env = {k: v for k, v in os.environ.items() if k not in dropped} | settings | variables
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", script], cwd=folder, env=env, **pipes)


def numbers(process):
    out, errors = process.communicate()
    assert process.returncode == 0, errors
    return [float(word) for word in out.split()]


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    """A cache that two processes filled at once, and what they printed."""
    cache = tmp_path_factory.mktemp("cache")
    first, second = map(numbers, [start(DRAWS, cache) for _ in range(2)])
    assert first == second
    return cache, first


def test_a_later_process_compiles_nothing_and_draws_the_same(compiled):
    cache, expected = compiled
    stamps = {path: path.stat().st_mtime_ns for path in (cache / "qml").iterdir()}
    assert numbers(start(DRAWS, cache)) == expected
    assert stamps
    assert stamps == {path: path.stat().st_mtime_ns for path in (cache / "qml").iterdir()}


def test_a_graph_that_numba_compiles_draws_the_same_later(tmp_path):
    assert numbers(start(THROUGH_NUMBA, tmp_path)) == numbers(start(THROUGH_NUMBA, tmp_path))


def test_damaged_files_are_rebuilt_and_float32_changes_nothing(compiled, tmp_path):
    shutil.copytree(compiled[0] / "qml", tmp_path / "qml")
    files = sorted((tmp_path / "qml").iterdir())
    whole = [path.read_bytes() for path in files]
    for i, (path, content) in enumerate(zip(files, whole, strict=True)):
        path.write_bytes([b"", content[:99], content[:-9] + b"9 changed", whole[i - 1]][i % 4])
    assert numbers(start(DRAWS, tmp_path, flags="floatX=float32")) == compiled[1]
    assert [path.read_bytes() for path in files] == whole


@pytest.mark.skipif(os.name != "posix", reason="HOME is the home folder on POSIX only")
def test_with_no_folder_to_write_in_and_no_compiler(compiled, tmp_path):
    # Beneath a file nothing can be written, even by root.
    (tmp_path / "file").touch()
    home = str(tmp_path / "file" / "home")
    process = start(DRAWS, None, HOME=home, NUMBA_CACHE_DIR=home, PATH="", TMPDIR=str(tmp_path))
    assert numbers(process) == compiled[1]
    assert not list(tmp_path.glob("qml-*"))


def test_an_upgrade_of_a_callee_or_damage_does_not_leave_the_old_kernel(tmp_path):
    for package in ("pmodels", "qml"):
        shutil.copytree(ROOT / package, tmp_path / package)
    (before,) = numbers(start(KERNEL, tmp_path / "cache", tmp_path))
    source = tmp_path / "pmodels/core/numerics/kernels.py"
    source.write_text(source.read_text().replace("np.sqrt(total)", "2 * np.sqrt(total)"))
    (after,) = numbers(start(KERNEL, tmp_path / "cache", tmp_path))
    assert (before, after) == pytest.approx(-np.log(2 * np.pi) / 2 - np.log([1, 2]))
    for path in (tmp_path / "cache").rglob("*"):
        if path.suffix in (".bin", ".nbi", ".nbc"):
            path.write_bytes(path.read_bytes()[:50])
    assert numbers(start(KERNEL, tmp_path / "cache", tmp_path)) == [after]


def test_without_pytensors_private_helpers(monkeypatch):
    monkeypatch.setitem(sys.modules, "pytensor.link.numba.linker", None)
    x = pt.dscalar()
    assert GraphFunction([x], [x + 1], "numba").bind()(np.array(2.0)) == (3,)
