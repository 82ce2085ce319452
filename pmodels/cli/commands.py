"""What the subcommands do: fit or forecast, then print and write."""

import secrets
from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, cast

import pandas as pd

import pmodels
from pmodels.cli import documents
from pmodels.cli.console import as_options, show, tell
from pmodels.cli.data import flag, given, load_data
from pmodels.cli.folder import Folder
from pmodels.cli.later import read_later
from pmodels.cli.models import build_model
from pmodels.cli.parser import HORIZON
from pmodels.core.errors import InputError
from pmodels.core.limits import check_size
from pmodels.core.model import Model
from pmodels.core.regressor_model import RegressorModel
from pmodels.regression.results import RegressionFit
from pmodels.report.analysis import collecting
from pmodels.report.content import describe_fit, forecast_section
from pmodels.report.page import Report, Section, as_png, render
from pmodels.report.reportable import Reportable
from qml.display import Summary

_SAMPLING = ("draws", "chains", "tune", "ess", "target_accept")
_FORECASTING = ("dates", "parameter_uncertainty", "pool")
_FORECAST_PATHS = 4000


@dataclass
class _Run:
    """One invocation: its arguments, its seed, and what there is to say about it."""

    args: Namespace
    seed: int
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def progress(self, message: str) -> None:
        if not self.args.quiet:
            tell(message)


def run(args: Namespace) -> None:
    """Carry out the subcommand."""
    import matplotlib

    matplotlib.use("Agg")
    if args.overwrite and args.out is None:
        raise InputError("--overwrite needs --out.")
    is_demo = args.command == "demo"
    seed = args.seed if args.seed is not None else 1 if is_demo else secrets.randbelow(10**9)
    job = _Run(args, seed)
    commands: dict[str, Callable[[_Run], None]] = {"forecast": _forecast, "demo": _demo}
    with collecting(job.warnings):
        commands.get(args.command, _fit_files)(job)


def _fit_files(job: _Run) -> None:
    args = job.args
    if not args.bayes and (unused := given(args, *_SAMPLING, "calibrate")):
        raise InputError(f"{flag(next(iter(unused)))} needs --bayes.")
    args.horizon = args.horizon or len(args.dates or ())
    if args.calibrate and args.cov_type not in (None, "sandwich", "hac"):
        raise InputError("--calibrate takes --cov-type sandwich or hac.")
    if not args.horizon and (unused := given(args, "future", *_FORECASTING)):
        raise InputError(f"{flag(next(iter(unused)))} needs --horizon.")
    folder = Folder(args, documents.FIT_FILES + documents.FORECAST_FILES[:1] * bool(args.horizon))
    frame = load_data(args, job.notes)
    if args.horizon:
        check_size("The forecast", _FORECAST_PATHS * args.horizon * frame.shape[1], "cells")
    model = build_model(args, frame, job.notes)
    _fit(job, model, folder, _future(job, model) if args.horizon else None, args.bayes)


def _demo(job: _Run) -> None:
    folder = Folder(job.args, (*documents.FIT_FILES, "trend.png"))
    job.notes.append("The data are 10 log(USD a barrel) of Brent and WTI crude, monthly (US EIA).")
    job.progress("Choosing the model...")
    _fit(job, pmodels.CommonTrend.auto(pmodels.datasets.crude()), folder, None, bayes=True)


def _fit(
    job: _Run, model: Model, folder: Folder, future: dict[str, Any] | None, bayes: bool
) -> None:
    """`future` holds the keywords of the forecast, and is None if there is to be none."""
    args = job.args
    estimate = model.qml(**given(args, "method", "cov_type", "hac_lags"))
    result = cast(Reportable, estimate)
    # Held back until here, so that a mistake is the only line that the user sees.
    for note in job.notes:
        if note not in job.warnings:
            job.progress(note)
    told = [warning for warning in job.warnings if warning not in estimate.warnings]
    for warning in told:
        tell(f"Warning: {warning}")
    if bayes:
        job.progress(f"Drawing from the posterior (seed {job.seed})...")
        options = given(args, *_SAMPLING)
        posterior = model.sample(seed=job.seed, progress=not args.quiet, **options)
        if given(args, "calibrate"):
            posterior = posterior.calibrated(**given(args, "cov_type", "hac_lags"))
        result = cast(Reportable, posterior)
        folder.save("qml.nc", estimate)
    folder.save("fit.nc", result)

    analysis = result._analysis(estimate, job.seed)
    if args.command == "cusq":
        analysis.tests["cusq"] = estimate.cusq()  # here a refusal is an error
        if args.recursive:
            analysis.tests["recursive_cusq"] = cast(RegressionFit, estimate).cusq(recursive=True)
    choices = None
    if isinstance(model, pmodels.StochasticRegression) and args.which_random:
        choices = model.fixed_or_random(**given(args, "method"))
    forecast = None
    if future is not None:
        options = {**analysis.exhibits.forecast_options, **future}
        forecast = result.forecast(args.horizon, seed=job.seed, **options)
    if folder.path:
        job.progress("Writing the report...")
        analysis.warnings += [
            warning for warning in job.warnings if warning not in analysis.warnings
        ]
        data = [note for note in job.notes if note not in job.warnings] + [
            f"The seed is {job.seed}."
        ]
        report = describe_fit(analysis, data, forecast, as_options)
        for name, table in documents.tables(analysis, forecast).items():
            folder.write(name, documents.as_csv(table))
        folder.write("report.html", render(report).encode())
        if args.command == "demo":
            folder.write("trend.png", as_png(result.plot))

    content = (
        documents.fit_content(analysis, model.y, forecast)
        if args.json
        else documents.summaries(analysis, args.command, forecast)
    )
    if choices is not None and isinstance(content, dict):
        content["which_random"] = choices.reset_index().to_dict("records")
    elif choices is not None and isinstance(content, list):
        content.append(Summary("Fixed or random", {}, choices))
    _finish(job, folder, content, list(dict.fromkeys([*job.warnings, *analysis.warnings])), told)


def _forecast(job: _Run) -> None:
    args = job.args
    folder = Folder(args, documents.FORECAST_FILES)
    result = pmodels.load(args.fit / "fit.nc" if args.fit.is_dir() else args.fit)
    if not (args.new or args.future) and (args.log or args.diff or args.scale is not None):
        raise InputError("Here --log, --diff and --scale are for the files of --new and --future.")
    if args.new:
        result = _applied(job, result)
    if args.dates and args.horizon == HORIZON:
        args.horizon = len(args.dates)
    options = _future(job, result.model) | given(args, "draws")
    options = {**result._exhibits().forecast_options, **options}
    forecast = result.forecast(args.horizon, seed=job.seed, **options)
    warnings = list(dict.fromkeys([*result.warnings, *job.warnings]))
    for note in job.notes:
        if note not in warnings:
            job.progress(note)
    if folder.path:
        source = Section("Fit", [result.summary(), f"The forecast's seed is {job.seed}."])
        title = f"{type(result.model).__name__}: forecast"
        report = Report(title, [forecast_section(forecast), source], [*map(as_options, warnings)])
        folder.write("forecast.csv", documents.as_csv(documents.forecast_table(forecast)))
        folder.write("forecast.html", render(report).encode())
    content: dict[str, object] = {
        "model": repr(result.model),
        "forecast": documents.forecast_content(forecast),
    }
    _finish(job, folder, content if args.json else [forecast.summary()], warnings, [])


def _applied(job: _Run, result: Reportable[Model]) -> Reportable[Model]:
    """The fit, with the rows of --new after its own."""
    model = result.model
    y, X = pd.DataFrame(model.y), model.X if isinstance(model, RegressorModel) else None
    table = read_later(job.args, job.args.new, y if X is None else y.join(X), job.notes)
    # The same file may go on with the future regressors.
    names = [name for name in map(str, y.columns) if name in table.columns]
    return result.apply(table.loc[: table[names].last_valid_index()])


def _future(job: _Run, model: Model) -> dict[str, Any]:
    """The keywords of the forecast, with any regressors under the one that the model takes."""
    design, path = model._design if isinstance(model, RegressorModel) else None, job.args.future
    options = given(job.args, *_FORECASTING)
    if "pool" in options and not isinstance(
        model, pmodels.MAR | pmodels.MARST | pmodels.BubbleFactorModel
    ):
        raise InputError("--pool and --no-pool are for bubble models.")
    if design is None or design.X is None:
        if path is not None:
            raise InputError("This model has no regressors, so it takes no --future.")
        return options
    if path is None:
        listed = ", ".join(design.columns)
        raise InputError(
            f"A forecast needs later values of {listed}. Give them with --future FILE."
        )
    new = read_later(job.args, path, design.X, job.notes)
    if "dates" not in options:
        design.future(new, job.args.horizon)  # refuses wrong dates before the fit, not after
    return options | {design.keyword: new}


def _finish(
    job: _Run,
    folder: Folder,
    content: dict[str, object] | list[Summary],
    warnings: list[str],
    told: list[str],
) -> None:
    """Print the result, which is JSON content or summaries, and each warning not yet `told`."""
    if isinstance(content, dict):
        about = {"command": job.args.command, "version": pmodels.__version__, "seed": job.seed}
        said = {"notes": job.notes, "warnings": warnings, "files": folder.written}
        show(documents.as_json(about | content | said))
    else:
        printed: list[str] = []
        for number, summary in enumerate(content):
            fresh = [x for x in summary.warnings if not any(x.endswith(old) for old in printed)]
            printed += fresh
            remarks, fresh = (list(map(as_options, x)) for x in (summary.remarks, fresh))
            show("\n" * bool(number) + repr(replace(summary, remarks=remarks, warnings=fresh)))
        told = [
            *told,
            *(warning for warning in warnings if any(x.endswith(warning) for x in printed)),
        ]
    for warning in warnings:
        if warning not in told:
            tell(f"Warning: {warning}")
    if stale := folder.stale():
        tell(f"Warning: these files in {folder.path} are from an earlier run: {', '.join(stale)}.")
    if folder.written:
        job.progress(f"Wrote {', '.join(folder.written)} in {folder.path}.")
