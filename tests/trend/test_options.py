"""The spread VAR, the precision update and GARCH, against their equations and other code."""

import numpy as np
import pandas as pd
import pytest
from arch.univariate import GARCH
from scipy import stats
from statsmodels.datasets import macrodata

import pmodels
from pmodels import CommonTrend, StateSpaceTrend
from pmodels.core.spec.constraints import symmetric
from pmodels.core.spec.predictor import ForecastRequest
from pmodels.trend.updates import value_and_slope
from studies.trend_designs import garch_data
from tests.contract import warnings_ignored
from tests.trend.designs import SIGMA, build, simulated, truth, with_gaps

MU, BETA, COVARIANCE = np.r_[0, 2.0, -1.0], np.r_[1, 1.3, 0.7], symmetric(np.array(SIGMA), 3)
SHOCK, DECAY = np.array([0.1, 0.15, 0.12]), np.array([0.9, 0.8, 0.85])


def at_truth(y):
    with warnings_ignored():
        return build("prices", y, fixed=truth("prices")).qml()


def test_filter_follows_the_equations_through_gaps():
    y = simulated("prices", 120)
    y.iloc[40, 1] = y.iloc[70] = np.nan
    variances, weights = np.diag(COVARIANCE), np.linalg.solve(COVARIANCE, BETA)
    onto = np.outer(BETA, weights) / (BETA @ weights)
    ar, memory = 0.8 * (np.eye(3) - onto) + 0.2 * onto, (1 - SHOCK) * DECAY
    f, e, h, total, rows = y.iloc[0, 0], np.zeros(3), variances, 0.0, []
    for t, row in enumerate(y.to_numpy()):
        seen, sd = ~np.isnan(row), np.sqrt(h)
        covariance = COVARIANCE * np.sqrt(np.outer(h / variances, h / variances))
        known = covariance[seen][:, seen]
        u = covariance[:, seen] @ np.linalg.solve(known, (row - MU - BETA * f - ar @ e)[seen])
        counts = seen & (t not in (0, 41, 71))
        if t >= 20 and counts.any():
            total += stats.multivariate_t(shape=known * 5 / 7, df=7).logpdf(u[seen])
        f += 0.15 * weights @ (sd * value_and_slope("spline", u / sd, {"tau": 1.6})[0])
        e = ar @ e + u
        h = (1 - SHOCK - memory) * variances + SHOCK * np.where(counts, u**2, h) + memory * h
        rows.append([f, *sd])
    fit = at_truth(y)
    assert fit.loglik == pytest.approx(total, rel=1e-12)
    np.testing.assert_allclose(pd.concat([fit.trend, fit.volatility], axis=1), rows)


def test_volatility_and_its_forecast_are_those_of_arch():
    y = simulated("prices", 150)
    y.iloc[-1] += [3, -2, 1]
    with warnings_ignored():
        fit = build("prices", y, fixed=truth("prices"), burn=1).qml()
    paths = fit.model._predictor().forecast(
        ForecastRequest([fit._point], 1, 10**5, np.random.default_rng(0))
    )
    for i, name in enumerate(y):
        variance, memory = COVARIANCE[i, i], (1 - SHOCK[i]) * DECAY[i]
        params = np.array([(1 - SHOCK[i] - memory) * variance, SHOCK[i], memory])
        u, h = np.r_[fit.residuals[name][1:], 0.0], np.zeros(len(y))
        GARCH().compute_variance(params, u, h, variance, np.tile([0, np.inf], (len(u), 1)))
        np.testing.assert_allclose(fit.volatility[name][1:] ** 2, h[:-1])
        # The variance of a sample variance is (kurtosis - 1) / n, and t(7) has a kurtosis of 5.
        assert paths[:, 0, i].var() == pytest.approx(h[-1], rel=4 * (4 / 10**5) ** 0.5)


def test_a_forecast_continues_as_a_simulation_does():
    """Far ahead the two have one law, which checks the forecast's own recursion."""
    fit = at_truth(with_gaps(simulated("prices", 150)))
    long = fit.model.simulate(fit.params, 100_000, seed=1).diff().to_numpy()[100:]
    request = ForecastRequest([fit._point], 300, 500, np.random.default_rng(0))
    steps = np.diff(fit.model._predictor().forecast(request), axis=1)[:, 100:]

    def moments(x):
        size = np.abs(x)
        later = np.corrcoef(size[..., 1:, 1].ravel(), size[..., :-1, 1].ravel())[0, 1]
        return [*size.reshape(-1, 3).mean(axis=0), later]

    np.testing.assert_allclose(moments(steps), moments(long), atol=0.025)
    assert moments(long)[-1] > 0.1


def test_the_precision_update_is_the_state_space_model():
    y = simulated("state_space", 400)
    kalman, ours = StateSpaceTrend(y).qml(), CommonTrend(y, "linear", alpha="precision").qml()
    assert ours.loglik == pytest.approx(kalman.loglik, abs=1e-3)
    np.testing.assert_allclose(ours.trend[20:], kalman.trend[20:], atol=1e-3)
    np.testing.assert_allclose(ours.volatility[20:], kalman.volatility[20:], rtol=1e-3)


@pytest.fixture(scope="module")
def prices():
    return garch_data(np.random.default_rng(0), "spread form", 1000)


@pytest.fixture(scope="module")
def chosen(prices):
    return CommonTrend.auto(prices)


def test_auto_finds_the_true_model(chosen):
    options = chosen._specification.arguments
    true = {"lags": 1, "var": "spread", "common_lags": 0, "update": "linear", "drift": False}
    true |= {"innovations": "student_t", "volatility": "garch"}
    assert {name: options[name] for name in true} == true
    fit, table = chosen.qml(), chosen.selection
    assert not fit.warnings
    assert "jointly" in str(fit)
    assert table.loc[table["chosen"], "bic"].item() == pytest.approx(fit.bic, abs=1e-3)
    assert table["bic"].min() == pytest.approx(fit.bic, abs=1e-3)
    assert f"Johansen's test finds {chosen.count_trends().trends}," in table["reason"].iloc[-1]
    assert table["reason"].str.len().min() > 0
    assert CommonTrend(chosen.y).selection is None


def test_auto_does_not_depend_on_units(prices, chosen):
    units = np.array([42, 1e-3, -100])
    other = CommonTrend.auto(prices * units + [5, 0, -7])
    assert repr(other) == repr(chosen)
    permanent = (other.qml().permanent - [5, 0, -7]) / units
    np.testing.assert_allclose(permanent, chosen.qml().permanent, atol=1e-3)


def test_auto_keeps_what_is_pinned(prices):
    pinned = {"lags": 2, "var": "scalar", "update": "linear", "alpha": "common", "drift": False}
    model = CommonTrend.auto(with_gaps(prices), **pinned, volatility="constant", burn=5)
    options = model._specification.arguments
    assert {name: options[name] for name in pinned} == pinned
    assert list(model.selection["step"]) == ["start", "law", "trends"]
    assert (options["innovations"], options["burn"]) == ("student_t", 5)


def test_auto_gives_output_and_consumption_a_drift():
    """Without one, a cycle that runs away mimics it, with a loading far from one."""
    y = 100 * np.log(macrodata.load_pandas().data[["realgdp", "realcons"]])
    pinned = {"var": "spread", "lags": 1, "common_lags": 0, "update": "linear"}
    pinned |= {"alpha": "precision", "innovations": "normal", "volatility": "constant"}
    model = CommonTrend.auto(y, **pinned)
    with warnings_ignored():
        fit = model.qml()
    assert "drift=True" in model.selection["change"][0]
    assert model.selection["bic"].min() == pytest.approx(fit.bic, abs=1e-3)
    assert fit.params["omega"] == pytest.approx(y["realgdp"].diff().mean(), rel=0.1)
    assert fit.params["beta[realcons]"] == pytest.approx(np.polyfit(*y.T.values, 1)[0], rel=0.05)


def test_the_selection_is_saved_and_a_backtest_owns_up_to_it(chosen, tmp_path):
    chosen.qml().save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(
        pmodels.load(tmp_path / "fit.nc").model.selection, chosen.selection
    )
    test = pmodels.backtest(chosen, start=990, draws=20, progress=False, n_jobs=1)
    assert "select=CommonTrend.auto" in str(test)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda y: CommonTrend(y, volatility="arch"), "volatility"),
        (lambda y: CommonTrend(y, lags=1, common_lags=0), 'needs var="spread"'),
        (lambda y: CommonTrend(y, lags=1, var="spread", common_lags=2), "at most lags"),
        (lambda y: CommonTrend(y, lambda z, decay=1.0: z, volatility="garch"), "Rename"),
        (lambda y: CommonTrend(y, initial="last"), "initial"),
        (lambda y: CommonTrend.auto(y, lag=1), "no option lag"),
        (lambda y: CommonTrend.auto(y, var="sparse"), "var"),
        (lambda y: CommonTrend.auto(y, max_lags=-1), "max_lags"),
        (lambda y: CommonTrend.auto(y[:30]), "rows"),
    ],
)
def test_bad_options_are_refused(prices, call, words):
    with pytest.raises(pmodels.InputError, match=words):
        call(prices)
