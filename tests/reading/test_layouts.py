"""Stacked and long tables, missing codes, dates typed as numbers, and Stata files."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from statsmodels.datasets import grunfeld

from pmodels import InputError, read_table
from pmodels.core.limits import LIMITS

STACKED = """Made from the 201512 database.
Missing data are indicated by -99.99 or -999.

  Value Weighted Returns -- Monthly
,Food ,Hlth
192611,  1.5, -99.99
192612,  2.5,   3.25
192701, -1.0,   4.25

  Equal Weighted Returns -- Monthly
,Food ,Hlth
192611,  0.5, -999
192612,  0.25,  1.25
192701, -2.0,   2.25

  Value Weighted Returns -- Annual
,Food ,Hlth
  1927, 11.5, -99.99
  1928, 12.5,  13.25
  1929, -9.5,  14.25

Copyright reserved
"""
LONG = pd.DataFrame(
    {
        "code": ["NA", "NA", "NA", "US", "US"],
        "country": ["Namibia"] * 3 + ["United States"] * 2,
        "unit": "index",
        "TIME_PERIOD": ["2020-Q2", "2020-Q3", "2020-Q4", "2020-Q1", "2020-Q3"],
        "OBS_VALUE": [1.5, 2.5, 3.5, 4.5, 5.5],
        "OBS_STATUS": list("AAEAA"),
        "DECIMALS": 1,
    }
)
WIDE = pd.DataFrame(
    {"NA": [np.nan, 1.5, 2.5, 3.5], "US": [4.5, np.nan, 5.5, np.nan]},
    pd.date_range("2020", periods=4, freq="QS"),
)


def column(dates, values=None, name="date", top=""):
    values = values or [f"{i}.5" for i in range(len(dates))]
    return top + "\n".join(f"{a},{b}" for a, b in [(name, "x"), *zip(dates, values, strict=True)])


def as_workbook(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def as_stata(frame, **options):
    frame.to_stata(buffer := io.BytesIO(), write_index=False, **options)
    return buffer.getvalue()


def assert_same(found, frame):
    assert (list(found.columns), list(found.index)) == (list(frame.columns), list(frame.index))
    np.testing.assert_array_equal(found, frame)


@pytest.mark.parametrize(
    "content",
    [STACKED, STACKED.replace(",", " "), as_workbook(x.split(",") for x in STACKED.splitlines())],
    ids=["csv", "spaces", "xlsx"],
)
def test_stacked_tables_are_chosen_by_title_or_number(read, content):
    with pytest.raises(InputError, match="table=0.*1: 'Equal Weighted Returns -- Monthly'"):
        read(content)
    for table, first, food in [
        (0, "1926-11", 1.5),
        ("equal", "1926-11", 0.5),
        ("annual", "1927", 11.5),
    ]:
        frame = read(content, table=table)
        assert frame.shape == (3, 2) and frame.index[0] == pd.Timestamp(first)
        np.testing.assert_array_equal(frame.iloc[0][["Food", "Hlth"]], [food, np.nan])
    for table, message in [("value", "2 tables match"), (3, "No tables match")]:
        with pytest.raises(InputError, match=message):
            read(content, table=table)


def test_a_stacked_table_keeps_the_addresses_of_its_file(read):
    with pytest.raises(InputError, match=r"B13 \('oops'\)"):
        read(STACKED.replace(" 0.25", "oops"), table=1)
    assert list(read(STACKED, table=2, header=17).columns) == ["Food", "Hlth"]


def test_a_repeated_header_goes_on_with_the_same_table(read):
    pages = [
        column(["2020-01-03", "2020-01-10"]),
        column(["2020-01-10", "2020-01-17"], ["1.5", "7"]),
    ]
    assert read("\n".join(pages), "exact repeats")["x"].tolist() == [0.5, 1.5, 7]


def test_another_title_starts_another_table_but_a_page_number_does_not(read):
    first, second = column(range(2000, 2003), top="Oil\n"), column(range(2003, 2006))
    assert len(read(f"{first}\n\nOil page 2\n{second}")) == 6
    assert read(f"{first}\n\nGold\n{second}", table="gold").index[0].year == 2003


def test_each_frequency_is_a_table(read):
    text = column(["2019", "2020", "2019 Q1", "2019 Q2", "2019 Q3", "2019 JAN", "2019 FEB"])
    assert read(text, table="annual")["x"].tolist() == [0.5, 1.5]
    assert read(text, table="monthly")["x"].tolist() == [5.5, 6.5]
    both = pd.concat([LONG, LONG.assign(TIME_PERIOD=["2018", "2019", "2020", "2019", "2020"])])
    assert_same(read(both.to_csv(index=False), table="quarterly"), WIDE)


@pytest.mark.parametrize(
    ("line", "code", "warning"),
    [
        ("Gaps are marked by -99.99 or -999.", "-999.0", None),
        ("# 9999 = not available", "9999", None),
        ("Missing values are coded as 0", "0", "as row 1 seems to say"),
        ("missing_value: -1", "-1", "as row 1 seems to say"),
        *[("Returns", x, "form of a code") for x in ("-99.99", "-99", "-9999", "999.9", "1e36")],
    ],
)
def test_a_code_is_missing(read, line, code, warning):
    text = column(range(2000, 2005), ["1.5", code, "-2.5", "12", "3"], top=f"{line}\n\n")
    np.testing.assert_array_equal(read(text, warning)["x"], [1.5, np.nan, -2.5, 12, 3])
    assert read(text, sentinels=False)["x"].iloc[1] == float(code)


@pytest.mark.parametrize(
    ("line", "values"),
    [
        ("Price", [799, 899, 999, 999, 999]),
        ("Index", [12.5, 40, 99.99, 99, 99.9]),
        ("Balance", [-250, -99, 30, -99.99, 140]),
        ("Output gap = 0 at potential", [0, 1, -1, 2, 0]),
        ("Missing values: 0", [0, 1, 3, 2, 0]),
        ("3 quotes are missing in 2001-2002", [3, 2001, -2002, 1, 2]),
    ],
)
def test_a_number_that_only_looks_like_a_code_stays(read, line, values):
    assert read(column(range(2000, 2005), values, top=f"{line}\n\n"))["x"].tolist() == values


def test_a_code_among_the_values_shows_by_its_frequency_even_in_single_precision(read):
    values = np.float32([-300, -99.99, -99.99, 20, -99.99, -99.99, -99.99, 250])
    frame = pd.DataFrame({"year": range(2000, 2008), "x": values})
    assert read(frame.to_parquet(), "-99.99 .* 5 time")["x"].dropna().tolist() == [-300, 20, 250]


@pytest.mark.parametrize("name", ["date", ""])
@pytest.mark.parametrize(
    ("frequency", "write", "warning"),
    [
        ("MS", lambda d: f"{d:%Y.%m}", None),
        ("MS", lambda d: float(f"{d:%Y.%m}"), None),
        ("MS", lambda d: float(np.float32(f"{d:%Y.%m}")), None),
        ("MS", lambda d: float(f"{d.year}.{d.month}"), None),
        ("MS", lambda d: float(f"{d:%m.%Y}"), None),
        ("MS", lambda d: f"{d.year}{d.month}", None),
        ("MS", lambda d: f"{d:%m%Y}", None),
        ("MS", lambda d: f"{d:%Y:%m}", None),
        ("MS", lambda d: round(d.year + (d.month - 1) / 12, 2), None),
        ("MS", lambda d: d.year + (d.month - 0.5) / 12, None),
        ("QS", lambda d: float(f"{d:%Y.%m}"), None),
        ("QS", lambda d: f"{d.year}{d.quarter}", None),
        ("QS", lambda d: f"{d.year}.{d.quarter}", None),
        ("QS", lambda d: f"{d.year}{d.quarter}.0", None),
        ("YS", lambda d: f"{d.year}-{(d.year + 1) % 100:02}", None),
        ("QS", lambda d: f"{d.year}-{d.quarter}", None),
        ("QS", lambda d: f"{d.quarter}/{d.year}", None),
        ("QS", lambda d: d.year + (d.quarter - 1) / 4, None),
        ("QS", lambda d: f"{d.year}0{d.quarter}", "read as quarters"),
        ("QS", lambda d: f"{d.year}:0{d.quarter}", "read as quarters"),
        ("2QS", lambda d: f"{d.year}{d.month // 6 + 1}", "read as half-years"),
        ("W-MON", lambda d: f"{d:%G%V}", "read as weeks"),
    ],
)
def test_a_year_joined_to_a_period(read, name, frequency, write, warning):
    dates = pd.date_range("1990", periods=54, freq=frequency)
    for order in (dates, dates[::-1]):
        assert list(read(column([*map(write, order)], name=name), warning).index) == list(dates)


@pytest.mark.parametrize(
    ("dates", "form", "second"),
    [
        (["2020.1", "2020.2", "2020.3"], "%Y.%q", "2020-04"),
        (["20201", "20202", "20203"], "%Y%m", "2020-02"),
        (["1911", "1912", "2001"], "%y%m", "2019-12"),
        (["191101", "191201", "200101"], "%y%m%d", "2019-12"),
        (["8511", "8512", "8601"], "%y%m", "1985-12"),
        ([f"{year}4" for year in range(1960, 1970)], "%Y%q", "1961-10"),
    ],
)
def test_periods_that_the_column_does_not_settle_need_a_format(read, dates, form, second):
    with pytest.raises(InputError, match="A2 .* date_format="):
        read(column(dates))
    assert read(column(dates), date_format=form).index[1] == pd.Timestamp(second)


def test_months_that_may_be_quarters_are_warned_of(read):
    text = column(["1990-01", "1990-02", "1990-03", "1990-04", "1991-01"])
    assert read(text, "later than April").index[1].month == 2
    assert read(text, date_format="%Y-%q").index[1].month == 4


def test_a_format_restores_the_zero_of_october(read):
    frame = read(column([1871.09, 1871.1, 1871.11]), date_format="%Y.%m")
    assert list(frame.index.month) == [9, 10, 11]


@pytest.mark.parametrize("frequency", ["B", "W-FRI", "MS", "QE", "YS"])
def test_serials_of_the_fifties_are_no_periods(read, frequency):
    dates = pd.date_range("1953-08-20", periods=12, freq=frequency)
    assert list(read(column((dates - pd.Timestamp("1899-12-30")).days)).index) == list(dates)


@pytest.mark.parametrize("periods", [("Q03", "Q04", "Q01"), (3, 4, 1)])
def test_a_column_of_periods_beside_the_years(read, periods):
    frame = read("Year,Period,x\n2019,{},1\n2019,{},2\n2020,{},3".format(*periods))
    assert list(frame.index.strftime("%Y-%m")) == ["2019-07", "2019-10", "2020-01"]


def test_a_long_table_is_widened(read):
    text = pd.concat([LONG, LONG[:1].assign(TIME_PERIOD="2020-Q1", OBS_VALUE=np.nan)]).to_csv(
        index=False
    )
    assert_same(read(text), WIDE)
    assert_same(read(LONG.to_csv(index=False)), WIDE)
    read(text.replace("NA,", "Na,", 2), "'Na', 'NA' are read as different series")
    assert_same(read(text, columns="us"), WIDE[["US"]])
    assert list(read(text, by="country").columns) == ["Namibia", "United States"]
    with pytest.raises(InputError, match="'US' stands twice.*D6.*D8.*by="):
        read(text + "US,United States,index,2020-Q3,9.5,A,1")


def test_a_panel_with_numbered_members_and_several_variables(read):
    text = "id,year,a,b\n7,2000,1,2\n7,2001,3,4\n8,2000,5,6\n8,2001,7,8"
    with pytest.raises(InputError, match="by="):
        read(text)
    expected = {"a 7": [1, 3], "a 8": [5, 7], "b 7": [2, 4], "b 8": [6, 8]}
    assert read(text, by="id").to_dict("list") == expected
    assert read(text, by="id", columns="b").to_dict("list") == {"7": [2, 4], "8": [6, 8]}


def test_a_variable_called_value_does_not_hide_the_others(read):
    panel = grunfeld.load().data.astype({"year": int})
    frame = read(panel.to_csv(index=False))
    assert frame.shape == (20, 33)
    assert frame["invest IBM"].tolist() == panel.query("firm == 'IBM'")["invest"].tolist()


def test_a_flag_on_a_revised_row_makes_no_series(read):
    with pytest.raises(InputError, match="stands twice"):
        read(
            "date,x,kind\n2020-01,1,old\n2020-02,2,old\n2020-03,3,old\n2020-04,4,old\n2020-05,5,old\n2020-05,6,new"
        )


@pytest.mark.parametrize(("version", "unit"), [(114, "tq"), (117, "tm"), (118, "td")])
def test_stata(read, version, unit):
    frame = WIDE.assign(war=[0, 1, 1, 2])
    labels = {"war": {0: "no", 1: "yes"}}
    content = as_stata(
        frame.reset_index(names="t"),
        convert_dates={"t": unit},
        version=version,
        value_labels=labels,
    )
    assert_same(read(content), frame)
    for size in (40, len(content) // 2):
        with pytest.raises(InputError, match="damaged"):
            read(content[:size])


def test_a_stata_panel_and_stata_days_without_a_format(read):
    panel = pd.DataFrame({"firm": [1, 1, 2, 2], "date": [21915, 21916] * 2, "x": [1.0, 2, 3, 4]})
    frame = read(as_stata(panel, value_labels={"firm": {1: "Acme", 2: "Bolt"}}))
    expected = pd.DataFrame({"Acme": [1, 2], "Bolt": [3, 4]}, pd.date_range("2020", periods=2))
    assert_same(frame, expected)


def test_rows_past_the_limit_are_refused_before_they_become_cells(read, monkeypatch):
    monkeypatch.setitem(LIMITS, "rows", 3)
    monkeypatch.delattr(pd, "read_parquet")
    with pytest.raises(InputError, match="limit of 3 rows"):
        read(WIDE.to_parquet())
    with pytest.raises(InputError, match="more than 3 rows"):
        read(as_stata(WIDE))


def test_a_header_alone(read):
    empty = pd.DataFrame({"date": [], "x": []})
    for content in (as_workbook([["date", "x"]]), "date,x\n", empty.to_parquet(), as_stata(empty)):
        with pytest.raises(InputError, match="no rows of numbers: it holds only names"):
            read(content)


def test_frenchs_files(data_dir):
    path = data_dir / "raw" / "french_49_industries.csv"
    expected = pd.read_csv(path, skiprows=11, nrows=1074, index_col=0, na_values=[-99.99])
    expected.index = pd.to_datetime(expected.index.astype(str), format="%Y%m")
    assert_same(
        read_table(path, table="value weighted monthly"), expected.rename(columns=str.strip)
    )
    annual = read_table(data_dir / "raw" / "french_factors.csv", table="annual")
    assert list(annual.index.year) == list(range(1927, 2016))


def test_shillers_workbook(data_dir):
    path = data_dir / "raw" / "shiller_ie_data.xls"
    frame, expected = (
        read_table(path),
        pd.read_excel(path, "Data", header=7, engine="calamine")[:-1],
    )
    assert list(frame.index) == list(pd.date_range("1871", "2024-04", freq="MS"))
    np.testing.assert_array_equal(
        frame[["P", "CPI", "Real Dividend", "CAPE"]],
        expected[["P", "CPI", "Dividend", "CAPE"]].astype(float),
    )


def test_the_oecds_download(data_dir):
    path = data_dir / "raw" / "oecd_long.csv"
    expected = pd.read_csv(path).pivot(
        index="TIME", columns=["LOCATION", "SUBJECT"], values="Value"
    )
    expected.index = pd.PeriodIndex(expected.index, freq="Q").to_timestamp()
    assert_same(read_table(path), expected.set_axis(expected.columns.map(" ".join), axis=1))


@pytest.mark.parametrize("first", [0, 1])
def test_row_numbers_that_reach_the_size_of_years_are_no_dates(tmp_path, first):
    path = tmp_path / "rows.csv"
    path.write_text("rownames,DAX\n" + "".join(f"{i},{i % 7}.5\n" for i in range(first, 1861)))
    with pytest.raises(InputError, match="No column of dates .* date=False"):
        read_table(path)
    assert list(read_table(path, date=False)) == ["DAX"]
    assert list(read_table(path, date=False, columns=["rownames"])) == ["rownames"]
