import numpy as np
import pytest

import pmodels
from tests.contract import misses_dynamics, warnings_ignored
from tests.trend.designs import build, simulated, truth

PRECISION = 1 / 0.5 + 1.3 / 0.6 + 0.7 / 0.4  # the sum of beta[i] / Sigma[i, i]


def at(option, changes, **options):
    fixed = truth(option).to_dict() | changes
    with warnings_ignored():
        return build(option, simulated(option, 2000), fixed=fixed, **options).qml()


@pytest.mark.parametrize(("gain", "verdicts"), [(0.5, (True,) * 3), (1.5, (True, True, False))])
def test_linear_filter_without_lags_has_a_closed_form(gain, verdicts):
    found = at("linear", {"alpha": gain / PRECISION}).invertibility()
    assert (found.proposition_2, found.corollary_1, found.corollary_2) == verdicts
    assert found.lyapunov == pytest.approx(np.log(abs(1 - gain)))
    assert found.gain == pytest.approx((gain, gain))


@misses_dynamics
def test_an_unstable_filter_warns():
    model = build(
        "linear", simulated("linear", 200), fixed=truth("linear").to_dict() | {"alpha": 0.34}
    )
    with pytest.warns(pmodels.EstimationWarning, match="does not forget its start"):
        assert model.qml().invertibility().proposition_2 is False


def test_proposition_2_can_hold_where_the_corollaries_fail():
    found = at("spline", {"A[1]": 1.1, "A[2]": -0.3, "tau": 1.9}).invertibility()
    assert (found.proposition_2, found.corollary_1, found.corollary_2) == (True, False, False)


def test_lyapunov_exponent_is_the_decay_of_an_error_in_the_start():
    fit = at("spline", {"tau": 0.8, "alpha": 0.01})
    assert fit.invertibility().proposition_2 is False  # this spline is not monotone
    moved = fit.model.y
    moved.iloc[0] += 1e-3 * fit.loadings["beta"]
    difference = (fit.apply(moved).trend - fit.trend).abs()
    rate = np.log(difference.iloc[999] / 1e-3) / 1000
    half = fit.model._specification.between(0, 1000)._predictor().response(fit._point).lyapunov()
    assert half == pytest.approx(rate, rel=0.02)


@pytest.mark.parametrize("option", ["diagonal", "full", "two_trends", "state_space"])
def test_other_forms_are_invertible_at_their_true_values(option):
    found = at(option, {}).invertibility()
    assert found.proposition_2 is True
    assert found.lyapunov < 0
    assert (found.corollary_1 is None) == (option == "two_trends")
    assert found.summary().table.loc["dies out on any data", "holds"] == "yes"
