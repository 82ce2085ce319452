"""Tables 2, 4, 5 and 7 of Berenguer-Rico and Nielsen (2018): how often CUSQ exceeds 1.36.

One replication fills every cell, so it calls the array functions behind `RobustRegression`,
`NonlinearRegression` and `cusq`, without their checks and labels.
"""

from collections.abc import Iterator

import numpy as np
from scipy.signal import lfilter
from scipy.special import expit

from pmodels.core.hypotheses.cusum import cusq_path
from pmodels.regression.least_squares import linear_fit, power_minima
from studies.common import markdown_table, mean_and_error, run_cell, study_parser, with_error

CRITICAL = 1.36
SIZES = (100, 500, 1000)
KASPARIS_SIZES = (100, 200, 500, 1000)
_MIXING = np.array([[1, 0.2, 0.1], [0.3, 2, 0], [0, 0.1, 1.2]])

# Rejections in a thousand: a row for each process, and a column for each design and sample size.
PUBLISHED = {
    "2": """
         31  41  44   32  40   44   31   40   44
         31  40  45   31  40   44   31   39   44
         30  41  43   33  42   43   33   41   42
         31  40  45   31  41   43   33   40   44
        527 975 997  814 999 1000  957 1000 1000
         85 485 708  553 984  999  998 1000 1000
         96 790 962  479 993 1000  974 1000 1000
        302 854 946  460 846  913  935 1000 1000
        313 709 775  320 599  759  945  999  999""",
    "4": """
         31 41 43  30 40 43  31 40 44
         32 41 43  32 40 43  28 40 44
         31 39 42  29 40 42  30 40 42
         31 40 42  30 40 43  30 39 44""",
    "5": """
        104 189 215  185 387 443  371 771 838
        107 190 217  189 387 444  374 772 841
        103 193 222  186 390 444  368 765 846
         96 187 212  174 381 436  347 760 835""",
    "7": """
        909  999 1000
        925 1000 1000
         93  612  860
        349  962  996
        408  922  986
        514  953  993
        548  825  872
        340  849  959
        882  999 1000
        670  997 1000""",
}
# For each table: the name of its rows, the number of the first, its designs and its sample sizes.
_LAYOUTS = {
    "2": ("DGP ", 1, ("I(0.7)", "I(1)", "I(2)"), SIZES),
    "2, y integrated like x": ("DGP ", 5, ("I(0.7)", "I(1)", "I(2)"), SIZES),
    "4": ("DGP ", 1, ("c = -5", "c = -20", "c = -50"), SIZES),
    "5": ("DGP ", 5, ("alpha = 0.7", "alpha = 0.8", "alpha = 0.9"), SIZES),
    "7": ("R", 1, ("I(1)",), (100, 200, 500)),
    "7, relabelled": ("R", 1, ("I(1)",), SIZES),
}
_PAPER_REPLICATIONS = 10_000


def statistic(residuals: np.ndarray) -> float:
    return float(np.abs(cusq_path(residuals**2)).max())


def linear(y: np.ndarray, *regressors: np.ndarray) -> np.ndarray:
    return linear_fit(y, np.column_stack([np.ones(len(y)), *regressors])).residuals


def power(y: np.ndarray, x: np.ndarray) -> np.ndarray:
    return linear(y, np.abs(x) ** power_minima(y, x)[0][2])


def integrated(steps: np.ndarray, order: float) -> np.ndarray:
    """x such that its difference of this order is `steps`, with x = 0 before the sample."""
    lag = np.arange(1, len(steps))
    return np.convolve(steps, np.r_[1, np.cumprod((lag - 1 + order) / lag)])[: len(steps)]


def autoregressive(steps: np.ndarray, root: float) -> np.ndarray:
    return lfilter([1], [1, -root], steps)


def residuals(dgp: int, x: np.ndarray, error: np.ndarray, v: np.ndarray) -> np.ndarray:
    """Those of the model that Table 1 fits to this data generating process."""
    switching = 1 + np.where(v <= 0, 0.9, 0.5) * x + error
    match dgp:
        case 1:
            return linear(1 + 0.5 * x + error, x)
        case 2:
            return linear(1 + 0.5 * x**2 + error, x**2)
        case 3:
            return linear(switching, x * (v <= 0), x * (v > 0))
        case 4:
            return power(1 + 0.3 * np.abs(x) ** 1.5 + error, x)
        case 5:
            return power(error.cumsum(), x)
        case 6:
            return linear(switching, x)
        case 7:
            return linear(1 + 0.5 * x**2 + error, x)
        case 8:
            return power(1 + 0.3 * np.abs(x) ** 1.5 + x + error, x)
    return linear(1 + 0.5 * x**2 + error, np.log(np.abs(x)) ** 2)


def kasparis(rng: np.random.Generator, n: int) -> Iterator[np.ndarray]:
    """The residuals of a line through the origin, fitted to R1, ..., R10 of Table 6."""
    u, eta, omega = _MIXING @ rng.normal(size=(3, n + 1))
    u, x, z = u[1:], eta[:-1].cumsum(), autoregressive(omega[:-1], 0.3).cumsum()
    size, sign = np.abs(x), np.sign(x)
    for y in (
        z,
        np.sign(z) * np.abs(z) ** 0.5,
        sign * size**0.75 + u,
        sign * size**1.25 + u,
        np.log1p(size) + u,
        x + size**0.5 + u,
        np.where(x <= 0, 0.4, 1.8) * x + u,
        x + 1.8 * x * expit(x / n**0.5 + 2) + u,
        x + z + u,
        sign * np.abs(x * z) ** 0.5 + u,
    ):
        yield linear_fit(y, x[:, None]).residuals


def replicate(rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Each table's statistics, indexed by row, by the regressor's law and by sample size."""
    two, four, five = np.empty((9, 3, 3)), np.empty((4, 3, 3)), np.empty((4, 3, 3))
    for j, n in enumerate(SIZES):
        steps, error, v, omitted = rng.normal(size=(4, n))
        for i, order in enumerate((0.7, 1, 2)):
            x = integrated(steps, order)
            two[:, i, j] = [statistic(residuals(dgp, x, error, v)) for dgp in range(1, 10)]
        for i, c in enumerate((-5, -20, -50)):
            x = autoregressive(steps, 1 + c / n)
            four[:, i, j] = [statistic(residuals(dgp, x, error, v)) for dgp in range(1, 5)]
        for i, alpha in enumerate((0.7, 0.8, 0.9)):
            x, both = steps.cumsum(), error + autoregressive(omitted, alpha)
            five[:, i, j] = [statistic(residuals(dgp, x, both, v)) for dgp in range(1, 5)]
    seven = np.array([[statistic(e) for e in kasparis(rng, n)] for n in KASPARIS_SIZES]).T
    # The published columns of Table 7 agree with other sample sizes than those in their heads.
    printed, relabelled = seven[:, None, :3], seven[:, None, [0, 2, 3]]
    return {"2": two, "4": four, "5": five, "7": printed, "7, relabelled": relabelled}


def spurious(rng: np.random.Generator) -> dict[str, np.ndarray]:
    """DGP 5 of Table 2 if y is not a random walk, but is integrated to the same order as x."""
    statistics = np.empty((1, 3, 3))
    for j, n in enumerate(SIZES):
        steps = rng.normal(size=(2, n))
        for i, order in enumerate((0.7, 1, 2)):
            statistics[0, i, j] = statistic(power(*(integrated(x, order) for x in steps)))
    return {"2, y integrated like x": statistics}


def published(table: str) -> np.ndarray:
    """A table's rates, indexed as in `replicate`."""
    rates = np.loadtxt(PUBLISHED[table[0]].strip().splitlines()) / 1000
    rates = rates.reshape(len(rates), -1, 3)
    return rates[4:5] if table == "2, y integrated like x" else rates


def disagrees(rejected: np.ndarray, theirs: float) -> bool:
    """Whether two rates differ by over three errors of their difference, and by over rounding."""
    ours, n = rejected.mean(), len(rejected)
    variance = ours * (1 - ours) / n + theirs * (1 - theirs) / _PAPER_REPLICATIONS
    return bool(abs(ours - theirs) > 3 * variance**0.5 + 0.0005)


def report(table: str, statistics: np.ndarray) -> str:
    """One table: "ours (Monte Carlo error) / published", with a star where the two disagree."""
    prefix, first, designs, sizes = _LAYOUTS[table]
    theirs, rows = published(table), []
    for i, j in np.ndindex(theirs.shape[:2]):
        pairs = zip(statistics[:, i, j].T > CRITICAL, theirs[i, j], strict=True)
        cells = [
            with_error(mean_and_error(x), rate) + " *" * disagrees(x, rate) for x, rate in pairs
        ]
        rows.append([f"{prefix}{first + i}", designs[j], *cells])
    return markdown_table(["process", "design", *(f"n = {n}" for n in sizes)], rows)


def main() -> None:
    options = study_parser(__doc__, _PAPER_REPLICATIONS).parse_args()
    for cell, function in {"CUSUM of squares": replicate, "DGP 5": spurious}.items():
        result = run_cell(options, cell, function)
        print(f"\n{cell}: {result.replications} replications, {len(result.failures)} failed")
        for table in function(np.random.default_rng(0)):
            finished = np.delete(result[table], result.failures.index, axis=0)
            print(f"\n## Table {table}\n\n{report(table, finished)}", flush=True)


if __name__ == "__main__":
    main()
