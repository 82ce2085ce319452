"""Random-walk coefficients, against the exact diffuse filter of statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from pmodels import StochasticRegression, compare

RNG, N = np.random.default_rng(0), 200
X = pd.DataFrame({"x": 1 + RNG.normal(size=N), "late": np.arange(N) >= 50}, dtype=float)
PATHS = RNG.normal(size=(N, 3)).cumsum(axis=0) * [0.15, 0.1, 0.2] + [50, 2, -1]
Y = (PATHS[:, 0] + (PATHS[:, 1:] * X).sum(axis=1) + 0.5 * RNG.normal(size=N)).rename("y")
Y[[1, 20, 21, N - 1]] = np.nan
SDS = {"sd[const]": 0.15, "sd[x]": 0.1, "sd[late]": 0.2, "sd[error]": 0.5}


class Walks(sm.tsa.statespace.MLEModel):
    def __init__(self, y, design):
        super().__init__(np.asarray(y), design.shape[1], initialization="diffuse")
        self["design"] = design.T[None]
        self["transition"] = self["selection"] = np.eye(design.shape[1])

    def update(self, params, **options):
        self["state_cov"], self["obs_cov", 0, 0] = np.diag(params[:-1] ** 2), params[-1] ** 2


@pytest.fixture(scope="module")
def known():
    walks = dict.fromkeys(["const", "x", "late"], "walk")
    return StochasticRegression(Y, X, walks, fixed=SDS).qml()


@pytest.fixture(scope="module")
def theirs():
    model = Walks(Y, sm.add_constant(X).to_numpy())
    return model.smooth(np.array(list(SDS.values())), return_ssm=True)


def test_each_walk_uses_up_one_date(known, theirs):
    scored = known.residuals.notna()
    assert list(Y.index[Y.notna() & ~scored]) == [0, 2, 50]
    assert known.nobs == N - 4 - 3
    assert known.loglik == pytest.approx(theirs.llf_obs[scored].sum(), abs=1e-8)
    np.testing.assert_allclose(known.fitted[scored], theirs.forecasts[0, scored])
    assert list(Y.index[known.predictions()["mean"].isna()]) == [0, 1, 2, 50]


def test_paths(known, theirs):
    np.testing.assert_allclose(known.coef, theirs.smoothed_state.T, atol=1e-8)
    np.testing.assert_allclose(known.coef_std_err**2, theirs.smoothed_state_cov.diagonal(), 1e-6)
    filtered = known.paths("filtered")
    is_known = filtered.mean.notna().to_numpy()
    assert is_known.argmax(axis=0).tolist() == [2, 2, 50]
    np.testing.assert_allclose(filtered.mean.values[is_known], theirs.filtered_state.T[is_known])
    variances = theirs.filtered_state_cov.diagonal()
    np.testing.assert_allclose(filtered.std_err.values[is_known] ** 2, variances[is_known])


def test_draws_of_paths_have_those_moments(known):
    z = (known.paths(draws=300, seed=0).draws - known.coef.values) / known.coef_std_err.values
    assert np.abs(z.mean("draw")).max() < 4.5 / 300**0.5
    assert np.abs(z.var("draw") - 1).max() < 4.5 * (2 / 300) ** 0.5


def test_forecast(known, theirs):
    rows, steps = np.array([[1, 2.0, 1], [1, -1.0, 1]]), np.array(list(SDS.values()))[:3] ** 2
    draws = known.forecast(2, X=rows[:, 1:], draws=20_000, seed=0).draws.to_numpy()
    cov = theirs.predicted_state_cov[..., -1]
    sd = np.sqrt([row @ (cov + h * np.diag(steps)) @ row + 0.25 for h, row in enumerate(rows)])
    z = (draws - rows @ theirs.predicted_state[:, -1]) / sd
    resampled = (known.residuals / known.predictions()["std_err"]).std(ddof=0)
    np.testing.assert_allclose([z.mean(axis=0), z.std(axis=0) - resampled], 0, atol=0.03)


def test_simulation_starts_at_the_smoothed_level(known):
    still = dict.fromkeys(SDS, 1e-6)
    line = sm.OLS(Y, sm.add_constant(X), missing="drop").fit()
    # Walks that hardly move beside the error are the least-squares coefficients.
    path = known.model.simulate(still | {"sd[error]": 1e-2}, seed=0)
    np.testing.assert_allclose(path, line.predict(sm.add_constant(X)), atol=0.05)


@pytest.fixture(scope="module")
def est():
    y = PATHS[:, 1] * X["x"] + 0.5 * np.random.default_rng(1).normal(size=N)
    return StochasticRegression(y.rename("y"), X[["x"]], {"x": "walk"}, intercept=False).qml()


def test_estimate(est):
    model = Walks(est.model.y, X[["x"]].to_numpy())
    theirs = model.fit([0.2, 0.4], disp=False, cov_type="approx", pgtol=1e-8, factr=10)
    np.testing.assert_allclose(est.params, np.abs(theirs.params), rtol=1e-3)
    np.testing.assert_allclose(np.diag(est.covariance("hessian")) ** 0.5, theirs.bse, rtol=5e-3)
    sd, margin = est.params["sd[x]"], 1.959964 * est.std_err["sd[x]"]
    assert list(est.conf_int().iloc[0]) == pytest.approx([sd - margin, sd * np.exp(margin / sd)])


def test_a_walk_compares_with_a_fixed_coefficient(est):
    line = StochasticRegression(est.model.y, X[["x"]], {}, intercept=False).qml()
    ranking = compare(line=line, walk=est).ranking
    assert list(ranking.index) == ["walk", "line"]
    later = sm.OLS(est.model.y.iloc[1:], X["x"].iloc[1:]).fit()
    assert ranking.loc["line", "loglik"] == pytest.approx(later.llf)


def test_fixed_or_random_scores_the_same_dates(est):
    table, y = est.fixed_or_random().loc["x"], est.model.y
    assert list(table.index) == ["fixed", "independent", "AR(1)", "walk"]
    assert table["bic"].idxmin() == "walk"
    assert table.loc["walk", "loglik"] == pytest.approx(est.loglik)
    residuals = sm.OLS(y, X["x"]).fit().resid.to_numpy()
    variance = np.mean(residuals**2)
    terms = -(np.log(2 * np.pi * variance) + residuals**2 / variance) / 2
    assert table.loc["fixed", "loglik"] == pytest.approx(terms[1:].sum(), abs=1e-4)
