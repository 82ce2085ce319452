"""The studies with fewer replications, against figures from independent scripts."""

import numpy as np
import pytest

from pmodels import NonlinearRegression, RobustRegression, TimeVaryingRegression
from pmodels.stattests import autocorrelation
from studies import cusq, heterogeneity
from tests.contract import warnings_ignored

pytestmark = pytest.mark.slow


def assert_rate(outcomes, rate, their_runs):
    """Within three and a half errors of the difference: the tests make about thirty comparisons."""
    error = np.sqrt(rate * (1 - rate) * (1 / len(outcomes) + 1 / their_runs))
    assert (np.abs(np.mean(outcomes, axis=0) - rate) < 3.5 * error).all()


def replicated(replicate, runs, **design):
    rng = np.random.default_rng(0)
    results = [replicate(rng, **design) for _ in range(runs)]
    return {key: np.array([result[key] for result in results]) for key in results[0]}


@pytest.mark.parametrize(
    ("dgp", "omitted", "rates"),
    [
        (1, 0, (0.029, 0.045)),
        (6, 0, (0.566, 0.982)),
        (7, 0, (0.472, 0.993)),
        (9, 0, (0.312, 0.595)),
        (1, 1, (0.191, 0.388)),
    ],
)
def test_size_and_power_of_cusq(dgp, omitted, rates):
    rng = np.random.default_rng(0)
    for n, rate in zip((100, 500), rates, strict=True):
        rejected = []
        for _ in range(1000):
            steps, error, v, shocks = rng.normal(size=(4, n))
            error = error + omitted * cusq.autoregressive(shocks, 0.8)
            rejected.append(cusq.statistic(cusq.residuals(dgp, steps.cumsum(), error, v)) > 1.36)
        assert_rate(rejected, rate, 4000)


def test_the_cusq_study_computes_what_the_models_do():
    steps, error, v = np.random.default_rng(0).normal(size=(3, 200))
    x = steps.cumsum()
    for dgp, model in [
        (4, NonlinearRegression.power(1 + 0.3 * np.abs(x) ** 1.5 + error, x)),
        (7, RobustRegression(1 + 0.5 * x**2 + error, x)),
    ]:
        expected = cusq.statistic(cusq.residuals(dgp, x, error, v))
        with warnings_ignored():  # the line misses the parabola
            assert model.qml().cusq().statistic == pytest.approx(expected, rel=1e-6)
    for table, statistics in cusq.replicate(np.random.default_rng(0)).items():
        assert statistics.shape == cusq.published(table).shape


def test_coverage_in_model_6_1():
    figures = replicated(heterogeneity.least_squares, 300, model="6.1")
    assert_rate(figures["robust"], np.array([0.950, 0.955, 0.945]), 600)
    assert_rate(figures["standard"], np.array([0.81, 0.76, 0.76]), 600)
    rmse = np.sqrt(np.mean(figures["error"] ** 2, axis=0))
    np.testing.assert_allclose(rmse, [0.046, 0.034, 0.034], rtol=0.17)  # 3.5 errors again


def test_coverage_in_model_6_2():
    figures = replicated(heterogeneity.least_squares, 300, model="6.2")
    assert_rate(figures["robust"], np.array([0.955, 0.940, 0.945]), 600)


def test_coverage_of_the_bands_in_model_6_3():
    covered = replicated(heterogeneity.paths, 80, model="6.3")["covered"].mean(axis=1)
    error = covered.std() / 80**0.5
    assert covered.mean() == pytest.approx(0.92, abs=0.005 + 3.5 * error)  # 92% is rounded


def test_the_returns_of_section_7(data_dir):
    returns = heterogeneity.sp500_returns(data_dir)
    assert len(returns) == 7558
    centred = TimeVaryingRegression(returns, bandwidth="n^0.6").qml().residuals
    residuals = heterogeneity.scale_residuals(centred)
    assert autocorrelation(residuals.iloc[499:1000], lags=20).pvalue > 0.05
    assert autocorrelation(residuals, lags=20).pvalue < 1e-4
