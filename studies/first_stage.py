"""How often the 95% interval for a loading of the common trend covers, by estimator."""

import numpy as np
import pandas as pd

import pmodels
from studies.common import markdown_table, mean_and_error, run_cell, study_parser, with_error

TRUTH = {
    "alpha": 0.08,
    "beta": [1.3, 0.7],
    "mu": [2, -1],
    "Sigma": [0.5, 0.1, 0.6, 0.15, -0.05, 0.4],
}
CYCLES = {"white noise": [0.0, 0.0], "A = (0.4, 0.2)": [0.4, 0.2]}
METHODS = ("ols", "fmols", "dols", "joint")


def replicate(rng: np.random.Generator, n: int, cycle: list[float]) -> dict[str, bool]:
    """Whether each estimator's interval covers, and whether dynamic OLS was warned of."""
    template = pmodels.CommonTrend(pd.DataFrame(rng.standard_normal((60, 3))), "linear", 2)
    y, figures = template.simulate(TRUTH | {"A": cycle}, n, seed=rng), {}
    for method in METHODS:
        model = pmodels.CommonTrend(y, "linear", 2, first_stage=method.replace("joint", "dols"))
        fit = model.qml(joint=method == "joint")
        lower, upper = fit.conf_int().loc["beta[1]"]
        figures[method] = lower < TRUTH["beta"][0] < upper
        if method == "dols":
            figures["warned"] = any("looks biased" in warning for warning in fit.warnings)
    return figures


def main() -> None:
    options, rows = study_parser(__doc__, replications=200).parse_args(), []
    for name, cycle in CYCLES.items():
        for n in (600, 3000):
            cell = run_cell(options, f"{name}, {n}", replicate, n=n, cycle=cycle)
            rates = (with_error(mean_and_error(cell[x]), digits=2) for x in (*METHODS, "warned"))
            rows.append([name, n, *rates])
    print(markdown_table(["cycle", "T", *METHODS, "dols warns"], rows))


if __name__ == "__main__":
    main()
