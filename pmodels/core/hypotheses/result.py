"""The result of a hypothesis test."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from pmodels.core import plots
from qml.display import Summarized, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from scipy.stats.distributions import rv_frozen

SIZES = {"10%": 0.10, "5%": 0.05, "1%": 0.01}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class TestResult(Summarized):
    """A test that rejects for large values of its statistic.

    A subclass adds fields, extends `_rows` to show them, and may replace `plot`.

    Attributes
    ----------
    name, null
        The test, and its null hypothesis in words.
    statistic, pvalue, nobs
        The outcome, and the number of observations behind it.
    critical_values
        By size: "10%", "5%" and "1%".
    distribution
        The statistic's law under the null, as a frozen SciPy distribution, where it has one.
    notes
        Sentences shown under the table.
    """

    __test__ = False  # keeps pytest from collecting this class in a user's test module

    name: str
    null: str
    statistic: float
    pvalue: float
    critical_values: dict[str, float]
    nobs: int
    distribution: rv_frozen | None = None
    notes: tuple[str, ...] = ()

    @classmethod
    def from_distribution(cls, statistic: float, distribution: rv_frozen, **fields: Any) -> Self:
        """Take the p-value and critical values from the upper tail of `distribution`."""
        return cls(
            statistic=float(statistic),
            pvalue=float(distribution.sf(statistic)),
            critical_values={key: float(distribution.isf(size)) for key, size in SIZES.items()},
            distribution=distribution,
            **fields,
        )

    def summary(self) -> Summary:
        """The hypothesis, the outcome and the notes."""
        return Summary(self.name, self._rows(), remarks=[f"Note: {note}" for note in self.notes])

    def plot(self, *, ax: Axes | None = None) -> Figure:
        """Draw the statistic against its critical values and null density. Returns the figure."""
        ax = plots.axes_or_new(ax)
        if self.distribution is not None:
            upper = max(self.distribution.isf(0.001), self.statistic)
            grid = np.linspace(self.distribution.ppf(0.005), upper, 400)
            ax.plot(grid, self.distribution.pdf(grid), color="0.3", label="density under the null")
        for i, (size, value) in enumerate(self.critical_values.items()):
            ax.axvline(value, color=f"C{i + 1}", linestyle="--", label=f"{size} critical value")
        ax.axvline(self.statistic, linewidth=2, label=f"statistic, p {format_pvalue(self.pvalue)}")
        ax.set(title=self.name, xlabel="statistic", ylabel="density")
        ax.legend()
        return plots.figure_of(ax)

    def _rows(self) -> dict[str, str]:
        """The lines of the printed table."""
        critical = (f"{value:.3f} at {size}" for size, value in self.critical_values.items())
        return {
            "Null hypothesis": self.null,
            "Statistic": f"{self.statistic:.4f}",
            "P-value": format_pvalue(self.pvalue).removeprefix("= "),
            "Critical values": ", ".join(critical),
            "Observations": str(self.nobs),
        }


def format_pvalue(pvalue: float) -> str:
    """A p-value with its relation: "= 0.0312" or "< 0.0001"."""
    return "< 0.0001" if pvalue < 1e-4 else f"= {pvalue:.4f}"
