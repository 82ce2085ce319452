"""What the estimate's normal law leaves out of a least-squares forecast in a short sample."""

import numpy as np

from pmodels.core.spec.parameters import Values
from pmodels.regression.lags import stable_draws
from pmodels.regression.predictor import LinearPredictor, RegressionPredictor
from pmodels.regression.scale import WIDENING

_SIMULATED = 20_000  # values in all
_FEWEST_COPIES = 20  # a sample that gets fewer is so long that its bias is negligible


def small_sample_draws(
    predictor: RegressionPredictor, point: Values, draws: list[Values], rng: np.random.Generator
) -> list[Values]:
    """`draws` about the estimate `point`, with wider shocks and less the bias of linear lags.

    Residuals are smaller than errors, and the draws of sigma say how sure their size is. Least
    squares understates persistence, by as much as it does in samples from the fit (Kilian 1998).
    """
    if not predictor.scale.law.is_least_squares:
        return draws
    n, width = len(predictor.sample.response), len(predictor.slopes(point))
    sizes = np.array([x["sigma"] for x in draws]) / point["sigma"] * np.sqrt(n / (n - width))
    draws = [x | {WIDENING: np.asarray(size)} for x, size in zip(draws, sizes, strict=True)]
    if not (predictor.lagged.lags and isinstance(predictor, LinearPredictor)):
        return draws
    beta = np.array([x["beta"] for x in draws]) - _bias(predictor, point, rng)
    beta = stable_draws(point["beta"], beta, predictor.lagged.own)
    return [x | {"beta": own} for x, own in zip(draws, beta, strict=True)]


def _bias(predictor: LinearPredictor, point: Values, rng: np.random.Generator) -> np.ndarray:
    lagged, observed, free = predictor.lagged, predictor.sample.observed, predictor.free
    bias, copies = np.zeros(len(free)), min(_SIMULATED // len(observed), 200)
    if copies < _FEWEST_COPIES or not free.any():
        return bias
    equation = predictor.equation(point, lagged.exogenous(lagged.design.matrix))
    half = point["sigma"] * rng.standard_normal((copies // 2, len(observed)))
    errors = np.vstack([half, -half])  # opposite pairs cancel what is noise and no bias
    paths = equation.run(errors, predictor.y.to_numpy(), ~observed)
    rows = np.flatnonzero(observed)
    designs = np.tile(predictor.sample.regressors[rows], (len(paths), 1, 1))
    designs[..., lagged.own] = paths[:, rows[:, None] - np.arange(1, lagged.lags + 1)]
    orthonormal, triangle = np.linalg.qr(designs[..., free])
    moves = np.linalg.solve(triangle, orthonormal.swapaxes(1, 2) @ errors[:, rows, None])
    bias[free] = moves.mean(axis=0)[:, 0]
    return bias
