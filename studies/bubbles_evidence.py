"""How often `select_order` finds leads, in causal series and in series that have them."""

import warnings
from collections.abc import Callable

import numpy as np
from scipy.signal import lfilter

import pmodels
from pmodels.bubbles import select_order
from pmodels.bubbles.process.dynamics import Process
from studies.common import markdown_table, run_cell, study_parser

DATES = 372
MAIN_DESIGNS = 6  # the others get a quarter of the replications
Design = Callable[[np.random.Generator], np.ndarray]


def with_momentum(steps: np.ndarray) -> np.ndarray:
    return lfilter([1], [1, -0.3], steps).cumsum()


def garch(rng: np.random.Generator, up: float, down: float) -> np.ndarray:
    """Steps whose variance takes `up` of a rise's square, and `down` of a fall's."""
    steps, variance = rng.normal(size=DATES), 1.0
    for t in range(DATES):
        steps[t] *= np.sqrt(variance)
        variance = 0.05 + (up if steps[t] > 0 else down) * steps[t] ** 2 + 0.85 * variance
    return steps


def volatile(rng: np.random.Generator) -> np.ndarray:
    return rng.normal(size=DATES) * np.exp(lfilter([1], [1, -0.9], 0.3 * rng.normal(size=DATES)))


def spikes(rng: np.random.Generator) -> np.ndarray:
    """Jumps that decay, on a random walk."""
    jumps = (rng.random(DATES) < 0.03) * rng.exponential(10, DATES)
    return lfilter([1], [1, -0.8], jumps) + rng.normal(size=DATES).cumsum()


def marst(phi: list[float], psi: float, beta: float, dates: int, nu: float = 3.0) -> Design:
    process = Process(np.array(phi), np.array([psi]), 1.0, nu, beta=beta)
    return lambda rng: process.simulate(dates, rng)


DESIGNS: dict[str, Design] = {
    "geometric random walk": lambda r: 100 * np.exp(0.07 * r.normal(size=DATES).cumsum()),
    "the same, momentum 0.3": lambda r: 100 * np.exp(0.07 * with_momentum(r.normal(size=DATES))),
    "its logs": lambda r: 0.07 * with_momentum(r.normal(size=DATES)),
    "ARIMA(1, 1, 0), t(4)": lambda r: with_momentum(r.standard_t(4, DATES)),
    "GARCH random walk": lambda r: garch(r, 0.1, 0.1).cumsum(),
    "MARST(1, 1), T 500": marst([0.7], 0.8, 0.5, 500),
    "momentum, stochastic volatility": lambda r: with_momentum(volatile(r)),
    "momentum, GARCH with leverage": lambda r: with_momentum(garch(r, 0.02, 0.2)),
    "random walk with decaying jumps": spikes,
    "MARST(1, 1), T 200": marst([0.7], 0.8, 0.5, 200),
    "MARST(1, 1), T 500, nu 6": marst([0.7], 0.8, 0.5, 500, 6.0),
    "MARST(0, 1), beta 0.3, T 400": marst([], 0.8, 0.3, 400),
    "MAR(1, 1) plus a Gaussian walk, T 400": lambda r: (
        marst([0.7], 0.8, 0.0, 400)(r) + 1.5 * r.normal(size=400).cumsum()
    ),
}


def choices(rng: np.random.Generator, design: str) -> dict[str, float]:
    """Whether each rule takes leads. The other two rules need no fits of their own."""
    with warnings.catch_warnings(action="ignore", category=pmodels.EstimationWarning):
        selection = select_order(DESIGNS[design](rng), 3)
    bic = selection.table["bic"] + 1e6 * ~selection.table["converged"]
    totals, bound = np.array([sum(order) for order in bic.index]), selection.totals.idxmin()
    within = bic[totals <= bound]
    return {
        "evidence": selection.leads > 0,
        "bic": (within if within.min() - bic.min() <= 10 else bic).idxmin()[1] > 0,
        "paper": bic[np.isin(totals, (0, bound))].idxmin()[1] > 0,
        "logs": selection.direction.suits == "logs",
        "margin": selection.direction.margin,
    }


if __name__ == "__main__":
    options, rows = study_parser(__doc__, 200).parse_args(), []
    main = options.replications
    for i, name in enumerate(DESIGNS):
        options.replications = main if i < MAIN_DESIGNS else -(-main // 4)
        cell = run_cell(options, f"evidence {name}", choices, design=name)
        shares = [f"{np.mean(cell[x]):.3f}" for x in ("evidence", "bic", "paper", "logs")]
        rows.append(
            [
                name,
                options.replications,
                *shares,
                f"{np.median(cell['margin']):.0f}",
                len(cell.failures),
            ]
        )
    header = [
        "series",
        "samples",
        "evidence",
        "bic",
        "paper",
        "logs suit",
        "median margin",
        "failed",
    ]
    print(markdown_table(header, rows))
