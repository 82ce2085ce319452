"""Simulation-based calibration of the CommonTrend posterior (Talts and others 2018).

Parameters are drawn from a prior, data from the model, and the posterior under that same prior.
If the simulator, the likelihood and the sampler agree, the truth's rank in it is uniform.
"""

import numpy as np
import pandas as pd
from scipy import stats

import pmodels
from pmodels import Prior
from pmodels.core.spec.predictor import ForecastRequest
from studies.common import markdown_table, run_cell, study_parser

HISTORY = pd.DataFrame(
    np.random.default_rng(0).standard_normal((30, 3)) * 0.5, columns=["a", "b", "c"]
)
"""Rows that start the filter. They are not scored, and they do not depend on the parameters."""

# Default priors depend on the data, which this method forbids.
PRIORS = {
    "alpha": Prior("LogNormal", mu=np.log(0.08), sigma=0.3),
    "tau": Prior("LogNormal", mu=np.log(1.6), sigma=0.15),
    "A_partial": Prior("Uniform", lower=-1, upper=1),
    "beta": Prior("Normal", mu=1, sigma=0.15),
    "mu": Prior("Normal", sigma=1),
    "Sigma_sd": Prior("LogNormal", mu=0, sigma=0.15),
}


def from_prior(rng: np.random.Generator) -> dict[str, np.ndarray]:
    """A draw from PRIORS and the default prior on the correlations, without the graph."""
    first, second = rng.uniform(-1, 1, 2)
    wishart = stats.wishart(6, np.eye(3)).rvs(random_state=rng)  # its correlations are LKJ(2)
    scale = rng.lognormal(0, 0.15, 3) / np.sqrt(np.diag(wishart))
    return {
        "alpha": np.array(rng.lognormal(np.log(0.08), 0.3)),
        "tau": np.array(rng.lognormal(np.log(1.6), 0.15)),
        "A": np.array([first * (1 - second), second]),
        "beta": rng.normal(1, 0.15, 2),
        "mu": rng.normal(0, 1, 2),
        "Sigma": (wishart * np.outer(scale, scale))[np.tril_indices(3)],
    }


def replicate(rng: np.random.Generator, n: int, draws: int) -> pd.Series:
    """The truth's rank among the posterior draws, scaled to (0, 1), for each parameter."""
    truth = from_prior(rng)
    predictor = pmodels.CommonTrend(HISTORY, lags=2, burn=0)._predictor()
    future = predictor.forecast(ForecastRequest([truth], n, 1, rng))[0]
    y = pd.DataFrame(np.vstack([HISTORY, future]), columns=HISTORY.columns)
    model = pmodels.CommonTrend(y, lags=2, burn=len(HISTORY), priors=PRIORS)
    post = model.sample(draws, chains=1, tune=150, seed=rng, backend="numba", progress=False)
    below = (post.draws < model._table.flatten(truth)).sum()
    return (below + rng.random(len(below))) / (draws + 1)


def main() -> None:
    options = study_parser(__doc__, replications=500).parse_args()
    result = run_cell(options, "ranks", replicate, n=300, draws=400)
    rows = [
        [
            label,
            f"{stats.kstest(ranks, 'uniform').pvalue:.3f}",
            f"{ranks.between(0.05, 0.95).mean():.3f}",
        ]
        for label, ranks in result.values.dropna().items()
    ]
    print(markdown_table(["parameter", "p-value of uniformity", "90% coverage"], rows))
    print(f"\n{len(result.failures)} of {result.replications} fits failed.")


if __name__ == "__main__":
    main()
