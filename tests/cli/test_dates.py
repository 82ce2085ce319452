"""Blank days, gaps, and files that arrive after the sample."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pmodels

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(unit root|spurious):qml.errors.EstimationWarning"
)
STEPS = "--log --diff --scale 100"


@pytest.fixture
def daily(prices):
    """The prices on 160 days in a row, from a Monday."""
    return prices.set_axis(pd.date_range("2020-01-06", periods=160, name="date"))


def content(run, line):
    return json.loads(run(f"{line} --json --seed 1").out)


def means(found):
    return [row["mean"] for row in found["forecast"]]


@pytest.mark.parametrize("closed", [["oil", "gas"], ["gas"]])
def test_days_that_are_always_blank_are_no_gaps(run, daily, closed):
    changes = daily[daily.index.day_of_week < 5].diff()[1:]
    daily.loc[daily.index.day_of_week > 4, closed] = np.nan
    daily.to_csv("days.csv", na_rep=".")
    found = content(run, "regress days.csv --diff --lags 1")
    expected = pmodels.RobustRegression(changes["oil"], changes[["gas"]], lags=1).qml()
    assert found["qml"]["nobs"] == len(changes) - 1
    assert found["qml"]["params"] == pytest.approx(expected.params.to_dict())
    assert any("45 row(s) on Saturdays, Sundays" in note for note in found["notes"])


def test_the_rows_that_gaps_cost_are_counted_and_can_be_had_back(run, prices):
    prices.iloc[5::10] = np.nan
    prices.to_csv("gaps.csv")
    found = content(run, "regress gaps.csv --diff")
    assert found["qml"]["nobs"] == 144 - 1 - 16
    assert any("16 of the 144 dates" in warning for warning in found["warnings"])
    found = content(run, "regress gaps.csv --diff --drop-missing")
    assert found["qml"]["nobs"] == 143 and not any("cost" in x for x in found["warnings"])


def test_future_regressors_are_picked_by_date_raw_or_as_fitted(run, prices):
    changes = 100 * np.log(prices).diff()[1:]
    changes.to_csv("whole.csv")
    changes[-3:].to_csv("last.csv")
    fit = pmodels.RobustRegression(changes["oil"][:-3], changes[["gas"]][:-3]).qml()
    expected = pytest.approx(list(fit.forecast(3, seed=1, X=changes[["gas"]][-3:]).mean))
    line = f"regress prices.csv {STEPS} --end {prices.index[-4].date()} --horizon 3 --future"
    for name in ("prices.csv", "whole.csv", "last.csv"):
        assert means(content(run, f"{line} {name}")) == expected
    fit.save("fit.nc")
    line = "forecast fit.nc --horizon 3 --future prices.csv"
    assert means(content(run, f"{line} {STEPS}")) == expected
    assert "differs from the sample" in run(line, 2).err


def test_future_regressors_in_other_units_are_warned_of(run, prices):
    prices[:-3].to_csv("past.csv")
    prices[-3:].to_csv("raw.csv")
    assert "'gas' starts near" in run("regress past.csv --log --horizon 3 --future raw.csv").err


def test_new_rows_move_the_origin_and_keep_the_estimates(run, prices):
    logs = np.log(prices)
    fit = pmodels.RobustRegression(logs["oil"][:150], logs[["gas"]][:150], lags=1).qml()
    fit.save("fit.nc")
    prices.iloc[-2:, 0] = np.nan
    prices[150:].to_csv("new.csv")
    later = fit.apply(logs["oil"][150:-2], X=logs[["gas"]][150:-2])
    expected = later.forecast(2, seed=1, X=logs[["gas"]][-2:]).mean
    found = content(run, "forecast fit.nc --new new.csv --future new.csv --log --horizon 2")
    assert means(found) == pytest.approx(list(expected))


def test_given_dates_and_parameter_uncertainty(run, prices):
    dates = ["2021-01-29", "2021-02-04"]
    line = f"regress prices.csv --y oil --x --lags 1 --dates {' '.join(dates)}"
    found = content(run, f"{line} --parameter-uncertainty")
    fit = pmodels.RobustRegression(prices["oil"], lags=1).qml()
    assert [row["date"] for row in found["forecast"]] == dates
    assert means(found) == pytest.approx(
        list(fit.forecast(2, seed=1, parameter_uncertainty=True).mean)
    )


def test_a_stacked_table_with_a_code_for_gaps(run, prices):
    coded = prices.copy()
    coded.iloc[:20, 0] = -99.99
    Path("two.csv").write_text(f"Coded\n{coded.to_csv()}\nPlain\n{prices.to_csv()}")
    assert "--table 0" in run("regress two.csv", 2).err
    found = content(run, "regress two.csv --table coded")
    assert found["qml"]["params"]["beta[gas]"] == pytest.approx(
        np.polyfit(prices["gas"][20:], prices["oil"][20:], 1)[0]
    )
    assert content(run, "regress two.csv --table 0 --no-sentinels")["qml"]["nobs"] == 160
