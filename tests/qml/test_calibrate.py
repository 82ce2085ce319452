import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import statsmodels.api as sm
import xarray as xr
from scipy import special

import qml
from qml.calibration import pull_back
from qml.compat import group, make_idata
from qml.compiler import GraphFunction


@pytest.mark.parametrize("spread", [0.0, 1.0])
def test_a_regression_posterior_becomes_the_sandwich(spread):
    rng, n = np.random.default_rng(0), 2000
    X = sm.add_constant(rng.standard_normal(n))
    y = X @ [1, 2] + np.abs(X[:, 1]) ** spread * rng.standard_normal(n)
    with pm.Model() as model:
        beta, sigma = pm.Normal("beta", 0, 100, shape=2), pm.HalfNormal("sigma", 10)
        pm.Deterministic("total", beta.sum())
        pm.Normal("y", X @ beta, sigma, observed=y)
    # The posterior under weak priors, in closed form.
    ols = sm.OLS(y, X).fit()
    betas = rng.multivariate_normal(ols.params, ols.cov_params(), (2, 2000))
    draws = {
        "beta": (("chain", "draw", "term"), betas),
        "sigma": (("chain", "draw"), np.sqrt(ols.ssr / rng.chisquare(n - 2, (2, 2000)))),
        "total": (("chain", "draw"), betas.sum(axis=2)),
    }
    calibrated = group(
        qml.calibrate(model, make_idata({"posterior": xr.Dataset(draws)})), "posterior"
    )
    np.testing.assert_allclose(calibrated["beta"].std(("chain", "draw")), ols.HC0_se, rtol=0.05)
    np.testing.assert_allclose(calibrated["beta"].mean(("chain", "draw")), betas.mean(axis=(0, 1)))
    np.testing.assert_allclose(calibrated["total"], calibrated["beta"].sum("term"))
    with pytest.raises(ValueError, match="no draws of beta, sigma"):
        qml.calibrate(model, make_idata({"posterior": xr.Dataset({"total": draws["total"]})}))


@pytest.mark.parametrize("size", [1, 5, 1000])
def test_only_draws_over_a_cliff_are_pulled_back(size):
    draws = np.random.default_rng(0).standard_normal((1000, size))
    kept, messages = pull_back(draws, 3 * draws, lambda x: -x @ x / 2, 3.0)
    assert not messages
    np.testing.assert_allclose(kept, 3 * draws)

    kept, messages = pull_back(draws, 3 * draws, lambda x: -x @ x / 2 - 1e6 * (x[0] > 5), 3.0)
    over = 3 * draws[:, 0] > 5
    assert messages[0].startswith(f"{over.sum()} of 1000 stretched draws")
    assert kept[:, 0].max() <= 5
    np.testing.assert_allclose(kept[~over], 3 * draws[~over])


def test_the_interpreter_agrees_with_numpy():
    x, a = pt.dmatrix("x"), np.random.default_rng(0).uniform(0.5, 2, (4, 3))
    pairs = [
        (x**3 + x**-5, a**3 + a**-5),
        (pt.softplus(x).sum(axis=0), np.log1p(np.exp(a)).sum(axis=0)),
        (pt.gammaln(x).T[1:, ::2], special.gammaln(a).T[1:, ::2]),
        (pt.stack([x[0, 1], x[-1, 0]]), [a[0, 1], a[-1, 0]]),
        (pt.switch(x > 1, x, 0).reshape((2, 6)), np.where(a > 1, a, 0).reshape(2, 6)),
        (
            pt.grad(pt.specify_shape(x, (4, 3)).cumsum(axis=0).sum(), x),
            np.tile([[4], [3], [2], [1]], 3),
        ),
    ]
    results = GraphFunction([x], [graph for graph, _ in pairs], "numpy").bind()(a)
    for result, (_, expected) in zip(results, pairs, strict=True):
        np.testing.assert_allclose(result, expected)
