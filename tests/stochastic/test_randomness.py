"""S1 and S2: their definitions, size and power."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from pmodels import InputError, StochasticRegression
from pmodels.stochastic.randomness import randomness_test
from pmodels.stochastic.starts import least_squares
from studies.stochastic_coverage import garch, market
from studies.stochastic_designs import MODELS, process
from tests.stochastic.designs import sample


def test_s1_and_s2_are_the_papers_covariances():
    y, X = sample()
    x, model = X["a"].to_numpy(), StochasticRegression(y, X[["a"]])
    e = y.to_numpy() - np.polyval(np.polyfit(x, y, 1), x)
    s1 = np.mean(x**2 * e**2) - np.mean(x**2) * np.mean(e**2)
    assert model.randomness_test().table.loc["a", "s"] == pytest.approx(s1)
    s2 = np.cov(x[1:] * x[:-1], e[1:] * e[:-1])[0, 1] * 198 / 200
    assert model.correlation_test().table.loc["a", "s"] == pytest.approx(s2)


@pytest.mark.parametrize(("lags", "size", "error"), [(0, 0, ()), (1, 1, ()), (1, 1, (-0.6,))])
def test_size(lags, size, error):
    rng, x = np.random.default_rng(0), MODELS[1].regressor()
    design, frame, rejected = np.column_stack([np.ones(500), x]), pd.DataFrame({"x": x}), []
    for _ in range(500):
        y = size * process(rng, (), 500) * x + process(rng, error, 500)
        rejected.append(randomness_test(least_squares(y, design)[1], frame, lags).pvalue < 0.05)
    assert 0.02 < np.mean(rejected) < 0.08  # 5%, and three Monte Carlo errors each way


def s1(y, x, **options):
    residuals = least_squares(y, np.column_stack([np.ones(len(x)), x]))[1]
    return randomness_test(residuals, pd.DataFrame({"x": x}), 0, **options)


def test_iid_variance_is_that_of_proposition_4_1():
    y, X = sample(sd=0.2)
    x = X["a"].to_numpy()
    squares, w = (y - np.polyval(np.polyfit(x, y, 1), x)) ** 2, x**2 - np.mean(x**2)
    z = len(x) ** 0.5 * np.mean(w * squares) / np.sqrt(np.var(squares) * np.mean(w**2))
    test = StochasticRegression(y, X[["a"]]).randomness_test("iid")
    assert (test.statistic, test.pvalue) == pytest.approx((z**2, 2 * stats.norm.sf(abs(z))))
    with pytest.raises(InputError, match="variance must be"):
        StochasticRegression(y, X).randomness_test("white")


def test_s1_has_power_with_a_heavy_tailed_regressor():
    rng, x = np.random.default_rng(0), market()
    samples = [(1 + 0.37 * a) * x + 2.4 * e for a, e in rng.normal(size=(40, 2, len(x)))]
    assert all(s1(y, x).pvalue < 0.05 for y in samples)
    assert np.mean([s1(y, x, variance="sandwich").pvalue < 0.05 for y in samples]) < 0.8


def test_s1_is_not_fooled_by_common_volatility():
    rng, pvalues = np.random.default_rng(0), []
    for _ in range(150):
        x, scale = garch(rng, 1000)
        tests = [s1(x + scale * rng.normal(size=1000), x, variance=v) for v in ("hac", "iid")]
        pvalues.append([test.pvalue for test in tests])
    default, paper = np.mean(np.array(pvalues) < 0.05, axis=0)
    assert default < 0.104  # 5%, and three Monte Carlo errors
    assert paper > 0.5
    assert "net of what earlier dates foretell" in str(tests[0])
    assert 'variance="hac"' in str(tests[1])


def test_they_find_which_coefficient_is_random():
    model = StochasticRegression(*sample(3000, gaps=True))
    for test in (model.randomness_test(), model.correlation_test(), model.correlation_test(3)):
        assert test.pvalue < 1e-4
        assert test.table.loc["a", "pvalue"] < 1e-4
        assert test.table.loc["b", "pvalue"] > 0.01
        assert "Gaps skipped" in str(test)
        assert test.null.startswith("The coefficients of a, b are")
        assert test.plot().axes
    # The variance is 0.64 and the first autocovariance 0.448; their errors are near 0.07.
    assert model.randomness_test().table.loc["a", "estimate"] == pytest.approx(0.64, abs=0.2)
    assert model.correlation_test().table.loc["a", "estimate"] == pytest.approx(0.448, abs=0.2)


def test_units_do_not_matter():
    y, X = sample()
    plain, scaled = StochasticRegression(y, X), StochasticRegression(1e6 * y, X * [1e-5, 1e4])
    assert scaled.randomness_test().pvalue == pytest.approx(plain.randomness_test().pvalue)
    assert scaled.correlation_test(2).pvalue == pytest.approx(plain.correlation_test(2).pvalue)


def test_what_cannot_be_tested():
    y, X = sample()
    with pytest.raises(InputError, match="squares are constant"):
        StochasticRegression(y, np.sign(X[["b"]])).randomness_test()
    with pytest.raises(InputError, match="need a regressor"):
        StochasticRegression(y, None).randomness_test()
    with pytest.raises(InputError, match="Too few rows"):
        StochasticRegression(y, X).correlation_test(lags=50)
    with pytest.raises(InputError, match="lags"):
        StochasticRegression(y, X).correlation_test(lags=0)
