"""A fit as summaries, as CSV tables and as JSON."""

import csv
import json
import math
import re

import numpy as np
import pandas as pd

from pmodels.core.data.frames import Dated, describe_date
from pmodels.core.hypotheses.cusum import CusqResult
from pmodels.core.hypotheses.result import TestResult
from pmodels.core.results.base import Result
from pmodels.core.results.forecast import Forecast
from pmodels.report.analysis import Analysis
from qml.display import Summarized, Summary

# What each family's result has by date or by series. Each becomes a CSV file of that name.
_MEMBERS = (
    "residuals", "trend", "cycle", "loadings", "noncausal", "fundamental", "factors",
    "common_bubble", "coef", "coef_std_err", "states", "volatility", "selection",
)  # fmt: skip
_TABLES = ("estimates", "posterior", "comparison", "checks", "cusq", "bubble_warning", *_MEMBERS)
FIT_FILES = ("report.html", "fit.nc", "qml.nc", *(f"{name}.csv" for name in _TABLES))
FORECAST_FILES = ("forecast.csv", "forecast.html")
_FORMULA = re.compile(r"\s*[-=+@\uff0d\uff1d\uff0b\uff20]|[\t\r]")


def summaries(analysis: Analysis, command: str, forecast: Forecast | None) -> list[Summary]:
    """What is printed."""
    shown: list[Summarized | None] = [analysis.estimate, analysis.posterior, analysis.comparison]
    if command in ("cusq", "stochastic"):
        tests = analysis.tests.items()
        shown += [test for name, test in tests if name.endswith("cusq") == (command == "cusq")]
    shown.append(analysis.tests.get("direction"))
    if analysis.check is not None and analysis.check.advice:
        shown.append(analysis.check)
    return [each.summary() for each in [*shown, forecast] if each is not None]


def tables(analysis: Analysis, forecast: Forecast | None) -> dict[str, pd.DataFrame]:
    """The CSV tables, by file name."""
    assert analysis.estimate is not None
    found = {"residuals": analysis.result.residuals, **analysis.exhibits.tables()}
    found["estimates"] = _parameters(analysis.estimate).rename_axis("parameter")
    if "loadings" in found:
        found["loadings"] = found["loadings"].rename_axis("series")
    if analysis.posterior is not None:
        table = _parameters(analysis.posterior).join(analysis.posterior.diagnose().table)
        found["posterior"] = table.rename_axis("parameter")
    if analysis.comparison is not None:
        found["comparison"] = analysis.comparison.table.rename_axis("parameter")
    if analysis.check is not None:
        found["checks"] = analysis.check.table
    if analysis.alarm is not None:
        found["bubble_warning"] = analysis.alarm.table
    if analysis.cusq is not None:
        found["cusq"] = analysis.cusq.path
    if forecast is not None:
        found["forecast"] = forecast_table(forecast)
    frames = {f"{name}.csv": pd.DataFrame(table) for name, table in found.items()}
    return {name: frame for name, frame in frames.items() if frame.size}


def forecast_table(forecast: Forecast) -> pd.DataFrame:
    """A row for each series and date, with a 95% interval."""
    parts = {"mean": forecast.mean, "median": forecast.quantile(0.5)}
    parts |= {"lower": forecast.quantile(0.025), "upper": forecast.quantile(0.975)}
    columns = {key: pd.DataFrame(part).T.stack() for key, part in parts.items()}
    return pd.DataFrame(columns).swaplevel().rename_axis(["date", "series"])


def as_csv(table: pd.DataFrame) -> bytes:
    """CSV in which no spreadsheet finds a formula: such text gets an apostrophe in front."""

    def guarded(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell

    flat = table.rename_axis([name or "row" for name in table.index.names])
    flat = flat.reset_index(allow_duplicates=True).map(guarded)
    flat.columns = [guarded(str(name)) for name in flat.columns]
    # With quotes round all text, no name can split at a semicolon where that is the separator.
    text = flat.to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def fit_content(analysis: Analysis, y: Dated, forecast: Forecast | None) -> dict[str, object]:
    """The JSON of a fit."""
    estimate, posterior = analysis.estimate, analysis.posterior
    assert estimate is not None
    facts = ("loglik", "nobs", "aic", "bic", "tic", "converged", "cov_type")
    content: dict[str, object] = {
        "model": repr(analysis.result.model),
        "sample": {"series": list(pd.DataFrame(y)), "first": y.index[0], "last": y.index[-1]},
        "qml": _inference(estimate) | {name: getattr(estimate, name) for name in facts},
    }
    if posterior is not None:
        diagnosis = posterior.diagnose()
        sampling = diagnosis.table.to_dict() | {"divergences": diagnosis.divergences}
        content["posterior"] = _inference(posterior) | sampling
    if analysis.comparison is not None:
        content["comparison"] = analysis.comparison.table.to_dict()
    if analysis.check is not None:
        content["advice"] = analysis.check.advice
    content["tests"] = {
        name: _test(x) for name, x in analysis.tests.items() if isinstance(x, TestResult)
    }
    return content if forecast is None else content | {"forecast": forecast_content(forecast)}


def forecast_content(forecast: Forecast) -> list[dict[str, object]]:
    return forecast_table(forecast).reset_index().to_dict("records")


def as_json(content: object) -> str:
    """Strict JSON: what is not a finite number is null."""
    return json.dumps(_plain(content), indent=2, allow_nan=False)


def _test(test: TestResult) -> dict[str, object]:
    date = ["date"] if isinstance(test, CusqResult) else []
    fields = ["name", "null", "statistic", "pvalue", "critical_values", *date, "notes"]
    return {field: getattr(test, field) for field in fields}


def _parameters(result: Result) -> pd.DataFrame:
    return pd.concat([result.params, result.std_err, result.conf_int()], axis=1)


def _inference(result: Result) -> dict[str, object]:
    names = ["params", "std_err", "lower", "upper"]
    return _parameters(result).set_axis(names, axis=1).to_dict()


def _plain(value: object) -> object:
    if isinstance(value, dict):
        return {str(key): _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, pd.Timestamp | pd.Period):
        return describe_date(value)
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
