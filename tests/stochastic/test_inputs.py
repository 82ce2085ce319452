"""What the model accepts, and what it refuses with a reason."""

import numpy as np
import pandas as pd
import pytest

from pmodels import InputError, StochasticRegression
from pmodels.datasets import _tbill, tbill_inflation
from tests.stochastic.designs import EVERY_OPTION, sample

Y, X = sample()


def labels(*arguments, **options):
    return StochasticRegression(*arguments, **options)._table.labels


def test_labels():
    assert labels(Y, X, {"b": (1, 1), "const": 2}, errors=0) == [
        *["beta[const]", "beta[a]", "beta[b]"],
        *["phi[const, 1]", "phi[const, 2]", "phi[b, 1]", "theta[b, 1]"],
        *["sd[const]", "sd[b]", "sd[error]"],
    ]
    assert labels(Y, X) == labels(Y, X, ["a", "b"]) == labels(Y, X, {"b": 1, "a": (1, 0)})
    assert labels(Y.to_numpy(), X["a"].to_numpy(), 0, 1, False) == [
        *["beta[x]", "phi[error, 1]", "sd[x]", "sd[error]"]
    ]
    assert labels(Y, X, **EVERY_OPTION) == [
        *["beta[const]", "beta[y.L1]", "beta[b]", "sd[y.L1]", "sd[a]", "sd[error]"],
        *["nu", "shock", "decay"],
    ]
    assert labels(Y, X, "walk") == ["beta[const]", "sd[a]", "sd[b]", "sd[error]"]
    formula = StochasticRegression.from_formula("y ~ a + b", X.assign(y=Y), stochastic="a")
    assert formula._table.labels == labels(Y, X, "a")


def test_the_dates_before_a_lagged_regressor_begins_are_gaps():
    lagged = StochasticRegression.from_formula("y ~ a + lag(b)", X.assign(y=Y), stochastic="a")
    trimmed = StochasticRegression(Y[1:], X.assign(b=X["b"].shift())[1:], "a")
    ours, expected = lagged.qml(), trimmed.qml()
    assert (ours.nobs, ours.loglik) == pytest.approx((expected.nobs, expected.loglik))
    np.testing.assert_allclose(ours.params, expected.params, rtol=1e-4)
    np.testing.assert_allclose(ours.residuals[1:], expected.residuals, atol=1e-4)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"stochastic": {"c": 1}}, "'c', which is not a regressor"),
        ({"stochastic": {"a": -1}}, "must be 0"),
        ({"stochastic": {"a": 1.5}}, "must be 0"),
        ({"stochastic": None}, "must be 0"),
        ({"errors": (1, 1, 1)}, "errors must be"),
        ({"errors": 10**9}, "errors must be"),
        ({"errors": 100}, "Too few rows"),
        ({"errors": "walk"}, '"const": "walk"'),
        ({"stochastic": {"a": "drift"}}, 'or "walk"; got .drift'),
        ({"innovations": "cauchy"}, "innovations must be"),
        ({"volatility": True}, "volatility must be"),
        ({"lags": -1}, "lags"),
        ({"lags": 150}, "Too few rows"),
        ({"burn": 195}, "Too few rows"),
        ({"lags": 1, "X": X.rename(columns={"a": "y.L1"})}, "names a lag"),
        ({"lags": 1, "X": X.assign(c=Y.shift(fill_value=0))}, "collinear"),
        ({"engine": "jax"}, "engine"),
        ({"stochastic": {"const": 0}}, "intercept cannot be told from the error.*white noise"),
        ({"stochastic": {"const": (1, 1)}}, "white noise"),
        ({"stochastic": {"const": 1}, "errors": 1}, "swapping"),
        ({"X": X.assign(one=1.0), "intercept": False, "stochastic": 0}, "'one' cannot be told"),
        ({"X": np.sign(X), "stochastic": {"b": 0}}, "'b' cannot be told from the error"),
        ({"X": X.rename(columns={"a": "error"})}, "Rename"),
        ({"X": X.assign(c=X["a"] + X["b"])}, "collinear"),
        ({"X": X.mask(X["a"] == X["a"].iloc[5])}, "'a' of X has a missing value at 1970-02-08"),
        ({"X": None, "intercept": False}, "no coefficient"),
        ({"y": 1 + X["a"]}, "exactly"),
        ({"y": 0 * Y}, "constant"),
        ({"y": np.nan * Y}, "no values"),
        ({"fixed": {"phi[a, 1]": 1.0}, "stochastic": "a"}, "unit circle"),
    ],
)
def test_bad_models(options, words):
    with pytest.raises(InputError, match=words):
        StochasticRegression(**{"y": Y, "X": X} | options)


def test_a_held_value_separates_an_intercept_from_the_error():
    assert "sd[const]" in labels(Y, X, {"const": 0}, fixed={"sd[error]": 0.5})
    assert "sd[const]" in labels(Y, X, {"const": 1}, 1, fixed={"phi[error, 1]": -0.5})


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "ols"}, "method must be"),
        ({"window": 20}, "window= is for"),
        ({"method": "whittle", "window": 1}, "between 2"),
        ({"method": "whittle", "window": 201}, "and 200"),
        ({"method": "whittle", "window": 2.5}, "whole number"),
        ({"method": "whittle", "cov_type": "hessian"}, "sandwich"),
        ({"method": "whittle", "hac_lags": -1}, "hac_lags"),
        ({"method": "two_step"}, "first step"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises(InputError, match=words):
        StochasticRegression(Y, X, {"const": 1}).qml(**options)


@pytest.mark.parametrize("option", [{"lags": 1}, {"stochastic": "walk"}, {"volatility": "garch"}])
def test_the_frequency_domain_is_for_the_papers_model(option):
    with pytest.raises(InputError, match="method='kalman'"):
        StochasticRegression(Y, X, **option).qml("whittle")


def test_tbill_sample(data_dir):
    data = tbill_inflation()
    assert list(data.columns) == ["inflation", "tbill"]
    assert data.index.equals(pd.date_range("1959-01", "2008-12", freq="MS"))
    assert tbill_inflation(None, None).iloc[[0, -1]].notna().all(axis=None)
    for start in ("2050", "soon"):
        with pytest.raises(InputError, match="No month"):
            tbill_inflation(start)


def test_tbill_from_downloaded_series(monkeypatch):
    months = pd.date_range("1957-01", "2009-06", freq="MS", name="date")
    series = {
        "CPIAUCNS": pd.Series(1.03 ** (np.arange(len(months)) / 12), months).drop("1980-05-01"),
        "TB3MS": pd.Series(5.0, months[3:]),
    }
    monkeypatch.delenv("PMODELS_DATA", raising=False)
    monkeypatch.setattr(_tbill, "fred", series.get)
    inflation = tbill_inflation()["inflation"]
    assert list(inflation.index[inflation.isna()].strftime("%Y-%m")) == ["1980-05", "1981-05"]
    np.testing.assert_allclose(inflation.dropna(), 3.0)
