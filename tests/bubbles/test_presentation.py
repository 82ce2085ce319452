"""What a user types and sees: the regressors' two names, reprs, help, tables and plots."""

import inspect
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pmodels
from pmodels import MAR, MARST, BubbleFactorModel, InputError
from pmodels.bubbles import select_arima, select_order
from pmodels.bubbles.factors.planning import Planner
from pmodels.bubbles.process.dynamics import Process

pytestmark = pytest.mark.filterwarnings("ignore::pmodels.EstimationWarning")

RNG = np.random.default_rng(0)
DATES = pd.period_range("2000", periods=150, freq="M")
X = pd.DataFrame({"rate": RNG.normal(size=150)}, DATES)
BUBBLY = Process(np.r_[0.4], np.r_[0.8], 1.0, 2.5, 200.0, 0.5).simulate(150, RNG)
Y = pd.Series(BUBBLY, DATES, name="price") + 2 * X["rate"]
PANEL = pd.DataFrame(np.outer(BUBBLY, [1, 2, 3]) + RNG.normal(size=(150, 3)), DATES, list("abc"))


@pytest.fixture(scope="module")
def panel():
    return BubbleFactorModel(PANEL, 1, trends=1, max_order=2, rule="bic").qml()


@pytest.fixture(scope="module")
def fit():
    return MARST(Y[:-3], X=X[:-3]).qml()


def test_the_regressors_answer_to_both_names(fit):
    calls = [
        lambda **x: MAR(Y, **x).X,
        lambda **x: MARST(Y, **x).X,
        lambda **x: select_order(Y, 1, **x).table,
        lambda **x: select_arima(Y, 0, **x).table,
        lambda **x: fit.forecast(3, draws=20, seed=0, **x).mean,
        lambda **x: fit.apply(Y[-3:], **x).noncausal,
        lambda **x: fit.model.simulate(fit.params, 150, seed=0, **x),
        lambda **x: fit.predictive_density([Y.iloc[-3]], **{k: v[-3:] for k, v in x.items()}),
    ]
    for call in calls:
        assert call(X=X).equals(call(exog=X))
        assert not call(X=X).equals(call(X=X**2))
        with pytest.raises(InputError, match="X.*exog"):
            call(X=X, exog=X)
    with pytest.raises((InputError, TypeError), match="exog"):
        MAR(Y, 1, 1, X, X=X)


def test_a_repr_shows_the_order_and_starts_no_search(panel, monkeypatch, tmp_path):
    assert "lags=1, leads=1" in repr(MAR(Y))
    assert "lags=1, leads=2" in repr(MARST(Y, leads=2))
    monkeypatch.delattr(Planner, "select")
    assert "not yet chosen" in repr(BubbleFactorModel(PANEL, 1))
    for order in (1, 2), {"f1": (1, 2)}:
        given = repr(BubbleFactorModel(PANEL, 1, order=order))
        assert "(1, 2)" in given
        assert "chosen" not in given
    panel.save(tmp_path / "panel.nc")
    copies = pmodels.load(tmp_path / "panel.nc").model, pickle.loads(pickle.dumps(panel.model))
    assert f"f1 {panel['f1'].model.order}" in repr(panel.model)
    assert {repr(x) for x in copies} == {repr(panel.model)}


@pytest.mark.parametrize("method", ["qml", "sample"])
def test_the_factor_models_help_has_every_option_of_its_parts(method):
    headings = inspect.getdoc(getattr(BubbleFactorModel, method)).replace(", ", "\n").splitlines()
    assert set(inspect.signature(getattr(MARST, method)).parameters) - set(headings) == {"self"}


def test_the_factor_models_fit_has_tests_and_tables(panel):
    part = panel["f1"]
    t = part.params["psi[1]"] / part.std_err["psi[1]"]
    assert panel.tvalues["psi[f1, 1]"] == pytest.approx(t)
    assert panel.pvalues["psi[f1, 1]"] == pytest.approx(2 * stats.norm.sf(t), abs=0)
    assert panel.to_frame()["estimate"].equals(panel.params)
    assert {"sigma[f1]", "nu[f1]"} <= set(panel.positive)
    assert "tabular" in panel.to_latex()
    assert "| estimate" in " ".join(panel.to_markdown().split())
    assert "psi: the leads" in " ".join(repr(panel).split())


def test_a_panel_gives_each_series_chance_of_a_fall(panel):
    forecast = panel.forecast(2, draws=400, seed=0)
    lowest = forecast.draws.min("time").to_numpy()
    last = PANEL.iloc[-1].to_numpy()
    for option, limit in ({"drop": 3}, last - 3), ({"percent": 1}, 0.99 * last):
        chance = forecast.crash_probability(**option).iloc[-1]
        assert chance.to_numpy() == pytest.approx((lowest <= limit).mean(axis=0))
        assert chance.between(0.02, 0.98).all()


def test_plots_stay_on_the_callers_axes(fit, panel):
    model = MARST(Y)
    plots = [
        (fit.plot, 2),
        (fit.forecast(1, draws=50, seed=0, X=X).plot_density, 1),
        (panel.bubble_warning(seed=0).plot, 2),
        (model.brier_test("2011-10", seed=0).plot, 1),
        (model.track_record(1, start="2012", seed=0).plot, 1),
        (panel.plot, 1),
        (lambda **options: panel.plot("a", **options), 2),
        (panel.plot_diagnostics, 3),
    ]
    for plot, count in plots:
        figure, axes = plt.subplots(count)
        before = plt.get_fignums()
        assert plot(ax=axes) is figure
        assert (plt.get_fignums(), figure.legends, len(figure.axes)) == (before, [], count)
        assert all(ax.has_data() for ax in figure.axes)
        assert plot(figsize=(5, 4)).get_size_inches().tolist() == [5, 4]
        plt.close("all")
