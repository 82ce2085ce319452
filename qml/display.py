"""Summaries that print well in a terminal, in a notebook, and in a paper."""

import html
import os
import textwrap
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from qml.cells import Cells, as_text, cell_text, decimals_for, is_error, written
from qml.errors import check_choice, check_count
from qml.familiar import Familiar
from qml.latex import as_latex
from qml.markdown import as_markdown

Facts = dict[str, object]


class Exported(Familiar):
    """What can go into a paper or a spreadsheet."""

    def to_frame(self) -> pd.DataFrame:
        """The summary's table with its numbers unrounded, or one row of facts if it has no table.

        Returns
        -------
        DataFrame
            A copy. `attrs["warnings"]` lists the warnings, if there are any.
        """
        summary = self._exported()
        frame = summary.table if summary.numbers is None else summary.numbers
        frame = pd.DataFrame([summary.facts], [summary.title]) if frame is None else frame.copy()
        if summary.warnings:
            frame.attrs["warnings"] = list(summary.warnings)
        return frame

    def to_latex(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        caption: str | None = None,
        label: str | None = None,
        digits: int | None = None,
        floating: bool = True,
        width: int = 86,
    ) -> str:
        """The summary as a LaTeX table, with names escaped and every warning as a note.

        Parameters
        ----------
        path
            A file to write it to as well.
        caption
            Plain text. By default, the summary's title.
        label
            The key to refer to it by, such as "tab:garch".
        digits
            Decimals. By default they suit each column. A number gets more if it would read as 0.
        floating
            False leaves out the `table` environment and the caption, so that you can write them.
        width
            The characters that fit on a line of your page. Columns beyond them go on below.

        Returns
        -------
        str
            The source. The document needs the package booktabs, and no other.
        """
        check_choice("floating", floating, (True, False))
        summary, width = self._rounded(_checked(digits)), check_count("width", width, 20)
        title = summary.title if caption is None else caption
        parts = title, *_parts(summary, digits)
        source = as_latex(*parts, foot=summary.foot, label=label, floating=floating, width=width)
        return _saved(source, path)

    def to_markdown(
        self, path: str | os.PathLike[str] | None = None, *, digits: int | None = None
    ) -> str:
        """The summary as Markdown, with names escaped and every warning under the table.

        Parameters
        ----------
        path
            A file to write it to as well.
        digits
            Decimals. By default they suit each column. A number gets more if it would read as 0.

        Returns
        -------
        str
            The text, with a pipe table as GitHub, Jupyter and Pandoc read it.
        """
        summary = self._rounded(_checked(digits))
        return _saved(as_markdown(summary.title, *_parts(summary, digits)), path)

    @abstractmethod
    def _exported(self) -> "Summary":
        """What the exports show."""

    def _rounded(self, digits: int | None) -> "Summary":
        """For an object whose summary has its numbers as text."""
        return self._exported()


@dataclass(frozen=True, repr=False, eq=False)
class Summary(Exported):
    """A title, a few facts, a table, remarks that explain it, and warnings.

    `numbers` is what `to_frame` gives where the table is text, or absent. The last `foot` rows
    stand under a rule.
    """

    title: str
    facts: Mapping[str, object] = field(default_factory=dict)
    table: pd.DataFrame | None = None
    remarks: Sequence[str] = ()
    warnings: Sequence[str] = ()
    numbers: pd.DataFrame | None = None
    foot: int = 0

    def __repr__(self) -> str:
        width = max(map(len, self.facts), default=0)
        facts = [f"{name:<{width}}  {cell_text(value)}" for name, value in self.facts.items()]
        parts = ["\n".join([self.title, "=" * len(self.title), *facts])]
        if self.table is not None:
            parts.append(_table_text(as_text(self.table), self.foot))
        if sentences := _sentences(self):
            parts.append(
                "\n".join(textwrap.fill(s, 100, subsequent_indent="  ") for s in sentences)
            )
        return "\n\n".join(parts)

    def _repr_html_(self) -> str:
        return as_html(self)

    def _exported(self) -> "Summary":
        return self


class Summarized(Exported):
    """Makes an object print, and export, as its `summary()`."""

    @abstractmethod
    def summary(self) -> Summary:
        """The object as a table with its explanations.

        Returns
        -------
        Summary
            It prints as text or HTML, and has `to_latex`, `to_markdown` and `to_frame`.
        """

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return as_html(self.summary())

    def _exported(self) -> Summary:
        return self.summary()


def as_html(summary: Summary) -> str:
    """The summary for a notebook or a page. All of its text is escaped."""
    parts = [f"<h3>{html.escape(summary.title)}</h3>"]
    if summary.facts:
        facts = pd.DataFrame(map(cell_text, summary.facts.values()), list(summary.facts))
        parts.append(facts.to_html(header=False, border=0, classes="facts"))
    if summary.table is not None:
        # On a narrow screen the table scrolls sideways, and the page does not.
        table = as_text(summary.table).to_html(border=0)
        if summary.foot:
            above, *below = table.rsplit("<tr>", summary.foot)
            table = f'{above}<tr style="border-top: 1px solid">{"<tr>".join(below)}'
        parts.append(f'<div style="overflow-x: auto" tabindex="0">{table}</div>')
    parts += [f"<p>{html.escape(sentence)}</p>" for sentence in _sentences(summary)]
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _sentences(summary: Summary) -> list[str]:
    return [*summary.remarks, *(f"Warning: {warning}" for warning in summary.warnings)]


def _table_text(cells: pd.DataFrame, foot: int) -> str:
    def padded(cell: str) -> str:  # so that digits stand under digits, and stars stand out
        return cell + " " * (3 - len(cell) + len(cell.rstrip("*)]")))

    if not foot and not ("" in list(cells.index) and cells.map(is_error).any(axis=None)):
        return cells.to_string()
    lines = cells.map(padded).rename(columns=lambda name: padded(str(name))).to_string().split("\n")
    lines = [line.rstrip() for line in lines]
    if foot:
        lines.insert(-foot, "-" * max(map(len, lines)))
    return "\n".join(lines)


def _parts(summary: Summary, digits: int | None) -> tuple[dict[str, str], Cells | None, list[str]]:
    def text(value: object) -> str:
        if digits is None or not isinstance(value, float):
            return cell_text(value)
        return written(value, decimals_for(value, digits, 1), digits)

    facts = {name: text(value) for name, value in summary.facts.items()}
    cells = None if summary.table is None else Cells.of(summary.table, digits)
    return facts, cells, _sentences(summary)


def _checked(digits: int | None) -> int | None:
    return None if digits is None else check_count("digits", digits)


def _saved(text: str, path: str | os.PathLike[str] | None) -> str:
    if path is not None:
        Path(path).write_text(text, "utf-8")
    return text
