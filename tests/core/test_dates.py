"""Indexes that declare no frequency: their forecast dates, their holes and their saving."""

import numpy as np
import pandas as pd
import pytest

import pmodels
from pmodels.core.data.dates import future_index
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


def days(week, **span):
    return bare(pd.bdate_range(freq="C", weekmask=week, **span))


MONTHS = pd.date_range("2015-01-01", periods=80, freq="MS")
HOURS = pd.to_timedelta(["9:30:00", "10:30:00", "11:30:00", "14:00:00"]).to_numpy()
WEEKDAYS = days("1111100", start="2021-01-04", periods=80)
CALENDARS = {
    "one Saturday": WEEKDAYS.union([pd.Timestamp("2021-02-06")]),
    "Sunday to Thursday": days("1111001", start="2021-01-03", periods=80).delete(30),
    "six days": days("1111110", start="2021-01-04", periods=80),
    "twice a week": days("0100100", start="2021-01-05", periods=80),
    "a new week": days("1111001", end="2021-01-01", periods=400).append(
        days("1111100", start="2021-01-04", periods=150)
    ),
    "every day, with summer time": bare(pd.date_range("2021-01-14", periods=80, tz="Europe/Oslo")),
    "weekdays as periods": WEEKDAYS.to_period("D"),
    "trading hours": pd.DatetimeIndex(np.ravel(WEEKDAYS.to_numpy()[:, None] + HOURS))[:-1],
    "every hour": bare(pd.date_range("2021-03-25", periods=80, freq="h", tz="Europe/Oslo")),
    "the 25th": MONTHS.shift(24, "D"),
    "the 30th, from February": bare(x + pd.DateOffset(day=30) for x in MONTHS[:-18]).append(
        bare(x + pd.DateOffset(day=30) for x in MONTHS[-18:-8])
    ),
    "the 15th or the next weekday": bare(x + pd.offsets.BDay(0) for x in MONTHS.shift(14, "D")),
    "first Fridays": bare(pd.date_range("2015", periods=80, freq="WOM-1FRI").delete(9)),
    "quarter ends": bare(pd.date_range("2000", periods=80, freq="QE")),
    "every four weeks": bare(pd.date_range("2015", periods=80, freq="28D")),
    "years in July": bare(pd.date_range("1940", periods=80, freq="YS-JUL")),
}


@pytest.mark.parametrize("name", CALENDARS)
def test_a_calendar_goes_on_as_it_was(name):
    index = CALENDARS[name]
    assert list(future_index(index[:-10], 10)) == list(index[-10:])
    y = pd.Series(np.random.default_rng(0).standard_normal(len(index)), index)
    assert pmodels.RobustRegression(y[:-10]).qml().apply(y[-10:]).model.y.index.equals(index)


@pytest.fixture(scope="module")
def monthly():
    noise = np.random.default_rng(0).standard_normal((60, 2))
    data = pd.DataFrame(noise, MONTHS[:60], ["y", "z"])
    return pmodels.RobustRegression(data["y"], data["z"], lags=1).qml()


def rows(*dates):
    return pd.DataFrame({"y": 0.0, "z": np.arange(len(dates))}, pd.to_datetime(dates))


def test_every_new_date_is_checked(monthly):
    for call in (monthly.apply, lambda X: monthly.forecast(3, X=X)):
        with pytest.warns(pmodels.EstimationWarning, match="skips from 2020-02-01 to 2020-04-01"):
            call(rows("2020-01-01", "2020-02-01", "2020-04-01"))
        with pytest.raises(pmodels.InputError, match="2020-02-02 follows 2020-02-01"):
            call(rows("2020-01-01", "2020-02-01", "2020-02-02"))
        with pytest.raises(pmodels.InputError, match="2019-12-31 follows 2019-12-01"):
            call(rows("2019-12-31", "2020-01-31", "2020-02-29"))
    periods = rows("2020-01-31", "2020-02-29").to_period("M")
    assert monthly.apply(periods).model.y.index.equals(MONTHS[:62])


def test_the_user_gives_the_dates_and_they_pick_the_regressors():
    x = pd.Series(np.arange(80.0), WEEKDAYS, name="z")
    fit = pmodels.RobustRegression(
        x[:70] + 1e-3 * np.random.default_rng(0).normal(size=70), x[:70]
    ).qml()
    sessions = WEEKDAYS.delete([70, 71, 72, 75])
    for dates in (sessions, list(sessions[70:73].strftime("%F")), sessions.date):
        forecast = fit.forecast(3, X=x, dates=dates).mean
        assert forecast.index.equals(WEEKDAYS[[73, 74, 76]])
        np.testing.assert_allclose(forecast, [73, 74, 76], atol=0.01)
    for dates, message in [
        (WEEKDAYS[:72], "2 date"),
        (sessions[::-1], "not sorted"),
        ("2022", "must list"),
        ([1, 2, 3], "indexed by numbers"),
    ]:
        with pytest.raises(pmodels.InputError, match=message):
            fit.forecast(3, X=x, dates=dates)
    with pytest.raises(pmodels.InputError, match="no value of 'z' at 2021-04-20"):
        fit.forecast(3, X=x[:76], dates=sessions)


def test_days_that_are_always_blank_are_no_gaps():
    y = pd.Series(np.random.default_rng(0).standard_normal(80), WEEKDAYS, name="y")
    blank = y.asfreq("D")
    for model in (
        lambda y: pmodels.RobustRegression.ar(y, 1),
        lambda y: pmodels.RobustRegression.from_formula("y ~ lag(y)", y.to_frame()),
    ):
        ours, theirs = (model(x[:"2021-03-31"]).qml().apply(x["2021-04-01":]) for x in (blank, y))
        pd.testing.assert_series_equal(ours.residuals, theirs.residuals, check_freq=False)
        assert ours.forecast(1).mean.index[0] == pd.Timestamp("2021-04-26")
    assert pmodels.MAR(blank).y.equals(y)
    assert pmodels.CommonTrend(pd.concat({"a": blank, "b": blank**3}, axis=1)).y.index.equals(
        y.index
    )


def test_a_fit_says_what_its_gaps_cost():
    y = pd.Series(np.random.default_rng(0).standard_normal(200)).mask(np.arange(200) % 10 == 5)
    with pytest.warns(pmodels.EstimationWarning, match="Gaps cost 40 of the 180 dates"):
        assert "cost 60 of 198 dates" in str(pmodels.RobustRegression.ar(y, 2).qml())
    assert not pmodels.RobustRegression.ar(y.dropna().to_numpy(), 2).qml().warnings
