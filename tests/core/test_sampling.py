import _thread
import signal
import threading

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import pmodels
from pmodels.core.inference import nuts
from pmodels.core.inference.chains import Chains
from pmodels.core.inference.diagnostics import Diagnosis
from qml.compat import group
from qml.settings import no_compiler
from studies.calibration_ranks import replicate
from tests.contract import warnings_ignored


@pytest.mark.slow
def test_pymc_sampler_in_spawned_workers_agrees_with_nutpie(est, post, monkeypatch):
    sample = pm.sample
    monkeypatch.setattr(pm, "sample", lambda *a, **k: sample(*a, **k, mp_ctx="spawn"))
    options = {"chains": 2, "cores": 2, "tune": 50, "backend": "numpy", "progress": False}
    with warnings_ignored():
        other = est.model.sample(100, sampler="pymc", seed=1, **options)
    assert ((other.params - post.params).abs() < 0.5 * post.std_err).all()
    np.testing.assert_allclose(other.std_err, post.std_err, rtol=0.4)
    for name in ("posterior", "sample_stats", "log_likelihood", "observed_data"):
        assert set(group(other.idata, name)) == set(group(post.idata, name))


def test_an_interrupt_keeps_the_draws_so_far(est, monkeypatch, request):
    # A shell's background job starts with interrupts ignored.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, previous))
    run, calls, sent = nuts.run_nutpie, [], threading.Event()

    def interrupting(posterior, *arguments):
        def evaluate(x):
            calls.append(None)
            if len(calls) > 6000 and not sent.is_set():
                sent.set()
                _thread.interrupt_main()
            return posterior.evaluate(x)

        return run(type(posterior)(evaluate, posterior.bounded, posterior.free), *arguments)

    monkeypatch.setattr(nuts, "run_nutpie", interrupting)
    with pytest.warns(pmodels.EstimationWarning) as caught:
        post = est.model.sample(20_000, chains=1, tune=100, seed=1, progress=False)
    assert "interrupted" in str(caught[0].message)
    assert 100 < len(post.draws) < 20_000
    assert np.isfinite(post.forecast(2, draws=10).draws).all()


@pytest.mark.slow
def test_plain_posterior_predictive_uses_the_posterior(est, post):
    few = group(post.idata, "posterior").isel(draw=slice(10))
    with no_compiler():
        drawn = pm.sample_posterior_predictive(few, est.model.pymc_model, progressbar=False)
    steps = np.diff(group(drawn, "posterior_predictive")["y"], axis=2).std(axis=2)
    # Drawn from the prior, these would range over two orders of magnitude.
    np.testing.assert_allclose(steps / est.model.y.diff().std().to_numpy(), 1, atol=0.3)


@pytest.mark.slow
def test_simulation_based_calibration():
    with warnings_ignored():
        ranks = [replicate(np.random.default_rng(seed), 100, 100) for seed in range(30)]
    for label in ("alpha", "tau", "A[1]", "beta[b]", "Sigma[b, a]"):
        assert stats.kstest([rank[label] for rank in ranks], "uniform").pvalue > 0.001


def test_diagnosis_names_each_problem():
    draws = np.random.default_rng(0).standard_normal((2, 1000, 2))
    calm = {"diverging": np.zeros((2, 1000), bool), "tree_depth": np.full((2, 1000), 3)}
    assert Diagnosis(Chains(draws, ["a", "b"], calm)).ok
    draws[0, :, 1] += 3
    words = str(Diagnosis(Chains(draws, ["a", "b"], calm | {"diverging": np.eye(2, 1000) > 0})))
    assert "chains disagree" in words
    assert "draws of b are worth only" in words
    assert "2 of 2000 transitions diverged" in words


@pytest.mark.parametrize(
    "options", [{"draws": 0}, {"draws": 10**9}, {"chains": 1.5}, {"sampler": "stan"}]
)
def test_bad_settings_are_named(est, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        est.model.sample(**options)
