"""Each user of `n_jobs` gives on two workers what it gives on one."""

import numpy as np
import pandas as pd
import pytest

import pmodels
from pmodels.bubbles.process.dynamics import Process
from tests.trend.designs import build, simulated

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::pmodels.EstimationWarning")]
RNG = np.random.default_rng(0)
BUBBLE = pd.Series(Process(np.array([0.5]), np.array([0.8]), 1.5, 3.0).simulate(120, RNG))
PANEL = pd.DataFrame(BUBBLE.to_numpy()[:, None] + RNG.normal(size=(120, 6)), columns=list("abcdef"))
RETURNS = pd.Series(RNG.normal(size=200)).ewm(alpha=0.3).mean() + 0.2 * RNG.normal(size=200)


def backtest(n_jobs):
    model = build("linear", simulated("linear", 300))
    plan = {"start": 280, "refit": 7, "draws": 50, "seed": 1, "progress": False}
    return pmodels.backtest(model, 2, n_jobs=n_jobs, **plan).scores


def order_grid(n_jobs):
    return pmodels.trend.grid(simulated("linear", 300), (0, 1), ["linear"], n_jobs=n_jobs)


def fixed_or_random(n_jobs):
    return pmodels.StochasticRegression(RETURNS, None, {"const": 1}).fixed_or_random(n_jobs=n_jobs)


def series_fits(n_jobs):
    model = pmodels.BubbleFactorModel(PANEL, 1, idiosyncratic=["a", "b"], max_order=1)
    return model.qml(n_jobs=n_jobs).params.to_frame()


def real_time_warning(n_jobs):
    return pmodels.MAR(BUBBLE).real_time_warning(start=100, refit=10, seed=0, n_jobs=n_jobs).table


def brier_test(n_jobs):
    return pmodels.MAR(BUBBLE).brier_test(100, refit=10, seed=0, n_jobs=n_jobs).table


@pytest.mark.parametrize(
    "table", [backtest, order_grid, fixed_or_random, series_fits, real_time_warning, brier_test]
)
def test_two_workers_give_the_same_table(table):
    alone = table(1)
    assert len(alone.select_dtypes("number").dropna(how="all")) > 1
    pd.testing.assert_frame_equal(table(2), alone)
