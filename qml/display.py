"""Summaries that print well in a terminal and as HTML in a notebook."""

import html
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

Facts = dict[str, object]


@dataclass(frozen=True, repr=False, eq=False)
class Summary:
    """A title, a few facts, a table, remarks that explain it, and warnings.

    `finding` is the one remark, if there is any, that speaks against the result.
    """

    title: str
    facts: Mapping[str, object] = field(default_factory=dict)
    table: pd.DataFrame | None = None
    remarks: Sequence[str] = ()
    warnings: Sequence[str] = ()
    finding: str | None = None

    def __repr__(self) -> str:
        width = max(map(len, self.facts), default=0)
        facts = [f"{name:<{width}}  {_cell(value)}" for name, value in self.facts.items()]
        parts = ["\n".join([self.title, "=" * len(self.title), *facts])]
        if self.table is not None:
            parts.append(_cells(self.table).to_string())
        if sentences := _sentences(self):
            parts.append(
                "\n".join(textwrap.fill(s, 100, subsequent_indent="  ") for s in sentences)
            )
        return "\n\n".join(parts)

    def _repr_html_(self) -> str:
        return as_html(self)


class Summarized(ABC):
    """Makes an object print as its `summary()`."""

    @abstractmethod
    def summary(self) -> Summary:
        """The object as a table with its explanations."""

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return as_html(self.summary())


def as_html(summary: Summary) -> str:
    """The summary for a notebook or a page. All of its text is escaped."""
    parts = [f"<h3>{html.escape(summary.title)}</h3>"]
    if summary.facts:
        facts = pd.DataFrame(map(_cell, summary.facts.values()), list(summary.facts))
        parts.append(facts.to_html(header=False, border=0, classes="facts"))
    if summary.table is not None:
        # On a narrow screen the table scrolls sideways, and the page does not.
        table = _cells(summary.table).to_html(border=0)
        parts.append(f'<div style="overflow-x: auto" tabindex="0">{table}</div>')
    parts += [f"<p>{html.escape(sentence)}</p>" for sentence in _sentences(summary)]
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _sentences(summary: Summary) -> list[str]:
    return [*summary.remarks, *(f"Warning: {warning}" for warning in summary.warnings)]


def _cells(table: pd.DataFrame) -> pd.DataFrame:
    cells = table.map(_cell)
    if "p_value" in cells:
        cells["p_value"] = table["p_value"].map("{:.4f}".format).replace("nan", "-")
    return cells


def _cell(value: object) -> str:
    """Four significant digits, or two decimals if that is more. A dash marks what is undefined."""
    if not isinstance(value, float | np.floating):
        return str(value)
    if np.isnan(value):
        return "-"
    return f"{value:.2f}" if 100 <= abs(float(value)) < 1e9 else f"{value:.4g}"
