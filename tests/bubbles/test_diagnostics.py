import numpy as np
import pytest
from numpy.testing import assert_allclose

from pmodels.bubbles.estimation.clustering import extreme_clustering
from pmodels.bubbles.estimation.gcov import gcov
from pmodels.bubbles.process.dynamics import Process
from pmodels.core.errors import EstimationWarning, InputError

TRUTH = Process(np.array([0.3]), np.array([0.9]), 1.0, 3.0, const=10.0)


def test_the_clustering_pvalue_is_that_of_permutations():
    rng = np.random.default_rng(0)
    residuals = rng.uniform(-1, 1, 100)
    residuals[[3, 4, 5, 20, 21, 40, 55, 70, 85, 99]] = [5, -5] * 5
    result = extreme_clustering(residuals)
    assert result.statistic == pytest.approx(10 / 7 - 1)
    shuffled = rng.permuted(np.tile(np.abs(residuals) > 1, (40_000, 1)), axis=1)
    runs = shuffled[:, 0] + (shuffled[:, 1:] > shuffled[:, :-1]).sum(axis=1)
    assert result.pvalue == pytest.approx(np.mean(runs <= 7), abs=0.004)  # four standard errors
    assert (result.statistic > result.critical_values["5%"]) == (result.pvalue < 0.05)


def test_extremes_cluster_when_the_roots_are_swapped():
    rng, swapped = np.random.default_rng(1), Process(TRUTH.psi, TRUTH.phi, 1.0, 3.0, const=10.0)
    samples = [TRUTH.simulate(500, rng) for _ in range(100)]
    size, power = (
        np.mean([extreme_clustering(p.filter(y)[0]).pvalue < 0.05 for y in samples])
        for p in (TRUTH, swapped)
    )
    assert size < 0.1
    assert power > 0.8


@pytest.mark.filterwarnings("ignore:The coefficients", "ignore:A root is close to one")
def test_gcov_is_centred_on_the_truth_with_honest_errors():
    rng = np.random.default_rng(2)
    fits = [gcov(TRUTH.simulate(1000, rng)) for _ in range(120)]
    errors = np.array([fit.params - [0.3, 0.9] for fit in fits])
    assert_allclose(np.median(errors, axis=0), 0, atol=0.02)
    assert np.mean(np.abs(errors) < 1.96 * np.array([fit.std_err for fit in fits])) > 0.85
    assert np.mean([fit.pvalue < 0.05 for fit in fits]) <= 0.15
    assert list(fits[0].params.index) == ["phi[1]", "psi[1]"]
    assert "psi[1]" in repr(fits[0])


def test_gcov_warns_of_a_unit_root():
    y = (1 + np.random.default_rng(3).standard_t(3, 400)).cumsum()
    with pytest.warns(EstimationWarning, match="stationary"):
        gcov(y, 1, 0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lags": 0, "leads": 0}, "nothing to estimate"),
        ({"transforms": [np.square]}, "two transforms"),
        ({"transforms": [np.square, np.square]}, "collinear"),
        ({"max_lag": 0}, "max_lag"),
    ],
)
def test_gcov_refuses_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        gcov(TRUTH.simulate(100, np.random.default_rng(0)), **options)
