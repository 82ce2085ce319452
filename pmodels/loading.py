"""`load`, which stands above the families because a file may name any of their models."""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np
import pandas as pd

from pmodels.bubbles import MAR, MARST, BubbleFactorModel
from pmodels.core.data.specification import Specification
from pmodels.core.errors import InputError
from pmodels.core.model import Model, restore
from pmodels.core.results.record import Record
from pmodels.core.results.storage import read_record, refusing_foreign_content
from pmodels.driven import ObservationDriven, ScoreDriven
from pmodels.regression import NonlinearRegression, RobustRegression, TimeVaryingRegression
from pmodels.report.reportable import Reportable
from pmodels.stochastic import StochasticRegression
from pmodels.trend import CommonTrend, StateSpaceTrend
from pmodels.trend.outliers import robust_first_row

MODELS: dict[str, type] = {
    model.__name__: model
    for model in (
        BubbleFactorModel,
        CommonTrend,
        MAR,
        MARST,
        NonlinearRegression,
        ObservationDriven,
        RobustRegression,
        ScoreDriven,
        StateSpaceTrend,
        StochasticRegression,
        TimeVaryingRegression,
    )
}


def load(
    path: str | os.PathLike[str], *, formula: str | None = None, **functions: Callable[..., object]
) -> Reportable[Model]:
    """Open a saved result. Its `kind` says whether it is an estimate or a posterior.

    Code is never saved or run from a file, so any of your own must be given again.

    Parameters
    ----------
    path
        A file that a result's `save` wrote.
    formula
        The model's formula, if it calls anything. With it `forecast` and `apply` take raw
        columns, and without it the columns that it made.
    functions
        Your own, under the constructor's keywords: `load(path, update=huber)`. Each is checked
        against the saved fit.

    Returns
    -------
    Result
        Of the class that was saved, with its model and data.
    """
    path = Path(path).expanduser()
    saved = read_record(path, functions, MODELS)
    record = saved.record
    if formula is not None:
        from formulaic.utils.context import capture_context

        record = _with_formula(record, formula, capture_context(1) or {})
    with refusing_foreign_content(path):
        result = restore(_migrated(record))
    if saved.fingerprint is not None and not np.allclose(
        result._fingerprint(), saved.fingerprint, rtol=1e-6, atol=1e-6, equal_nan=True
    ):
        raise InputError(
            f"{', '.join(functions)}= is not the function that the model was fitted with: it "
            "gives other numbers on the same data."
        )
    return cast("Reportable[Model]", result)


def _with_formula(record: Record, text: str, context: Mapping[str, object]) -> Record:
    """The user's `text` is run, and only if it is the saved one."""
    fitted, applied = record.fitted, record.applied
    if fitted.formula is None:
        raise InputError("The file holds no formula. Leave formula= out.")
    if not isinstance(text, str) or text.split() != fitted.formula.text.split():
        raise InputError(f"The model's formula was {fitted.formula.text!r}, not {text!r}.")
    formula = replace(fitted.formula, text=text).revived(context)
    made = np.column_stack(formula.data()[:2])
    saved = pd.concat([fitted.y, fitted.arguments["X"]], axis=1).to_numpy()
    if made.shape != saved.shape or not np.allclose(made, saved, rtol=1e-6, equal_nan=True):
        raise InputError(
            "The formula gives other numbers than it did on the same data. A function or a "
            "variable of yours that it uses has changed."
        )
    if applied is not None and applied.formula is not None:
        longer = replace(formula, table=applied.formula.table, unknown=applied.formula.unknown)
        applied = replace(applied, formula=longer)
    return replace(record, fitted=replace(fitted, formula=formula), applied=applied)


def _migrated(record: Record) -> Record:
    """A trend that was saved with no `initial` started from its first row, even an outlying one."""
    fitted = record.fitted
    if fitted.model_class is not CommonTrend or "initial" in fitted.arguments:
        return record
    y = fitted.y[fitted.y.notna().sum(axis=1).ge(fitted.arguments["trends"]).cummax()]
    if np.array_equal(robust_first_row(y), y.iloc[0], equal_nan=True):
        return record

    def as_saved(model: Specification) -> Specification:
        return replace(model, arguments={**model.arguments, "initial": "first"})

    applied = None if record.applied is None else as_saved(record.applied)
    return replace(record, fitted=as_saved(fitted), applied=applied)
