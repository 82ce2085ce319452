"""Several modes, and a sampler that adapts, against quadrature and known integrals."""

import re

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats
from scipy.special import softmax

import pmodels
from pmodels import Prior
from pmodels.core.inference.adaptation import ModeSampler
from pmodels.core.inference.chains import Chains, mixed, thinned
from pmodels.core.inference.density import Density
from pmodels.core.inference.diagnostics import Diagnosis
from pmodels.core.inference.modes import Mode, find_modes, laplace_weights, refitted
from pmodels.core.inference.partition import part_of
from pmodels.core.inference.sampling import _surveyed, _unvisited
from pmodels.core.inference.settings import SamplerSettings
from pmodels.core.inference.weights import log_mass
from qml.compat import convergence, group
from qml.objective import Objective
from tests.contract import warnings_ignored

QUIET = {"seed": 1, "cores": 1, "progress": False}
Y = pd.Series(np.random.default_rng(0).normal(1, 1.5, 60))
FUNCTIONS = {
    "law": lambda state, p: pm.Normal.dist(p["root"] ** 2 + state, p["sd"]),
    "update": lambda state, y, p: state / 2,
    "initial": lambda y, p: 0.0,
}


def objective_of(evaluate, size):
    return Objective(evaluate, np.zeros(size, bool), np.ones(size, bool))


@pytest.fixture(scope="module")
def two():
    """The data tell only the square of `root`, and its prior favours one sign."""
    priors = {"root": Prior("Normal", mu=0.6, sigma=1), "sd": Prior("LogNormal", sigma=1)}
    return pmodels.ObservationDriven(Y, **FUNCTIONS, priors=priors).sample(500, **QUIET)


def test_two_modes_have_the_weights_and_the_law_that_quadrature_gives(two):
    root, sd = np.linspace(-2, 2, 801)[:, None], np.linspace(0.7, 3, 200)
    squares = Y.var(ddof=0) + (Y.mean() - root**2) ** 2
    logs = -len(Y) * (np.log(sd) + squares / sd**2 / 2)
    mass = softmax(logs + stats.norm.logpdf(root, 0.6) + stats.lognorm.logpdf(sd, 1)).sum(axis=1)
    modes = two.diagnose().modes
    assert two.diagnose().ok
    assert abs(modes["weight"][1] - mass[:400].sum()) < 4 * modes["weight_error"][1] < 0.03
    for x in (-1.1, -0.9, 0, 0.9, 1.1, 1.3):
        assert (two.draws["root"] < x).mean() == pytest.approx(mass[root[:, 0] < x].sum(), abs=0.04)
    assert two.draws.shape == (2000, 2)
    assert f"{modes['weight'][0]:.1%}" in two.summary().facts["Modes"]
    assert two._point["root"] == pytest.approx(modes["root"][0], abs=0.02)


def test_modes_are_saved_and_calibrated_one_by_one(two, tmp_path):
    two.save(tmp_path / "two.nc")
    again = pmodels.load(tmp_path / "two.nc", **FUNCTIONS)
    pd.testing.assert_frame_equal(again.diagnose().modes, two.diagnose().modes)
    mode = group(again.idata, "sample_stats")["mode"].to_numpy().ravel()
    before, after = (x.draws["root"].groupby(mode) for x in (two, two.calibrated()))
    np.testing.assert_allclose(after.mean(), before.mean(), atol=0.01)
    np.testing.assert_allclose(after.std(), before.std(), rtol=0.2)


def test_it_samples_until_the_draws_are_worth_what_was_asked(two):
    post = two.model.sample(50, ess=1500, **QUIET)
    assert post.diagnose().table[["ess_bulk", "ess_tail"]].min(axis=None) >= 1500
    with pytest.raises(ValueError, match="ess"):
        two.model.sample(ess=0)


def test_a_mode_that_is_not_sampled_is_warned_of(two):
    problem = two.model._problem()
    density = Density(problem, "auto")
    modes, _ = find_modes(density, problem.graph().spread_over_prior(6))
    heaviest = Chains(two._chains.heaviest[None], problem.table.labels, {})
    (warning,) = _unvisited(density, modes, modes[:1], heaviest)
    mass = int(re.search(r"another mode, with about (\d+)%", warning)[1]) / 100
    assert mass == pytest.approx(two.diagnose().modes["weight"][1], abs=0.03)
    assert "root = -" in warning


def test_both_signs_of_a_loading_get_their_mass():
    """The likelihood jumps at zero."""
    rng = np.random.default_rng(0)
    y = pd.DataFrame({"a": rng.normal(0, 0.3, 60).cumsum(), "b": rng.normal(0, 1, 60)})
    fixed = {"alpha": 0.03, "Sigma": [0.3, 0.0, 1.0]}
    priors = {"beta": Prior("Normal", sigma=1)}
    model = pmodels.CommonTrend(y, "linear", intercept=False, priors=priors, fixed=fixed)
    problem, grid = model._problem(), np.arange(-0.999, 1, 0.002)
    logs = [problem.terms(problem.table.values({"beta[b]": x})).sum() - x**2 / 2 for x in grid]
    mass = softmax(logs)
    assert abs(logs[500] - logs[499]) > 0.5
    with warnings_ignored():
        post = model.sample(500, **QUIET)
    assert post.diagnose().ok
    assert len(post.diagnose().modes) == 2
    assert (post.draws["beta[b]"] < 0).mean() == pytest.approx(mass[:500].sum(), abs=0.003)
    assert post.params["beta[b]"] == pytest.approx(mass @ grid, abs=0.1 * post.std_err["beta[b]"])


@pytest.mark.slow
def test_the_search_finds_a_mode_at_a_unit_root():
    """Long chains in the plain coordinates spend about a sixth of their time there."""
    tails = {"innovations": "student_t", "volatility": "garch"}
    problem = pmodels.CommonTrend(pmodels.datasets.crude(), lags=1, **tails)._problem()
    settings = SamplerSettings(1000, 4, 500, 0.85, 1, "nutpie", "auto", False)
    density, modes, _ = _surveyed(problem, settings)
    place = problem.table.labels.index("A[1]")
    roots = np.array([density.constrain(x.region, x.centre)[place] for x in modes])
    assert 0.08 < laplace_weights(modes)[roots > 0.98].sum() < 0.3


def test_the_parts_add_up_to_the_posterior_and_have_its_gradient():
    whole = objective_of(lambda u: (-(u @ u) / 2, -u), 2)
    centres = np.array([[-1.0, 0], [1, 0.5], [0, 2]])
    modes = [Mode((), centre, np.diag([0.3, 0.2 + i]), 0.0) for i, centre in enumerate(centres)]
    parts = [part_of(whole, mode, modes) for mode in modes]
    for u in np.random.default_rng(0).normal(0, 1, (10, 2)):
        assert sum(np.exp(x.value(u)) for x in parts) == pytest.approx(np.exp(whole.value(u)))
        for part in parts:
            expected = [(part.value(u + s) - part.value(u - s)) / 2e-6 for s in 1e-6 * np.eye(2)]
            np.testing.assert_allclose(part.value_and_gradient(u)[1], expected, atol=1e-4)


def test_bridge_sampling_finds_a_known_integral_within_its_error():
    """exp(u - exp(u)) is skewed, and integrates to one."""
    objective = objective_of(lambda u: (7 + np.sum(u - np.exp(u)), 1 - np.exp(u)), 4)
    rng, mode, scores = (
        np.random.default_rng(0),
        Mode((), np.zeros(4), np.diag([1, 2, 1, 1.0]), 0),
        [],
    )
    for _ in range(20):
        u = np.log(rng.exponential(size=(4, 200, 4)))
        found, error = log_mass(objective, mode, u, 7 + np.sum(u - np.exp(u), axis=2), rng)
        scores.append((found - 7) / error)
    assert abs(np.mean(scores)) < 0.75
    assert 0.6 < np.std(scores) < 1.5


def test_the_refitted_metric_of_a_normal_law_is_its_covariance():
    rng = np.random.default_rng(0)
    factor, z = rng.normal(size=(5, 5)), rng.normal(size=(200, 5))
    mode = refitted(Mode((), np.zeros(5), np.eye(5), 0), z @ factor.T, -z @ np.linalg.inv(factor))
    np.testing.assert_allclose(mode.basis @ mode.basis.T, factor @ factor.T, atol=0.02)


def test_a_bad_metric_is_noticed_and_replaced():
    precision = np.linalg.inv([[1, 0.99999], [0.99999, 1]])
    objective = objective_of(lambda u: (-u @ precision @ u / 2, -precision @ u), 2)
    settings = SamplerSettings(2000, 1, 100, 0.8, 1, "nutpie", "auto", False)
    mode = Mode((), np.zeros(2), np.eye(2), 0)
    sampler = ModeSampler(None, objective, mode, settings, np.random.default_rng(0))
    sampler.warm_up()
    assert sampler.changes == ["metric refitted in 2 pilot runs"]
    assert sampler.run["n_steps"].mean() < 8


def test_a_wall_stops_the_run_early_with_the_reason():
    def law(state, p):
        return pm.Normal.dist(p["mean"] + state, pt.switch(p["mean"] < 0.5, 1.5, -1))

    priors = {"mean": Prior("Normal", sigma=1)}
    model = pmodels.ObservationDriven(Y, **FUNCTIONS | {"law": law}, priors=priors)
    with pytest.warns(pmodels.EstimationWarning) as caught:
        post = model.sample(**QUIET)
    assert "stopped during tuning" in str(caught[0].message)
    assert "steps divided" in post.summary().facts["Adapted"]
    assert len(post.draws) < 1000
    with warnings_ignored():
        assert len(model.sample(500, adapt=False, **QUIET).draws) == 2000


def test_mixing_uses_no_draw_twice_and_hides_no_divergence():
    def run(first, length):
        values = first + np.arange(2 * length).reshape(2, length)
        return {"x": values, "diverging": values == first + 1}

    assert thinned(run(0, 100), 10)["diverging"].sum() == 1
    out = mixed([run(0, 100), run(1000, 50)], np.array([0.8, 0.2]), 100, np.random.default_rng(0))
    assert len(np.unique(out["x"])) == 200
    np.testing.assert_array_equal(out["x"] >= 1000, out["mode"] == 1)
    assert out["mode"].sum() == 40
    assert out["diverging"].sum() == 2
    few = mixed([run(0, 100), run(1000, 50)], np.array([0.99, 0.01]), 10, np.random.default_rng(0))
    assert few["x"].shape == (2, 10)


def test_a_light_mode_whose_chains_disagree_fails_the_diagnosis():
    rng = np.random.default_rng(0)
    draws, stuck = rng.normal(size=(2, 4, 500, 1))
    measures = [convergence(x) for x in (draws, stuck + np.arange(4)[:, None, None])]
    modes = {name: np.array([x[name] for x in measures]) for name in measures[0]}
    modes |= {"weight": np.array([0.98, 0.02]), "mean": np.zeros((2, 1))}
    calm = {"diverging": np.zeros((4, 500), bool), "tree_depth": np.full((4, 500), 3)}
    assert Diagnosis(Chains(draws, ["a"], calm)).ok
    chains = Chains(draws, ["a"], calm, modes=modes | {"weight_error": np.full(2, 0.05)})
    words = " ".join(Diagnosis(chains).warnings)
    assert "chains disagree" in words
    assert "weights of the modes" in words
