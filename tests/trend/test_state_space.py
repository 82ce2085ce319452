"""The Kalman filter and smoother against statsmodels'."""

import numpy as np
import pytest
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from pmodels.core.spec.constraints import symmetric
from pmodels.core.spec.predictor import ForecastRequest
from pmodels.trend.kalman import DIFFUSE
from tests.trend.designs import SIGMA, build, simulated, truth, with_gaps


@pytest.mark.parametrize("prepare", [lambda y: y, with_gaps])
def test_agrees_with_statsmodels(prepare):
    y = prepare(simulated("state_space", 300))
    fit = build("state_space", y, fixed=truth("state_space")).qml()
    mu, beta, q = np.r_[0, 2.0, -1.0], np.r_[1, 1.3, 0.7], 0.2
    theirs = KalmanSmoother(3, 1, tolerance=0)
    theirs.bind(np.ascontiguousarray(y - mu))
    theirs["design"], theirs["obs_cov"] = beta[:, None], symmetric(np.array(SIGMA), 3)
    theirs["transition"], theirs["selection"], theirs["state_cov"] = [[1.0]], [[1.0]], [[q]]
    start = ((y.iloc[0] - mu) / beta).dropna().iloc[0]
    theirs.initialize_known([start], [[(DIFFUSE + 1) * q]])
    smoothed = theirs.smooth()

    assert fit.loglik == pytest.approx(smoothed.llf_obs[20:].sum(), abs=1e-6)
    np.testing.assert_allclose(fit.trend, smoothed.filtered_state[0], atol=1e-6)
    np.testing.assert_allclose(fit.smoothed_trend, smoothed.smoothed_state[0], atol=1e-6)
    margin = fit.trend_interval(smoothed=True)["upper"] - fit.smoothed_trend
    expected = 1.959964 * np.sqrt(smoothed.smoothed_state_cov[0, 0])
    np.testing.assert_allclose(margin[1:], expected[1:], atol=1e-6)

    # Ten steps ahead, given a sample that may end in a gap.
    variance = (smoothed.filtered_state_cov[0, 0, -1] + 10 * q) * beta**2 + theirs[
        "obs_cov"
    ].diagonal()
    request = ForecastRequest([fit._point], 10, 40_000, np.random.default_rng(0))
    paths = fit.model._predictor().forecast(request)[:, -1]
    np.testing.assert_allclose(paths.var(axis=0), variance, rtol=0.03)  # four standard errors
    np.testing.assert_allclose(paths.mean(axis=0), mu + beta * fit.trend.iloc[-1], atol=0.04)
