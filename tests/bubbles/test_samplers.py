import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from pmodels.bubbles.forecasting.exact import OneLead
from pmodels.bubbles.forecasting.samplers import sample_future
from pmodels.bubbles.process.dynamics import lead_filter
from pmodels.core.errors import InputError

# P(u halves next step) at psi = 0.8, nu = 3, from an independent numerical integration.
HALVING = {5: 0.216, 20: 0.467, 50: 0.486}
GRID = np.sinh(np.linspace(-12, 12, 100_001))


def cauchy_density(y, x, psi, h):
    q = 1 - abs(psi)
    kernel = stats.cauchy.pdf(x - psi**h * y, scale=(1 - abs(psi) ** h) / q)
    return kernel * (1 + (q * x) ** 2) / (1 + (q * y) ** 2)


def below(density, limit):
    grid = np.r_[GRID[limit > GRID], limit]
    return np.trapezoid(density(grid), grid)


def pivot(psi, nu, recent, steps, **options):
    rng = np.random.default_rng(0)
    return sample_future(np.array(psi), nu, np.array(recent, float), steps, 20_000, rng, **options)


@pytest.mark.parametrize("u", HALVING)
def test_crash_probabilities_match_the_exact_values(u):
    chain = OneLead(0.8, 3)
    # The reference has three decimals and a coarser grid; at u = 5 the two differ by 0.002.
    assert below(lambda y: chain.density(y, u), u / 2) == pytest.approx(HALVING[u], abs=0.003)
    exact = chain.sample(u, 1, 20_000, np.random.default_rng(0))
    assert np.mean(exact < u / 2) == pytest.approx(HALVING[u], abs=0.015)
    future = pivot([0.8], 3, [u], 1)
    assert np.mean(future.draws < u / 2) == pytest.approx(HALVING[u], abs=0.015)
    assert future.log_evidence == pytest.approx(chain.log_stationary(np.array(u)), abs=0.02)


@pytest.mark.parametrize(("psi", "u"), [(0.8, 3), (0.8, 200), (-0.6, 30)])
def test_both_samplers_match_the_cauchy_closed_form(psi, u):
    chain = OneLead(psi, 1)
    y = np.linspace(-300, 300, 601)
    assert_allclose(chain.density(y, u), cauchy_density(y, u, psi, 1), rtol=1e-3)
    for paths in (
        pivot([psi], 1, [u], 3).draws,
        chain.sample(u, 3, 20_000, np.random.default_rng(0)),
    ):
        for h in (1, 3):
            expected = below(lambda y, h=h: cauchy_density(y, u, psi, h), u / 2)
            assert np.mean(paths[:, h - 1] < u / 2) == pytest.approx(expected, abs=0.015)


def test_a_huge_bubble_survives_with_probability_psi_to_the_nu_h():
    survival = (pivot([0.8], 3, [1e4], 3).draws > 5e3).mean(axis=0)
    assert_allclose(survival, 0.8 ** (3 * np.arange(1, 4)), atol=0.015)


def test_the_published_sampler_is_right_in_calm_and_misses_a_bubble():
    calm = pivot([0.8], 3, [5], 1, pivot=False)
    assert np.mean(calm.draws < 2.5) == pytest.approx(HALVING[5], abs=0.015)
    assert np.mean(pivot([0.8], 3, [1e4], 1, pivot=False).draws < 5e3) > 0.99


@pytest.mark.parametrize("psi", [[0.5, 0.3], [0.9, -0.3, 0.2]])
def test_forecasts_with_several_leads_are_calibrated_inside_bubbles(psi):
    """The true next value, from a long simulation, must be uniform in its forecast."""
    rng, psi = np.random.default_rng(1), np.array(psi)
    u = lead_filter(psi, rng.standard_t(2, 400_000))[:-200]
    dates = rng.choice(np.flatnonzero(np.abs(u[:-2]) > 25)[3:], 400, replace=False)
    ranks = []
    for t in dates:
        draws = sample_future(psi, 2, u[t - len(psi) + 1 : t + 1], 2, 50, rng).draws
        ranks.append((np.sign(u[t]) * (draws - u[t + 1 : t + 3]) < 0).sum(axis=0))
    uniform = (np.array(ranks) + rng.random((400, 2))) / 51
    assert stats.kstest(uniform, "uniform").pvalue.min() > 0.01


def test_two_leads_with_a_zero_second_one_are_one_lead():
    draws = pivot([0.8, 0.0], 3, [41, 50], 1).draws
    assert np.mean(draws < 25) == pytest.approx(HALVING[50], abs=0.015)


def test_a_zero_lead_leaves_the_shock_law():
    assert stats.kstest(pivot([0.0], 3, [9], 1).draws[:, 0], stats.t(3).cdf).pvalue > 0.01


def test_the_exact_density_refuses_where_it_cannot_be_computed():
    with pytest.raises(InputError, match="method='pivot'"):
        OneLead(0.3, 30).density(np.zeros(1), 50)
