import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.regression.linear_model import GLS

from pmodels import MAR, MARST, EstimationWarning, InputError
from pmodels.bubbles import select_order
from pmodels.bubbles.estimation.local_level import concentrated_loglik
from pmodels.bubbles.process.dynamics import Process
from tests.contract import warnings_ignored

pytestmark = pytest.mark.filterwarnings("ignore:.*(R-hat|independent ones)")
SHORT = {"draws": 200, "chains": 2, "tune": 150, "seed": 0, "progress": False}


def simulated(phi=(0.7,), psi=(0.8,), nu=3.0, n=500, seed=0, **others):
    process = Process(np.array(phi), np.array(psi), 1.0, nu, **others)
    dates = pd.date_range("1980", periods=n, freq="MS")
    return pd.Series(process.simulate(n, np.random.default_rng(seed)), dates, name="price")


@pytest.fixture(scope="module")
def fit():
    return MARST(simulated(const=20.0, beta=0.5, delta=0.1)).qml()


def test_the_nickel_fit_is_at_least_as_good_as_marx(data_dir):
    from statsmodels.tsa.filters.hp_filter import hpfilter

    data = pd.read_csv(data_dir / "nickel_mar_reference.csv", index_col=0, parse_dates=True)
    with pytest.warns(EstimationWarning, match="A causal model does as well"):
        result = MAR(hpfilter(data["nickel"], 129600)[0]).qml()
    assert result.loglik >= -3870.391  # MARX 0.2, which stops a little short of the optimum
    assert_allclose(result.params[["phi[1]", "psi[1]", "nu"]], [0.6206, 0.7725, 1.483], atol=5e-4)
    assert result.residuals.isna().equals(data["marx_residual"].isna())
    assert result.residuals.corr(data["marx_residual"]) > 0.9999


def test_likelihood_and_components_follow_the_equations(fit):
    p, y = fit.params, fit.model.y.to_numpy()
    mu, shocks = [p["const"]], []
    for t in range(len(y)):
        z = y[max(t - 2, 0) : t + 1] - mu[-3:]
        if t >= 2:
            shocks.append(z[1] - p["phi[1]"] * z[0] - p["psi[1]"] * (z[2] - p["phi[1]"] * z[1]))
        mu.append(p["delta"] + mu[-1] + p["beta"] * (shocks[-1] if shocks else 0))
    assert fit.loglik == pytest.approx(stats.t.logpdf(shocks, p["nu"], scale=p["sigma"]).sum())
    assert_allclose(fit.residuals, [np.nan, *shocks, np.nan], atol=1e-9)
    assert_allclose(fit.trend, mu[:-1])
    cycle = fit.model.y - fit.trend
    assert_allclose(fit.fundamental, fit.trend + p["phi[1]"] * cycle.shift())
    assert_allclose(fit.fundamental + fit.noncausal, [np.nan, *y[1:]])


def test_the_truth_is_recovered(fit):
    truth = pd.Series([0.7, 0.8, 1, 3, 20, 0.5, 0.1], fit.params.index)
    assert ((fit.params - truth).abs() < 3 * fit.std_err).all()
    assert fit.converged


def test_the_scan_gives_the_same_likelihood_and_gradient(fit):
    models = [MARST(fit.model.y[:40], engine=engine) for engine in ("op", "scan")]
    graphs = [model._problem().graph(backend="numpy") for model in models]
    x = graphs[0].unconstrain(fit._point)
    op, scan = (graph.objective("likelihood").value_and_gradient(x) for graph in graphs)
    assert_allclose(np.r_[op], np.r_[scan], rtol=1e-9)
    value = graphs[0].objective("likelihood").value
    numeric = [(value(x + h) - value(x - h)) / 2e-6 for h in 1e-6 * np.eye(len(x))]
    assert_allclose(op[1], numeric, atol=1e-5)


@pytest.mark.filterwarnings("ignore:(Another start|On the boundary)")
@pytest.mark.parametrize(("model", "beta"), [(MAR, 0.0), (MARST, 0.5)])
@pytest.mark.parametrize(("phi", "psi"), [(0.3, 0.9), (0.9, 0.3)])
def test_roots_land_on_the_right_side(model, beta, phi, psi):
    fits = [model(simulated([phi], [psi], beta=beta, seed=seed)).qml() for seed in range(10)]
    right = [(x.params["psi[1]"] > x.params["phi[1]"]) == (psi > phi) for x in fits]
    assert np.mean(right) >= 0.95


def test_the_swapped_optimum_is_reported():
    optima = MAR(simulated([0.3], [0.9])).qml().optima
    assert list(optima["psi[1]"] > optima["phi[1]"]) == [True, False]


def test_near_gaussian_shocks_warn():
    with pytest.warns(EstimationWarning):
        result = MAR(simulated([0.3], [0.9], nu=1e6)).qml()
    assert "direction of time" in repr(result).replace("\n ", "")


@pytest.mark.filterwarnings("ignore:A causal model")
def test_neither_fit_hides_a_second_mode():
    """A series followed by nearly its mirror image fits the swapped roots nearly as well."""
    half = simulated([0.3], [0.9], nu=2).to_numpy()
    model = MAR(np.r_[half, 1.002 * half[::-1]])
    with pytest.warns(EstimationWarning, match="Another start"):
        model.qml()
    with warnings_ignored():
        modes = model.sample(**SHORT).diagnose().modes
    assert modes["weight"].between(0.3, 0.7).all()
    np.testing.assert_allclose(modes["phi[1]"], modes["psi[1]"][::-1], atol=0.02)


def test_the_posterior_agrees_with_qml_and_is_invertible(fit):
    posterior = fit.model.sample(**SHORT)
    assert ((posterior.params - fit.params).abs() < fit.std_err).all()
    assert posterior.noncausal.corr(fit.noncausal) > 0.99
    for _, p in posterior.draws[::20].iterrows():
        a = np.convolve([-p["psi[1]"], 1], [1, -p["phi[1]"]])
        assert np.abs(np.roots(np.r_[1, -1, 0, 0] + p["beta"] * np.r_[0, a])).max() < 1
    assert posterior.plot().axes[1].collections


def test_a_filter_that_is_not_invertible_is_refused(fit):
    params = dict(fit.params) | {"phi[1]": 0.7, "psi[1]": 0.8, "beta": 1.4}
    with pytest.raises(InputError, match="invertible"):
        fit.model.simulate(params)
    with pytest.raises(InputError, match="invertible"):
        MARST(fit.model.y, fixed={"phi": 0.7, "psi": 0.8, "beta": 1.4})


def test_the_start_of_a_random_walk_is_as_uncertain_as_one_step():
    result = MARST(np.random.default_rng(0).standard_t(3, 400).cumsum(), 0, 0).qml()
    assert 0.5 < result.std_err["const"] / result.params["sigma"] < 2


def test_marst_without_a_trend_is_mar():
    y = simulated(const=5.0)
    nested = MARST(y, fixed={"beta": 0, "delta": 0}).qml()
    assert nested.loglik == pytest.approx(MAR(y).qml().loglik)


def test_a_fixed_zero_lead_is_a_shorter_polynomial():
    y = simulated([0.3], [0.9])
    held, shorter = MAR(y, 1, 2, fixed={"psi[2]": 0}).qml(), MAR(y[:-1]).qml()
    assert held.loglik == pytest.approx(shorter.loglik)


def test_marst_0_0_with_beta_one_is_a_student_random_walk():
    steps = 0.2 + np.random.default_rng(0).standard_t(3, 400)
    y = np.r_[0, steps.cumsum()]
    result = MARST(y, 0, 0, fixed={"beta": 1, "const": 0}).qml()
    assert_allclose(result.residuals[1:], steps - result.params["delta"], atol=1e-9)
    # SciPy does not see the first residual, which is zero.
    assert_allclose(result.params[["nu", "delta", "sigma"]], stats.t.fit(steps), rtol=0.02)


@pytest.mark.parametrize(("model", "beta"), [(MAR, 0.0), (MARST, 0.5)])
def test_regressors_are_estimated_and_enter_forecasts(model, beta):
    y = simulated(beta=beta)
    x = pd.DataFrame({"rate": 100 + np.random.default_rng(1).normal(size=len(y))}, y.index)
    result = model(y + 2 * x["rate"].rename("price"), exog=x).qml()
    gamma = result.params["gamma[rate]"]
    assert abs(gamma - 2) < 3 * result.std_err["gamma[rate]"] < 0.15
    low, high = (result.forecast(2, draws=50, seed=0, exog=[x, x]).mean for x in (100, 101))
    assert_allclose(high - low, gamma)
    with pytest.raises(InputError, match="exog="):
        result.forecast(2)


@pytest.mark.parametrize(("scale", "level"), [(1e-6, 0), (1e6, 0), (1, 1e7)])
def test_estimates_do_not_depend_on_units(fit, scale, level):
    result = MARST(scale * fit.model.y + level).qml()
    free = ["phi[1]", "psi[1]", "nu", "beta"]
    assert_allclose(result.params[free], fit.params[free], rtol=1e-4)
    assert_allclose(result.std_err[free], fit.std_err[free], rtol=1e-2)


def test_a_random_walk_in_a_mar_and_a_sticky_price_warn():
    rng = np.random.default_rng(0)
    steps = 0.3 + rng.standard_t(3, 300)
    with pytest.warns(EstimationWarning):
        walk = MAR(steps.cumsum(), 1, 0).qml()
        sticky = MARST((steps * (rng.random(300) < 0.3)).cumsum(), 0, 0).qml()
    assert "use MARST" in " ".join(walk.warnings)
    assert "changes are zero" in " ".join(sticky.warnings)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y": np.arange(50.0)}, "straight line"),
        ({"y": np.ones(50)}, "constant"),
        ({"y": simulated(n=20)}, "Too few rows"),
        ({"y": simulated().mask(lambda y: y.index.month % 3 == 0)}, "stretches of over 2"),
        ({"lags": -1}, "lags"),
        ({"leads": 40}, "limit"),
        ({"exog": np.ones(500)}, "constant"),
        ({"exog": 2 * simulated().to_numpy()}, "collinear"),
        ({"fixed": {"beta": 0.5}}, "not a parameter"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        MAR(**{"y": simulated()} | arguments)


@pytest.mark.parametrize(("phi", "psi"), [([0.7], [0.8]), ([], [1.1, -0.4]), ([1.1, -0.4], [])])
@pytest.mark.parametrize("beta", [0.0, 0.3])
def test_the_order_is_found(phi, psi, beta):
    selection = select_order(simulated(phi, psi, beta=beta), 3, trend=beta > 0)
    assert selection.order == (len(phi), len(psi))
    assert {(0, 0), (2, 0), (1, 1), (0, 2)} <= set(selection.table.index)


@pytest.mark.filterwarnings("ignore::pmodels.EstimationWarning")
def test_candidates_are_the_models_on_equally_many_residuals(fit):
    y = fit.model.y
    table = select_order(y, 3, total=2).table
    for (lags, leads), row in table.iterrows():
        result = MARST(y[3 - lags - leads :], lags, leads).qml()
        assert result.nobs == len(y) - 3
        assert_allclose([result.loglik, result.bic], list(row[["loglik", "bic"]]), atol=1e-3)


@pytest.mark.filterwarnings("ignore::pmodels.EstimationWarning")
@pytest.mark.slow
def test_random_walks_are_seldom_called_noncausal():
    walks = np.random.default_rng(0).standard_t(3, (15, 300)).cumsum(axis=1)
    assert np.mean([select_order(walk, 2).leads > 0 for walk in walks]) == 0


def test_bubbles_that_second_moments_miss_are_found():
    selections = [select_order(simulated([], [0.8], beta=0.3, seed=i), 2) for i in range(5)]
    assert all(selection.leads > 0 for selection in selections)
    missed = [selection for selection in selections if selection.totals.idxmin() == 0]
    assert "orders, one is better" in repr(missed[0])


def test_the_local_level_likelihood_is_the_dense_gaussian_one():
    phi, share = np.array([0.6, -0.2]), 0.3
    y = np.random.default_rng(0).normal(size=60).cumsum()
    # phi(L) (1 - L) y is phi(L) times the walk's steps, plus (1 - L) times the cycle's shocks.
    steps = np.eye(57, 59, 2) - phi[0] * np.eye(57, 59, 1) - phi[1] * np.eye(57, 59)
    shocks = np.diff(np.eye(58), axis=0)
    shape = share * steps @ steps.T + (1 - share) * shocks @ shocks.T
    reference = GLS(steps @ np.diff(y), np.ones(57), sigma=shape).fit().llf
    assert concentrated_loglik(np.diff(y), phi, share) == pytest.approx(reference)
