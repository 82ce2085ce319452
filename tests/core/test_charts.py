"""A chart must leave the posterior as it is, and cover exactly the allowed region."""

import numpy as np
import pytensor.tensor as pt
import pytest
from scipy.optimize import brentq

import pmodels
from pmodels import Prior
from pmodels.bubbles.process.charts import Invertible, Levels, inverse_edge
from pmodels.bubbles.process.kernels import shock_polynomial
from pmodels.core.inference.density import Density
from pmodels.core.inference.estimation import unconstrained_starts
from pmodels.core.numerics.kernels import polynomials_forward
from pmodels.core.spec.charts import LogSigns, Shrunk, Signs
from pmodels.regression.charts import LinearPart
from pmodels.trend.charts import ErrorCorrection
from qml.compiler import GraphFunction
from qml.settings import no_compiler
from tests.trend.designs import simulated


def slopes(function, x, step=1e-6):
    return np.transpose(
        [(function(x + s) - function(x - s)) / (2 * step) for s in step * np.eye(len(x))]
    )


def radius(flat):
    top = np.hstack(flat.reshape(2, 2, 2))
    return np.abs(np.linalg.eigvals(np.vstack([top, np.eye(2, 4)]))).max()


def test_shrinking_maps_all_matrices_onto_the_stationary_ones():
    lags, u = np.repeat([1, 2], 4), pt.dvector(shape=(8,))
    chart = Shrunk(tuple(range(8)), {}, "A", 2, 2, 0, tuple(lags))
    with no_compiler():
        a, log_jacobian = chart.move(u, {"sharpness": 5.0}, {"A": u})
        outputs = [a, log_jacobian, pt.grad(log_jacobian, u)]
    move = GraphFunction([u], outputs).bind()
    for c in np.random.default_rng(0).normal(0, 0.7, (30, 8)):  # with real and complex roots
        a, log_jacobian, gradient = move(c)
        assert radius(a) < 1

        # A numerical derivative needs the exact radius, which the graph has only to 1e-7.
        def exact(c):
            return c * (1 + radius(c) ** 5) ** (-lags / 5)

        np.testing.assert_allclose(a, exact(c), atol=1e-6)
        assert log_jacobian == pytest.approx(np.linalg.slogdet(slopes(exact, c))[1], abs=1e-4)
        expected = slopes(lambda c: -np.log1p(radius(c) ** 5) * (1 + lags.sum() / 5), c)
        np.testing.assert_allclose(gradient, expected, atol=1e-4)
        # Any stationary target is reached, however near the edge.
        target = c * (0.9999 / radius(c)) ** lags
        source = target * (1 - 0.9999**5) ** (-lags / 5)
        np.testing.assert_allclose(move(source)[0], target, atol=1e-5)
    assert np.isfinite(np.hstack(move(np.zeros(8)))).all()


def edge_function(lags, leads):
    """1 / b and its gradient, of phi and psi in a row."""
    x = pt.dvector(shape=(lags + leads,))
    with no_compiler():
        inverse = inverse_edge(pt.specify_shape(x[:lags], lags), pt.specify_shape(x[lags:], leads))
        return GraphFunction([x], [inverse, pt.grad(inverse, x)]).bind()


@pytest.mark.parametrize("order", [(0, 0), (1, 0), (0, 1), (1, 1), (2, 1), (2, 3)])
def test_the_edge_is_where_the_filter_first_stops_being_invertible(order):
    rng, edge_at = np.random.default_rng(0), edge_function(*order)
    for _ in range(5):
        phi, psi = (
            polynomials_forward(rng.uniform(-0.9, 0.9, n), np.array([n * 1.0]))[0] for n in order
        )
        found = edge_at(np.r_[phi, psi])

        def margin(beta, a=shock_polynomial(phi, psi)):  # noqa: B008
            coefficients = np.r_[1, -1, 0 * a[1:]] + beta * np.r_[0, a]
            return np.abs(np.roots(coefficients[::-1])).min() - 1

        edge = 1 / found[0]
        assert all(margin(share * edge) > 0 for share in np.linspace(0.01, 0.999, 25))
        assert brentq(margin, 0.999 * edge, 1.001 * edge) == pytest.approx(edge)
        if sum(order):
            expected = slopes(lambda x: edge_at(x)[0], np.r_[phi, psi])
            np.testing.assert_allclose(found[1], expected, rtol=1e-5, atol=1e-7)


def trend():
    y = simulated("full", 120).copy()
    y.iloc[40:43] = np.nan
    priors = {"mu[c]": Prior("StudentT", nu=4, mu=1, sigma=3)}
    options = {"identification": "sums", "priors": priors, "fixed": {"A[1, a, c]": 0}}
    return pmodels.CommonTrend(y, "linear", 1, "full", **options)


def bubble():
    return pmodels.MARST(simulated("linear", 120)["a"])


def curve(func=lambda X, p: p[0] + p[1] * pt.exp(-p[2] * X[:, 0]), **options):
    x, noise = np.random.default_rng(0).uniform(0, 4, (2, 80))
    y = 1 + 3 * np.exp(-x) + 0.2 * noise
    y[10] = np.nan
    return pmodels.NonlinearRegression(y, x, func, {"p": [1.0, 2.0, 0.5]}, n_starts=2, **options)


@pytest.mark.parametrize(
    ("build", "kinds"),
    [
        (trend, [Shrunk, LogSigns, ErrorCorrection]),
        (bubble, [Invertible, Levels]),
        (curve, [Signs, LinearPart]),
    ],
)
def test_the_density_in_a_chart_is_the_posterior_times_the_jacobian(build, kinds):
    problem = build()._problem()
    charts, graph, rng = problem.charts(), problem.graph(), np.random.default_rng(0)
    assert list(map(type, charts)) == kinds
    density = Density(problem, "numpy", charts)
    region, u = density.enter(unconstrained_starts(graph, problem.starts())[0])
    region = (*region[:-1], -1.0) if region else ()
    u = u + 0.01 * rng.standard_normal(len(u))
    if build is bubble:
        u[graph.coordinates("beta")] = -np.log(edge_function(1, 1)(density.constrain((), u)[:2])[0])

    def x_of(u):
        return graph.unconstrain(problem.table.unflatten(density.constrain(region, u)))

    objective = density.objective(region)
    value, gradient = objective.value_and_gradient(u)
    expected = graph.objective("posterior").value(x_of(u)) + np.linalg.slogdet(slopes(x_of, u))[1]
    assert np.isfinite(value)
    assert value == pytest.approx(expected, abs=1e-4)
    np.testing.assert_allclose(gradient, slopes(objective.value, u), rtol=1e-4, atol=1e-3)
    space = objective.evaluate.workspace(u)  # the same as machine code alone
    space.calls()
    np.testing.assert_allclose(np.hstack(space.outputs), np.r_[value, gradient])
    if build is curve:
        return
    # Where the plain coordinates meet a wall, these do not.
    u[graph.coordinates("A", "phi" if build is trend else "beta")] += 2
    assert not problem.table.violation(problem.table.unflatten(density.constrain(region, u)))


@pytest.mark.parametrize(
    ("options", "kinds"),
    [
        ({"var": "full", "fixed": {"A[1, a, b]": 0.1}}, [LogSigns, ErrorCorrection]),
        (
            {"var": "full", "priors": {"A": Prior("Uniform", lower=-2, upper=2)}},
            [LogSigns, ErrorCorrection],
        ),
        ({"priors": {"A": Prior("Normal", sigma=1)}, "intercept": False}, [Shrunk, LogSigns]),
        ({"priors": {"beta": Prior("LogNormal", sigma=1)}, "fixed": {"mu": 0}}, []),
        ({"var": "spread", "alpha": "precision"}, [ErrorCorrection]),
        ({"trends": 2}, [ErrorCorrection]),
    ],
)
def test_a_chart_is_left_out_where_it_cannot_apply(options, kinds):
    model = pmodels.CommonTrend(simulated("full", 120), lags=1, **options)
    assert list(map(type, model._problem().charts())) == kinds


def test_only_the_parameters_in_which_a_curve_is_linear_are_standardised():
    assert curve()._problem().charts()[1].elements == (0, 1)
    product = curve(lambda X, p: p[0] + p[1] * pt.exp(-X[:, 0]) + p[1] * p[2] * X[:, 0])
    assert [x.elements for x in product._problem().charts()] == [(0, 1)]
    assert curve(lambda X, p: p[0] + p[1] * X[:, 0] + p[2] * X[:, 0] ** 2)._problem().charts() == []
