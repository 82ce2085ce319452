"""A backtest's benchmark, its choice of a model for each fit, and the size of its test."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import pmodels
from pmodels import RobustRegression
from pmodels.core.evaluation.benchmark import benchmark_forecast
from pmodels.core.evaluation.scoring import diebold_mariano

NOISE = pd.Series(np.random.default_rng(0).standard_normal(240), name="y")
WALK = NOISE.cumsum()
PLAN = {"start": 200, "step": 4, "draws": 200, "seed": 1, "progress": False}
fits_a_walk = pytest.mark.filterwarnings("ignore:.*may have a unit root:pmodels.EstimationWarning")


@fits_a_walk
def test_the_benchmark_suits_the_data_before_the_first_origin():
    walk = pmodels.backtest(RobustRegression(WALK), 2, **PLAN)
    assert "random walk" in str(walk)
    np.testing.assert_allclose(walk.benchmark.scores["mean"][::2], WALK[199:238:4])
    np.testing.assert_allclose(walk.table["benchmark_crps"], walk.benchmark.table["crps"])
    np.testing.assert_allclose(walk.scores["benchmark_crps"], walk.benchmark.scores["crps"])
    assert walk.diebold_mariano().statistic == walk.diebold_mariano(walk.benchmark).statistic > 0
    with pytest.raises(pmodels.InputError, match="benchmark has none"):
        walk.diebold_mariano(score="log_score")

    later_break = NOISE + 50 * (NOISE.index >= 200)
    mean = pmodels.backtest(RobustRegression(later_break), window=50, refit=1, **PLAN)
    assert "historical mean" in str(mean)
    np.testing.assert_allclose(
        mean.benchmark.scores["mean"], later_break.rolling(50).mean()[199:239:4]
    )


def test_the_benchmark_can_be_chosen_or_left_out():
    model = RobustRegression(NOISE)
    walk, none = (pmodels.backtest(model, benchmark=x, **PLAN) for x in ("random_walk", None))
    assert "random walk" in str(walk)
    pd.testing.assert_frame_equal(walk.scores.iloc[:, :-2], none.scores)
    with pytest.raises(pmodels.InputError, match="no benchmark"):
        none.diebold_mariano()
    with pytest.raises(pmodels.InputError, match="random_walk"):
        pmodels.backtest(model, benchmark="naive")


def test_a_walk_that_ends_in_a_gap_has_spread_for_longer():
    past = np.c_[np.r_[WALK, np.nan, np.nan], np.full(242, np.nan)]
    means, paths = benchmark_forecast("random_walk", past, 2, 20_000, np.random.default_rng(0))
    assert (means[:, 0] == WALK.iloc[-1]).all()
    np.testing.assert_allclose(paths[..., 0].var(axis=0), NOISE.var() * np.r_[3, 4], rtol=0.05)
    assert np.isnan(paths[..., 1]).all()


@fits_a_walk
def test_select_sees_only_the_past_and_its_model_is_fitted():
    X, seen = pd.DataFrame({"a": NOISE[::-1].to_numpy(), "b": NOISE**2}), []

    def select(y, exog):  # under either of the regressors' names
        seen.append((len(y), len(exog)))
        return RobustRegression(y, exog[["a"]], lags=1)

    chosen = pmodels.backtest(RobustRegression(WALK, X), select=select, refit=5, **PLAN)
    stated = pmodels.backtest(RobustRegression(WALK, X[["a"]], lags=1), refit=5, **PLAN)
    assert seen == [(200, 200), (220, 220)]
    pd.testing.assert_frame_equal(chosen.scores, stated.scores)
    assert "2 x RobustRegression(lags=1)" in str(chosen)
    with pytest.raises(pmodels.InputError, match="very data"):
        pmodels.backtest(RobustRegression(WALK), select=lambda y: RobustRegression(WALK), **PLAN)


def test_the_test_is_students_for_a_regression_on_cosines():
    d = signal.lfilter([1, -0.5], 1, NOISE)  # no persistence, which would cost it cosines
    n, count = len(d), int(0.4 * len(d) ** (2 / 3))
    cosines = np.cos(np.pi * np.outer(np.arange(1, count + 1), np.arange(n) + 0.5) / n)
    t = d.sum() / np.sqrt(2 * np.mean((cosines @ d) ** 2))
    ours = diebold_mariano(d, 0)
    assert (ours.statistic, ours.pvalue) == pytest.approx((t, 2 * stats.t.sf(abs(t), count)))


@pytest.mark.parametrize(("n", "overlap", "root"), [(48, 12, 0.0), (100, 1, 0.9)])
def test_the_test_holds_its_size(n, overlap, root):
    shocks = np.random.default_rng(0).standard_normal((300, n + 50))
    samples = signal.lfilter(np.ones(overlap), [1, -root], shocks)[:, -n:]
    assert np.mean([diebold_mariano(d, 0, overlap=overlap).pvalue < 0.05 for d in samples]) < 0.1


@fits_a_walk
def test_too_few_origins_for_the_overlap_are_refused():
    result = pmodels.backtest(RobustRegression(WALK), 9, **PLAN)
    assert result.diebold_mariano(horizon=8).nobs == 8
    with pytest.raises(pmodels.InputError, match="needs 12 origins"):
        result.diebold_mariano(horizon=9)
