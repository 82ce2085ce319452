"""The dense Gaussian form of the model, built from statsmodels: the oracle of this family."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.linalg import toeplitz
from statsmodels.tsa.arima_process import arma_acf

from pmodels.stochastic.layout import Layout, Parameters
from pmodels.stochastic.processes import Order

PROCESSES = {
    "ar1": [([0.9], [], 0.4), ([], [], 1.2)],
    "independent": [([], [], 0.7), ([], [], 0.5)],
    "mixed": [
        ([1.5, -0.75], [], 0.8),
        ([], [], 0.3),
        ([0.6], [0.4, -0.2], 0.5),
        ([-0.5], [0.3], 1),
    ],
    "high_orders": [([0.5, -0.2, 0.1, 0.3], [], 0.6), ([0.7, 0.1], [0.3, 0.2, -0.4], 0.9)],
    "ma_errors": [([], [0.5], 1.3)],
}


def make_case(name, n=40):
    """A short sample with leading, interior, long and trailing gaps, and its covariances."""
    processes = PROCESSES[name]
    rng = np.random.default_rng(7)
    z = np.column_stack([1 + rng.normal(size=(n, len(processes) - 1)), np.ones(n)])
    phi, theta, sd = zip(*processes, strict=True)
    autocov = np.array(
        [s**2 * arma_acf(np.r_[1, -np.array(p)], np.r_[1, q], n) for p, q, s in processes]
    )
    # cross[j] is the covariance of process j (rows) with u (columns).
    cross = np.array([toeplitz(c) * column for c, column in zip(autocov, z.T, strict=True)])
    cov = np.einsum("tj,jts->ts", z, cross)
    u = np.linalg.cholesky(cov) @ rng.normal(size=n)
    u[[0, 1, 9, *range(18, 27), n - 1]] = np.nan
    return SimpleNamespace(
        layout=Layout(tuple(Order(len(p), len(q)) for p, q, _ in processes)),
        params=Parameters(np.zeros(0), np.concatenate(phi), np.concatenate(theta), np.array(sd)),
        z=z,
        u=u,
        seen=~np.isnan(u),
        autocov=autocov,
        cross=cross,
        cov=cov,
    )


@pytest.fixture(params=PROCESSES)
def case(request):
    return make_case(request.param)


@pytest.fixture
def mixed():
    return make_case("mixed")
