"""Table 1 of Blasques, van Brummelen, Gorgi and Koopman (2024): how well each update filters.

    y(t) = m(t) (1, 1, 1)' + c(t),    c(t+1) = phi c(t) + Student-t noise

m is a Gaussian random walk with the step variance 0.2.
"""

import itertools

import numpy as np
from scipy import signal

import pmodels
from studies.common import markdown_table, mean_and_error, run_cell, study_parser, with_error

BURN = 20
UPDATES = ("linear", "spline", "mixture")
NOISES = {
    "nu=5, variance 0.5": (5, 1.0),
    "nu=5, variance 0.9": (5, 1.8),
    "nu=3, variance 0.9": (3, 1.0),
}
# By setting and T, in units of 1e-4: for each update, the RMSE and then the MAE under each noise.
PUBLISHED = {
    (1, 500): [
        (4430, 5357, 5262, 3449, 4197, 3979),
        (4319, 5178, 4680, 3379, 4076, 3627),
        (4330, 5203, 4907, 3383, 4090, 3731),
    ],
    (1, 1000): [
        (4428, 5353, 5273, 3444, 4190, 3975),
        (4315, 5171, 4671, 3375, 4069, 3616),
        (4325, 5198, 4936, 3377, 4082, 3739),
    ],
    (1, 2000): [
        (4431, 5358, 5301, 3446, 4194, 3984),
        (4319, 5177, 4674, 3377, 4073, 3616),
        (4329, 5203, 4993, 3379, 4086, 3764),
    ],
    (2, 500): [
        (7519, 8738, 8606, 6014, 6991, 6839),
        (7338, 8437, 7758, 5855, 6741, 6172),
        (7363, 8485, 8023, 5872, 6776, 6344),
    ],
    (2, 1000): [
        (7535, 8753, 8641, 6014, 6987, 6849),
        (7354, 8446, 7772, 5853, 6731, 6166),
        (7372, 8490, 8087, 5868, 6764, 6371),
    ],
    (2, 2000): [
        (7566, 8788, 8700, 6035, 7009, 6885),
        (7392, 8487, 7803, 5877, 6757, 6185),
        (7408, 8527, 8192, 5892, 6788, 6440),
    ],
}


def replicate(
    rng: np.random.Generator, setting: int, n: int, nu: float, stretch: float, backend: str
) -> dict[str, float]:
    """The filtering errors of the three updates on one sample."""
    size, scale = n + BURN, stretch * (0.2 + 0.1 * np.eye(3))
    level = np.sqrt(0.2) * np.r_[0, rng.standard_normal(size - 1).cumsum()][:, None]
    noise = rng.multivariate_normal(np.zeros(3), scale, size)
    noise /= np.sqrt(rng.chisquare(nu, (size, 1)) / nu)
    y = level + signal.lfilter([1], [1, -0.6 * (setting - 1)], noise, axis=0)
    figures = {}
    for update in UPDATES:
        fixed = {"w": 0.5} if update == "mixture" else None
        model = pmodels.CommonTrend(
            y, update, setting - 1, "diagonal", intercept=False, fixed=fixed
        )
        fit = model.qml(backend=backend)
        errors = (fit.permanent.to_numpy() - level)[BURN:]
        figures[f"{update} RMSE"] = np.sqrt(np.mean(errors**2))
        figures[f"{update} MAE"] = np.abs(errors).mean()
        figures[f"{update} converged"] = fit.converged
    return figures


def main() -> None:
    options = study_parser(__doc__, replications=1000).parse_args()
    backend = "numba" if options.replications > 20 else "auto"
    cells = {}
    for (setting, n), (noise, (nu, stretch)) in itertools.product(PUBLISHED, NOISES.items()):
        design = {"setting": setting, "n": n, "nu": nu, "stretch": stretch, "backend": backend}
        cells[setting, n, noise] = run_cell(
            options, f"{setting}, {n}, {noise}", replicate, **design
        )
    for offset, measure in ((0, "RMSE"), (3, "MAE")):
        rows = []
        for (setting, n), (i, update) in itertools.product(PUBLISHED, enumerate(UPDATES)):
            ours = [mean_and_error(cells[setting, n, x][f"{update} {measure}"]) for x in NOISES]
            theirs = np.array(PUBLISHED[setting, n][i][offset : offset + 3]) / 1e4
            rows.append([setting, n, update, *map(with_error, ours, theirs)])
        print(f"{measure}\n\n{markdown_table(['setting', 'T', 'update', *NOISES], rows)}\n")
    failed = sum(len(cell.failures) for cell in cells.values())
    stuck = sum((cell[f"{x} converged"] == 0).sum() for cell in cells.values() for x in UPDATES)
    print(f"{failed} replications failed, and {stuck} fits did not converge.")


if __name__ == "__main__":
    main()
