"""The user is told when a compile is under way."""

import sys

import numpy as np
import pytest

from pmodels.core.inference import sampling
from pmodels.core.numerics import ops

KERNEL = """
from pmodels.core.numerics.ops import kernel

@kernel
def total(x):
    return x[0] + x[1]
"""


def test_a_kernel_is_announced_unless_it_is_on_disk(tmp_path, monkeypatch, capsys):
    (tmp_path / "new_kernel.py").write_text(KERNEL)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("qml.store.folder", lambda: tmp_path)  # an earlier run may have filed it
    for is_new in (True, False):
        monkeypatch.setattr(ops, "_ANNOUNCER", ops._Announcer())
        total = ops._compiled.__wrapped__("new_kernel.total", (1,))
        del sys.modules["new_kernel"]
        assert total(np.array([1.0, 2.0])) == 3
        assert capsys.readouterr().err.count("Compiling kernels") == is_new


@pytest.mark.parametrize(
    ("is_one_scan", "draws", "is_built", "progress", "is_announced"),
    [
        (False, 2000, False, True, True),
        (False, 2000, True, True, False),
        (False, 2000, False, False, False),
        (False, 100, False, True, False),
        (True, 2000, False, True, False),
    ],
)
def test_only_a_long_run_through_numba_announces_its_graph(
    est, monkeypatch, capsys, is_one_scan, draws, is_built, progress, is_announced
):
    problem = est.model._problem()
    monkeypatch.setattr(type(problem.graph().flat), "is_built", lambda *_: is_built)
    monkeypatch.setattr(type(problem.likelihood), "is_one_scan", is_one_scan)
    settings = sampling.SamplerSettings(draws, 1, 100, 0.8, None, "nutpie", "auto", progress)
    sampling.sampling_density(problem, settings)
    assert ("Compiling the model" in capsys.readouterr().err) == is_announced
