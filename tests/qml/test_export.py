"""Summaries as LaTeX, Markdown and frames. pdfLaTeX and a Markdown parser are the judges."""

# ruff: noqa: RUF001

import html
import os
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from markdown_it import MarkdownIt

from qml import InputError
from qml.display import Summary
from qml.latex_text import escape

NAMES = [
    *("[a]_b%", "*x & #y", "$5 ~ x^2", "back\\slash {", "<b>|c|</b>", "[link](x)", "`a` &amp;"),
    *("σ²", "Δπ₁", "β̂", "Zürich çé ß Łódź", "€ £ ≤ −1", "inf", "a--b", "1. x", "C(x)[T.a]:z"),
]
ODD = Summary(
    "Odd_names & 100% #1",
    {"[Model]": "M(y, law='student_t', x=\"a\") " * 5, "*k": -1.5e-7},
    pd.DataFrame({name: np.linspace(-1, 2, len(NAMES)) for name in NAMES}, NAMES),
    ["- a remark with 5% and x_1"],
    ["beta[a_b] is < 0 & doubtful"],
)
NUMBERS = Summary(
    "Numbers",
    table=pd.DataFrame(
        {
            "x": [-0.5, 0.000312, -1.234e-9, np.nan, -np.inf, 0.25],
            "large": [1234.5678, 2e12, 250.0, -300.0, np.inf, -0.0],
            "count": [1.0, 2, 3, 4, 5, np.nan],
            "p_value": [0.5, 1e-9, 0.03123, np.nan, 1, 0.2],
        },
        pd.date_range("2020-01-31", periods=6, freq="ME", name="date"),
    ),
)
NESTED = Summary(
    "Wide and long",
    table=pd.DataFrame(
        np.arange(720).reshape(60, 12) + 0.25,
        pd.MultiIndex.from_product([["[one]", "two_" * 12], range(30)], names=["group", "h"]),
        pd.MultiIndex.from_product([["a_1", "b & c", "d", "e"], ["mean", "2.5%", "97.5%"]]),
    ),
)


def rendered(summary):
    page = MarkdownIt("commonmark").enable(["table", "strikethrough"]).render(summary.to_markdown())
    rows = re.findall(r"<tr>(.*?)</tr>", page, re.DOTALL)
    return page, [[html.unescape(x) for x in re.findall(r"<t[hd].*?>(.*)</t", r)] for r in rows]


def test_markdown_gives_back_every_name_and_no_markup():
    page, rows = rendered(ODD)
    assert rows[0][1:] == [row[0] for row in rows[1:]] == NAMES
    tags = set(re.findall(r"<(\w+)", page))
    assert tags == {"p", "strong", "ul", "li", "table", "thead", "tbody", "tr", "th", "td"}
    assert "<p>- a remark with 5% and x_1</p>" in page
    assert "Warning: beta[a_b] is < 0 & doubtful" in html.unescape(page)


def test_digits_suit_the_column_and_no_number_reads_as_zero():
    assert list(map(list, zip(*rendered(NUMBERS)[1], strict=True)))[1:] == [
        ["x", "-0.5000", "0.00031", "-1.23e-09", "-", "-inf", "0.2500"],
        ["large", "1234.57", "2.00e+12", "250.00", "-300.00", "inf", "0.00"],
        ["count", "1", "2", "3", "4", "5", "-"],
        ["p_value", "0.5000", "<0.0001", "0.0312", "-", "1.0000", "0.2000"],
    ]
    source = NUMBERS.to_latex(digits=1)
    assert r"2020-01-31 & $-$0.5 & 1234.6 &" in source and "& 0.0003 &" in source
    assert r"$-$$1.23{\times}10^{-9}$" in source and r"& $-$$\infty$ & $\infty$ &" in source


@pytest.mark.parametrize(
    ("text", "source"),
    [
        ("a_b%&#$", r"a\_b\%\&\#\$"),
        ("~^\\", r"\textasciitilde{}\textasciicircum{}\textbackslash{}"),
        ("<|>", r"\textless{}\textbar{}\textgreater{}"),
        ("2020-01, x-1, (-2)", "2020-01, x-1, ($-$2)"),
        ("Δβ²é", r"$\Delta$$\beta$$^2$\'{e}"),
        ('x="a"', "x={``}a''"),
    ],
)
def test_text_is_escaped(text, source):
    assert escape(text) == source


def test_a_wide_and_long_table_keeps_each_number_once():
    source = NESTED.to_latex(label="tab:x")
    assert sorted(map(float, re.findall(r"\d+\.25", source))) == sorted(NESTED.table.values.flat)
    assert source.count(r"\label") == 1 < source.count(r"\begin{table}")
    assert r"\multicolumn{3}{c}{b \& c}" in source
    assert NESTED.to_latex(width=200).count(r"b \& c") < 2 + source.count(r"b \& c")


def test_a_frame_has_the_numbers_and_the_warnings():
    frame = ODD.to_frame()
    assert frame.equals(ODD.table) and frame is not ODD.table
    assert frame.attrs["warnings"] == list(ODD.warnings)
    assert Summary("Test", {"p": 0.123456789}).to_frame().loc["Test", "p"] == 0.123456789


def test_files_and_mistakes(tmp_path):
    assert ODD.to_markdown(tmp_path / "a.md") == (tmp_path / "a.md").read_text("utf-8")
    assert ODD.to_latex(buf=tmp_path / "a.tex") == (tmp_path / "a.tex").read_text("ascii")
    assert "{table}" not in ODD.to_latex(floating=False)
    for wrong in ({"digits": -1}, {"label": "a%b"}, {"label": "a", "floating": False}):
        with pytest.raises(InputError, match=next(iter(wrong))):
            ODD.to_latex(**wrong)
    with pytest.raises(AttributeError, match="to_latex"):
        ODD.as_latex()


def compile_latex(sources, folder):
    """Fails on an error, a missing letter, or anything that runs off the page."""
    if not shutil.which("pdflatex") and not os.environ.get("PMODELS_REQUIRE_DATA"):
        pytest.skip("needs pdflatex with booktabs")
    body = "\n\\clearpage\n".join(sources)
    (folder / "paper.tex").write_text(
        f"\\documentclass{{article}}\\usepackage{{booktabs}}\\begin{{document}}\n{body}"
        "\\end{document}\n",
        "utf-8",
    )
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "-draftmode", "paper"]
    run = subprocess.run(command, cwd=folder, capture_output=True, check=False)
    log = (folder / "paper.log").read_text("latin-1")
    assert run.returncode == 0, log[-1500:]
    assert re.findall(r"(?:Overfull|Missing character|.*Float too large).*", log) == []


def test_the_latex_compiles_with_booktabs_alone(tmp_path):
    foreign = Summary("Нефть", {"原油": "Śląsk 🙂"}, pd.DataFrame({"价格": [1.5]}, ["Цена нефти"]))
    with pytest.warns(UserWarning, match="LuaLaTeX"):
        sources = [foreign.to_latex()]
    empty = Summary("Empty", table=pd.DataFrame({"a": []}))
    sources += [x.to_latex() for x in (ODD, NUMBERS, NESTED, empty, Summary("Test", ODD.facts))]
    compile_latex([*sources, NUMBERS.to_latex(floating=False)], tmp_path)
