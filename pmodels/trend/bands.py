"""Pointwise bands for the trend and its parts, under "lower" and "upper"."""

from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pmodels.core.data.frames import Dated
from pmodels.core.errors import check_level
from pmodels.core.limits import check_size

PATH_DRAWS = 500  # the posterior draws behind a path and its band


def quantile_band(
    level: float, paths: Iterable[np.ndarray], size: int, dated: Callable[[np.ndarray], Dated]
) -> pd.DataFrame:
    """From a path of that size for each draw."""
    probabilities = check_level(level)
    check_size("draws x data", PATH_DRAWS * size, "cells")
    lower, upper = map(dated, np.quantile(list(paths), probabilities, axis=0))
    return pd.concat({"lower": lower, "upper": upper}, axis=1)


def normal_band(
    level: float,
    moments: Iterable[tuple[np.ndarray, np.ndarray]],
    dated: Callable[[np.ndarray], Dated],
) -> pd.DataFrame:
    """From the means and the variances at each draw."""
    quantile = ndtri(check_level(level)[1])
    means, variances = (np.atleast_3d(x) for x in zip(*moments, strict=True))
    centre = means.mean(axis=0)
    margin = quantile * np.sqrt(means.var(axis=0) + variances.mean(axis=0))
    return pd.concat({"lower": dated(centre - margin), "upper": dated(centre + margin)}, axis=1)


def cycle_band(y: pd.DataFrame, permanent: pd.DataFrame) -> pd.DataFrame:
    """From the band of the permanent parts."""
    return pd.concat({"lower": y - permanent["upper"], "upper": y - permanent["lower"]}, axis=1)
