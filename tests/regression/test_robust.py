import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats
from scipy.interpolate import BSpline
from statsmodels.tsa.ar_model import AutoReg
from statsmodels.tsa.ardl import ARDL

import pmodels
from pmodels import EstimationWarning, InputError, RobustRegression
from pmodels.core.data.frames import like
from pmodels.core.inference.estimation import QMLSettings, maximize_likelihood
from studies.regression_designs import draw
from tests.contract import warnings_ignored


def sample(model="6.1", n=300, **options):
    y, X, _ = draw(model, np.random.default_rng(0), n, **options)
    dates = pd.date_range("1990-01-01", periods=n, freq="MS")
    return pd.Series(y, dates, name="y"), X.set_axis(dates)


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("missing", [None, "random"])
def test_errors_equal_statsmodels(intercept, missing):
    y, X = sample(n=900, missing=missing)
    X.iloc[7, 1] = np.nan
    est = RobustRegression(y, X, intercept).qml()
    theirs = sm.OLS(y, sm.add_constant(X) if intercept else X, missing="drop").fit()
    np.testing.assert_allclose(est.params[:-1], theirs.params, rtol=1e-10)
    np.testing.assert_allclose(est.cov.iloc[:-1, :-1], theirs.cov_HC0, rtol=1e-10)
    divisors = np.sqrt(theirs.df_resid / theirs.nobs)
    np.testing.assert_allclose(est.standard_std_err[:-1], theirs.bse * divisors, rtol=1e-10)
    np.testing.assert_allclose(est.fitted.dropna(), theirs.fittedvalues)
    assert (est.loglik, est.nobs) == pytest.approx((theirs.llf, theirs.nobs))
    assert "standard" in est.summary().table


def test_hac_errors_equal_statsmodels():
    y, X = sample()
    theirs = sm.OLS(y, sm.add_constant(X)).fit(cov_type="HAC", cov_kwds={"maxlags": 6})
    est = RobustRegression(y, X).qml(cov_type="hac", hac_lags=6)
    np.testing.assert_allclose(est.std_err[:-1], theirs.bse, rtol=1e-10)


def test_longley_gives_the_certified_values_of_nist():
    data = sm.datasets.longley.load_pandas()
    est = RobustRegression(data.endog, data.exog).qml()
    certified = [-3482258.63459582, 15.0618722713733, -0.358191792925910e-1, -2.02022980381683]
    certified += [-1.03322686717359, -0.511041056535807e-1, 1829.15146461355]
    np.testing.assert_allclose(est.params[:-1], certified, rtol=1e-10)
    assert est.standard_std_err.iloc[0] * 4 / 3 == pytest.approx(890420.383607373, rel=1e-9)


@pytest.mark.parametrize("fixed", [{}, {"beta[z2]": 0.3}, {"sigma": 0.7}])
def test_the_closed_form_is_the_optimum_of_the_graph(fixed):
    model = RobustRegression(*sample(), fixed=fixed)
    ours, graph = model.qml()._estimate, maximize_likelihood(model._problem(), QMLSettings())
    np.testing.assert_allclose(ours.params, graph.params, rtol=1e-6)
    for kind, matrix in graph.covariances.items():
        # The graph's are central differences.
        np.testing.assert_allclose(ours.covariances[kind], matrix, rtol=1e-4, atol=1e-9)
    for figure in ("loglik", "n_params", "effective_params"):
        assert getattr(ours, figure) == pytest.approx(getattr(graph, figure), rel=1e-5)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_units_and_levels_do_not_matter(unit):
    y, X = sample()
    plain = RobustRegression(y, X).qml()
    moved = RobustRegression(unit * (y + 1e5), (X + 1e5) / unit).qml()
    np.testing.assert_allclose(moved.params[1:3], plain.params[1:3] * unit**2, rtol=1e-8)
    np.testing.assert_allclose(moved.std_err[1:3], plain.std_err[1:3] * unit**2, rtol=1e-8)


def test_a_formula_equals_statsmodels_and_forecasts_from_raw_columns():
    y, X = sample()
    data = X.assign(y=y, month=y.index.month % 3)
    formula = "y ~ z2 + I(z3**2) + C(month)"
    est = RobustRegression.from_formula(formula, data[:-4]).qml()
    theirs = smf.ols(formula, data[:-4]).fit()
    np.testing.assert_allclose(np.sort(est.params[:-1]), np.sort(theirs.params))
    forecast = est.forecast(4, X=data[-4:], draws=40_000, seed=0)
    np.testing.assert_allclose(forecast.mean, theirs.predict(data[-4:]), atol=0.015)
    errors = est.apply(y[-4:], X=data[-4:]).residuals[-4:]
    np.testing.assert_allclose(errors, y[-4:] - theirs.predict(data[-4:]))


def test_autoregression_equals_statsmodels_in_fit_and_forecast():
    y = sample("AR(2)")[0]
    est, theirs = RobustRegression.ar(y, 2).qml(), AutoReg(y, 2).fit(cov_type="HC0")
    assert list(est.params.index) == ["beta[const]", "beta[y.L1]", "beta[y.L2]", "sigma"]
    np.testing.assert_allclose(est.params[:-1], theirs.params)
    np.testing.assert_allclose(est.std_err[:-1], theirs.bse)
    forecast, expected = est.forecast(8, draws=100_000, seed=0), theirs.get_prediction(300, 307)
    # Four Monte Carlo errors.
    np.testing.assert_allclose(forecast.mean, expected.predicted_mean, atol=0.017)
    np.testing.assert_allclose(forecast.draws.std("draw"), expected.se_mean, rtol=0.02)


@pytest.mark.filterwarnings("ignore:The coefficients of the lags")
@pytest.mark.parametrize("contemporaneous", [False, True])
def test_distributed_lags_equal_statsmodels(contemporaneous):
    y, X = sample("6.3")
    past = slice(None, -3)
    model = RobustRegression.adl(y[past], X[past], 2, contemporaneous=contemporaneous)
    est, theirs = model.qml(), ARDL(y[past], 2, X[past], 2, causal=not contemporaneous).fit()
    assert list(est.params.index[:-1]) == [
        f"beta[{x.removesuffix('.L0')}]" for x in theirs.params.index
    ]
    np.testing.assert_allclose(est.params[:-1], theirs.params)
    forecast = est.forecast(3, X=X[-3:], draws=100_000, seed=0)
    error = forecast.draws.std("draw") / 100_000**0.5
    assert (np.abs(forecast.mean - theirs.forecast(3, exog=X[-3:])) < 4 * error.values).all()
    if not contemporaneous:
        assert est.forecast(1).mean.index[0] == y.index[-3]


def test_a_forecast_crosses_missing_last_values():
    y = sample("AR(2)")[0]
    gap = RobustRegression.ar(y.mask(y.index >= y.index[-2]), 2).qml().forecast(3, seed=0)
    short = RobustRegression.ar(y[:-2], 2).qml().forecast(5, seed=0)
    pd.testing.assert_series_equal(gap.mean, short.mean[2:])
    with pytest.warns(EstimationWarning, match="missing at 2014-11-01"):
        RobustRegression.ar(y.mask(y.index == y.index[-2]), 2).qml().forecast(3)


def test_a_simulated_autoregression_has_its_parameters():
    model = RobustRegression.ar(sample("AR(2)")[0].to_numpy(), 2)
    truth = {"beta": [1.0, 0.6, -0.3], "sigma": 2.0}
    est = RobustRegression.ar(model.simulate(truth, 20_000, seed=0), 2).qml()
    assert (np.abs(est.params - [1, 0.6, -0.3, 2]) < 4 * est.std_err).all()


def heterogeneous_values(model):
    steps = np.random.default_rng(1).normal(0, 0.3, model._scale.knots.steps)
    given = {"beta": [0.5, 0.4, 0.3], "sigma": 0.4, "shock": 0.2, "decay": 0.8, "scale_step": steps}
    return model._table.values(model._table.by_label(given, "params"))


def test_the_graph_is_the_stated_model_under_both_engines():
    y, X = sample(n=60)
    y.iloc[[0, 20, 21]] = np.nan
    model = RobustRegression(y, X, knots=3)
    values = heterogeneous_values(model)
    levels = np.r_[0, values["scale_step"].cumsum()]
    spline = BSpline(np.arange(-3, 7), levels - levels.mean(), 3)
    scale, errors = 0.4 * np.exp(spline(np.linspace(0, 3, 60))), y - 0.5 - X @ [0.4, 0.3]
    g = [1.0]
    for square in ((errors / scale) ** 2)[:-1]:
        g.append(0.16 + 0.2 * (g[-1] if np.isnan(square) else square) + 0.64 * g[-1])
    sd = scale * np.sqrt(g)
    np.testing.assert_allclose(model._predictor().one_step(values).scale, sd)

    graphs = [
        m._problem().graph(backend="numpy")
        for m in (model, model._specification.build(engine="scan"))
    ]
    op, scan = (x.objective("likelihood").evaluate(x.unconstrain(values)) for x in graphs)
    np.testing.assert_allclose(op[2], stats.norm.logpdf(errors, scale=sd)[y.notna()])
    for ours, theirs in zip(op, scan, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-10)


def test_the_filter_undoes_the_simulator():
    model = RobustRegression(*sample())
    values = heterogeneous_values(model)
    copy = model._specification.build(
        y=like(model.y, model._predictor().replicate(values, np.random.default_rng(2)))
    )
    noise = np.random.default_rng(2).standard_normal(300)
    np.testing.assert_allclose(copy._predictor().one_step(values).standardized, noise, atol=1e-10)


@pytest.fixture(scope="module")
def post():
    with warnings_ignored():
        return RobustRegression(*sample("6.1", 500)).sample(
            200, chains=2, tune=150, seed=0, progress=False
        )


def test_the_posterior_finds_the_scale_and_gains_from_it(post):
    truth = 0.3 * np.arange(1, 501) / 500 * 10**0.5
    assert np.abs(np.log(post.scale / truth))[50:].max() < 0.7  # over a tenfold rise
    assert (post.scale_interval()["lower"] < post.scale).all()
    assert (np.abs(post.params[:3] - [0.5, 0.4, 0.3]) < 3 * post.std_err[:3]).all()
    est = post.model.qml()
    assert (post.std_err[:3] < est.std_err[:3]).all()
    assert est.cusq().pvalue < 1e-4 < 0.05 < post.cusq().pvalue
    assert not post.ppc(seed=0, draws=100).table["extreme"].any()
    assert not pmodels.compare(est, post).flagged


def test_a_posterior_forecast_starts_from_the_last_scale(post):
    forecast = post.forecast(1, X=[[1.0, 1.0]], seed=0)
    scale, variance = post.model._scale.filtered(post._point, post.residuals.to_numpy())
    assert float(forecast.draws.std()) == pytest.approx(scale[-1] * variance[-1] ** 0.5, rel=0.1)


def test_apply_leaves_the_knots_where_they_were(post, tmp_path):
    post.apply(np.ones(400), X=np.ones((400, 2))).save(tmp_path / "longer.nc")
    scale = pmodels.load(tmp_path / "longer.nc").scale
    np.testing.assert_allclose(scale[:500], post.scale)
    np.testing.assert_allclose(scale[500:], post.scale.iloc[-1])


def recursive_path(y, design):
    def squares(t):
        return (y[:t] - design[:t] @ np.linalg.lstsq(design[:t], y[:t])[0]) ** 2

    n, rank, whole = len(y), design.shape[1], squares(len(y))
    sums = [
        squares(t).sum() if np.linalg.matrix_rank(design[:t]) == rank else np.nan
        for t in range(1, n + 1)
    ]
    return (sums - np.arange(1, n + 1) * whole.mean()) / whole.std() / n**0.5


def test_recursive_cusq_equals_refits_with_a_late_dummy_and_gaps():
    y, X = sample(n=150)
    X["dummy"] = np.arange(150) >= 60
    y.iloc[[3, 100]] = np.nan
    test = RobustRegression(y, X).qml().cusq(recursive=True)
    expected = recursive_path(y.dropna().values, sm.add_constant(X[y.notna()].astype(float)).values)
    np.testing.assert_allclose(test.path[y.notna()], expected, atol=1e-9)
    assert test.path.first_valid_index() == y.index[60]
    assert test.statistic == pytest.approx(np.nanmax(np.abs(expected)))
    assert test.critical_values["5% (finite sample)"] == pytest.approx(1.291, abs=1e-3)
    assert "theory" not in str(test)


def test_doubtful_fits_say_so():
    y, X = sample()
    with pytest.warns(EstimationWarning, match="leverage above 0.9, the first at 1990-06-01"):
        est = RobustRegression(y, X.assign(once=np.arange(300) == 5)).qml()
    assert "leverage" in str(est)
    with pytest.warns(EstimationWarning, match="unit root|are too small"):
        assert "positive autocorrelation" in str(RobustRegression(y.cumsum(), X).qml())
    explosive = 1.05 ** np.arange(150) + np.random.default_rng(0).normal(size=150)
    with pytest.warns(EstimationWarning, match="explosive"):
        assert "explosive" in str(RobustRegression.ar(explosive).qml().cusq())


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda y, X: RobustRegression(y, X.assign(s=X.sum(axis=1))), "'s'.*collinear"),
        (lambda y, X: RobustRegression(y, X.shift(1, "MS")), "different dates"),
        (lambda y, X: RobustRegression(y, y.shift().rename("last"), lags=1), "'last'.*'y.L1'"),
        (lambda y, X: RobustRegression(y, X.assign(y=y)).qml(), "fits y exactly"),
        (lambda y, X: RobustRegression(y[:4], X[:4]), "Too few rows"),
        (lambda y, X: RobustRegression.ar(y, 400), "Too few rows"),
        (lambda y, X: RobustRegression(0 * y, X), "constant"),
        (lambda y, X: RobustRegression(y, intercept=False), "no regressor"),
        (lambda y, X: RobustRegression(y, X, x_lags=2), "x_lags must list"),
        (lambda y, X: RobustRegression(y, X, knots=200), "at most half"),
        (lambda y, X: RobustRegression(y, X, clustering="no"), "clustering"),
        (lambda y, X: RobustRegression(y, X).qml(cov_type="HC4"), "cov_type"),
        (lambda y, X: RobustRegression(y, X).qml().forecast(2), "pass X="),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(InputError, match=message):
        build(*sample())
