import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter

from pmodels import MAR, MARST, EstimationWarning, InputError
from pmodels.bubbles.estimation.causal import benchmark
from pmodels.bubbles.forecasting.forecast import next_density
from pmodels.bubbles.forecasting.pool import log_predictive, pool_weight
from pmodels.bubbles.process.dynamics import Process
from pmodels.bubbles.process.sample import Sample
from tests.bubbles.test_forecast import PROCESS, TRUTH, in_bubble, series
from tests.contract import warnings_ignored


@pytest.fixture(scope="module")
def record():
    return MARST(series(400)).track_record(3, drop=10, start="2002", refit=100, seed=0)


@pytest.mark.parametrize("size", [-1.5, 0.3, 1.9])
def test_with_no_bubble_there_is_no_crash_probability(size):
    forecast = in_bubble(size).forecast(2, draws=50, seed=0)
    with pytest.warns(EstimationWarning, match="no bubble to crash"):
        assert forecast.crash_probability().isna().all()
    assert "crash" not in forecast.summary().table
    assert forecast.crash_probability(drop=1).between(0.01, 0.99).all()


def test_a_negative_bubble_warns_and_a_percentage_is_a_drop():
    with pytest.warns(EstimationWarning, match="would be a rise"):
        in_bubble(-20).forecast(1, draws=50, seed=0).crash_probability()
    result = in_bubble(50)
    chance = result.forecast(2, draws=200, seed=0).crash_probability
    assert chance(percent=10).equals(chance(drop=result.model.y.iloc[-1] / 10))
    with pytest.raises(InputError, match="not as both"):
        chance(drop=1, percent=1)


def test_the_one_step_density_is_the_exact_one():
    y = series(40).to_numpy()
    exact = [next_density(PROCESS, y[:t], y[t : t + 1])[0] for t in range(30, 40)]
    rng = np.random.default_rng(0)
    runs = [log_predictive(PROCESS, Sample.of(y), 30, rng) for _ in range(20)]
    assert_allclose(np.mean(runs, axis=0), np.log(exact), atol=0.05)


def test_the_weight_is_a_beta_mean_when_each_date_is_decisive():
    assert pool_weight(np.full(5, np.nan)) == (pytest.approx(1 / 4, abs=1e-4), 0)
    ratios = np.r_[np.full(7, 50.0), np.full(3, -50.0)]
    assert pool_weight(ratios) == (pytest.approx((1 + 7) / (4 + 10), abs=1e-4), 10)


@pytest.mark.parametrize("beta", [0.0, 0.3])
def test_any_path_has_the_bubble_that_the_filter_gives_it(beta):
    process = Process(np.r_[0.5, 0.1], np.r_[0.8, -0.2], 1.0, 3.0, 2.0, beta, 0.1)
    y = process.simulate(50, np.random.default_rng(0))
    assert_allclose(process.noncausal_ahead(y[:44], y[None, 44:])[0], process.noncausal(y)[44:])


def test_the_benchmark_continues_momentum_regressors_and_volatility():
    rng = np.random.default_rng(0)
    x, steps = rng.normal(size=(801, 1)), rng.normal(size=800) * np.repeat([1, 4], [740, 60])
    net = lfilter([1], [1, -0.6], steps).cumsum() - 1e3
    sample = Sample.of(net + 5 * x[:-1, 0], x[:-1])
    paths = benchmark(sample, trend=True).paths(sample, x[-1:], 4000, rng)
    # Both tolerances cover the error of estimating from 60 turbulent dates.
    assert paths.mean() == pytest.approx(
        net[-1] + 0.6 * (net[-1] - net[-2]) + 5 * x[-1, 0], abs=0.6
    )
    assert paths.std() == pytest.approx(4, rel=0.3)


def test_years_of_a_fixed_price_do_not_blow_up_the_benchmark():
    rng = np.random.default_rng(0)
    steps = 0.05 * rng.normal(size=500) * ((np.arange(500) > 250) | (np.arange(500) % 12 == 0))
    sample = Sample.of(np.exp(steps.cumsum()))
    paths = benchmark(sample, trend=True).paths(sample, np.empty((16, 0)), 2000, rng)
    assert np.log(paths[:, -1]).std() == pytest.approx(0.05 * 4, rel=0.2)


def test_the_true_model_earns_its_weight_and_an_ordinary_price_does_not():
    pool = MARST(series(400)).qml().forecast(1, draws=20, pool=True).pool
    assert pool.weight > 0.6
    assert pool.forecasts == 340
    price = 100 * np.exp(0.07 * np.random.default_rng(0).normal(size=400).cumsum())
    with warnings_ignored():
        forecast = MARST(price).qml().forecast(1, draws=20, pool=True)
    assert forecast.pool.weight < 0.2
    assert f"{forecast.pool.weight:.2f}, from 340" in repr(forecast)
    assert "of the logs" in forecast.pool.benchmark


def test_a_pooled_probability_is_the_weighted_mean_of_the_two():
    result = in_bubble(30)
    alone, pooled = (result.forecast(2, seed=0, pool=pool) for pool in (False, True))
    sample, weight = Sample.of(result.model.y), pooled.pool.weight
    paths = benchmark(sample, trend=True).paths(
        sample, np.empty((2, 0)), 4000, np.random.default_rng(1)
    )
    causal = (paths.min(axis=1) < sample.y[-1] - 20).mean()
    ours, both = (x.crash_probability(drop=20).iloc[-1] for x in (alone, pooled))
    assert both == pytest.approx(weight * ours + (1 - weight) * causal, abs=0.03)
    assert pooled.crash_probability().between(0.05, 0.95).all()


@pytest.mark.slow
def test_a_short_posterior_with_regressors_pools_at_the_prior_weight():
    x = pd.Series(np.random.default_rng(0).normal(size=55), name="x")
    with warnings_ignored():
        model = MAR(x * 50 + series(55).to_numpy() + pd.Series(0, x.index), exog=x.to_numpy())
        posterior = model.sample(40, chains=1, tune=60, seed=0, progress=False)
        forecast = posterior.forecast(1, draws=400, seed=0, pool=True, exog=[10.0])
    assert (round(forecast.pool.weight, 3), forecast.pool.forecasts) == (0.25, 0)
    assert forecast.quantile(0.1).iloc[0] > 400


def test_the_record_is_what_forecasts_would_have_said(record):
    y, row = series(400), record.table.loc["2010-05"]  # a date of a refit
    with warnings_ignored():
        then = MARST(y[:"2010-05"]).qml()
    alone, pooled = (then.forecast(3, seed=0, pool=pool) for pool in (False, True))
    assert row["weight"] == pytest.approx(pooled.pool.weight)
    said = [x.crash_probability(drop=10).iloc[-1] for x in (alone, pooled)]
    assert_allclose(row[["model", "pool"]].astype(float), said, atol=0.03)
    lowest = y.rolling(3).min().shift(-3)
    assert record.table["happened"].tolist() == (lowest <= y - 10)["2002":][:-3].tolist()


def test_the_records_scores_and_bins(record):
    table, scores = record.table, record.scores["brier"]
    assert scores["pool"] == pytest.approx(np.mean((table["pool"] - table["happened"]) ** 2))
    assert scores["pool"] < (scores["model"] + scores["benchmark"]) / 2 < scores["benchmark"]
    bins = stats.binned_statistic(table["pool"], table["happened"], bins=[0, 0.2, 1]).statistic
    assert_allclose(record.reliability([0, 0.2, 1]).loc["pool", "happened"], bins)
    assert len(record.in_bubbles().table) == (table["size"] > 4).sum()
    assert len(record.plot().axes[0].collections) == 3
    assert "Brier score, benchmark" in repr(record)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": "1990-10"}, "later start"),
        ({"start": "2014-11"}, "earlier start"),
        ({"percent": 100}, "percent"),
        ({"h": 0}, "h must"),
    ],
)
def test_a_record_that_cannot_be_made_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        MARST(series(), fixed=TRUTH).track_record(**options)
