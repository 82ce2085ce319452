"""Score-driven models: the coverage of their intervals, and their forecasts of real series.

python -m studies.driven
"""

import warnings

import numpy as np
import pandas as pd
from arch.data import core_cpi, nasdaq, wti
from scipy import stats

import pmodels
from studies.common import markdown_table

REPLICATIONS, DATES = 200, 1000
DESIGNS = {
    "StudentT": ("sigma", {"omega": 0.05, "alpha": 0.1, "phi": 0.9, "mu": 0.0, "nu": 5.0}),
    "NegativeBinomial": ("mu", {"omega": 0.05, "alpha": 0.1, "phi": 0.9, "shape": 4.0}),
    "Gamma": ("beta", {"omega": 0.05, "alpha": 0.05, "phi": 0.9, "shape": 3.0}),
}


def coverage(law: str, varying: str, truth: dict[str, float]) -> list[str]:
    """Of 95% QML intervals: the lowest over the parameters, their mean, and that of the states."""
    template, parameters, states = pmodels.ScoreDriven(np.arange(1.0, 21), law, varying), [], []
    for seed in range(REPLICATIONS):
        y = template.simulate(truth, DATES, seed=seed)
        est, true = (pmodels.ScoreDriven(y, law, varying, fixed=x).qml() for x in (None, truth))
        interval, band = est.conf_int(), est.state_interval()
        parameters.append(true.params.between(interval["lower"], interval["upper"]))
        states.append(
            ((band["lower"] <= true.states) & (true.states <= band["upper"])).mean(axis=None)
        )
    shares = np.mean(parameters, axis=0)
    return [law, *(f"{x:.1%}" for x in (shares.min(), shares.mean(), np.mean(states)))]


def out_of_sample(name: str, y: pd.Series, varying: list[str], scaling: str = "unit") -> list[str]:
    """Fitted on the first half, and scored one step ahead on the second."""
    half = len(y) // 2
    est = pmodels.ScoreDriven(y[:half], "StudentT", varying, scaling).qml().apply(y[half:])
    paths = {"mu": est.params.get("mu"), **est.states[half:]}
    law = stats.t(est.params["nu"], paths["mu"], paths["sigma"])
    # The benchmark's mean and variance are exponentially weighted, as in RiskMetrics.
    mean = y.ewm(alpha=0.2).mean().shift() if "mu" in varying else 0 * y
    scale = np.sqrt(((y - mean) ** 2).ewm(alpha=0.06).mean().shift())
    benchmark = stats.norm.logpdf(y, mean, scale)[half:]
    scores = law.logpdf(y[half:]).mean(), benchmark.mean()
    covered = np.mean(np.abs(law.cdf(y[half:]) - 0.5) < 0.475)
    return [name, str(len(y) - half), *(f"{x:.3f}" for x in scores), f"{covered:.1%}"]


def changes(prices: pd.Series, scale: float) -> pd.Series:
    return scale * np.log(prices.dropna()).diff().dropna()


if __name__ == "__main__":
    warnings.simplefilter("ignore", pmodels.EstimationWarning)
    rows = [coverage(law, *design) for law, design in DESIGNS.items()]
    print(markdown_table(["law", "worst parameter", "all parameters", "states"], rows))
    inflation = changes(core_cpi.load()["CPILFESL"], 1200)
    series = [
        ("Nasdaq, daily", changes(nasdaq.load()["Adj Close"], 100), ["sigma"]),
        ("WTI, daily", changes(wti.load()["DCOILWTICO"], 100), ["sigma"]),
        ("US core inflation, monthly", inflation, ["mu", "sigma"]),
        ("the same, by inverse_fisher", inflation, ["mu", "sigma"], "inverse_fisher"),
    ]
    header = ["series", "dates", "mean log score", "benchmark's", "95% interval covers"]
    print(markdown_table(header, [out_of_sample(*each) for each in series]))
