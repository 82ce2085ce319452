"""Stretches that a regression fits exactly, as under a currency peg.

A scale that may change falls to zero on such a stretch, and the likelihood then grows without
bound. The coefficients end at whatever fits the stretch, with no uncertainty.
"""

import numpy as np

from pmodels.core.data.frames import describe_span
from pmodels.core.errors import InputError
from pmodels.regression.sample import RegressionSample

_SHORTEST = 12
_ROUNDING = 1e-9  # of the spread of y
_MOST_TIES = 0.4  # a Student-t's scale collapses at two thirds, and its nu well before


def refuse_pegs(sample: RegressionSample, has_tails: bool) -> None:
    """Name the longest stretch, if it is long enough to draw the scale down."""
    y, dates = sample.response, sample.y.index[sample.observed]
    shortest = max(_SHORTEST, int(len(y) ** 0.5))
    name, run = repr(sample.y.name), _longest(np.diff(y) == 0)
    if run.stop - run.start + 1 >= shortest:
        run, fact = slice(run.start, run.stop + 1), f"{name} is constant at {y[run.start]:g}"
    else:
        run, fact = _exact_fit(sample), f"The regressors give {name} exactly"
    if run.stop - run.start >= shortest:
        raise InputError(
            f"{fact} on the {run.stop - run.start} dates from {describe_span(dates[run])}, as "
            "under a peg. The errors' scale would fall to zero there, and those dates alone would "
            "set the coefficients. Drop them or set them to NaN, or use least squares: qml() with "
            "normal errors of constant variance."
        )
    values, counts = np.unique(y, return_counts=True)
    if has_tails and counts.max() > max(_MOST_TIES * len(y), _SHORTEST):
        raise InputError(
            f"{name} is exactly {values[counts.argmax()]:g} on {counts.max()} of {len(y)} dates. "
            "A Student-t law would fit those ties and take the rest for outliers. Use "
            'innovations="normal".'
        )


def _exact_fit(sample: RegressionSample) -> slice:
    """The longest run of complete rows on one plane that some short block of them lies on."""
    y, design = sample.response, sample.regressors[sample.observed]
    y, design = (y - y.mean()) / y.std(), design - design.mean(axis=0)
    design = np.column_stack([np.ones(len(y)), design / design.std(axis=0).clip(1e-300)])
    size = design.shape[1] + 4
    whole = len(y) // size * size
    blocks, targets = design[:whole].reshape(-1, size, size - 4), y[:whole].reshape(-1, size, 1)
    planes = np.linalg.pinv(blocks) @ targets
    is_exact = np.abs(targets - blocks @ planes).max(axis=(1, 2), initial=0) < _ROUNDING
    run = _longest(is_exact)
    if run.start == run.stop:
        return run
    rows = slice(run.start * size, run.stop * size)
    return _longest(np.abs(y - design @ np.linalg.lstsq(design[rows], y[rows])[0]) < _ROUNDING)


def _longest(marks: np.ndarray) -> slice:
    edges = np.flatnonzero(np.diff(np.r_[0, marks, 0])).reshape(-1, 2)
    return slice(*edges[np.diff(edges).argmax()].tolist()) if len(edges) else slice(0, 0)
