"""Trend models with known parameters, one for each option."""

from functools import cache

import numpy as np
import pandas as pd
import pytensor.tensor as pt

import pmodels

NAMES = ["a", "b", "c"]
SIGMA = [0.5, 0.1, 0.6, 0.15, -0.05, 0.4]
TRUTH = {"alpha": 0.08, "beta": [1.3, 0.7], "mu": [2.0, -1.0], "Sigma": SIGMA}
LINEAR = {"update": "linear"}
HEAVY = {"innovations": "student_t", "volatility": "garch"}


def huber(z, c=1.5):
    """A smooth Huber function, as a user might write it."""
    return 0.2 * z + 0.8 * c * pt.tanh(z / c)


# Each option's keywords, and the parameters in which it differs from TRUTH.
OPTIONS = {
    "linear": (LINEAR, {}),
    "spline": ({"lags": 2}, {"tau": 1.2, "A": [0.4, 0.2]}),
    "mixture": ({"update": "mixture", "fixed": {"w": 0.3}}, {"tau": 4.0}),
    "drift": (LINEAR | {"drift": True, "first_stage": "ols"}, {"omega": 0.05}),
    "no_intercept": (LINEAR | {"intercept": False, "first_stage": "fmols"}, {"mu": None}),
    "series_alpha": (LINEAR | {"alpha": "series"}, {"alpha": [0.15, 0.02, 0.08]}),
    "diagonal": (LINEAR | {"lags": 2, "var": "diagonal"}, {"A": [0.6, -0.2, 0.1, 0.3, 0.3, 0.0]}),
    "full": (
        LINEAR | {"lags": 1, "var": "full"},
        {"A": [0.5, 0.2, 0.0, -0.1, 0.3, 0.1, 0.0, 0.25, 0.2]},
    ),
    "sums": (LINEAR | {"identification": "sums"}, {}),
    "student_t": (LINEAR | {"innovations": "student_t", "first_stage": "lad"}, {"nu": 5.0}),
    "two_trends": (
        LINEAR | {"trends": 2},
        {"alpha": [0.15, 0.25], "beta": [0.8, -0.5], "mu": 1.0},
    ),
    "prices": (
        HEAVY | {"lags": 1, "var": "spread", "alpha": "precision"},
        {"alpha": 0.15, "tau": 1.6, "A": [0.8, 0.2], "nu": 7.0}
        | {"shock": [0.1, 0.15, 0.12], "decay": [0.9, 0.8, 0.85]},
    ),
    "negative_loading": (LINEAR, {"beta": [-1.3, -0.7]}),
    "own_update": ({"update": huber, "lags": 2}, {"c": 1.0, "alpha": 0.12, "A": [0.4, 0.2]}),
    "state_space": (None, {"alpha": None, "state_variance": 0.2}),
}


def build(option, y, **changes):
    keywords = OPTIONS[option][0]
    if keywords is None:
        return pmodels.StateSpaceTrend(y, **changes)
    return pmodels.CommonTrend(y, **keywords | changes)


@cache
def template(option):
    """A model on arbitrary data, for its simulator."""
    noise = np.random.default_rng(0).standard_normal((80, 3))
    dates = pd.date_range("1900-01-01", periods=80, freq="D")
    return build(option, pd.DataFrame(noise.cumsum(axis=0), dates, NAMES))


def truth(option):
    """The true parameters by label."""
    given = {k: v for k, v in (TRUTH | OPTIONS[option][1]).items() if v is not None}
    return pd.Series(template(option)._table.by_label(given, "truth"))


def simulated(option, n, seed=0):
    return template(option).simulate(truth(option), n, seed=seed)


def with_gaps(y):
    """A late start, a missing cell, a missing row, a long gap and a ragged end."""
    y, n = y.copy(), len(y)
    y.iloc[:3, 0] = y.iloc[n // 3, 1] = y.iloc[n // 2] = np.nan
    y.iloc[2 * n // 3 : 2 * n // 3 + n // 20, 2] = y.iloc[-2:, 1] = np.nan
    return y
