import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st

from pmodels import RobustRegression
from pmodels.core.errors import InputError
from pmodels.core.hypotheses.cusum import cusq_path
from pmodels.stattests import autocorrelation, cusq, cusq_local_power
from qml.wald import WaldTest
from studies.regression_designs import garch


def noise(n=200, seed=0):
    values = np.random.default_rng(seed).normal(size=n)
    return pd.Series(values, index=pd.bdate_range("2001-01-01", periods=n))


def test_statistic_and_pvalue_follow_their_definitions():
    e = noise().to_numpy()
    n = len(e)
    phi = np.sqrt(np.mean(e**4) - np.mean(e**2) ** 2)
    sums = [abs(sum(e[:t] ** 2) - t / n * sum(e**2)) for t in range(1, n + 1)]
    expected = max(sums) / phi / np.sqrt(n)
    k = np.arange(1, 100)
    result = cusq(e)
    assert result.statistic == pytest.approx(expected, rel=1e-12)
    assert result.date == np.argmax(sums)
    assert result.pvalue == pytest.approx(
        -2 * np.sum((-1.0) ** k * np.exp(-2 * (k * expected) ** 2))
    )


def test_critical_values_are_the_published_ones():
    expected = {"10%": 1.22, "5%": 1.36, "1%": 1.63, "5% (finite sample)": 1.282}
    assert cusq(noise(100)).critical_values == pytest.approx(expected, abs=0.005)


def test_a_variance_break_is_found_and_dated():
    e = noise(400)
    e.iloc[300:] *= 4
    result = cusq(e)
    assert result.pvalue < 1e-4
    assert abs(e.index.get_loc(result.date) - 300) < 15


@given(st.integers(-150, 150))
def test_units_do_not_matter(power):
    scaled, plain = cusq(noise() * 10.0**power), cusq(noise())
    assert scaled.statistic == pytest.approx(plain.statistic)
    assert scaled.autocorrelation.statistic == pytest.approx(plain.autocorrelation.statistic)


def test_missing_residuals_are_skipped_with_dates_kept():
    e = noise()
    e.iloc[[0, 1, 50, 51, 52, 199]] = np.nan
    result, dense = cusq(e), cusq(e.dropna())
    assert (result.statistic, result.date, result.nobs) == (dense.statistic, dense.date, 194)
    pd.testing.assert_series_equal(result.path.isna(), e.isna(), check_names=False)
    assert "skipped: 6 of 200" in str(result)


def test_sparse_residuals_lose_only_the_autocorrelation_test():
    e = noise(400).where(np.arange(400) % 20 == 0)
    result = cusq(e)
    assert result.autocorrelation is None
    assert result.statistic == cusq(e.dropna()).statistic
    assert "not tested" in str(result)


def test_statsmodels_results_are_accepted():
    fit = sm.OLS(noise(), sm.add_constant(noise(seed=1))).fit()
    assert cusq(fit).statistic == cusq(fit.resid).statistic == cusq(list(fit.resid)).statistic


def test_caveat_and_autocorrelation_are_shown():
    result = cusq(noise().rolling(3).mean(), caveat="Outside the theory: a < b.")
    assert "a < b" in repr(result)
    assert "a &lt; b" in result._repr_html_()
    assert "are autocorrelated" in repr(result)
    assert "robust Q(10)" in repr(result)


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(200),
        pd.period_range("1970Q1", periods=200, freq="Q"),
        pd.date_range("2001", periods=200, tz="Europe/London"),
    ],
)
def test_plot_draws_the_path_and_bands(index):
    result = cusq(noise().set_axis(index))
    lines = result.plot().axes[0].lines
    np.testing.assert_array_equal(lines[0].get_ydata(), result.path)
    assert lines[1].get_ydata()[0] == result.critical_values["5%"]


@pytest.mark.parametrize(
    ("residuals", "message"),
    [
        (np.zeros(30), "same size"),
        ([1, -1] * 15, "same size"),
        ([1.0, 2.0, np.nan], "Too few rows"),
        (np.ones((30, 2)), "one series"),
        ([1, 2, 3, np.inf, 5, 6], "infinite"),
    ],
)
def test_bad_residuals_are_refused(residuals, message):
    with pytest.raises(InputError, match=message):
        cusq(residuals)


def test_local_power_starts_at_the_size_and_is_even():
    power = cusq_local_power([0, 2, -2, 500], seed=0)
    assert power[0] == pytest.approx(0.05, abs=0.007)  # three standard errors
    assert power[0] < power[2] == power[-2] < power[500]
    assert power[500] > 0.99


@pytest.mark.parametrize("correlation", [1.0, 0.0])
def test_local_power_is_the_limit_of_the_finite_sample_power(correlation):
    rng, n, drift, runs = np.random.default_rng(0), 10_000, 5.0, 400
    rejections = 0
    for _ in range(runs):
        x, other = rng.normal(size=(2, n)).cumsum(axis=1)
        y = x + rng.normal(size=n) + drift * (x if correlation else other) ** 2 / n**1.25
        rejections += np.abs(cusq_path((y - x * (x @ y) / (x @ x)) ** 2)).max() > 1.358
    limit = cusq_local_power(drift, correlation=correlation, draws=4000, seed=1).item()
    assert rejections / runs == pytest.approx(limit, abs=0.08)  # three standard errors


@pytest.mark.parametrize(
    "option", [{"correlation": 2}, {"phi": 0}, {"size": 5}, {"draws": 0}, {"drift": np.nan}]
)
def test_local_power_refuses_bad_options(option):
    with pytest.raises(InputError, match=next(iter(option))):
        cusq_local_power(**{"drift": 1} | option)


def test_a_series_that_is_not_centred_gets_a_note():
    noise = np.random.default_rng(0).standard_normal(200)
    assert "subtract their mean" in str(cusq(noise + 1))
    assert "subtract their mean" not in str(cusq(noise))


def test_clustered_volatility_is_noted_and_one_break_is_not():
    def share_noted(samples):
        return np.mean(["Volatility clusters" in " ".join(cusq(x).notes) for x in samples])

    rng = np.random.default_rng(0)
    assert share_noted(garch(rng, 1000, 0.02, 0.1, 0.88) for _ in range(20)) >= 0.9
    assert share_noted(rng.normal(size=(40, 400)) * np.repeat([1, 3], 200)) <= 0.2


def test_a_garch_fit_is_tested_net_of_its_volatility_whichever_library_made_it():
    from arch import arch_model
    from arch.data import sp500

    y = 100 * np.log(sp500.load()["Adj Close"]).diff().iloc[2000:2600]
    ours, theirs = RobustRegression(y, volatility="garch").qml(), arch_model(y).fit(disp="off")
    assert cusq(ours).statistic == ours.cusq().statistic
    assert cusq(ours, caveat="Mine.").notes[0] == "Mine."
    assert cusq(theirs).statistic == cusq(theirs.std_resid).statistic < cusq(y).statistic / 2


def test_the_level_in_an_arima_fits_first_residual_is_skipped():
    from statsmodels.tsa.arima.model import ARIMA

    steps = np.random.default_rng(0).normal(size=200) * np.repeat([1, 2], 100)
    fit = ARIMA(1000 + steps.cumsum(), order=(0, 1, 0)).filter([1.0])
    assert cusq(fit).statistic == pytest.approx(cusq(steps[1:]).statistic)
    assert autocorrelation(fit).statistic == pytest.approx(autocorrelation(steps[1:]).statistic)


def test_a_result_without_residuals_is_refused_by_name():
    with pytest.raises(InputError, match="This WaldTest has no residuals"):
        cusq(WaldTest(1.0, 1))
