"""Coordinates for the sampler alone, in which a posterior has no funnel, cliff or wall.

A chart maps the sampler's u to some coordinates of x, one to one given the others. The density of
u is that of x times the Jacobian, so no chart changes a prior, a label or the posterior.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
import pytensor.tensor as pt

from pmodels.core.spec.constraints import Stationary
from pmodels.core.spec.likelihood import Tensors
from pmodels.core.spec.parameters import Values
from pmodels.core.spec.priors import quantile
from pmodels.core.spec.table import ParameterTable
from qml.types import Tensor

FAR_FROM_ZERO = 12.0
"""The standard errors beyond which a parameter's other sign is not tried."""
_SQUARINGS = 24  # they give a spectral radius to about 1e-7
_CAPPING = 10  # squarings, after which roots that are 0.002 apart can be told apart
_ONE_SD = np.array([[0.158655], [0.841345]])


@dataclass(frozen=True)
class Chart(ABC):
    """A subclass is a frozen dataclass of whatever shapes its graph.

    Attributes
    ----------
    elements
        The positions, among the table's labels, of the parameters whose coordinates it gives.
    numbers
        Its own data, under names that no other array of the graph has.
    """

    elements: tuple[int, ...]
    numbers: Values = field(compare=False)
    dated: ClassVar[tuple[str, ...]] = ()
    """The `numbers` with a row for each date. The shapes of the others are part of the graph."""
    may_idle: ClassVar[bool] = False
    """Whether `is_idle` can be true. If every chart is idle, none is compiled."""

    @property
    def covers(self) -> tuple[str, ...]:
        """The blocks whose constraints always hold in it, and so need no check."""
        return ()

    @abstractmethod
    def move(self, u: Tensor, data: Tensors, params: Tensors) -> tuple[Tensor, Tensor]:
        """Its coordinates of x, and log |dx / du|.

        `data` has the likelihood's arrays and `numbers`. Of `params` it must read nothing that a
        later chart moves, and its own elements hold u.
        """

    def is_idle(self, values: np.ndarray, errors: np.ndarray) -> bool:
        """Whether a mode with these values and standard errors, by label, has no need of it."""
        return False

    def far_starts(self, start: Values) -> list[Values]:
        """Variants of a start, from which to look for modes that show only in its coordinates."""
        return []

    def enter(self, x: np.ndarray) -> np.ndarray:
        """A u from which to look for a mode, given its coordinates of a start."""
        return x


@dataclass(frozen=True)
class Signs(Chart):
    """Parameters with a jump or a spike at zero, each kept to the side that "signs" gives.

        x = sign scale softplus(sign u / scale)

    Beyond a few scales from zero, x is u. Each pattern of signs is a region of its own, in which
    the density is smooth.
    """

    may_idle = True

    @classmethod
    def of(cls, elements: Sequence[int], scales: np.ndarray) -> "Signs":
        """The chart of those elements, in their positive region."""
        return cls(tuple(elements), {"signs": np.ones(len(scales)), "sign scales": scales})

    def move(self, u: Tensor, data: Tensors, params: Tensors) -> tuple[Tensor, Tensor]:
        scale = data["signs"] * data["sign scales"]
        return scale * pt.softplus(u / scale), -pt.softplus(-u / scale).sum()

    def is_idle(self, values: np.ndarray, errors: np.ndarray) -> bool:
        return all(abs(values[i]) > FAR_FROM_ZERO * errors[i] for i in self.elements)


@dataclass(frozen=True)
class LogSigns(Signs):
    """The same in logs, which also straighten a ridge along which a product is constant.

    x = sign scale exp(sign u / scale)
    """

    def move(self, u: Tensor, data: Tensors, params: Tensors) -> tuple[Tensor, Tensor]:
        scale = data["signs"] * data["sign scales"]
        return scale * pt.exp(u / scale), (u / scale).sum()

    def enter(self, x: np.ndarray) -> np.ndarray:
        scale = np.where(x < 0, -1, 1) * self.numbers["sign scales"]
        return scale * np.log(np.maximum(x / scale, 1.01))  # so that u has the region's sign


@dataclass(frozen=True)
class Shrunk(Chart):
    """Exactly the stationary region of an autoregression, as the image of all matrices C(l).

        A(l) = s^l C(l),    s = (1 + rho^N)^(-1 / N)

    rho is the spectral radius of C's companion matrix, so A's is s rho, which is below one. A is C
    until rho comes within a few 1 / N of one. With m the sum of the lags of the free elements,
    |dA / dC| = s^m / (1 + rho^N).
    """

    block: str
    width: int
    order: int
    offset: int  # of the polynomial in its block
    lags: tuple[int, ...]  # of each element

    @property
    def covers(self) -> tuple[str, ...]:
        return (self.block,)

    def move(self, u: Tensor, data: Tensors, params: Tensors) -> tuple[Tensor, Tensor]:
        k, p, sharpness = self.width, self.order, data["sharpness"]
        flat = params[self.block][self.offset : self.offset + p * k * k]
        top = flat.reshape((p, k, k)).transpose(1, 0, 2).reshape((k, p * k))
        companion = pt.concatenate([top, np.eye((p - 1) * k, p * k)]) if p > 1 else top
        excess = pt.softplus(
            sharpness * log_spectral_radius(pt.specify_shape(companion, (p * k, p * k)))
        )
        shrunk = u * pt.exp(-np.array(self.lags, dtype=float) * excess / sharpness)
        return shrunk, -excess * (1 + sum(self.lags) / sharpness)


def log_spectral_radius(matrix: Tensor) -> Tensor:
    """The limit of log ||M^n|| / n, by repeated squaring. It errs only upwards.

    With complex roots that norm oscillates, and its gradient does not converge. So the gradient is
    that of the leading root, or of the leading pair's product, which a high power projects out.
    Where two real roots meet it is infinite, so within about 0.002 of that it is capped. NUTS stays
    exact with any force that depends on the position alone.
    """
    value, power = pt.constant(0.0, dtype="float64"), matrix
    identity, traces = np.eye(matrix.type.shape[0]), []
    for i in range(_SQUARINGS + 1):
        squares = pt.sqr(power).sum() + 1e-150  # a nilpotent matrix reaches zero
        value += pt.log(squares) / 2 ** (i + 1)
        traces.append(pt.abs((power * identity).sum()) / pt.sqrt(squares))
        power = pt.dot(power, power) / squares
    power = _without_gradient(power / pt.sqrt(pt.sqr(power).sum() + 1e-150))

    def pair_products(x: Tensor) -> Tensor:
        return pt.sqr((x * identity).sum()) - (x * x.T).sum()

    onto_pair = (power * identity).sum() * power - pt.dot(power, power)
    single = pt.log(pt.sqr((power * matrix.T).sum()) + 1e-150) / 2
    single *= _without_gradient(pt.minimum(1, traces[-1] / (traces[_CAPPING] + 1e-150)))
    pair = pt.log(pt.sqr(pair_products(pt.dot(onto_pair, matrix))) + 1e-150) / 4
    smooth = pt.switch(pt.abs(pair_products(power)) > 1e-10, pair, single)
    return smooth + _without_gradient(value - smooth)


def _without_gradient(x: Tensor) -> Tensor:
    """Rounded far below any digit that counts. The rewrites would remove `disconnected_grad`."""
    return pt.floor(x * 2.0**80) / 2.0**80


def stationary_charts(table: ParameterTable, nobs: int) -> list[Chart]:
    """For each block that is held stationary by a constraint, if shrinking can replace that.

    It cannot if an element has a bounded prior, or is fixed at anything but zero.
    """
    charts: list[Chart] = []
    # A root near one is known to some parts in nobs. A softer edge bends more of the posterior.
    numbers = {"sharpness": np.array(float(nobs))}
    for block in table.blocks:
        variables = table.variables[block.name]
        if not isinstance(block, Stationary) or not block.needs_constraint(variables):
            continue
        free, first = unbounded(table, block.name), table.slices[block.name].start
        zeros = sum(table.fixed.get(label) == 0 for label in block.labels)
        if block.sign < 0 or len(free) + zeros < len(block.labels):
            continue
        offset, size = 0, block.width**2
        for order in block.orders:
            own = [i for i in free if 0 <= i - first - offset < order * size]
            lags = tuple((i - first - offset) // size + 1 for i in own)
            if own:
                shape = block.name, block.width, order, offset, lags
                charts.append(Shrunk(tuple(own), numbers, *shape))
            offset += order * size
    return charts


def unbounded(table: ParameterTable, name: str) -> list[int]:
    """The positions of a block's elements that are coordinates of x as they stand."""
    return sorted(
        table.slices[name].start + i
        for variable in table.variables.get(name, ())
        if variable.prior is not None and np.isinf(np.hstack(variable.bounds)).all()
        for i in variable.positions
    )


def normal_priors(table: ParameterTable, elements: Sequence[int]) -> np.ndarray:
    """The means and the sds of normal laws that resemble the priors of those elements."""
    found: dict[int, np.ndarray] = {}
    for name, variables in table.variables.items():
        for variable in variables:
            places = [table.slices[name].start + i for i in variable.positions]
            if variable.prior is not None and set(places) & set(elements):
                low, high = quantile(variable.prior, np.tile(_ONE_SD, len(places)))
                found |= dict(zip(places, np.c_[high + low, high - low] / 2, strict=True))
    return np.array([found[i] for i in elements]).T


def regression_coefficients(
    u: Tensor, gram: Tensor, moments: Tensor, prior: Tensor
) -> tuple[Tensor, Tensor]:
    """The coefficients that lie u posterior sds from their mean, and log |d coefficients / du|.

    The regression has errors of unit variance, X'X in `gram` and X'y in `moments`. The two rows of
    `prior` are the means and the sds of independent normal priors.
    """
    mean, sd, identity = prior[0], prior[1], np.eye(prior.type.shape[1])
    # The nudge keeps rounding from making it indefinite.
    precision = gram * sd * sd[:, None] * (1 + 1e-10 * identity) + identity
    factor = pt.linalg.cholesky(pt.specify_shape(precision, identity.shape), on_error="nan")
    pull = sd * (moments - (gram * mean).sum(axis=1))
    centre = pt.linalg.solve_triangular(factor, pull, lower=True, check_finite=False)
    standard = pt.linalg.solve_triangular(factor.T, centre + u, lower=False, check_finite=False)
    return mean + sd * standard, pt.log(sd / (factor * identity).sum(axis=1)).sum()
