"""The trend's options, its automatic choice and its warnings, on data whose truth is known."""

from collections.abc import Iterator
from functools import cache
from itertools import product

import numpy as np
import pandas as pd

import pmodels
from pmodels import CommonTrend
from studies import calibration_coverage
from studies import trend_designs as designs
from studies.common import markdown_table, mean_and_error, run_cell, study_parser, with_error


def garch_coverage(rng: np.random.Generator, model: str) -> dict[str, float]:
    """Whether each 95% interval covers. One that does not exist counts as a miss."""
    y, options = designs.garch_data(rng, model, 1974), designs.GARCH_MODELS[model][0]
    fit, truth = (
        CommonTrend(y, **options, volatility="garch").qml(joint=True),
        designs.garch_truth(model),
    )
    interval = fit.conf_int().loc[truth.index]
    covers = truth.between(interval["lower"], interval["upper"])
    return covers.astype(float).to_dict() | {"warns": bool(fit.warnings)}


def shared_factor(rng: np.random.Generator) -> dict[str, float]:
    """The same where one GARCH factor drives all the series, which is not the model's form."""
    y, truth = calibration_coverage.simulate(rng, 1500), calibration_coverage.TRUTH
    interval = (
        CommonTrend(y, lags=2, volatility="garch").qml(joint=True).conf_int().loc[truth.index]
    )
    return truth.between(interval["lower"], interval["upper"]).astype(float).to_dict()


def loadings(rng: np.random.Generator) -> dict[str, float]:
    """Whether the loadings' intervals cover under a slow cycle."""
    y = designs.slow_cycle(rng)
    auto, staged = CommonTrend.auto(y).qml(), CommonTrend(y, "linear", 2).qml()

    def covers(fit: pmodels.trend.results.TrendFit, name: str) -> bool:
        lower, upper = fit.conf_int().loc[f"beta[{name}]"]
        return bool(lower < designs.BETA[designs.NAMES.index(name)] < upper)

    return {
        "auto, beta[b]": covers(auto, "b"),
        "auto, beta[c]": covers(auto, "c"),
        "auto warns": bool(auto.warnings),
        "two stages, beta[b]": covers(staged, "b"),
        "two stages warn": bool(staged.warnings),
        "two stages, when silent": np.nan if staged.warnings else covers(staged, "b"),
    }


def row_mean(rng: np.random.Generator) -> dict[str, float]:
    """The error of each trend, as a standard deviation."""
    y, walk = designs.walk_plus_noise(rng)
    auto, scalar = CommonTrend.auto(y).qml(), CommonTrend(y, lags=1).qml()
    errors = {"row mean": y, "auto": auto.permanent, "scalar VAR": scalar.permanent}
    return {name: (x.mean(axis=1) - walk).std() for name, x in errors.items()} | {
        "auto warns": bool(auto.warnings),
        "scalar VAR warns": bool(scalar.warnings),
    }


@cache
def _fitted(data: str, is_auto: bool) -> pmodels.trend.results.TrendFit:
    y = getattr(pmodels.datasets, data)()
    return CommonTrend.auto(y).qml() if is_auto else CommonTrend(y, lags=2).qml(joint=True)


def own_data(rng: np.random.Generator, data: str, is_auto: bool) -> dict[str, float]:
    """Whether a model warns on data from its own fit."""
    fit = _fitted(data, is_auto)
    model = fit.model._specification.build(y=fit.model.simulate(fit.params, seed=rng))
    return {"warns": bool(model.qml(joint=True).warnings)}


def outlier(rng: np.random.Generator) -> dict[str, float]:
    """One outlier of 5 to 500 typical changes, in the first rows or anywhere, in the oil prices."""
    y = pmodels.datasets.oil_products()
    options = [{}, {"lags": 2}, {"lags": 1, "var": "spread", "volatility": "garch"}][
        rng.integers(3)
    ]
    row = rng.integers(3) if rng.random() < 0.3 else rng.integers(len(y))
    spoilt, typical = y.copy(), y.diff().std().mean()
    spoilt.iloc[row, rng.integers(3)] += rng.choice([-5, 5]) * 100 ** rng.random() * typical
    clean, fit = (CommonTrend(x, **options).qml() for x in (y, spoilt))
    is_bent = ((fit.permanent - clean.permanent).abs().max(axis=1) > 2 * typical).iloc[
        20:
    ].sum() > 20
    is_named = any(str(y.index[row].date()) in text for text in fit.warnings)
    return {"bent": is_bent, "named, if bent": is_named if is_bent else np.nan}


def nesting(rng: np.random.Generator) -> dict[str, float]:
    """How far any model ends below one that it nests."""
    y = designs.walk_plus_noise(rng, 600)[0] if rng.random() < 0.5 else designs.slow_cycle(rng, 600)
    forms = ("scalar", "diagonal", "spread", "full")
    loglik = {
        key: CommonTrend(y, *key).qml().loglik
        for key in product(("linear", "spline"), (1, 2), forms)
    }
    gaps = {"update": 0.0, "lags": 0.0, "form": 0.0}
    for (update, lags, var), height in loglik.items():
        simpler = {"scalar": (), "full": forms[:3]}.get(var, forms[:1])
        gaps["update"] = max(gaps["update"], loglik["linear", lags, var] - height)
        gaps["lags"] = max(gaps["lags"], loglik[update, 1, var] - height)
        gaps["form"] = max([gaps["form"], *(loglik[update, lags, x] - height for x in simpler)])
    return {f"over 0.01 below a simpler {name}": gap > 0.01 for name, gap in gaps.items()}


def cells() -> Iterator[tuple[str, object, dict[str, object]]]:
    """Each cell's name, its replication and its design."""
    for model in designs.GARCH_MODELS:
        yield f"garch: {model}", garch_coverage, {"model": model}
    yield "garch: one shared factor", shared_factor, {}
    yield "loadings", loadings, {}
    yield "row mean", row_mean, {}
    for data, is_auto in (("oil_products", True), ("crude", True), ("oil_products", False)):
        name = f"own data: {data}, {'auto' if is_auto else 'lags=2'}"
        yield name, own_data, {"data": data, "is_auto": is_auto}
    yield "outlier", outlier, {}
    yield "nesting", nesting, {}


def main() -> None:
    parser = study_parser(__doc__, replications=200)
    parser.add_argument("--only", nargs="+", default=[""], help="the cells whose names begin so")
    options = parser.parse_args()
    for name, replicate, design in cells():
        if name.startswith(tuple(options.only)):
            result = run_cell(options, name, replicate, **design)
            values = pd.DataFrame(result.values)
            rows = [[key, with_error(mean_and_error(x), digits=3)] for key, x in values.items()]
            print(markdown_table([name, "mean (error)"], rows))
            print(f"\n{len(result.failures)} of {result.replications} failed.\n", flush=True)


if __name__ == "__main__":
    main()
