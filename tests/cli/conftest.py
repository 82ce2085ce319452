import shlex
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from pmodels.cli import main


@pytest.fixture
def prices(tmp_path, monkeypatch):
    """Two prices with a common trend, as prices.csv in the working folder."""
    rng = np.random.default_rng(0)
    logs = 3 + 0.05 * rng.normal(size=(160, 1)).cumsum(axis=0) + 0.03 * rng.normal(size=(160, 2))
    dates = pd.date_range("2018-01-05", periods=160, freq="W-FRI", name="date")
    frame = pd.DataFrame(np.exp(logs).round(4), dates, ["oil", "gas"])
    monkeypatch.chdir(tmp_path)
    frame.to_csv("prices.csv")
    return frame


@pytest.fixture
def run(capsys, prices):
    def run(line, status=0):
        returned = main(shlex.split(line))
        out, err = capsys.readouterr()
        assert returned == status, err
        return SimpleNamespace(out=out, err=err)

    return run
