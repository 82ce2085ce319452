"""From an objective and its starts to an estimate with errors on the natural scale."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from qml.covariance import COV_TYPES, check_hac_lags, covariances
from qml.errors import check_choice, check_count, listed
from qml.geometry import Geometry, examine
from qml.inference import Estimate
from qml.kinks import has_kinks, is_suspect, maximize_kinked
from qml.objective import Objective, differentiate
from qml.optimize import FAR_MOVES, SAME_VALUE, Optimum, maximize
from qml.types import CovType

Report = Callable[[np.ndarray], np.ndarray]
_RIVAL_GAP = 2.0  # a second optimum within this much log-likelihood is worth a warning
_KINKS = (
    "The likelihood has kinks, so its curvature is an average over a few standard errors. Such "
    "errors are noisier than usual, as those of a quantile regression are."
)


def estimate(
    objective: Objective,
    starts: Sequence[np.ndarray],
    report: Report,
    labels: Sequence[str],
    *,
    fixed: Sequence[str] = (),
    cov_type: CovType = "sandwich",
    hac_lags: int | None = None,
    maxiter: int = 1000,
) -> Estimate:
    """Maximise `objective`. `report(x)` gives the natural parameters, which `labels` names."""
    check_choice("cov_type", cov_type, COV_TYPES)
    hac_lags = check_hac_lags(cov_type, hac_lags)
    optima, geometry = find_optimum(objective, starts, check_count("maxiter", maxiter, 1))
    return estimate_at(
        objective,
        optima,
        geometry,
        report,
        labels,
        fixed=fixed,
        cov_type=cov_type,
        hac_lags=hac_lags,
    )


def find_optimum(
    objective: Objective, starts: Sequence[np.ndarray], maxiter: int
) -> tuple[list[Optimum], Geometry]:
    """The distinct optima, best first, and the geometry of the best."""
    optima = maximize(objective, starts, maxiter)
    geometry = examine(objective, optima[0])
    if is_suspect(geometry) and has_kinks(objective, optima[0].x):
        return maximize_kinked(objective, [end.x for end in optima], maxiter) or (optima, geometry)
    return optima, geometry


def estimate_at(
    objective: Objective,
    optima: Sequence[Optimum],
    geometry: Geometry,
    report: Report,
    labels: Sequence[str],
    *,
    fixed: Sequence[str] = (),
    cov_type: CovType = "sandwich",
    hac_lags: int | None = None,
    whitened: Mapping[CovType, np.ndarray] | None = None,
) -> Estimate:
    """The estimate at the first of `optima`, whose `geometry` is known.

    `whitened` gives the covariances in the geometry's basis, `cov_type` among them. By default
    they follow from its scores.
    """
    values, index = report(geometry.x), pd.Index(list(labels))
    terms = objective.evaluate(geometry.x)[2]

    jacobian = differentiate(report, geometry.x, geometry.basis)
    status = np.full(len(labels), "", dtype=object)
    status[_touched_by_flat(report, geometry)] = "unidentified"
    status[_touched_by_boundary(report, geometry)] = "boundary"
    status[[labels.index(label) for label in fixed]] = "fixed"
    jacobian[status != ""] = np.nan
    jacobian[status == "fixed"] = 0.0

    warnings = _geometry_warnings(geometry, labels, status, values)
    if whitened is None:
        matrices = covariances(jacobian, geometry.scores, hac_lags)
        trace = np.sum(geometry.scores**2)
        if "opg" not in matrices:  # J is singular, so nothing that uses it can be trusted
            matrices, trace = {"hessian": matrices["hessian"]}, geometry.basis.shape[1]
    else:
        matrices = {kind: jacobian @ matrix @ jacobian.T for kind, matrix in whitened.items()}
        trace = np.trace(whitened.get("sandwich", whitened["hessian"]))
    lacking = (status != "") & (status != "fixed")
    for matrix in matrices.values():  # with no regular direction the products above are zeros
        matrix[lacking], matrix[:, lacking] = np.nan, np.nan
    if cov_type not in matrices:
        warnings.append(
            f"The {len(terms)} observation(s) are too few or too alike to estimate the variance of "
            f"the score, so Hessian errors stand in for the {cov_type} ones."
        )
        cov_type = "hessian"
    # Along a curved ridge every start ends elsewhere, which the warning on identification covers.
    gaps = [optima[0].value - end.value for end in optima[1:]]
    gaps = [gap for gap in gaps if gap > SAME_VALUE or not geometry.flat.size]
    if gaps and gaps[0] < _RIVAL_GAP:
        warnings.append(
            f"Another start ended only {gaps[0]:.2g} lower in log-likelihood. See `optima`: the "
            "standard errors describe the best optimum alone."
        )

    irregular = int(objective.free.sum()) - geometry.basis.shape[1]
    return Estimate(
        params=pd.Series(values, index, name="estimate"),
        covariances=matrices,
        cov_type=cov_type,
        status=pd.Series(status.tolist(), index, name="status"),
        loglik=float(terms.sum()),
        nobs=len(terms),
        n_params=int(objective.free.sum()),
        effective_params=float(trace) + irregular,
        converged=not geometry.failure,
        warnings=tuple(warnings),
        optima=pd.DataFrame(
            np.array([[end.value, *report(end.x)] for end in optima]),
            columns=["objective", *labels],
        ),
        remarks=(_KINKS,) if geometry.kinked and not lacking.all() else (),
    )


def _touched_by_flat(report: Report, geometry: Geometry) -> np.ndarray:
    """Parameters that move along a flat direction by more than rounding explains."""
    along = np.abs(differentiate(report, geometry.x, geometry.flat))
    if along.size == 0:
        return np.zeros(len(along), dtype=bool)
    overall = np.linalg.norm(differentiate(report, geometry.x, np.diag(geometry.scale)), axis=1)
    return along.max(axis=1) > 1e-4 * overall


def _touched_by_boundary(report: Report, geometry: Geometry) -> np.ndarray:
    """Parameters that depend on a coordinate at its edge."""
    here = report(geometry.x)
    touched = np.zeros(len(here), dtype=bool)
    for i in geometry.boundary:
        for move in (FAR_MOVES[0], FAR_MOVES[-1]):
            moved = report(geometry.x + move * np.eye(1, len(geometry.x), i)[0])
            touched |= ~np.isclose(moved, here, rtol=1e-9, atol=0)
    return touched


def _geometry_warnings(
    geometry: Geometry, labels: Sequence[str], status: np.ndarray, values: np.ndarray
) -> list[str]:
    warnings = []
    if geometry.failure:
        warnings.append(
            f"The optimiser did not converge: {geometry.failure}. Do not rely on these estimates."
        )
    if edge := [f"{x} = {values[i]:.4g}" for i, x in enumerate(labels) if status[i] == "boundary"]:
        warnings.append(
            f"On the boundary of the parameter space: {listed(edge, 12)}. Standard errors do not "
            "exist there and are NaN; the others take the boundary as given."
        )
    if flat := [x for i, x in enumerate(labels) if status[i] == "unidentified"]:
        warnings.append(
            f"Not identified: {listed(flat, 12)}. The likelihood has no regular peak along them, "
            "so their values are arbitrary and their standard errors are NaN."
        )
    return warnings
