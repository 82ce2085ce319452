"""Paths, predictions and forecasts, against the conditional moments of the dense Gaussian form."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from pmodels import EstimationWarning, InputError, StochasticRegression
from pmodels.core.spec.predictor import ForecastRequest
from tests.contract import warnings_ignored
from tests.stochastic.designs import TRUTH, dense, sample

Y, X = sample(gaps=True)
SEEN = Y.notna().to_numpy()
MEAN, COV, ALPHA = dense(TRUTH, X)


def given(dates, cross, variance):
    """The shift in the mean and the variance of what has the covariance `cross` with y."""
    weights = np.linalg.solve(COV[np.ix_(dates, dates)], cross[..., dates].T).T
    return weights @ (Y.to_numpy() - MEAN)[dates], variance - weights @ cross[..., dates].T


def at_truth(rows=None):
    return StochasticRegression(Y.iloc[:rows], X.iloc[:rows], ["a"], fixed=TRUTH).qml()


@pytest.fixture(scope="module")
def est():
    return StochasticRegression(Y, X, ["a"]).qml()


@pytest.fixture(scope="module")
def post(est):
    with warnings_ignored():
        return est.model.sample(300, chains=2, tune=200, seed=1, progress=False)


@pytest.mark.parametrize("t", [2, 30, 75, 150, 199])
def test_paths_and_predictions_at_known_parameters(t):
    fit, cross = at_truth(), ALPHA[t] * X["a"].to_numpy()
    for kind, last in [("smoothed", len(Y)), ("filtered", t)]:
        shift, variance = given(SEEN & (np.arange(len(Y)) <= last), cross, ALPHA[t, t])
        paths = fit.paths(kind)
        assert paths.mean.iloc[t].to_list() == pytest.approx([1, 2 + shift, -1])
        assert paths.std_err.iloc[t].to_list() == pytest.approx([0, variance**0.5, 0])
        upper = paths.interval(0.9)["upper", "a"].iloc[t]
        assert upper == pytest.approx(2 + shift + 1.6448536 * variance**0.5)
    shift, variance = given(SEEN & (np.arange(len(Y)) < t), COV[t], COV[t, t])
    row = fit.predictions().iloc[t]
    assert (row["mean"], row["std_err"]) == pytest.approx((MEAN[t] + shift, variance**0.5))
    assert fit.residuals.iloc[t] == pytest.approx(Y.iloc[t] - row["mean"], nan_ok=True)


def test_bands_include_the_uncertainty_of_the_parameters(est):
    np.testing.assert_allclose(est.coef_std_err["b"], est.std_err["beta[b]"], rtol=1e-6)
    known = est.model._specification.build(fixed=est.params).qml()
    pd.testing.assert_frame_equal(known.coef, est.coef)
    assert (est.coef_std_err["a"] > known.coef_std_err["a"]).all()


def test_forecast_has_the_conditional_mean_and_covariance():
    fit, later = at_truth(150), slice(150, 154)
    shift, cov = given(SEEN & (np.arange(len(Y)) < 150), COV[later], COV[later, later])
    rng = np.random.default_rng(0)
    request = ForecastRequest([fit._point], 4, 40_000, rng, regressors=X.iloc[later])
    paths = fit.model._predictor().forecast(request)
    white = np.linalg.solve(np.linalg.cholesky(cov), (paths - MEAN[later] - shift).T)
    # Four Monte Carlo errors: sqrt(1 / 40,000) for a mean, sqrt(2 / 40,000) for a variance.
    assert np.abs(white.mean(axis=1)).max() < 0.02
    assert np.abs(np.cov(white) - np.eye(4)).max() < 0.03
    resampled = fit.forecast(4, X=X.iloc[later], draws=40_000, seed=0).mean
    assert resampled.index.equals(X.index[later])
    assert (np.abs(resampled - MEAN[later] - shift) < 0.025 * np.sqrt(np.diag(cov))).all()


def test_forecast_needs_future_regressors(est):
    with pytest.raises(InputError, match="X="):
        est.forecast(3)
    with pytest.raises(InputError, match="rows"):
        est.forecast(3, X=np.ones((2, 2)))


def test_apply_continues_the_filter():
    applied = at_truth(150).apply(Y.iloc[150:], X=X.iloc[150:])
    pd.testing.assert_frame_equal(applied.predictions(), at_truth().predictions(), check_freq=False)
    pd.testing.assert_frame_equal(applied.coef, at_truth().coef, check_freq=False)


def test_simulated_series_have_the_dense_covariance(est):
    predictor, values = est.model._predictor(), est.model._table.values(TRUTH)
    rngs = map(np.random.default_rng, range(3000))
    series = np.array([predictor.simulate(values, 4, rng) for rng in rngs])
    white = np.linalg.solve(np.linalg.cholesky(COV[:4, :4]), (series - MEAN[:4]).T)
    assert np.abs(white @ white.T / 3000 - np.eye(4)).max() < 4 * (2 / 3000) ** 0.5


def test_posterior_is_near_the_estimate_under_gaussian_shocks(est, post):
    hessian = np.sqrt(np.diag(est.covariance("hessian")))
    assert ((post.params - est.params).abs() < 0.6 * hessian).all()
    assert (post.std_err / hessian).between(0.8, 1.3).all()


@pytest.mark.parametrize("kind", ["smoothed", "filtered"])
def test_posterior_draws_of_paths_have_the_exact_moments(post, kind):
    paths = post.paths(kind, draws=600, seed=0)
    draws = paths.draws
    assert draws.dims == ("draw", "time", "coefficient")
    z = (draws.to_numpy() - paths.mean.to_numpy()) / paths.std_err.to_numpy()
    assert np.abs(z.mean(axis=0)).max() < 4.5 / 600**0.5
    assert z.var() == pytest.approx(1, abs=0.03)
    bands = paths.interval(0.8)
    inside = (draws.to_numpy() > bands["lower"].to_numpy()) & (draws < bands["upper"].to_numpy())
    assert float(inside.mean()) == pytest.approx(0.8, abs=0.005)
    assert draws.equals(post.paths(kind, draws=600, seed=0).draws)


def test_a_date_with_neither_y_nor_x_is_a_gap(est):
    fit = StochasticRegression(Y, X.mask(Y.isna(), axis=0), ["a"]).qml()
    pd.testing.assert_series_equal(fit.params, est.params)
    pd.testing.assert_frame_equal(fit.coef, est.coef)
    assert fit.predictions().isna().all(axis=1).equals(Y.isna())


def test_fixed_or_random_finds_the_truth(est):
    table = est.fixed_or_random()
    assert list(table.index[table["lowest_bic"]]) == [("a", "AR(1)"), ("b", "fixed")]
    assert table.loc[("a", "AR(1)"), "loglik"] == pytest.approx(est.loglik)
    assert table.loc[("a", "AR(1)"), "sd"] == pytest.approx(est.params["sd[a]"])
    assert (table["loglik"].unstack(sort=False).diff(axis=1).iloc[:, 1:] > -1e-3).all(axis=None)


def test_fixed_or_random_keeps_held_values_and_refused_variants():
    model = StochasticRegression(Y, None, {"const": 1}, fixed={"phi[const, 1]": 0.5})
    with pytest.warns(EstimationWarning, match="1 of 3 fits failed"):
        table = model.fixed_or_random()
    assert "cannot be told" in table.loc[("const", "independent"), "note"]
    assert table["loglik"].notna().to_list() == [True, False, True]


def test_plots_of_paths(est):
    figure = est.paths("filtered").plot(coefficients=["a", "b"])
    assert [ax.get_ylabel() for ax in figure.axes] == ["coefficient of a", "coefficient of b"]
    assert "Filtered" in str(est.paths("filtered"))
    with pytest.raises(InputError, match="const, a, b"):
        est.paths().plot(coefficients="c")
    with pytest.raises(InputError, match="smoothed"):
        est.paths("predicted")


def test_plots_use_the_callers_axes(est):
    figure, axes = plt.subplots(2, 2)
    assert est.plot(ax=axes[0]) is figure
    assert est.paths().plot(coefficients="a", ax=axes[1, 0]) is figure
    assert plt.gcf() is figure
    assert [bool(ax.lines) for ax in axes.flat] == [True, True, True, False]
    assert all(ax.get_xlabel() for ax in axes[0])
    with pytest.raises(InputError, match="2 panels"):
        est.plot(ax=axes[1, 1])
    for plot in (est.plot, est.paths().plot):
        assert plot(figsize=(5, 7)).get_size_inches().tolist() == [5, 7]
