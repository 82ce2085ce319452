"""`load`, which stands above the families because a file may name any of their models."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np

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


def load(path: str | os.PathLike[str], **functions: Callable[..., object]) -> Reportable[Model]:
    """Open a saved result. Its `kind` says whether it is an estimate or a posterior.

    Code is never saved or run from a file. If the model was built with your own function, pass it
    again under the same argument: `load(path, update=huber)`. It is checked against the saved fit.
    """
    path = Path(path).expanduser()
    saved = read_record(path, functions, MODELS)
    with refusing_foreign_content(path):
        result = restore(_migrated(saved.record))
    if saved.fingerprint is not None and not np.allclose(
        result._fingerprint(), saved.fingerprint, rtol=1e-6, atol=1e-6, equal_nan=True
    ):
        raise InputError(
            f"{', '.join(functions)}= is not the function that the model was fitted with: it "
            "gives other numbers on the same data."
        )
    return cast("Reportable[Model]", result)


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
