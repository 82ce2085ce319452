import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from pmodels.bubbles.estimation.objectives import (
    coefficients_at,
    coordinates_of,
    mixed_objective,
)
from pmodels.bubbles.process.dynamics import Process, lead_filter
from pmodels.bubbles.process.filter import filtered
from pmodels.bubbles.process.kernels import is_invertible, is_stable, marst_filter
from qml.compiler import GraphFunction
from qml.settings import no_compiler

ORDERS = [(0, 0), (1, 0), (0, 1), (2, 3)]
PHI, PSI = np.array([0.5, 0.2]), np.array([0.9, -0.3, 0.1])


def central_differences(function, x, step=1e-6):
    return np.array([function(x + h) - function(x - h) for h in step * np.eye(len(x))]) / (2 * step)


@pytest.mark.parametrize(("r", "s"), ORDERS)
def test_the_scan_equals_the_kernel_and_has_the_numerical_gradient(r, s):
    rng = np.random.default_rng(0)
    y, point = rng.normal(size=15).cumsum(), np.r_[PHI[:r], PSI[:s], 0.3, 0.4, 0.1]
    x, weights = pt.tensor(shape=point.shape), rng.normal(size=15 - r - s)
    params = {"phi": pt.specify_shape(x[:r], r), "psi": pt.specify_shape(x[r:-3], s)}
    params |= {"const": x[-3], "beta": x[-2], "delta": x[-1]}
    data = {"y": pt.as_tensor(y), "age": pt.as_tensor(np.arange(15.0))}
    with no_compiler():
        (shocks,) = filtered(data, params, "op", lambda e: [e[0]])
        gradient = pytensor.grad((weights * shocks[r + s :] ** 2).sum(), x)
        parts = filtered(data, params, "op", list, responses=["const", "delta"])
    shocks, gradient, *parts = GraphFunction([x], [shocks, gradient, *parts]).bind()(point)

    def by_kernel(x):
        return marst_filter(y, x[:r], x[r:-3], *x[-3:])[0]

    assert_allclose(shocks, np.r_[np.zeros(r + s), by_kernel(point)], atol=1e-10)
    assert_allclose(np.dot([1, 0.3, 0.1], parts), shocks, atol=1e-10)
    numeric = central_differences(lambda x: weights @ by_kernel(x) ** 2, point)
    assert_allclose(gradient, numeric, atol=1e-6)


@pytest.mark.parametrize(("r", "s"), ORDERS)
def test_the_search_objective_is_the_student_likelihood_with_its_gradient(r, s):
    rng = np.random.default_rng(1)
    y, exog = rng.normal(size=60).cumsum(), rng.normal(size=(60, 2))
    x = np.r_[coordinates_of(PHI[:r]), coordinates_of(PSI[:s]), 0.2, 0.5, 0.3, 0.6, 0.1, 0.7, -0.2]
    data = y, exog, (np.arange(60) >= r + s) / (60 - r - s), r, s
    value, gradient = mixed_objective(x, *data)
    shocks, _ = Process(PHI[:r], PSI[:s], 1, 1, 0.3, 0.36, 0.1).filter(y - exog @ x[-2:])
    assert value == pytest.approx(stats.t.logpdf(shocks, 1 / 0.26, scale=np.exp(0.2)).mean())
    numeric = central_differences(lambda x: mixed_objective(x, *data)[0], x)
    assert_allclose(gradient, numeric, atol=1e-6)


@given(st.lists(st.floats(-2, 2), max_size=6))
def test_partial_autocorrelations_map_onto_stable_polynomials_and_back(coordinates):
    coefficients = coefficients_at(np.array(coordinates, dtype=float))
    assert np.all(np.abs(np.roots(np.r_[1, -coefficients])) < 1)
    assert_allclose(coordinates_of(coefficients), coordinates, atol=1e-6)


def test_stability_agrees_with_the_roots():
    polynomials = np.random.default_rng(2).normal(scale=0.5, size=(300, 4))
    expected = [np.all(np.abs(np.roots(np.r_[1, -c])) < 1) for c in polynomials]
    assert [is_stable(c) for c in polynomials] == expected
    assert 50 < sum(expected) < 250


def test_the_invertible_range_of_beta():
    phi, psi = np.array([0.7]), np.array([0.8])
    inside = [is_invertible(phi, psi, beta) for beta in (-0.01, 0.0, 0.5, 1.29, 1.31)]
    assert inside == [False, True, True, True, False]
    assert is_invertible(np.empty(0), np.empty(0), 1.99)
    assert not is_invertible(np.empty(0), np.empty(0), 2.01)


@pytest.mark.parametrize(("r", "s"), ORDERS)
def test_the_filter_recovers_the_shocks_of_a_simulation(r, s):
    class Recorder:
        def standard_t(self, nu, size):
            self.shocks = np.random.default_rng(3).standard_t(nu, size)
            return self.shocks

    process, source = Process(PHI[:r], PSI[:s], 2.0, 3.0, 5.0, 0.4, 0.1), Recorder()
    shocks, _ = process.filter(process.simulate(80, source))
    start = np.abs(2 * source.shocks - shocks[0]).argmin()
    assert_allclose(shocks, 2 * source.shocks[start : start + 80 - r - s], atol=1e-9)


@pytest.mark.parametrize(("r", "s"), ORDERS)
def test_the_true_noncausal_component_continues_the_true_series(r, s):
    process = Process(PHI[:r], PSI[:s], 1.0, 3.0, 5.0, 0.4, 0.1)
    f = process.simulate(60, np.random.default_rng(4))
    u = process.noncausal(f)
    assert_allclose(process.extend(f[:50], u[None, 50:])[0], f[50:], atol=1e-9)
    shocks = process.filter(f)[0]
    assert_allclose(np.convolve(u[r:], np.r_[1, -PSI[:s]][::-1], "valid"), shocks, atol=1e-9)


def test_the_lead_filter_builds_up_to_a_shock():
    assert_allclose(lead_filter(np.array([0.5]), np.array([0, 0, 8.0, 0])), [2, 4, 8, 0])
