"""The result of a hypothesis test."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from pmodels.core import plots
from pmodels.core.hypotheses.null_plot import draw_against_null
from qml.display import Summarized, Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from scipy.stats.distributions import rv_frozen

SIZES = {"10%": 0.10, "5%": 0.05, "1%": 0.01}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class TestResult(Summarized):
    """The outcome of a hypothesis test, which rejects for large values of its statistic.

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
    two_sided
        Whether the critical values are for the statistic's absolute value.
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
    two_sided: bool = False
    notes: tuple[str, ...] = ()

    @classmethod
    def from_distribution(cls, statistic: float, distribution: rv_frozen, **fields: Any) -> Self:
        """A test whose p-value and critical values come from the upper tail of a known law.

        Parameters
        ----------
        statistic
            The value found.
        distribution
            Its law under the null, such as `scipy.stats.chi2(2)`.
        **fields
            `name`, `null` and `nobs`, and optionally `notes`.

        Returns
        -------
        TestResult
        """
        return cls(
            statistic=float(statistic),
            pvalue=float(distribution.sf(statistic)),
            critical_values={key: float(distribution.isf(size)) for key, size in SIZES.items()},
            distribution=distribution,
            **fields,
        )

    @property
    def stat(self) -> float:
        """`statistic`, under arch's name."""
        return self.statistic

    @property
    def pval(self) -> float:
        """`pvalue`, under arch's name."""
        return self.pvalue

    @property
    def null_hypothesis(self) -> str:
        """`null`, under arch's name."""
        return self.null

    def summary(self) -> Summary:
        """The hypothesis, the outcome and the notes.

        Returns
        -------
        Summary
            Its `to_frame()`, like the test's own, is one row of numbers.
        """
        critical = {f"critical {size}": x for size, x in self.critical_values.items()}
        row = {"statistic": self.statistic, "p_value": self.pvalue, **critical, "nobs": self.nobs}
        notes = [f"Note: {note}" for note in self.notes]
        return Summary(
            self.name, self._rows(), remarks=notes, numbers=pd.DataFrame([row], [self.name])
        )

    def plot(self, *, ax: plots.Target = None, figsize: plots.Size = None) -> Figure:
        """Draw the statistic against its critical values, and its density under the null if known.

        Parameters
        ----------
        ax
            One Matplotlib axes to draw on. By default there is a new figure.
        figsize
            A new figure's width and height in inches.

        Returns
        -------
        Figure
        """
        panel = plots.axes_or_new(ax, figsize)
        draw_against_null(
            panel, self.statistic, self.critical_values, self.distribution, self.two_sided
        )
        panel.set_title(self._title())
        return plots.figure_of(panel)

    def _title(self) -> str:
        """For a plot."""
        return f"{self.name}\nstatistic {self.statistic:.4g}, p {format_pvalue(self.pvalue)}"

    def _rows(self) -> dict[str, str]:
        """The lines of the printed table, which a subclass extends to show its own fields."""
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
