"""Other libraries' habits, in comparisons, tables and Wald tests."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import pmodels

Y = pmodels.datasets.crude().diff().dropna()


@pytest.fixture(scope="module")
def fit():
    return pmodels.RobustRegression(Y["wti"], Y["brent"]).qml()


def test_compare_and_table_tell_options_from_named_results(fit):
    assert pmodels.compare(fit, ic="bic").ranking.columns[0] == "bic"
    assert pmodels.compare(ic=fit, criterion="aic").ranking.index.tolist() == ["ic"]
    assert "OLS" in str(pmodels.table([fit], model_names=["OLS"]))
    with pytest.raises(pmodels.InputError, match=r"table.*float_format. Use `digits=`"):
        pmodels.table(fit, float_format="%.2f")
    for call in (pmodels.compare, pmodels.table, pmodels.stattests.cusq):
        with pytest.raises(pmodels.InputError, match=r"no option exog\. .*[Rr]egress"):
            call(fit, exog=Y)


def test_a_wald_test_takes_a_regressors_name_or_a_bare_matrix(fit):
    ols = sm.OLS(Y["wti"], sm.add_constant(Y["brent"])).fit(cov_type="HC0")
    for ours, theirs in [("brent = 1, const = 0",) * 2, (np.eye(2, 3), np.eye(2))]:
        expected = ols.wald_test(theirs, scalar=True).statistic
        assert fit.wald_test(ours).statistic == pytest.approx(expected)


def test_a_backtest_says_that_it_knew_the_regressors(fit):
    tested = pmodels.backtest(fit.model, start=len(Y) - 2, draws=20, progress=False)
    assert "known in advance" in str(tested)
    with pytest.raises(pmodels.InputError, match="diebold_mariano"):
        pmodels.compare(tested, tested)


def test_a_long_table_keeps_its_foot_on_one_page():
    data = np.random.default_rng(0).normal(size=(200, 15))
    source = pmodels.table(pmodels.RobustRegression(data[:, 0], data[:, 1:]).qml()).to_latex()
    _, second = source.split("(continued)")
    assert "Method &" in second
    assert "TIC &" in second


def test_years_are_not_called_rows():
    y = pd.Series(np.random.default_rng(0).normal(size=60), range(1950, 2010))
    y.loc[:1959] *= 10
    assert re.search(r"Maximum at +195\d", str(pmodels.stattests.cusq(y)))
