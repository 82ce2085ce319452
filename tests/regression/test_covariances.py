"""The errors of least squares, and the warnings that say when they cannot be trusted."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.linalg import toeplitz

from pmodels import EstimationWarning, InputError, NonlinearRegression, RobustRegression
from pmodels.core.numerics.long_run import long_run_sum
from pmodels.regression.prewhitening import Whitening
from studies.regression_coverage import autoregression
from studies.regression_nist import problem
from tests.contract import warnings_ignored


def test_small_sample_errors_equal_statsmodels_and_are_advised():
    rng = np.random.default_rng(0)
    X = rng.lognormal(size=(25, 2))
    y = np.where(np.arange(25) == 3, np.nan, X.sum(axis=1) + rng.normal(size=25))
    model, theirs = RobustRegression(y, X), sm.OLS(y, sm.add_constant(X), missing="drop").fit()
    est = model.qml(cov_type="hc3")
    np.testing.assert_allclose(est.cov.iloc[:3, :3], theirs.cov_HC3)
    np.testing.assert_allclose(est.covariance("hc0").iloc[:3, :3], theirs.cov_HC0)
    np.testing.assert_allclose(model.qml(cov_type="gauss_newton").std_err[:3], theirs.bse)
    assert 'cov_type="hc3"' in " ".join(model.qml().summary().remarks)
    assert 'cov_type="hc3"' not in " ".join(est.summary().remarks)


@pytest.mark.parametrize("gaps", [False, True])
def test_prewhitened_errors_are_those_of_the_true_autoregression(gaps):
    rng = np.random.default_rng(0)
    x, u = autoregression(rng, 0.9, 3000, 2)
    seen = rng.random(3000) > 0.2 * gaps
    est = RobustRegression(np.where(seen, x + u, np.nan), x).qml(cov_type="prewhitened")
    influence = np.zeros((2, 3000))
    influence[:, seen] = np.linalg.pinv(sm.add_constant(x)[seen])
    exact = influence @ toeplitz(0.9 ** np.arange(3000) / 0.19) @ influence.T
    # The root's own error of 0.008 moves them by 8%.
    np.testing.assert_allclose(est.std_err[:2], np.sqrt(np.diag(exact)), rtol=0.2)
    assert (est.std_err > 2 * np.sqrt(np.diag(est.covariance("sandwich")))).all()
    assert est.summary().facts["Prewhitened by"].startswith("AR(1)")


def test_the_root_of_short_residuals_is_not_understated():
    errors = autoregression(np.random.default_rng(0), 0.7, 40, 60)

    def centred(rows):
        return rows - rows.mean(axis=1, keepdims=True)

    totals = [Whitening.of(x, centred).phi.sum() for x in centred(errors)]
    assert np.mean(totals) == pytest.approx(0.7, abs=0.05)  # least squares has a bias of -0.08


def test_hac_errors_that_are_too_small_say_so_and_show_their_lags():
    x, u = autoregression(np.random.default_rng(0), 0.9, 500, 2)
    with pytest.warns(EstimationWarning, match='too small.*cov_type="prewhitened"'):
        assert RobustRegression(x + u, x).qml(cov_type="hac").summary().facts["HAC lags"] == 5
    enough = RobustRegression(x + u, x).qml(cov_type="hac", hac_lags=40)
    assert enough.summary().facts["HAC lags"] == 40


@pytest.mark.parametrize("cov_type", ["sandwich", "hessian", "hac", "hc3", "prewhitened"])
def test_a_spurious_regression_warns_under_any_errors_and_cointegration_does_not(cov_type):
    y, x, noise = np.random.default_rng(0).normal(size=(3, 300))
    for regressor in (x.cumsum(), np.arange(300.0), np.arange(300) // 150):
        with warnings_ignored():
            est = RobustRegression(y.cumsum(), regressor).qml(cov_type=cov_type)
        assert "spurious regression" in est.warnings[0]
        assert all("only if" in x for x in est.warnings if "Use qml(cov_type" in x)
        assert not (est.warnings[1:] and est.remarks)
        assert not RobustRegression(regressor + noise, regressor).qml(cov_type=cov_type).warnings


def test_a_root_near_one_warns():
    steps = np.random.default_rng(0).normal(size=(30, 150))
    with warnings_ignored():
        fits = [RobustRegression.ar(x.cumsum(), 2).qml() for x in steps]
    assert np.mean(["unit root" in " ".join(est.warnings) for est in fits]) >= 0.8
    assert (
        not RobustRegression.ar(autoregression(np.random.default_rng(0), 0.8, 200)).qml().warnings
    )


def test_parameter_uncertainty_takes_the_bias_out_of_an_autoregression():
    y = autoregression(np.random.default_rng(0), 0.5, 40)
    est = RobustRegression.ar(y).qml()
    draws, root = est._uncertain_draws(200, np.random.default_rng(0)), est.params.iloc[1]
    kendall = (1 + 3 * root) / 39
    assert np.mean([x["beta"][1] for x in draws]) - root == pytest.approx(kendall, rel=0.5)
    assert max(x["beta"][1] for x in draws) <= 1


def test_the_long_run_variance_sees_a_slow_cycle_under_noise():
    rng = np.random.default_rng(0)
    x = 0.3 * autoregression(rng, 0.95, 20_000) + rng.normal(size=20_000)
    truth = 0.09 / 0.05**2 + 1
    assert long_run_sum(x[:, None] - x.mean()).item() / 20_000 == pytest.approx(truth, rel=0.3)


@pytest.mark.parametrize("name", ["Bennett5", "MGH17", "Lanczos3"])
def test_ill_conditioned_problems_get_the_certified_errors_of_nist(name, data_dir):
    model, (params, errors) = problem(data_dir / "nist" / f"{name}.dat", start=2, n_starts=1)
    with warnings_ignored():  # a row at the end of so few has a high leverage
        est = model.qml(cov_type="gauss_newton")
    assert est.converged
    assert not est.unidentified
    np.testing.assert_allclose(est.params[:-1], params, rtol=1e-6)
    np.testing.assert_allclose(est.std_err[:-1], errors, rtol=1e-5)
    assert np.isfinite(est.covariance("sandwich")).all(axis=None)


def test_an_unidentified_parameter_has_no_errors_of_any_kind():
    x, error = np.random.default_rng(0).normal(size=(2, 100))
    start = {"a": 1, "b": 1, "c": 0}
    model = NonlinearRegression(x + error, x, lambda X, t: (t["a"] + t["b"]) * X + t["c"], start)
    with pytest.warns(EstimationWarning, match="Not identified: a, b"):
        errors = model.qml(cov_type="hc3").std_err
    assert errors[["a", "b"]].isna().all()
    line = RobustRegression(x + error, x).qml(cov_type="hc3")
    assert errors["c"] == pytest.approx(line.std_err["beta[const]"], rel=1e-5)


def pegged(kind):
    x, error = np.random.default_rng(0).normal(size=(2, 300))
    dates = pd.period_range("1990-01", periods=300, freq="M")
    y = pd.Series(0.5 * x + error, dates, name="rate")
    return y.mask(y.index < dates[100], {"zero": 0, "anchor": pd.Series(2 * x, dates)}[kind]), x


@pytest.mark.parametrize(("kind", "words"), [("zero", "constant at 0"), ("anchor", "exactly")])
def test_a_peg_is_refused_with_its_dates_unless_the_scale_is_constant(kind, words):
    y, x = pegged(kind)
    message = f"{words} on the 100 dates from 1990-01 to 1998-04"
    with pytest.raises(InputError, match=message):
        RobustRegression(y, x).sample(progress=False)
    with pytest.raises(InputError, match=message):
        NonlinearRegression.power_curve(y, x, volatility="garch").qml()
    assert RobustRegression(y, x).qml().nobs == 300
    assert RobustRegression(y.mask(np.arange(300) < 100), x)._starts()
