"""`innovations`, `volatility`, `lags` and `burn` in the three regressions."""

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest
from arch import arch_model
from scipy import stats
from scipy.optimize import least_squares
from scipy.signal import lfilter
from statsmodels.tsa.ar_model import AutoReg

import pmodels
from pmodels import InputError, NonlinearRegression, RobustRegression, TimeVaryingRegression
from pmodels.core.inference.density import Density
from tests.contract import assert_gradient

BOTH = {"innovations": "student_t", "volatility": "garch"}
ERRORS = {"sigma": 1.5, "nu": 5.0, "shock": 0.15, "decay": 0.9}


def line(X, theta):
    return theta["a"] + theta["b"] * X["x"]


@pytest.fixture(scope="module")
def data():
    x = np.random.default_rng(0).normal(size=2000)
    model = RobustRegression(x**2, x, lags=1, **BOTH)
    return model.simulate({"beta": [1, 0.4, 2], **ERRORS}, seed=1), x


@pytest.fixture(scope="module")
def est(data):
    return RobustRegression(*data, lags=1, **BOTH).qml()


def test_student_t_and_garch_equal_arch_and_recover_the_truth(data, est):
    theirs = arch_model(data[0], data[1], mean="ARX", lags=1, dist="t").fit(disp="off")
    sigma, nu, shock, decay = est.params[3:]
    memory = (1 - shock) * decay
    ours = [*est.params[:3], sigma**2 * (1 - shock - memory), shock, memory, nu]
    # The two start the variance differently.
    assert (np.abs(ours - theirs.params) < 0.2 * theirs.std_err).all()
    np.testing.assert_allclose(est.volatility[100:], theirs.conditional_volatility[100:], 0.01)
    assert (np.abs(est.params - [1, 0.4, 2, *ERRORS.values()]) < 3 * est.std_err).all()
    assert not est.ppc(draws=50, seed=0).advice


def test_cusq_makes_up_for_what_a_garch_fit_absorbs(est):
    test, plain = est.cusq(), pmodels.stattests.cusq(est.residuals / est.volatility)
    assert 1 < test.statistic / plain.statistic < 1.25
    assert test.statistic == pytest.approx(test.path.abs().max())
    assert test.pvalue == pytest.approx(stats.kstwobign.sf(test.statistic))


def test_a_forecast_starts_from_the_last_volatility(data, est):
    shocked = est.apply([data[0].iloc[-1] + 30], X=[0.0])
    sigma, _, shock, decay = est.params[3:]
    last = shocked.residuals.iloc[-1] ** 2, shocked.volatility.iloc[-1] ** 2
    variance = sigma**2 + shock * (last[0] - sigma**2) + (1 - shock) * decay * (last[1] - sigma**2)
    draws = shocked.forecast(1, X=[0.0], draws=50_000, seed=0).draws
    shocks = (shocked.residuals / shocked.volatility).quantile([0.1, 0.9])
    width = np.ptp(np.quantile(draws, [0.1, 0.9]))
    assert width == pytest.approx(np.ptp(shocks) * variance**0.5, rel=0.02)


def test_a_line_as_a_curve_is_the_linear_model_and_runs_as_machine_code(data, est):
    model = NonlinearRegression(*data, line, {"a": 0, "b": 1}, lags=1, n_starts=1, **BOTH)
    curve = model.qml()
    order = ["a", "beta[y.L1]", "b", *ERRORS]
    np.testing.assert_allclose(curve.params[order], est.params, rtol=1e-4)
    np.testing.assert_allclose(curve.std_err[order], est.std_err, rtol=1e-2)
    ours, theirs = (x.forecast(5, X=np.ones(5), seed=0).draws for x in (curve, est))
    np.testing.assert_allclose(ours, theirs, atol=0.01)

    problem, step = model._problem(), curve._one_step()
    expected = stats.t.logpdf(step.errors, step.nu, scale=step.scale)[1:]
    np.testing.assert_allclose(problem.terms(curve._point), expected)
    x, objective = (
        problem.graph().unconstrain(curve._point),
        Density(problem, "numpy").objective(()),
    )
    assert objective.evaluate.workspace(x) is not None
    assert_gradient(objective, x)


@pytest.mark.parametrize("g", [lambda x: x - x.mean(), pt.cumsum, pt.sort])
def test_a_function_of_several_rows_is_not_run_row_by_row(g):
    x, error = np.random.default_rng(0).normal(size=(2, 50))
    model = NonlinearRegression(error, x, lambda X, t: t["b"] * g(X["x"]), {"b": 1}, n_starts=1)
    assert not model._likelihood().is_one_scan


def test_lags_in_a_power_model_equal_scipy():
    x, error = np.random.default_rng(0).normal(size=(2, 200))
    y = lfilter([1], [1, -0.5], 1 + 2 * np.abs(x) ** 1.5 + error)
    theirs = least_squares(
        lambda p: y[1:] - p[0] - p[1] * np.abs(x[1:]) ** p[2] - p[3] * y[:-1], [1, 2, 1.5, 0.5]
    )
    est = NonlinearRegression.power(y, x, lags=1).qml(cov_type="gauss_newton")
    np.testing.assert_allclose(est.params[:4], theirs.x, rtol=1e-5)
    cov = 2 * theirs.cost / 195 * np.linalg.inv(theirs.jac.T @ theirs.jac)
    np.testing.assert_allclose(est.cov.iloc[:4, :4], cov, rtol=1e-4)


def test_lags_in_a_kernel_fit_are_regressors_and_its_forecast_feeds_on_them(data):
    y, x = data[0][:400], data[1][:400]
    est = TimeVaryingRegression(y, x, 100, lags=1).qml()
    by_hand = TimeVaryingRegression(y, pd.DataFrame({"y.L1": y.shift(), "x": x}), 100).qml()
    pd.testing.assert_frame_equal(est.coef, by_hand.coef)
    (const, root, slope), expected = est.coef.iloc[-1], [y.iloc[-1]]
    for _ in range(3):
        expected.append(const + root * expected[-1] + slope)
    forecast = est.forecast(3, X=np.ones(3), draws=40_000, seed=0)
    np.testing.assert_allclose(forecast.mean, expected[1:], atol=0.05)


def test_a_kernel_fit_weighs_rows_by_their_law(data, est):
    wide = TimeVaryingRegression(*data, 2000, "flat", lags=1, **BOTH).qml()
    assert (np.abs(wide.params - est.params) < 0.5 * est.std_err).all()
    np.testing.assert_allclose(wide.std_err[:3], est.std_err[:3], rtol=0.1)
    assert wide.loglik == pytest.approx(est.loglik, abs=1)
    longer = wide.apply([50.0, 0.0], X=[0.0, 0.0])
    np.testing.assert_allclose(longer.coef[:2000], wide.coef)


def test_orders_are_compared_on_the_same_dates(data):
    y = data[0].to_numpy()[:300]
    fits = {p: RobustRegression.ar(y, p, burn=3).qml() for p in (1, 2, 3)}
    theirs = [AutoReg(y, p, hold_back=3).fit().llf for p in fits]
    np.testing.assert_allclose([est.loglik for est in fits.values()], theirs)
    assert pmodels.compare(fits, criterion="bic").ranking.index[0] == "1"
    untrimmed = pmodels.compare({p: RobustRegression.ar(y, p).qml() for p in fits}).ranking
    np.testing.assert_allclose(untrimmed["loglik"].sort_index(), theirs)


@pytest.mark.parametrize("model", [RobustRegression, TimeVaryingRegression])
def test_volatility_overrides_clustering_only_when_it_is_given(model, data):
    def has_garch(**options):
        table = model(*data, **options)._table
        return "shock" in table.qml_labels, "shock" in table.labels

    assert has_garch() == (False, True)
    assert has_garch(clustering=False) == has_garch(volatility="constant") == (False, False)
    assert has_garch(volatility="garch") == (True, True)


def test_failed_checks_name_the_options(data):
    curve = NonlinearRegression(*data, line, {"a": 0, "b": 1}, lags=1, n_starts=1)
    for model in (RobustRegression(*data, lags=1), TimeVaryingRegression(*data, lags=1), curve):
        fit = model.qml()
        advice = " ".join(fit.ppc(draws=30, seed=0).advice)
        assert 'innovations="student_t"' in advice
        assert 'volatility="garch"' in advice
        assert "Volatility clusters" in " ".join(fit.cusq().notes)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda y, x: RobustRegression(y, x, innovations="cauchy"), "innovations"),
        (lambda y, x: RobustRegression(y, x, volatility="garch", clustering=False), "contradicts"),
        (lambda y, x: RobustRegression(y, x, **BOTH).qml(cov_type="hc3"), "for least squares"),
        (lambda y, x: RobustRegression(y, x).qml(cov_type="hc3", hac_lags=2), "hac_lags"),
        (lambda y, x: RobustRegression(y, x, burn=1999), "Too few rows"),
        (lambda y, x: RobustRegression(y * (x > 0), x, **BOTH).qml(), "exactly -?0 on"),
        (lambda y, x: TimeVaryingRegression(y, y.shift().rename("z"), lags=1), "collinear"),
        (lambda y, x: NonlinearRegression(y, x, line, {"nu": 1}, **BOTH), "uses the name nu"),
        (lambda y, x: NonlinearRegression(y, x, line, {"beta": 1}, lags=1), "uses the name beta"),
    ],
)
def test_bad_options_are_named(build, message, data):
    with pytest.raises(InputError, match=message):
        build(*data)
