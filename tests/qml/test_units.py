"""Clusters, panels, and units that are few."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import qml
from qml.graph import FlatModel, initial_point
from qml.terms import find_parts
from qml.units import group_terms

rng = np.random.default_rng(0)
FIRMS, YEARS = 60, 25
COORDS = {"firm": [f"f{i}" for i in range(FIRMS)], "year": range(YEARS)}
x = rng.normal(size=(FIRMS, YEARS)) + rng.normal(size=YEARS)
Y = 1 + x + rng.normal(size=x.shape) + rng.normal(size=YEARS)  # a shock common to each year
X = sm.add_constant(x.ravel())
FIRM, YEAR = (a.ravel() for a in np.indices(x.shape))
DOSES = np.array([-0.86, -0.30, -0.05, 0.73])


def fit(model, **options):
    return qml.fit(model, starts=1, **options)


def regression(x, y, sigma=1.0, coords=None, **options):
    with pm.Model(coords=coords) as model:
        pm.Normal("y", pm.Normal("a") + pm.Normal("b") * x, sigma, observed=y, **options)
    return model


def panel():
    return regression(x, Y, coords=COORDS, dims=("firm", "year"))


def clustered(groups):
    return sm.OLS(Y.ravel(), X).fit(cov_type="cluster", cov_kwds={"groups": groups}, use_t=True)


def grouping(model, units):
    return group_terms(model, find_parts(model, [], initial_point(model)), units)


def bioassay(deaths, animals, doses=DOSES):
    with pm.Model() as model:
        b = pm.Normal("b", 0, 10, shape=2)
        pm.Binomial("y", n=animals, logit_p=b[0] + b[1] * doses, observed=deaths)
    counts = np.column_stack([deaths, animals - np.asarray(deaths)])
    return model, sm.GLM(counts, sm.add_constant(doses), sm.families.Binomial()).fit()


def test_a_dimension_gives_statsmodels_clustered_errors_and_tests():
    ours, theirs = fit(panel(), units="year"), clustered(YEAR)
    assert_allclose(ours.cov, theirs.cov_params(), rtol=1e-5)
    assert_allclose(ours.conf_int(), theirs.conf_int(), rtol=1e-5)
    assert_allclose(ours.pvalues, theirs.pvalues, rtol=1e-3)
    test, reference = ours.wald_test("a = 1, b = 1"), theirs.f_test("const = 1, x1 = 1")
    assert_allclose(test.pvalue, reference.pvalue, rtol=1e-4)
    assert ours.nobs == Y.size
    assert "25 (clusters, by year)" in str(ours)


def test_labels_give_statsmodels_clustered_logit():
    y, labels = Y.ravel() > 1, [f"firm {i}" for i in FIRM]
    with pm.Model() as model:
        pm.Bernoulli("y", logit_p=X @ pm.Normal("b", shape=2), observed=y)
    theirs = sm.Logit(y, X).fit(disp=0, cov_type="cluster", cov_kwds={"groups": FIRM})
    assert_allclose(fit(model, units=labels).std_err, theirs.bse, rtol=1e-5)


def test_hac_over_dates_is_driscoll_and_kraay():
    options = {"time": YEAR, "maxlags": 3, "use_correction": False}
    theirs = sm.OLS(Y.ravel(), X).fit(cov_type="hac-groupsum", cov_kwds=options)
    ours = fit(panel(), units="year", cov_type="hac", hac_lags=3)
    assert_allclose(ours.std_err, theirs.bse, rtol=1e-5)


def test_fixed_effects_leave_the_clustered_error_of_a_slope():
    with pm.Model() as model:
        mu = pm.Normal("b") * x.ravel() + pm.Normal("effect", shape=YEARS)[YEAR]
        pm.Normal("y", mu, 1, observed=Y.ravel())
    with pytest.warns(qml.EstimationWarning, match="Only a few of the clusters inform effect"):
        ours = fit(model, units=YEAR)
    design = np.column_stack([x.ravel(), np.eye(YEARS)[YEAR]])
    theirs = sm.OLS(Y.ravel(), design).fit(cov_type="cluster", cov_kwds={"groups": YEAR})
    assert_allclose(ours.std_err["b"], theirs.bse[0], rtol=1e-5)
    assert ours.std_err.iloc[1:].min() > 0.999 / FIRMS**0.5


def test_a_panel_says_what_it_assumed_and_warns_if_the_data_disagree():
    with pytest.warns(qml.EstimationWarning, match='times as large with units="year"'):
        ours = fit(panel())
    assert "60 rows were taken as independent" in " ".join(str(ours).split())
    noise = np.random.default_rng(1).normal(size=x.shape)
    assert "pass units=1" in " ".join(str(fit(regression(x, x + noise))).split())


def test_two_variables_on_the_same_people_are_noticed():
    with pm.Model() as model:
        mean = pm.Normal("mean")
        for name in "ab":
            pm.Normal(name, mean, 1, observed=Y.ravel())
    with pytest.warns(qml.EstimationWarning, match="units=0"):
        fit(model)
    assert_allclose(fit(model, units=0).std_err, Y.std() / Y.size**0.5, rtol=1e-5)


def test_the_ways_to_name_units_agree():
    model = panel()
    with model:
        pm.Data("industry", np.arange(FIRMS) // 3)
    shuffled = pd.Series(np.arange(FIRMS) // 3, COORDS["firm"]).sample(frac=1, random_state=0)
    for units, expected in [
        (-1, YEAR),
        ({"y": "year"}, YEAR),
        (YEAR.reshape(x.shape), YEAR),
        ("industry", FIRM // 3),
        (shuffled, FIRM // 3),
        (("firm", "year"), np.arange(Y.size)),
    ]:
        assert_allclose(grouping(model, units).codes, expected)


@pytest.mark.parametrize(
    ("units", "message"),
    [
        ("month", "dimensions are: firm, year"),
        (2, "axis 2"),
        (np.arange(7), r"shape \(7,\)"),
        (np.zeros(FIRMS), "single unit"),
        ([None, *range(FIRMS - 1)], "missing"),
        ({"z": 0}, "one entry for each of y"),
    ],
)
def test_bad_units_are_explained(units, message):
    with pytest.raises(qml.InputError, match=message):
        grouping(panel(), units)


def test_few_clusters_warn():
    with pytest.warns(qml.EstimationWarning, match="only 5 clusters"):
        ours = fit(regression(x.ravel(), Y.ravel()), units=YEAR // 5)
    assert_allclose(ours.conf_int(), clustered(YEAR // 5).conf_int(), rtol=1e-5)


def test_the_bioassay_has_the_errors_of_a_glm():
    model, glm = bioassay([0, 1, 3, 5], 5)
    ours = fit(model)
    assert ours.cov_type == "hessian"
    assert_allclose(ours.std_err, glm.bse, rtol=1e-4)
    assert "Hessian errors stand in" in " ".join(str(ours).split())
    textbook = fit(model, small_sample=False).std_err
    assert_allclose(textbook, glm.model.fit(cov_type="HC0").bse, rtol=1e-4)


def test_few_groups_that_vary_too_much_keep_a_sandwich():
    model, glm = bioassay([90, 30, 150, 60, 170, 110], 200, np.linspace(-1, 1, 6))
    with pytest.warns(qml.EstimationWarning, match="vary more than the model allows"):
        assert (fit(model).std_err > 5 * glm.bse).all()


@pytest.mark.parametrize(("n", "k", "kind"), [(20, 2, "HC3"), (60, 8, "HC2")])
def test_leverage_is_corrected_as_in_statsmodels(n, k, kind):
    design, y = x[:n, :k], Y[:n, -1]
    with pm.Model() as model:  # its sigma is too small, so that the Hessian is no floor
        pm.Normal("y", pt.dot(design, pm.Normal("b", shape=k)), 0.1, observed=y)
    assert_allclose(fit(model).cov, sm.OLS(y, design).fit(cov_type=kind).cov_params(), rtol=1e-4)


def test_a_dummy_for_one_row_does_not_get_a_tiny_error():
    design = np.column_stack([X[:200], np.arange(200) == 7])
    with pm.Model() as model:
        pm.Normal("y", design @ pm.Normal("b", shape=3), 1.4, observed=Y.ravel()[:200])
    ours, theirs = fit(model), sm.OLS(Y.ravel()[:200], design).fit(cov_type="HC0")
    assert_allclose(ours.std_err.iloc[:2], theirs.bse[:2], rtol=1e-5)
    assert_allclose(
        ours.std_err.iloc[2], 1.4 * theirs.normalized_cov_params[2, 2] ** 0.5, rtol=1e-5
    )


@pytest.mark.parametrize(
    "logp",
    [
        lambda t, rate: pt.log(rate + 0 * t).sum() - rate * 40,
        lambda t, rate: -(t - rate) @ pt.as_tensor(np.eye(100) + 0.01) @ (t - rate) / 2,
    ],
    ids=["point process", "quadratic form"],
)
def test_a_density_that_is_no_sum_over_dates_gets_hessian_errors(logp):
    with pm.Model() as model:
        pm.CustomDist("t", pm.HalfNormal("rate"), logp=logp, observed=np.linspace(0, 40, 100))
    with pytest.warns(qml.EstimationWarning, match="could not be split"):
        ours = fit(model)
    assert (ours.cov_type, ours.nobs) == ("hessian", 100)


def test_the_gradient_of_split_terms_is_that_of_pymcs_density():
    with pm.Model() as model:
        rho = pm.Uniform("rho", -1, 1, shape=1)
        first = pm.Normal.dist(0, (1 - rho[0] ** 2) ** -0.5)
        pm.AR("y", rho, pm.HalfNormal("s"), init_dist=first, observed=Y[0])
    flat, point = FlatModel(model), np.array([0.4, -0.2])
    (part,) = find_parts(model, [], flat.point(point))
    value, gradient, terms = flat.likelihood([part.terms]).bind()(point)
    whole = flat.function("likelihood")
    slopes = [(whole(point + h)[0] - whole(point - h)[0]) / 2e-6 for h in 1e-6 * np.eye(2)]
    assert_allclose([value, *gradient], [whole(point)[0], *slopes], rtol=1e-6)
    assert len(terms) == YEARS
