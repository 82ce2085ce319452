"""The likelihood of y(t) = mean(t) + sigma exp(s(t)) sqrt(g(t)) e(t).

s is a spline and g a GARCH(1, 1) factor. Each is in the graph only if its parameters are. e is
normal or Student-t, with unit variance.
"""

from dataclasses import dataclass

import pytensor.tensor as pt

from pmodels.core.numerics.one_step import Innovations
from pmodels.core.numerics.ops import Engine, scan_by
from pmodels.core.numerics.shock_law import unit_log_density
from pmodels.core.numerics.volatility import Garch
from pmodels.core.spec.likelihood import Likelihood, Tensors
from pmodels.regression.curves import Curve
from pmodels.regression.filter import SPLINE, clustering
from qml.types import Tensor

MOST_SCANNED = 30  # regressors; a wider row takes longer to compile than it saves


@dataclass(frozen=True, kw_only=True)
class LinearLikelihood(Likelihood):
    """The mean is z(t)' beta, plus a spline in each coefficient that varies.

    Given the design's `width`, a model with fixed coefficients runs row by row, as one scan. That
    takes s from the matrix "scale_basis".
    """

    engine: Engine = "op"
    innovations: Innovations = "normal"
    width: int | None = None

    @property
    def is_one_scan(self) -> bool:
        return self.width is not None and self.engine == "op"

    def mean(self, data: Tensors, params: Tensors) -> Tensor:
        """The regression function at every date. A kernel fit gives whole paths, as "coef"."""
        mean = (data["design"] * params.get("coef", params["beta"])).sum(axis=1)
        if "beta_step" in params:
            steps = params["beta_step"].reshape((-1, data["zero_end"].shape[0]))
            paths = SPLINE(steps, data["zero_end"], data["position"])
            mean += (paths * data["centred"]).sum(axis=0)
        return mean

    def terms(self, data: Tensors, params: Tensors) -> Tensor:
        if self.is_one_scan:
            return self._row_by_row(data, params)[data["rows"]]
        log_scale = pt.log(params["sigma"])
        if "scale_step" in params:
            log_scale += SPLINE(params["scale_step"][None], data["zero_mean"], data["position"])[0]
        errors = pt.switch(data["observed"], data["y"] - self.mean(data, params), 0.0)
        squares, factor = pt.square(errors * pt.exp(-log_scale)), None
        if garch := Garch.among(params):
            factor = clustering(squares, data["observed"], garch, self.engine)[:-1]
        return (self._log_density(squares, factor, params) - log_scale)[data["rows"]]

    def _row_by_row(self, data: Tensors, params: Tensors) -> Tensor:
        garch, steps = Garch.among(params), params.get("scale_step")

        def step(y: Tensor, seen: Tensor, row: Tensor, *others: Tensor) -> list[Tensor]:
            log_scale = pt.log(params["sigma"])
            if steps is not None:
                log_scale += (others[0] * steps).sum()
            mean = self.mean({"design": row[None]}, params)[0]
            square = pt.square(pt.switch(seen, y - mean, 0.0) * pt.exp(-log_scale))
            term = self._log_density(square, others[-1] if garch else None, params) - log_scale
            return [term, garch.step(others[-1], square, seen)] if garch else [term]

        rows = [data["y"], data["observed"], pt.specify_shape(data["design"], (None, self.width))]
        if steps is not None:
            rows.append(pt.specify_shape(data["scale_basis"], (None, *steps.type.shape)))
        states = [None, pt.ones((), dtype="float64")] if garch else [None]
        return scan_by(self.engine, step, rows, states)[0]

    def _log_density(self, square: Tensor, factor: Tensor | None, params: Tensors) -> Tensor:
        """Of sqrt(g) e at a value with this square."""
        nu = params["nu"] if self.innovations == "student_t" else None
        if factor is None:
            return unit_log_density(square, nu)
        return unit_log_density(square / factor, nu) - pt.log(factor) / 2


@dataclass(frozen=True, kw_only=True)
class CurveLikelihood(LinearLikelihood):
    """The mean is g(x(t), theta), plus beta times the `lags` of y that come first in the design."""

    curve: Curve
    lags: int = 0

    def mean(self, data: Tensors, params: Tensors) -> Tensor:
        design, lags = data["design"], self.lags
        if not lags:
            return self.curve.at(design, params)
        own = (design[:, :lags] * params["beta"]).sum(axis=1)
        return self.curve.at(design[:, lags:], params) + own

    def slope(self, data: Tensors, params: Tensors) -> Tensor:
        """The mean's derivative at every date, along the "direction" of all its parameters."""
        blocks = [params[name] for name in (*self.curve.names, *["beta"] * bool(self.lags))]
        weights = data["zeros"]  # the gradient is linear in them, so any value serves
        gradients = pt.grad((weights * self.mean(data, params)).sum(), blocks)
        along = pt.concatenate([pt.atleast_1d(x) for x in gradients]) @ data["direction"]
        return pt.grad(along, weights, disconnected_inputs="ignore")
