import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pmodels
from pmodels import MAR, MARST, EstimationWarning
from pmodels.bubbles import select_order
from tests.bubbles.test_model import simulated
from tests.contract import warnings_ignored

MISSING = np.r_[0:3, 100, 200:224, 300, 302]


def with_gaps(y, rows=MISSING):
    return y.mask(np.isin(np.arange(len(y)), rows))


@pytest.fixture(scope="module")
def fit():
    return MARST(with_gaps(simulated(beta=0.5, delta=0.1))).qml()


def test_a_mar_scores_each_stretch_exactly():
    x = pd.Series(np.random.default_rng(0).normal(size=500), simulated().index, name="x")
    y = with_gaps(simulated() + x.to_numpy())
    result = MAR(y, exog=with_gaps(x, [50])).qml()
    p = result.params
    z = y - p["const"] - p["gamma[x]"] * with_gaps(x, [50])
    u = z - p["phi[1]"] * z.shift()
    shocks = u - p["psi[1]"] * u.shift(-1)
    assert_allclose(result.residuals, shocks)
    assert_allclose(result.noncausal, u)
    assert result.nobs == shocks.count()
    assert result.loglik == pytest.approx(
        stats.t.logpdf(shocks.dropna(), p["nu"], scale=p["sigma"]).sum()
    )


def test_a_random_walk_scores_the_steps_that_were_seen():
    y = with_gaps(pd.Series(np.random.default_rng(0).standard_t(3, 400).cumsum()))
    result = MARST(y, 0, 0, fixed={"beta": 1, "const": y[3]}).qml()
    assert_allclose(result.residuals[4:], y.diff()[4:] - result.params["delta"])


def test_a_marst_crosses_gaps(fit):
    whole = MARST(simulated(beta=0.5, delta=0.1)).qml()
    assert ((fit.params - whole.params).abs() < whole.std_err).drop("const").all()
    p, shocks = fit.params, fit.residuals.dropna()
    assert fit.loglik == pytest.approx(stats.t.logpdf(shocks, p["nu"], scale=p["sigma"]).sum())
    assert fit.trend.isna().equals(fit.model.y.isna())
    assert "30 date(s)" in repr(fit)
    assert select_order(fit.model.y, 2).order == (1, 1)


def test_missing_ends_change_nothing_but_the_dates():
    y = simulated(n=300, beta=0.5, delta=0.1)
    padded, inner = MARST(with_gaps(y, [0, 1, 298, 299])).qml(), MARST(y[2:-2]).qml()
    assert_allclose(padded.params, inner.params, rtol=1e-5)
    near, far = (x.forecast(h, draws=50, seed=0, pool=True) for x, h in ((padded, 1), (inner, 3)))
    pd.testing.assert_series_equal(near.mean, far.mean[-1:], rtol=1e-3, check_freq=False)
    assert near.crash_probability(drop=1e-3).iloc[0] > 0


def test_a_forecast_just_after_a_gap_warns(fit):
    with pytest.warns(EstimationWarning, match="straight line"):
        fit.apply([np.nan, fit.model.y.iloc[-1]]).forecast(1, draws=50, seed=0)


def test_every_output_allows_gaps(fit, tmp_path):
    model, options = fit.model, {"start": "1995", "end": "2006", "refit": 100, "seed": 0}
    with warnings_ignored():
        tables = [model.brier_test(**options).table, model.track_record(**options).table]
        posterior = model.sample(60, chains=1, tune=100, seed=0, progress=False)
    for table in tables:
        assert table.notna().all(axis=None)
        assert model.y[table.index].notna().all()
    assert ((posterior.params - fit.params).abs() < 2 * fit.std_err).all()
    assert posterior.ppc(draws=10, seed=0).pvalues.notna().all()
    fit.save(tmp_path / "gaps.nc")
    assert pmodels.load(tmp_path / "gaps.nc").noncausal.equals(fit.noncausal)
    with warnings_ignored():
        short = MARST(model.y[95:130], fixed=dict(fit.params)).qml()
    assert short.bubble_warning(seed=0).probability.isna().equals(short.noncausal[1:].isna())
