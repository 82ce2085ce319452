"""A GARCH as a user would write it, and score-driven data simulated by hand."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from scipy.special import digamma, expit

import pmodels


def law(state, p):
    return pm.Normal.dist(p["mu"], pt.sqrt(state))


def update(state, y, p):
    return p["omega"] + p["alpha"] * (y - p["mu"]) ** 2 + p["beta"] * state


def initial(y, p):
    return p["omega"] + (p["alpha"] + p["beta"]) * pt.mean((y - p["mu"]) ** 2)


FUNCTIONS = {"law": law, "update": update, "initial": initial}
PRIORS = {
    "mu": pm.Normal.dist(0, 1),
    "omega": pm.HalfNormal.dist(1),
    "alpha": pm.Beta.dist(2, 8),
    "beta": pm.Beta.dist(8, 2),
}
TRUTH = {"mu": 0.1, "omega": 0.1, "alpha": 0.15, "beta": 0.75}


def garch(y, **changes):
    return pmodels.ObservationDriven(y, **(FUNCTIONS | {"priors": PRIORS} | changes))


def dated(values):
    return pd.Series(values, pd.date_range("2001-01-01", periods=len(values)), name="y")


def garch_data(n, seed=0, nu=np.inf):
    rng, variance, y = np.random.default_rng(seed), 1.0, np.empty(n)
    shocks = rng.standard_normal(n) if nu == np.inf else rng.standard_t(nu, n) * (1 - 2 / nu) ** 0.5
    for t, z in enumerate(shocks):
        y[t] = TRUTH["mu"] + variance**0.5 * z
        variance = update(variance, y[t], TRUTH)
    return dated(y)


def _beta_score(y, f):
    mu = expit(f)
    return 20 * mu * (1 - mu) * (np.log(y / (1 - y)) - digamma(20 * mu) + digamma(20 * (1 - mu)))


# The varying parameter, alpha, the constants, a draw given f, and the score derived by hand.
LAWS = {
    "Normal": (
        "sigma",
        0.05,
        {"mu": 0.0},
        lambda r, f: r.normal(0, np.exp(f)),
        lambda y, f: (y / np.exp(f)) ** 2 - 1,
    ),
    "StudentT": (
        "sigma",
        0.1,
        {"mu": 0.0, "nu": 5.0},
        lambda r, f: np.exp(f) * r.standard_t(5),
        lambda y, f: 6 / (1 + 5 * (np.exp(f) / y) ** 2) - 1,
    ),
    "Poisson": ("mu", 0.05, {}, lambda r, f: r.poisson(np.exp(f)), lambda y, f: y - np.exp(f)),
    "NegativeBinomial": (
        "mu",
        0.1,
        {"shape": 4.0},
        lambda r, f: r.poisson(np.exp(f) * r.gamma(4) / 4),
        lambda y, f: 4 * (y - np.exp(f)) / (4 + np.exp(f)),
    ),
    "Bernoulli": ("p", 0.6, {}, lambda r, f: r.random() < expit(f), lambda y, f: y - expit(f)),
    "Gamma": (
        "beta",
        0.05,
        {"shape": 3.0},
        lambda r, f: r.gamma(3) / np.exp(f),
        lambda y, f: 3 - y * np.exp(f),
    ),
    "Weibull": (
        "beta",
        0.05,
        {"shape": 1.5},
        lambda r, f: np.exp(f) * r.weibull(1.5),
        lambda y, f: 1.5 * ((y / np.exp(f)) ** 1.5 - 1),
    ),
    "Beta": (
        "mu",
        0.05,
        {"nu": 20.0},
        lambda r, f: r.beta(20 * expit(f), 20 * expit(-f)),
        _beta_score,
    ),
}


def score_data(name, n, level=0.5, seed=0):
    """The data, the true parameters, and the path of f."""
    varying, alpha, constants, draw, score = LAWS[name]
    rng, f, y = np.random.default_rng(seed), np.full(n + 1, level), np.empty(n)
    for t in range(n):
        y[t] = draw(rng, f[t])
        f[t + 1] = 0.1 * level + alpha * score(y[t], f[t]) + 0.9 * f[t]
    moving = {"omega": 0.1 * level, "alpha": alpha, "phi": 0.9}
    truth = {f"{key}[{varying}]": value for key, value in moving.items()} | constants
    return dated(y), pd.Series(truth), f[:-1]
