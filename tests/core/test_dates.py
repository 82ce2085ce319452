"""Forecast dates for indexes that declare no frequency, and their round trip through a file."""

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
