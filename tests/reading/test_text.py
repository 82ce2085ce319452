"""Particular forms of text file, and each case in which the reader must not guess."""

import numpy as np
import pandas as pd
import pytest

from pmodels import InputError, read_table
from pmodels.core.limits import LIMITS

ROWS = "2020-01-03,1.5,10\n2020-01-10,2.5,20\n2020-01-17,3.5,30\n"


def days(frame):
    return [str(day.date()) for day in frame.index]


def table(dates, values=None, separator=","):
    values = values or [f"{i}.5" for i in range(len(dates))]
    return "\n".join(map(separator.join, [("date", "x"), *zip(dates, values, strict=True)]))


@pytest.mark.parametrize(
    ("written", "value"),
    [
        ("1,234.5", 1234.5), ("1.234,5", 1234.5), ("1\u00a0234,5", 1234.5), ("1'234.5", 1234.5),
        ("12,34,567.5", 1234567.5), ("0,234", 0.234), ("1,234,567", 1234567), ("(2.5)", -2.5),
        ("\u22122.5", -2.5), ("2.5-", -2.5), ("-$2.5", -2.5), ("2,5 €", 2.5), ("2.5%", 2.5),
        ("1.234E+03", 1234), ("1,234E+03", 1234), (".5", 0.5), ("+7", 7), ("1.234", 1.234),
    ],
)  # fmt: skip
def test_numbers(read, written, value):
    assert read(table(["2020-01-03"], [written], "\t"))["x"].tolist() == [value]


@pytest.mark.parametrize(
    ("written", "moment"),
    [
        ("31 Jan 2020", "2020-01-31"), ("January 31st, 2020", "2020-01-31"),
        ("Fri, 31 Jan 2020", "2020-01-31"), ("31. März 2020", "2020-03-31"),
        ("2020/1/31", "2020-01-31"), ("2020年1月31日", "2020-01-31"), ("2020 FEB", "2020-02-01"),
        ("02/2020", "2020-02-01"), ("2020-Q3", "2020-07-01"), ("2020-W05", "2020-01-27"),
        ("1/31/2020 1:30 PM", "2020-01-31 13:30"), ("43861.5", "2020-01-31 12:00"),
        ("2020-01-31 00:00:00-05:00", "2020-01-31"), ("1580428800", "2020-01-31"),
        ("2020-01-31T09:30:00+05:30", "2020-01-31 04:00Z"),
    ],
)  # fmt: skip
def test_dates(read, written, moment):
    assert list(read(table([written], separator=";")).index) == [pd.Timestamp(moment)]


def test_day_against_month_is_left_to_the_user(read):
    text = table(["01/02/2020", "02/02/2020", "03/02/2020"])
    with pytest.raises(InputError, match=r"A2 \('01/02/2020'\).*dayfirst=True"):
        read(text)
    assert days(read(text, dayfirst=True))[0] == "2020-02-01"
    assert days(read(text, dayfirst=False))[0] == "2020-01-02"


@pytest.mark.parametrize("form", ["%m/%d/%Y", "%d.%m.%Y"])
def test_the_first_of_each_month_for_years_is_read_with_a_warning(read, form):
    months = pd.date_range("2019-01-01", periods=15, freq="MS")
    assert list(read(table(months.strftime(form)), "evenly spaced").index) == list(months)
    with pytest.raises(InputError, match="dayfirst="):
        read(table(months[:12].strftime(form)))


def test_a_year_of_two_digits_is_read_with_a_warning(read):
    assert days(read(table(["Dec-60", "Jan-21"]), "1960 to 2021")) == ["1960-12-01", "2021-01-01"]
    assert days(read(table(["20-01-31"]), date_format="%y-%m-%d")) == ["2020-01-31"]


def test_a_comma_that_may_mark_thousands_is_left_to_the_user(read):
    text = table(["2020-01-03", "2020-01-10"], ['"1,234"', "987"])
    with pytest.raises(InputError, match=r"B2 \('1,234'\).*decimal="):
        read(text)
    assert read(text, decimal=".")["x"].tolist() == [1234, 987]
    assert read(text, decimal=",")["x"].tolist() == [1.234, 987]


def test_another_column_settles_the_decimal_mark(read):
    assert read("date;x;y\n2020-01-03;1,234;2,5")["x"].tolist() == [1.234]
    assert read("date;x;y\n2020-01-03;1.234;2,5", columns="x")["x"].tolist() == [1234]
    assert read("date;x;y\n2020-01-03;1,234;2.5")["x"].tolist() == [1234]


def test_a_point_that_may_mark_thousands_is_not_passed_over(read):
    assert read("date;x\n2020-01-03;1.234", "decimal point")["x"].tolist() == [1.234]
    for text in ["Datum;x\n31.01.2020;1.234", "date\tx\n2020-01-03\t998\n2020-01-10\t1.002"]:
        with pytest.raises(InputError, match="decimal="):
            read(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table(["13/01/2020", "01/14/2020"]), "A2.*day first.*A3.*month first"),
        (table(["2020-01-03", "2020-02-30"]), "A3.*not a date"),
        (table(["2020-01-0x", "2020-01-10", "2020-01-17"]), "A2.*not a date"),
        (table(["2020-01-03", "2020-01-10", "2020-01-1x"]), "A4.*not a date"),
        (table(["2020-01-03", "", "2020-01-17"]), "A3.*not a date"),
        (table(["2020M11", "2020M12", "2020Q4"]), "A4.*quarter"),
        (table(["2020-01-03", "2020-01-03"]), "2020-01-03 stands twice.*A2.*A3"),
        (table(["2020-02-01", "2020-01-02", "13/02/2020"]), "swapped"),
        (table(["2020-01-03", "2020-01-10"], ["1.5", '"2,5"']), "point in B2.*comma in B3"),
        (table(["2020-01-03", "2020-01-10"], ["$1.5", "€2.5"]), "another unit"),
        ("date,x,y\n" + ROWS + "2020-01-24,1,234.5,40", "4 fields in row 5"),
        ("date,x,y\n" + ROWS + "2020-01-24,1,234.5,", "4 fields in row 5"),
        ("date,x\n2020-01-03,1,5\n2020-01-10,2,5", "3 fields in row 2"),
        ('date,x,y\n2020-01-01,1,"2\n' + ROWS, "quotation mark in row 2"),
        ("date,x,y\n" + ROWS + "date,y,x\n2021-01-01,1,2", "several tables"),
        ("date,x,date,y\n2020-01-03,1,2020-01-06,2\n2020-01-10,1,2020-01-13,2", "side by side"),
        ("gdp,x\n41000,1\n42000,2\n43500,3", "date=False"),
        ("time,x\n" + "\n".join(f"{i},1.5" for i in range(1, 2600)), "not a date|date=False"),
        ("date,x\n", "no rows of numbers"),
        ("  \n", "empty"),
        ("<!DOCTYPE html><html>Too many requests", "web page"),
        (b"\x1f\x8b\x08\x00\x01\x02\x03", "not a CSV"),
    ],
    ids=lambda value: str(value)[-24:],
)
def test_refusals_name_the_place(read, text, message):
    with pytest.raises(InputError, match=f"data.csv.*({message})"):
        read(text)


@pytest.mark.parametrize(
    ("top", "names"),
    [
        ("Sourcekey,A1,B1\nDate,x,y\n", ["x", "y"]),
        ("Source,EIA,FRED\nStichtag,x,y\n", ["x", "y"]),
        (",Prices,\ndate,x,y\n", ["x", "y"]),
        ("Date,Prices,\n,x,y\n", ["x", "y"]),
        ("date,x,y\nunit,USD,EUR\n\n", ["x", "y"]),
        ("Price,Close,Close\nTicker,x,y\nDate,,\n", ["x", "y"]),
        ("2024-05-03\n\ndate,x,y\n", ["x", "y"]),
        ('date,"x\n(USD)", y \n', ["x (USD)", "y"]),
        ("sep=,\n# comment\ndate,x,y\n", ["x", "y"]),
        ("Crude oil, gas, and coal\nStichtag,x,y\n,Dollars a barrel,Cents a therm\n", ["x", "y"]),
        ("Crude oil, gas, and coal\n,x,y\n", ["x", "y"]),
        ("date,x,y\n\n,USD,EUR\n", ["x", "y"]),
        (",x,y\ndate,USD/bbl,USD/gal\n", ["x", "y"]),
        ("Source,ECB,Fed\ndate,USD,EUR/USD\n", ["USD", "EUR/USD"]),
        ("Title,x,y\n\nSource,RBA,ASX\nSeries ID,F1,F2\n", ["x", "y"]),
        ("Crude oil, gas, and coal\nday of sale,x,y\n", ["x", "y"]),
        ("date,2,10\n", ["2", "10"]),
        ("date,x,x\n", ["x (B)", "x (C)"]),
        ("", ["B", "C"]),
    ],
)
def test_names(read, top, names):
    frame = read(top + ROWS)
    assert list(frame.columns) == names
    assert frame.to_numpy().tolist() == [[1.5, 10], [2.5, 20], [3.5, 30]]


def test_repeated_names_take_their_group(read):
    frame = read(",Oil,,Gas,\ndate,low,high,low,high\n2020-01-03,1,2,3,4")
    assert list(frame.columns) == ["Oil low", "Oil high", "Gas low", "Gas high"]


def test_options_choose_the_header_the_dates_and_the_columns(read):
    text = "date,x,y\ncode,A1,B1\n" + ROWS
    assert list(read(text, header=2).columns) == ["A1", "B1"]
    assert list(read(text, columns=["Y", "x"]).columns) == ["y", "x"]
    with pytest.raises(InputError, match="No column is named 'z'. There are: 'x', 'y'"):
        read(text, columns="z")
    two = "date,x,when,y\n2020-01-03,1,2020-01-06,2\n2020-01-10,3,2020-01-13,4"
    assert days(read(two, date="C", columns="y")) == ["2020-01-06", "2020-01-13"]
    assert days(read(two, columns="x")) == ["2020-01-03", "2020-01-10"]
    with pytest.raises(InputError, match="side by side"):
        read(two, columns="y")
    assert read("gdp,x\n41000,1\n42000,2", date=False).to_dict("list") == {
        "gdp": [41000, 42000],
        "x": [1, 2],
    }


def test_markers_of_ones_own(read):
    frame = read(table(["2020", "2021", "2022"], ["n.d.", "-99.0", "2"]), missing=["n.d.", -99])
    np.testing.assert_array_equal(frame["x"], [np.nan, np.nan, 2])


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("date,x,y\n" + ROWS + "Total,7.5,60", r"for want of a date: row 5 \('Total'\)"),
        ("date,x,y,flag\n" + ROWS.replace("\n", ",p\n"), "as text: 'flag'"),
        ("date,x,y,z\n" + ROWS, "as empty: 'z'"),
        ("date,x,y\n" + ROWS + "2020-01-17,3.5,30", "exact repeats: row 5"),
        ("date,x,y\n2020-01-10,2.5,20\n2020-01-03,1.5,10\n2020-01-17,3.5,30", "out of order"),
    ],
)
def test_what_may_be_data_is_left_out_with_a_warning(read, text, warning):
    frame = read(text, warning)
    assert frame.to_dict("list") == {"x": [1.5, 2.5, 3.5], "y": [10, 20, 30]}


def test_titles_and_footnotes_are_listed_in_the_notes(read):
    (note,) = read("Prices\ndate,x,y\n" + ROWS + "\nSource: EIA").attrs["notes"]
    assert "row 1 ('Prices'), row 7 ('Source: EIA')" in note


def test_a_row_cut_short_and_a_spreadsheet_error_are_warned_of(read):
    assert read("date,x,y\n" + ROWS + "2020-01-24,4", "cut short")["y"].isna().sum() == 1
    assert read("date,x,y\n" + ROWS + "2020-01-24,4,#REF!", "C5")["y"].isna().sum() == 1


@pytest.mark.parametrize(
    ("name", "encoding"), [("Heizöl €", "cp1252"), ("Цена нефти марки Брент", "cp1251")]
)
def test_a_code_page_that_shapes_a_name_is_warned_of(read, name, encoding):
    content = f"date,{name},y\n{ROWS}".encode(encoding)
    assert read(content, "encoding=").columns[0] == name
    assert read(content, encoding=encoding).columns[0] == name


def test_years_along_a_row_as_the_world_bank_writes_them(read):
    text = (
        '"Data Source","World Development Indicators",\n\n"Last Updated Date","2024-06-28",\n\n'
        '"Country Name","Country Code","2019","2020","2021","2022",\n'
        '"Aruba","ABW","1.5","","2.5","3",\n"Chad","TCD","4","5","6","7",\n'
    )
    frame = read(text, "as empty: 'Data Source'")
    assert list(frame.index.year) == [2019, 2020, 2021, 2022]
    assert list(frame.columns) == ["Aruba", "Chad"]
    np.testing.assert_array_equal(frame.T, [[1.5, np.nan, 2.5, 3], [4, 5, 6, 7]])


def test_dates_spread_over_columns(read):
    assert days(read("Year,Month,x\n2019,Dec,1\n2020,1,2")) == ["2019-12-01", "2020-01-01"]
    assert days(read("year,quarter,x\n2019,Q4,1\n2020,Q1,2")) == ["2019-10-01", "2020-01-01"]
    frame = read("Date,Time,x\n2020-01-03,9:30,1\n2020-01-03,10:00,2")
    assert list(frame.index.strftime("%H:%M")) == ["09:30", "10:00"]


def test_row_numbers_and_spaces(read):
    assert list(read(",date,x\n0,2020-01-03,5\n1,2020-01-10,7").columns) == ["x"]
    assert read("DATE        VALUE\n2020-01-03   1.5\n2020-01-10  12.5\n")["VALUE"].sum() == 14


def test_paths_that_are_no_file(tmp_path):
    for path, message in [(tmp_path, "folder"), (tmp_path / "x.csv", "no file"), (3, "path must")]:
        with pytest.raises(InputError, match=message):
            read_table(path)


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(LIMITS["bytes"] + 1)
    with pytest.raises(InputError, match="limit of 250,000,000 bytes"):
        read_table(tmp_path / "huge.csv")


def test_years_and_quarters_written_as_floats(read):
    frame = read("year,quarter,x\n1959.0,1.0,2.5\n1959.0,2.0,3.5\n1959.0,3.0,4.0\n")
    assert list(frame.columns) == ["x"]
    assert list(frame.index.strftime("%Y-%m")) == ["1959-01", "1959-04", "1959-07"]
