"""The kernel fit's corrections against dense formulas, and against known truths."""

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import toeplitz

import pmodels
from pmodels import EstimationWarning, InputError, TimeVaryingRegression
from pmodels.regression.window import Window
from studies.regression_coverage import autoregression
from tests.regression.test_local import dense_weights


def influences(z, window):
    """The axes are the date, the coefficient and the row."""
    weights = dense_weights(len(z), window)
    return np.array([np.linalg.solve(z.T * b @ z, z.T * b) for b in weights])


@pytest.fixture(scope="module")
def narrow():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 3))
    model = TimeVaryingRegression(1 + X.sum(axis=1) + rng.normal(size=200), X, 14, "epanechnikov")
    z = np.column_stack([np.ones(200), X])
    influence = influences(z, Window("epanechnikov", 14))
    return model, influence, np.eye(200) - np.einsum("tk,tkj->tj", z, influence)


def test_the_errors_and_sigma_correct_for_leverage(narrow):
    model, influence, maker = narrow
    est, residuals, shrinkage = model.qml(), maker @ model.y.values, np.sum(maker**2, axis=1)
    assert est.params["sigma"] ** 2 == pytest.approx(residuals @ residuals / shrinkage.sum())
    held_out = np.sqrt(influence**2 @ (residuals / np.diag(maker)) ** 2)
    np.testing.assert_allclose(model.qml(cov_type="hc3").coef_std_err, held_out)
    unbiased = np.sqrt(influence**2 @ (residuals**2 / shrinkage))
    df = np.sum(influence**2, axis=2) ** 2 / np.sum(influence**4, axis=2)
    ratio = est.coef_std_err / (unbiased * stats.t.ppf(0.975, df) / 1.959964)
    assert np.median(np.abs(np.log(ratio))) < 0.03  # the degrees of freedom are approximate
    np.testing.assert_allclose(est.std_err[:4], est.coef_std_err.iloc[-1])


def test_a_forecast_has_the_variance_of_its_error(narrow):
    model, influence, _ = narrow
    est, new = model.qml(), np.array([1.0, 2.0, -2.0, 1.0])
    variance = est.params["sigma"] ** 2 * (1 + np.sum((new @ influence[-1]) ** 2))
    for option in (False, True):
        draws = est.forecast(1, X=[new[1:]], draws=20_000, seed=0, parameter_uncertainty=option)
        assert 0.95 < draws.draws.var() / variance < 1.3  # the allowance for drift is an estimate


def test_the_autocorrelation_test_is_net_of_the_smoothing(narrow):
    model, _, maker = narrow
    est, covariance = model.qml(), maker @ maker.T
    correlation = covariance / np.sqrt(np.outer(*[np.diag(covariance)] * 2))
    raw = pmodels.stattests.autocorrelation(est.residuals / np.sqrt(np.diag(covariance)))
    expected = [np.trace(correlation, lag) / 200 for lag in range(1, 11)]
    removed = raw.table["autocorrelation"] - est.autocorrelation().table["autocorrelation"]
    assert expected[0] < -0.05
    np.testing.assert_allclose(removed, expected, atol=0.025)  # three errors of its simulation
    assert removed.sum() == pytest.approx(sum(expected), rel=0.1)
    for same in (pmodels.stattests.autocorrelation(est), est.cusq().autocorrelation):
        assert same.statistic == est.autocorrelation().statistic


def test_hac_reaches_the_bands_and_survives_saving(tmp_path):
    x, u = autoregression(np.random.default_rng(0), 0.7, 600, 2)
    model = TimeVaryingRegression(1 + x + u, x)
    with pytest.warns(EstimationWarning, match='too small.*cov_type="hac"'):
        plain = model.qml()
    influence = influences(np.column_stack([np.ones(600), x]), Window("gaussian", 600**0.5))
    exact = np.sum(influence @ toeplitz(0.7 ** np.arange(600) / 0.51) * influence, axis=2) ** 0.5
    assert (plain.coef_std_err / exact).mean().max() < 0.65
    with pytest.warns(EstimationWarning, match="with no hac_lags"):
        bartlett = model.qml(cov_type="hac", hac_lags=9)
    for est, least in ((model.qml(cov_type="hac"), 0.9), (bartlett, 0.7)):
        assert (est.coef_std_err / exact).mean().between(least, 1.3).all()
        np.testing.assert_allclose(est.std_err[:2], est.coef_std_err.iloc[-1])
        est.save(tmp_path / "fit.nc")
        assert pmodels.load(tmp_path / "fit.nc").coef_interval().equals(est.coef_interval())
    hac = model.qml(cov_type="hac")
    np.testing.assert_allclose(plain.covariance("hac").iloc[:2, :2], hac.cov.iloc[:2, :2])


def test_a_simultaneous_band_has_the_width_of_the_largest_error():
    rng = np.random.default_rng(0)
    est = TimeVaryingRegression(rng.normal(size=800), bandwidth=30).qml(cov_type="hessian")
    influence = influences(np.ones((800, 1)), Window("gaussian", 30))[:, 0]
    errors = influence @ rng.normal(size=(800, 4000)) / np.linalg.norm(influence, axis=1)[:, None]
    width = (est.coef_interval(simultaneous=True)["upper"] - est.coef) / est.coef_std_err
    np.testing.assert_allclose(width, np.quantile(np.abs(errors).max(axis=0), 0.95), rtol=0.04)
    (band,) = est.plot(simultaneous=True).axes[0].collections
    highest = est.coef_interval(simultaneous=True)["upper"].max().item()
    assert band.get_paths()[0].vertices[:, 1].max() == pytest.approx(highest)


def test_the_constancy_test_tells_a_moving_slope_from_a_constant_one():
    rng, time, pvalues = np.random.default_rng(0), np.linspace(0, 1, 150), []
    for _ in range(30):
        X = rng.normal(size=(150, 2))
        y = np.sin(6 * time) * X[:, 0] + X[:, 1] + (0.3 + time) * rng.normal(size=150)
        est = TimeVaryingRegression(y, X).qml()
        pvalues.append([est.constancy_test(x, draws=99).pvalue for x in ("x1", "beta[x2]")])
    moving, constant = np.transpose(pvalues)
    assert (moving <= 0.05).all()
    assert stats.kstest(constant, "uniform").pvalue > 0.01
    assert est.constancy_test().pvalue < 0.05
    with pytest.raises(InputError, match="Those are: const, x1, x2"):
        est.constancy_test("z")


def test_random_walks_get_no_valid_bands():
    y, x = np.random.default_rng(0).normal(size=(2, 400)).cumsum(axis=1)
    with pytest.warns(EstimationWarning, match="may be spurious"):
        TimeVaryingRegression(y, x).qml(cov_type="hac")
    with pytest.warns(EstimationWarning, match="unit root"):
        TimeVaryingRegression(y, lags=1).qml()
