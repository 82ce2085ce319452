"""How often the predictive check of a QML fit fails, on data from the model itself."""

from collections.abc import Callable

import numpy as np
from scipy.signal import lfilter

import pmodels
from pmodels.core.model import Model
from studies.common import markdown_table, mean_and_error, run_cell, study_parser, with_error

N = 300


def autoregression(shocks: np.ndarray, root: float = 0.6) -> np.ndarray:
    return lfilter([1], [1, -root], shocks)


def trend(rng: np.random.Generator) -> Model:
    template = pmodels.CommonTrend(rng.standard_normal((60, 3)), "linear")
    truth = {"alpha": 0.2, "beta": [1.3, 0.7], "mu": [2, -1], "Sigma": [1, 0, 1, 0, 0, 1]}
    return pmodels.CommonTrend(template.simulate(truth, N, seed=rng), "linear")


def kernel(rng: np.random.Generator) -> Model:
    x, e = rng.standard_normal((2, N))
    return pmodels.TimeVaryingRegression(np.sin(np.linspace(0, 3, N)) * x + e, x)


def stochastic(rng: np.random.Generator) -> Model:
    x, slope, e = rng.standard_normal((3, N))
    return pmodels.StochasticRegression((1 + autoregression(slope)) * x + e, x)


MODELS: dict[str, Callable[[np.random.Generator], Model]] = {
    "CommonTrend": trend,
    "RobustRegression": lambda rng: pmodels.RobustRegression(
        autoregression(rng.standard_normal(N)), lags=1
    ),
    "TimeVaryingRegression": kernel,
    "StochasticRegression": stochastic,
    "MAR": lambda rng: pmodels.MAR(autoregression(autoregression(rng.standard_t(4, N))[::-1], 0.3)),
}


def replicate(rng: np.random.Generator, name: str) -> dict[str, bool]:
    return {"fails": bool(MODELS[name](rng).qml().ppc(seed=rng).advice)}


def main() -> None:
    options = study_parser(__doc__, replications=100).parse_args()
    rates = {x: mean_and_error(run_cell(options, x, replicate, name=x)["fails"]) for x in MODELS}
    print(markdown_table(["model", "fails"], [[x, with_error(rates[x], digits=2)] for x in MODELS]))


if __name__ == "__main__":
    main()
