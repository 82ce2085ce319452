import numpy as np
import pytest

import pmodels
from pmodels.core.spec.predictor import ForecastRequest
from tests.contract import warnings_ignored
from tests.trend.designs import build, simulated, truth


@pytest.mark.parametrize(
    ("option", "resample"),
    [("spline", True), ("student_t", False), ("full", False), ("state_space", True)],
)
def test_intervals_cover_at_their_nominal_rate(option, resample):
    y, rng, hits = simulated(option, 6000), np.random.default_rng(1), []
    values = build(option, y)._table.values(truth(option).to_dict())
    for end in range(600, 6000, 30):
        request = ForecastRequest([values], 10, 400, rng, resample)
        paths = build(option, y[end - 600 : end])._predictor().forecast(request)
        lower, upper = np.quantile(paths, [0.1, 0.9], axis=0)
        hits.append(((lower < y[end : end + 10]) & (y[end : end + 10] < upper)).to_numpy())
    # 180 independent origins: three standard errors of one series' rate are 0.09.
    np.testing.assert_allclose(np.mean(hits, axis=(0, 2))[[0, -1]], 0.8, atol=0.07)


def test_the_long_run_forecast_is_the_permanent_part():
    fit = build("spline", simulated("spline", 500)).qml()
    draws = fit.forecast(40, draws=20_000, seed=1).draws[:, -1].to_numpy()
    error = draws.std(axis=0) / np.sqrt(len(draws))
    assert (np.abs(draws.mean(axis=0) - fit.permanent.iloc[-1]) < 4 * error).all()


def test_each_draw_continues_from_its_own_last_state():
    y, fixed = simulated("linear", 300), truth("linear").to_dict()
    with warnings_ignored():
        fits = [build("linear", y, fixed=fixed | {"alpha": a}).qml() for a in (0.001, 0.15)]
    request = ForecastRequest([x._point for x in fits], 1, 5000, np.random.default_rng(0))
    paths = fits[0].model._predictor().forecast(request)
    assert abs(fits[0].trend.iloc[-1] - fits[1].trend.iloc[-1]) > 0.5
    for fit, own in zip(fits, np.split(paths[:, 0], 2), strict=True):
        np.testing.assert_allclose(own.mean(axis=0), fit.permanent.iloc[-1], atol=0.05)


def test_apply_filters_new_rows_without_a_refit():
    y = simulated("spline", 400)
    fit = build("spline", y[:300]).qml()
    applied = fit.apply(y[300:])
    np.testing.assert_allclose(applied.trend, build("spline", y, fixed=fit.params).qml().trend)
    assert applied.forecast(1).mean.index[0] > y.index[-1]
    with pytest.warns(pmodels.EstimationWarning, match="treated as consecutive"):
        fit.apply(y[350:])
