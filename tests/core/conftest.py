"""The workflow is proved on one small, well-specified trend model."""

import pytest

from tests.contract import warnings_ignored
from tests.trend.designs import build, simulated


@pytest.fixture(scope="session")
def y():
    return simulated("spline", 600)


@pytest.fixture(scope="session")
def est(y):
    return build("spline", y).qml()


@pytest.fixture(scope="session")
def post(est):
    with warnings_ignored():
        return est.model.sample(400, chains=2, tune=300, seed=1, backend="numba", progress=False)
