"""Indexes that declare no frequency: their forecast dates, their holes and their saving."""

import numpy as np
import pandas as pd
import pytest

import pmodels
from tests.trend.designs import build, simulated


def bare(index):
    return pd.DatetimeIndex(list(index))


TRADING_DAYS = bare(pd.bdate_range(end="2024-03-29", periods=203).delete([20, 90, 190]))
CASES = {
    "trading days": (TRADING_DAYS, "2024-04-01"),
    "month ends": (bare(pd.date_range(end="2024-01-31", periods=200, freq="ME")), "2024-02-29"),
    "last weekdays": (bare(pd.date_range(end="2024-02-29", periods=200, freq="BME")), "2024-03-29"),
    "mid-months": (
        pd.date_range(end="2024-01-01", periods=200, freq="MS").shift(14, "D"),
        "2024-02-15",
    ),
    "Fridays, one missing": (
        pd.date_range(end="2024-03-29", periods=201, freq="W-FRI").delete(190),
        "2024-04-05",
    ),
    "quarters": (pd.period_range(end="2024Q4", periods=200, freq="Q"), "2025Q1"),
    "zoned": (TRADING_DAYS.tz_localize("Europe/Berlin"), "2024-04-01 00:00:00+02:00"),
    "years": (pd.Index(range(1825, 2025)), "2025"),
}


@pytest.mark.parametrize("case", CASES)
def test_forecast_dates(case, tmp_path):
    index, expected = CASES[case]
    build("linear", simulated("linear", 200).set_axis(index)).qml().save(tmp_path / "fit.nc")
    fit = pmodels.load(tmp_path / "fit.nc")
    pd.testing.assert_index_equal(fit.trend.index, index, exact=False)
    forecast = fit.forecast(3, draws=20)
    assert str(forecast.mean.index[0]).startswith(expected)
    assert forecast.draws.sizes["time"] == 3
    forecast.plot()


@pytest.mark.parametrize("case", CASES)
def test_a_hole_in_the_dates_warns_only_a_model_with_dynamics(case):
    y = pd.Series(np.random.default_rng(0).standard_normal(200), CASES[case][0])
    y = y.drop(y.index[80:120])
    with pytest.warns(pmodels.EstimationWarning, match="takes the rows as consecutive"):
        pmodels.RobustRegression.ar(y, 1).qml()
    assert not pmodels.RobustRegression(y, None).qml().warnings


def test_new_data_that_do_not_continue_the_sample_warn():
    noise = np.random.default_rng(0).standard_normal((200, 2))
    data = pd.DataFrame(noise, CASES["quarters"][0], ["spending", "income"])
    y, X = data["spending"], data[["income"]]
    fit = pmodels.RobustRegression(y[:-20], X[:-20], lags=1).qml()
    with pytest.warns(pmodels.EstimationWarning, match="starts at 2024Q3.* end at 2019Q4"):
        fit.forecast(2, X=X[-2:])
    with pytest.warns(pmodels.EstimationWarning, match="'income'.* continue 'spending'"):
        fit.apply(data["income"][-20:], X=X[-20:])
