"""Lags, Student-t innovations and GARCH, against other libraries and a filter written out here."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from arch import univariate
from scipy import stats

from pmodels import EstimationWarning, StochasticRegression, stattests
from pmodels.core.inference.density import Density
from pmodels.core.spec.predictor import ForecastRequest
from qml.objective import differentiate
from studies.stochastic_coverage import garch
from tests.contract import warnings_ignored
from tests.stochastic.designs import EVERY_OPTION, POINT, sample

Y, X = sample(gaps=True)


def known(y, X):
    return StochasticRegression(y, X, **EVERY_OPTION, fixed=POINT).qml()


def written_out(y, X):
    """The mean and the sd of each y given the past, at POINT."""
    moments, level, P, g = np.full((len(y), 2), np.nan), None, np.inf, 1.0
    for t, (now, last, a, b) in enumerate(zip(y, y.shift(), X["a"], X["b"], strict=True)):
        known_part, noise, square = 1 + 0.3 * last - b, g * (0.36 + 0.01 * last**2), g
        if level is not None:
            moments[t] = known_part + level * a, np.sqrt(F := P * a**2 + noise)
            if np.isfinite(v := now - moments[t, 0]):
                level, P, square = level + P * a * v / F, P * noise / F, g * v**2 / F
        elif np.isfinite(now + last):
            level, P = (now - known_part) / a, noise / a**2
        g = 1 + 0.15 * (square - 1) + 0.85 * 0.8 * (g - 1)
        P += g * 0.05**2
    return moments.T


def test_the_filter_is_its_definition():
    fit, (mean, sd) = known(Y, X), written_out(Y, X)
    law, table = stats.t(6, mean, sd * (4 / 6) ** 0.5), fit.predictions(0.9)
    assert fit.loglik == pytest.approx(np.nansum(law.logpdf(Y)))
    np.testing.assert_allclose(table, np.c_[mean, sd, law.ppf(0.05), law.ppf(0.95)])
    np.testing.assert_allclose(fit.fitted, mean + 0 * Y)
    expected = stattests.autocorrelation((Y - mean) / sd, lags=5)
    assert fit.autocorrelation(5).statistic == pytest.approx(expected.statistic)


def test_simulation_is_the_same_definition():
    _, X = sample(4000)
    y = known(Y, X.iloc[: len(Y)]).model.simulate(POINT, len(X), X=X, seed=0)
    mean, sd = written_out(y, X)
    z = ((y - mean) / sd).dropna()
    assert stats.kstest(z, stats.t(6, scale=(4 / 6) ** 0.5).cdf).pvalue > 0.01
    assert stattests.autocorrelation(z.abs()).pvalue > 0.01
    fit = StochasticRegression(y, X, **EVERY_OPTION).qml()
    assert ((fit.params - pd.Series(POINT)).abs() < 3.5 * fit.std_err).all()


def test_a_forecast_is_the_filter_in_reverse():
    """Filtering a path gives back resampled residuals, so each step feeds on the earlier ones."""
    fit, later = known(Y.iloc[:150], X.iloc[:150]), X.iloc[150:156]
    past = (fit.residuals / fit.predictions()["std_err"]).dropna().to_numpy()
    for path in fit.forecast(6, X=later, draws=3, seed=0).draws.to_numpy():
        mean, sd = written_out(pd.Series(np.r_[Y.iloc[:150], path]), X.iloc[:156])[:, 150:]
        distances = np.subtract.outer((path - mean) / sd, past - past.mean())
        assert np.abs(distances).min(axis=1).max() < 1e-9


def test_a_forecast_from_the_law_has_its_tails():
    fit, rng = known(Y.iloc[:150], X.iloc[:150]), np.random.default_rng(0)
    request = ForecastRequest([fit._point], 1, 20_000, rng, regressors=X.iloc[150:151])
    mean, sd = written_out(Y, X)[:, 150]
    law = stats.t(6, mean, sd * (4 / 6) ** 0.5)
    assert stats.kstest(fit.model._predictor().forecast(request)[:, 0], law.cdf).pvalue > 0.01


def test_no_random_coefficient_is_the_garch_model_of_arch():
    y, X = sample()
    options = {"innovations": "student_t", "volatility": "garch"}
    fixed = {"beta": [1, 2, -1], "sd": 1.2, "nu": 5, "shock": 0.1, "decay": 0.9}
    ours = StochasticRegression(y, X, {}, **options, fixed=fixed).qml()
    errors, variances = (y - 1 - X @ [2, -1]).to_numpy().copy(), np.zeros(len(y))
    process, coefficients = univariate.GARCH(), np.array([1.44 * 0.09, 0.1, 0.81])
    process.compute_variance(coefficients, errors, variances, 1.44, process.variance_bounds(errors))
    assert ours.loglik == pytest.approx(
        univariate.StudentsT().loglikelihood([5], errors, variances)
    )


@pytest.fixture(scope="module")
def autoregression():
    return StochasticRegression(*sample(), {}, lags=2, burn=5).qml()


def test_lags_with_no_random_coefficient_are_least_squares(autoregression):
    y, X = sample()
    design = sm.add_constant(pd.concat([y.shift(1), y.shift(2).rename("2"), X], axis=1))
    theirs = sm.OLS(y.iloc[5:], design.iloc[5:]).fit(cov_type="HC0")
    np.testing.assert_allclose(autoregression.params.iloc[:5], theirs.params, atol=1e-6)
    np.testing.assert_allclose(autoregression.std_err.iloc[:5], theirs.bse, rtol=1e-4)
    assert autoregression.loglik == pytest.approx(theirs.llf)


def test_a_forecast_starts_before_a_missing_lag(autoregression):
    y, X = sample()
    applied = autoregression.apply(y.iloc[-2:] * [np.nan, 1], X=X.iloc[-2:])
    with pytest.warns(EstimationWarning, match="among its last 2 lags"):
        forecast = applied.forecast(1, X=np.zeros((1, 2)), draws=20_000, seed=0)
    const, one, two, *slopes, sd = autoregression.params
    missing = const + one * y.iloc[-3] + two * y.iloc[-4] + X.iloc[-2] @ slopes
    expected = const + one * y.iloc[-1] + two * missing
    assert forecast.mean.iloc[0] == pytest.approx(expected, abs=4 * sd / 20_000**0.5)


def test_common_volatility_is_named_and_mended():
    rng, is_random = np.random.default_rng(0), []
    for _ in range(10):
        x, scale = garch(rng, 1000)
        y = x + scale * rng.normal(size=1000)
        with warnings_ignored():
            fits = [StochasticRegression(y, x, volatility=v).qml() for v in ("constant", "garch")]
        assert ['volatility="garch"' in " ".join(fit.warnings) for fit in fits] == [True, False]
        is_random.append([fit.conf_int().loc["sd[x]", "lower"] > 0 for fit in fits])
    plain, mended = np.sum(is_random, axis=0)
    assert plain >= 5
    assert mended <= 2


def test_whittle_says_that_it_misses_the_nasdaq():
    from arch.data import nasdaq, sp500

    y, x = (100 * np.log(each.load()["Adj Close"]).diff().iloc[1:] for each in (nasdaq, sp500))
    with pytest.warns(EstimationWarning) as caught:
        StochasticRegression(y.to_numpy(), x.to_numpy()).qml("whittle")
    assert any(
        re.search("below the Kalman.*too little is left", str(each.message)) for each in caught
    )


def test_checks_name_only_the_options_that_are_off():
    plain = StochasticRegression(Y, X)._predictor().remedies
    assert 'innovations="student_t"' in plain["tail weight"]
    assert 'volatility="garch"' in plain["volatility clustering"]
    mended = " ".join(known(Y, X).model._predictor().remedies.values())
    assert "lags=2" in mended
    assert "student_t" not in mended
    assert "garch" not in mended


def test_the_sampler_gets_the_posterior_as_machine_code():
    problem = StochasticRegression(*sample(gaps=True), stochastic={"a": 1})._problem()
    density, graph = Density(problem, "auto", problem.charts()), problem.graph()
    u = np.array([1, 2, -1, 1.5, -0.7, 0.2])
    assert density.objective(()).evaluate.workspace(u) is not None

    def x_of(u):
        return graph.unconstrain(problem.table.unflatten(density.constrain((), u)))

    log_jacobian = np.linalg.slogdet(differentiate(x_of, u, np.eye(6)))[1]
    expected = graph.objective("posterior").value(x_of(u)) + log_jacobian
    assert density.objective(()).value(u) == pytest.approx(expected, abs=1e-6)
