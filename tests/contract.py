"""What every model promises. A model joins with one line in its family's tests:

    TestMine = contract(lambda: Mine(data))

The model should be small, with dated rows. It is fitted once each way, and the fits are shared.
"""

import io
import pickle
import re
import warnings
from contextlib import contextmanager
from functools import cache

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from matplotlib.figure import Figure
from scipy import linalg, stats

import pmodels
import qml
from pmodels.core.model import Model
from pmodels.core.results.base import PosteriorResult
from pmodels.core.results.graph_result import GraphResult
from pmodels.core.spec.predictor import ForecastRequest
from pmodels.report.reportable import Reportable
from qml.compat import group
from qml.optimize import optimize
from qml.settings import no_compiler

SHORT_RUN = {"draws": 100, "chains": 2, "tune": 100, "progress": False}
misses_dynamics = pytest.mark.filterwarnings(
    "ignore:.*(residuals are autocorrelated|trend is no random walk):qml.errors.EstimationWarning"
)
"""For a test whose trend model is knowingly too simple for its data."""


@contextmanager
def warnings_ignored():
    """For short runs and tiny samples, whose warnings are deserved."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pmodels.EstimationWarning)
        yield


def assert_gradient(objective, x):
    """The exact gradient against central differences, in steps scaled to the curvature."""
    scale = (np.abs(np.diag(objective.curvature(x))) + objective.bounded + 1e-12) ** -0.5
    x = x + 0.1 * scale * np.random.default_rng(0).standard_normal(len(x))
    numeric = [
        (objective.value(x + s) - objective.value(x - s)) / 2e-4 for s in np.diag(1e-4 * scale)
    ]
    # The differences' own error is of the order of the step squared, times the third derivative.
    np.testing.assert_allclose(objective.value_and_gradient(x)[1] * scale, numeric, 1e-5, 1e-5)


def contract(build, *, only=None, without=(), functions=None, sample=None):
    """A test class for the model that `build()` returns.

    only, without: names of tests (less "test_") to keep, or to leave out where they cannot apply.
        `only=ESSENTIAL` suits one more option of a model that has passed the whole suite.
        It marks the class as slow, since each option compiles anew.
    functions: the user's functions, as `load` takes them.
    sample: keywords that override the short run.
    """
    model = cache(build)

    @cache
    def fitted(kind):
        with warnings_ignored():
            return model().qml() if kind == "qml" else model().sample(**run)

    run = SHORT_RUN | {"seed": 1} | (sample or {})
    tests = {name[5:]: test for name, test in vars(_Contract).items() if name.startswith("test_")}
    assert set(without) | set(only or ()) <= set(tests)
    members = {f"test_{x}": tests[x] for x in only or tests if x not in without}
    members |= {"run": run, "functions": functions or {}}
    members |= {"build": staticmethod(model), "fitted": staticmethod(fitted)}
    members["pytestmark"] = [pytest.mark.slow] if only else []
    return type("Contract", (_Fixtures,), members)


ESSENTIAL = ("inference", "gradient", "pointwise", "forecast", "apply", "save", "simulate")


class _Fixtures:
    @pytest.fixture
    def model(self):
        return self.build()

    @pytest.fixture(params=["qml", "posterior"])
    def result(self, request):
        return self.fitted(request.param)

    @pytest.fixture
    def est(self):
        return self.fitted("qml")

    @pytest.fixture
    def post(self):
        return self.fitted("posterior")


def _regressors(model, rows):
    return {name: x.iloc[rows] for name, x in model._specification.regressors.items()}


def _graph_results(result):
    """The result itself or, if its model has parts, each part's. All have one graph."""
    return [result] if isinstance(result, GraphResult) else [result[x] for x in result.model.parts]


def shows_nan(text):
    """Whether NaN stands in a summary's text or HTML, where a dash should."""
    return bool(re.search(r"(?<![a-z])nan(?![a-z])", text, re.IGNORECASE))


def _central_differences(function, x, basis):
    return np.transpose([(function(x + s) - function(x - s)) / 2e-3 for s in 1e-3 * basis.T])


def assert_stretched_to_the_sandwich(post, calibrated):
    """The map A from draws to calibrated draws has A V A' = V (J + P) V, where V = (H + P)^-1.

    A is recovered by regression. H, P and J come from differences of the graph's objectives.
    """
    problem = post.model._problem()
    graph = problem.graph()
    free = ~graph.coordinates(*problem.slow_blocks)
    raw, moved = (
        np.array([graph.unconstrain(x) for x in y._draws(10**6)]) for y in (post, calibrated)
    )
    posterior, likelihood = graph.objective("posterior"), graph.objective("likelihood")
    mode = optimize(posterior, raw.mean(axis=0), 1000).x
    basis = graph.objective("posterior", free).whitening(mode)
    precision, hessian = (
        -basis.T @ _central_differences(lambda x, f=f: f.evaluate(x)[1], mode, basis)
        for f in (posterior, likelihood)
    )
    scores = _central_differences(lambda x: likelihood.evaluate(x)[2], mode, basis)
    spread = len(scores) * np.cov(scores.T, ddof=0) + precision - hessian
    # In coordinates where V is I. A negative variance, which a strong prior can give, is cut at 0.
    root = np.linalg.cholesky(precision).T
    variances, axes = np.linalg.eigh(linalg.solve(root.T, linalg.solve(root.T, spread).T))
    expected = axes * variances.clip(0) @ axes.T

    centre = raw.mean(axis=0)
    before, after = (
        linalg.solve(basis[free], (x - centre)[:, free].T).T @ root.T for x in (raw, moved)
    )
    kept = np.ones(len(raw), dtype=bool)
    for _ in range(5):  # the few draws that were pulled back from a constraint are set aside
        stretch = np.linalg.lstsq(before[kept], after[kept])[0].T
        misfit = np.linalg.norm(after - before @ stretch.T, axis=1)
        kept = misfit <= np.quantile(misfit, 0.8)
    assert np.abs(expected - np.eye(len(expected))).max() > 0.05, "there is nothing to calibrate"
    np.testing.assert_allclose(stretch @ stretch.T, expected, atol=0.005)


def _forecast(result, seed=0):
    future = {
        k: x.dropna().to_numpy()[-3:] for k, x in _regressors(result.model, slice(None)).items()
    }
    return result.forecast(3, draws=50, seed=seed, **future)


class _Contract:
    def test_model(self, model):
        with pytest.raises(AttributeError, match="immutable"):
            model.lags = 3
        copy = model.y
        copy.iloc[:] = 0.0
        assert not model.y.equals(copy)
        assert repr(pickle.loads(pickle.dumps(model))) == repr(model)

    def test_priors(self, model):
        assert {"prior", "source"} <= set(model.priors.columns)
        with pytest.raises(ValueError, match="Valid names"):
            model._specification.build(priors={"nonsense": pmodels.Prior("Normal", sigma=1)})
        with pytest.raises(ValueError, match="nonsense"):
            model._specification.build(fixed={"nonsense": 1.0})
        draws = model.prior_predictive(10, seed=1).draws
        assert draws.shape == (10, *model.y.shape)
        assert np.isfinite(draws.to_numpy()[:, model.y.notna().to_numpy()]).any(axis=1).all()

    def test_interfaces(self, model, est, post):
        assert isinstance(model, Model)
        assert (est.kind, post.kind) == ("qml", "posterior")
        assert isinstance(est, qml.Fit)
        assert isinstance(post, PosteriorResult)
        assert isinstance(est, Reportable)
        assert isinstance(post, Reportable)
        copy = pickle.loads(pickle.dumps(est))
        assert str(copy) == str(est)
        assert copy.residuals.equals(est.residuals)

    def test_fixed(self, model, est):
        label = next(x for x in est.params.index if est.std_err[x] > 0)
        fixed = model._specification.arguments["fixed"] | {label: est.params[label]}
        with warnings_ignored():
            held = model._specification.build(fixed=fixed).qml()
        assert held.params[label] == est.params[label]
        assert held.std_err[label] == 0
        assert held.loglik == pytest.approx(est.loglik, abs=1e-3)

    def test_inference(self, result):
        params, errors, interval = result.params, result.std_err, result.conf_int()
        assert list(params.index) == list(errors.index) == list(interval.index)
        assert np.isfinite(params).all()
        assert np.isfinite(errors).all() or result.warnings
        assert not (interval["lower"] > interval["upper"]).any()
        for text in (str(result.summary()), repr(result), result._repr_html_()):
            assert not shows_nan(text)
            assert all(label in text for label in params.index[:1])
        assert result.residuals.index.equals(result.model.y.index)
        np.testing.assert_allclose(result.to_frame().loc[params.index].iloc[:, 0], params)
        assert result.to_latex().count(r"\\") > len(params) < result.to_markdown().count("\n|")

    def test_criteria(self, est):
        assert est.converged
        assert np.isfinite([est.loglik, est.aic, est.bic, est.tic]).all()
        assert est.bic > est.aic > -2 * est.loglik
        np.testing.assert_allclose(np.diag(est.cov), est.std_err**2)
        label = est.std_err.index[est.std_err > 0][0]
        test = est.wald_test({label: est.params[label] + 2 * est.std_err[label]})
        assert test.statistic == pytest.approx(4)
        assert test.pvalue == pytest.approx(0.0455, abs=1e-4)
        table = est.summary().table[est.std_err > 0]
        np.testing.assert_allclose(est.pvalues[table.index], table["p_value"])
        np.testing.assert_allclose(est.tvalues[table.index], table["estimate"] / table["std_err"])
        np.testing.assert_allclose(
            table["p_value"],
            stats.chi2.sf((table["estimate"] / table["std_err"]) ** 2, 1),
            atol=1e-12,
        )

    def test_gradient(self, post):
        for part in _graph_results(post):
            graph = part.model._problem().graph()
            assert_gradient(graph.objective("posterior"), graph.unconstrain(part._point))

    def test_pointwise(self, est):
        parts = _graph_results(est)
        terms = np.concatenate([x.model._problem().terms(x._point) for x in parts])
        assert terms.sum() == pytest.approx(est.loglik)
        assert len(terms) == sum(len(x.model._observations()) for x in parts) == est.nobs

    def test_arviz(self, post):
        shape = self.run["chains"], self.run["draws"]
        assert {x.shape[:2] for x in group(post.idata, "log_likelihood").values()} == {shape}
        assert group(post.idata, "sample_stats")["diverging"].shape == shape
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of short chains and large Pareto k
            assert len(az.summary(post.idata)) > 0
            elpd = post.elpd
        # Leaving a date out costs about one unit for each parameter, and never gains.
        means = group(post.idata, "log_likelihood").mean(["chain", "draw"])
        assert (
            0 < sum(float(x.sum()) for x in means.values()) - elpd < 2 * len(post.diagnose().table)
        )
        assert {"r_hat", "ess_bulk"} <= set(post.diagnose().table.columns)

    def test_seed(self, model, post):
        with warnings_ignored():
            again = model.sample(**self.run)
        pd.testing.assert_frame_equal(again.draws, post.draws, check_exact=True)

    def test_plain_pymc(self, model, post):
        few = group(post.idata, "posterior").isel(draw=slice(3))
        with no_compiler():
            drawn = pm.sample_posterior_predictive(
                few, model.pymc_model, random_seed=1, progressbar=False
            )
        for name, observed in group(post.idata, "observed_data").items():
            copies = group(drawn, "posterior_predictive")[name].to_numpy()
            assert copies.shape[2:] == observed.shape
            assert (group(drawn, "posterior_predictive")[name] - observed).shape == copies.shape
            assert np.isfinite(copies[..., np.isfinite(observed.to_numpy())]).all()
            assert not np.allclose(copies[0, 0], copies[0, 1], equal_nan=True)

    def test_ppc(self, post):
        parts, seen = _graph_results(post), []

        def peak(y):
            seen.append(np.nanmax(y))
            return seen[-1]

        for mode in ["free_running", "one_step"][
            : 1 + parts[0].model._predictor().predicts_one_step
        ]:
            seen.clear()
            check = post.ppc(mode, statistics={"peak": peak}, draws=20, seed=1)
            assert check.mode == mode
            assert "tail weight" in check.table.index.get_level_values(0)
            # For each part the statistic sees the data, and then each replicate.
            data, *copies = np.reshape(seen, (len(parts), 21)).T
            np.testing.assert_allclose(data, [np.nanmax(x.model.y) for x in parts])
            assert len(np.unique(copies)) > 10
            share = np.mean(copies > data, axis=0) + np.mean(copies == data, axis=0) / 2
            np.testing.assert_allclose(check.pvalues["peak"], share)

    def test_ppc_of_the_estimate(self, est):
        check, again = (est.ppc(draws=10, seed=1) for _ in range(2))
        pd.testing.assert_frame_equal(check.table, again.table)
        assert np.isfinite(check.table["observed"]).all()
        assert bool(check.advice) == check.table["extreme"].any()
        assert "QML estimate" in check.summary().title

    def test_ppc_sees_an_outlier(self, model, post):
        tail = slice(-12, None)
        spoilt = model.y.iloc[tail].copy()
        spoilt.iloc[4] += 1000 * model.y.std()
        with warnings_ignored():
            applied = post.apply(spoilt, **_regressors(model, tail))
        check = applied.ppc(draws=20, seed=1)
        assert np.all(check.pvalues["tail weight"] <= 0.1)
        assert "does not reproduce" in " ".join(check.summary().remarks)

    def test_compare(self, est, post):
        comparison = pmodels.compare(est, post)
        assert {"estimate", "posterior_mean", "posterior_sd"} <= set(comparison.table.columns)
        assert "posterior_sd" in str(comparison)
        assert isinstance(comparison.plot(), Figure)
        np.testing.assert_array_equal(
            comparison.table["posterior_sd"][post.params.index], post.std_err
        )

    def test_calibrated(self, post, tmp_path):
        with warnings_ignored():
            calibrated = post.calibrated()
        assert calibrated.draws.shape == post.draws.shape
        assert np.isfinite(calibrated.draws).all(axis=None)
        for raw, part in zip(_graph_results(post), _graph_results(calibrated), strict=True):
            assert_stretched_to_the_sandwich(raw, part)
        calibrated.save(tmp_path / "fit.nc")
        assert (
            calibrated.kind
            == pmodels.load(tmp_path / "fit.nc", **self.functions).kind
            == "calibrated"
        )

    def test_forecast(self, result):
        forecast, y = _forecast(result), result.model.y
        assert forecast.draws.dims == ("draw", "time", "series")[: 1 + y.ndim]
        assert forecast.draws.shape == (50, 3, *y.shape[1:])
        assert np.isfinite(forecast.draws).all()
        assert (forecast.mean.index > y.index[-1]).all()
        interval = forecast.interval(0.9)
        assert np.all(interval["lower"].to_numpy() < interval["upper"].to_numpy())
        assert forecast.draws.equals(_forecast(result).draws)
        assert not forecast.draws.equals(_forecast(result, seed=1).draws)
        # A family that spells out its options gets Python's own error. Neither names a hook.
        with pytest.raises((pmodels.InputError, TypeError), match=r"\bforecast\(\) .*paths"):
            result.forecast(3, paths=50)

    def test_the_predictor_forecasts_what_the_posterior_does(self, post):
        for part in _graph_results(post):
            future = {
                k: x.dropna().to_numpy()[-1:]
                for k, x in _regressors(part.model, slice(None)).items()
            }
            request = ForecastRequest(
                part._draws(50), 1, 20, np.random.default_rng(0), False, *future.values()
            )
            ours = part.model._predictor().forecast(request)[:, 0]
            theirs = part.forecast(1, draws=1000, seed=1, **future).draws[:, 0]
            assert np.all(stats.ks_2samp(ours, theirs).statistic < 0.12)

    def test_apply(self, model, result):
        tail = slice(-5, None)
        changed = model.y.iloc[tail] + 0.1 * model.y.std()
        applied = result.apply(changed, **_regressors(model, tail))
        pd.testing.assert_series_equal(applied.params, result.params)
        np.testing.assert_allclose(applied.model.y.iloc[tail], changed)
        assert not applied.residuals.equals(result.residuals)
        assert result.model is model

    def test_save(self, result, tmp_path):
        result.save(tmp_path / "fit.nc")
        loaded = pmodels.load(tmp_path / "fit.nc", **self.functions)
        assert (type(loaded), loaded.kind) == (type(result), result.kind)
        assert str(loaded.summary()) == str(result.summary())
        assert loaded.residuals.equals(result.residuals)
        assert _forecast(loaded).draws.equals(_forecast(result).draws)

    def test_simulate(self, model, est):
        first, second, other = (model.simulate(est.params, seed=seed) for seed in (1, 1, 2))
        assert first.shape == model.y.shape
        assert first.equals(second)
        assert not first.equals(other)

    def test_cusq(self, result):
        test = result.cusq()
        assert test.statistic == test.path.abs().max()
        assert test.pvalue == pytest.approx(stats.kstwobign.sf(test.statistic))

    def test_cusq_sees_a_break(self, model, est):
        half = slice(len(model.y) // 2, None)
        later = model.y.iloc[half]
        noise = np.random.default_rng(0).choice(
            [-1.0, 1.0], later.shape[:1] + (1,) * (later.ndim - 1)
        )
        with warnings_ignored():
            applied = est.apply(
                later + 10 * noise * np.asarray(model.y.std()), **_regressors(model, half)
            )
        assert applied.cusq().pvalue < 0.001

    def test_plots(self, est, post):
        for figure in (est.plot(), post.plot(), est.plot_diagnostics(), _forecast(post).plot()):
            assert any(ax.get_xlabel() for ax in figure.axes)
            assert any(ax.get_ylabel() for ax in figure.axes)
            assert figure.legends or any(ax.get_legend() for ax in figure.axes)
        figure.savefig(io.BytesIO(), dpi=30)

    def test_plots_on_the_callers_axes(self, est):
        figure, axes = plt.subplots(4, 2)
        assert est.plot(ax=axes) is figure
        assert axes[0, 0].has_data()
        assert (plt.get_fignums(), figure.legends) == ([figure.number], [])
