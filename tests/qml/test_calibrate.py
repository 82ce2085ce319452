import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import statsmodels.api as sm
import xarray as xr
from scipy import special

import qml
from qml.calibration import pull_back
from qml.compat import group, make_idata
from qml.compiler import GraphFunction


@pytest.mark.parametrize("spread", [0.0, 1.0])
def test_a_regression_posterior_becomes_the_sandwich(spread):
    rng, n = np.random.default_rng(0), 2000
    X = sm.add_constant(rng.standard_normal(n))
    y = X @ [1, 2] + np.abs(X[:, 1]) ** spread * rng.standard_normal(n)
    with pm.Model() as model:
        beta, sigma = pm.Normal("beta", 0, 100, shape=2), pm.HalfNormal("sigma", 10)
        pm.Deterministic("total", beta.sum())
        pm.Normal("y", X @ beta, sigma, observed=y)
    # The posterior under weak priors, in closed form.
    ols = sm.OLS(y, X).fit()
    betas = rng.multivariate_normal(ols.params, ols.cov_params(), (2, 2000))
    draws = {
        "beta": (("chain", "draw", "term"), betas),
        "sigma": (("chain", "draw"), np.sqrt(ols.ssr / rng.chisquare(n - 2, (2, 2000)))),
        "total": (("chain", "draw"), betas.sum(axis=2)),
    }
    calibrated = group(
        qml.calibrate(model, make_idata({"posterior": xr.Dataset(draws)})), "posterior"
    )
    np.testing.assert_allclose(calibrated["beta"].std(("chain", "draw")), ols.HC0_se, rtol=0.05)
    np.testing.assert_allclose(calibrated["beta"].mean(("chain", "draw")), betas.mean(axis=(0, 1)))
    np.testing.assert_allclose(calibrated["total"], calibrated["beta"].sum("term"))
    with pytest.raises(ValueError, match="no draws of beta, sigma"):
        qml.calibrate(model, make_idata({"posterior": xr.Dataset({"total": draws["total"]})}))


def calibrated(model, options=None, **draws):
    variables = {
        name: (("chain", "draw", f"{name}_dim")[: x.ndim + 1], x[None]) for name, x in draws.items()
    }
    idata = make_idata({"posterior": xr.Dataset(variables)})
    return group(qml.calibrate(model, idata, **(options or {})), "posterior")


def normal_draws(mean, sd, n=400):
    return mean + sd * special.ndtri((np.arange(n) + 0.5) / n)


def test_clusters_and_potentials_reach_the_calibration():
    rng, groups = np.random.default_rng(0), np.arange(400) // 10
    y = rng.normal(size=40)[groups] + rng.normal(size=400)
    with pm.Model() as model:
        pm.Potential("y", pm.logp(pm.Normal.dist(pm.Flat("mu"), 1), y))
    draws = normal_draws(y.mean(), 0.05)
    mu = calibrated(model, {"units": groups, "likelihood": "y"}, mu=draws)["mu"]
    ols = sm.OLS(y, np.ones(400)).fit(cov_type="cluster", cov_kwds={"groups": groups}, use_t=True)
    np.testing.assert_allclose(
        np.ptp(mu.quantile([0.025, 0.975]).values), np.ptp(ols.conf_int()), rtol=0.02
    )
    with pytest.raises(qml.InputError, match="shape"):
        calibrated(model, {"likelihood": "y"}, mu=np.zeros((10, 2)))


def test_a_series_is_calibrated_by_its_dates():
    steps = np.random.default_rng(0).normal(0.3, 2, 300)
    with pm.Model() as model:
        walk = np.r_[0, steps.cumsum()]
        pm.GaussianRandomWalk("y", pm.Flat("mu"), 1, init_dist=pm.Normal.dist(), observed=walk)
    mu = calibrated(model, mu=normal_draws(steps.mean(), 300**-0.5))["mu"]
    np.testing.assert_allclose(mu.std(), steps.std() / 300**0.5, rtol=0.01)


def test_a_parameter_that_the_data_do_not_see_keeps_its_prior():
    y, unseen = normal_draws(0, 2), np.random.default_rng(0).permutation(normal_draws(0, 1))
    with pm.Model() as model:
        pm.Normal("unseen")
        pm.Normal("y", pm.Flat("mu"), 1, observed=y)
    found = calibrated(model, mu=normal_draws(0, 0.05), unseen=unseen)
    np.testing.assert_allclose(found["unseen"][0], unseen, atol=1e-6)
    np.testing.assert_allclose(found["mu"].std(), 0.1, rtol=0.01)


def test_a_posterior_from_few_rows_is_left_alone():
    y = np.array([0.9, 1.0, 1.0, 1.1])
    with pm.Model() as model:
        pm.Normal("y", pm.Flat("mu"), 1, observed=y)
    draws = normal_draws(1, 0.5)
    with pytest.warns(qml.EstimationWarning, match="unchanged"):
        np.testing.assert_allclose(calibrated(model, mu=draws)["mu"][0], draws)


def test_a_laplace_posterior_is_calibrated_across_its_kinks():
    """The posterior's variance is b / (2 n f), and the sample median's 1 / (4 n f^2)."""
    y = normal_draws(0, 1, 501)
    with pm.Model() as model:
        pm.Laplace("y", pm.Flat("mu"), 0.2, observed=y)
    grid = np.linspace(-0.2, 0.2, 2001)
    cdf = special.softmax(-np.abs(y - grid[:, None]).sum(axis=1) / 0.2).cumsum()
    mu = calibrated(model, mu=np.interp((np.arange(400) + 0.5) / 400, cdf, grid))["mu"]
    np.testing.assert_allclose(mu.std(), np.sqrt(np.pi / 2 / 501), rtol=0.02)


@pytest.mark.parametrize("form", ["centred", "scaled", "known law"])
def test_random_effects_are_not_calibrated(form):
    rng = np.random.default_rng(0)
    with pm.Model() as model:
        tau = pm.HalfNormal("tau")
        z = pm.Normal("z", 0, tau if form == "centred" else 1, shape=30)
        effects = (tau * z if form == "scaled" else z)[np.arange(120) // 4]
        pm.Normal("y", effects, tau if form == "known law" else 1, observed=rng.normal(size=120))
    with pytest.raises(qml.InputError, match="integrated out"):
        calibrated(model, tau=rng.uniform(1, 2, 50), z=rng.normal(size=(50, 30)))


def test_draws_that_do_not_fit_the_curvature_warn():
    with pm.Model() as model:
        pm.Normal("y", pm.Flat("root") ** 2, 1, observed=normal_draws(4, 1))
    with pytest.warns(qml.EstimationWarning, match="far from normal"):
        calibrated(model, root=np.r_[normal_draws(-2, 0.0125, 100), normal_draws(2, 0.0125)])


@pytest.mark.parametrize("size", [1, 5, 1000])
def test_only_draws_over_a_cliff_are_pulled_back(size):
    draws = np.random.default_rng(0).standard_normal((1000, size))
    kept, messages = pull_back(draws, 3 * draws, lambda x: -x @ x / 2, 3.0)
    assert not messages
    np.testing.assert_allclose(kept, 3 * draws)

    kept, messages = pull_back(draws, 3 * draws, lambda x: -x @ x / 2 - 1e6 * (x[0] > 5), 3.0)
    over = 3 * draws[:, 0] > 5
    assert messages[0].startswith(f"{over.sum()} of 1000 stretched draws")
    assert kept[:, 0].max() <= 5
    np.testing.assert_allclose(kept[~over], 3 * draws[~over])


def test_the_interpreter_agrees_with_numpy():
    x, a = pt.dmatrix("x"), np.random.default_rng(0).uniform(0.5, 2, (4, 3))
    pairs = [
        (x**3 + x**-5, a**3 + a**-5),
        (pt.softplus(x).sum(axis=0), np.log1p(np.exp(a)).sum(axis=0)),
        (pt.gammaln(x).T[1:, ::2], special.gammaln(a).T[1:, ::2]),
        (pt.stack([x[0, 1], x[-1, 0]]), [a[0, 1], a[-1, 0]]),
        (pt.switch(x > 1, x, 0).reshape((2, 6)), np.where(a > 1, a, 0).reshape(2, 6)),
        (
            pt.grad(pt.specify_shape(x, (4, 3)).cumsum(axis=0).sum(), x),
            np.tile([[4], [3], [2], [1]], 3),
        ),
    ]
    results = GraphFunction([x], [graph for graph, _ in pairs], "numpy").bind()(a)
    for result, (_, expected) in zip(results, pairs, strict=True):
        np.testing.assert_allclose(result, expected)
