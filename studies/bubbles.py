"""Tables 1 to 4 of Mingoli (2024), and how often the direction of time is found.

The paper states only phi = 0.7 and psi = 0.8. The other constants here are this study's own.
"""

import argparse
from collections.abc import Iterator

import numpy as np
import pandas as pd

from pmodels.bubbles import MAR, MARST, BubbleFactorModel, select_order
from pmodels.bubbles.factors.components import principal_components
from pmodels.bubbles.forecasting.exact import OneLead
from pmodels.bubbles.forecasting.samplers import sample_future
from pmodels.bubbles.process.dynamics import Process
from studies.common import (
    markdown_table,
    mean_and_error,
    run_cell,
    sd_and_error,
    study_parser,
    with_error,
)

NU, TREND_SD, OWN_NU = 2.0, 1.5, 5.0
SIZES = [(n, dates) for n in (25, 50, 100) for dates in (250, 500)]
LENGTHS = (250, 500, 1000)
KINDS = ("stationary", "with a trend")

# By the number of factors and the kind of bubble factor, in the order of SIZES.
PUBLISHED_ERRORS = {
    (1, "stationary"): {
        "loadings 1": (0.64, 0.61, 0.32, 0.17, 0.18, 0.11),
        "factor 1": (1.44, 1.41, 0.77, 0.62, 0.45, 0.41),
    },
    (1, "with a trend"): {
        "loadings 1": (0.27, 0.24, 0.17, 0.11, 0.12, 0.08),
        "factor 1": (1.00, 0.95, 0.63, 0.58, 0.41, 0.39),
    },
    (2, "stationary"): {
        "loadings 1": (0.19, 0.17, 0.14, 0.11, 0.11, 0.08),
        "factor 1": (0.90, 0.87, 0.62, 0.38, 0.43, 0.26),
        "loadings 2": (1.11, 1.08, 0.86, 0.25, 0.46, 0.16),
        "factor 2": (1.71, 1.66, 1.18, 0.47, 0.62, 0.30),
    },
    (2, "with a trend"): {
        "loadings 1": (0.14, 0.12, 0.11, 0.08, 0.08, 0.06),
        "factor 1": (0.86, 0.85, 0.60, 0.38, 0.42, 0.27),
        "loadings 2": (1.14, 1.06, 0.90, 0.25, 0.45, 0.16),
        "factor 2": (1.72, 1.65, 1.21, 0.48, 0.62, 0.30),
    },
}
# The mean and standard deviation of phi and then of psi, in the order of LENGTHS.
PUBLISHED_ESTIMATES = {
    (1, "stationary"): [
        (0.69, 0.03, 0.80, 0.02),
        (0.70, 0.01, 0.79, 0.01),
        (0.70, 0.01, 0.80, 0.01),
    ],
    (1, "with a trend"): [
        (0.61, 0.07, 0.82, 0.06),
        (0.65, 0.04, 0.81, 0.04),
        (0.66, 0.02, 0.81, 0.03),
    ],
    (2, "stationary"): [
        (0.70, 0.03, 0.79, 0.04),
        (0.70, 0.02, 0.79, 0.02),
        (0.70, 0.01, 0.80, 0.01),
    ],
    (2, "with a trend"): [
        (0.59, 0.09, 0.83, 0.06),
        (0.65, 0.04, 0.82, 0.04),
        (0.64, 0.02, 0.82, 0.03),
    ],
}


def mar(phi: float, psi: float, nu: float, beta: float = 0.0) -> Process:
    return Process(np.array([phi]), np.array([psi]), 1.0, nu, beta=beta)


def simulate_panel(
    rng: np.random.Generator, count: int, kind: str, n: int, dates: int
) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """The panel, its loadings, and its factors: the bubble factor, and then any random walk."""
    bubble = mar(0.7, 0.8, NU).simulate(dates, rng)
    if kind == "with a trend":
        bubble += TREND_SD * rng.normal(size=dates).cumsum()
    factors = np.column_stack([bubble, rng.standard_t(NU, dates).cumsum()])[:, :count]
    loadings = np.sqrt(n) * np.linalg.qr(rng.normal(size=(n, count)))[0]
    # A third of the idiosyncratic parts are noise, a third walks, a third walks with bubbles.
    own = rng.normal(size=(dates, n)) * rng.uniform(0.5, 1.5, n)
    own[:, n // 3 :] = own[:, n // 3 :].cumsum(axis=0)
    for i in range(2 * n // 3, n):
        own[:, i] += mar(*rng.uniform(0.3, 0.8, 2), OWN_NU).simulate(dates, rng)
    return pd.DataFrame(factors @ loadings.T + own), loadings, factors


def matched(panel: pd.DataFrame, loadings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Estimated loadings and factors, in the order and with the signs of the true ones."""
    components = principal_components(panel, loadings.shape[1], scale=False)
    overlap = loadings.T @ components.loadings.to_numpy()
    order = np.arange(len(overlap))
    if np.trace(np.abs(overlap[:, ::-1])) > np.trace(np.abs(overlap)):
        order = order[::-1]
    signs = np.sign(np.diag(overlap[:, order]))
    estimates = components.loadings, components.factors(panel)
    return tuple(x.to_numpy()[:, order] * signs for x in estimates)


def first_stage(rng: np.random.Generator, **design: object) -> dict[str, float]:
    """Root mean square errors. A factor's level is not identified, so its mean is taken out."""
    panel, loadings, factors = simulate_panel(rng, **design)
    estimated_loadings, estimated_factors = matched(panel, loadings)
    errors = {
        "loadings": np.sqrt(np.mean((estimated_loadings - loadings) ** 2, axis=0)),
        "factor": (estimated_factors - factors).std(axis=0),
    }
    each = {f"{name} {j + 1}": x[j] for j in range(factors.shape[1]) for name, x in errors.items()}
    # These two do not depend on how the estimated factors are rotated.
    outside = loadings - estimated_loadings @ estimated_loadings.T @ loadings / len(loadings)
    common = np.diff(estimated_factors @ estimated_loadings.T - factors @ loadings.T, axis=0)
    return each | {"loadings' span": np.sqrt(np.mean(outside**2)), "common changes": common.std()}


def second_stage(rng: np.random.Generator, count: int, kind: str, dates: int) -> pd.Series:
    panel, loadings, _ = simulate_panel(rng, count, kind, 100, dates)
    model = MAR if kind == "stationary" else MARST
    return model(matched(panel, loadings)[1][:, 0]).qml().params[["phi[1]", "psi[1]"]]


def right_side(rng: np.random.Generator, phi: float, psi: float, beta: float) -> bool:
    model = MARST if beta else MAR
    params = model(mar(phi, psi, 3.0, beta).simulate(500, rng)).qml().params
    return (params["psi[1]"] > params["phi[1]"]) == (psi > phi)


def choices(y: np.ndarray, max_order: int) -> dict[str, tuple[int, int]]:
    """The order by the paper's rule, and by rule="bic" with and without its Gaussian step."""
    selection = select_order(y, max_order, rule="bic")
    bic = selection.table["bic"][selection.table["converged"]]
    splits = bic[[sum(order) in (0, selection.totals.idxmin()) for order in bic.index]]
    return {
        'rule="paper"': splits.idxmin(),
        'rule="bic"': selection.order,
        'total="all"': bic.idxmin(),
    }


def called_noncausal(rng: np.random.Generator, nu: float) -> dict[str, bool]:
    walk = (rng.normal(size=500) if np.isinf(nu) else rng.standard_t(nu, 500)).cumsum()
    return {rule: leads > 0 for rule, (_, leads) in choices(walk, 5).items()}


def right_order(
    rng: np.random.Generator, phi: tuple[float, ...], beta: float, walk: float
) -> dict[str, bool]:
    process = Process(np.array(phi), np.array([0.8]), 1.0, 3.0, beta=beta)
    y = process.simulate(400, rng) + walk * rng.normal(size=400).cumsum()
    return {rule: order == (len(phi), 1) for rule, order in choices(y, 4).items()}


def counted(rng: np.random.Generator, count: int, kind: str) -> pd.Series:
    counts = BubbleFactorModel(
        simulate_panel(rng, count, kind, 61, 353)[0], rule="bic"
    ).counts.fillna(-1)
    truth = pd.Series(count, counts.index)
    truth["trends"] -= kind == "stationary"
    return (counts == truth).astype(float)


def error_table(options: argparse.Namespace, count: int) -> str:
    rows = []
    for kind in KINDS:
        cells = [
            run_cell(
                options,
                f"errors {count} {kind} {n} {dates}",
                first_stage,
                count=count,
                kind=kind,
                n=n,
                dates=dates,
            )
            for n, dates in SIZES
        ]
        for name in cells[0].values:
            published = PUBLISHED_ERRORS[count, kind].get(name, [None] * len(SIZES))
            figures = zip(cells, published, strict=True)
            rows.append(
                [
                    kind,
                    name,
                    *(with_error(mean_and_error(c[name]), p) for c, p in figures),
                ]
            )
    return markdown_table(["bubble factor", "error in", *(f"N={n}, T={t}" for n, t in SIZES)], rows)


def estimate_table(options: argparse.Namespace, count: int) -> str:
    rows = []
    for kind in KINDS:
        for dates, published in zip(LENGTHS, PUBLISHED_ESTIMATES[count, kind], strict=True):
            design = {"count": count, "kind": kind, "dates": dates}
            cell = run_cell(options, f"estimates {count} {kind} {dates}", second_stage, **design)
            figures = [f(cell[x]) for x in cell.values for f in (mean_and_error, sd_and_error)]
            rows.append([kind, dates, *map(with_error, figures, published), len(cell.failures)])
    header = ["bubble factor", "T", "mean phi", "sd phi", "mean psi", "sd psi", "failed"]
    return markdown_table(header, rows)


def direction_table(options: argparse.Namespace) -> str:
    rows = []
    for beta in (0.0, 0.5):
        cells = [
            run_cell(options, f"side {phi} {beta}", right_side, phi=phi, psi=psi, beta=beta)
            for phi, psi in ((0.3, 0.9), (0.9, 0.3))
        ]
        name = f"MARST, beta {beta}" if beta else "MAR"
        rows.append([name, *(with_error(mean_and_error(cell["value"])) for cell in cells)])
    return markdown_table(["model", "phi 0.3, psi 0.9", "phi 0.9, psi 0.3"], rows)


def walk_table(options: argparse.Namespace) -> str:
    rows = []
    for name, nu in (("Gaussian", np.inf), ("Student-t, nu 3", 3.0)):
        cell = run_cell(options, f"walk {nu}", called_noncausal, nu=nu)
        rows.append([name, *(with_error(mean_and_error(cell[x])) for x in cell.values)])
    return markdown_table(["steps", *cell.values], rows)


def order_table(options: argparse.Namespace) -> str:
    designs = {
        "MARST(1, 1), phi 0.7, beta 0.5": {"phi": (0.7,), "beta": 0.5, "walk": 0.0},
        "MARST(0, 1), beta 0.3": {"phi": (), "beta": 0.3, "walk": 0.0},
        "MAR(1, 1), phi 0.7, plus a Gaussian walk": {"phi": (0.7,), "beta": 0.0, "walk": TREND_SD},
    }
    rows = []
    for name, design in designs.items():
        cell = run_cell(options, f"order {name}", right_order, **design)
        rows.append([name, *(with_error(mean_and_error(cell[x]), digits=2) for x in cell.values)])
    return markdown_table(["process", *cell.values], rows)


def count_table(options: argparse.Namespace) -> str:
    rows = []
    for count, kind in PUBLISHED_ERRORS:
        cell = run_cell(options, f"counts {count} {kind}", counted, count=count, kind=kind)
        shares = (with_error(mean_and_error(cell[x]), digits=2) for x in cell.values)
        rows.append([count, kind, *shares])
    return markdown_table(["factors", "bubble factor", *cell.values], rows)


def crash_table(options: argparse.Namespace) -> str:
    rng, chain, rows = np.random.default_rng(options.seed), OneLead(0.8, 3.0), []
    for u in (5.0, 20.0, 50.0):
        grid = u / 2 - np.sinh(np.linspace(8, 0, 20_000))
        futures = (
            sample_future(np.array([0.8]), 3.0, np.array([u]), 1, 20_000, rng, pivot=pivot)
            for pivot in (True, False)
        )
        shares = [np.trapezoid(chain.density(grid, u), grid)]
        shares += [np.mean(future.draws < u / 2) for future in futures]
        rows.append([f"{u:g}", *(f"{share:.3f}" for share in shares)])
    return markdown_table(["u / sigma", "exact", "pivot", "Lanne-Luoto-Saikkonen"], rows)


def tables(options: argparse.Namespace) -> Iterator[tuple[str, str]]:
    for count in (1, 2):
        yield f"Table {2 * count - 1}", error_table(options, count)
        yield f"Table {2 * count}", estimate_table(options, count)
    yield "The probability that a bubble halves in one step", crash_table(options)
    yield "Roots on the right side", direction_table(options)
    yield "Random walks called noncausal", walk_table(options)
    yield "Orders that are right", order_table(options)
    yield "Counts that are right", count_table(options)


if __name__ == "__main__":
    for title, table in tables(study_parser(__doc__, 200).parse_args()):
        print(f"## {title}\n\n{table}\n", flush=True)
