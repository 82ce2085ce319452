import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from pmodels import MAR, MARST, EstimationWarning, InputError
from pmodels.bubbles.process.dynamics import Process, lead_filter
from tests.contract import warnings_ignored

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(R-hat|independent ones|gave a warning|would be a rise)"
)
TRUTH = {"phi": 0.5, "psi": 0.8, "sigma": 2.0, "nu": 3.0, "const": 10.0, "beta": 0.3, "delta": 0.1}
PROCESS = Process(np.array([0.5]), np.array([0.8]), 2.0, 3.0, 10.0, 0.3, 0.1)
# P(u halves next step) at psi = 0.8, nu = 3, from an independent numerical integration.
HALVING = {5: 0.216, 20: 0.467, 50: 0.486}


def series(n=300, seed=0):
    dates = pd.period_range("1990", periods=n, freq="M")
    return pd.Series(PROCESS.simulate(n, np.random.default_rng(seed)), dates, name="price")


def in_bubble(size):
    """The true model, on a series whose noncausal component ends at `size` sigma."""
    y = series()
    y.iloc[-1] += 2.0 * size - PROCESS.noncausal(y.to_numpy())[-1]
    return MARST(y, fixed=TRUTH).qml()


@pytest.mark.parametrize("method", ["pivot", "exact"])
@pytest.mark.parametrize("size", [5, 20, 50, -50])
def test_crash_probabilities_are_the_exact_ones(size, method):
    crash = in_bubble(size).forecast(2, draws=10_000, seed=0, method=method).crash_probability()
    assert crash.iloc[0] == pytest.approx(HALVING[abs(size)], abs=0.015)
    assert crash.is_monotonic_increasing
    assert crash.index[0] == pd.Period("2015-01")


def test_the_published_sampler_warns_inside_a_bubble_only():
    calm = in_bubble(5).forecast(1, seed=0, method="lls")
    assert calm.crash_probability().iloc[0] == pytest.approx(HALVING[5], abs=0.025)
    with pytest.warns(EstimationWarning, match="Lanne-Luoto-Saikkonen"):
        forecast = in_bubble(500).forecast(1, seed=0, method="lls")
    assert "Warning: The Lanne" in repr(forecast)


def test_the_exact_density_has_two_peaks_and_matches_the_paths():
    result = in_bubble(50)
    last, forecast = result.model.y.iloc[-1], result.forecast(1, draws=10_000, seed=0)
    density = result.predictive_density(np.linspace(last - 200, last + 200, 4001))
    assert density.sum() * 0.1 == pytest.approx(1, abs=0.002)
    peaks = (density > density.shift()) & (density > density.shift(-1)) & (density > 1e-4)
    assert peaks.sum() == 2
    fall = forecast.crash_probability(drop=10).iloc[0]
    assert fall == pytest.approx(density[density.index < last - 10].sum() * 0.1, abs=0.015)
    assert len(forecast.plot_density().legends[0].texts) == 3


def test_a_causal_model_forecasts_its_shocks_and_has_no_crash():
    y = pd.Series(Process(np.r_[0.5], np.empty(0), 2, 3).simulate(300, np.random.default_rng(0)))
    result = MAR(y, 1, 0, fixed={"phi": 0.5, "sigma": 2, "nu": 3, "const": 0}).qml()
    forecast = result.forecast(1, seed=0)
    law = stats.t(3, 0.5 * y.iloc[-1], 2)
    assert stats.kstest(forecast.draws.to_numpy().ravel(), law.cdf).pvalue > 0.01
    with pytest.raises(InputError, match="drop="):
        forecast.crash_probability()
    with pytest.raises(InputError, match="one lead"):
        result.predictive_density([0.0])
    with pytest.warns(EstimationWarning, match="base rate"):
        assert result.bubble_warning().episodes().empty


def test_a_posterior_forecast_carries_parameter_uncertainty():
    """In a large bubble the next value, if it lasts, is u / psi: only psi can spread it."""
    model = MARST(series(), fixed={k: v for k, v in TRUTH.items() if k != "psi"})
    results = model.qml(), model.sample(200, chains=2, tune=150, seed=0, progress=False)
    spreads = []
    for result in results:
        paths = result.apply([20_000.0]).forecast(1, seed=0).draws.to_numpy()
        spreads.append(stats.iqr(paths[paths > 20_000]))
    psi = results[1].draws["psi[1]"]
    # The trend takes beta times the last shock, which is -psi u. The quartiles are of 200 draws.
    assert spreads[1] == pytest.approx(stats.iqr(20_000 * (1 / psi - 0.3 * psi)), rel=0.25)
    assert spreads[0] < spreads[1] / 20


@pytest.mark.slow
def test_bubble_probabilities_are_calibrated_and_the_test_keeps_its_size():
    shocks = np.random.default_rng(0).standard_t(2, 2200)
    u = lead_filter(np.array([0.8]), shocks)[:2000]
    result = MAR(u, 0, 1, fixed={"psi": 0.8, "sigma": 1, "nu": 2, "const": 0}).qml()
    warning = result.bubble_warning(2, 5.0, seed=0)
    happened = pd.Series((shocks[1:2001] >= 5) | (shocks[2:2002] >= 5))
    flagged = warning.flags()
    for group in (flagged, ~flagged):
        expected = warning.probability[group].mean()
        # Three standard errors, with each event counted on two dates.
        assert abs(happened[group].mean() - expected) < 3 * np.sqrt(2 * expected / group.sum())
    assert happened[flagged].mean() > 5 * happened[~flagged].mean()
    assert (warning.pvalue[happened] < 0.05).mean() < 0.1
    assert (warning.pvalue[~happened] < 0.05).mean() > 0.05
    assert len(warning.plot().axes[0].patches) == len(warning.episodes())


@pytest.mark.slow
def test_real_time_outputs_ignore_later_data_and_hindsight_does_not():
    y = series(200)
    models = MARST(y), MARST(y.mask(y.index > "2004-06", 2 * y))
    options = {"start": "2002", "refit": 20, "seed": 0}
    for run in (MARST.real_time_warning, MARST.brier_test):
        first, second = (run(model, **options).table for model in models)
        pd.testing.assert_frame_equal(first[:"2004-06"], second[:"2004-06"])
        assert first.index[0] == pd.Period("2002-01")
        assert not first.equals(second)
    with warnings_ignored():
        hindsight = [model.qml().bubble_warning(seed=0) for model in models]
    assert not hindsight[0].table[:"2004-06"].equals(hindsight[1].table[:"2004-06"])


def test_values_that_the_model_cannot_explain_warn():
    model = MARST(series(60) * 4, fixed=TRUTH | {"nu": 100.0})
    for run in (
        lambda: model.brier_test(refit=60, seed=0),
        lambda: model.qml().forecast(1, draws=50, seed=0),
    ):
        with pytest.warns(EstimationWarning) as caught:
            run()
        assert any("effective draws" in str(warning.message) for warning in caught)


def test_the_brier_test_is_appendix_c():
    y = series(500)
    model = MARST(y, fixed=TRUTH)
    test = model.brier_test(y.index[100], refit=400, seed=0)
    table, limit = test.table, y[:100].diff().std()
    changes = y.diff()[100:].to_numpy()
    happened = np.column_stack([changes < -limit, np.abs(changes) < limit, changes > limit])
    assert_allclose(
        table["model"], ((table[["fall", "neither", "rise"]] - happened) ** 2).sum(axis=1)
    )
    walk = np.diff([0, *stats.t(*stats.t.fit(y[:100].diff()[1:])).cdf([-limit, limit]), 1])
    assert_allclose(table["random walk"], ((walk - happened) ** 2).sum(axis=1), atol=1e-3)

    d = (table["model"] - table["random walk"]).to_numpy()
    gamma = np.correlate(d - d.mean(), d - d.mean(), "full")[399:419] / 400
    variance = 2 * gamma @ (1 - np.arange(20) / 20) - gamma[0]
    assert test.statistic == pytest.approx(20 * d.mean() / np.sqrt(variance))
    assert test.statistic < -2  # the true model wins

    grid = y.iloc[-2] + np.linspace(-limit, limit, 400)
    density = MARST(y[:-1], fixed=TRUTH).qml().predictive_density(grid)
    assert table["neither"].iloc[-1] == pytest.approx(np.trapezoid(density, grid), abs=0.015)
    assert test.plot().axes[0].get_legend()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.forecast(2, method="gj"), "method"),
        (lambda r: r.forecast(2, draws=9).crash_probability(2), "fraction"),
        (lambda r: r.forecast(2, draws=9).plot_density(3), "2 steps"),
        (lambda r: r.bubble_warning(0), "horizon"),
        (lambda r: r.bubble_warning(size=0), "size"),
        (lambda r: r.model.real_time_warning(start="2050"), "start"),
        (lambda r: r.model.real_time_warning(start="soon"), "start"),
        (lambda r: r.model.real_time_warning(start="1990-05", refit=500), "later start"),
        (lambda r: r.model.brier_test("2014-11"), "at least 8"),
    ],
)
def test_bad_options_are_refused(call, message):
    with pytest.raises(InputError, match=message):
        call(in_bubble(1))


def test_a_percent_of_a_log_names_the_drop_that_is_meant():
    truth = TRUTH | {"sigma": 0.06, "const": 7.0, "delta": 0.0}
    logs = 7 + 0.03 * (series() - 10 - 0.1 * np.arange(300))
    forecast = MARST(logs, fixed=truth).qml().forecast(3, seed=0)
    with pytest.warns(EstimationWarning, match=r"a fall of 10% in the price is drop=0\.1054"):
        assert forecast.crash_probability(percent=10).iloc[-1] < 0.01
    prices = np.exp(forecast.draws.to_numpy())
    fallen = (prices <= 0.9 * np.exp(logs.iloc[-1])).any(axis=1).mean()
    assert forecast.crash_probability(drop=-np.log(0.9)).iloc[-1] == pytest.approx(fallen)
