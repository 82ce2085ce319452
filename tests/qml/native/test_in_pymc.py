"""`qml.scan` in a user's model, under each sampler, and the scans that `qml.fit` compiles."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import arch
import numpy as np
import nutpie
import pytensor
import pytensor.tensor as pt
import pytest
from arch.data import sp500
from scipy import signal, special, stats

import qml
from qml.compat import group
from qml.compat import pymc as pm
from qml.graph import FlatModel
from qml.nutpie_model import whitened_model
from qml.settings import no_compiler
from tests.qml.native.steps import ordinary

pytestmark = pytest.mark.slow

RETURNS = 100 * np.diff(np.log(sp500.load()["Adj Close"].to_numpy()))
Y = signal.lfilter([1, -0.6], [1, -1], np.random.default_rng(0).standard_normal(300))


def smoothing(scan=qml.scan):
    """Exponential smoothing, whose step reads the model's variable directly."""
    with pm.Model() as model:
        y, weight = pm.Data("data", Y), pm.Uniform("weight")
        level = scan(lambda y, level: level + weight * (y - level), y[:-1], pt.zeros((), "float64"))
        pm.Normal("y", pm.Deterministic("level", level), 1, observed=y[1:])
    return model


def log_likelihood(weight, y=Y):
    return stats.norm.logpdf(y[1:], signal.lfilter([weight], [1, weight - 1], y[:-1])).sum()


def assert_posterior(trace):
    grid = np.linspace(0.001, 0.999, 999)
    masses = np.exp([log_likelihood(x) - log_likelihood(0.4) for x in grid])
    mean = np.average(grid, weights=masses)
    sd = np.average((grid - mean) ** 2, weights=masses) ** 0.5
    draws = group(trace, "posterior")["weight"].to_numpy()
    # Four Monte Carlo errors, if a quarter of the 1,000 draws are effective.
    assert draws.mean() == pytest.approx(mean, abs=0.25 * sd)
    assert draws.std() == pytest.approx(sd, rel=0.18)


def test_plain_pm_sample_in_spawned_workers():
    options = {"progressbar": False, "compute_convergence_checks": False, "random_seed": 1}
    with smoothing(), warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        step = pm.NUTS()
        assert_posterior(
            pm.sample(500, tune=300, chains=2, cores=2, mp_ctx="spawn", step=step, **options)
        )


def test_nutpie():
    compiled = nutpie.compile_pymc_model(smoothing())
    assert_posterior(nutpie.sample(compiled, draws=500, chains=2, seed=1, progress_bar=False))


def test_prior_draws_and_new_data():
    with smoothing() as model, no_compiler():
        weight, level = pm.draw(
            [model["weight"], model["level"]], random_seed=0, mode="FAST_COMPILE"
        )
        np.testing.assert_allclose(level, signal.lfilter([weight], [1, weight - 1], Y[:-1]))
        logp = model.compile_logp([model["y"]], mode="FAST_COMPILE")
        pm.set_data({"data": Y[:50]})
        assert logp({"weight_interval__": 0.0}) == pytest.approx(log_likelihood(0.5, Y[:50]))


@pytest.mark.parametrize("scan", [qml.scan, ordinary])
def test_a_student_t_garch_equals_arch(scan):
    theirs = arch.arch_model(RETURNS, dist="t").fit(disp="off")
    first = np.average((RETURNS[:75] - RETURNS.mean()) ** 2, weights=0.94 ** np.arange(75))
    with pm.Model() as model:
        mu, omega = pm.Normal("mu"), pm.HalfNormal("omega", 0.05)
        alpha, beta, nu = pm.Beta("alpha", 1, 9), pm.Beta("beta", 8, 2), pm.Uniform("nu", 2, 20)
        squares = pt.concatenate([[first], (RETURNS[:-1] - mu) ** 2])
        weights = pt.stack([omega, alpha, beta])
        variance = scan(lambda x, v, w: w[0] + w[1] * x + w[2] * v, squares, first, weights)
        sigma = pt.sqrt(variance * (1 - 2 / nu))
        pm.StudentT("y", nu=nu, mu=mu, sigma=sigma, observed=RETURNS)
    ours = qml.fit(model, starts=1)
    assert ours.loglik == pytest.approx(theirs.loglikelihood, abs=1e-3)
    np.testing.assert_allclose(ours.params, theirs.params, rtol=5e-3)
    np.testing.assert_allclose(ours.std_err, theirs.std_err, rtol=0.02)


def test_the_scan_in_pymcs_garch_is_compiled(monkeypatch):
    y, point = RETURNS[:200], np.log([0.1, 0.2, 0.7])
    with pm.Model() as model:
        omega, alpha, beta = (pm.HalfNormal(name) for name in ("omega", "alpha", "beta"))
        pm.GARCH11("y", omega, alpha, beta, initial_vol=1.0, observed=y)
    monkeypatch.setattr("qml.compiler._with_numba", None)  # where an ordinary scan would go
    value, gradient, _ = FlatModel(model).function("likelihood")(point)

    def by_hand(x):
        omega, alpha, beta = np.exp(x)
        variance = signal.lfilter([1], [1, -beta], np.r_[1, omega + alpha * y[:-1] ** 2])
        return stats.norm.logpdf(y, scale=np.sqrt(variance)).sum()

    assert value == pytest.approx(by_hand(point))
    slopes = [(by_hand(point + h) - by_hand(point - h)) / 2e-6 for h in 1e-6 * np.eye(3)]
    np.testing.assert_allclose(gradient, slopes, rtol=1e-6)


def test_a_scan_that_draws_within_a_custom_distribution():
    def walk(root, size):
        def step(last, root):
            new = pm.Normal.dist(root * last, 1)
            return new, pm.pytensorf.collect_default_updates([new])

        return pytensor.scan(step, None, pt.zeros((), "float64"), root, n_steps=len(Y))[0]

    with pm.Model() as model, warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # PyMC finds the draws by the updates
        pm.CustomDist("y", pm.Normal("root"), dist=walk, observed=Y)
        value, *_ = FlatModel(model).function("likelihood")(np.array([0.9]))
    assert value == pytest.approx(stats.norm.logpdf(Y, 0.9 * np.r_[0, Y[:-1]]).sum())


def test_threads_share_one_function():
    function = FlatModel(smoothing()).function("likelihood")
    points = np.linspace(-2, 2, 400)
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(function, points[:, None]))
    expected = [log_likelihood(weight) for weight in 1 / (1 + np.exp(-points))]
    np.testing.assert_allclose([terms.sum() for *_, terms in found], expected)


@pytest.mark.parametrize("has_private_api", [True, False])
def test_nutpie_runs_a_wholly_compiled_density_without_python(monkeypatch, has_private_api):
    """The density has a wall at 0.45, beyond which it is NaN."""
    with pm.Model() as model:
        weight = pm.Uniform("weight")

        def terms(y, weight):
            weight = weight.squeeze()

            def step(y, level):
                term = pm.logp(pm.Normal.dist(level, 1), y) + 0.5 * pt.log(0.45 - weight)
                return level + weight * (y - level), term

            return qml.scan(step, y, [pt.zeros((), "float64"), None])[1][np.arange(1, len(Y))]

        pm.CustomDist("y", weight, logp=terms, observed=Y)
    density = FlatModel(model).function("posterior")
    if has_private_api:
        monkeypatch.setattr(type(density), "__call__", None)
    else:
        monkeypatch.delattr("nutpie.compile_pymc.CompiledPyMCModel._make_model")
    centre, basis = np.array([-0.5]), np.array([[0.2]])
    compiled = whitened_model(density, centre, basis, lambda seed: np.zeros(1), 2)
    trace = nutpie.sample(compiled, draws=1000, chains=4, seed=1, progress_bar=False)
    draws = special.expit(centre + basis * group(trace, "posterior")["z"].to_numpy().ravel())

    grid = np.linspace(0.001, 0.4499, 999)
    logs = np.array([log_likelihood(x) + len(Y[1:]) / 2 * np.log(0.45 - x) for x in grid])
    masses = np.exp(logs - logs.max())
    mean = np.average(grid, weights=masses)
    sd = np.average((grid - mean) ** 2, weights=masses) ** 0.5
    assert draws.mean() == pytest.approx(mean, abs=0.13 * sd)  # four errors of 1,000 draws
    assert draws.std() == pytest.approx(sd, rel=0.09)
