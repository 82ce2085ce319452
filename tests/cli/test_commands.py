"""Each subcommand gives the numbers of the library call that it stands for."""

import csv
import json
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pmodels
from pmodels.cli.documents import FIT_FILES, as_csv

pytestmark = pytest.mark.slow

SHORT = "--bayes --draws 30 --chains 2 --tune 40"


def parsed(text):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(text, parse_constant=refuse)


def quietly(work):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pmodels.EstimationWarning)
        return work()


@pytest.mark.parametrize(
    ("line", "model"),
    [
        ("trend --lags 1 --update linear --fixed 'beta[gas]=1'",
         lambda y: pmodels.CommonTrend(y, "linear", 1, fixed={"beta[gas]": 1})),
        ("trend --state-space --columns gas,oil",
         lambda y: pmodels.StateSpaceTrend(y[["gas", "oil"]])),
        ("bubbles --y gas --leads 1 --stationary", lambda y: pmodels.MAR(y["gas"], 1, 1)),
        ("bubbles --columns oil --max-order 1 --rule bic",
         lambda y: pmodels.MARST(y["oil"], *pmodels.bubbles.select_order(
             y["oil"], 1, rule="bic").order)),
        ("bubbles --factors 1 --lags 0",
         lambda y: pmodels.BubbleFactorModel(y, 1, order=(0, 1))),
        ("stochastic --y gas --random const",
         lambda y: pmodels.StochasticRegression(y["gas"], y[["oil"]], {"const": 1})),
        ("stochastic --diff --walk gas --lags 1 --innovations student_t --volatility garch",
         lambda y: pmodels.StochasticRegression(
             y["oil"].diff()[1:], y[["gas"]].diff()[1:], {"gas": "walk"}, lags=1,
             innovations="student_t", volatility="garch")),
        ("regress --diff --scale 100 --lags 1 --no-intercept",
         lambda y: pmodels.RobustRegression(
             100 * y["oil"].diff()[1:], 100 * y[["gas"]].diff()[1:], False, lags=1)),
        ("score --y gas --diff --law Normal --varying sigma --scaling inverse_fisher",
         lambda y: pmodels.ScoreDriven(y["gas"].diff()[1:], "Normal", "sigma", "inverse_fisher")),
        ("score --y gas --x oil --unit-root",
         lambda y: pmodels.ScoreDriven(y["gas"], "StudentT", X=y[["oil"]], unit_root=True)),
        ("varying --bandwidth 20 --start 2018-06 --end 2020",
         lambda y: pmodels.TimeVaryingRegression(
             y["oil"]["2018-06":"2020"], y["gas"]["2018-06":"2020"], 20)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)  # fmt: skip
def test_a_family_matches_the_library_and_writes_its_files(run, prices, line, model):
    command, _, options = line.partition(" ")
    content = parsed(run(f"{command} prices.csv --log {options} --json --out out").out)
    expected = quietly(lambda: model(np.log(prices)).qml())
    assert content["qml"]["params"] == pytest.approx(expected.params.to_dict(), rel=1e-6)
    assert set(expected.warnings) <= set(content["warnings"])
    assert {path.name for path in Path("out").iterdir()} == set(content["files"]) <= set(FIT_FILES)
    table = pd.read_csv("out/estimates.csv", index_col=0)
    np.testing.assert_allclose(table["std_err"], expected.std_err, rtol=1e-4)
    assert pmodels.load("out/fit.nc").params.to_dict() == content["qml"]["params"]
    assert Path("out/report.html").read_text("utf-8").count("<img") >= 3


@pytest.mark.filterwarnings("ignore:.*may have a unit root:qml.errors.EstimationWarning")
def test_cusq_prints_both_tests(run, prices):
    fit = pmodels.RobustRegression(prices["gas"], lags=1).qml()
    printed = run("cusq prices.csv --y gas --x --lags 1 --recursive").out
    for recursive in (False, True):
        assert f"{fit.cusq(recursive=recursive).statistic:.4f}" in printed


@pytest.mark.parametrize(
    ("line", "model", "options", "errors"),
    [
        ("regress --cov-type prewhitened", "RobustRegression", {}, "prewhitened"),
        ("varying --lags 1 --cov-type hc3", "TimeVaryingRegression", {"lags": 1}, "hc3"),
        ("regress --innovations student_t --volatility garch", "RobustRegression",
         {"innovations": "student_t", "volatility": "garch"}, "sandwich"),
    ],
)  # fmt: skip
def test_the_remedies_of_a_regression(run, prices, line, model, options, errors):
    found = parsed(run(f"{line} prices.csv --diff --json").out)["qml"]
    changes = prices.diff()[1:]
    built = getattr(pmodels, model)(changes["oil"], changes[["gas"]], **options)
    expected = quietly(lambda: built.qml(cov_type=errors)).std_err
    assert found["std_err"] == pytest.approx(
        expected.dropna().to_dict() | dict.fromkeys(expected.index[expected.isna()])
    )


def test_a_seed_repeats_a_posterior_and_progress_stays_off_standard_output(run):
    first = run(f"regress prices.csv {SHORT} --json")
    content = parsed(first.out)
    assert "Drawing" in first.err
    assert content["comparison"]["posterior_mean"] == content["posterior"]["params"]
    again = run(f"regress prices.csv {SHORT} --json --quiet --seed {content['seed']}")
    assert parsed(again.out) == content
    assert all(line.startswith("Warning: ") for line in again.err.splitlines())


def test_a_calibrated_posterior_is_the_librarys(run, prices):
    line = f"regress prices.csv --diff {SHORT} --calibrate --cov-type hac --seed 1 --json"
    changes = prices.diff()[1:]
    model = pmodels.RobustRegression(changes["oil"], changes[["gas"]])
    draws = {"draws": 30, "chains": 2, "tune": 40, "seed": 1, "progress": False}
    expected = quietly(lambda: model.sample(**draws).calibrated(cov_type="hac"))
    assert parsed(run(line).out)["posterior"]["std_err"] == pytest.approx(dict(expected.std_err))


def test_the_choices_of_random_coefficients_are_compared(run, prices):
    found = parsed(run("stochastic prices.csv --order 0 --which-random --json").out)
    model = pmodels.StochasticRegression(prices["oil"], prices[["gas"]], {"gas": 0})
    expected = quietly(model.fixed_or_random)
    assert [row["bic"] for row in found["which_random"]] == pytest.approx(list(expected["bic"]))


def test_a_bubble_forecast_is_pooled_unless_that_is_declined(run, prices):
    fit = quietly(lambda: pmodels.MAR(prices["gas"], 1, 1).qml())
    fit.save("fit.nc")
    for option, pool in [("", True), ("--no-pool", False)]:
        rows = parsed(run(f"forecast fit.nc --horizon 2 --draws 200 --seed 1 --json {option}").out)
        expected = quietly(partial(fit.forecast, 2, draws=200, seed=1, pool=pool))
        assert [row["median"] for row in rows["forecast"]] == pytest.approx(
            list(expected.quantile(0.5))
        )


def test_the_demo_prints_the_comparison_and_writes_the_plot(run):
    printed = run("demo --draws 20 --chains 2 --tune 30 --out demo").out
    assert "sandwich_se" in printed and "beta[wti]" in printed
    assert Path("demo/trend.png").read_bytes().startswith(b"\x89PNG")
    assert hasattr(pmodels.load("demo/fit.nc"), "diagnose")


def test_auto_keeps_the_options_given_and_writes_its_selection(run):
    pmodels.datasets.crude().to_csv("crude.csv")
    pinned = "--var spread --common-lags 0 --lags 1 --update linear --alpha precision"
    run(f"trend crude.csv --auto {pinned} --volatility garch --out out")
    assert pd.read_csv("out/selection.csv")["step"].tolist() == ["start", "law", "drift", "trends"]
    fit = pmodels.load("out/fit.nc")
    np.testing.assert_allclose(pd.read_csv("out/volatility.csv", index_col=0), fit.volatility)


def test_a_saved_fit_is_forecast_with_its_regressors(run, prices):
    prices[:-3].to_csv("past.csv")
    prices[-3:].to_csv("later.csv", sep=";", decimal=",")
    run("regress past.csv --out out")
    assert "--future" in run("forecast out/fit.nc", 2).err
    run("forecast out/fit.nc --horizon 3 --future later.csv --seed 4 --out out")
    expected = pmodels.load("out/fit.nc").forecast(3, seed=4, X=prices[["gas"]][-3:])
    table = pd.read_csv("out/forecast.csv", index_col="date", parse_dates=True)
    assert list(table.index) == list(prices.index[-3:])
    np.testing.assert_allclose(table[["lower", "upper"]], expected.interval())
    rows = parsed(run("regress past.csv --horizon 3 --future later.csv --seed 4 --json").out)
    assert [row["mean"] for row in rows["forecast"]] == pytest.approx(list(expected.mean))


def test_files_are_joined_and_resampled(run, prices):
    prices["oil"].to_csv("oil.csv")
    prices["gas"].shift(-1, "D").to_csv("gas.csv")
    line = "regress oil.csv gas.csv --resample friday --y gas --log --transform oil --json"
    slope, _ = np.polyfit(np.log(prices["oil"]), prices["gas"], 1)
    assert parsed(run(line).out)["qml"]["params"]["beta[oil]"] == pytest.approx(slope)


def test_output_is_replaced_only_when_asked(run):
    Path("out").mkdir()
    for name in ("report.html", "posterior.csv"):
        Path("out", name).write_text("mine")
    assert "--overwrite" in run("regress prices.csv --out out", 2).err
    assert [path.read_text() for path in Path("out").iterdir()] == ["mine", "mine"]
    assert "earlier run: posterior.csv" in run("regress prices.csv --out out --overwrite").err
    assert "an input" in run("regress out/residuals.csv --out out --overwrite", 2).err


def test_names_stay_text(run, prices):
    names = ["=1+1;@x/y", "\x1b[31m$\\frac{$ <i>"]
    prices.set_axis(names, axis=1).to_csv("odd.csv")
    result = run("trend odd.csv --log --update linear --horizon 2 --out out")
    assert "\x1b" not in result.out + result.err
    assert list(pmodels.load("out/fit.nc").model.y.columns) == names
    cells = [
        cell
        for path in Path("out").glob("*.csv")
        for row in csv.reader(path.read_text("utf-8").splitlines())
        for cell in row
    ]
    assert "'=1+1;@x/y" in cells and not any(cell.startswith("=") for cell in cells)


def test_negative_numbers_are_not_taken_for_formulas():
    table = pd.DataFrame({"+a": [-1.5]}, pd.Index(["-b"], name="@c"))
    assert as_csv(table) == b'"\'@c","\'+a"\n"\'-b",-1.5\n'
