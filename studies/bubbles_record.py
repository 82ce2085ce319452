"""The out-of-sample record of crash probabilities, and the coverage of the factor model's bands."""

import argparse
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

import pmodels
from pmodels.bubbles.process.dynamics import Process
from studies.common import markdown_table

STEPS, FIRST, REFIT = 3, 120, 60
TENTH = -np.log(0.9)


def walk(logs: pd.Series, origins: pd.Index, rng: np.random.Generator) -> list[float]:
    """P(a fall of 10%) by a walk that resamples past returns, scaled by their recent volatility."""
    returns = logs.diff().dropna()
    scale = np.sqrt((returns**2).ewm(alpha=0.06).mean())
    scaled = (returns / scale.shift()).iloc[12:]
    paths = (scale[t] * rng.choice(scaled[:t], (4000, STEPS)).cumsum(axis=1) for t in origins)
    return [np.mean(x.min(axis=1) <= -TENTH) for x in paths]


def real_record(price: pd.Series, in_logs: bool) -> pd.DataFrame:
    model = pmodels.MARST(np.log(price) if in_logs else price)
    fall = {"drop": TENTH} if in_logs else {"percent": 10}
    table = model.track_record(STEPS, **fall, start=price.index[FIRST], refit=REFIT, seed=0).table
    return table.assign(walk=walk(np.log(price), table.index, np.random.default_rng(0)))


def simulated_record(seed: int) -> pd.DataFrame:
    process = Process(np.array([0.7]), np.array([0.8]), 1.0, 3.0, beta=0.5)
    model = pmodels.MARST(process.simulate(372, np.random.default_rng(seed)))
    return model.track_record(STEPS, drop=5, start=FIRST, refit=REFIT, seed=0).table


def rows(name: str, tables: list[pd.DataFrame]) -> Iterator[list[object]]:
    whole = pd.concat(tables)
    for origins, table in {"u > 4 sigma": whole[whole["size"] > 4], "all": whole}.items():
        cells = [
            f"{table[x].mean():.2f}; {((table[x] - table['happened']) ** 2).mean():.4f}"
            if x in table
            else ""
            for x in ("model", "benchmark", "pool", "walk")
        ]
        happened, weight = (f"{table[x].mean():.2f}" for x in ("happened", "weight"))
        yield [name, origins, len(table), happened, *cells, weight]


def crashes(prices: pd.DataFrame) -> str:
    moving = prices.loc[:, (prices.diff() == 0).mean() < 0.03]
    table = []
    for name, in_logs in {"prices": False, "log prices": True}.items():
        records = [real_record(moving[x], in_logs) for x in moving]
        table += rows(f"{len(records)} {name}", records)
        table.append(next(rows("every other one of them", records[::2])))
    table += rows("40 simulated MARST(1, 1)", [simulated_record(seed) for seed in range(40)])
    header = [
        "data",
        "origins",
        "count",
        "happened",
        "model",
        "benchmark",
        "pool",
        "walk",
        "weight",
    ]
    return markdown_table(header, table)


def bands(prices: pd.DataFrame) -> str:
    table = []
    for name, panel in {"prices": prices, "log prices": np.log(prices)}.items():
        model = pmodels.BubbleFactorModel(panel, max_order=3)
        test = pmodels.backtest(
            model, 6, start=180, refit=24, level=0.9, draws=500, seed=0, progress=False
        )
        covered = test.scores["covered"].groupby(["horizon", "series"]).mean().unstack()
        walks = test.benchmark.scores["covered"].groupby("horizon").mean()
        crps = (
            x.scores["crps"].groupby(["horizon", "series"]).mean() for x in (test, test.benchmark)
        )
        ratio = (next(crps) / next(crps)).groupby("horizon").median()
        for h in (1, 3, 6):
            own = covered.loc[h]
            figures = own.mean(), own.min(), own.max(), own["cocoa"], walks[h], ratio[h]
            table.append([name, h, *(f"{x:.3f}" for x in figures)])
    header = ["data", "steps", "covered", "least", "most", "cocoa", "walk", "CRPS over the walk's"]
    return markdown_table(header, table)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=["crashes", "bands"])
    warnings.simplefilter("ignore", pmodels.EstimationWarning)
    study = crashes if parser.parse_args().table == "crashes" else bands
    print(study(pmodels.datasets.commodities()))
