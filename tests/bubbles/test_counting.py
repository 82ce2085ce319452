import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pmodels.bubbles.factors.components import principal_components, standard_changes
from pmodels.bubbles.factors.counting import factor_counts, long_run_root, trend_count
from pmodels.bubbles.factors.smoothing import smoothing_forecast


def panel(walks, noises, n=60, dates=300):
    rng = np.random.default_rng(0)
    factors = rng.normal(size=(dates, walks + noises))
    factors[:, :walks] = factors[:, :walks].cumsum(axis=0)
    factors[:, walks:] *= 0.3
    own = rng.normal(size=(dates, n)).cumsum(axis=0)
    # Loadings of one size leave the standardised noise equal across series. Where it is very
    # unequal, the noisiest series pass for factors.
    return pd.DataFrame(factors @ rng.choice([-1, 1], size=(walks + noises, n)) + own)


@pytest.mark.parametrize("factors", [0, 1, 3])
def test_every_criterion_finds_the_number_of_factors(factors):
    assert set(factor_counts(standard_changes(panel(factors, 0)), 8).values()) == {factors}


def test_counts_do_not_depend_on_the_order_of_the_series():
    changes = standard_changes(panel(2, 1, n=20, dates=60))
    assert factor_counts(changes, 8) == factor_counts(changes[:, ::-1], 8)


def test_a_white_noise_factor_is_not_a_trend():
    """The factor is weak: the window leaks 2 / sqrt(T) of a strong one into frequency zero."""
    changes = standard_changes(panel(2, 1, dates=5000))
    assert (factor_counts(changes, 8)["onatski"], trend_count(changes, 8)) == (3, 2)


def test_the_long_run_covariance_is_the_bartlett_estimate():
    from arch.covariance.kernel import Bartlett

    changes = standard_changes(panel(1, 1, n=4))
    root = long_run_root(changes)
    assert_allclose(root.T @ root, Bartlett(changes, bandwidth=17).cov.long_run)


@pytest.mark.parametrize("scale", [True, False])
def test_loadings_are_those_of_statsmodels_with_fixed_signs(scale):
    from statsmodels.multivariate.pca import PCA

    data = panel(2, 0)
    loadings = principal_components(data, 2, scale).loadings
    reference = PCA(data.diff().dropna(), 2, standardize=scale).loadings
    assert_allclose(loadings, np.sqrt(60) * reference * np.sign(reference.sum()), atol=1e-8)
    assert_allclose(principal_components(-data, 2, scale).loadings, loadings, atol=1e-8)


def test_a_copy_with_gaps_gets_the_exposure_of_its_original():
    data = panel(2, 0)
    data["late"] = data[0].where((data.index > 40) & (data.index != 100))
    components = principal_components(data, 2, True)
    assert_allclose(
        components.factors(data),
        principal_components(data.iloc[:, :60], 2, True).factors(data.iloc[:, :60]),
    )
    # Leaving out a seventh of the dates moves a slope by about 0.4 of its standard error, 0.1.
    assert_allclose(components.exposure.loc["late"], components.exposure.loc[0], atol=0.1)


def test_smoothing_forecasts_noise_walks_and_series_that_stop():
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(2000, 2))
    walk = noise[:, 1].cumsum()
    stopped = np.where(np.arange(2000) < 1991, walk, np.nan)
    stopped[[0, 1, 500]] = np.nan
    paths = smoothing_forecast(np.column_stack([noise[:, 0] + 5, walk, stopped]), 4, 4000, rng)
    # The tolerances cover an alpha that is one grid step, 0.05, from the truth.
    assert_allclose(paths.mean(axis=0), [[5, walk[-1], walk[1990]]] * 4, atol=0.2)
    steps = np.arange(1, 5)
    assert_allclose(paths.std(axis=0).T, np.sqrt([steps**0, steps, steps + 9]), rtol=0.08)


def test_smoothing_continues_a_drift_and_its_intervals_cover():
    rng = np.random.default_rng(0)
    walks = (0.5 + rng.normal(size=(120, 400))).cumsum(axis=0)
    paths = smoothing_forecast(walks[:100], 20, 400, rng)[:, -1]
    assert (paths.mean(axis=0) - walks[99]).mean() == pytest.approx(10, abs=0.5)
    lower, upper = np.quantile(paths, [0.05, 0.95], axis=0)
    # Three Monte Carlo errors.
    assert ((lower < walks[-1]) & (walks[-1] < upper)).mean() == pytest.approx(0.9, abs=0.045)
