"""Effective draws against Stan. It runs only if PMODELS_STAN names a folder of built programs.

They are `trend` and `garch`. Each takes the data and the start that are given here, and generates
`loglik` when `check` is 1.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import pmodels
from benchmarks.driven import backcast, returns, student_t_garch
from benchmarks.harness import Row, print_rows
from pmodels.core.model import Model
from qml.compat import convergence

COLUMNS = r"^(alpha|tau|A\.|beta\.|mu\.|Sigma\.(1.1|2.[12]|3))"


def stan_data(model: pmodels.CommonTrend, y: pd.DataFrame) -> dict[str, object]:
    numbers = model._table.numbers
    names = {
        "alpha_centre": "alpha.mu",
        "beta_width": "beta.sigma",
        "mu_centre": "mu.mu",
        "mu_width": "mu.sigma",
        "sd_centre": "Sigma_sd.mu",
    }
    priors = {theirs: numbers[ours].tolist() for theirs, ours in names.items()}
    return {"T": len(y), "k": 3, "burn": 20, "y": y.to_numpy().tolist(), **priors}


def stan_start(params: pd.Series) -> dict[str, object]:
    covariance = np.zeros((3, 3))
    covariance[np.tril_indices(3)] = params.filter(like="Sigma")
    sd, (first, second) = np.sqrt(np.diag(covariance)), params.filter(like="A[")
    return {
        **params[["alpha", "tau"]],
        **{name: params.filter(like=f"{name}[").tolist() for name in ("beta", "mu")},
        "partial": [first / (1 - second), second],
        "sdev": sd.tolist(),
        "corr_factor": np.linalg.cholesky(covariance / np.outer(sd, sd)).tolist(),
    }


def run_stan(program: Path, data: dict, start: dict, *method: str) -> tuple[pd.DataFrame, float]:
    """The draws, and the CPU seconds that they took."""
    with tempfile.TemporaryDirectory() as folder:
        for name, content in {"data": data, "start": start}.items():
            Path(folder, f"{name}.json").write_text(json.dumps(content))
        files = ["data", "file=data.json", "init=start.json", "output", "sig_figs=14"]
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        subprocess.run(
            [program, "sample", *method, *files], cwd=folder, check=True, capture_output=True
        )
        seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
        return pd.read_csv(Path(folder, "output.csv"), comment="#"), seconds


def against_stan(
    name: str, model: Model, program: Path, data: dict, start: dict, columns: str, at_least: float
) -> Row:
    """One chain of 500 + 1,000 each. Stan has a dense metric, and starts at the QML estimate."""
    once, _ = run_stan(
        program, data | {"check": 1}, start, "num_samples=1", "algorithm=fixed_param"
    )
    np.testing.assert_allclose(once["loglik"], model.qml().loglik, rtol=1e-6)

    model.sample(chains=1, seed=0, progress=False)
    ours, theirs = [], []
    for seed in range(1, 6):  # in turns, since machines drift
        begin = time.process_time()
        post = model.sample(chains=1, seed=seed, progress=False)
        ours.append(post.diagnose().table["ess_bulk"].mean() / (time.process_time() - begin))
        method = f"num_warmup=500 algorithm=hmc metric=dense_e random seed={seed}".split()
        draws, seconds = run_stan(program, data | {"check": 0}, start, *method)
        sizes = convergence(draws.filter(regex=columns).to_numpy()[None])["ess_bulk"]
        theirs.append(np.mean(sizes) / seconds)
    fast, slow = np.median(ours), np.median(theirs)
    measure = f"{name}, effective draws a CPU-second: more than Stan"
    return Row(measure, fast / slow, at_least=at_least, detail=f"{fast:.0f} against {slow:.0f}")


def trend(folder: Path) -> Row:
    y = pmodels.datasets.oil_products()
    model = pmodels.CommonTrend(y, lags=2)
    inputs = stan_data(model, y), stan_start(model.qml().params)
    return against_stan("oil model", model, folder / "trend", *inputs, COLUMNS, 10)


def garch(folder: Path) -> Row:
    y = returns()
    model = student_t_garch(y)
    p = model.qml().params
    total = p["alpha"] + p["beta"]
    data = {"T": len(y), "y": y.tolist(), "backcast": backcast(y)}
    start = {**p[["mu", "omega", "nu"]], "persistence": total, "share": p["alpha"] / total}
    columns = "^(mu|omega|alpha|beta|nu)$"
    return against_stan("Student-t GARCH", model, folder / "garch", data, start, columns, 5)


def rows() -> list[Row]:
    if not (folder := os.environ.get("PMODELS_STAN")):
        print("Skipping Stan: PMODELS_STAN is not set.", file=sys.stderr)
        return []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pmodels.EstimationWarning)  # single chains deserve some
        return [measure(Path(folder).resolve()) for measure in (trend, garch)]


if __name__ == "__main__":
    print_rows(rows())
