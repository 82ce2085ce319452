"""The oil study of Blasques, van Brummelen, Gorgi and Koopman (2024).

Reference figures are from independent scripts on the same data, with Table 2's loadings.
"""

import numpy as np
import pandas as pd
import pytest

import pmodels
from tests.contract import misses_dynamics, warnings_ignored

pytestmark = [
    pytest.mark.slow,
    misses_dynamics,
    pytest.mark.filterwarnings("ignore:The first stage's intervals:qml.errors.EstimationWarning"),
]
TABLE_2 = {"beta": [1.063, 1.006], "mu": [2.031, 2.044]}
CHECKED = {
    ("linear", 0): (-6838.06, {"alpha": (0.1921, 0.0115)}),
    ("spline", 0): (-6836.17, {"alpha": (0.2070, 0.0150), "tau": (1.874, 0.184)}),
    ("linear", 2): (
        -3797.72,
        {"alpha": (0.0275, 0.0064), "A[1]": (0.7943, 0.063), "A[2]": (0.1368, 0.043)},
    ),
    ("spline", 2): (
        -3788.01,
        {
            "alpha": (0.0385, 0.0080),
            "tau": (1.109, 0.303),
            "A[1]": (0.8058, 0.0634),
            "A[2]": (0.1275, 0.0450),
        },
    ),
    ("mixture", 2): (-3787.75, {"alpha": (0.0244, None), "tau": (4.17, 1.22), "w": (0.519, 0.231)}),
}


@pytest.fixture(scope="module")
def est(oil):
    return pmodels.CommonTrend(oil, lags=2).qml()


@pytest.fixture(scope="module")
def post(est):
    return est.model.sample(seed=1, progress=False)


@pytest.mark.parametrize(("update", "lags"), CHECKED)
def test_table_3(oil, update, lags):
    loglik, figures = CHECKED[update, lags]
    fit = pmodels.CommonTrend(oil, update, lags, fixed=TABLE_2).qml()
    assert (fit.nobs, fit.converged) == (1954, True)
    assert fit.loglik == pytest.approx(loglik, abs=0.05)
    for label, (estimate, error) in figures.items():
        tolerance = 0.05 if (update, label) == ("mixture", "tau") else 0.005
        assert fit.params[label] == pytest.approx(estimate, abs=tolerance)
        assert error is None or fit.std_err[label] == pytest.approx(error, rel=0.05)
    verdicts = fit.invertibility()
    assert verdicts.forgets_start
    assert verdicts.proposition_2 is verdicts.corollary_1 is (update != "mixture")
    # The paper claims Corollary 2 for the spline without lags too, but its gain peaks at 1.06.
    assert verdicts.corollary_2 is (update == "linear" or (update, lags) == ("spline", 2))


def test_mixture_without_lags_beats_the_papers_optimum_on_the_boundary(oil):
    with pytest.warns(pmodels.EstimationWarning, match="boundary.*w = 0.01"):
        fit = pmodels.CommonTrend(oil, "mixture", fixed=TABLE_2).qml()
    assert fit.loglik == pytest.approx(-6829.70, abs=0.05)
    assert fit.invertibility().corollary_2
    assert fit.optima["w"].iloc[1] == pytest.approx(0.826, abs=0.01)  # the paper's


def test_state_space_row(oil):
    fit = pmodels.StateSpaceTrend(oil, fixed=TABLE_2).qml()
    assert fit.loglik == pytest.approx(-6837.78, abs=0.05)
    assert fit.params["state_variance"] == pytest.approx(0.218, abs=0.005)


def test_first_stage_and_criteria(oil):
    est = pmodels.CommonTrend(oil, lags=2, leads_lags=8).qml()
    loadings = est.loadings
    np.testing.assert_allclose(loadings["beta"], [1, 1.0628, 1.0078], atol=1e-4)
    np.testing.assert_allclose(loadings["mu"], [0, 2.030, 2.042], atol=1e-3)
    assert est.tic == pytest.approx(7752.4, abs=0.1)
    assert est.aic == pytest.approx(-2 * est.loglik + 2 * 10)
    hessian = np.sqrt(np.diag(est.covariance("hessian")))[:4]
    np.testing.assert_allclose(hessian, [0.0037, 0.155, 0.016, 0.014], rtol=0.05)


def test_grid_prefers_the_spline_with_two_lags(oil):
    with pytest.warns(pmodels.EstimationWarning, match="7 of 7 fits"):
        table = pmodels.trend.grid(oil, (0, 2), fixed=TABLE_2)
    assert len(table) == 7
    assert table["bic"].idxmin() == table["aic"].idxmin() == ("spline", 2)
    assert "boundary" in table.loc[("mixture", 0), "note"]


def test_gaps_fit_as_they_are(data_dir, est):
    prices = pd.read_csv(data_dir / "eia_spot_fridays.csv", index_col="date", parse_dates=True)
    assert prices.isna().any(axis=1).sum() == 92
    fit = pmodels.CommonTrend(10 * np.log(prices / [42, 1, 1]), lags=2).qml()
    assert ((fit.params - est.params).abs() < est.std_err).all()
    assert np.isfinite(fit.trend).all()


def test_default_posterior_needs_no_tuning(post):
    diagnosis = post.diagnose()
    assert diagnosis.table["r_hat"].max() < 1.01
    assert diagnosis.table["ess_bulk"].min() > 400
    assert diagnosis.divergences == 0
    assert post.std_err["beta[gasoline]"] > 0
    assert 0.5 < post.invertibility(draws=50).corollary_2 < 1


def test_gaussian_posterior_is_too_narrow_until_calibrated(est, post):
    labels = ["alpha", "tau", "A[1]", "A[2]"]
    comparison = pmodels.compare(est, post)
    assert comparison.table.loc[labels, "ratio"].round().between(2, 4).all()
    assert set(labels) <= set(comparison.flagged)
    calibrated = post.calibrated()
    np.testing.assert_allclose(calibrated.std_err[labels], est.std_err[labels], rtol=0.25)
    assert not pmodels.compare(est, calibrated).flagged
    for result in (est, calibrated):
        assert 'cov_type="hac"' in str(result)  # volatility clusters, which Sigma's errors miss


@pytest.fixture(scope="module")
def heavy(oil):
    with warnings_ignored():
        model = pmodels.CommonTrend(oil, lags=2, drift=True, innovations="student_t")
        return model.sample(1300, chains=1, tune=200, seed=1, progress=False)


def test_calibration_keeps_the_filter_stable(heavy):
    # Here a plain stretch carries a few draws in a thousand to where the filter explodes.
    with warnings_ignored():
        paths = heavy.calibrated().forecast(1, draws=len(heavy.draws), seed=1).draws
    assert np.abs(paths).max() < 100  # the data stay within 16 of zero


def test_the_mended_model_converges_and_passes_where_the_papers_fails(oil, post):
    checked = ["tail weight", "volatility clustering"]
    assert (post.ppc(seed=1, draws=200).pvalues[checked] < 0.01).all()
    model = pmodels.CommonTrend.auto(oil)
    mended = model.sample(seed=1, progress=False)
    assert not model.qml().warnings + mended.warnings
    assert not mended.ppc(seed=1, draws=200).table.loc[checked, "extreme"].any()
