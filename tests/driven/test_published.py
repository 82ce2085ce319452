"""Published fits, from default starts."""

import arch
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from arch.data import sp500

import pmodels
from benchmarks.driven import student_t_garch
from tests.driven.designs import garch


def test_fiorentini_calzolari_and_panattoni(data_dir):
    est = garch(pd.read_csv(data_dir / "dmbp.csv")["rate"]).qml()
    assert est.loglik == pytest.approx(-1106.607881, abs=1e-6)
    np.testing.assert_allclose(est.params, [-0.00619041, 0.0107613, 0.153134, 0.805974], rtol=1e-4)
    for kind, errors in {
        "hessian": [0.00846212, 0.00285271, 0.0265228, 0.0335527],
        "opg": [0.00843359, 0.00132298, 0.0139737, 0.0165604],
        "sandwich": [0.00918935, 0.00649319, 0.0535317, 0.0724614],
    }.items():
        np.testing.assert_allclose(np.sqrt(np.diag(est.covariance(kind))), errors, rtol=1e-4)


def test_archs_student_t_garch():
    y = 100 * np.diff(np.log(sp500.load()["Adj Close"].to_numpy()))
    ours = student_t_garch(y).qml()
    theirs = arch.arch_model(y, dist="t").fit(disp="off", tol=1e-12)
    assert ours.loglik == pytest.approx(-6834.479204, abs=1e-4)
    np.testing.assert_allclose(ours.params, theirs.params, rtol=1e-4)
    np.testing.assert_allclose(ours.states["state"], theirs.conditional_volatility**2, rtol=1e-3)


@pytest.mark.parametrize(
    "law, varying, expected, loglik",
    [
        (pm.Exponential, "scale", [-0.00089754, 0.04992815, 0.96278385], -5571.078),
        (pm.Gamma, "beta", [-0.0010440, 0.0526020, 0.9627838, 0.9491683], -5565.939),
    ],
)
def test_gasmodels_durations(data_dir, law, varying, expected, loglik):
    y = pd.read_csv(data_dir / "bookshop_orders.csv")["duration_adj"][1:]
    est = pmodels.ScoreDriven(y, law, varying).qml()
    assert est.loglik == pytest.approx(loglik, abs=1e-3)
    np.testing.assert_allclose(est.params, expected, rtol=1e-4, atol=1e-7)


def test_gasmodels_counts(data_dir):
    """gasmodel restarts its filter after a gap, which `missing` can say."""
    sales = pd.read_csv(data_dir / "toilet_paper_sales.csv", index_col="date", parse_dates=True)

    def law(e, p, x):
        return pm.NegativeBinomial.dist(mu=pt.exp(p["omega"] + x @ p["b"] + e), alpha=1 / p["d"])

    def update(e, y, p, x):
        return p["phi"] * e + p["alpha"] * pt.grad(pm.logp(law(e, p, x), y), e)

    priors = {
        "omega": pm.Normal.dist(2, 2),
        "b": pm.Normal.dist(0, 1, shape=7),
        "alpha": pm.HalfNormal.dist(0.1),
        "phi": pm.Beta.dist(8, 2),
        "d": pm.HalfNormal.dist(0.1),
    }
    y, X = sales["quantity"], sales.loc[:, "tuesday":"promo"]
    model = pmodels.ObservationDriven(y, law, update, lambda *_: 0, priors, X, missing=lambda *_: 0)
    est = model.qml()
    assert est.loglik == pytest.approx(-2059.834, abs=1e-3)
    expected = [2.6384526, 0.7037864, 0.0256734, 0.9769718, 0.0349699]
    np.testing.assert_allclose(est.params[["omega", "b[6]", "alpha", "phi", "d"]], expected, 1e-4)


def test_sucarrats_skewed_egarch(data_dir):
    def density(y, log_scale, nu, skew):
        size = (
            2
            * pt.sqrt(nu / np.pi)
            / (nu - 1)
            * pt.exp(pt.gammaln((nu + 1) / 2) - pt.gammaln(nu / 2))
        )
        z = y / pt.exp(log_scale) + size * (skew - 1 / skew)
        core = pm.logp(pm.StudentT.dist(nu), z * pt.switch(z < 0, skew, 1 / skew))
        return core + pt.log(2 / (skew + 1 / skew)) - log_scale

    def update(state, y, p):
        u = pt.grad(density(y, p["omega"] + state, p["nu"], p["skew"]), state)
        return p["phi"] * state + p["kappa"] * u + p["leverage"] * pt.sign(-y) * (u + 1)

    est = pmodels.ObservationDriven(
        pd.read_csv(data_dir / "nasdaq100_returns.csv")["nasdaqret"],
        lambda state, p: pm.CustomDist.dist(p["omega"] + state, p["nu"], p["skew"], logp=density),
        update,
        lambda y, p: 0.0,
        {
            "omega": pm.Normal.dist(0, 2),
            "phi": pm.Uniform.dist(-1, 1),
            "kappa": pm.Normal.dist(0, 0.1),
            "leverage": pm.Normal.dist(0, 0.1),
            "nu": pm.Pareto.dist(1, 2),
            "skew": pm.LogNormal.dist(0, 0.3),
        },
    ).qml()
    assert est.loglik == pytest.approx(-5586.666891, abs=1e-4)
    with pytest.raises(pmodels.InputError, match="dist= or random="):
        est.forecast(1)
