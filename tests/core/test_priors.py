import numpy as np
import pymc as pm
import pytest
from scipy import stats

import pmodels
import qml
from pmodels import Prior
from pmodels.core.spec.priors import as_prior
from tests.contract import SHORT_RUN, warnings_ignored
from tests.trend.designs import build


def test_qml_ignores_priors_and_the_posterior_does_not(y, est):
    priors = {"tau": pm.Uniform.dist(2.5, 2.6), "beta[b]": Prior("Normal", mu=1.25, sigma=1e-4)}
    model = build("spline", y, priors=priors)
    assert model.priors.loc["tau", "source"] == "user"
    np.testing.assert_allclose(model.qml().params, est.params)
    with warnings_ignored():
        draws = model.sample(**SHORT_RUN | {"chains": 1}, seed=1).draws
    assert draws["tau"].between(2.5, 2.6).all()
    assert draws["beta[b]"].mean() == pytest.approx(1.25, abs=1e-3)


def test_an_unknown_name_lists_the_valid_ones(y):
    with pytest.raises(ValueError, match="'alhpa'. Valid names: alpha, tau, A.*Sigma_sd"):
        build("spline", y, priors={"alhpa": Prior("Normal", sigma=1)})


@pytest.mark.parametrize(
    "distribution",
    [
        lambda: pm.Gamma.dist(2, 3),
        lambda: pm.Exponential.dist(4),
        lambda: pm.HalfNormal.dist(2),
        lambda: pm.InverseGamma.dist(3, 2),
        lambda: pm.StudentT.dist(4, mu=1, sigma=2),
        lambda: pm.Triangular.dist(lower=-1, c=0.5, upper=2),
        lambda: pm.Beta.dist(2, 5),
        lambda: pm.LogNormal.dist(1, 0.5),
    ],
)
def test_pymc_distributions_keep_their_parameters(distribution):
    from qml.settings import no_compiler

    prior = as_prior("x", distribution())
    again = getattr(pm, prior.family).dist(**prior.parameters)
    with no_compiler():
        assert pm.logp(again, 0.3).eval() == pytest.approx(pm.logp(distribution(), 0.3).eval())


def test_default_priors_scale_with_the_data_and_keep_the_var_stationary(y):
    small, large = (build("spline", c * y).prior_predictive(300, seed=1).params for c in (1, 100))
    np.testing.assert_allclose(large["alpha"], 1e4 * small["alpha"])
    np.testing.assert_allclose(large["mu[b]"], 100 * small["mu[b]"])
    assert max(np.abs(np.roots([1, -a, -b])).max() for a, b in small[["A[1]", "A[2]"]].values) < 1
    assert stats.kstest(small["A[2]"], stats.triang(0.5, -1, 2).cdf).pvalue > 0.001
    # Under LKJ(2) in three dimensions each correlation is Beta(2.5, 2.5) on (-1, 1).
    correlation = small["Sigma[c, b]"] / np.sqrt(small["Sigma[b, b]"] * small["Sigma[c, c]"])
    assert stats.kstest((correlation + 1) / 2, stats.beta(2.5, 2.5).cdf).pvalue > 0.001


@pytest.mark.parametrize("label", ["A[2]", "Sigma[b, a]"])
def test_fixing_one_element_of_a_constrained_block(y, est, label):
    held = build("spline", y, fixed={label: est.params[label]}).qml()
    np.testing.assert_allclose(held.params, est.params, atol=1e-4)


def test_the_likelihood_works_inside_the_users_own_model(y, est):
    with pm.Model() as own:
        persistence = pm.Uniform("persistence", 0, 1)
        share = pm.Uniform("share", 0, 1)
        model = build("spline", y, fixed=est.params.drop(["A[1]", "A[2]"]))
        model.likelihood("prices", A=persistence * pm.math.stack([share, 1 - share]))
    fit = qml.fit(own)
    assert fit.params["persistence"] == pytest.approx(est.params[["A[1]", "A[2]"]].sum(), abs=1e-4)
    assert fit.loglik == pytest.approx(est.loglik)


def test_bad_priors_are_refused():
    with pytest.raises(pmodels.InputError, match="sigma must be positive"):
        Prior("Normal", sigma=-1)
    with pytest.raises(pmodels.InputError, match=r"use\s+fixed="):
        as_prior("alpha", 0.3)
