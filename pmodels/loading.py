"""`load`, which stands above the families because a file may name any of their models."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import cast

import numpy as np

from pmodels.bubbles import MAR, MARST, BubbleFactorModel
from pmodels.core.errors import InputError
from pmodels.core.model import Model, restore
from pmodels.core.results.storage import read_record, refusing_foreign_content
from pmodels.driven import ObservationDriven, ScoreDriven
from pmodels.regression import NonlinearRegression, RobustRegression, TimeVaryingRegression
from pmodels.report.reportable import Reportable
from pmodels.stochastic import StochasticRegression
from pmodels.trend import CommonTrend, StateSpaceTrend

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
        result = restore(saved.record)
    if saved.fingerprint is not None and not np.allclose(
        result._fingerprint(), saved.fingerprint, rtol=1e-6, atol=1e-6, equal_nan=True
    ):
        raise InputError(
            f"{', '.join(functions)}= is not the function that the model was fitted with: it "
            "gives other numbers on the same data."
        )
    return cast("Reportable[Model]", result)
