"""The trend models on the oil data: against the scan, the bare kernels and statsmodels."""

import time
import warnings
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tsa.statespace.mlemodel import MLEModel

import pmodels
from benchmarks.harness import Row, best_time, duration, print_rows, scaling, speed_up
from pmodels.core.spec.constraints import symmetric
from pmodels.trend import density, kernels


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
        graph = model._specification.build(engine=engine)._problem().graph(backend="numba")
        evaluate, x = graph.objective("posterior").evaluate, graph.unconstrain(fit._point)
        calls[engine] = lambda evaluate=evaluate, x=x: evaluate(x)
    np.testing.assert_allclose(calls["op"]()[0], calls["scan"]()[0])

    inputs = [
        model._data["y"],
        *model._predictor().filter(fit._point)[3],
        np.array([fit.params["tau"], 0.5]),
    ]
    inputs = [*map(np.ascontiguousarray, inputs), 1.0]
    law, ones = (model._data["runs"], symmetric(fit._point["Sigma"], 3), np.inf), np.ones(fit.nobs)

    def bare() -> None:
        paths = kernels.trend_forward(*inputs)
        terms = density.density_forward(paths[0], *law)
        cotangent = density.density_adjoint(paths[0], *law, *terms, ones)[0]
        kernels.trend_adjoint(*inputs, *paths, cotangent)

    name = "oil model, log density and gradient"
    ours, kernel = best_time(calls["op"]), best_time(bare)
    detail = f"{duration(ours)} against {duration(kernel)}"
    forward = best_time(lambda: kernels.trend_forward(*inputs))
    return [
        speed_up(
            f"{name}: faster than the scan", calls["op"], calls["scan"], at_least=100, repeats=50
        ),
        Row(f"{name}: slower than the bare kernels", ours / kernel, at_most=3, detail=detail),
        Row(f"{name}: share of the forward recursion", forward / ours, detail=duration(forward)),
    ]


def sampling(y: pd.DataFrame) -> list[Row]:
    options = {"seed": 1, "backend": "numba", "progress": False}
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
        long = model.simulate(model.qml().params, 200_000, seed=0)
        fits = [lambda data=data, build=build: build(data).qml() for data in (long[:20_000], long)]
        rows += scaling(f"{name}, 200,000 dates", *fits, repeats=2)
    rng = np.random.default_rng(0)
    wide = np.outer(0.5 * rng.standard_normal(2000).cumsum(), rng.uniform(0.5, 1.5, 30))
    wide += rng.standard_normal(wide.shape)
    seconds = best_time(lambda: pmodels.CommonTrend(wide, lags=2).qml(), repeats=1, warm_up=False)
    return [*rows, Row("CommonTrend, 30 series by 2,000 dates: QML", seconds, unit="s")]


def rows() -> list[Row]:
    y = pmodels.datasets.oil_products()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pmodels.EstimationWarning)  # short runs deserve them
        return [*gradients(y), *sampling(y), *estimation(y), *growth(y)]


if __name__ == "__main__":
    print_rows(rows())
