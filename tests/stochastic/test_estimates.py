"""The three estimators, against other software, published figures and a known truth."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import pmodels
from benchmarks.stochastic_statsmodels import StatsmodelsRegression
from pmodels import EstimationWarning, StochasticRegression
from pmodels.datasets import tbill_inflation
from pmodels.stochastic.layout import Layout
from pmodels.stochastic.processes import Order
from pmodels.stochastic.whittle import default_window
from studies.stochastic_designs import MODELS
from tests.contract import warnings_ignored
from tests.stochastic.designs import TRUTH, dense, sample

pytestmark = pytest.mark.slow

every_method = pytest.mark.parametrize("method", ["kalman", "whittle", "two_step"])


def build(y, X, **options):
    return StochasticRegression(y, X, **{"stochastic": {"a": 1}} | options)


@every_method
def test_loglik_is_the_dense_gaussian_one_with_gaps(method):
    y, X = sample(gaps=True)
    fit, seen = build(y, X).qml(method), y.notna().to_numpy()
    mean, cov, _ = dense(fit.params, X)
    expected = stats.multivariate_normal(mean[seen], cov[np.ix_(seen, seen)]).logpdf(y[seen])
    assert fit.loglik == pytest.approx(expected, abs=1e-8)
    assert fit.nobs == seen.sum()


def test_scan_engine_gives_the_same_terms():
    y, X = sample(100, gaps=True)
    ours, scan = (build(y, X, engine=x)._problem().graph(backend="numpy") for x in ("op", "scan"))
    x = ours.unconstrain(ours.table.values(TRUTH))
    pairs = zip(*(graph.objective("likelihood").evaluate(x) for graph in (ours, scan)), strict=True)
    for by_op, by_scan in pairs:
        np.testing.assert_allclose(by_op, by_scan, atol=1e-9)


def test_kalman_estimate_and_errors_are_those_of_statsmodels():
    y, X = sample(gaps=True)
    fit = StochasticRegression(y, X[["a"]]).qml(cov_type="hessian")
    theirs = StatsmodelsRegression(y.to_numpy(), X["a"].to_numpy())
    theirs = theirs.fit(disp=False, cov_type="approx", pgtol=1e-8, factr=10)
    # The tolerance is that of its optimiser, which differences the likelihood.
    np.testing.assert_allclose(fit.params, theirs.params, rtol=1e-3)
    np.testing.assert_allclose(fit.std_err, theirs.bse, rtol=2e-3)


def test_fixed_coefficients_with_arma_errors_are_a_regression_of_statsmodels():
    y, X = sample()
    fit = build(y, X, stochastic={}, errors=(1, 1)).qml()
    theirs = sm.tsa.SARIMAX(y, sm.add_constant(X), order=(1, 0, 1), concentrate_scale=True)
    assert fit.loglik == pytest.approx(theirs.loglike(fit.params.to_numpy()[:-1]), abs=1e-6)


def test_no_random_coefficient_is_least_squares_with_white_errors():
    y, X = sample()
    fit, theirs = build(y, X, stochastic={}).qml(), sm.OLS(y, sm.add_constant(X)).fit("pinv", "HC0")
    np.testing.assert_allclose(fit.params.iloc[:3], theirs.params, rtol=1e-6)
    np.testing.assert_allclose(fit.std_err.iloc[:3], theirs.bse, rtol=1e-4)


def test_newbold_and_bos(data_dir):
    data = pd.read_csv(data_dir / "newbold_bos_quarterly.csv", index_col="date")
    fit = StochasticRegression(data["inflation"], data[["tbill"]]).qml()
    np.testing.assert_allclose(fit.params, [-0.9704, 1.0903, 0.8964, 0.2644, 1.1907], atol=1e-4)
    assert fit.loglik == pytest.approx(-195.9198, abs=1e-4)


@pytest.mark.filterwarnings("ignore::pmodels.EstimationWarning")  # the model is false
def test_tbill_figures(data_dir):
    data = tbill_inflation()
    assert data.shape == (600, 2)
    assert data["inflation"].corr(data["tbill"]) == pytest.approx(0.72, abs=0.005)
    y, X = data["inflation"], data[["tbill"]]
    line, first = (StochasticRegression(y, X, stochastic).qml().params for stochastic in ({}, 0))
    np.testing.assert_allclose(line.iloc[:2], [0.090, 0.751], atol=1e-3)
    np.testing.assert_allclose(first, [0.622, 0.636, 0.285, 1.085], atol=1e-3)
    # The sds are the paper's. The rest comes from an independent script, on another frequency grid.
    both = StochasticRegression(y, X).qml("two_step", window=50).params
    np.testing.assert_allclose(both, [1.095, 0.531, 0.989, 0.285, 1.085], atol=2e-3)


@every_method
def test_a_long_sample_finds_the_truth(method):
    fit = build(*sample(4000, gaps=True)).qml(method)
    assert fit.converged
    assert ((fit.params - pd.Series(TRUTH)).abs() < 3.5 * fit.std_err).all()
    assert fit.std_err.max() < 0.05


@pytest.mark.parametrize("method", ["whittle", "two_step"])
def test_sandwich_errors_match_the_spread_under_heavy_tails(method):
    design, rng = MODELS[1], np.random.default_rng(0)
    fits = [design.model(*design.draw(rng)).qml(method, window=10) for _ in range(60)]
    z = np.array([(fit.params - design.truth) / fit.std_err for fit in fits])
    # The root mean square of 60 standard normals has an error of 0.09. Allow for 3.5 of those.
    np.testing.assert_allclose(np.sqrt(np.mean(z**2, axis=0)), 1.0, atol=0.32)


def test_a_window_of_one_has_the_sandwich_of_the_likelihood():
    model = build(*sample(gaps=True), stochastic={"a": 0})
    exact = model.qml()
    for method in ("whittle", "two_step"):
        fit = model.qml(method, window=1, hac_lags=0)
        np.testing.assert_allclose(fit.params, exact.params, rtol=1e-5)
        np.testing.assert_allclose(fit.cov, exact.cov, rtol=1e-3, atol=1e-6)
        assert fit.tic == pytest.approx(exact.tic, abs=1e-2)


@every_method
@pytest.mark.parametrize(("unit", "x_unit", "level"), [(1e-6, 1e3, 0), (1e6, 1e-4, 0), (1, 1, 1e6)])
def test_units_do_not_matter(method, unit, x_unit, level):
    y, X = sample()
    plain, scaled = build(y, X).qml(method), build(level + unit * y, x_unit * X).qml(method)
    factors = np.array([unit, unit / x_unit, unit / x_unit, 1, unit / x_unit, unit])
    shifted = scaled.params - level * np.eye(1, 6)[0]
    np.testing.assert_allclose(shifted / factors, plain.params, rtol=1e-4)
    np.testing.assert_allclose(scaled.std_err / factors, plain.std_err, rtol=1e-3)


@every_method
def test_a_variance_at_zero_warns_and_keeps_the_other_errors(method):
    y, X = sample(sd=0.0)
    # Errors that shrink as a grows are the opposite of what a random coefficient causes.
    line = 1 + 2 * X["a"] - X["b"]
    y = line + (y - line) / (1 + X["a"] ** 2)
    with pytest.warns(EstimationWarning, match=r"boundary.*sd\[a\]"):
        fit = build(y, X, stochastic={"a": 0}).qml(method)
    assert fit.boundary == ["sd[a]"]
    assert (fit.std_err.drop("sd[a]") > 0).all()
    assert "boundary" in str(fit.summary())
    assert np.isfinite(fit.coef_std_err).all(axis=None)
    if method == "two_step":
        with pytest.warns(EstimationWarning):
            fit = build(y, X).qml(method)
        assert (fit.boundary, fit.unidentified) == (["sd[a]"], ["phi[a, 1]"])
        assert (fit.std_err.drop(["sd[a]", "phi[a, 1]"]) > 0).all()


@every_method
def test_too_few_iterations_are_reported(method):
    with pytest.warns(EstimationWarning) as caught:
        fit = build(*sample()).qml(method, maxiter=1, start={"phi[a, 1]": -0.5})
    assert not fit.converged
    assert any("did not converge" in str(each.message) for each in caught)


@every_method
@pytest.mark.parametrize("held", [["sd[a]", "sd[error]"], list(TRUTH)[:4], list(TRUTH)])
def test_fixed_values_are_held(method, held):
    fit = build(*sample(), fixed={label: TRUTH[label] for label in held}).qml(method)
    assert fit.params[held].to_list() == [TRUTH[label] for label in held]
    assert (fit.std_err[held] == 0).all()
    assert (fit.std_err.drop(held) > 0).all()


@pytest.mark.parametrize("seed", range(3))
def test_dynamics_of_a_coefficient_that_is_fixed_are_doubted(seed):
    with pytest.warns(EstimationWarning) as caught:
        build(*sample(500, sd=0.0, seed=seed)).qml()
    assert any("sd[a]" in str(each.message) for each in caught)


def test_a_root_near_one_is_doubted():
    y, X = sample()
    walk = np.random.default_rng(0).normal(size=len(y)).cumsum().cumsum()
    advice = 'unit root.*stochastic={"a": "walk", "b": 0}'  # b stays random
    with pytest.warns(EstimationWarning, match=advice):
        StochasticRegression(
            y + walk / 20 * X["a"], X, {"a": 1, "b": 0}, fixed={"sd[b]": 0.1}
        ).qml()


def test_the_starts_reach_the_peak_that_the_truth_leads_to():
    design, rng = MODELS[3], np.random.default_rng(0)
    for _ in range(5):
        model = design.model(*design.draw(rng))
        with warnings_ignored():
            assert model.qml().loglik > model.qml(start=design.truth).loglik - 1e-3


def test_default_window():
    layout, t = Layout((Order(1), Order(0))), np.arange(10_000)
    ones, rough = np.ones(len(t)), np.random.default_rng(0).normal(size=len(t))
    assert default_window(layout, np.column_stack([rough, ones]), 20) == 20
    assert default_window(layout, np.column_stack([rough, ones])[:30], 20) == 15
    # A line has the root mean square T / sqrt(3) and steps of 1.
    assert default_window(layout, np.column_stack([t, ones]), 20) == round((1e4 / 3**0.5) ** 0.5)


def test_a_frequency_domain_fit_saves_and_compares(tmp_path):
    model = build(*sample(gaps=True))
    fit = model.qml("two_step", window=12)
    fit.save(tmp_path / "fit.nc")
    loaded = pmodels.load(tmp_path / "fit.nc")
    assert str(loaded.summary()) == str(fit.summary())
    assert "two_step" in str(loaded.summary())
    assert "sandwich_se" in str(pmodels.compare(fit, model.qml()))
