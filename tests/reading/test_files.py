"""Workbooks, Parquet files and real downloads."""

import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from pmodels import InputError, read_table

FRAME = pd.DataFrame(
    {"x": [1.5, np.nan, 3.5, 4.0], "y": [1.0, 2.0, 3.0, 5.0]},
    pd.to_datetime(["2020-01-01", "2020-02-01", "2020-03-01", "2020-04-01"]).rename("date"),
)


def workbook(**sheets):
    with pd.ExcelWriter(buffer := io.BytesIO(), engine="openpyxl") as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name)
    return buffer.getvalue()


def test_several_data_sheets_are_left_to_the_user(read):
    content = workbook(one=FRAME, two=2 * FRAME)
    with pytest.raises(InputError, match="'one', 'two'.*sheet="):
        read(content)
    pd.testing.assert_frame_equal(read(content, sheet="two"), 2 * FRAME)
    pd.testing.assert_frame_equal(read(content, sheet=0), FRAME)
    with pytest.raises(InputError, match="There are: 'one', 'two'"):
        read(content, sheet="three")


def test_bare_serials_follow_the_date_system_of_their_workbook(read):
    book = openpyxl.Workbook()
    book.epoch = openpyxl.utils.datetime.CALENDAR_MAC_1904
    book.active.append(["date", "x"])
    book.active.append([42399, 1.5])
    book.save(buffer := io.BytesIO())
    assert read(buffer.getvalue()).index[0] == pd.Timestamp("1904-01-01") + pd.Timedelta(days=42399)


@pytest.mark.parametrize(("cell", "shown"), [("#DIV/0!", "#DIV/0!"), ("=1+1", "#NO SAVED VALUE")])
def test_a_broken_cell_is_missing_and_named(read, cell, shown):
    book = openpyxl.load_workbook(io.BytesIO(workbook(other=2 * FRAME, data=FRAME)))
    book["data"]["B3"] = cell
    book.save(buffer := io.BytesIO())
    frame = read(buffer.getvalue(), warns=f"1 spreadsheet error.* B3 .'{shown}'", sheet="data")
    pd.testing.assert_frame_equal(frame, FRAME)
    pd.testing.assert_frame_equal(read(buffer.getvalue(), sheet="other"), 2 * FRAME)


def test_one_far_off_cell_is_refused_before_the_sheet_is_loaded(read):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "date", 1
    book.save(buffer := io.BytesIO())
    with pytest.raises(InputError, match="limit of 30,000,000 table cells"):
        read(buffer.getvalue())


@pytest.mark.parametrize(
    "stored",
    [FRAME, FRAME.reset_index(), FRAME.to_period("M"), FRAME.tz_localize("Asia/Tokyo"),
     FRAME.astype("Float64").rename_axis(None), FRAME.set_axis(FRAME.index.date)],
)  # fmt: skip
def test_parquet(read, stored):
    pd.testing.assert_frame_equal(read(stored.to_parquet()), FRAME)


def test_damaged_files_and_other_archives(read):
    for content in (workbook(one=FRAME), FRAME.to_parquet(), b"\xd0\xcf\x11\xe0" + bytes(900)):
        with pytest.raises(InputError, match="damaged"):
            read(content[: len(content) // 2])
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("data.csv", FRAME.to_csv())
    with pytest.raises(InputError, match="Unpack it"):
        read(buffer.getvalue())


@pytest.mark.parametrize(
    "name",
    ["fred_CPIAUCNS", "fred_DCOILWTICO_dot_missing", "fred_DGASNYH_blank_missing", "fred_TB3MS",
     "yfinance_GSPC_multiheader"],
)  # fmt: skip
def test_downloads_equal_what_pandas_reads_when_told_their_form(data_dir, name):
    path = data_dir / "raw" / f"{name}.csv"
    form = {"skiprows": [1, 2] if "yfinance" in name else None, "dtype": str}
    expected = pd.read_csv(path, index_col=0, na_values=".", **form)
    expected = expected.map(float).set_axis(pd.to_datetime(expected.index).rename("date"))
    pd.testing.assert_frame_equal(read_table(path), expected, check_exact=True)


def test_the_eia_workbook(data_dir):
    path = data_dir / "raw" / "eia_RWTCw.xls"
    expected = pd.read_excel(path, "Data 1", skiprows=2, index_col=0, engine="calamine").dropna()
    frame = read_table(path)
    assert list(frame.columns) == [" ".join(name.split()) for name in expected.columns]
    assert list(frame.index) == list(expected.index)
    np.testing.assert_array_equal(frame, expected)


def test_the_pink_sheet(data_dir):
    path = data_dir / "raw" / "worldbank_CMO-Historical-Data-Monthly.xlsx"
    with pytest.raises(InputError, match='sheet="Monthly Prices"'):
        read_table(path)
    frame = read_table(path, sheet="Monthly Prices")
    tidy = pd.read_csv(data_dir / "worldbank_pink_sheet_monthly.csv", index_col=0, parse_dates=True)
    names = pd.read_csv(data_dir / "worldbank_pink_sheet_columns.csv")["original_name"]
    assert list(frame.columns) == list(names.str.strip())
    assert list(frame.index) == list(tidy.index)
    np.testing.assert_allclose(frame, tidy, rtol=1e-12)
    indices = read_table(path, sheet="Monthly Indices")
    assert list(indices.columns[:5]) == [
        "Total Index", "Energy", "Non-energy **", "Agriculture **", "Beverages"
    ]  # fmt: skip
