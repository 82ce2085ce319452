"""Johansen's and Shin's tests, against statsmodels, published tables and simulation."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from arch.unitroot.cointegration import DynamicOLS
from scipy import signal
from statsmodels.tsa.ar_model import ar_select_order
from statsmodels.tsa.vector_ar.vecm import VECM

import pmodels
from pmodels.trend.johansen import count_trends
from pmodels.trend.shin import shin, shin_pvalue
from tests.trend.designs import build, simulated, with_gaps


def walks(n, k, seed=0):
    return np.random.default_rng(seed).standard_normal((n, k)).cumsum(axis=0)


@pytest.mark.parametrize(("drift", "terms"), [(False, "ci"), (True, "co")])
@pytest.mark.parametrize("lags", [0, 2])
@pytest.mark.filterwarnings("ignore:Casting complex")
def test_the_trace_is_a_likelihood_ratio(drift, terms, lags):
    y = simulated("spline", 300).to_numpy()
    fits = [VECM(y, k_ar_diff=lags, coint_rank=r, deterministic=terms).fit() for r in (1, 2, 3)]
    sizes = np.array([len(x.resid) * np.linalg.slogdet(x.sigma_u)[1] for x in fits])
    ours = count_trends(y, lags, drift).table["statistic"]
    np.testing.assert_allclose(ours[[2, 1]], sizes[:2] - sizes[2], rtol=1e-6)


@pytest.mark.parametrize(("drift", "published"), [(0.0, 20.26), (0.5, 15.49)])
def test_the_bootstrap_finds_the_published_critical_value(drift, published):
    """MacKinnon, Haug and Michelis (1999), for two trends. The mean of ten has an error of 2%."""
    samples = [walks(300, 2, seed) + drift * np.arange(300)[:, None] for seed in range(10)]
    tables = [count_trends(y, 0, bool(drift), seed=i).table for i, y in enumerate(samples)]
    assert np.mean([x.loc[2, "critical_value"] for x in tables]) == pytest.approx(published, 0.07)


@pytest.mark.parametrize("trends", range(4))
def test_trends_are_counted(trends):
    rng, found = np.random.default_rng(9), []
    for seed in range(5):
        y = walks(200, trends, seed) @ np.tri(3, trends).T + rng.standard_normal((200, 3)) / 2
        found.append(count_trends(y).trends)
    assert found.count(trends) >= 3


def test_units_gaps_and_the_models_methods():
    y = with_gaps(simulated("spline", 400))
    model, scaled = build("spline", y), build("spline", y * [1e-6, 1, 1e6] + [0, 1e4, 0])
    count = model.count_trends()
    pd.testing.assert_frame_equal(count.table, scaled.count_trends().table, rtol=1e-6)
    pd.testing.assert_frame_equal(model.cointegration("shin"), scaled.cointegration("shin"))
    assert f"find {count.trends} trend" in str(count)
    assert "unrestricted" in str(build("drift", y).count_trends(1))
    with pytest.raises(pmodels.InputError, match="shin"):
        model.cointegration("johansen")


@pytest.mark.parametrize(
    ("y", "lags", "words"),
    [
        (walks(200, 21), 0, "more than 20"),
        (walks(30, 3), 4, "Too few rows"),
        (walks(30, 3), 40, "Too few rows"),
        (walks(30, 3), -1, "lags"),
        (np.c_[walks(90, 1), 2 * walks(90, 1)], 0, "collinear"),
        (np.c_[walks(90, 1), np.arange(90)], 0, "constant"),
        (np.where(np.arange(90)[:, None] % 2, np.nan, walks(90, 2)), None, "consecutive"),
    ],
)
def test_what_cannot_be_counted_is_refused(y, lags, words):
    with pytest.raises(pmodels.InputError, match=words):
        count_trends(y, lags)


def test_shins_statistic_from_other_libraries():
    y = simulated("spline", 600).to_numpy()
    v = DynamicOLS(y[:, 1], y[:, :1], leads=2, lags=2).fit().resid.to_numpy()
    lags = ar_select_order(v, 8, ic="aic", trend="n").ar_lags
    fit = sm.tsa.AutoReg(v, lags, trend="n", hold_back=8).fit()
    omega = fit.ssr / fit.df_resid / (1 - fit.params.sum()) ** 2
    ours = shin(pd.DataFrame(y), 1, leads_lags=2)["statistic"].iloc[0]
    assert ours == pytest.approx(np.sum(v.cumsum() ** 2) / (len(v) ** 2 * omega))


@pytest.mark.parametrize(("anchors", "published"), [(1, 0.314), (2, 0.221), (3, 0.159)])
def test_shins_five_percent_points(anchors, published):
    pvalues = [shin_pvalue(published, walks(100, anchors, seed)) for seed in range(60)]
    assert abs(np.mean(pvalues) - 0.05) < 3 * np.std(pvalues) / len(pvalues) ** 0.5


def test_under_a_strong_drift_the_law_is_that_of_kpss_with_a_trend():
    x = walks(1000, 1) + 10 * np.arange(1000)[:, None]
    pvalues = [shin_pvalue(critical, x) for critical in (0.119, 0.146, 0.216)]
    np.testing.assert_allclose(pvalues, [0.1, 0.05, 0.01], rtol=0.08)


def test_shins_size_with_a_persistent_cycle_under_noise_and_its_power():
    rng = np.random.default_rng(0)

    def rejects(root, n, noise):
        x, shocks, white = rng.standard_normal((3, n))
        y = x.cumsum() + signal.lfilter([1], [1, -root], shocks) + noise * white
        return shin(pd.DataFrame({"x": x.cumsum(), "y": y}), 1, 0)["pvalue"].iloc[0] < 0.05

    assert np.mean([rejects(0.93, 600, 2) for _ in range(60)]) < 0.17
    assert np.mean([rejects(1, 2000, 0) for _ in range(20)]) > 0.7
