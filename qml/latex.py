"""A summary as a LaTeX table that needs booktabs alone, and never runs off the page.

Columns that do not fit the line go on in a block below, and rows in another float.
"""

import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise

from qml.cells import MISSING, Cells, is_error, is_figure
from qml.errors import InputError, listed, warn
from qml.latex_text import escape, printed_length, unprintable

_SHORT, _PAGE = 35, 41  # lines that a page in 12 points holds in small and in footnote size
_GAP = 2  # between columns, in characters
_LONGEST_CELL, _LONGEST_HEAD = 32, 14
_FLOATS_AT_ONCE = 10  # LaTeX can hold back only so many
_SIZES = {0.83: "small", 0.92: "footnotesize", float("inf"): "scriptsize"}  # by share of the width


@dataclass(frozen=True)
class _Block:
    """Source, and the room that it takes in lines and characters."""

    source: str
    height: int
    width: int = 0


def as_latex(
    title: str,
    facts: Mapping[str, str],
    cells: Cells | None,
    notes: Sequence[str],
    *,
    foot: int,
    label: str | None,
    floating: bool,
    width: int,
) -> str:
    """The last `foot` rows stand under a rule."""
    if label is not None and (not floating or not re.fullmatch(r"[\w:./+ -]+", label, re.ASCII)):
        raise InputError(
            f'label needs floating=True and a plain key such as "tab:a"; got {label!r}.'
        )
    rows = [*cells.head, *cells.body] if cells else []
    everything = [title, *facts, *facts.values(), *notes, *(x for row in rows for x in row)]
    if lacking := unprintable(" ".join(everything)):
        warn(
            f"pdfLaTeX cannot print {listed(lacking)}, and will show code points or plain letters. "
            "Compile with LuaLaTeX or XeLaTeX and a font that has them, or rename those labels.",
            UserWarning,
        )
    blocks = list(_facts(facts, int(0.8 * width), is_ruled=cells is None))
    blocks += _tabulars(cells, foot, width) if cells else []
    blocks += [_note(note, width) for note in notes]
    widest = max((block.width for block in blocks), default=0) / width
    if sum(block.height for block in blocks) > _SHORT:
        widest = max(widest, 0.9)
    size = next(name for share, name in _SIZES.items() if widest <= share)
    style = f"\\centering\\{size}\\setlength{{\\tabcolsep}}{{4pt}}"
    lines = [r"% Needs \usepackage{booktabs}"]
    if not floating:
        return "\n".join([*lines, r"\par\begingroup", style, *_sources(blocks), "\\endgroup\n"])
    for number, page in enumerate(_pages(blocks)):
        caption = rf"\caption{{{escape(title)}}}" + (rf"\label{{{label}}}" if label else "")
        if number:
            caption = rf"{{\centering\tablename~\thetable: {escape(title)} (continued)\par}}"
            lines += [r"\clearpage"] * (number % _FLOATS_AT_ONCE == 0)
        lines += [r"\begin{table}[htbp]", caption, style, *_sources(page), r"\end{table}"]
    return "\n".join(lines) + "\n"


def _sources(blocks: Sequence[_Block]) -> list[str]:
    return [f"\\smallskip\n{block.source}\\par" for block in blocks]


def _pages(blocks: Sequence[_Block]) -> list[list[_Block]]:
    pages: list[list[_Block]] = [[]]
    for block in blocks:
        if pages[-1] and sum(x.height for x in [*pages[-1], block]) > _PAGE:
            pages.append([])
        pages[-1].append(block)
    return pages


def _note(text: str, width: int) -> _Block:
    tied = escape(text).replace(r"* p \textless{} ", r"*~$p<{}$")  # stars stay with their level
    source = rf"\parbox{{\linewidth}}{{\footnotesize\raggedright {tied}}}"
    return _Block(source, 1 + printed_length(text) // width)


def _facts(facts: Mapping[str, str], width: int, *, is_ruled: bool) -> Iterator[_Block]:
    names = [_wrapped(name, _LONGEST_CELL) for name in facts]
    left = max(map(_width, names), default=0) + _GAP
    values = [_wrapped(value, max(width - left, _LONGEST_HEAD)) for value in facts.values()]
    rows = [[name, value] for name, value in zip(names, values, strict=True)]
    for start, stop in _stretches([max(map(len, row)) for row in rows], _PAGE - 2):
        lines = [_row([_stacked(cell, "l", "t") for cell in row]) for row in rows[start:stop]]
        lines = [r"\toprule", *lines, r"\bottomrule"] if is_ruled else lines
        height = sum(max(map(len, row)) for row in rows[start:stop])
        yield _Block(_tabular("ll", lines), height + 1, left + max(map(_width, values)))


def _tabulars(cells: Cells, foot: int, width: int) -> Iterator[_Block]:
    count = len(cells.head[0])
    sides = [cells.alignment(j) for j in range(count)]
    limits = [_LONGEST_HEAD if side == "c" else _LONGEST_CELL for side in sides]

    def wrapped(row: list[str]) -> list[list[str]]:
        return [[x] if is_figure(x) else _wrapped(x, n) for x, n in zip(row, limits, strict=True)]

    body = [wrapped(row) for row in cells.body]
    widths = [max((_width(row[j]) for row in body), default=0) for j in range(count)]
    for level in range(len(cells.head)):
        for text, span in _spans(cells, level, range(count)):
            room = sum(widths[j] for j in span)
            lack = _width(_wrapped(text, max(room, _LONGEST_HEAD))) - room
            widths[span[-1]] += max(lack, 0)
    widths = [x + _GAP * (side == "c") for x, side in zip(widths, sides, strict=True)]
    stubs = list(range(cells.stubs))
    left = sum(widths[j] + _GAP for j in stubs)
    blocks = _column_blocks(cells, widths, width - left)
    for columns in blocks:
        shown = stubs + columns
        head = list(_head(cells, shown, sides, widths))
        kept = [
            i for i, x in enumerate(cells.body) if len(blocks) < 2 or any(x[j] for j in columns)
        ]
        rows = cells.rows(kept)
        heights = [max(map(len, wrapped(row))) for row in rows]
        attached = [not any(row[: cells.stubs]) and any(map(is_error, row)) for row in rows]
        if foot < _SHORT / 2:  # a foot is not split
            attached = [x or i > len(body) - foot for x, i in zip(attached, kept, strict=True)]
        above = 2 * len(cells.head) + 1
        for start, stop in _stretches(heights, _PAGE - above, attached) or [(0, 0)]:
            lines, numbers = [r"\toprule", *head, r"\midrule"], kept[start:stop]
            rule = sum(i < len(body) - foot for i in numbers)
            for i, row in enumerate(map(wrapped, cells.rows(numbers))):
                names = [_stacked(row[j], "l", "t") for j in stubs]
                lines += [r"\midrule"] * (i == rule > 0)
                lines.append(_row(names + [_value(row[j], sides[j]) for j in columns]))
            source = _tabular("".join(sides[j] for j in shown), [*lines, r"\bottomrule"])
            used = left + sum(widths[j] + _GAP for j in columns)
            yield _Block(source, sum(heights[start:stop]) + above, used)


def _column_blocks(cells: Cells, widths: Sequence[int], room: int) -> list[list[int]]:
    """The columns in runs that fit. Those under one heading stay together where they can."""
    blocks: list[list[int]] = [[]]
    for _, span in _spans(cells, 0, range(cells.stubs, len(widths))):
        fits = sum(widths[j] + _GAP for j in span) <= room
        for group in [span] if fits else [[j] for j in span]:
            if blocks[-1] and sum(widths[j] + _GAP for j in blocks[-1] + group) > room:
                blocks.append([])
            blocks[-1] += group
    return blocks


def _stretches(
    heights: Sequence[int], room: int, attached: Sequence[bool] = ()
) -> list[tuple[int, int]]:
    """The rows in runs that fit. None starts with a row that is `attached` to the one above."""
    starts, used = [0], 0
    firsts = [i for i in range(len(heights)) if not (i and attached and attached[i])]
    for first, stop in pairwise([*firsts, len(heights)]):
        height = sum(heights[first:stop])
        if used and used + height > room:
            starts, used = [*starts, first], 0
        used += height
    return list(zip(starts, [*starts[1:], len(heights)], strict=True)) if heights else []


def _spans(cells: Cells, level: int, columns: Sequence[int]) -> list[tuple[str, list[int]]]:
    """The headings of one level, each with the columns under it."""

    def key(j: int) -> object:
        is_alone = j < cells.stubs or level == len(cells.head) - 1
        return j if is_alone else [row[j] for row in cells.head[: level + 1]]

    spans = [list(span) for _, span in groupby(columns, key)]
    return [(cells.head[level][span[0]], span) for span in spans]


def _head(
    cells: Cells, shown: list[int], sides: Sequence[str], widths: Sequence[int]
) -> Iterator[str]:
    for level in range(len(cells.head)):
        row, rules = [], []
        for text, span in _spans(cells, level, shown):
            lines = _wrapped(text, max(sum(widths[j] for j in span), _LONGEST_HEAD))
            if text and level < len(cells.head) - 1:
                first = shown.index(span[0]) + 1
                row.append(rf"\multicolumn{{{len(span)}}}{{c}}{{{_stacked(lines, 'c', 'b')}}}")
                rules.append(rf"\cmidrule(lr){{{first}-{first + len(span) - 1}}}")
            else:
                row += [_stacked(lines, sides[span[0]], "b")] * len(span)
        yield _row(row) + "".join(f" {rule}" for rule in rules)


def _wrapped(text: str, width: int) -> list[str]:
    """A word is broken only if it is longer than any cell may be."""
    if printed_length(text) <= width:
        return [text]
    stretch = printed_length(text) / len(text)
    longest = min(max(map(len, text.split()), default=0), int(_LONGEST_CELL / stretch))
    room = max(int(width / stretch), longest, 1)
    return textwrap.wrap(text, room, break_on_hyphens=False) or [""]


def _width(lines: Sequence[str]) -> int:
    return max(printed_length(line.rstrip("*")) for line in lines)


def _stacked(lines: Sequence[str], side: str, anchor: str) -> str:
    if len(lines) == 1:
        return escape(lines[0])
    inner = r"\\".join(_guarded(escape(line)) for line in lines)
    return rf"\begin{{tabular}}[{anchor}]{{@{{}}{side}@{{}}}}{inner}\end{{tabular}}"


def _value(lines: Sequence[str], side: str) -> str:
    if (text := " ".join(lines)) == MISSING:
        return "--"
    if not is_figure(text):
        return _stacked(lines, side, "t")
    number = text.rstrip("*")
    stars = text[len(number) :]
    source = escape(number).replace("inf", r"$\infty$")
    return source + (rf"\rlap{{$^{{{stars}}}$}}" if stars else "")


def _guarded(source: str) -> str:
    """At the start of a row, [ and * would be read as options of the line break before it."""
    return "{}" + source if source[:1] in ("[", "*") else source


def _row(cells: Sequence[str]) -> str:
    return _guarded(" & ".join(cells)) + r" \\"


def _tabular(sides: str, lines: Sequence[str]) -> str:
    sides = sides.replace("c", r"c@{\hspace{16pt}}")  # room for stars, which take none themselves
    return "\n".join([rf"\begin{{tabular}}{{{sides}}}", *lines, r"\end{tabular}"])
