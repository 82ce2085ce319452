import math

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest
import statsmodels.api as sm
from scipy.optimize import curve_fit, minimize_scalar

import pmodels
from pmodels import EstimationWarning, InputError, NonlinearRegression
from pmodels.core.inference.estimation import QMLSettings, maximize_likelihood
from tests.contract import warnings_ignored


def walk(n=150, seed=0):
    x, v, error = np.random.default_rng(seed).normal(size=(3, n))
    return x.cumsum(), v, error


def power(X, theta):
    return theta["a"] + theta["b"] * abs(X["x"]) ** theta["c"]


START = {"a": 0.0, "b": 1.0, "c": 1.0}


def test_misra1a_gives_the_certified_values_of_nist():
    y = [10.07, 14.73, 17.94, 23.93, 29.61, 35.18, 40.02, 44.82, 50.76, 55.05, 61.01, 66.40, 75.47]
    x = [77.6, 114.9, 141.1, 190.8, 239.9, 289.0, 332.8, 378.4, 434.8, 477.3, 536.8, 593.1, 689.1]
    est = NonlinearRegression(
        [*y, 81.78],
        [*x, 760.0],
        lambda X, theta: theta["b1"] * (1 - pt.exp(-theta["b2"] * X)),
        {"b1": 500, "b2": 1e-4},
    ).qml()
    np.testing.assert_allclose(est.params[:2], [2.3894212918e2, 5.5015643181e-4], rtol=1e-7)
    # NIST's errors leave out the Hessian's second-derivative term, and divide by n - 2.
    errors = est.standard_std_err[:2] * (14 / 12) ** 0.5
    np.testing.assert_allclose(errors, [2.7070075241, 7.2668688436e-6], rtol=5e-3)


@pytest.mark.parametrize("unit", [1.0, 1e6])
def test_the_power_model_equals_scipy_and_the_users_own_form(unit):
    x, _, error = walk()
    x[10] = 0.0
    y = 1 + 0.3 * np.abs(x) ** 1.5 + error
    theirs = curve_fit(lambda x, a, b, c: a + b * np.abs(x) ** c, x, y, xtol=1e-13, ftol=1e-13)[0]
    for model in (
        NonlinearRegression.power(unit * y, x),
        NonlinearRegression(unit * y, x, power, START),
    ):
        np.testing.assert_allclose(model.qml().params[:3], theirs * [unit, unit, 1], rtol=1e-5)


def test_linear_models_equal_least_squares_and_the_optimum_of_the_graph():
    x, v, error = walk()
    for build, design in [
        (lambda y: NonlinearRegression.threshold(y, x, v), np.c_[x * (v <= 0), x * (v > 0)]),
        (lambda y: NonlinearRegression.separable(y, x, pt.square), np.c_[x**2]),
    ]:
        y = 1 + design @ [0.9, 0.5][: design.shape[1]] + error
        model = build(y)
        est, theirs = model.qml(), sm.OLS(y, sm.add_constant(design)).fit()
        np.testing.assert_allclose(est.params[:-1], theirs.params)
        np.testing.assert_allclose(est.std_err[:-1], theirs.HC0_se)
        linear = pmodels.RobustRegression(y, design).qml().cusq(recursive=True)
        assert est.cusq(recursive=True).statistic == pytest.approx(linear.statistic)
    np.testing.assert_allclose(
        maximize_likelihood(model._problem(), QMLSettings()).params, est.params, rtol=1e-6
    )


def least_squares_of_power_curve(y, x):
    grid = np.linspace(-60, 60, 2401)
    best = grid[np.square(y[:, None] - (x[:, None] + grid) ** 2).sum(axis=0).argmin()]
    return minimize_scalar(
        lambda theta: np.sum((y - (x + theta) ** 2) ** 2), (best - 0.05, best, best + 0.05)
    )


def test_the_power_curve_finds_the_global_minimiser_beside_the_second():
    x, _, error = walk()
    x = 12 + x / 4
    y = (x + 1) ** 2 + error
    est = NonlinearRegression.power_curve(y, x).qml()
    assert est.params["theta"] == pytest.approx(least_squares_of_power_curve(y, x).x, abs=1e-6)
    assert est.optima["theta"].iloc[1] < -20

    def fit(n_starts):
        model = NonlinearRegression(y, x, lambda X, t: (X + t) ** 2, {"t": -25}, n_starts=n_starts)
        return model.qml().params["t"]

    with pytest.warns(EstimationWarning, match="spurious|autocorrelation"):
        assert fit(1) == pytest.approx(est.optima["theta"].iloc[1])
    assert fit(20) == pytest.approx(est.params["theta"])


def test_recursive_cusq_equals_refits():
    x, _, error = walk(60)
    y = (x + 1) ** 2 + error
    own = NonlinearRegression(y, x, lambda X, theta: (X[:, 0] + theta[0]) ** 2, {"theta": 0.0})
    rss = np.array([least_squares_of_power_curve(y[:t], x[:t]).fun for t in range(2, 61)])
    for model in NonlinearRegression.power_curve(y, x), own:
        est = model.qml()
        squares = est.residuals**2
        expected = (rss - np.arange(2, 61) * squares.mean()) / squares.std(ddof=0) / 60**0.5
        np.testing.assert_allclose(est.cusq(recursive=True).path[1:], expected, atol=1e-6)
    assert "your function" in " ".join(str(est.cusq()).split())
    assert not NonlinearRegression.power_curve(y, x).qml().cusq().notes


def test_a_fixed_exponent_gives_the_linear_fit():
    x, _, error = walk()
    y = 1 + 0.3 * np.abs(x) ** 1.5 + error
    est = NonlinearRegression.power(y, x, fixed={"exponent": 2}).qml()
    linear = pmodels.RobustRegression(y, x**2).qml()
    np.testing.assert_allclose(est.params.drop("exponent"), linear.params, rtol=1e-6)
    ours, theirs = (fit.cusq(recursive=True).path for fit in (est, linear))
    np.testing.assert_allclose(ours, theirs, atol=1e-6)


def test_the_posterior_of_a_true_model_is_close_to_the_estimate():
    x, _, error = walk()
    model = NonlinearRegression.power_curve((x + 1) ** 2 + error, x)
    with warnings_ignored():
        est, post = model.qml(), model.sample(500, chains=2, tune=150, seed=0, progress=False)
    assert (np.abs(post.params - est.params) < 0.35 * post.std_err).all()
    np.testing.assert_allclose(post.std_err, est.standard_std_err, rtol=0.15)
    forecast = post.forecast(2, X=[3.0, 5.0], seed=0)
    np.testing.assert_allclose(forecast.mean, [16, 36], atol=0.2)


def test_a_function_is_traced_afresh_for_each_model():
    x, _, error = walk()
    setting = {}

    def line(X, theta):
        return setting["unit"] * theta["b"] * X["x"]

    slopes = []
    for unit in (2.0, 4.0):
        setting["unit"] = unit
        slopes.append(NonlinearRegression(x + error, x, line, {"b": 1}).qml().params["b"])
    assert slopes[0] == pytest.approx(2 * slopes[1])


def test_an_unidentified_parameter_is_named():
    x, _, error = walk()
    model = NonlinearRegression(x + error, x, lambda X, t: (t["a"] + t["b"]) * X, {"a": 1, "b": 1})
    with pytest.warns(EstimationWarning, match="Not identified: a, b"):
        model.qml()


def test_a_power_that_fits_one_row_is_doubted():
    _, x, y = walk()
    x[7], y[7] = 10.0, 8.0
    with warnings_ignored():
        est = NonlinearRegression.power(y, x).qml()
    assert "leverage above 0.9, the first at row 7" in " ".join(est.warnings)


@pytest.mark.parametrize(
    ("func", "start", "message"),
    [
        (power, None, "start must name"),
        (power, {"a": 0, "b": 1}, "theta has no 'c'"),
        (power, START | {"sigma": 1}, "cannot name a parameter"),
        (power, START | {"c": np.nan}, "start of c"),
        (lambda X, t: t["a"] * X["z"], START, "X has no 'z'; it has x"),
        (lambda X, t: math.exp(t["a"]) * X, START, "PyTensor operations"),
        (lambda X, t: t["a"] * X * X[:, 0], START, "not a matrix"),
        (lambda X, t: t["a"] * X[1:], START, "149 values for 150 rows"),
        (lambda X, t: 2 * X, START, "does not use theta"),
        (lambda X, t: pt.log(t["a"]) * X, START, "not finite at 2001-01-01"),
        ("cubic", None, "'power_curve'"),
        ("threshold", None, "takes 2 regressor"),
        ("separable", None, "transform"),
    ],
)
def test_bad_functions_are_named(func, start, message):
    x, _, error = walk()
    with pytest.raises(InputError, match=message):
        NonlinearRegression(pd.Series(error, pd.date_range("2001", periods=150)), x, func, start)


def test_degenerate_data_are_named():
    x, v, error = walk()
    with pytest.raises(InputError, match="one side of zero"):
        NonlinearRegression.threshold(error, x, np.abs(v))
    with pytest.raises(InputError, match="fits y exactly"):
        NonlinearRegression.power_curve((x + 1) ** 2, x).qml()
    with pytest.raises(InputError, match="too few different values"):
        NonlinearRegression.power(error, np.sign(v))
