"""Tables 2, 4, 5 and 7 of Berenguer-Rico and Nielsen (2018): how often CUSQ exceeds 1.36.

One replication fills every cell, so it calls the array functions behind `RobustRegression`,
`NonlinearRegression` and `cusq`, without their checks and labels.
"""

from collections.abc import Iterator

import numpy as np
from scipy.signal import lfilter
from scipy.special import expit

from pmodels.regression.least_squares import linear_fit, power_minima
from pmodels.stattests.cusum import cusq_path

CRITICAL = 1.36
SIZES = (100, 500, 1000)
KASPARIS_SIZES = (100, 200, 500)
_MIXING = np.array([[1, 0.2, 0.1], [0.3, 2, 0], [0, 0.1, 1.2]])

Cell = tuple[str, str, int]  # the row, the regressor's law and the sample size


def statistic(residuals: np.ndarray) -> float:
    return float(np.abs(cusq_path(residuals**2)).max())


def linear(y: np.ndarray, *regressors: np.ndarray) -> np.ndarray:
    return linear_fit(y, np.column_stack([np.ones(len(y)), *regressors])).residuals


def power(y: np.ndarray, x: np.ndarray) -> np.ndarray:
    return linear(y, np.abs(x) ** power_minima(y, x)[0][2])


def integrated(steps: np.ndarray, order: float) -> np.ndarray:
    """x such that its difference of this order is `steps`, with x = 0 before the sample."""
    lag = np.arange(1, len(steps))
    return np.convolve(steps, np.r_[1, np.cumprod((lag - 1 + order) / lag)])[: len(steps)]


def autoregressive(steps: np.ndarray, root: float) -> np.ndarray:
    return lfilter([1], [1, -root], steps)


def residuals(dgp: int, x: np.ndarray, error: np.ndarray, v: np.ndarray) -> np.ndarray:
    """Those of the model that Table 1 fits to this data generating process."""
    switching = 1 + np.where(v <= 0, 0.9, 0.5) * x + error
    match dgp:
        case 1:
            return linear(1 + 0.5 * x + error, x)
        case 2:
            return linear(1 + 0.5 * x**2 + error, x**2)
        case 3:
            return linear(switching, x * (v <= 0), x * (v > 0))
        case 4:
            return power(1 + 0.3 * np.abs(x) ** 1.5 + error, x)
        case 5:
            return power(error.cumsum(), x)
        case 6:
            return linear(switching, x)
        case 7:
            return linear(1 + 0.5 * x**2 + error, x)
        case 8:
            return power(1 + 0.3 * np.abs(x) ** 1.5 + x + error, x)
    return linear(1 + 0.5 * x**2 + error, np.log(np.abs(x)) ** 2)


def kasparis(rng: np.random.Generator, n: int) -> Iterator[np.ndarray]:
    """The residuals of a line fitted to R1, ..., R10 of Table 6."""
    u, eta, omega = _MIXING @ rng.normal(size=(3, n + 1))
    u, x, z = u[1:], eta[:-1].cumsum(), autoregressive(omega[:-1], 0.3).cumsum()
    size, sign = np.abs(x), np.sign(x)
    for y in (
        z,
        np.sign(z) * np.abs(z) ** 0.5,
        sign * size**0.75 + u,
        sign * size**1.25 + u,
        np.log1p(size) + u,
        x + size**0.5 + u,
        np.where(x <= 0, 0.4, 1.8) * x + u,
        x + 1.8 * x * expit(x / n**0.5 + 2) + u,
        x + z + u,
        sign * np.abs(x * z) ** 0.5 + u,
    ):
        yield linear(y, x)


def replicate(rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Each table's statistics, indexed by row, by the regressor's law and by sample size."""
    two, four, five = np.empty((9, 3, 3)), np.empty((4, 3, 3)), np.empty((4, 3, 3))
    for j, n in enumerate(SIZES):
        steps, error, v, omitted = rng.normal(size=(4, n))
        for i, order in enumerate((0.7, 1, 2)):
            x = integrated(steps, order)
            two[:, i, j] = [statistic(residuals(dgp, x, error, v)) for dgp in range(1, 10)]
        for i, c in enumerate((-5, -20, -50)):
            x = autoregressive(steps, 1 + c / n)
            four[:, i, j] = [statistic(residuals(dgp, x, error, v)) for dgp in range(1, 5)]
        for i, alpha in enumerate((0.7, 0.8, 0.9)):
            x, both = steps.cumsum(), error + autoregressive(omitted, alpha)
            five[:, i, j] = [statistic(residuals(dgp, x, both, v)) for dgp in range(1, 5)]
    seven = np.array([[statistic(e) for e in kasparis(rng, n)] for n in KASPARIS_SIZES]).T
    return {"2": two, "4": four, "5": five, "7": seven[:, None]}
