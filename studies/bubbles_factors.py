"""How often the factor model counts its factors and its trends rightly."""

import numpy as np
import pandas as pd

from pmodels import BubbleFactorModel
from pmodels.bubbles.process.dynamics import Process
from studies.bubbles import simulate_panel
from studies.common import markdown_table, run_cell, study_parser

DATES, SERIES = 350, 30
# phi, psi and beta
FACTORS = {
    "AR(0.5)": ([0.5], [], 0.0),
    "MAR(1, 1), phi 0.5": ([0.5], [0.8], 0.0),
    "random walk": ([], [], 1.0),
    "MARST(1, 1), phi 0.5, beta 0.5": ([0.5], [0.8], 0.5),
    "the same, a date late for half": ([0.5], [0.8], 0.5),
}
PAPERS = {"the paper's one, with a trend": 1, "the paper's two, with trends": 2}


def counts(rng: np.random.Generator, design: str) -> dict[str, bool]:
    lags = int("late" in design)
    if design in PAPERS:
        factors = trends = PAPERS[design]
        panel = simulate_panel(rng, factors, "with a trend", 61, 353)[0]
    else:
        (phi, psi, beta), factors = FACTORS[design], 1
        f = Process(np.array(phi), np.array(psi), 1.0, 3.0, beta=beta).simulate(DATES + 1, rng)
        common = np.repeat(np.column_stack([f[1:], f[1 - lags :][:DATES]]), SERIES // 2, axis=1)
        own, trends = rng.normal(size=common.shape).cumsum(axis=0), int(beta > 0)
        panel = pd.DataFrame(common * rng.normal(1, 0.5, SERIES) + own)
    found = {}
    for rule in ("evidence", "bic"):
        model = BubbleFactorModel(panel, order=(0, 0), loading_lags=lags, rule=rule)
        kinds = [type(part).__name__ for part in model.parts.values()]
        found[f"factors, {rule}"] = len(kinds) == factors
        found[f"trends, {rule}"] = kinds[:factors].count("MARST") == trends
    return found


if __name__ == "__main__":
    options, rows = study_parser(__doc__, 50).parse_args(), []
    for name in [*FACTORS, *PAPERS]:
        cell = run_cell(options, f"factors {name}", counts, design=name)
        rows.append([name, *(f"{np.mean(cell[x]):.2f}" for x in cell.values)])
    print(markdown_table(["factor", *cell.values], rows))
