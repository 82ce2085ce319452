"""The trend models on the oil data: against the ordinary scan and statsmodels."""

import time
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tsa.statespace.mlemodel import MLEModel

import pmodels
from benchmarks.harness import Row, best_time, duration, print_rows, scaling, speed_up
from pmodels.trend.updates import spline


class StatsmodelsTrend(MLEModel):
    """The second stage of `StateSpaceTrend`, with q and Sigma's Cholesky factor as parameters."""

    def __init__(self, y: pd.DataFrame, loadings: pd.DataFrame) -> None:
        centred = (y - loadings["mu"]).to_numpy()
        super().__init__(centred, k_states=1, initialization="approximate_diffuse")
        self["design"] = loadings[["beta"]].to_numpy()
        self["transition"] = self["selection"] = np.ones((1, 1))
        self.loglikelihood_burn = 20

    @property
    def start_params(self) -> np.ndarray:
        return np.r_[0.5, 0.5 * np.eye(3)[np.tril_indices(3)]]

    def update(self, params: np.ndarray, **options: Any) -> None:
        params = super().update(params, **options)
        factor = np.zeros((3, 3), dtype=params.dtype)
        factor[np.tril_indices(3)] = params[1:]
        self["obs_cov"], self["state_cov", 0, 0] = factor @ factor.T, params[0] ** 2


def gradients(y: pd.DataFrame) -> list[Row]:
    fit = pmodels.CommonTrend(y, lags=2).qml()
    model, calls = fit.model, {}
    for engine in ("op", "scan"):
        graph = model._specification.build(engine=engine)._problem().graph()
        evaluate, x = graph.objective("posterior").evaluate, graph.unconstrain(fit._point)
        calls[engine] = lambda evaluate=evaluate, x=x: evaluate(x)
    np.testing.assert_allclose(calls["op"]()[0], calls["scan"]()[0])

    name = "oil model, log density and gradient: faster than the scan"
    return [speed_up(name, calls["op"], calls["scan"], at_least=100, repeats=50)]


def own_spline(z: Any, tau: float = 1.7) -> Any:
    """The built-in spline, as a user would pass it."""
    return spline(z, tau)


def own_update(y: pd.DataFrame) -> list[Row]:
    fits = [lambda g=g: pmodels.CommonTrend(y, g, lags=2).qml() for g in ("spline", own_spline)]
    np.testing.assert_allclose(fits[0]().loglik, fits[1]().loglik)
    row = speed_up("a user's own update, warm QML: slower than the built-in spline", *fits)
    return [replace(row, at_most=1.5)]


def sampling(y: pd.DataFrame) -> list[Row]:
    options = {"seed": 1, "progress": False}
    models = {engine: pmodels.CommonTrend(y, lags=2, engine=engine) for engine in ("op", "scan")}
    rates = dict.fromkeys(models, 0.0)
    for engine, model in [*models.items()] * 3:  # in turns; the first of each compiles
        start = time.process_time()
        post = model.sample(200, chains=1, tune=100, **options)
        rate = post.diagnose().table["ess_bulk"].mean() / (time.process_time() - start)
        rates[engine] = max(rates[engine], rate)
    start = time.process_time()
    post = pmodels.CommonTrend(y, lags=2).sample(**options)
    sampled, forecast = time.process_time() - start, best_time(lambda: post.forecast(52), repeats=1)
    return [
        Row(
            "oil model, effective draws a second: more than the scan",
            rates["op"] / rates["scan"],
            at_least=50,
            detail=f"{rates['op']:.0f} against {rates['scan']:.1f}",
        ),
        Row(
            "4,000 posterior paths of 52 steps: share of the sampling time",
            forecast / sampled,
            at_most=1,
            detail=f"{duration(forecast)} against {duration(sampled)}",
        ),
    ]


def estimation(y: pd.DataFrame) -> list[Row]:
    ours = pmodels.StateSpaceTrend(y).qml()

    def theirs() -> Any:
        return StatsmodelsTrend(y, ours.loadings).fit(disp=False, maxiter=500, cov_type="robust")

    np.testing.assert_allclose(theirs().llf, ours.loglik, atol=0.01)
    fits = {
        "CommonTrend, spline, 2 lags": lambda: pmodels.CommonTrend(y, lags=2).qml(),
        "StateSpaceTrend": lambda: pmodels.StateSpaceTrend(y).qml(),
    }
    name = "warm QML with sandwich errors: faster than statsmodels' state space"
    return [
        speed_up(f"{x}, {name}", fit, theirs, at_least=10, repeats=3) for x, fit in fits.items()
    ]


def growth(y: pd.DataFrame) -> list[Row]:
    rows = []
    for name, build in {
        "CommonTrend": lambda data: pmodels.CommonTrend(data, lags=2),
        "StateSpaceTrend": pmodels.StateSpaceTrend,
    }.items():
        model = build(y.reset_index(drop=True))
        long = model.simulate(model.qml().params, 1_000_000, seed=0)
        fits = [lambda data=data, build=build: build(data).qml() for data in (long[:100_000], long)]
        rows += scaling(f"{name}, a million dates", *fits, repeats=2)
    rng = np.random.default_rng(0)
    wide = np.outer(0.5 * rng.standard_normal(2000).cumsum(), rng.uniform(0.5, 1.5, 30))
    wide += rng.standard_normal(wide.shape)
    seconds = best_time(lambda: pmodels.CommonTrend(wide, lags=2).qml(), repeats=1, warm_up=False)
    return [*rows, Row("CommonTrend, 30 series by 2,000 dates: QML", seconds, unit="s")]


def rows() -> list[Row]:
    y = pmodels.datasets.oil_products()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pmodels.EstimationWarning)  # short runs deserve them
        return [*gradients(y), *own_update(y), *sampling(y), *estimation(y), *growth(y)]


if __name__ == "__main__":
    print_rows(rows())
