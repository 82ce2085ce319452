import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import pmodels
from pmodels.core.evaluation.scoring import crps, diebold_mariano
from tests.contract import SHORT_RUN, misses_dynamics, warnings_ignored
from tests.trend.designs import build, simulated

PLAN = {"start": 450, "refit": 75, "draws": 300, "seed": 1, "progress": False}


@pytest.fixture(scope="module")
def tested(est):
    return pmodels.backtest(est.model, 2, **PLAN)


def test_crps_of_a_normal_forecast():
    z = np.array([0.0, 1.5])
    exact = z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5
    paths = stats.norm.ppf((np.arange(20_000)[:, None] + 0.5) / 20_000)
    np.testing.assert_allclose(crps(paths, z), exact, atol=1e-4)


def test_diebold_mariano_is_a_hac_t_test():
    a, b = np.random.default_rng(0).chisquare(2, (2, 200))
    theirs = sm.OLS(a - b, np.ones(200)).fit(cov_type="HAC", cov_kwds={"maxlags": 3})
    ours = diebold_mariano(a, b, lags=3)
    assert (ours.statistic, ours.pvalue) == pytest.approx((theirs.tvalues[0], theirs.pvalues[0]))


@misses_dynamics
def test_the_true_model_covers_and_wins(y, tested):
    assert (tested.table["count"] == 149).all()
    assert tested.table["coverage"].between(0.88, 1).all()
    rival = pmodels.backtest(build("linear", y), 2, **PLAN)
    for score in ("crps", "log_score"):
        assert tested.diebold_mariano(rival, score=score).statistic < -2
    assert tested.plot().legends
    assert "Coverage" in str(tested)


def test_no_forecast_sees_the_future(y, tested):
    changed = y.copy()
    changed.iloc[500:] += 5
    with warnings_ignored():
        other = pmodels.backtest(build("spline", changed), 2, **PLAN).scores["mean"]
    early = slice(None, y.index[499])
    pd.testing.assert_series_equal(other.loc[early], tested.scores["mean"].loc[early])
    assert not other.equals(tested.scores["mean"])


@pytest.mark.parametrize("option", ["spline", "student_t", "state_space"])
def test_log_score_is_the_next_term_of_the_likelihood(option):
    y = simulated(option, 400)
    with warnings_ignored():
        scores = pmodels.backtest(build(option, y), start=399, progress=False).scores
        fit = build(option, y[:-1]).qml()
    longer = build(option, y, fixed=fit.params).qml()
    assert scores["log_score"].iloc[0] == pytest.approx(longer.loglik - fit.loglik)


def test_posteriors_rolling_windows_and_dates(y):
    options = {"method": "sample", "options": SHORT_RUN | {"chains": 1}, "window": 200}
    with pytest.warns(pmodels.EstimationWarning, match="1 of 1 fits gave a warning"):
        result = pmodels.backtest(build("linear", y), **PLAN | options | {"start": y.index[-3]})
    assert list(result.scores.index.unique("origin")) == list(y.index[-3:-1])
    assert np.isfinite(result.scores).all(axis=None)


@misses_dynamics
def test_failed_fits_are_reported_and_keep_their_rows(y):
    with pytest.warns(pmodels.EstimationWarning, match="1 of 2 fits failed.*Too few rows"):
        result = pmodels.backtest(build("linear", y), start=10, step=400, refit=1, progress=False)
    assert result.scores["crps"].isna().tolist() == [True] * 3 + [False] * 3
