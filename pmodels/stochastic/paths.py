"""The coefficients through time, beta(j) + alpha(t, j), with their uncertainty."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from pmodels.core.errors import check_level
from pmodels.core.limits import check_size
from pmodels.core.spec.parameters import Values
from pmodels.stochastic.plots import plot_paths
from qml.display import Summarized, Summary

if TYPE_CHECKING:
    from pmodels.stochastic.model import StochasticRegression

Array = np.ndarray
KINDS = ("smoothed", "filtered")


class CoefficientPaths(Summarized):
    """Every coefficient at every date. A fixed coefficient is a level line.

    "smoothed" paths have seen all of y, and "filtered" ones y up to their own date. The parameters
    behind both have seen the whole fitted sample.
    """

    def __init__(
        self,
        model: "StochasticRegression",
        kind: str,
        sets: Sequence[Values],
        moments: tuple[Array, Array],
        draws: int,
        seed: Any,
    ) -> None:
        """`sets` are the estimate alone or posterior draws; `moments` the mean and the variance."""
        self._model, self._kind, self._sets = model, kind, sets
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
        """Draws by the simulation smoother, with dimensions `draw`, `time` and `coefficient`.

        Smoothed draws are whole paths; filtered ones hold for each date alone. Those of a QML
        result keep the parameters at their estimates.
        """
        frame = self.mean
        coords = {"draw": np.arange(self._count), "time": frame.index.rename("time")}
        coords["coefficient"] = list(frame.columns)
        return xr.DataArray(self._draws.copy(), coords, list(coords), name=self._kind)

    def interval(self, level: float = 0.95) -> pd.DataFrame:
        """Pointwise bands, under "lower" and "upper" and then by coefficient.

        They are normal for a QML result, and quantiles of `draws` for a posterior.
        """
        tails = check_level(level)
        if len(self._sets) == 1:
            ends = self._mean + np.multiply.outer(ndtri(tails), np.sqrt(self._variance))
        else:
            ends = np.quantile(self._draws, tails, axis=0)
        return pd.concat({"lower": self._dated(ends[0]), "upper": self._dated(ends[1])}, axis=1)

    def summary(self) -> Summary:
        """The range of each path, and where it ends."""
        mean, errors = self.mean, self.std_err
        table = mean.agg(["min", "mean", "max"]).T
        table["last"], table["last std_err"] = mean.iloc[-1], errors.iloc[-1]
        return Summary(f"{self._kind.capitalize()} coefficients", {"Dates": len(mean)}, table)

    def plot(self, *, level: float = 0.95, coefficients: Any = None) -> Any:
        """Paths with their bands, for `coefficients` (by default the random ones)."""
        if coefficients is None:
            coefficients = self._model._random or list(self.mean.columns)
        return plot_paths(self, self._kind, coefficients, level)

    @cached_property
    def _draws(self) -> Array:
        check_size("draws x dates x coefficients", self._count * self._mean.size, "cells")
        draws = np.empty((self._count, *self._mean.shape))
        for i, draw in enumerate(draws):
            values = self._sets[i % len(self._sets)]
            space, u = self._model._space(values)
            alpha = space.draw(u, self._rng, smoothed=self._kind == "smoothed")
            draw[:] = values["beta"] + _by_coefficient(self._model, alpha)
        return draws

    def _dated(self, values: Array) -> pd.DataFrame:
        return pd.DataFrame(values, self._model._y.index, self._model._names, copy=True)


def path_moments(model: "StochasticRegression", values: Values, kind: str) -> tuple[Array, Array]:
    """The mean and the variance of each coefficient, given the parameters."""
    space, u = model._space(values)
    mean, variance = space.moments(u, smoothed=kind == "smoothed")
    return values["beta"] + _by_coefficient(model, mean), _by_coefficient(model, variance)


def _by_coefficient(model: "StochasticRegression", by_process: Array) -> Array:
    """Each process in its coefficient's column, without the error. Fixed coefficients get 0."""
    spread = np.zeros(model._design.shape)
    spread[:, model._random_columns] = by_process[:, :-1]
    return spread
