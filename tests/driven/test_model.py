"""`ObservationDriven` against recursions that are written by hand."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

import pmodels
from pmodels import EstimationWarning, InputError, ObservationDriven
from tests.contract import warnings_ignored
from tests.driven.designs import FUNCTIONS, PRIORS, TRUTH, garch, garch_data, update

Y = garch_data(600)


@pytest.fixture(scope="module")
def est():
    return garch(Y).qml()


def variances(y, first, missing=lambda state: state):
    path = [first]
    for value in y:
        path.append(missing(path[-1]) if np.isnan(value) else update(path[-1], value, TRUTH))
    return np.array(path)


@pytest.mark.parametrize("expects", [False, True])
def test_over_a_gap_the_state_stays_or_follows_missing(expects):
    y = Y.mask(Y.index.day.isin([1, 2]))
    options = {"missing": lambda s, p: p["omega"] + (p["alpha"] + p["beta"]) * s} if expects else {}
    fit = garch(y, fixed=TRUTH, **options).qml()
    first = 0.1 + 0.9 * ((y - 0.1) ** 2).mean()
    path = variances(y, first, lambda s: 0.1 + 0.9 * s if expects else s)[:-1]
    np.testing.assert_allclose(fit.states["state"], path)
    assert fit.loglik == pytest.approx(np.nansum(stats.norm.logpdf(y, 0.1, path**0.5)))
    np.testing.assert_allclose(fit.residuals, (y - 0.1) / path**0.5, atol=1e-9)


def test_apply_keeps_the_first_state_and_so_do_its_files(est, tmp_path):
    longer = est.apply(pd.Series([30.0], [Y.index[-1] + pd.Timedelta(days=1)], name="y"))
    longer.save(tmp_path / "fit.nc")
    for result in (longer, pmodels.load(tmp_path / "fit.nc", **FUNCTIONS)):
        pd.testing.assert_frame_equal(result.states[:-1], est.states, check_freq=False)
    with pytest.raises(InputError, match="not the function"):
        pmodels.load(tmp_path / "fit.nc", **FUNCTIONS | {"update": lambda s, y, p: 0.5 + s / 2})


def test_the_forecast_variance_has_its_closed_form():
    fit = garch(Y, fixed=TRUTH).qml()
    paths = fit.forecast(10, draws=100_000, seed=0).draws.to_numpy()
    expected = 1 + 0.9 ** np.arange(10) * (variances(Y, 1.0)[-1] - 1)
    squares = (paths - 0.1) ** 2
    assert (np.abs(squares.mean(axis=0) - expected) < 4 * stats.sem(squares)).all()


def test_the_lyapunov_exponent_of_a_garch_is_log_beta(est):
    assert est.lyapunov == pytest.approx(np.log(est.params["beta"]))
    assert not est.warnings


def test_a_filter_that_keeps_its_start_is_flagged():
    with pytest.warns(EstimationWarning, match="does not forget its start"):
        garch(Y, fixed=TRUTH | {"beta": 1.0}).qml()


@pytest.mark.parametrize("scale", [1e-4, 1e4])
def test_data_far_from_the_priors_scale_reach_the_same_optimum(est, scale):
    fit = garch(scale * Y).qml()
    np.testing.assert_allclose(fit.params / [scale, scale**2, 1, 1], est.params, rtol=1e-4)


def test_a_changed_global_makes_another_model():
    weight = {"now": 1.0}

    def law(state, p):
        return pm.Normal.dist(p["mu"], weight["now"] * pt.sqrt(state))

    before = garch(Y, law=law, fixed=TRUTH)
    weight["now"] = 2.0
    after = garch(Y, law=law, fixed=TRUTH)
    np.testing.assert_allclose(before.qml().residuals, 2 * after.qml().residuals, atol=1e-9)


def test_several_series_with_a_dict_of_states():
    covariance = np.array([[1.0, 0.6], [0.6, 2.0]])
    y = pd.DataFrame(np.random.default_rng(0).standard_normal((500, 2)), columns=["a", "b"])

    def build(y, **options):
        return ObservationDriven(
            y,
            lambda s, p: pm.MvNormal.dist(s["level"], s["scale"] * covariance),
            lambda s, y, p: {"scale": p["c"], "level": p["A"] @ y},
            lambda y, p: {"level": pt.zeros(2), "scale": 1.0},
            {"A": pm.Normal.dist(0, [[0.3], [0.2]], shape=(2, 2)), "c": pm.HalfNormal.dist(2)},
            **options,
        )

    y = build(y).simulate({"A": [0.5, 0.2, -0.3, 0.1], "c": 1.5}, 2000, seed=1)
    fit, values = build(y).qml(), y.to_numpy()
    slopes = np.linalg.lstsq(values[:-1], values[1:])[0].T
    np.testing.assert_allclose(fit.params[:4], slopes.ravel(), atol=1e-5)
    assert (np.abs(fit.params - [0.5, 0.2, -0.3, 0.1, 1.5]) < 3.5 * fit.std_err).all()
    errors = (values[1:] - values[:-1] @ slopes.T) / np.sqrt(fit.params["c"] * np.diag(covariance))
    np.testing.assert_allclose(fit.residuals[1:], errors, atol=1e-4)
    assert list(fit.states) == ["level[0]", "level[1]", "scale"]
    assert fit.forecast(2, draws=10).draws.shape == (10, 2, 2)
    assert len(fit.plot().axes) == 4
    alone = plt.subplots()[1]
    assert fit.plot(ax=alone) is alone.figure
    np.testing.assert_array_equal([line.get_ydata() for line in alone.lines], fit.states.T)


@pytest.mark.parametrize(
    "law, reference",
    [
        (lambda m: m + 2 * pm.StudentT.dist(5), stats.t(5, 1, 2)),
        (lambda m: pm.Weibull.dist(2, m), stats.weibull_min(2)),
        (lambda m: pm.Truncated.dist(pm.Logistic.dist(m, 1), lower=-40), stats.logistic(1)),
        (lambda m: pm.NormalMixture.dist([0.5, 0.5], pt.stack([m, m]), 1), stats.norm(1)),
        (lambda m: pm.SkewNormal.dist(alpha=3, mu=m), stats.skewnorm(3, 1)),
        (
            lambda m: pm.Truncated.dist(pm.StudentT.dist(5, mu=m), lower=-400, upper=400),
            stats.t(5, 1),
        ),
    ],
)
def test_any_law_draws_each_path_on_its_own_and_has_residuals(law, reference):
    y, priors = reference.rvs(300, random_state=0), {"m": pm.HalfNormal.dist(2)}
    functions = lambda s, p: law(s), lambda s, y, p: p["m"], lambda y, p: p["m"]
    fit = ObservationDriven(y, *functions, priors, fixed={"m": 1.0}).qml()
    assert fit.loglik == pytest.approx(reference.logpdf(y).sum(), rel=1e-6)
    assert (
        stats.kstest(fit.forecast(1, draws=20_000, seed=0).draws[:, 0], reference.cdf).pvalue > 1e-3
    )
    # Ranks among 99 draws stand in where there is no distribution function.
    assert np.abs(stats.norm.cdf(fit.residuals) - reference.cdf(y)).mean() < 0.05


@pytest.mark.filterwarnings("ignore:Scan return signature")  # from within PyMC 5
def test_a_law_that_draws_by_rejection():
    y, priors = np.tile([1, 1, 2, 3], 5), {"m": pm.HalfNormal.dist(2)}

    def law(state, p):
        return pm.Truncated.dist(pm.Poisson.dist(state), lower=1)

    model = ObservationDriven(y, law, lambda s, y, p: p["m"], lambda y, p: p["m"], priors)
    draws = model.qml().forecast(1, draws=400, seed=0).draws[:, 0]
    assert draws.min() == 1
    assert draws.mean() == pytest.approx(y.mean(), abs=4 * stats.sem(draws))


def test_bands_agree_between_the_estimate_and_the_posterior(est):
    with warnings_ignored():
        post = est.model.sample(400, chains=2, seed=1, progress=False)
    bands = [result.state_interval()[50:] for result in (est, post)]
    widths = [(x["upper"] - x["lower"]).mean().item() for x in bands]
    assert widths[0] == pytest.approx(widths[1], rel=0.3)


@pytest.mark.parametrize(
    "changes, message",
    [
        (
            {"update": lambda s, y, p: pt.stack([s, y])},
            r"update\(.*shape \(2,\), and initial gives \(\)",
        ),
        ({"update": lambda s, y, p: {"a": s}}, r"update\(.*shape"),
        ({"update": lambda s, y, p: p["gamma"] * s}, r"update\(.*p\['gamma'\].*Valid names: mu"),
        ({"update": lambda s, y, p: s if y > 0 else 2 * s}, r"update\(.*pt.switch"),
        ({"update": lambda s, y, p: None}, r"update\(.*must return the state"),
        ({"update": lambda s, y: s}, r"update\(state, y, p\).*positional"),
        ({"update": lambda s, y, p: pm.Normal.dist(s)}, r"update\(.*random draw"),
        (
            {"update": lambda s, y, p: pt.log(-s)},
            r"update gives the state \[nan\] after 2001-01-01",
        ),
        ({"update": lambda s, y, p: -s}, "law gives .* at 2001-01-02.* from update"),
        ({"law": lambda s, p: pt.sqrt(s)}, r"law\(.*must return a PyMC distribution"),
        ({"law": lambda s, p: pm.Normal("y", 0, s)}, r"law\("),
        ({"law": lambda s, p: pm.Normal.dist([0, 0], s)}, r"law\(.*shape \(2,\)"),
        ({"law": lambda s, p: pm.Normal.dist(0, -s)}, "not finite at any start.*law gives"),
        ({"law": lambda s, p: pm.Exponential.dist(s)}, "at 2001-01-02, outside the support"),
        ({"initial": lambda y, p: y}, r"initial\(.*depends on the data"),
        ({"initial": lambda y, p: pt.log(y.min())}, r"initial gives the state \[nan\]"),
        ({"initial": 1.0}, "initial must be a function"),
        ({"priors": PRIORS | {"extra": pm.Normal.dist()}}, "no function reads 'extra'"),
        ({"priors": {}}, "declare each parameter"),
        ({"X": Y.rename("x") ** 2}, r"law\(state, p, x\).*'x'"),
    ],
)
def test_a_mistake_names_its_function(changes, message):
    with pytest.raises(InputError, match=message):
        garch(Y, **changes)
