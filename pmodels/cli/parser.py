"""The subcommands and their options. Sizes are checked here, before anything is loaded."""

import argparse
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from pmodels._version import __version__
from pmodels.cli.console import tell
from pmodels.core.limits import LIMITS

HORIZON = 12
_LEAST_SQUARES = ["hc0", "hc3", "gauss_newton", "prewhitened"]
_EXAMPLE = "example: pmodels trend prices.csv --log --auto --bayes --out results/"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        tell(f"pmodels: error: {message} (see {self.prog} --help)")
        self.exit(2)


def build_parser() -> argparse.ArgumentParser:
    """Options that are not given are None, and then take the library's defaults."""
    parser = _Parser(
        prog="pmodels",
        description="Fit time-series models to data files, by quasi-maximum likelihood (QML).",
        epilog=_EXAMPLE,
    )
    parser.add_argument("--version", action="version", version=f"pmodels {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    families = {
        "trend": (_trend, "a trend that several series share"),
        "bubbles": (_bubbles, "bubbles in one series, or in the factors of several"),
        "stochastic": (_stochastic, "a regression whose coefficients are random processes"),
        "regress": (_regress, "a regression with errors that are robust to heterogeneity"),
        "varying": (_varying, "a regression whose coefficients change smoothly"),
        "score": (_score, "a score-driven model of one series, under a law of your choice"),
        "cusq": (_cusq, "the cumulative-sum-of-squares test of a regression's variance"),
    }

    def add(name: str, words: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=words, description=f"{words[0].upper()}{words[1:]}.")

    for name, (own_options, words) in families.items():
        command = add(name, words)
        command.add_argument(
            "files", nargs="+", type=Path, metavar="FILE",
            help="CSV, TSV, xls, xlsx, Parquet or Stata; several are joined by date",
        )  # fmt: skip
        own_options(command.add_argument_group("model").add_argument)
        _data(command.add_argument_group("data").add_argument)
        _reading(command.add_argument_group("reading (seldom needed)").add_argument)
        own_errors = _LEAST_SQUARES if name in ("regress", "varying", "cusq") else []
        _estimation(command.add_argument_group("estimation").add_argument, own_errors)
        _output(command)

    command = add("forecast", "a forecast from a saved fit")
    command.add_argument("fit", type=Path, metavar="FIT", help="such as results/fit.nc")
    _horizon(command.add_argument, HORIZON, f"steps ahead ({HORIZON})")
    command.add_argument("--new", type=Path, metavar="FILE", help="later rows, taken with no refit")
    command.add_argument("--draws", **_count("draws", 1, "simulated paths (4000)"))
    _steps(command.add_argument_group("preparing the files of --new and --future").add_argument)
    _reading(command.add_argument_group("reading those files").add_argument)
    _output(command)

    command = add("demo", "the common trend of Brent and WTI crude, by QML and by Bayes")
    _sampling(command.add_argument)
    _output(command)
    return parser


Add = Callable[..., argparse.Action]
_FLAG: dict[str, Any] = {"action": "store_true"}
_SWITCH: dict[str, Any] = {"action": "store_const", "const": True}
_NAMES: dict[str, Any] = {"nargs": "+", "action": "extend", "metavar": "NAME"}


def _count(limit: str | None, minimum: int, words: str) -> dict[str, Any]:
    def count(text: str) -> int:
        if not text.isdecimal() or int(text) < minimum:
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from {minimum} up")
        if limit and int(text) > LIMITS[limit]:
            raise argparse.ArgumentTypeError(f"{text} is above the limit of {LIMITS[limit]:,}")
        return int(text)

    return {"type": count, "metavar": "N", "help": words}


def number(text: str) -> float:
    """A finite number. argparse shows this function's name when it fails."""
    if not math.isfinite(float(text)):
        raise ValueError(text)
    return float(text)


def probability(text: str) -> float:
    if not 0 < number(text) < 1:
        raise argparse.ArgumentTypeError(f"{text} does not lie between 0 and 1")
    return float(text)


def _separator(text: str) -> str:
    return text.replace(r"\t", "\t")


def _fixed(text: str) -> tuple[str, float]:
    label, _, value = text.rpartition("=")
    try:
        return label.strip(), number(value)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not like w=0.5") from None


def _shocks(add: Add) -> None:
    add("--innovations", choices=["normal", "student_t"], help="their law (normal)")
    add("--volatility", choices=["constant", "garch"], help="of the shocks (constant, for QML)")


def _trend(add: Add) -> None:
    add("--auto", **_FLAG, help="choose the options below that are not given, by BIC")
    add("--update", choices=["linear", "spline", "mixture"], help="the response to shocks (spline)")
    add("--lags", **_count("lags", 0, "lags of the cycle (0)"))
    add("--var", choices=["scalar", "diagonal", "spread", "full"], help="each lag's form (scalar)")
    add("--common-lags", **_count("lags", 0, "with --var spread, the common level's lags (all)"))
    add("--alpha", choices=["common", "precision", "series"], help="the series' weights (common)")
    _shocks(add)
    add("--drift", **_SWITCH, help="let the trend drift")
    add("--trends", **_count("series", 1, "the number of trends (1)"))
    stages = ["dols", "ols", "fmols", "lad", "fmlad", "joint"]
    add("--first-stage", choices=stages, help="for the loadings (dols)")
    add("--initial", choices=["robust", "first"], help="the trend's first value (robust)")
    add("--burn", **_count("rows", 0, "first dates that are not scored (20)"))
    add("--state-space", **_FLAG, help="fit the Kalman-filter benchmark instead")


def _bubbles(add: Add) -> None:
    add("--y", metavar="NAME", help="the one series to model; several columns give a factor model")
    add("--x", **_NAMES, help="regressors, with --y")
    add("--lags", **_count("lags", 0, "lags (1 if --leads is given; with neither, a search)"))
    add("--leads", **_count("lags", 0, "leads (1 if --lags is given)"))
    add("--max-order", **_count("lags", 1, "the most lags and leads to search (5)"))
    add("--rule", choices=["evidence", "bic", "paper"], help="how the search chooses (evidence)")
    add("--loading-lags", **_count("lags", 0, "for factors, lags at which series may load (0)"))
    add("--stationary", **_FLAG, help="no stochastic trend: MAR in place of MARST")
    add("--factors", **_count("series", 1, "the number of factors (estimated)"))


def _regression(add: Add) -> None:
    add("--y", metavar="NAME", help="the response (the first column)")
    add("--x", **(_NAMES | {"nargs": "*"}), help="the regressors (the other columns); empty: none")
    add("--no-intercept", dest="intercept", action="store_false", help="leave out the constant")
    add("--lags", **_count("lags", 0, "lags of the response, as further regressors (0)"))
    _shocks(add)


def _stochastic(add: Add) -> None:
    _regression(add)
    add("--random", **_NAMES, help="the random coefficients; const is the intercept (all of --x)")
    add("--order", **_count("lags", 0, "their AR order; 0 is independent over time (1)"))
    add("--walk", **_NAMES, help="coefficients that are random walks instead; const too (none)")
    add("--which-random", **_SWITCH, help="also compare the choices of random coefficients")
    add("--errors", **_count("lags", 0, "the AR order of the error (0)"))
    add("--method", choices=["kalman", "whittle", "two_step"], help="the estimator (kalman)")


def _regress(add: Add) -> None:
    _regression(add)
    add("--x-lags", nargs="+", **_count("lags", 0, "the lags at which regressors enter (0)"))


def _varying(add: Add) -> None:
    _regression(add)
    add("--bandwidth", metavar="H", help="rows, a power such as n^0.6, or cv (n^0.5)")
    add("--kernel", choices=["gaussian", "flat", "epanechnikov"], help="the weights (gaussian)")
    add("--one-sided", **_FLAG, help="give no weight to later dates")


def _score(add: Add) -> None:
    add("--y", metavar="NAME", help="the series (the first column)")
    add("--x", **_NAMES, help="regressors, with --y (none)")
    add("--law", default="StudentT", metavar="NAME", help="by PyMC's name, as Poisson (StudentT)")
    add("--varying", **_NAMES, help="the parameters that move (mu, else beta, else the first)")
    add("--scaling", choices=["unit", "square_root", "inverse_fisher"], help="of the score (unit)")
    add("--regressors", **_NAMES, help="the parameters that take --x (all that move)")
    add("--unit-root", **_SWITCH, help="let them move as random walks")


def _cusq(add: Add) -> None:
    _regress(add)
    add("--recursive", **_FLAG, help="also the test that refits at each date")


def _data(add: Add) -> None:
    add("--columns", **_NAMES, help="the columns to use (all that hold numbers)")
    add("--start", metavar="DATE", help="the first date to use, as 2020, 2020-03 or 2020-03-31")
    add("--end", metavar="DATE", help="the last date to use")
    _steps(add)


def _steps(add: Add) -> None:
    add("--resample", metavar="WHEN", help="friday or another weekday, day, month, quarter, year")
    add("--aggregate", choices=["last", "first", "mean", "sum"], help="with --resample (last)")
    add("--drop-missing", **_FLAG, help="leave out each date that lacks a value")
    add("--log", **_FLAG, help="take natural logs")
    add("--diff", **_FLAG, help="then take differences")
    add("--scale", type=number, metavar="K", help="then multiply by K")
    add("--transform", **_NAMES, help="the columns that those three apply to (all)")


def _reading(add: Add) -> None:
    add("--sheet", metavar="NAME", help="the sheet of a workbook")
    add("--table", metavar="WHICH", help="one of several, by words of its title or from 0")
    add("--by", **_NAMES, help="in a long table, the columns that tell the series apart")
    add("--date", metavar="NAME", help="the column of dates, by name or letter")
    add("--no-dates", dest="date", action="store_const", const=False, help="the file has none")
    add("--day-first", dest="dayfirst", action="store_const", const=True, help="01/02 is 1 Feb")
    add("--month-first", dest="dayfirst", action="store_const", const=False, help="01/02 is 2 Jan")
    add("--date-format", metavar="FORMAT", help="such as %%Y.%%m")
    add("--decimal", choices=[".", ","], metavar="MARK", help="a point or a comma")
    add("--missing", nargs="+", action="extend", metavar="TEXT", help="more markers of a gap")
    add(
        "--no-sentinels",
        dest="sentinels",
        action="store_const",
        const=False,
        help="-999 is a number",
    )
    add("--header", **_count("rows", 0, "the row that holds the names; 0 is none"))
    add("--separator", type=_separator, metavar="CHAR", help="between fields; \\t is a tab")
    add("--encoding", metavar="NAME", help="such as cp1251")


def _estimation(add: Add, own_errors: list[str]) -> None:
    errors = ["sandwich", "hessian", "opg", "hac", *own_errors]
    add(
        "--cov-type", choices=errors, help="of the quasi-maximum likelihood, or QML, fit (sandwich)"
    )
    add("--hac-lags", **_count("rows", 0, "for hac, the lags of autocorrelation (automatic)"))
    add("--fixed", nargs="+", action="extend", type=_fixed, metavar="LABEL=X", help="hold values")
    add("--bayes", **_FLAG, help="also draw the posterior, and compare the two")
    add("--calibrate", **_SWITCH, help="give that posterior the spread of the QML errors")
    _sampling(add)
    _horizon(add, None, "also forecast so many steps")


def _sampling(add: Add) -> None:
    add("--draws", **_count("draws", 4, "posterior draws in each chain (1000)"))
    add("--chains", **_count("chains", 1, "chains (4)"))
    add("--ess", **_count("draws", 1, "sample until there are so many effective draws"))
    add("--tune", **_count("draws", 10, "tuning steps in each chain (500)"))
    add(
        "--target-accept",
        type=probability,
        metavar="P",
        help="the sampler's acceptance rate (0.85)",
    )


def _horizon(add: Add, default: int | None, words: str) -> None:
    add("--horizon", default=default, **_count("horizon", 1, words))
    add("--future", type=Path, metavar="FILE", help="a table with the regressors' later values")
    add("--dates", nargs="+", action="extend", metavar="DATE", help="those to forecast (the next)")
    add("--pool", **_SWITCH, help="mix a bubble forecast with a causal one (the default)")
    add("--no-pool", dest="pool", action="store_const", const=False, help="the model alone")
    add("--parameter-uncertainty", **_SWITCH, help="let a QML forecast carry the estimate's error")


def _output(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("output").add_argument
    add("--seed", **_count(None, 0, "repeat a run exactly"))
    add("--json", **_FLAG, help="print JSON in place of the summary")
    add("--out", type=Path, metavar="DIR", help="write the results and an HTML report here")
    add("--overwrite", **_FLAG, help="replace files that are already there")
    add("--quiet", **_FLAG, help="show no progress and no notes; warnings are still shown")
    add("--traceback", **_FLAG, help="show where an internal failure arose")
