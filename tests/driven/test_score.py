"""`ScoreDriven` against recursions and scores that are written by hand."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

import pmodels
from pmodels import InputError, ScoreDriven
from pmodels.driven.dynamics import LINKS, Dynamics
from pmodels.driven.families import FAMILIES
from pmodels.driven.formula import Formula
from qml.settings import no_compiler
from tests.contract import warnings_ignored
from tests.driven.designs import LAWS, dated, score_data

SCALED = ("Normal", "StudentT", "Gamma", "Weibull")


@pytest.mark.parametrize(
    "name, scale", [*((x, 1.5) for x in LAWS), *((x, s) for x in SCALED for s in (1e-4, 1e4))]
)
def test_recovers_known_parameters(name, scale):
    y, truth, f = score_data(name, 4000, np.log(scale))
    varying = LAWS[name][0]
    est = ScoreDriven(y, getattr(pm, name), [varying]).qml()
    assert not est.warnings
    assert ((est.params - truth) / est.std_err).abs().max(skipna=False) < 4  # of some 70 in all
    at_truth = ScoreDriven(y, name, varying, fixed=truth).qml().states[varying]
    link = LINKS["unit" if name in ("Beta", "Bernoulli") else "positive"].forward
    np.testing.assert_allclose(link(at_truth), f, atol=1e-8)
    assert stats.kstest(est.residuals, "norm").pvalue > 0.001


@pytest.mark.parametrize("scaling", ["unit", "square_root", "inverse_fisher"])
def test_a_moving_level_and_scale_do_not_depend_on_the_units(scaling):
    rng = np.random.default_rng(0)
    y = score_data("StudentT", 1000)[0] + 3 * np.sin(np.arange(1000) / 15 + rng.random())
    models = [ScoreDriven(c * (y + 50), pm.StudentT, ["mu", "sigma"], scaling) for c in (1e-4, 1e4)]
    small, large = (model.qml() for model in models)
    assert small.loglik - large.loglik == pytest.approx(1000 * np.log(1e8), abs=1e-4)
    np.testing.assert_allclose(1e8 * small.states, large.states, rtol=1e-4)


KNOWN = [
    (family, form)
    for family, forms in FAMILIES.items()
    for form in forms
    if any(slot.information for slot in form.values())
]


@pytest.mark.parametrize("family, form", KNOWN)
@no_compiler()
def test_the_information_is_the_variance_of_the_score(family, form):
    values = {x: 0.3 if form[x].range == "unit" else 2.5 + i for i, x in enumerate(form)}
    y = pm.draw(getattr(pm, family).dist(**values, size=200_000), random_seed=0)
    f = {x: pt.constant(np.float64(LINKS[form[x].range].forward(values[x]))) for x in form}
    value, dynamics = pt.dscalar(), Dynamics(family, form, list(form), [], [], "unit")
    scores = Formula([value], list(dynamics.scores(f, value, {}).values())).by_row(y)
    for slot, squares in zip(form.values(), np.square(scores), strict=True):
        if slot.information:
            known = pt.as_tensor(slot.information(**values)).eval()
            assert known == pytest.approx(squares.mean(), abs=4 * stats.sem(squares) + 1e-12)


def test_a_normal_level_with_a_unit_root_is_exponential_smoothing():
    rng = np.random.default_rng(0)
    y = dated(rng.standard_normal(400).cumsum() + 2 * rng.standard_normal(400))
    y.iloc[[50, 51, 200]] = np.nan
    est = ScoreDriven(y, pm.Normal, "mu", "inverse_fisher", unit_root=True).qml()
    assert list(est.params.index) == ["alpha[mu]", "start[mu]", "sigma"]
    alpha, start, _ = est.params
    level = pd.Series([start, *y]).ewm(alpha=alpha, adjust=False, ignore_na=True).mean()
    np.testing.assert_allclose(est.states["mu"], level[:-1])
    assert est.lyapunov == pytest.approx(397 / 400 * np.log(1 - alpha))


def test_on_a_missing_date_the_score_is_zero():
    y, truth, _ = score_data("Poisson", 100)
    y.iloc[40:43] = np.nan
    est = ScoreDriven(y, pm.Poisson, fixed=truth).qml()
    f = np.log(est.states["mu"].to_numpy())
    np.testing.assert_allclose(f[41:44], 0.05 + 0.9 * f[40:43])
    assert est.loglik == pytest.approx(np.nansum(stats.poisson.logpmf(y, np.exp(f))))
    assert est.nobs == 97


def test_the_lyapunov_exponent_with_gaps_is_the_decay_of_an_error():
    y = score_data("Poisson", 60)[0].mask(lambda y: y.index.day == 5)
    fixed, options = {"alpha": 0.05, "psi": 0.9}, {"unit_root": True}
    with warnings_ignored():
        low, high = (
            ScoreDriven(y, pm.ZeroInflatedPoisson, fixed=fixed | {"start": x}, **options).qml()
            for x in (0.5, 0.5 + 1e-6)
        )
    extra = pd.Series([1.0], [y.index[-1] + pd.Timedelta(days=1)], name="y")
    gap = np.log(high.apply(extra).states / low.apply(extra).states).iloc[-1, 0]
    assert low.lyapunov == pytest.approx(np.log(gap / 1e-6) / 60, rel=1e-4)


def test_a_fixed_phi_far_from_the_starts_and_data_far_from_one():
    y = score_data("Normal", 1000)[0]
    near, far = (
        ScoreDriven(c * y, pm.Normal, "sigma", fixed={"phi": 0.2}).qml() for c in (1, 1e-8)
    )
    assert far.loglik - near.loglik == pytest.approx(1000 * np.log(1e8), abs=1e-4)


def test_regressors_of_the_scale():
    y, truth, _ = score_data("StudentT", 3000)
    X = pd.DataFrame(np.random.default_rng(1).standard_normal((3000, 2)), y.index, ["a", "b"])
    y, options = y * np.exp(0.4 * X["b"]), {"X": X, "regressors": {"sigma": ["b"]}}
    est = ScoreDriven(y, pm.StudentT, "sigma", **options).qml()
    truth["slope[sigma, b]"] = 0.4
    assert ((est.params - truth) / est.std_err).abs().max(skipna=False) < 3.5
    calm, wild = (est.forecast(1, X=[[9, b]], seed=1).interval() for b in (0, 1))
    ratio = (wild["upper"] - wild["lower"]) / (calm["upper"] - calm["lower"])
    assert ratio.item() == pytest.approx(np.exp(est.params["slope[sigma, b]"]))


@pytest.mark.slow
def test_counts_go_through_the_whole_workflow(tmp_path):
    y = score_data("NegativeBinomial", 400)[0]
    model = ScoreDriven(y, pm.NegativeBinomial)
    with warnings_ignored():
        post = model.sample(200, chains=2, tune=200, seed=1, progress=False)
        post.report(tmp_path / "report.html")
    for mode in ("one_step", "free_running"):
        check = post.ppc(mode, statistics={"zeros": lambda y: (y == 0).mean()}, seed=1, draws=100)
        assert not check.table["extreme"].any()
    assert (post.forecast(5, seed=1).draws % 1 == 0).all()
    assert "Lyapunov exponent" in (tmp_path / "report.html").read_text()

    scores = pmodels.backtest(model, start=397, refit=3, progress=False).scores
    est = ScoreDriven(y[:397], pm.NegativeBinomial).qml()
    mean, shape = est.apply(y[397:]).states["mu"][397:], est.params["shape"]
    expected = stats.nbinom.logpmf(y[397:], shape, shape / (shape + mean))
    np.testing.assert_allclose(scores["log_score"], expected)


@pytest.mark.parametrize(
    "law, options, message",
    [
        (pm.Poisson, {}, "2001-01-01, outside the support of a discrete law"),
        (pm.Gamma, {}, "y is -1.0 at 2001-01-08, outside the support"),
        (pm.Beta, {}, "outside the support"),
        (pm.Normal, {"varying": ["sd"]}, "varying names 'sd'. Choose from: mu, sigma"),
        (pm.Gamma, {"varying": ["mu", "beta"]}, "one form"),
        (pm.Dirichlet, {}, "use ObservationDriven"),
        (pm.SkewNormal, {"scaling": "square_root"}, "no closed form"),
        (pm.Normal, {"regressors": "mu"}, "needs X="),
        (pm.Normal, {"unit_root": ["sigma"]}, "unit_root names 'sigma'"),
    ],
)
def test_mistakes(law, options, message):
    y = score_data("Gamma", 50)[0]
    y.iloc[7] = -1
    with pytest.raises(InputError, match=message):
        ScoreDriven(y, law, **options)


def test_a_date_without_its_regressor_is_flagged_until_it_is_filled():
    y = score_data("Poisson", 500)[0]
    x = dated(np.random.default_rng(1).standard_normal(500)).rename("x")
    x.iloc[9] = np.nan
    with pytest.warns(pmodels.EstimationWarning, match=r"1 date\(s\) lack a series or a regressor"):
        assert ScoreDriven(y, pm.Poisson, X=x).qml().nobs == 499
    filled = ScoreDriven(y, pm.Poisson, X=x.fillna(0)).qml()
    assert (filled.nobs, filled.warnings) == (500, ())


def test_a_law_may_be_spelt_as_in_arch_and_years_are_no_rows():
    y = pd.Series(np.random.default_rng(0).normal(size=100), range(1860, 1960))
    for law in ("t", "student_t"):
        assert "law='StudentT'" in repr(ScoreDriven(y, law, "sigma"))
    with warnings_ignored():
        fit = ScoreDriven(y, "normal", "sigma").qml()
    assert fit.summary().facts["Sample"] == "1860 to 1959"
    assert "StudentT" in fit.model._remedies()["volatility clustering"]
