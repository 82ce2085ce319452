"""Which terms of the likelihood make up one independent unit."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from qml.compat import pymc as pm
from qml.errors import InputError, listed
from qml.terms import Part
from qml.types import Units, UnitsOfOne


@dataclass(frozen=True, eq=False)
class Grouping:
    """A division of the terms into units.

    Attributes
    ----------
    codes
        The number of each term's unit, from 0.
    nobs
        The number of observations, as BIC counts them.
    words
        What the units are, to follow their count.
    is_clustered
        Whether the user named units that hold several observations.
    doubts
        What was assumed, where the model could be read otherwise.
    rivals
        Those other readings, each with the argument that selects it.
    """

    codes: np.ndarray
    nobs: int
    words: str
    is_clustered: bool = False
    doubts: tuple[str, ...] = ()
    rivals: tuple[tuple[str, np.ndarray], ...] = ()

    @property
    def count(self) -> int:
        """The number of units."""
        return int(self.codes.max()) + 1

    def totals(self, rows: np.ndarray) -> np.ndarray:
        """The sum of the terms' `rows` in each unit."""
        return totals(self.codes, rows)


def totals(codes: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The sum of the rows that have each code."""
    return csr_array((np.ones(len(codes)), (codes, np.arange(len(codes))))) @ rows


def group_terms(model: pm.Model, parts: Sequence[Part], units: Units | None) -> Grouping:
    """The units that the user names, or else rows and dates."""
    return _assumed(parts) if units is None else _named(model, parts, units)


def _assumed(parts: Sequence[Part]) -> Grouping:
    axes = {part: _unit_axis(part) for part in parts}
    keys: dict[Part, object] = {}
    doubts = []
    for part, axis in axes.items():
        dim = part.dims[axis] if part.shape else None
        keys[part] = (dim, _length(part, axis)) if dim else part
        twins = [
            x
            for x in keys
            if x is not part
            and _length(x, axes[x]) == _length(part, axis) > 1
            and not (dim and x.dims[axes[x]])
        ]
        if part.is_potential and twins:  # such as the correction for truncation, row by row
            keys[part] = keys[twins[0]]
            doubts.append(
                f"{part.name} has as many terms as {twins[0].name}, and was taken to belong to the "
                "same observations. If it does not, give the two different dims."
            )
    codes, counted = _codes(axes, keys), dict.fromkeys(keys.values(), 0)
    for part, axis in axes.items():
        count = _length(part, axis) if part.layout == "rows" else part.size * part.hidden
        counted[keys[part]] = max(counted[keys[part]], count)

    rivals = []
    for part in (x for x in parts if sum(n > 1 for n in x.shape) > 1):
        others = [i for i, n in enumerate(part.shape) if n > 1 and i != axes[part]]
        choices = [_argument(part, i) for i in others]
        doubts.append(
            f"{part.name} is a panel of the shape {part.shape}. Its {_length(part, axes[part])} "
            f"{_noun(part, axes[part])} were taken as independent, and the values within each as "
            f"possibly dependent. To choose otherwise, pass {' or '.join(choices)}, or labels."
        )
        for choice, i in zip(choices, others, strict=True):
            rivals.append((choice, _codes(axes | {part: i}, keys | {part: "rival"})))
    if len(set(keys.values())) > 1:
        doubts.append(
            f"The terms of {listed(x.name for x in parts)} were taken as independent of one "
            "another, unless they share a dimension. If some describe the same people or dates, "
            "say so with units=."
        )
        paired = _codes(axes, {part: _length(part, axis) for part, axis in axes.items()})
        if paired.max() < codes.max():
            rivals.append(("units=0 or a shared dimension, which pairs the rows", paired))
    nouns: dict[str, list[str]] = {}
    for part, axis in axes.items():
        nouns.setdefault(_noun(part, axis), []).append(part.name)
    words = "; ".join(f"{noun} of {listed(names, 4)}" for noun, names in nouns.items())
    return Grouping(codes, sum(counted.values()), words, False, tuple(doubts), tuple(rivals))


def _unit_axis(part: Part) -> int:
    """The first, or that of the dates if they outnumber the series."""
    return len(part.shape) - 1 if part.layout == "dates" and part.shape[-1] > part.shape[0] else 0


def _length(part: Part, axis: int) -> int:
    return part.shape[axis] if part.shape else 1


def _noun(part: Part, axis: int) -> str:
    if part.layout == "dates":
        return "dates" if axis == len(part.shape) - 1 else "series"
    return "rows" if part.shape else "the whole"


def _argument(part: Part, axis: int) -> str:
    return f'units="{part.dims[axis]}"' if part.dims[axis] else f"units={axis}"


def _codes(axes: Mapping[Part, int], keys: Mapping[Part, object]) -> np.ndarray:
    """Parts that have the same key share their units."""
    offsets: dict[object, int] = {}
    codes, count = [], 0
    for part, axis in axes.items():
        if keys[part] not in offsets:
            offsets[keys[part]], count = count, count + _length(part, axis)
        codes.append(offsets[keys[part]] + _along(part, [axis]))
    return np.concatenate(codes)


def _along(part: Part, axes: Sequence[int]) -> np.ndarray:
    """The position of each term along these axes."""
    if not part.shape:
        return np.zeros(1, dtype=int)
    grid = np.indices(part.shape, sparse=True)
    places = np.ravel_multi_index([grid[i] for i in axes], [part.shape[i] for i in axes])
    return np.broadcast_to(places, part.shape).ravel()


def _named(model: pm.Model, parts: Sequence[Part], units: Units) -> Grouping:
    if isinstance(units, Mapping) and set(units) != {part.name for part in parts}:
        raise InputError(
            f"units needs one entry for each of {listed(x.name for x in parts)}; got "
            f"{listed(units) or 'none'}."
        )
    labels = list(_labels(model, parts, units))
    try:
        codes = pd.factorize(labels[0].append(labels[1:]), sort=True)[0]
    except TypeError:
        raise InputError("The labels of units must be all numbers, dates or text.") from None
    if codes.min() < 0:
        raise InputError("Some labels of units are missing. Give each observation its unit.")
    if codes.max() < 1:
        raise InputError("units names a single unit, and the sandwich needs several.")
    # Terms of one shape that fall into the same units describe the same observations.
    ends = np.cumsum([part.size for part in parts])[:-1]
    distinct = {
        (part.shape, own.tobytes()): part.size * part.hidden
        for part, own in zip(parts, np.split(codes, ends), strict=True)
    }
    nobs = sum(distinct.values())
    is_clustered = codes.max() + 1 < sum(int(np.prod(shape)) for shape, _ in distinct)
    source = f"by {units}" if isinstance(units, str) else "as given"
    return Grouping(
        codes, nobs, f"{'clusters' if is_clustered else 'units'}, {source}", is_clustered
    )


def _labels(model: pm.Model, parts: Sequence[Part], units: Units) -> Iterator[pd.Index]:
    for part in parts:
        own = units[part.name] if isinstance(units, Mapping) else units
        if isinstance(own, str) and own not in part.dims:
            data = {x.name: x for x in model.data_vars}
            if own not in data:
                raise InputError(
                    f"{part.name} has no dimension {own!r}, and the model no pm.Data of that name. "
                    f"Its dimensions are: {listed(filter(None, part.dims)) or 'unnamed'}. Pass an "
                    "axis, labels, or a dict with an entry for each variable."
                )
            own = data[own].get_value()
        axes = _axes(part, own)
        if axes is None:
            yield _spread(model, part, own)
            continue
        places = _along(part, axes)
        coords = model.coords.get(part.dims[axes[0]]) if len(axes) == 1 else None
        # In a dict, one variable's coordinates may have to meet another's labels.
        yield (
            pd.Index(coords)[places] if coords and isinstance(units, Mapping) else pd.Index(places)
        )


def _axes(part: Part, units: UnitsOfOne) -> list[int] | None:
    """The axes that `units` names, or None if it holds labels."""
    is_several = isinstance(units, tuple) and 0 < len(units) <= len(part.shape)
    if not is_several and not isinstance(units, str | int | np.integer):
        return None
    axes = []
    for key in units if isinstance(units, tuple) else [units]:
        if isinstance(key, str) and key in part.dims:
            axes.append(part.dims.index(key))
        elif not isinstance(key, bool) and key in range(-len(part.shape), len(part.shape)):
            axes.append(int(key) % len(part.shape))  # type: ignore[arg-type]
        else:
            raise InputError(
                f"units names the axis {key!r}, which {part.name} lacks: its terms have the shape "
                f"{part.shape} and the dimensions {part.dims}."
            )
    return axes


def _spread(model: pm.Model, part: Part, labels: UnitsOfOne) -> pd.Index:
    """A label for each term, from one for each term or for each row."""
    if not part.is_ordered:
        raise InputError(
            f"The density of {part.name} adds up several sums, so its terms cannot be matched to "
            "labels. Have it return one term for each observation."
        )
    coords = model.coords.get(part.dims[0]) if part.shape else None
    if isinstance(labels, pd.Series) and coords and labels.index.is_unique:
        labels = labels.loc[list(coords)] if pd.Index(coords).isin(labels.index).all() else labels
    array = np.asarray(labels, dtype=object if isinstance(labels, list) else None)
    if array.shape == part.shape or array.size == part.size == 1:
        return pd.Index(array.ravel())
    if array.shape == part.shape[:1]:
        return pd.Index(array)[_along(part, [0])]
    raise InputError(
        f"units has labels of the shape {array.shape}, and {part.name} has terms of the shape "
        f"{part.shape}. Give one label for each row or each term; for several variables, a dict."
    )
