"""The law behind `innovations=`, for a graph with one shock at each date."""

import math

import pytensor.tensor as pt

from qml.types import Tensor


def unit_log_density(square: Tensor, nu: Tensor | None) -> Tensor:
    """Of a Student-t variable of unit variance, from its square. With no nu it is normal."""
    if nu is None:
        return -(square + math.log(2 * math.pi)) / 2
    constant = pt.gammaln((nu + 1) / 2) - pt.gammaln(nu / 2) - pt.log(math.pi * (nu - 2)) / 2
    return constant - (nu + 1) / 2 * pt.log1p(square / (nu - 2))
