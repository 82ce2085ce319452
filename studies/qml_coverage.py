"""Coverage of the 95% intervals of `qml.fit` where units are few, clustered or kinked.

The parameter is a slope of 1. "Textbook" is statsmodels' interval: HC0, its default for clusters,
or that of QuantReg.
"""

import warnings
from collections.abc import Callable
from functools import cache, partial

import numpy as np
import statsmodels.api as sm
from scipy.special import expit

from qml.compat import pymc as pm
from qml.fitting import estimate_model
from qml.inference import Fit
from qml.likelihood import Likelihood
from qml.points import Points
from studies.common import markdown_table, run_cell, study_parser

Sample = tuple[np.ndarray, np.ndarray, np.ndarray]
"""x, y, and the textbook's interval for each coefficient."""
DOSES = np.array([-0.86, -0.30, -0.05, 0.73])
ANIMALS, CLUSTER = 200, 20


def doses(rng: np.random.Generator, n: int, spread: float = 0.0) -> Sample:
    """Deaths at each of n doses, whose log odds have a shock with the sd `spread`."""
    x = DOSES if n == len(DOSES) else np.linspace(-0.8, 0.8, n)
    y = rng.binomial(ANIMALS, expit(x + spread * rng.standard_normal(n)))
    glm = sm.GLM(np.column_stack([y, ANIMALS - y]), sm.add_constant(x), sm.families.Binomial())
    return x, y, glm.fit(cov_type="HC0").conf_int()


def heteroskedastic(rng: np.random.Generator, n: int) -> Sample:
    """The errors' sd is 0.5 + |x|."""
    x = rng.standard_normal(n)
    y = x + (0.5 + np.abs(x)) * rng.standard_normal(n)
    return x, y, sm.OLS(y, sm.add_constant(x)).fit(cov_type="HC0").conf_int()


def clusters(rng: np.random.Generator, n: int) -> Sample:
    """n clusters, which hold half the variance of both x and the errors."""
    groups = np.arange(CLUSTER * n) // CLUSTER
    x, noise = rng.standard_normal((2, n))[:, groups] + rng.standard_normal((2, len(groups)))
    ols = sm.OLS(x + noise, sm.add_constant(x))
    return x, x + noise, ols.fit(cov_type="cluster", cov_kwds={"groups": groups}).conf_int()


def median(rng: np.random.Generator, n: int) -> Sample:
    """For a Laplace law, errors that are Student's t with 4 degrees of freedom."""
    x = rng.standard_normal(n)
    y = x + rng.standard_t(4, n)
    return x, y, sm.QuantReg(y, sm.add_constant(x)).fit().conf_int()


CELLS: dict[str, tuple[Callable[..., Sample], dict[str, float]]] = {
    "logit, 4 doses": (doses, {"n": 4}),
    "logit, 20 doses": (doses, {"n": 20}),
    "overdispersed logit, 8 doses": (doses, {"n": 8, "spread": 0.3}),
    "overdispersed logit, 20 doses": (doses, {"n": 20, "spread": 0.3}),
    "heteroskedastic, 10 rows": (heteroskedastic, {"n": 10}),
    "heteroskedastic, 25 rows": (heteroskedastic, {"n": 25}),
    "heteroskedastic, 50 rows": (heteroskedastic, {"n": 50}),
    "6 clusters": (clusters, {"n": 6}),
    "25 clusters": (clusters, {"n": 25}),
    "median, 200 rows": (median, {"n": 200}),
}


@cache
def built(cell: str) -> tuple[Points, Likelihood]:
    """What `qml.fit` builds, once for each cell, since that is most of its time."""
    design, options = CELLS[cell]
    x, y, _ = design(np.random.default_rng(0), **options)
    with pm.Model() as model:
        mu, data = pm.Normal("intercept") + pm.Normal("slope") * pm.Data("x", x), pm.Data("y", y)
        if design is doses:
            pm.Binomial("seen", ANIMALS, logit_p=mu, observed=data)
        else:
            law = pm.Laplace if design is median else pm.Normal
            law("seen", mu, pm.HalfNormal("scale"), observed=data)
    points = Points(model, None, "auto")
    units = np.arange(len(x)) // CLUSTER if design is clusters else None
    start = points.unconstrain({})
    return points, Likelihood(points.flat, [], units, start, np.isfinite(start), remedy="")


def replicate(rng: np.random.Generator, cell: str) -> dict[str, float]:
    """Whether each interval covers, and whether the fit warned."""
    (design, options), (points, problem) = CELLS[cell], built(cell)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        x, y, textbook = design(rng, **options)
    pm.set_data({"x": x, "y": y}, points.flat.model)
    problem.reread()
    fit = Fit(estimate_model(problem, points, [points.unconstrain({})], {}))
    intervals = {"qml.fit": fit.conf_int().loc["slope"], "textbook": textbook[1]}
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
