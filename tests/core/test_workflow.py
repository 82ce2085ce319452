"""Predictive checks, comparison and calibration."""

import re
import warnings

import arviz as az
import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox

import pmodels
from pmodels.core.numerics.statistics import STATISTICS
from tests.contract import SHORT_RUN, misses_dynamics, warnings_ignored
from tests.trend.designs import build


@pytest.fixture(scope="module")
def rival(y):
    with warnings_ignored():
        return build("linear", y).sample(**SHORT_RUN, seed=1)


def test_statistics_equal_their_references():
    x = np.random.default_rng(0).standard_t(5, 300)
    assert STATISTICS["tail weight"](x) == pytest.approx(stats.kurtosis(x, fisher=False))
    assert STATISTICS["skew"](x) == pytest.approx(stats.skew(x))
    box_pierce = acorr_ljungbox(x, [10], boxpierce=True)["bp_stat"].item()
    assert STATISTICS["autocorrelation"](x) == pytest.approx(box_pierce)
    assert STATISTICS["CUSUM of squares"](x) == pytest.approx(pmodels.stattests.cusq(x).statistic)


def test_nothing_is_flagged_on_well_specified_data(est, post):
    comparison = pmodels.compare(est, post)
    assert not comparison.flagged
    assert "No ratio of a sandwich error" in str(comparison)
    calibrated = post.calibrated()
    np.testing.assert_allclose(calibrated.std_err, post.std_err, rtol=0.3)
    assert "cov_type" not in f"{est}{calibrated}"
    for mode in ("one_step", "free_running"):
        # Thirty p-values in all, so the bound is wider than the one that flags a single one.
        assert post.ppc(mode, draws=800, seed=1).pvalues.between(0.001, 0.999).all()
    assert stats.kstest(post.ppc(draws=20).pit["a"].dropna(), "uniform").pvalue > 0.001


def test_intervals_that_do_not_overlap_are_named(y, est, post):
    assert "overlap" not in str(pmodels.compare(est, post))
    priors = {"A[1]": pmodels.Prior("Normal", mu=0.1, sigma=0.005)}
    with warnings_ignored():
        pulled = build("spline", y, priors=priors).sample(**SHORT_RUN, seed=1)
    assert re.search(r"overlap\s+for\s[^.]*A\[1\]", str(pmodels.compare(est, pulled)))


def test_a_missing_cycle_fails_the_check_and_ranks_last(post, rival):
    assert rival.ppc(seed=1, draws=100).table.loc["autocorrelation", "extreme"].all()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of Pareto k, from short chains
        ranking = pmodels.compare(none=rival, cycle=post).ranking
        theirs = az.compare({"none": rival.idata, "cycle": post.idata})
    assert list(ranking.index) == list(theirs.index) == ["cycle", "none"]
    assert ranking.loc["none", "std_err"] == pytest.approx(theirs.loc["none", "dse"], rel=0.05)


def test_the_two_modes_differ_as_named(post):
    last = {"last": lambda y: y["a"].iloc[-1]}
    near, far = (
        post.ppc(m, statistics=last, draws=100, seed=1).table for m in ("one_step", "free_running")
    )
    widths = [(x["97.5%"] - x["replicated 2.5%"])["last"].item() for x in (near, far)]
    assert widths[0] < 4 < 10 < widths[1]
    with pytest.raises(ValueError, match="mode must be one of 'one_step', 'free_running'"):
        post.ppc("forward")


@misses_dynamics
def test_rival_fits_are_ranked_on_equal_observations_only(y, est, post):
    other = build("linear", y).qml()
    for criterion in ("aic", "bic", "tic"):
        ranking = pmodels.compare(other, est, criterion=criterion).ranking
        assert ranking[criterion].iloc[0] == getattr(est, criterion)
        assert ranking["difference"].iloc[1] == getattr(other, criterion) - getattr(est, criterion)
    for different in (build("linear", y, burn=30), build("linear", 2 * y), build("linear", y[:-1])):
        with pytest.raises(ValueError, match="different observations"):
            pmodels.compare(est, different.qml())
    with pytest.raises(ValueError, match="cannot all be ranked"):
        pmodels.compare(other, post)
    with pytest.raises(ValueError, match="got CommonTrend"):
        pmodels.compare(est, est.model)


def test_bands_hold_their_means(post):
    band, cycle = post.trend_interval(), post.cycle_interval(0.5)
    assert post.trend[1:].between(band["lower"][1:], band["upper"][1:]).all()
    assert (cycle["lower"] <= cycle["upper"]).all(axis=None)
    np.testing.assert_allclose(post.permanent + post.cycle, post.model.y)


def test_every_plot_draws(est, post):
    check = post.ppc(draws=30)
    plots = [check.plot, check.plot_pit, post.plot_cycle, post.plot_update]
    for plot in (*plots, est.plot_cycle, est.plot_update):
        figure = plot()
        assert figure.legends or any(ax.get_legend() for ax in figure.axes)
        assert figure.axes[-1].get_xlabel()
        assert figure.axes[-1].get_ylabel()
