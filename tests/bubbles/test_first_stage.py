from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import pmodels
from pmodels import BubbleFactorModel, EstimationWarning
from pmodels.bubbles.factors.smoothing import smoothing_forecast
from pmodels.bubbles.process.dynamics import Process
from tests.contract import warnings_ignored

DATES, BUBBLE = 350, Process(np.r_[0.5], np.r_[0.8], 1.0, 3.0, beta=0.4)


def panel(factor, rng):
    own = rng.normal(size=(DATES, 30)).cumsum(axis=0)
    return pd.DataFrame(np.outer(factor, rng.normal(1, 0.5, 30)) + own)


@pytest.fixture(scope="module")
def late():
    """The factor, and a panel that it reaches a date late from s10 on. s20 it never reaches."""
    rng = np.random.default_rng(0)
    f = 2 * BUBBLE.simulate(DATES + 1, rng)
    common = np.column_stack([f[1:]] * 10 + [f[:-1]] * 10 + [0 * f[1:]])
    y = pd.DataFrame(common + rng.normal(size=common.shape).cumsum(axis=0)).add_prefix("s")
    y.iloc[:50, 19] = np.nan
    return f[1:], y


def test_uneven_noise_adds_no_factor():
    rng = np.random.default_rng(0)
    panels = [panel(3 * rng.normal(size=DATES).cumsum(), rng) for _ in range(12)]
    plain, robust = (
        [BubbleFactorModel(y, rule=rule).counts["onatski"] for y in panels]
        for rule in ("bic", "evidence")
    )
    assert max(plain) > 1
    assert set(robust) == {1}


@pytest.mark.parametrize(("root", "drift", "trends"), [(0.5, 0, 0), (1, 0, 1), (0.5, 0.2, 1)])
def test_a_factor_has_a_trend_only_beyond_what_own_parts_leak(root, drift, trends):
    rng = np.random.default_rng(0)
    factors = lfilter([1], [1, -root], rng.normal(size=(10, DATES))) + drift * np.arange(DATES)
    models = [BubbleFactorModel(panel(f, rng), 1, order=(1, 0)) for f in factors]
    assert np.mean([model.counts["trends"] == trends for model in models]) >= 0.8
    assert all((type(x.parts["f1"]) is pmodels.MARST) == x.counts["trends"] for x in models)


def test_own_bands_follow_the_recent_scale():
    rng = np.random.default_rng(0)
    scale = np.ones((301, 200))
    scale[-25:, :100], scale[:150, 100:] = 5, 5
    walks = (scale * rng.normal(size=scale.shape)).cumsum(axis=0)
    lower, upper = np.quantile(smoothing_forecast(walks[:-1], 1, 500, rng)[:, 0], [0.05, 0.95], 0)
    half_widths = np.median((upper - lower).reshape(2, 100), axis=1) / 2
    assert_allclose(half_widths, 1.645 * np.array([5, 1]), rtol=0.2)


def test_a_bubble_that_arrives_late_is_one_factor(late, tmp_path):
    factor, y = late
    with pytest.warns(EstimationWarning) as caught:
        assert BubbleFactorModel(y, order=(0, 0)).qml().factors.shape[1] == 2
    assert any("loading_lags=1" in str(warning.message) for warning in caught)
    with warnings_ignored():
        result = BubbleFactorModel(y, loading_lags=2, max_order=2).qml()
    assert list(result.factors) == result.bubble_factors == ["f1"]
    assert np.corrcoef(np.diff(factor), np.diff(result.factors["f1"]))[0, 1] > 0.98
    assert_allclose(result.delays["f1"], [0] * 10 + [1] * 10 + [np.nan], atol=0.05)
    assert_allclose(result.exposure_by_lag["f1"].sum(axis=1), result.exposure["f1"])
    assert result.common_bubble["s15"].corr(result.common_bubble["s0"].shift()) > 0.99

    # The laggards' next change is already known, but for their own steps.
    band = result.forecast(1, draws=500, seed=0).interval(0.9).iloc[0]
    assert (
        band["upper", "s15"] - band["lower", "s15"]
        < 4.5
        < band["upper", "s0"] - band["lower", "s0"]
    )
    middle = (band["upper"] + band["lower"]) / 2 - y.iloc[-1]
    assert middle[10:20].mean() == pytest.approx(factor[-1] - factor[-2], abs=1)
    result.save(tmp_path / "late.nc")
    assert pmodels.load(tmp_path / "late.nc").delays.equals(result.delays)


def test_lags_do_not_merge_two_factors_nor_invent_delays():
    rng = np.random.default_rng(0)
    factors = rng.normal(size=(DATES, 2)).cumsum(axis=0) * [3, 2]
    y = factors @ rng.choice([-1, 1], (2, 20)) + rng.normal(size=(DATES, 20)).cumsum(axis=0)
    with warnings_ignored():
        delays = BubbleFactorModel(y, loading_lags=1, order=(0, 0)).qml().delays
    assert_allclose(delays, np.zeros((20, 2)), atol=0.05)


def test_a_file_from_before_the_rule_keeps_its_own():
    result = pmodels.load(Path(__file__).parents[1] / "core/format_1/factors_qml_pymc5.nc")
    assert "rule='bic'" in repr(result.model)
    assert repr(result.model.parts["f1"]) == repr(result["f1"].model)
