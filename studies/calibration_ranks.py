"""Simulation-based calibration of the posteriors (Talts and others 2018).

Parameters are drawn from a prior, data from the model, and the posterior under that same prior.
If the simulator, the likelihood and the sampler agree, the truth's rank in it is uniform.
"""

import numpy as np
import pandas as pd
from scipy import stats

import pmodels
from pmodels import Prior
from pmodels.core.graph_model import GraphModel
from pmodels.core.spec.parameters import Values
from pmodels.core.spec.predictor import ForecastRequest
from studies.common import markdown_table, run_cell, study_parser

HISTORY = pd.DataFrame(
    np.random.default_rng(0).standard_normal((30, 3)) * 0.5, columns=["a", "b", "c"]
)
"""Rows that start the filter. They are not scored, and they do not depend on the parameters."""

_ESS = 100  # asking for any number makes even a short run adapt, as a default one does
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
    return _ranks(_trend(truth, PRIORS, n, rng, lags=2), truth, draws, rng)


def near_unit_root(rng: np.random.Generator, n: int, draws: int) -> pd.Series:
    """A root above 0.95, and loadings of either sign: a funnel, and jumps in the likelihood."""
    truth = from_prior(rng) | {
        "A": rng.uniform(0.95, 1, 1),
        "beta": rng.normal(0.3, 0.5, 2),
        "mu": rng.normal(0, 5, 2),
    }
    priors = PRIORS | {
        "A_partial": Prior("Uniform", lower=0.95, upper=1),
        "beta": Prior("Normal", mu=0.3, sigma=0.5),
        "mu": Prior("Normal", sigma=5),
    }
    return _ranks(_trend(truth, priors, n, rng, lags=1), truth, draws, rng, _ESS)


def full_var(rng: np.random.Generator, n: int, draws: int) -> pd.Series:
    """A normal prior on A, cut to the stationary region."""
    centre, truth = np.ravel(0.8 * np.eye(3) + 0.06), from_prior(rng)
    while np.abs(np.linalg.eigvals((a := rng.normal(centre, 0.05)).reshape(3, 3))).max() >= 1:
        pass
    priors = {name: prior for name, prior in PRIORS.items() if name != "A_partial"}
    priors["A"], truth["A"] = Prior("Normal", mu=centre, sigma=0.05), a
    return _ranks(_trend(truth, priors, n, rng, lags=1, var="full"), truth, draws, rng, _ESS)


def two_modes(rng: np.random.Generator, n: int, draws: int) -> pd.Series:
    """A MAR(1, 1) with nearly normal shocks, which hardly tell the lag from the lead.

    Its likelihood is the density of y given the first and last values, times 1 - phi psi. So those
    two values are held at zero, and the truth is drawn from the prior times that factor.
    """
    while True:
        phi, psi = rng.uniform(0, 0.9, 2)
        if rng.random() < 1 - phi * psi:
            break
    sigma, nu, const = rng.lognormal(0, 0.2), rng.uniform(5, 15), rng.normal()
    system = (1 + phi * psi) * np.eye(n) - phi * np.eye(n, k=-1) - psi * np.eye(n, k=1)
    shocks = sigma * rng.standard_t(nu, n) + const * (1 - phi) * (1 - psi)
    priors = {
        **dict.fromkeys(["phi_partial", "psi_partial"], Prior("Uniform", lower=0, upper=0.9)),
        "sigma": Prior("LogNormal", mu=0, sigma=0.2),
        "nu": Prior("Uniform", lower=5, upper=15),
        "const": Prior("Normal", sigma=1),
    }
    model = pmodels.MAR(np.pad(np.linalg.solve(system, shocks), 1), priors=priors)
    truth = {"phi": phi, "psi": psi, "sigma": sigma, "nu": nu, "const": const}
    return _ranks(model, truth, draws, rng, _ESS)


def _trend(
    truth: Values, priors: dict[str, Prior], n: int, rng: np.random.Generator, **options: object
) -> pmodels.CommonTrend:
    predictor = pmodels.CommonTrend(HISTORY, burn=0, **options)._predictor()
    future = predictor.forecast(ForecastRequest([truth], n, 1, rng))[0]
    y = pd.DataFrame(np.vstack([HISTORY, future]), columns=HISTORY.columns)
    return pmodels.CommonTrend(y, burn=len(HISTORY), priors=priors, **options)


def _ranks(
    model: GraphModel, truth: Values, draws: int, rng: np.random.Generator, ess: int | None = None
) -> pd.Series:
    post = model.sample(draws, chains=1, tune=150, seed=rng, progress=False, ess=ess)
    below = (post.draws < model._table.flatten(truth)).sum()
    ranks = (below + rng.random(len(below))) / (draws + 1)
    return pd.concat([ranks, pd.Series({"modes": len(post.diagnose().modes)})])


DESIGNS = {
    "ranks": (replicate, 300),
    "unit-root": (near_unit_root, 300),
    "full-var": (full_var, 300),
    "two-modes": (two_modes, 150),
}


def main() -> None:
    parser = study_parser(__doc__, replications=500)
    parser.add_argument("--design", choices=DESIGNS, default="ranks")
    options = parser.parse_args()
    function, n = DESIGNS[options.design]
    result = run_cell(options, options.design, function, n=n, draws=400)
    values = result.values.dropna()
    rows = [
        [
            label,
            f"{stats.kstest(ranks, 'uniform').pvalue:.3f}",
            f"{ranks.between(0.05, 0.95).mean():.3f}",
        ]
        for label, ranks in values.drop(columns="modes").items()
    ]
    print(markdown_table(["parameter", "p-value of uniformity", "90% coverage"], rows))
    print(f"\n{len(result.failures)} of {result.replications} fits failed.")
    print(f"{(values['modes'] > 1).sum()} had several modes.")


if __name__ == "__main__":
    main()
