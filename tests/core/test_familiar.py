"""What statsmodels, arch and PyMC taught a user either works or is answered with our name."""

import inspect
import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pmodels
from qml.familiar import Familiar
from tests.contract import warnings_ignored

SAVED = Path(__file__).parent / "format_1"


@pytest.fixture(scope="module")
def data():
    frame = pd.DataFrame(np.random.default_rng(0).standard_t(2, (83, 2)), columns=["y", "x"])
    return frame["y"][:80], frame[["x"]][:80], frame[80:]


@pytest.fixture(scope="module")
def fit(data):
    return pmodels.RobustRegression(*data[:2]).qml()


@pytest.fixture(scope="module")
def things(fit):
    saved = {x: pmodels.load(SAVED / f"{x}_pymc6.nc") for x in ("mar_posterior", "marst_qml")}
    forecast = fit.forecast(1, X=[0.0], draws=9)
    return {"fit": fit, "model": fit.model, "class": pmodels.MAR, "forecast": forecast, **saved}


@pytest.mark.parametrize(
    ("thing", "theirs", "ours"),
    [
        ("model", "fit", "`qml()`"),
        ("model", "predict", "Fit the model first"),
        ("class", "from_formula", "takes no formula"),
        ("fit", "resid", "`residuals`"),
        ("fit", "llf", "`loglik`"),
        ("fit", "predict", "`fitted` has the predictions within the sample"),
        ("fit", "conditional_volatility", "`volatility`"),
        ("fit", "posterior", "`model.sample()`"),
        ("fit", "residual", "Did you mean `residuals`"),
        ("fit", "irf", "It has: aic, apply"),
        ("forecast", "predicted_mean", "`mean`"),
        ("forecast", "conf_int", "`interval(level)`"),
        ("marst_qml", "fittedvalues", "not prediction errors"),
        ("mar_posterior", "trace", "`idata`"),
        ("mar_posterior", "llf", "`elpd`"),
    ],
)
def test_an_attribute_is_answered_with_one_that_this_object_has(things, thing, theirs, ours):
    assert not hasattr(things[thing], theirs) and theirs not in dir(things[thing])
    with pytest.raises(AttributeError, match=re.escape(ours)):
        getattr(things[thing], theirs)


def test_keywords_and_values_with_our_meaning_give_our_numbers(data, fit):
    y, X, later = data
    theirs = pmodels.RobustRegression(endog=y, exog=X).qml(cov_type="robust")
    pd.testing.assert_frame_equal(theirs.cov, fit.cov)
    pd.testing.assert_frame_equal(fit.covariance("HC0"), fit.covariance("hc0"))
    forecast = fit.forecast(steps=3, exog=later[["x"]], simulations=9, random_state=1)
    assert forecast.draws.equals(fit.forecast(3, X=later[["x"]], draws=9, seed=1).draws)
    garch = pmodels.RobustRegression.ar(y, dist="t", vol="GARCH")
    ours = pmodels.RobustRegression.ar(y, innovations="student_t", volatility="garch")
    assert garch.priors.equals(ours.priors)


@pytest.mark.parametrize("keyword", ["X", "exog"])
@pytest.mark.parametrize("build", [pmodels.MAR, pmodels.TimeVaryingRegression])
def test_regressors_go_by_either_name(data, build, keyword):
    y, X, later = data
    model = build(y, **{keyword: X})
    pd.testing.assert_frame_equal(model.X, X)
    with warnings_ignored():
        fit, new = model.qml(), {keyword: later[["x"]]}
    assert len(fit.apply(later["y"], **new).model.X) == 83
    assert fit.forecast(3, draws=50, **new).mean.index.equals(later.index)
    assert model.simulate(fit.params, 3, **new).index.equals(later.index)


@pytest.mark.parametrize(
    ("call", "ours"),
    [
        (lambda fit: fit.forecast(3, alpha=0.05), "the coverage, 1 - alpha"),
        (lambda fit: fit.conf_int(alpha=0.05), "level=0.95 for alpha=0.05"),
        (lambda fit: fit.forecast(3, start=5), "from the end of the data"),
        (lambda fit: fit.forecast(3, steps=4), "got h and steps"),
        (lambda fit: fit.forecast(3, X=[1], exog=[2]), "got X and exog"),
        (lambda fit: fit.model.qml(disp="off"), "Leave it out"),
        (lambda fit: fit.model.qml(cov_type="nonrobust"), '"gauss_newton"'),
        (lambda fit: fit.model.sample(nuts_sampler="numpyro"), '"nutpie"'),
        (lambda fit: fit.model.sample(chain=2), "Did you mean `chains`"),
        (lambda fit: pmodels.MAR(fit.model.y, order=(1, 0, 1)), r"^MAR\(\).*`leads=`"),
        (lambda fit: pmodels.MAR(fit.model.y).qml(cov_type="HC0"), '"sandwich"'),
    ],
)
def test_another_meaning_is_never_translated(fit, call, ours):
    with pytest.raises(pmodels.InputError, match=ours):
        call(fit)


def test_python_still_sees_our_own_names(fit):
    assert list(inspect.signature(pmodels.MAR).parameters)[:4] == ["y", "lags", "leads", "exog"]
    assert fit.forecast.__doc__.startswith("Simulate")
    assert pickle.loads(pickle.dumps(fit.conf_int))().equals(fit.conf_int())
    with pytest.raises(TypeError):
        fit.conf_int(nonsense=1)


def test_a_property_that_fails_keeps_its_own_error():
    class Broken(Familiar):
        @property
        def resid(self):
            return "text".missing

    with pytest.raises(AttributeError, match="'str' object has no attribute 'missing'"):
        _ = Broken().resid


def test_a_repr_has_the_order_even_at_its_default(data):
    y, X, _ = data
    assert repr(pmodels.MAR(y, X=X)) == "MAR(80 dates, exog=[x], lags=1, leads=1)"
    assert "stochastic={}, errors=0" in repr(pmodels.StochasticRegression(y, X, stochastic={}))
