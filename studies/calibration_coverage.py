"""The coverage of 95% intervals in the common trend model when the innovations are GARCH.

u(t) has the covariance h(t) Sigma, with h(t+1) = 0.05 + 0.25 u(t)' Sigma^-1 u(t) / 3 + 0.7 h(t).
That leaves the QML estimate consistent, and makes the Gaussian posterior too narrow.
"""

import numpy as np
import pandas as pd
from scipy import signal

import pmodels
from pmodels.trend.updates import value_and_slope
from studies.common import markdown_table, mean_and_error, run_cell, study_parser, with_error

BETA, MU, COVARIANCE = np.array([1, 1.2, 0.8]), np.array([0, 1, -1]), 0.25 + 0.25 * np.eye(3)
TRUTH = pd.Series(
    {
        "alpha": 0.1,
        "tau": 1.4,
        "A[1]": 0.5,
        "A[2]": 0.2,
        "beta[y2]": BETA[1],
        "mu[y2]": MU[1],
        "Sigma[y1, y1]": COVARIANCE[0, 0],
        "Sigma[y2, y1]": COVARIANCE[1, 0],
    }
)


def simulate(rng: np.random.Generator, n: int) -> np.ndarray:
    """n dates, after 200 that let the variance settle."""
    z, variance = rng.standard_normal((n + 200, 3)), 1.0
    for row in z:
        row *= np.sqrt(variance)
        variance = 0.05 + 0.25 * np.mean(row**2) + 0.7 * variance
    u, sd = z[200:] @ np.linalg.cholesky(COVARIANCE).T, np.sqrt(np.diag(COVARIANCE))
    moves = TRUTH["alpha"] * (value_and_slope("spline", u / sd, TRUTH)[0] / sd).sum(axis=1)
    cycle = signal.lfilter([1], [1, -TRUTH["A[1]"], -TRUTH["A[2]"]], u, axis=0)
    return MU + np.outer(moves.cumsum() - moves, BETA) + cycle


def replicate(rng: np.random.Generator, n: int) -> dict[str, np.ndarray]:
    """Whether each kind of interval covers each parameter."""
    model = pmodels.CommonTrend(simulate(rng, n), lags=2)
    post = model.sample(600, chains=1, tune=150, seed=rng, backend="numba", progress=False)
    results = {
        "raw posterior": post,
        "calibrated": post.calibrated(),
        'calibrated, cov_type="hac"': post.calibrated(cov_type="hac", hac_lags=40),
        "QML sandwich": model.qml(),
    }
    intervals = {name: result.conf_int().loc[TRUTH.index] for name, result in results.items()}
    return {name: TRUTH.between(x["lower"], x["upper"]).to_numpy() for name, x in intervals.items()}


def main() -> None:
    options = study_parser(__doc__, replications=200).parse_args()
    result = run_cell(options, "GARCH", replicate, n=1500)
    kinds = list(dict.fromkeys(column.rpartition("[")[0] for column in result.values))
    rows = [
        [label, *(with_error(mean_and_error(result[kind][:, i]), digits=2) for kind in kinds)]
        for i, label in enumerate(TRUTH.index)
    ]
    print(markdown_table(["parameter", *kinds], rows))
    print(f"\n{len(result.failures)} of {result.replications} fits failed.")


if __name__ == "__main__":
    main()
