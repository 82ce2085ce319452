"""The oil model against the same one in Stan. It runs only if PMODELS_STAN names a built program.

The program takes the data of `stan_data`, with the parameters of `stan_start`, and gives `loglik`.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import pmodels
from benchmarks.harness import Row, print_rows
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


def run_stan(program: str, data: dict, start: dict, *method: str) -> tuple[pd.DataFrame, float]:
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


def rows() -> list[Row]:
    if not (program := os.environ.get("PMODELS_STAN")):
        print("Skipping Stan: PMODELS_STAN is not set.", file=sys.stderr)
        return []
    y = pmodels.datasets.oil_products()
    model = pmodels.CommonTrend(y, lags=2)
    fit = model.qml()
    data, start = stan_data(model, y), stan_start(fit.params)
    once, _ = run_stan(
        program, data | {"check": 1}, start, "num_samples=1", "algorithm=fixed_param"
    )
    np.testing.assert_allclose(once["loglik"], fit.loglik, rtol=1e-9)

    model.sample(chains=1, seed=0, progress=False)
    ours, theirs = [], []
    for seed in range(1, 6):  # in turns, since machines drift
        begin = time.process_time()
        post = model.sample(chains=1, seed=seed, progress=False)
        ours.append(post.diagnose().table["ess_bulk"].mean() / (time.process_time() - begin))
        method = f"num_warmup=500 algorithm=hmc metric=dense_e random seed={seed}".split()
        draws, seconds = run_stan(program, data | {"check": 0}, start, *method)
        sizes = convergence(draws.filter(regex=COLUMNS).to_numpy()[None])["ess_bulk"]
        theirs.append(np.mean(sizes) / seconds)
    fast, slow = np.median(ours), np.median(theirs)
    measure = "oil model, effective draws a CPU-second: more than Stan with a dense metric"
    return [Row(measure, fast / slow, at_least=10, detail=f"{fast:.0f} against {slow:.0f}")]


if __name__ == "__main__":
    print_rows(rows())
