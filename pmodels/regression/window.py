"""Kernel-weighted moving sums, sum_j K(|t - j| / H) x(j), at every date t.

An FFT or a running sum would be quick, but its rounding error is relative to the largest value in
the sample, which swamps the sums in a gap or in a calm period. Here every single weight is right
to rounding. Dates are cut into blocks. The weights between two blocks depend only on how far apart
they are, and where the kernel is smooth they form a matrix of low rank.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Literal, get_args

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import Polynomial

KernelName = Literal["gaussian", "flat", "epanechnikov"]
KERNELS = get_args(KernelName)

_GAUSSIAN_REACH = 23.5  # bandwidths; the weight there is 1e-120, and its square is still a float
_LOG_ROUNDING = 39.0  # exp(-39) is 1e-17
_TAYLOR_TERMS = 19  # exp(ab) to rounding for |ab| <= 1
_EFFECTIVE_WIDTHS = {"gaussian": 2 * math.pi**0.5, "flat": 2.0, "epanechnikov": 5 / 3}
_POLYNOMIALS = {"flat": Polynomial([1.0]), "epanechnikov": Polynomial([1.0, 0.0, -1.0])}


@dataclass(frozen=True)
class Window:
    """The weights b(t, j) = K(|t - j| / H), scaled so that K(0) = 1."""

    kernel: KernelName
    bandwidth: float
    one_sided: bool = False

    @property
    def behind(self) -> int:
        """How many earlier rows have a positive weight."""
        if self.kernel == "epanechnikov":
            return math.ceil(self.bandwidth) - 1
        return int(self.bandwidth * (_GAUSSIAN_REACH if self.kernel == "gaussian" else 1))

    @property
    def ahead(self) -> int:
        """How many later rows have a positive weight."""
        return 0 if self.one_sided else self.behind

    @property
    def effective_rows(self) -> float:
        """(sum of b)^2 / (sum of b^2) for a two-sided window: the rows that it is worth."""
        return self.bandwidth * _EFFECTIVE_WIDTHS[self.kernel]

    def around(self, dates: slice, rows: int) -> slice:
        """The rows, of a sample of `rows`, that have weight at any of `dates`."""
        return slice(max(dates.start - self.behind, 0), min(dates.stop + self.ahead, rows))

    def weights(self, lag: np.ndarray) -> np.ndarray:
        """b(t, j) at lag = t - j."""
        inside = (lag <= self.behind) & (-lag <= self.ahead)
        x = np.where(inside, lag / self.bandwidth, 0.0)
        if self.kernel == "gaussian":
            return inside * np.exp(-0.5 * x**2)
        return inside * _POLYNOMIALS[self.kernel](x)

    def sums(self, values: np.ndarray, power: int = 1) -> np.ndarray:
        """sum_j b(t, j)^power values[:, j] for every t. Each row of `values` is one series."""
        series, rows = values.shape
        size = self._block_size(rows, power)
        count = -(-rows // size)
        padded = np.zeros((series, count * size))
        padded[:, :rows] = values
        # Block-major, so that a range of blocks is one contiguous matrix.
        source = padded.reshape(series, count, size).transpose(1, 0, 2).reshape(-1, size)
        total = np.zeros_like(source)
        first, last = -math.ceil(self.ahead / size), math.ceil(self.behind / size)
        factors = self._factoriser(size, power)
        reach = self._blocks_that_count(padded.reshape(series, count, size), power)
        for offset in range(max(first, -reach), min(last, reach) + 1):
            begin, end = max(offset, 0) * series, (count + min(offset, 0)) * series
            part = source[begin - offset * series : end - offset * series]
            total[begin:end] += reduce(np.matmul, factors(offset * size), part)
        return total.reshape(count, series, size).transpose(1, 0, 2).reshape(series, -1)[:, :rows]

    def _blocks_that_count(self, blocks: np.ndarray, power: int) -> int:
        """How many blocks away a value can still exceed the rounding error of some sum.

        Each date's sum has a term from the largest value in its own block. A gap has none.
        """
        _, count, size = blocks.shape
        if self.kernel != "gaussian" or self.one_sided:
            return count - 1
        peaks = np.abs(blocks).max(axis=2)
        if not peaks.all():
            return count - 1
        spread = np.max(np.log(size * peaks.sum(axis=1)) - np.log(peaks.min(axis=1)))
        distance = np.sqrt(size**2 + 2 * (spread + _LOG_ROUNDING) * self.bandwidth**2 / power)
        return int(np.fmin(np.ceil(distance / size), count - 1))

    def _block_size(self, rows: int, power: int) -> int:
        size = min(2 * self.bandwidth / power**0.5, rows / 8)
        if self.kernel != "gaussian" or self.one_sided:
            # Blocks on an edge of the kernel are full matrices: balance them against the rest.
            size = min(size, 8 * self.behind**0.5, 1024)
        return max(int(size), 32)

    def _factoriser(self, size: int, power: int) -> Callable[[int], list[np.ndarray]]:
        """distance -> matrices whose product holds the weights from one block to a later one."""
        width = self.bandwidth / power**0.5 if self.kernel == "gaussian" else self.bandwidth
        a = (np.arange(size) - (size - 1) / 2) / width

        def full(distance: int) -> list[np.ndarray]:
            weights = self.weights(distance + np.arange(1 - size, size)) ** power
            return [np.ascontiguousarray(sliding_window_view(weights, size)[::-1])]

        def gaussian(distance: int) -> list[np.ndarray]:
            # exp(-(d + a - b)^2 / 2) is a function of a, times one of b, times exp(ab).
            if self.one_sided and distance == 0:
                return full(distance)
            d = distance / width
            tilt = np.exp(d * a - d**2 / 4)
            return [(terms * tilt).T, terms * tilt[::-1]]

        def polynomial(distance: int) -> list[np.ndarray]:
            if not 2 * size - self.ahead <= distance <= self.behind - 2 * size:
                return full(distance)
            shape = _POLYNOMIALS[self.kernel] ** power
            orders = range(shape.degree() + 1)
            taylor = [shape.deriv(k)(distance / width + a) / math.factorial(k) for k in orders]
            return [np.vander(-a, len(orders), increasing=True), np.array(taylor)]

        if size > 2 * width:
            return full
        if self.kernel != "gaussian":
            return polynomial
        steps = a / np.sqrt(np.arange(1, _TAYLOR_TERMS))[:, None]
        terms = np.vstack([np.exp(-(a**2) / 2), steps]).cumprod(axis=0)
        return gaussian
