"""A failed check names an option, and the model with that option passes."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

from pmodels import MAR, RobustRegression, ScoreDriven, StochasticRegression, TimeVaryingRegression
from pmodels.cli import main
from pmodels.cli.console import as_options
from pmodels.core.results.advice import advise
from tests.contract import warnings_ignored

pytestmark = pytest.mark.slow

N = 500
RNG = np.random.default_rng(0)
X, NOISE, OTHER = RNG.standard_normal((3, N))
HEAVY = RNG.standard_t(3, N)
SLOW = signal.lfilter([1], [1, -0.95], X)
AR = signal.lfilter([1], [1, -0.6], NOISE)
RANDOM_SLOPE = SLOW * (1 + OTHER / 2) + NOISE / 2
BUBBLES = signal.lfilter([1], [1, 0.6], signal.lfilter([1], [1, -0.8], HEAVY)[::-1])


def garch():
    y, variance = NOISE.copy(), 1.0
    for t in range(N):
        y[t] *= variance**0.5
        variance = 0.05 + 0.25 * y[t] ** 2 + 0.7 * variance
    return y


# The statistic, words of the advice, the fit that fails, and the fit that follows the advice.
CASES = {
    "lags": (
        "autocorrelation",
        "lags=1",
        lambda: RobustRegression(AR).qml(),
        lambda: RobustRegression(AR, lags=1).qml(),
    ),
    "robust": (
        "volatility clustering",
        'volatility="garch"',
        lambda: RobustRegression(garch()).qml(),
        lambda: RobustRegression(garch(), volatility="garch").qml(),
    ),
    "kernel": (
        "autocorrelation",
        "lags=1",
        lambda: TimeVaryingRegression(AR).qml(),
        lambda: TimeVaryingRegression(AR, lags=1).qml(),
    ),
    "errors": (
        "autocorrelation",
        "errors=1",
        lambda: StochasticRegression(AR + X, X, 0).qml(),
        lambda: StochasticRegression(AR + X, X, 0, errors=1).qml("whittle"),
    ),
    "stochastic": (
        "volatility clustering",
        "to stochastic=",
        lambda: StochasticRegression(RANDOM_SLOPE, SLOW, []).qml(),
        lambda: StochasticRegression(RANDOM_SLOPE, SLOW, 0).qml(),
    ),
    "law": (
        "tail weight",
        'law="StudentT"',
        lambda: ScoreDriven(HEAVY, "Normal").qml(),
        lambda: ScoreDriven(HEAVY, "StudentT").qml(),
    ),
    "varying": (
        "volatility clustering",
        'Add "sigma"',
        lambda: ScoreDriven(garch(), "StudentT").qml(),
        lambda: ScoreDriven(garch(), "StudentT", ["mu", "sigma"]).qml(),
    ),
    "order": (
        "autocorrelation",
        "Raise the order",
        lambda: MAR(BUBBLES, 0, 1).qml(),
        lambda: MAR(BUBBLES, 1, 1).qml(),
    ),
}


@pytest.mark.parametrize(("statistic", "words", "failing", "mended"), CASES.values(), ids=CASES)
def test_the_advice_mends_the_check(statistic, words, failing, mended):
    with warnings_ignored():
        before, after = (fit().ppc(draws=100, seed=1) for fit in (failing, mended))
    assert before.table.loc[statistic, "extreme"]
    assert words in " ".join(before.advice)
    assert set(before.advice) <= set(before.summary().remarks)
    assert not after.table.loc[statistic, "extreme"]
    assert words not in " ".join(after.advice)


def test_an_option_that_is_switched_off_is_named():
    y = NOISE * np.repeat([1, 2], N // 2)
    advice = " ".join(
        RobustRegression(y, knots=0, clustering=False).qml().ppc(draws=50, seed=1).advice
    )
    assert "clustering=True" in advice
    assert "Leave out knots=0" in advice


def test_a_kernel_fit_is_not_blamed_for_its_own_smoothing():
    y = np.where(np.arange(N) == 40, np.nan, X + NOISE)
    fit = TimeVaryingRegression(y, X, bandwidth=3).qml()
    np.testing.assert_allclose(fit.model._kernel_fit.residuals_of(y), fit.residuals, atol=1e-8)
    check = fit.ppc(draws=100, seed=1)
    assert check.table.loc["autocorrelation", "observed"] > stats.chi2.isf(1e-3, 10)
    assert not check.table.loc["autocorrelation", "extreme"]


def test_no_advice_is_invented():
    own = {"first": lambda y: y.iloc[0]}
    check = RobustRegression(np.r_[-3.2, NOISE[1:]]).qml().ppc(statistics=own, seed=1)
    assert check.table["extreme"]["first"]
    assert check.advice == ()
    (skew,) = RobustRegression(stats.beta(2, 5).ppf(stats.norm.cdf(NOISE))).qml().ppc(seed=1).advice
    assert "to the right" in skew
    assert "No option" in skew


def test_a_remedy_is_for_one_side_and_names_its_series():
    keys = [("tail weight", "a"), ("tail weight", "b"), ("skew", "a")]
    failed = pd.Series([0, 1, 1], pd.MultiIndex.from_tuples(keys, names=["statistic", "series"]))
    heavy, light, skew = advise(failed, {"tail weight": "Mend."}, np.empty(0))
    assert heavy.endswith("(a). Mend.")
    assert "(b). No added option" in light
    assert "mend the tail weight first" in skew


def test_an_estimates_p_value_is_that_of_the_exact_law():
    """The skew of a normal sample does not depend on the parameters."""
    pvalue = RobustRegression(NOISE).qml().ppc(draws=1000, seed=1).pvalues["skew"]
    assert pvalue == pytest.approx(stats.skewtest(NOISE, alternative="greater").pvalue, abs=0.05)


def test_the_command_prints_the_advice_in_its_own_words(tmp_path, capsys):
    pd.DataFrame({"y": AR}).to_csv(tmp_path / "y.csv", index=False)
    main(["regress", str(tmp_path / "y.csv"), "--no-dates", "--seed", "1"])
    assert "Use --lags 1 or more" in capsys.readouterr().out
    assert as_options("Of MAR(9 dates, lags=2)") == "Of MAR(9 dates, lags=2)"


def test_advice_names_a_far_lag_that_one_more_would_not_reach():
    y = pd.Series(signal.lfilter([1], [1, 0, 0, 0, 0, 0, 0.4], NOISE))
    (line,) = RobustRegression(y, lags=1).qml().ppc(seed=0).advice
    assert "strongest at lag 6" in line
    assert not RobustRegression(y, lags=6).qml().ppc(seed=0).advice


def test_autocorrelated_errors_beside_a_strong_regressor_need_its_lags_too():
    y = 5 * X + AR
    with warnings_ignored():
        advice = RobustRegression(y, X, lags=1).qml().ppc(seed=0).advice
    assert "the same lags of X" in " ".join(advice)
    assert not RobustRegression(y, X, lags=2, x_lags=range(3)).qml().ppc(seed=0).advice
