import gc
import os
from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings

gc.set_threshold(50_000)  # PyTensor and Numba make so many objects that collecting is slow
matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real data. Tests that need it skip without it, except in CI."""
    folder = os.environ.get("PMODELS_DATA")
    if folder:
        return Path(folder)
    if os.environ.get("PMODELS_REQUIRE_DATA"):
        pytest.fail("PMODELS_DATA must name the data folder when PMODELS_REQUIRE_DATA is set")
    pytest.skip("needs the real data: set PMODELS_DATA to its folder")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


def pytest_configure(config):
    config.addinivalue_line("markers", "slow: runs in CI, and in `make test` only with SLOW=1")
