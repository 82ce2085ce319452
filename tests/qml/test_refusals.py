"""Models that have no QML estimate, or only a doubtful one, and the reason that each is given."""

import warnings

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

import qml
from qml.compat import new_model
from qml.settings import no_compiler

rng = np.random.default_rng(0)
x = rng.normal(size=120)
GROUP = np.arange(120) // 4
Y = 1 + x + rng.normal(size=30)[GROUP] + rng.normal(size=120)


class BlackBox(Op):
    def make_node(self, x):
        return Apply(self, [x], [x.type()])

    def perform(self, node, inputs, outputs):
        outputs[0][0] = inputs[0].copy()


def centred():
    effects = pm.Normal("effect", pm.Normal("mu"), pm.HalfNormal("tau"), shape=30)
    pm.Normal("y", effects[GROUP], pm.HalfNormal("s"), observed=Y)


def larger_groups():
    effects = pt.exp(pm.Normal("log_tau")) * pm.Normal("z", shape=10)
    pm.Bernoulli("y", logit_p=effects[GROUP // 3], observed=Y > 1)


def eight_schools():
    theta = pm.Normal("mu") + pm.HalfCauchy("tau", 5) * pm.Normal("z", shape=8)
    pm.Normal("y", theta, [15, 10, 16, 11, 9, 11, 10, 18], observed=[28, 8, -3, 7, -1, 1, 18, 12])


def correlated_slopes():
    chol, *_ = pm.LKJCholeskyCov("c", n=2, eta=2, sd_dist=pm.Exponential.dist(1))
    effects = pt.dot(chol, pm.Normal("z", shape=(2, 30))).T
    pm.Normal("y", effects[GROUP, 0] + effects[GROUP, 1] * x, 1, observed=Y)


def stochastic_volatility():
    walk = pm.GaussianRandomWalk("h", sigma=0.1, init_dist=pm.Normal.dist(), shape=120)
    pm.Normal("y", 0, pt.exp(walk), observed=Y)


def errors_in_variables():
    true = pm.Normal("true", shape=120)
    pm.Normal("x", true, 0.5, observed=x)
    pm.Normal("y", pm.Normal("b") * true, 1, observed=Y)


def latent_gaussian_process():
    gp = pm.gp.Latent(cov_func=pm.gp.cov.Matern12(1, pm.Gamma("length", 2, 1)))
    pm.Bernoulli("y", logit_p=gp.prior("f", x[:30, None]), observed=Y[:30] > 1)


def minibatch():
    batch = pm.Minibatch(Y, batch_size=20)
    pm.Normal("y", pm.Normal("mu"), observed=batch, total_size=len(Y))


def minibatch_unscaled():
    xs, ys = pm.Minibatch(x, Y, batch_size=20)
    pm.Normal("y", pm.Normal("b") * xs, observed=ys)


def simulator():
    pm.Simulator("y", lambda rng, a, size: rng.normal(a, 1, size), pm.Normal("a"), observed=Y)


def missing_values():
    pm.Normal("y", pm.Normal("mu"), observed=np.where(x > 1, np.nan, Y))


def a_column_against_a_row():
    pm.Normal("y", pm.Normal("b") * x, observed=Y[:, None])


def unequal_lengths():
    pm.Normal("y", pm.Normal("b") * pm.Data("x", x[:100]), observed=pm.Data("data", Y))


def an_index_too_large():
    pm.Normal("y", pm.Normal("a", shape=3)[pm.Data("group", GROUP)], observed=Y)


def no_gradient():
    pm.Normal("y", BlackBox()(pm.Normal("mu")), observed=Y)


@pytest.mark.parametrize(
    ("build", "reason"),
    [
        (centred, "30 values of effect are random effects.*depends on mu, tau.*integrated out"),
        (larger_groups, "values of z .* scaled by log_tau.*integrated out"),
        (eight_schools, "values of z .* scaled by tau.*integrated out"),
        (correlated_slopes, "values of z .* scaled by c.*integrated out"),
        (stochastic_volatility, "values of h .*integrated out"),
        (errors_in_variables, "values of true .*integrated out"),
        (latent_gaussian_process, "values of f_rotated_ .*integrated out"),
        (minibatch, "Minibatch"),
        (minibatch_unscaled, "Minibatch"),
        (simulator, "Simulator"),
        (missing_values, "missing rows"),
        (a_column_against_a_row, r"in 'y' do not fit.*\(120, 120\)"),
        (unequal_lengths, "in 'y' do not fit"),
        (an_index_too_large, "in 'y' do not fit"),
        (no_gradient, "no gradient"),
    ],
    ids=lambda x: getattr(x, "__name__", ""),
)
def test_refused(build, reason):
    with pm.Model() as model, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # PyMC's own, on building some of these
        build()
    with pytest.raises(qml.InputError, match=reason):
        qml.fit(model, var_names=[model.free_RVs[-1].name])


def test_effects_with_a_known_law_and_few_rows_each_warn():
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("effect", shape=30)[GROUP], pm.HalfNormal("s"), observed=Y)
    with pytest.warns(qml.EstimationWarning, match="effect has only a few.*integrated out"):
        qml.fit(model, var_names=["s"], starts=1)


def test_a_shrinkage_prior_on_well_measured_coefficients_still_fits():
    design = np.random.default_rng(1).normal(size=(120, 4))
    with pm.Model() as model:
        b = pm.Normal("b", 0, pm.HalfNormal("tau"), shape=4)
        pm.Normal("y", design @ b, 2, observed=Y)
    with pytest.warns(qml.EstimationWarning) as caught:
        ours = qml.fit(model, var_names=["b"], starts=1)
    assert "integrated out" in str(caught[0].message)
    assert "Not identified: tau" in str(caught[1].message)
    assert_allclose(ours.std_err, sm.OLS(Y, design).fit().HC0_se, rtol=1e-5)


def test_a_product_of_parameters_is_not_taken_for_random_effects():
    design = np.column_stack([x, np.sin(GROUP), np.cos(GROUP)])
    with pm.Model() as model:
        b, s = pm.Normal("b", shape=3), pm.HalfNormal("s")
        pm.Normal("y", pm.HalfNormal("level") * pt.exp(design @ b), s, observed=np.exp(Y / 3))
    assert qml.fit(model, starts=1).warnings == ()


@pytest.mark.parametrize("kind", ["Complete", "Quasi-complete"])
def test_separation_is_named_and_has_no_errors(kind):
    dummy, y = (x > 0, x > 0) if kind == "Complete" else (GROUP < 3, (Y > 1) | (GROUP < 3))
    with pm.Model() as model:
        pm.Bernoulli("y", logit_p=pm.Normal("a") + pm.Normal("b", 0, 3) * dummy, observed=y)
    with pytest.warns(qml.EstimationWarning) as caught:
        ours = qml.fit(model)
    assert str(caught[0].message).startswith(f"{kind} separation")
    assert not ours.converged
    share = y[~dummy].mean()
    error = np.nan if kind == "Complete" else ((~dummy).sum() * share * (1 - share)) ** -0.5
    assert_allclose(ours.std_err, [error, np.nan], rtol=1e-4)
    assert np.isnan(ours.summary().table.loc["b", "p_value"])
    assert qml.fit(model, priors=True, cov_type="hessian", starts=1).std_err.between(0.1, 3).all()


def test_a_median_of_tied_data_has_no_error():
    with pm.Model() as model:
        pm.Laplace("y", pm.HalfNormal("median", 5), 1, observed=np.round(Y / 3) + 4)
    with pytest.warns(qml.EstimationWarning, match="no regular peak"):
        ours = qml.fit(model, starts=1)
    assert_allclose([*ours.params, *ours.std_err], [4, np.nan], rtol=1e-6)


def test_a_switch_point_and_a_moving_support_are_named():
    with pm.Model() as switch:
        level = pt.switch(np.arange(120) < pm.Uniform("date", 0, 120), 0, pm.Normal("jump"))
        pm.Normal("y", level, observed=x + 3 * (np.arange(120) >= 30))
    with pm.Model() as support:
        pm.Uniform("y", 0, pm.HalfNormal("top", 10), observed=np.abs(x))
    for model, words in [(switch, "step function of date"), (support, "rises along top")]:
        with pytest.warns(qml.EstimationWarning) as caught:
            ours = qml.fit(model, starts=1)
        assert words in str(caught[0].message)
        assert not ours.converged
        assert np.isnan(ours.std_err.iloc[0])
    assert_allclose(ours.params["top"], np.abs(x).max(), rtol=1e-3)


def test_a_potential_that_may_be_data_is_not_silently_a_prior():
    with pm.Model() as model:
        mu = pm.Normal("mu")
        pm.Normal("y", mu, observed=Y)
        pm.Potential("penalty", -(mu**2))
        assert qml.fit(model, priors=True, starts=1).warnings == ()
        pm.Potential("more", pm.logcdf(pm.Normal.dist(mu), x))
    with pytest.warns(qml.EstimationWarning, match=r"likelihood=\['more'\]"):
        qml.fit(model, priors=True, starts=1)
    with pytest.raises(qml.InputError, match="has: penalty, more"):
        qml.fit(model, likelihood="y")


@pytest.mark.parametrize("make", [pm.Model, new_model])
def test_a_posterior_predictive_call_does_no_harm(make):
    with make() as model, no_compiler():
        pm.Normal("y", pm.Normal("mu"), observed=Y)
        idata = pm.to_inference_data(prior={"mu": np.zeros(2)}, model=model)
        idata["posterior"] = idata["prior"]
        pm.sample_posterior_predictive(idata, progressbar=False)
    assert make is pm.Model or len(model.observed_RVs) == 1
    ours = qml.fit(model, starts=1)
    assert (ours.nobs, len(model.observed_RVs)) == (120, 1)
    assert_allclose(ours.std_err, Y.std() / 120**0.5, rtol=1e-5)
