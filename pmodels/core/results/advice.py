"""What a failed predictive check means, and which option mends it."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pmodels.core.errors import listed
from pmodels.core.numerics.statistics import autocorrelations

_CLUSTERING = "volatility clustering"
_SEASON = 12  # the longest lag that is looked at
_NO_REMEDY = "No option of this model mends that."
_TOO_LOW = "No added option mends that, though a simpler model may."
# What it means that the data's statistic lies above the replicates', and below them.
_MEANINGS = {
    "tail weight": (
        "The data have heavier tails than the model",
        "The data have lighter tails than the model",
    ),
    "skew": (
        "The data lean further to the right than the model",
        "The data lean further to the left than the model",
    ),
    "autocorrelation": (
        "The data are more autocorrelated than the model allows",
        "The data are less autocorrelated than the model expects",
    ),
    _CLUSTERING: (
        "Volatility clusters more than the model allows",
        "Volatility clusters less than the model expects",
    ),
    "CUSUM of squares": (
        "The variance shifts over the sample more than the model allows",
        "The variance is steadier than the model expects",
    ),
}
# Each of these can fail only because another does, which is then the one to mend.
_CAUSES = {
    "tail weight": [_CLUSTERING, "CUSUM of squares"],
    "skew": ["tail weight", _CLUSTERING],
    _CLUSTERING: ["autocorrelation", "CUSUM of squares"],
    "CUSUM of squares": [_CLUSTERING, "autocorrelation"],
}


def advise(failed: pd.Series, remedies: Mapping[str, str], pit: np.ndarray) -> tuple[str, ...]:
    """A line for each standard statistic among the `failed` p-values, and each side of it."""
    names = failed.index.get_level_values("statistic")
    mendable = {name for name in names[failed < 0.5] if name in remedies}
    lines = []
    for name, meanings in _MEANINGS.items():
        for is_high, meaning in zip((True, False), meanings, strict=True):
            cases = failed.index[(names == name) & ((failed < 0.5) == is_high)]
            if cases.empty:
                continue
            where = f" ({listed(cases.get_level_values('series'))})" if cases.nlevels > 1 else ""
            remedy = _remedy(name, remedies, mendable) if is_high or name == "skew" else _TOO_LOW
            if name == "autocorrelation" and is_high and name in remedies and pit.ndim == 1:
                remedy += _far_lag(pit)
            lines.append(f"{meaning}{where}. {remedy}")
    return tuple(lines)


def _far_lag(pit: np.ndarray) -> str:
    """A sentence if the prediction errors are clearly most alike at a lag beyond the first two."""
    scores = ndtri(pit.clip(1e-6, 1 - 1e-6))
    n = np.count_nonzero(~np.isnan(scores))
    sizes = np.abs(autocorrelations(scores, int(np.clip(n // 5, 1, _SEASON))))
    if (lag := int(sizes.argmax()) + 1) <= 2 or sizes.max() < 3 / n**0.5:
        return ""
    return f" It is strongest at lag {lag}, which a lower order will not reach."


def _remedy(name: str, remedies: Mapping[str, str], mendable: set[str]) -> str:
    if name in remedies:
        return remedies[name]
    cause = next((x for x in _CAUSES.get(name, ()) if x in mendable), None)
    return f"No option aims at that; mend the {cause} first." if cause else _NO_REMEDY
