import numpy as np
import pytest
from arch.covariance.kernel import Bartlett
from scipy.signal import lfilter
from statsmodels.stats.sandwich_covariance import S_hac_simple

from qml.bartlett import bartlett_root, bartlett_sum, lagged_sum
from qml.covariance import covariances, sandwich

X = lfilter([1], [1, -0.6], np.random.default_rng(0).standard_normal((80, 3)), axis=0)


@pytest.mark.parametrize("lags", [0, 1, 7, 79])
def test_the_sum_and_its_root_equal_statsmodels(lags):
    theirs, root = S_hac_simple(X, lags), bartlett_root(X, lags)
    np.testing.assert_allclose(bartlett_sum(X, lags), theirs)
    np.testing.assert_allclose(root.T @ root, theirs)


def test_one_side_equals_arch():
    np.testing.assert_allclose(
        lagged_sum(X, 4), 80 * Bartlett(X, 4, center=False).cov.one_sided_strict
    )


def test_a_fractional_bandwidth_keeps_every_positive_weight():
    expected = sum((1 - j / 3.4) * X[j:].T @ X[:-j] for j in (1, 2, 3))
    np.testing.assert_allclose(lagged_sum(X, 2.4), expected)


@pytest.mark.parametrize("rows", [2, 3, 5])
def test_the_four_covariances(rows):
    root, outer = np.random.default_rng(1).standard_normal((rows, 3)), X.T @ X
    middles = {
        "hessian": np.eye(3),
        "sandwich": outer,
        "opg": np.linalg.inv(outer),
        "hac": S_hac_simple(X, 2),
    }
    found = covariances(root, X, 2)
    for kind, middle in middles.items():
        np.testing.assert_allclose(found[kind], root @ middle @ root.T)
    assert "opg" not in covariances(root, X[:, [0, 1, 1]], 2)


def test_a_small_variance_keeps_its_digits():
    rotation = np.linalg.qr(np.random.default_rng(2).standard_normal((3, 3)))[0]
    influence = X * [1, 1, 1e-9]
    found = sandwich(rotation, influence @ rotation)
    np.testing.assert_allclose(np.diag(found), (influence**2).sum(axis=0), rtol=1e-5)
