import numpy as np
import pandas as pd
import pytest

from pmodels import EstimationWarning, InputError, join_tables

DAILY = pd.Series(np.arange(15.0), pd.bdate_range("2020-01-06", periods=15), name="x")


def test_files_are_joined_by_date_and_shared_names_take_that_of_their_file(tmp_path):
    DAILY[:3].to_csv(tmp_path / "a.csv")
    DAILY[1:4].to_csv(tmp_path / "b.csv", sep=";")
    paths = [tmp_path / "a.csv", tmp_path / "b.csv"]
    frame = join_tables(*paths)
    assert list(frame.columns) == ["a x", "b x"]
    np.testing.assert_array_equal(frame.T, [[0, 1, 2, np.nan], [np.nan, 1, 2, 3]])
    assert list(join_tables(paths, how="inner").index) == list(DAILY.index[1:3])


@pytest.mark.parametrize(
    ("aggregate", "values"),
    [("last", [4, np.nan, 14]), ("first", [0, np.nan, 10]), ("mean", [2, np.nan, 12]),
     ("sum", [10, np.nan, 60])],
)  # fmt: skip
def test_a_friday_stands_for_its_own_week_alone(aggregate, values):
    frame = join_tables(DAILY.mask(DAILY.between(5, 9)), resample="Fridays", aggregate=aggregate)
    assert list(frame.index.strftime("%a %d")) == ["Fri 10", "Fri 17", "Fri 24"]
    np.testing.assert_array_equal(frame["x"], values)


def test_a_period_that_lacks_values_keeps_its_last_and_doubts_its_sum():
    assert join_tables(DAILY.mask(DAILY == 4), resample="friday")["x"].iloc[0] == 3
    months = pd.Series(1.0, pd.date_range("1990-02", "2010-12", freq="MS"), name="x")
    with pytest.warns(EstimationWarning, match="1 period.* usual 12 values: 1990-12-31"):
        join_tables(months, resample="year", aggregate="sum")
    days = pd.Series(1.0, pd.bdate_range("2000-01-01", "2009-12-31"))
    assert join_tables(days, resample="month", aggregate="sum").sum().item() == len(days)


def test_month_starts_meet_month_ends_only_at_one_frequency():
    starts = pd.Series([1.0, 2.0], pd.period_range("2020-01", periods=2, freq="M"), name="a")
    ends = pd.Series([3.0, 4.0], pd.date_range("2020-01", periods=2, freq="ME", tz="UTC"), name="b")
    with pytest.warns(EstimationWarning, match="resample="):
        join_tables(starts, ends.tz_localize(None))
    assert join_tables(starts, ends, resample="month").to_numpy().tolist() == [[1, 3], [2, 4]]


@pytest.mark.parametrize(
    ("source", "resample", "message"),
    [(DAILY, "fortnight", "no frequency"), (DAILY, "1us", "limit"), (DAILY, "-1D", "forward"),
     (np.arange(3.0), None, "no dates")],
)  # fmt: skip
def test_refusals(source, resample, message):
    with pytest.raises(InputError, match=message):
        join_tables(source, resample=resample)


def test_a_sheet_is_chosen_in_the_workbooks_alone(tmp_path):
    DAILY.to_csv(tmp_path / "a.csv")
    with pd.ExcelWriter(tmp_path / "b.xlsx") as writer:
        DAILY.to_excel(writer, sheet_name="one")
        (2 * DAILY).to_excel(writer, sheet_name="two")
    frame = join_tables(tmp_path / "a.csv", tmp_path / "b.xlsx", sheet="two")
    np.testing.assert_array_equal(frame["b x"], 2 * frame["a x"])
