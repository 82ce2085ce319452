import shutil

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pmodels
from pmodels import MAR, MARST, BubbleFactorModel, EstimationWarning, InputError, Prior
from pmodels.bubbles.factors.parts import with_feedback
from pmodels.bubbles.process.dynamics import Process
from qml.compat import group

pytestmark = pytest.mark.filterwarnings("ignore::pmodels.EstimationWarning")
N, DATES = 30, 400
RNG = np.random.default_rng(0)
BUBBLE = Process(np.array([0.5]), np.array([0.8]), 1.5, 3.0, beta=0.4)
FACTORS = np.column_stack([BUBBLE.simulate(DATES, RNG), RNG.standard_t(3, DATES).cumsum() * 0.8])
LOADINGS = np.column_stack([np.ones(N), np.resize([1, -1], N)])
# Its changes are as large as those of the other own parts. Much larger, it would count as a factor.
OWN = Process(np.empty(0), np.array([0.8]), 0.16, 3.0).simulate(DATES, RNG)
PANEL = pd.DataFrame(
    FACTORS @ LOADINGS.T + 0.3 * RNG.normal(size=(DATES, N)).cumsum(axis=0),
    pd.date_range("1990", periods=DATES, freq="ME"),
    [f"s{i}" for i in range(N)],
).assign(s0=FACTORS @ LOADINGS[0] + OWN)
ORDERS = {"f1": (1, 1), "f2": (0, 0)}


@pytest.fixture(scope="module")
def fit():
    return BubbleFactorModel(PANEL, idiosyncratic=["s0", "s1"], max_order=2).qml()


@pytest.fixture(scope="module")
def posterior():
    model = BubbleFactorModel(PANEL, 2, order=ORDERS)
    return model.sample(150, chains=2, tune=150, seed=0, progress=False)


def test_factors_bubbles_and_exposures_are_found(fit):
    assert list(fit.factors) == ["f1", "f2"]
    assert fit.bubble_factors == ["f1"]
    assert abs(fit.params["psi[f1, 1]"] - 0.8) < 3 * fit.std_err["psi[f1, 1]"]
    # Two factors are estimated up to a rotation of about one over the root of the sample size.
    assert_allclose(fit.exposure / fit.exposure.iloc[0], LOADINGS, atol=0.2)
    truth = pd.Series(BUBBLE.noncausal(FACTORS[:, 0]), PANEL.index)
    assert (fit.common_bubble["s5"] - truth).std() < 0.3 * truth.std()


def test_a_series_splits_into_common_and_own_bubble(fit):
    parts = fit.decompose("s0")
    assert_allclose(parts["common"] + parts["own"], PANEL["s0"])
    assert parts["own_bubble"].corr(pd.Series(OWN, PANEL.index)) > 0.7
    assert (fit.own_bubble["s1"].dropna() == 0).all()
    assert fit.decompose("s2")["own_bubble"].isna().all()
    assert len(fit.plot().axes) == len(fit.plot("s0").axes) == 2


def test_each_part_is_the_univariate_fit(fit):
    alone = MARST(fit.factors["f1"], *fit["f1"].model.order).qml()
    assert fit.params["beta[f1]"] == pytest.approx(alone.params["beta"])
    assert fit.cov.loc["psi[f1, 1]", "nu[f1]"] == pytest.approx(alone.cov.loc["psi[1]", "nu"])
    assert fit.loglik == pytest.approx(sum(fit[name].loglik for name in fit.model.parts))
    assert fit.wald_test({"psi[f1, 1]": 0}).pvalue < 1e-6


def test_the_panel_forecast_is_exposure_times_factors_plus_own_parts(fit):
    forecast = fit.forecast(3, draws=1000, seed=0)
    paths = forecast.draws
    common = sum(fit.exposure.loc["s0", f] * forecast.parts[f].draws for f in ("f1", "f2"))
    rest = paths.sel(series="s0") - common - forecast.parts["s0"].draws
    assert_allclose(rest, PANEL["s0"].mean())
    interval = forecast.interval(0.99).iloc[0]
    assert (PANEL.iloc[-1].between(interval["lower"], interval["upper"])).all()
    assert list(forecast.crash_probability()) == ["f1", "s0"]


def test_gaps_and_late_starts_are_announced_and_kept():
    panel = PANEL.copy()
    panel.iloc[:100, 3] = panel.iloc[200:210, 4] = panel.iloc[-5:, 5] = np.nan
    panel.iloc[10::25, 6] = np.nan
    model = BubbleFactorModel(panel, 2, order=(0, 0), idiosyncratic=["s3", "s4", "s5", "s6"])
    with pytest.warns(EstimationWarning, match=r"4 of 30 series have gaps .*s3, s4, s5"):
        result = model.qml()
    assert "s4 have gaps, and each is fitted on its longest" in " ".join(result.warnings)
    assert "s6 have no model" in " ".join(result.warnings)
    assert result.exposure.notna().all(axis=None)
    assert result.idiosyncratic.isna().equals(panel.isna())
    assert np.isfinite(result.forecast(2, draws=100).draws).all()
    assert result.apply(panel[-1:]).params.equals(result.params)


def test_trends_can_be_overruled():
    def kinds(trends):
        parts = BubbleFactorModel(PANEL, 2, order=(1, 1), trends=trends).parts
        return [type(part) for part in parts.values()]

    assert kinds(None) == [MARST, MARST]
    assert kinds(["f2"]) == [MAR, MARST]
    assert kinds(0) == [MAR, MAR]


def test_lagged_factors_are_regressors_and_feed_forecasts():
    result = BubbleFactorModel(PANEL, 2, order=ORDERS, factor_lags=2).qml()
    lagged = result.factors["f2"]
    alone = result["f1"].forecast(1, draws=200, seed=0, exog=[[lagged.iloc[-1], lagged.iloc[-2]]])
    assert_allclose(result.forecast(1, draws=200, seed=0).parts["f1"].draws, alone.draws)
    assert abs(result.params["gamma[f1, f2.L2]"]) < 3 * result.std_err["gamma[f1, f2.L2]"]
    assert result.model.simulate(result.params, 50, seed=0).shape == (50, N)


def test_feedback_between_factors():
    net = {"a": np.array([[1.0, 0.0]]), "b": np.array([[0.0, 0.0]])}
    gamma = {"a": np.array([[0.5, 0.1]]), "b": np.array([[2.0, 0.0]])}
    paths = with_feedback(net, gamma, pd.DataFrame({"a": [0.0, 3.0], "b": [10.0, 4.0]}))
    assert_allclose(paths[0], [[1 + 0.5 * 4 + 0.1 * 10, 2 * 3], [0.5 * 6 + 0.1 * 4, 2 * 4]])


def test_priors_and_fixed_values_reach_their_parts():
    prior = Prior("HalfNormal", sigma=0.1)
    model = BubbleFactorModel(
        PANEL, 2, order=ORDERS, fixed={"nu": 4, "nu[f2]": 6}, priors={"beta[f1]": prior}
    )
    assert list(model.qml().params[["nu[f1]", "nu[f2]"]]) == [4, 6]
    assert list(model.priors.loc[["beta[f1]", "beta[f2]"], "source"]) == ["user", "default"]


def test_the_posterior_says_that_it_is_conditional(posterior):
    assert "Conditional on" in repr(posterior)
    estimate = posterior.model.qml()
    assert ((posterior.params - estimate.params).abs() < 1.5 * estimate.std_err).all()
    assert group(posterior.idata, "posterior")["f1::psi"].shape == (2, 150, 1)
    assert list(posterior.diagnose().table.index) == list(posterior.params.index)
    assert ("skew", "f2") in posterior.ppc(draws=20, seed=0).pvalues
    assert "Calibrated" in repr(posterior.calibrated())
    assert {"f1::sigma", "f2::y"} <= set(posterior.model.pymc_model.named_vars)
    assert posterior.model.prior_predictive(5, seed=0).draws.shape == (5, DATES, N)


@pytest.mark.parametrize("name", ["fit", "posterior"])
def test_results_save_and_apply(name, request, tmp_path):
    result = request.getfixturevalue(name)
    later = PANEL[-3:].shift(3, freq="ME")
    applied = result.apply(later)
    pd.testing.assert_frame_equal(applied.bubbles[:DATES], result.bubbles, check_freq=False)
    applied.save(tmp_path / "panel.nc")
    loaded = pmodels.load(tmp_path / "panel.nc")
    assert repr(loaded) == repr(applied)
    forecasts = [x.forecast(2, draws=20, seed=0).mean for x in (loaded, applied)]
    pd.testing.assert_frame_equal(*forecasts)
    assert forecasts[0].index[0] > later.index[-1]
    with pytest.raises(InputError, match=r"'s0'.*missing"):
        result.apply(later.assign(s0=np.nan))


@pytest.mark.slow
def test_real_time_warnings_estimate_the_loadings_from_earlier_data():
    changed = PANEL.copy()
    changed.iloc[360:] *= np.arange(N)
    first, second = (
        BubbleFactorModel(x, 2, max_order=2).real_time_warning(start="2017", refit=25, seed=0).table
        for x in (PANEL, changed)
    )
    pd.testing.assert_frame_equal(first[:"2019"], second[:"2019"])
    assert not first.equals(second)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"panel": PANEL.iloc[:, :4]}, "factors="),
        ({"panel": PANEL[:10]}, "too few rows"),
        ({"panel": PANEL.assign(flat=1.0)}, "'flat' is constant"),
        ({"panel": PANEL.assign(line=np.arange(DATES))}, "'line' changes by the same"),
        ({"panel": PANEL.drop(PANEL.index[2]).reindex(PANEL.index)}, "missing at 1990-03-31"),
        ({"panel": PANEL[["s0"]].assign(copy=PANEL["s0"]), "factors": 1}, "rank 1"),
        ({"factors": 0}, "factors"),
        ({"factors": "pca"}, "onatski"),
        ({"trends": 3}, "only 2"),
        ({"order": {"f9": (1, 1)}}, "'f9'"),
        ({"order": 2}, "lags, leads"),
        ({"idiosyncratic": ["gold"]}, "'gold'"),
        ({"order": (1, 1), "fixed": {"nu[f3]": 3}}, r"nu\[f1\]"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        BubbleFactorModel(**{"panel": PANEL} | arguments).qml()


def test_the_commodity_panel_has_a_2008_bubble_only_without_causal_rivals(data_dir):
    prices = pmodels.datasets.commodities()
    assert prices.shape == (372, 55)
    assert BubbleFactorModel(prices, max_order=2).orders["f1"].direction.strength == "none"
    result = BubbleFactorModel(prices, max_order=2, rule="bic").qml()
    assert "f1: A causal model does as well" in " ".join(result.warnings)
    assert result.bubbles["f1"][:"2009"].idxmax().year == 2008
    assert result.forecast(2, draws=100).mean.notna().all(axis=None)


def test_the_workbook_gives_the_same_prices_as_the_table(data_dir, tmp_path, monkeypatch):
    expected = pmodels.datasets.commodities(None, None, complete=False)
    with pytest.raises(InputError, match="1960-01 to 2025-08"):
        pmodels.datasets.commodities("2050", "2060")
    # A workbook that is already in the cache is not downloaded.
    shutil.copy(data_dir / "raw" / "worldbank_CMO-Historical-Data-Monthly.xlsx", tmp_path)
    monkeypatch.delenv("PMODELS_DATA")
    monkeypatch.setenv("PMODELS_CACHE", str(tmp_path))
    pd.testing.assert_frame_equal(
        pmodels.datasets.commodities(None, None, complete=False), expected
    )


@pytest.mark.parametrize("order", [(13, 0), {"f2": (6, 7)}])
def test_too_long_an_order_is_refused_at_once(order):
    with pytest.raises(InputError, match="is 13, above the limit of 12"):
        BubbleFactorModel(PANEL, 2, order=order)


@pytest.mark.parametrize("keyword", ["X", "exog"])
def test_regressors_given_twice_are_refused_in_our_words(keyword):
    with pytest.raises(InputError, match=r"MAR\(\) got exog (twice|and X)"):
        MAR(PANEL["s1"], 1, 1, PANEL["s2"], **{keyword: PANEL["s2"]})


def test_only_a_model_with_leads_reports_a_bubble_warning(fit):
    causal = BubbleFactorModel(PANEL, 2, order=(0, 0)).qml()
    assert fit._exhibits().alarm and fit["f1"]._exhibits().alarm
    assert causal._exhibits().alarm is None and causal["f1"]._exhibits().alarm is None
