"""`CommonTrend.auto` out of sample, against a random walk with resampled steps.

The sample grows, and once a year the model is chosen and fitted anew on the data up to then. A
turbulent origin is in the top third by the volatility of the half year before it.
"""

import argparse
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from arch.data import default

import pmodels
from pmodels import CommonTrend
from studies.common import markdown_table


class System(NamedTuple):
    """The data, the rows in the first fit and between origins, and the rows in a year."""

    load: Callable[[], pd.DataFrame]
    start: int
    step: int
    year: int
    horizons: tuple[int, ...]


def commodities(*names: str) -> System:
    """Ten times the log of some monthly prices."""
    return System(
        lambda: 10 * np.log(pmodels.datasets.commodities()[[*names]]), 160, 1, 12, (1, 12)
    )


SYSTEMS = {
    "oil": System(pmodels.datasets.oil_products, 900, 4, 52, (1, 4, 26)),
    "crude": System(pmodels.datasets.crude, 160, 1, 12, (1, 12)),
    "metals": commodities("copper", "zinc", "lead"),
    "grains": commodities("maize", "soybeans", "soybean_oil"),
    "bonds": System(default.load, 780, 1, 12, (1, 12)),
}


def rows(name: str, paper: bool, jobs: int) -> Iterator[list[str]]:
    """A line for each horizon."""
    system = SYSTEMS[name]
    y = system.load()
    test = pmodels.backtest(
        CommonTrend(y, lags=2 if name == "oil" else 1),
        max(system.horizons),
        start=system.start,
        step=system.step,
        refit=system.year // system.step,
        select=None if paper else CommonTrend.auto,
        benchmark="random_walk",
        draws=4000,
        level=0.9,
        seed=0,
        n_jobs=jobs,
        progress=False,
    )
    origins = test.scores.index.unique("origin")
    trailing = y.diff().pow(2).mean(axis=1).rolling(system.year // 2).mean()[origins]
    is_turbulent = trailing > trailing.quantile(2 / 3)
    for h in system.horizons:
        ours, walk = (
            x.scores.xs(h, level="horizon").groupby("origin").mean() for x in (test, test.benchmark)
        )
        covered = ours["covered"]
        shares = [covered, covered[~is_turbulent], covered[is_turbulent], walk["covered"]]
        yield [
            f"{name}, {len(origins)} origins",
            str(h),
            *(f"{x['crps'].mean():.4f}" for x in (ours, walk)),
            f"{test.diebold_mariano(horizon=h).pvalue:.2f}",
            *(f"{x.mean():.2f}" for x in shares),
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("systems", nargs="*", default=list(SYSTEMS), help=", ".join(SYSTEMS))
    parser.add_argument("--paper", action="store_true", help="the paper's model in place of auto")
    parser.add_argument("--jobs", type=int, default=1, help="worker processes (%(default)s)")
    options = parser.parse_args()
    header = ["data", "horizon", "CRPS", "walk's", "p", "coverage", "calm", "turbulent", "walk's"]
    lines = [x for name in options.systems for x in rows(name, options.paper, options.jobs)]
    print(markdown_table(header, lines))


if __name__ == "__main__":
    main()
