"""What the results' plots share: which series get a panel, and where the legend goes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pmodels.core import plots
from pmodels.core.errors import InputError, listed

Chosen = str | Sequence[str] | None
"""The name of a series, or of several, or None for the first few."""


def chosen_series(columns: pd.Index, series: Chosen, most: int = 6) -> list[str]:
    """The names among the text `columns` that `series` asks for, or else the first `most`."""
    is_one = isinstance(series, str | int) or str(series) in columns
    asked = [] if series is None else [series] if is_one else series
    names = [str(name) for name in asked] or list(columns[:most])
    if unknown := [name for name in names if name not in columns]:
        raise InputError(f"No series is named {unknown[0]!r}. There are: {listed(columns)}.")
    return names


def add_legend(axes: np.ndarray, *, is_own_figure: bool) -> None:
    """The first panel's entries: above a new figure, or inside that panel of the caller's."""
    if is_own_figure:
        handles, labels = axes[0].get_legend_handles_labels()
        figure = plots.figure_of(axes[0])
        figure.legend(handles, labels, loc="outside upper center", ncols=len(labels), frameon=False)
    else:
        axes[0].legend(fontsize="small")
