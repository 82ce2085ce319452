"""The sampler that divides its steps, against laws that are known exactly."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from pmodels.core.inference.modes import Mode
from pmodels.core.inference.settings import SamplerSettings
from pmodels.core.inference.walnuts import Walnuts
from qml.compat import convergence
from qml.objective import Objective

SETTINGS = SamplerSettings(1000, 4, 500, 0.85, 1, "nutpie", "auto", False)


def chains_on(evaluate, size, settings=SETTINGS):
    objective = Objective(evaluate, np.zeros(size, bool), np.ones(size, bool))
    mode = Mode((), np.zeros(size), np.eye(size), 0)
    return Walnuts(objective, mode, np.full((4, size), 0.5), settings, np.random.default_rng(0))


def funnel(u):
    """Neal's: u[0] is normal with sd 3, and is the log variance of u[1]."""
    slope = u[1] * np.exp(-u[0])
    value = -(u[0] ** 2) / 18 - (u[1] * slope + u[0]) / 2
    return value, np.array([-u[0] / 9 + (u[1] * slope - 1) / 2, -slope])


def test_it_goes_down_the_neck_of_a_funnel_as_often_as_it_should():
    run = chains_on(funnel, 2).draw(2000)
    depth = run["u"][..., 0] / 3
    for chance in (0.025, 0.25, 0.75):
        is_below = depth < stats.norm.ppf(chance)
        ess = convergence(is_below[..., None] * 1.0)["ess_bulk"][0]
        assert abs(is_below.mean() - chance) < 3.5 * np.sqrt(chance * (1 - chance) / ess) < 0.08
    standard = run["u"][..., 1] * np.exp(-run["u"][..., 0] / 2)
    assert standard.std() == pytest.approx(1, abs=0.05)
    assert not run["diverging"].any()
    np.testing.assert_allclose(run["lp"][0], [funnel(u)[0] for u in run["u"][0]])


@pytest.mark.parametrize("wanted", [0.7, 0.95])
def test_the_step_is_tuned_to_the_acceptance_asked_for(wanted):
    chains = chains_on(lambda u: (-2 * u @ u, -4 * u), 8, replace(SETTINGS, target_accept=wanted))
    chains.tune()
    run = chains.draw(250)
    assert wanted < run["acceptance_rate"].mean() < (1 + wanted) / 2
    assert run["u"].std() == pytest.approx(0.5, rel=0.05)


def test_a_wall_is_still_a_divergence():
    run = chains_on(lambda u: (-u @ u / 2 if u[0] > 0 else -np.inf, -u), 1).draw(10)
    assert run["diverging"].any()
    assert (run["u"] > 0).all()


def test_the_draws_do_not_depend_on_the_number_of_threads():
    one, two = (chains_on(funnel, 2, replace(SETTINGS, cores=n)).draw(10) for n in (1, 2))
    np.testing.assert_array_equal(one["u"], two["u"])


def test_an_error_in_the_density_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        chains_on(lambda u: 1 / 0, 1).draw(1)


def test_an_interrupt_keeps_the_batches_that_are_done(monkeypatch):
    chains = chains_on(lambda u: (-u @ u / 2, -u), 1)
    first = [chains.draw(100)]

    def batch(draws):
        if not first:
            raise KeyboardInterrupt
        return first.pop()

    monkeypatch.setattr(chains, "_batch", batch)
    assert chains.draw(300)["u"].shape == (4, 100, 1)
