"""A known frame, written in a random mix of forms, is read back exactly."""

import datetime
import io
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pmodels import EstimationWarning, InputError, read_table

pytestmark = pytest.mark.slow

NAMES = ["wti", "Crude oil, Brent", "Öl; €", 'the "spot"', "price $", "10Y", "a b", "=x", "<b>"]
DATES = {
    "W-FRI": [
        "{:%Y-%m-%d}".format,
        "{:%d.%m.%Y}".format,
        "{0.month}/{0.day}/{0.year}".format,
        "{:%d/%m/%Y}".format,
        "{:%b %d, %Y}".format,
        "{:%d-%b-%Y}".format,
        "{:%Y%m%d}".format,
        "{:%Y-%m-%d} 00:00:00".format,
        lambda date: str((date - pd.Timestamp("1899-12-30")).days),
    ],
    "MS": ["{:%b %Y}".format, "{:%YM%m}".format, "{:%Y-%m}".format, "{:%Y%m}".format],
    "QS": ["{0.year}Q{0.quarter}".format, "Q{0.quarter} {0.year}".format],
    "YS": ["{:%Y}".format],
}
MISSING = ["", ".", "NA", "#N/A", "..", "...", "\u2026"]


@st.composite
def frames(draw):
    frequency = draw(st.sampled_from(list(DATES)))
    names = draw(st.lists(st.sampled_from(NAMES), min_size=1, max_size=4, unique=True))
    rows, start = draw(st.integers(8, 30)), f"{draw(st.integers(1950, 2020))}-01-01"
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    scales = 10.0 ** rng.integers(0, 7, len(names))
    values = (rng.normal(size=(rows, len(names))) * scales).round(2)
    values[rng.random(values.shape) < 0.1] = np.nan
    values[rows // 2] = 1234.25
    return pd.DataFrame(
        values, pd.date_range(start, periods=rows, freq=frequency), names
    ), frequency


@st.composite
def sheets(draw, typed=False):
    """A frame, and rows of cells that hold it among clutter."""
    frame, frequency = draw(frames())
    date, missing = draw(st.sampled_from(DATES[frequency])), draw(st.sampled_from(MISSING))
    mark, group = draw(
        st.sampled_from([".", ".,", ",", ",.", ", ", ".'"]).map(lambda s: (s[0], s[1:]))
    )
    typed = typed and draw(st.booleans())

    def number(x):
        return x if typed else f"{x:,.2f}".translate({44: group, 46: mark})

    rows = [
        [
            day.to_pydatetime() if typed else date(day),
            *(missing if np.isnan(x) else number(x) for x in row),
        ]
        for day, row in zip(frame.index, frame.to_numpy(), strict=True)
    ]
    width = frame.shape[1]
    if draw(st.booleans()):
        rows.reverse()
    top = [[draw(st.sampled_from(["date", "DATE", "Period", ""])), *frame.columns]]
    if draw(st.booleans()):
        top.append(["", *["($/bbl)"] * width])
    if draw(st.booleans()):
        top.append(["", *(f"CODE_{i}" for i in range(width))])
    if draw(st.booleans()):
        for i, row in enumerate(top + rows):
            row.append("flag" if i == 0 else "p" * (i % 3 == 0))
    if draw(st.booleans()):
        for row in top + rows:
            row.insert(1, "")
    if draw(st.booleans()):
        rows.insert(draw(st.integers(0, len(rows))), [])
    titles = [["Spot prices, 1986 to 2024; weekly"], ["Updated:", "2024-05-03"], ["Rows", "30"]]
    above = draw(st.lists(st.sampled_from(titles), max_size=3))
    notes = [["Source: EIA, Thomson Reuters"], ["(p) provisional"], [], ["", "* revised in 2021"]]
    below = draw(st.lists(st.sampled_from(notes), max_size=3))
    return frame, [*above, *[[]] * bool(above), *top, *rows, *below]


def as_text(rows, separator, end, quote_all=False):
    def field(cell):
        is_quoted = quote_all or separator in cell or '"' in cell
        return '"' + cell.replace('"', '""') + '"' if is_quoted else cell

    return "".join(separator.join(map(field, row)) + end for row in rows)


def read(path, content):
    path.write_bytes(content)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EstimationWarning)
        return read_table(path)


def assert_same(found, frame):
    assert list(found.columns) == list(frame.columns)
    assert list(found.index) == list(frame.index)
    np.testing.assert_array_equal(found, frame)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("reading") / "table"


@settings(max_examples=300)
@given(
    sheets(),
    st.sampled_from(",;\t|"),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    st.booleans(),
)
def test_text_in_any_form_gives_the_frame(path, sheet, separator, end, encoding, quote_all):
    frame, rows = sheet
    assert_same(read(path, as_text(rows, separator, end, quote_all).encode(encoding)), frame)


@settings(max_examples=60)
@given(sheets(typed=True), st.integers(0, 2), st.booleans())
def test_a_workbook_in_any_form_gives_the_frame(path, sheet, margin, is_1904):
    frame, rows = sheet
    book = openpyxl.Workbook()
    book.active.append(["Released", datetime.date(2024, 5, 3), 2])
    if is_1904 and any(isinstance(cell, datetime.date) for row in rows for cell in row):
        book.epoch = openpyxl.utils.datetime.CALENDAR_MAC_1904
    data = book.create_sheet("data")
    for r, row in enumerate(rows, start=1 + margin):
        for c, value in enumerate(row, start=1 + margin):
            cell = data.cell(r, c, value)
            if value == "=x":
                cell.data_type = "s"
    book.save(buffer := io.BytesIO())
    assert_same(read(path, buffer.getvalue()), frame)


@settings(max_examples=100)
@given(
    frames(), st.sampled_from(["oops", "12.5x", "1.2.3", "inf", "1_000", "5 p", "7²"]), st.data()
)
def test_one_stray_word_is_named_wherever_it_stands(path, drawn, word, data):
    cells = drawn[0].astype(object)
    row, column = (data.draw(st.integers(0, size - 1)) for size in cells.shape)
    cells.iloc[row, column] = word
    with pytest.raises(InputError, match=f"Cell {'BCDE'[column]}{row + 2} "):
        read(path, cells.to_csv().encode())


@settings(max_examples=300)
@given(sheets(), st.data())
def test_a_damaged_file_is_read_or_refused_but_never_crashes(path, sheet, data):
    content = bytearray(as_text(sheet[1], ",", "\n").encode())
    for _ in range(data.draw(st.integers(1, 6))):
        start = data.draw(st.integers(0, len(content)))
        patch = data.draw(
            st.sampled_from([b"", b'"', b"\n", b",", b";", b"9", b"\xff", b"-", b" "])
        )
        content[start : start + data.draw(st.integers(0, 40))] = patch
    try:
        frame = read(path, bytes(content))
    except InputError:
        return
    assert frame.index.is_monotonic_increasing and frame.index.is_unique
    assert (frame.dtypes == "float64").all() and not np.isinf(frame).any(axis=None)
