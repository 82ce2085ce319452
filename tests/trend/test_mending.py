"""A fit that does not suit its data says so, and the remedy that it names works."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

import pmodels
from pmodels import CommonTrend
from pmodels.core.results.storage import write_record
from pmodels.trend.misfit import variance_ratio
from studies.trend_designs import garch_data, slow_cycle, walk_plus_noise
from tests.contract import warnings_ignored
from tests.trend.designs import HEAVY, simulated

pytestmark = pytest.mark.slow

SPREAD = {"update": "linear", "lags": 1, "var": "spread", "alpha": "precision"}


def fitted(y, joint=False, **options):
    with warnings_ignored():
        return CommonTrend(y, **options).qml(joint=joint)


def said(fit):
    return " ".join(fit.warnings)


@pytest.fixture(scope="module")
def noisy_walk():
    return walk_plus_noise(np.random.default_rng(0))


def test_a_cycle_with_no_lags_is_told_to_add_them(noisy_walk):
    y, _ = noisy_walk
    assert "residuals are autocorrelated" in said(fitted(y))
    assert 'lags=1 and var="spread"' in said(fitted(y))
    assert not fitted(y, joint=True, **SPREAD).warnings


def test_a_spread_var_that_is_too_short_is_told_to_add_a_lag():
    rng = np.random.default_rng(0)
    y = rng.standard_normal((800, 1)).cumsum(axis=0)
    y = y + lfilter([1], [1, -0.2, -0.6], rng.standard_normal((800, 3)), axis=0)
    options = SPREAD | {"common_lags": 0, "joint": True}
    assert "Try lags=2" in said(fitted(y, **options))
    assert not fitted(y, **options | {"lags": 2}).warnings


def test_autocorrelation_across_series_is_seen():
    y = simulated("linear", 600)
    y["b"] += 0.8 * (y["a"] - y["c"] / 0.7).shift(1).fillna(0)
    assert "across them" in said(fitted(y, update="linear"))


def test_a_scalar_var_that_takes_trend_for_cycle_is_named(noisy_walk):
    y, walk = noisy_walk
    scalar, spread = fitted(y, update="linear", lags=1), fitted(y, **SPREAD)
    assert 'With var="scalar"' in said(scalar)
    assert "drifts" not in said(scalar)
    errors = [(x.mean(axis=1) - walk).std() for x in (y, spread.permanent, scalar.permanent)]
    assert errors[1] < 1.1 * errors[0] < errors[2] / 2


def test_a_trend_that_is_no_random_walk_is_seen(oil):
    assert "no random walk" in said(fitted(oil, update="linear", lags=2))
    assert not fitted(oil, **SPREAD).warnings


def test_variance_ratio_is_that_of_arch():
    from arch.unitroot import VarianceRatio

    steps = np.random.default_rng(0).standard_t(5, 2001)
    path = np.cumsum(steps[1:] + 0.3 * steps[:-1])
    ours = variance_ratio(path)
    theirs = VarianceRatio(path, ours.horizon, debiased=False)
    # The two differ only in the windows that overhang the ends.
    assert ours.ratio == pytest.approx(theirs.vr, rel=0.05)
    assert np.log(ours.ratio) / ours.z == pytest.approx((theirs.vr - 1) / theirs.stat)


def test_a_common_alpha_on_unlike_scales_is_named():
    y = simulated("linear", 400)
    cents = y * [1, 100, 1]
    assert 'alpha="precision"' in said(fitted(cents, update="linear"))
    plain, scaled = (fitted(x, update="linear", alpha="precision") for x in (y, cents))
    assert not scaled.warnings
    np.testing.assert_allclose(scaled.trend, plain.trend, atol=1e-4)


def test_two_stage_intervals_cover_when_the_fit_is_silent():
    rng = np.random.default_rng(0)
    fits = [fitted(slow_cycle(rng), update="linear", lags=2) for _ in range(40)]
    covers = np.array([abs(x.params["beta[b]"] - 1.06) < 1.96 * x.std_err["beta[b]"] for x in fits])
    is_silent = np.array(["qml(joint=True)" not in said(x) for x in fits])
    assert covers[is_silent].mean() > 0.8 > 0.5 > covers[~is_silent].mean()


def test_a_richer_var_is_no_worse_than_those_it_nests(noisy_walk):
    y, _ = noisy_walk
    forms = [fitted(y, update="linear", lags=1, var=x) for x in ("scalar", "spread", "full")]
    heights = [fit.loglik for fit in (*forms, fitted(y, lags=1, var="full"))]
    assert np.diff(heights).min() > -1e-3
    assert abs(forms[1].params["A[1, common]"]) < 0.2


@pytest.mark.parametrize("row", [0, 1, 150, 560])
def test_an_outlier_is_named_or_does_no_lasting_harm(row):
    y = simulated("spline", 600)
    spoilt, clean = y.copy(), fitted(y, lags=2)
    spoilt.iloc[row, 0] += 150
    fit = fitted(spoilt, lags=2)
    harm = ((fit.trend - clean.trend).abs()[20:] > 2 * y["a"].diff().std()).sum()
    assert harm <= 20 or f"outlier in a at {y.index[row].date()}" in said(fit)
    spoilt.iloc[row, 0] = np.nan
    mended = fitted(spoilt, lags=2)
    assert "outlier" not in said(mended) + said(clean)
    assert (mended.trend - clean.trend).abs()[20:].mean() < 0.1


def test_the_start_ignores_an_outlier_unless_the_paper_or_an_old_file_asks(tmp_path):
    y = slow_cycle(np.random.default_rng(0), 600)
    clean = fitted(y, update="linear", lags=2)
    assert clean.loglik == fitted(y, update="linear", lags=2, initial="first").loglik
    y.iloc[0, 0] += 40
    held = {"update": "linear", "lags": 2, "fixed": clean.params}
    robust, paper = fitted(y, **held), fitted(y, **held, initial="first")
    errors = [(x.trend - clean.trend)[20:].abs().max() for x in (robust, paper)]
    assert errors[0] < 1 < 10 < errors[1]

    record = paper._record()
    arguments = {k: x for k, x in record.fitted.arguments.items() if k != "initial"}
    old = replace(record, fitted=replace(record.fitted, arguments=arguments))
    write_record(tmp_path / "old.nc", old, paper._fingerprint)
    assert pmodels.load(tmp_path / "old.nc").trend.equals(paper.trend)


def test_compare_counts_a_first_stage_beside_a_joint_fit():
    y = simulated("linear", 300)
    staged, joint = fitted(y, update="linear"), fitted(y, joint=True)
    with pytest.warns(pmodels.EstimationWarning, match="joint=True"):
        comparison = pmodels.compare(staged=staged, joint=joint)
    assert comparison.ranking.loc["staged", "aic"] == pytest.approx(staged.aic + 2 * 4)
    assert comparison.ranking.loc["joint", "aic"] == joint.aic
    assert "two stages" in str(comparison)
    assert pmodels.compare(a=staged, b=fitted(y)).ranking.loc["a", "aic"] == staged.aic


def test_the_advice_of_a_failed_check_mends_it():
    y = garch_data(np.random.default_rng(0), "spread form", 1000)
    options = SPREAD | {"common_lags": 0, "joint": True}
    advice = " ".join(fitted(y, **options).ppc(draws=200, seed=0).advice)
    assert all(f'{name}="{value}"' in advice for name, value in HEAVY.items())
    assert not fitted(y, **options, **HEAVY).ppc(draws=200, seed=0).advice


def test_auto_finds_garch_after_a_law_with_no_variance():
    rng = np.random.default_rng(0)
    scale = np.exp(np.linspace(-2.5, 1, 300))[:, None]  # as interest rates, from calm to wild
    shocks = scale * rng.standard_t(6, size=(300, 3))
    y = shocks[:, :1].cumsum(axis=0) + lfilter([0.5], [1, -0.8], shocks[:, 1:], axis=0)
    pinned = SPREAD | {"common_lags": 0, "drift": False}
    constant = fitted(y, joint=True, **pinned, innovations="student_t")
    assert "nu is at its limit of 2" in said(constant) and 'volatility="garch"' in said(constant)
    direct = fitted(y, joint=True, **pinned, **HEAVY)
    assert "nu is" not in said(direct)
    tried = CommonTrend.auto(y, **pinned, innovations="student_t").selection.set_index("step")
    assert tried.loc["volatility", "loglik"] == pytest.approx(direct.loglik, abs=0.01)
