"""`sample()` with its defaults on real data: does it converge, and what does it cost?

    python -m studies.posteriors --results posteriors.jsonl [NAME ...]

Each fit runs on one core. Finished fits are kept in the results file, and are not run again.
"""

import argparse
import json
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from arch.data import default, frenchdata, nasdaq, sp500
from statsmodels.datasets import macrodata

import pmodels
from pmodels import datasets
from pmodels.core.model import Model
from qml.types import Tensor
from studies.common import markdown_table

METALS = "copper", "zinc", "lead"
GRAINS = "maize", "soybeans", "soybean_oil"
OILS = "palm_oil", "soybean_oil", "coconut_oil"
PRECIOUS = "gold", "silver", "platinum"
CRUDES = "crude_oil_brent", "crude_oil_dubai", "crude_oil_wti"
COFFEES = "coffee_arabica", "coffee_robusta"
TEAS = "tea_colombo", "tea_kolkata", "tea_mombasa"
TAILS = {"innovations": "student_t", "volatility": "garch"}


def prices(*names: str) -> pd.DataFrame:
    """Ten times the logs of monthly commodity prices."""
    return 10 * np.log(datasets.commodities()[list(names)])


def system(names: tuple[str, ...], **options: object) -> Callable[[], Model]:
    return lambda: pmodels.CommonTrend(prices(*names), **options)


def factors(*columns: str) -> tuple[pd.Series, pd.DataFrame]:
    """The value factor's monthly returns, and those of other factors."""
    table = frenchdata.load().reset_index(drop=True)
    return table["HML"], table[list(columns)]


def returns() -> tuple[pd.Series, pd.Series]:
    """Daily returns of the Nasdaq and the S&P 500, in percent."""
    closes = pd.DataFrame({"nasdaq": nasdaq.load()["Close"], "sp500": sp500.load()["Close"]})
    changes = 100 * np.log(closes).diff().dropna()
    return changes["nasdaq"], changes["sp500"]


def macro(response: str, *columns: str) -> tuple[pd.Series, pd.DataFrame]:
    table = macrodata.load_pandas().data.iloc[1:]
    return table[response], table[list(columns)]


def with_gaps() -> Model:
    y = prices(*CRUDES)
    y.iloc[100:112, 1] = y.iloc[200:203] = np.nan
    return pmodels.CommonTrend(y, lags=1)


def copper_with_gaps() -> Model:
    y = prices("copper")["copper"]
    y.iloc[100:112] = np.nan
    return pmodels.MARST(y)


def garch() -> Model:
    return pmodels.ObservationDriven(
        returns()[1],
        law=lambda state, p: pm.Normal.dist(p["mu"], pt.sqrt(state)),
        update=lambda h, y, p: p["omega"] + p["alpha"] * (y - p["mu"]) ** 2 + p["beta"] * h,
        initial=lambda y, p: pt.var(y),
        priors={
            "mu": pm.Normal.dist(0, 1),
            "omega": pm.HalfNormal.dist(1),
            "alpha": pm.Beta.dist(2, 8),
            "beta": pm.Beta.dist(8, 2),
        },
    )


def phillips_curve() -> Model:
    def curve(X: Tensor, theta: Tensor) -> Tensor:
        return theta["level"] + theta["height"] * pt.exp(-theta["rate"] * X[:, 0])

    start = {"level": 1.0, "height": 2.0, "rate": -0.1}
    return pmodels.NonlinearRegression(*macro("infl", "tbilrate"), curve, start)


def inflation() -> pd.Series:
    return macro("infl")[0]


FITS: dict[str, Callable[[], Model]] = {
    "oil": lambda: pmodels.CommonTrend(datasets.oil_products(), lags=2),
    "oil-full": lambda: pmodels.CommonTrend(datasets.oil_products(), lags=1, var="full"),
    "crude-mixture": lambda: pmodels.CommonTrend(datasets.crude(), "mixture", lags=1),
    "crude-tails": lambda: pmodels.CommonTrend(datasets.crude(), lags=1, **TAILS),
    "yields": lambda: pmodels.CommonTrend(default.load(), lags=2),
    "metals": system(METALS, lags=1),
    "grains": system(GRAINS, lags=1, var="full", innovations="student_t"),
    "precious": system(PRECIOUS, lags=1),
    "cereals": system(("maize", "wheat_us_hrw", "rice_thai_5"), lags=2),
    "coffees": system(COFFEES, lags=2, var="full"),
    "teas": system(TEAS, lags=1, var="diagonal"),
    "oils": system(OILS, lags=1, innovations="student_t", identification="sums"),
    "fertilisers": system(("dap", "tsp", "urea"), update="linear", lags=1, alpha="series"),
    "meats": system(("beef", "chicken", "lamb"), lags=1, drift=True),
    "coals": system(("coal_australian", "coal_south_african"), lags=0, intercept=False),
    "four-metals": system(("copper", "aluminum", "nickel", "tin"), lags=1, trends=2),
    "crudes-gaps": with_gaps,
    "metals-spread": system(METALS, lags=1, var="spread"),
    "oils-garch": system(OILS, lags=1, var="spread", innovations="student_t", volatility="garch"),
    "teas-precision": system(TEAS, lags=1, alpha="precision"),
    "crude-auto": lambda: pmodels.CommonTrend.auto(datasets.crude()),
    "oils-state-space": lambda: pmodels.StateSpaceTrend(prices(*OILS[:2])),
    "metals-state-space": lambda: pmodels.StateSpaceTrend(prices(*METALS)),
    "copper": lambda: pmodels.MARST(datasets.commodities()["copper"]),
    "gold": lambda: pmodels.MARST(prices("gold")["gold"]),
    "nickel": lambda: pmodels.MARST(prices("nickel")["nickel"], 2, 1),
    "silver-on-gold": lambda: pmodels.MAR(prices("silver")["silver"], exog=prices("gold")),
    "panel": lambda: pmodels.BubbleFactorModel(datasets.commodities(), max_order=2),
    "value-stochastic": lambda: pmodels.StochasticRegression(*factors("Mkt-RF")),
    "inflation-stochastic": lambda: pmodels.StochasticRegression(
        *macro("infl", "tbilrate", "unemp"), errors=1
    ),
    "nasdaq-robust": lambda: pmodels.RobustRegression(*returns()),
    "inflation-lags": lambda: pmodels.RobustRegression(
        *macro("infl", "unemp"), lags=2, clustering=False
    ),
    "nasdaq-varying": lambda: pmodels.TimeVaryingRegression(*returns()),
    "value-varying": lambda: pmodels.TimeVaryingRegression(*factors("Mkt-RF", "SMB")),
    "inflation-curve": phillips_curve,
    "value-walk": lambda: pmodels.StochasticRegression(
        *factors("Mkt-RF"), stochastic={"Mkt-RF": "walk"}, volatility="garch"
    ),
    "value-tails": lambda: pmodels.StochasticRegression(*factors("Mkt-RF"), **TAILS),
    "value-robust": lambda: pmodels.RobustRegression(*factors("Mkt-RF", "SMB"), **TAILS),
    "inflation-varying": lambda: pmodels.TimeVaryingRegression(
        *macro("infl", "unemp"), lags=1, **TAILS
    ),
    "inflation-power": lambda: pmodels.NonlinearRegression.power(
        *macro("infl", "tbilrate"), lags=1, **TAILS
    ),
    "copper-gaps": copper_with_gaps,
    "sp500-garch": garch,
    "sp500-score": lambda: pmodels.ScoreDriven(returns()[1], pm.StudentT, varying=["sigma"]),
    "inflation-score": lambda: pmodels.ScoreDriven(inflation(), pm.StudentT, ["mu", "sigma"]),
    "inflation-walk": lambda: pmodels.ScoreDriven(
        inflation(), pm.Normal, "mu", "inverse_fisher", unit_root=True
    ),
}
# The sampler's rules were not shaped by these.
FRESH: dict[str, Callable[[], Model]] = {
    "sugars": system(("sugar_world", "sugar_us"), lags=1),
    "beverages": system(("cocoa", *COFFEES), lags=1, **TAILS),
    "staples": system(("wheat_us_hrw", "rice_thai_a_1", "maize"), lags=2, var="diagonal"),
    "gas": system(("natural_gas_us", "natural_gas_europe", "crude_oil_brent"), lags=1),
    "soy": system(("soybeans", "soybean_meal", "soybean_oil"), lags=1, var="full"),
    "base-metals": system(("aluminum", "copper", "zinc"), lags=2, var="spread", **TAILS),
    "rubber-cotton": system(("rubber_rss3", "cotton_a_index"), lags=1, var="full"),
    "tin": lambda: pmodels.MARST(prices("tin")["tin"]),
    "cocoa": lambda: pmodels.MARST(prices("cocoa")["cocoa"], 1, 2),
    "bill-rate": lambda: pmodels.StochasticRegression(*macro("tbilrate", "infl")),
}


def measure(name: str, seed: int) -> dict[str, object]:
    """One fit's diagnostics and cost. A short run comes first, so that no compile is timed.

    The time is the best of up to three identical runs, since that of a short one varies by half.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pmodels.EstimationWarning)
        model = (FITS | FRESH)[name]()
        sample = partial(model.sample, seed=seed, cores=1, progress=False)
        sample(4, chains=1, tune=10, ess=1)  # which adapts, and so compiles what a long run does
        times: list[float] = []
        while len(times) < 3 and sum(times) < 9:
            start = time.process_time()
            post = sample()
            times.append(time.process_time() - start)
    diagnosis, facts = post.diagnose(), post.summary().facts
    return {
        "name": name,
        "seed": seed,
        "model": type(model).__name__,
        "dates": len(model.y),
        "parameters": len(diagnosis.table),
        "seconds": min(times),
        "r_hat": diagnosis.table["r_hat"].max(),
        "ess": diagnosis.table[["ess_bulk", "ess_tail"]].min(axis=None),
        "bulk": diagnosis.table["ess_bulk"].min(),
        "divergences": diagnosis.divergences,
        "ok": diagnosis.ok,
        "remarks": {key: facts[key] for key in ("Adapted", "Modes") if key in facts},
    }


def report(rows: list[dict]) -> str:
    """The table. Cost is CPU time for each date and parameter, over that of the oil model."""
    costs = {row["name"]: row["seconds"] / row["dates"] / row["parameters"] for row in rows}
    header = "fit,model,dates,parameters,CPU s,cost,R-hat,least ESS,divergent,ok,the sampler"
    cells = [
        [
            *(row[key] for key in ("name", "model", "dates", "parameters")),
            f"{row['seconds']:.1f}",
            f"{costs[row['name']] / costs.get('oil', np.nan):.1f}",
            f"{row['r_hat']:.3f}",
            f"{row['ess']:.0f}",
            row["divergences"],
            "yes" if row["ok"] else "**no**",
            "; ".join(row["remarks"].values()),
        ]
        for row in rows
    ]
    met = sum(row["ok"] for row in rows)
    return f"{markdown_table(header.split(','), cells)}\n\n{met} of {len(rows)} meet diagnose()."


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"among: {', '.join(FITS)}")
    parser.add_argument("--results", type=Path, metavar="FILE", help="keep fits here, and resume")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--fresh", action="store_true", help="ten other fits, beside oil")
    options = parser.parse_args()
    if unknown := set(options.names) - set(FITS | FRESH):
        parser.error(f"no fit is named {', '.join(sorted(unknown))}")
    file, names = (
        options.results,
        options.names or (["oil", *FRESH] if options.fresh else list(FITS)),
    )
    kept = map(json.loads, file.read_text().splitlines()) if file and file.exists() else ()
    rows = {row["name"]: row for row in kept if row["seed"] == options.seed}
    for name in (name for name in names if name not in rows):
        rows[name] = measure(name, options.seed)
        if file:
            with file.open("a") as stream:
                print(json.dumps(rows[name], default=float), file=stream)
    print(report([rows[name] for name in names]))


if __name__ == "__main__":
    main()
