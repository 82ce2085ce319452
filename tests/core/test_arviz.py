"""What a posterior hands to ArviZ, against scipy, PyMC and data with a known law."""

from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import pmodels
from pmodels import Prior
from pmodels.core.inference.chains import Chains
from pmodels.core.results.posterior import Posterior
from qml.compat import group, groups
from qml.settings import no_compiler
from tests.contract import warnings_ignored
from tests.trend.designs import build, with_gaps

pytestmark = pytest.mark.filterwarnings("ignore:::arviz")
IS_ARVIZ_1 = not az.__version__.startswith("0.")
DATES = pd.period_range("1970-01", periods=400, freq="M")


def given(model, rows):
    """A posterior of two chains with these draws, which saves a run of the sampler."""
    draws = np.reshape(np.array(rows[model._table.labels]), (2, len(rows) // 2, -1))
    statistics = {"diverging": np.zeros(draws.shape[:2], dtype=bool)}
    return Posterior(model._view(), Chains(draws, model._table.labels, statistics), {})


def about_the_estimate(model):
    with warnings_ignored():
        est = model.qml(cov_type="hessian")
    normal = np.random.default_rng(0).multivariate_normal(est.params, est.cov.fillna(0), 300)
    rows = pd.DataFrame(normal, columns=est.params.index)
    return given(model, rows.assign(**model._table.held_by_qml))


def loo_pit(data):
    return np.asarray(az.loo_pit(data)["y"] if IS_ARVIZ_1 else az.loo_pit(data, y="y"))


def regression(errors, **options):
    x = pd.Series(np.random.default_rng(1).normal(size=len(DATES)), DATES, name="x")
    y = (1 + 2 * x + errors).mask(DATES.year == 1980)
    return pmodels.RobustRegression(y, x, **options)


@pytest.fixture(scope="module")
def full(post):
    return post.to_arviz(draws=100, prior_draws=20, seed=1)


def test_every_group_and_the_graph_have_the_same_dates_and_series(post, full):
    assert set(groups(post.idata)) == {
        *("posterior", "sample_stats", "log_likelihood", "observed_data")
    }
    observed = group(post.idata, "observed_data")["y"]
    pd.testing.assert_frame_equal(
        observed.to_pandas(), post.model._observations(), check_freq=False, check_names=False
    )
    with no_compiler():
        few = group(full, "posterior").isel(draw=slice(2))
        drawn = pm.sample_posterior_predictive(few, post.model.pymc_model, progressbar=False)
    for data, name in [(drawn, "posterior"), (full, "posterior"), (full, "prior")]:
        errors = group(data, f"{name}_predictive")["y"] - observed
        assert errors.dims == ("chain", "draw", "time", "series")
        assert errors.shape[2:] == observed.shape
    assert set(group(full, "prior")) == set(group(full, "posterior"))
    for name in ("posterior", "log_likelihood"):
        whole = group(post.idata, name).isel(draw=slice(None, None, 4))
        assert group(full, name).equals(whole.assign_coords(draw=np.arange(100)))


def test_the_likelihood_leaves_a_users_own_dimensions_alone():
    model = regression(np.sin(np.arange(400)))
    with pm.Model(coords={"time": range(3)}) as other:
        model.likelihood()
    with pm.Model(coords={"time": DATES[DATES.year != 1980].to_timestamp()}) as same:
        model.likelihood()
    with pm.Model() as nested:
        for name, lags in [("a", 0), ("b", 1)]:
            with pm.Model(name):
                regression(np.cos(np.arange(400) ** 2), lags=lags).likelihood()
    assert list(other.named_vars_to_dims["y"]) == ["y_time"]
    assert list(same.named_vars_to_dims["y"]) == ["time"]
    assert {"a::time", "b::time", "a::beta_dim", "b::beta_dim"} <= set(nested.coords)


def test_the_log_prior_and_the_prior_against_scipy():
    priors = {
        "beta[x]": Prior("StudentT", nu=4, mu=1, sigma=2),
        "sigma": Prior("Normal", mu=0.5, sigma=1),
        "nu": pm.HalfStudentT.dist(3, 10),
    }
    errors = np.random.default_rng(2).standard_t(5, 400)
    model = regression(errors, innovations="student_t", priors=priors, fixed={"beta[const]": 1.0})
    data = about_the_estimate(model).to_arviz(draws=10, prior_draws=400, seed=1)
    posterior, prior, logs = (group(data, x) for x in ("posterior", "prior", "log_prior"))
    assert list(posterior["beta_dim"]) == ["x"]
    laws = {
        "beta_1": (stats.t(4, 1, 2), -np.inf, np.inf),
        "sigma": (stats.norm(0.5, 1), 0, np.inf),
        "nu": (stats.t(3, 0, 10), 2, 1000),
    }
    for name, (law, lower, upper) in laws.items():
        mass = law.cdf(upper) - law.cdf(lower)
        np.testing.assert_allclose(logs[name], law.logpdf(posterior[name]) - np.log(mass))
        places = (law.cdf(prior[name][0]) - law.cdf(lower)) / mass
        assert stats.kstest(places, "uniform").pvalue > 0.001


def test_the_log_prior_of_a_covariance_against_scipy(post, full):
    sd = np.sqrt(group(full, "posterior")["Sigma"][..., [0, 2, 5]].to_numpy())
    (block,) = (x for x in post.model._table.blocks if x.name == "Sigma")
    expected = stats.lognorm.logpdf(sd, 1.5, scale=block.sd)
    np.testing.assert_allclose(group(full, "log_prior")["Sigma_sd"], expected)
    assert set(group(full, "log_prior")) == {x.name for x in post.model.pymc_model.free_RVs}


def test_loo_pit_is_uniform_only_if_the_model_is_true():
    rng = np.random.default_rng(3)
    true, false = (
        loo_pit(about_the_estimate(regression(errors)).to_arviz(prior_draws=4, seed=1))
        for errors in (rng.normal(size=400), rng.exponential(size=400))
    )
    assert len(true) == 388
    assert stats.kstest(true, "uniform").pvalue > 0.05
    assert stats.kstest(false, "uniform").pvalue < 1e-4


def test_loo_pit_of_one_series_with_gaps(y, post):
    model = build("spline", with_gaps(y))
    gapped = given(model, post.draws.iloc[::4])
    data = gapped.to_arviz(series="b", prior_draws=4, seed=1)
    places, exact = loo_pit(data), gapped.ppc(draws=10, seed=1).pit["b"].dropna()
    assert stats.kstest(places, "uniform").pvalue > 0.01
    assert np.abs(places - exact).mean() < 0.04  # 200 draws alone give 0.022
    total = sum(
        x.sum(set(x.dims) - {"chain", "draw"}) for x in group(data, "log_likelihood").values()
    )
    np.testing.assert_allclose(total, group(gapped.idata, "log_likelihood")["y"].sum("time"))


def test_a_bubble_models_draws_line_up_with_its_likelihood():
    blank = pmodels.MAR(pd.Series(np.random.default_rng(0).normal(size=400), DATES), 1, 1)
    truth = {"phi": 0.3, "psi": 0.8, "sigma": 1.0, "nu": 3.0}
    y = blank.simulate(dict.fromkeys(blank._table.labels, 0.0) | truth, seed=1)
    post = about_the_estimate(pmodels.MAR(y.mask(DATES.year == 1980), 1, 1))
    data, shocks = post.to_arviz(prior_draws=4, seed=1), post.residuals.dropna()
    law = stats.t(post.params["nu"], 0, post.params["sigma"])
    terms = group(data, "log_likelihood")["y"].mean(["chain", "draw"]).to_series()
    assert terms.index.equals(shocks.index.to_timestamp())
    assert np.abs(terms.to_numpy() - law.logpdf(shocks)).mean() < 0.03
    assert np.abs(loo_pit(data) - law.cdf(shocks)).mean() < 0.04


def test_power_scaling_finds_a_prior_that_fights_the_data():
    errors, found = np.random.default_rng(4).normal(size=400), []
    for sigma in (10, 0.05):
        model = regression(errors, priors={"beta": Prior("Normal", mu=1.5, sigma=sigma)})
        with warnings_ignored():
            post = model.sample(150, chains=1, tune=100, seed=1, progress=False)
        data = post.to_arviz(prior_draws=4, rename={"beta": "b"}, seed=1)
        if IS_ARVIZ_1:
            found.append(az.psense(data, group_var_names=["b"])["b"])
        else:
            found.append(az.psens(data, component_var_names=["b"])["b"])
    assert found[0].max() < 0.05 < found[1].min()


def test_free_running_draws_come_without_a_likelihood_and_bad_options_are_named(post):
    few = {"draws": 4, "prior_draws": 4, "seed": 1}
    data, again = (groups(post.to_arviz("free_running", **few)) for _ in range(2))
    assert "log_likelihood" not in data
    assert all(x.equals(again[name]) for name, x in data.items())
    for options, words in [
        ({"series": "d"}, "No series is named 'd'. There are: a, b, c"),
        ({"mode": "prior"}, "one_step"),
        ({"rename": {"gamma": "g"}}, "rename names 'gamma'"),
        ({"rename": {"alpha": "tau"}}, "two parameters one name"),
    ]:
        with pytest.raises(pmodels.InputError, match=words):
            post.to_arviz(**few | options)


def test_a_saved_factor_posterior_has_each_part_on_its_own_dates():
    post = pmodels.load(Path(__file__).parent / "format_1" / "factors_posterior_pymc6.nc")
    whole, part = (groups(post.to_arviz(series=x, prior_draws=4, seed=1)) for x in (None, "f1"))
    assert set(whole) == set(part)
    for name in ("posterior_predictive", "prior_predictive", "log_likelihood"):
        np.testing.assert_array_equal(whole[name]["f1::y"], part[name]["y"])
        np.testing.assert_array_equal(
            whole[name]["f1::time"], post.model.pymc_model.coords["f1::time"]
        )
