"""Rival models in the order of a criterion."""

from collections.abc import Mapping
from typing import Literal

import numpy as np
import pandas as pd

from pmodels.core.errors import InputError
from pmodels.core.evaluation.entries import Entry
from pmodels.core.results.fitted import Fitted
from qml.inference import Fit

Criterion = Literal["aic", "bic", "tic", "elpd"]


def rank(entries: Mapping[str, Entry], criterion: Criterion | None) -> pd.DataFrame:
    """Best first, with each one's distance from the best."""
    are_fits = {entry.result.kind == "qml" for entry in entries.values()}
    criterion = criterion or ("tic" if True in are_fits else "elpd")
    if are_fits != {criterion != "elpd"}:
        raise InputError(
            "Rival models are ranked as QML fits (by aic, bic or tic) or as posteriors (by "
            f"elpd). These results cannot all be ranked by {criterion}."
        )
    fitted = {name: entry.fitted for name, entry in entries.items() if entry.fitted}
    if len(fitted) < len(entries):
        raise InputError("Only pmodels' own results record their observations, and can be ranked.")
    fits = {name: x.result for name, x in entries.items() if isinstance(x.result, Fit)}
    check_same_observations(fitted, {name: fit.nobs for name, fit in fits.items()})
    if fits:
        columns = dict.fromkeys([criterion, "loglik", "aic", "bic", "tic"])
        rows = [{key: getattr(fit, key) for key in columns} for fit in fits.values()]
        table = pd.DataFrame(rows, list(fits))
        for name, count in uncounted(entries).items():
            table.loc[name, ["aic", "tic"]] += 2 * count
            table.loc[name, "bic"] += count * np.log(fits[name].nobs)
        table = table.sort_values(criterion, kind="stable")
        return table.assign(difference=table[criterion] - table[criterion].iloc[0])
    terms = pd.DataFrame({k: x.pointwise_elpd() for k, x in fitted.items() if x.pointwise_elpd})
    behind = terms.rsub(terms[terms.sum().idxmax()], axis=0)
    error = behind.std(ddof=0) * np.sqrt(len(terms))
    table = pd.DataFrame({"elpd": terms.sum(), "difference": behind.sum(), "std_err": error})
    return table.sort_values("elpd", ascending=False, kind="stable")


def uncounted(entries: Mapping[str, Entry]) -> dict[str, int]:
    """For each two-stage fit among rivals that are not: the parameters that its criteria omit."""
    statuses = {name: x.fitted.status for name, x in entries.items() if x.fitted}
    counts = {
        name: int((x == "first stage").sum()) for name, x in statuses.items() if x is not None
    }
    return {} if all(counts.values()) else {name: n for name, n in counts.items() if n}


def check_same_observations(fitted: Mapping[str, Fitted], nobs: Mapping[str, int]) -> None:
    """Refuse results whose criteria cannot be compared."""
    scored = {name: pd.DataFrame(each.observations()) for name, each in fitted.items()}
    (first, reference), *others = scored.items()
    for name, frame in others:
        if set(frame.columns) == set(reference.columns):
            frame = frame[reference.columns]
        counts = [nobs.get(key, len(scored[key])) for key in (first, name)]
        if counts[0] != counts[1] or not np.array_equal(frame, reference, equal_nan=True):
            raise InputError(
                f"{first} and {name} were scored on different observations ({counts[0]} and "
                f"{counts[1]} dates), so their criteria cannot be compared. Give both the same "
                "data. If their lags differ, give each model burn= the most lags."
            )
