"""The coordinates in which a non-linear regression is sampled."""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from pmodels.core.numerics.ops import scan_by
from pmodels.core.spec.charts import Chart, Signs, normal_priors, regression_coefficients, unbounded
from pmodels.core.spec.likelihood import Tensors
from pmodels.core.spec.table import ParameterTable
from pmodels.regression.curve_fit import CurveFit
from pmodels.regression.likelihood import CurveLikelihood
from qml.types import Tensor

_MOST_LINEAR = 4  # each costs a pass through the function, and each pair a sum


@dataclass(frozen=True)
class LinearPart(Chart):
    """The parameters in which a curve is linear, in standard errors from their estimate.

    In a + b exp(-c x) the data tell only a + b and b c as c nears zero: a curved ridge. Given the
    others, such parameters are the coefficients of a linear regression.
    """

    likelihood: CurveLikelihood
    places: tuple[tuple[str, int], ...]  # the block of each, and its position there

    def move(self, u: Tensor, data: Tensors, params: Tensors) -> tuple[Tensor, Tensor]:
        size = len(self.places)
        pairs = [(i, j) for i in range(size) for j in (*range(i + 1), size)]
        corners = [self._with(params, x) for x in np.eye(size + 1, size)]

        def step(y: Tensor, seen: Tensor, row: Tensor) -> list[Tensor]:
            *means, rest = (self.likelihood.mean({"design": row[None]}, x)[0] for x in corners)
            columns = [pt.switch(seen, x - rest, 0.0) for x in (*means, y)]
            return [columns[i] * columns[j] for i, j in pairs]

        design = pt.specify_shape(data["design"], (None, self.likelihood.width))
        found = scan_by("op", step, [data["y"], data["observed"], design], [None] * len(pairs))
        sums = {pair: x.sum() / params["sigma"] ** 2 for pair, x in zip(pairs, found, strict=True)}
        gram = [[sums[max(i, j), min(i, j)] for j in range(size)] for i in range(size)]
        moments = pt.stack([sums[i, size] for i in range(size)])
        return regression_coefficients(u, pt.stacklists(gram), moments, data["linear priors"])

    def enter(self, x: np.ndarray) -> np.ndarray:
        return np.zeros_like(x)

    def _with(self, params: Tensors, values: np.ndarray) -> Tensors:
        changed = dict(params)
        for (name, i), value in zip(self.places, map(pt.constant, values), strict=True):
            old = changed[name]
            changed[name] = pt.set_subtensor(old[i], value) if old.ndim else value.astype(old.dtype)
        return changed


def curve_charts(
    curve: CurveFit, table: ParameterTable, likelihood: CurveLikelihood
) -> list[Chart]:
    """Those for a curve that is linear in some of its free parameters, and not in all."""
    if not likelihood.is_one_scan or curve.is_linear:
        return []
    best, linear = curve.minima[0], list[int]()
    blocks = {i: name for name in curve.start for i in unbounded(table, name)}
    for i in blocks:
        if len(linear) < _MOST_LINEAR and _is_linear(curve, best, [*linear, i]):
            linear.append(i)
    if not linear or _is_linear(curve, best, list(blocks)):
        return []
    places = tuple((blocks[i], i - table.slices[blocks[i]].start) for i in linear)
    numbers = {"linear priors": normal_priors(table, linear)}
    charts: list[Chart] = [LinearPart(tuple(linear), numbers, likelihood, places)]
    # Towards such a zero the mass grows as 1 / |c|, which is even in log |c|.
    if poles := [i for i in blocks if i not in linear and _loses_rank(curve, best, linear, i)]:
        scales = normal_priors(table, poles)[1] / np.sqrt(len(curve.complete))
        charts.insert(0, Signs.of(poles, scales))
    return charts


def _is_linear(curve: CurveFit, theta: np.ndarray, elements: list[int]) -> bool:
    """Whether the fit at theta is the mean of those with these elements at zero and beyond."""
    far, zero = theta.copy(), theta.copy()
    far[elements] = np.sqrt(np.arange(2.0, len(elements) + 2)) * (1 + np.abs(theta[elements]))
    zero[elements] = 0.0
    with np.errstate(all="ignore"):
        low, middle, high = (curve.errors(x) for x in (zero, (far + zero) / 2, far))
        return bool(np.abs(low + high - 2 * middle).max() < 1e-9 * np.abs(high - low).max())


def _loses_rank(curve: CurveFit, theta: np.ndarray, linear: list[int], element: int) -> bool:
    """Whether the linear parameters' columns are dependent when that element is zero."""
    corners = np.tile(theta, (len(linear) + 1, 1))
    corners[:, element], corners[:, linear] = 0.0, np.eye(len(linear) + 1, len(linear))
    with np.errstate(all="ignore"):
        errors = np.array([curve.errors(x) for x in corners])
        columns = errors[:-1] - errors[-1]
        columns /= np.abs(columns).max(axis=1, keepdims=True) + 1e-300
    return bool(np.isfinite(columns).all() and np.linalg.matrix_rank(columns, 1e-6) < len(linear))
