"""How often the Diebold-Mariano test rejects at 5%, by origins and horizon.

Two forecasters' errors are independent sums of h shocks, and the loss is the absolute error. A
cell has the test's rate, then that of the textbook test with h - 1 lags beyond the Newey-West rule.
"""

import numpy as np
from scipy.signal import lfilter

from pmodels.core.errors import InputError
from pmodels.core.evaluation.scoring import diebold_mariano
from qml.bartlett import newey_west_lags
from studies.common import markdown_table, study_parser

ORIGINS = (20, 40, 100, 250, 1000)
# (horizon, step, the root of any AR(1) in the difference, the ratio of the errors' sds)
DESIGNS = {
    "size, h = 1": (1, 1, None, 1.0),
    "size, h = 4": (4, 1, None, 1.0),
    "size, h = 12": (12, 1, None, 1.0),
    "size, h = 21": (21, 1, None, 1.0),
    "size, h = 26, step 4": (26, 4, None, 1.0),
    "size, h = 1, root 0.7": (1, 1, 0.7, 1.0),
    "size, h = 1, root 0.95": (1, 1, 0.95, 1.0),
    "size, h = 4, root 0.9": (4, 1, 0.9, 1.0),
    "power, h = 1, errors 1.3 times": (1, 1, None, 1.3),
    "power, h = 12, errors 1.5 times": (12, 1, None, 1.5),
}


def rejections(
    rng: np.random.Generator, n: int, h: int, step: int, root: float | None, ratio: float
) -> tuple[float, float]:
    """Whether the test rejects (NaN if it refuses), and whether the textbook one does."""
    errors = lfilter(np.ones(h) / h**0.5, 1, rng.standard_normal((2, n * step + h)))[:, h::step]
    a, b = np.abs(errors) * [[1], [ratio]]
    if root:
        a += lfilter([2 * (1 - root**2) ** 0.5], [1, -root], rng.standard_normal(n + 200))[-n:]
    textbook = diebold_mariano(a, b, lags=h - 1 + newey_west_lags(n)).pvalue < 0.05
    try:
        return diebold_mariano(a, b, overlap=-(-h // step)).pvalue < 0.05, textbook
    except InputError:
        return np.nan, textbook


def main() -> None:
    options, rows = study_parser(__doc__, replications=1000).parse_args(), []
    rng = np.random.default_rng(options.seed)
    for name, design in DESIGNS.items():
        cells = (
            np.mean([rejections(rng, n, *design) for _ in range(options.replications)], axis=0)
            for n in ORIGINS
        )
        rows.append([name, *(f"{a:.2f}; {b:.2f}".replace("nan", "refused") for a, b in cells)])
    print(markdown_table(["origins", *ORIGINS], rows))


if __name__ == "__main__":
    main()
