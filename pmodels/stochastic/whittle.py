"""The localised Whittle objective of Subba Rao (2009).

Window t holds m consecutive dates. With I(t, w) the periodogram of u = y - X beta in that window
and F(t, w) its exact expectation, the window contributes

    -1/2 mean over w of [ I(t, w) / F(t, w) + log(2 pi F(t, w)) ].

Both are cosine transforms of sums of lagged products, so memory grows as T m, whatever the number
of regressors. Gaps enter as zeros in u and z. With m = 1 this is the Gaussian
likelihood of independent coefficients: the first step of the two-step estimator.
"""

import math
from typing import Literal

import numpy as np
import pytensor.tensor as pt

from pmodels.core.errors import InputError, check_count
from pmodels.core.limits import check_size
from pmodels.core.numerics.ops import KernelOp
from pmodels.stochastic import window_kernels
from pmodels.stochastic.filter import autocovariances
from pmodels.stochastic.layout import Layout, Parameters
from qml.types import Tensor

Method = Literal["kalman", "whittle", "two_step"]
# A long window averages away the changes in x^2 that separate the variances. The two-step estimator
# has its variances already, and gains from seeing more lags.
WINDOW_FLOORS = {"whittle": 10, "two_step": 20}

PRODUCTS = KernelOp(
    window_kernels.window_products,
    inputs=(2, 2),
    outputs=(2,),
    adjoint=window_kernels.window_products_adjoint,
    wrt=(0, 1),
)


def choose_window(layout: Layout, z: np.ndarray, method: Method, window: int | None) -> int:
    """The user's window, checked, or else the default."""
    least = 1 + max(x.p + x.q for x in layout.orders)
    default = max(default_window(layout, z, WINDOW_FLOORS[method]), least)
    m = default if window is None else check_count("window", window)
    if not least <= m <= len(z):
        raise InputError(
            f"window must lie between {least} (more than p + q of any process) and {len(z)} (the "
            f"number of dates); got {m}."
        )
    check_size("10 x dates x window", 10 * len(z) * m, "cells")  # about ten arrays are alive
    return m


def default_window(layout: Layout, z: np.ndarray, floor: int) -> int:
    """m = sqrt(N), where 1 / N is the largest step of a standardised column of z.

    Rough regressors give m = 1, which shows no dynamics, and constant ones give no limit. So m
    stays between a floor, which grows with the ARMA orders, and sqrt(T); and within T / 2.
    """
    step = np.nanmax(np.abs(np.diff(z, axis=0)) / np.sqrt(np.nanmean(z**2, axis=0)))
    rule = math.sqrt(1 / max(step, 1 / len(z)))
    floor = max(floor, 4 * max(x.p + x.q for x in layout.orders))
    return min(max(round(rule), floor), len(z) // 2)


def frequency_grid(m: int) -> tuple[np.ndarray, np.ndarray]:
    """The cosine transform from m lags to frequencies in [0, pi], and each frequency's weight.

    The integral is the trapezoidal rule on 2m points round the circle. As E[I] = F at every
    frequency, the grid can affect efficiency but not consistency.
    """
    if m == 1:
        return np.ones((1, 1)), np.ones(1)
    cosines = 2 / m * np.cos(np.outer(np.arange(m), np.linspace(0, np.pi, m + 1)))
    cosines[0] /= 2
    weights = np.full(m + 1, 1 / m)
    weights[[0, -1]] /= 2
    return cosines, weights


def window_terms(
    layout: Layout,
    params: Parameters,
    u: Tensor,
    z: Tensor,
    observed: Tensor,
    cosines: Tensor,
    weights: Tensor,
) -> Tensor:
    """Graph of each window's term, on a `frequency_grid`. A window with no observation gives 0."""
    m = cosines.shape[0]
    ones = pt.ones((1, m))
    empty = pt.eq(PRODUCTS(observed[None, :], ones)[:, 0], 0)
    periodogram = PRODUCTS((u * observed)[None, :], ones) @ cosines
    expected = PRODUCTS(z.T * observed, autocovariances(layout, params, m)) @ cosines
    expected += empty[:, None]
    terms = (periodogram / expected + pt.log(expected)) @ weights + math.log(2 * math.pi)
    return -0.5 * terms * ~empty
