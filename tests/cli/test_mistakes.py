"""A mistake gives one line and a non-zero status, and writes nothing."""

import subprocess
import sys
from pathlib import Path

import pytest

import pmodels
from pmodels.cli import commands, main
from pmodels.cli.console import as_options


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("", "invalid choice|required|unrecognized"),
        ("trend absent.csv", "no file at absent.csv"),
        ("trend prices.csv --lags two", "not a whole number"),
        ("trend prices.csv --lags 501", "limit of 500"),
        ("trend prices.csv --bayes --draws 10000000000", "limit of 1,000,000"),
        ("trend prices.csv --horizon 10001", "limit of 10,000"),
        ("trend prices.csv --draws 100", "--draws needs --bayes"),
        ("trend prices.csv --bayes --target-accept 2", "between 0 and 1"),
        ("trend prices.csv --columns coal", "There are: 'oil', 'gas'"),
        ("trend prices.csv --columns oil", "series"),
        ("trend prices.csv --state-space --lags 1", "does not take --lags"),
        ("trend prices.csv --fixed w", "not like w=0.5"),
        ("trend prices.csv --fixed q=1", "not a parameter"),
        ("trend prices.csv --start 01/02/2020", "--start takes a date"),
        ("trend prices.csv --end 2020-13", "--end takes a date"),
        ("trend prices.csv --start 2040", "No date"),
        ("trend prices.csv --resample often", '--resample "friday"'),
        ("trend prices.csv --scale nan", "invalid number"),
        ("trend prices.csv --sheet one", "leave out --sheet"),
        ("regress prices.csv --hac-lags 4", "--hac-lags needs --cov-type hac"),
        ("regress prices.csv days.csv --month-first --diff", "--resample month"),
        ("regress prices.csv --x gas", "--x needs --y"),
        ("regress prices.csv --y oil --x oil", "twice"),
        ("regress prices.csv --horizon 2", "--future"),
        ("regress prices.csv --horizon 2 --future prices.csv", "no row after the data"),
        ("regress prices.csv --y oil --x --horizon 2 --no-pool", "for bubble models"),
        ("regress prices.csv --parameter-uncertainty", "needs --horizon"),
        ("regress prices.csv --calibrate", "needs --bayes"),
        ("bubbles prices.csv --lags 1 --rule bic", "--rule is for a search"),
        ("bubbles prices.csv --y oil --loading-lags 1", "needs several series"),
        ("varying prices.csv --bandwidth wide", "bandwidth"),
        ("cusq days.csv", "--day-first or --month-first"),
        ("forecast prices.csv", "not a pmodels result"),
    ],
)
def test_one_line(run, line, words):
    Path("days.csv").write_text("date,x\n01/02/2020,1\n01/03/2020,2\n")
    result = run(f"{line} --out out", 2)
    (message,) = result.err.splitlines()
    assert message.startswith("pmodels: error: ")
    assert any(part in message for part in words.split("|"))
    assert not result.out and not Path("out").exists()


@pytest.mark.parametrize(
    ("advice", "spelt"),
    [
        ('Use stochastic={"10 year": "walk"}.', 'Use --walk "10 year".'),
        ('Use qml(cov_type="hac"), or lags=2.', "Use --cov-type hac, or --lags 2."),
        ('Use calibrated(cov_type="hac").', "Use --calibrate --cov-type hac."),
        ('Use fixed={"beta": 0}.', "Use --fixed beta=0."),
    ],
)
def test_advice_is_spelt_as_options(advice, spelt):
    assert as_options(advice) == spelt


def test_out_must_be_a_folder(run):
    assert "must name a folder" in run("regress prices.csv --out prices.csv/out", 2).err


def test_the_log_of_the_negative_oil_price(run, data_dir):
    (message,) = run(f"trend '{data_dir}/eia_spot_daily.csv' --log", 2).err.splitlines()
    assert "'wti' is -36.98 on 2020-04-20" in message


@pytest.mark.parametrize(("error", "status"), [(KeyboardInterrupt, 130), (ZeroDivisionError, 1)])
def test_other_endings_show_a_traceback_only_on_request(run, monkeypatch, error, status):
    def fail(args):
        raise error

    monkeypatch.setattr(commands, "run", fail)
    assert len(run("demo", status).err.splitlines()) == 1
    if status == 1:
        with pytest.raises(error):
            main(["demo", "--traceback"])


@pytest.mark.parametrize("words", [["--help"], ["trend", "--help"]])
def test_help_imports_nothing_heavy(words):
    command = [sys.executable, "-X", "importtime", "-m", "pmodels", *words]
    root = Path(pmodels.__file__).parents[1]
    done = subprocess.run(command, capture_output=True, text=True, check=True, cwd=root)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert done.stdout.startswith("usage: pmodels") and "argparse" in imported
    assert not imported & {"pymc", "pytensor", "numpy", "pandas"}
