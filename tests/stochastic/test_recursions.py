"""The filter, the smoother and the Whittle objective, against dense linear algebra."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

from pmodels.stochastic.filter import kalman_scan
from pmodels.stochastic.layout import Layout, Parameters
from pmodels.stochastic.processes import Order
from pmodels.stochastic.scores import date_scores
from pmodels.stochastic.smoother import StateSpace
from pmodels.stochastic.whittle import PRODUCTS, frequency_grid, window_terms
from qml.compiler import GraphFunction
from tests.stochastic.conftest import make_case


def objective(case, method):
    """Value and gradient as a function of (u, phi, theta, sd) in one vector, and that vector."""
    parts = [np.nan_to_num(case.u), *case.params[1:]]
    ends = np.cumsum([0, *map(len, parts)])
    x = pt.tensor(shape=(int(ends[-1]),))
    u, *rest = (x[ends[i] : ends[i + 1]] for i in range(4))
    params, z = Parameters(u[:1], *rest), pt.as_tensor(case.z)
    if isinstance(method, int):
        observed, grid = pt.as_tensor(case.seen), frequency_grid(method)
        value = window_terms(case.layout, params, u, z, observed, *grid).sum()
    else:
        # The first date is a gap, so its u is free to serve as a beta, whose value is 0.
        y = pt.where(case.seen, u, np.nan)
        data = {"y": y, "X": z[:, :1], "z": z, "seen": pt.as_tensor(1.0 * case.seen)}
        value = kalman_scan(case.layout, data, params._asdict(), method)[0][case.seen].sum()
    function = GraphFunction([x], [value, pytensor.grad(value, x)], "numpy").bind()
    return function, np.concatenate(parts)


def conditional(case, j, given):
    """Mean and covariance of process j given u on the dates `given`."""
    cross = case.cross[j][:, given]
    weights = np.linalg.solve(case.cov[np.ix_(given, given)], cross.T).T
    return weights @ case.u[given], case.cross[j] / case.z[:, j] - weights @ cross.T


def test_kalman_likelihood_is_the_dense_gaussian_one(case):
    function, x = objective(case, "op")
    dense = stats.multivariate_normal(cov=case.cov[np.ix_(case.seen, case.seen)])
    assert function(x)[0] == pytest.approx(dense.logpdf(case.u[case.seen]), abs=1e-10)


@pytest.mark.parametrize("method", ["op", 1, 6])
def test_gradient_matches_central_differences(mixed, method):
    function, x = objective(mixed, method)
    numeric = [(function(x + h)[0] - function(x - h)[0]) / 2e-6 for h in 1e-6 * np.eye(len(x))]
    np.testing.assert_allclose(function(x)[1], numeric, atol=1e-6, rtol=1e-6)


def test_stationary_moments_next_to_a_unit_root():
    phi = 1 - 2.0**-30
    system = Layout((Order(1),)).system(Parameters(None, np.array([phi]), np.zeros(0), np.ones(1)))
    assert system.autocov == 1
    assert system.shocks == pytest.approx(2.0**-29 - 2.0**-60, rel=1e-14, abs=0)


def test_autocovariances_are_those_of_statsmodels(case):
    ours = StateSpace(case.layout, case.params, case.z).autocovariances(40)
    np.testing.assert_allclose(ours, case.autocov, atol=1e-12)


def test_smoothed_and_filtered_moments_are_the_conditional_ones(case):
    space = StateSpace(case.layout, case.params, case.z)
    smoothed, filtered = (space.moments(case.u, smoothed=flag) for flag in (True, False))
    for j in range(case.z.shape[1]):
        mean, cov = conditional(case, j, case.seen)
        np.testing.assert_allclose(smoothed[0][:, j], mean, atol=1e-10)
        np.testing.assert_allclose(smoothed[1][:, j], np.diag(cov), atol=1e-10)
        for t in (2, 9, 22, 30):
            mean, cov = conditional(case, j, case.seen & (np.arange(40) <= t))
            assert (filtered[0][t, j], filtered[1][t, j]) == pytest.approx(
                (mean[t], cov[t, t]), abs=1e-10
            )


def test_simulation_smoother_draws_whole_paths(mixed):
    space, rng = StateSpace(mixed.layout, mixed.params, mixed.z), np.random.default_rng(0)
    draws = np.array([space.draw(mixed.u, rng, smoothed=True) for _ in range(2000)])
    rebuilt = np.sum(draws * mixed.z, axis=2)[:, mixed.seen]
    np.testing.assert_allclose(rebuilt - mixed.u[mixed.seen], 0, atol=1e-9)
    mean, cov = conditional(mixed, 0, mixed.seen)
    white = np.linalg.solve(np.linalg.cholesky(cov), (draws[:, :, 0] - mean).T)
    # Five Monte Carlo errors: sqrt(1 / 2000) for a mean, sqrt(2 / 2000) for a variance.
    assert np.abs(white.mean(axis=1)).max() < 0.112
    assert np.abs(np.cov(white) - np.eye(40)).max() < 0.158


@pytest.mark.parametrize(
    ("name", "m"), [("mixed", 2), ("mixed", 40), ("ar1", 7), ("independent", 7), ("ma_errors", 7)]
)
def test_whittle_objective_is_its_definition(name, m):
    case = make_case(name)
    waves = np.exp(1j * np.pi / m * np.outer(np.arange(2 * m), np.arange(m)))
    total = 0.0
    for t in range(41 - m):
        dates = t + np.flatnonzero(case.seen[t : t + m])
        if len(dates):
            seen = waves[:, dates - t]
            periodogram = np.abs(seen @ case.u[dates]) ** 2 / m
            expected = np.diag(seen @ case.cov[np.ix_(dates, dates)] @ seen.conj().T).real / m
            total -= np.mean(periodogram / expected + np.log(2 * np.pi * expected)) / 2
    function, x = objective(case, m)
    assert function(x)[0] == pytest.approx(total, abs=1e-9)


def test_window_of_one_is_the_likelihood_of_independent_coefficients(mixed):
    function, x = objective(mixed, 1)
    densities = stats.norm.logpdf(mixed.u, scale=np.sqrt(np.diag(mixed.cov)))
    assert function(x)[0] == pytest.approx(np.nansum(densities))


def test_an_outlier_leaves_no_rounding_error_in_distant_windows():
    series = np.r_[1e9, np.full(99, 0.1)][None]
    products = PRODUCTS.run(series, np.ones((1, 5)))[0]
    np.testing.assert_allclose(products[5:] / (0.01 * np.arange(5, 0, -1)), 1)


@pytest.mark.parametrize("m", [1, 6])
def test_date_scores_are_the_revisions_of_the_expected_score(mixed, m):
    # Along this direction the mean moves by `shift` and the first sd grows in proportion.
    shift, autocov = mixed.z[:, 1], mixed.autocov[:, :m]
    d_autocov = 2 * autocov * (np.arange(4) == 0)[:, None]
    space = StateSpace(mixed.layout, mixed.params, mixed.z)
    scores = date_scores(space, mixed.u, shift[None], d_autocov[None])[:, 0]

    function, x = objective(mixed, m)
    direction = np.zeros(len(x))
    direction[:40], direction[-4] = -shift, x[-4]

    def score(u):
        return function(np.r_[u, x[40:]])[1] @ direction

    def expectation(t):
        given = mixed.seen & (np.arange(40) < t)
        weights = np.linalg.solve(mixed.cov[np.ix_(given, given)], mixed.cov[given]).T
        mean = weights @ mixed.u[given]
        values, vectors = np.linalg.eigh(mixed.cov - weights @ mixed.cov[given])
        # The score is quadratic in u, so second differences give its expectation exactly.
        steps = (vectors * np.sqrt(np.maximum(values, 0))).T
        centre = score(mean)
        return centre + sum((score(mean + h) + score(mean - h)) / 2 - centre for h in steps)

    assert scores.sum() == pytest.approx(score(x[:40]), abs=1e-9)
    for t in (0, 3, 17, 27, 38):
        assert scores[:t].sum() == pytest.approx(expectation(t), abs=1e-9)
