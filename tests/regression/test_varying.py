import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import pmodels
from pmodels import EstimationWarning, InputError, TimeVaryingRegression
from pmodels.regression.window import KERNELS, Window
from studies.regression_designs import draw
from tests.contract import warnings_ignored
from tests.regression.test_local import dense_fit, dense_weights


def sample(n=400):
    y, X, _ = draw("6.3", np.random.default_rng(0), n)
    dates = pd.bdate_range("2001-01-01", periods=n)
    return pd.Series(y, dates, name="y"), X.set_axis(dates)


@pytest.mark.parametrize("kernel", KERNELS)
def test_paths_equal_the_dense_formula_and_params_are_their_ends(kernel):
    y, X = sample()
    y.iloc[100:110] = np.nan
    est = TimeVaryingRegression(y, X, "n^0.6", kernel).qml(cov_type="hc0")
    coef, std_err = dense_fit(y.values, sm.add_constant(X).values, Window(kernel, 400**0.6))
    pd.testing.assert_frame_equal(est.coef, pd.DataFrame(coef, y.index, ["const", *X]), rtol=1e-8)
    np.testing.assert_allclose(est.coef_std_err, std_err, rtol=1e-8)
    np.testing.assert_allclose(est.params[:3], coef[-1], rtol=1e-8)
    np.testing.assert_allclose(est.std_err[:3], std_err[-1], rtol=1e-8)
    np.testing.assert_allclose(est.coef_interval()["upper"], coef + 1.959964 * std_err, atol=1e-6)


def test_each_estimate_maximises_the_weighted_terms_of_the_graph():
    model = TimeVaryingRegression(*sample())
    est, weights = model.qml(), dense_weights(400, Window("gaussian", 20))

    def local_likelihood(t, beta):
        values = model._table.values(model._table.by_label({"beta": beta, "sigma": 1}, "params"))
        return weights[t] @ model._problem().terms(values)

    for t in (0, 170, 399):
        beta = est.coef.iloc[t].to_numpy()
        for step in np.eye(3) / 10:  # the terms are quadratic, so this difference is the gradient
            assert local_likelihood(t, beta + step) == pytest.approx(
                local_likelihood(t, beta - step), abs=1e-8
            )


def test_a_window_over_everything_is_least_squares():
    y, X = sample()
    ours, ols = TimeVaryingRegression(y, X, 400, "flat").qml(), pmodels.RobustRegression(y, X).qml()
    for kind in ("hc0", "hc3", "gauss_newton"):
        rtol = 0.003 if kind == "gauss_newton" else 1e-7  # it averages the scaled squares
        np.testing.assert_allclose(*(x.covariance(kind).iloc[:3, :3] for x in (ours, ols)), rtol)
    assert ours.params["sigma"] == pytest.approx(ols.params["sigma"] * (400 / 397) ** 0.5)
    assert ours.aic - ols.aic == pytest.approx(400 * np.log(400 / 397) - 3)
    with pytest.raises(InputError, match="covers the whole sample"):
        ours.constancy_test()


def test_a_fixed_coefficient_is_constant():
    y, X = sample()
    held = TimeVaryingRegression(y, X, fixed={"beta[z2]": 1.3}).qml()
    reduced = TimeVaryingRegression(y - 1.3 * X["z2"], X["z3"]).qml()
    assert (held.coef["z2"] == 1.3).all()
    assert (held.coef_std_err["z2"] == 0).all()
    np.testing.assert_allclose(held.coef[["const", "z3"]], reduced.coef)
    assert held.loglik == pytest.approx(reduced.loglik)
    every = TimeVaryingRegression(y, X, fixed={"beta": 1.0, "sigma": 3.0}).qml()
    assert every.loglik == pytest.approx(stats.norm.logpdf(y, 1 + X.sum(axis=1), 3).sum())


def test_one_sided_estimates_never_see_later_rows():
    y, X = sample()
    with pytest.warns(EstimationWarning, match="NaN at 3 date"):
        whole, early = (
            TimeVaryingRegression(y[:n], X[:n], 30, one_sided=True).qml() for n in (400, 250)
        )
    pd.testing.assert_frame_equal(whole.coef[:250], early.coef)
    pd.testing.assert_frame_equal(whole.coef_std_err[:250], early.coef_std_err)
    assert whole.nobs == 397


def test_empty_and_thin_windows_warn():
    y, X = sample()
    y.iloc[100:300] = np.nan
    with pytest.warns(EstimationWarning, match="NaN at 166 date"):
        est = TimeVaryingRegression(y, X, 20, "flat").qml()
    assert est.coef.isna().all(axis=1).sum() == 166
    assert "NaN at 166" in str(est)
    with pytest.warns(EstimationWarning, match="weighs less than one row"):
        TimeVaryingRegression(y, X, 20).qml()


def test_a_forecast_from_stale_coefficients_warns():
    y = sample()[0]
    y.iloc[-50:] = np.nan
    with warnings_ignored():
        est = TimeVaryingRegression(y, bandwidth=10, kernel="flat").qml()
    with pytest.warns(EstimationWarning, match=f"those of {y.index[358].date()}"):
        est.forecast(1)


def test_cross_validation_follows_the_speed_of_change():
    noise, time = np.random.default_rng(0).normal(size=1000), np.linspace(0, 1, 1000)
    fast, slow = (
        TimeVaryingRegression(np.sin(speed * time) + noise, bandwidth="cv") for speed in (40, 3)
    )
    assert 5 < fast.bandwidth < 20 < 35 < slow.bandwidth
    assert fast.bandwidth == fast.cross_validation.idxmin()
    weights = dense_weights(1000, Window("gaussian", fast.bandwidth)) * (1 - np.eye(1000))
    errors = fast.y - weights @ fast.y / weights.sum(axis=1)
    assert fast.cross_validation.min() == pytest.approx(np.mean(errors**2))
    with pytest.warns(EstimationWarning, match="narrowest|so persistent") as caught:
        TimeVaryingRegression(noise.cumsum(), bandwidth="cv").qml()
    assert "narrowest" in str(caught[0].message)


def test_apply_keeps_the_past_and_predicts_new_dates():
    y, X = sample()
    est = TimeVaryingRegression(y[:300], X[:300]).qml()
    applied = est.apply(y[300:], X=X[300:])
    pd.testing.assert_frame_equal(applied.coef[:300], est.coef, check_freq=False)
    refit = TimeVaryingRegression(y[:399], X[:399], est.bandwidth).qml().coef.iloc[-1]
    np.testing.assert_allclose(applied.coef.iloc[398], refit)
    assert applied.residuals.iloc[-1] == pytest.approx(y.iloc[-1] - refit @ [1, *X.iloc[-1]])
    forecast = applied.forecast(1, X=[[5.0, 5.0]], draws=100_000, seed=0)
    assert forecast.mean.item() == pytest.approx(applied.coef.iloc[-1] @ [1, 5, 5], abs=0.05)


def test_simulate_takes_whole_paths():
    y, X = sample()
    model = TimeVaryingRegression.from_formula("y ~ z2 + z3", X.assign(y=y))
    est = model.qml()
    copy = model.simulate({"beta": 0, "sigma": 1e-9}, coef=est.coef.iloc[:, ::-1], seed=0)
    np.testing.assert_allclose(copy, est.fitted, atol=1e-7)


@pytest.fixture(scope="module")
def drifting():
    """A slope that swings, on a regressor far from zero, with errors whose scale triples."""
    rng, time = np.random.default_rng(0), np.linspace(0, 1, 400)
    x, slope = rng.normal(size=400), np.sin(5 * time)
    y = slope * x + (0.3 + 0.6 * time) * rng.normal(size=400)
    model = TimeVaryingRegression(y, x + 1000, 25, clustering=False)
    with warnings_ignored():
        return model.sample(150, chains=2, tune=150, seed=0, progress=False), slope


def test_the_posterior_tracks_the_path_and_the_scale(drifting):
    post, slope = drifting
    kernel = post.model.qml().coef["x"]
    assert (np.abs(post.coef["x"] - kernel) < 2 * post.coef_std_err["x"]).all()
    assert np.std(post.coef["x"] - slope) < np.std(slope) / 3
    widths = post.coef_interval()["upper"] - post.coef_interval()["lower"]
    np.testing.assert_allclose(widths.mean(), 3.92 * post.coef_std_err.mean(), rtol=0.1)
    assert post.scale.iloc[-20] > 2 * post.scale.iloc[20]
    np.testing.assert_allclose(post.coef.iloc[-1], post.params[:2])
    np.testing.assert_allclose(post.coef_std_err.iloc[-1], post.std_err[:2])
    assert not post.ppc("free_running", draws=100, seed=0).table["extreme"].any()


def test_the_paths_are_those_of_the_graph(drifting):
    post = drifting[0]
    step = post.model._predictor().one_step(post._point)
    expected = stats.norm.logpdf(step.errors, scale=step.scale)
    np.testing.assert_allclose(post.model._problem().terms(post._point), expected, rtol=1e-8)


def test_compare_overlays_both_bands(drifting):
    post = drifting[0]
    est = post.model.qml()
    slope = pmodels.compare(est, post).plot().axes[1]
    assert len(slope.collections) == 2
    np.testing.assert_array_equal(slope.lines[0].get_ydata(), est.coef["x"])
    np.testing.assert_array_equal(slope.lines[1].get_ydata(), post.coef["x"])


def test_cusq_states_that_the_theory_does_not_apply():
    est = TimeVaryingRegression(*sample()).qml()
    assert "not a kernel fit" in " ".join(str(est.cusq()).split())
    with pytest.raises(InputError, match="does not apply"):
        est.cusq(recursive=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bandwidth": 0.6}, r'write bandwidth="n\^0.6"'),
        ({"bandwidth": "n^2"}, "between 0 and 1"),
        ({"bandwidth": "auto"}, "bandwidth must be"),
        ({"bandwidth": -3}, "bandwidth must be"),
        ({"bandwidth": 1, "kernel": "flat"}, "no window identifies"),
        ({"kernel": "triangle"}, "kernel"),
        ({"knots": 0}, "at least 1"),
        ({"fixed": {"beta[z9]": 1}}, "z9"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        TimeVaryingRegression(*sample(), **options).qml()
