"""Coverage of the 95% intervals of `qml.fit` where units are few, clustered or kinked.

The parameter is a slope of 1. "Textbook" is statsmodels' interval: HC0, its default for clusters,
or that of QuantReg.
"""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import statsmodels.api as sm
from scipy.special import expit
from statsmodels.base.model import LikelihoodModelResults

import qml
from qml.compat import pymc as pm
from studies.common import markdown_table, run_cell, study_parser

Design = tuple[np.ndarray | None, LikelihoodModelResults]
DOSES = np.array([-0.86, -0.30, -0.05, 0.73])


def line(x: np.ndarray) -> object:
    """The index of every design."""
    return pm.Normal("intercept") + pm.Normal("slope") * x


def doses(rng: np.random.Generator, n: int, spread: float = 0.0) -> Design:
    """200 animals at each of n doses, whose log odds have a shock with the sd `spread`."""
    x = DOSES if n == len(DOSES) else np.linspace(-0.8, 0.8, n)
    deaths = rng.binomial(200, expit(x + spread * rng.standard_normal(n)))
    pm.Binomial("y", 200, logit_p=line(x), observed=deaths)
    glm = sm.GLM(
        np.column_stack([deaths, 200 - deaths]), sm.add_constant(x), sm.families.Binomial()
    )
    return None, glm.fit(cov_type="HC0")


def heteroskedastic(rng: np.random.Generator, n: int) -> Design:
    """The errors' sd is 0.5 + |x|."""
    x = rng.standard_normal(n)
    y = x + (0.5 + np.abs(x)) * rng.standard_normal(n)
    pm.Normal("y", line(x), pm.HalfNormal("sigma"), observed=y)
    return None, sm.OLS(y, sm.add_constant(x)).fit(cov_type="HC0")


def clusters(rng: np.random.Generator, n: int) -> Design:
    """n clusters of 20, which hold half the variance of both x and the errors."""
    groups = np.arange(20 * n) // 20
    x, noise = rng.standard_normal((2, n))[:, groups] + rng.standard_normal((2, 20 * n))
    pm.Normal("y", line(x), pm.HalfNormal("sigma"), observed=x + noise)
    ols = sm.OLS(x + noise, sm.add_constant(x))
    return groups, ols.fit(cov_type="cluster", cov_kwds={"groups": groups})


def median(rng: np.random.Generator, n: int) -> Design:
    """A Laplace law on errors that are Student's t with 4 degrees of freedom."""
    x = rng.standard_normal(n)
    y = x + rng.standard_t(4, n)
    pm.Laplace("y", line(x), pm.HalfNormal("b"), observed=y)
    return None, sm.QuantReg(y, sm.add_constant(x)).fit()


CELLS: dict[str, tuple[Callable[..., Design], dict[str, float]]] = {
    "logit, 4 doses": (doses, {"n": 4}),
    "logit, 20 doses": (doses, {"n": 20}),
    "overdispersed logit, 8 doses": (doses, {"n": 8, "spread": 0.3}),
    "overdispersed logit, 20 doses": (doses, {"n": 20, "spread": 0.3}),
    "heteroskedastic, 25 rows": (heteroskedastic, {"n": 25}),
    "heteroskedastic, 50 rows": (heteroskedastic, {"n": 50}),
    "6 clusters": (clusters, {"n": 6}),
    "25 clusters": (clusters, {"n": 25}),
    "median, 200 rows": (median, {"n": 200}),
}


def replicate(rng: np.random.Generator, cell: str) -> dict[str, float]:
    """Whether each interval covers, and whether the fit warned."""
    design, options = CELLS[cell]
    with pm.Model() as model, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        units, theirs = design(rng, **options)
        fit = qml.fit(model, units=units, starts=1)
    intervals = {"qml.fit": fit.conf_int().loc["slope"], "textbook": theirs.conf_int()[1]}
    covers = {name: float(low < 1 < high) for name, (low, high) in intervals.items()}
    return covers | {"warned": float(bool(fit.warnings))}


def main() -> None:
    """Print the table."""
    parser = study_parser(__doc__, 500)
    parser.add_argument("--cells", nargs="+", choices=CELLS, default=list(CELLS))
    options, columns, rows = parser.parse_args(), ["qml.fit", "textbook", "warned"], []
    for cell in options.cells:
        table = run_cell(options, cell, partial(replicate, cell=cell)).values
        rows.append([cell, *(f"{table[x].fillna(0).mean():.3f}" for x in columns)])
    print(markdown_table(["design", *columns], rows))


if __name__ == "__main__":
    main()
