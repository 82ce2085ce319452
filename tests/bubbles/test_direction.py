import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter

import pmodels
from pmodels import MAR, MARST, EstimationWarning, InputError
from pmodels.bubbles import select_arima, select_order
from pmodels.bubbles.estimation.causal import Causal, Form
from pmodels.bubbles.estimation.objectives import LEAST_VARIANCE, causal_objective
from pmodels.bubbles.process.dynamics import Process
from pmodels.bubbles.process.sample import Sample
from tests.contract import warnings_ignored

BUBBLE = Process(np.r_[0.7], np.r_[0.8], 1.0, 3.0, beta=0.5)


def with_momentum(steps):
    return lfilter([1], [1, -0.3], steps).cumsum()


def price(rng):
    return 100 * np.exp(0.07 * with_momentum(rng.normal(size=372)))


def clustered(rng):
    return (rng.normal(size=372) * np.exp(lfilter([0.3], [1, -0.9], rng.normal(size=372)))).cumsum()


def test_the_rivals_likelihood_follows_its_equations_and_has_the_numerical_gradient():
    rng = np.random.default_rng(0)
    y, exog, scored = rng.normal(size=40), rng.normal(size=(40, 2)), rng.random(40) > 0.2
    x = np.r_[np.arctanh([0.5, -0.3]), 0.2, 0.5, 0.1, 0.4, 0.0, 0.3, 0.7]
    z, floor = y - 0.1 - 0.7 * exog[:, 1], np.exp(0.4) + LEAST_VARIANCE
    e, v, terms = 0.0, floor + 0.16 / 0.5, []
    for t in range(40):
        e, m = z[t] - 0.5 * z[max(t - 1, 0)] - 0.3 * e, np.exp(0.3 * exog[t, 0])
        if scored[t]:
            terms.append(stats.t.logpdf(e, 1 / 0.26, scale=m * np.sqrt(v)))
            v = 0.5 * floor + 0.16 * (e / m) ** 2 + 0.5 * v
    data = y, exog, scored / scored.sum()
    assert causal_objective(x, *data, 1, 1)[0] == pytest.approx(np.mean(terms))

    x = np.r_[0.2, -0.1, x]
    ends = [
        [causal_objective(x + h, *data, 2, 2)[0] for h in s * np.eye(11)] for s in (1e-6, -1e-6)
    ]
    assert_allclose(causal_objective(x, *data, 2, 2)[1], np.subtract(*ends) / 2e-6, atol=1e-6)


def test_a_walk_in_logs_is_scipys_fit_with_the_jacobian():
    y = np.exp(0.05 * np.random.default_rng(0).standard_t(4, 300).cumsum())
    sample, steps = Sample.of(y), np.diff(np.log(y))
    fit = Causal.fit(Form(0, 1, 0, logs=True), sample, sample.scored(1))
    expected = stats.t.logpdf(steps, *stats.t.fit(steps)).sum() - np.log(y[1:]).sum()
    assert fit.loglik == pytest.approx(expected, abs=0.01)
    assert fit.terms(sample, sample.scored(1))[1:].sum() == pytest.approx(fit.loglik)


@pytest.mark.parametrize("design", [price, lambda rng: price(rng) - 1e4, clustered])
def test_ordinary_prices_get_no_leads(design):
    rng = np.random.default_rng(0)
    for selection in (select_order(design(rng), 2) for _ in range(3)):
        assert (selection.leads, selection.direction.strength) == (0, "none")
        assert (selection.direction.suits == "logs") == (design is price)


def test_the_other_rules_have_no_such_rivals():
    rng = np.random.default_rng(0)
    with warnings_ignored():
        found = [select_order(price(rng), 2, rule="bic") for _ in range(6)]
        paper = select_order(price(rng), 3, rule="paper")
    assert any(selection.leads for selection in found)
    assert {sum(order) for order in paper.table.index} == {0, paper.totals.idxmin()}
    assert paper.direction is None
    with pytest.raises(InputError, match="rule"):
        select_order(price(rng), rule="aic")


def test_a_bubble_is_found_in_the_units_that_it_has():
    y = BUBBLE.simulate(500, np.random.default_rng(0))
    selection = select_order(y - y.min() + 5, 2)
    direction = selection.direction
    assert (selection.order, direction.strength, direction.suits) == (
        (1, 1),
        "very strong",
        "levels",
    )
    assert direction.table.loc["MARST(1, 1)", "bic"] == pytest.approx(selection.table.bic[1, 1])
    assert "very strong" in repr(selection)
    with pytest.warns(EstimationWarning, match=r"np\.log"):
        assert select_order(np.exp(y / 15), 2).direction.suits == "logs"


def test_near_gaussian_shocks_cannot_choose_leads():
    direction = select_order(BUBBLE.simulate(500, np.random.default_rng(0)), 2).direction
    gaussian = type(direction)(**vars(direction) | {"tail_ratio": 5.0})
    assert (gaussian.is_noncausal, gaussian.strength) == (False, "none")
    assert "too near Gaussian" in repr(gaussian).replace("\n ", "")


def test_a_direct_fit_says_when_a_causal_rival_does_as_well():
    rng = np.random.default_rng(0)
    with warnings_ignored():
        spurious = MARST(price(rng)).qml()
    assert any("does as well" in text and "Logs suit" in text for text in spurious.warnings)
    real = MARST(BUBBLE.simulate(500, rng)).qml()
    assert real.direction().is_noncausal
    assert real.direction().table.loc["MARST(1, 1)", "bic"] == pytest.approx(real.bic)
    with pytest.raises(InputError, match="no leads"):
        MARST(clustered(rng), 0, 0).qml().direction()


@pytest.mark.parametrize(
    ("ar", "ma", "order"), [(0, 0, (0, 1, 0)), (0.6, 0, (1, 1, 0)), (0, 0.6, (0, 1, 1))]
)
def test_the_arima_order_is_found(ar, ma, order):
    y = lfilter([1, ma], [1, -ar], np.random.default_rng(0).standard_t(4, 500)).cumsum()
    assert f"ARIMA{order}" in repr(select_arima(y))


def test_the_arima_benchmark_of_the_brier_test_uses_momentum():
    y = lfilter([1], [1, -0.7], np.random.default_rng(0).standard_t(4, 400)).cumsum()
    model = MARST(y, 0, 0, fixed={"beta": 1, "const": y[0]})
    test = model.brier_test(refit=200, benchmark="arima")
    steps = np.diff(y)
    limits = steps[:199].std(ddof=1) * np.array([-1, 1])
    truth = np.diff(stats.t.cdf(limits - 0.7 * steps[198:-1, None], 4), prepend=0, append=1)
    happened = np.eye(3)[(steps[199:, None] > limits).sum(axis=1)]
    scores = ((truth - happened) ** 2).sum(axis=1)
    assert test.scores["ARIMA"] == pytest.approx(scores.mean(), abs=0.01)
    assert test.table["ARIMA"].corr(pd.Series(scores, test.table.index)) > 0.98


def test_marst_advises_mar_only_where_mar_would_not_advise_back(data_dir):
    with warnings_ignored():
        drifting = MARST(pmodels.datasets.commodities()["copper"]).qml()
        y = Process(np.r_[0.5], np.r_[0.8], 1.0, 3.0).simulate(400, np.random.default_rng(0))
        level = MARST(pd.Series(y)).qml()
    assert drifting.boundary == level.boundary == ["beta"]
    said = [repr(fit).replace("\n ", "") for fit in (drifting, level)]
    assert ["Use MAR," in text for text in said] == [False, True]
    assert not MAR(y).qml().warnings


@pytest.mark.slow
def test_calibration_keeps_a_boundary_beta_apart(data_dir):
    with warnings_ignored():
        model = MARST(pmodels.datasets.commodities()["crude_oil_brent"])
        estimate = model.qml()
        posterior = model.sample(300, chains=2, tune=150, seed=0, progress=False)
        widening = posterior.calibrated().std_err / posterior.std_err
    sandwich = estimate.std_err / np.sqrt(np.diag(estimate.covariance("hessian")))
    assert widening["phi[1]"] < 1.1 * sandwich["phi[1]"]
    assert widening["beta"] == pytest.approx(1, abs=0.15)
