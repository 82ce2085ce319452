"""Fits that must warn, and models that must be refused."""

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose

import qml

rng = np.random.default_rng(3)
X = rng.normal(size=200)
Y = 1 + 2 * X + rng.normal(size=200)


def location_scale(y=Y):
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("mean"), pm.HalfNormal("sd"), observed=y)
    return model


def test_one_iteration_is_not_called_converged():
    with pytest.warns(qml.EstimationWarning) as caught:
        fit = qml.fit(location_scale(), maxiter=1, starts=1)
    assert not fit.converged
    assert "did not converge" in str(caught[0].message)
    assert caught[0].filename == __file__
    assert "raise maxiter" in " ".join(str(fit.summary()).split())


def test_errors_are_on_the_natural_scale():
    with pm.Model() as model:
        pm.Binomial("y", 9, pm.Uniform("p"), observed=6)
    assert_allclose(qml.fit(model, cov_type="hessian").std_err["p"], np.sqrt(2 / 81), rtol=1e-5)
    with pytest.warns(qml.EstimationWarning, match="too few"):
        assert qml.fit(model).cov_type == "hessian"


def test_a_boundary_is_named_and_the_other_errors_stay_usable():
    with pm.Model() as model:
        extra = pm.HalfNormal("extra")
        pm.Normal("y", pm.Normal("mean"), pm.math.sqrt(100 + extra), observed=Y)
    with pytest.warns(qml.EstimationWarning, match="boundary.*extra"):
        fit = qml.fit(model)
    assert fit.converged
    assert fit.boundary == ["extra"]
    assert_allclose(fit.std_err["mean"], Y.std() / np.sqrt(len(Y)), rtol=1e-5)
    assert "nan" not in str(fit.summary().table.loc["mean"]).lower()
    with pytest.raises(qml.InputError, match="no standard error"):
        fit.wald_test({"extra": 0})


def test_a_start_deep_in_a_transforms_tail_is_not_taken_for_a_boundary():
    with pm.Model() as model:
        pm.Normal("y", 0, pm.math.sqrt(1 + pm.HalfNormal("extra")), observed=Y)
    fit = qml.fit(model, start={"extra": 1e-14}, starts=1)
    assert_allclose(fit.params["extra"], np.mean(Y**2) - 1, rtol=1e-6)


@pytest.mark.parametrize(
    "combine", [lambda a, b: a + b, lambda a, b: a * b], ids=["sum", "product"]
)
def test_unidentified_parameters_are_named(combine):
    with pm.Model() as model:
        level = combine(pm.Normal("a", 1), pm.Normal("b", 2))
        pm.Normal("unused")
        pm.HalfNormal("unused_sd")
        pm.Normal("y", level + pm.Normal("slope") * X, 1, observed=Y)
    with pytest.warns(qml.EstimationWarning, match="Not identified: a, b, unused, unused_sd\\."):
        fit = qml.fit(model, cov_type="hessian")
    assert_allclose(fit.std_err["slope"], 1 / (X.std() * np.sqrt(len(X))), rtol=1e-5)


def test_perfect_separation_warns():
    with pm.Model() as model:
        pm.Bernoulli("y", logit_p=pm.Normal("slope") * X, observed=X > 0)
    with pytest.warns(qml.EstimationWarning) as caught:
        qml.fit(model)
    assert any("Not identified: slope" in str(warning.message) for warning in caught)


def test_several_starts_find_the_higher_peak_and_report_the_rival():
    with pm.Model() as model:
        pm.Cauchy("y", pm.Normal("centre"), 1, observed=[-3.4, -3, -2.5, 2.9, 3, 3.1])
    with pytest.warns(qml.EstimationWarning, match="Another start"):
        fit = qml.fit(model, start=[{"centre": -3}, {"centre": 3}])
    assert list(np.sign(fit.optima["centre"])) == [1, -1]


def test_a_saddle_is_not_called_converged():
    with pm.Model() as model:
        pm.Cauchy("y", pm.Normal("centre"), 1, observed=[-3, -3.5, 3, 3.5])
    with pytest.warns(qml.EstimationWarning):
        assert not qml.fit(model, starts=1).converged


def test_potentials_are_not_dropped_silently():
    with location_scale() as model:
        pm.Potential("penalty", -(model["mean"] ** 2))
    with pytest.warns(qml.EstimationWarning, match="penalty"):
        qml.fit(model)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": {"mean": np.inf}}, "not finite"),
        ({"start": {"sd": -1}}, "outside its range"),
        ({"fixed": {"nu": 1}}, "mean, sd"),
        ({"fixed": {"sd": [1, 2]}}, "shape"),
        ({"var_names": ["nu"]}, "Unknown variable"),
        ({"cov_type": "bootstrap"}, "sandwich"),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(qml.InputError, match=message):
        qml.fit(location_scale(), **options)


def test_data_outside_the_support_is_an_error():
    with pm.Model() as model:
        pm.Exponential("y", pm.HalfNormal("rate"), observed=Y)
    with pytest.raises(qml.InputError, match="not finite at any starting point"):
        qml.fit(model)


def test_an_element_tied_to_others_cannot_be_fixed():
    with pm.Model() as model:
        pm.Categorical("y", pm.Dirichlet("p", np.ones(3)), observed=[0, 0, 1, 2, 2, 2])
    assert_allclose(qml.fit(model).params, [2 / 6, 1 / 6, 3 / 6], rtol=1e-6)
    with pytest.raises(qml.InputError, match="Cannot fix p\\[0\\]"):
        qml.fit(model, fixed={"p[0]": 0.5})


def test_models_without_a_smooth_likelihood_are_refused():
    with pm.Model() as model:
        pm.Poisson("count", 3)
        with pytest.raises(qml.InputError, match="no observed variable"):
            qml.fit(model)
        pm.Normal("y", model["count"], observed=Y)
        with pytest.raises(qml.InputError, match="discrete"):
            qml.fit(model)


def test_mirror_image_optima_are_both_reported():
    y = np.random.default_rng(0).normal(4, 1, 50)
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("root") ** 2, 1, observed=y)
    with pytest.warns(qml.EstimationWarning, match="Another start"):
        fit = qml.fit(model, start=[{"root": 1}, {"root": -1}], starts=2)
    assert sorted(fit.optima["root"]) == pytest.approx(np.sqrt(y.mean()) * np.array([-1, 1]))
