"""How often Johansen's test counts the trends rightly, and Shin's rejects, at 5%."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from pmodels.trend.johansen import count_trends
from pmodels.trend.shin import shin
from studies.common import markdown_table, mean_and_error, run_cell, study_parser, with_error

# Three series: (trends, the cycle's root, drift, GARCH, and any white noise's sd).
JOHANSEN = {
    "three walks": (3, 0.0, 0.0, False),
    "three walks, GARCH": (3, 0.0, 0.0, True),
    "one trend, GARCH": (1, 0.5, 0.0, True),
    "one trend, root 0.93": (1, 0.93, 0.0, False),
    "one trend, drift 0.2, GARCH": (1, 0.5, 0.2, True),
}
SHIN = {
    "white noise": (1, 0.0, 0.0, False),
    "root 0.5, GARCH": (1, 0.5, 0.0, True),
    "root 0.5, drift 0.2": (1, 0.5, 0.2, False),
    "root 0.93": (1, 0.93, 0.0, False),
    "root 0.93 under noise": (1, 0.93, 0.0, False, 2.0),
    "root 0.98": (1, 0.98, 0.0, False),
    "no cointegration": (3, 0.0, 0.0, False),
}


def simulate(
    rng: np.random.Generator,
    n: int,
    trends: int,
    root: float,
    drift: float,
    garch: bool,
    noise: float = 0.0,
) -> pd.DataFrame:
    """Three walks, or one under AR(1) cycles. The shocks share any GARCH(0.15, 0.84) factor."""
    shocks, variance = rng.standard_normal((n, 4)), 1.0
    for row in shocks if garch else ():
        row *= variance**0.5
        variance = 0.01 + 0.15 * row[0] ** 2 + 0.84 * variance
    if trends == 3:
        return pd.DataFrame((drift + shocks[:, :3]).cumsum(axis=0))
    cycle = lfilter([1], [1, -root], shocks[:, 1:], axis=0)
    cycle += noise * rng.standard_normal((n, 3))
    return pd.DataFrame(np.outer((drift + shocks[:, 0]).cumsum(), [1, 1.3, 0.7]) + cycle)


def johansen(rng: np.random.Generator, n: int, design: tuple) -> dict[str, bool]:
    count = count_trends(simulate(rng, n, *design), drift=bool(design[2]), seed=rng)
    rejects = count.table.loc[design[0], "p_value"] <= 0.05
    return {"rejects the truth": rejects, "counts rightly": count.trends == design[0]}


def shin_rejects(rng: np.random.Generator, n: int, design: tuple) -> dict[str, bool]:
    return {"rejects": shin(simulate(rng, n, *design).iloc[:, :2], 1)["pvalue"].iloc[0] < 0.05}


def main() -> None:
    options = study_parser(__doc__, replications=200).parse_args()
    for replicate, designs, sizes, figures in [
        (johansen, JOHANSEN, (300,), ["rejects the truth", "counts rightly"]),
        (shin_rejects, SHIN, (200, 600, 2000), ["rejects"]),
    ]:
        rows = []
        for name, design in designs.items():
            cells = [
                run_cell(options, f"{name}, {n}", replicate, n=n, design=design) for n in sizes
            ]
            rates = [mean_and_error(cell[x]) for cell in cells for x in figures]
            rows.append([name, *(with_error(rate, digits=2) for rate in rates)])
        print(markdown_table(["data", *(f"T = {n}: {x}" for n in sizes for x in figures)], rows))


if __name__ == "__main__":
    main()
