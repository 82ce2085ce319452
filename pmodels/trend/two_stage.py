"""Whether the first stage's intervals for the loadings can be trusted.

The likelihood knows the cycle's dynamics, and the regression does not. So one Gauss-Newton step in
the loadings, with its standard errors, says where they lie, and how often the intervals miss that.
"""

import numpy as np
import pandas as pd
from scipy.special import ndtr

from pmodels.core.spec.table import ParameterTable
from pmodels.trend.predictor import TrendPredictor


def implied_coverage(
    predictor: TrendPredictor, table: ParameterTable, params: pd.Series, errors: pd.Series
) -> pd.Series:
    """For each label of `errors`, the probability in the first stage's 95% interval."""
    point = params.to_dict()
    step = predictor.one_step(table.values(point))
    assert step.correlation is not None
    rows = np.isfinite(step.errors).all(axis=1)
    whitener = np.linalg.inv(np.linalg.cholesky(step.correlation)).T

    def whitened(label: str, move: float) -> np.ndarray:
        values = table.values(point | {label: point[label] + move})
        return (predictor.one_step(values).errors / step.scale)[rows] @ whitener

    white, k = step.standardized[rows] @ whitener, len(whitener)
    # In units of the first stage's errors.
    slopes = np.array([(whitened(x, 1e-3 * error) - white) / 1e-3 for x, error in errors.items()])
    weights, information = np.ones(len(white)), 1.0
    if np.isfinite(step.nu):
        weights = (step.nu + k) / (step.nu + (white**2).sum(axis=1))
        information = (step.nu + k) / (step.nu + k + 2)
    scores, flat = (
        np.einsum("itk,tk,t->it", slopes, white, weights),
        slopes.reshape(len(slopes), -1),
    )
    covariance = np.linalg.pinv(information * flat @ flat.T, hermitian=True)
    moves = covariance @ scores
    shift, spread = moves.sum(axis=1), np.linalg.norm(moves, axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return pd.Series(
            ndtr((1.96 - shift) / spread) - ndtr((-1.96 - shift) / spread), errors.index
        )
