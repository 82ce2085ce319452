"""A summary as Markdown, with a pipe table."""

import re
from collections.abc import Mapping, Sequence

from qml.cells import Cells

# A bracket is escaped only where it would make a link, since some readers take \[ for a formula.
_SPECIAL = re.compile(r"[\\`*_<>|&$~#^@]|\](?=[(\[:{])|^[-+](?=\s)|(?<=^\d)[.)](?=\s)")
_RULES = {"l": ":{}-", "r": "-{}:", "c": ":{}:"}


def as_markdown(
    title: str, facts: Mapping[str, str], cells: Cells | None, notes: Sequence[str]
) -> str:
    """A bold title, a list of the facts, the table, and a paragraph for each note."""
    parts = [f"**{escape(title)}**" if title.strip() else ""]
    if cells is not None:
        parts.append("\n".join(f"- {escape(name)}: {escape(x)}" for name, x in facts.items()))
        parts.append(_table(cells))
    elif facts:
        parts.append(_table(Cells([["", "value"]], [list(pair) for pair in facts.items()], 1)))
    return "\n\n".join(part for part in [*parts, *map(escape, notes)] if part) + "\n"


def escape(text: str) -> str:
    """On one line, and with nothing that a reader takes for markup."""
    return _SPECIAL.sub(lambda match: "\\" + match[0], " ".join(text.split()))


def _table(cells: Cells) -> str:
    head = [": ".join(filter(None, levels)) for levels in zip(*cells.head, strict=True)]
    rows = [[escape(cell) for cell in row] for row in [head, *cells.rows(range(len(cells.body)))]]
    columns = []
    for j, column in enumerate(zip(*rows, strict=True)):
        width, side = max(3, *map(len, column)), cells.alignment(j)
        padded = [f"{cell:{dict(l='<', r='>', c='^')[side]}{width}}" for cell in column]
        columns.append([padded[0], _RULES[side].format("-" * (width - 2)), *padded[1:]])
    return "\n".join(f"| {' | '.join(row)} |" for row in zip(*columns, strict=True))
