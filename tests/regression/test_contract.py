import numpy as np
import pandas as pd
import pytensor.tensor as pt

from pmodels import NonlinearRegression, RobustRegression, TimeVaryingRegression
from tests.contract import ESSENTIAL, contract

OPTIONS = {"innovations": "student_t", "volatility": "garch"}


def data(gaps=False):
    rng = np.random.default_rng(0)
    dates = pd.date_range("2000-01-01", periods=120, freq="MS")
    X = pd.DataFrame({"x": 2 + rng.normal(size=120), "v": rng.normal(size=120)}, dates)
    y = (1 + X["x"] ** 2 / 2 + np.linspace(0.3, 1, 120) * rng.normal(size=120)).rename("y")
    if gaps:
        y.iloc[[0, 40, 41, 42]] = X.iloc[70, 0] = np.nan
    return y, X


def growth(X, theta):
    return theta["a"] + pt.exp(X @ theta["b"])


def one_regressor():
    y, X = data()
    return y, X["x"]


TestRobust = contract(lambda: RobustRegression(*data()))
TestLagsAndGaps = contract(
    lambda: RobustRegression.adl(*data(gaps=True), lags=2, x_lags=1, contemporaneous=True),
    only=(*ESSENTIAL, "priors", "plain_pymc", "ppc", "cusq", "plots"),
)
# A fixed coefficient is constant at every date, which is another fit than one that ends there.
# Seeding is shared code, and costs a second run.
TestTimeVarying = contract(
    lambda: TimeVaryingRegression(*data(gaps=True), 25), without=["fixed", "seed"]
)
TestNonlinear = contract(
    lambda: NonlinearRegression(*data(gaps=True), growth, {"a": 0.0, "b": [0.5, 0.0]}),
    functions={"func": growth},
)
TestPower = contract(
    lambda: NonlinearRegression.power(*one_regressor(), lags=1, **OPTIONS), only=ESSENTIAL
)
TestTimeVaryingOptions = contract(
    lambda: TimeVaryingRegression(*data(gaps=True), 40, lags=1, **OPTIONS), only=ESSENTIAL
)
TestSeparable = contract(
    lambda: NonlinearRegression.separable(*one_regressor(), pt.square),
    only=("inference", "fixed", "pointwise", "save"),
    functions={"transform": pt.square},
)
