"""What every model promises. A model joins with one line in its family's tests:

    TestMine = contract(lambda: Mine(data))

The model should be small, with dated rows. It is fitted once each way, and the fits are shared.
"""

import io
import pickle
import warnings
from contextlib import contextmanager
from functools import cache

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from matplotlib.figure import Figure

import pmodels
from qml.compat import group
from qml.compiler import no_compiler

SHORT_RUN = {"draws": 100, "chains": 2, "tune": 100, "progress": False}


@contextmanager
def doubts_ignored():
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
    functions: the user's functions, as `load` takes them.
    sample: keywords that override the short run.
    """
    model = cache(build)

    @cache
    def fitted(kind):
        with doubts_ignored():
            return model().qml() if kind == "qml" else model().sample(**run)

    run = SHORT_RUN | {"seed": 1} | (sample or {})
    tests = {name[5:]: test for name, test in vars(_Contract).items() if name.startswith("test_")}
    assert set(without) | set(only or ()) <= set(tests)
    members = {f"test_{x}": tests[x] for x in only or tests if x not in without}
    members |= {"run": run, "functions": functions or {}}
    members |= {"build": staticmethod(model), "fitted": staticmethod(fitted)}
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
    return {name: x.iloc[rows] for name, x in list(model._dated_arguments().items())[1:]}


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
            model._replace(priors={"nonsense": pmodels.Prior("Normal", sigma=1)})
        with pytest.raises(ValueError, match="nonsense"):
            model._replace(fixed={"nonsense": 1.0})
        draws = model.prior_predictive(10, seed=1).draws
        assert draws.shape == (10, *model.y.shape)
        assert np.isfinite(draws.to_numpy()[:, model.y.notna().to_numpy()]).any(axis=1).all()

    def test_fixed(self, model, est):
        label = next(x for x in est.params.index if est.std_err[x] > 0 and x in model._table.labels)
        with doubts_ignored():
            held = model._replace(fixed=model._table.fixed | {label: est.params[label]}).qml()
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
            assert "nan" not in text.lower().split()
            assert all(label in text for label in params.index[:1])
        assert result.residuals.index.equals(result.model.y.index)

    def test_criteria(self, est):
        assert est.converged
        assert np.isfinite([est.loglik, est.aic, est.bic, est.tic]).all()
        assert est.bic > est.aic > -2 * est.loglik
        np.testing.assert_allclose(np.diag(est.cov), est.std_err**2)
        label = est.std_err.index[est.std_err > 0][0]
        test = est.wald_test({label: est.params[label] + 2 * est.std_err[label]})
        assert test.statistic == pytest.approx(4)

    def test_gradient(self, model, post):
        graph = model._graph()
        assert_gradient(graph.objective("posterior"), graph.locate(post._point))

    def test_pointwise(self, model, est):
        assert model._evaluate("terms", est._point)[0].sum() == pytest.approx(est.loglik)
        assert len(model._scored_data()) == est.nobs

    def test_arviz(self, model, post):
        assert group(post.idata, "log_likelihood")["y"].shape[:2] == post._chains.draws.shape[:2]
        assert "diverging" in group(post.idata, "sample_stats")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of short chains and large Pareto k
            assert len(az.summary(post.idata)) > 0
            assert np.isfinite(post.elpd)
        assert {"r_hat", "ess_bulk"} <= set(post.diagnose().table.columns)

    def test_seed(self, model, post):
        with doubts_ignored():
            again = model.sample(**self.run)
        pd.testing.assert_frame_equal(again.draws, post.draws, check_exact=True)

    def test_plain_pymc(self, model, post):
        few = group(post.idata, "posterior").isel(draw=slice(3))
        with no_compiler():
            drawn = pm.sample_posterior_predictive(
                few, model.pymc_model, random_seed=1, progressbar=False
            )
        copies = group(drawn, "posterior_predictive")["y"].to_numpy()
        observed = group(post.idata, "observed_data")["y"].to_numpy()
        assert copies.shape[2:] == observed.shape
        assert np.isfinite(copies[..., np.isfinite(observed)]).all()
        assert not np.allclose(copies[0, 0], copies[0, 1], equal_nan=True)

    def test_ppc(self, model, post):
        for mode in ["free_running", "one_step"][: 1 + model._predicts_one_step]:
            check = post.ppc(mode, statistics={"peak": np.nanmax}, draws=20, seed=1)
            assert check.mode == mode
            assert check.pvalues.between(0, 1).all()
            assert {"tail weight", "peak"} <= set(check.table.index.get_level_values(0))

    def test_compare(self, est, post):
        comparison = pmodels.compare(est, post)
        assert {"estimate", "posterior_mean", "posterior_sd"} <= set(comparison.table.columns)
        assert "posterior_sd" in str(comparison)
        assert isinstance(comparison.plot(), Figure)

    def test_calibrated(self, post):
        with doubts_ignored():
            calibrated = post.calibrated()
        assert calibrated.draws.shape == post.draws.shape
        assert np.isfinite(calibrated.draws).all(axis=None)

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
        assert type(loaded) is type(result)
        assert str(loaded.summary()) == str(result.summary())
        assert loaded.residuals.equals(result.residuals)
        assert _forecast(loaded).draws.equals(_forecast(result).draws)

    def test_simulate(self, model, est):
        first, second, other = (model.simulate(est.params, seed=seed) for seed in (1, 1, 2))
        assert first.shape == model.y.shape
        assert first.equals(second)
        assert not first.equals(other)

    def test_cusq(self, result):
        assert 0 <= result.cusq().pvalue <= 1

    def test_plots(self, est, post):
        for figure in (est.plot(), post.plot(), est.plot_diagnostics(), _forecast(post).plot()):
            assert any(ax.get_xlabel() for ax in figure.axes)
            assert any(ax.get_ylabel() for ax in figure.axes)
            assert figure.legends or any(ax.get_legend() for ax in figure.axes)
        figure.savefig(io.BytesIO(), dpi=30)
