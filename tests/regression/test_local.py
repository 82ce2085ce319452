"""The kernel estimator against its dense formula."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pmodels.regression.local import LocalFit, held_out_errors
from pmodels.regression.window import KERNELS, Window


def dense_weights(n, window):
    lag = np.subtract.outer(np.arange(n), np.arange(n))
    x = np.abs(lag) / window.bandwidth
    shapes = {
        "gaussian": np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi),
        "flat": 1.0 * (x <= 1),
        "epanechnikov": 0.75 * np.maximum(1 - x**2, 0),
    }
    return shapes[window.kernel] * ((lag >= 0) | (not window.one_sided))


def white(fit):
    return np.sqrt(fit.variance(np.nan_to_num(fit.residuals) ** 2))


def dense_fit(y, z, window):
    """(20) and (27) date by date, by pseudo-inverse so that the reference keeps its digits."""
    seen = ~np.isnan(y)
    roots = np.sqrt(dense_weights(len(y), window))[:, seen]
    maps = [np.linalg.pinv(root[:, None] * z[seen], rcond=1e-12) * root for root in roots]
    coef = np.array([influence @ y[seen] for influence in maps])
    residuals = (y - (z * coef).sum(axis=1))[seen]
    return coef, np.sqrt([influence**2 @ residuals**2 for influence in maps])


def sample(n=700, scale=1.0):
    rng = np.random.default_rng(0)
    z = np.column_stack([np.ones(n), 1 + rng.normal(size=(n, 2))])
    beta = 1 + 0.5 * np.sin(np.outer(np.arange(n) / n, [1.5, 3, 6]))
    return (z * beta).sum(axis=1) + scale * rng.normal(size=n), z


def assert_matches_dense(y, z, window):
    fit, (coef, std_err) = LocalFit(y, z, window), dense_fit(y, z, window)
    known = ~np.isnan(fit.coef[:, 0])
    np.testing.assert_allclose(fit.coef[known], coef[known], rtol=1e-8)
    np.testing.assert_allclose(white(fit)[known], std_err[known], rtol=1e-8)
    assert np.isnan(white(fit)[~known]).all()
    return known


@given(
    st.sampled_from(KERNELS),
    st.floats(1, 2000),
    st.booleans(),
    st.integers(1, 900),
    st.integers(1, 2),
)
def test_every_weight_is_right_to_rounding(kernel, bandwidth, one_sided, n, power):
    window = Window(kernel, bandwidth, one_sided)
    dense = dense_weights(n, window)
    expected = (dense / dense[0, 0]) ** power
    np.testing.assert_allclose(
        window.sums(np.eye(n), power).T, expected, rtol=1e-11, atol=1e-119**power
    )


@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize("spike", [1.0, 1e12, 1e40])
def test_distant_values_are_dropped_only_below_rounding(spike, power):
    values, window = np.random.default_rng(0).uniform(size=(2, 900)), Window("gaussian", 20)
    values[1, 99] = spike
    weights = dense_weights(900, window)
    expected = values @ (weights / weights[0, 0]) ** power
    np.testing.assert_allclose(window.sums(values, power), expected, rtol=1e-12)


@pytest.mark.parametrize("one_sided", [False, True])
@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("scale", ["jump", "growth"])
def test_dense_formula_holds_when_the_scale_changes_1000_fold(kernel, one_sided, scale):
    scales = {"jump": np.repeat([1.0, 1000.0], 350), "growth": np.geomspace(1000, 1, 700)}
    known = assert_matches_dense(*sample(scale=scales[scale]), Window(kernel, 26.5, one_sided))
    assert list(np.flatnonzero(~known)) == ([0, 1, 2] if one_sided else [])


@pytest.mark.parametrize("bandwidth", [5, 12, 39, 150])
def test_gaussian_kernel_bridges_a_gap_of_200_rows(bandwidth):
    y, z = sample(scale=np.geomspace(1, 1000, 700))
    y[250:450] = np.nan
    assert assert_matches_dense(y, z, Window("gaussian", bandwidth)).all()


@pytest.mark.parametrize("kernel", KERNELS[1:])
def test_windows_inside_a_gap_are_nan(kernel):
    y, z = sample()
    y[250:450] = np.nan
    window = Window(kernel, 30)
    counts = np.count_nonzero(dense_weights(700, window)[:, ~np.isnan(y)], axis=1)
    np.testing.assert_array_equal(assert_matches_dense(y, z, window), counts > 3)


@pytest.mark.parametrize("kernel", KERNELS)
def test_a_dummy_is_estimated_only_near_its_switch(kernel):
    y, z = sample()
    z[:, 2] = np.arange(700) >= 350
    fit, window = LocalFit(y, z, Window(kernel, 20)), Window(kernel, 20)
    assert np.isnan(fit.coef[:150]).all()
    assert np.isnan(fit.coef[550:]).all()
    # These errors need the residuals of neighbours whose own windows are singular.
    for ours, dense in zip((fit.coef, white(fit)), dense_fit(y, z, window), strict=True):
        np.testing.assert_allclose(ours[335:365], dense[335:365], rtol=1e-8)


def test_regressors_with_a_trend_or_a_changing_scale_keep_their_digits():
    y, z = sample()
    z[:, 1] = 2000 + np.arange(700) / 12
    z[:, 2] *= np.geomspace(1, 1e4, 700)
    assert assert_matches_dense(y, z, Window("gaussian", 8)).all()


def test_a_large_level_moves_only_the_intercept():
    (y, z), window = sample(), Window("gaussian", 26)
    plain, moved = LocalFit(y, z, window), LocalFit(y + 1e6, z + np.array([0, 1e6, 0]), window)
    # Adding 1e6 rounds the data themselves at 1e-10.
    np.testing.assert_allclose(moved.coef[:, 1:], plain.coef[:, 1:], rtol=1e-8)
    np.testing.assert_allclose(white(moved)[:, 1:], white(plain)[:, 1:], rtol=1e-8)


def test_stretches_join_without_a_seam_and_memory_is_linear():
    (y, z), window = sample(20_000), Window("gaussian", 10)
    tracemalloc.start()
    whole = LocalFit(y, z, window)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1000 * len(y)  # a gigabyte for a million rows
    coef, std_err = dense_fit(y[7900:8500], z[7900:8500], window)
    np.testing.assert_allclose(whole.coef[8100:8300], coef[200:400], rtol=1e-8)
    np.testing.assert_allclose(white(whole)[8100:8300], std_err[200:400], rtol=1e-8)


def test_a_stretch_without_data_is_nan():
    y, z = sample(9000)
    y[:8800] = np.nan
    fit = LocalFit(y, z, Window("gaussian", 10))
    assert np.isnan(fit.coef[:8500]).all()
    assert np.isfinite(white(fit)[8800:]).all()


@pytest.mark.parametrize("one_sided", [False, True])
def test_held_out_errors_equal_refits(one_sided):
    (y, z), window = sample(120), Window("epanechnikov", 15, one_sided)
    errors = held_out_errors(y, z, window)
    for t in (5, 60, 119):
        coef = LocalFit(np.where(np.arange(120) == t, np.nan, y), z, window).coef[t]
        assert errors[t] == pytest.approx(y[t] - z[t] @ coef)
