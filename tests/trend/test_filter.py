"""The compiled filters against the ordinary scans, and both against independent references."""

import numpy as np
import pytest
from scipy import interpolate, stats

from pmodels import CommonTrend, StateSpaceTrend
from pmodels.core.numerics.kernels import BLOCK
from pmodels.core.numerics.ops import KernelOp
from pmodels.core.spec.constraints import symmetric
from pmodels.trend.density import DENSITY, MOST_UNROLLED, density_adjoint, runs_of
from pmodels.trend.simulation import dense
from pmodels.trend.updates import value_and_slope
from tests.contract import assert_gradient, warnings_ignored
from tests.trend.designs import HEAVY, OPTIONS, build, simulated, truth, with_gaps

Z = np.linspace(-5, 5, 101)


def likelihood_at_truth(option, model):
    graph = model._problem().graph(backend="numpy")
    return graph.objective("likelihood"), graph.unconstrain(
        model._table.values(truth(option).to_dict())
    )


@pytest.mark.parametrize("option", ["spline", "mixture", "full", "two_trends", "state_space"])
def test_op_equals_scan(option):
    y = with_gaps(simulated(option, 60))
    results = []
    for engine in ("op", "scan"):
        objective, x = likelihood_at_truth(option, build(option, y, burn=5, engine=engine))
        results.append(objective.evaluate(x))
    for ours, scans in zip(*results, strict=True):
        # The diffuse start of the Kalman filter costs six digits.
        np.testing.assert_allclose(ours, scans, rtol=1e-7, atol=1e-7)


def test_gradient_in_the_mixture_weight():
    model = build("mixture", with_gaps(simulated("mixture", 100)), fixed=None)
    graph = model._problem().graph()
    assert_gradient(graph.objective("likelihood"), graph.unconstrain(model._starts()[0]))


def assert_adjoint(op, adjoint, inputs, rng):
    """Along a random direction in each input, against central differences."""
    outputs = op.run(*inputs)
    cotangent = rng.standard_normal(outputs[0].shape)
    gradients = KernelOp(
        adjoint, op.ranks_in + op.ranks_out + op.ranks_out[:1], [op.ranks_in[i] for i in op.wrt]
    ).run(*inputs, *outputs, cotangent)
    for i, gradient in zip(op.wrt, gradients, strict=True):
        step = 1e-7 * rng.standard_normal(np.shape(inputs[i]))
        if op is DENSITY and i == 2:
            step += step.T  # a covariance stays symmetric
        high, low = (op.run(*inputs[:i], inputs[i] + h, *inputs[i + 1 :])[0] for h in (step, -step))
        numeric = (cotangent * (high - low)).sum() / 2
        assert (gradient * step).sum() == pytest.approx(numeric, rel=1e-5, abs=1e-12)


@pytest.mark.parametrize(
    "k, options",
    [
        (2, {"update": "linear", "drift": True}),
        (3, {"lags": 30} | HEAVY),
        (4, {"lags": 3, "var": "full", "trends": 2}),
        (MOST_UNROLLED + 1, {"lags": 1, "var": "diagonal"} | HEAVY),
    ],
)
def test_filter_density_and_gradient_at_every_size(k, options):
    rng = np.random.default_rng(0)
    y = rng.standard_normal((BLOCK + 60, 2)).cumsum(axis=0) @ rng.uniform(0, 1, (2, k))
    y += rng.standard_normal(y.shape)
    y[[100, 101, 150], [0, 1, 1]] = np.nan
    model = CommonTrend(y, **options)
    values, graph = model._starts()[0], model._problem().graph()
    if "A" in values:
        values["A"] = values["A"] / 2 + rng.uniform(-0.01, 0.01, values["A"].shape)
    assert_gradient(graph.objective("likelihood"), graph.unconstrain(values))

    innovations, trend, deviations, factors, system = model._predictor().filter(values)
    seen, expected = ~np.isnan(y), np.zeros(y.shape)
    for lag, matrix in enumerate(dense(system.ar), 1):
        expected[lag:] += deviations[:-lag] @ matrix.T
    levels = system.mu + np.vstack([system.start, trend[:-1]]) @ system.beta.T
    np.testing.assert_allclose(deviations[seen], (y - levels)[seen], atol=1e-12)
    np.testing.assert_allclose(innovations, deviations - expected, atol=1e-12)
    assert not innovations[~seen].any()

    nu = values.get("nu", np.inf)
    shape = symmetric(values["Sigma"], k) * (1 - 2 / nu)
    densities = [
        stats.multivariate_t(shape=(shape * np.outer(v, v))[kept][:, kept], df=nu).logpdf(u[kept])
        for u, v, kept in zip(innovations, factors[:-1] ** 0.5, model._scored_cells, strict=True)
        if kept.any()
    ]
    np.testing.assert_allclose(model._problem().terms(values), densities)


@pytest.mark.slow
def test_the_kalman_kernel_for_many_series_equals_the_scan():
    rng = np.random.default_rng(0)
    y = rng.standard_normal((200, MOST_UNROLLED + 1)) + rng.standard_normal((200, 1)).cumsum(axis=0)
    y[[50, 51, 80], [0, 1, 1]] = np.nan
    results = []
    for engine in ("op", "scan"):
        model = StateSpaceTrend(y, engine=engine)
        graph = model._problem().graph(backend="numpy")
        results.append(
            graph.objective("likelihood").evaluate(graph.unconstrain(model._starts()[0]))
        )
    for ours, scans in zip(*results, strict=True):
        np.testing.assert_allclose(ours, scans, rtol=1e-7, atol=1e-7)


def test_density_and_its_adjoint_over_long_runs():
    rng, n, nu = np.random.default_rng(0), 3 * BLOCK, 4.5
    errors, marks = rng.standard_normal((3, n)), np.ones((n, 3), dtype=bool)
    marks[: BLOCK + 5, 1] = False
    covariance, runs = np.cov(rng.standard_normal((3, 10))), runs_of(marks)
    assert_adjoint(DENSITY, density_adjoint, [errors, runs, covariance, nu], rng)
    law = stats.multivariate_t(shape=covariance * (1 - 2 / nu), df=nu)
    terms = DENSITY.run(errors, runs, covariance, nu)[0]
    np.testing.assert_allclose(terms[BLOCK + 5 :], law.logpdf(errors.T[BLOCK + 5 :]))


def test_filter_follows_the_papers_equations():
    y, params = simulated("spline", 80), truth("spline")
    mu, beta = np.r_[0, 2.0, -1.0], np.r_[1, 1.3, 0.7]
    covariance = symmetric(params.filter(like="Sigma").to_numpy(), 3)
    sd, f, past, total, trend = np.sqrt(np.diag(covariance)), y.iloc[0, 0], np.zeros((2, 3)), 0, []
    for t, row in enumerate(y.to_numpy()):
        deviation = row - mu - beta * f
        u = deviation - 0.4 * past[0] - 0.2 * past[1]
        total += stats.multivariate_normal(cov=covariance).logpdf(u) * (t >= 20)
        f += 0.08 * (value_and_slope("spline", u / sd, {"tau": 1.2})[0] / sd).sum()
        past = np.array([deviation, past[0]])
        trend.append(f)
    with warnings_ignored():
        fit = build("spline", y, fixed=params).qml()
    assert fit.loglik == pytest.approx(total, rel=1e-12)
    np.testing.assert_allclose(fit.trend, trend)
    np.testing.assert_allclose(fit.cycle, y - mu - np.outer(trend, beta), atol=1e-12)


@pytest.mark.parametrize("tau", [0.7, 1.5, 3.0])
def test_spline_is_the_natural_cubic_spline(tau):
    knots = stats.norm.ppf([0.02, 0.25, 0.75, 0.98])
    spline = interpolate.CubicSpline(knots, [-tau, *knots[1:3], tau], bc_type="natural")
    inside = Z.clip(knots[0], knots[-1])
    value, slope = value_and_slope("spline", Z, {"tau": tau})
    np.testing.assert_allclose(value, spline(inside) + spline(inside, 1) * (Z - inside), atol=1e-12)
    np.testing.assert_allclose(slope, spline(inside, 1), atol=1e-12)


def test_mixture_is_a_location_score():
    tau, w = 4.0, 0.3
    narrow = (w * tau + 1 - w) ** -0.5

    def log_density(z):
        wide = stats.norm.pdf(z, scale=narrow * tau**0.5)
        return np.log(w * wide + (1 - w) * stats.norm.pdf(z, scale=narrow))

    score = (log_density(Z - 1e-5) - log_density(Z + 1e-5)) / 2e-5
    np.testing.assert_allclose(
        value_and_slope("mixture", Z, {"tau": tau, "w": w})[0], score, atol=1e-7
    )


@pytest.mark.parametrize("nu", [np.inf, 4.5])
def test_density_is_the_marginal_of_the_scored_cells(nu):
    rng = np.random.default_rng(0)
    errors, marks = rng.standard_normal((30, 3)), rng.random((30, 3)) < 0.7
    marks[:, 0] |= ~marks.any(axis=1)
    covariance = np.cov(rng.standard_normal((3, 10)))
    expected = [
        stats.multivariate_t(shape=covariance[kept][:, kept] * (1 - 2 / nu), df=nu).logpdf(u[kept])
        for u, kept in zip(errors, marks, strict=True)
    ]
    np.testing.assert_allclose(DENSITY.run(errors.T, runs_of(marks), covariance, nu)[0], expected)


@pytest.mark.parametrize("option", [x for x in OPTIONS if x != "own_update"])
@pytest.mark.slow
def test_recovers_known_parameters(option):
    # Plain LAD, the first stage of this design, is biased, and the fit says so.
    fit, true = (
        build(option, simulated(option, 5000)).qml(joint=option == "student_t"),
        truth(option),
    )
    assert fit.converged
    # Four standard errors, since some 150 parameters are checked in all.
    assert ((fit.params - true) / fit.std_err).dropna().abs().max() < 4
    assert fit.std_err.notna().all()
