"""A report as HTML. It has no script and fetches nothing, and all of its text is escaped."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from html import escape
from typing import TYPE_CHECKING

from pmodels._version import __version__
from qml.display import Summary, as_html

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DOTS_PER_INCH = 130
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2128; background: #fff;
  max-width: 60rem; margin: 0 auto; padding: 1rem 1rem 3rem; overflow-wrap: break-word; }
h1 { font-size: 1.6rem; line-height: 1.25; margin: 1rem 0 .5rem; }
h2 { font-size: 1.25rem; margin-top: 2.5rem; border-bottom: 1px solid #d0d7de; }
h3 { font-size: 1rem; margin: 1.5rem 0 .5rem; }
a { color: #0b5cad; }
nav { display: flex; flex-wrap: wrap; gap: .25rem 1.25rem; }
figcaption, footer { color: #57606a; }
figure { margin: 0; }
figure, footer { margin-top: 1.5rem; }
figcaption, footer, table { font-size: .875rem; }
li { margin: .35rem 0; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .2rem .6rem; border-bottom: 1px solid #e6e9ec; text-align: right; }
td { white-space: nowrap; }
tbody th { text-align: left; font-weight: 500; vertical-align: top; }
tbody th:first-child { min-width: 7rem; }
@media (max-width: 40rem) { table { font-size: .75rem; } th, td { padding: .2rem .3rem; } }
img { display: block; width: 100%; }
.facts { font-size: 1rem; margin-bottom: 1rem; }
.facts th, .facts td { border: 0; padding: 0 1rem .1rem 0; text-align: left; white-space: normal; }
.facts th { color: #57606a; font-weight: 400; }
.facts td { overflow-wrap: anywhere; vertical-align: top; }
.warnings { background: #fff8e5; border-left: 4px solid #bf8700; padding: .5rem 1rem .5rem 2rem; }
.headline { font-size: 1.15rem; font-weight: 600; padding: .6rem 1rem; border-left: 4px solid; }
.trust { font-size: 1rem; }
.trust th, .trust td { text-align: left; vertical-align: top; white-space: normal; }
.trust span { padding: .05rem .5rem; border-radius: .25rem; white-space: nowrap; }
@media (max-width: 40rem) { .trust th, .trust td { display: block; } .trust th, .trust .mark {
  display: inline-block; border: 0; } }
.sound { background: #e6f4ea; border-color: #1a7f37; }
.unchecked, .partly { background: #eaf1fb; border-color: #0b5cad; }
.doubtful { background: #fff8e5; border-color: #bf8700; }
.unsound { background: #ffebe9; border-color: #cf222e; }
@media print { nav { display: none; } figure { break-inside: avoid; } }
"""


@dataclass(frozen=True)
class Picture:
    """A plot, drawn only when it is needed, and what it shows."""

    draw: Callable[[], Figure]
    caption: str


Part = str | Summary | Picture


@dataclass(frozen=True)
class Section:
    """A heading, and under it paragraphs, summaries and pictures."""

    heading: str
    parts: Sequence[Part]


class Trust(IntEnum):
    """How far something can be trusted, from the best to the worst."""

    SOUND, UNCHECKED, PARTLY, DOUBTFUL, UNSOUND = range(5)


_MARKS = ("No fault found", "Not checked", "In part", "In doubt", "No")


@dataclass(frozen=True)
class Judgement:
    """Whether one part of a result can be trusted, and why."""

    subject: str
    trust: Trust
    reason: str


@dataclass(frozen=True)
class Verdict:
    """What was fitted, what can be trusted, and what to try next."""

    trust: Trust
    headline: str
    fitted: str
    judgements: Sequence[Judgement]
    steps: Sequence[str]


@dataclass(frozen=True)
class Report:
    """Any verdict stands first. It holds the warnings, once each, whichever part gave them."""

    title: str
    sections: Sequence[Section]
    warnings: Sequence[str]
    verdict: Verdict | None = None


def render(report: Report) -> str:
    """The whole page."""
    notice = f'<ul class="warnings">{_items(report.warnings)}</ul>' if report.warnings else ""
    if report.verdict:
        bodies = {"Verdict": _verdict(report.verdict, notice)}
    else:
        bodies = {"Warnings": notice or "<p>Nothing was warned of.</p>"}
    bodies |= {each.heading: "\n".join(map(_part, each.parts)) for each in report.sections}
    links = "".join(f'<a href="#s{i}">{escape(name)}</a>' for i, name in enumerate(bodies))
    sections = "\n".join(
        f'<section id="s{i}"><h2>{escape(name)}</h2>\n{body}</section>'
        for i, (name, body) in enumerate(bodies.items())
    )
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<link rel="icon" href="data:,">
<title>{escape(report.title)}</title>
<style>{_STYLE}</style>
</head>
<body>
<h1>{escape(report.title)}</h1>
<nav>{links}</nav>
<main>
{sections}
</main>
<footer>Written by pmodels {__version__}.</footer>
</body>
</html>
"""


def as_png(draw: Callable[[], Figure]) -> bytes:
    """Draw a figure without showing it, and close it."""
    import matplotlib.pyplot as plt

    with plt.ioff(), warnings.catch_warnings():
        # A name in a script that the font lacks is drawn as boxes. The tables have it right.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = draw()
        try:
            figure.savefig(buffer := io.BytesIO(), format="png", dpi=_DOTS_PER_INCH)
        finally:
            plt.close(figure)
    return buffer.getvalue()


def _verdict(verdict: Verdict, warnings: str) -> str:
    rows = "".join(
        f'<tr><th scope="row">{escape(x.subject)}</th>'
        f'<td class="mark"><span class="{x.trust.name.lower()}">{_MARKS[x.trust]}</span></td>'
        f"<td>{escape(x.reason)}</td></tr>"
        for x in verdict.judgements
    )
    return f"""<p class="headline {verdict.trust.name.lower()}">{escape(verdict.headline)}</p>
<h3>What was fitted</h3><p>{escape(verdict.fitted)}</p>
<h3>What can be trusted</h3><table class="trust">{rows}</table>
{warnings and f"<h3>Warnings</h3>{warnings}"}
<h3>What to try next</h3><ol>{_items(verdict.steps)}</ol>"""


def _items(sentences: Sequence[str]) -> str:
    return "".join(f"<li>{escape(text)}</li>" for text in dict.fromkeys(sentences))


def _part(part: Part) -> str:
    if isinstance(part, str):
        return f"<p>{escape(part)}</p>"
    if isinstance(part, Picture):
        source, words = base64.b64encode(as_png(part.draw)).decode(), escape(part.caption)
        image = f'<img alt="{words}" src="data:image/png;base64,{source}">'
        return f"<figure>{image}<figcaption>{words}</figcaption></figure>"
    return as_html(replace(part, warnings=()))  # they stand at the head of the page
