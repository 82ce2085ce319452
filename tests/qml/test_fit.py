"""qml.fit against statsmodels, on regressions written as plain PyMC."""

import numpy as np
import pymc as pm
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import qml

rng = np.random.default_rng(1)
N = 400
X = np.column_stack([np.ones(N), rng.normal(size=N), rng.uniform(size=N)])
INDEX = X @ [0.3, 0.8, -0.5]
Y = INDEX + rng.normal(size=N) * (0.5 + np.abs(X[:, 1]))
BETA = ["beta[const]", "beta[x]", "beta[z]"]
# Derivatives are central differences with steps of 1e-3 standard errors.
CLOSE = {"rtol": 1e-5}


def regression(kind="normal", y=Y, x=X, prior_sd=10.0):
    with pm.Model(coords={"term": ["const", "x", "z"]}) as model:
        index = x @ pm.Normal("beta", 0, prior_sd, dims="term")
        if kind == "normal":
            pm.Normal("y", index, pm.HalfNormal("sigma", prior_sd), observed=y)
        elif kind == "logit":
            pm.Bernoulli("y", logit_p=index, observed=y)
        else:
            pm.Poisson("y", pm.math.exp(index), observed=y)
    return model


@pytest.fixture(scope="module")
def ols():
    return qml.fit(regression())


def test_ols_matches_statsmodels_with_hc0_errors(ols):
    reference = sm.OLS(Y, X).fit(cov_type="HC0")
    assert ols.converged
    assert_allclose(ols.params[BETA], reference.params, rtol=1e-7)
    assert_allclose(ols.cov.loc[BETA, BETA], reference.cov_params(), **CLOSE)
    assert_allclose(ols.conf_int(0.9).loc[BETA], reference.conf_int(0.1), **CLOSE)
    assert_allclose(ols.params["sigma"] ** 2, reference.ssr / N)
    assert_allclose(ols.loglik, reference.llf)
    assert_allclose(ols.tvalues[BETA], reference.tvalues, **CLOSE)
    assert_allclose(ols.pvalues[BETA], reference.pvalues, rtol=1e-3)
    assert ols.positive == ["sigma"]
    # statsmodels does not count sigma.
    assert_allclose([ols.aic - 2, ols.bic - np.log(N)], [reference.aic, reference.bic])


def test_hac_matches_statsmodels():
    fit = qml.fit(regression(), cov_type="HAC", hac_lags=4, random_seed=1)
    reference = sm.OLS(Y, X).fit(cov_type="HAC", cov_kwds={"maxlags": 4, "use_correction": False})
    assert_allclose(fit.cov.loc[BETA, BETA], reference.cov_params(), **CLOSE)
    with pytest.raises(qml.InputError, match='needs cov_type="hac"'):
        qml.fit(regression(), hac_lags=4)


def test_the_names_of_statsmodels_and_arch_work_or_lead_to_ours(ols):
    assert ols.covariance("robust").equals(ols.cov)
    for theirs, ours in {"bse": "std_err", "llf": "loglik", "resid": "params"}.items():
        with pytest.raises(AttributeError, match=ours):
            getattr(ols, theirs)
    for theirs, ours in {"HC0": "sandwich", "nonrobust": "hessian", "cluster": "units="}.items():
        with pytest.raises(qml.InputError, match=ours):
            qml.fit(pm.Model(), cov_type=theirs)


def test_a_size_in_place_of_a_level_warns(ols):
    with pytest.warns(qml.EstimationWarning, match="For 95%, pass 0.95"):
        ols.conf_int(0.05)


@pytest.mark.parametrize("kind", ["logit", "poisson"])
def test_logit_and_poisson_match_statsmodels(kind):
    noise = np.random.default_rng(2)
    if kind == "logit":
        y = (INDEX + noise.logistic(size=N) > 0).astype(int)
        oracle = sm.Logit(y, X)
    else:
        y = noise.poisson(np.exp(INDEX) * noise.gamma(2, 0.5, N))
        oracle = sm.Poisson(y, X)
    reference = oracle.fit(disp=0, cov_type="HC0")
    scores, hessian = oracle.score_obs(reference.params), -oracle.hessian(reference.params)
    fit = qml.fit(regression(kind, y))

    assert_allclose(fit.params, reference.params, rtol=1e-7)
    assert_allclose(fit.std_err, reference.bse, **CLOSE)
    assert_allclose(fit.covariance("hessian"), np.linalg.inv(hessian), **CLOSE)
    assert_allclose(fit.covariance("opg"), np.linalg.inv(scores.T @ scores), **CLOSE)
    penalty = np.trace(np.linalg.solve(hessian, scores.T @ scores))
    assert_allclose(fit.tic, -2 * reference.llf + 2 * penalty)


@pytest.mark.parametrize(
    "restrictions",
    [
        "beta[x] = 8e-1, beta[z] = -0.5",
        "beta[x] + beta[z] = 0.3, 2 * beta[x] = 1.6",
        {"beta[x]": 0.8, "beta[z]": -0.5},
        (np.eye(4)[1:3], [0.8, -0.5]),
    ],
)
def test_wald_matches_statsmodels(ols, restrictions):
    reference = sm.OLS(Y, X).fit(cov_type="HC0").wald_test("x1 = 0.8, x2 = -0.5", scalar=True)
    test = ols.wald_test(restrictions)
    assert_allclose([test.statistic, test.pvalue], [reference.statistic, reference.pvalue], **CLOSE)
    assert_allclose(test.critical_values["5%"], -2 * np.log(0.05))
    assert test.plot().axes[0].get_xlabel() == "Wald statistic"


@pytest.mark.parametrize(
    ("restrictions", "message"),
    [
        ("gamma = 0", "beta\\[const\\]"),
        ("sigma * sigma = 1", "linear"),
        ({"gamma": 0}, "Unknown parameter 'gamma'"),
        ("sigma = 1, 2 * sigma = 2", "repeat"),
        (np.eye(3), "tuple"),
    ],
)
def test_bad_restrictions_are_explained(ols, restrictions, message):
    with pytest.raises(qml.InputError, match=message):
        ols.wald_test(restrictions)


def test_priors_and_transforms_do_not_move_the_estimate(ols):
    with pm.Model() as model:
        beta = pm.Uniform("beta", -3, 4, shape=3)
        sigma = pm.Deterministic("sigma", pm.Gamma("precision", 30, 1) ** -0.5)
        pm.Normal("y", X @ beta, sigma, observed=Y)
    fit = qml.fit(model, var_names=["beta", "sigma"])
    assert list(fit.params.index) == ["beta[0]", "beta[1]", "beta[2]", "sigma"]
    assert_allclose(fit.params, ols.params, rtol=1e-7)
    assert_allclose(fit.std_err, ols.std_err, **CLOSE)


def test_priors_true_gives_the_ridge_estimate():
    fit = qml.fit(regression(prior_sd=0.1), priors=True, fixed={"sigma": 2.0})
    ridge = np.linalg.solve(X.T @ X / 4 + np.eye(3) / 0.01, X.T @ Y / 4)
    assert_allclose(fit.params[BETA], ridge, rtol=1e-7)


def test_the_map_has_no_jacobian():
    with pm.Model() as model:
        pm.Bernoulli("y", pm.Beta("p", 3, 2), observed=[1] * 6 + [0] * 3)
    assert_allclose(qml.fit(model, priors=True).params["p"], 8 / 12)


def test_fixing_one_element_gives_the_restricted_regression():
    fit = qml.fit(regression(), fixed={"beta[z]": -0.5})
    reference = sm.OLS(Y + 0.5 * X[:, 2], X[:, :2]).fit(cov_type="HC0")
    assert_allclose(fit.params[BETA], [*reference.params, -0.5], rtol=1e-7)
    assert_allclose(fit.std_err[BETA], [*reference.bse, 0], **CLOSE)
    assert_allclose(fit.aic, reference.aic + 2)
    assert "fixed" in str(fit.summary())


@pytest.mark.parametrize(("scale", "level"), [(1e-6, 0), (1e6, 0), (1, 1e4)])
def test_units_do_not_matter(ols, scale, level):
    x = X * [1, 1 / scale, 1] + [0, 0, level]
    fit = qml.fit(regression(y=scale * Y + level, x=x))
    units = [scale**2, scale, scale]
    assert fit.converged
    assert_allclose(fit.params.iloc[1:] / units, ols.params.iloc[1:], **CLOSE)
    assert_allclose(fit.std_err.iloc[1:] / units, ols.std_err.iloc[1:], rtol=1e-4)


def test_variables_on_one_dimension_share_their_observations():
    with pm.Model(coords={"row": range(N)}) as model:
        mean = pm.Normal("mean")
        for name in "ab":
            pm.Normal(name, mean, 1, observed=Y, dims="row")
    fit = qml.fit(model)
    assert fit.nobs == N
    assert_allclose(fit.std_err["mean"], Y.std() / np.sqrt(N), **CLOSE)


def test_summary_prints_as_text_and_escaped_html():
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("<b>"), 1, observed=Y)
    fit = qml.fit(model)
    assert f"{Y.mean():.4g}" in repr(fit)
    assert "&lt;b&gt;" in fit._repr_html_()
