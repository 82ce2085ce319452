"""Sections 6 and 7 of Giraitis, Kapetanios and Li (2024), and the posteriors in the same designs.

Section 7 needs sp500_daily.csv, with the columns date and close, in the folder PMODELS_DATA.
"""

import argparse
import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pmodels import EstimationWarning, RobustRegression, TimeVaryingRegression
from pmodels.core import plots
from pmodels.stattests import autocorrelation
from studies.common import (
    markdown_table,
    mean_and_error,
    rmse_and_error,
    run_cell,
    sd_and_error,
    study_parser,
    with_error,
)
from studies.regression_designs import draw, garch

# For each table: its design, and for each coefficient the bias, RMSE, two coverages and sd.
TABLES: dict[str, tuple[dict[str, Any], list[list[float]]]] = {
    "Table 1": (
        {"model": "6.1"},
        [
            [-0.00570, 0.04579, 95.0, 79.2, 0.04544],
            [0.00206, 0.03407, 95.4, 72.7, 0.03401],
            [0.00204, 0.03495, 94.0, 72.9, 0.03489],
        ],
    ),
    "Table 2": (
        {"model": "6.2"},
        [
            [-0.00420, 0.05117, 94.6, 92.2, 0.05100],
            [0.00208, 0.03205, 94.6, 87.4, 0.03199],
            [0.00071, 0.01542, 94.8, 85.3, 0.01541],
        ],
    ),
    "Table 3": (
        {"model": "6.1", "missing": "block"},
        [
            [-0.00818, 0.04983, 94.6, 74.6, 0.04915],
            [0.00356, 0.03875, 94.0, 67.9, 0.03859],
            [0.00246, 0.03840, 93.8, 70.0, 0.03832],
        ],
    ),
    "Table 4": (
        {"model": "6.1", "missing": "random"},
        [
            [-0.00567, 0.05732, 94.3, 66.6, 0.05704],
            [0.00144, 0.04251, 95.2, 63.5, 0.04249],
            [0.00289, 0.04128, 94.8, 64.7, 0.04118],
        ],
    ),
    "Table 5": (
        {"model": "AR(2)"},
        [
            [-0.00808, 0.05250, 94.9, 92.3, 0.05187],
            [0.00104, 0.04183, 94.5, 75.0, 0.04182],
            [0.00356, 0.03091, 94.8, 88.8, 0.03070],
        ],
    ),
}
FIGURES: dict[str, dict[str, Any]] = {
    "Figure 2": {"model": "6.3"},
    "Figure 5": {"model": "6.4"},
    "Figure 6": {"model": "6.3", "missing": "block"},
    "Figure 8": {"model": "6.3", "missing": "random"},
}
_Z = 1.959964
_DATES = np.arange(4, 1500, 10)  # paths are kept at every tenth date
_RUN: dict[str, Any] = {
    "draws": 400,
    "chains": 1,
    "tune": 150,
    "backend": "numba",
    "progress": False,
}


def least_squares(rng: np.random.Generator, **design: Any) -> dict[str, np.ndarray]:
    y, X, beta = draw(rng=rng, **design)
    est = RobustRegression(y, X).qml()
    error = est.params.to_numpy()[:3] - beta
    return {
        "error": error,
        "robust": np.abs(error) < _Z * est.std_err.to_numpy()[:3],
        "standard": np.abs(error) < _Z * est.standard_std_err.to_numpy()[:3],
    }


def posterior(rng: np.random.Generator, **design: Any) -> dict[str, np.ndarray]:
    y, X, beta = draw(rng=rng, **design)
    post = RobustRegression(y, X).sample(seed=rng, **_RUN)
    figures = {"error": post.params.to_numpy()[:3] - beta}
    for name, result in {"plain": post, "calibrated": post.calibrated()}.items():
        lower, upper = result.conf_int().to_numpy()[:3].T
        figures[name] = (lower < beta) & (beta < upper)
    return figures | {"divergent": post.diagnose().divergences}


def paths(
    rng: np.random.Generator, bandwidth: str = "n^0.5", sample: bool = False, **design: Any
) -> dict[str, np.ndarray]:
    y, X, beta = draw(rng=rng, **design)
    model = TimeVaryingRegression(y, X, bandwidth)
    result = model.sample(seed=rng, **_RUN) if sample else model.qml(cov_type="hc0")
    bands = result.coef_interval()
    covered = ((bands["lower"] < beta) & (beta < bands["upper"])).to_numpy()
    squares = (result.coef.to_numpy() - beta) ** 2
    return {"by date": covered[_DATES], "covered": covered.mean(0), "square": squares.mean(0)}


def _percent(values: np.ndarray, published: float | None = None) -> str:
    return with_error(mean_and_error(100 * values), published, digits=1)


def _run(options: argparse.Namespace, cell: str, replicate: Any, **design: Any) -> Any:
    result = run_cell(options, cell, replicate, **design)
    if len(result.failures):
        print(f"{cell}: {len(result.failures)} of {result.replications} replications failed")
    return result


def tables(options: argparse.Namespace) -> str:
    rows = []
    for name, (design, published) in TABLES.items():
        result = _run(options, name, least_squares, **design)
        for k, (bias, rmse, robust, standard, sd) in enumerate(published):
            error = result["error"][:, k]
            rows.append(
                [
                    name,
                    f"beta{k + 1}",
                    with_error(mean_and_error(error), bias, digits=4),
                    with_error(rmse_and_error(error), rmse, digits=4),
                    _percent(result["robust"][:, k], robust),
                    _percent(result["standard"][:, k], standard),
                    with_error(sd_and_error(error), sd, digits=4),
                ]
            )
    return markdown_table(["table", "", "bias", "RMSE", "robust %", "standard %", "sd"], rows)


def posterior_tables(options: argparse.Namespace) -> str:
    rows = []
    for name, (design, _) in TABLES.items():
        result = _run(options, f"{name}, posterior", posterior, **design)
        for k in range(3):
            rmse = with_error(rmse_and_error(result["error"][:, k]), digits=4)
            covers = [_percent(result[kind][:, k]) for kind in ("plain", "calibrated")]
            rows.append([name, f"beta{k + 1}", rmse, *covers, int((result["divergent"] > 0).sum())])
    header = ["design", "", "RMSE", "posterior %", "calibrated %", "runs with a divergence"]
    return markdown_table(header, rows)


def _path_row(name: str, result: Any) -> list[str]:
    rmse = [with_error(rmse_and_error(np.sqrt(x))) for x in result["square"].T]
    return [name, *map(_percent, result["covered"].T), *rmse]


_PATH_HEADER = ["design", *(f"{what} beta{k}" for what in ("%", "RMSE") for k in (1, 2, 3))]


def figures(options: argparse.Namespace) -> str:
    results = {name: _run(options, name, paths, **design) for name, design in FIGURES.items()}
    rows = [_path_row(name, result) for name, result in results.items()]
    for power in (0.4, 0.6, 0.7):
        name = f"Figure 3, n^{power}"
        rows.append(
            _path_row(name, _run(options, name, paths, model="6.3", bandwidth=f"n^{power}"))
        )
    if options.figure:
        figure, axes = plots.panels(2, 2, height=2.4, sharex=True, sharey=True)
        for ax, (name, result) in zip(axes, results.items(), strict=True):
            rates = 100 * np.nanmean(result["by date"], axis=0)
            ax.plot(_DATES + 1, rates, lw=1, label=["beta1", "beta2", "beta3"])
            ax.axhline(95, color="k", ls="--", lw=0.8, label="nominal")
            gaps = f", {FIGURES[name]['missing']} gaps" if "missing" in FIGURES[name] else ""
            title = f"{name}: Model {FIGURES[name]['model']}{gaps}"
            ax.set(title=title, xlabel="t", ylabel="coverage, %")
            ax.label_outer()
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
        figure.savefig(options.figure, dpi=90)
    return markdown_table(_PATH_HEADER, rows)


def posterior_figures(options: argparse.Namespace) -> str:
    rows = [
        _path_row(name, _run(options, f"{name}, posterior", paths, sample=True, **design))
        for name, design in FIGURES.items()
    ]
    return markdown_table(_PATH_HEADER, rows)


def sp500_returns(folder: Path) -> pd.Series:
    """The paper's 7,558 daily log returns."""
    closes = pd.read_csv(folder / "sp500_daily.csv", index_col=0, parse_dates=True).iloc[:, 0]
    return np.log(closes[:"2019"]).diff().iloc[1:]


def scale_residuals(centred: Any, bandwidth: str = "n^0.6") -> pd.Series:
    """The residuals of (40): absolute returns less their smooth mean."""
    return TimeVaryingRegression(np.abs(centred), bandwidth=bandwidth).qml(cov_type="hac").residuals


def garch_rejects(rng: np.random.Generator) -> bool:
    """Whether the robust test on the paper's subsample rejects in its fitted GARCH model."""
    residuals = scale_residuals(garch(rng, 7558, 1.563e-6, 0.096974, 0.88913))
    return autocorrelation(residuals.iloc[499:1000], lags=20).pvalue < 0.05


def returns(options: argparse.Namespace) -> str:
    if not (folder := os.environ.get("PMODELS_DATA")):
        return "Skipped: PMODELS_DATA is not set."
    r, rows = sp500_returns(Path(folder)), []
    for bandwidth in ("n^0.4", "n^0.5", "n^0.6", "n^0.7"):
        mean = TimeVaryingRegression(r, bandwidth=bandwidth).qml(cov_type="hc0")
        scale = TimeVaryingRegression(mean.residuals.abs(), bandwidth=bandwidth).qml(cov_type="hc0")
        outside = [
            ((est.coef - est.model.y.mean()).abs() > _Z * est.coef_std_err).to_numpy().mean()
            for est in (mean, scale)
        ]
        stretches = [scale.residuals.iloc[i : i + 501] for i in range(499, len(r) - 500, 500)]
        tests = [autocorrelation(x, lags=20) for x in (*stretches, scale.residuals)]
        rows.append(
            [
                bandwidth,
                *(f"{100 * share:.1f}" for share in outside),
                f"{tests[0].pvalue:.3f}, {tests[0].table['q_pvalue'].iloc[-1]:.3f}",
                f"{sum(test.pvalue < 0.05 for test in tests[:-1])} of {len(stretches)}",
                f"{tests[-1].pvalue:.1g}",
            ]
        )
    header = [
        "H",
        "% of dates where the band excludes a constant mean",
        "a constant scale",
        "p in rows 500 to 1000: robust, Ljung-Box",
        "stretches that reject",
        "p in the whole sample",
    ]
    chosen = TimeVaryingRegression(r, bandwidth="cv").bandwidth
    power = _percent(_run(options, "GARCH returns", garch_rejects)["value"])
    return (
        f"{markdown_table(header, rows)}\n\nCross-validated H for the mean: {chosen:.0f} rows. "
        f"Simulated GARCH samples that reject in rows 500 to 1000: {power}%."
    )


PARTS = {
    part.__name__: part for part in (tables, figures, returns, posterior_tables, posterior_figures)
}


def main() -> None:
    parser = study_parser(__doc__, 1000)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--figure", type=Path, metavar="PNG", help="where to draw the coverage")
    options = parser.parse_args()
    warnings.simplefilter("ignore", EstimationWarning)
    for name in options.parts:
        print(f"\n## {name}\n\n{PARTS[name](options)}", flush=True)


if __name__ == "__main__":
    main()
