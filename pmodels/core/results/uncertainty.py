"""Parameters drawn from a QML estimate's normal law, for forecasts that carry its uncertainty."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from pmodels.core.errors import InputError
from pmodels.core.spec.parameters import Values
from pmodels.core.spec.predictor import Predictor
from pmodels.core.spec.problem import Problem

_ROUNDS = 50
_WORST_FIT = 10.0  # a draw's mean squared error, over the estimate's
_WORST_FALL = 6.0  # in log-likelihood, over the draws' upper quartile; chi2(1) passes 99.5%


def parameter_draws(
    point: Values,
    cov: pd.DataFrame,
    problem: Problem,
    predictor: Predictor,
    count: int,
    rng: np.random.Generator,
) -> list[Values]:
    """About `count` draws of N(`point`, `cov`), cut to the allowed region.

    They are drawn on the parameters' own scale. On a log or logit scale, a wide error would give
    absurd values, and an intercept would no longer offset the root that it is correlated with.
    Draws that the likelihood rules out, as when Student's nu falls below one, are dropped.
    A parameter with no standard error stays at its estimate.
    """
    table, variances = problem.table, np.diag(cov)
    labels = cov.index[np.isfinite(variances) & (variances > 0)]
    if labels.empty:
        if np.isnan(variances).any():
            raise InputError("This fit has no standard errors, so it has no uncertainty to carry.")
        return [point]
    root = _root(cov.loc[labels, labels].to_numpy())
    where = pd.Index(table.labels).get_indexer(labels)
    centre, fits = table.flatten(point), _fit_test(predictor, point)
    height = problem.terms(table.unflatten(centre)).sum()
    kept: list[Values] = []
    most = np.nan
    for _ in range(_ROUNDS):
        numbers = np.tile(centre, (count + count % 2, 1))
        numbers[:, where] += _balanced_normals(count, len(labels), rng) @ root.T
        sets = [x for x in map(table.unflatten, numbers) if not table.violation(x)]
        sets = [x for x in sets if fits(point | x)]
        with np.errstate(all="ignore"):
            falls = np.abs([height - problem.terms(x).sum() for x in sets])
        if np.isnan(most) and np.isfinite(falls).any():
            most = 3 + _WORST_FALL * np.quantile(falls[np.isfinite(falls)], 0.75)
        kept += [point | x for x, fall in zip(sets, falls, strict=True) if fall <= most]
        if len(kept) >= 0.9 * count:
            return kept[:count]
    if len(kept) < count / 10:
        raise InputError(
            "Nearly all of the estimate's normal law lies outside the parameter space, or fits "
            "the data badly, so it cannot stand for the uncertainty. Forecast from sample()."
        )
    return kept


def _root(cov: np.ndarray) -> np.ndarray:
    """R with R R' = `cov`, which may be singular and have any units."""
    sd = np.sqrt(np.diag(cov))
    eigenvalues, vectors = np.linalg.eigh(np.nan_to_num(cov / np.outer(sd, sd)))
    return sd[:, None] * vectors * np.sqrt(np.maximum(eigenvalues, 0))


def _balanced_normals(count: int, size: int, rng: np.random.Generator) -> np.ndarray:
    """Opposite pairs which, if they are enough, have exactly the unit covariance."""
    z = rng.standard_normal((-(-count // 2), size))
    if len(z) >= 2 * size:
        z = np.linalg.qr(z)[0] * np.sqrt(len(z))
    return np.stack([z, -z], axis=1).reshape(-1, size)


def _fit_test(predictor: Predictor, point: Values) -> Callable[[Values], bool]:
    """Refuses a draw whose filter explodes, or that has left a curved ridge of the likelihood."""
    errors = predictor.one_step(point).errors
    scored = np.isfinite(errors)
    most = _WORST_FIT * np.sum(errors[scored] ** 2)

    def fits(values: Values) -> bool:
        with np.errstate(all="ignore"):
            return bool(np.sum(predictor.one_step(values).errors[scored] ** 2) <= most)

    return fits
