"""Summaries that print well in a terminal and as HTML in a notebook."""

import html
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd


@dataclass(frozen=True, repr=False, eq=False)
class Summary:
    """A title, a few facts, a table, remarks that explain it, and warnings."""

    title: str
    facts: Mapping[str, Any] = field(default_factory=dict)
    table: pd.DataFrame | None = None
    remarks: Sequence[str] = ()
    warnings: Sequence[str] = ()

    def __repr__(self) -> str:
        width = max(map(len, self.facts), default=0)
        facts = [f"{name:<{width}}  {_cell(value)}" for name, value in self.facts.items()]
        parts = ["\n".join([self.title, "=" * len(self.title), *facts])]
        if self.table is not None:
            parts.append(self._cells().to_string())
        if sentences := self._sentences():
            parts.append(
                "\n".join(textwrap.fill(s, 100, subsequent_indent="  ") for s in sentences)
            )
        return "\n\n".join(parts)

    def _repr_html_(self) -> str:
        parts = [f"<h4>{html.escape(self.title)}</h4>"]
        if self.facts:
            facts = pd.Series({name: _cell(value) for name, value in self.facts.items()})
            parts.append(facts.to_frame().to_html(header=False, border=0))
        if self.table is not None:
            parts.append(self._cells().to_html(border=0))
        parts += [f"<p>{html.escape(sentence)}</p>" for sentence in self._sentences()]
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'

    def _cells(self) -> pd.DataFrame:
        assert self.table is not None
        cells = self.table.map(_cell)
        if "p_value" in cells:
            cells["p_value"] = self.table["p_value"].map("{:.4f}".format).replace("nan", "-")
        return cells

    def _sentences(self) -> list[str]:
        return [*self.remarks, *(f"Warning: {warning}" for warning in self.warnings)]


class Summarized:
    """Makes an object print as its `summary()`."""

    def summary(self) -> Summary:
        """The object as a table with its explanations."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def _cell(value: Any) -> str:
    """Four significant digits, or two decimals if that is more. A dash marks what is undefined."""
    if not isinstance(value, float | np.floating):
        return str(value)
    if np.isnan(value):
        return "-"
    return f"{value:.2f}" if 100 <= abs(float(value)) < 1e9 else f"{value:.4g}"
