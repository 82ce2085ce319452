"""QML forecasts that carry the uncertainty of the estimate."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pmodels


@pytest.fixture(scope="module")
def regression():
    rng = np.random.default_rng(0)
    x = pd.Series(1000 + rng.normal(size=30), name="x")
    return pmodels.RobustRegression(2 * x + rng.normal(size=30), x).qml()


def test_the_variance_of_a_regression_forecast_gains_that_of_the_fitted_line(regression):
    z, beta = np.array([1, 1010.0]), ["beta[const]", "beta[x]"]
    forecast = regression.forecast(1, X=z[1:], draws=20000, seed=1, parameter_uncertainty=True)
    noise = regression.residuals.var()
    expected = noise + z @ regression.cov.loc[beta, beta] @ z
    assert expected > 3 * noise
    assert forecast.draws.var() == pytest.approx(expected, rel=0.05)
    assert forecast.mean.iloc[0] == pytest.approx(z @ regression.params[beta], abs=0.05)
    assert "normal law" in str(forecast.summary())
    assert "at the QML estimate" in str(regression.forecast(1, X=z[1:]).summary())


def test_the_drift_of_a_trend_widens_a_far_forecast():
    rng = np.random.default_rng(1)
    y = pd.DataFrame(rng.normal(size=(300, 1)).cumsum(axis=0) + rng.normal(size=(300, 2)))
    fit = pmodels.StateSpaceTrend(y).qml(joint=True)
    assert np.isfinite(fit.forecast(3, parameter_uncertainty=True, draws=40).draws).all()
    fit = pmodels.CommonTrend(y, "linear", drift=True).qml(joint=True)
    held, drawn = (fit.forecast(300, seed=1, parameter_uncertainty=x) for x in (False, True))
    gain = (drawn.draws.var("draw") - held.draws.var("draw"))[-1, 0]
    assert gain == pytest.approx((300 * fit.std_err.filter(like="omega").iloc[0]) ** 2, rel=0.15)


def test_a_backtest_passes_it_on_to_intervals_and_log_scores():
    rng = np.random.default_rng(2)
    x = pd.Series(np.r_[rng.normal(size=40), 15], name="x")
    model = pmodels.RobustRegression(x + rng.normal(size=41), x)
    options = {"start": 40, "seed": 1, "progress": False, "parameter_uncertainty": True}
    row = pmodels.backtest(model, **options).scores.iloc[0]
    fit, z = pmodels.RobustRegression(model.y[:40], x[:40]).qml(), np.array([1, 15])
    sd = np.sqrt(fit.params["sigma"] ** 2 + z @ fit.cov.iloc[:2, :2] @ z)
    law = stats.norm(z @ fit.params.iloc[:2], sd)
    assert row["upper"] - row["lower"] == pytest.approx(2 * 1.96 * sd, rel=0.15)
    assert row["log_score"] == pytest.approx(law.logpdf(row["observed"]), abs=0.3)


def test_the_option_is_checked(regression):
    with pytest.raises(pmodels.InputError, match="parameter_uncertainty"):
        regression.forecast(1, X=[1000], parameter_uncertainty="yes")
