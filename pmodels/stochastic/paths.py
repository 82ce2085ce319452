"""The coefficients through time, beta(j) + alpha(t, j), with their uncertainty."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from pmodels.core import plots
from pmodels.core.errors import InputError, check_level
from pmodels.core.limits import check_size
from pmodels.core.spec.parameters import Values
from pmodels.stochastic.coefficients import RandomCoefficients
from qml.display import Summarized, Summary
from qml.types import Seed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Array = np.ndarray
PathKind = Literal["smoothed", "filtered"]


class CoefficientPaths(Summarized):
    """Every coefficient at every date. A fixed coefficient is a level line.

    "smoothed" paths have seen all of y, and "filtered" ones y up to their own date. The parameters
    behind both have seen the whole fitted sample. A filtered walk is NaN until the data fix its
    level.
    """

    def __init__(
        self,
        coefficients: RandomCoefficients,
        kind: PathKind,
        sets: Sequence[Values],
        moments: tuple[Array, Array],
        draws: int,
        seed: Seed,
    ) -> None:
        """`sets` are the estimate alone or posterior draws; `moments` the mean and the variance."""
        self._coefficients, self._kind, self._sets = coefficients, kind, sets
        self._mean, self._variance = moments
        self._count, self._rng = draws, np.random.default_rng(seed)

    @property
    def mean(self) -> pd.DataFrame:
        """The expected value of each coefficient."""
        return self._dated(self._mean)

    @property
    def std_err(self) -> pd.DataFrame:
        """Its standard error, which includes the uncertainty of the parameters."""
        return self._dated(np.sqrt(self._variance))

    @property
    def draws(self) -> xr.DataArray:
        """Simulated paths, given the data, with the dimensions `draw`, `time` and `coefficient`.

        Smoothed draws are whole paths; filtered ones hold for each date alone. Those of an
        estimate hold the parameters at that estimate.
        """
        frame = self.mean
        coords = {"draw": np.arange(self._count), "time": frame.index.rename("time")}
        coords["coefficient"] = list(frame.columns)
        return xr.DataArray(self._draws.copy(), coords, list(coords), name=self._kind)

    def interval(self, level: float = 0.95) -> pd.DataFrame:
        """Bands, each of which holds for one date.

        They are normal for an estimate, and quantiles of `draws` for a posterior.

        Parameters
        ----------
        level
            The probability that a band holds the coefficient.

        Returns
        -------
        DataFrame
            A row for each date. The columns are "lower" and "upper", and then the coefficient.
        """
        tails = check_level(level)
        if len(self._sets) == 1:
            ends = self._mean + np.multiply.outer(ndtri(tails), np.sqrt(self._variance))
        else:
            ends = np.quantile(self._draws, tails, axis=0)
        return pd.concat({"lower": self._dated(ends[0]), "upper": self._dated(ends[1])}, axis=1)

    def summary(self) -> Summary:
        """The range of each path, and where it ends.

        Returns
        -------
        Summary
        """
        mean, errors = self.mean, self.std_err
        table = mean.agg(["min", "mean", "max"]).T
        table["last"], table["last std_err"] = mean.iloc[-1], errors.iloc[-1]
        return Summary(f"{self._kind.capitalize()} coefficients", {"Dates": len(mean)}, table)

    def plot(
        self,
        *,
        level: float = 0.95,
        coefficients: str | Iterable[str] | None = None,
        ax: plots.Target = None,
        figsize: plots.Size = None,
    ) -> Figure:
        """Draw the paths with their bands.

        Parameters
        ----------
        level
            The probability that a band holds the coefficient.
        coefficients
            Their names. By default the random ones, or all if none is.
        ax
            Matplotlib axes to draw on, one for each coefficient.
        figsize
            A new figure's width and height in inches.

        Returns
        -------
        Figure
        """
        known = self._coefficients.names
        if coefficients is None:
            coefficients = self._coefficients.random or known
        given = [coefficients] if isinstance(coefficients, str | int) else coefficients
        names = list(map(str, given))
        if not names or any(name not in known for name in names):
            raise InputError(f"coefficients must name some of {', '.join(known)}; got {names}.")
        paths = banded(self, f"{self._kind} path", level)
        return plots.plot_paths([paths], names, ax=ax, figsize=figsize)

    @cached_property
    def _draws(self) -> Array:
        check_size("draws x dates x coefficients", self._count * self._mean.size, "cells")
        draws = np.empty((self._count, *self._mean.shape))
        for i, draw in enumerate(draws):
            values = self._sets[i % len(self._sets)]
            space, u = self._coefficients.space(values)
            alpha = space.draw(u, self._rng, smoothed=self._kind == "smoothed")
            draw[:] = self._coefficients.means(values) + self._coefficients.by_coefficient(alpha)
        return draws

    def _dated(self, values: Array) -> pd.DataFrame:
        return pd.DataFrame(
            values, self._coefficients.y.index, self._coefficients.labels, copy=True
        )


def banded(paths: CoefficientPaths, title: str, level: float) -> plots.BandedPaths:
    """For a plot, which finds each coefficient by its name as text."""
    mean, interval = (x.rename(columns=str) for x in (paths.mean, paths.interval(level)))
    return plots.BandedPaths(title, mean, interval, level)


def path_moments(
    coefficients: RandomCoefficients, values: Values, kind: PathKind
) -> tuple[Array, Array]:
    """The mean and the variance of each coefficient, given the parameters."""
    space, u = coefficients.space(values)
    mean, variance = space.moments(u, smoothed=kind == "smoothed")
    mean = coefficients.means(values) + coefficients.by_coefficient(mean)
    return mean, coefficients.by_coefficient(variance)
