"""Blocks whose elements are tied together: stationary polynomials, covariances and intercepts.

By default each is built from free coordinates, so its constraint always holds. A prior on its
elements, or a fixed element, makes the elements themselves the variables; the likelihood is then
-inf wherever the constraint fails.
"""

from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache

import numpy as np
import pytensor.tensor as pt

from pmodels.core.errors import InputError
from pmodels.core.numerics import kernels
from pmodels.core.numerics.ops import KernelOp
from pmodels.core.spec.parameters import Parameter, Variable
from pmodels.core.spec.priors import Prior, select
from qml.types import Operand, Tensor

POLYNOMIALS = KernelOp(
    kernels.polynomials_forward,
    (1, 1),
    (1,),
    adjoint=kernels.polynomials_adjoint,
    wrt=(0,),
    is_traceable=True,
)
STATIONARY = KernelOp(kernels.is_stationary, (1, 1, 0), (0,), differentiable=0)
POSITIVE_DEFINITE = KernelOp(kernels.is_positive_definite, (2,), (0,), differentiable=0)
_UNIFORM = Prior("Uniform", lower=-1, upper=1)


@dataclass(frozen=True, eq=False, kw_only=True)
class Stationary(Parameter):
    """The coefficients of stationary autoregressions, laid end to end.

    `partial_prior` is the default on each partial autocorrelation. `prior` is the one on the
    coefficients themselves, which applies when some are fixed, or when they are matrices.

    Parameters
    ----------
    orders
        The order of each autoregression.
    width
        Above 1, each coefficient is a square matrix of that width, in C order.
    sign
        -1 for an invertible moving average, 1 + theta(1) L + ....
    """

    orders: Sequence[int]
    width: int = 1
    sign: int = 1
    partial_prior: Prior = _UNIFORM

    @property
    def geometry(self) -> tuple[Hashable, ...]:
        return tuple(self.orders), self.width, self.sign

    @property
    def prior_names(self) -> list[str]:
        names = super().prior_names
        return [*names, f"{self.name}_partial"] if names and self.width == 1 else names

    def variables(self, priors: Mapping[str, Prior], fixed: Mapping[str, float]) -> list[Variable]:
        name = f"{self.name}_partial"
        if self.width > 1 or not self.labels or _singled_out(self, priors, fixed, [name]):
            return super().variables(priors, fixed)
        prior = priors.get(name, self.partial_prior)
        return [Variable(name, self.shape, select(prior, slice(None), self.shape[0]), -1.0, 1.0)]

    def assemble(self, variables: Sequence[Variable], tensors: Sequence[Tensor]) -> Tensor:
        if _is_direct(variables):
            return super().assemble(variables, tensors)
        return pt.specify_shape(self.sign * POLYNOMIALS(tensors[0], self._orders), self.shape)

    def split(self, variables: Sequence[Variable], value: np.ndarray) -> list[np.ndarray]:
        if _is_direct(variables):
            return super().split(variables, value)
        return [self._partials(value)]

    def constraint(self, value: Tensor) -> Tensor:
        return STATIONARY(self.sign * value, self._orders, self.width) > 0

    def needs_constraint(self, variables: Sequence[Variable]) -> bool:
        return _is_direct(variables) and any(v.prior is not None for v in variables)

    def violation(self, value: np.ndarray) -> str:
        if not self.labels or self._is_stationary(value):
            return ""
        return f"{self.name} = {np.round(value, 4)} has a root on or inside the unit circle"

    def describe(
        self, variables: Sequence[Variable], remark: str = ""
    ) -> list[tuple[str, str, str]]:
        if _is_direct(variables):
            return super().describe(variables, "roots outside the unit circle")
        remark = f"partial autocorrelations of {self.name}"
        return [(variables[0].name, repr(variables[0].prior), remark)]

    def _partials(self, value: np.ndarray) -> np.ndarray:
        pieces = np.split(self.sign * np.asarray(value, dtype=float), np.cumsum(self.orders)[:-1])
        with np.errstate(all="ignore"):  # in Python, since a few calls cannot repay a compile
            return np.concatenate([*map(kernels.partial_autocorrelations.py_func, pieces)])

    def _is_stationary(self, value: np.ndarray) -> bool:
        if self.width > 1:
            return bool(STATIONARY.run(self.sign * value, self._orders, self.width)[0])
        return bool((np.abs(self._partials(value)) < 1 - 1e-12).all())  # a unit root may round down

    @property
    def _orders(self) -> np.ndarray:
        return np.array(self.orders, dtype=float)


@dataclass(frozen=True, eq=False, kw_only=True)
class Covariance(Parameter):
    """A covariance matrix, as its lower triangle by rows. Make it with `Covariance.of`.

    The default prior is log-normal on each standard deviation and LKJ(2) on the correlations.
    """

    sd: np.ndarray

    @classmethod
    def of(cls, name: str, series: Sequence[str], sd: np.ndarray) -> "Covariance":
        """The covariance of `series`, whose standard deviations are thought to be near `sd`."""
        rows, columns = np.tril_indices(len(series))
        keys = [f"{series[i]}, {series[j]}" for i in range(len(series)) for j in range(i + 1)]
        return cls(name, Prior("Normal", sigma=3 * sd[rows] * sd[columns]), keys, sd=sd)

    @property
    def prior_names(self) -> list[str]:
        return [*self._own_names, *self.labels]

    def variables(self, priors: Mapping[str, Prior], fixed: Mapping[str, float]) -> list[Variable]:
        if _singled_out(self, priors, fixed, self._own_names):
            return super().variables(priors, fixed)
        k, (sd_name, correlation_name) = len(self.sd), self._own_names
        sd = priors.get(sd_name, Prior("LogNormal", mu=np.log(self.sd), sigma=1.5))
        correlation = priors.get(correlation_name, Prior("LKJ", eta=2))
        if correlation.family != "LKJ" or correlation.parameters["eta"].ndim:
            raise InputError(f'The prior for {correlation_name} must be Prior("LKJ", eta=...).')
        # LKJ(eta) makes the partial correlations independent Betas, stretched over (-1, 1).
        shape = correlation.parameters["eta"] + (k - 2 - np.tril_indices(k, -1)[1]) / 2
        return [
            Variable(sd_name, (k,), select(sd, slice(None), k), lower=0.0),
            Variable(f"{self.name}_partial", shape.shape, Prior("Beta", alpha=shape, beta=shape)),
        ]

    def assemble(self, variables: Sequence[Variable], tensors: Sequence[Tensor]) -> Tensor:
        if _is_direct(variables):
            return super().assemble(variables, tensors)
        # L(i, j) = sd(i) z(i, j) times the product over m < j of sqrt(1 - z(i, m)^2).
        k, (sd, shares) = len(self.sd), tensors
        below = np.tril_indices(k, -1)
        z = pt.set_subtensor(pt.eye(k, dtype="float64")[below], 2 * shares - 1)
        logs = pt.set_subtensor(
            pt.zeros((k, k), "float64")[below], pt.log(4 * shares * (1 - shares))
        )
        factor = sd[:, None] * z * pt.exp(logs @ (np.tri(k, k=-1).T / 2))
        return pt.specify_shape((factor @ factor.T)[np.tril_indices(k)], self.shape)

    def split(self, variables: Sequence[Variable], value: np.ndarray) -> list[np.ndarray]:
        if _is_direct(variables):
            return super().split(variables, value)
        factor = np.linalg.cholesky(symmetric(value, len(self.sd)))
        remaining = np.sqrt(np.cumsum(factor[:, ::-1] ** 2, axis=1)[:, ::-1])
        below = np.tri(len(factor), k=-1, dtype=bool)
        return [remaining[:, 0], (1 + factor[below] / remaining[below]) / 2]

    def constraint(self, value: Tensor) -> Tensor:
        return POSITIVE_DEFINITE(symmetric(value, len(self.sd))) > 0

    def needs_constraint(self, variables: Sequence[Variable]) -> bool:
        return _is_direct(variables)

    def violation(self, value: np.ndarray) -> str:
        with suppress(np.linalg.LinAlgError):
            if np.isfinite(np.linalg.cholesky(symmetric(np.asarray(value), len(self.sd)))).all():
                return ""
        return f"{self.name} is not positive definite"

    def describe(
        self, variables: Sequence[Variable], remark: str = ""
    ) -> list[tuple[str, str, str]]:
        if _is_direct(variables):
            return super().describe(variables, "positive definite")
        sd, partial = (variable.prior for variable in variables)
        assert partial is not None
        return [
            (self._own_names[0], repr(sd), f"standard deviations in {self.name}"),
            (
                self._own_names[1],
                repr(Prior("LKJ", eta=partial.parameters["alpha"][-1])),
                f"correlations in {self.name}",
            ),
        ]

    @property
    def _own_names(self) -> list[str]:
        return [f"{self.name}_sd", f"{self.name}_correlation"]


@dataclass(frozen=True, eq=False, kw_only=True)
class Intercept(Parameter):
    """omega in f(t+1) = omega + phi f(t), where the block `persistence` is phi.

    By default `prior` is on the mean omega / (1 - phi), which the data tell apart from phi.
    """

    persistence: str

    @property
    def prior_names(self) -> list[str]:
        return [*super().prior_names, self._mean_name]

    def variables(self, priors: Mapping[str, Prior], fixed: Mapping[str, float]) -> list[Variable]:
        if _singled_out(self, priors, fixed, [self._mean_name]):
            return super().variables(priors, fixed)
        prior = select(priors.get(self._mean_name, self.prior), slice(None), self.shape[0])
        return [Variable(self._mean_name, self.shape, prior)]

    def split(self, variables: Sequence[Variable], value: np.ndarray) -> list[np.ndarray]:
        return super().split(variables, value) if _is_direct(variables) else [value]

    def scaled_by(self, variables: Sequence[Variable]) -> str | None:
        return None if _is_direct(variables) else self.persistence

    def describe(
        self, variables: Sequence[Variable], remark: str = ""
    ) -> list[tuple[str, str, str]]:
        if _is_direct(variables):
            return super().describe(variables, remark)
        return [
            (self._mean_name, repr(variables[0].prior), f"{self.name} / (1 - {self.persistence})")
        ]

    @property
    def _mean_name(self) -> str:
        return f"{self.name}_mean"


def symmetric(triangle: Operand, k: int) -> Operand:
    """The symmetric matrix with this lower triangle, for an array or a tensor."""
    return triangle[_triangle_positions(k)].reshape((k, k))


@cache
def _triangle_positions(k: int) -> np.ndarray:
    index = np.zeros((k, k), dtype=int)
    index[np.tril_indices(k)] = np.arange(k * (k + 1) // 2)
    return np.maximum(index, index.T).ravel()


def _singled_out(
    block: Parameter, priors: Mapping[str, Prior], fixed: Mapping[str, float], others: list[str]
) -> bool:
    """Whether the user spoke of the block's own elements, which rules out priors on `others`."""
    named = [name for name in [block.name, *block.labels] if name in priors or name in fixed]
    if named and (unusable := [name for name in others if name in priors]):
        raise InputError(
            f"A prior for {unusable[0]} cannot go with a prior or a fixed value for {named[0]}."
        )
    return bool(named)


def _is_direct(variables: Sequence[Variable]) -> bool:
    return all(variable.positions for variable in variables)
