"""How often the 95% interval for a loading of the common trend covers, by estimator."""

import argparse

import numpy as np
import pandas as pd

import pmodels
from pmodels.trend.first_stage import first_stage
from studies.common import (
    markdown_table,
    mean_and_error,
    rmse_and_error,
    run_cell,
    study_parser,
    with_error,
)

TRUTH = {
    "alpha": 0.08,
    "beta": [1.3, 0.7],
    "mu": [2, -1],
    "Sigma": [0.5, 0.1, 0.6, 0.15, -0.05, 0.4],
}
CYCLES = {"white noise": [0.0, 0.0], "A = (0.4, 0.2)": [0.4, 0.2]}
METHODS = ("ols", "fmols", "dols", "joint")
REGRESSIONS = ("ols", "fmols", "dols", "lad", "fmlad")
OUTLIERS = {"none": [], "in the other series": [1, 2], "in every series": [0, 1, 2]}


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
            figures["warned"] = any("cannot be trusted" in warning for warning in fit.warnings)
    return figures


def regress(rng: np.random.Generator, n: int, spoilt: list[int]) -> dict[str, float]:
    """Each regression's error and coverage, with N(0, 100) added to 2% of the `spoilt` series."""
    template = pmodels.CommonTrend(pd.DataFrame(rng.standard_normal((60, 3))), "linear", 2)
    y, figures = template.simulate(TRUTH | {"A": [0.4, 0.2]}, n, seed=rng).to_numpy().copy(), {}
    y[:, spoilt] += (rng.random((n, len(spoilt))) < 0.02) * rng.normal(0, 10, (n, len(spoilt)))
    for method in REGRESSIONS:
        stage = first_stage(y[:, 1:2], y[:, :1], np.full((1, 2), np.nan), method, None, False)
        figures[method] = error = stage.coefficients[0, 1] - TRUTH["beta"][0]
        figures[f"{method} covers"] = abs(error) < 1.96 * stage.covariance[1, 1] ** 0.5
    return figures


def outlier_table(options: argparse.Namespace) -> str:
    rows = []
    for name, spoilt in OUTLIERS.items():
        for n in (600, 3000):
            cell = run_cell(options, f"outliers {name}, {n}", regress, n=n, spoilt=spoilt)
            figures = (
                f"{np.mean(cell[x]):.3f}; {rmse_and_error(cell[x])[0]:.3f}; "
                f"{np.mean(cell[f'{x} covers']):.2f}"
                for x in REGRESSIONS
            )
            rows.append([name, n, *figures])
    return markdown_table(["outliers (bias; RMSE; coverage)", "T", *REGRESSIONS], rows)


def main() -> None:
    options, rows = study_parser(__doc__, replications=200).parse_args(), []
    for name, cycle in CYCLES.items():
        for n in (600, 3000):
            cell = run_cell(options, f"{name}, {n}", replicate, n=n, cycle=cycle)
            rates = (with_error(mean_and_error(cell[x]), digits=2) for x in (*METHODS, "warned"))
            rows.append([name, n, *rates])
    print(markdown_table(["cycle", "T", *METHODS, "dols warns"], rows))
    print(outlier_table(options))


if __name__ == "__main__":
    main()
