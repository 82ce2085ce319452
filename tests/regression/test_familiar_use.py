"""The regressions as a user of statsmodels meets them: names, warnings and plots."""

import numpy as np
import pytest
import statsmodels.api as sm
from matplotlib.figure import Figure
from scipy.signal import lfilter

from pmodels import EstimationWarning, InputError, RobustRegression, TimeVaryingRegression


@pytest.fixture(scope="module")
def macro():
    return sm.datasets.macrodata.load_pandas().data.iloc[1:]


@pytest.fixture(scope="module")
def sound():
    x, e = np.random.default_rng(0).normal(size=(2, 120))
    return x + e, x


@pytest.mark.parametrize("name", ["HC0", "HC3", "HAC"])
def test_statsmodels_names_give_its_errors(sound, name):
    y, x = sound
    options = {"maxlags": 4, "use_correction": False} if name == "HAC" else {}
    theirs = sm.OLS(y, sm.add_constant(x)).fit(cov_type=name, cov_kwds=options)
    np.testing.assert_allclose(RobustRegression(y, x).qml(cov_type=name).std_err[:2], theirs.bse)


def test_nonrobust_is_told_the_name_of_the_same_errors(sound):
    y, x = sound
    with pytest.raises(InputError, match="gauss_newton"):
        RobustRegression(y, x).qml(cov_type="nonrobust")
    ours = RobustRegression(y, x).qml(cov_type="gauss_newton").std_err[:2]
    np.testing.assert_allclose(ours, sm.OLS(y, sm.add_constant(x)).fit().bse)


def test_a_repr_shows_the_order_and_the_options(sound):
    assert "X=[x], x_lags=(1, 2), lags=2" in repr(RobustRegression.adl(*sound, lags=2))
    shown = repr(TimeVaryingRegression(*sound, bandwidth=9, innovations="student_t"))
    assert all(x in shown for x in ("lags=0", "bandwidth=9", "student_t"))


def test_autocorrelation_that_the_smoothing_hides_is_warned_of(macro):
    model = TimeVaryingRegression(macro["infl"], macro[["unemp"]])
    with pytest.warns(EstimationWarning, match='too small.*cov_type="hac"'):
        plain = model.qml()
    advised = model.qml(cov_type="hac")
    assert not advised.warnings
    assert (advised.coef_std_err / plain.coef_std_err).median().min() > 1.3
    assert not TimeVaryingRegression(macro["infl"], macro[["unemp"]], lags=3).qml().warnings


@pytest.mark.parametrize("model", [RobustRegression, TimeVaryingRegression])
def test_seasonal_errors_are_warned_of_and_alternating_ones_are_not(model):
    noise = np.random.default_rng(0).normal(size=1000)
    with pytest.warns(EstimationWarning, match="too small") as caught:
        model(lfilter([1], [1, 0, 0, 0, -0.5], noise)).qml()
    factor = float(str(caught[0].message).split("up to ")[1][:3])
    assert factor == pytest.approx(3**0.5, rel=0.2)  # the root of (1 + 0.5) / (1 - 0.5)
    assert not model(lfilter([1], [1, 0.4], noise)).qml().warnings


@pytest.mark.parametrize("model", [RobustRegression, TimeVaryingRegression])
def test_a_fit_draws_on_the_axes_that_it_is_given(sound, model):
    figure = Figure()
    assert model(*sound).qml().plot(ax=figure.subplots(1, 3)) is figure
    assert [ax.has_data() for ax in figure.axes] == [True, True, False]
    assert not figure.legends
