import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.stattools import acf

from pmodels.core.errors import InputError
from pmodels.stattests import autocorrelation


def heterogeneous(rng, n=400):
    return rng.normal(size=n) * np.where(np.arange(n) > 0.75 * n, 4.0, 1.0)


def test_standard_tests_equal_statsmodels():
    x = heterogeneous(np.random.default_rng(0))
    rho, ljung_box = acf(x, nlags=12), acorr_ljungbox(x, lags=12)
    table = autocorrelation(x, lags=12).table
    np.testing.assert_allclose(table["autocorrelation"], rho[1:])
    np.testing.assert_allclose(table["t"], 20 * rho[1:])
    np.testing.assert_allclose(table[["q", "q_pvalue"]], ljung_box)


@pytest.mark.parametrize("threshold", [0.0, 1.0, 2.576])
def test_robust_tests_follow_their_definitions(threshold):
    x = heterogeneous(np.random.default_rng(1))
    x, n, m = x - x.mean(), len(x), 5

    def e(k, first):
        return x[first:] * x[first - k : n - k]

    t = np.array([e(k, k).sum() / np.linalg.norm(e(k, k)) for k in range(1, m + 1)])
    matrix = np.eye(m)
    for j, k in np.argwhere(matrix == 0) + 1:
        a, b = e(j, max(j, k)), e(k, max(j, k))
        if abs(a @ b) / np.linalg.norm(a * b) > threshold:
            matrix[j - 1, k - 1] = a @ b / np.linalg.norm(a) / np.linalg.norm(b)
    result = autocorrelation(x, lags=m, threshold=threshold)
    np.testing.assert_allclose(result.table["robust_t"], t)
    assert result.statistic == pytest.approx(t @ np.linalg.solve(matrix, t))
    assert result.pvalue == pytest.approx(stats.chi2.sf(result.statistic, m))


def r_normals(seed, n):
    """What R's `set.seed(seed); rnorm(n)` gives."""
    state = [seed]
    for _ in range(675):
        state.append((69069 * state[-1] + 1) % 2**32)
    twister = np.random.MT19937()
    twister.state = {"bit_generator": "MT19937", "state": {"key": state[52:], "pos": 624}}
    coarse, fine = twister.random_raw(2 * n).reshape(n, 2).T / 2**32
    return stats.norm.ppf((np.floor(coarse * 2**27) + fine) / 2**27)


def test_decisions_match_the_example_in_the_manual_of_r_testcorr():
    x, variance = r_normals(1798, 400), 10.0
    for t in range(400):
        x[t] *= variance**0.5
        variance = 1 + 0.2 * x[t] ** 2 + 0.7 * variance
    table = autocorrelation(x[100:], lags=10).table
    assert list(np.digitize(table["t_pvalue"], [0.01, 0.1])) == [0, 0] + [2] * 8
    assert list(np.digitize(table["q_pvalue"], [0.001, 0.01, 0.05])) == [1, 0] + [1] * 4 + [2] * 4
    assert (table[["robust_t_pvalue", "robust_q_pvalue"]] > 0.1).all(axis=None)


def rejection_rates(draw, runs=600):
    rng = np.random.default_rng(2)
    tables = [autocorrelation(draw(rng), lags=5).table.iloc[-1] for _ in range(runs)]
    return {key: np.mean([row[key] < 0.05 for row in tables]) for key in tables[0].index}


def test_only_the_robust_tests_keep_their_size_when_the_scale_changes():
    rates = rejection_rates(heterogeneous)
    # 0.027 is three standard errors.
    assert [rates["robust_t_pvalue"], rates["robust_q_pvalue"]] == pytest.approx(
        [0.05] * 2, abs=0.027
    )
    assert rates["q_pvalue"] > 0.3


def test_every_test_keeps_its_size_with_gaps():
    rates = rejection_rates(
        lambda rng: np.where(rng.random(600) < 0.4, np.nan, rng.normal(size=600))
    )
    sizes = [rate for key, rate in rates.items() if key.endswith("pvalue")]
    assert sizes == pytest.approx([0.05] * 4, abs=0.027)  # three standard errors


def test_gaps_keep_their_place_in_time():
    shocks = np.random.default_rng(3).normal(size=20_002)
    x = shocks[2:] + shocks[:-2]
    x[::2] = np.nan
    result = autocorrelation(x, lags=4)
    expected = [np.nan, 0.5, np.nan, 0]
    np.testing.assert_allclose(result.table["autocorrelation"], expected, atol=0.04)
    assert result.distribution.mean() == 2
    assert "want of pairs: 1, 3" in str(result)


def test_an_indefinite_matrix_never_gives_a_negative_statistic():
    # A slow wave makes R nearly singular, and the threshold then cuts a band out of it.
    x = np.sin(np.arange(300) / 6) + 0.1 * np.random.default_rng(4).normal(size=300)
    result = autocorrelation(x, lags=20)
    assert "not positive definite" in str(result)
    assert (result.table["robust_q"] > 0).all()
    assert result.pvalue < 1e-6


def test_correlogram_shows_the_robust_band():
    result = autocorrelation(heterogeneous(np.random.default_rng(0)))
    correlogram, cumulative = result.plot().axes
    band = 1.959964 * result.table["robust_std_err"]
    np.testing.assert_allclose(correlogram.lines[2].get_ydata(), band, rtol=1e-6)
    np.testing.assert_array_equal(cumulative.lines[1].get_ydata(), result.table["robust_q"])


@pytest.mark.parametrize("option", [{"lags": 0}, {"lags": 29}, {"lags": 1.5}, {"threshold": -1}])
def test_bad_options_are_refused(option):
    with pytest.raises(InputError, match=next(iter(option))):
        autocorrelation(np.arange(30.0), **option)


@pytest.mark.parametrize(("count", "drawn"), [(1, 1), (2, 2), (3, 2)])
def test_the_correlogram_takes_one_axes_or_two(count, drawn):
    figure = Figure()
    result = autocorrelation(heterogeneous(np.random.default_rng(0)))
    assert result.plot(ax=figure.subplots(count)) is figure
    assert sum(ax.has_data() for ax in figure.axes) == drawn
