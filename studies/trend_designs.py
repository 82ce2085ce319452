"""Data with a known common trend, written from the equations and not with the library's code."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from pmodels.trend.updates import value_and_slope

NAMES = ["a", "b", "c"]
BETA, MU = np.array([1, 1.06, 1]), np.array([0, 2.0, 2.0])
COVARIANCE = np.array([[0.31, 0.21, 0.21], [0.21, 0.33, 0.21], [0.21, 0.21, 0.34]])
SHOCK, DECAY = np.array([0.12, 0.15, 0.1]), np.array([0.9, 0.88, 0.92])
_SETTLING = 300

GARCH_MODELS = {
    "paper's form": (
        {"lags": 2},
        {"alpha": 0.07, "tau": 1.4, "A[1]": 0.5, "A[2]": 0.2},
    ),
    "spread form": (
        {"update": "linear", "lags": 1, "var": "spread", "alpha": "precision"}
        | {"innovations": "student_t"},
        {"alpha": 0.25, "A[1, spread]": 0.93, "A[1, common]": 0.0, "nu": 6.0},
    ),
}
"""Each model's options, beside volatility="garch", and its own true parameters."""


def garch_truth(model: str) -> pd.Series:
    """All the true parameters, by label."""
    truth = dict(GARCH_MODELS[model][1])
    for i, name in enumerate(NAMES):
        truth |= {f"beta[{name}]": BETA[i], f"mu[{name}]": MU[i]} if i else {}
        truth |= {f"Sigma[{name}, {NAMES[j]}]": COVARIANCE[i, j] for j in range(i + 1)}
        truth |= {f"shock[{name}]": SHOCK[i], f"decay[{name}]": DECAY[i]}
    return pd.Series(truth)


def garch_data(rng: np.random.Generator, model: str, n: int) -> pd.DataFrame:
    """Innovations with Bollerslev's (1990) constant correlation, in one of `GARCH_MODELS`."""
    truth, variances = GARCH_MODELS[model][1], np.diag(COVARIANCE)
    z = rng.multivariate_normal(np.zeros(3), COVARIANCE, n + _SETTLING) / np.sqrt(variances)
    if nu := truth.get("nu"):
        z *= np.sqrt((nu - 2) / rng.chisquare(nu, (len(z), 1)))
    sd, h, memory = np.empty(z.shape), variances, (1 - SHOCK) * DECAY
    for t, row in enumerate(z):
        sd[t] = np.sqrt(h)
        h = (1 - SHOCK - memory) * variances + SHOCK * h * row**2 + memory * h
    u = z * sd
    if "tau" in truth:
        moves = truth["alpha"] * (sd * value_and_slope("spline", z, truth)[0] / variances).sum(
            axis=1
        )
        cycle = lfilter([1], [1, -truth["A[1]"], -truth["A[2]"]], u, axis=0)
    else:
        weights = np.linalg.solve(COVARIANCE, BETA)
        moves, common = truth["alpha"] * u @ weights, np.outer(u @ weights, BETA) / (BETA @ weights)
        cycle = common + lfilter([1], [1, -truth["A[1, spread]"]], u - common, axis=0)
    return _series(moves, cycle)


def slow_cycle(rng: np.random.Generator, n: int = 1974) -> pd.DataFrame:
    """A linear update and a scalar VAR, near the estimates of the paper's Table 3."""
    u = rng.multivariate_normal(np.zeros(3), COVARIANCE, n + _SETTLING)
    moves = 0.03 * (u / np.diag(COVARIANCE)).sum(axis=1)
    return _series(moves, lfilter([1], [1, -0.8, -0.13], u, axis=0))


def walk_plus_noise(rng: np.random.Generator, n: int = 1500) -> tuple[pd.DataFrame, np.ndarray]:
    """A random walk plus independent AR(0.93) noise in each series, and that walk."""
    walk = np.cumsum(0.46 * rng.standard_normal(n))
    noise = lfilter([1], [1, -0.93], 0.33 * rng.standard_normal((n, 3)), axis=0)
    return pd.DataFrame(walk[:, None] + noise, columns=NAMES), walk


def _series(moves: np.ndarray, cycle: np.ndarray) -> pd.DataFrame:
    y = MU + np.outer(moves.cumsum() - moves, BETA) + cycle
    return pd.DataFrame(y[_SETTLING:], columns=NAMES)
