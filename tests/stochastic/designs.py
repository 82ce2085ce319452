"""Data for the model's tests, drawn without the model's own simulator."""

import numpy as np
import pandas as pd
from scipy.linalg import toeplitz
from scipy.signal import lfilter

TRUTH = {
    "beta[const]": 1.0,
    "beta[a]": 2.0,
    "beta[b]": -1.0,
    "phi[a, 1]": 0.7,
    "sd[a]": 0.8,
    "sd[error]": 0.6,
}
EVERY_OPTION = {
    "stochastic": {"y.L1": 0, "a": "walk"},
    "lags": 1,
    "innovations": "student_t",
    "volatility": "garch",
}
POINT = {"beta[const]": 1.0, "beta[y.L1]": 0.3, "beta[b]": -1.0, "sd[y.L1]": 0.1, "sd[a]": 0.05}
POINT |= {"sd[error]": 0.6, "nu": 6.0, "shock": 0.15, "decay": 0.8}


def sample(n=200, *, gaps=False, sd=0.8, seed=0):
    """y and X at TRUTH: the coefficient of a is an AR(1), and that of b is fixed."""
    rng = np.random.default_rng(seed)
    index = pd.date_range("1970-01-01", periods=n, freq="W", name="date")
    X = pd.DataFrame(rng.normal(size=(n, 2)) + np.array([1.0, 0.0]), index, ["a", "b"])
    alpha = lfilter([sd * 0.51**0.5], [1, -0.7], rng.normal(size=n + 50))[50:]
    y = (1 + (2 + alpha) * X["a"] - X["b"] + 0.6 * rng.normal(size=n)).rename("y")
    if gaps:
        y.iloc[[0, 1, 30, *range(60, 90), n - 1]] = np.nan
    return y, X


def dense(params, X):
    """The mean and the covariance of y, and the covariance of the random coefficient."""
    a = X["a"].to_numpy()
    mean = params["beta[const]"] + params["beta[a]"] * a + params["beta[b]"] * X["b"].to_numpy()
    alpha = params["sd[a]"] ** 2 * toeplitz(params["phi[a, 1]"] ** np.arange(len(X)))
    return mean, alpha * np.outer(a, a) + params["sd[error]"] ** 2 * np.eye(len(X)), alpha
