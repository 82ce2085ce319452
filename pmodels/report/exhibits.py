"""What a family tells the report and the command about its results."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Protocol

import pandas as pd

from pmodels.core.data.frames import Dated
from pmodels.core.results.base import Result
from pmodels.report.page import Picture
from qml.display import Summarized

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Alarm(Protocol):
    """The probability of a bubble, by date."""

    @property
    def table(self) -> pd.DataFrame: ...

    def plot(self) -> Figure: ...


@dataclass(frozen=True, eq=False)
class Exhibits:
    """What there is to show beside a result's estimates, its plot and its CUSUM of squares.

    Attributes
    ----------
    tables
        Gives what it has by date or by series, under the names of the command's files.
    residual_tests
        Each takes a result. For a posterior that is the QML fit of the same data, if there is one.
    alarm
        Takes a seed.
    forecast_options
        The keywords with which the command forecasts.
    """

    tables: Callable[[], Mapping[str, Dated]] = dict
    pictures: Sequence[Picture] = ()
    residual_tests: Mapping[str, Callable[[Result], Summarized]] = field(default_factory=dict)
    tests: Mapping[str, Callable[[], Summarized]] = field(default_factory=dict)
    alarm: Callable[[int], Alarm] | None = None
    forecast_options: Mapping[str, object] = field(default_factory=dict)
