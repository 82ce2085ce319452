"""`fit`: quasi-maximum likelihood for a PyMC model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from qml.compat import pymc as pm
from qml.covariance import COV_TYPES, check_hac_lags
from qml.errors import InputError, check_choice, check_count, listed, warn
from qml.estimation import estimate_at, find_optimum
from qml.familiar import familiar
from qml.geometry import Geometry
from qml.inference import Estimate, Fit
from qml.irregular import causes
from qml.likelihood import Likelihood
from qml.objective import Objective
from qml.optimize import optimize
from qml.points import Points
from qml.score_variance import is_singular
from qml.screening import screen
from qml.types import Backend, ByLabel, CovType, Seed, Units

_ROUNDING = 2e-12
_REMEDY = (
    "Or leave them out and cluster the errors with units=, or sample the model with pm.sample."
)


@familiar
def fit(
    model: pm.Model,
    *,
    units: Units | None = None,
    likelihood: str | Sequence[str] | None = None,
    priors: bool = False,
    fixed: ByLabel | None = None,
    start: ByLabel | Sequence[ByLabel] | None = None,
    starts: int = 4,
    var_names: Sequence[str] | None = None,
    cov_type: CovType = "sandwich",
    hac_lags: int | None = None,
    small_sample: bool = True,
    maxiter: int = 1000,
    backend: Backend = "auto",
    seed: Seed = 0,
) -> Fit:
    """Maximise the log-likelihood of a PyMC model's observed variables.

    Priors supply only each parameter's range and starting point, and no Jacobian enters. With H
    the negative Hessian and J the sum of the scores' outer products, the default covariance is
    H^-1 J H^-1, carried to the natural scale by the delta method. J sums over independent units:
    by default the rows (first axis) of an observed variable, or the dates of a time series.
    Random effects, latent states and minibatches are refused.

    Parameters
    ----------
    model
        A PyMC model with observed variables.
    units
        The independent units, for cluster-robust errors: the name of a dimension or of a
        `pm.Data`, an axis, or a label for each row. A dict gives one of those for each variable.
    likelihood
        The names of the Potentials that are part of the likelihood. The others count as priors.
    priors
        Add the log prior and those other Potentials, which gives the posterior's mode.
    fixed
        Values to hold, by variable name or by label, such as `{"sigma": 1, "beta[0]": 0}`.
    start
        Starting values in the same form, or a list of them. PyMC's initial point fills the rest.
    starts
        The least number of starts. Random ones make up the count.
    var_names
        The variables to report, Deterministics included. By default, the free variables.
    cov_type
        "sandwich" allows for a wrong error law, and "hac" (Newey and West's) for autocorrelation
        too. "hessian" and "opg" (the outer product of the scores) take the model to be true.
    hac_lags
        The lags of "hac". By default they grow with the sample, by Newey and West's rule.
    small_sample
        Correct the sandwich where the units are few or are clusters, and use the Hessian where
        they are too few. False gives the textbook formula.
    maxiter
        The most iterations for each start.
    backend
        "numpy" starts at once and "numba" runs faster; "auto" compiles only graphs with a scan.
    seed
        Seeds the random starts.

    Returns
    -------
    Fit
        With `params`, `std_err`, `pvalues`, `conf_int()`, `wald_test()` and `summary()`.

    Examples
    --------
    >>> import pymc as pm, qml
    >>> with pm.Model() as model:
    ...     _ = pm.Poisson("y", pm.Exponential("rate", 1), observed=[0, 3, 1, 7, 2, 0] * 10)
    >>> interval = qml.fit(model).conf_int()

    References
    ----------
    White (1982), Maximum likelihood estimation of misspecified models, Econometrica 50.
    """
    check_choice("cov_type", cov_type, COV_TYPES)
    hac_lags, maxiter = check_hac_lags(cov_type, hac_lags), check_count("maxiter", maxiter, 1)
    marked = screen(model, likelihood)
    points = Points(model, var_names, backend)
    held = points.by_label({} if fixed is None else fixed)
    given = [start] if isinstance(start, Mapping | pd.Series) else [{}] if start is None else start
    origins = [points.unconstrain({**points.by_label(values), **held}) for values in given or [{}]]
    extra, free = check_count("starts", starts, 1) - len(origins), ~points.coordinates(held)
    problem = Likelihood(
        points.flat, marked, units, origins[0], free, remedy=_REMEDY, priors=priors, backend=backend
    )
    objective = problem.objective
    if start is not None and any(objective.value(x) == -np.inf for x in origins):
        raise InputError("The log-likelihood or its gradient is not finite at the given start.")
    origins += _random_starts(objective, origins[0], extra, maxiter, seed)
    result = estimate_model(
        problem, points, origins, held, cov_type, hac_lags, small_sample, maxiter
    )
    if names := [x.name for x in problem.unmarked]:
        doubts = problem.suspect_potentials() if priors else [_left_out(names)]
        result = replace(
            result,
            remarks=(*result.remarks, f"Potentials that count as priors: {listed(names)}."),
            warnings=(*result.warnings, *(doubts if likelihood is None else ())),
        )
    warn(result.warnings)
    return Fit(result)


def estimate_model(
    problem: Likelihood,
    points: Points,
    starts: Sequence[np.ndarray],
    held: Mapping[str, float],
    cov_type: CovType = "sandwich",
    hac_lags: int | None = None,
    small_sample: bool = True,
    maxiter: int = 1000,
) -> Estimate:
    """What `fit` does once the model's graph is built."""
    objective = problem.objective

    def report(x: np.ndarray) -> np.ndarray:
        values = points.natural(x)
        for label, value in held.items():
            if not np.isclose(values[points.position[label]], value, rtol=1e-8, atol=1e-12):
                raise InputError(
                    f"Cannot fix {label}: its transform ties it to other parameters. "
                    "Write the constant into the model instead."
                )
        return values

    optima, geometry = find_optimum(objective, starts, maxiter)
    errors = _errors(problem, geometry, cov_type, hac_lags, small_sample)
    # All the free variables are judged, whichever of them are shown.
    result = estimate_at(
        objective,
        optima,
        geometry,
        report,
        points.labels,
        fixed=list(held),
        cov_type=errors.cov_type,
        whitened=errors.whitened,
    )
    grouping = problem.grouping
    irregular = causes(problem, geometry, result)
    warnings = [*irregular, *_model_warnings(problem, geometry), *result.warnings, *errors.warnings]
    return replace(
        _shown(result, points.reported),
        nobs=max(grouping.nobs, 1),
        knows_nobs=grouping.nobs > 1 and all(part.hidden for part in problem.parts),
        units=f"{grouping.count} ({grouping.words})",
        df=errors.df,
        positive=points.positive(),
        converged=result.converged and not irregular,
        warnings=tuple(warnings),
        remarks=(*result.remarks, *errors.remarks),
    )


@dataclass(frozen=True)
class _Errors:
    """The covariances in the geometry's basis, the one to use, and what to say about it."""

    whitened: dict[CovType, np.ndarray]
    cov_type: CovType
    df: int | None
    remarks: list[str]
    warnings: list[str]


def _errors(
    problem: Likelihood, geometry: Geometry, cov_type: CovType, lags: int | None, small_sample: bool
) -> _Errors:
    grouping, identity = problem.grouping, np.eye(geometry.basis.shape[1])
    found = problem.score_variance(
        geometry.x,
        geometry.basis,
        geometry.scores,
        identity,
        lags=lags,
        small_sample=small_sample,
        is_smooth=not geometry.kinked,
    )
    whitened: dict[CovType, np.ndarray] = {"hessian": identity}
    if found.matrices and (grouping.is_clustered or not is_singular(found.matrices["sandwich"])):
        whitened |= found.matrices
    scores = grouping.totals(geometry.scores)
    outer = scores.T @ scores
    if found.matrices and len(scores) > len(outer) and not is_singular(outer):
        whitened["opg"] = np.linalg.inv(outer)

    if cov_type == "hessian":
        ignored = "Hessian errors make no use of the clusters."
        return _Errors(whitened, cov_type, None, [ignored] * grouping.is_clustered, [])
    if found.doubt or cov_type not in whitened:
        reason = found.doubt or f"The {len(scores)} units give a singular outer product"
        sentence = (
            f"{reason}, so Hessian errors stand in for the {cov_type} ones. They hold if the model "
            'is true; cov_type="hessian" asks for them.'
        )
        if "opg" in whitened:  # a sandwich exists, and the Hessian is simply the better estimate
            return _Errors(whitened, "hessian", None, [*grouping.doubts, sentence], found.warnings)
        return _Errors(whitened, "hessian", None, [*grouping.doubts], [sentence, *found.warnings])
    if cov_type == "opg":
        return _Errors(whitened, cov_type, None, list(grouping.doubts), [])
    remarks, df = [*grouping.doubts, *found.remarks], None
    if grouping.is_clustered and small_sample:
        df = grouping.count - 1
        remarks.append(f"Errors are clustered. Tests use Student's t with {df} degrees of freedom.")
    return _Errors(whitened, cov_type, df, remarks, found.warnings)


def _model_warnings(problem: Likelihood, geometry: Geometry) -> list[str]:
    if problem.latent:
        return [
            f"{problem.latent}. Here they were maximised over instead, which says nothing sound "
            "about their law."
        ]
    if names := problem.incidental(geometry.x):
        return [
            f"Each element of {listed(names)} has only a few observations. Maximising over them "
            "biases variances, and every parameter of a nonlinear or dynamic model. If they are "
            "random effects they must be integrated out, and fixed ones can be differenced away."
        ]
    return []


def _left_out(names: list[str]) -> str:
    return (
        f"Potentials count as priors and were left out: {listed(names)}. If they are part of the "
        f"likelihood, pass likelihood={names}; if not, likelihood=[]."
    )


def _shown(result: Estimate, labels: list[str]) -> Estimate:
    """Those labels alone. A constant, such as a correlation of 1, loses its error of rounding."""
    rows = result.params.index.get_indexer(labels)
    errors = np.sqrt(np.diag(result.covariances["hessian"]))
    varies = ~(errors < _ROUNDING * result.params.abs().to_numpy())
    covariances = {kind: x * np.outer(varies, varies) for kind, x in result.covariances.items()}
    return replace(
        result,
        params=result.params.iloc[rows],
        covariances={kind: x[np.ix_(rows, rows)] for kind, x in covariances.items()},
        status=result.status.iloc[rows],
        optima=result.optima.iloc[:, [0, *(rows + 1)]],
    )


def _random_starts(
    objective: Objective, origin: np.ndarray, count: int, maxiter: int, seed: Seed
) -> list[np.ndarray]:
    """Starts scattered about a first optimum, on the scale of its size and of the way to it."""
    if count < 1:
        return []
    free = objective.free
    centre, spread = origin.copy(), np.ones(len(origin))
    if objective.value(origin) > -np.inf:
        end = optimize(objective, origin, maxiter).x
        errors = np.abs(np.diag(objective.curvature(end)))[free]
        errors = np.divide(3.0, np.sqrt(errors), out=np.zeros_like(errors), where=errors > 0)
        spread[free] = np.maximum(np.abs(end[free] - origin[free]), errors)
        centre[free] += (end[free] - origin[free]) / 2
    spread = np.where(objective.bounded, 1.0, spread) * free
    starts = []
    for noise in np.random.default_rng(seed).standard_normal((count, len(origin))):
        shrinking = (centre + spread * noise / 2**halving for halving in range(10))
        starts.append(next((x for x in shrinking if objective.value(x) > -np.inf), origin))
    return starts
