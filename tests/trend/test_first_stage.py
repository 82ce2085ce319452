"""The first stage and the cointegration test, against arch, statsmodels and the paper's limits."""

import numpy as np
import pytest
import statsmodels.api as sm
from arch.covariance.kernel import Bartlett
from arch.unitroot.cointegration import DynamicOLS, FullyModifiedOLS
from scipy import signal
from statsmodels.tsa.stattools import coint

import pmodels
from pmodels.trend.first_stage import first_stage
from tests.contract import warnings_ignored
from tests.trend.designs import build, simulated

Y = simulated("spline", 600).to_numpy()
UNKNOWN = np.full((1, 2), np.nan)


def one_equation(method, leads_lags=None, known=UNKNOWN):
    return first_stage(Y[:, 1:2], Y[:, :1], known, method, leads_lags, False).coefficients[0]


def test_ols_and_dynamic_ols():
    np.testing.assert_allclose(one_equation("ols"), np.polyfit(Y[:, 0], Y[:, 1], 1)[::-1])
    theirs = DynamicOLS(Y[:, 1], Y[:, :1], leads=3, lags=3).fit().params
    np.testing.assert_allclose(one_equation("dols", 3), theirs.iloc[::-1])


def test_fully_modified_ols():
    residuals = sm.OLS(Y[1:, 1], sm.add_constant(Y[1:, 0])).fit().resid
    joint = np.column_stack([residuals, np.diff(Y[:, 0])])
    bandwidth = Bartlett(joint / joint.std(axis=0), center=False).opt_bandwidth
    theirs = FullyModifiedOLS(Y[:, 1], Y[:, :1]).fit(bandwidth=bandwidth, force_int=False).params
    # arch takes its preliminary residuals from a regression that also has the first row.
    ours = one_equation("fmols")
    np.testing.assert_allclose(
        ours, theirs.iloc[::-1], atol=0.02 * np.abs(ours - one_equation("ols")).max()
    )


def test_least_absolute_deviations():
    theirs = sm.QuantReg(Y[:, 1], sm.add_constant(Y[:, 0])).fit().params
    np.testing.assert_allclose(one_equation("lad"), theirs, atol=1e-3)  # both are iterative


def test_a_known_coefficient_is_respected():
    ours = one_equation("ols", known=np.array([[np.nan, 1.3]]))
    np.testing.assert_allclose(ours, [(Y[:, 1] - 1.3 * Y[:, 0]).mean(), 1.3])


@pytest.mark.parametrize(("known", "factors"), [(np.nan, [4, 12]), (0.0, [0, 3])])
def test_errors_with_a_drift_reach_the_limits_of_theorem_d1(known, factors):
    rng, n, omega = np.random.default_rng(0), 50_000, 0.5
    x = (omega + rng.standard_normal((n, 1))).cumsum(axis=0)
    v, long_run = signal.lfilter([1], [1, -0.7], rng.standard_normal(n)), 1 / 0.3**2
    stage = first_stage(2 * x + v[:, None], x, np.array([[known, np.nan]]), "ols", None, True)
    limits = long_run * np.array(factors) / [n, omega**2 * n**3]
    # The long-run variance and the realised drift each have a sampling error of about 3%.
    np.testing.assert_allclose(np.diag(stage.covariance), limits, rtol=0.12)


@pytest.mark.parametrize(("method", "n"), [("dols", 600), ("fmols", 6000)])
@pytest.mark.slow
def test_intervals_cover_without_a_drift(method, n):
    """Fully modified OLS needs the longer sample; `studies.first_stage` measures by how much."""
    ratios = []
    for y in simulated("linear", 100 * n).to_numpy().reshape(100, -1, 3):
        stage = first_stage(y[:, 1:], y[:, :1], np.full((2, 2), np.nan), method, None, False)
        ratios.append((stage.coefficients[0, 1] - 1.3) / np.sqrt(stage.covariance[1, 1]))
    assert np.mean(np.abs(ratios) < 1.96) > 0.85
    assert 0.8 < np.std(ratios) < 1.3


def test_fully_modified_lad_from_phillips_formula():
    """b - (2 f(0) X'X)^-1 (X'dx Omega_xv / Omega_xx + n Delta+), for v = sign(residual)."""
    y, x, dx = Y[1:, 1], sm.add_constant(Y[1:, 0]), np.diff(Y[:, 0])
    lad = sm.QuantReg(y, x).fit(max_iter=20_000, p_tol=1e-9)
    density = sm.nonparametric.KDEUnivariate(lad.resid).fit(bw="silverman").evaluate(0).item()
    joint = np.column_stack([np.sign(lad.resid), dx])
    width = Bartlett(joint / joint.std(axis=0), center=False).opt_bandwidth
    cov = Bartlett(joint, width, center=False).cov
    omega, delta = np.asarray(cov.long_run), np.asarray(cov.one_sided)
    ratio = omega[0, 1] / omega[1, 1]
    bias = x.T @ dx * ratio + len(y) * np.array([0, delta[0, 1] - ratio * delta[1, 1]])
    shift = -np.linalg.solve(2 * density * x.T @ x, bias)
    # Two residuals of LAD are zero but for rounding, so their signs may differ.
    np.testing.assert_allclose(one_equation("fmlad") - lad.params, shift, rtol=0.03)


def test_fully_modified_lad_resists_outliers():
    spoilt = Y.copy()
    spoilt[::50, 1] += 100
    clean, moved = (
        first_stage(y[:, 1:2], y[:, :1], UNKNOWN, "fmlad", None, False) for y in (Y, spoilt)
    )
    errors = np.sqrt(np.diag(clean.covariance))
    assert (np.abs(moved.coefficients - clean.coefficients) < errors).all()
    assert "biased" not in build("spline", Y, first_stage="fmlad")._sample.describe(clean)


def test_a_biased_first_stage_warns_and_joint_estimation_mends_it():
    model = build("spline", simulated("spline", 1000), first_stage="ols")
    with pytest.warns(
        pmodels.EstimationWarning, match="intervals for the loadings cannot be trusted"
    ):
        model.qml()
    joint = model.qml(joint=True)
    assert abs(joint.params["beta[b]"] - 1.3) < 3 * joint.std_err["beta[b]"]


def test_engle_granger_equals_statsmodels():
    table = build("spline", Y).cointegration()
    statistic, pvalue, _ = coint(Y[:, 1], Y[:, 0], autolag="bic", maxlag=18)
    np.testing.assert_allclose(table.iloc[0, :2], [statistic, pvalue], rtol=1e-8)


def test_unrelated_walks_get_a_warning():
    samples = np.random.default_rng(0).standard_normal((20, 400, 2)).cumsum(axis=1)
    with warnings_ignored():
        summaries = [str(pmodels.CommonTrend(walks, "linear").qml()) for walks in samples]
    # The test's size is 10%, so fewer than 14 of 20 has a probability of 0.002.
    assert sum("No cointegration" in summary for summary in summaries) >= 14


def test_sums_identification_and_joint_estimation_describe_the_same_model():
    y = simulated("linear", 2000)
    first = build("series_alpha", y).qml(joint=True)
    sums = build("series_alpha", y, identification="sums").qml(joint=True)
    np.testing.assert_allclose(sums.loadings.sum(), [0, 3], atol=1e-12)
    assert sums.loglik == pytest.approx(first.loglik, abs=1e-3)
    np.testing.assert_allclose(sums.permanent[20:], first.permanent[20:], atol=1e-3)
    assert first.loglik > build("series_alpha", y).qml().loglik
