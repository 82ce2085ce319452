"""Units, gaps and bad input."""

import numpy as np
import pandas as pd
import pytest
from arch.data import default as bond_yields

import pmodels
from qml import graph
from tests.contract import warnings_ignored
from tests.trend.designs import build, simulated, template, truth, with_gaps

Y = simulated("spline", 400)


@pytest.mark.parametrize("option", ["spline", "state_space"])
@pytest.mark.parametrize("joint", [False, True])
@pytest.mark.parametrize(("scale", "level"), [(1e-6, 0), (1e-4, 0), (1e4, 0), (1e6, 0), (1, 1e4)])
def test_the_fit_does_not_depend_on_the_units(option, joint, scale, level):
    y = simulated(option, 400)
    base, fit = (build(option, data).qml(joint=joint) for data in (y, scale * y + level))
    assert fit.converged
    assert fit.loglik + 3 * fit.nobs * np.log(scale) == pytest.approx(base.loglik, abs=1e-5)
    np.testing.assert_allclose((fit.trend - level) / scale, base.trend, atol=1e-4)
    is_variance = fit.params.index.str.match("alpha|Sigma|state")
    kept = ~fit.params.index.str.startswith("mu")
    errors = fit.std_err / np.where(is_variance, scale**2, 1)
    np.testing.assert_allclose(errors[kept], base.std_err[kept], rtol=1e-3)


def test_a_root_near_one_converges_and_warns():
    y = template("spline").simulate(truth("spline").to_dict() | {"A[1]": 0.7999}, 500, seed=0)
    with pytest.warns(pmodels.EstimationWarning):
        fit = build("spline", y).qml()
    assert np.isfinite(fit.loglik)
    assert fit.warnings[0][:30] in str(fit.summary())


def test_a_drift_that_the_model_lacks_warns():
    y = simulated("drift", 3000)
    with pytest.warns(pmodels.EstimationWarning) as caught:
        build("linear", y).qml()
    assert any("drift=True" in str(warning.message) for warning in caught)
    assert not build("drift", y).qml().warnings
    assert not build("linear", simulated("linear", 3000)).qml().warnings


def test_returns_in_place_of_prices_warn():
    with warnings_ignored():
        fit = build("linear", Y.diff().dropna()).qml()
    assert any("look stationary" in message for message in fit.warnings)
    assert f"the fit has {len(fit.warnings)} warning" in str(fit.forecast(1, draws=10))


def test_a_cycle_that_takes_the_place_of_the_trend_warns():
    with warnings_ignored():
        fit = pmodels.CommonTrend(bond_yields.load(), lags=2).qml()
    assert any("the trend explains little" in message for message in fit.warnings)
    assert fit.trend.std() < 0.5 * fit.model.y["AAA"].std()


def test_new_data_of_another_length_compile_nothing(monkeypatch):
    build("spline", Y).qml()
    monkeypatch.setattr(graph.GraphFunction, "__init__", None)
    assert build("spline", 3 * simulated("spline", 333, seed=1)).qml().converged


def test_arrays_work_and_the_callers_data_stay_as_they_are():
    array = Y.to_numpy().copy()
    model = build("spline", array)
    array[:] = 0
    fit = model.qml()
    assert "beta[y2]" in fit.params
    np.testing.assert_allclose(fit.params, build("spline", Y).qml().params)
    assert list(fit.forecast(2).mean.index) == [400, 401]


def changed(row, column, value):
    y = Y.astype(object) if isinstance(value, str) else Y.copy()
    y.iloc[row, column] = value
    return y


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (Y.assign(b=3.0), "'b' is constant"),
        (Y.assign(d=Y["a"]), "'d' duplicates.*'a'"),
        (Y.assign(d=Y["a"] - 2 * Y["c"] + 5), "'d' duplicates, or is collinear with, 'a', 'c'"),
        (Y.set_axis(["a", "b", "a"], axis=1), "two columns named 'a'"),
        (changed(3, 1, np.inf), "'b' has an infinite value at 1900-01-04"),
        (changed(3, 2, "n/a"), "'c' of y holds text, 'n/a', at 1900-01-04"),
        (Y.assign(b=np.nan), "'b' has no values"),
        (Y[:30], "Too few rows"),
        (Y[::-1], "not sorted"),
        (pd.concat([Y[:50], Y[49:]]), "repeated date, 1900-02-19"),
        (Y["a"], "at least 2 series"),
    ],
)
def test_bad_data_are_named(y, message):
    with pytest.raises(ValueError, match=message):
        pmodels.CommonTrend(y)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lags": -1}, "lags must be a whole number"),
        ({"lags": 10**6}, "above the limit"),
        ({"lags": 100, "var": "full"}, "Too few rows"),
        ({"var": "dense"}, "var must be one of"),
        ({"trends": 3}, "at least 4 series"),
        ({"trends": 2, "identification": "sums"}, "Several trends"),
        ({"engine": "jax"}, "engine must be one of"),
        ({"fixed": {"alpha": -1}}, "outside its range"),
        ({"lags": 1, "fixed": {"A[1]": 1.0}}, "unit circle"),
        ({"fixed": {"beta[a]": 1.0}}, r"not a parameter.*beta\[b\]"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        pmodels.CommonTrend(Y, **options)


@pytest.mark.parametrize("option", ["spline", "full", "two_trends", "sums", "state_space"])
def test_gaps_leak_into_no_output(option):
    y = with_gaps(simulated(option, 600))
    y.iloc[:2] = np.nan
    fit = build(option, y).qml()
    for output in (fit.params, fit.std_err, fit.trend, fit.permanent, fit.forecast(3).draws):
        assert np.isfinite(np.asarray(output)).all()
    assert fit.cycle.isna().equals(y.isna())
    assert ((fit.params - truth(option)) / fit.std_err).abs().max() < 4


def test_dates_after_a_gap_are_not_scored():
    y = Y.copy()
    y.iloc[100, 1] = y.iloc[200:203] = np.nan
    missing = build("spline", y).qml().residuals.isna().to_numpy()[20:]
    assert list(20 + np.flatnonzero(missing[:, 0])) == [*range(200, 207)]
    assert list(20 + np.flatnonzero(missing[:, 1])) == [100, 101, 102, *range(200, 207)]


def test_a_gap_at_the_end_is_forecast_through():
    y = Y.copy()
    y.iloc[-4:] = np.nan
    with warnings_ignored():
        short, padded = (build("spline", x, fixed=truth("spline")).qml() for x in (Y[:-4], y))
    expected = short.forecast(6, seed=1).draws[:, 4:]
    np.testing.assert_allclose(padded.forecast(2, seed=1).draws, expected)


def test_a_wide_system_fits():
    rng = np.random.default_rng(0)
    beta = np.r_[1, rng.uniform(0.5, 1.5, 11)]
    y = np.outer(0.5 * rng.standard_normal(700).cumsum(), beta) + rng.standard_normal((700, 12))
    fit = pmodels.CommonTrend(y, "linear", lags=1).qml()
    assert fit.converged
    np.testing.assert_allclose(fit.loadings["beta"], beta, atol=0.1)
